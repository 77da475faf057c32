"""The [drugs] of a model file, and their effects."""

import math
from typing import Any

from ..._util.checks import whole
from ..._util.errors import ModelError, suggest
from ...model.drug import MOST_DOSES, Drug, DrugEffect, Hill
from ...model.rates import Rate
from .entry import Entry
from .scope import Scope

_AMOUNTS = ("dose", "total_dose", "dose_rate", "concentration")
_REGIMEN = ("time", "half_life", "every", "until", "count", "absorption", "duration")
HILL_KEYS = ("drug", "ec50", "hill")


def read_drugs(root: Entry, start: float) -> dict[str, Drug | float]:
    """Each drug by its name: a regimen, or a constant concentration."""
    stated = root["drugs"].table() if "drugs" in root else {}
    if root.context.untreated:
        return dict.fromkeys(stated, 0.0)
    return {name: _read_drug(entry, start) for name, entry in stated.items()}


def _read_drug(entry: Entry, start: float) -> Drug | float:
    if not isinstance(entry.value, dict):
        entry.refuse("Give each drug a heading of its own, as in [drugs.NAME].")
    entry.table([*_AMOUNTS, *_REGIMEN])
    forms = [key for key in _AMOUNTS if key in entry]
    if len(forms) != 1:
        raise ModelError(f"{entry.path} needs exactly one of the keys {', '.join(_AMOUNTS)}.")
    if "concentration" in entry:
        if len(entry.value) > 1:
            raise ModelError(f"{entry.path} has a constant concentration, which takes no other key. Or give a dose.")
        return entry["concentration"].number()

    times = entry["time"].numbers(signed=True) if "time" in entry else [start]
    if len(set(times)) < len(times):
        entry["time"].refuse("Give each time once.")
    every = entry.number_or("every", None, positive=True)
    options = {
        "every": every,
        "until": _read_end(entry, min(times), every),
        "absorption": entry.number_or("absorption", None, positive=True),
        "duration": entry.number_or("duration", None, positive=True),
    }
    stays = entry.value.get("half_life", math.inf) == math.inf
    half_life = math.inf if stays else entry["half_life"].number(positive=True)
    amounts = _read_amounts(entry, times, options)
    return entry.make(Drug, dict(zip(times, amounts, strict=True)), half_life, **options)


def _read_end(entry: Entry, first: float, every: float | None) -> float | None:
    """The time before which the doses come, from `until` or from the `count` of repeats."""
    if "count" not in entry:
        return entry.number_or("until", None, signed=True, smooth=False)
    if every is None or "until" in entry:
        entry["count"].refuse("It counts the repeats, so give it with every, and without until.")
    return first + every * whole(entry["count"].number(smooth=False, most=MOST_DOSES), entry["count"].path)


def _read_amounts(entry: Entry, times: list[float], options: dict[str, Any]) -> list[float]:
    """The dose at each of the listed times."""
    if "dose" in entry:
        amounts = entry["dose"].numbers()
        if len(amounts) not in (1, len(times)):
            entry["dose"].refuse(f"Give one dose for all times, or one for each: there are {len(times)}.")
        return amounts * len(times) if len(amounts) == 1 else amounts
    if "dose_rate" in entry:
        if options["every"] is None:
            entry["dose_rate"].refuse("That is an amount per unit time, so give every too.")
        return [entry["dose_rate"].number() * options["every"] / len(times)] * len(times)
    if options["every"] is not None and options["until"] is None:
        entry["total_dose"].refuse("The doses never end. Give until or count, or an amount per unit time as dose_rate.")
    regimen = entry.make(Drug, dict.fromkeys(times, 1.0), math.inf, **options)
    doses = len(regimen.dose_times(-math.inf, math.inf))
    return [entry["total_dose"].number() / doses] * len(times)


def read_effect(entry: Entry, scope: Scope, untreated: float, saturated: float) -> float | Rate:
    """A Hill curve between these two values, of the drug that the entry names: a number if that is constant."""
    name = entry["drug"].text()
    if name not in scope.drugs:
        remedy = suggest(name, scope.drugs) if scope.drugs else f"State it under [drugs.{name}]."
        entry["drug"].refuse(f"There is no such drug. {remedy}")
    entry.context.drugs_used.add(name)
    curve = Hill(untreated, saturated, entry["ec50"].number(positive=True), entry.number_or("hill", 1.0, positive=True))
    drug = scope.drugs[name]
    if isinstance(drug, Drug):
        return Rate(DrugEffect(drug, curve), period=drug.period)
    return float(curve(drug))
