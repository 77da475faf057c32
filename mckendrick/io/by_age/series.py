"""One series of a table by age: its rows in order of age, and what the file says of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.headers import key, listing, words
from ..tables.sheet import Sheet, label
from .groups import NO_AGE, TOTALS, UNKNOWN_AGES, Ages, around_midpoints, join_groups, read_groups
from .options import Options
from .reading import Reading
from .table import VALUE, AgeTable, columns_named, find_column
from .terms import (
    FEMALE,
    KEY_NAMES,
    NUMBER,
    YEAR,
    count_unit,
    flow_named,
    key_role,
    kind_of,
    sex_in,
    sex_in_file_name,
    sex_named,
)

# A message lists this many of the choices.
MOST_LISTED = 40
# The Human Mortality and Fertility Databases start each file with the place: "Sweden, Life tables (period 1x1)".
_PLACE_IN_TITLE = re.compile(r"([^,\t\n]{2,60}), +(?:Life tables|Death|Exposure|Population|Period|Cohort|Births)")


@dataclass(frozen=True)
class Series:
    """The rows of one country, year and sex, in order of age.

    Attributes
    ----------
    sheet : Sheet
    ages : Ages
    columns, candidates : list of str
        The columns of numbers, and those of them that the option `column` could mean.
    table : AgeTable
        What it was taken from.
    options : Options
    reading : Reading
        The record, which the readers fill in as they go.
    """

    sheet: Sheet
    ages: Ages
    columns: list[str]
    candidates: list[str]
    table: AgeTable
    options: Options
    reading: Reading

    def amounts(self, column: str) -> Floats:
        """A column of numbers that cannot be negative."""
        values = self.sheet.numbers(column)
        self.sheet.refuse(values < 0, column, "is negative. Give zero or more.")
        return values

    def only(self, columns: list[str]) -> str:
        """The column to read, if there is no choice to make. The reading records it, with its sex."""
        if len(columns) > 1:
            raise ModelError(
                f"{self.sheet.name} has several columns that could be meant: {listing(columns, MOST_LISTED)}. "
                f"Choose one, as in {_choice_among(columns)}."
            )
        (column,) = columns
        self.reading.column = "" if self.sheet.origin else column
        if self.table.key_column("sex") is None:
            self.reading.sex = sex_in(column) or self.reading.sex
        return column

    def of_chosen_sex(self, columns: list[str], is_wanted: Callable[[str], bool]) -> list[str]:
        """The columns that count the sex that was picked, if any do. "Persons" beside them counts both.

        Such a column is named for the sex alone, perhaps with a unit, or has a name that `is_wanted`.
        """
        sex = sex_named(self.table.chosen.get("sex", ""))
        own = [name for name in columns if sex and sex_in(name) == sex]
        return [name for name in own if sex_named(name) or count_unit(name) or is_wanted(name)] or columns

    def grouped(self) -> Ages:
        """The age groups of a rate or a count, whose labels may be mid-points."""
        written = self.ages.starts
        if self.options.age_at == "start" or not self.ages.bare:
            return self.ages
        around = around_midpoints(written)
        stated = self.options.age_at == "middle" or any(word.startswith("mid") for word in words(self.table.age))
        if not stated and {"lx", NUMBER} & set(map(kind_of, self.columns)):
            # Survivors are counted at exact ages.
            return self.ages
        if around is None:
            if stated:
                raise ModelError(
                    f"{self.sheet.name} has ages that are not the mid-points of adjoining groups. "
                    'Write them as ranges, or pass age_at="start".'
                )
            return self.ages
        # 17, 22 and 27 are the middles of 15-19, 20-24 and 25-29 in completed years.
        completed = (np.diff(written) == 5).all() and written[0] % 5 == 2
        if completed:
            around = Ages(around.edges + 0.5)
        halves = (written % 1).any() and not (around.edges % 1).any()
        if not (stated or halves or completed):
            return self.ages
        note = f"The ages are taken as the mid-points of groups from {around.edges[0]:g} to {around.edges[-1]:g}."
        self.reading.notes.append(note if stated else f'{note} For lower bounds, pass age_at="start".')
        return around


def one_series(table: AgeTable, options: Options) -> Series:
    """The table's rows in order of age. They must be a single series."""
    column = options.column
    if table.sheet.origin == (VALUE, "year") and column is not None and YEAR.fullmatch(label(column)):
        table = table.select({"year": column})
        column = None
    reading = _describe(table)
    if indicator := _indicator_column(table):
        if column is not None and (named := columns_named(table.values, column)):
            table = replace(table, values=named)
            column = None
        table = _with_indicators_across(table, indicator)

    groups = read_groups(table.sheet, table.age)
    if not groups:
        raise ModelError(f'{table.sheet.name} has only totals in column "{table.age}". Give values by age.')
    order = sorted(groups, key=lambda at: groups[at].first)
    sheet = table.sheet.rows(np.array(order))
    again = np.diff([groups[at].first for at in order], prepend=-1) == 0
    sheet.refuse(again, table.age, "is an age that an earlier row has too. Select one series, or drop the repeat.")
    ages = join_groups(sheet, table.age, [groups[at] for at in order])

    # A long table says what its values are in a column such as "Indicator" or "Unit".
    described = [label(sheet.frame[name].iloc[0]) for name in table.keys if not key_role(name)]
    sheet = replace(sheet, title="\n".join([sheet.title, *described]))
    reading.rows = len(order)
    reading.ages = f'with ages {ages.starts[0]:g} to {ages.starts[-1]:g}{"+" * ages.and_older} in "{table.age}"'
    _note_unknown_ages(table, reading)
    if ages.starts[-1] < NO_AGE and str(NO_AGE) in table.sheet.labels(table.age).categories:
        reading.notes.append(f"The row of age {NO_AGE} is taken as a total or as unknown ages, and is left out.")
    return Series(sheet, ages, table.values, _candidates(table, column), table, options, reading)


def _describe(table: AgeTable) -> Reading:
    """The place, period and sex, as far as the rows, the title or the file's name state them."""
    stated = {}
    for role in KEY_NAMES:
        if column := table.key_column(role):
            stated[role] = label(table.sheet.frame[column].iloc[0])
    title = table.sheet.title
    titled_place = _PLACE_IN_TITLE.match(title)
    place = stated.get("country") or table.chosen.get("country") or (titled_place and titled_place[1])
    code = stated.get("sex", "")
    sex = table.sex_of(code) or sex_in(title) or sex_in_file_name(table.file_name)
    reading = Reading(table.sheet.name, sex=sex, place=place and str(place), period=stated.get("year"))
    if table.sex_of(code) != sex_named(code):
        reading.notes.append(f'In "{table.key_column("sex")}", {code} is taken to mean {sex}.')
    return reading


def _indicator_column(table: AgeTable) -> str | None:
    """The column that tells mx from qx, or arrivals from departures, where ages repeat for that reason.

    Any other repeat is refused.
    """
    sheet = table.sheet
    ages = sheet.labels(table.age)
    if len(ages.categories) == len(ages):
        return None
    varying = {name: held for name in table.keys if len(held := list(sheet.labels(name).categories)) > 1}
    indicators = [name for name, held in varying.items() if _tell_quantities_apart(held)]
    for name in indicators:
        if not sheet.frame.duplicated([name, table.age]).any():
            return name
    open_choices = {name: held for name, held in varying.items() if name not in indicators}
    if not open_choices:
        return None
    ordered = sorted(open_choices, key=lambda name: key_role(name) is None)
    lists = "; ".join(f'"{name}" ({listing(open_choices[name], MOST_LISTED)})' for name in ordered)
    column = ordered[0]
    option = next((role for role in KEY_NAMES if table.key_column(role) == column), "_".join(words(column)))
    held = open_choices[column]
    first = next((each for each in held if table.sex_of(each) == FEMALE), held[0])
    example = first if first.isdigit() else f'"{first}"'
    raise ModelError(f"{sheet.name} holds several values of {lists}. Choose, as in {option}={example}.")


def _tell_quantities_apart(labels: list[str]) -> bool:
    return any(len(set(map(meaning, labels)) - {None}) > 1 for meaning in (kind_of, flow_named))


def _with_indicators_across(table: AgeTable, indicator: str) -> AgeTable:
    """The table with a column for each indicator, and a row for each age."""
    sheet = table.sheet
    ages = np.asarray(sheet.labels(table.age))
    indicators = sheet.labels(indicator)
    frame = sheet.frame.loc[~pd.Index(ages).duplicated(), [table.age]]
    columns = {}
    for value in table.values:
        numbers = sheet.numbers(value)
        for name in indicators.categories:
            rows = np.asarray(indicators == name)
            by_age = pd.Series(numbers[rows], index=ages[rows])
            title = name if value == VALUE else f"{value}: {name}"
            columns[title] = by_age.reindex(pd.unique(ages)).to_numpy()
    # Labels that all rows share, such as a unit, still describe the values.
    others = [name for name in table.keys if name != indicator and not key_role(name)]
    shared = [held[0] for name in others if len(held := sheet.labels(name).categories) == 1]
    across = replace(sheet, frame=frame.assign(**columns), title="\n".join([sheet.title, *shared]), origin=None)
    return replace(table, sheet=across, keys=[], values=list(columns))


def _candidates(table: AgeTable, column: Any) -> list[str]:
    if column is None:
        return table.values
    found = find_column(table.sheet, column)
    if found is not None and found != table.age:
        return [found]
    kind = kind_of(str(column))
    named = columns_named(table.values, column) or [name for name in table.values if kind and kind_of(name) == kind]
    return named or [table.sheet.require(column, "the values")]


def _choice_among(columns: list[str]) -> str:
    """The option that picks the likeliest of several columns."""
    # Countries side by side, as in ven.nDx and usa.nDx, are picked with all their columns at once.
    prefixes = [name.partition(".")[0] for name in columns if "." in name]
    if len(set(prefixes)) == len(columns) and all(len(each) > 1 and each.isalpha() for each in prefixes):
        return f'country="{prefixes[0]}"'
    # The whole goes before its parts, as ASFR does before ASFR1 and ASFR2.
    wholes = [name for name in columns if all(key(name) in key(other) for other in columns) or key(name) in TOTALS]
    return f'column="{(wholes or columns)[0]}"'


def _note_unknown_ages(table: AgeTable, reading: Reading) -> None:
    if table.sheet.frame[table.age].dtype.kind in "iuf":
        return
    labels = table.sheet.labels(table.age)
    unknown = np.asarray(labels.isin([name for name in labels.categories if key(name) in UNKNOWN_AGES]))
    if unknown.any() and any(np.nansum(table.sheet.rows(unknown).numbers(name)) for name in table.values):
        reading.warnings["unknown age"] = (
            f"{table.sheet.name} has a row of unknown age, which is left out. Share it among the ages to count it."
        )
