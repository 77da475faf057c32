"""The exact branching process under a schedule.

It is the age-dependent process of Crump, Mode and Jagers; see Jagers (1975), Branching Processes with Biological
Applications. A cell's future depends on her type and age alone. So when the rates change, and wherever else a run is
taken up again, the rest of each life is simply drawn afresh.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from .._util.errors import ModelError, NotApplicable
from ..long_run.regime import cycles
from ..model.events import Add, Dilute, Event, Kill, kept_share
from ..model.initial import Founders, read_founders
from ..model.model import Model, life_cycle
from ..model.schedule import MOST_SCHEDULE_PHASES, Phase, Schedule, phases
from ..model.varying import Varying
from ..paths.sampling import round_at_random
from .crowded_tree import run_under_crowding
from .drawn_lives import DrawnLives
from .event_queue import EventQueue
from .immigration import immigration_of
from .record import DIED, MOST_RECORDED_CELLS, WASHED_OUT, CellRecord
from .time_windows import run_in_windows

# From about this many living cells on, whole generations in NumPy cost less than single events in Python.
MANY_LIVING = 400


class BranchingProcess:
    """A population under a schedule, in a chamber of some capacity or in none."""

    def __init__(
        self, schedule: Schedule, founders: Founders, wanted: int, capacity: int | None, rng: np.random.Generator
    ) -> None:
        if capacity:
            check_fits_chamber(schedule)
        self.record = CellRecord(schedule.start, wanted)
        self._schedule = schedule
        self._capacity = capacity
        self._rng = rng
        self._lives: dict[Model, DrawnLives] = {}
        self._has_begun = False
        self._is_open = _is_open(schedule)
        self._admit(founders)

    @property
    def largest_brood(self) -> int:
        """The most newborns of one birth that have been drawn for a chamber."""
        return max((lives.largest_brood for lives in self._lives.values()), default=0)

    def advance(self, until: float) -> None:
        """Run to this time, which may be inf, unless the record is full before then."""
        record = self.record
        record.until = until
        for number, phase in enumerate(self._phases(until)):
            died_out = not (record.living.size or self._is_open)
            if record.full or died_out:
                break
            if number > MOST_SCHEDULE_PHASES:
                raise ModelError(
                    f"The schedule has switched {MOST_SCHEDULE_PHASES} times by time {record.now:g}, with "
                    f"{record.size} cells so far, and that is the limit. Give an earlier until, or fewer cells."
                )
            record.now = phase.start
            # A run that is taken up again has had the events of its first instant.
            if number > 0 or not self._has_begun:
                for event in phase.events:
                    self._apply(event, phase.model)
            if not record.full:
                self._run(phase.model, phase.end)
        self._has_begun = True
        if record.full:
            return
        if until < math.inf:
            record.now = until
        elif not record.living.size:
            record.now = float(record.end[: record.size].max(initial=record.start))

    def _phases(self, until: float) -> Iterator[Phase]:
        schedule = self._schedule
        start = self.record.now
        repeats = schedule.period and (len(cycles(schedule)) > 1 or schedule.events)
        if until < math.inf:
            yield from phases(schedule, start, until)
        elif schedule.period and repeats:
            for lap in count():
                one_period = phases(schedule, start + lap * schedule.period, start + (lap + 1) * schedule.period)
                yield from (phase for phase in one_period if phase.end > phase.start)
        else:
            last_change = max(start, *schedule.models, *schedule.events)
            *earlier, last = phases(schedule, start, last_change)
            yield from earlier
            yield replace(last, end=math.inf)

    def _run(self, model: Model, stop: float) -> None:
        """Advance under one model, in the way that suits it."""
        rates = _varying_rates(model)
        is_simple = not (rates or _takes_arrivals(model))
        if self._capacity:
            self._queue(model, self._capacity, washes_out=True).run(stop)
        elif any(rate.crowded for rate in rates):
            run_under_crowding(self.record, model, stop, self._rng)
        elif is_simple and len(self.record.living) <= MANY_LIVING:
            queue = self._queue(model, MANY_LIVING, washes_out=False)
            queue.run(stop)
            if queue.interrupted:
                run_in_windows(self.record, model, stop, self._rng)
        else:
            run_in_windows(self.record, model, stop, self._rng)

    def _queue(self, model: Model, capacity: int, *, washes_out: bool) -> EventQueue:
        if model not in self._lives:
            self._lives[model] = DrawnLives(life_cycle(model), self._rng)
        return EventQueue(self.record, self._lives[model], capacity, washes_out, self._rng)

    def _apply(self, event: Event, model: Model) -> None:
        record = self.record
        if isinstance(event, Add):
            self._admit(read_founders(event.population, life_cycle(model), "Add"))
        elif isinstance(event, Dilute) and event.to:
            size = round_at_random(self._rng, np.array(min(event.to, MOST_RECORDED_CELLS)))
            self._thin_to(int(size))
        else:
            chance_to_stay = kept_share(event, model.types)[record.kind[record.living]]
            goes = self._rng.random(len(chance_to_stay)) >= chance_to_stay
            record.remove(goes, DIED if isinstance(event, Kill) else WASHED_OUT)

    def _admit(self, founders: Founders) -> None:
        """Let these in. A count that is not whole is rounded at random, which keeps its mean."""
        record = self.record
        means = np.append(founders.counts, [spread.total for spread in founders.spreads])
        if means.sum() > MOST_RECORDED_CELLS:
            raise ModelError(
                f"{means.sum():.3g} individuals come in at time {record.now:g}, and a tree holds at most "
                f"{MOST_RECORDED_CELLS:,}. Give fewer, or use solve for the expected numbers."
            )
        counts = round_at_random(self._rng, means)
        cohort_counts, spread_counts = np.split(counts, [len(founders.counts)])
        kinds = np.append(founders.types, [spread.type for spread in founders.spreads]).astype(np.intp)
        ages = [np.repeat(founders.ages, cohort_counts)]
        for spread, size in zip(founders.spreads, spread_counts, strict=True):
            ages.append(spread.draw(self._rng, size))
        cells = record.admit(np.repeat(kinds, counts), np.concatenate(ages), np.full(counts.sum(), record.now))
        record.living = np.append(record.living, cells)
        if self._capacity:
            self._thin_to(self._capacity)

    def _thin_to(self, size: int) -> None:
        rank = self._rng.permutation(len(self.record.living))
        self.record.remove(rank >= size, WASHED_OUT)


def check_fits_chamber(schedule: Schedule) -> None:
    """Refuse what a chamber of limited capacity cannot do."""
    for model in schedule.models.values():
        if _takes_arrivals(model):
            raise NotApplicable(
                "A chamber with a capacity takes no immigration. Use Add events, or leave out capacity."
            )
        for rate in _varying_rates(model):
            if rate.crowded:
                raise NotApplicable(
                    f"A chamber with a capacity does not apply under crowding: {rate.label} depends on the "
                    "population. Leave out either capacity or that rate."
                )
            raise NotApplicable(
                f"A chamber with a capacity does not apply: {rate.label} is a function of time. "
                'State the changes by a Schedule, or do without the chamber (for a growth rate, method="paths").'
            )


def _varying_rates(model: Model) -> list[Varying]:
    factors = [source.factor for source in immigration_of(model) if source.factor]
    return [*life_cycle(model).varying, *factors]


def _takes_arrivals(model: Model) -> bool:
    return bool(immigration_of(model)) or any(life.inflow for life in life_cycle(model).lives)


def _is_open(schedule: Schedule) -> bool:
    """Whether anybody can come into an empty population."""
    adds = any(isinstance(event, Add) for events in schedule.events.values() for event in events)
    return adds or any(immigration_of(model) for model in schedule.models.values())
