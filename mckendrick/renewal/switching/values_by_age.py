"""The future births of individuals of any age among linked types.

With R the births and G the generator, they solve the adjoint equation -dV/da = V (G - alpha) + R
from the oldest age down. That is the equation of survival read backwards, so the same scheme
serves.
"""

from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.hazard import SNAP
from ..finite_logs import EPS
from ..integrals.kronrod import NODES
from ..integrals.transform import MOST_LOG_CHANGE, edges_up_to, splittable
from .galerkin import FINE
from .linked_types import LinkedTypes
from .matrix_transform import MOST_MASSES, MatrixTransform
from .panel_rates import panel_rates
from .propagators import BATCH_VALUES

# A panel is split until the last coefficients of each type's value are below this share of it ...
VALUE_TOLERANCE = 1e-11
# ... or of this share of the largest type's, since a value may fall to zero like a high power.
SMALLEST_VALUE = 1e-6
MOST_SPLITTINGS = 30


class _PanelSolution(NamedTuple):
    """One panel's coefficients (type, coefficient, column), with the age running down.

    `from_end` is per unit of each type's value at the end, and `from_births` by daughter type.
    `fastest` is the largest rate times the width, and `noise` what rounding the nodes and the rates may do.
    """

    from_end: Floats
    from_births: Floats
    fastest: float
    noise: float


class ValuesByAge:
    """The future births by daughter type, discounted to the present, up to the age `oldest`.

    Parameters
    ----------
    linked : LinkedTypes
    daughters : array
        Sorted types.
    worth : (daughter,) array
        The weights by which the births will be summed, and by which their errors count.
    alpha, oldest : float

    Attributes
    ----------
    edges : array
        Between them the values are smooth.
    error : float
        Relative.
    """

    def __init__(self, linked: LinkedTypes, daughters: Ints, worth: Floats, alpha: float, oldest: float) -> None:
        self._linked = linked
        self._daughters = daughters
        self._alpha = alpha
        self._weights = np.column_stack([worth, np.ones(len(worth))])
        self._solved: dict[tuple[float, float], _PanelSolution] = {}
        self._atom_births = linked.by_daughter(linked.atom_steps.newborns, linked.atom_ages, daughters)
        top = 1.001 * oldest or min(linked.scale, 1.0)
        later = MatrixTransform(linked, daughters, start=top)
        later.resolve(alpha, VALUE_TOLERANCE / 10)
        at_top = np.exp(later.moments(alpha).logs + alpha * top).reshape(len(daughters), -1)

        self.edges = edges_up_to(top, np.linspace(0, top, 5), linked.edges(0.0, top))
        most_panels = MOST_MASSES // (len(NODES) * at_top.size)
        for splittings in range(MOST_SPLITTINGS + 1):
            panels = self._solve_panels()
            self._coefficients = self._sweep_down(panels, at_top.T)
            roughness = self._roughness()
            allowed = VALUE_TOLERANCE + np.array([panel.noise for panel in panels])
            rough = np.flatnonzero((roughness > allowed) & splittable(self.edges))
            if not rough.size or len(panels) > most_panels or splittings == MOST_SPLITTINGS:
                break
            splits = [self._splits(at, panels[at]) for at in rough.tolist()]
            self.edges = np.union1d(self.edges, np.concatenate(splits))
        self.error = 10 * VALUE_TOLERANCE + float(later.error.max() + roughness[rough].sum())

    def at(self, ages: Floats, worth: Floats) -> Floats:
        """(age, type): the births, summed with these weights for the daughters."""
        return self._evaluate(self._coefficients @ worth[:, None], ages)[:, :, 0]

    def of_cohorts(self, type_index: int, ages: Floats, counts: Floats) -> Floats:
        """(daughter,): the births of so many individuals of one type at these ages."""
        place = np.searchsorted(self._linked.types, type_index)
        return counts @ self._evaluate(self._coefficients[:, place, None], ages)[:, 0]

    def _evaluate(self, coefficients: Floats, ages: Floats) -> Floats:
        # An age within round-off of an atom has passed it.
        atoms = np.append(0.0, self._linked.atom_ages)
        ages = np.maximum(ages, atoms[np.searchsorted(atoms * (1 - SNAP), ages, side="right") - 1])
        panel = np.searchsorted(self.edges[1:-1], ages, side="right")
        basis = FINE.basis((self.edges[panel + 1] - ages) / np.diff(self.edges)[panel])
        values = np.zeros((len(ages), coefficients.shape[1], coefficients.shape[3]))
        for degree in range(basis.shape[1]):
            values += basis[:, degree, None, None] * coefficients[panel, :, degree]
        return np.maximum(values, 0)

    def _solve_panels(self) -> list[_PanelSolution]:
        keys = list(zip(self.edges[:-1].tolist(), self.edges[1:].tolist(), strict=True))
        missing = [key for key in keys if key not in self._solved]
        batch_size = BATCH_VALUES // (len(NODES) * len(self._linked.types) ** 2) + 1
        for first in range(0, len(missing), batch_size):
            batch = missing[first : first + batch_size]
            self._solved.update(zip(batch, self._solve(*np.array(batch).T), strict=True))
        self._solved = {key: self._solved[key] for key in keys}
        return list(self._solved.values())

    def _solve(self, lows: Floats, highs: Floats) -> list[_PanelSolution]:
        rates = panel_rates(self._linked, self._daughters, lows, highs, FINE.rule)
        size = len(self._linked.types)
        held = ~rates.overdue[:, :, None] * np.eye(size)
        discount = self._alpha * (highs - lows)[:, None, None] * held
        generator = rates.generator[:, ::-1].swapaxes(2, 3) - discount[:, None]
        at_end = held[:, :, None, :] * FINE.at_entry[:, None]
        births = FINE.project(rates.counted[:, ::-1].swapaxes(2, 3))
        solutions = FINE.solve(generator, rates.overdue, np.concatenate([at_end, births], axis=3))
        fastest = np.abs(generator).max(axis=(1, 2, 3))
        variation = np.minimum(np.ptp(generator, axis=1).max(axis=(1, 2)), 1)
        # A law's hazard is a quotient of two tiny numbers at great ages, and has the round-off of its own integral.
        noise = 10 * EPS * highs / (highs - lows) * np.maximum(variation, fastest)
        return list(map(_PanelSolution, solutions[..., :size], solutions[..., size:], fastest, noise))

    def _sweep_down(self, panels: list[_PanelSolution], values: Floats) -> Floats:
        """(panel, type, coefficient, daughter), from the values (type, daughter) at the top."""
        atom_at = {age: atom for atom, age in enumerate(self._linked.atom_ages.tolist())}
        coefficients = np.empty((len(panels), *panels[0].from_births.shape))
        for at in reversed(range(len(panels))):
            atom = atom_at.get(self.edges[at + 1])
            if atom is not None:
                values = self._linked.atom_steps.moves[atom].T @ values + self._atom_births[atom].T
            coefficients[at] = panels[at].from_end @ values + panels[at].from_births
            values = FINE.at_exit @ coefficients[at]
        return coefficients

    def _roughness(self) -> Floats:
        """(panel,): the last coefficients of the summed births, relative to their mean."""
        summed = np.abs(self._coefficients @ self._weights)
        means = summed[:, :, 0]
        sizes = np.maximum(means, SMALLEST_VALUE * means.max(axis=1, keepdims=True) + 1e-290)
        return (summed[:, :, -2:].sum(axis=2) / sizes).max(axis=(1, 2))

    def _splits(self, at: int, panel: _PanelSolution) -> Floats:
        """A panel's middle. Under a fast rate, also an age near its end, where a thin layer may be."""
        shares = [0.5, 15 / 16] if panel.fastest > MOST_LOG_CHANGE else [0.5]
        return self.edges[at] + (self.edges[at + 1] - self.edges[at]) * np.array(shares)
