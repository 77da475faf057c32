"""The rate of an event whose waiting time has a given distribution."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._util.checks import Floats
from .._util.errors import ModelError
from .distribution import Distribution, above_zero, mass_below_zero
from .panels import Panels, approximate
from .piece import OLDEST, Piece, invert, merged
from .survival_table import SurvivalTable, tabulate
from .tails import Tail, read_tail

# A law that puts less than this share of its waits below zero is taken as truncated there.
NEGLIGIBLE_BELOW_ZERO = 1e-7
# Panels start at these values of the cumulative hazard, which follows a law however sharp it is.
_LEVELS = np.array([1e-16, 1e-12, 1e-9, 1e-6, 1e-4, 2e-3, 0.02, 0.1, 0.3, 0.7, 1.4, 2.5, 4, 7, 11, 17, 25, 35])
# Halvings of the distance to the start of the support and to its end, where a density may be singular.
HALVINGS_AT_START = 400
HALVINGS_AT_END = 48
_HALVES = 0.5 ** np.arange(1, HALVINGS_AT_START)
# Past these cumulative hazards, the quantiles of a general law and of a common family are no longer sound.
INVERTIBLE = 25.0
INVERTIBLE_IN_FAMILY = 600.0
# A panel whose density misses this much of the law's mass hides a narrow peak. SciPy's quadrature is no more exact.
HIDDEN = 1e-7
# More panels than this that miss mass are the sign of a rough distribution function, not of peaks.
MOST_PEAKS = 64
# The search for corners stays this share of the median away from the ends of the support.
END_MARGIN = 1e-4
# A law is in its tail from this cumulative hazard on.
TAIL_LEVEL = 17.0
# A density below exp(-this) that was not computed as a logarithm has begun to lose digits.
SUBNORMAL = 700.0


class Waiting(Piece):
    """The hazard of a continuous distribution."""

    def __init__(self, law: Distribution, label: str) -> None:
        if law.low < 0:
            law = _without_negative_waits(law, label)
        self._law = law
        self._label = label
        self._parts = [Waiting(replace(part, low=max(part.low, law.low)), label) for part in law.parts]
        self.end = law.high
        self.key = law.key
        self.exact_tail = law.tail_rate is not None
        if isinstance(law.key, tuple) and law.key[:2] in (("gamma", 1), ("weibull_min", 1)):
            self.constant_from = law.low

    def cumulative(self, age: Floats) -> Floats:
        return self._from_table(SurvivalTable.cumulative, self._direct_cumulative, age, self._law.low)

    def rate(self, age: Floats) -> Floats:
        return self._from_table(SurvivalTable.rate, self._direct_rate, age, np.nextafter(self._law.low, -1))

    def breaks(self, upto: float) -> Floats:
        return self._support_ends if self.exact_tail else self._mesh[1]

    def edges(self, upto: float) -> Floats:
        edges = self._mesh[0]
        last = edges[-1]
        if self.end < math.inf or upto <= last:
            return edges
        upto = min(upto, 1e300)
        low = self._law.low
        width = last - edges[-2]
        if 2 * width < last - low:  # Behind a sharp law the panels' widths double, and otherwise their ages.
            doublings = np.arange(1, math.log2((upto - last) / width + 1) + 2)
            return np.append(edges, last + width * (2.0**doublings - 1))
        doublings = np.arange(1, math.log2((upto - low) / (last - low)) + 1)
        return np.concatenate([edges, low + (last - low) * 2.0**doublings])

    def tail_rate(self) -> float:
        return self.tail.rate

    @cached_property
    def tail(self) -> Tail:
        if self._law.tail_rate is not None:
            return Tail.exactly(self._law.tail_rate)
        if self.end < math.inf:
            return Tail.exactly(math.inf)
        if self._parts:
            tails = [part.tail for part in self._parts]
            return Tail(min(t.rate for t in tails), min(t.low for t in tails), min(t.high for t in tails))
        median, late = self.age_at(np.array([math.log(2), TAIL_LEVEL]))
        return read_tail(lambda distance: self._density_slope(median, distance), late - median)

    def age_at(self, level: Floats) -> Floats:
        level = np.asarray(level, dtype=float)
        far = level > (INVERTIBLE_IN_FAMILY if self.exact_tail else INVERTIBLE)
        with np.errstate(all="ignore"):
            if not far.any():
                return np.asarray(self._law.quantile(level))
            result = np.array(self._law.quantile(np.where(far, 1.0, level)))
        result[far] = invert(self.cumulative, level[far])
        return result

    def age_past(self, level: float) -> float:
        if self.exact_tail and level <= INVERTIBLE_IN_FAMILY:
            return super().age_past(level)
        ages = self.edges(OLDEST)
        ages = ages[ages <= OLDEST]
        for chunk in np.array_split(ages, [len(self._mesh[0]) + 4]):  # Far ages cost more, and are seldom needed.
            passed = chunk[self.cumulative(chunk) >= level]
            if passed.size:
                return float(passed[0])
        return math.inf

    def draw(self, rng: np.random.Generator, age: Floats) -> Floats:
        return super().draw(rng, age) if age.any() else self._law.sample(rng, age.shape)

    def _from_table(
        self, read: Callable[..., Floats], direct: Callable[[Floats], Floats], age: Floats, zero_upto: float
    ) -> Floats:
        """Values from the table where it holds them, and from the law itself at other ages above `zero_upto`."""
        age = np.asarray(age, dtype=float)
        table = self._table
        with np.errstate(all="ignore"):
            if table is None:
                return direct(age)
            result = np.zeros(age.shape)
            covered = table.covers(age)
            if covered.any():
                result[covered] = read(table, age[covered])
            left = ~covered & ~(age <= zero_upto)
            if left.any():
                result[left] = direct(age[left])
        return result

    def _direct_cumulative(self, age: Floats) -> Floats:
        return 0.0 - self._law.logsf(age)

    def _direct_rate(self, age: Floats) -> Floats:
        total = self._direct_cumulative(age)
        return np.where(total < np.inf, np.exp(self._law.logpdf(age) + total), np.inf)

    def _density_slope(self, median: float, distance: Floats) -> Floats:
        """The rate at which the density falls at these distances past the median. The hazard has the same limit."""
        age = median + distance
        later = median + 1.25 * distance
        here, there = self._law.logpdf(np.array([age, later]))
        slope = np.where(np.isfinite(there), (here - there) / (later - age), np.nan)
        if np.any(there == -np.inf) and np.all(there[np.isfinite(there)] > -1.1 * SUBNORMAL):
            slope[there < -SUBNORMAL] = np.nan
        return slope

    @cached_property
    def _table(self) -> SurvivalTable | None:
        """The common families need none: they come straight from scipy.special."""
        if self.exact_tail:
            return None
        edges = self._mesh[0]
        law = self._law
        # Near an end of the support other than 0, the rounding of ages blurs a density.
        inside = (edges > law.low * (1 + END_MARGIN)) & (edges < law.high * (1 - END_MARGIN))
        with np.errstate(all="ignore"):
            return tabulate(law, edges[inside])

    @cached_property
    def _support_ends(self) -> Floats:
        return np.array([end for end in (self._law.low, self._law.high) if 0 < end < math.inf])

    @cached_property
    def _mesh(self) -> tuple[Floats, Floats]:
        """Edges over the bulk of the law, and its breaks."""
        with np.errstate(all="ignore"):
            marks = self._marks()
            edges = self._graded(marks)
            if self.exact_tail:
                return edges, self._support_ends
            if self._parts:
                meshes = [part._mesh for part in self._parts]
            else:
                meshes = self._corners(edges, median=marks[len(marks) // 2])
        columns = zip((edges, self._support_ends), *meshes, strict=True)
        edges, breaks = (np.unique(np.concatenate(column)) for column in columns)
        return edges, breaks

    def _marks(self) -> Floats:
        """The quantiles of `_LEVELS` that lie inside the support."""
        law = self._law
        marks = law.quantile(_LEVELS)
        marks = marks[(marks > law.low) & (marks < law.high)]
        if not self.exact_tail:
            marks = np.unique(marks[self._direct_cumulative(marks) < 2 * _LEVELS[-1]])
        if not marks.size:
            raise ModelError(f"{self._label} is too sharp to tell from a single age. Use Fixed.")
        return marks

    def _graded(self, marks: Floats) -> Floats:
        """The marks, with edges that crowd towards each end of the support."""
        law = self._law
        span = marks[-1] - law.low
        halvings = min(HALVINGS_AT_START, math.ceil(math.log2(span) - math.log2(marks[0] - law.low)))
        parts: list = [marks, [law.low], law.low + span * _HALVES[: max(halvings - 1, 0)]]
        if law.high < math.inf:
            parts += [[law.high], law.high - (law.high - law.low) * _HALVES[: HALVINGS_AT_END - 1]]
        return merged(parts)

    def _corners(self, edges: Floats, median: float) -> list[tuple[Floats, Floats]]:
        """The edges and breaks that the density needs inside its support, as a triangle's or a histogram's does."""
        law = self._law
        margin = END_MARGIN * (median - law.low)
        inner = edges[(edges > law.low + margin) & (edges < law.high - margin)]
        inner = inner[np.append(True, np.diff(inner) > END_MARGIN * inner[1:])]
        if len(inner) < 2:
            return []
        panels = self._density_panels(inner)
        return [(panels.edges, panels.breaks)]

    def _density_panels(self, edges: Floats) -> Panels:
        """Panels that hold the density, halved further wherever it does not add up to the fall in survival."""
        for _ in range(40):
            probes = np.linspace(edges[:-1], edges[1:], 32, endpoint=False, axis=1)[:, 1:].ravel()
            panels = approximate(self._density, edges, probes, self._density(probes), 100.0, self._label)
            masses = np.append(0.0, np.cumsum(panels.antiderivative().sum(axis=1)))
            whole = masses[np.searchsorted(panels.edges, edges)] + np.exp(self._law.logsf(edges))
            hiding = np.abs(np.diff(whole)) > HIDDEN
            if not 0 < hiding.sum() <= MOST_PEAKS:
                break
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[hiding] / 2)
        return panels

    def _density(self, age: Floats) -> Floats:
        return np.nan_to_num(np.exp(self._law.logpdf(age)))


def _without_negative_waits(law: Distribution, label: str) -> Distribution:
    share = mass_below_zero(law)
    if not share <= NEGLIGIBLE_BELOW_ZERO:
        raise ModelError(
            f"{label} allows negative waiting times: {share:.2g} of its mass lies below 0. Use a law on positive ages, "
            "such as gamma or lognorm, or truncate it, as in stats.truncate(stats.Normal(mu=5, sigma=2), lb=0)."
        )
    return above_zero(law)
