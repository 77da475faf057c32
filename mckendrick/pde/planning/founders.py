"""A population as the user states it, turned into cells and cohorts."""

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.initial import Founders, Spread
from ..scheme.basis import basis_of
from ..scheme.remap import remap_between
from ..state import Cells, Cohorts, Mesh, State

# A density is held by polynomials of this many values, on cells that are halved until they miss this share of it.
DENSITY_ORDER, DENSITY_ERROR = 12, 1e-14
# Halving ends at this many cells, or this many rounds.
MOST_DENSITY_CELLS, MOST_DENSITY_HALVINGS = 4000, 120


def founders_state(founders: Founders, members: Ints) -> State:
    """The founders among the types `members`, to round-off."""
    cohorts = Cohorts(
        np.searchsorted(members, founders.types), founders.ages, np.log(founders.counts), np.ones(len(founders.ages))
    )
    blocks = [_as_cells(spread, int(np.searchsorted(members, spread.type))) for spread in founders.spreads]
    return State(len(members), tuple(blocks), cohorts)


def with_tail_as_cohorts(state: State, oldest: float, order: int) -> State:
    """With those in cells past the age `oldest` as cohorts, at the Gauss nodes of cells that widen with age."""
    blocks = []
    cohorts = state.cohorts
    for cells in state.blocks:
        mesh = cells.mesh
        first = int(np.searchsorted(mesh.edges, oldest))
        if first >= mesh.count:
            blocks.append(cells)
            continue
        doubling = mesh.edges[first] * 2.0 ** np.arange(np.log2(mesh.edges[-1] / mesh.edges[first]))
        tail = Mesh(mesh.types, np.union1d(doubling, mesh.edges[first:]), order)
        values, _ = remap_between(mesh, tail)(cells)
        counts = (values * tail.masses).reshape(len(values), -1)
        cohorts += Cohorts.of_counts(mesh.types, tail.nodes.ravel(), counts, cells.log_scale)
        if first:
            blocks.append(
                Cells(Mesh(mesh.types, mesh.edges[: first + 1], mesh.order), cells.values[:, :first], cells.log_scale)
            )
    return State(state.size, tuple(blocks), cohorts)


def _as_cells(spread: Spread, place: int) -> Cells:
    basis = basis_of(DENSITY_ORDER)
    edges = _first_edges(spread)
    low = edges[:-1]
    high = edges[1:]
    found = []
    for rounds_left in range(MOST_DENSITY_HALVINGS, -1, -1):
        younger = spread.younger(low + (high - low) * basis.closed_nodes[:, None]) / spread.total
        # The Gauss rule adds these slopes up to the cell's exact count.
        slopes = basis.slopes @ (younger - younger[0])
        rough = np.abs(basis.series[-2:] @ slopes).sum(axis=0) > 100 * DENSITY_ERROR
        rough &= (younger[-1] - younger[0] > DENSITY_ERROR) & (high - low > 1e-13 * high)
        rough &= rounds_left > 0 and len(low) < MOST_DENSITY_CELLS
        found.append((low[~rough], (slopes / (high - low))[:, ~rough].T))
        if not rough.any():
            break
        middle = (low + high)[rough] / 2
        low = np.append(low[rough], middle)
        high = np.append(middle, high[rough])
    lows, values = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(lows)
    mesh = Mesh(np.array([place]), np.append(lows[order], edges[-1]), DENSITY_ORDER)
    return Cells(mesh, values[None, order], np.log([spread.total]))


def _first_edges(spread: Spread) -> Floats:
    """The density's own breaks, and ages that double, so that a long tail begins with cells of its own."""
    first = min(2 * spread.scale, spread.oldest)
    doubling = first * 2.0 ** np.arange(np.log2(spread.oldest / first))
    inner = np.append(spread.breaks, doubling)
    return np.union1d([0.0, spread.oldest], inner[inner < spread.oldest * (1 - 1e-9)])
