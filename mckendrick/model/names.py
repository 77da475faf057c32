"""The types of a model, and arguments that are given per type."""

import difflib
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .._util.checks import TypeName, entry, is_number, show
from .._util.errors import ModelError, suggest

# The name of the type in a model that names none.
ONLY_TYPE = "all"
_OWN_TYPE = " If it is a type of its own, list all types in types=[...]."
# Names this much alike, by difflib's ratio, differ by about one letter in five.
MISSPELT = 0.8


def is_offspring_law(value: Any, types: Iterable[TypeName] = ()) -> bool:
    """Whether a mapping is {number of newborns: chance}, rather than offspring by type."""
    if not isinstance(value, Mapping) or not value or not all(map(is_number, [*value, *value.values()])):
        return False
    return not set(value) <= set(types) or abs(sum(value.values()) - 1) < 1e-9


def find_types(arguments: Mapping[str, Any], declared: Any) -> tuple[TypeName, ...]:
    """The declared types, or else those that the frozen arguments name.

    The first mapping lists types freely. Any other name must be used twice, or stand beside all of those, or it is
    taken for a slip of the pen.
    """
    if declared is not None:
        if isinstance(declared, str | set | frozenset) or not isinstance(declared, Iterable):
            raise ModelError(f'types is {show(declared)}. Give the names in order, such as ["red", "blue"].')
        return _checked(list(declared))
    uses, groups = _names_used(arguments)
    if not uses or not uses[0][1]:
        return tuple(range(_rows(arguments["transition"]))) or (ONLY_TYPE,)
    first_label, first = uses[0]
    counts = Counter(name for _, names in uses for name in names)
    sure = set(first) | {name for name, count in counts.items() if count > 1}
    sure.update(*[names for names in groups if len(names) > len(sure) and sure.issubset(names)])
    types = [name for name in counts if name in sure]
    for label, names in uses[1:]:
        check_names(names, types, label, _OWN_TYPE)
    _check_first_mapping(first_label, first, types[len(first) :], counts)
    _check_switch_targets(arguments["switching"], counts)
    return _checked(types)


def _check_first_mapping(label: str, names: Any, later_types: list[TypeName], counts: Counter[TypeName]) -> None:
    """Refuse a name that only the first mapping uses, if it looks like a slip for one that later mappings repeat."""
    repeated = [name for name in later_types if counts[name] > 1 and isinstance(name, str)]
    for name in names:
        if counts[name] == 1 and difflib.get_close_matches(str(name), repeated, n=1):
            check_names([name], repeated, label, _OWN_TYPE)


def _names_used(arguments: Mapping[str, Any]) -> tuple[list[tuple[str, list[Any]]], list[list[Any]]]:
    """Each use of names with its argument, and the groups of names that stand beside each other."""
    uses = []
    for label, value in arguments.items():
        by_type = getattr(value, "base", None) if label == "immigration" and hasattr(value, "varies") else value
        if isinstance(by_type, Mapping) and by_type and not (label == "offspring" and is_offspring_law(by_type)):
            uses.append((label, list(by_type)))
    groups = [names for _, names in uses]
    for label in ("transition", "switching"):
        if isinstance(arguments[label], Mapping):
            rows = [list(row) for row in arguments[label].values() if isinstance(row, Mapping)]
            targets = list(dict.fromkeys(name for row in rows for name in row))
            uses.append((label, targets))
            groups += rows if label == "transition" else [list(dict.fromkeys([*arguments[label], *targets]))]
    return uses, groups


def _check_switch_targets(switching: Any, counts: Counter) -> None:
    """Refuse a type that is only ever switched to, if it looks like a misspelling of another."""
    for source, row in switching.items() if isinstance(switching, Mapping) else ():
        for name in row if isinstance(row, Mapping) else ():
            if counts[name] > 1 or not isinstance(name, str):
                continue
            # Names that differ only in their digits are numbered stages.
            others = [each for each in counts if each != source and _without_digits(each) != _without_digits(name)]
            if difflib.get_close_matches(name, map(str, others), n=1, cutoff=MISSPELT):
                check_names([name], others, entry("switching", source), _OWN_TYPE)


def _without_digits(name: object) -> str:
    return re.sub(r"\d", "", str(name))


def check_names(names: Iterable[Any], types: Iterable[TypeName], label: str, remedy: str = "") -> None:
    """Refuse names that are not types."""
    known = dict.fromkeys(types) if not isinstance(types, Mapping) else types
    for name in names:
        if not isinstance(name, Hashable) or name not in known:
            raise ModelError(f"{label} names the unknown type {show(name)}. {suggest(name, known)}{remedy}")


def per_type(value: Any, types: tuple[TypeName, ...], label: str, default: Any = None) -> list[tuple[Any, str]]:
    """Each type's value of an argument, with the label that errors give it."""
    if not isinstance(value, Mapping):
        return [(value, label)] * len(types)
    check_names(value, types, label)
    return [(value.get(name, default), entry(label, name)) for name in types]


def _rows(matrix: Any) -> int:
    """The number of rows of a matrix, or 0 for anything else."""
    if getattr(matrix, "shape", ()):
        return matrix.shape[0]
    return len(matrix) if isinstance(matrix, list | tuple) else 0


def _checked(names: list[Any]) -> tuple[TypeName, ...]:
    names = [name.item() if isinstance(name, np.generic) else name for name in names]
    if not names or not (all(isinstance(n, str) and n for n in names) or all(type(n) is int for n in names)):
        raise ModelError(f"The types are {show(names)}. Name them all with text, or all with whole numbers.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ModelError(f"types lists {show(repeated[0])} twice. Give each type once.")
    return tuple(names)
