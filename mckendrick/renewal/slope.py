"""A derivative by differences, with a step found for a parameter of any size and on the edge of its range."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.errors import ModelError

# The first step, as a share of the parameter. The formulas are of fourth order, so it leaves about 1e-12.
FIRST_STEP = 1e-3
# A step should change the model by a share between these: far above round-off, and well within the linear range.
FAINT, STRONG = 1e-7, 1e-2
# No step is longer than this, or than an eighth of the parameter: build may not be meant for other values.
LONGEST = 1.0
# The search stops at this error, relative to the changes that the derivative sums.
AIM = 1e-8
MOST_TRIES = 12


class Change(NamedTuple):
    """What a step does to a function that is a sum of terms.

    `size` sums the terms' changes without their signs, and `share` is that relative to the terms. `noise` is the
    round-off in `value`, and `doubt` any other error in it.
    """

    value: float
    size: float
    share: float
    noise: float
    doubt: float


class Slope(NamedTuple):
    """A derivative, its error, the round-off within that error, and its size if no terms cancelled."""

    value: float
    error: float
    noise: float
    size: float


def slope(change: Callable[[float], Change], value: float, name: str) -> Slope:
    """The derivative at `value`.

    `change(step)` raises ValueError where the parameter is out of range.
    """
    seen: dict[float, Change | None] = {}
    refusals: list[ValueError] = []

    def at(step: float) -> Change | None:
        if step not in seen:
            try:
                seen[step] = change(step)
            except ValueError as error:
                seen[step] = None
                refusals.append(error)
        return seen[step]

    first = step = _power_of_two(FIRST_STEP * (abs(value) or LONGEST))
    longest, best = _power_of_two(max(abs(value) / 8, LONGEST)), Slope(math.nan, math.inf, 0.0, 0.0)
    for _ in range(MOST_TRIES):
        end = at(step) or at(-step)
        share = end.share if end else math.inf
        faint = share < FAINT and step < longest
        if share <= STRONG and (share or not faint) and (found := _difference(at, step)):
            # A longer step must agree with a shorter one, or it has left the range in which lambda is linear.
            if found.error > best.error / 2 or (step > first and abs(found.value - best.value) > 2 * best.error):
                break
            best = found
            if found.error <= AIM * found.size or (found.error <= 2 * found.noise and not faint):
                break
        factor = FIRST_STEP / max(share, 1e-300) if end and (faint or share > STRONG) else 1 / 16
        step = min(_power_of_two(step * min(max(factor, 1e-6), 1e6)), longest)
        longest = longest if faint else step
        if step <= 4 * math.ulp(value):
            break
    if refusals and math.isnan(best.value):
        raise ModelError(f"{name} cannot be moved freely from {value:g}: {refusals[-1]}") from refusals[-1]
    return best


def _power_of_two(step: float) -> float:
    """Such a step, and its quarters, add to the parameter all but exactly."""
    return 2.0 ** math.floor(math.log2(step))


def _difference(at: Callable[[float], Change | None], step: float) -> Slope | None:
    """From four points: either side if both are in range, and otherwise one side."""
    central = bool(at(step) and at(-step))
    nodes = np.array([-1, -0.5, 0.5, 1] if central else [0.25, 0.5, 0.75, 1]) * (1 if at(step) else -1)
    changes = [at(node * step) for node in nodes.tolist()]
    if not all(changes):
        return None
    values, sizes, _, noise, doubt = np.array(changes).T / step
    weights = np.linalg.inv(nodes[:, None] ** np.arange(1, 5))
    result, _, third, fourth = weights @ values
    size = float((sizes / np.abs(nodes)).max())
    if central:
        # The even part is a corner's |step| plus a curvature's step^2. The next odd term is about third^2 / size.
        corner = abs(2 * (values[1] + values[2]) - (values[0] + values[3]) / 2)
        error = corner + abs(third) * min(1, 10 * abs(third) / (size or 1))
    else:
        error = abs(fourth)
    noise = float(np.abs(weights[0]) @ noise)
    return Slope(float(result), float(error + noise + doubt.max()), noise, size)
