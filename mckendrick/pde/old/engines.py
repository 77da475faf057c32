"""Advances the cells through one stretch, by the convolution where that is sound and by the plain step elsewhere."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._util.checks import Ints
from .cohorts import CUT
from .fast import run_fast
from .grid import Laws
from .plain import Extras, PlainRun
from .state import BIRTHS, Forcing, Slab, Track

# Those whom the convolution stops following must stay below exp(-this) of every type.
NEGLIGIBLE = 32.0
# FFT noise above this share of a type sends the lines that it touches to the plain step ...
NOISY = 1e-10
# ... if that takes no more than about this many seconds.
AFFORDABLE = 1.5


def run_constant(
    laws: Laws,
    slab: Slab,
    forcing: Callable[[float, int], Forcing | None],
    steps: int,
    lines: Ints,
    extras: Extras,
    log_founders: float,
    log_others: np.ndarray,
) -> Track:
    """The fast path with its guards.

    `forcing(cut, steps)` gives the cohorts' births, `log_founders` is the log of everybody at the start, and
    `log_others` (line, type) that of the cohorts at each line.
    """
    track = run_fast(laws, slab, forcing(CUT, steps), steps, lines, CUT)
    sizes = np.logaddexp(track.readings[:, : laws.size], log_others)
    lifespan = min(life.reach(CUT) for life in laws.groups) / (slab.step or 0.0)
    lost = np.logaddexp(log_founders, track.readings[:, BIRTHS]) - CUT
    if ((lost + NEGLIGIBLE > sizes.min(axis=1)) & (lines + slab.counts.shape[1] >= 0.9 * lifespan) & (lines > 0)).any():
        track = run_fast(laws, slab, forcing(np.inf, steps), steps, lines, np.inf)
        sizes = np.logaddexp(track.readings[:, : laws.size], log_others)
    share = np.exp(track.readings[:, : laws.size] - np.maximum(sizes, -1e300))
    doubted = np.flatnonzero(
        (~(np.minimum(track.doubt, 1e300) * np.where(sizes > -np.inf, share, 1) <= NOISY)).any(axis=1)
    )
    cost = lines * (2.5e-5 + 1e-9 * laws.size * (lines + 2 * slab.counts.shape[1]))
    if not (doubted := doubted[cost[doubted] <= AFFORDABLE]).size:
        return track
    count, last = doubted[-1] + 1, int(lines[doubted[-1]])
    plain, _ = PlainRun(laws, slab, forcing(np.inf, max(last, 1)), last, extras).run(lines[:count])
    return replace(
        track,
        readings=np.vstack([plain.readings, track.readings[count:]]),
        doubt=np.vstack([plain.doubt, track.doubt[count:]]),
        cells=lambda line: plain.cells(line) if line <= last else track.cells(line),
        work=track.work + plain.work,
    )
