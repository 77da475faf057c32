"""The branching process when rates depend on the population, so that cells are no longer independent.

Events are taken one at a time. Each varying rate is thinned under a bound that must hold for the rest of a window of
time with the population as it stands. When a birth or a death breaks a bound, a new window begins. This is Ogata's
modified thinning: Ogata (1981), IEEE Transactions on Information Theory 27, 23.
"""

import math
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats, Ints, TypeName
from .._util.errors import NotApplicable
from .._util.progress import report
from ..model.cycle import LifeCycle
from ..model.hazard import SNAP
from ..model.life import factor_at
from ..model.model import Model, life_cycle
from ..model.piece import Piece
from ..model.varying import Varying
from ..paths.causes import Cause, Effect, risks_by_type
from ..paths.newborns import Occasions
from ..paths.sampling import by_type
from .draws import FATE_OF, draw_endings, draw_newborns
from .immigration import Immigration, immigration_of
from .record import SWITCH_ENTRY, CellRecord
from .thinning import HUGE_RATE, NO_ATOM, kept_events, next_candidates, probe_times, too_sharp
from .time_windows import ENDLESS, MOST_IDLE_WINDOWS, adapted_width, initial_width, longest_width

# An event costs about 0.2 ms, so a larger living population than this would take many minutes.
MOST_LIVING = 100_000
# With weights that depend on age, each event sums over all the living, so the limit is lower.
MOST_LIVING_WEIGHTED_BY_AGE = 10_000
# A bound is this many times the highest value probed, which leaves the population room to change.
HEADROOM = 1.5
# In a window, a rate is probed at this many times, and at this many ages if it uses age.
TIME_PROBES = 128
AGE_PROBES = 33
# A window is narrowed until an individual expects at most this many candidates of one cause in it.
MOST_CANDIDATES_EACH = 4.0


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
        nothing_to_come = width > ENDLESS * first_width or idle_windows > 64 * MOST_IDLE_WINDOWS
        if record.now >= stop or (stop == math.inf and nothing_to_come):
            break
        width = adapted_width(width, window.changes, present)
    if not record.full:
        record.now = stop if stop < math.inf else last_change


class _Census:
    """The living, and the population as each rate sees it."""

    def __init__(self, record: CellRecord, cycle: LifeCycle) -> None:
        self._types = cycle.types
        self.births: list[dict[int, float]] = [{} for _ in cycle.types]  # by type, from cell to time of birth
        for kind, mine in by_type(record.kind[record.living]):
            cells = record.living[mine]
            self.births[kind] = dict(zip(cells.tolist(), record.birth[cells].tolist(), strict=True))
        self.earliest_birth = float(record.birth[record.living].min(initial=record.now))
        self._known: dict[tuple, dict[TypeName, float]] = {}

    def apply(self, moves: list[tuple[int, int, float | None]]) -> None:
        """Each move is (kind, cell, her time of birth) as she enters a type, or has None as she leaves it."""
        for kind, cell, born in moves:
            if born is None:
                del self.births[kind][cell]
            else:
                self.births[kind][cell] = born
                self.earliest_birth = min(self.earliest_birth, born)
        self._known.clear()

    def seen_by(self, rate: Varying, time: float) -> dict[TypeName, float]:
        """By type: the number of the living, or the sum of the rate's weights over them."""
        key = (rate.weights, time if _weighs_by_age(rate) else None)
        if key not in self._known:
            weights = rate.weights or (1.0,) * len(self._types)
            sums = {}
            for name, weight, births in zip(self._types, weights, self.births, strict=True):
                if isinstance(weight, Piece):
                    ages = np.maximum(time - np.fromiter(births.values(), float, len(births)), 0)
                    sums[name] = float(factor_at(weight, ages).sum())
                else:
                    sums[name] = weight * len(births)
            self._known[key] = sums
        return self._known[key]


def _weighs_by_age(rate: Varying) -> bool:
    return any(isinstance(weight, Piece) for weight in rate.weights or ())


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
        self.stop = stop
        self.changes = 0
        self.last_change = -math.inf
        self._record = record
        self._cycle = cycle
        self._risks = risks_by_type(cycle)
        self._immigration = immigration
        self._rng = rng
        self._census = _Census(record, cycle)
        self._heap: list[_Candidate] = []
        self._stay_numbers = count()
        self._cell_of: dict[int, int] = {}  # by stay, as long as it lasts
        self._immigrant_types: dict[int, int] = {}  # by stay
        self._moves: list[tuple[int, int, float | None]] = []  # of the present instant
        self._times: dict[Varying, Floats] = {}
        self._bounds: dict[Varying, float] = {}
        rates = [*cycle.varying, *(source.factor for source in immigration if source.factor)]
        weighted = any(_weighs_by_age(rate) for rate in rates)
        self._most_living = MOST_LIVING_WEIGHTED_BY_AGE if weighted else MOST_LIVING
        self._check_size()
        self._set_bounds()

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
            self._check_size()
            self.last_change = now
            if record.full or not self._bounds_hold(now):
                end = now
                break
        record.now = end
        record.living = np.array(sorted(self._cell_of.values()), dtype=np.intp)

    def _check_size(self) -> None:
        if sum(map(len, self._census.births)) > self._most_living:
            raise NotApplicable(
                f"Under this crowding simulate follows at most {self._most_living:,} living individuals, one event at "
                "a time. Scale the population down, or use solve, which is close to so large a population."
            )

    # Bounds

    def _rates(self) -> Iterator[tuple[Varying, float]]:
        """Each varying rate that acts on somebody, with the greatest age at which it does so in this window."""
        oldest = self.stop - self._census.earliest_birth
        for risks, births in zip(self._risks, self._census.births, strict=True):
            if births:
                for cause in risks.causes:
                    if cause.factor:
                        yield cause.factor, min(oldest, risks.life.end * (1 - 1e-9))
        for source in self._immigration:
            if source.factor:
                yield source.factor, source.oldest

    def _peak(self, rate: Varying, oldest: float, now: float) -> float:
        """The highest value probed in the window, with the population as it stands."""
        if rate not in self._times:
            even = np.linspace(self._record.now, self.stop, TIME_PROBES)
            self._times[rate] = np.append(even, probe_times(rate, self._record.now, self.stop))
        ages: Floats | float = 0.0
        if rate.uses_age:
            edges = np.append(np.linspace(0, oldest, AGE_PROBES)[1:], [oldest * 1e-9])
            breaks = np.outer(rate.breaks, [1 - 1e-9, 1 + 1e-9]).ravel()
            ages = np.append(edges, breaks[breaks < oldest])[:, None]
        # Weighted sums drift as the living grow older, so they are also taken at the stop.
        census_times = (now, self.stop) if _weighs_by_age(rate) else (now,)
        peaks = (np.max(rate(ages, self._times[rate], self._census.seen_by(rate, time))) for time in census_times)
        return min(float(max(peaks)), HUGE_RATE)

    def _set_bounds(self) -> None:
        """Bound each rate, and narrow the window until the bounds leave few candidates to reject."""
        now = self._record.now
        narrowest = 1e-9 * max(abs(now), self.stop - now)
        while True:
            self._times.clear()
            self._bounds.clear()
            for rate, oldest in self._rates():
                self._bounds[rate] = max(self._bounds.get(rate, 0.0), HEADROOM * self._peak(rate, oldest, now))
            arrival_factors = [source.factor for source in self._immigration]
            per_head = [bound for rate, bound in self._bounds.items() if not rate.base and rate not in arrival_factors]
            width = self.stop - now
            if max(per_head, default=0) * width <= MOST_CANDIDATES_EACH or width <= narrowest:
                return
            self.stop = now + width / 4

    def _bounds_hold(self, now: float) -> bool:
        """Whether each bound still has some room, for what the probes may have missed."""
        room = math.sqrt(HEADROOM)
        return all(room * self._peak(rate, oldest, now) <= self._bounds.get(rate, 0) for rate, oldest in self._rates())

    def _bound(self, factor: Varying | None) -> float:
        return self._bounds.get(factor, 0.0) if factor else 1.0

    # Candidates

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
                    drawn, atom = next_candidates(cause, self._bound(cause.factor), age[mine], self._rng)
                self._push(cause, rank, stays[mine], born, drawn, atom)

    def _push(self, cause: Cause, rank: int, stays: Ints, born: Floats, age: Floats, atom: Ints) -> None:
        # An atom that the next window would count as passed belongs to this one.
        inside = born + age * (1 - SNAP) <= self._record.just_after(self.stop)
        for at in np.flatnonzero(inside).tolist():
            time = min(float(born[at] + age[at]), self.stop)
            heappush(self._heap, _Candidate(time, rank, int(stays[at]), float(age[at]), int(atom[at]), cause))

    def _draw_immigrants(self) -> None:
        for source in self._immigration:
            kinds, ages, times = source.candidates(self._bound(source.factor), self._record.now, self.stop, self._rng)
            for kind, age, time in zip(kinds.tolist(), ages.tolist(), times.tolist(), strict=True):
                stay = next(self._stay_numbers)
                self._immigrant_types[stay] = kind
                heappush(self._heap, _Candidate(time, 0, stay, age, NO_ATOM, source))

    def _factor_at(self, factor: Varying | None, candidate: _Candidate) -> float:
        if factor is None:
            return 1.0
        value = min(factor(candidate.age, candidate.time, self._census.seen_by(factor, candidate.time)), HUGE_RATE)
        if value > self._bound(factor):
            raise too_sharp(factor, candidate.age, candidate.time)
        return value

    def _try(self, candidate: _Candidate) -> None:
        """Keep or reject a candidate, and draw the next of its cause."""
        cause = candidate.cause
        if isinstance(cause, Immigration):
            if self._rng.random() * self._bound(cause.factor) < self._factor_at(cause.factor, candidate):
                self._admit(self._immigrant_types[candidate.stay], 1, candidate)
            return
        if candidate.stay not in self._cell_of:
            return
        if cause.factor is None and cause.ends_stay:
            self._end_stay(cause, candidate)
            return
        age = np.array([candidate.age])
        bound = self._bound(cause.factor)
        factor = np.array([self._factor_at(cause.factor, candidate)])
        events = int(kept_events(cause, factor, bound, age, np.array([candidate.atom]), self._rng)[0])
        if events and cause.ends_stay:
            self._end_stay(cause, candidate)
            return
        cell = self._cell_of[candidate.stay]
        if events and cause.effect is Effect.BIRTH:
            self._give_birth(cell, candidate, np.zeros(events, dtype=bool))
        elif events:
            self._admit(int(self._record.kind[cell]), events, candidate)
        if cause.hazard.end < math.inf and cause.hazard.cumulative(age)[0] == np.inf:
            # She is overdue and the factor is zero, so look again a little later.
            age += (self.stop - self._record.now) / TIME_PROBES
        drawn, atom = next_candidates(cause, bound, age, self._rng)
        self._push(cause, candidate.rank, np.array([candidate.stay]), self._record.birth[[cell]], drawn, atom)

    # Events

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
