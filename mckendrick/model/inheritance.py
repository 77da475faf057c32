"""Reads `transition`, `viability` and `offspring`: what a mother's newborns are, and how many."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .._util.checks import TypeName, entry, is_number, number, show, whole
from .._util.errors import ModelError
from .forms import RateReader, age_only
from .life import Factor
from .names import check_names, is_offspring_law, per_type
from .rates import wants_more_than_age

# Chances typed to nine decimals, or summed in floating point, count as adding up to 1.
SUM_TOLERANCE = 1e-8

Column = dict[int, Factor]  # by the daughter's index
Law = tuple[tuple[int, float], ...]


def read_transition(value: Any, types: tuple[TypeName, ...], reader: RateReader) -> list[Column]:
    """For each mother, the chance of each daughter type that she can have."""
    index = {name: at for at, name in enumerate(types)}
    if value is None or isinstance(value, Mapping):
        rows = per_type(value, types, "transition")
    elif callable(value):
        if wants_more_than_age(value):
            raise age_only("transition")
        rows = [(_part(value, mother, types), entry("transition", name)) for mother, name in enumerate(types)]
    else:
        rows = _matrix_columns(value, types)
    columns = []
    for mother, (row, label) in enumerate(rows):
        if callable(row):
            if wants_more_than_age(row):
                raise age_only(label)
            row = _spread(row, types, label)
        if not isinstance(row, Mapping | None):
            raise ModelError(f"{label} is {show(row)}. Give a mapping from the daughter's type to its chance.")
        row = {types[mother]: 1.0} if row is None else row
        check_names(row, index, label)
        column = {index[name]: reader.factor(chance, entry(label, name)) for name, chance in row.items()}
        if len(constants := [c for c in column.values() if isinstance(c, float)]) == len(column):
            if abs((total := sum(constants)) - 1) > SUM_TOLERANCE and _looks_transposed(rows, len(types)):
                raise ModelError(
                    "transition looks transposed: the chances sum to 1 for each daughter and not for each mother. "
                    "A matrix's columns and a mapping's outer keys are mothers, so pass its transpose."
                )
            check_sum(total, label)
            column = {daughter: chance / total for daughter, chance in zip(column, constants, strict=True)}
        columns.append({daughter: column[daughter] for daughter in sorted(column) if column[daughter] != 0})
    return columns


def _looks_transposed(rows: list[tuple[Any, str]], size: int) -> bool:
    sums: defaultdict[TypeName, float] = defaultdict(float)
    for row, _ in rows:
        for name, chance in row.items() if isinstance(row, Mapping) else ():
            sums[name] += float(chance) if is_number(chance) else np.nan
    return len(sums) == size and all(abs(total - 1) <= SUM_TOLERANCE for total in sums.values())


def check_sum(total: float, label: str, where: str = "") -> None:
    """Refuse a mother's transition chances that do not add up to 1."""
    if not abs(total - 1) <= SUM_TOLERANCE:
        remedy = "To lose newborns at birth, use viability." if total < 1 else "To have more newborns, use offspring."
        raise ModelError(f"{label} sums to {total:.10g}{where}, not 1. {remedy}")


def read_viability(
    value: Any, types: tuple[TypeName, ...], transition: list[Column], reader: RateReader
) -> list[Column]:
    """For each mother, the viability of each daughter type that she can have."""
    if sparse.issparse(value) or (isinstance(value, np.ndarray | list | tuple) and not is_number(value)):
        matrix = _square(value, len(types), "viability").todok()
        value = {m: {types[d]: matrix[d, at] for d in transition[at]} for at, m in enumerate(types)}
    index, columns = dict.fromkeys(types), []
    for daughters, (row, label) in zip(transition, per_type(value, types, "viability", 1.0), strict=True):
        if isinstance(row, Mapping):
            check_names(row, index, label)
            read = {name: reader.factor(each, entry(label, name), most=1) for name, each in row.items()}
            columns.append({daughter: read.get(types[daughter], 1.0) for daughter in daughters})
        else:
            columns.append(dict.fromkeys(daughters, reader.factor(row, label, most=1)))
    return columns


def read_offspring(value: Any, types: tuple[TypeName, ...], reader: RateReader) -> list[tuple[Factor, Law | None]]:
    """For each mother, the mean newborns per division, and their law if one was given."""
    shared = is_offspring_law(value, types)
    if shared and set(value) <= set(types) and set(value.values()) <= {0, 1}:
        raise ModelError(
            f"offspring is {show(dict(value))}, which could be by type or a law of numbers of newborns. "
            "Give one number for all types, or each type a law of its own, as in {0: {1: 1.0}}."
        )
    result: list[tuple[Factor, Law | None]] = []
    for each, label in [(value, "offspring")] * len(types) if shared else per_type(value, types, "offspring", 2):
        if not isinstance(each, Mapping):
            result.append((reader.factor(each, label), None))
            continue
        law = [(whole(n, f"A number of newborns in {label}", 0), number(p, entry(label, n))) for n, p in each.items()]
        if not abs((total := sum(chance for _, chance in law)) - 1) <= SUM_TOLERANCE:
            raise ModelError(f"The chances in {label} sum to {total:.10g}, not 1. Give {{number of newborns: chance}}.")
        result.append((sum(n * p for n, p in law) / total, tuple((n, p / total) for n, p in sorted(law))))
    return result


def _square(value: Any, size: int, label: str) -> sparse.csc_array:
    try:
        matrix = sparse.csc_array(value if sparse.issparse(value) else np.asarray(value, dtype=float), dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{label} is {show(value)}. Give a mapping by type, or a square matrix of numbers.") from None
    _check_shape(matrix.shape, size, label)
    matrix.sum_duplicates()
    return matrix


def _check_shape(shape: tuple[int, ...], size: int, label: str) -> None:
    if shape != (size, size):
        raise ModelError(f"{label} has shape {shape}. Give {size} by {size}, or list the types in types=[...].")


def _matrix_columns(value: Any, types: tuple[TypeName, ...]) -> list[tuple[Any, str]]:
    matrix = _square(value, len(types), "transition")
    daughters, chances, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    return [
        ({types[daughters[k]]: chances[k] for k in range(starts[at], starts[at + 1])}, entry("transition", name))
        for at, name in enumerate(types)
    ]


def _part(f: Callable[[float], Any], mother: int, types: tuple[TypeName, ...]) -> Callable[[float], Any]:
    """One mother's part of a function of age that returns the whole transition."""
    name, index = types[mother], dict.fromkeys(types)

    def part(age: float) -> Any:
        everyone = f(age)
        if isinstance(everyone, Mapping):
            check_names(everyone, index, "transition")
            return everyone.get(name, {name: 1.0})
        _check_shape(np.shape(everyone), len(types), "transition")
        return np.asarray(everyone)[:, mother]

    return part


def _spread(f: Callable[[float], Any], types: tuple[TypeName, ...], label: str) -> dict[TypeName, Any]:
    """A function of age that returns all daughters' chances, as one function for each daughter."""
    index = dict.fromkeys(types)

    def chance(age: float, at: int) -> Any:
        row = f(age)
        if isinstance(row, Mapping):
            check_names(row, index, label)
            return row.get(types[at], 0.0)
        if np.shape(row) != (len(types),):
            raise ModelError(f"{label} returned {show(row)}. Return a mapping from the daughter's type to its chance.")
        return row[at]

    return {name: lambda age, at=at: chance(age, at) for at, name in enumerate(types)}
