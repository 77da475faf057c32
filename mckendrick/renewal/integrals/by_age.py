"""How the integrals are spread over age: by age cell, and as running sums at any age."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.hazard import SNAP
from ...model.life import Life
from ...model.panels import series
from ..finite_logs import as_scale
from .kronrod import NODES, TO_INTEGRAL_SERIES, TO_SERIES
from .life_quadrature import RowKind
from .life_transform import LifeTransform
from .point_masses import AgeQuadrature

# The error allowed in all age cells together, as a share of the whole integral.
CELL_TOLERANCE = 1e-13


class AgeShares(NamedTuple):
    """Discounted rows, each scaled to sum to 1.

    Attributes
    ----------
    log_totals : (row,) array
        The log of each row's integral before scaling.
    at_points : (row, point) array
    in_tail : (row,) array
    """

    log_totals: Floats
    at_points: Floats
    in_tail: Floats


def age_shares(quadrature: AgeQuadrature, alpha: float) -> AgeShares:
    """How each row's integral at this alpha is shared among the quadrature's points."""
    log_totals = quadrature.moments(alpha).logs
    scale = as_scale(log_totals)
    at_points = np.exp(quadrature.log_masses - alpha * quadrature.ages - scale[:, None])
    return AgeShares(log_totals, at_points, np.exp(quadrature.log_tail(alpha) - scale))


def oldest_age(quadrature: AgeQuadrature, alpha: float, share: float, end: float) -> float:
    """An age beyond which lies less than this share of each row; `end` if that is close."""
    shares = age_shares(quadrature, alpha)
    in_tail = shares.in_tail.max()
    if quadrature.tail is not None and in_tail > share:
        fall = alpha + quadrature.tail.decay
        return float(quadrature.edges[-1] + math.log(in_tail / share) / fall)
    order = np.argsort(quadrature.ages, kind="stable")
    onward = np.cumsum(shares.at_points[:, order[::-1]], axis=1).max(axis=0) + in_tail
    needed = int(np.count_nonzero(onward > share))
    if not needed:
        return 0.0
    last = order[needed - 1]
    if last >= quadrature.node_count:
        return float(quadrature.ages[last])
    # A node's weight stands for mass that lies before the next point, and within its panel.
    oldest = quadrature.edges[last // len(NODES) + 1]
    if needed < len(order):
        oldest = min(oldest, quadrature.ages[order[needed]])
    return float(end if end < 1.01 * oldest else oldest)


@dataclass(frozen=True, eq=False)
class CellShares:
    """`AgeShares` whose points are sorted into age cells.

    Attributes
    ----------
    edges : (cell + 1,) array
    shares : AgeShares
        Its tail lies beyond the last cell.
    ages, cells : (point,) arrays
        Cell 0 is all before the first edge, and the last is all after the last edge. An atom on
        an edge belongs to the cell that it ends.
    """

    edges: Floats
    shares: AgeShares
    ages: Floats
    cells: Ints

    def sums(self, factor: Floats | float = 1.0) -> Floats:
        """(row, cell + 2): the shares times a factor by point, summed in all cells."""
        size = len(self.edges) + 1
        return np.array([np.bincount(self.cells, row * factor, size) for row in self.shares.at_points])

    def density(self) -> Floats:
        """(row, cell): cell averages of the density."""
        return self.sums()[:, 1:-1] / np.diff(self.edges)

    def remaining(self) -> Floats:
        """(row, cell): cell averages of the share at greater ages."""
        from_the_last = self.sums()[:, :1:-1]
        in_later_cells = np.cumsum(from_the_last, axis=1)[:, ::-1] + self.shares.in_tail[:, None]
        into_cell = self.ages - self.edges[np.maximum(self.cells - 1, 0)]
        return in_later_cells + self.sums(into_cell)[:, 1:-1] / np.diff(self.edges)


def cell_shares(life: Life, kinds: Sequence[RowKind], alpha: float, edges: Floats) -> CellShares:
    """A life's discounted rows, in the age cells between these edges."""
    quadrature = LifeTransform(life, kinds, edges).resolve(alpha, CELL_TOLERANCE)
    of_panels = np.searchsorted(edges, quadrature.edges[:-1], side="right")
    of_atoms = np.searchsorted(edges, quadrature.atom_ages * (1 - SNAP))
    cells = np.append(np.repeat(of_panels, len(NODES)), of_atoms)
    return CellShares(edges, age_shares(quadrature, alpha), quadrature.ages, cells)


class PanelDensity:
    """A density over age that is a polynomial on each panel, and then an exponential.

    Pickled models hold these, so the attributes keep their names.

    Parameters
    ----------
    edges : (panel + 1,) array
    masses : (panel, node) array
        Values times Kronrod's weights.
    tail, decay : float
        The mass past the last edge, and the rate at which it falls off.

    Attributes
    ----------
    after : (panel + 1,) array
        The mass past each edge.
    """

    def __init__(self, edges: Floats, masses: Floats, tail: float, decay: float) -> None:
        self.edges = edges
        self.tail = tail
        self.decay = decay if tail else 0.0
        self._totals = masses.sum(axis=1)
        self._before = np.append(0.0, np.cumsum(self._totals))
        self.after = np.append(np.cumsum(self._totals[::-1])[::-1], 0.0) + tail
        self._densities = masses @ TO_SERIES / np.diff(edges)[:, None]
        self._integrals = masses @ TO_INTEGRAL_SERIES

    def density(self, age: Floats) -> Floats:
        """Point values, below the last edge."""
        return np.maximum(self._evaluate(self._densities, self._panel(age), age), 0)

    def below(self, age: Floats) -> Floats:
        """The mass below each age."""
        panel = self._panel(age)
        of_tail = -self.tail * np.expm1(self._log_tail_left(age))
        return self._before[panel] + self._within(panel, age) + of_tail

    def above(self, age: Floats) -> Floats:
        """The mass above each age, which stays accurate where it is small."""
        panel = self._panel(age)
        of_tail = self.tail * np.exp(self._log_tail_left(age))
        return np.where(age < self.edges[-1], self.after[panel] - self._within(panel, age), of_tail)

    def _panel(self, age: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], age, side="right")

    def _log_tail_left(self, age: Floats) -> Floats:
        if not self.tail:
            return np.zeros(np.shape(age))
        return -self.decay * np.maximum(age - self.edges[-1], 0)

    def _within(self, panel: Ints, age: Floats) -> Floats:
        """The mass from the start of each age's panel."""
        mass = self._evaluate(self._integrals, panel, age)
        whole = np.append(self._totals, 0)[panel]
        return np.clip(mass, 0, whole) * (age > self.edges[panel])

    def _evaluate(self, coefficients: Floats, panel: Ints, age: Floats) -> Floats:
        if not self._totals.size:
            return np.zeros(np.shape(age))
        low = self.edges[panel]
        high = self.edges[panel + 1]
        return series(coefficients[panel], 2 * (np.clip(age, low, high) - low) / (high - low) - 1)


def panel_density(quadrature: AgeQuadrature, alpha: float, at_points: Floats, in_tail: float) -> PanelDensity:
    """The continuous part of some discounted masses on a quadrature with an exponential tail."""
    decay = 0.0 if quadrature.tail is None else alpha + quadrature.tail.decay
    return PanelDensity(quadrature.edges, quadrature.by_panel(at_points), in_tail, decay)
