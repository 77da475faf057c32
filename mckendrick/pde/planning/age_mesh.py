"""The ages at which a model's rates are rough, and a mesh that has its edges there."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..._util.checks import Floats
from ...model.curve import Curve
from ...model.hazard import Hazard
from ...model.piece import Piece
from ...model.varying import Varying
from ..laws import Laws
from ..scheme.basis import basis_of

# What the search has found of each rate that depends on age and on more.
Curves = Mapping[Varying, list[Curve]]

# A grid line this close to a break, in cells, is moved onto it.
SAME_EDGE = 1e-9
# A cell is taken to hold a singularity if its polynomial misses this share of the law's change across it.
SINGULAR = 1e-4
# No cell is halved once it is this share of its age or of the even cells. Strips far narrower count as round-off.
NARROWEST_CELL = 1e-8
MOST_CELL_HALVINGS = 48
# Halving adds at most this many cells for each law.
MOST_ADDED = 300


def breaks_of(laws: Laws, curves: Curves, oldest: float) -> Floats:
    """The ages up to `oldest` at which any rate or factor jumps, kinks or is singular. Atoms are left out."""
    found = [np.empty(0), *(piece.breaks(oldest) for piece in _pieces(laws))]
    for rate in laws.varying:
        found.append(np.array(rate.breaks))
        for curve in curves.get(rate, ()):
            found.append(np.append(curve.breaks(0.0), curve.end))
    for each in laws.arrivals:
        found += [each.founders.ages, *(np.append(spread.breaks, spread.oldest) for spread in each.founders.spreads)]
    ages = np.unique(np.concatenate(found))
    return ages[(ages > 0) & (ages <= oldest)]


def poles_of(curves: Curves) -> dict[Varying, float]:
    """The age from which each rate is infinite, for those that have one."""
    ends = {rate: max(curve.end for curve in found) for rate, found in curves.items() if found}
    return {rate: end for rate, end in ends.items() if end < np.inf}


def largest_atoms(laws: Laws, most: int) -> Floats:
    """The ages of each law's atoms, or of its `most` largest."""
    ages = [hazard.atom_ages[np.argsort(-hazard.atom_counts, kind="stable")[:most]] for hazard in laws.hazards]
    return np.unique(np.concatenate([np.empty(0), *ages]))


def thinned(grid: Floats, marks: Floats, kept: float) -> Floats:
    """A long even grid with fewer lines far from age 0 and from the sorted `marks`.

    Within `kept` cells of them it stays as it is. Further away, cells double in width with each doubling of distance.
    """
    lines = np.arange(len(grid))
    places = np.append(0.0, marks / grid[1])
    after = np.searchsorted(places, lines, side="right")
    distance = np.minimum(lines - places[after - 1], np.append(places, np.inf)[after] - lines)
    stride = 2 ** np.floor(np.log2(np.maximum(2 * distance / kept, 1)))
    return grid[(lines % stride == 0) | (lines >= len(grid) - 2)]


def subdivided(edges: Floats, marks: Floats, parts: int) -> Floats:
    """With at least so many cells between each two of the sorted `marks`, so that refinement reaches a narrow band."""
    cells = np.diff(np.searchsorted(edges, marks * (1 - SAME_EDGE)))
    narrow = (cells > 0) & (cells < parts - 1 + (cells == 1))
    added = marks[:-1][narrow, None] + np.diff(marks)[narrow, None] * np.arange(1, parts) / parts
    edges = np.union1d(edges, added)
    return edges[np.diff(edges, prepend=-np.inf) > SAME_EDGE * edges]


def with_edges(edges: Floats, ages: Floats) -> Floats:
    """With further edges at those of the `ages` that lie inside a cell."""
    ages = np.unique(ages[(ages > 0) & (ages < edges[-1])])
    above = np.searchsorted(edges, ages)
    clear = np.minimum(edges[above] - ages, ages - edges[above - 1]) > SAME_EDGE * edges[above]
    distinct = np.diff(ages, prepend=0) > SAME_EDGE * ages
    return np.union1d(edges, ages[clear & distinct])


def rough_edges(edges: Floats, even: Floats, marks: Floats) -> Floats:
    """Age 0, the `marks`, and the edges that were added to the `even` grid for the laws' sake.

    Beside a cell that was halved, a law is not yet smooth over a whole step, so the next even line is rough too.
    """
    marked = np.isin(edges, marks)
    added = ~marked & ~np.isin(edges, even)
    rough = marked | added
    rough[1:] |= added[:-1]
    rough[:-1] |= added[1:]
    rough[0] = True
    return edges[rough]


def mesh_edges(laws: Laws, curves: Curves, grid: Floats, most_atoms: int, order: int, slack: float) -> Floats:
    """The `grid`, with edges at breaks and atoms, and with cells halved where a law is not yet a polynomial.

    `slack` is the error that one cell may cause.
    """
    width = grid[1]
    marks = np.union1d(breaks_of(laws, curves, grid[-1]), largest_atoms(laws, most_atoms))
    marks = marks[marks < grid[-1] * (1 + SAME_EDGE)]
    marks = marks[np.diff(marks, prepend=0) > 1e-12 * marks]
    following = np.append(marks, np.inf)[np.searchsorted(marks, grid - SAME_EDGE * width)]
    edges = np.union1d(grid[(following > grid + SAME_EDGE * width) | (grid == 0)], marks)
    for shape in _shapes(laws, curves):
        edges = np.union1d(edges, _halvings(shape, edges, width, max(order, 6), slack))
    return edges


def _pieces(laws: Laws) -> list[Piece]:
    pieces = [piece for hazard in laws.hazards for piece in hazard.pieces]
    factors = [factor for life in laws.types_by_life for factor in life.factors]
    factors += [weight for rate in laws.weighted for weight in rate.weights or ()]
    return list(dict.fromkeys(pieces + [factor for factor in factors if isinstance(factor, Piece)]))


def _shapes(laws: Laws, curves: Curves) -> Iterator[Callable[[Floats], Floats]]:
    """For each function of age, a bounded and monotone one that is rough wherever it matters."""
    lives = laws.types_by_life
    leaving = {piece for life in lives for piece in life.exit.pieces}
    for piece in _pieces(laws):
        if piece in leaving:
            yield lambda age, piece=piece: np.exp(-piece.cumulative(age))  # type: ignore[misc]
        elif piece.constant_from > 0:
            yield _bounded(piece)
    for rate in laws.varying:
        yield from map(_bounded, curves.get(rate, ()))
    for spread in (spread for each in laws.arrivals for spread in each.founders.spreads):
        yield lambda age, spread=spread: spread.younger(age) / spread.total  # type: ignore[misc]


def _bounded(piece: Piece | Hazard) -> Callable[[Floats], Floats]:
    """An unknown factor multiplies such a rate, so an end of its support is a singularity, as it is of this power."""
    return lambda age: np.exp(-0.37 * piece.cumulative(age))


def _halvings(shape: Callable[[Floats], Floats], edges: Floats, width: float, order: int, slack: float) -> Floats:
    basis = basis_of(order)
    low = edges[:-1]
    high = edges[1:]
    added = [np.empty(0)]
    for _ in range(MOST_CELL_HALVINGS):
        values = shape(low + (high - low) * basis.closed_nodes[:, None])
        missed = np.abs(basis.series[-2:] @ (basis.slopes @ (values - values[0]))).sum(axis=0) / (4 * order)
        # The error of a smooth law is the square of what is missed. At a singularity, what is missed comes at the
        # wrong moment within the cell.
        singular = missed > SINGULAR * np.abs(values[-1] - values[0])
        error = missed * np.where(singular, np.maximum(missed, (high - low) / width / order), missed)
        halved = (error > slack) & (high - low > NARROWEST_CELL * np.maximum(high, width))
        if not halved.any() or sum(map(len, added)) > MOST_ADDED:
            break
        added.append((low + high)[halved] / 2)
        low = np.append(low[halved], added[-1])
        high = np.append(added[-1], high[halved])
    return np.concatenate(added)
