"""From a table of counts to one row for each measurement, in the model's own types and unit of time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import TypeName, number, show
from ..._util.errors import ModelError, suggest, warn
from ...model.schedule import SAME_TIME, Schedule
from ..tables.headers import UNITS, key, listing
from ..tables.numerals import SECONDS
from ..tables.reader import read_sheet
from ..tables.sheet import Sheet, chosen_rows
from . import roles as columns
from . import values
from .header_values import check_one_concentration_unit, number_in, time_unit
from .roles import HEADER, Measured

# In place of a type's index: all types together.
TOTAL = -1
# Each condition is solved thousands of times. More than this is a column of measurements named by mistake.
MOST_CONDITIONS = 1000
# Measurements that begin this many times their own span after the model does are surely on another clock.
FAR_FROM_START = 10.0

Condition = dict[str, Any]


@dataclass(frozen=True)
class SeriesReading:
    """How to read a table: the arguments of `calibrate` that concern the data."""

    time: Any = None
    count: Any = None
    share: Any = None
    type: Any = None
    conditions: Mapping[str, Any] = field(default_factory=dict)
    select: Mapping[str, Any] = field(default_factory=dict)
    limit: float | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        examples = {"conditions": '{"dose": "concentration"}', "select": '{"replicate": [1, 2]}'}
        for name, example in examples.items():
            if not isinstance(getattr(self, name), Mapping):
                raise ModelError(f"{name} is {show(getattr(self, name))}. Give a mapping, as in {example}.")
        if self.limit is not None:
            number(self.limit, "limit", positive=True)


@dataclass(frozen=True)
class Observations:
    """The measurements of a table.

    Attributes
    ----------
    name : str
        The file.
    table : pandas.DataFrame
        A row for each measurement: its `time`; `condition`, an index into `conditions`; `type`, an index into `types`,
        or `TOTAL`; `is_share`; `value`; `censored`, in which case `value` is the limit that it lies under; and its
        `row` and `column` in the file.
    conditions : list of dict
        The arguments of `build` in each condition.
    notes : list of str
        How the table was read.
    """

    name: str
    table: pd.DataFrame
    conditions: list[Condition]
    types: tuple[TypeName, ...]
    time_unit: str | None
    notes: list[str]

    def place(self, at: int) -> str:
        """Where a measurement stands in the file, for a message."""
        return f'{self.name}, row {self.table["row"].iloc[at]}, column "{self.table["column"].iloc[at]}"'


def open_table(source: Any, reading: SeriesReading) -> Sheet:
    """The rows of the table that `reading` selects."""
    stated = [reading.time, reading.count, reading.share, reading.type, *reading.conditions.values(), *reading.select]
    named = {key(name) for name in stated if isinstance(name, str)}
    if not isinstance(source, str | PathLike | pd.DataFrame | pd.Series | dict):
        kind = type(source).__name__
        raise ModelError(f"data is of the type {kind}. Give a file's name, a DataFrame, or a dict of columns.")
    if isinstance(source, pd.Series):
        source = source.rename_axis(source.index.name or "time").to_frame(source.name or "count")
    if isinstance(source, dict):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            raise ModelError(f"data is no table: {error}. Give columns of equal length.") from None
    sheet = read_sheet(
        source,
        lambda name: columns.is_known(name) or key(name) in named,
        lambda name: False,
        sheet=reading.sheet,
        encoding=reading.encoding,
        decimal=reading.decimal,
    )
    for name, wanted in reading.select.items():
        sheet = sheet.rows(chosen_rows(sheet, sheet.require(name, "select"), wanted))
    return sheet


def read_observations(source: Any, reading: SeriesReading, model_in: Callable[[Condition], Schedule]) -> Observations:
    """Read a table. `model_in` gives a model in a condition, which tells the types, the start and the unit of time."""
    sheet = open_table(source, reading)
    time_column = columns.find_time(sheet, reading.time)
    by_row, by_header = _condition_sources(sheet, reading.conditions)
    selected = [sheet.require(name, "select") for name in reading.select]
    free = [name for name in sheet.columns if name not in (time_column, *by_row.values(), *selected)]
    row_conditions = {name: values.read_condition(sheet, column) for name, column in by_row.items()}

    wide = _wide_columns(sheet, free, by_header, time_column is None)
    first = {name: next((each for each in held if each is not None), None) for name, held in row_conditions.items()}
    schedule = model_in(first | _header_conditions(sheet, wide[0], by_header) if wide else first)
    type_column = columns.find_type_column(sheet, free, reading.type, schedule.types)
    free = [name for name in free if name != type_column]
    measured = _measured_columns(sheet, reading, free, wide, schedule.types)
    notes = [_what_is_read(time_column, type_column, measured, by_row, by_header)]
    unit = schedule.time_unit or _unit_of_times(sheet, time_column, measured)
    if HEADER in by_header.values():
        check_one_concentration_unit(sheet.name, [each.column for each in measured])

    parts = []
    for each in measured:
        part = _read_column(sheet, each, reading.limit, notes)
        present = part["value"].notna().to_numpy()
        times, stated_unit = _read_times(sheet, time_column, each.column, present)
        part["time"] = _converted(times, stated_unit, unit, sheet.name, notes)
        part["type"] = _read_types(sheet, type_column, each, present, schedule.types)
        for name, held in row_conditions.items():
            sheet.refuse(present & pd.isna(held), by_row[name], "is no condition. Fill it in.")
        in_header = _header_conditions(sheet, each.column, by_header)
        part["condition"] = _condition_of_each_row(row_conditions, in_header, len(part))
        parts.append(part)
    table = _usable(pd.concat(parts, ignore_index=True), sheet.name, schedule, notes)

    table["condition"], distinct = pd.factorize(table["condition"])
    if len(distinct) > MOST_CONDITIONS:
        raise ModelError(f"{sheet.name} has {len(distinct)} conditions, and the limit is {MOST_CONDITIONS}. Use fewer.")
    conditions = [dict(zip([*by_row, *by_header], each, strict=True)) for each in distinct]
    _warn_of_pooling(sheet, table, [name for name in free if name not in {each.column for each in measured}])
    _warn_of_late_start(sheet.name, table["time"], schedule.start)
    table = table.drop(columns="position")
    return Observations(sheet.name, table, conditions, schedule.types, unit, list(dict.fromkeys(notes)))


def _condition_of_each_row(by_row: Mapping[str, Any], in_header: Mapping[str, Any], rows: int) -> list[tuple[Any, ...]]:
    """For each row, the values that its own columns give, and then those that the header gives to all rows."""
    return [(*(held[at] for held in by_row.values()), *in_header.values()) for at in range(rows)]


def _condition_sources(sheet: Sheet, conditions: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, Any]]:
    """The conditions that have a column, and those that the headers of a wide table give."""
    by_row: dict[str, str] = {}
    by_header: dict[str, Any] = {}
    for name, source in conditions.items():
        if isinstance(source, Mapping):
            by_header[name] = {sheet.require(header, f"the condition {name}"): each for header, each in source.items()}
        elif source == HEADER and sheet.find(HEADER) is None:
            by_header[name] = HEADER
        else:
            by_row[name] = sheet.require(source, f"the condition {name}")
    return by_row, by_header


def _wide_columns(sheet: Sheet, free: list[str], by_header: Mapping[str, Any], times_in_headers: bool) -> list[str]:
    """The columns of measurements, where their headers give the time or a condition."""
    listed = [header for source in by_header.values() if source != HEADER for header in source]
    if listed:
        return list(dict.fromkeys(listed))
    if not (by_header or times_in_headers):
        return []
    if len(by_header) + times_in_headers > 1:
        raise ModelError("A header's number can stand for one thing only. Give the time or a condition its own column.")
    found = [name for name in free if number_in(name) is not None and not name.startswith("column ")]
    if not found:
        raise ModelError(
            f"{sheet.name} has no header with a number in it, among {listing(free)}. Name a column instead."
        )
    return found


def _header_conditions(sheet: Sheet, column: str, by_header: Mapping[str, Any]) -> Condition:
    found = {}
    for name, source in by_header.items():
        found[name] = number_in(column) if source == HEADER else source.get(column)
        if found[name] is None:
            raise ModelError(f'{sheet.name}: the header "{column}" gives no value of {name}. Put one number in it.')
    return found


def _measured_columns(
    sheet: Sheet, reading: SeriesReading, free: list[str], wide: list[str], types: tuple[TypeName, ...]
) -> list[Measured]:
    named = columns.named_columns(sheet, reading.count, "count", types)
    named += columns.named_columns(sheet, reading.share, "share", types)
    if len({each.column for each in named}) < len(named):
        raise ModelError("count and share name a column twice. Name each once.")
    if named:
        return named
    if not wide:
        return columns.recognised_columns(sheet, free, types)
    # A column such as "control" is surely meant to be fitted too, and its header does not say under what.
    for name in free:
        if name not in wide and not columns.is_replicate_label(name) and sheet.frame[name].dtype.kind in "iuf":
            warn(
                f'{sheet.name}: the column "{name}" is left out, since its header gives no value. '
                f'To fit it too, put its value in the header, as in "{name} 0".',
                UserWarning,
            )
    return [Measured(name, None, False) for name in wide]


def _what_is_read(
    time_column: str | None,
    type_column: str | None,
    measured: list[Measured],
    by_row: Mapping[str, str],
    by_header: Mapping[str, Any],
) -> str:
    sources = {"times": [time_column or "the headers"]}
    if type_column:
        sources["types"] = [type_column]
    for each in measured:
        quantity = "shares" if each.is_share else "counts"
        sources.setdefault(quantity if each.type is None else f"{quantity} of {each.type}", []).append(each.column)
    parts = [f"{quantity} from {listing(names)}" for quantity, names in sources.items()]
    parts += [f"{name} from {column}" for name, column in by_row.items()]
    parts += [f"{name} from the headers" for name in by_header]
    return f"Read {'; '.join(parts)}."


def _read_column(sheet: Sheet, measured: Measured, limit: float | None, notes: list[str]) -> pd.DataFrame:
    if measured.is_share:
        found = values.read_shares(sheet, measured.column, notes)
        censored = np.zeros(len(found), dtype=bool)
    else:
        found, censored = values.read_counts(sheet, measured.column, limit, notes)
    place = {"row": np.asarray(sheet.frame.index), "position": np.arange(len(found)), "column": measured.column}
    return pd.DataFrame({"value": found, "censored": censored, "is_share": measured.is_share, **place})


def _unit_of_times(sheet: Sheet, time_column: str | None, measured: list[Measured]) -> str | None:
    """The table's own unit of time. Of several in the headers, it is the one that most of them have."""
    if time_column is not None:
        return time_unit(time_column) or sheet.unit(time_column)
    units = [unit for each in measured if (unit := time_unit(each.column))]
    return max(units, key=units.count, default=None)


def _read_times(sheet: Sheet, time_column: str | None, column: str, present: np.ndarray) -> tuple[Any, str | None]:
    """Each row's time, and its unit if the table gives one."""
    if time_column is not None:
        times = sheet.numbers(time_column)
        sheet.refuse(present & np.isnan(times), time_column, "is no time. Fill it in.")
        return times, _unit_of_times(sheet, time_column, [])
    if number_in(column) is None:
        raise ModelError(f'{sheet.name}: the header "{column}" gives no time. Put one number in it.')
    return number_in(column), time_unit(column)


def _converted(times: Any, unit: str | None, wanted_unit: str | None, name: str, notes: list[str]) -> Any:
    """Times in the wanted unit, where both units are known."""
    wanted = UNITS.get(key(wanted_unit)) if wanted_unit else None
    if unit is None or wanted is None or unit == wanted:
        return times
    if unit not in SECONDS or wanted not in SECONDS:
        raise ModelError(f'{name} has times in "{unit}", and the model in "{wanted_unit}". Use one unit for both.')
    notes.append(f"Times are converted from {unit} to the model's {wanted_unit}.")
    return times * SECONDS[unit] / SECONDS[wanted]


def _read_types(
    sheet: Sheet, type_column: str | None, measured: Measured, present: np.ndarray, types: tuple[TypeName, ...]
) -> Any:
    """Each row's index among the types, or `TOTAL`."""
    if measured.type is not None:
        return types.index(measured.type)
    if type_column is None:
        if measured.is_share:
            raise ModelError(
                f'{sheet.name}: the column "{measured.column}" does not say whose share it is. Name one of the types '
                f'{listing(list(types))}, as in share={{"{types[-1]}": "{measured.column}"}}. '
                "If it is no type's share, name only the counts, with count=."
            )
        return TOTAL
    labels = sheet.labels(type_column)
    sheet.refuse(present & (labels.codes < 0), type_column, "is no type. Fill it in.")
    indices = np.full(len(labels), TOTAL)
    for code, text in enumerate(labels.categories):
        whom = columns.type_called(text, types)
        if whom is not None:
            indices[labels.codes == code] = types.index(whom)
        elif key(text) != "total" or measured.is_share:
            problem = f"is not a type of the model. {suggest(text, types)}"
            sheet.refuse(present & (labels.codes == code), type_column, problem)
    return indices


def _usable(table: pd.DataFrame, name: str, schedule: Schedule, notes: list[str]) -> pd.DataFrame:
    """Without missing values, times before the model starts, and shares that the others imply."""
    missing = table["value"].isna()
    if missing.any():
        notes.append(f"Empty values left out: {missing.sum()}.")
    table = table[~missing]
    early = table["time"] < schedule.start - SAME_TIME * abs(schedule.start)
    if early.any():
        notes.append(f"Values from before the model's start, at {schedule.start:g}, left out: {early.sum()}.")
    table = table[~early]
    shared_out = table["type"][table["is_share"]].nunique() == len(schedule.types)
    if shared_out:
        notes.append(f"The shares of {schedule.types[0]} are left out, since the other shares imply them.")
        table = table[~(table["is_share"] & (table["type"] == 0))]
    if table.empty:
        raise ModelError(f"{name} has no measurement to fit. {' '.join(notes)}")
    return table.reset_index(drop=True)


def _warn_of_pooling(sheet: Sheet, table: pd.DataFrame, unused: list[str]) -> None:
    """Rows of one time and condition are replicates, unless a column that nobody named sets them apart."""
    groups = table.groupby(["condition", "time", "type", "column"]).ngroup().to_numpy()
    for column in unused:
        codes = sheet.labels(column).codes[table["position"].to_numpy()]
        # A label comes back at each time. A column of other measurements does not repeat itself like that.
        is_label = 2 * len(np.unique(codes)) <= table["position"].nunique()
        differs = pd.Series(codes).groupby(groups).nunique().max() > 1
        if differs and is_label and not columns.is_replicate_label(column):
            warn(
                f'{sheet.name}: rows that differ in "{column}" are fitted as replicates. If they are not, name that '
                "column in conditions=, or choose rows with select=.",
                UserWarning,
            )


def _warn_of_late_start(name: str, times: pd.Series, start: float) -> None:
    """Calendar years, say, would be fitted after thousands of years of growth from the model's start at 0."""
    first = times.min()
    span = times.max() - first
    if span and first - start > FAR_FROM_START * span:
        warn(
            f"{name} begins at time {first:g}, long after the model's start at {start:g}. If its initial population "
            f"is that of time {first:g}, start the model then: with start = {first:g} in a model file, or with "
            f"Schedule({{{first:g}: model}}).",
            UserWarning,
        )
