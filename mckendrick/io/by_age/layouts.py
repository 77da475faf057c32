"""From the layouts that statistical offices publish to one long table, with a row for each age."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.errors import ModelError
from ..tables.headers import MISSING, UNITS, key, listing, words
from ..tables.numerals import is_numeral
from ..tables.reader import read_sheet
from ..tables.sheet import Sheet, label
from .groups import TOTALS, parse_group
from .options import Options
from .table import VALUE, AgeTable, find_column
from .terms import (
    FEMALE,
    MALE,
    YEAR,
    age_rank,
    is_bookkeeping,
    key_role,
    kind_of,
    sex_in,
    sex_named,
    sexes_coded,
    symbol_in,
)

ALL_AGES = "age (all)"
# A column is judged to hold numbers or ages by this many of its first values.
SAMPLE_ROWS = 200
# What the one column of values is called in the long tables of the UN, the WHO, Eurostat and IHME.
_VALUE_NAMES = ("value", "val", "obsvalue", "factvaluenumeric")
# Eurostat writes letters after a value, as in "0.004 p" for a provisional one.
_FLAGS = r"\s+[a-z]{1,3}\s*$"
_PREFIXED_AGE = re.compile(r"(.*?[^\W\d_])[\W_]*(\d{1,3}(?:(?:[-\u2013_]| to )\d{1,3}|\+)?)")
# Fewer numbered headers than this may be replicates or birth orders, and not ages.
FEWEST_ACROSS = 6
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


def read_age_table(path: Any, options: Options, ages_needed: bool = True) -> AgeTable:
    """Read a table by age. Years or ages across the top become rows.

    Unless `ages_needed`, a table with no ages is taken to hold totals. Its column of ages is then `ALL_AGES`.
    """
    sheet = _read(path, options, by_symbols=False)
    if not _has_ages(sheet, options):
        sheet = _with_prefixed_ages_in_rows(sheet)
    if not ages_needed and not _has_ages(sheet, options):
        sheet = replace(sheet, frame=sheet.frame.assign(**{ALL_AGES: 0}))
        options = replace(options, age=ALL_AGES)
    has_names = any(age_rank(name) or kind_of(name) for name in sheet.columns)
    if not has_names and options.header is None and any(map(symbol_in, re.split(r"[\s,;|]+", sheet.title))):
        # The ages have no name, and a row below the header was taken for it.
        sheet = _read(path, options, by_symbols=True)
    sheet, age = _with_ages_in_rows(sheet, options)
    sheet = _with_sex_named(_without_headings(sheet, age))
    file_name = "" if isinstance(path, pd.DataFrame) else re.split(r"[/\\]", str(path))[-1]
    return _as_age_table(sheet, age, file_name)


def _as_age_table(sheet: Sheet, age: str, file_name: str) -> AgeTable:
    """Sort the columns beside the ages into values, and keys such as the year or the sex."""
    others = [name for name in sheet.columns if name != age and not age_rank(name)]
    numeric = [name for name in others if not key_role(name) and _holds_numbers(sheet.frame[name])]
    values = _value_columns(sheet, numeric)
    if not values:
        raise ModelError(f"{sheet.name} has no column of numbers beside the ages, among: {listing(sheet.columns)}.")
    keys = [name for name in others if name not in numeric]
    # A country or a year is often written once, at the top of its rows.
    filled = sheet.frame.assign(**{name: sheet.frame[name].ffill() for name in keys if key_role(name)})
    table = AgeTable(replace(sheet, frame=filled), age, keys, values, file_name)
    if column := table.key_column("sex"):
        return replace(table, sex_codes=sexes_coded(list(sheet.labels(column).categories)))
    return table


def _read(path: Any, options: Options, by_symbols: bool) -> Sheet:
    def is_label(name: str) -> bool:
        return key_role(name) is not None

    def marks_header(name: str) -> bool:
        if by_symbols:
            return symbol_in(name) is not None
        return age_rank(name) > 0 or is_label(name) or key(name) == key(options.age or "age") or _is_joined(name)

    sheet = read_sheet(
        path,
        marks_header,
        is_label,
        sheet=options.sheet,
        encoding=options.encoding,
        decimal=options.decimal,
        header=options.header,
    )
    return _with_one_column_of_ages(_split_joined(_with_second_header(sheet)))


def _with_one_column_of_ages(sheet: Sheet) -> Sheet:
    """Tables of the sexes side by side each have their own ages, as in "Males age". If those agree, one will do."""
    twins = [name for name in sheet.columns if sex_in(name) and age_rank(" ".join(words(name)[1:]))]
    if len(twins) < 2 or any(map(age_rank, sheet.columns)):
        return sheet
    if not all(sheet.frame[name].equals(sheet.frame[twins[0]]) for name in twins):
        raise ModelError(f"{sheet.name} has other ages for each sex: {listing(twins)}. Give each sex its own file.")
    return replace(sheet, frame=sheet.frame.drop(columns=twins[1:]).rename(columns={twins[0]: "age"}))


def _is_joined(name: str) -> bool:
    r"""Whether this is the first header of Eurostat's TSV files, such as "sex,age,geo\TIME_PERIOD"."""
    return "\\" in name and "age" in name.partition("\\")[0].casefold().split(",")


def _split_joined(sheet: Sheet) -> Sheet:
    """Give each of Eurostat's joined labels a column, and take the flags off the values."""
    first = next(filter(_is_joined, sheet.columns), None)
    if first is None:
        return sheet
    rest = [name for name in sheet.columns if name != first]
    names = first.partition("\\")[0].split(",")
    labels = sheet.frame[first].astype(str).str.split(",", expand=True)
    if labels.shape[1] != len(names):
        raise ModelError(f'{sheet.name} does not have {len(names)} labels in each row of "{first}". Correct it.')
    values = sheet.frame[rest].replace(_FLAGS, "", regex=True)
    return replace(sheet, frame=pd.concat([labels.set_axis(names, axis=1), values], axis=1))


def _with_second_header(sheet: Sheet) -> Sheet:
    """Join a row of symbols below the header, such as qx and lx or %, to the names above it."""
    if len(sheet.frame) < 2:
        return sheet
    cells = ["" if pd.isna(cell) else label(cell) for cell in sheet.frame.iloc[0]]
    has_data = any(is_numeral(cell) or parse_group(cell) for cell in cells)
    if has_data:
        return sheet
    if "%" in cells and all(cell in ("%", *MISSING) for cell in cells):
        cells = ["(%)" if cell == "%" else "" for cell in cells]
    elif not any(map(symbol_in, cells)):
        return sheet
    names = [
        name if age_rank(name) else f"{name} {cell}".strip() for name, cell in zip(sheet.columns, cells, strict=True)
    ]
    return replace(sheet, frame=sheet.frame.iloc[1:].set_axis(names, axis=1))


def _has_ages(sheet: Sheet, options: Options) -> bool:
    return _age_column(sheet, options.age) is not None or len(_ages_across(sheet)) > 1


def _ages_across(sheet: Sheet) -> list[str]:
    return [name for name in sheet.columns if not YEAR.fullmatch(name) and parse_group(name)]


def _age_column(sheet: Sheet, named: Any) -> str | None:
    """The column that is named for ages; failing that, one whose labels show it."""
    if named is not None:
        return find_column(sheet, named) or sheet.require(named, "age")
    best = max(sheet.columns, key=age_rank)
    if age_rank(best):
        return best
    if len(_ages_across(sheet)) > 1:
        return None
    for name in sheet.columns:
        if YEAR.fullmatch(name) or not _could_be_ages(sheet, name):
            continue
        labelled = not all(map(is_numeral, _first_labels(sheet.frame[name])))
        # R writes the numbers of its rows in a first column that has no name.
        counts_rows = _first_labels(sheet.frame[name])[:3] == ["1", "2", "3"] and len(sheet.columns) > 2
        has_years = any(map(YEAR.fullmatch, sheet.columns))
        if labelled or key(name) in UNITS or (name == "column 1" and (has_years or not counts_rows)):
            return name
    return None


def _could_be_ages(sheet: Sheet, name: str) -> bool:
    """Whether most of a column's labels are age groups, and the first few of them rise."""
    labels = _first_labels(sheet.frame[name])
    groups = [parse_group(each) for each in labels if not YEAR.fullmatch(each)]
    starts = list(dict.fromkeys(group.first for group in groups if group))
    parsed = sum(group is not None for group in groups)
    return parsed > 1 and 2 * parsed > len(labels) and (name == "column 1" or starts[:3] == sorted(starts[:3]))


def _with_ages_in_rows(sheet: Sheet, options: Options) -> tuple[Sheet, str]:
    """The long form of a table, and its column of ages."""
    age = _age_column(sheet, options.age)
    groups = _ages_across(sheet)
    if age is None and len(groups) > 1:
        totals = [name for name in sheet.columns if key(name) in TOTALS]
        without_totals = replace(sheet, frame=sheet.frame.drop(columns=totals))
        return _stacked(without_totals, groups, "age"), "age"
    if age is None:
        likely = next((name for name in sheet.columns if not kind_of(name) and _could_be_ages(sheet, name)), "...")
        raise ModelError(
            f'{sheet.name} has no column of ages among: {listing(sheet.columns)}. Name it, as in age="{likely}".'
        )
    years = [name for name in sheet.columns if YEAR.fullmatch(name)]
    if years and len(groups) < 2:
        return _stacked(sheet, years, "year"), age
    return sheet, age


def _with_prefixed_ages_in_rows(sheet: Sheet) -> Sheet:
    """The long form of a table with headers such as "F0" and "M0", or "Rate, age 15-19". Any other is unchanged."""
    parts = {name: found.groups() for name in sheet.columns if (found := _PREFIXED_AGE.fullmatch(name))}
    prefixes = {prefix for prefix, _ in parts.values()}
    by_sex = all(map(sex_in, prefixes))
    says_age = len(prefixes) == 1 and bool({"age", "ages", "aged"} & set(words(min(prefixes))))
    if len(parts) < FEWEST_ACROSS or not (by_sex or says_age):
        return sheet
    long = _stacked(sheet, list(parts), "header")
    headers = long.frame["header"]
    frame = long.frame.drop(columns="header").assign(age=[parts[name][1] for name in headers])
    if by_sex:
        frame["sex"] = [sex_in(parts[name][0]) for name in headers]
    title = sheet.title if by_sex else f"{sheet.title}\n{min(prefixes)}"
    return replace(long, frame=frame, title=title, origin=(VALUE, "age"))


def _stacked(sheet: Sheet, across: list[str], name: str) -> Sheet:
    """A wide table with the columns `across` stacked, and their headers in a column of this name."""
    kept = [column for column in sheet.columns if column not in [*across, name, VALUE]]
    frame = sheet.frame.melt(kept, across, var_name=name, value_name=VALUE, ignore_index=False)
    return replace(sheet, frame=frame, origin=(VALUE, name))


def _without_headings(sheet: Sheet, age: str) -> Sheet:
    """Turn rows that hold only a period or a sex into a column, which then labels the rows below each."""
    frame = sheet.frame
    if frame[age].dtype.kind in "iuf":
        return sheet
    numeric = [name for name in sheet.columns if name != age and _holds_numbers(frame[name])]
    alone = frame[numeric].isna().all(axis=1).to_numpy()
    texts = [label(each) for each in frame[age][alone]]
    for role, is_heading in (("year", YEAR.fullmatch), ("sex", sex_named)):
        headings = np.full(len(frame), None, dtype=object)
        headings[alone] = [text if is_heading(text) else None for text in texts]
        # A last row "Total" with no values heads nothing.
        if any(headings[:-1]) and role not in map(key_role, sheet.columns):
            column = pd.Series(headings, frame.index, dtype="category")
            filled = _with_first_heading(column.ffill(), sheet.title, is_heading)
            below = frame.assign(**{role: filled})[column.isna().to_numpy()]
            return _without_headings(replace(sheet, frame=below), age)
    return sheet


def _with_first_heading(headings: pd.Series, title: str, is_heading: Callable[[str], Any]) -> pd.Series:
    """The heading of the first block of rows may stand above the header, where it passes for a title."""
    last_line = title.rstrip(" \t\n,;").rpartition("\n")[2].strip(' \t,;"')
    if not is_heading(last_line):
        return headings
    return headings.astype(object).where(headings.notna(), last_line).astype("category")


def _with_sex_named(sheet: Sheet) -> Sheet:
    """Add a column "sex" where another, such as the WHO's "Dim1", holds nothing but the names of sexes."""
    if "sex" in map(key_role, sheet.columns):
        return sheet
    for name in sheet.columns:
        if sheet.frame[name].dtype.kind not in "iuf":
            # A lone letter may stand for anything.
            sexes = {len(text) > 1 and sex_named(text) for text in set(_first_labels(sheet.frame[name]))}
            if all(sexes) and sexes & {FEMALE, MALE}:
                return replace(sheet, frame=sheet.frame.assign(sex=sheet.frame[name]))
    return sheet


def _value_columns(sheet: Sheet, numeric: list[str]) -> list[str]:
    if sheet.origin:
        return [VALUE]
    called_value = [name for name in numeric if key(name) in _VALUE_NAMES]
    if called_value:
        return [name for name in numeric if name in called_value or kind_of(name)]
    return [name for name in numeric if not is_bookkeeping(name)] or numeric


def _first_labels(column: pd.Series) -> list[str]:
    labels = map(label, column.dropna().iloc[:SAMPLE_ROWS])
    return [text for text in labels if text.casefold() not in MISSING]


def _holds_numbers(column: pd.Series) -> bool:
    """Whether most values are numbers, or mistyped ones."""
    if column.dtype.kind in "iuf":
        return bool(column.notna().any())
    labels = _first_labels(column)
    numeric = [is_numeral(text) or (text[0].isdigit() and not _DATE.match(text)) for text in labels]
    return 2 * sum(numeric) > len(labels)
