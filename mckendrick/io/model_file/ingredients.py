"""The forms that a model file gives to rates, to switching and to inheritance."""

from typing import Any

import numpy as np

from ..._util.checks import TypeName, is_number, whole
from ..._util.errors import ModelError
from ...model.containers import Summed
from ...model.inheritance import REST, SUM_TOLERANCE, check_sum
from ...model.rates import Empirical, Fixed, Pulse, Rate, Table
from .drugs import HILL_KEYS, read_effect
from .entry import Entry
from .factors import FACTOR_KEYS, read_by_age, with_factors
from .scope import Scope
from .sources import rates_from_file

_EFFECT_KEYS = (*HILL_KEYS, "emax", "baseline")
# Each form of a rate, by the key that marks it, with its other keys.
_RATE_FORMS = {
    "distribution": ("shape", "scale", "mean", "cv", "sd"),
    "file": ("column",),
    "fixed": (),
    "births": ("ages",),
    "ages": ("rates",),
    "durations": ("observed", "counts"),
    "drug": _EFFECT_KEYS,
    "rate": (),
}
_VALUE_FORMS = {"ages": ("values",), "drug": _EFFECT_KEYS, "value": ()}
# No number of newborns has more digits than this.
_MOST_DIGITS = 9


def read_rate(entry: Entry, cause: str, scope: Scope) -> Any:
    """A rate of division, death, fertility, emigration or switching."""
    if isinstance(entry.value, list):
        rates = [read_rate(each, cause, scope) for each in entry.items()]
        # Only a list of bare numbers may have been meant by age or by type, which the model then warns of.
        return rates if all(map(is_number, entry.value)) else Summed(rates)
    if not isinstance(entry.value, dict):
        return entry.number()
    form = entry.form(_RATE_FORMS, FACTOR_KEYS)
    if form not in ("distribution", "file"):
        entry.table([form, *_RATE_FORMS[form], *FACTOR_KEYS])
    return with_factors(_read_law(entry, form, cause, scope), entry, cause, scope)


def _read_law(entry: Entry, form: str, cause: str, scope: Scope) -> Any:
    """A rate before its factors."""
    match form:
        case "distribution":
            return read_distribution(entry, FACTOR_KEYS)
        case "file":
            return rates_from_file(entry, FACTOR_KEYS)
        case "fixed":
            return Fixed(entry["fixed"].number(positive=True))
        case "births":
            return entry.make(Pulse, entry["ages"].numbers(smooth=False), entry["births"].numbers())
        case "ages":
            return entry.make(Table, entry["ages"].numbers(smooth=False), entry["rates"].numbers())
        case "durations":
            return _read_empirical(entry)
        case "drug":
            return _read_drug_effect(entry, scope)
        case _:
            return read_rate(entry["rate"], cause, scope)


def read_distribution(entry: Entry, others: tuple[str, ...] = ()) -> Any:
    """The SciPy distribution that a table states. `others` are keys of the table that belong to the caller."""
    from . import stated_laws as laws  # scipy.stats is slow to import, and many files need none.

    return laws.read_distribution(entry, others)


def _read_empirical(entry: Entry) -> Empirical:
    observed = None
    if "observed" in entry:
        flags = entry["observed"].items()
        observed = [flag.value if isinstance(flag.value, bool) else flag.number(smooth=False) for flag in flags]
    counts = entry["counts"].numbers(smooth=False) if "counts" in entry else None
    return entry.make(Empirical, entry["durations"].numbers(smooth=False), observed, counts=counts)


def _read_drug_effect(entry: Entry, scope: Scope, **limits: Any) -> float | Rate:
    baseline = entry.number_or("baseline", 0.0, **limits)
    return read_effect(entry, scope, baseline, baseline + entry["emax"].number(**limits))


def read_switching(entry: Entry, whom: list[TypeName], scope: Scope) -> dict[TypeName, dict[TypeName, Any]]:
    """For each of these types, the rate at which it turns into each other type.

    Where `whom` is several types, the table gives each its own row, or one row that holds for all of them.
    """
    rows = scope.by_type(entry)
    if len(whom) > 1 and rows and all(each.value and scope.is_by_type(each) for each in rows.values()):
        return {source: read_switching(row, [source], scope)[source] for source, row in rows.items()}
    if len(whom) == 1 and whom[0] in rows:
        rows[whom[0]].refuse("That is a switch from a type to itself. Leave it out.")
    rates = {target: read_rate(each, "switching", scope) for target, each in rows.items()}
    return {source: {target: rate for target, rate in rates.items() if target != source} for source in whom}


def read_offspring(entry: Entry, scope: Scope) -> Any:
    """A mean, which may vary, or the chance of each number of newborns."""
    if _is_one_value(entry):
        return _read_value(entry, "offspring", scope)
    row = entry.table()
    if not row or not all(key.isdecimal() and len(key) <= _MOST_DIGITS for key in row):
        entry.refuse("Give a mean, { ages = [...], values = [...] }, or chances as in { 2 = 0.9, 3 = 0.1 }.")
    return {whole(int(key), entry.path, 0): chance for key, chance in _read_chances(entry, row, scope).items()}


def read_viability(entry: Entry, scope: Scope) -> Any:
    """A chance, which may vary, or one for each type of daughter."""
    if _is_one_value(entry) and (not scope.is_by_type(entry) or _has_list(entry)):
        return _read_value(entry, "viability", scope, most=1)
    return {name: _read_value(each, "viability", scope, most=1) for name, each in scope.by_type(entry).items()}


def read_transition(entry: Entry, scope: Scope) -> dict[TypeName, Any]:
    """The chance of each daughter type, or the one type of all daughters."""
    if isinstance(entry.value, str):
        return dict.fromkeys(scope.named_types(entry), 1.0)
    chances = _read_chances(entry, entry.table(scope.types, "type"), scope)
    if all(map(is_number, chances.values())):
        check_sum(sum(chances.values()), entry.path)
    return {scope.types[name]: chance for name, chance in chances.items()}


def _has_list(entry: Entry) -> bool:
    return any(isinstance(each, list) for each in entry.value.values())


def _is_one_value(entry: Entry) -> bool:
    return not isinstance(entry.value, dict) or _has_list(entry) or any(key in entry for key in _VALUE_FORMS)


def _read_value(entry: Entry, ingredient: str, scope: Scope, **limits: Any) -> Any:
    """A chance or a mean: a number, a table by the mother's age or a drug's effect, with any factors."""
    if not isinstance(entry.value, dict):
        return entry.number(**limits)
    form = entry.form(_VALUE_FORMS, FACTOR_KEYS)
    entry.table([form, *_VALUE_FORMS[form], *FACTOR_KEYS])
    if form == "drug":
        value: Any = _read_drug_effect(entry, scope, **limits)
    elif form == "value":
        value = entry["value"].number(**limits)
    else:
        value = read_by_age(entry.without(FACTOR_KEYS), **limits)
    return with_factors(value, entry, ingredient, scope)


def _read_chances(entry: Entry, row: dict[str, Entry], scope: Scope) -> dict[str, Any]:
    """Chances that add up to 1."""
    rest = [key for key, each in row.items() if each.value == REST]
    if len(rest) > 1:
        entry.refuse(f'Only one chance can be "{REST}".')
    chances = {key: _read_value(each, "transition", scope, most=1) for key, each in row.items() if key not in rest}
    if rest:
        return chances | {rest[0]: _remainder(entry, list(chances.values()))}
    if any(isinstance(each.value, dict) for each in row.values()):
        return chances
    return _with_room_made(chances, row)


def _with_room_made(chances: dict[str, float], row: dict[str, Entry]) -> dict[str, float]:
    """Where some chances of a row are overridden, the others make room for them in proportion."""
    gained = sum(chances[key] - each.stated for key, each in row.items() if each.overridden)
    others = [key for key, each in row.items() if not each.overridden]
    room = sum(chances[key] for key in others)
    if not (gained and room):
        return chances
    shrunk = {key: chances[key] * max(0, 1 - gained / room) for key in others}
    for key, chance in shrunk.items():
        row[key].context.adjusted[row[key].path] = chance
    return chances | shrunk


def _remainder(entry: Entry, chances: list[Any]) -> float | Table | str:
    """What these chances leave of 1. If they vary, the model works that out as it goes."""
    if any(isinstance(each, Rate) for each in chances):
        return REST
    ages = np.unique(np.concatenate([[0.0], *(each.ages for each in chances if isinstance(each, Table))]))
    taken = np.zeros(len(ages))
    for each in chances:
        taken += each(ages) if isinstance(each, Table) else each
    if taken.max() > 1 + SUM_TOLERANCE:
        raise ModelError(f'{entry.path} sums to {taken.max():.10g} before "{REST}". Keep the chances within 1.')
    left = np.maximum(1 - taken, 0)
    return Table(ages, left) if len(ages) > 1 else float(left[0])
