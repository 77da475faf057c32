"""The continuous pieces that a rate is a sum of: the interface, and the piecewise constant one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._util.checks import Floats
from .._util.errors import ModelError
from .tails import Tail

# Ages are searched in this range, wide enough for any unit of time.
YOUNGEST = 2.0**-1000
OLDEST = 2.0**70
# A search for an age starts here, and first looks this many octaves below the age that it has had to go up to.
FIRST_AGE = 2.0**-24
NEAR_OCTAVES = 64
# A call of a function costs about as much as this many points, so a search for few ages tries several at once.
POINTS_PER_CALL = 256
# A rate has faded where it is below this share of its mean since birth.
FADED = 1e-3
# An integral above this stands for an infinite one: the rate has ended, not faded.
ENDED = 1e100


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

    @property
    def tail(self) -> Tail:
        """`tail_rate`, with bounds on it."""
        return Tail.exactly(self.tail_rate())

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

    def glance(self, age: Floats) -> Floats:
        """Point values that need not be sound, for which no function is tabulated; NaN if there are none such."""
        return np.full(age.shape, np.nan) if self.tabulated else self.rate(age)

    def age_past(self, level: float) -> float:
        """An age at which the integral has passed this level, and that is not many times too high; or inf."""
        return float(self.age_at(np.array([level]))[0])

    def draw(self, rng: np.random.Generator, age: Floats) -> Floats:
        """The age of the next event of individuals now at these ages."""
        return np.maximum(age, self.age_at(self.cumulative(age) + rng.standard_exponential(age.shape)))


def has_faded(before: Floats, rise: Floats, young: Floats, old: Floats) -> np.ndarray:
    """Where a rate is so small, beside its integral `before` the ages `young`, that its `rise` to `old` loses digits.

    Point values must serve there. In a population that shrinks fast, even the rarest births of the old count.
    """
    with np.errstate(invalid="ignore"):
        # This is rise / (old - young) < FADED * before / old, without dividing by a width of zero.
        is_small = rise * old < FADED * before * (old - young)
    return is_small & (before < ENDED)


class Steps(Piece):
    """rates[i] from ages[i] on. The first age is 0."""

    def __init__(self, ages: Floats, rates: Floats) -> None:
        changes = np.concatenate([[True], rates[1:] != rates[:-1]])
        self._ages = ages[changes]
        self._rates = rates[changes]
        widths = self._ages[1:] - self._ages[:-1]
        self._sums = np.concatenate([[0.0], (self._rates[:-1] * widths).cumsum()])
        self.constant_from = float(self._ages[-1])

    @staticmethod
    def constant(rate: float) -> "Steps":
        """The same rate at every age."""
        steps = Steps.__new__(Steps)  # Models of many types have many of these, and they need no sorting out.
        steps._ages = steps._sums = np.zeros(1)
        steps._rates = np.array([rate])
        steps.constant_from = 0.0
        return steps

    def times(self, factor: float) -> "Steps":
        """This rate times a number."""
        return Steps(self._ages, self._rates * factor)

    def cumulative(self, age: Floats) -> Floats:
        if not self.constant_from:
            return self._rates[0] * age
        group = self._ages[1:].searchsorted(age, side="right")
        return self._sums[group] + self._rates[group] * (age - self._ages[group])

    def rate(self, age: Floats) -> Floats:
        return self._rates[self._ages[1:].searchsorted(age, side="right")]

    def breaks(self, upto: float) -> Floats:
        return self._ages[1:]

    def tail_rate(self) -> float:
        return float(self._rates[-1])

    def age_at(self, level: Floats) -> Floats:
        if not self.constant_from and self._rates[0]:
            return level / self._rates[0]
        group = np.searchsorted(self._sums[1:], level, side="left")
        rate = self._rates[group]
        wait = np.divide(level - self._sums[group], rate, out=np.full(np.shape(level), np.inf), where=rate > 0)
        return self._ages[group] + wait


def merged(parts: list) -> Floats:
    """The distinct ages of several lists, sorted. For short lists this is several times quicker than np.unique."""
    ages = np.concatenate([[-np.inf], *parts])
    ages.sort()
    return ages[1:][ages[1:] > ages[:-1]]


def invert(rising: Callable[[Floats], Floats], level: Floats, rounds: int = 52, start: float = FIRST_AGE) -> Floats:
    """The least age at which a rising function reaches each level, to 2**-rounds of itself; inf if it never does.

    The function must be sound up to `start`, a power of two from which the search goes upwards.
    """
    level = np.asarray(level, dtype=float)
    wanted = level.ravel()
    ladder, values = _ladder(rising, wanted, start)
    rung = np.searchsorted(values, wanted, side="left")
    low = ladder[np.maximum(rung - 1, 0)]
    high = ladder[np.minimum(rung, len(ladder) - 1)]
    bits = max(1, min(rounds, 6, int(math.log2(POINTS_PER_CALL / max(wanted.size, 1)))))
    shares = np.arange(1, 2**bits) / 2**bits
    for _ in range(math.ceil(rounds / bits)):
        tried = low[:, None] + (high - low)[:, None] * shares
        reached = rising(tried.ravel()).reshape(tried.shape) >= wanted[:, None]
        high = np.minimum(high, np.where(reached, tried, np.inf).min(axis=1))
        low = np.maximum(low, np.where(tried < high[:, None], tried, 0).max(axis=1))
    return np.where(rung < len(ladder), high, np.inf).reshape(level.shape)


def _ladder(rising: Callable[[Floats], Floats], levels: Floats, top: float) -> tuple[Floats, Floats]:
    """Age 0 and the powers of two that bracket the levels, with the function's values there."""
    highest = levels[np.isfinite(levels)].max(initial=0)
    # A function of the user's is looked at only as far as needed: it may be senseless beyond.
    while top < OLDEST and rising(np.array([top]))[0] < highest:
        top *= 4
    for youngest in (top * 2.0**-NEAR_OCTAVES, YOUNGEST):
        ladder = np.append(0.0, 2.0 ** np.arange(math.log2(youngest), math.log2(top) + 1))
        values = np.maximum.accumulate(rising(ladder))
        if not np.any((levels > values[0]) & (levels <= values[1])):
            break
    return ladder, values
