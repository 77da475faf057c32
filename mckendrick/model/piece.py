"""The continuous pieces that a rate is a sum of: the interface, and the piecewise constant one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._util.checks import Floats
from .._util.errors import ModelError

# Ages are searched in this range, wide enough for any unit of time.
YOUNGEST, OLDEST = 2.0**-1000, 2.0**70


class Piece(ABC):
    """A rate as a function of age, with no atoms.

    Attributes
    ----------
    end : float
        The age at which its integral becomes infinite, or inf.
    constant_from : float
        The age from which it is known to be constant, or inf.
    exact_tail : bool
        Whether `tail_rate` comes from a formula rather than from a look at great ages.
    tabulated : bool
        Whether it comes from a user's function, which is read only as far as it is asked for.
    sudden_end : float
        The age at which such a function, as far as it has been read, leaps to infinity; or inf.
    """

    end: float = math.inf
    constant_from: float = math.inf
    exact_tail: bool = False
    tabulated: bool = False
    sudden_end: float = math.inf

    @abstractmethod
    def cumulative(self, age: Floats) -> Floats:
        """The integral from age 0; inf from `end` on."""

    @abstractmethod
    def rate(self, age: Floats) -> Floats:
        """Point values."""

    @abstractmethod
    def breaks(self, upto: float) -> Floats:
        """Positive ages, to at least `upto`, where it jumps, kinks or is singular."""

    def edges(self, upto: float) -> Floats:
        """Ages, to at least `upto`, between which a ten-point Gauss rule integrates it to round-off."""
        return self.breaks(upto)

    @abstractmethod
    def tail_rate(self) -> float:
        """Its long-run average at great ages: 0 for a heavy tail, inf for a light one."""

    def fault(self, upto: float) -> tuple[float, str] | None:
        """The first age below `upto` where a user's function is negative, NaN or infinite, with the message for it."""
        return None

    def check(self, upto: float, allow_infinite: bool = False) -> None:
        """Refuse a user's function that has a fault below this age."""
        fault = self.fault(upto)
        if fault and not (allow_infinite and fault[0] >= self.sudden_end):
            raise ModelError(fault[1])

    def age_at(self, level: Floats) -> Floats:
        """The age at which the integral reaches each level; inf if it never does."""
        return invert(self.cumulative, level)

    def draw(self, rng: np.random.Generator, age: Floats) -> Floats:
        """The age of the next event of individuals now at these ages."""
        return np.maximum(age, self.age_at(self.cumulative(age) + rng.standard_exponential(age.shape)))


class Steps(Piece):
    """rates[i] from ages[i] on. The first age is 0."""

    def __init__(self, ages: Floats, rates: Floats) -> None:
        changes = np.append(True, np.diff(rates) != 0)
        self._ages, self._rates = ages[changes], rates[changes]
        self._sums = np.append(0.0, np.cumsum(self._rates[:-1] * np.diff(self._ages)))
        self.constant_from = float(self._ages[-1])

    @staticmethod
    def constant(rate: float) -> "Steps":
        """The same rate at every age."""
        return Steps(np.zeros(1), np.array([rate]))

    def times(self, factor: float) -> "Steps":
        """This rate times a number."""
        return Steps(self._ages, self._rates * factor)

    def cumulative(self, age: Floats) -> Floats:
        if not self.constant_from:
            return self._rates[0] * age
        group = np.searchsorted(self._ages[1:], age, side="right")
        return self._sums[group] + self._rates[group] * (age - self._ages[group])

    def rate(self, age: Floats) -> Floats:
        return self._rates[np.searchsorted(self._ages[1:], age, side="right")]

    def breaks(self, upto: float) -> Floats:
        return self._ages[1:]

    def tail_rate(self) -> float:
        return float(self._rates[-1])

    def age_at(self, level: Floats) -> Floats:
        group = np.searchsorted(self._sums[1:], level, side="left")
        rate = self._rates[group]
        wait = np.divide(level - self._sums[group], rate, out=np.full(np.shape(level), np.inf), where=rate > 0)
        return self._ages[group] + wait


def invert(rising: Callable[[Floats], Floats], level: Floats, rounds: int = 52) -> Floats:
    """The least age at which a rising function reaches each level, to 2**-rounds of itself; inf if it never does."""
    level = np.asarray(level, dtype=float)
    top, highest = 2.0**-24, level[np.isfinite(level)].max(initial=0)
    # A function of the user's is looked at only as far as needed: it may be senseless beyond.
    while top < OLDEST and rising(np.array([top]))[0] < highest:
        top *= 4
    ladder = np.append(0.0, 2.0 ** np.arange(math.log2(YOUNGEST), math.log2(top) + 1))
    rung = np.searchsorted(np.maximum.accumulate(rising(ladder)), level, side="left")
    low, high = ladder[np.maximum(rung - 1, 0)], ladder[np.minimum(rung, len(ladder) - 1)]
    for _ in range(rounds):
        middle = (low + high) / 2
        reached = rising(middle) >= level
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.where(rung < len(ladder), high, np.inf)
