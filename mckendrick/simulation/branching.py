"""The exact branching process under a schedule.

A cell's future depends on her type and age alone. So at a switch, and wherever else a run is taken up again, the
rest of each life is simply drawn afresh.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from .._util.checks import Ints
from .._util.errors import ModelError, NotApplicable
from ..long_run.regime import cycles
from ..model.events import Add, Event, Kill, kept_share
from ..model.initial import Founders, read_founders
from ..model.model import Model, immigrants, life_cycle
from ..model.schedule import MOST_PHASES, Phase, Schedule, phases
from ..paths.chance import rounded
from .chamber import one_by_one
from .ledger import DIED, MOST_CELLS, WASHED_OUT, Ledger
from .scripts import Scripts
from .waves import in_waves

# From about this many living cells on, whole generations in NumPy cost less than single events in Python.
MANY = 400


class Branching:
    """A population under a schedule, in a chamber of some capacity or in none."""

    def __init__(
        self, schedule: Schedule, founders: Founders, wanted: int, capacity: int | None, rng: np.random.Generator
    ) -> None:
        check_simulable(schedule, capacity)
        self.ledger, self.scripts = Ledger(schedule.start, wanted), dict[Model, Scripts]()
        self._schedule, self._capacity, self._rng, self._begun = schedule, capacity, rng, False
        self._open = _is_open(schedule)
        self._admit(founders)

    def advance(self, until: float) -> None:
        """Run to this time, which may be inf, unless the ledger has the cells it wants before then."""
        ledger = self.ledger
        ledger.until = until
        for number, phase in enumerate(self._phases(until)):
            if ledger.size >= ledger.wanted or not (ledger.living.size or self._open):
                break
            if number > MOST_PHASES:
                raise ModelError(
                    f"The schedule has switched {MOST_PHASES} times by time {ledger.now:g}, with {ledger.size} cells "
                    "so far, and that is the limit. Give an earlier until, or fewer cells."
                )
            ledger.now = phase.start
            for event in phase.events if number or not self._begun else ():
                self._apply(event, phase.model)
            if ledger.size < ledger.wanted:
                self._run(phase.model, phase.end)
        self._begun = True
        if ledger.size < ledger.wanted:
            ledger.now = until if until < math.inf else self._last_change()

    def _last_change(self) -> float:
        ledger = self.ledger
        return ledger.now if ledger.living.size else float(ledger.end[: ledger.size].max(initial=ledger.start))

    def _phases(self, until: float) -> Iterator[Phase]:
        schedule, start = self._schedule, self.ledger.now
        if until < math.inf:
            yield from phases(schedule, start, until)
        elif not schedule.period or (len(cycles(schedule)) == 1 and not schedule.events):
            *earlier, last = phases(schedule, start, max(start, *schedule.models, *schedule.events))
            yield from [*earlier, replace(last, end=math.inf)]
        else:
            for lap in count():
                ends = start + lap * schedule.period, start + (lap + 1) * schedule.period
                yield from (phase for phase in phases(schedule, *ends) if phase.end > phase.start)

    def _run(self, model: Model, stop: float) -> None:
        ledger, cycle = self.ledger, life_cycle(model)
        if self._capacity or not (cycle.varying or immigrants(model) or len(ledger.living) > MANY):
            if model not in self.scripts:
                self.scripts[model] = Scripts(cycle, self._rng)
            room, washes = self._capacity or MANY, bool(self._capacity)
            if not one_by_one(ledger, self.scripts[model], stop, room, washes, self._rng):
                return
        in_waves(ledger, model, stop, self._rng)

    def _apply(self, event: Event, model: Model) -> None:
        ledger = self.ledger
        if isinstance(event, Add):
            self._admit(read_founders(event.population, life_cycle(model), "Add"))
        elif not isinstance(event, Kill) and event.to:
            self._thin_to(int(rounded(self._rng, np.array(min(event.to, MOST_CELLS)))))
        else:
            kept = kept_share(event, model.types)[ledger.kind[ledger.living]]
            ledger.remove(self._rng.random(len(kept)) >= kept, DIED if isinstance(event, Kill) else WASHED_OUT)

    def _admit(self, founders: Founders) -> None:
        """Let these in. A count that is not whole is rounded at random, which keeps its mean."""
        ledger, rng = self.ledger, self._rng
        means = np.append(founders.counts, [spread.total for spread in founders.spreads])
        if means.sum() > MOST_CELLS:
            raise ModelError(
                f"{means.sum():.3g} individuals come in at time {ledger.now:g}, and a tree holds at most "
                f"{MOST_CELLS:,}. Give fewer, or use solve for the expected numbers."
            )
        counts = rounded(rng, means)
        kinds: Ints = np.append(founders.types, [spread.type for spread in founders.spreads]).astype(np.intp)
        ages = [np.repeat(founders.ages, counts[: len(founders.ages)])]
        ages += [each.draw(rng, n) for each, n in zip(founders.spreads, counts[len(founders.ages) :], strict=True)]
        new = ledger.admit(np.repeat(kinds, counts), np.concatenate(ages), np.full(counts.sum(), ledger.now))
        ledger.living = np.append(ledger.living, new)
        if self._capacity:
            self._thin_to(self._capacity)

    def _thin_to(self, size: int) -> None:
        self.ledger.remove(self._rng.permutation(len(self.ledger.living)) >= size, WASHED_OUT)


def check_simulable(schedule: Schedule, capacity: int | None) -> None:
    """Refuse what the process cannot do exactly."""
    for rate in (rate for cycle in cycles(schedule) for rate in cycle.varying):
        if rate.crowded:
            raise NotApplicable(
                f"simulate does not apply under crowding: {rate.label} depends on the population, so cells are not "
                "independent. Use solve, or leave that rate out and give a capacity."
            )
        if capacity:
            raise NotApplicable(
                f"A chamber with a capacity does not apply: {rate.label} is a function of time. "
                'State the changes by a Schedule, or do without the chamber (for a growth rate, method="paths").'
            )
    if capacity and any(immigrants(model) for model in schedule.models.values()):
        raise NotApplicable("A chamber with a capacity takes no immigration. Use Add events, or leave out capacity.")


def _is_open(schedule: Schedule) -> bool:
    """Whether anybody can come from outside."""
    adds = any(isinstance(event, Add) for events in schedule.events.values() for event in events)
    return adds or any(immigrants(model) for model in schedule.models.values())
