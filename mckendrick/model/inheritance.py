"""Reads `transition`, `viability` and `offspring`: what a mother's newborns are, and how many."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._util.checks import TypeName, entry, is_number, number, show, whole
from .._util.errors import ModelError
from .combined import Complement
from .derived import varying_rest
from .forms import RateReader
from .life import Factor
from .names import check_names, is_offspring_law, per_type
from .piece import Piece
from .rates import Rate, wants_more_than_age
from .slips import warn_of_parameter_name
from .varying import Varying

# Chances typed to nine decimals, or summed in floating point, count as adding up to 1.
SUM_TOLERANCE = 1e-8
# A viability may pass 1 by this much through round-off.
ROUNDED_CHANCE = 1e-12
# The word for the chance that makes its row add up to 1.
REST = "rest"

Column = dict[int, Factor]  # by the daughter's index
Law = tuple[tuple[int, float], ...]


def read_transition(value: Any, types: tuple[TypeName, ...], reader: RateReader) -> list[Column]:
    """For each mother, the chance of each daughter type that she can have."""
    index = {name: at for at, name in enumerate(types)}
    rows = _transition_rows(value, types)
    columns: list[Column] = []
    for mother, (row, label) in zip(types, rows, strict=True):
        if row is None:
            columns.append({index[mother]: 1.0})
            continue
        chances = _read_row(row, index, label, reader)
        if all(isinstance(chance, float) for chance in chances.values()):
            chances = _normalised(chances, label, rows)
        columns.append({daughter: chances[daughter] for daughter in sorted(chances) if chances[daughter] != 0})
    return columns


def _transition_rows(value: Any, types: tuple[TypeName, ...]) -> list[tuple[Any, str]]:
    """What `transition` says of each mother, with the label that errors give it."""
    if value is None or isinstance(value, Mapping):
        return per_type(value, types, "transition")
    _refuse_varying_rows(value, "transition")
    if callable(value):
        return [(_part(value, mother, types), entry("transition", name)) for mother, name in enumerate(types)]
    return _matrix_columns(value, types)


def _refuse_varying_rows(value: Any, label: str) -> None:
    if isinstance(value, Rate) or (callable(value) and wants_more_than_age(value)):
        raise ModelError(
            f"{label} is one function for many chances, and such a function can depend on age only. "
            'Give each chance that varies its own, as in {"a": {"b": Rate(f), "a": "rest"}}.'
        )
    if callable(value):
        warn_of_parameter_name(value, label)


def _read_row(row: Any, index: dict[TypeName, int], label: str, reader: RateReader) -> Column:
    _refuse_varying_rows(row, label)
    if callable(row):
        row = _spread(row, tuple(index), label)
    if not isinstance(row, Mapping):
        raise ModelError(f"{label} is {show(row)}. Give a mapping from the daughter's type to its chance.")
    check_names(row, index, label)
    rests = [name for name, chance in row.items() if isinstance(chance, str) and chance == REST]
    if len(rests) > 1:
        raise ModelError(f'{label} gives "rest" for {show(rests)}. Give it for one type of daughter only.')
    chances = {index[name]: reader.factor(row[name], entry(label, name)) for name in row if name not in rests}
    for name in rests:
        chances[index[name]] = _rest(list(chances.values()), entry(label, name))
    return chances


def _rest(others: list[Factor], label: str) -> Factor:
    if any(isinstance(chance, Varying) for chance in others):
        return varying_rest(others, label)
    left = 1 - sum(chance for chance in others if isinstance(chance, float))
    by_age = [chance for chance in others if isinstance(chance, Piece)]
    if by_age:
        return Complement(left, by_age)
    return float(left) if left > 2 * np.finfo(float).eps else 0.0


def _normalised(chances: Any, label: str, rows: list[tuple[Any, str]]) -> Column:
    """Constant chances, checked and scaled to add up to exactly 1."""
    total = sum(chances.values())
    if abs(total - 1) > SUM_TOLERANCE and _looks_transposed(rows, len(rows)):
        raise ModelError(
            "transition looks transposed: the chances sum to 1 for each daughter and not for each mother. "
            "A matrix's columns and a mapping's outer keys are mothers, so pass its transpose."
        )
    check_sum(total, label)
    return {daughter: chance / total for daughter, chance in chances.items()}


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


def check_chances(
    mother: TypeName, transition: Sequence[Any], viability: Sequence[Any], age: Any = None, time: Any = None
) -> None:
    """Refuse transition chances that do not add up to 1, and any chance outside [0, 1].

    `transition` and `viability` hold a value or an array for each type of daughter. All broadcast with `age` and
    `time`, and the message names the worst fault at the earliest time.
    """
    total = sum(transition)
    if fault := _first_fault(~(np.abs(total - 1) <= SUM_TOLERANCE), total, age, time):
        check_sum(fault[0], entry("transition", mother), fault[1])
    for name, chances, slack in (("transition", transition, SUM_TOLERANCE), ("viability", viability, ROUNDED_CHANCE)):
        for values in map(np.asarray, chances):
            if fault := _first_fault(~((values >= 0) & (values <= 1 + slack)), values, age, time):
                raise ModelError(
                    f"{entry(name, mother)} is {fault[0]:g}{fault[1]}. It is a chance, so keep it at most 1, "
                    "and not below 0."
                )


def _first_fault(wrong: Any, values: Any, age: Any, time: Any) -> tuple[float, str] | None:
    """The worst of the earliest wrong values, and the words that say where it is."""
    if not np.any(wrong):
        return None
    known = {name: value for name, value in (("time", time), ("age", age)) if value is not None}
    wrong, values, *columns = (each.ravel() for each in np.broadcast_arrays(wrong, values, *known.values()))
    if time is not None:
        wrong = wrong & (columns[0] == columns[0][wrong].min())
    at = np.where(wrong, np.abs(values - 1), -1).argmax()
    places = [f"{name} {column[at]:g}" for name, column in zip(known, columns, strict=True)]
    return float(values[at]), f" at {' and '.join(places)}" if places else ""


def read_viability(
    value: Any, types: tuple[TypeName, ...], transition: list[Column], reader: RateReader
) -> list[Column]:
    """For each mother, the viability of each daughter type that she can have."""
    if sparse.issparse(value) or (isinstance(value, np.ndarray | list | tuple) and not is_number(value)):
        matrix = _square(value, len(types), "viability").todok()
        value = {m: {types[d]: matrix[d, at] for d in transition[at]} for at, m in enumerate(types)}
    index = dict.fromkeys(types)
    columns = []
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
    if shared:
        return [_offspring_law(value, "offspring")] * len(types)
    return [
        _offspring_law(each, label) if isinstance(each, Mapping) else (reader.factor(each, label), None)
        for each, label in per_type(value, types, "offspring", default=2)
    ]


def _offspring_law(stated: Mapping[Any, Any], label: str) -> tuple[float, Law]:
    """The mean and the law of {number of newborns: chance}."""
    counts = [whole(count, f"A number of newborns in {label}", least=0) for count in stated]
    chances = [number(chance, entry(label, count)) for count, chance in stated.items()]
    total = sum(chances)
    if not abs(total - 1) <= SUM_TOLERANCE:
        raise ModelError(f"The chances in {label} sum to {total:.10g}, not 1. Give {{number of newborns: chance}}.")
    pairs = sorted(zip(counts, chances, strict=True))
    mean = sum(count * chance for count, chance in pairs) / total
    return mean, tuple((count, chance / total) for count, chance in pairs)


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
    daughters = matrix.indices.tolist()
    chances = matrix.data.tolist()
    starts = matrix.indptr.tolist()
    return [
        ({types[daughters[k]]: chances[k] for k in range(starts[at], starts[at + 1])}, entry("transition", name))
        for at, name in enumerate(types)
    ]


def _part(f: Callable[[float], Any], mother: int, types: tuple[TypeName, ...]) -> Callable[[float], Any]:
    """One mother's part of a function of age that returns the whole transition."""
    name = types[mother]
    index = dict.fromkeys(types)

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
