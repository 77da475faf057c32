"""The branching process when rates depend on the population, so that cells are no longer independent.

Events are taken one at a time. Each varying rate is thinned under a bound that must hold for the rest of a window of
time with the population as it stands. When a birth or a death breaks a bound, a new window begins. This is Ogata's
modified thinning: Ogata (1981), IEEE Transactions on Information Theory 27, 23.
"""

import math
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats, Ints
from .._util.progress import report
from ..model.cycle import LifeCycle
from ..model.hazard import SNAP
from ..model.model import Model, life_cycle
from ..paths.causes import Cause, Effect, risks_by_type
from ..paths.newborns import Occasions
from ..paths.sampling import by_type
from .crowded_rates import PROBES_PER_WINDOW, Census, CrowdedBounds, Move
from .draws import FATE_OF, draw_endings, draw_newborns
from .immigration import Immigration, immigration_of
from .record import SWITCH_ENTRY, CellRecord
from .thinning import NO_ATOM, kept_events, next_candidates
from .time_windows import MOST_IDLE_WINDOWS, MOST_WINDOW_GROWTH, adapted_width, initial_width, longest_width


def run_under_crowding(record: CellRecord, model: Model, stop: float, rng: np.random.Generator) -> None:
    """Advance to `stop`, or to the instant when the record is full, or to the last event of all."""
    cycle = life_cycle(model)
    immigration = immigration_of(model)
    first_width = initial_width(cycle, immigration, stop - record.now)
    # Windows stay narrow, so that their few probes see a pulse. Only a run with no end in time must let them grow.
    widest = first_width if stop < math.inf else longest_width(cycle, immigration) / 64
    width = first_width
    last_change = record.now
    idle_windows = 0
    while not record.full and (record.living.size or immigration):
        present = len(record.living)
        window = _CrowdedWindow(record, cycle, immigration, min(record.now + min(width, widest), stop), rng)
        width = window.stop - record.now
        window.run()
        report("simulate", record.progress(record.now))
        idle_windows = 0 if window.changes else idle_windows + 1
        last_change = max(last_change, window.last_change)
        nothing_to_come = width > MOST_WINDOW_GROWTH * first_width or idle_windows > 64 * MOST_IDLE_WINDOWS
        if record.now >= stop or (stop == math.inf and nothing_to_come):
            break
        width = adapted_width(width, window.changes, present)
    if not record.full:
        record.now = stop if stop < math.inf else last_change


class _Candidate(NamedTuple):
    """An event that may happen. Tuples sort by time, and at one instant by the order of the causes."""

    time: float
    rank: int
    stay: int  # A number for one cell's stay in one type, or for one immigrant.
    age: float
    atom: int
    cause: Cause | Immigration


class _CrowdedWindow:
    """A span of time in which each varying rate has one bound."""

    def __init__(
        self,
        record: CellRecord,
        cycle: LifeCycle,
        immigration: list[Immigration],
        stop: float,
        rng: np.random.Generator,
    ) -> None:
        self.changes = 0
        self.last_change = -math.inf
        self._record = record
        self._cycle = cycle
        self._risks = risks_by_type(cycle)
        self._immigration = immigration
        self._rng = rng
        self._census = Census(record, cycle, immigration)
        self._bounds = CrowdedBounds(cycle, immigration, self._census, record.now, stop)
        self.stop = self._bounds.stop
        self._heap: list[_Candidate] = []
        self._stay_numbers = count()
        self._cell_of: dict[int, int] = {}  # by stay, as long as it lasts
        self._immigrant_types: dict[int, int] = {}  # by stay
        self._moves: list[Move] = []  # of the present instant

    def run(self) -> None:
        """Take the record to the stop, or to an instant at which a bound breaks or the record is full."""
        record = self._record
        self._begin_stays(record.living, record.ages(record.living))
        self._draw_immigrants()
        end = self.stop
        while self._heap:
            now = self._heap[0].time
            # All that happens at one instant sees the population as it was just before.
            while self._heap and self._heap[0].time <= record.just_after(now):
                self._try(heappop(self._heap))
            if not self._moves:
                continue
            self._census.apply(self._moves)
            self._moves.clear()
            self.last_change = now
            if record.full or not self._bounds.still_hold(now):
                end = now
                break
        record.now = end
        record.living = np.array(sorted(self._cell_of.values()), dtype=np.intp)

    def _begin_stays(self, cells: Ints, age: Floats) -> None:
        """Draw the first candidate of each cause for cells that begin a stay, or this window."""
        stays = np.array([next(self._stay_numbers) for _ in cells], dtype=np.intp)
        self._cell_of.update(zip(stays.tolist(), cells.tolist(), strict=True))
        for kind, mine in by_type(self._record.kind[cells]):
            risks = self._risks[kind]
            born = self._record.birth[cells[mine]]
            risks.check_bases(age[mine].max())
            final_age, ending = draw_endings(risks, age[mine], self._rng)
            for rank, cause in enumerate(risks.causes):
                if cause.factor is None and cause.ends_stay:
                    drawn = np.where(ending == rank - len(risks.recurring), final_age, np.inf)
                    atom = np.full(len(mine), NO_ATOM)
                else:
                    drawn, atom = next_candidates(cause, self._bounds.bound(cause.factor), age[mine], self._rng)
                self._push(cause, rank, stays[mine], born, drawn, atom)

    def _push(self, cause: Cause, rank: int, stays: Ints, born: Floats, age: Floats, atom: Ints) -> None:
        # An atom that the next window would count as passed belongs to this one.
        inside = born + age * (1 - SNAP) <= self._record.just_after(self.stop)
        for at in np.flatnonzero(inside).tolist():
            time = min(float(born[at] + age[at]), self.stop)
            heappush(self._heap, _Candidate(time, rank, int(stays[at]), float(age[at]), int(atom[at]), cause))

    def _draw_immigrants(self) -> None:
        for source in self._immigration:
            kinds, ages, times = source.candidates(
                self._bounds.bound(source.factor), self._record.now, self.stop, self._rng
            )
            for kind, age, time in zip(kinds.tolist(), ages.tolist(), times.tolist(), strict=True):
                stay = next(self._stay_numbers)
                self._immigrant_types[stay] = kind
                heappush(self._heap, _Candidate(time, 0, stay, age, NO_ATOM, source))

    def _try(self, candidate: _Candidate) -> None:
        """Keep or reject a candidate."""
        cause = candidate.cause
        if isinstance(cause, Immigration):
            factor = self._bounds.value(cause.factor, candidate.age, candidate.time)
            if self._rng.random() * self._bounds.bound(cause.factor) < factor:
                self._admit(self._immigrant_types[candidate.stay], 1, candidate)
            return
        if candidate.stay not in self._cell_of:  # Another cause has ended the stay.
            return
        events = self._kept_events(cause, candidate)
        if events and cause.ends_stay:
            self._end_stay(cause, candidate)
            return
        cell = self._cell_of[candidate.stay]
        if events and cause.effect is Effect.BIRTH:
            self._give_birth(cell, candidate, np.zeros(events, dtype=bool))
        elif events:
            self._admit(int(self._record.kind[cell]), events, candidate)
        self._draw_successor(cause, cell, candidate)

    def _kept_events(self, cause: Cause, candidate: _Candidate) -> int:
        if cause.factor is None and cause.ends_stay:
            return 1
        factor = np.array([self._bounds.value(cause.factor, candidate.age, candidate.time)])
        bound = self._bounds.bound(cause.factor)
        counts = kept_events(cause, factor, bound, np.array([candidate.age]), np.array([candidate.atom]), self._rng)
        return int(counts[0])

    def _draw_successor(self, cause: Cause, cell: int, candidate: _Candidate) -> None:
        """Draw the cell's next candidate of the same cause."""
        age = np.array([candidate.age])
        if cause.hazard.end < math.inf and cause.hazard.cumulative(age)[0] == np.inf:
            # She is overdue and the factor is zero, so look again a little later.
            age += (self.stop - self._record.now) / PROBES_PER_WINDOW
        drawn, atom = next_candidates(cause, self._bounds.bound(cause.factor), age, self._rng)
        self._push(cause, candidate.rank, np.array([candidate.stay]), self._record.birth[[cell]], drawn, atom)

    def _end_stay(self, cause: Cause, candidate: _Candidate) -> None:
        record = self._record
        cell = self._cell_of.pop(candidate.stay)
        kind = int(record.kind[cell])
        self._moves.append((kind, cell, None))
        self.changes += 1
        if cause.effect is Effect.SWITCH:
            record.count_switches(1, candidate.time)
            record.add_switches(np.array([(cell, candidate.time, kind, cause.target)], dtype=SWITCH_ENTRY))
            record.kind[cell] = cause.target
            self._enter(np.array([cell]), candidate.age)
            return
        record.end[cell] = candidate.time
        record.fate[cell] = FATE_OF[cause.effect]
        if cause.effect is Effect.DIVISION:
            self._give_birth(cell, candidate, np.ones(1, dtype=bool))

    def _give_birth(self, mother: int, candidate: _Candidate, divides: np.ndarray) -> None:
        """Enter the young of one division, or of several births at once."""
        record = self._record
        age = np.full(len(divides), candidate.age)
        time = np.full(len(divides), candidate.time)
        births = Occasions(age, time, lambda rate: self._census.seen_by(rate, candidate.time))
        _, daughters = draw_newborns(self._cycle, int(record.kind[mother]), births, divides, self._rng)
        self._enter(record.add(mother, daughters, candidate.time), 0.0)

    def _admit(self, kind: int, size: int, candidate: _Candidate) -> None:
        cells = self._record.admit(np.full(size, kind), np.full(size, candidate.age), np.full(size, candidate.time))
        self._enter(cells, candidate.age)

    def _enter(self, cells: Ints, age: float) -> None:
        record = self._record
        self._moves += zip(record.kind[cells].tolist(), cells.tolist(), record.birth[cells].tolist(), strict=True)
        self.changes += len(cells)
        self._begin_stays(cells, np.full(len(cells), age))
