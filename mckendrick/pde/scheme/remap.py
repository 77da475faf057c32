"""Moves a population onto another mesh, so that each new cell gets the moments of those who lie in it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._util.checks import Floats, Ints
from ...model.life import Life
from ..state import NO_COHORTS, Cells, Cohorts, Mesh
from .basis import basis_of
from .indices import add_by_owner, cut_at
from .moments import Quadrature, quadrature

# This share of a cell's size is added to the diagonal of its Gram matrix, which is singular if life ends within it.
REGULARISATION = 1e-14
# A polynomial cannot undo a survival that falls by exp(-this) more across a cell than the population there does.
UNFIT_FALL = 12.0
# Edges that differ by this share of a cell are the same.
SAME_CELL = 1e-11
# Ages that differ by this share of themselves differ only by round-off.
SAME_AGE = 2e-15


@dataclass(frozen=True)
class Remap:
    """The linear map from one mesh to another, which has all of its types.

    A cell whose survival does not suit the population gets no polynomial. Its individuals become cohorts at its
    nodes instead: `unfit` lists those cells, as flat indices over (type, cell).
    """

    target: Mesh
    matrix: sparse.bsr_array
    unfit: Ints

    def __call__(self, cells: Cells) -> tuple[Floats, Cohorts]:
        """The values on the target for the types of `cells`, on their scales, and the cohorts."""
        target = self.target
        values = (self.matrix @ cells.values.ravel()).reshape(-1, target.order)
        cohorts = NO_COHORTS
        if self.unfit.size:
            rows, cell = np.divmod(np.repeat(self.unfit, target.order), target.count)
            counts = values[self.unfit].ravel()
            values[self.unfit] = 0
            nodes = np.tile(basis_of(target.order).nodes, len(self.unfit))
            ages = target.edges[cell] + np.diff(target.edges)[cell] * nodes
            with np.errstate(divide="ignore"):
                log_counts = np.log(np.abs(counts)) + cells.log_scale[rows]
            cohorts = Cohorts(cells.mesh.types[rows], ages, log_counts, np.sign(counts))[counts != 0]
        return values.reshape(len(cells.values), target.count, target.order), cohorts


@dataclass(frozen=True)
class Reweighting:
    """The same map where the meshes have the same cells, and differ only in the survival within them.

    Each cell then keeps to itself: its values are multiplied by its own one of `blocks` (type, cell, m, j).
    """

    target: Mesh
    blocks: Floats

    def __call__(self, cells: Cells) -> tuple[Floats, Cohorts]:
        shared = self.blocks.shape[1]
        values = np.zeros((len(cells.values), self.target.count, self.target.order))
        np.einsum("tcmj,tcj->tcm", self.blocks, cells.values[:, :shared], out=values[:, :shared])
        return values, NO_COHORTS


def remap_between(source: Mesh, target: Mesh, open_ended: bool = False) -> Remap | Reweighting:
    """The map from `source` to `target`.

    Whoever is older than the target's last edge is left out, or spread evenly over its last cell if it is `open_ended`.
    Only a mesh without lives can be that.
    """
    if source.gram is None or target.gram is None or not _same_cells(source, target) or _nearly_singular(target).any():
        return sparse_remap(source, target, open_ended)
    shared = min(source.count, target.count)
    blocks: np.ndarray = np.eye(target.order)
    if source.lives != target.lives:
        gram = target.gram if len(target.gram) == 1 else target.gram[source.types]
        blocks = np.linalg.solve(gram[:, :shared], source.gram[:, :shared])
    return Reweighting(target, np.broadcast_to(blocks, (len(source.types), shared, target.order, target.order)))


def sparse_remap(source: Mesh, target: Mesh, open_ended: bool = False) -> Remap:
    """The same map as a sparse matrix, between any meshes."""
    overlaps = [_overlaps(source, target)]
    if open_ended and source.edges[-1] > target.edges[-1] * (1 + SAME_CELL):
        overlaps.append(_past_the_end(source, target))
    rows, new, old, blocks = map(np.concatenate, zip(*overlaps, strict=True))
    unfit = np.zeros((len(source.types), target.count), dtype=bool)
    if target.gram is None:
        blocks /= target.masses[0, new][:, :, None]
    else:
        unfit = _unfit_cells(source, target)
        blocks = _with_gram_undone(blocks, target, source.types[rows], new, unfit[rows, new])
    block_rows = rows * target.count + new
    order = block_rows.argsort(kind="stable")
    starts = block_rows[order].searchsorted(np.arange(unfit.size + 1))
    shape = (unfit.size * target.order, len(source.types) * source.count * source.order)
    matrix = sparse.bsr_array((blocks[order], (rows * source.count + old)[order], starts), shape=shape)
    return Remap(target, matrix, np.flatnonzero(unfit))


def counts_between(cells: Cells, edges: Floats) -> Floats:
    """(type, group): the individuals between these ages, on the cells' scales."""
    own = cells.mesh.edges
    inner = np.minimum(edges, own[-1])
    lines = own.searchsorted(inner * (1 - SAME_AGE))
    if (own[lines] <= inner * (1 + SAME_AGE)).all():
        # Every group is made of whole cells.
        counts = np.concatenate([cells.counts, np.zeros((len(cells.values), 1))], axis=1)
        return np.add.reduceat(counts, lines, axis=1)[:, :-1] * (lines[1:] > lines[:-1])
    rows, group, old, blocks = _overlaps(cells.mesh, Mesh(cells.mesh.types, edges, 1))
    counts = np.zeros((len(cells.values), len(edges) - 1))
    np.add.at(counts, (rows, group), np.vecdot(blocks[:, 0], cells.values[rows, old]))
    return counts


def _with_gram_undone(blocks: Floats, mesh: Mesh, types: Ints, cells: Ints, unfit: np.ndarray) -> Floats:
    """From blocks that give moments to blocks that give values, each in one of the `cells` of one of the `types`.

    The blocks that are marked `unfit` stay as they are.
    """
    assert mesh.gram is not None
    gram = mesh.gram[np.minimum(types, len(mesh.gram) - 1), cells]
    size = gram.sum(axis=(1, 2))
    identity = np.eye(mesh.order)
    if mesh.order > 1:
        ridge = REGULARISATION * size * _nearly_singular(mesh)[types, cells]
        gram += ridge[:, None, None] * identity
    gram[unfit | (size <= 0)] = identity
    return np.linalg.solve(gram, blocks).astype(float, copy=False)


def _overlaps(source: Mesh, target: Mesh) -> tuple[Ints, Ints, Ints, Floats]:
    """For each overlap of an old cell and a new one: the type's row, both cells, and the block (m, j).

    The block is the integral of the new cell's l_m against the density that the old cell's value j stands for.
    """
    types = len(source.types)
    if source.gram is not None and _same_cells(source, target):
        shared = min(source.count, target.count)
        rows, cell = np.divmod(np.arange(types * shared), shared)
        return rows, cell, cell, np.broadcast_to(source.gram, (types, *source.gram.shape[1:]))[rows, cell]

    old, low, high = cut_at(target.edges, source.edges[:-1], source.edges[1:])
    new = np.searchsorted(target.edges, low, side="right") - 1
    inside = (new >= 0) & (new < target.count)
    old = old[inside]
    new = new[inside]
    low = low[inside]
    high = high[inside]
    found = []
    for life, rows_of_life in source.rows_by_life.items():
        blocks = np.zeros((len(old), target.order, source.order))
        for part in _density_rule(source, life, rows_of_life[0], old, low, high, source.order + target.order):
            tests = _basis_in(target, new[part.owner], part.ages.T)
            shapes = _basis_in(source, old[part.owner], part.ages.T)
            by_piece = tests.swapaxes(1, 2) @ (shapes * part.weights[0].T[:, :, None])
            add_by_owner(blocks, part.owner, by_piece)
        copies = len(rows_of_life)
        rows = np.repeat(rows_of_life, len(old))
        found.append((rows, np.tile(new, copies), np.tile(old, copies), np.tile(blocks, (copies, 1, 1))))
    rows, new, old, blocks = map(np.concatenate, zip(*found, strict=True))
    return rows, new, old, blocks


def _past_the_end(source: Mesh, target: Mesh) -> tuple[Ints, Ints, Ints, Floats]:
    """The same for the source's cells past the target's last edge, as if they lay evenly over its last cell."""
    beyond = Mesh(source.types, np.array([target.edges[-1], source.edges[-1]]), 1)
    rows, _, old, counts = _overlaps(source, beyond)
    return rows, np.full(len(rows), target.count - 1), old, counts * basis_of(target.order).weights[:, None]


def _same_cells(source: Mesh, target: Mesh) -> bool:
    """Whether the shorter mesh has the first cells of the other, with as many values in each."""
    lines = min(source.count, target.count) + 1
    gaps = np.abs(source.edges[:lines] - target.edges[:lines])
    return source.order == target.order and bool(gaps.max() <= SAME_CELL * source.edges[1])


def _density_rule(
    mesh: Mesh, life: Life | None, row: int, cell: Ints, low: Floats, high: Floats, terms: int
) -> list[Quadrature]:
    """A rule for intervals within these cells, whose weights hold the survival that multiplies the polynomials."""
    if life is None or mesh.log_survival is None:
        gauss = basis_of((terms + 1) // 2)
        ages = low + (high - low) * gauss.nodes[:, None]
        return [Quadrature(np.arange(len(low)), ages, ((high - low) * gauss.weights[:, None])[None])]
    # The rule is per individual at the start of the cell, not of the interval.
    return list(quadrature(life, low, high, mesh.log_survival[row, cell], terms))


def _basis_in(mesh: Mesh, cell: Ints, ages: Floats) -> Floats:
    """(piece, node, j): the basis of each piece's cell at its ages."""
    low = mesh.edges[cell, None]
    return basis_of(mesh.order).at((ages - low) / (mesh.edges[cell + 1, None] - low))


def _nearly_singular(mesh: Mesh) -> np.ndarray:
    """(type, cell): where next to nobody lives through the cell."""
    assert mesh.log_survival is not None
    return ~(mesh.log_survival[:, 1:] > mesh.log_survival[:, :-1] - UNFIT_FALL)


def _unfit_cells(source: Mesh, target: Mesh) -> np.ndarray:
    """(type, cell): where the target's survival falls far more steeply than that of the source."""
    assert target.log_survival is not None and target.lives is not None
    logs = target.log_survival[source.types]
    ends = np.array([target.lives[at].end for at in source.types])
    with np.errstate(invalid="ignore"):
        excess = np.where(target.edges[1:] < ends[:, None] * (1 - 1e-9), logs[:, :-1] - logs[:, 1:], 0)
        if target.order == 1 or not (excess > UNFIT_FALL).any():
            return np.zeros(excess.shape, dtype=bool)
        for life, rows in source.rows_by_life.items():
            if life is not None:
                excess[rows] += np.diff(life.log_survival(target.edges))
        return excess > UNFIT_FALL
