"""The law of a retrospective interval, as a rate that a model accepts."""

import math
from typing import Any

import numpy as np

from .._util.checks import Floats
from ..model.piece import Piece
from ..model.rates import Empirical
from .kronrod import NODES
from .profile import Running, scaled_masses
from .rule import Rule

# Once fewer intervals than this are left, the quadrature no longer knows their hazard, and it is held constant.
LEFT = 1e-13
# Halvings of the distance to an age that ends all intervals, where the hazard has a pole.
HALVINGS = 44
# Newton steps that invert the cumulative hazard, from a guess between neighbouring nodes.
INVERSE_STEPS = 4


def interval_rate(rule: Rule, alpha: float, chances: Floats) -> list[Any]:
    """The competing rates of a wait that follows the rule's discounted rows, mixed with these chances."""
    _, masses, tail = scaled_masses(rule, alpha)
    masses, nodes = chances @ masses, rule.ages.size
    smooth = Running(rule.edges, masses[:nodes].reshape(rule.ages.shape), float(chances @ tail), alpha + rule.tail_rate)
    ages, atoms = rule.points[0][nodes:][masses[nodes:] > 0], masses[nodes:][masses[nodes:] > 0]
    later = np.append(np.cumsum(atoms[::-1])[::-1], 0.0)
    outliving = smooth.above(ages) + later[1:]
    passing = outliving / (outliving + atoms)
    rates: list[Any] = [Interval(smooth, ages, later, passing)] if smooth.after[0] else []
    if ages.size:
        # These counts give each atom its chance in the Kaplan-Meier estimate.
        left = np.append(1.0, np.cumprod(passing))
        counts = np.append(left[:-1] * atoms / (outliving + atoms), left[-1])
        rates.append(Empirical(np.append(ages, ages[-1]), np.arange(len(counts)) < len(ages), counts=counts))
    return rates


class Interval(Piece):
    """The continuous part of the hazard of a law with a density and atoms.

    `later` (atom + 1,) is the mass of each atom and of those after it; `passing` is the chance of outliving each.
    """

    exact_tail = True

    def __repr__(self) -> str:
        return "retrospective interval"

    def __init__(self, smooth: Running, ages: Floats, later: Floats, passing: Floats) -> None:
        self._smooth, self._ages, self._later = smooth, ages[passing > 0], later
        self._spared = np.append(0.0, np.cumsum(np.log(passing[passing > 0])))
        edges, self._last, self._held = smooth.edges, math.inf, 0.0
        stop = edges[np.count_nonzero(smooth.after[:-1])]
        if smooth.tail:
            self._last, self._held = edges[-1], smooth.decay
        elif ages.size and ages[-1] >= stop:
            self._last = stop
        elif (few := self._left(edges[edges < stop]) < LEFT).any():
            self._last = edges[few.argmax() - 1]
            self._last, self._held = self._fade(self._last, edges[few.argmax()])
        else:
            self._last = self.end = stop
            self._held = math.inf
        # The hazard has a pole wherever next to nothing is left, so edges are graded towards such an age.
        ends = edges[1:][(self._left(edges[1:] * (1 - 1e-15)) < 1e-3 * self._left(edges[:-1]))]
        widths = ends - edges[np.searchsorted(edges, ends) - 1]
        graded = ends[:, None] - widths[:, None] * 0.5 ** np.arange(1, HALVINGS)
        edges = np.unique(np.concatenate([edges, graded.ravel(), [self._last]]))
        self._edges = edges[edges <= self._last]
        self._breaks = self._jumps(smooth.edges[(smooth.edges > 0) & (smooth.edges <= self._last)])
        self.constant_from = self._last if self.end == math.inf else math.inf

    def cumulative(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        inside = np.minimum(age, self._last)
        result = self._spared[np.searchsorted(self._ages, inside, side="right")] - np.log(self._left(inside))
        result = np.maximum(result, 0) * (age > 0)
        return (
            np.where(age >= self.end, np.inf, result) if self.end < math.inf else result + self._held * (age - inside)
        )

    def rate(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        inside = np.minimum(age, self._last)
        return np.where(age < self._last, self._smooth.density(inside) / self._left(inside), self._held)

    def breaks(self, upto: float) -> Floats:
        return self._breaks

    def edges(self, upto: float) -> Floats:
        return self._edges[1:]

    def tail_rate(self) -> float:
        return self._held

    def age_at(self, level: Floats) -> Floats:
        level = np.asarray(level, dtype=float)
        ages = np.append((self._edges[:-1, None] + np.diff(self._edges)[:, None] * np.append(0, NODES)), self._last)
        table = np.maximum.accumulate(self.cumulative(ages))
        step = np.searchsorted(table, level)
        low, high = ages[np.maximum(step - 1, 0)], ages[np.minimum(step, len(ages) - 1)]
        age = (low + high) / 2
        with np.errstate(all="ignore"):
            for _ in range(INVERSE_STEPS):
                age = np.clip(age + np.nan_to_num((level - self.cumulative(age)) / self.rate(age)), low, high)
            return np.where(level > table[-1], self._last + (level - table[-1]) / self._held, age)

    def _left(self, age: Floats) -> Floats:
        """The mass beyond each age."""
        atoms = self._later[np.searchsorted(self._ages, age, side="right")]
        return np.maximum(self._smooth.above(age) + atoms, 1e-300)

    def _fade(self, low: float, high: float) -> tuple[float, float]:
        """The last node between two edges with enough left beyond it, and a hazard to hold from there."""
        ages = low + (high - low) * np.append(0, NODES)
        last = ages[np.count_nonzero(self._left(ages) >= LEFT) - 1, None]
        return float(last[0]), max(
            float((self._smooth.density(last) / self._left(last))[0]), 1 / float(last[0] or high)
        )

    def _jumps(self, edges: Floats) -> Floats:
        before, after = self.rate(edges * (1 - 1e-13)), self.rate(edges)
        return edges[~np.isclose(before, after, rtol=1e-6, atol=1e-9 / edges)]
