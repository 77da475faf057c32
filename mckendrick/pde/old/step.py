"""One upwind step. Time step and age step are equal, so ageing is an exact shift by one cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._util.checks import Floats
from .convolve import newborn_inverse
from .grid import Laws, TooCoarse
from .integrals import EXITS


@dataclass(frozen=True)
class Crossing:
    """What becomes of one individual in a step: the share `keep` (row, n) and its `events` (row, event, n).

    Rows are types (or a single one for all), and columns the nodes that are crossed.
    """

    keep: Floats
    events: Floats

    def __getitem__(self, nodes: slice) -> "Crossing":
        return Crossing(self.keep[:, nodes], self.events[:, :, nodes])

    def events_of(self, counts: Floats) -> Floats:
        """(row, event): the events of these individuals (row, n)."""
        return counts @ self.events[0].T if len(self.events) == 1 else (self.events @ counts[:, :, None])[:, :, 0]

    def with_rates(
        self, rates: Floats, step: float, born: int, offspring: Floats | None, channels: Floats | None
    ) -> "Crossing":
        """Add varying rates (cause, row, n), half before the crossing and half after, which keeps the step symmetric.

        The first `born` columns are newborns, who miss the first half.
        """
        total = rates[1:].sum(axis=0)
        spared = np.exp(-step / 2 * total)
        lived = np.divide(-np.expm1(-step / 2 * total), total, out=np.full(total.shape, step / 2), where=total > 0)
        shape = (len(total), self.keep.shape[1])
        arrives, exposure = np.empty(shape), np.empty(shape)
        arrives[:], exposure[:] = spared, lived
        arrives[:, :born], exposure[:, :born] = 1, 0
        passes = arrives * self.keep
        exposure += passes * lived
        events = self.events * arrives[:, None]
        events[:, :EXITS] += rates[1:].swapaxes(0, 1) * exposure[:, None]
        if offspring is not None and channels is not None:
            events[:, EXITS:] += ((rates[0] + offspring * rates[1]) * exposure)[:, None] * channels
        return Crossing(passes * spared, events)


class Boundary:
    """The renewal condition at age 0, with the newborns' own births within their first step."""

    def __init__(self, laws: Laws) -> None:
        self._laws = laws
        channel = np.arange(len(laws.channel_mother)) - laws.first_channel[laws.channel_mother]
        self._entries = laws.channel_mother, EXITS + channel
        self._own: Floats | None = None
        self._solve: Callable[[Floats], Floats]

    def offspring(self, events: Floats) -> Floats:
        """Viable newborns by type, from events (type, event)."""
        return self._laws.mixing @ events[self._entries]

    def births(self, from_older: Floats, newborn_events: Floats) -> Floats:
        """Solve B = from_older + w_0 B."""
        own = newborn_events[self._entries if len(newborn_events) > 1 else (0, self._entries[1])]
        if self._own is None or (own != self._own).any():
            self._own, self._solve = own, _solver(self._laws.by_mother(own))
        return self._solve(from_older)


def upwind_step(
    cells: Floats, crossing: Crossing, boundary: Boundary, arrivals: Floats, out: Floats
) -> tuple[Floats, Floats]:
    """Write the next cells (type, n + 1) to `out`, and return the step's births (type,) and events (type, event).

        B       = (I - w_0)^-1 (arrivals + sum_i w_(i+1) h N_i / L_i)
        N_(i+1) = N_i L_(i+1) / L_i,    N_0 = B L_0 / h

    Cells hold numbers of individuals, not densities. `out[:, 1:]` may be `cells` itself.
    """
    older, newborn = crossing[1:], crossing.events[:, :, 0]
    events = older.events_of(cells)
    births = boundary.births(arrivals + boundary.offspring(events), newborn)
    np.multiply(cells, older.keep, out=out[:, 1:])
    out[:, 0] = births * crossing.keep[:, 0]
    return births, events + newborn * births[:, None]


def _solver(own: Floats) -> Callable[[Floats], Floats]:
    if isinstance(own, np.ndarray):
        return newborn_inverse(own).__matmul__
    try:
        # Without pivoting, an M-matrix's factors keep their signs, so rare types stay accurate and zeros exact.
        factors = splu(sparse.csc_array(sparse.eye_array(own.shape[0]) - own), diag_pivot_thresh=0)
    except RuntimeError:
        raise TooCoarse from None
    if not (factors.solve(np.ones(own.shape[0])) > 0).all():
        raise TooCoarse
    return factors.solve
