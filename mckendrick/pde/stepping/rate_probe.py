"""A crowded rate, sampled densely along the sizes that one step went through, and the location of its jumps."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..._util.checks import Floats
from ...model.varying import Varying
from ..scheme.basis import basis_of
from ..scheme.conditions import Conditions

# Each closer look at a rough point has this many samples, and there are at most this many looks.
ZOOM_PROBES, MOST_ZOOMS = 33, 16
# Second differences fall by about 114 with each closer look at a smooth function, and by 11 at a kink.
SMOOTH_FALL = 40.0
# A rate's own round-off, relative to its size.
RATE_NOISE = 2e-14
# Times that differ by this share of themselves cannot be told apart.
TIME_ROUND_OFF = 2e-15
# A rate that has fallen, as `1 - total / capacity` does, is judged as if it were still this share of its peak.
PEAK_SHARE = 0.01


@dataclass(frozen=True)
class Roughness:
    """The most that a step may be wrong because a rate is no polynomial in it.

    That shows most at the probed age number `line`, between the shares `low` and `high` of the step.
    """

    error: float
    line: int = 0
    low: float = 0.0
    high: float = 1.0


@dataclass(frozen=True)
class RateProbe:
    """A rate under the `conditions` of a step, at `count` times for each of `ages` (age, 1).

    `earlier_peak` is the rate's largest value in the steps before.
    """

    rate: Varying
    conditions: Conditions
    ages: Floats
    count: int
    earlier_peak: float

    @property
    def peak(self) -> float:
        """The rate's largest value up to the end of this step."""
        return max(self.earlier_peak, float(self._values.max()))

    def most_events(self) -> float:
        """About the events that a hazard adds up to in the step; 0 for a factor. The rate must ignore age."""
        conditions = self.conditions
        is_hazard = self.rate in conditions.laws.plain_rates
        return float(self._values[0].max()) * conditions.duration if is_hazard else 0.0

    def roughness(self, pace: float, slack: float) -> Roughness:
        """How rough the rate is. An error counts as events, or as a share of what the rate does in `pace`."""
        shares, _, smooth = _probes(self.count, self.conditions.order)
        values = self._values
        largest = np.maximum(values.max(axis=1, keepdims=True), PEAK_SHARE * self.earlier_peak)
        is_hazard = float(self.rate in self.conditions.laws.plain_rates)
        weights = self.conditions.duration * np.maximum(is_hazard, 1 / (pace * largest + 1e-300))
        noise = RATE_NOISE * np.maximum(largest, is_hazard / pace)

        def errors_of(values: Floats) -> Floats:
            return (np.abs(values - values @ smooth @ smooth.T) - noise) * weights

        if errors_of(values).max() <= slack:
            return Roughness(0.0)
        # A jump that has been located lies just before or just after the step's end. It is harmless that near.
        harmless = slack / (np.ptp(values, axis=1, keepdims=True) * weights).max()
        blur_of_time = TIME_ROUND_OFF * abs(self.conditions.start) / self.conditions.duration
        margin = min(max(harmless, blur_of_time), 0.25)
        shares = margin + (1 - 2 * margin) * shares
        errors = errors_of(self._along(shares))
        line, probe = divmod(int(errors.argmax()), errors.shape[1])
        return Roughness(float(errors.max()), line, shares[max(probe - 2, 0)], shares[min(probe + 2, self.count - 1)])

    def locate(self, roughness: Roughness) -> float | None:
        """The share of the step at which the rate jumps, kinks or is very steep. None if it is smooth there."""
        low = roughness.low
        high = roughness.high
        earlier = 0.0
        for zoom in range(MOST_ZOOMS):
            shares = np.linspace(low, high, ZOOM_PROBES)
            second = np.abs(np.diff(self._along(shares, line=roughness.line)[0], 2))
            worst = int(second.argmax())
            if not second[worst] > earlier / SMOOTH_FALL:
                return (low + high) / 2 if zoom > 1 else None
            earlier = second[worst]
            spacing = shares[1] - shares[0]
            low = max(shares[worst] - spacing / 2, low)
            high = min(shares[worst + 2] + spacing / 2, high)
            if high - low < 1e-14:
                break
        return (low + high) / 2

    @cached_property
    def _values(self) -> Floats:
        shares, polynomials, _ = _probes(self.count, self.conditions.order)
        return self._along(shares, polynomials)

    def _along(self, shares: Floats, polynomials: Floats | None = None, line: int | None = None) -> Floats:
        """(age, share): the rate at these shares of the step, where its basis has the values `polynomials`."""
        conditions = self.conditions
        if polynomials is None:
            polynomials = basis_of(conditions.order).at(shares)
        ages = self.ages if line is None else self.ages[line : line + 1]
        times = conditions.start + conditions.duration * shares
        values = self.rate.unchecked(ages, times, conditions.population(self.rate, polynomials))
        return np.fmin(np.fmax(values, 0), 1e100).reshape(-1, len(shares))


@cache
def _probes(count: int, order: int) -> tuple[Floats, Floats, Floats]:
    """Chebyshev points of a step, its basis there, and an orthonormal basis of the polynomials that it integrates."""
    points = chebyshev.chebpts2(count)
    shares = (points + 1) / 2
    return shares, basis_of(order).at(shares), np.linalg.qr(chebyshev.chebvander(points, 2 * order - 1))[0]
