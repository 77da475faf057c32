"""The limit of a growth rate as the grid is refined."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._util.errors import NotApplicable
from ..._util.estimate import Estimate
from ..._util.progress import report
from ...long_run.dominance import allowed_error
from ...model.life import Life
from .extrapolate import FEWEST_LEVELS, Powers, extrapolate, levels
from .grid import TooCoarse

# Refinement stops after about this many seconds of work, counted from sizes.
BUDGET = 12.0
# A grid this much finer than the first is the last to be tried when all before it were too coarse.
LAST_TRY = 4096


@dataclass(frozen=True)
class OnGrid:
    """The growth rate of the scheme on one grid, with its own error, roughly the seconds that it took, and whether
    that grid resolves the laws."""

    value: float
    error: float
    work: float
    resolved: bool


def limit(
    on_grid: Callable[[int], OnGrid], powers: tuple[Powers, ...], lives: Iterable[Life], rtol: float, method: str
) -> Estimate:
    """Extrapolate over levels of refinement until the tolerance is met, or finer grids cannot help or be afforded."""
    lives, spent = list(lives), 0.0
    used: list[int] = []
    found: list[OnGrid] = []
    best = Estimate(math.nan, math.inf, method)
    for level in levels():
        try:
            found.append(on_grid(level))
        except TooCoarse:
            if level >= LAST_TRY:
                raise NotApplicable(f'{method} cannot resolve rates this far apart. Use method="renewal".') from None
            used, found = [], []
            continue
        used.append(level)
        spent += found[-1].work
        report(f"Growth rate by {method}", min(spent / BUDGET, 1))
        if len(used) < FEWEST_LEVELS:
            continue
        noise = max(each.error for each in found[-FEWEST_LEVELS:])
        result = extrapolate(used, np.array([[each.value] for each in found]), noise, powers, found[-1].resolved)
        best = Estimate(float(result.value[0]), float(result.error[0]), method)
        if best.error <= max(allowed_error(best.value, rtol, lives), 8 * noise) or spent + 3 * found[-1].work > BUDGET:
            break
    return best
