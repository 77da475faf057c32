"""The branching process for many independent cells at once: through each window of time, a generation at a time."""

import math
from dataclasses import dataclass, fields

import numpy as np

from .._util.checks import Floats, Ints
from .._util.progress import report
from ..model.cycle import LifeCycle
from ..model.life import Life
from ..model.model import Model, life_cycle
from ..model.piece import OLDEST
from ..model.varying import Varying
from ..paths.causes import Cause, Effect, Risks, risks_by_type
from ..paths.newborns import Occasions
from ..paths.sampling import by_type
from .draws import SWITCHED, draw_endings, draw_newborns, draw_recurring, fates_by_ending
from .immigration import Immigration, immigration_of
from .record import DIVIDED, SWITCH_ENTRY, CellRecord, renumber
from .thinning import RateBound

# A window is lengthened while it brings fewer new cells than this and half the living together.
FEW_BIRTHS = 200
# It spans at most this many periods of a rate, which keeps a pulse of 1/2000 of a period between no two probes.
MOST_WINDOW_PERIODS = 8
# A run with no end in time is over when its windows have grown by this factor ...
MOST_WINDOW_GROWTH = 2.0**60
# ... or when this many in a row have changed nothing.
MOST_IDLE_WINDOWS = 200


@dataclass
class _Stays:
    """Cells in their present types: their ages now, and at what age and by which ending their stays are to end."""

    cells: Ints
    age: Floats
    final_age: Floats
    ending: Ints

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, which: np.ndarray | slice) -> "_Stays":
        return _Stays(self.cells[which], self.age[which], self.final_age[which], self.ending[which])

    @staticmethod
    def joined(parts: list["_Stays"]) -> "_Stays":
        return _Stays(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Stays)))


def run_in_windows(record: CellRecord, model: Model, stop: float, rng: np.random.Generator) -> None:
    """Advance to `stop`, or to the instant when the record is full, or to the last event of all."""
    cycle = life_cycle(model)
    immigration = immigration_of(model)
    first_new = record.size
    first_width = initial_width(cycle, immigration, stop - record.now)
    longest = longest_width(cycle, immigration)
    width = first_width
    time = record.just_after(record.now)
    limit = record.just_after(stop)
    stays = _begin_stays(record, cycle, record.living, record.ages(record.living), rng)
    idle_windows = 0
    while not record.full and (len(stays) or immigration):
        width = _affordable_width(record, cycle, stays, time, min(width, longest))
        window = _Window(record, cycle, time, min(time + width, limit), rng)
        present = len(stays)
        stays = window.cross(stays, immigration)
        time = window.stop
        report("simulate", record.progress(time))
        changed = window.new_cells or window.switch_count or len(stays) < present
        idle_windows = 0 if changed else idle_windows + 1
        nothing_to_come = width > MOST_WINDOW_GROWTH * first_width or idle_windows > MOST_IDLE_WINDOWS
        if time >= limit or (stop == math.inf and nothing_to_come):
            break
        width = adapted_width(width, window.new_cells + window.switch_count / 8, present)
    _close(record, first_new, time, stop)


def initial_width(cycle: LifeCycle, immigration: list[Immigration], duration: float) -> float:
    """A time too short for a population to explode in."""
    widths = [life.scale for life in set(cycle.lives)]
    widths += [period / 8 for period in _periods(cycle, immigration)]
    widths += [FEW_BIRTHS / source.rate for source in immigration]
    if duration > 0:
        widths.append(duration / 64)
    return min(widths) if min(widths) < math.inf else 1 / math.sqrt(OLDEST)


def longest_width(cycle: LifeCycle, immigration: list[Immigration]) -> float:
    """The longest window in which periodic rates are still probed well."""
    return MOST_WINDOW_PERIODS * min(_periods(cycle, immigration), default=math.inf)


def adapted_width(width: float, events: float, present: int) -> float:
    """The next window's width, after one in which those present had so many events."""
    if events < FEW_BIRTHS + present / 2:
        return 2 * width
    if events > 2 * FEW_BIRTHS + present:
        return width / 2
    return width


def _periods(cycle: LifeCycle, immigration: list[Immigration]) -> list[float]:
    rates = [*cycle.varying, *(source.factor for source in immigration)]
    return [rate.period for rate in rates if rate and rate.period]


def _affordable_width(record: CellRecord, cycle: LifeCycle, stays: _Stays, time: float, width: float) -> float:
    """The width, halved until no burst of fertility lies within it."""
    if any(life.fertility.pieces for life in cycle.lives):
        most_births = 4 * (FEW_BIRTHS + len(stays))
        for kind, mine in by_type(record.kind[stays.cells]):
            births_by = cycle.lives[kind].fertility.cumulative
            final_age = stays.final_age[mine]
            age = np.clip(time - record.birth[stays.cells[mine]], 0, final_age)
            while (births_by(np.minimum(age + width, final_age)) - births_by(age)).sum() > most_births:
                width /= 2
    return max(width, 4 * math.ulp(time))


def _close(record: CellRecord, first_new: int, time: float, stop: float) -> None:
    """Set the record's clock and its list of the living, after a run whose last window ended at `time`."""
    everyone = np.append(record.living, np.arange(first_new, record.size))
    ends = record.end[everyone]
    record.living = everyone[ends > time]
    if record.full:
        stop = min(stop, record.entry_times(record.size - 1)[0])
    elif stop == math.inf:
        changes = [ends[ends <= time], record.entry_times(first_new), record.switches()["time"]]
        stop = np.concatenate(changes).max(initial=record.now)
    record.now = float(stop)


def _begin_stays(record: CellRecord, cycle: LifeCycle, cells: Ints, age: Floats, rng: np.random.Generator) -> _Stays:
    """Draw how these cells' stays will end, unless a rate that varies ends them sooner."""
    stays = _Stays(cells, age, np.empty(len(cells)), np.empty(len(cells), dtype=np.intp))
    all_risks = risks_by_type(cycle)
    for kind, mine in by_type(record.kind[cells]):
        final_age, ending = draw_endings(all_risks[kind], age[mine], rng)
        stays.final_age[mine] = final_age
        stays.ending[mine] = ending
        _write_endings(record, all_risks[kind], cells[mine], final_age, ending)
    return stays


def _write_endings(record: CellRecord, risks: Risks, cells: Ints, final_age: Floats, ending: Ints) -> None:
    fate = fates_by_ending(risks)[ending]
    record.fate[cells] = fate
    record.end[cells] = np.where(fate == SWITCHED, np.inf, record.birth[cells] + final_age)


class _Window:
    """A span of time. Its `stop` comes forward if the record is full before then."""

    def __init__(self, record: CellRecord, cycle: LifeCycle, start: float, stop: float, rng: np.random.Generator):
        self.stop = stop
        self.new_cells = 0
        self.switch_count = 0
        self._record = record
        self._cycle = cycle
        self._start = start
        self._rng = rng
        self._first_new = record.size
        self._oldest = 0.0
        self._bounds: dict[tuple[Varying, Life], RateBound] = {}
        self._switches: list[np.ndarray] = []
        # The cells and ages of those who begin a stay in the next generation.
        self._entrants: list[tuple[Ints, Floats]] = []

    def cross(self, stays: _Stays, immigration: list[Immigration]) -> _Stays:
        """Take these cells, the immigrants and all their descendants through the window. Gives who outlives it."""
        record = self._record
        stays.age = np.maximum(self._start - record.birth[stays.cells], 0)
        for source in immigration:
            kinds, ages, times = source.draw(self._start, self.stop, self._rng)
            cells = record.admit(kinds, ages, times)
            stays = _Stays.joined([stays, _begin_stays(record, self._cycle, cells, ages, self._rng)])
        self._oldest = stays.age.max(initial=0) + self.stop - self._start
        outliving = [stays[:0]]
        while len(stays):
            for kind, mine in by_type(record.kind[stays.cells]):
                outliving.append(self._live(kind, stays[mine]))
            stays = self._next_generation()
        return self._put_in_order(_Stays.joined(outliving))

    def _live(self, kind: int, stays: _Stays) -> _Stays:
        """Let cells of one type live to the end of their stays or of the window. Gives those who reach the latter."""
        record = self._record
        risks = risks_by_type(self._cycle)[kind]
        born = record.birth[stays.cells]
        old = np.maximum(stays.age, np.minimum(stays.final_age, self.stop - born))
        self._apply_varying_endings(risks, stays, born, old)
        risks.check_bases(old.max())
        ended = born + stays.final_age <= self.stop
        fate = record.fate[stays.cells]
        dividing = np.flatnonzero(ended & (fate == DIVIDED))
        mothers = [dividing]
        ages = [stays.final_age[dividing]]
        for cause in risks.recurring:
            who, age = self._recurring_events(cause, risks.life, born, stays.age, old)
            if cause.effect is Effect.BIRTH:
                mothers.append(who)
                ages.append(age)
            else:
                arrived = record.admit(np.full(len(who), kind), age, np.minimum(born[who] + age, self.stop))
                self._entrants.append((arrived, age))
        self._give_birth(kind, stays.cells[np.concatenate(mothers)], np.concatenate(ages), len(dividing))
        if risks.switches:
            self._switch(kind, risks, stays[ended & (fate == SWITCHED)])
        return stays[~ended]

    def _apply_varying_endings(self, risks: Risks, stays: _Stays, born: Floats, old: Floats) -> None:
        """Cut short the stays that a rate of time ends, and lower `old` with them."""
        for index, cause in enumerate(risks.endings):
            if cause.factor is None:
                continue
            who, age = self._bound(cause.factor, risks.life).events(cause, born, stays.age, old, self._rng)
            # At one age, the cause that is listed first wins.
            wins = (age < stays.final_age[who]) | (index < stays.ending[who])
            who = who[wins]
            old[who] = stays.final_age[who] = age[wins]
            stays.ending[who] = index
            _write_endings(self._record, risks, stays.cells[who], stays.final_age[who], stays.ending[who])

    def _recurring_events(
        self, cause: Cause, life: Life, born: Floats, young: Floats, old: Floats
    ) -> tuple[Ints, Floats]:
        if cause.factor is None:
            return draw_recurring(cause.hazard, young, old, self._rng)
        return self._bound(cause.factor, life).events(cause, born, young, old, self._rng)

    def _bound(self, rate: Varying, life: Life) -> RateBound:
        if (rate, life) not in self._bounds:
            self._bounds[rate, life] = RateBound(rate, self._start, self.stop, min(self._oldest, life.end))
        return self._bounds[rate, life]

    def _give_birth(self, kind: int, mothers: Ints, age: Floats, divisions: int) -> None:
        """Enter the young of these births, the first of which are divisions."""
        # Round-off can put a birth at an exact age just past the window that it belongs to.
        time = np.minimum(self._record.birth[mothers] + age, self.stop)
        divides = np.arange(len(age)) < divisions
        birth, daughters = draw_newborns(self._cycle, kind, Occasions(age, time), divides, self._rng)
        newborns = self._record.add(mothers[birth], daughters, time[birth])
        self._entrants.append((newborns, np.zeros(len(newborns))))

    def _switch(self, kind: int, risks: Risks, stays: _Stays) -> None:
        if not len(stays):
            return
        record = self._record
        switches = np.empty(len(stays), dtype=SWITCH_ENTRY)
        switches["cell"] = stays.cells
        switches["time"] = record.birth[stays.cells] + stays.final_age
        switches["source"] = kind
        switches["target"] = risks.targets[stays.ending]
        record.count_switches(len(switches), switches["time"].max())
        record.kind[stays.cells] = switches["target"]
        self._switches.append(switches)
        self._entrants.append((stays.cells, stays.final_age))

    def _next_generation(self) -> _Stays:
        record = self._record
        cells, age = (np.concatenate(column) for column in zip(*self._entrants, strict=True))
        self._entrants.clear()
        if record.full:
            rank = record.wanted - 1 - self._first_new
            filled_at = np.partition(record.entry_times(self._first_new), rank)[rank]
            self.stop = min(self.stop, record.just_after(filled_at))
            in_time = record.birth[cells] + age <= self.stop
            cells = cells[in_time]
            age = age[in_time]
        return _begin_stays(record, self._cycle, cells, age, self._rng)

    def _put_in_order(self, stays: _Stays) -> _Stays:
        """Number the window's new cells in the order of their entry, and forget what came after its stop."""
        record = self._record
        switches = np.concatenate([np.empty(0, dtype=SWITCH_ENTRY), *self._switches])
        too_late = switches["time"] > self.stop
        record.undo_switches(switches[too_late])
        switches = switches[~too_late]
        place = record.sort(self._first_new, self.stop)
        renumber(stays.cells, self._first_new, place)
        renumber(switches["cell"], self._first_new, place)
        record.add_switches(switches)
        self.new_cells = record.size - self._first_new
        self.switch_count = len(switches)
        return stays
