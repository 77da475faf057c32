"""The weights of a step for any model, and for a step of any length, by integration along characteristics.

The density is a plain polynomial in each cell. The mesh has an edge wherever a rate jumps, so that all is smooth along
each piece of a characteristic. After the step, the individuals on the characteristics are projected back on the cells.
Where the step is not the cells' width, this is the semi-Lagrangian discontinuous Galerkin method (Restelli, Bonaventura
and Sacco, 2006).
"""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from ..._util.checks import Floats
from ...model.varying import Varying
from ..laws import Laws
from ..state import IMMIGRANTS, Mesh
from .characteristics import Characteristics, Strips
from .conditions import Conditions
from .line_rates import RatesAlong
from .renewal_condition import Links, LinksByScale, RenewalCondition, StepTooLong
from .step import Population
from .transport import Transport

# The fates of single individuals are worth keeping for later steps where switching links at most this many types.
MOST_KEPT_ORIGINS = 6
# With more, a step's births are corrected at most this many times, until they change by this many slacks. The next
# correction would be far smaller. None is sought below the last number, which is round-off.
MOST_CORRECTIONS, CORRECTION_SLACK, LEAST_CORRECTION = 300, 10.0, 1e-13


class Lines:
    """Some characteristics with a model's rates along them. Where no rate varies, their transport is found once."""

    def __init__(self, along: RatesAlong, widths: Floats | None = None) -> None:
        self._along = along
        self._widths = widths
        self._last: Transport | None = None
        self.nodes = along.lines.ages.size

    def transport(self, conditions: Conditions, oldest: float, of_newborn: bool = False) -> Transport:
        """What a step does along the lines. The fates `of_newborn` serve twice in a step, and others in every step."""
        laws = self._along.laws
        if self._last is None or laws.varying:
            reused = (of_newborn or not laws.varying) and len(laws.origins) <= MOST_KEPT_ORIGINS
            transport = Transport(self._along, self._along.at(conditions, oldest), self._widths, reused)
            if self._last is not None:
                transport.borrow_from(self._last)
            self._last = transport
        return self._last


class LexisGrid:
    """The cells between `edges`, and the characteristics on which their members and the newborn cross a `step`.

    `rough` holds age 0 and the edges at which the characteristics are cut, so that all laws are smooth on each piece.
    """

    def __init__(
        self,
        laws: Laws,
        edges: Floats,
        rough: Floats,
        step: float,
        order: int,
        poles: Mapping[Varying, float],
        slack: float,
        moving: Collection[Varying] = (),
    ) -> None:
        self.laws = laws
        self.rough = rough
        self.step = step
        self._poles = poles
        self.slack = slack
        self._moving = moving
        self.mesh = Mesh(np.arange(laws.size), edges, order)
        self.older_strips = Strips(edges, edges, rough, step, order)
        self.newborn_strips = Strips(np.array([-step, 0.0]), edges, rough, step, order)
        self.older = self.lines(self.older_strips.lines, self.older_strips.widths)
        self.newborn = self.lines(self.newborn_strips.lines, self.newborn_strips.widths)
        self.by_origin = len(laws.origins) <= MOST_KEPT_ORIGINS
        self.links = LinksByScale(laws, order, laws.origins if self.by_origin else None)
        self._renewal: RenewalCondition | None = None
        # The last to be born are the youngest.
        self.sample_newborn = self.newborn_strips.sample.toarray()[:, ::-1]
        self.project_newborn = self.newborn_strips.project.toarray()

    def lines(self, characteristics: Characteristics, widths: Floats | None = None) -> Lines:
        """Characteristics, with this grid's laws along them."""
        return Lines(RatesAlong(self.laws, characteristics, self._poles, self.slack, self._moving), widths)

    @cached_property
    def size_weights(self) -> Floats:
        """(1 + weighted rate, type, cell, node): what a unit of each value adds to the sizes that rates see."""
        return self.laws.size_weights(self.mesh.nodes) * self.mesh.masses

    @cached_property
    def _newborn_tests(self) -> Floats:
        """(node and piece, m * j): from events at the nodes to their rate at m per unit of the birth rate at j."""
        lines = self.newborn_strips.lines
        born = np.broadcast_to(self.sample_newborn[lines.line], (*lines.ages.shape, self.mesh.order))
        return (lines.tests[:, :, None] * born.reshape(len(lines.tests), 1, -1)).reshape(len(lines.tests), -1)

    def renewal_condition(self, newborn: Transport, links: Links) -> RenewalCondition:
        """The condition for a step in which this is what happens to the newborn.

        Unless the grid is `by_origin`, it leaves out those who switch before they give birth.
        """
        if self.laws.varying or self._renewal is None or self._renewal.links is not links:
            present = newborn.fates[0] if self.by_origin else newborn.stayers
            births = newborn.rows[:, self.laws.birth_rows] * present[:, :, None]
            self._renewal = RenewalCondition(links, births.reshape(-1, len(self._newborn_tests)) @ self._newborn_tests)
        return self._renewal


class GeneralStep:
    """One step on a `LexisGrid`.

    The cohorts start on the lines `on_lines` of their own transport. `arrival_unit` (type,) is one individual on each
    type's scale, and `immigrants` (type, m) are the newborn who arrive.
    """

    def __init__(
        self,
        grid: LexisGrid,
        transports: tuple[Transport, Transport, Transport | None],
        renewal: RenewalCondition,
        on_lines: tuple[slice, int],
        arrival_unit: Floats | None,
        immigrants: Floats | None,
    ) -> None:
        self._grid = grid
        self._older, self._newborn, self._cohorts = transports
        self._renewal = renewal
        self._on_lines = on_lines
        self._arrival_unit = arrival_unit
        self._immigrants = immigrants

    def carry(self, population: Population) -> tuple[Floats, Population]:
        grid = self._grid
        size = grid.laws.size
        starts = (grid.older_strips.sample @ population.cells.reshape(size, -1).T).T
        events, ends = self._older.carry(starts, self._arrival_unit)
        cells = np.zeros(population.cells.shape)
        projected = (grid.older_strips.project @ ends.T).T
        cells.reshape(size, -1)[:, : projected.shape[1]] = projected
        if self._arrival_unit is not None:
            # Some arrive at an age below the step's length, on the lines of the newborn.
            more, ends = self._newborn.carry(np.zeros((size, len(grid.sample_newborn))), self._arrival_unit)
            events += more
            cells.reshape(size, -1)[:, : len(grid.project_newborn)] += ends @ grid.project_newborn.T
        if self._immigrants is not None:
            events[:, grid.laws.row_of(IMMIGRANTS)] += self._immigrants
        cohorts = population.cohorts
        if self._cohorts is not None:
            own_lines, lines = self._on_lines
            starts = np.zeros((size, lines))
            starts[:, own_lines] = cohorts
            more, ends = self._cohorts.carry(starts)
            events += more
            cohorts = ends[:, own_lines]
        return events, Population(cells, cohorts)

    def renew(self, events: Floats) -> Floats:
        births = self._renewal.births(events, self._immigrants)
        return births if self._grid.by_origin else self._with_switchers(births, events)

    def _with_switchers(self, births: Floats, older_events: Floats) -> Floats:
        """Add the births of newborn who have switched, by defect correction. That is linear in the types."""
        from_outside = self._renewal.links.newborn(older_events)
        if self._immigrants is not None:
            from_outside += self._immigrants
        for _ in range(MOST_CORRECTIONS):
            own_events, _ = self.carry_newborn(births)
            correction = self._renewal.with_own(from_outside + self._renewal.links.newborn(own_events) - births)
            births = births + correction
            allowed = max(CORRECTION_SLACK * self._grid.slack, LEAST_CORRECTION) * np.abs(births).max(axis=1)
            if (np.abs(correction).max(axis=1) <= allowed).all():
                return births
        raise StepTooLong

    def carry_newborn(self, births: Floats) -> tuple[Floats, Floats]:
        grid = self._grid
        events, ends = self._newborn.carry(births @ grid.sample_newborn.T)
        return events, (ends @ grid.project_newborn.T).reshape(len(births), -1, grid.mesh.order)
