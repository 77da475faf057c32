"""What becomes of an individual in each of a row of even age cells, under constant laws.

Types that switching connects form a group, and are its members. Without switching each type is a group of its own.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats, Ints
from ..laws import Laws
from ..planning.age_mesh import breaks_of
from ..planning.pace import pace_of
from ..planning.resolution import LEAST_SLACK, Resolution
from ..scheme.basis import chebyshev
from ..scheme.characteristics import Characteristics
from ..scheme.conditions import Conditions
from ..scheme.indices import ranges
from ..scheme.line_rates import RatesAlong
from ..scheme.moments import moments
from ..scheme.transport import Transport

# After birth and after each jump of a law, the types settle into new proportions. The pieces of the characteristic
# start there at this share of the solver's step, and each is longer by the second share than the one before.
FIRST_PIECE = 0.5
PIECE_GROWTH = 0.4
# The transport iterates over the switches within a piece, so a piece holds about this many, if that is affordable.
SWITCHES_PER_PIECE = 8.0
MOST_PIECES = 4000
# Pieces are followed together until their arrays have this many entries.
FATES_AT_ONCE = 1_000_000
# Edges closer than this share of their age are one.
SAME_CUT = 1e-12


@dataclass(frozen=True)
class CellFates:
    """Of one individual of each member at each cell's lower edge.

    Attributes
    ----------
    births : (group, cell, bearer, channel, member, term) array
        The Chebyshev moments over the cell of her births. The bearer is the member that she is by then.
    kept : (group, cell, member, member) array
        The chance of leaving the cell as each member.
    alive, log_alive : (group, cell, member, member) and (group, cell) arrays
        The chance that a newborn gets to the cell as each member is alive * exp(log_alive).
    """

    births: Floats
    kept: Floats
    alive: Floats
    log_alive: Floats


def places_in_groups(laws: Laws) -> Ints:
    """(type,): which member of its group each type is."""
    return (laws.origins == np.arange(laws.size)).argmax(axis=0)


def cell_fates(laws: Laws, edges: Floats, resolution: Resolution) -> CellFates:
    """The fates in the cells between these edges."""
    if laws.separable:
        return _from_moments(laws, edges, 2 * resolution.order)
    return _along_characteristic(laws, edges, resolution)


def _from_moments(laws: Laws, edges: Floats, terms: int) -> CellFates:
    shape = (len(laws.types_by_life), len(edges) - 1)
    births = np.zeros((*shape, 1, laws.channels, 1, terms))
    kept = np.empty((*shape, 1, 1))
    log_alive = np.empty(shape)
    for at, life in enumerate(laws.types_by_life):
        found = moments(life, edges[:-1], edges[1:], terms)
        births[at, :, 0, : life.channels, 0] = found.events[-life.channels :].swapaxes(0, 1)
        kept[at, :, 0, 0] = found.kept
        log_alive[at] = found.log_start
    of_types = laws.life_numbers
    return CellFates(births[of_types], kept[of_types], np.ones(kept[of_types].shape), log_alive[of_types])


def _along_characteristic(laws: Laws, edges: Floats, resolution: Resolution) -> CellFates:
    """Under constant laws all characteristics are alike, so one is enough. Its pieces are joined cell by cell."""
    cuts = _cuts(laws, edges, resolution)
    cells = np.searchsorted(edges, (cuts[:-1] + cuts[1:]) / 2) - 1
    members = len(laws.origins)
    shape = (laws.groups.max() + 1, len(edges) - 1)
    births = np.zeros((*shape, members, laws.channels, members, 2 * resolution.order))
    kept = np.tile(np.eye(members), (*shape, 1, 1))
    at_once = max(1, FATES_AT_ONCE // births[:, 0].size)
    for first in range(0, len(cells), at_once):
        some = cells[first : first + at_once]
        born, passed = _through_pieces(laws, cuts[first : first + at_once + 1], edges[some], edges[1], resolution)
        for piece, cell in enumerate(some.tolist()):
            births[:, cell] += kept[:, cell, None, None].swapaxes(-1, -2) @ born[piece]
            kept[:, cell] = passed[piece] @ kept[:, cell]
    return CellFates(births, kept, *_from_birth(kept))


def _through_pieces(
    laws: Laws, cuts: Floats, cell_starts: Floats, width: float, resolution: Resolution
) -> tuple[Floats, Floats]:
    """The `births` and `kept` of each piece between the cuts, with the piece as the first axis."""
    order = resolution.order + 1
    lines = Characteristics(cuts[:-1], width, cuts[[0, -1]], order, durations=np.diff(cuts))
    along = RatesAlong(laws, lines, {}, LEAST_SLACK)
    transport = Transport(along, along.at(Conditions(laws, 0.0, width, order), math.inf), None, reused=True)
    present, left = transport.fates
    polynomials = chebyshev((lines.ages - cell_starts) / width, 2 * resolution.order)
    events = transport.rows[:, laws.birth_rows] * present[:, :, None]
    by_type = events.transpose(4, 1, 2, 0, 3) @ polynomials.T[:, None, None]

    members = len(laws.origins)
    places = places_in_groups(laws)
    shape = (len(cell_starts), laws.groups.max() + 1, members)
    births = np.zeros((*shape, *by_type.shape[2:]))
    births[:, laws.groups, places] = by_type
    kept = np.zeros((*shape, members))
    kept[:, laws.groups, places] = left.T
    return births, kept


def _from_birth(kept: Floats) -> tuple[Floats, Floats]:
    """`alive` and `log_alive`: the running product of the cells' matrices, with its size kept apart."""
    alive = np.empty(kept.shape)
    alive[:, 0] = np.eye(kept.shape[-1])
    sizes = np.ones(kept.shape[:2])
    for cell in range(1, kept.shape[1]):
        product = kept[:, cell - 1] @ alive[:, cell - 1]
        sizes[:, cell] = np.abs(product).max(axis=(1, 2))
        alive[:, cell] = product / np.maximum(sizes[:, cell, None, None], 1e-300)
    with np.errstate(divide="ignore"):
        return alive, np.log(sizes).cumsum(axis=1)


def _cuts(laws: Laws, edges: Floats, resolution: Resolution) -> Floats:
    """The ages between which every law is smooth, and the numbers of the types change smoothly."""
    oldest = float(edges[-1])
    jumps = np.union1d(breaks_of(laws, {}, oldest), laws.atom_ages[laws.atom_ages < oldest])
    panels = [life.edges(oldest) for life in laws.types_by_life]
    panels += [piece.edges(oldest) for switch in laws.switches for piece in switch.hazard.pieces]
    first = FIRST_PIECE * min(pace_of(laws), oldest)
    count = math.ceil(math.log1p(PIECE_GROWTH * oldest / first) / math.log1p(PIECE_GROWTH))
    waits = np.cumsum(first * (1 + PIECE_GROWTH) ** np.arange(count))
    settling = [start + waits[waits < end - start] for start, end in pairwise([0.0, *jumps, oldest])]
    cuts = np.unique(np.concatenate([edges, jumps, *panels, *settling]))
    cuts = cuts[cuts <= oldest]
    cuts = cuts[np.append(True, np.diff(cuts) > SAME_CUT * cuts[1:])]

    quickest = min((hazard.scale() for hazard in {switch.hazard for switch in laws.switches}), default=math.inf)
    longest = max(SWITCHES_PER_PIECE * quickest, oldest / MOST_PIECES)
    lengths = np.diff(cuts)
    parts = np.ceil(np.maximum(lengths / longest, 1) * resolution.fineness - 0.25).astype(np.intp)
    owner, part = ranges(np.zeros_like(parts), parts)
    return np.append(cuts[owner] + lengths[owner] * part / parts[owner], cuts[-1])
