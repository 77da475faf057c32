"""The forms that a model file gives to rates, to inheritance and to populations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._util.checks import TypeName, whole
from ..._util.errors import ModelError
from ...model.inheritance import SUM_TOLERANCE, check_sum
from ...model.initial import Cohort, Counts
from ...model.rates import Empirical, Fixed, Table
from .entry import Entry
from .factors import Crowding, Season, multiplied
from .sources import counts_from_file, rates_from_file

# Each type, by the text that stands for it in a file.
Types = Mapping[str, TypeName]

# In place of a chance: whatever the others leave.
REST = "rest"
_RATE_FORMS = {
    "distribution": ("shape", "scale", "mean", "cv", "sd"),
    "file": ("column",),
    "fixed": (),
    "ages": ("rates",),
    "durations": ("observed", "counts"),
    "rate": (),
}
_FACTORS = ("factor", "season", "capacity", "crowded_by")
_POPULATION_FORMS = {"distribution": ("count",), "file": ("column",), "ages": ("counts",), "count": ("age",)}


def read_rate(entry: Entry, cause: str, types: Types) -> Any:
    """A division, death, fertility or emigration rate."""
    if isinstance(entry.value, list):
        return [read_rate(each, cause, types) for each in entry.items()]
    if not isinstance(entry.value, dict):
        return entry.number()
    form = entry.form(_RATE_FORMS, _FACTORS)
    rate: Any
    if form not in ("distribution", "file"):
        entry.table([form, *_RATE_FORMS[form], *_FACTORS])
    if form == "distribution":
        rate = _distribution(entry, _FACTORS)
    elif form == "file":
        rate = rates_from_file(entry, _FACTORS)
    elif form == "fixed":
        rate = Fixed(entry["fixed"].number(positive=True))
    elif form == "ages":
        rate = _table(entry, "rates")
    elif form == "durations":
        rate = _empirical(entry)
    else:
        rate = read_rate(entry["rate"], cause, types)
    factor, crowding = entry.number_or("factor", 1.0), _crowding(entry, cause, types)
    if crowding and entry.context.small:
        factor, crowding = factor if crowding.gain else 0.0, None
    return entry.make(multiplied, rate, factor, _season(entry), crowding)


def _distribution(entry: Entry, others: tuple[str, ...] = ()) -> Any:
    from .laws import read_distribution  # scipy.stats is slow to import, and many files need none of it.

    return read_distribution(entry, others)


def _table(entry: Entry, key: str, **limits: Any) -> Table:
    return entry.make(Table, entry["ages"].numbers(smooth=False), entry[key].numbers(**limits))


def _empirical(entry: Entry) -> Empirical:
    observed = None
    if "observed" in entry:
        flags = entry["observed"].items()
        observed = [flag.value if isinstance(flag.value, bool) else flag.number(smooth=False) for flag in flags]
    counts = entry["counts"].numbers(smooth=False) if "counts" in entry else None
    return entry.make(Empirical, entry["durations"].numbers(smooth=False), observed, counts=counts)


def _season(entry: Entry) -> Season | None:
    if "season" not in entry:
        return None
    season = entry["season"]
    season.table(["period", "amplitude", "peak"])
    period = season["period"].number(positive=True, smooth=False)
    return Season(period, season["amplitude"].number(most=1), season.number_or("peak", 0.0, signed=True))


def _crowding(entry: Entry, cause: str, types: Types) -> Crowding | None:
    if "capacity" not in entry and "crowded_by" not in entry:
        return None
    by = named_types(entry["crowded_by"], types) if "crowded_by" in entry else None
    return Crowding(entry["capacity"].number(positive=True), cause in ("division", "fertility"), by)


def named_types(entry: Entry, types: Types) -> tuple[TypeName, ...]:
    """A type's name, or a list of names."""
    names = dict.fromkeys(each.text() for each in entry.items())
    if not names:
        entry.refuse("Name one type or more.")
    return tuple(types[name] for name in Entry(names, entry.path, entry.context).table(types, "type"))


def _by_age(entry: Entry, **limits: Any) -> float | Table:
    """A number, or a table of values by the mother's age."""
    if not isinstance(entry.value, dict):
        return entry.number(**limits)
    entry.table(["ages", "values"])
    return _table(entry, "values", **limits)


def _is_by_age(entry: Entry) -> bool:
    return not isinstance(entry.value, dict) or any(isinstance(each, list) for each in entry.value.values())


def read_offspring(entry: Entry) -> Any:
    """A mean, a table of means by age, or the chance of each number of newborns."""
    if _is_by_age(entry):
        return _by_age(entry)
    chances = _chances(entry, entry.table())
    if not chances or not all(key.isdecimal() and len(key) < 10 for key in chances):
        entry.refuse("Give a mean, { ages = [...], values = [...] }, or chances as in { 2 = 0.9, 3 = 0.1 }.")
    return {whole(int(key), entry.path, 0): chance for key, chance in chances.items()}


def read_viability(entry: Entry, types: Types) -> Any:
    """A chance, a table of chances by age, or either by the daughter's type."""
    if _is_by_age(entry):
        return _by_age(entry, most=1)
    return {types[name]: _by_age(each, most=1) for name, each in entry.table(types, "type").items()}


def read_transition(entry: Entry, types: Types) -> dict[TypeName, Any]:
    """The chance of each daughter type, or the one type of all daughters."""
    if isinstance(entry.value, str):
        return dict.fromkeys(named_types(entry, types), 1.0)
    chances = _chances(entry, entry.table(types, "type"))
    if all(map(np.isscalar, chances.values())):
        check_sum(sum(chances.values()), entry.path)
    return {types[name]: chance for name, chance in chances.items()}


def _chances(entry: Entry, row: dict[str, Entry]) -> dict[str, Any]:
    """Chances that add up to 1. When some are overridden, the others make room in proportion."""
    rest = [key for key, each in row.items() if each.value == REST]
    chances: dict[str, Any] = {key: _by_age(each, most=1) for key, each in row.items() if key not in rest}
    if len(rest) > 1:
        entry.refuse(f'Only one chance can be "{REST}".')
    if rest:
        return chances | {rest[0]: _remainder(entry, list(chances.values()))}
    if all(map(np.isscalar, chances.values())):
        moved = sum(chances[key] - each.stated for key, each in row.items() if each.overridden)
        others = {key: chances[key] for key, each in row.items() if not each.overridden}
        if moved and (room := sum(others.values())):
            chances |= {key: chance * max(0, 1 - moved / room) for key, chance in others.items()}
    return chances


def _remainder(entry: Entry, chances: list[Any]) -> float | Table:
    ages = np.unique(np.concatenate([[0.0], *(each.ages for each in chances if isinstance(each, Table))]))
    taken = sum((each(ages) if isinstance(each, Table) else each for each in chances), np.zeros(len(ages)))
    if taken.max() > 1 + SUM_TOLERANCE:
        raise ModelError(f'{entry.path} sums to {taken.max():.10g} before "{REST}". Keep the chances within 1.')
    left = np.maximum(1 - taken, 0)
    return Table(ages, left) if len(ages) > 1 else float(left[0])


def read_population(entry: Entry) -> Any:
    """The individuals of one type, or its arrivals per unit time."""
    if isinstance(entry.value, list):
        if len(entry.value) > 1 and not any(isinstance(each, dict) for each in entry.value):
            entry.refuse("For age groups, give { ages = [...], counts = [...] }.")
        return [read_population(each) for each in entry.items()]
    if entry.value == "stable":
        entry.refuse('That is for the whole population: put initial = "stable" at the top, above the first [table].')
    if not isinstance(entry.value, dict):
        return entry.number(smooth=False)
    form = entry.form(_POPULATION_FORMS)
    if form == "file":
        return counts_from_file(entry)
    if form == "distribution":
        return Cohort(entry.number_or("count", 1.0), _distribution(entry, ("count",)))
    entry.table([form, *_POPULATION_FORMS[form]])
    if form == "ages":
        return entry.make(Counts, entry["ages"].numbers(smooth=False), entry["counts"].numbers())
    is_spread = isinstance(entry.value.get("age"), dict)
    return Cohort(entry["count"].number(), _distribution(entry["age"]) if is_spread else entry.number_or("age", 0.0))


def read_populations(entry: Entry, types: Types) -> dict[TypeName, Any]:
    """A population by type, or one that every type has."""
    is_shared = not isinstance(entry.value, dict) or any(key in entry for key in _POPULATION_FORMS if key not in types)
    if is_shared or (len(types) == 1 and not any(name in entry for name in types)):
        return dict.fromkeys(types.values(), read_population(entry))
    return {types[name]: read_population(each) for name, each in entry.table(types, "type").items()}
