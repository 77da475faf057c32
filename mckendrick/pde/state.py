"""The population at one instant: cells that hold polynomials, and cohorts of one exact age."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from .._util.log_sums import log_sum, log_sum_by, safe_log
from ..model.life import Life
from .scheme.basis import basis_of

# The running sums of a run, and what each does to the total.
FLOWS = ("births", "divisions", "deaths", "emigrants", "immigrants", "removed", "switches")
FLOW_SIGNS = np.array([1.0, -1, -1, -1, 1, -1, 0])
# The three ways of leaving have the same places here as in the model's `CAUSES`.
BIRTHS, DIVISIONS, DEATHS, EMIGRANTS, IMMIGRANTS, REMOVED, SWITCHES = range(len(FLOWS))

# The oldest cells and the cohorts are dropped once they hold less than this share of their own type.
FORGOTTEN = 1e-20
# A type or an age group rarer than this share of the total is held to the tolerance of one that is so rare.
RARE = 1e-3


@dataclass(frozen=True, eq=False)
class Mesh:
    """Age cells between `edges` for some `types`, in each of which the density is a polynomial of `order` values.

    With `lives`, the density is that polynomial times the chance of living from the cell's lower edge to the age. Then
    `log_survival` (type, edge) is that from birth, and `gram` (type, cell, m, j) the integrals of l_m l_j times it.
    """

    types: Ints
    edges: Floats
    order: int
    lives: tuple[Life, ...] | None = None
    log_survival: Floats | None = None
    gram: Floats | None = None

    @cached_property
    def count(self) -> int:
        """The number of cells."""
        return len(self.edges) - 1

    @cached_property
    def size(self) -> int:
        """The number of cells of all types."""
        return len(self.types) * self.count

    @property
    def nodes(self) -> Floats:
        """(cell, node): the ages of the Gauss nodes."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * basis_of(self.order).nodes

    @cached_property
    def masses(self) -> Floats:
        """(type or 1, cell, node): the individuals that one unit of each value stands for."""
        if self.gram is not None:
            return (self.gram.reshape(-1, self.order) @ basis_of(self.order).ones).reshape(self.gram.shape[:3])
        return (np.diff(self.edges)[:, None] * basis_of(self.order).weights)[None]

    def sizes_of(self, values: Floats) -> Floats:
        """(type,): the individuals that these values (type, cell, node) stand for."""
        return np.vecdot(values.reshape(len(values), -1), self._flat_masses)

    @cached_property
    def _flat_masses(self) -> Floats:
        return self.masses.reshape(len(self.masses), -1)

    @cached_property
    def rows_by_life(self) -> dict[Life | None, list[int]]:
        """The rows of the types that share each life. A mesh without lives has one entry, under None."""
        if self.lives is None:
            return {None: list(range(len(self.types)))}
        rows: dict[Life | None, list[int]] = {}
        for row, life in enumerate(self.lives):
            rows.setdefault(life, []).append(row)
        return rows


@dataclass(frozen=True, eq=False)
class Cells:
    """Individuals on a mesh: `values` (type, cell, node) at the Gauss nodes, times exp(`log_scale`) (type,).

    Each type has a scale of its own, so that a rare one loses no digits. Polynomials may dip below zero.
    """

    mesh: Mesh
    values: Floats
    log_scale: Floats

    @cached_property
    def counts(self) -> Floats:
        """(type, cell): the numbers of individuals, on each type's scale."""
        return (self.values * self.mesh.masses) @ basis_of(self.mesh.order).ones

    @cached_property
    def sizes(self) -> Floats:
        """(type,): the numbers of individuals, on each type's scale."""
        return self.mesh.sizes_of(self.values)

    @cached_property
    def oldest(self) -> float:
        """The upper edge of the last cell that is not to be forgotten."""
        sizes = np.abs(self.counts)
        _, kept = (sizes > FORGOTTEN * sizes.sum(axis=1, keepdims=True)).nonzero()
        return float(self.mesh.edges[kept.max() + 1]) if kept.size else 0.0


@dataclass(frozen=True)
class Cohorts:
    """Individuals of exact ages: sign * exp(log_count) of each. A negative age is a birth that is still to come.

    A cohort can stand for a node of a quadrature rule, and then its sign may be negative.
    """

    types: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    ages: Floats = field(default_factory=lambda: np.empty(0))
    log_counts: Floats = field(default_factory=lambda: np.empty(0))
    signs: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of_counts(cls, types: Ints, ages: Floats, counts: Floats, log_scale: Floats) -> "Cohorts":
        """From `counts` (type, age) on each type's scale, without the zeros."""
        rows, columns = np.nonzero(counts)
        present = counts[rows, columns]
        return cls(types[rows], ages[columns], np.log(np.abs(present)) + log_scale[rows], np.sign(present))

    def __len__(self) -> int:
        return len(self.ages)

    def __getitem__(self, chosen: np.ndarray) -> "Cohorts":
        return Cohorts(self.types[chosen], self.ages[chosen], self.log_counts[chosen], self.signs[chosen])

    def __add__(self, other: "Cohorts") -> "Cohorts":
        if not len(other):
            return self
        if not len(self):
            return other
        return Cohorts(*map(np.append, vars(self).values(), vars(other).values()))

    def above(self, log_sizes: Floats) -> "Cohorts":
        """Without those that are to be forgotten beside types of these sizes."""
        return self[self.log_counts > log_sizes[self.types] + math.log(FORGOTTEN)]


NO_COHORTS = Cohorts()


@dataclass(frozen=True)
class State:
    """Everybody of `size` types, as blocks of cells and as cohorts."""

    size: int
    blocks: tuple[Cells, ...] = ()
    cohorts: Cohorts = NO_COHORTS

    @cached_property
    def log_sizes(self) -> Floats:
        """The log of each type's number."""
        if len(self.blocks) == 1 and not len(self.cohorts) and len(self.blocks[0].log_scale) == self.size:
            (block,) = self.blocks
            return safe_log(block.sizes) + block.log_scale
        sums = [block.counts.sum(axis=1) for block in self.blocks]
        logs = [safe_log(np.abs(each)) + block.log_scale for each, block in zip(sums, self.blocks, strict=True)]
        types = np.concatenate([self.cohorts.types, *(block.mesh.types for block in self.blocks)])
        signs = np.concatenate([self.cohorts.signs, *map(np.sign, sums)])
        return log_sum_by(types, np.concatenate([self.cohorts.log_counts, *logs])[:, None], signs, self.size)[:, 0]

    @property
    def log_total(self) -> float:
        """The log of everybody's number."""
        return float(log_sum(self.log_sizes))

    @property
    def oldest_cell(self) -> float:
        """The age up to which cells are occupied."""
        return max((block.oldest for block in self.blocks), default=0.0)

    @property
    def oldest(self) -> float:
        """The greatest age, in cells or in cohorts."""
        return max(self.oldest_cell, float(self.cohorts.ages.max(initial=0)))

    def renumbered(self, places: Ints, size: int) -> "State":
        """With type i as type `places[i]` of `size`. No block or cohort may be of a type that has no place."""
        if size == self.size and (places == np.arange(size)).all():
            return self
        blocks = [replace(each, mesh=replace(each.mesh, types=places[each.mesh.types])) for each in self.blocks]
        return State(size, tuple(blocks), replace(self.cohorts, types=places[self.cohorts.types]))

    def scaled(self, log_factors: Floats) -> "State":
        """With each type's number multiplied by the exponential of its entry, which may be -inf."""
        blocks = []
        for block in self.blocks:
            factors = log_factors[block.mesh.types]
            left = factors > -np.inf
            blocks.append(
                Cells(block.mesh, block.values * left[:, None, None], block.log_scale + np.where(left, factors, 0))
            )
        cohorts = replace(self.cohorts, log_counts=self.cohorts.log_counts + log_factors[self.cohorts.types])
        return State(self.size, tuple(blocks), cohorts[cohorts.log_counts > -np.inf])

    def __add__(self, other: "State") -> "State":
        return State(self.size, self.blocks + other.blocks, self.cohorts + other.cohorts)


def no_flows() -> Floats:
    """The logs of running sums that are all zero."""
    return np.full(len(FLOWS), -np.inf)
