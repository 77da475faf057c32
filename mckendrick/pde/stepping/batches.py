"""The weights of each step in a short run of steps, during which the mesh and the scales stay as they are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._util.checks import Floats
from ...model.hazard import SNAP
from ...model.varying import Varying
from ..laws import Laws
from ..planning.resolution import Interval
from ..scheme.basis import basis_of
from ..scheme.characteristics import Characteristics
from ..scheme.conditions import Conditions
from ..scheme.general import GeneralStep, LexisGrid
from ..scheme.separable import AddedRates, AgeWeights, ConstantStep, VaryingStep
from ..scheme.step import Population, Weights
from ..state import Cells, Cohorts
from .cohorts import forcing, log_counts_at


@dataclass(frozen=True)
class Span:
    """The steps of a batch: the time `start`, and the times `elapsed` from then to each of their boundaries.

    The cohorts' atoms within `held` of the last boundary are left to the caller.
    """

    interval: Interval
    start: float
    elapsed: Floats
    held: float = 0.0

    @property
    def steps(self) -> int:
        return len(self.elapsed) - 1

    def conditions(self, step: int, order: int, sizes: Floats | None = None) -> Conditions:
        """Those of one step, if the population has these sizes."""
        return Conditions(self.interval.laws, self.start + self.elapsed[step], self.interval.duration, order, sizes)


class Batch(Protocol):
    """`first` is the population before the first step, and `cohorts` lists those that it follows."""

    first: Population
    cohorts: Cohorts
    entries_per_step: int

    def weights(self, step: int, conditions: Conditions | None) -> Weights:
        """The weights of one step. Only crowded laws need the `conditions`."""

    def cohort_counts(self, carried: Floats) -> Floats:
        """(line, cohort): the cohorts' numbers on their types' scales, from the populations' `cohorts` at each line."""

    def sizes(self, line: int, population: Population, before: bool = False) -> Floats:
        """(1 + weighted rate, type, 1): the numbers in the population at a line, and the weighted sums.

        A cohort that is just at a jump of the weights has passed it, unless the sums are those `before` the line.
        """


class SeparableBatch:
    """Steps on `AgeWeights`. Under laws of age alone the cohorts only give birth here, and are counted elsewhere."""

    def __init__(self, span: Span, grid: AgeWeights, cells: Cells, cohorts: Cohorts, atom_births: bool) -> None:
        laws = self._laws = span.interval.laws
        self._span = span
        self._grid = grid
        self._order = grid.mesh.order
        self._links = grid.links(cells.log_scale)
        self._arrival_unit = arrival_unit(laws, cells.log_scale)
        self._scaled = cohorts
        self.first = Population(cells.values, np.ones((laws.size, 1)))
        self.cohorts = cohorts
        self.entries_per_step = grid.older.size * laws.size // len(grid.older)

        self._forcing: Floats | list[None] = [None] * span.steps
        if len(cohorts):
            self._scaled = replace(cohorts, log_counts=cohorts.log_counts - cells.log_scale[cohorts.types])
            self._forcing = forcing(laws, grid, self._scaled, span.elapsed, atom_births, span.held)
            if laws.of_age_alone:
                self._forcing[:, :, : laws.birth_rows.start] = 0
        self._values: dict[Varying, Floats] = {}
        self._added: list[AddedRates] = []
        if laws.varying:
            times = span.start + span.elapsed[:-1, None] + span.interval.duration * basis_of(self._order).nodes
            self._values = {rate: rate(None, times) for rate in laws.varying if not rate.crowded}
        if laws.added_rates and not laws.crowded:
            # Rates of time alone are known beforehand, so their effects in all steps are found at once.
            effects = self._added_rates(lambda rate: self._values[rate][:, None, None])
            self._added = list(map(AddedRates, *effects))

    def weights(self, step: int, conditions: Conditions | None) -> Weights:
        laws = self._laws

        def value_of(rate: Varying) -> Floats:
            return conditions.at_nodes(rate) if conditions and rate.crowded else self._values[rate][step]

        immigrants = newborn_immigrants(laws, value_of, self._arrival_unit, self._order)
        if not laws.added_rates:
            return self.without_added_rates(step, immigrants)
        added = self._added_rates(value_of) if laws.crowded else self._added[step]
        return VaryingStep(laws, self._grid, self._links, added, self._forcing[step], immigrants)

    def _added_rates(self, value_of: Callable[[Varying], Floats]) -> AddedRates:
        terms = [uses[:, :, None] * value_of(rate) for rate, uses in self._laws.added_rates.items()]
        return AddedRates.of(self._grid, sum(terms[1:], terms[0]))

    def without_added_rates(self, step: int, immigrants: Floats | None = None) -> Weights:
        """The weights of one step under the laws of age alone."""
        renewal = self._grid.renewal_condition(self._links)
        return ConstantStep(self._laws, self._grid, renewal, self._forcing[step], immigrants)

    def cohort_counts(self, carried: Floats) -> Floats:
        return self._by_age_alone[: len(carried)] * carried[:, self.cohorts.types, 0]

    def sizes(self, line: int, population: Population, before: bool = False) -> Floats:
        sizes = self._grid.mesh.sizes_of(population.cells)
        if len(self.cohorts):
            sizes += np.bincount(self.cohorts.types, self._by_age_alone[line], len(sizes)) * population.cohorts[:, 0]
        return sizes[None, :, None]

    @cached_property
    def _by_age_alone(self) -> Floats:
        """(line, cohort): what the laws of age leave of the cohorts."""
        return self._scaled.signs * np.exp(
            log_counts_at(self._laws, self._scaled, self._span.elapsed, self._span.held).T
        )


class GeneralBatch:
    """Steps on a `LexisGrid`. The cohorts have lines of their own, which are cut at `cohort_edges`.

    Nobody is older than `oldest` at the start.
    """

    def __init__(
        self, span: Span, grid: LexisGrid, cells: Cells, cohorts: Cohorts, cohort_edges: Floats, oldest: float
    ) -> None:
        laws = self._laws = span.interval.laws
        self._span = span
        self._grid = grid
        self._oldest = oldest
        self._links = grid.links(cells.log_scale)
        self._arrival_unit = arrival_unit(laws, cells.log_scale)
        ages, counts = counts_by_age(cohorts, cells.log_scale)
        self.first = Population(cells.values, counts)
        types = np.repeat(np.arange(laws.size), len(ages))
        self.cohorts = Cohorts(types, np.tile(ages, laws.size), np.zeros(len(types)), np.ones(len(types)))
        self._cohort_lines = None
        if len(ages):
            starts = (span.elapsed[:-1, None] + ages).ravel()
            held = np.zeros(len(starts))
            held[-len(ages) :] = span.held
            lines = Characteristics(starts, grid.step, cohort_edges, grid.mesh.order, held)
            self._cohort_lines = grid.lines(lines)
        nodes = grid.older.nodes + grid.newborn.nodes + (self._cohort_lines.nodes if self._cohort_lines else 0)
        self.entries_per_step = nodes * laws.size * laws.rows

    def weights(self, step: int, conditions: Conditions | None) -> Weights:
        grid = self._grid
        conditions = conditions or self._span.conditions(step, grid.mesh.order)
        oldest = self._oldest + step * grid.step
        newborn = grid.newborn.transport(conditions, oldest, of_newborn=True)
        cohorts = self._cohort_lines.transport(conditions, oldest) if self._cohort_lines else None
        count = self.first.cohorts.shape[1]
        return GeneralStep(
            grid,
            (grid.older.transport(conditions, oldest), newborn, cohorts),
            grid.renewal_condition(newborn, self._links),
            (slice(step * count, (step + 1) * count), count * self._span.steps),
            self._arrival_unit if self._laws.older_arrivals else None,
            newborn_immigrants(self._laws, conditions.of_newborn, self._arrival_unit, grid.mesh.order),
        )

    def cohort_counts(self, carried: Floats) -> Floats:
        return carried.reshape(len(carried), -1)

    def sizes(self, line: int, population: Population, before: bool = False) -> Floats:
        in_cells = (self._grid.size_weights * population.cells).sum(axis=(2, 3))
        ages = self.cohorts.ages[: population.cohorts.shape[1]] + self._span.elapsed[line]
        weights = self._laws.size_weights(ages * (1 - SNAP if before else 1 + SNAP))
        return (in_cells + np.vecdot(weights, population.cohorts))[:, :, None]


def counts_by_age(cohorts: Cohorts, log_scale: Floats) -> tuple[Floats, Floats]:
    """The distinct ages of the cohorts, and their numbers (type, age) on each type's scale."""
    ages, place = np.unique(cohorts.ages, return_inverse=True)
    counts = np.zeros((len(log_scale), len(ages)))
    np.add.at(counts, (cohorts.types, place), cohorts.signs * np.exp(cohorts.log_counts - log_scale[cohorts.types]))
    return ages, counts


def arrival_unit(laws: Laws, log_scale: Floats) -> Floats | None:
    """One individual on each type's scale, or None if nobody arrives."""
    return np.exp(np.minimum(-log_scale, 700)) if laws.arrivals else None


def newborn_immigrants(
    laws: Laws, value_of: Callable[[Varying], Floats], unit: Floats | None, order: int
) -> Floats | None:
    """(type, node): the rate at which immigrants of age 0 arrive, or None if none do."""
    if unit is None or not laws.newborn_arrivals:
        return None
    rates = sum(
        counts[:, None] * (value_of(factor) if factor else np.ones(order)) for counts, factor in laws.newborn_arrivals
    )
    return rates * unit[:, None]
