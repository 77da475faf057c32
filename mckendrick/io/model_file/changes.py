"""How one section of a model file changes a model: it replaces ingredients, multiplies rates, and adds to them."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from ..._util.checks import TypeName
from ...model.containers import Summed
from ...model.life import CAUSES
from ...model.model import INGREDIENTS, Model
from ...model.names import ONLY_TYPE, is_offspring_law
from . import ingredients, populations
from .entry import Entry
from .factors import multiplied
from .scope import Scope

CHANGES = (*INGREDIENTS, "multiply", "add")
DEFAULTS = {"offspring": 2, "viability": 1}
_RATES = (*CAUSES, "switching")

# Each ingredient's value for each type.
Stated = dict[str, dict[TypeName, Any]]


def by_type(model: Model, name: str) -> dict[TypeName, Any]:
    """Each type's value of one ingredient."""
    value = getattr(model, name)
    is_shared_law = name == "offspring" and is_offspring_law(value, model.types)
    if isinstance(value, Mapping) and not is_shared_law:
        return {each: value.get(each, DEFAULTS.get(name)) for each in model.types}
    return dict.fromkeys(model.types, value)


def ingredients_of(model: Model) -> Stated:
    """Every ingredient of a model, by type."""
    return {name: by_type(model, name) for name in INGREDIENTS}


def blank(types: Collection[TypeName]) -> Stated:
    """The ingredients of a model in which nothing happens."""
    return {name: dict.fromkeys(types, DEFAULTS.get(name)) for name in INGREDIENTS}


def changed(base: Stated, section: Entry, scope: Scope, others: Collection[str] = ()) -> Stated:
    """The ingredients after a section's changes: first those for all types, and then each type's own.

    `others` are further keys that a type's table may hold.
    """
    stated = {name: dict(values) for name, values in base.items()}
    _apply(stated, section, list(scope.types.values()), scope)
    if "types" in section:
        for name, own in scope.by_type(section["types"]).items():
            own.table([*CHANGES, *others])
            _apply(stated, own, [name], scope)
    return stated


def as_model(stated: Stated, section: Entry, scope: Scope, unit: str | None) -> Model:
    """The model of these ingredients. Any complaint names the section."""
    types = tuple(scope.types.values())
    arguments: dict[str, Any] = dict(stated)
    if types == (ONLY_TYPE,):
        arguments = {name: values[ONLY_TYPE] for name, values in stated.items()}
        arguments["transition"] = None
    if not any(stated["switching"].values()):
        arguments["switching"] = None
    return section.make(Model, **arguments, types=types, time_unit=unit)


def _apply(stated: Stated, section: Entry, whom: list[TypeName], scope: Scope) -> None:
    for name in INGREDIENTS:
        if name in section and not (name == "immigration" and section.context.small):
            stated[name] |= _read(name, section[name], whom, scope)
    if "multiply" in section:
        for name, entry in section["multiply"].table(_RATES).items():
            stated[name] |= {each: _multiplied(stated[name][each], entry, name, scope) for each in whom}
    if "add" in section:
        for name, entry in section["add"].table(_RATES).items():
            added = _read(name, entry, whom, scope)
            stated[name] |= {each: _summed(stated[name][each], rate) for each, rate in added.items()}


def _read(name: str, entry: Entry, whom: list[TypeName], scope: Scope) -> dict[TypeName, Any]:
    """One ingredient, for each of these types."""
    match name:
        case "switching":
            return ingredients.read_switching(entry, whom, scope)
        case "immigration" if len(whom) > 1:
            return populations.for_each_type(entry, scope, partial(populations.read_arrivals, scope=scope))
        case "immigration":
            value = populations.read_arrivals(entry, scope)
        case "transition":
            value = ingredients.read_transition(entry, scope)
        case "viability":
            value = ingredients.read_viability(entry, scope)
        case "offspring":
            value = ingredients.read_offspring(entry, scope)
        case _:
            value = ingredients.read_rate(entry, name, scope)
    return dict.fromkeys(whom, value)


def _multiplied(rate: Any, entry: Entry, name: str, scope: Scope) -> Any:
    """A rate times a number. A row of switches takes one number for all its targets, or one for each."""
    if name != "switching":
        return entry.make(multiplied, rate, entry.number(), name)
    stated = scope.by_type(entry) if isinstance(entry.value, dict) else dict.fromkeys(scope.types.values(), entry)
    factors = {target: each.number() for target, each in stated.items()}
    row = rate or {}
    return {target: entry.make(multiplied, each, factors.get(target, 1.0), name) for target, each in row.items()}


def _summed(rate: Any, added: Any) -> Any:
    """The sum of two rates, or of two rows of switches."""
    if rate is None:
        return added
    if isinstance(rate, Mapping):
        return dict(rate) | {target: _summed(rate.get(target), each) for target, each in added.items()}
    return Summed([rate, added])
