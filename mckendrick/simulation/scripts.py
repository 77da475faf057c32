"""Lives drawn ahead in blocks, so that a loop over single events makes no call to NumPy."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.life import factor_at
from .draws import exits, fertile_ages, newborns
from .ledger import DIVIDED

# An event is (the cell's age, her fate or GOES_ON, her daughters' types, her next event). None is not yet drawn.
Event = tuple[float, int, Any, Any]
GOES_ON = -1

# Blocks double from the first size, so that a small tree is cheap, until one holds the second number of cells.
FIRST_BLOCK, LARGEST_BLOCK = 32, 30_000
# A mother may give birth for ever, so her life is drawn only as far as this many births more than double her total.
BIRTHS_AHEAD = 32
# A division into more than this is drawn only when it happens, because most lives that are drawn never get so far.
LARGE_BROOD = 100


class Scripts:
    """Lives under one life cycle. `newborn[type]()` gives the first event of a new one."""

    def __init__(self, cycle: LifeCycle, rng: np.random.Generator) -> None:
        self._cycle, self._rng, self._drawn = cycle, rng, 0
        self.largest_brood = 0
        self.newborn: list[Callable[[], Event]] = [
            chain.from_iterable(self._blocks(at)).__next__ for at in range(len(cycle.types))
        ]

    def onward(self, at: int, age: Floats) -> list[Event]:
        """The next event of individuals of one type, now at these ages."""
        return list(self._events(at, age))

    def _events(self, at: int, age: Floats) -> Iterable[Event]:
        life = self._cycle.lives[at]
        last, fate = exits(life, age, self._rng)
        for piece in life.fertility.pieces:
            pause = piece.age_at(2 * piece.cumulative(age if age.any() else age[:1]) + BIRTHS_AHEAD)
            last, fate = np.minimum(last, pause), np.where(pause < last, GOES_ON, fate)
        divides = (fate == DIVIDED) & (last < np.inf)
        put_off = factor_at(life.offspring, last[divides]).max(initial=0) > LARGE_BROOD
        broods: list = [None if d else () for d in divides] if put_off else self._broods(at, last, divides, True)
        # Tuples that are made only as they are needed stay in the processor's cache.
        ends = zip(last.tolist(), fate.tolist(), broods, repeat(None))
        if not life.fertility:
            return ends
        events: list[Event] = list(ends)
        # A fertility that has not paused by an infinite age has a finite total, which this age all but exhausts.
        old = np.where(last < np.inf, last, np.maximum(age, life.horizon))
        mother, ages = fertile_ages(life.fertility, age, old, self._rng)
        order = np.argsort(-ages)
        broods = self._broods(at, ages[order], np.ones(len(ages), dtype=bool), False)
        for each, when, brood in zip(mother[order].tolist(), ages[order].tolist(), broods, strict=True):
            if brood:
                events[each] = (when, GOES_ON, brood, events[each])
        return events

    def brood(self, at: int, age: float) -> tuple[int, ...]:
        """The daughters' types at one division."""
        return self._broods(at, np.array([age]), np.ones(1, dtype=bool), True)[0]

    def _broods(self, at: int, age: Floats, bears: np.ndarray, divides: bool) -> list[tuple[int, ...]]:
        which = np.flatnonzero(bears)
        birth, kinds = newborns(self._cycle, at, age[which], np.full(len(which), divides), self._rng)
        sizes = np.bincount(which[birth], minlength=len(age))
        self.largest_brood, self._drawn = max(self.largest_brood, sizes.max(initial=0)), self._drawn + len(kinds)
        return _grouped(kinds, sizes)

    def _blocks(self, at: int) -> Iterator[Iterable[Event]]:
        size = FIRST_BLOCK
        while True:
            self._drawn = size
            block = self._events(at, np.zeros(size))
            size *= 2 if 2 * self._drawn < LARGEST_BLOCK else 1
            yield block


def _grouped(kinds: Ints, sizes: Ints) -> list[tuple[int, ...]]:
    """`kinds` cut into tuples of these sizes. Small ones that are equal are made once."""
    starts, base = np.cumsum(sizes) - sizes, int(kinds.max(initial=0)) + 2
    if base ** min(int(sizes.max(initial=0)), 64) >= 2**53:
        flat = tuple(kinds.tolist())
        return [flat[first:last] for first, last in pairwise([*starts.tolist(), len(flat)])]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    codes = np.bincount(owner, (kinds + 1) * base ** (np.arange(len(kinds)) - starts[owner]), len(sizes))
    distinct, which = np.unique(codes, return_inverse=True)
    example = np.empty(len(distinct), dtype=np.intp)
    example[which] = np.arange(len(sizes))
    broods = (tuple(kinds[starts[each] : starts[each] + sizes[each]].tolist()) for each in example)
    return np.fromiter(broods, object, len(example))[which].tolist()
