"""Which columns of a table of counts hold the times, the types and the measurements."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..._util.checks import TypeName, show
from ..._util.errors import ModelError, suggest
from ..tables.headers import UNITS, key, listing, without_unit, words
from ..tables.numerals import is_numeral
from ..tables.sheet import Sheet
from .header_values import number_in, time_unit

# In place of a column's name: the number in the header of each column of measurements.
HEADER = "header"

_TIME_NAMES = {"t", "time", "times", "timepoint", "elapsed", "elapsedtime", "timeelapsed"}
# As a column's whole name, these letters are more often something else than a unit of time.
_TIME_UNITS = set(UNITS) - {"s", "d", "y"}
_COUNT_WORDS = {"count", "counts", "cfu", "cfus", "cells", "total", "n", "number", "od", "population", "abundance"}
_TYPE_SHARE_WORDS = {"share", "fraction", "frac", "proportion", "percent", "percentage", "pct"}
_FILLER_WORDS = {"of", "in", "phase", "cell"}
_SPREAD_WORDS = {"error", "err", "sd", "se", "sem", "std", "stdev", "cv"}
_LOG_WORDS = {"log", "log10", "log2", "ln"}
_TYPE_COLUMNS = {"type", "celltype", "state", "phase", "stage"}
_MEAN_WORDS = {"mean", "average", "avg", "median"}
_REPLICATE = re.compile(
    r"(bio|tech|biological|technical)?"
    r"(replicate|rep|repeat|well|sample|run|flask|dish|tube|plate|culture|experiment)(id|no|number)?"
)
# A logarithm's name may run into that of the count, as in logCFU and lnN.
_LOGARITHM = re.compile(r"(?i:(?<![a-z])(log(?:[ _]?(?:10|2)(?!\d))?|ln))(?=$|[^a-z]|cfu|count|cell|od|n\b)")
_ONE_REPLICATE = re.compile(rf"{_REPLICATE.pattern}[a-p]?\d*|[a-p]\d\d?")


@dataclass(frozen=True)
class Measured:
    """A column of counts or of shares. With no `type` it is the total, or what the column of types says."""

    column: str
    type: TypeName | None
    is_share: bool


def is_known(name: str) -> bool:
    """Whether this name marks the header of a table of counts."""
    return is_time(name) or is_replicate_label(name) or _is_count(name) or _is_share(name)


def is_time(name: str) -> bool:
    """Whether a column of this name holds times."""
    return without_unit(name)[0] in _TIME_NAMES or key(name) in _TIME_UNITS


def is_replicate_label(name: str) -> bool:
    """Whether a column of this name tells replicates apart."""
    return _REPLICATE.fullmatch(key(name)) is not None


def is_percent(name: str) -> bool:
    """Whether a column of this name is in percent."""
    return "%" in name or bool({"percent", "percentage", "pct"} & set(words(name)))


def find_time(sheet: Sheet, named: Any) -> str | None:
    """The column of times, or None if they stand in the headers."""
    if named == HEADER and sheet.find(HEADER) is None:
        return None
    if named is not None:
        return sheet.require(named, "time")
    found = [name for name in sheet.columns if is_time(name)]
    if len(found) > 1:
        raise ModelError(
            f'{sheet.name} may have its times in any of {listing(found)}. Choose, as in time="{found[0]}".'
        )
    if found:
        return found[0]
    if sum(number_in(name) is not None and time_unit(name) is not None for name in sheet.columns) > 1:
        return None
    raise ModelError(
        f"{sheet.name} has no column that is known to hold times, among {listing(sheet.columns)}. "
        f'Name it, as in time="{sheet.columns[0]}", or if the times head the columns, give time="{HEADER}".'
    )


def find_type_column(sheet: Sheet, free: Sequence[str], named: Any, types: Sequence[TypeName]) -> str | None:
    """In a long table, the column that says which type each row counts."""
    if named is not None:
        return sheet.require(named, "type")
    if len(types) == 1:
        return None
    known = {key(name) for name in types} | {"total"}
    for column in free:
        is_text = sheet.frame[column].dtype.kind not in "iuf"
        held = {key(label) for label in sheet.labels(column).categories} if is_text else set()
        if key(column) in _TYPE_COLUMNS or (held and held <= known):
            return column
    return None


def type_called(text: Any, types: Sequence[TypeName]) -> TypeName | None:
    """The one type that this text names: as it is spelt, or else in any case and punctuation."""
    for form in (str, key):
        found = [name for name in types if form(name) == form(text)]
        if len(found) == 1:
            return found[0]
    return None


def named_columns(sheet: Sheet, stated: Any, argument: str, types: Sequence[TypeName]) -> list[Measured]:
    """The columns that `count` or `share` gives: one, a list of them, or either for each type."""
    is_share = argument == "share"
    if stated is None:
        return []
    if not isinstance(stated, Mapping):
        columns = [sheet.require(name, argument) for name in _as_list(stated)]
        return [Measured(column, _type_in(column, types), is_share) for column in columns]
    found = []
    for text, names in stated.items():
        whom = type_called(text, types)
        if whom is None and (text != "total" or is_share):
            raise ModelError(f"{argument} names {show(text)}, which is not a type of the model. {suggest(text, types)}")
        found += [Measured(sheet.require(name, argument), whom, is_share) for name in _as_list(names)]
    return found


def recognised_columns(sheet: Sheet, free: Sequence[str], types: Sequence[TypeName]) -> list[Measured]:
    """The measurements among the columns that have no other use, told by their names."""
    usable = _without_statistics(free)
    # One type has no shares. A percentage is then another measurement, such as confluence.
    share_columns = list(filter(_is_share, usable)) if len(types) > 1 else []
    shares = [Measured(name, _type_in(name, types), True) for name in share_columns]
    others = [name for name in usable if name not in share_columns]
    by_type = [Measured(name, whom, False) for name in others if (whom := _type_in(name, types)) is not None]
    others = [name for name in others if _type_in(name, types) is None]

    totals = _named_as_totals(others)
    if {each.type for each in by_type} == set(types):
        totals = []  # Their sum is no further measurement.
    elif not (totals or by_type or shares):
        totals = [name for name in others if _holds_numbers(sheet, name)]
    if not (totals or by_type or shares):
        raise ModelError(f"{sheet.name} has no column of counts, among {listing(sheet.columns)}. Name it with count=.")
    _check_replicates(sheet, totals)
    return [*(Measured(name, None, False) for name in totals), *by_type, *shares]


def _check_replicates(sheet: Sheet, totals: list[str]) -> None:
    """Refuse several columns of totals, unless their names mark them as replicates."""
    if not _are_replicates(totals):
        raise ModelError(
            f"{sheet.name} may have its counts in any of {listing(totals)}. Choose one, as in "
            f'count="{_likeliest(totals)}", or name several that are replicates. If their headers give a '
            f'condition, such as a concentration, say so with conditions={{"NAME": "{HEADER}"}}.'
        )


def _without_statistics(free: Sequence[str]) -> list[str]:
    """The columns that are no spread, no size of a sample and no label of a replicate."""
    usable = [name for name in free if not _SPREAD_WORDS & set(words(name)) and not is_replicate_label(name)]
    if any((_SPREAD_WORDS | _MEAN_WORDS) & set(words(name)) for name in free):
        usable = [name for name in usable if key(name) != "n"] or usable  # Beside a mean, n is the size of the sample.
    return usable


def _named_as_totals(columns: Sequence[str]) -> list[str]:
    """The columns whose names mark a count or one replicate. Logarithms serve only if there is nothing else."""
    totals = [name for name in columns if _is_count(name) or _ONE_REPLICATE.fullmatch(key(name))]
    totals = [name for name in totals if not _is_share(name)]
    return [name for name in totals if not _LOGARITHM.search(name)] or totals


def log_base(sheet: Sheet, column: str) -> str | None:
    """The word in a column's name that says that it holds logarithms, if any."""
    found = {key(word) for word in _LOGARITHM.findall(column)} | (_LOG_WORDS & set(words(column)))
    if found == {"log"}:
        raise ModelError(
            f'{sheet.name}: the column "{column}" does not say its base. Put log10, log2 or ln in its name.'
        )
    return min(found - {"log"}, default=None)


def _likeliest(columns: Sequence[str]) -> str:
    """The column to show in a remedy: a count per volume rather than the colonies that it was worked out from."""
    return next((name for name in columns if {"cfu", "cfuml"} & set(words(name))), columns[0])


def _as_list(stated: Any) -> list[Any]:
    return list(stated) if isinstance(stated, list | tuple) else [stated]


def _is_count(name: str) -> bool:
    return any(word in _COUNT_WORDS or re.fullmatch(r"(od|count|cfu)\d+|cfuml", word) for word in words(name))


def _is_share(name: str) -> bool:
    return "%" in name or bool(_TYPE_SHARE_WORDS & set(words(name)))


def _type_in(column: str, types: Sequence[TypeName]) -> TypeName | None:
    """The type that a column's name holds, as in "G1", "G1 cells" or "percent_SG2"."""
    if len(types) == 1:
        return None
    whole_name = type_called(column, types)
    if whole_name is not None:
        return whole_name
    generic = _COUNT_WORDS | _TYPE_SHARE_WORDS | _FILLER_WORDS | _LOG_WORDS
    rest = "".join(word for word in words(column) if word not in generic)
    return type_called(rest, types) if rest else None


def _holds_numbers(sheet: Sheet, column: str) -> bool:
    return any(is_numeral(label) for label in sheet.labels(column).categories)


def _are_replicates(columns: Sequence[str]) -> bool:
    """Whether the names mark replicates, as do "rep 1" and "rep 2", "A1" and "B1", or "count 1" and "count 2"."""
    if len(columns) < 2 or all(_ONE_REPLICATE.fullmatch(key(name)) for name in columns):
        return True
    stems = {re.sub(r"\d+$", "", key(name)) for name in columns}
    endings = [key(name).removeprefix(min(stems)) for name in columns]
    counted = [str(at) for at in range(1, len(columns) + 1)]
    return len(stems) == 1 and _is_count(columns[0]) and endings == counted
