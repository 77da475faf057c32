"""Single comparisons: a cell cycle against the chain trick, a fine grid against C, the growth rate against quad."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import mckendrick as mk

from ..exact import Erlang
from . import c_loop, cell_cycle, chain_trick, ours, peers
from .report import RATIOS, Report, skipped, time_ratio
from .timing import timed
from .workloads import CELLS, STEP, UNTIL, fine_grid

COURSE_RTOL = 1e-6
CHAIN_SETTINGS = tuple(product((1e-4, 1e-5, 1e-6, 1e-7, 1e-8), chain_trick.METHODS))
# The library and the C loop differ only in how the founder enters, by much less than the grid's error of 2e-5.
SAME_GRID = 1e-6
GROWTH_RTOL = 1e-10
# Tolerances and upper ends for quad.
QUAD_SETTINGS = tuple(product((1e-3, 1e-6, 1e-10), (20, 30, np.inf)))


def report() -> Report:
    """A row for each comparison."""
    rows = [*map(_against_chain_trick, cell_cycle.CONDITIONS), _against_c(), _against_quad()]
    return Report({"speed": (RATIOS, rows)})


def _quickest(peer: Callable, settings: Iterable[tuple], exact: np.ndarray, rtol: float) -> float:
    """The time of the quickest setting that is accurate enough. One run of each picks it, and it is then repeated."""
    accurate = {}
    for setting in settings:
        seconds, found = timed(partial(peer, *setting), least=1, enough=0)
        if np.abs(found / exact - 1).max() <= rtol:
            accurate[setting] = seconds
    finalists = sorted(accurate, key=accurate.get)[:2]
    return min(timed(partial(peer, *setting))[0] for setting in finalists)


def _against_chain_trick(condition: str) -> list[str]:
    peer = partial(cell_cycle.by_chain_trick, condition)
    exact = peer(1e-13, "DOP853")
    own, found = timed(partial(cell_cycle.by_library, condition, COURSE_RTOL))
    np.testing.assert_allclose(found, exact, rtol=COURSE_RTOL)
    what = f"a cell cycle {condition}, to 1e-6: chain trick / ours"
    return time_ratio(what, _quickest(peer, CHAIN_SETTINGS, exact, COURSE_RTOL), own)


def _against_c() -> list[str]:
    what = "the fine grid: C loop / ours"
    if not shutil.which(c_loop.COMPILER):
        return skipped(what, f"{c_loop.COMPILER} is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        march = c_loop.build(Path(folder))
        peer, population = timed(lambda: c_loop.population(march, ours.paper_laws(), STEP, CELLS, UNTIL))
    own, log_total = timed(fine_grid)
    np.testing.assert_allclose(np.exp(log_total), population.sum(), rtol=SAME_GRID)
    return time_ratio(what, peer, own)


def _against_quad() -> list[str]:
    laws = ours.paper_laws()
    exact = Erlang([(4, 0.5), (4, 1)], [(8, 0.5), (8, 1)], laws[2]).growth_rate()
    own, found = timed(lambda: mk.growth_rate(ours.paper_model(laws), rtol=GROWTH_RTOL))
    np.testing.assert_allclose(found.value, exact, rtol=GROWTH_RTOL)
    peer = _quickest(partial(peers.quad_brentq, *laws), QUAD_SETTINGS, exact, GROWTH_RTOL)
    return time_ratio("the growth rate to 1e-10: `quad` with `brentq` / ours", peer, own)
