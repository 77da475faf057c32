"""Reading a tracker's table of frames, against pandas.read_csv on the same file."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mckendrick as mk
from validation.read_speed import SIZES, seconds
from validation.tables import publish

# The film lasts this many frames, and a cycle from the first of these to the second.
FRAMES = 100
CYCLE = (15, 25)


def spots(size: int) -> pd.DataFrame:
    """About this many rows, one for each cell in each frame of a film of growing colonies, in the order of frames."""
    rng = np.random.default_rng(1)
    # A founder and her descendants fill a little over 600 rows.
    first = np.zeros(size // 610, dtype=int)
    parent = np.zeros(len(first), dtype=int)
    generations = []
    numbered = 0
    while len(first):
        last = np.minimum(first + rng.integers(*CYCLE, len(first)), FRAMES - 1)
        cell = numbered + 1 + np.arange(len(first))
        numbered += len(first)
        generations.append(pd.DataFrame({"track_id": cell, "parent": parent, "first": first, "last": last}))
        divides = last < FRAMES - 1
        first = np.repeat(last[divides] + 1, 2)
        parent = np.repeat(cell[divides], 2)
    cells = pd.concat(generations, ignore_index=True)
    rows = cells.loc[cells.index.repeat(cells["last"] - cells["first"] + 1)]
    rows = rows.assign(frame=rows["first"] + rows.groupby("track_id").cumcount().to_numpy())
    rows = rows.sort_values(["frame", "track_id"], ignore_index=True)
    return rows.assign(x=rng.uniform(0, 1000, len(rows)).round(2), y=rng.uniform(0, 1000, len(rows)).round(2))


def write_tracks(rows: pd.DataFrame, folder: Path) -> list[Path]:
    """One table, as ilastik or btrack writes it."""
    rows[["frame", "track_id", "parent", "x", "y"]].to_csv(folder / "frames.csv", index=False)
    return [folder / "frames.csv"]


def write_spots_and_edges(rows: pd.DataFrame, folder: Path) -> list[Path]:
    """Two tables, as TrackMate writes them."""
    earlier = rows["parent"].where(rows["frame"] == rows["first"], rows["track_id"])
    place = pd.Index(rows["track_id"] * (FRAMES + 1) + rows["frame"])
    source = place.get_indexer(earlier * (FRAMES + 1) + rows["frame"] - 1)
    table = pd.DataFrame({"ID": rows.index, "POSITION_X": rows["x"], "POSITION_Y": rows["y"], "FRAME": rows["frame"]})
    table.to_csv(folder / "spots.csv", index=False)
    edges = pd.DataFrame({"SPOT_SOURCE_ID": source, "SPOT_TARGET_ID": rows.index})
    edges[source >= 0].to_csv(folder / "edges.csv", index=False)
    return [folder / "spots.csv", folder / "edges.csv"]


def measure() -> dict:
    """For each layout and each size: the rows, the times of pandas and of `read_lifetimes`, and their ratio."""
    result: dict = {"frames": {}, "spots and edges": {}}
    with tempfile.TemporaryDirectory() as folder:
        for size in SIZES:
            rows = spots(size)
            for layout, write in zip(result, (write_tracks, write_spots_and_edges), strict=True):
                paths = write(rows, Path(folder))
                plain = sum(seconds(pd.read_csv, path) for path in paths)
                ours = seconds(mk.read_lifetimes, paths)
                result[layout][size] = {"rows": len(rows), "pandas": plain, "read": ours, "ratio": ours / plain}
    return result


def main(write: bool) -> None:
    """Print the table, and put it in the manual if asked."""
    rows = []
    for layout, sizes in measure().items():
        for row in sizes.values():
            ours = f"{row['read']:.2f} s ({row['ratio']:.1f} times)"
            each = f"{1e6 * row['read'] / row['rows']:.2f} µs"
            rows.append([layout, f"{row['rows']:,}", f"{row['pandas']:.2f} s", ours, each])
    header = ["layout", "rows", "`pandas.read_csv`", "`read_lifetimes`", "a row"]
    publish("data-files.md", "frames-speed", header, rows, write)


if __name__ == "__main__":
    main("--no-write" not in sys.argv)
