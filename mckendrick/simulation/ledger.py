"""The record of a branching process while it runs: one entry for each cell."""

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import ModelError

FATES = ("divided", "died", "censored", "washed out", "emigrated")
DIVIDED, DIED, CENSORED, WASHED_OUT, EMIGRATED = range(len(FATES))

# A tree takes about 100 bytes a cell at its peak. It may grow to the first size unasked, and be asked for the second.
USUAL_CELLS, MOST_CELLS = 10_000_000, 50_000_000
# Times this close, relatively, are one instant: sums of the same fixed ages in another order differ by less.
INSTANT = 1e-12

_COLUMNS = {"parent": np.int32, "kind": np.int32, "birth": np.float64, "end": np.float64, "fate": np.int8}


class Ledger:
    """Cells in the order of their entry. The columns have room beyond `size`.

    Attributes
    ----------
    parent : array
        The mother's index. One who came from outside has -1 - k instead, and came at `arrivals[k]`.
    kind, birth, end, fate : array
        `end` and `fate` mean nothing for the `living`.
    until, wanted : float, int
        The process stops at this time, or at the instant when it has this many cells.
    overflow : int
        How many cells a full chamber has washed out.
    """

    parent: np.ndarray
    kind: np.ndarray
    birth: Floats
    end: Floats
    fate: np.ndarray

    def __init__(self, now: float, wanted: int) -> None:
        self.start, self.now, self.wanted, self.size, self.overflow = now, now, wanted, 0, 0
        self.until = np.inf
        self.living: Ints = np.empty(0, dtype=np.intp)
        self.arrivals: Floats = np.empty(0)
        for name, dtype in _COLUMNS.items():
            setattr(self, name, np.empty(0, dtype=dtype))

    def just_after(self, time: float) -> float:
        """The latest time that is the same instant."""
        return time + INSTANT * max(abs(time), abs(self.start))

    def progress(self, time: float) -> float:
        """The share of the run that is done at this time, by cells or by time."""
        by_time = (time - self.start) / (self.until - self.start) if self.until > self.start else 1
        return min(1.0, max(by_time, self.size / self.wanted))

    def ages(self, cells: Ints) -> Floats:
        """These cells' ages, past whatever was due at the present instant."""
        born = self.birth[cells]
        return np.where(born < self.now, self.just_after(self.now) - born, 0.0)

    def entry(self, first: int = 0) -> Floats:
        """When each cell from this one on was born or arrived."""
        parent, times = self.parent[first : self.size], self.birth[first : self.size].copy()
        times[parent < 0] = self.arrivals[-1 - parent[parent < 0]]
        return times

    def reserve(self, size: int) -> None:
        """Make room for this many cells."""
        check_size(size)
        if size > len(self.birth):
            room = max(size, min(2 * size, self.wanted + 64))
            for name, dtype in _COLUMNS.items():
                column = np.empty(room, dtype=dtype)
                column[: self.size] = getattr(self, name)[: self.size]
                setattr(self, name, column)

    def add(self, parent: Ints, kind: Ints, birth: Floats) -> Ints:
        """Enter new cells, and give their indices."""
        first, last = self.size, self.size + len(kind)
        self.reserve(last)
        self.parent[first:last], self.kind[first:last], self.birth[first:last], self.size = parent, kind, birth, last
        return np.arange(first, last)

    def admit(self, kind: Ints, age: Floats, time: Floats) -> Ints:
        """Enter cells that come from outside, at these ages and times."""
        parent = -1 - len(self.arrivals) - np.arange(len(kind))
        self.arrivals = np.append(self.arrivals, time)
        return self.add(parent, kind, time - age)

    def remove(self, chosen: np.ndarray, fate: int) -> None:
        """End the lives that a mask over the living picks, now."""
        cells, self.living = self.living[chosen], self.living[~chosen]
        self.end[cells], self.fate[cells] = self.now, fate

    def sort(self, first: int, until: float) -> Ints:
        """Put the cells from `first` on in order, and drop those who enter after `until`. Gives their new indices."""
        times = self.entry(first)
        order = np.argsort(times, kind="stable")
        place = np.empty(len(order), dtype=np.intp)
        place[order] = first + np.arange(len(order))
        parent = self.parent[first : self.size]
        parent[parent >= first] = place[parent[parent >= first] - first]
        for name in _COLUMNS:
            column = getattr(self, name)[first : self.size]
            column[:] = column[order]
        self.size = first + int(np.count_nonzero(times <= until))
        return place


def check_size(cells: float) -> None:
    """Refuse to make more cells than memory can be counted on to hold. The last instant may add a few to the limit."""
    if not cells <= 1.5 * MOST_CELLS:
        raise ModelError(
            f"The tree would outgrow memory: it needs {cells:.3g} cells at once, and the limit is {MOST_CELLS:,}. "
            "Start with fewer, give each mother fewer offspring, or use solve for the expected numbers."
        )
