"""The law of a retrospective interval, as a rate that a model accepts."""

import math

import numpy as np

from .._util.checks import Floats
from ..model.piece import Piece
from ..model.rates import Empirical
from .integrals.by_age import PanelDensity, age_shares, panel_density
from .integrals.kronrod import NODES
from .integrals.point_masses import AgeQuadrature

# Once a smaller share of the intervals is left, the quadrature no longer knows their hazard, and
# it is held constant.
LEAST_SHARE_LEFT = 1e-13
# Halvings of the distance to an age that ends all intervals, where the hazard has a pole.
HALVINGS_TO_POLE = 44
# Newton steps that invert the cumulative hazard, from a guess between neighbouring nodes.
INVERSE_STEPS = 4


def interval_rates(quadrature: AgeQuadrature, alpha: float, chances: Floats) -> list[Piece | Empirical]:
    """The competing rates of a wait whose law is the discounted rows, mixed with these chances."""
    shares = age_shares(quadrature, alpha)
    masses = chances @ shares.at_points
    smooth = panel_density(quadrature, alpha, masses, float(chances @ shares.in_tail))
    atoms = masses[quadrature.node_count :]
    ages = quadrature.atom_ages[atoms > 0]
    atoms = atoms[atoms > 0]
    atoms_onward = np.append(np.cumsum(atoms[::-1])[::-1], 0.0)
    outliving = smooth.above(ages) + atoms_onward[1:]
    passing = outliving / (outliving + atoms)

    rates: list[Piece | Empirical] = []
    if smooth.after[0]:
        rates.append(IntervalHazard(smooth, ages, atoms_onward, passing))
    if ages.size:
        # These counts, with the last censored, give each atom its chance by Kaplan and Meier.
        at_risk = np.append(1.0, np.cumprod(passing))
        counts = np.append(at_risk[:-1] * atoms / (outliving + atoms), at_risk[-1])
        observed = np.arange(len(counts)) < len(ages)
        rates.append(Empirical(np.append(ages, ages[-1]), observed, counts=counts))
    return rates


class IntervalHazard(Piece):
    """The continuous part of the hazard of a law with a density and atoms.

    Past the age `_last` it is the constant `_held`. Pickled models hold these, so the attributes
    keep their names.

    Parameters
    ----------
    smooth : PanelDensity
    ages : (atom,) array
    atoms_onward : (atom + 1,) array
        The mass of each atom and of those after it.
    passing : (atom,) array
        The chance of outliving each atom, for those who arrive.
    """

    exact_tail = True

    def __init__(self, smooth: PanelDensity, ages: Floats, atoms_onward: Floats, passing: Floats) -> None:
        self._smooth = smooth
        self._ages = ages[passing > 0]
        self._later = atoms_onward
        self._spared = np.append(0.0, np.cumsum(np.log(passing[passing > 0])))
        self._last, self._held = self._last_age_and_rate(ages)
        if self._held == math.inf:
            self.end = self._last
        else:
            self.constant_from = self._last
        self._edges = self._graded_edges()
        inner_edges = smooth.edges[(smooth.edges > 0) & (smooth.edges <= self._last)]
        self._breaks = self._jumps_among(inner_edges)

    def __repr__(self) -> str:
        return "retrospective interval"

    def cumulative(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        inside = np.minimum(age, self._last)
        of_atoms = self._spared[np.searchsorted(self._ages, inside, side="right")]
        result = np.maximum(of_atoms - np.log(self._mass_beyond(inside)), 0) * (age > 0)
        if self.end < math.inf:
            return np.where(age >= self.end, np.inf, result)
        return result + self._held * (age - inside)

    def rate(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        inside = np.minimum(age, self._last)
        return np.where(age < self._last, self._smooth.density(inside) / self._mass_beyond(inside), self._held)

    def breaks(self, upto: float) -> Floats:
        return self._breaks

    def edges(self, upto: float) -> Floats:
        return self._edges[1:]

    def tail_rate(self) -> float:
        return self._held

    def age_at(self, level: Floats) -> Floats:
        level = np.asarray(level, dtype=float)
        ages = np.append(_starts_and_nodes(self._edges), self._last)
        table = np.maximum.accumulate(self.cumulative(ages))
        above = np.searchsorted(table, level)
        low = ages[np.maximum(above - 1, 0)]
        high = ages[np.minimum(above, len(ages) - 1)]
        age = (low + high) / 2
        with np.errstate(all="ignore"):
            for _ in range(INVERSE_STEPS):
                step = (level - self.cumulative(age)) / self.rate(age)
                age = np.clip(age + np.nan_to_num(step), low, high)
            past_table = self._last + (level - table[-1]) / self._held
        return np.where(level > table[-1], past_table, age)

    def _mass_beyond(self, age: Floats) -> Floats:
        of_atoms = self._later[np.searchsorted(self._ages, age, side="right")]
        return np.maximum(self._smooth.above(age) + of_atoms, 1e-300)

    def _last_age_and_rate(self, atom_ages: Floats) -> tuple[float, float]:
        """The age up to which the density is used, and the hazard from there on."""
        smooth = self._smooth
        if smooth.tail:
            return smooth.edges[-1], smooth.decay
        density_end = smooth.edges[np.count_nonzero(smooth.after[:-1])]
        if atom_ages.size and atom_ages[-1] >= density_end:
            return density_end, 0.0
        too_few = self._mass_beyond(smooth.edges[smooth.edges < density_end]) < LEAST_SHARE_LEFT
        if not too_few.any():
            return density_end, math.inf

        # The density fades within this panel. Its hazard is held from the last node with enough left.
        panel = smooth.edges[too_few.argmax() - 1 :][:2]
        ages = _starts_and_nodes(panel)
        last = ages[np.count_nonzero(self._mass_beyond(ages) >= LEAST_SHARE_LEFT) - 1, None]
        hazard = smooth.density(last) / self._mass_beyond(last)
        return float(last[0]), max(float(hazard[0]), 1 / float(last[0] or panel[1]))

    def _graded_edges(self) -> Floats:
        """The density's edges, and more towards each pole, where next to nothing is left."""
        edges = self._smooth.edges
        emptied = self._mass_beyond(edges[1:] * (1 - 1e-15)) < 1e-3 * self._mass_beyond(edges[:-1])
        distances = np.diff(edges)[emptied, None] * 0.5 ** np.arange(1, HALVINGS_TO_POLE)
        graded = edges[1:][emptied, None] - distances
        edges = np.unique(np.concatenate([edges, graded.ravel(), [self._last]]))
        return edges[edges <= self._last]

    def _jumps_among(self, edges: Floats) -> Floats:
        before = self.rate(edges * (1 - 1e-13))
        return edges[~np.isclose(before, self.rate(edges), rtol=1e-6, atol=1e-9 / edges)]


def _starts_and_nodes(edges: Floats) -> Floats:
    """Each panel's lower edge and nodes, in rising order."""
    return (edges[:-1, None] + np.diff(edges)[:, None] * np.append(0, NODES)).ravel()
