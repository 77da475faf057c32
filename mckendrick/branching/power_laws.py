"""Bounds on a rate past the oldest age that is followed, from its values up to that age.

A rate is measured per unit of log(age), as age times rate. One that falls as 1 / age is then constant, and any other
power of age is an exponential. A rate that is not yet a power lies between two, which allow for its exponent's drift.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats
from ..model.piece import Piece

# A rate is read at four ages, each this many times the one before. That gives three exponents and two drifts.
RATIO = 16.0
SHARES_OF_LAST_AGE = RATIO ** np.arange(-3.0, 1)
# Exponents that differ by less than this are equal but for round-off.
SAME_EXPONENT = 1e-11
# A drift may go on for this many more readings. That is over twice as many as fit into the ages followed, so that
# no power of log(age) passes for a power of age.
READINGS_AHEAD = 40
# Past this much hazard, a law's point values lose digits. Its integral is differenced over this share of the age.
MUCH_HAZARD = 1e3
DIFFERENCED = 2.0**-7


@dataclass(frozen=True)
class PowerLaw:
    """Age times a rate is `size` at the last age. Its later exponents lie between `lowest` and `highest`."""

    size: float
    lowest: float
    highest: float

    @property
    def least_total(self) -> float:
        """A lower bound on the integral of the rate over all later ages."""
        return self._total(self.lowest)

    @property
    def most_total(self) -> float:
        """An upper bound on the same."""
        return self._total(self.highest)

    def ratios_to(self, chief: "PowerLaw", from_last_age: bool) -> tuple[float, float]:
        """Bounds on the mean ratio of this rate to the chief one, at the age when the chief one ends a wait.

        The wait begins at the last age, or else at any later one.
        """
        if self is chief:
            return 1.0, 1.0
        ratio = self.size / chief.size
        # A chief rate that does not fall ends the wait sooner than an exponential law of log(age) with this rate.
        pace = chief.size if from_last_age and chief.lowest >= -SAME_EXPONENT else 0.0
        fall = chief.highest - self.lowest
        rise = self.highest - chief.lowest
        least = ratio if fall <= SAME_EXPONENT else ratio * pace / (pace + fall)
        if rise <= SAME_EXPONENT:
            return least, ratio
        return least, ratio * pace / (pace - rise) if rise < pace else math.inf

    def _total(self, exponent: float) -> float:
        return self.size / -exponent if exponent < -SAME_EXPONENT else math.inf


def unknown_rate() -> PowerLaw:
    """A rate that may do anything. Any size will do for it."""
    return PowerLaw(1.0, -math.inf, math.inf)


def sizes_of(law: Piece, ages: Floats) -> Floats:
    """Age times the law's rate, at these ages."""
    with np.errstate(all="ignore"):
        earlier, hazard = law.cumulative(np.array([(1 - DIFFERENCED) * ages, ages]))
        is_blurred = (hazard > MUCH_HAZARD) & (not law.tabulated)
        return np.where(is_blurred, (hazard - earlier) / DIFFERENCED, ages * law.rate(ages))


def fitted_power_law(sizes: Floats) -> PowerLaw | None:
    """From age times a rate, at `SHARES_OF_LAST_AGE`. None if the rate has stopped."""
    if sizes[-1] == 0:
        return None
    if not np.all((sizes > 0) & (sizes < np.inf)):
        return unknown_rate()
    exponents = np.diff(np.log(sizes)) / math.log(RATIO)
    earlier_drift, drift = np.diff(exponents).tolist()
    exponent = float(exponents[-1])
    size = float(sizes[-1])
    if max(abs(earlier_drift), abs(drift)) <= SAME_EXPONENT:
        return PowerLaw(size, exponent, exponent)
    if earlier_drift * drift <= 0:
        margin = READINGS_AHEAD * max(abs(earlier_drift), abs(drift))
        return PowerLaw(size, exponent - margin, exponent + margin)
    # A drift that speeds up shows another term taking over, whose exponent may be anything.
    speeds_up = abs(drift) > abs(earlier_drift) + SAME_EXPONENT
    furthest = exponent + drift * (math.inf if speeds_up else READINGS_AHEAD)
    return PowerLaw(size, min(exponent, furthest), max(exponent, furthest))
