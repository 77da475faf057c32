"""A derivative by finite differences, for a parameter of any size and on the edge of its range."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.errors import ModelError

# The first step, as a share of the parameter. The formulas are of fourth order, so it leaves
# about 1e-12.
FIRST_STEP = 1e-3
# A step should change the function's terms by a share between these: far above round-off, and
# well within the linear range.
FAINTEST_CHANGE = 1e-7
STRONGEST_CHANGE = 1e-2
# No step is longer than this, or than an eighth of the parameter if that is more, since the
# function may not be meant for other values.
LONGEST_STEP = 1.0
# The search stops at this error, relative to the changes that the derivative sums.
AIMED_DERIVATIVE_ERROR = 1e-8
MOST_STEPS_TRIED = 12

# The points of the two formulas, in steps.
_CENTRAL = np.array([-1, -0.5, 0.5, 1])
_ONE_SIDED = np.array([0.25, 0.5, 0.75, 1])


class Increment(NamedTuple):
    """What a step does to a function that is a sum of terms.

    Attributes
    ----------
    value : float
    size : float
        The sum of the terms' changes without their signs.
    share : float
        That, relative to the terms.
    round_off, error : float
        The noise in `value`, and any other error in it.
    """

    value: float
    size: float
    share: float
    round_off: float
    error: float


class Derivative(NamedTuple):
    """A derivative, its error, the round-off within that, and its size if no terms cancelled."""

    value: float
    error: float
    round_off: float
    size: float


class _Increments:
    """A function's increments by step, each computed once. None where it is out of range."""

    def __init__(self, increment: Callable[[float], Increment]) -> None:
        self._increment = increment
        self._known: dict[float, Increment | None] = {}
        self.last_refusal: ValueError | None = None

    def __call__(self, step: float) -> Increment | None:
        if step not in self._known:
            try:
                self._known[step] = self._increment(step)
            except ValueError as refusal:
                self._known[step] = None
                self.last_refusal = refusal
        return self._known[step]


def differentiate(increment: Callable[[float], Increment], value: float, name: str) -> Derivative:
    """The derivative at `value` of the parameter `name`.

    `increment(step)` raises ValueError where the parameter is out of range.
    """
    increments = _Increments(increment)
    step = first_step = _power_of_two(FIRST_STEP * (abs(value) or LONGEST_STEP))
    longest = _power_of_two(max(abs(value) / 8, LONGEST_STEP))
    best = Derivative(math.nan, math.inf, 0.0, 0.0)
    for _ in range(MOST_STEPS_TRIED):
        whole_step = increments(step) or increments(-step)
        share = whole_step.share if whole_step else math.inf
        too_faint = share < FAINTEST_CHANGE and step < longest
        usable = share <= STRONGEST_CHANGE and (share > 0 or not too_faint)
        found = _from_four_points(increments, step) if usable else None
        if found is not None:
            # A longer step must agree with a shorter one, or it has left the linear range.
            disagrees = step > first_step and abs(found.value - best.value) > 2 * best.error
            if found.error > best.error / 2 or disagrees:
                break
            best = found
            at_round_off = found.error <= 2 * found.round_off and not too_faint
            if found.error <= AIMED_DERIVATIVE_ERROR * found.size or at_round_off:
                break
        step = min(_next_step(step, share, too_faint), longest)
        if not too_faint:
            longest = step
        if step <= 4 * math.ulp(value):
            break
    refusal = increments.last_refusal
    if refusal is not None and math.isnan(best.value):
        raise ModelError(f"{name} cannot be moved freely from {value:g}: {refusal}") from refusal
    return best


def _next_step(step: float, share: float, too_faint: bool) -> float:
    """A step that changes the terms by a better share, or else a shorter one."""
    factor = 1 / 16
    if too_faint or STRONGEST_CHANGE < share < math.inf:
        factor = FIRST_STEP / max(share, 1e-300)
    return _power_of_two(step * min(max(factor, 1e-6), 1e6))


def _power_of_two(step: float) -> float:
    """Such a step, and its quarters, add to the parameter all but exactly."""
    return 2.0 ** math.floor(math.log2(step))


def _from_four_points(increments: _Increments, step: float) -> Derivative | None:
    """The slope of a quartic, through points on both sides if both are in range."""
    central = bool(increments(step) and increments(-step))
    points = _CENTRAL
    if not central:
        points = _ONE_SIDED if increments(step) else -_ONE_SIDED
    at_points = [increments(point * step) for point in points.tolist()]
    if not all(at_points):
        return None
    values, sizes, _, round_offs, errors = np.array(at_points).T / step
    to_coefficients = np.linalg.inv(points[:, None] ** np.arange(1, 5))
    slope, _, cubic, quartic = to_coefficients @ values
    size = float((sizes / np.abs(points)).max())
    if central:
        # The even part of the values is a corner's |step| plus a curvature's step^2.
        corner = abs(2 * (values[1] + values[2]) - (values[0] + values[3]) / 2)
        next_odd_term = abs(cubic) * min(1, 10 * abs(cubic) / (size or 1))
        truncation = corner + next_odd_term
    else:
        truncation = abs(quartic)
    round_off = float(np.abs(to_coefficients[0]) @ round_offs)
    return Derivative(float(slope), float(truncation + round_off + errors.max()), round_off, size)
