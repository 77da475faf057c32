"""Reading and fitting a large table of cells, against pandas.read_csv on the same file."""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import mckendrick as mk
from validation.tables import publish

SIZES = (100_000, 1_000_000)
REPEATS = 3


def cells(size: int) -> pd.DataFrame:
    """A binary tree of two types, with nearly every duration different, as is hardest for a fit."""
    rng = np.random.default_rng(1)
    cell, duration, birth = np.arange(1, size + 1), rng.gamma(8, 0.125, size).round(6), np.zeros(size + 1)
    end = np.append(0.0, duration)
    for first in 2 ** np.arange(1, size.bit_length()):
        generation = np.arange(first, min(2 * first, size + 1))
        birth[generation] = end[generation // 2]
        end[generation] += birth[generation]
    return pd.DataFrame(
        {
            "cell": cell,
            "parent": cell // 2,
            "type": rng.choice(["red", "blue"], size),
            "birth": birth[1:].round(6),
            "end": end[1:].round(6),
            "fate": np.where(2 * cell <= size, "divided", rng.choice(["died", "censored"], size)),
        }
    )


def seconds(task: Callable[[Path], object], path: Path) -> float:
    """The least processor time of a few runs."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        task(path)
        times.append(time.process_time() - start)
    return min(times)


def megabytes(task: Callable[[Path], object], path: Path) -> float:
    """The peak of what Python and NumPy allocate."""
    tracemalloc.start()
    task(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> dict:
    """For each number of rows: the times, their ratios to pandas's, and the memory of the default fit."""
    tasks: dict[str, Callable[[Path], object]] = {
        "pandas": pd.read_csv,
        "fit": lambda path: mk.fit(mk.read_lifetimes(path)),
        "gamma": lambda path: mk.fit(mk.read_lifetimes(path), "gamma"),
    }
    result = {}
    with tempfile.TemporaryDirectory() as folder:
        for size in SIZES:
            cells(size).to_csv(path := Path(folder, "cells.csv"), index=False)
            times = {name: seconds(task, path) for name, task in tasks.items()}
            ratios = {f"{name}_ratio": times[name] / times["pandas"] for name in ("fit", "gamma")}
            result[size] = times | ratios | {"megabytes": megabytes(tasks["fit"], path)}
    return result


def main(write: bool) -> None:
    """Print the table, and put it in the manual if asked."""
    result, rows = measure(), []
    for size, row in result.items():
        fits = (f"{row[name]:.2f} s ({row[f'{name}_ratio']:.1f} times)" for name in ("fit", "gamma"))
        rows.append([f"{size:,}", f"{row['pandas']:.2f} s", *fits, f"{row['megabytes']:.0f} MB"])
    small, large = result.values()
    rows.append(["ratio", *(f"{large[name] / small[name]:.1f}" for name in ("pandas", "fit", "gamma", "megabytes"))])
    header = ["rows", "`pandas.read_csv`", "read and fit", "read and fit gamma", "peak memory"]
    publish("data-files.md", "speed", header, rows, write)


if __name__ == "__main__":
    main("--no-write" not in sys.argv)
