"""Forecasts the second half of each E. coli film from the first, and sets it beside the real counts.

The films are from Yamauchi, Nozoe, Okura, Kussell and Wakamoto, eLife 11:e72299 (2022).
"""

import sys

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import mckendrick as mk
from mckendrick.plot import style
from validation.paths import DATA, FIGURES
from validation.tables import publish

FOLDER = DATA / "ecoli-trees"
CONDITIONS = {"glu30": "glucose, 30 °C", "gly37": "glycerol, 37 °C", "glu37": "glucose, 37 °C"}


def first_half(cells: pd.DataFrame, half: float) -> pd.DataFrame:
    """The table as it would be if the film had stopped at this time."""
    seen = cells[cells.birth_min <= half]
    return seen.assign(end_min=seen.end_min.clip(upper=half), divided=seen.divided.where(seen.end_min <= half, 0))


def forecast(condition: str, replicate: int, replicates: int = 200) -> xr.Dataset:
    """The forecast with its band, and the real counts as `counted`, over the whole film's times."""
    chosen = "replicate == @replicate"
    counts = pd.read_csv(FOLDER / "counts.csv").query(f"condition == @condition and {chosen}")
    times = counts.t_min.to_numpy(float)
    half = times[len(times) // 2]
    seen = first_half(pd.read_csv(FOLDER / f"cells_{condition}.csv").query(chosen), half)
    cells = mk.read_lifetimes(seen)
    # A founder that is still there is older than any cell whose birth was seen, so it is taken never to divide.
    ages = cells.duration[cells.fate == "censored"].value_counts()
    idle = int((seen.divided == 0).sum() - ages.sum())
    initial = [mk.Cohort(count, age) for age, count in ages.items()]
    band = mk.bootstrap(cells, initial=initial, times=times[times >= half] - half, replicates=replicates, seed=1)
    totals = (band[["total", "total_low", "total_high"]] + idle).assign_coords(time=band.time + half)
    counted = xr.DataArray(counts.n_cells.to_numpy(), {"time": times}, name="counted")
    return xr.merge([totals, counted], join="outer").assign_attrs(half=half, cells=len(cells))


def forecasts() -> dict[tuple[str, int], xr.Dataset]:
    """Those of all the films."""
    films = pd.read_csv(FOLDER / "counts.csv").groupby("condition").replicate.unique()
    return {(name, int(replicate)): forecast(name, replicate) for name in CONDITIONS for replicate in films[name]}


def summary(film: xr.Dataset) -> dict[str, float]:
    """The last frame's figures, and the share of the forecast frames whose count is in the band."""
    later = film.sel(time=film.time > film.half)
    last = {name: float(values[-1]) for name, values in later.items()}
    inside = (later.total_low <= later.counted) & (later.counted <= later.total_high)
    return last | {"cells": film.cells, "error": last["total"] / last["counted"] - 1, "inside": float(inside.mean())}


def measure() -> dict:
    """The summary of each film."""
    return {film: summary(result) for film, result in forecasts().items()}


def draw(results: dict[tuple[str, int], xr.Dataset]) -> Figure:
    """A panel for each film."""
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    *panels, spare = figure.subplots(3, 3).flat
    for ax, ((condition, replicate), film) in zip(panels, results.items(), strict=True):
        ax.axvspan(0, film.half, color="0.93", label="fitted half")
        ax.fill_between(film.time, film.total_low, film.total_high, color=style.BLUE, alpha=0.3, lw=0, label="95% band")
        ax.plot(film.time, film.total, color=style.BLUE, lw=1.2, label="forecast")
        ax.plot(film.time, film.counted, ".", color=style.INK, markersize=2, label="counted")
        ax.set(xlabel="time (min)", ylabel="cells", xlim=(0, None), ylim=(0, None))
        ax.set_title(f"{CONDITIONS[condition]}, film {replicate}: {summary(film)['error']:+.1%}", fontsize="medium")
    spare.axis("off")
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center", title="Titles give the last frame's error")
    return figure


def main(write: bool) -> None:
    """Print the table, and put it and the figure in the manual if asked."""
    results = forecasts()
    rows = []
    for (condition, replicate), film in results.items():
        row = summary(film)
        band = f"{row['total_low']:.0f} to {row['total_high']:.0f}"
        figures = f"{row['total']:.0f}", band, f"{row['counted']:.0f}", f"{row['error']:+.1%}", f"{row['inside']:.0%}"
        rows.append([f"{CONDITIONS[condition]}, {replicate}", row["cells"], *figures])
    header = ["film", "cells fitted", "forecast", "95% band", "counted", "error", "frames in the band"]
    publish("fitting.md", "forecast", header, rows, write)
    if write:
        draw(results).savefig(FIGURES / "forecast.png", dpi=90)


if __name__ == "__main__":
    main("--no-write" not in sys.argv)
