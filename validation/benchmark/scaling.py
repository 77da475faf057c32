"""How time and memory grow with the number of types, the horizon and the number of doses."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse, stats

import mckendrick as mk

from ..exact import Erlang
from ..tree_speed import peak_megabytes
from . import ours
from .problems import DOSED_CASE_B, DOSING
from .report import TARGETS, Report, at_most, times, verdict
from .speed import CELLS, STEP, UNTIL, fine_grid
from .timing import peak_bytes, timed

FEW, MANY = 100, 1000
ROUTES = ("solve", "eigen", "renewal")
# By these times the chain's second mode has fallen below 1e-8 of its first.
SETTLED = (200.0, 210.0)
AGREEMENT = 1e-6
# Ten times the work may take this many times as long and still count as linear.
LINEAR = 12


def report() -> Report:
    """All three."""
    return Report({"scaling": (TARGETS, [*_types(), *_horizon(), *_doses()])})


def chain(size: int) -> tuple[np.ndarray, sparse.csc_array]:
    """The scale of each type's gamma law of shape 4, and a transition to each neighbour with chance 0.05."""
    stay = np.full(size, 0.9)
    stay[[0, -1]] = 0.95
    return 1 - 0.5 / np.arange(1, size + 1), sparse.diags_array(
        [0.05, stay, 0.05], offsets=[-1, 0, 1], shape=(size, size), format="csc"
    )


def chain_laws(scales: np.ndarray) -> dict:
    """The division law of each type."""
    return {at: stats.gamma(4, scale=scale) for at, scale in enumerate(scales)}


def chain_growth(route: str, laws: dict, links: sparse.csc_array) -> float:
    """The growth rate by a method of `growth_rate`, or the late slope of `solve` from a newborn of each type."""
    model = mk.Model(laws, transition=links)
    if route != "solve":
        return mk.growth_rate(model, route).value
    return (np.diff(mk.solve(model, dict.fromkeys(laws, 1), SETTLED).log_total) / np.diff(SETTLED)).item()


def _chain_runs(size: int) -> tuple[dict[str, tuple[float, float]], float, bool]:
    scales, links = chain(size)
    laws = chain_laws(scales)
    # The short chain comes first and is repeated, so imports are in neither time.
    repeats = 2 if size == FEW else 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mk.AccuracyWarning)
        runs = {route: timed(partial(chain_growth, route, laws, links), repeats) for route in ROUTES}
    return runs, peak_megabytes(), any(each.category is mk.AccuracyWarning for each in caught)


def _types() -> list[list[str]]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (few, *_), (many, megabytes, warned) = pool.map(_chain_runs, (FEW, MANY))
    # The leading mode lives on the first few types, so the short chain's exact rate is the long one's too.
    scales, links = chain(FEW)
    exact = Erlang([(4, scale) for scale in scales], [None] * FEW, links.toarray()).growth_rate()
    error = max(abs(value / exact - 1) for _, value in many.values())
    found = f"{error:.1g}" + (", with an `AccuracyWarning`" if warned else "")
    return [
        *(at_most(f"`{each}`: {MANY:,} types / {FEW}", *times(many[each][0], few[each][0]), 20) for each in many),
        [f"{MANY:,} types: the worst error of the three", found, "", "1e-6", verdict(error <= AGREEMENT)],
        [f"{MANY:,} types: peak memory", f"{megabytes:.0f} MB", "", "under 2 GB", verdict(megabytes < 2000)],
    ]


def _horizon() -> list[list[str]]:
    tasks = [partial(fine_grid, until) for until in (10 * UNTIL, UNTIL)]
    spans, seconds = f"t = {10 * UNTIL:g} / t = {UNTIL:g}", [timed(task)[0] for task in tasks]
    whole = 8 * 2 * CELLS * UNTIL / STEP / 1e6
    long, short = (peak_bytes(task) / 1e6 for task in tasks)
    return [
        at_most(f"time at a fixed step: {spans}", *times(*seconds), LINEAR),
        [f"memory at a fixed step: {spans}", f"{long:.3g} MB / {short:.3g} MB", f"{long / short:.3g}", "none", ""],
        at_most(
            f"memory to t = {UNTIL:g} / steps times cells", f"{short:.3g} MB / {whole:.0f} MB", short / whole, 0.01
        ),
    ]


def _doses() -> list[list[str]]:
    rows = []
    for problem in (DOSING, DOSED_CASE_B):
        many, few = (replace(problem, times=problem.times[0] * np.arange(1, doses + 1)) for doses in (100, 10))
        seconds = [timed(partial(ours.solve, each, 1e-6), 2)[0] for each in (many, few)]
        rows.append(at_most(f"{problem.name} to 1e-6: 100 doses / 10", *times(*seconds), LINEAR))
    return rows
