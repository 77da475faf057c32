"""The factors that multiply a rate, a chance or arrivals: a number, a season, a trend, a drug or crowding."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util.checks import Floats, TypeName, is_number
from ..._util.errors import ModelError, suggest
from ...model.containers import Summed
from ...model.product import multiplied_by, scaled
from ...model.rates import ClosedTable, Fixed, Pulse, Rate, Table
from .drugs import HILL_KEYS, read_effect
from .entry import Entry
from .old_pickles import Crowding, _Product  # noqa: F401  Pickles look for these here.
from .scope import Scope

_CROWDING_KEYS = ("capacity", "crowding", "crowded_by", "share_of", "weights")
FACTOR_KEYS = ("factor", "season", "trend", "inhibited_by", "stimulated_by", *_CROWDING_KEYS)
# Crowding raises these, and lowers everything else.
_LOSSES = ("death", "emigration", "switching")
# Each law of crowding, as a function of N / capacity.
_LAWS: dict[str, Callable[[Any], Any]] = {
    "proportional": lambda load: load,
    "logistic": lambda load: np.maximum(1 - load, 0.0),
    "beverton-holt": lambda load: 1 / (1 + load),
    "ricker": lambda load: np.exp(-load),
}


class _SmoothInTime:
    def jump_times(self, start: float, end: float) -> Floats:
        """There are none."""
        return np.empty(0)


@dataclass(frozen=True)
class Season(_SmoothInTime):
    """The factor 1 + amplitude cos(2 pi (time - peak) / period)."""

    period: float
    amplitude: float
    peak: float

    def __call__(self, time: Any) -> Any:
        return 1 + self.amplitude * np.cos(2 * np.pi * (time - self.peak) / self.period)


@dataclass(frozen=True)
class Trend(_SmoothInTime):
    """The factor exp(rate (time - start))."""

    rate: float
    start: float

    def __call__(self, time: Any) -> Any:
        return np.exp(self.rate * (time - self.start))


@dataclass(frozen=True)
class CrowdingByAll:
    """A law of the total over the capacity."""

    law: str
    capacity: float

    def __call__(self, total: Any) -> Any:
        return _LAWS[self.law](total / self.capacity)


@dataclass(frozen=True)
class CrowdingBySome:
    """A law of the number of some types over the capacity."""

    law: str
    capacity: float
    types: tuple[TypeName, ...]

    def __call__(self, population: Any) -> Any:
        return _LAWS[self.law](sum(population[name] for name in self.types) / self.capacity)


@dataclass(frozen=True)
class ShareOf:
    """Some types' share of the total, such as the prevalence of an infection. It is 0 when there is nobody."""

    types: tuple[TypeName, ...]

    def __call__(self, population: Any, total: Any) -> Any:
        return sum(population[name] for name in self.types) / np.maximum(total, np.finfo(float).tiny)


def with_factors(value: Any, entry: Entry, ingredient: str, scope: Scope) -> Any:
    """A value times all the factors that its table states."""
    factors = [
        entry.number_or("factor", 1.0),
        _read_season(entry),
        _read_trend(entry, scope),
        *_read_drug_factors(entry, scope),
        _read_crowding(entry, ingredient, scope),
    ]
    for factor in factors:
        value = entry.make(multiplied, value, factor, ingredient)
    return value


def multiplied(value: Any, factor: float | Rate, ingredient: str) -> Any:
    """Anything that a model file can state for this ingredient, times a factor."""
    if value is None or factor == 1:
        return value
    if factor == 0:
        return 0.0 if ingredient in ("transition", "viability", "offspring") else None
    if isinstance(value, list | tuple):
        return Summed(multiplied(each, factor, ingredient) for each in value)
    if isinstance(value, Fixed) and ingredient != "fertility":
        raise ModelError("an event at a fixed age has no finite rate to multiply. Use a distribution or a table.")
    if isinstance(factor, Rate):
        return multiplied_by(value, factor)
    if is_number(value):
        return value * factor
    if isinstance(value, ClosedTable):
        return ClosedTable(value.ages, value.rates * factor, value.end)
    if isinstance(value, Table):
        return Table(value.ages, value.rates * factor)
    if isinstance(value, Pulse):
        return Pulse(value.ages, value.births * factor)
    if isinstance(value, Rate):
        return scaled(value, factor)
    return Rate(factor, base=value)


def read_by_age(entry: Entry, **limits: Any) -> float | Table:
    """A number, or a table of values by age."""
    if not isinstance(entry.value, dict):
        return entry.number(**limits)
    entry.table(["ages", "values"])
    return entry.make(Table, entry["ages"].numbers(smooth=False), entry["values"].numbers(**limits))


def _read_season(entry: Entry) -> float | Rate:
    if "season" not in entry:
        return 1.0
    season = entry["season"]
    season.table(["period", "amplitude", "peak"])
    period = season["period"].number(positive=True, smooth=False)
    amplitude = season["amplitude"].number(most=1)
    return Rate(Season(period, amplitude, season.number_or("peak", 0.0, signed=True)), period=period)


def _read_trend(entry: Entry, scope: Scope) -> float | Rate:
    rate = entry.number_or("trend", 0.0, signed=True, smooth=False)
    return Rate(Trend(rate, scope.start)) if rate else 1.0


def _read_drug_factors(entry: Entry, scope: Scope) -> list[float | Rate]:
    factors = []
    for each in entry.items_under("inhibited_by"):
        each.table([*HILL_KEYS, "imax"])
        factors.append(read_effect(each, scope, 1.0, 1 - each.number_or("imax", 1.0, most=1)))
    for each in entry.items_under("stimulated_by"):
        each.table([*HILL_KEYS, "emax"])
        factors.append(read_effect(each, scope, 1.0, 1 + each["emax"].number()))
    return factors


def _read_crowding(entry: Entry, ingredient: str, scope: Scope) -> float | Rate:
    """The factor that depends on the population. In the model of a small population, its value with nobody there."""
    if not any(key in entry for key in _CROWDING_KEYS):
        return 1.0
    weights = _read_weights(entry["weights"], scope) if "weights" in entry else None
    if "share_of" in entry:
        if any(key in entry for key in ("capacity", "crowding", "crowded_by")):
            raise ModelError(f"{entry.path} has share_of as well as crowding by a capacity. Keep one.")
        share = ShareOf(scope.named_types(entry["share_of"]))
        return 0.0 if entry.context.small else Rate(share, weights=weights)

    law = "proportional" if ingredient in _LOSSES else "logistic"
    if "crowding" in entry and (law := entry["crowding"].text().lower()) not in _LAWS:
        entry["crowding"].refuse(suggest(law, _LAWS))
    capacity = entry["capacity"].number(positive=True)
    crowding: Any = CrowdingByAll(law, capacity)
    if "crowded_by" in entry:
        crowding = CrowdingBySome(law, capacity, scope.named_types(entry["crowded_by"]))
    return float(_LAWS[law](0.0)) if entry.context.small else Rate(crowding, weights=weights)


def _read_weights(entry: Entry, scope: Scope) -> Any:
    """A weight by age for all types, or one for each."""
    if not isinstance(entry.value, dict) or isinstance(entry.value.get("ages"), list):
        return read_by_age(entry)
    return {name: read_by_age(each) for name, each in scope.by_type(entry).items()}
