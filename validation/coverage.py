"""How often the bootstrap's intervals hold the truth, on simulated trees with deaths and censoring."""

import math
import sys
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import mckendrick as mk
from validation.tables import publish

SHAPE = 8
SCALE = 0.125
DEATH = 0.1
MODEL = mk.Model(division=stats.gamma(SHAPE, scale=SCALE), death=DEATH)
# A band is fitted to durations in whole frames, as films give them, and judged midway between two frames.
FRAME = 0.1
HORIZON = 5.05
_GENERATIONS = np.arange(1, 60)
TRUTH = {
    "growth_rate": (2 ** (1 / SHAPE) - 1) / SCALE - DEATH,
    "total": math.exp(-DEATH * HORIZON)
    * (1 + 2.0 ** (_GENERATIONS - 1) @ special.gammainc(_GENERATIONS * SHAPE, HORIZON / SCALE)),
}


@dataclass(frozen=True)
class Case:
    """An experiment that ends when it has recorded so many cells, and how it is analysed."""

    founders: int
    cells: int
    family: str | None = None
    with_band: bool = False
    trees: int = 200


CASES = {
    "5 lineages": Case(5, 500),
    "5 lineages, gamma": Case(5, 500, "gamma", trees=60),
    "50 lineages": Case(50, 1000),
    "50 lineages, with a band": Case(50, 1000, with_band=True, trees=60),
}


def coverage(case: Case, replicates: int, level: float = 0.95) -> dict[str, float]:
    """The share of trees whose interval holds the true growth rate, and the true total from one newborn."""
    names = ["growth_rate", "total"] if case.with_band else ["growth_rate"]
    hits = []
    course = {"initial": 1, "times": [HORIZON]} if case.with_band else {}
    for seed in range(case.trees):
        cells = mk.simulate(MODEL, case.founders, cells=case.cells, seed=seed).table
        if case.with_band:
            cells = cells.assign(**{name: FRAME * (cells[name] / FRAME).round() for name in ("birth", "end")})
        found = mk.bootstrap(cells, case.family, replicates=replicates, level=level, seed=case.trees + seed, **course)
        hits.append([found[f"{name}_low"].item() <= TRUTH[name] <= found[f"{name}_high"].item() for name in names])
    return dict(zip(names, np.mean(hits, axis=0).tolist(), strict=True))


def measure(replicates: int = 39) -> dict:
    """Each case's coverage at the level 0.95."""
    return {name: coverage(case, replicates) for name, case in CASES.items()}


def main(write: bool) -> None:
    """Print the table, and put it in the manual if asked."""
    rows = [
        [
            name,
            CASES[name].cells,
            CASES[name].trees,
            *(f"{shares[each]:.1%}" if each in shares else "" for each in TRUTH),
        ]
        for name, shares in measure().items()
    ]
    publish(
        "fitting.md", "coverage", ["experiment", "cells", "trees", "growth rate", "total from one newborn"], rows, write
    )


if __name__ == "__main__":
    main("--no-write" not in sys.argv)
