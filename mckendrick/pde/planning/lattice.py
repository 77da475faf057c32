"""Steps that put given ages and times on grid lines."""

import math
from fractions import Fraction

import numpy as np

from ..._util.checks import Floats

# Differences of calendar times carry this much round-off, relative to themselves.
ROUNDED = 3e-12
# A step is never divided into more parts than this to take in one more value.
MOST_PARTS = 1_000_000


def on_lattice(values: Floats, step: float) -> np.ndarray:
    """Whether each value is a whole multiple of the step."""
    if step == math.inf:
        return values == 0
    return np.abs(values - step * np.rint(values / step)) <= ROUNDED * np.maximum(values, step)


def common_step(values: Floats, finest: float, step: float = math.inf) -> float | None:
    """The longest step that divides all the values and `step`, or None if it would be below `finest`."""
    while (values := values[~on_lattice(values, step)]).size:
        value = float(values.min())
        if step == math.inf:
            step = value
        else:
            most_parts = max(1, int(min(step / finest, MOST_PARTS)))
            step /= Fraction(value / step).limit_denominator(most_parts).denominator
        if step < finest or not on_lattice(np.array(value), step):
            return None
    return step
