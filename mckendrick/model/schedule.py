"""Models that follow each other in time."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from .._util.checks import TypeName, entry, number, show
from .._util.errors import ModelError
from .containers import reduced
from .describe import as_html, as_text
from .events import Add, Event, kept_share
from .initial import read_founders
from .model import Model, life_cycle

# Times closer than this, relative to their size, are the same time.
SAME_TIME = 1e-13
MOST_SCHEDULE_PHASES = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Models that follow each other in time. At a switch, everyone keeps their type and age.

    Parameters
    ----------
    models : {time: Model}
        Each holds from its time until the next. The first time is when the initial population is given, so it may be
        a calendar year.
    period : float, optional
        Repeat the models and events with this period.
    events : {time: event or list of events}, optional
        `Kill`, `Dilute` or `Add`. Results at an event's time include it.

    Examples
    --------
    >>> from mckendrick import Dilute
    >>> growth = Model(division=1.0)
    >>> daily = Schedule({0: growth, 20: growth.replace(death=5)}, period=24, events={23: Dilute(100)})
    """

    models: Mapping[float, Model]
    period: float | None = None
    events: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "models", MappingProxyType(_checked_models(self.models)))
        stated = _by_time({} if self.events is None else self.events, "events")
        events = {time: tuple(each) if isinstance(each, list | tuple) else (each,) for time, each in stated.items()}
        object.__setattr__(self, "events", MappingProxyType(events))
        for time, together in events.items():
            for event in together:
                self._check_event(time, event)
        if self.period is not None:
            period = number(self.period, "Schedule period", positive=True)
            object.__setattr__(self, "period", period)
            self._check_period(period)

    def _check_period(self, period: float) -> None:
        end = self.start + period
        if max(self.models) >= end or max(self.events, default=self.start) > end:
            raise ModelError(
                f"Schedule has the time {max([*self.models, *self.events]):g}, outside its period from "
                f"{self.start:g} to {end:g}. State one period only."
            )

    def _check_event(self, time: float, event: Any) -> None:
        if not isinstance(event, Event):
            raise ModelError(f"{entry('events', time)} is {show(event)}. Give Kill, Dilute or Add.")
        if time < self.start:
            raise ModelError(f"The event at time {time:g} comes before the first model, at {self.start:g}. Move it.")
        if isinstance(event, Add):
            model = self.models[max(at for at in self.models if at <= time)]
            read_founders(event.population, life_cycle(model), "Add")
        else:
            kept_share(event, self.types)

    @property
    def start(self) -> float:
        """The time of the first model."""
        return next(iter(self.models))

    @property
    def types(self) -> tuple[TypeName, ...]:
        """The types, which all its models share."""
        return self.models[self.start].types

    @property
    def time_unit(self) -> str | None:
        """The unit of time that its models name."""
        return next((model.time_unit for model in self.models.values() if model.time_unit), None)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(Schedule, {"models": self.models, "period": self.period, "events": self.events})

    def _table(self) -> tuple[str, list[tuple[str, list[tuple[str, str]]]]]:
        rows = []
        for time in sorted({*self.models, *self.events}):
            if time in self.models:
                rows += [(f"from {time:g}: {name}", entries) for name, entries in self.models[time]._table()[1]]
            rows += [(f"at {time:g}", [("event", repr(event))]) for event in self.events.get(time, ())]
        return "Schedule" + (f" with period {self.period:g}" if self.period else ""), rows

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())


@dataclass(frozen=True)
class Phase:
    """`events` happen at `start`, and then `model` holds until `end`."""

    start: float
    end: float
    model: Model
    events: tuple[Event, ...]


def as_schedule(model: Any) -> Schedule:
    """A Schedule as it is, and a Model as one that holds from time 0."""
    if not isinstance(model, Model | Schedule):
        raise ModelError(f"model is {show(model)}. Give a Model or a Schedule.")
    return model if isinstance(model, Schedule) else Schedule({0.0: model})


def phases(schedule: Schedule, start: float, end: float) -> list[Phase]:
    """The phases that cover start to end. A switch or event at `end` itself gives a last phase of no length."""
    if schedule.period and (count := (end - start) / schedule.period * len(schedule.models)) > MOST_SCHEDULE_PHASES:
        raise ModelError(
            f"The schedule switches {count:.3g} times by time {end:g}, and the limit is {MOST_SCHEDULE_PHASES}. "
            "Shorten the run, or ask growth_rate for the long-run trend."
        )
    slack = SAME_TIME * max(abs(start), abs(end))
    result = [Phase(start, end, schedule.models[schedule.start], ())]
    for time, model, events in _changes(schedule, start):
        if time > end + slack:
            break
        last = result.pop()
        if time <= last.start + slack:
            # Events from before the start have already happened.
            due = last.events + events if time >= start - slack else ()
            result.append(Phase(last.start, end, model, due))
        else:
            time = end if time >= end - slack else time
            result += [Phase(last.start, time, last.model, last.events), Phase(time, end, model, events)]
    return result


def _changes(schedule: Schedule, since: float) -> Iterator[tuple[float, Model, tuple[Event, ...]]]:
    """Every time at which something changes, from a period before `since` on, with the model that then holds."""
    times = sorted({*schedule.models, *schedule.events})
    period = schedule.period
    first = max(0, math.floor((since - schedule.start) / period) - 1) if period else 0
    model = schedule.models[schedule.start]
    for repeat in itertools.count(first) if period else [0]:
        for time in times:
            model = schedule.models.get(time, model)
            yield time + repeat * (period or 0), model, schedule.events.get(time, ())


def _checked_models(stated: Any) -> dict[float, Model]:
    """The models in order of time, each with its types in the first model's order."""
    models = _by_time(stated, "Schedule")
    if not models:
        raise ModelError("Schedule has no models. Give {time: model}, as in {0: growth, 10: drug}.")
    first = next(iter(models.values()))
    aligned = {}
    for time, model in models.items():
        if not isinstance(model, Model):
            raise ModelError(f"{entry('Schedule', time)} is {show(model)}, not a Model. Events go in events=.")
        if model not in aligned:
            aligned[model] = _aligned(model, first, time)
    units = {model.time_unit for model in models.values()} - {None}
    if len(units) > 1:
        raise ModelError(f"Schedule mixes the time units {show(sorted(map(str, units)))}. Use one for all models.")
    return {time: aligned[model] for time, model in models.items()}


def _by_time(mapping: Any, label: str) -> dict[float, Any]:
    if not isinstance(mapping, Mapping):
        raise ModelError(f"{label} takes a mapping from time to value, not {show(mapping)}.")
    read = {number(time, f"A time in {label}", signed=True): value for time, value in mapping.items()}
    return {time: read[time] for time in sorted(read)}


def _aligned(model: Model, first: Model, time: float) -> Model:
    """The model with its types in the first model's order."""
    if model.types == first.types:
        return model
    by_name = isinstance(model.transition, Mapping | None) and np.ndim(model.viability) == 0
    if set(model.types) != set(first.types) or not by_name:
        raise ModelError(
            f"The model at time {time:g} has the types {show(model.types)}, and the first has {show(first.types)}. "
            "Give all models the same types=[...]."
        )
    return model.replace(types=first.types)
