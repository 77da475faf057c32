"""How a rule's integrals are spread over age: by cell of a grid, and as running sums at any age."""

import math
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints
from ..model.hazard import SNAP
from ..model.life import Life
from ..model.panels import series
from .kronrod import INTEGRATE, INTERPOLATE
from .rule import NOTHING, Rule
from .transform import Transform


@dataclass(frozen=True, eq=False)
class Profile:
    """A life's rows times ``S(a) exp(-alpha a)``, each scaled to sum to 1, as point masses sorted into cells.

    Attributes
    ----------
    edges : (cell + 1,) array
    totals : (row,) array
        The log of each row's integral before scaling.
    ages, cells : (point,) arrays
        Cell 0 is all before the first edge, and the last is all after the last. An atom on an edge ends its cell.
    masses : (row, point) array
    tail : (row,) array
        The mass beyond all points, which is also beyond the grid.
    """

    edges: Floats
    totals: Floats
    ages: Floats
    cells: Ints
    masses: Floats
    tail: Floats

    def sums(self, factor: Floats | float = 1.0) -> Floats:
        """(row, cell + 2): the masses times a factor for each point, summed by cell, the two outer ones included."""
        return np.array([np.bincount(self.cells, row * factor, len(self.edges) + 1) for row in self.masses])

    def density(self) -> Floats:
        """(row, cell): cell averages of the density."""
        return self.sums()[:, 1:-1] / np.diff(self.edges)

    def remaining(self) -> Floats:
        """(row, cell): cell averages of the mass at greater ages."""
        later = np.cumsum(self.sums()[:, :1:-1], axis=1)[:, ::-1] + self.tail[:, None]
        inside = self.sums(self.ages - self.edges[np.maximum(self.cells - 1, 0)])[:, 1:-1]
        return later + inside / np.diff(self.edges)


def profile(life: Life, kinds: tuple[str, ...], alpha: float, edges: Floats) -> Profile:
    """The rows of these kinds on a grid."""
    rule = Transform(life, kinds, edges).resolve(alpha, 1e-13)
    totals, masses, tail = scaled_masses(rule, alpha)
    ages, nodes = rule.points[0], rule.ages.size
    by_panel = np.repeat(np.searchsorted(edges, rule.edges[:-1], side="right"), rule.ages.shape[1])
    cells = np.append(by_panel, np.searchsorted(edges, ages[nodes:] * (1 - SNAP)))
    return Profile(edges, totals, ages, cells, masses, tail)


def scaled_masses(rule: Rule, alpha: float) -> tuple[Floats, Floats, Floats]:
    """The log of each row's integral, and the shares of it at the points (row, point) and in the tail (row,)."""
    (ages, logs), totals = rule.points, rule.moments(alpha)[0]
    scale = np.where(totals > NOTHING / 2, totals, 0)
    return totals, np.exp(logs - alpha * ages - scale[:, None]), np.exp(rule.tail(alpha) - scale)


def oldest_age(rule: Rule, alpha: float, share: float) -> float:
    """An age beyond which lies less than this share of each row's integral."""
    _, masses, tail = scaled_masses(rule, alpha)
    if (beyond := tail.max()) > share:
        return float(rule.edges[-1] + math.log(beyond / share) / (alpha + rule.tail_rate))
    order = np.argsort(rule.points[0], kind="stable")
    onward = np.cumsum(masses[:, order[::-1]], axis=1).max(axis=0)[::-1] + beyond
    if not (needed := int(np.count_nonzero(onward > share))):
        return 0.0
    ages = rule.points[0][order]
    if order[needed - 1] >= rule.ages.size:
        return float(ages[needed - 1])
    # A Gauss node's weight stands for mass that lies before the next node.
    panel_end = rule.edges[order[needed - 1] // rule.ages.shape[1] + 1]
    oldest = min(ages[needed], panel_end) if needed < len(ages) else panel_end
    return float(rule.life.end if rule.life.end < 1.01 * oldest else oldest)


class Running:
    """A density and its integrals from age 0 and to infinity, from its Kronrod masses (panel, node) between `edges`.

    Past the last edge lies the mass `tail`, which falls off at the rate `decay`.
    """

    def __init__(self, edges: Floats, masses: Floats, tail: float, decay: float) -> None:
        self.edges, self.tail, self.decay = edges, tail, decay if tail else 0.0
        self._totals = masses.sum(axis=1)
        self._before = np.append(0.0, np.cumsum(self._totals))
        self.after = np.append(np.cumsum(self._totals[::-1])[::-1], 0.0) + tail
        self._densities, self._integrals = masses @ INTERPOLATE / np.diff(edges)[:, None], masses @ INTEGRATE

    def density(self, age: Floats) -> Floats:
        """Point values, below the last edge."""
        return np.maximum(self._evaluate(self._densities, age)[1], 0)

    def below(self, age: Floats) -> Floats:
        """The mass below each age."""
        panel, within = self._within(age)
        return self._before[panel] + within - self.tail * np.expm1(self._faded(age))

    def above(self, age: Floats) -> Floats:
        """The mass above each age, which stays accurate where it is small."""
        panel, within = self._within(age)
        return np.where(age < self.edges[-1], self.after[panel] - within, self.tail * np.exp(self._faded(age)))

    def _faded(self, age: Floats) -> Floats:
        return -self.decay * np.maximum(age - self.edges[-1], 0) if self.tail else np.zeros(np.shape(age))

    def _within(self, age: Floats) -> tuple[Ints, Floats]:
        """Each age's panel, and the mass from that panel's start."""
        panel, mass = self._evaluate(self._integrals, age)
        return panel, np.clip(mass, 0, np.append(self._totals, 0)[panel]) * (age > self.edges[panel])

    def _evaluate(self, coefficients: Floats, age: Floats) -> tuple[Ints, Floats]:
        panel = np.searchsorted(self.edges[1:-1], age, side="right")
        if not self._totals.size:
            return panel, np.zeros(np.shape(age))
        low, high = self.edges[panel], self.edges[panel + 1]
        return panel, series(coefficients[panel], 2 * (np.clip(age, low, high) - low) / (high - low) - 1)
