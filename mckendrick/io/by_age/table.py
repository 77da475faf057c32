"""A long table by age, and the choice of one country, year and sex from it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError, suggest
from ..tables.headers import key, words
from ..tables.sheet import Sheet, chosen_rows, label
from .terms import BOTH_SEXES, KEY_NAMES, YEAR, key_role, kind_of, sex_in, sex_named, unaccented

# The column into which a wide table's values are stacked.
VALUE = "value"


def find_column(sheet: Sheet, wanted: Any) -> str | None:
    """A column by its name, or by its number from 1."""
    found = sheet.find(wanted)
    if found is None and type(wanted) is int and 1 <= wanted <= len(sheet.columns) and not sheet.origin:
        return sheet.columns[wanted - 1]
    return found


@lru_cache(maxsize=256)
def _key_column(columns: tuple[str, ...], name: str) -> str | None:
    """The column that a selection such as ``year=`` refers to. A schedule asks this many times for each year."""
    sheet = Sheet("", pd.DataFrame(columns=list(columns)))
    if (found := sheet.find(name)) is not None:
        return found
    role = key_role(name)
    by_key = {key(unaccented(column)): column for column in reversed(sheet.columns)}
    aliases = KEY_NAMES[role].split() if role else []
    return next(filter(None, (by_key.get(alias) or sheet.find(alias) for alias in aliases)), None)


def columns_named(columns: list[str], wanted: Any) -> list[str]:
    """The columns that are named for a sex, a place or a year, as "mx_female" and "ven.nDx" are."""
    if sex := sex_named(wanted):
        whole = [column for column in columns if sex_named(column) == sex]
        return whole or [column for column in columns if sex_in(column) == sex]
    whole = [column for column in columns if key(column) == key(wanted)]
    return whole or [column for column in columns if len(key(wanted)) > 1 and key(wanted) in words(column)]


@dataclass(frozen=True)
class AgeTable:
    """A long table.

    Attributes
    ----------
    sheet : Sheet
    age : str
        The column of ages.
    keys, values : list of str
        The columns that tell its series apart, and those that hold the numbers.
    file_name : str
        Without its folder; empty for a DataFrame.
    chosen : dict
        The selections made so far.
    sex_codes : dict
        The sex of each label in the whole file's column of sexes.
    """

    sheet: Sheet
    age: str
    keys: list[str]
    values: list[str]
    file_name: str = ""
    chosen: dict[str, Any] = field(default_factory=dict)
    sex_codes: dict[str, str] = field(default_factory=dict)

    def key_column(self, name: str) -> str | None:
        """The column that a selection refers to."""
        column = _key_column(tuple(self.sheet.columns), name)
        return None if column == self.age else column

    def takes(self, name: str, wanted: Any) -> bool:
        """Whether this selection picks rows, or columns as in a file with a column for each sex."""
        return self.key_column(name) is not None or bool(columns_named(self.values, wanted))

    def select(self, selections: Mapping[str, Any]) -> "AgeTable":
        """The part that the selections pick."""
        if not selections:
            return self
        table = self
        for name, wanted in selections.items():
            if (column := table.key_column(name)) is not None:
                table = replace(table, sheet=table.sheet.rows(table._rows(column, wanted)))
            elif named := columns_named(table.values, wanted):
                table = replace(table, values=named + table._for_all_sexes(named, wanted))
            else:
                raise ModelError(
                    f"{self.sheet.name} has no column {show(name)} to select by, and no column for {show(wanted)}. "
                    + suggest(name, self.sheet.columns)
                )
        return replace(table, chosen=self.chosen | dict(selections))

    def select_offered(self, selections: Mapping[str, Any]) -> "AgeTable":
        """The part that is picked by those of the selections that this table offers."""
        return self.select({name: wanted for name, wanted in selections.items() if self.takes(name, wanted)})

    @cached_property
    def sexes(self) -> set[str]:
        """The sexes that the table holds, in its rows or in columns of their own."""
        if column := self.key_column("sex"):
            return set(filter(None, map(self.sex_of, self.sheet.labels(column).categories)))
        return set(filter(None, map(sex_in, self.values)))

    def sex_of(self, code: Any) -> str | None:
        """The sex that a label in the column of sexes, or a user's word, stands for."""
        by_key = {key(each): sex for each, sex in self.sex_codes.items()}
        return by_key.get(key(code)) or sex_named(code)

    def for_sex(self, sex: Any, insist: bool) -> "AgeTable":
        """One sex's part. A table with no choice of sex is left whole, unless it holds the wrong one and we insist."""
        no_choice = self.sexes == {BOTH_SEXES} or (len(self.sexes) == 1 and not insist)
        if no_choice and self.sex_of(sex) not in self.sexes:
            return self
        return self.select_offered({"sex": sex})

    @cached_property
    def years(self) -> dict[int, str]:
        """The first year of each period, with its label. Of 1959- and 1959+, the later territory is taken."""
        if self.key_column("year") is None:
            return {}
        labels = sorted(self._periods.categories, key=lambda each: each.endswith("+"))
        starts = {int(found[1]): each for each in labels if (found := YEAR.fullmatch(each))}
        return dict(sorted(starts.items()))

    def period(self, year: Any) -> str | None:
        """The label of the period that starts in this year, or is stated to hold it."""
        if not re.fullmatch(r"\d{4}", label(year)):
            return None
        year = int(label(year))
        start = max((each for each in self.years if each <= year), default=None)
        if start is None:
            return None
        return self.years[start] if year <= last_year(self.years[start]) else None

    @cached_property
    def _periods(self) -> pd.Categorical:
        return self.sheet.labels(self.key_column("year") or "year")

    def _rows(self, column: str, wanted: Any) -> np.ndarray:
        if column == self.key_column("year") and (period := self.period(wanted)):
            return np.asarray(self._periods == period)
        if key_role(column) == "sex" and (sex := self.sex_of(wanted)):
            held = self.sheet.labels(column).categories
            wanted = next((each for each in held if self.sex_of(each) == sex), wanted)
        return chosen_rows(self.sheet, column, wanted)

    def _for_all_sexes(self, named: list[str], wanted: Any) -> list[str]:
        """Columns that stay when a sex is picked, as one "asfr" does beside "mx_female" and "mx_male"."""
        if not sex_named(wanted):
            return []
        covered = {None, *map(kind_of, named)}
        return [column for column in self.values if sex_in(column) is None and kind_of(column) not in covered]


def last_year(period: str) -> int:
    """The last year that a period's label names.

    Examples
    --------
    >>> last_year("2020"), last_year("2020/22"), last_year("1950-1954")
    (2020, 2022, 1954)
    """
    found = YEAR.fullmatch(period)
    assert found is not None
    first = found[1]
    last = found[2] or first
    return int(first[: len(first) - len(last)] + last)
