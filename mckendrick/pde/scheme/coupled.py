"""The numbers of the types along pieces of characteristics, where they switch or arrive on the way.

On a piece, which is mapped to [0, 1], they obey dn/ds = -leaving n + entries. The entries are arrivals and switches.
Arrays run over (origin, type, node, piece), and rates are multiplied by the piece's length.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats, Ints
from .basis import Basis

# Switching is iterated until each type changes by less than the slack, or this many times.
MOST_SWEEPS = 300
# A piece is stiff if the rates of leaving add up to more than this over it, for each of its nodes.
STIFF_PER_NODE = 0.5
# Arrivals per head may multiply a type by exp(this) within a piece, which does not yet overflow.
MOST_RISE = 300.0


class Switches(NamedTuple):
    """Switches of which no two have the same target, with their `rates` (switch, node, piece)."""

    sources: Ints | slice
    targets: Ints | slice
    rates: Floats


class CoupledPieces:
    """Pieces with these rates of `leaving` (type, node, piece) and these `switches` between the types.

    Most are solved by an integrating factor. That would be unstable on stiff pieces, so the range that holds those is
    solved by the discontinuous Galerkin method. Both have order 2p, and both conserve individuals.
    """

    def __init__(self, basis: Basis, leaving: Floats, switches: list[Switches]) -> None:
        self._basis = basis
        self._leaving = leaving
        self._switches = switches
        most = STIFF_PER_NODE * basis.order
        (stiff,) = (np.abs(leaving).max(axis=(0, 1)) > most).nonzero()
        self._stiff = slice(stiff[0], stiff[-1] + 1) if stiff.size else None
        self._all_stiff = stiff.size > 0 and stiff[-1] + 1 - stiff[0] == leaving.shape[2]
        self._spared = np.exp(-basis.running @ leaving.clip(-most, most))
        self.stayers = self._of_one_at_start()

    def follow(self, entering: Floats, arrivals: Floats | None, slack: float) -> Floats:
        """Who is at each node, and last at the end, if `entering` (origin, type, 1, piece) are there at the start.

        `arrivals` (type, node, piece) join them.
        """
        result = self.stayers * entering
        entries = np.zeros(result[:, :, :-1].shape)
        joined = np.zeros(entries.shape)
        if arrivals is not None:
            entries += arrivals
            joined += self._after(arrivals[None])
        if self._switches:
            self._add_switchers(result[:, :, :-1] + joined, entries, joined, slack)
        result[:, :, :-1] += joined
        result[:, :, -1] += self._left_of(entries, joined)
        return result

    def _of_one_at_start(self) -> Floats:
        """(type, node + 1, piece): what is left of one individual at each node and at the end, if nobody joins."""
        basis = self._basis
        falls = basis.weights @ self._leaving
        kept = np.exp(-np.maximum(falls, -MOST_RISE))
        stayers = np.concatenate([self._spared, kept[:, None]], axis=1)
        if not self._stiff:
            return stayers
        # The Galerkin solution has too many left at the end. They are made to leave there, so that `kept` holds.
        from_start, from_end = (np.einsum("tmjp,j->tmp", self._inverses, end / basis.weights) for end in basis.ends)
        falling = falls[:, self._stiff] > 1
        excess = basis.ends[1] @ from_start - kept[:, self._stiff]
        leaving = np.where(falling, 1 - basis.ends[1] @ from_end, np.inf)
        stayers[:, :-1, self._stiff] = from_start + (excess / leaving)[:, None] * from_end
        return stayers

    def _left_of(self, entries: Floats, joined: Floats) -> Floats:
        """Who is left at the end, of those who have `joined` by these entries."""
        left = self._basis.weights @ (entries - self._leaving * joined)
        if self._stiff:
            # There the few who are left would be lost in the round-off of that balance.
            left[..., self._stiff] = self._basis.ends[1] @ joined[..., self._stiff]
        return left

    def _add_switchers(self, present: Floats, entries: Floats, joined: Floats, slack: float) -> None:
        """Add to `entries` and `joined` those of the `present` who switch once in the piece, then twice, and so on."""
        added = present
        amounts = _amounts(present)
        for _ in range(MOST_SWEEPS):
            switched = np.zeros(present.shape)
            for sources, targets, rates in self._switches:
                switched[:, targets] += rates * added[:, sources]
            added = self._after(switched)
            entries += switched
            joined += added
            latest = _amounts(added)
            amounts += latest
            if (latest <= slack * amounts).all():
                return

    def _after(self, entries: Floats) -> Floats:
        """Who is at each node, of those who enter along the pieces at these rates and do not switch back in."""
        if self._all_stiff:
            return self._by_galerkin(entries)
        present = self._basis.running @ (entries / self._spared)
        present *= self._spared
        if self._stiff:
            present[..., self._stiff] = self._by_galerkin(entries[..., self._stiff])
        return present

    def _by_galerkin(self, entries: Floats) -> Floats:
        return np.einsum("tmjp,otjp->otmp", self._inverses, entries)

    @cached_property
    def _inverses(self) -> Floats:
        """(type, m, j, stiff piece): from the entries at each node to who is there."""
        derivative = self._basis.upwind_derivative[:, :, None]
        leaving = self._leaving[:, None, :, self._stiff]
        return _inverted(derivative + leaving * np.eye(len(derivative))[:, :, None])


def _amounts(numbers: Floats) -> Floats:
    """(origin, type): the sums over all nodes and pieces, without signs."""
    return np.abs(numbers).reshape(*numbers.shape[:2], -1).sum(axis=2)


def _inverted(matrices: Floats) -> Floats:
    """The inverses of small matrices (type, m, j, piece), by Gauss-Jordan elimination of all at once.

    That is several times quicker than LAPACK on each. Their symmetric parts are positive, so they need no pivoting.
    """
    for pivot in range(matrices.shape[1]):
        column = matrices[:, :, pivot].copy()
        matrices[:, :, pivot] = 0
        matrices[:, pivot, pivot] = 1
        row = matrices[:, pivot] / column[:, pivot, None]
        matrices -= column[:, :, None] * row[:, None]
        matrices[:, pivot] = row
    return matrices
