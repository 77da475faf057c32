"""The model of a model file: its types, the changes that its schedule makes to them, and its events."""

import math
from collections.abc import Mapping
from typing import Any

from ..._util.checks import TypeName
from ..._util.errors import ModelError
from ...model.events import Add, Dilute, Event, Kill
from ...model.life import CAUSES
from ...model.model import INGREDIENTS, Model
from ...model.names import ONLY_TYPE, is_offspring_law
from ...model.schedule import SAME_TIME, Schedule, as_schedule
from . import ingredients
from .entry import Entry
from .factors import multiplied
from .ingredients import Types
from .sources import model_from_file

CHANGES = (*INGREDIENTS, "multiply", "add")
DEFAULTS = {"offspring": 2, "viability": 1}
_EVENT_FORMS = {"kill": ("type",), "dilute": (), "dilute_to": (), "add": ()}
# A first switch in this range may be a calendar year, and then a run from time 0 is not what was meant.
_YEARS = (1500, 2500)


def read_timeline(root: Entry) -> Model | Schedule:
    """The model that the file states, or its schedule if anything changes or the start is not 0."""
    source = as_schedule(model_from_file(root) or _blank(root))
    types = type_names(source)
    unit = root["time_unit"].text() if "time_unit" in root else source.time_unit
    bases = {time: _changed(model, root, types, unit, ["initial"]) for time, model in source.models.items()}
    start = root.number_or("start", source.start, signed=True, smooth=False)
    period = root.number_or("period", None, positive=True)
    changes, events = _read_phases(root, start, period), _read_events(root, types)
    if len(bases) > 1 and start < source.start:
        root["start"].refuse(f"The life tables begin at {source.start:g}. Start then or later.")
    first = min([*changes, *events], default=start)
    if "start" not in root and start == 0 and _YEARS[0] <= first <= _YEARS[1]:
        raise ModelError(f"The first change, at {first:g}, may be a calendar year. Add start = {first:g} or start = 0.")
    models: dict[float, Model] = {}
    made: dict[tuple[Model, str], Model] = {}
    for time in sorted({start, *changes, *(time for time in bases if time > start)}):
        models[time] = base = _latest(bases, time) or bases[source.start]
        if (phase := _latest(changes, time)) is not None:
            if (base, phase.path) not in made:
                made[base, phase.path] = _changed(base, phase, types, unit)
            models[time] = made[base, phase.path]
    if list(models) == [0] and not events:
        return models[0]
    return Schedule(models, period, events)


def type_names(model: Model | Schedule) -> Types:
    """The types, by the text that stands for each in a file."""
    return {str(name): name for name in model.types}


def _latest(by_time: Mapping[float, Any], time: float) -> Any:
    return by_time.get(max((each for each in by_time if each <= time), default=math.nan))


def _blank(root: Entry) -> Model:
    if "types" in root and not root["types"].table():
        root["types"].refuse("State one type or more, as in [types.red].")
    if not any(key in root for key in ("types", "schedule", *INGREDIENTS)):
        raise ModelError("There is no model in it. Give a rate, as in division = 1, or see `mckendrick example`.")
    return Model(types=list(root["types"].table()) if "types" in root else None)


def _changed(model: Model, section: Entry, types: Types, unit: str | None, others: Any = ()) -> Model:
    """The model with a section's changes: first those for all types, and then each type's own."""
    stated = {name: by_type(model, name) for name in INGREDIENTS}
    _apply(stated, section, list(types.values()), types)
    for name, own in section["types"].table(types, "type").items() if "types" in section else ():
        own.table([*CHANGES, *others])
        _apply(stated, own, [types[name]], types)
    arguments: dict[str, Any] = stated
    if model.types == (ONLY_TYPE,):
        arguments = {name: values[ONLY_TYPE] for name, values in stated.items()} | {"transition": None}
    return section.make(Model, **arguments, types=model.types, time_unit=unit)


def by_type(model: Model, name: str) -> dict[TypeName, Any]:
    """Each type's value of one ingredient."""
    value = getattr(model, name)
    if isinstance(value, Mapping) and not (name == "offspring" and is_offspring_law(value, model.types)):
        return {each: value.get(each, DEFAULTS.get(name)) for each in model.types}
    return dict.fromkeys(model.types, value)


def _apply(stated: dict[str, dict[TypeName, Any]], section: Entry, whom: list[TypeName], types: Types) -> None:
    for name in INGREDIENTS:
        if name == "immigration" and section.context.small:
            continue
        if name == "immigration" and name in section and len(whom) > 1:
            stated[name] |= ingredients.read_populations(section[name], types)
        elif name in section:
            stated[name] |= dict.fromkeys(whom, _read(name, section[name], types))
    for cause, entry in section["multiply"].table(CAUSES).items() if "multiply" in section else ():
        stated[cause] |= {each: entry.make(multiplied, stated[cause][each], entry.number()) for each in whom}
    for cause, entry in section["add"].table(CAUSES).items() if "add" in section else ():
        added = _read(cause, entry, types)
        stated[cause] |= {each: added if stated[cause][each] is None else [stated[cause][each], added] for each in whom}


def _read(name: str, entry: Entry, types: Types) -> Any:
    if name in CAUSES:
        return ingredients.read_rate(entry, name, types)
    if name == "transition":
        return ingredients.read_transition(entry, types)
    if name == "viability":
        return ingredients.read_viability(entry, types)
    return ingredients.read_offspring(entry) if name == "offspring" else ingredients.read_population(entry)


def _read_phases(root: Entry, start: float, period: float | None) -> dict[float, Entry | None]:
    """The [[schedule]] entry that holds from each time on, or None where the unchanged model returns."""
    spans = []
    for phase in root["schedule"].items() if "schedule" in root else ():
        phase.table(["time", "duration", "types", *CHANGES])
        duration = phase.number_or("duration", None)
        spans += [(time, duration, phase) for time in phase["time"].numbers(signed=True) if duration != 0]
    changes: dict[float, Entry | None] = {}
    free, last = start, start + (period or math.inf)
    for time, duration, phase in sorted(spans, key=lambda span: span[0]):
        slack = SAME_TIME * (abs(time) + (duration or 0))
        if time < free - slack or changes.get(time):
            clash = f"the start, {start:g}" if time < start else "the end of another entry"
            raise ModelError(f"{phase.path} begins at {time:g}, before {clash}. Move it.")
        time = free if time < free + slack else time
        changes[time], free = phase, time + (duration or 0)
        if free > last + slack:
            raise ModelError(f"{phase.path} lasts until {free:g}, and the period ends at {last:g}. Keep it within.")
        if duration and free < last - slack:
            changes[free] = None
    return changes


def _read_events(root: Entry, types: Types) -> dict[float, list[Event]]:
    events: dict[float, list[Event]] = {}
    for entry in root["events"].items() if "events" in root else ():
        form = entry.form(_EVENT_FORMS, ["time"])
        entry.table(["time", form, *_EVENT_FORMS[form]])
        if root.context.small and form in ("dilute_to", "add"):
            continue
        event: Event
        if form == "kill":
            whom = ingredients.named_types(entry["type"], types) if "type" in entry else None
            event = Kill(entry["kill"].number(most=1), whom)
        elif form == "dilute":
            event = entry.make(Dilute, entry["dilute"].number(positive=True))
        elif form == "dilute_to":
            event = Dilute(to=entry["dilute_to"].number(positive=True))
        else:
            event = Add(ingredients.read_populations(entry["add"], types))
        for time in entry["time"].numbers(signed=True):
            events.setdefault(time, []).append(event)
    return events
