"""The branching process one event at a time: the way for a chamber of limited size, and for a few cells."""

import random
import sys
from heapq import heapify, heappop, heappush

import numpy as np

from .._util.progress import report
from .draws import by_type
from .ledger import WASHED_OUT, Ledger
from .scripts import GOES_ON, Scripts

# After this many births the queue is cleared of cells that were washed out, and progress is reported.
ROUND = 20_000
_EMPTY = -1


def one_by_one(
    ledger: Ledger, scripts: Scripts, stop: float, capacity: int, washes: bool, rng: np.random.Generator
) -> bool:
    """Advance to `stop`, or to the instant when the ledger has the cells it wants, or to the last event of all.

    A birth that takes the living past `capacity` washes out a random one of them, newborns included, if `washes`.
    Otherwise it interrupts the run, and the result is True.
    """
    occupant = ledger.living.tolist()  # by slot
    queue = _first_events(ledger, scripts)
    free: list[int] = []
    uniform, newborn = random.Random(int(rng.integers(2**63))).random, scripts.newborn
    size, overflow, last, pause = ledger.size, 0, ledger.now, 0
    limit = min(ledger.just_after(stop), sys.float_info.max)
    parents, kinds, births, ends, fates = _views(ledger)
    while queue and queue[0][0] <= limit:
        now, cell, slot, (age, fate, brood, following) = heappop(queue)
        if occupant[slot] != cell:
            continue
        last = now
        if fate == GOES_ON:
            following = following or scripts.onward(kinds[cell], np.array([age]))[0]
            heappush(queue, (births[cell] + following[0], cell, slot, following))
        else:
            ends[cell], fates[cell], occupant[slot] = now, fate, _EMPTY
            free.append(slot)
            if brood is None:
                brood = scripts.brood(kinds[cell], age)
        if size + len(brood) >= pause:
            ledger.size = size
            ledger.reserve(size + len(brood) + 1)
            parents, kinds, births, ends, fates = _views(ledger)
            if size + len(brood) >= ledger.wanted:
                stop, limit, pause = min(stop, now), min(limit, ledger.just_after(now)), len(births)
            else:
                pause = min(size + max(ROUND, len(occupant)), len(births), ledger.wanted)
                queue = [entry for entry in queue if occupant[entry[2]] == entry[1]]
                heapify(queue)
                report("simulate", ledger.progress(now))
        crowd = capacity
        for kind in brood:
            parents[size], kinds[size], births[size] = cell, kind, now
            if free:
                slot = free.pop()
            elif len(occupant) < capacity or not washes:
                if (slot := len(occupant)) >= capacity:
                    stop, limit = min(stop, now), min(limit, ledger.just_after(now))
                occupant.append(_EMPTY)
            else:
                # Reservoir sampling: those who stay are a fair sample of the old and the whole brood.
                crowd, overflow = crowd + 1, overflow + 1
                slot = int(uniform() * crowd)
                lost = occupant[slot] if slot < capacity else size
                ends[lost], fates[lost] = now, WASHED_OUT
                if lost == size:
                    size += 1
                    continue
            occupant[slot], event = size, newborn[kind]()
            heappush(queue, (now + event[0], size, slot, event))
            size += 1
    ledger.size, ledger.overflow, ledger.now = size, ledger.overflow + overflow, stop if stop < np.inf else last
    ledger.living = np.array(sorted(cell for cell in occupant if cell != _EMPTY), dtype=np.intp)
    return not washes and len(occupant) > capacity and size < ledger.wanted


def _views(ledger: Ledger) -> list[memoryview]:
    """The columns in the form in which single entries are quickest to set."""
    return [column.data for column in (ledger.parent, ledger.kind, ledger.birth, ledger.end, ledger.fate)]


def _first_events(ledger: Ledger, scripts: Scripts) -> list[tuple]:
    """A heap of (time, cell, slot, event), one for each of the living."""
    queue = []
    for at, slots in by_type(ledger.kind[ledger.living]):
        cells = ledger.living[slots]
        ages = ledger.ages(cells)
        events = scripts.onward(at, ages) if ages.any() else [scripts.newborn[at]() for _ in cells]
        for cell, slot, born, event in zip(cells.tolist(), slots.tolist(), ledger.birth[cells], events, strict=True):
            queue.append((float(born) + event[0], cell, slot, event))
    heapify(queue)
    return queue
