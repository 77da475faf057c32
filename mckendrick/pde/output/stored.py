"""A run's last state as arrays, from which a later run goes on.

Format 2 has two tables. The first has a row for each age cell of each type: the number of its block, its type, its two
edges, a log scale, and the density at its Gauss nodes. The second has a row for each cohort: its type, its age, the log
of its number, and its sign. A result holds both tables twice: for the state, and for a less accurate one.

Format 1 held a weighted sum of several grids, and is still read: see `restore_format_1`.
"""

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.life import Life
from ..scheme.basis import basis_of
from ..scheme.indices import cut_at, first_of_each
from ..state import Cells, Cohorts, Mesh, State

# Stored polynomials hold the shape of survival too, so they get this many more values.
STORED_ADDED_ORDER = 4
# They are cut wherever a life's laws are, except within this share of the first cell, and at up to this many atoms.
YOUNGEST_CUT, MOST_ATOMS = 1e-6, 2000
LEADING_COLUMNS = 5


def store(state: State, members: Ints) -> tuple[Floats, Floats]:
    """The tables of cells and of cohorts. Each has at least one row, since NetCDF-3 needs one."""
    orders = [
        block.mesh.order + STORED_ADDED_ORDER * (block.mesh.lives is not None and block.mesh.order > 1)
        for block in state.blocks
    ]
    order = max(orders, default=1)
    rows = [np.zeros((1, LEADING_COLUMNS + order))]
    for number, cells in enumerate(state.blocks):
        for life, places in cells.mesh.rows_by_life.items():
            low, high, values = _plain(cells, life, places, order)
            table = np.empty((*values.shape[:2], LEADING_COLUMNS + order))
            table[:, :, 0] = number
            table[:, :, 1] = members[cells.mesh.types[places], None]
            table[:, :, 2] = low
            table[:, :, 3] = high
            table[:, :, 4] = cells.log_scale[places, None]
            table[:, :, LEADING_COLUMNS:] = values
            rows.append(table[values.any(axis=(1, 2))].reshape(-1, table.shape[2]))
    cohorts = state.cohorts
    listed = np.column_stack([members[cohorts.types], cohorts.ages, cohorts.log_counts, cohorts.signs])
    return np.vstack(rows), np.vstack([np.zeros(4), listed])


def restore(tables: list[Floats], places: Ints, size: int) -> State:
    """The state in the tables of cells and of cohorts, with stored type i as type `places[i]` of `size`."""
    cells, cohorts = (table[1:] for table in tables)
    firsts = first_of_each((cells[:, 0] * len(places) + cells[:, 1]).astype(np.intp))
    blocks = []
    for rows in np.split(cells, firsts[1:]) if len(cells) else ():
        mesh = Mesh(places[[int(rows[0, 1])]], np.append(rows[:, 2], rows[-1, 3]), rows.shape[1] - LEADING_COLUMNS)
        blocks.append(Cells(mesh, rows[None, :, LEADING_COLUMNS:], rows[:1, 4]))
    return State(size, tuple(blocks), Cohorts(places[cohorts[:, 0].astype(np.intp)], *cohorts[:, 1:].T))


def restore_format_1(tables: list[Floats], log_total: float, places: Ints, size: int, estimate: int) -> State:
    """The best state of a result in format 1 if `estimate` is 0, and the next best if it is 1.

    There are three tables. The first has a row for each grid: its number of cells, its log scale, and its weight in
    each of the two estimates. The second has a row for each cell of each grid: its two edges, then a count for each
    type. The third has a row for each cohort: its type, its age, and the log of its number in each estimate. Cells and
    cohorts are scaled to one individual.
    """
    grids, cells, cohorts = tables
    blocks = []
    first = 0
    for count, log_scale, *weights in grids.tolist():
        rows = cells[first : first + int(count)]
        first += int(count)
        rows = rows[rows[:, 1] > rows[:, 0]]
        for column in np.flatnonzero(rows[:, 2:].any(axis=0)) if weights[estimate] else ():
            densities = weights[estimate] * rows[:, 2 + column] / (rows[:, 1] - rows[:, 0])
            mesh = Mesh(places[[column]], np.append(rows[:, 0], rows[-1, 1]), 1)
            blocks.append(Cells(mesh, densities[None, :, None], np.array([log_scale + log_total])))
    rows = cohorts[cohorts[:, 2 + estimate] > -np.inf]
    listed = Cohorts(
        places[rows[:, 0].astype(np.intp)], rows[:, 1], rows[:, 2 + estimate] + log_total, np.ones(len(rows))
    )
    return State(size, tuple(blocks), listed)


def _plain(cells: Cells, life: Life | None, rows: list[int], order: int) -> tuple[Floats, Floats, Floats]:
    """The edges of the occupied cells, cut where the life is rough, and the density (type, cell, node) itself."""
    mesh = cells.mesh
    count = int(np.searchsorted(mesh.edges, cells.oldest))
    low = mesh.edges[:count]
    high = mesh.edges[1 : count + 1]
    if mesh.order == 1:
        return low, high, (cells.counts[rows, :count] / (high - low))[:, :, None]
    cell = np.arange(count)
    if life is not None:
        cuts = np.union1d(life.edges(cells.oldest), life.atom_ages[:: 1 + len(life.atom_ages) // MOST_ATOMS])
        cell, low, high = cut_at(cuts[cuts > YOUNGEST_CUT * mesh.edges[1]], low, high)
    ages = low[:, None] + (high - low)[:, None] * basis_of(order).nodes
    shapes = basis_of(mesh.order).at((ages - mesh.edges[cell, None]) / np.diff(mesh.edges)[cell, None])
    values = (shapes @ cells.values[rows][:, cell, :, None])[..., 0]
    if life is not None and mesh.log_survival is not None:
        values *= np.exp(life.log_survival(ages) - np.maximum(mesh.log_survival[rows[0], cell, None], -1e300))
        # Each cell keeps its exact number, whatever the cuts have left out.
        counts = np.add.reduceat(values @ basis_of(order).weights * (high - low), first_of_each(cell), axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            factors = cells.counts[rows, :count] / counts
        values *= np.where(np.abs(factors - 1) < 0.01, factors, 1)[:, cell, None]
    return low, high, values
