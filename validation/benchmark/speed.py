"""One fine grid against a loop in C, and the growth rate against quad with brentq."""

import shutil
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import mckendrick as mk

from ..exact import Erlang
from . import c_loop, ours, peers
from .report import TARGETS, Report, at_least, skipped, times
from .timing import timed

STEP, CELLS, UNTIL = 0.004, 10_000, 400.0
# The two differ only in how the founder enters, by much less than the grid's error of 2e-5.
SAME_GRID = 1e-6
RTOL = 1e-10
# Tolerances and upper ends for quad. The quickest pair that reaches RTOL counts.
QUAD_SETTINGS = tuple(product((1e-3, 1e-6, 1e-10), (20, 30, np.inf)))


def report() -> Report:
    """Both comparisons, on the paper's model."""
    return Report({"speed": (TARGETS, [_against_c(), _against_quad()])})


def fine_grid(until: float = UNTIL) -> np.ndarray:
    """The logarithm of the total of the paper's model, from one newborn."""
    return mk.solve(ours.paper_model(ours.paper_laws()), {0: 1}, [until], step=STEP).log_total.values


def _against_c() -> list[str]:
    what = f"`step={STEP}` to t = {UNTIL:g}: C loop / ours"
    if not shutil.which(c_loop.COMPILER):
        return skipped(what, f"{c_loop.COMPILER} is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        march = c_loop.build(Path(folder))
        peer, population = timed(lambda: c_loop.population(march, ours.paper_laws(), STEP, CELLS, UNTIL))
    own, log_total = timed(fine_grid)
    np.testing.assert_allclose(np.exp(log_total), population.sum(), rtol=SAME_GRID)
    return at_least(what, *times(peer, own), 10)


def _against_quad() -> list[str]:
    laws = ours.paper_laws()
    exact = Erlang([(4, 0.5), (4, 1)], [(8, 0.5), (8, 1)], laws[2]).growth_rate()
    runs = [timed(partial(peers.quad_brentq, *laws, *setting), 2) for setting in QUAD_SETTINGS]
    peer = min(seconds for seconds, value in runs if abs(value / exact - 1) <= RTOL)
    own, found = timed(lambda: mk.growth_rate(ours.paper_model(laws), rtol=RTOL))
    np.testing.assert_allclose(found.value, exact, rtol=RTOL)
    return at_least("growth rate to 1e-10: `quad` with `brentq` / ours", *times(peer, own), 20)
