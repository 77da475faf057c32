"""The record of a branching process while it runs: an entry for each cell, and one for each switch."""

import math

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import ModelError

FATES = ("divided", "died", "censored", "washed out", "emigrated")
DIVIDED, DIED, CENSORED, WASHED_OUT, EMIGRATED = range(len(FATES))

# A tree takes about 100 bytes a cell at its peak. It may grow to this size unasked ...
USUAL_CELLS = 10_000_000
# ... and the user may ask for this size.
MOST_RECORDED_CELLS = 50_000_000
MOST_SWITCHES = 20_000_000
# A run is stuck after this many switches, and 1,000 more for each of the living, that bring it no nearer its end.
MOST_IDLE_SWITCHES = 20_000
# Times this close, relatively, are one instant: sums of the same fixed ages in another order differ by less.
INSTANT = 1e-12

SWITCH_ENTRY = np.dtype([("cell", np.int32), ("time", np.float64), ("source", np.int32), ("target", np.int32)])
_COLUMN_DTYPES = {"parent": np.int32, "kind": np.int32, "birth": np.float64, "end": np.float64, "fate": np.int8}


class CellRecord:
    """Cells in the order of their entry. The columns have room beyond `size`.

    Attributes
    ----------
    parent : array
        The mother's index. One who came from outside has -1 - k instead, and came at `arrivals[k]`.
    kind, birth, end, fate : array
        `kind` is the latest type. `end` and `fate` mean nothing for the `living`.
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

    def __init__(self, start: float, wanted: int) -> None:
        self.start = start
        self.now = start
        self.until = math.inf
        self.wanted = wanted
        self.size = 0
        self.overflow = 0
        self.living: Ints = np.empty(0, dtype=np.intp)
        self.arrivals: Floats = np.empty(0)
        for name, dtype in _COLUMN_DTYPES.items():
            setattr(self, name, np.empty(0, dtype=dtype))
        self._switches = [np.empty(0, dtype=SWITCH_ENTRY)]
        self._switch_count = 0
        self._idle_switches = 0
        self._last_advance = (0, start)

    @property
    def full(self) -> bool:
        """Whether it has the cells that were asked for."""
        return self.size >= self.wanted

    def just_after(self, time: float) -> float:
        """The latest time that is the same instant."""
        return time + INSTANT * max(abs(time), abs(self.start))

    def progress(self, time: float) -> float:
        """The share of the run that is done at this time, by cells or by time."""
        if self.until <= self.start:
            return 1.0
        by_time = (time - self.start) / (self.until - self.start)
        return min(1.0, max(by_time, self.size / self.wanted))

    def ages(self, cells: Ints) -> Floats:
        """These cells' ages, past whatever was due at the present instant."""
        born = self.birth[cells]
        return np.where(born < self.now, self.just_after(self.now) - born, 0.0)

    def entry_times(self, first: int = 0) -> Floats:
        """When each cell from this one on was born or arrived."""
        parent = self.parent[first : self.size]
        times = self.birth[first : self.size].copy()
        outsiders = parent < 0
        times[outsiders] = self.arrivals[-1 - parent[outsiders]]
        return times

    def reserve(self, size: int) -> None:
        """Make room for this many cells."""
        check_size(size)
        if size <= len(self.birth):
            return
        room = max(size, min(2 * size, self.wanted + 64))
        for name, dtype in _COLUMN_DTYPES.items():
            column = np.empty(room, dtype=dtype)
            column[: self.size] = getattr(self, name)[: self.size]
            setattr(self, name, column)

    def add(self, parent: Ints | int, kind: Ints, birth: Floats | float) -> Ints:
        """Enter newborns, and give their indices."""
        new = slice(self.size, self.size + len(kind))
        self.reserve(new.stop)
        self.parent[new] = parent
        self.kind[new] = kind
        self.birth[new] = birth
        self.size = new.stop
        return np.arange(new.start, new.stop)

    def admit(self, kind: Ints, age: Floats, time: Floats) -> Ints:
        """Enter cells that come from outside at these ages and times, and give their indices."""
        parent = -1 - len(self.arrivals) - np.arange(len(kind))
        self.arrivals = np.append(self.arrivals, time)
        return self.add(parent, kind, time - age)

    def remove(self, chosen: np.ndarray, fate: int) -> None:
        """End, now, the lives that a mask over the living picks."""
        cells = self.living[chosen]
        self.end[cells] = self.now
        self.fate[cells] = fate
        self.living = self.living[~chosen]

    def sort(self, first: int, until: float) -> Ints:
        """Put the cells from `first` on in order, and drop those who enter after `until`. Gives their new indices."""
        times = self.entry_times(first)
        order = np.argsort(times, kind="stable")
        place = np.empty(len(order), dtype=np.intp)
        place[order] = first + np.arange(len(order))
        renumber(self.parent[first : self.size], first, place)
        for name in _COLUMN_DTYPES:
            column = getattr(self, name)[first : self.size]
            column[:] = column[order]
        self.size = first + int(np.count_nonzero(times <= until))
        return place

    def switches(self) -> np.ndarray:
        """All switches as an array of SWITCH_ENTRY. Each cell's are in the order in which they happened."""
        return np.concatenate(self._switches)

    def add_switches(self, switches: np.ndarray) -> None:
        """Enter switches that have been made."""
        self._switches.append(switches)

    def undo_switches(self, switches: np.ndarray) -> None:
        """Give each of these cells the type that she had before the first of these switches."""
        cells, first = np.unique(switches["cell"], return_index=True)
        self.kind[cells] = switches["source"][first]

    def count_switches(self, count: int, time: float) -> None:
        """Take note of more switches, the last at this time. Refuses a run that they would keep from ending."""
        self._switch_count += count
        if self._switch_count > MOST_SWITCHES:
            raise ModelError(
                f"The tree would outgrow memory: it has {MOST_SWITCHES:,} switches by time {time:.4g}. "
                "Give an earlier until or fewer cells, or use solve for the expected numbers."
            )
        size_then, time_then = self._last_advance
        nearer_until = self.until < math.inf and abs(time - time_then) > INSTANT * abs(time)
        if self.size > size_then or nearer_until:
            self._last_advance = (self.size, time)
            self._idle_switches = 0
            return
        self._idle_switches += count
        if self._idle_switches > MOST_IDLE_SWITCHES + 1000 * len(self.living):
            raise ModelError(
                f"The cells switch type on and on near time {time:.4g}, and the tree does not grow. "
                "Give until, and let no two types switch to each other at infinite rates."
            )


def renumber(cells: np.ndarray, first: int, place: Ints) -> None:
    """Bring these indices up to date, in place, after `CellRecord.sort`."""
    moved = cells >= first
    cells[moved] = place[cells[moved] - first]


def check_size(cells: float) -> None:
    """Refuse to make more cells than memory can be counted on to hold."""
    # The last instant may add some to the limit.
    if not cells <= 1.5 * MOST_RECORDED_CELLS:
        raise ModelError(
            f"The tree would outgrow memory: it needs {cells:.3g} cells at once, "
            f"and the limit is {MOST_RECORDED_CELLS:,}. "
            "Start with fewer, give each mother fewer offspring, or use solve for the expected numbers."
        )
