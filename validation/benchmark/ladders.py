"""Error against time: each solver is run on finer and finer settings, until it is accurate or slow."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from itertools import pairwise

import numpy as np

from . import ours, peers
from .problems import LIFE_TABLE, Problem
from .timing import timed

OURS, UPWIND, CHEBYSHEV, SPLIT, PY_PDE = (
    "mckendrick",
    "solve_ivp on upwind",
    "Chebyshev",
    "Chebyshev by age group",
    "py-pde",
)
# A ladder ends with the first run that takes this many seconds, or is this accurate.
PATIENCE, FLOOR = 1.0, 1e-11
# Seconds for which a peer's quick run is repeated.
REPEAT_FOR = 0.05
TOLERANCES = (1e-3, 1e-6, 1e-8, 1e-10)
# Upwind and py-pde take multiples of the life table's range in years, which puts its jumps on the edges of cells.
UPWIND_CELLS, PY_PDE_CELLS, PY_PDE_REACH = [110 * 2**n for n in range(10)], (330, 1650, 8250), 1.5
# Explicit steps are limited by stability, so RK23 beats RK45. LSODA takes no sparse Jacobian.
INTEGRATORS = (("RK23", 1e-4), ("BDF", 1e-5), ("Radau", 1e-3), ("Radau", 1e-4))
POINTS, POINTS_A_GROUP = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384), (3, 4, 6, 8, 10, 12, 16, 24, 32)
REACHES = (1, 1.25, 1.5, 2, 3)


@dataclass(frozen=True)
class Point:
    """One run. `error` is the largest relative error of the total."""

    setting: float
    seconds: float
    error: float


@dataclass(frozen=True)
class Cost:
    """The time to an error. If that was not `reached`, the least time at which a ladder was given up."""

    seconds: float
    reached: bool = True


Ladders = list[list[Point]]


def our_ladder(problem: Problem) -> list[Point]:
    """A run at each tolerance."""
    exact = problem.exact(problem.times)
    return [_point(rtol, *timed(partial(ours.solve, problem, rtol)), exact) for rtol in TOLERANCES]


def upwind_ladders(problem: Problem) -> Ladders:
    """One for each integrator."""
    return [
        _climb(problem, UPWIND_CELLS, lambda cells, how=how: partial(peers.upwind, problem, cells, *how))
        for how in INTEGRATORS
    ]


def peer_ladders(problem: Problem) -> dict[str, Ladders]:
    """Those of every peer that applies and is installed."""

    def chebyshev(settings: Iterable[int], *how: float) -> list[Point]:
        return _climb(problem, settings, lambda points: partial(peers.chebyshev, problem, points, *how))

    found = {UPWIND: upwind_ladders(problem), CHEBYSHEV: [chebyshev(POINTS, reach) for reach in REACHES]}
    if problem is LIFE_TABLE:
        found[SPLIT] = [chebyshev(POINTS_A_GROUP, reach, True) for reach in REACHES[:2]]
    if find_spec("pde"):
        from .pypde import compiled

        found[PY_PDE] = [_climb(problem, PY_PDE_CELLS, lambda cells: compiled(problem, cells, PY_PDE_REACH))]
    return found


def our_cost(ladder: list[Point], error: float) -> Cost:
    """The run that was asked for this error, even if a looser one happened to reach it."""
    (point,) = (each for each in ladder if each.setting == error)
    return Cost(point.seconds, point.error <= error)


def peer_cost(ladders: Ladders, error: float) -> Cost:
    """The least time to this error with hindsight, interpolated between settings on logarithmic scales."""
    found = [point.seconds for ladder in ladders for point in ladder if point.error <= error]
    for rough, fine in (pair for ladder in ladders for pair in pairwise(ladder)):
        if 0 < fine.error <= error < rough.error < math.inf:
            share = math.log(rough.error / error) / math.log(rough.error / fine.error)
            found.append(rough.seconds * (fine.seconds / rough.seconds) ** share)
    return Cost(min(found)) if found else Cost(min(ladder[-1].seconds for ladder in ladders), False)


def _climb(problem: Problem, settings: Iterable[int], prepare: Callable[[int], Callable]) -> list[Point]:
    exact, ladder = problem.exact(problem.times), []
    for setting in settings:
        ladder.append(point := _point(setting, *timed(prepare(setting), 1, REPEAT_FOR), exact))
        if point.seconds > PATIENCE or point.error < FLOOR:
            break
    return ladder


def _point(setting: float, seconds: float, totals: np.ndarray, exact: np.ndarray) -> Point:
    error = float(np.abs(totals / exact - 1).max())
    return Point(setting, seconds, math.inf if math.isnan(error) else error)
