"""The weights of a step where each rate is a function of age plus a function of time or of the population.

Time step and cell width are both h, so ageing is a shift by one cell. With S for survival by the laws of age, the
density in cell i is v_i(x) S(a) / S(ih), where x runs from 0 to 1 across the cell. If f is the density of some event
by age, then cell i causes that event at node m of the step at the rate

    sum over j of  W[i, m, j] v_i(x_j),
    W[i, m, j] = (h / w_m) double integral over s and x of  l_m(s) f(h (i + x + s)) l_j(x) / S(ih).

The newborn of the step are the cell i = -1. W needs only the moments of f over each cell. The other rates are the
same at all ages, so they multiply each type by exp(-their integral).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats
from ..laws import ALIVE, Laws
from ..state import IMMIGRANTS, Mesh
from .basis import basis_of
from .moments import moments
from .renewal_condition import Links, LinksByScale, RenewalCondition
from .step import Population

# An added loss, even an infinite one, leaves exp(-this) in one step. That is nobody, and can still be divided by.
MOST_FALL = 300.0


class AgeWeights:
    """W for the laws of age, on `count` cells of one `width`.

    Attributes
    ----------
    older : (type, row * m, cell * j) array
    newborn : (type, row, m, j) array
        Here j is a node of the time of birth.
    kept : (type, cell) array
        The chance of living through each cell.
    """

    def __init__(self, laws: Laws, width: float, count: int, order: int) -> None:
        basis = basis_of(order)
        self.width = width
        edges = width * np.arange(count + 2.0)
        lives = list(laws.types_by_life)
        events = np.zeros((len(lives), laws.rows, count + 1, 2 * order))
        log_survival = np.empty((len(lives), count + 1))
        kept = np.empty((len(lives), count + 1))
        for at, life in enumerate(lives):
            found = moments(life, edges[:-1], edges[1:], 2 * order)
            events[at, laws.rows_of(life)] = found.events
            log_survival[at] = found.log_start
            kept[at] = found.kept
        if 1 < len(lives) < laws.size:
            events, log_survival, kept = (each[laws.life_numbers] for each in (events, log_survival, kept))

        def against(series: Floats, chosen: Floats) -> Floats:
            products = chosen.reshape(-1, 2 * order) @ series.reshape(2 * order, -1)
            return products.reshape(*chosen.shape[:-1], order, order)

        same_cell, next_cell = basis.overlaps
        onward = against(next_cell, events)
        older = against(same_cell, events[:, :, :-1])
        older += kept[:, None, :-1, None, None] * onward[:, :, 1:]
        self.older = older.transpose(0, 1, 3, 2, 4).reshape(len(events), laws.rows * order, count * order)
        # One life that all types share has a single row.
        copies = laws.size // len(events)
        self.newborn = onward[:, :, 0, :, ::-1].repeat(copies, axis=0)
        self.kept = kept[:, :-1].repeat(copies, axis=0)
        self._moments = events[..., :order]
        self.mesh = Mesh(
            np.arange(laws.size),
            edges[:-1],
            order,
            laws.lives,
            log_survival.repeat(copies, axis=0),
            against(basis.products, events[:, ALIVE, :-1]),
        )
        self.links = LinksByScale(laws, order)
        self._birth_rows = laws.birth_rows
        self._renewal: RenewalCondition | None = None
        self._shifted = self.kept[:, :-1, None].repeat(order, axis=2)

    @cached_property
    def of_cohorts(self) -> Floats:
        """(type, row, cell, m): the events of one individual who starts a step on a cell's lower edge."""
        basis = basis_of(self.mesh.order)
        return self._moments @ (basis.series / (self.width * basis.weights))

    def renewal_condition(self, links: Links) -> RenewalCondition:
        """The condition under the laws of age alone."""
        if self._renewal is None or self._renewal.links is not links:
            self._renewal = RenewalCondition(links, self.newborn[:, self._birth_rows])
        return self._renewal

    def events_of(self, cells: Floats) -> Floats:
        """(type, row, m): the events of these cells in one step."""
        size, _, order = cells.shape
        return (self.older @ cells.reshape(size, -1, 1)).reshape(size, -1, order)

    def shifted(self, cells: Floats) -> Floats:
        """The cells one step older. The youngest is empty, and the oldest is gone."""
        result = np.empty(cells.shape)
        result[:, 0] = 0
        np.multiply(cells[:, :-1], self._shifted, out=result[:, 1:])
        return result


class ConstantStep:
    """A step under the laws of age alone.

    `forcing` (type, row, m) holds the events of the cohorts, and `immigrants` (type, m) the newborn who arrive.
    """

    def __init__(
        self,
        laws: Laws,
        weights: AgeWeights,
        renewal: RenewalCondition,
        forcing: Floats | None = None,
        immigrants: Floats | None = None,
    ) -> None:
        self._laws = laws
        self._weights = weights
        self._renewal = renewal
        self._forcing = forcing
        self._immigrants = immigrants

    def carry(self, population: Population) -> tuple[Floats, Population]:
        events = self._weights.events_of(population.cells)
        if self._forcing is not None:
            events += self._forcing * population.cohorts[:, :, None]
        if self._immigrants is not None:
            events[:, self._laws.row_of(IMMIGRANTS)] = self._immigrants
        return events, Population(self._weights.shifted(population.cells), population.cohorts)

    def renew(self, events: Floats) -> Floats:
        return self._renewal.births(events, self._immigrants)

    def carry_newborn(self, births: Floats) -> tuple[Floats, Floats]:
        events = (self._weights.newborn @ births[:, None, :, None])[..., 0]
        # The last to be born are the youngest.
        return events, births[:, None, ::-1]


class AddedRates(NamedTuple):
    """What rates that all ages share do in one step. For a batch, each array has the step as one more first axis.

    Attributes
    ----------
    rates : (type, row, m) array
        Of each row's event.
    spared, spared_at_end : (type, 1, m) and (type, 1, 1) arrays
        The chance of escaping their losses from the step's start to each node, and to its end.
    newborn : (type, row, m, j) array
        The weights of the newborn, with these rates.
    """

    rates: Floats
    spared: Floats
    spared_at_end: Floats
    newborn: Floats

    @classmethod
    def of(cls, weights: AgeWeights, added: Floats) -> "AddedRates":
        """From `added` (..., type, row + 1, m): the rate of each row's event, and last that of being lost."""
        rates = added[..., :-1, :]
        falls = weights.width * added[..., -1:, :] @ basis_of(weights.mesh.order).running_to_end.T
        chances = np.exp(-np.minimum(falls, MOST_FALL))
        spared = chances[..., :-1]
        newborn = weights.newborn + rates[..., None] * weights.newborn[:, ALIVE, None]
        # Somebody born at node j has met the loss only from then on.
        newborn *= spared[..., None] / spared[..., None, :]
        return cls(rates, spared, chances[..., -1:], newborn)


class VaryingStep:
    """A step with `added` rates that all ages share.

    The population's `cohorts` (type, 1) are what these rates have left of the cohorts whose events `forcing` holds.
    """

    def __init__(
        self,
        laws: Laws,
        weights: AgeWeights,
        links: Links,
        added: AddedRates,
        forcing: Floats | None,
        immigrants: Floats | None,
    ) -> None:
        self._laws = laws
        self._weights = weights
        self._rates, self._spared, self._spared_at_end, self._newborn = added
        self._forcing = forcing
        self._immigrants = immigrants
        if laws.shared_loss:
            self._renewal = weights.renewal_condition(links)
        else:
            self._renewal = RenewalCondition(links, self._newborn[:, laws.birth_rows], checked=links.order == 1)

    def carry(self, population: Population) -> tuple[Floats, Population]:
        events = self._weights.events_of(population.cells)
        if self._forcing is not None:
            events += self._forcing * population.cohorts[:, :, None]
        events += self._rates * events[:, ALIVE, None]
        events *= self._spared
        if self._immigrants is not None:
            events[:, self._laws.row_of(IMMIGRANTS)] = self._immigrants
        cells = self._weights.shifted(population.cells)
        cells *= self._spared_at_end
        return events, Population(cells, population.cohorts * self._spared_at_end[:, 0])

    def renew(self, events: Floats) -> Floats:
        if self._laws.shared_loss:
            return self._renewal.births(events / self._spared) * self._spared[:, 0]
        return self._renewal.births(events, self._immigrants)

    def carry_newborn(self, births: Floats) -> tuple[Floats, Floats]:
        events = (self._newborn @ births[:, None, :, None])[..., 0]
        young = births[:, None] * (self._spared_at_end / self._spared)
        return events, young[:, :, ::-1]
