"""The characteristics that cross one step, with Gauss nodes along each: the geometry of the Lexis diagram."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._util.checks import Floats, Ints
from ...model.hazard import SNAP, Hazard
from ...model.piece import has_faded
from .basis import basis_of
from .indices import ranges

# Even the scheme of first order integrates with this many nodes.
FEWEST_LINE_NODES = 3
# A strip narrower than this share of the step is an artefact of round-off.
SLIVER = 1e-11
# Stands for the integral of an infinite rate over a piece. It leaves nobody, and can still be summed and divided by.
ENDLESS = 1e60
# Where a hazard's integral over a piece is below this, its values are scaled to give that integral exactly.
SMALL_RISE = 0.3


class Characteristics:
    """Lines of the Lexis diagram that begin a `step` at the ages `starts`.

    A negative start is a birth within the step. Each line is cut into pieces wherever it meets one of `edges`, and
    arrays run over (node, piece). Pieces are in the order of `rounds`: first pieces, then second ones, and so on.
    A line lasts the whole step unless it has one of `durations`. Atoms within `held` of its end do not act.
    """

    def __init__(
        self,
        starts: Floats,
        step: float,
        edges: Floats,
        order: int,
        held: Floats | float = 0.0,
        durations: Floats | None = None,
    ) -> None:
        self.starts = starts
        self.basis = basis_of(max(order, FEWEST_LINE_NODES))
        self._step = step
        self._order = order
        first = np.maximum(starts, 0)
        last = starts + (step if durations is None else durations)
        bounds = np.append(edges, np.inf)
        first_cell = np.searchsorted(edges * (1 - SNAP), first, side="right") - 1
        last_cell = np.maximum(np.searchsorted(edges * (1 + SNAP), last, side="left") - 1, first_cell)
        line, cell = ranges(first_cell, last_cell - first_cell + 1)
        rank = cell - first_cell[line]
        by_rank = np.argsort(rank, kind="stable")
        self.line = line[by_rank]
        cell = cell[by_rank]
        self.low = np.where(cell == first_cell[self.line], first[self.line], bounds[cell])
        self.high = np.where(cell == last_cell[self.line], last[self.line], bounds[cell + 1])
        self.length = self.high - self.low
        self._atoms_until = np.clip((last - held)[self.line], self.low, self.high)
        stops = np.cumsum(np.bincount(rank)).tolist()
        self.rounds = [slice(begin, stop) for begin, stop in zip([0, *stops], stops, strict=False)]

        closed = self.low + self.length * self.basis.closed_nodes[:, None]
        closed[-1] = self.high
        self.closed_ages = closed
        # The last row of these is the piece's end, where events at exact ages happen.
        self.ages = closed[1:]
        self.share_of_step = (self.ages - starts[self.line]) / step
        self._laws: dict[tuple[Hazard, bool, bool], tuple[Floats, Floats]] = {}

    @cached_property
    def in_time(self) -> Floats:
        """(node + 1, piece, m): the step's polynomials l_m at the time of each node."""
        return basis_of(self._order).at(self.share_of_step)

    @cached_property
    def tests(self) -> Floats:
        """(node + 1 and piece, m): from events at the nodes to their rate at the nodes of the step."""
        return self.in_time.reshape(-1, self._order) / (self._step * basis_of(self._order).weights)

    def slopes_of(self, cumulative: Floats) -> Floats:
        """(node, piece): a density times the piece's length, from its integral at the `closed_ages`."""
        return self.basis.slopes @ (cumulative - cumulative[0])

    def law(self, hazard: Hazard, counted: bool, overdue: bool) -> tuple[Floats, Floats]:
        """A law of age along the pieces, as two arrays (node + 1, piece).

        The first holds the rate times the piece's length at each node, and then the atoms at the piece's end: their
        number of events if they are `counted`, and otherwise minus the log of the chance of passing them. The second
        is the integral of the rate up to each node and to the end. With `overdue`, nobody lasts past a certain atom.
        """
        key = hazard, counted, overdue
        if key not in self._laws:
            rates, rises = self._continuous(hazard)
            if hazard.atom_ages.size:
                self._add_atoms(hazard, counted, rates, rises)
            end = hazard.end if overdue else hazard.infinite_from
            if end < np.inf:
                late = self.low >= end * (1 - SNAP)
                rates[:-1, late] = rises[:, late] = ENDLESS
            self._laws[key] = rates, rises
        return self._laws[key]

    def _continuous(self, hazard: Hazard) -> tuple[Floats, Floats]:
        rates = np.zeros(self.ages.shape)
        if not hazard.pieces:
            return rates, np.zeros(self.ages.shape)
        with np.errstate(invalid="ignore", divide="ignore"):
            cumulative = hazard.cumulative(self.closed_ages)
            rises = np.fmin(np.maximum(cumulative[1:] - cumulative[0], 0), ENDLESS)
            rates[:-1] = np.fmin(hazard.rate(self.ages[:-1]) * self.length, ENDLESS)
            # The nodes miss part of a hazard that is infinite at a piece's end.
            correction = rises[-1] / (self.basis.weights @ rates[:-1])
        faded = has_faded(cumulative[0], rises[-1], self.low, self.high)
        rates *= np.where((rises[-1] < SMALL_RISE) & np.isfinite(correction) & ~faded, correction, 1)
        return rates, rises

    def _add_atoms(self, hazard: Hazard, counted: bool, rates: Floats, rises: Floats) -> None:
        """An atom that is not on an edge is replaced by the polynomial rate that has the same moments."""
        with np.errstate(divide="ignore"):
            sizes = hazard.atom_counts if counted else np.minimum(-np.log1p(-hazard.atom_chances), ENDLESS)
        first = hazard.atoms_passed(self.low)
        piece, atom = ranges(first, hazard.atoms_passed(self._atoms_until) - first)
        at_end = hazard.atom_ages[atom] >= self.high[piece] * (1 - 2 * SNAP)
        np.add.at(rates[-1], piece[at_end], sizes[atom[at_end]])
        piece = piece[~at_end]
        atom = atom[~at_end]
        if piece.size:
            shapes = self.basis.at((hazard.atom_ages[atom] - self.low[piece]) / self.length[piece])
            spread = np.zeros(rates[:-1].shape)
            np.add.at(spread.T, piece, shapes * sizes[atom, None] / self.basis.weights)
            rates[:-1] += spread
            rises += self.basis.running_to_end @ spread


class Strips:
    """The cells between `source` edges, cut into strips whose characteristics meet the same `edges` within a step.

    Attributes
    ----------
    lines : Characteristics
        Through the Gauss nodes of each strip. They are cut at those of the edges that are `rough`.
    widths : (line,) array
        The range of ages that each line stands for.
    sample : sparse (line, source cell * j)
        From the cells' values to the individuals on each line.
    project : sparse (cell * m, line)
        From the individuals on each line after the step to the values of the cells between `edges`.
    """

    def __init__(self, source: Floats, edges: Floats, rough: Floats, step: float, order: int) -> None:
        gauss = basis_of(max(order, FEWEST_LINE_NODES))
        arriving = edges - step
        cuts = np.union1d(source, arriving[(arriving > source[0]) & (arriving < source[-1])])
        cuts = cuts[np.append(True, np.diff(cuts) > SLIVER * step + 1e-15 * cuts[1:])]
        middles = (cuts[1:] + cuts[:-1]) / 2
        starts = (cuts[:-1, None] + np.diff(cuts)[:, None] * gauss.nodes).ravel()
        self.widths = (np.diff(cuts)[:, None] * gauss.weights).ravel()
        self.lines = Characteristics(starts, step, rough, order)

        origin = np.repeat(np.searchsorted(source, middles) - 1, gauss.order)
        shapes = _basis_at(source, origin, starts, order)
        self.sample = _by_line(shapes * self.widths[:, None], origin, len(source) - 1)

        landing = np.repeat(np.searchsorted(edges, middles + step) - 1, gauss.order)
        inside = landing < len(edges) - 1
        landing = np.where(inside, landing, len(edges) - 2)
        masses = np.diff(edges)[landing, None] * basis_of(order).weights
        shapes = _basis_at(edges, landing, starts + step, order)
        # A wide cell blurs ages, and can take some past the last edge. They are spread evenly over the last cell.
        shapes[~inside] = basis_of(order).weights
        self.project = _by_line(shapes / masses, landing, int(landing.max()) + 1).T


def _basis_at(edges: Floats, cell: Ints, ages: Floats, order: int) -> Floats:
    """A strip that has taken in slivers reaches past its cell. Polynomials of high order must not be carried there."""
    return basis_of(order).at(np.clip((ages - edges[cell]) / (edges[cell + 1] - edges[cell]), 0, 1))


def _by_line(entries: Floats, cell: Ints, cells: int) -> sparse.csr_array:
    """The matrix (line, cell * j) that has each line's `entries` in the columns of its cell."""
    lines, order = entries.shape
    columns = cell[:, None] * order + np.arange(order)
    return sparse.csr_array((entries.ravel(), columns.ravel(), order * np.arange(lines + 1)), (lines, cells * order))
