"""The sizes that one pass went through under crowding. The next pass starts each step's iteration from them."""

import math
from bisect import bisect_right
from functools import cache

import numpy as np

from ..._util.checks import Floats
from ..scheme.basis import basis_of
from ..scheme.conditions import Conditions

# A course keeps at most this many numbers. Later steps have no guide.
MOST_NUMBERS = 5_000_000
# Steps whose ends differ by this share of their length are the same.
SAME_STEP = 1e-9


class SizeCourse:
    """The conditions of consecutive steps, each with polynomials for its sizes."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._steps: list[Conditions] = []
        self._limits: list[float] = []
        self._numbers = 0

    def add(self, step: Conditions, limit: float) -> None:
        """Append a step that could be no longer than `limit`, in place of any that began no earlier."""
        assert step.sizes is not None
        if self._numbers > MOST_NUMBERS:
            return
        while self._starts and self._starts[-1] >= step.start:
            self._starts.pop()
            self._steps.pop()
            self._limits.pop()
        self._starts.append(step.start)
        self._steps.append(step)
        self._limits.append(limit)
        self._numbers += step.sizes.size

    def limit_at(self, time: float) -> float:
        """The longest step that was allowed at this time."""
        place = bisect_right(self._starts, time) - 1
        return self._limits[place] if place >= 0 else math.inf

    def during(self, step: Conditions) -> Floats | None:
        """The sizes at the nodes of another step, or None if the course does not cover them under the same laws."""
        times = step.times
        places = [bisect_right(self._starts, time) - 1 for time in times.tolist()]
        if places[0] < 0:
            return None
        parts = []
        for place in dict.fromkeys(places):
            known = self._steps[place]
            assert known.sizes is not None
            if known.laws is not step.laws:
                return None
            if abs(known.start - step.start) + abs(known.duration - step.duration) < SAME_STEP * step.duration:
                return np.maximum(known.sizes @ _at_nodes(known.order, step.order), 0)
            shares = (times[np.equal(places, place)] - known.start) / known.duration
            if shares[-1] > 1 + SAME_STEP:
                return None
            parts.append(known.sizes @ basis_of(known.order).at(shares).T)
        return np.maximum(np.concatenate(parts, axis=-1), 0)


@cache
def _at_nodes(order: int, other_order: int) -> Floats:
    """(j, m): one basis at the nodes of another."""
    return basis_of(order).at(basis_of(other_order).nodes).T
