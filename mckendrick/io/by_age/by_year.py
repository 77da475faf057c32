"""One number for each calendar year, such as the sex ratio at birth: stated directly, or in a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError
from ..tables.headers import key, listing
from ..tables.sheet import label
from .layouts import read_age_table
from .options import Options
from .series import one_series
from .table import AgeTable

# The columns in which to find each quantity, among those of a file.
_COLUMN_PATTERNS = {
    "sex_ratio": r"srb|sexratio",
    "total_fertility": r"tfr|totalfertility",
}
# The UN publishes the boys born for a hundred girls, which lie between these.
PER_HUNDRED = (80, 150)


def is_table(value: Any) -> bool:
    """Whether this is a path or a DataFrame."""
    return isinstance(value, str | PathLike | pd.DataFrame)


def start_of(year: Any) -> int | None:
    """The first calendar year of a year or of a period's label."""
    found = re.match(r"\d{4}(?!\d)", label(year))
    return int(found[0]) if found else None


@dataclass(frozen=True)
class ByYear:
    """A quantity that holds from each of some years until the next, or at all times.

    Attributes
    ----------
    name : str
        The argument that stated it.
    values : dict
        By year, or under None if it does not change.
    """

    name: str
    values: Mapping[int | None, Any]

    @property
    def years(self) -> list[int]:
        """The years in which it changes."""
        return sorted(year for year in self.values if year is not None)

    def at(self, year: Any) -> Any:
        """The value of the latest year that is not after this one."""
        if None in self.values:
            return self.values[None]
        start = start_of(year)
        earlier = [each for each in self.years if start is not None and each <= start]
        if not earlier:
            raise ModelError(
                f"{self.name} has no year at or before {show(year)}. Give one number, or one for each year and year=."
            )
        return self.values[earlier[-1]]


def by_year(stated: Any, name: str, selections: Mapping[str, Any]) -> ByYear:
    """Read a number, a mapping or Series by year, or a file with a row or a column for each year."""
    if is_table(stated):
        table = read_age_table(stated, Options(), ages_needed=False).select_offered(selections)
        return _from_table(table, name)
    if not hasattr(stated, "items"):
        return ByYear(name, {None: stated})
    for year, _ in stated.items():
        if start_of(year) is None:
            raise ModelError(f"{name} has the key {show(year)}. Give one number, or one for each calendar year.")
    return ByYear(name, {start_of(year): value for year, value in stated.items()})


def _from_table(table: AgeTable, name: str) -> ByYear:
    columns = [column for column in table.values if re.search(_COLUMN_PATTERNS[name], key(column))] or table.values
    if len(columns) > 1:
        raise ModelError(
            f"{table.sheet.name} has no one column for {name} among: {listing(columns)}. Give that column this name."
        )
    periods: dict[int | None, AgeTable] = {year: table.select({"year": text}) for year, text in table.years.items()}
    values = {}
    for year, rows in (periods or {None: table}).items():
        series = one_series(rows, Options())
        if series.reading.rows > 1:
            raise ModelError(f"{table.sheet.name} has values by age. Give {name} as one number for each year.")
        values[year] = series.amounts(columns[0])[0]
    if name == "sex_ratio" and all(PER_HUNDRED[0] < ratio < PER_HUNDRED[1] for ratio in values.values()):
        values = {year: ratio / 100 for year, ratio in values.items()}
    return ByYear(name, values)
