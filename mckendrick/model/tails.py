"""The limit of a rate at great ages, read from its values there.

A rate such as age**-0.01 hardly moves over any range of ages, and yet tends to 0. So the limit is never the last value
seen. It is extrapolated by Aitken's delta-squared process, which is exact for a constant plus a power of age, and it
counts as known only if two such extrapolations agree.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats

# The ages looked at span these many doublings. The short range comes first, as formulas cancel at absurd ages.
DOUBLINGS = (40, 200)
RUNGS = 161
# Values that differ by less than this share are equal but for round-off.
EQUAL = 1e-12
# Two extrapolations must agree to this share, and the limit's error is taken as this many times their difference.
LIMIT_AGREEMENT = 1e-4
LIMIT_SAFETY = 20
# A rate that falls this many times from each of the last ages to the next tends to zero.
STEEP = 10.0
# A rate that oscillates is averaged over this many ages, within this many doublings, where its phase is still exact.
AVERAGED_AGES = 8191
AVERAGED_DOUBLINGS = (16, 20, 24)

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Tail:
    """The long-run average of a rate: a best value, and bounds. It is 0 for a heavy tail and inf for a light one."""

    rate: float
    low: float
    high: float

    @staticmethod
    def exactly(rate: float) -> "Tail":
        """A limit that is known."""
        return Tail(rate, rate, rate)

    @property
    def error(self) -> float:
        """How far `rate` can be from the limit."""
        return 0.0 if self.low == self.high else max(self.high - self.rate, self.rate - self.low)

    def __add__(self, other: "Tail") -> "Tail":
        return Tail(self.rate + other.rate, self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Tail") -> "Tail":
        # Zero times infinity can be anything.
        rate = self.rate * other.rate
        low = self.low * other.low
        high = self.high * other.high
        return Tail(
            0.0 if math.isnan(rate) else rate,
            0.0 if math.isnan(low) else low,
            math.inf if math.isnan(high) else high,
        )


UNKNOWN = Tail(0.0, 0.0, math.inf)


def read_tail(rate: Function, start: float) -> Tail:
    """The limit of a rate that is in its tail from age `start` on. Where it cannot be computed, it must give NaN."""
    found = UNKNOWN
    for doublings in DOUBLINGS:
        ages = start * np.exp2(np.linspace(0, doublings, RUNGS))
        with np.errstate(all="ignore"):
            values = rate(ages)
        sound = (values >= 0) & (values < np.inf)
        count = RUNGS if sound.all() else int(sound.argmin())
        if count < RUNGS and values[count] == np.inf and np.all(np.diff(values[count // 2 : count]) > 0):
            return Tail.exactly(math.inf)
        if count and _oscillates(values[count // 2 : count]):
            return _average(rate, ages[:count])
        found = _extrapolated(values[:count])
        if found.error <= LIMIT_SAFETY * LIMIT_AGREEMENT * found.rate or count < RUNGS:
            break
    return found


def _oscillates(values: Floats) -> bool:
    steps = np.diff(values)
    signs = np.sign(steps[np.abs(steps) > 1e3 * EQUAL * values[1:]])
    return bool(np.count_nonzero(np.diff(signs)) > 2)


def _extrapolated(values: Floats) -> Tail:
    """The limit of values at ages in geometric progression, from four that span the later half."""
    stride = max(1, len(values) // 6)
    chosen = values[::-stride][:4][::-1]
    if len(chosen) < 4:
        return Tail(float(values[-1]), 0.0, math.inf) if values.size else UNKNOWN
    last = float(chosen[-1])
    steps = np.diff(chosen)
    if np.all(np.abs(steps[1:]) <= EQUAL * last):
        return Tail(last, last - abs(steps[-1]), last + abs(steps[-1]))
    if last == 0 or np.all(chosen[1:] * STEEP < chosen[:-1]):
        return Tail.exactly(0.0)
    if np.all(steps > 0):
        unsettled = Tail(last, last, math.inf)
    elif np.all(steps < 0):
        unsettled = Tail(last, 0.0, last)
    else:
        return Tail(last, 0.0, math.inf)
    ratios = steps[1:] / steps[:-1]
    if np.all(ratios > 1 - 1e3 * EQUAL):
        return Tail.exactly(math.inf) if steps[-1] > 0 else unsettled
    if not np.all(ratios < 1):
        return unsettled
    earlier, limit = (chosen[2:] + steps[1:] * ratios / (1 - ratios)).tolist()
    if max(abs(earlier), abs(limit)) <= LIMIT_AGREEMENT * last:
        return Tail.exactly(0.0)
    if not abs(limit - earlier) <= LIMIT_AGREEMENT * limit:
        return unsettled
    error = LIMIT_SAFETY * abs(limit - earlier) + EQUAL * limit
    return Tail(limit, limit - error, limit + error)


def _average(rate: Function, ages: Floats) -> Tail:
    """The mean of a rate that keeps oscillating. Its bounds hold any drift that the means of several ranges show."""
    shares = (np.arange(AVERAGED_AGES) + 0.5) / AVERAGED_AGES
    # A window that is smooth at its ends makes the mean of a periodic function converge quickly.
    window = np.exp(-1 / (shares * (1 - shares)))
    starts = [ages[0], *(ages[0] * 2.0**doublings for doublings in AVERAGED_DOUBLINGS)]
    with np.errstate(all="ignore"):
        means = [np.average(rate(start * (1 + shares)), weights=window) for start in starts if start < ages[-1]]
    if len(means) < 2 or not np.all(np.isfinite(means)):
        return UNKNOWN
    middle = float(np.median(means))
    error = LIMIT_SAFETY * float(np.ptp(means)) + EQUAL * middle
    return Tail(middle, middle - error, middle + error) if error < middle else Tail(middle, 0.0, math.inf)
