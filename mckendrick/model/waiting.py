"""The rate of an event whose waiting time has a given distribution."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._util.checks import Floats
from .._util.errors import ModelError
from .distribution import Distribution
from .panels import Panels, approximate
from .piece import Piece, invert

# Panels start at these values of the cumulative hazard, which follows a law however sharp it is.
_LEVELS = np.array([1e-16, 1e-12, 1e-9, 1e-6, 1e-4, 2e-3, 0.02, 0.1, 0.3, 0.7, 1.4, 2.5, 4, 7, 11, 17, 25, 35])
# Halvings of the distance to an end of the support, where a density may be singular.
MOST_HALVINGS = 400
# Past this cumulative hazard, SciPy's inverse survival functions are no longer sound for every law.
INVERTIBLE = 25.0
# A panel whose density misses this much of the law's mass hides a narrow peak. SciPy's quadrature is no more exact.
HIDDEN = 1e-7
# More panels than this that miss mass are the sign of a rough distribution function, not of peaks.
MOST_PEAKS = 64


class Waiting(Piece):
    """The hazard of a continuous distribution."""

    def __init__(self, law: Distribution, label: str) -> None:
        if law.low < 0:
            raise ModelError(
                f"{label} allows negative waiting times (its support starts at {law.low:g}). "
                "Use a law on positive ages, such as gamma or lognorm, or truncate it at 0."
            )
        self._law, self._label, self.end = law, label, law.high
        self.key = law.key
        self._parts = [Waiting(replace(part, low=max(part.low, law.low)), label) for part in law.parts]
        self.exact_tail = law.tail_rate is not None
        if isinstance(law.key, tuple) and law.key[:2] in (("gamma", 1), ("weibull_min", 1)):
            self.constant_from = law.low

    def cumulative(self, age: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return 0.0 - self._law.logsf(np.asarray(age, dtype=float))

    def rate(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        total = self.cumulative(age)
        with np.errstate(all="ignore"):
            return np.where(total < np.inf, np.exp(self._law.logpdf(age) + total), np.inf)

    def breaks(self, upto: float) -> Floats:
        return self._mesh[1]

    def edges(self, upto: float) -> Floats:
        edges, low = self._mesh[0], self._law.low
        if self.end < math.inf or upto <= edges[-1]:
            return edges
        width, last = edges[-1] - edges[-2], edges[-1]
        further = last + width * (2.0 ** np.arange(1, math.log2((upto - last) / width + 1) + 2) - 1)
        doubled = low + (last - low) * 2.0 ** np.arange(1, math.log2((upto - low) / (last - low)) + 1)
        return np.append(edges, further if 2 * width < last - low else doubled)

    def tail_rate(self) -> float:
        if self._law.tail_rate is not None:
            return self._law.tail_rate
        if self.end < math.inf:
            return math.inf
        if self._parts:
            return min(part.tail_rate() for part in self._parts)
        ages = self._mesh[0][-1] * 4.0 ** np.arange(22)
        with np.errstate(all="ignore"):
            slopes = -np.diff(self._law.logpdf(ages)) / np.diff(ages)
        slopes = slopes[np.isfinite(slopes)]
        if len(slopes) < 2 or slopes[-1] > 1.02 * slopes[-2]:
            return math.inf
        return float(slopes[-1]) if slopes[-1] > slopes[-2] / 1.02 else 0.0

    def age_at(self, level: Floats) -> Floats:
        level = np.asarray(level, dtype=float)
        far = level > (INVERTIBLE if self._law.tail_rate is None else 600)
        with np.errstate(all="ignore"):
            result = np.array(self._law.quantile(np.where(far, 1.0, level)))
        if far.any():
            result[far] = invert(self.cumulative, level[far])
        return result

    def draw(self, rng: np.random.Generator, age: Floats) -> Floats:
        return super().draw(rng, age) if age.any() else self._law.sample(rng, age.shape)

    @cached_property
    def _mesh(self) -> tuple[Floats, Floats]:
        """Edges over the bulk of the law, and its breaks."""
        law = self._law
        with np.errstate(all="ignore"):
            marks = law.quantile(_LEVELS)
        marks = np.unique(marks[(marks > law.low) & (marks < law.high)])
        if law.tail_rate is None:
            marks = marks[self.cumulative(marks) < 2 * _LEVELS[-1]]
        if not marks.size:
            raise ModelError(f"{self._label} is too sharp to tell from a single age. Use Fixed.")
        span = marks[-1] - law.low
        halvings = min(MOST_HALVINGS, math.ceil(math.log2(span) - math.log2(marks[0] - law.low)))
        graded: list = [marks, [law.low], law.low + span * 0.5 ** np.arange(1, halvings)]
        ends = [end for end in (law.low, law.high) if 0 < end < math.inf]
        if law.high < math.inf:
            graded += [ends, law.high - (law.high - law.low) * 0.5 ** np.arange(1, 48)]
        edges = np.unique(np.concatenate(graded))
        if law.tail_rate is not None:
            return edges, np.array(ends)
        if self._parts:
            meshes = [(edges, np.array(ends)), *(part._mesh for part in self._parts)]
            edges, breaks = (np.unique(np.concatenate(column)) for column in zip(*meshes, strict=True))
            return edges, breaks
        # Other laws may have corners inside their support, as a triangle or a histogram does.
        margin = 1e-4 * (marks[len(marks) // 2] - law.low)
        inner = edges[(edges > law.low + margin) & (edges < law.high - margin)]
        inner = inner[np.append(True, np.diff(inner) > 1e-4 * inner[1:])]
        if len(inner) < 2:
            return edges, np.array(ends)
        panels = self._density_panels(inner)
        return np.union1d(edges, panels.edges), np.union1d(ends, panels.breaks)

    def _density_panels(self, edges: Floats) -> Panels:
        """Panels that hold the density, halved further wherever it does not add up to the fall in survival."""
        for _ in range(40):
            probes = np.linspace(edges[:-1], edges[1:], 32, endpoint=False, axis=1)[:, 1:].ravel()
            panels = approximate(self._density, edges, probes, self._density(probes), 100.0, self._label)
            sums = np.append(0.0, np.cumsum(panels.antiderivative().sum(axis=1)))[np.searchsorted(panels.edges, edges)]
            hiding = np.abs(np.diff(sums + np.exp(-self.cumulative(edges)))) > HIDDEN
            if not 0 < hiding.sum() <= MOST_PEAKS:
                break
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[hiding] / 2)
        return panels

    def _density(self, age: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.exp(self._law.logpdf(age)))
