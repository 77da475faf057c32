"""The model of a model file over time: its types, the entries of its schedule, and its events."""

import math
from collections.abc import Mapping
from typing import Any

from ..._util.checks import whole
from ..._util.errors import ModelError
from ...model.events import Add, Dilute, Event, Kill
from ...model.model import INGREDIENTS, Model
from ...model.names import ONLY_TYPE
from ...model.schedule import MOST_SCHEDULE_PHASES, SAME_TIME, Schedule, as_schedule
from .changes import CHANGES, Stated, as_model, blank, changed, ingredients_of
from .drugs import read_drugs
from .entry import Entry
from .populations import for_each_type
from .scope import Scope
from .sources import model_from_file

_EVENT_FORMS = {"kill": ("type",), "dilute": (), "dilute_to": (), "add": ()}
_TIME_KEYS = ("time", "every", "count")
# A first switch in this range may be a calendar year, and then a run from time 0 is not what was meant.
_YEARS = (1500, 2500)


def read_timeline(root: Entry) -> Model | Schedule:
    """The model that the file states, or its schedule if anything changes or the start is not 0."""
    sources, unit = _read_sources(root)
    earliest = min(sources)
    start = root.number_or("start", earliest, signed=True, smooth=False)
    if len(sources) > 1 and start < earliest:
        root["start"].refuse(f"The life tables begin at {earliest:g}. Start then or later.")
    types = {str(name): name for name in sources[earliest]["death"]}
    scope = Scope(types, read_drugs(root, start), start)
    bases = {time: changed(stated, root, scope, ["initial"]) for time, stated in sources.items()}

    period = root.number_or("period", None, positive=True)
    phases = _read_phases(root, start, period)
    events = _read_events(root, scope)
    first_change = min([*phases, *events], default=start)
    if "start" not in root and start == 0 and _YEARS[0] <= first_change <= _YEARS[1]:
        raise ModelError(
            f"The first change, at {first_change:g}, may be a calendar year. Add start = {first_change:g} or start = 0."
        )

    # An entry of the schedule that comes back gives the same Model again, so that the solver prepares it once.
    made: dict[tuple[float, str], Model] = {}
    models: dict[float, Model] = {}
    for time in sorted({start, *phases, *(time for time in bases if time > start)}):
        since = _latest(bases, time, earliest)
        phase = phases.get(_latest(phases, time, math.nan))
        key = (since, phase.path if phase else "")
        if key not in made:
            stated = changed(bases[since], phase, scope) if phase else bases[since]
            made[key] = as_model(stated, phase or root, scope, unit)
        models[time] = made[key]
    if list(models) == [0] and not events:
        return models[0]
    return Schedule(models, period, events)


def _read_sources(root: Entry) -> tuple[dict[float, Stated], str | None]:
    """The ingredients that the rest of the file changes, from each time on, and the unit of time."""
    unit = root["time_unit"].text() if "time_unit" in root else None
    source = model_from_file(root)
    if source is not None:
        schedule = as_schedule(source)
        unit = schedule.time_unit if unit is None else unit
        return {time: ingredients_of(model) for time, model in schedule.models.items()}, unit
    if "types" in root and not root["types"].table():
        root["types"].refuse("State one type or more, as in [types.red].")
    if not any(key in root for key in ("types", "schedule", *INGREDIENTS)):
        raise ModelError("There is no model in it. Give a rate, as in division = 1, or see `mckendrick example`.")
    return {0.0: blank(root["types"].table() if "types" in root else [ONLY_TYPE])}, unit


def _latest(by_time: Mapping[float, Any], time: float, default: float) -> float:
    """The last of these times that is not after `time`."""
    return max((each for each in by_time if each <= time), default=default)


def _read_times(entry: Entry) -> list[float]:
    """The times of an entry: those listed, `count` times over at intervals of `every`."""
    times = entry["time"].numbers(signed=True)
    if "every" not in entry and "count" not in entry:
        return times
    every = entry["every"].number(positive=True)
    count = whole(entry["count"].number(smooth=False, most=MOST_SCHEDULE_PHASES // len(times)), entry["count"].path)
    return [time + repeat * every for repeat in range(count) for time in times]


def _read_phases(root: Entry, start: float, period: float | None) -> dict[float, Entry | None]:
    """The [[schedule]] entry that holds from each time on, or None where the unchanged model returns."""
    spans = []
    for phase in root.items_under("schedule"):
        phase.table([*_TIME_KEYS, "duration", "types", *CHANGES])
        duration = phase.number_or("duration", None)
        spans += [(time, duration or 0.0, phase) for time in _read_times(phase) if duration != 0]

    phases: dict[float, Entry | None] = {}
    free_from = start
    period_end = start + (period or math.inf)
    for time, duration, phase in sorted(spans, key=lambda span: span[0]):
        slack = SAME_TIME * (abs(time) + duration)
        if time < free_from - slack or phases.get(time):
            clash = f"the start, {start:g}" if time < start else "the end of another entry"
            raise ModelError(f"{phase.path} begins at {time:g}, before {clash}. Move it.")
        begins = free_from if time < free_from + slack else time
        phases[begins] = phase
        free_from = begins + duration
        if free_from > period_end + slack:
            raise ModelError(
                f"{phase.path} lasts until {free_from:g}, and the period ends at {period_end:g}. Keep it within."
            )
        if duration and free_from < period_end - slack:
            phases[free_from] = None
    return phases


def _read_events(root: Entry, scope: Scope) -> dict[float, list[Event]]:
    events: dict[float, list[Event]] = {}
    for entry in root.items_under("events"):
        form = entry.form(_EVENT_FORMS, _TIME_KEYS)
        entry.table([*_TIME_KEYS, form, *_EVENT_FORMS[form]])
        if root.context.small and form in ("dilute_to", "add"):
            continue
        event = _read_event(entry, form, scope)
        for time in _read_times(entry):
            events.setdefault(time, []).append(event)
    return events


def _read_event(entry: Entry, form: str, scope: Scope) -> Event:
    match form:
        case "kill":
            whom = scope.named_types(entry["type"]) if "type" in entry else None
            return Kill(entry["kill"].number(most=1), whom)
        case "dilute":
            return entry.make(Dilute, entry["dilute"].number(positive=True))
        case "dilute_to":
            return Dilute(to=entry["dilute_to"].number(positive=True))
        case _:
            return Add(for_each_type(entry["add"], scope))
