"""`read_rates`: death or birth rates by age, from life tables and the files of demographic databases."""

from typing import Any

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ...model.rates import Table
from . import fertility as births
from .cohort_columns import warn_of_cohort_births
from .exposure import are_events, exposure_table, likely_exposure, no_exposure, over_exposure
from .kinds import MORTALITY, SERVING, Kinds, choose_column, column_kinds, is_radix, never_rises, titled_kind
from .layouts import read_age_table
from .mortality import check_missing, count_before, death_rates
from .options import Options
from .published import compare_expectancy, compare_survivors, matched, published_expectancy
from .reading import give_warnings, with_reading
from .scale import is_too_large, per_head, stated_base
from .series import Series, one_series
from .table import AgeTable
from .terms import BIRTH_KINDS, BIRTHS, DEATH_KINDS, DEATHS, FERTILITY, MEANINGS, SHARES, SURVIVAL, symbol_in


def read_rates(
    path: Any,
    column: str | int | None = None,
    *,
    kind: str | None = None,
    per: float | None = None,
    exposure: Any = None,
    sex_ratio: float | None = None,
    total_fertility: float | None = None,
    match_expectancy: bool = False,
    last_group: str | None = None,
    last_rate: float | None = None,
    age: str | int | None = None,
    age_at: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **select: Any,
) -> Table:
    """Read death or fertility rates by age.

    A column of qx, px, lx or nLx is turned into death rates, and counts of events are divided by the people at risk.
    Death rates go on past the last age, unless the table closes. Fertility stops at the end of its last group.

    Parameters
    ----------
    path : path or DataFrame
        A long or wide table, or the file of a statistical office or a demographic database.
    column : str or int, optional
        By name, or by number from 1. Needed where several columns could be meant.
    kind : str, optional
        What the column holds, where its name does not say: "mx" (death rates), "qx" or "px" (chances of dying in each
        group, or of surviving it), "lx" (survivors), "Lx" (person-years), "dx" (a cohort's deaths), "fertility" (birth
        rates), "shares" (of the total fertility), or counts of "deaths" or "births".
    per : float, optional
        1000 for rates per thousand, where the file does not say so; 1 for high rates that are right as they stand.
    exposure : str, path or DataFrame, optional
        The column, or another table, of the people at risk of the events that are counted.
    sex_ratio : float, optional
        Boys born for each girl, such as 1.05. Fertility is divided by one plus this, to count daughters only.
    total_fertility : float, optional
        Births a woman. Shares need it, and rates are scaled to it.
    match_expectancy : bool
        Give age groups two rates where that is needed to match the table's own ex, nLx or ax.
    last_group : "open" or "closed", optional
        Whether anyone outlives the width of a life table's last group.
    last_rate : float, optional
        The death rate to use in place of the last one.
    age : str or int, optional
        The column of ages, where it is not recognised.
    age_at : "start" or "middle", optional
        Whether a lone age is its group's lower bound or its mid-point.
    sheet, header, encoding, decimal : optional
        As for `read_lifetimes`.
    **select
        Picks one series, as in ``country="Niger", year=2020, sex="female"``.

    Returns
    -------
    Table
        Its attribute ``reading`` says what was taken from the file, and what was assumed.

    Examples
    --------
    >>> import pandas as pd
    >>> rates = read_rates(pd.DataFrame({"age": ["20-29", "30-44"], "births per 1000": [100, 50]}))
    >>> rates
    Table([20.0, 30.0, 45.0], [0.1, 0.05])
    >>> print(rates.reading)
    Fertility: the table
      "births per 1000" as birth rates per 1,000; 2 rows, with ages 20 to 30 in "age"
      total fertility 1.75
    """
    options = Options(
        column=column,
        kind=kind,
        per=per,
        exposure=exposure,
        age=age,
        age_at=age_at,
        last_group=last_group,
        last_rate=last_rate,
        sheet=sheet,
        header=header,
        encoding=encoding,
        decimal=decimal,
    )
    table = read_age_table(path, options)
    series = one_series(table.select(select), options)
    role = None
    if sex_ratio is not None or total_fertility is not None:
        role = FERTILITY
    elif match_expectancy or last_group or last_rate:
        role = MORTALITY
    rates = rates_of(series, role, exposure_table(table, options), total_fertility, match_expectancy)
    if sex_ratio is not None:
        rates = Table(rates.ages, rates.rates * births.share_of_girls(sex_ratio))
        series.reading.notes.append(f"Only daughters are counted, at {sex_ratio:g} boys a girl.")
    warn_of_first_survivors(series)
    give_warnings([series.reading])
    return with_reading(rates, series.reading)


def rates_of(
    series: Series,
    role: str | None,
    exposure: AgeTable | None = None,
    total_fertility: float | None = None,
    match_expectancy: bool = False,
) -> Table:
    """One series as rates. `role` is `MORTALITY` or `FERTILITY` if that is known. The series' reading is filled in."""
    kinds = column_kinds(series)
    column = choose_column(series, kinds, role)
    values = series.amounts(column)
    if np.isnan(values).all():
        series.sheet.fail(0, column, "is not a rate, and no other age has one. Choose another year or column.")
    kind = _kind(series, kinds, column, role, values)
    reading = series.reading
    if kind in BIRTH_KINDS or role == FERTILITY:
        reading.role = FERTILITY
    elif kind in DEATH_KINDS or role == MORTALITY:
        reading.role = MORTALITY

    if kind != SHARES and are_events(series, kinds, column, kind):
        values = over_exposure(series, kinds, column, values, exposure)
        reading.kind = MEANINGS[kind] if kind in (BIRTHS, DEATHS) else "counts of events"
        kind = _rate_kind(reading.role)
    else:
        if kind in (BIRTHS, DEATHS, None):
            kind = _rates_without_exposure(series, column, kind, values)
        if kind not in ("lx", "Lx", "dx", SHARES):
            values = per_head(series, kinds, column, kind, values)
        reading.kind = MEANINGS.get(kind or "", "rates")

    if kind in DEATH_KINDS:
        return _mortality(series, kinds | {column: kind}, column, values, match_expectancy)
    if kind is None and not births.looks_like_fertility(series.ages, values):
        return _nameless_rates(series, column, values)
    warn_of_cohort_births(series, kinds, column, values)
    return _fertility(series, column, kind, values, total_fertility)


def first_survivors(series: Series) -> float:
    """The share of newborns that a table has alive at age 0, which is below 1 if it counts losses at birth."""
    if series.reading.kind != MEANINGS["lx"] or series.ages.starts[0] > 0 or not series.reading.column:
        return 1.0
    return min(float(series.sheet.numbers(series.reading.column)[0]), 1.0)


def warn_of_first_survivors(series: Series) -> None:
    """Warn that death rates alone cannot hold losses at birth."""
    if (first := first_survivors(series)) < 1:
        series.reading.warnings["first lx"] = (
            f"{series.sheet.name} has lx = {first:g} at age 0, and death rates cannot hold those losses at birth. "
            f"Give the model a viability of {first:g}, as read_life_tables does."
        )


def _rate_kind(role: str) -> str | None:
    return {MORTALITY: "mx", FERTILITY: FERTILITY}.get(role)


def _kind(series: Series, kinds: Kinds, column: str, role: str | None, values: Floats) -> str | None:
    """What the chosen column holds: as the user says, or as its name, the title and its values show."""
    options = series.options
    if options.kind is not None:
        allowed = SERVING[role] if role else (*DEATH_KINDS, *BIRTH_KINDS)
        if options.kind not in allowed:
            raise ModelError(
                f'kind is "{options.kind}", which gives no {role or "rates"}. Choose from: {", ".join(allowed)}.'
            )
        return options.kind
    kind = kinds.get(column) or titled_kind(series)
    if kind == SURVIVAL:
        if symbol_in(column):
            series.reading.notes.append('Each survival is to the next age. If it is from birth, pass kind="lx".')
            return "px"
        raise _several_readings(series, column, ["lx", "px"] if len(values) > 3 else ["px", "lx"])
    if kind not in (SERVING[role] if role else (*DEATH_KINDS, *BIRTH_KINDS)):
        kind = None
    unscaled = options.per is None and not stated_base(column) and not stated_base(series.sheet.title)
    if unscaled and role != MORTALITY and kind in (FERTILITY, None) and births.look_like_shares(series, values):
        return SHARES
    return kind


def _rates_without_exposure(series: Series, column: str, kind: str | None, values: Floats) -> str | None:
    """The kind of a column that names only its events, or nothing. It is a rate unless another reading is plausible."""
    role = series.reading.role
    rate_kind = _rate_kind(role)
    if series.options.per is not None or stated_base(column) or stated_base(series.sheet.title):
        return rate_kind
    values = np.nan_to_num(values)
    too_large = is_too_large(rate_kind, series.ages.closed(), values)
    if kind is not None:
        if too_large or (values.any() and not (values % 1).any() and kind == DEATHS):
            raise no_exposure(series, column)
        return rate_kind
    if too_large and not (values % 1).any() and likely_exposure(series, column):
        raise no_exposure(series, column)
    could_be_life_table = role == MORTALITY or (too_large and role != FERTILITY)
    if could_be_life_table and (others := _life_table_kinds(series, values)):
        raise _several_readings(series, column, [*others, "mx"])
    return rate_kind


def _life_table_kinds(series: Series, values: Floats) -> list[str]:
    """The columns of a life table, other than mx, whose shape these nameless values have."""
    if len(values) < 3 or np.ptp(values) == 0:
        return []
    if is_radix(values[0]) and values[0] >= 1 and never_rises(values):
        return ["lx"]
    if values.max() <= 1:
        if values[-1] == 1:
            return ["qx"]
        return ["px"] if np.median(values) > 0.8 else []
    # The open last group's person-years may be more than those of the group before.
    yearly = (values / np.diff(series.ages.closed()))[:-1]
    return ["Lx", "lx"] if never_rises(yearly) and yearly[1] > yearly[0] / 2 else []


def _several_readings(series: Series, column: str, kinds: list[str]) -> ModelError:
    readings = "; ".join(f'kind="{kind}" for {MEANINGS[kind]}' for kind in kinds)
    return ModelError(
        f'{series.sheet.name} does not say what "{column}" holds. Pass one of these, the likeliest first: {readings}.'
    )


def _mortality(series: Series, kinds: Kinds, column: str, values: Floats, match_expectancy: bool) -> Table:
    rates = death_rates(series, kinds, column, values)
    compare_survivors(series, kinds, column, rates)
    published = published_expectancy(series, kinds, column, rates)
    if match_expectancy:
        rates = matched(series, kinds, column, rates)
    compare_expectancy(series, rates, published)
    return rates


def _fertility(series: Series, column: str, kind: str | None, values: Floats, total: float | None) -> Table:
    if kind == SHARES:
        rates = births.from_shares(series, column, values, total)
    else:
        if series.reading.kind == "rates":
            series.reading.kind = MEANINGS[FERTILITY]
        series.reading.role = FERTILITY
        rates = births.birth_rates(series, column, values)
        births.warn_of_mortality_shape(series, column, rates)
        if total is None:
            births.warn_of_shares(series, column, values)
        else:
            series.reading.notes.append(f"The rates are scaled from a total fertility of {births.total_of(rates):.4g}.")
            rates = births.with_total(rates, total)
    series.reading.figures["total fertility"] = births.total_of(rates)
    return rates


def _nameless_rates(series: Series, column: str, values: Floats) -> Table:
    """Rates of an unknown event, which stop at the end of the last group if that is stated."""
    ages = series.grouped()
    known = count_before(np.isnan(values))
    has_end = known == len(values) and not np.isnan(ages.edges[-1]) and not series.ages.bare
    rates = Table(ages.edges[: known + has_end], values[:known]) if known else None
    check_missing(series, column, ages, values, rates)
    assert rates is not None
    return rates
