"""Tables by age, long or wide, and the choice of one country, year and sex from them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError, suggest
from ..tables.headers import MISSING, key, listing, without_unit, words
from ..tables.numerals import is_numeral
from ..tables.reader import read_sheet
from ..tables.sheet import Sheet, chosen_rows, label
from .groups import TOTALS, Ages, join_groups, parse_group, read_groups

# Names as keys, the likeliest first.
_AGE = "age agegroup agegrp ageclass ageinterval agerange agex ages x agegrpstart agestart startage agefrom exactage"
_KEYS = {
    "year": "year years periodstart period time calendaryear timeperiod referencedate cohort",
    "country": "country countryname countryorarea location region area entity geo popname code cntry countrycode",
    "sex": "sex gender",
}
_NEITHER = "n width agegrpspan agespan ageend ageto openinterval index locid varid sexid midperiod periodend notes"
_SEXES = {
    "female": {"female", "females", "f", "women", "woman"},
    "male": {"male", "males", "m", "men", "man"},
    "total": {"total", "both", "bothsexes", "t", "all"},
}
_YEAR = re.compile(r"[xy]?((?:1[5-9]|2[0-3])\d\d)(?:\.0+)?(?:\s*[-\u2013_/]\s*(\d{4}|\d\d)|([+-]))?", re.IGNORECASE)
VALUE = "value"


@dataclass(frozen=True)
class AgeTable:
    """A long table. `keys` are the columns that tell its series apart, and `values` those that hold numbers."""

    sheet: Sheet
    age: str
    keys: list[str]
    values: list[str]

    def key_column(self, name: str) -> str | None:
        """The column that a selection such as ``year=`` refers to."""
        aliases = next((each.split() for each in _KEYS.values() if key(name) in each.split()), [])
        found = (self.sheet.find(each) for each in [name, *aliases])
        return next((column for column in found if column is not None and column != self.age), None)

    def takes(self, name: str, wanted: Any) -> bool:
        """Whether this selection picks rows, or a column as in a file with a column per sex."""
        return self.key_column(name) is not None or bool(self._named(wanted))

    def select(self, select: Mapping[str, Any]) -> "AgeTable":
        """The part that the selections pick."""
        table = self
        for name, wanted in select.items():
            if (column := table.key_column(name)) is not None:
                table = replace(table, sheet=table.sheet.rows(table._rows(column, wanted)))
            elif named := table._named(wanted):
                table = replace(table, values=named)
            else:
                raise ModelError(
                    f"{self.sheet.name} has no column {show(name)} to select by, and no column for {show(wanted)}. "
                    + suggest(name, self.sheet.columns)
                )
        return table

    def across(self, column: Any) -> tuple["AgeTable", Any]:
        """The table and the column, where `column` may name one of the years across the top of the file."""
        if self.sheet.origin == (VALUE, "year") and column is not None and _YEAR.fullmatch(label(column)):
            return self.select({"year": column}), None
        return self, column

    def years(self) -> dict[int, str]:
        """The first year of each period, with its label. Of 1959- and 1959+, the later territory is taken."""
        column = self.key_column("year")
        labels = sorted(self.sheet.labels(column).categories, key=lambda each: each.endswith("+")) if column else []
        return dict(sorted({int(found[1]): each for each in labels if (found := _YEAR.fullmatch(each))}.items()))

    def period(self, year: Any) -> str | None:
        """The label of the period that starts in this year, or is stated to hold it."""
        if not re.fullmatch(r"\d{4}", label(year)):
            return None
        years, year = self.years(), int(label(year))
        start = max((each for each in years if each <= year), default=None)
        if start is None:
            return None
        last = _YEAR.fullmatch(years[start])[2] or str(start)  # type: ignore[index]
        return years[start] if year <= int(str(start)[: 4 - len(last)] + last) else None

    def value_columns(self, column: Any) -> list[str]:
        """The columns that `column` could mean; all of them if it is None."""
        if column is None:
            return self.values
        if (found := self.sheet.find(column)) is not None and found != self.age:
            return [found]
        return self._named(column) or [self.sheet.require(column, "the values")]

    def series(self) -> tuple[Sheet, Ages]:
        """The rows in order of age, which must be a single series."""
        several = {column: held for column in self.keys if len(held := list(self.sheet.labels(column).categories)) > 1}
        ages = self.sheet.labels(self.age)
        if several and len(ages.categories) < len(ages):
            lists = "; ".join(f'"{column}" ({listing(held, 40)})' for column, held in several.items())
            column, held = next(iter(several.items()))
            name = next((each for each in _KEYS if self.key_column(each) == column), "_".join(words(column)))
            example = held[0] if held[0].isdigit() else f'"{held[0]}"'
            raise ModelError(f"{self.sheet.name} holds several values of {lists}. Choose, as in {name}={example}.")
        groups = {at: group for at, group in enumerate(read_groups(self.sheet, self.age)) if group is not None}
        if not groups:
            raise ModelError(f'{self.sheet.name} has only totals in column "{self.age}". Give values by age.')
        order = sorted(groups, key=lambda at: groups[at].first)
        sheet = self.sheet.rows(np.array(order))
        again = np.diff([groups[at].first for at in order], prepend=-1) == 0
        sheet.refuse(again, self.age, "is an age that an earlier row has too. Select one series, or drop the repeat.")
        # A long table says what its values are in a column such as "Indicator" or "Unit".
        described = [label(sheet.frame[column].iloc[0]) for column in self.keys if not _is_key(column)]
        sheet = replace(sheet, title="\n".join([sheet.title, *described]))
        return sheet, join_groups(sheet, self.age, [groups[at] for at in order])

    def _rows(self, column: str, wanted: Any) -> np.ndarray:
        if column == self.key_column("year"):
            wanted = self.period(wanted) or wanted
        elif key(column) in _KEYS["sex"].split():
            held = self.sheet.labels(column).categories
            wanted = next((each for each in held if key(each) in _spellings(wanted)), wanted)
        return chosen_rows(self.sheet, column, wanted)

    def _named(self, wanted: Any) -> list[str]:
        spellings = _spellings(wanted)
        whole = [column for column in self.values if key(column) in spellings]
        return whole or [c for c in self.values if {each for each in spellings if len(each) > 1} & set(words(c))]


def _spellings(wanted: Any) -> set[str]:
    return next((each for each in _SEXES.values() if key(wanted) in each), {key(wanted)})


def _age_rank(name: str) -> int:
    """How surely a column holds ages: 0 if it does not."""
    names, bare = _AGE.split()[::-1], without_unit(name)[0]
    if bare in names:
        return 2 + names.index(bare)
    parts = words(name)
    described = parts[:1] == ["age"] and len(parts) < 6 and not {"specific", "rate", "rates"} & set(parts)
    return int(described and bare not in _NEITHER.split() and parse_group(name) is None)


def _is_key(name: str) -> bool:
    return any(key(name) in each.split() for each in _KEYS.values())


def read_age_table(path: Any, age: str | None, options: dict[str, Any]) -> AgeTable:
    """Read a table by age. Years or ages across the top become rows."""
    sheet = read_sheet(
        path,
        lambda name: _age_rank(name) > 0 or _is_key(name) or key(name) == key(age or "age"),
        _is_key,
        **options,
    )
    ranked = sorted(filter(_age_rank, sheet.columns), key=_age_rank, reverse=True)
    column = sheet.require(age, "age") if age is not None else ranked[0] if ranked else None
    years = [name for name in sheet.columns if _YEAR.fullmatch(name)]
    groups = [name for name in sheet.columns if name not in years and parse_group(name)]
    if column is None and len(groups) > 1:
        totals = [name for name in sheet.columns if key(name) in TOTALS]
        sheet, column = _lengthened(replace(sheet, frame=sheet.frame.drop(columns=totals)), groups, "age"), "age"
    elif column is None and sheet.columns[0] == "column 1" and (years or len(sheet.columns) == 2):
        column = sheet.columns[0]
    if column is None:
        raise ModelError(
            f'{sheet.name} has no column of ages among: {listing(sheet.columns)}. Name it, as in age="...".'
        )
    if years and len(groups) < 2:
        sheet = _lengthened(sheet, years, "year")
    others = [name for name in sheet.columns if name != column and name not in ranked]
    keys = [name for name in others if _is_key(name) or not _holds_numbers(sheet.frame[name])]
    values = [name for name in others if name not in keys]
    values = (
        [VALUE] if sheet.origin else [n for n in values if key(n) not in _NEITHER.split() and n != "column 1"] or values
    )
    if not values:
        raise ModelError(f"{sheet.name} has no column of numbers beside the ages, among: {listing(sheet.columns)}.")
    # A country or a year is often written once, at the top of its rows.
    filled = sheet.frame.assign(**{name: sheet.frame[name].ffill() for name in keys if _is_key(name)})
    return AgeTable(replace(sheet, frame=filled), column, keys, values)


def _holds_numbers(series: pd.Series) -> bool:
    if series.dtype.kind in "iuf":
        return bool(series.notna().any())
    first = [text for each in series.dropna().iloc[:200] if (text := label(each)).casefold() not in MISSING]
    return 2 * sum(is_numeral(text) or text[0].isdigit() for text in first) > len(first)


def _lengthened(sheet: Sheet, across: list[str], name: str) -> Sheet:
    """A wide table with the columns `across` stacked, and their headers in a column of this name."""
    kept = [column for column in sheet.columns if column not in [*across, name, VALUE]]
    frame = sheet.frame.melt(kept, across, var_name=name, value_name=VALUE, ignore_index=False)
    return replace(sheet, frame=frame, origin=(VALUE, name))
