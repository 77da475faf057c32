"""Rates and populations by age, from life tables and the files of demographic databases."""

from typing import Any

import numpy as np

from ..._util.checks import number
from ..._util.errors import ModelError
from ...model.initial import Counts
from ...model.rates import Table
from .life_columns import FERTILITY
from .series import amounts, closed_edges, only_column, rates_of
from .table import read_age_table

# No human population has had more boys a girl than about 1.2, so a ratio above this is per hundred.
HIGHEST_SEX_RATIO = 20


def read_rates(
    path: Any,
    column: str | None = None,
    *,
    per: float | None = None,
    sex_ratio: float | None = None,
    age: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **select: Any,
) -> Table:
    """Read death or fertility rates by age.

    A column named qx, px, lx or nLx is turned into death rates. Death rates go on past the last age, and fertility
    stops at the end of its last group.

    Parameters
    ----------
    path : path or DataFrame
        A long or wide table, or a file of the Human Mortality Database or the Human Fertility Database.
    column : str, optional
        Needed where several columns could be meant.
    per : float, optional
        1000 for rates per thousand, where the file does not say so; 1 for high rates that are right as they stand.
    sex_ratio : float, optional
        Boys born for each girl, such as 1.05. Fertility is divided by one plus this, to count daughters only.
    age : str, optional
        The column of ages, where it is not recognised.
    sheet, encoding, decimal : str, optional
        As for `read_lifetimes`.
    **select
        Picks one series, as in ``country="Niger", year=2020, sex="female"``.

    Examples
    --------
    >>> import pandas as pd
    >>> read_rates(pd.DataFrame({"age": ["20-29", "30-44"], "births per 1000": [100, 50]}))
    Table([20.0, 30.0, 45.0], [0.1, 0.05])
    """
    table = read_age_table(path, age, {"sheet": sheet, "encoding": encoding, "decimal": decimal}).select(select)
    rates = rates_of(table, column, per, None if sex_ratio is None else FERTILITY)
    return rates if sex_ratio is None else daughters(rates, sex_ratio)


def read_population(
    path: Any,
    column: str | None = None,
    *,
    age: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **select: Any,
) -> Counts:
    """Read a population by age, in the file's own unit, such as thousands.

    The arguments are as for `read_rates`. An open last group is taken to be as wide as the one before.
    """
    table = read_age_table(path, age, {"sheet": sheet, "encoding": encoding, "decimal": decimal}).select(select)
    table, column = table.across(column)
    rows, ages = table.series()
    name = only_column(rows, table.value_columns(column), "column")
    counts = amounts(rows, name)
    rows.refuse(np.isnan(counts), name, "is not a count. Write 0 where there is nobody.")
    return Counts(closed_edges(rows, ages), counts)


def daughters(fertility: Table, sex_ratio: Any) -> Table:
    """Fertility that counts girls only."""
    if (ratio := number(sex_ratio, "sex_ratio")) > HIGHEST_SEX_RATIO:
        raise ModelError(f"sex_ratio is {ratio:g}, which looks like boys per 100 girls. Give {ratio / 100:g}.")
    return Table(fertility.ages, fertility.rates / (1 + ratio))
