"""The branching process one event at a time: the way for a chamber of limited size, and for a few cells.

Each living cell has a slot, and her next event waits in a heap. This is the next-reaction method of
Gibson and Bruck (2000), J. Phys. Chem. A 104, 1876. Rates must be steady.
"""

import math
import random
import sys
from heapq import heapify, heappop, heappush
from typing import Any

import numpy as np

from .._util.progress import report
from ..paths.sampling import by_type
from .drawn_lives import DrawnLives, LifeEvent
from .draws import SWITCHED
from .record import SWITCH_ENTRY, WASHED_OUT, CellRecord

# After this many births the heap is cleared of cells that were washed out, and progress is reported.
BIRTHS_PER_ROUND = 20_000
# Switches are passed to the record in batches of this size.
SWITCHES_PER_BATCH = 2000
NOBODY = -1


class EventQueue:
    """One stretch of a run.

    With `washes_out`, a birth that takes the living past `capacity` washes out a random one of them, newborns
    included. Without it, such a birth interrupts the run.
    """

    def __init__(
        self, record: CellRecord, lives: DrawnLives, capacity: int, washes_out: bool, rng: np.random.Generator
    ) -> None:
        self._record = record
        self._lives = lives
        self._capacity = capacity
        self._washes_out = washes_out
        self._occupants: list[int] = record.living.tolist()  # by slot
        self._heap = _first_events(record, lives)
        self._switches: list[tuple[int, float, int, int]] = []
        self._uniform = random.Random(int(rng.integers(2**63))).random
        self._stop = math.inf

    @property
    def interrupted(self) -> bool:
        """Whether the run ended early because the living outgrew the capacity."""
        return len(self._occupants) > self._capacity and not self._record.full

    def run(self, stop: float) -> None:
        """Advance to `stop`, or to the instant when the record is full, or to the last event of all."""
        record = self._record
        self._stop = stop
        last_event = self._take_events()
        self._pass_on_switches()
        record.now = self._stop if self._stop < math.inf else last_event
        record.living = np.array(sorted(cell for cell in self._occupants if cell != NOBODY), dtype=np.intp)

    def _take_events(self) -> float:
        """Take events from the heap until the stop, and give the time of the last.

        Nearly all the time goes into this loop, so it works on local names and calls methods only for rare cases.
        """
        record = self._record
        heap = self._heap
        occupants = self._occupants
        capacity = self._capacity
        uniform = self._uniform
        newborn = self._lives.newborn
        parents, kinds, births, ends, fates = _columns(record)
        free_slots: list[int] = []
        size = record.size
        overflow = 0
        round_ends_at = 0
        last_event = record.now
        limit = self._stop_by(self._stop)
        while heap and heap[0][0] <= limit:
            now, cell, slot, (age, fate, brood, following) = heappop(heap)
            if occupants[slot] != cell:  # She has been washed out.
                continue
            last_event = now
            if fate < 0:  # LIVES_ON or SWITCHED
                if fate == SWITCHED:
                    record.size = size
                    self._switch(cell, now, target=brood)
                    brood = ()
                following = following or self._lives.next_events(kinds[cell], np.array([age]))[0]
                heappush(heap, (births[cell] + following[0], cell, slot, following))
            else:
                ends[cell] = now
                fates[cell] = fate
                occupants[slot] = NOBODY
                free_slots.append(slot)
                if brood is None:
                    brood = self._lives.brood(kinds[cell], age)
            if size + len(brood) >= round_ends_at:
                round_ends_at = self._start_round(size, len(brood), now)
                parents, kinds, births, ends, fates = _columns(record)
                limit = self._stop_by(self._stop)
            contenders = capacity
            for kind in brood:
                parents[size] = cell
                kinds[size] = kind
                births[size] = now
                if free_slots:
                    slot = free_slots.pop()
                elif len(occupants) < capacity or not self._washes_out:
                    slot = len(occupants)
                    occupants.append(NOBODY)
                    if slot >= capacity:
                        limit = self._stop_by(now)
                else:
                    # Reservoir sampling (Vitter 1985): those who stay are a fair sample of the old and the brood.
                    contenders += 1
                    overflow += 1
                    slot = int(uniform() * contenders)
                    lost = occupants[slot] if slot < capacity else size
                    ends[lost] = now
                    fates[lost] = WASHED_OUT
                    if lost == size:
                        size += 1
                        continue
                occupants[slot] = size
                event = newborn[kind]()
                heappush(heap, (now + event[0], size, slot, event))
                size += 1
        record.size = size
        record.overflow += overflow
        return last_event

    def _stop_by(self, time: float) -> float:
        """Stop no later than this. Gives the time of the latest event that is still to be taken."""
        self._stop = min(self._stop, time)
        return min(self._record.just_after(self._stop), sys.float_info.max)

    def _start_round(self, size: int, brood_size: int, now: float) -> int:
        """Make room for a brood and tidy up. Gives the number of cells at which to do so again."""
        record = self._record
        record.size = size
        record.reserve(size + brood_size + 1)
        room = len(record.birth)
        if size + brood_size >= record.wanted:
            self._stop_by(now)
            return room
        occupants = self._occupants
        self._heap[:] = [entry for entry in self._heap if occupants[entry[2]] == entry[1]]
        heapify(self._heap)
        report("simulate", record.progress(now))
        return min(size + max(BIRTHS_PER_ROUND, len(occupants)), room, record.wanted)

    def _switch(self, cell: int, now: float, target: int) -> None:
        kinds = self._record.kind
        self._switches.append((cell, now, kinds[cell], target))
        kinds[cell] = target
        if len(self._switches) >= SWITCHES_PER_BATCH:
            self._pass_on_switches()

    def _pass_on_switches(self) -> None:
        if self._switches:
            switches = np.array(self._switches, dtype=SWITCH_ENTRY)
            self._record.count_switches(len(switches), switches["time"][-1])
            self._record.add_switches(switches)
            self._switches.clear()


def _columns(record: CellRecord) -> list[Any]:
    """The record's columns in the form in which single entries are quickest to set."""
    return [column.data for column in (record.parent, record.kind, record.birth, record.end, record.fate)]


def _first_events(record: CellRecord, lives: DrawnLives) -> list[tuple[float, int, int, LifeEvent]]:
    """A heap of (time, cell, slot, event), one for each of the living."""
    heap = []
    for kind, slots in by_type(record.kind[record.living]):
        cells = record.living[slots]
        ages = record.ages(cells)
        events = lives.next_events(kind, ages) if ages.any() else [lives.newborn[kind]() for _ in cells]
        births = record.birth[cells].tolist()
        for cell, slot, born, event in zip(cells.tolist(), slots.tolist(), births, events, strict=True):
            heap.append((born + event[0], cell, slot, event))
    heapify(heap)
    return heap
