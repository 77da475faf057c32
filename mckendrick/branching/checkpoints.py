"""The chances of individuals of every age at one time, so that earlier lives need be followed no further than that.

Without them, the work grows as the square of the time wherever some live through the whole run, as persisters do.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .._util.checks import Floats
from .broods import SMALLEST, normalised


@dataclass(frozen=True)
class Checkpoint:
    """One group's chances just after the events of this `time`, as a polynomial between each two `ages`.

    `series` (interval, degree, member, census, 2) holds their Chebyshev coefficients.
    """

    time: float
    ages: Floats
    series: Floats

    def covers(self, birth: Floats, age: Floats) -> bool:
        """Whether it lies ahead of these individuals, and holds the ages that they will have then."""
        then = self.time - birth
        return bool((then > age).all() and self.ages[0] <= then.min() and then.max() <= self.ages[-1])

    def chances(self, birth: Floats) -> Floats:
        """(life, member, census, 2): of those who were born at these times."""
        age = self.time - birth
        interval = np.searchsorted(self.ages[1:-1], age)
        place = (age - self.ages[interval]) / np.diff(self.ages)[interval]
        polynomials = chebyshev.chebvander(2 * place - 1, self.series.shape[1] - 1)
        return normalised(np.einsum("ld,ldnjo->lnjo", polynomials, self.series[interval]))


def sample_ages(low: Floats, high: Floats, count: int) -> Floats:
    """(interval, point): Chebyshev points, which include the ends, where a thin layer could hide."""
    return low[:, None] + (high - low)[:, None] * (chebyshev.chebpts2(count) + 1) / 2


def fitted_series(chances: Floats) -> tuple[Floats, Floats]:
    """The series through the chances (interval, point, ...) at `sample_ages`, and each interval's relative error."""
    count = chances.shape[1]
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))
    series = np.einsum("dp,ip...->id...", to_series, chances)
    errors = np.abs(series[:, -2:]).max(axis=1) / np.maximum(chances.min(axis=1), SMALLEST)
    return series, errors.reshape(len(errors), -1).max(axis=1)
