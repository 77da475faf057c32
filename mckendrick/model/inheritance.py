"""Reads `transition`, `viability` and `offspring`: what a mother's newborns are, and how many."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .checks import TypeName, entry, is_number, number, show, whole
from .errors import ModelError
from .forms import RateReader
from .life import Factor
from .names import check_names, is_offspring_law, per_type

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
        rows = [(_part(value, mother, name), entry("transition", name)) for mother, name in enumerate(types)]
    else:
        rows = _matrix_columns(value, types)
    columns = []
    for mother, (row, label) in enumerate(rows):
        if callable(row):
            row = _spread(row, types, label)
        if not isinstance(row, Mapping | None):
            raise ModelError(f"{label} is {show(row)}. Give a mapping from the daughter's type to its chance.")
        row = {types[mother]: 1.0} if row is None else row
        check_names(row, index, label)
        column = {index[name]: reader.factor(chance, entry(label, name)) for name, chance in row.items()}
        if len(constants := [c for c in column.values() if isinstance(c, float)]) == len(column):
            check_sum(total := sum(constants), label)
            column = {daughter: chance / total for daughter, chance in zip(column, constants, strict=True)}
        columns.append({daughter: column[daughter] for daughter in sorted(column) if column[daughter] != 0})
    return columns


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
    if matrix.shape != (size, size):
        raise ModelError(f"{label} has shape {matrix.shape}. The model has {size} types, so give {size} by {size}.")
    matrix.sum_duplicates()
    return matrix


def _matrix_columns(value: Any, types: tuple[TypeName, ...]) -> list[tuple[Any, str]]:
    matrix = _square(value, len(types), "transition")
    columns_fit, rows_fit = (np.abs(matrix.sum(axis=axis) - 1).max() <= SUM_TOLERANCE for axis in (0, 1))
    if rows_fit and not columns_fit:
        raise ModelError(
            "transition looks transposed: its rows sum to 1 and its columns do not. "
            "Columns are mothers, so pass its transpose."
        )
    daughters, chances, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    return [
        ({types[daughters[k]]: chances[k] for k in range(starts[at], starts[at + 1])}, entry("transition", name))
        for at, name in enumerate(types)
    ]


def _part(f: Callable[[float], Any], mother: int, name: TypeName) -> Callable[[float], Any]:
    """One mother's part of a function of age that returns the whole transition."""

    def part(age: float) -> Any:
        everyone = f(age)
        return everyone.get(name, {name: 1.0}) if isinstance(everyone, Mapping) else np.asarray(everyone)[:, mother]

    return part


def _spread(f: Callable[[float], Any], types: tuple[TypeName, ...], label: str) -> dict[TypeName, Any]:
    """A function of age that returns all daughters' chances, as one function for each daughter."""
    index = dict.fromkeys(types)

    def chance(age: float, at: int) -> Any:
        row = f(age)
        if isinstance(row, Mapping):
            check_names(row, index, label)
            return row.get(types[at], 0.0)
        return row[at]

    return {name: lambda age, at=at: chance(age, at) for at, name in enumerate(types)}
