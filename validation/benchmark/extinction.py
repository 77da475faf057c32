"""The cost of `extinction` beside that of `solve`, on the same regimens."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import mckendrick as mk

from .cell_cycle import DAYS, FOUNDERS, G1, S_G2
from .report import RATIOS, Report, time_ratio
from .timing import timed

RTOL = 1e-6


def report() -> Report:
    """A row for each regimen."""
    rows = [
        _against_solve("a cell cycle under daily doses", _dosed_cell_cycle, {"G1": FOUNDERS}, 24 * DAYS),
        _against_solve("one type, treated in the last 4 of every 8", _treated_in_spells, 1e8, 48),
    ]
    return Report({"extinction": (RATIOS, rows)})


def _against_solve(name: str, build: Callable[[], Any], initial: Any, until: float) -> list[str]:
    solving, run = timed(lambda: mk.solve(build(), initial, [until], RTOL))
    own, chances = timed(lambda: mk.extinction(build(), initial, [until], RTOL))
    # Somebody is left no more often than the mean number says.
    np.testing.assert_array_less(chances.survival, run.total)
    return time_ratio(f"{name}: `extinction` / `solve`", own, solving)


def _dosed_cell_cycle() -> mk.Model:
    drug = mk.Drug({0: 1.0}, half_life=6, every=24)
    return mk.Model(
        {"G1": stats.gamma(G1[0], scale=G1[1]), "S/G2": stats.gamma(S_G2[0], scale=S_G2[1])},
        {"S/G2": drug.effect(emax=0.3, ec50=0.3, hill=2)},
        offspring={"G1": 1, "S/G2": 2},
        transition={"G1": {"S/G2": 1}, "S/G2": {"G1": 1}},
    )


def _treated_in_spells() -> mk.Schedule:
    growth = mk.Model(stats.gamma(4, scale=0.5))
    return mk.Schedule({0: growth, 4: growth.replace(death=1.5)}, period=8)
