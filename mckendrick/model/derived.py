"""Chances that vary with time or with the population, and are made of others: a product, and the "rest" of a row."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._util.checks import Floats, TypeName
from .._util.errors import ModelError
from .piece import OLDEST, Piece
from .rates import Rate
from .varying import Varying

# Periods whose ratio needs a larger denominator than this have no usable common period.
MOST_PERIOD_DENOMINATOR = 400


def common_period(periods: Sequence[float]) -> float | None:
    """The least common multiple of some periods, or None if they have none."""
    longest = max(periods)
    ratios = [Fraction(period / longest).limit_denominator(MOST_PERIOD_DENOMINATOR) for period in periods]
    for ratio, period in zip(ratios, periods, strict=True):
        if abs(ratio * longest - period) > 1e-12 * period:
            return None
    return longest * math.lcm(*(ratio.numerator for ratio in ratios))


def times_profile(factor: Varying, profile: float | Piece) -> Varying:
    """A varying factor times a number or a function of age."""
    return _derived(np.prod, [factor, profile], factor.label)


def varying_rest(others: Sequence[float | Piece | Varying], label: str) -> Varying:
    """One less the other chances of a row. It stops at 0, so a row that passes 1 fails the check of its sum."""
    return _derived(_rest, others, label)


def _rest(chances: Floats, axis: int) -> Floats:
    return np.maximum(1 - chances.sum(axis=axis), 0.0)


def _derived(combine: Callable[..., Any], parts: Sequence[float | Piece | Varying], label: str) -> Varying:
    varying = [part for part in parts if isinstance(part, Varying)]
    weights = {part.weights for part in varying if part.crowded}
    if len(weights) > 1:
        raise ModelError(f"{label} depends on chances with different weights. Give them all the same weights.")
    periods = [part.period for part in varying if part.uses_time]
    period = common_period(periods) if periods and None not in periods else None  # type: ignore[arg-type]
    breaks = {age for part in varying for age in part.breaks}
    for part in parts:
        if isinstance(part, Piece):
            # A user's function is searched for its jumps along with the result.
            breaks.update(part.breaks(0.0 if part.tabulated else OLDEST).tolist())
    rate = Rate(Derived(combine, parts), sorted(breaks), period)
    return Varying(rate, label, weights=weights.pop() if weights else None)


class Derived:
    """A function for `Rate` that combines the values of its parts. It names only the arguments that they need."""

    def __init__(self, combine: Callable[..., Any], parts: Sequence[float | Piece | Varying]) -> None:
        self._combine = combine
        self.parts = tuple(parts)
        varying = [part for part in parts if isinstance(part, Varying)]
        self._timed = [part for part in varying if part.uses_time]
        self.repeats_from = max(part.repeats_from for part in varying)
        needs = {
            "age": any(part.uses_age for part in varying) or any(isinstance(part, Piece) for part in parts),
            "time": bool(self._timed),
            "population": any(part.crowded for part in varying),
        }
        names = [name for name, needed in needs.items() if needed]
        self.__signature__ = inspect.Signature([inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in names])

    def __call__(self, *, age: Any = None, time: Any = None, population: Mapping[TypeName, float] | None = None) -> Any:
        values = []
        for part in self.parts:
            if isinstance(part, Varying):
                values.append(part(age, time, population))
            elif isinstance(part, Piece):
                values.append(part.rate(np.asarray(age, dtype=float)))
            else:
                values.append(part)
        return self._combine(np.array(np.broadcast_arrays(*values)), axis=0)

    def jump_times(self, start: float, end: float) -> Floats | None:
        """The times between which all parts are known to be smooth, or None if one of them must be searched."""
        found = [np.empty(0)]
        for part in self._timed:
            times = part.jump_times(start, end)
            if times is None:
                return None
            found.append(times)
        return np.unique(np.concatenate(found))
