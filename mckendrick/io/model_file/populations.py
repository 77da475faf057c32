"""The forms that a model file gives to populations: those who start, those who are added and those who arrive."""

from collections.abc import Callable
from typing import Any

from ..._util.checks import TypeName
from ...model.initial import Cohort, Counts
from ...model.migration import NetMigration
from .entry import Entry
from .factors import FACTOR_KEYS, with_factors
from .ingredients import read_distribution
from .scope import Scope
from .sources import counts_from_file

# Each form of a population, by the key that marks it, with its other keys.
_FORMS = {"distribution": ("count",), "file": ("column",), "ages": ("counts",), "count": ("age",)}


def read_population(entry: Entry) -> Any:
    """The individuals of one type."""
    if isinstance(entry.value, list):
        return [read_population(each) for each in _parts(entry)]
    if entry.value == "stable":
        entry.refuse('That is for the whole population: put initial = "stable" at the top, above the first [table].')
    if not isinstance(entry.value, dict):
        return entry.number(smooth=False)
    form = entry.form(_FORMS)
    if form == "file":
        return counts_from_file(entry)
    if form == "distribution":
        return Cohort(entry.number_or("count", 1.0), read_distribution(entry, ("count",)))
    entry.table([form, *_FORMS[form]])
    if form == "ages":
        return entry.make(Counts, entry["ages"].numbers(smooth=False), entry["counts"].numbers())
    if isinstance(entry.value.get("age"), dict):
        return Cohort(entry["count"].number(), read_distribution(entry["age"]))
    return Cohort(entry["count"].number(), entry.number_or("age", 0.0))


def read_arrivals(entry: Entry, scope: Scope) -> Any:
    """One type's arrivals per unit time: a population with any factors, or net migration."""
    if isinstance(entry.value, list):
        return [read_arrivals(each, scope) for each in _parts(entry)]
    if not isinstance(entry.value, dict):
        return read_population(entry)
    if "net" not in entry:
        return with_factors(read_population(entry.without(FACTOR_KEYS)), entry, "immigration", scope)
    entry.table(["ages", "net", "per_head"])
    per_head = entry.value.get("per_head", False)
    if not isinstance(per_head, bool):
        entry["per_head"].refuse("Give true or false, without quotes.")
    return entry.make(NetMigration, entry["ages"].numbers(smooth=False), entry["net"].numbers(signed=True), per_head)


def for_each_type(entry: Entry, scope: Scope, read: Callable[[Entry], Any] = read_population) -> dict[TypeName, Any]:
    """A population by type, or one that every type has."""
    has_a_form = any(key in entry for key in _FORMS if key not in scope.types)
    names_no_type = len(scope.types) == 1 and not any(name in entry for name in scope.types)
    if not isinstance(entry.value, dict) or has_a_form or names_no_type:
        return dict.fromkeys(scope.types.values(), read(entry))
    return {name: read(each) for name, each in scope.by_type(entry).items()}


def _parts(entry: Entry) -> list[Entry]:
    """The populations of a list. Bare numbers would all be newborns, which is surely not what was meant."""
    if len(entry.value) > 1 and not any(isinstance(each, dict) for each in entry.value):
        entry.refuse("For age groups, give { ages = [...], counts = [...] }.")
    return entry.items()
