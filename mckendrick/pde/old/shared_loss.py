"""A loss that depends on time alone, and that all types share, multiplies the solution by a factor.

So the convolution can do such a stretch as if its rates were constant. The result equals the plain step's, which takes
half of the loss before each step and half after.
"""

import math
from dataclasses import replace

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import log_sum, safe_log
from ...model.life import CAUSES
from .grid import Laws
from .state import DEATHS, EMIGRANTS, State
from .varying import HUGE

LOSSES = {CAUSES.index("death"): DEATHS, CAUSES.index("emigration"): EMIGRANTS}


def is_shared_loss(laws: Laws) -> bool:
    """Whether all the varying rates are of this kind, and no cohort can jump."""
    varying = laws.lives[0].varying
    return all(life.varying == varying and not life.atom_ages.size for life in laws.groups) and all(
        cause in LOSSES and not rate.uses_age and not rate.crowded
        for cause, rates in enumerate(varying)
        for rate in rates
    )


class SharedLoss:
    """The loss over `steps` steps from the time `start`."""

    def __init__(self, laws: Laws, start: float, step: float, steps: int) -> None:
        middles, self._step = start + step * (np.arange(steps) + 0.5), step
        self._rates = np.zeros((len(LOSSES), steps))
        for row, cause in zip(self._rates, LOSSES, strict=True):
            for rate in laws.lives[0].varying[cause]:
                row += np.minimum(rate(None, middles), HUGE)
        self._total = self._rates.sum(axis=0)
        self._log_kept = np.append(0.0, np.cumsum(-step * self._total))

    def readings(self, free: Floats, size: int) -> Floats:
        """(line, type + flow): the readings at every line, from those without the loss."""
        half, result = self._step * self._total / 2, free.copy()
        result[:, :size] += self._log_kept[:, None]
        totals = log_sum(result[:, :size], axis=1)
        earlier, later = free[:-1, size:], free[1:, size:]
        gains = later + safe_log(-np.expm1(np.minimum(earlier - np.maximum(later, -1e300), 0)))
        gains += (self._log_kept[:-1] - half)[:, None]
        lost = np.logaddexp(totals[:-1], totals[1:] + half) + safe_log(-np.expm1(-half))
        for rates, flow in zip(self._rates, LOSSES.values(), strict=True):
            gains[:, flow] = np.logaddexp(gains[:, flow], lost + safe_log(rates / np.maximum(self._total, 1e-300)))
        result[1:, size:] = np.logaddexp.accumulate(gains)
        return result

    def state(self, free: State, elapsed: float) -> State:
        """The state at this time since the start, from that without the loss."""
        line = min(math.floor(elapsed / self._step + 1e-9), len(self._total) - 1)
        kept = self._log_kept[line] - self._total[line] * (elapsed - line * self._step)
        slabs = tuple(replace(slab, log_scale=slab.log_scale + kept) for slab in free.slabs)
        return State(free.size, slabs, replace(free.cohorts, log_counts=free.cohorts.log_counts + kept))
