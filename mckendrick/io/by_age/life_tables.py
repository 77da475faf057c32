"""`read_life_tables`: a model, or a schedule of models by calendar year, from tables of mortality and fertility."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._util.checks import number
from ..._util.errors import ModelError, warn
from ...model.model import Model
from ...model.rates import Table
from ...model.schedule import Schedule
from ..tables.headers import listing
from .by_year import by_year, start_of
from .components import BOTH, Components, Factors, build_model
from .migration import TYPICAL, read_migration
from .options import check_choice
from .reading import Readings, give_warnings, with_reading
from .source import Settings, Source
from .table import find_column

# The arguments that hold a path if they hold any text.
_FILE_ARGUMENTS = ("male_mortality", "migration", "migration_profile", "sex_ratio", "total_fertility")


class NoYears(ModelError):
    """A year was asked for, and nothing has years."""

    def __init__(self, message: str = "Neither table has a column 'year' to select by. Leave the year out.") -> None:
        super().__init__(message)


def read_life_tables(
    mortality: Any,
    fertility: Any,
    *,
    year: Any = None,
    sex: Any = None,
    sex_ratio: Any = None,
    male_mortality: Any = None,
    births: str | None = None,
    total_fertility: Any = None,
    match_expectancy: bool = False,
    migration: Any = None,
    migration_profile: Any = None,
    migration_span: float | None = None,
    migration_female_share: float | None = None,
    mortality_factor: float = 1,
    fertility_factor: float = 1,
    migration_factor: float = 1,
    mortality_column: str | None = None,
    fertility_column: str | None = None,
    mortality_per: float | None = None,
    fertility_per: float | None = None,
    time_unit: str | None = None,
    **select: Any,
) -> Model | Schedule:
    """Read a model of one sex or of both from tables of mortality, fertility and migration.

    Parameters
    ----------
    mortality, fertility : path, DataFrame or Table
        Anything that `read_rates` reads or returns. They may be the same file.
    year : int, list, range or "all", optional
        One year gives a `Model`. A list of years, or a range or "all" for the periods that start within it, gives a
        `Schedule` by calendar year, in which each period's rates hold until the next. A table without years holds
        throughout.
    sex : str, optional
        Which to take from tables that hold several: "female" by default, "male" or "total". With "both", the model has
        the types ``female`` and ``male``, and women bear both.
    sex_ratio : float, {year: float} or path, optional
        Boys born for each girl, such as 1.05. A model of one sex then counts daughters only. Give 0 if the table
        already does. Without it every birth counts, which brings a warning if the table looks human.
    male_mortality : path, DataFrame or Table, optional
        For both sexes, where men have a file of their own.
    births : "flow" or "pulse", optional
        With "flow", the default, each row's fertility is a rate throughout its age group. With "pulse" it is a number
        of births mx at the exact age x, as ecologists read it: the growth rate r then solves sum lx mx exp(-r x) = 1.
    total_fertility : float, {year: float} or path, optional
        Births a woman. A table of shares needs it, and a table of rates is scaled to it.
    match_expectancy : bool
        Give age groups two death rates where that is needed to match the table's own ex, nLx or ax.
    migration : path, DataFrame, float or {year: float}, optional
        Net migration, which is negative where more leave than arrive. A table holds counts or rates, by age or in all.
        Numbers are totals a year. Counts are in the population's unit.
    migration_profile : {ages: share}, Counts, path or "typical", optional
        The ages over which totals are spread.
    migration_span : float, optional
        The years over which each count of migrants was gathered.
    migration_female_share : float, optional
        The share of women in counts that are not by sex. For both sexes it is a half by default.
    mortality_factor, fertility_factor, migration_factor : float
        Multiply the rates at all ages and in all years, for a scenario.
    mortality_column, fertility_column, mortality_per, fertility_per : optional
        Each file's `column` and `per`, as for `read_rates`.
    time_unit : str, optional
        By default, the unit in the header of the ages, or years if fertility is at human ages.
    **select
        Picks one series from each file that offers the choice, as in ``country="Niger"``. Any selection, and any option
        of `read_rates`, is for one file alone if it starts with that file's name: ``mortality_sheet="2020"``,
        ``fertility_year=2019``, ``migration_kind="rates"``.

    Returns
    -------
    Model or Schedule
        Its attribute ``reading`` says what was taken from each file in the first period, and what was assumed.

    Examples
    --------
    >>> import pandas as pd
    >>> from mckendrick import growth_rate
    >>> table = pd.DataFrame({"age": [0, 1, 2], "lx": [1, 0.2, 0], "mx": [0, 10, 0]})
    >>> round(growth_rate(read_life_tables(table, table, births="pulse")).value, 4)
    0.6931
    """
    check_choice("births", births, ("flow", "pulse"))
    of_columns = {
        "mortality_column": mortality_column,
        "fertility_column": fertility_column,
        "mortality_per": mortality_per,
        "fertility_per": fertility_per,
    }
    settings = Settings(select | of_columns)
    sex = BOTH if isinstance(sex, str) and sex.casefold() == BOTH else sex
    if male_mortality is not None and sex != BOTH:
        raise ModelError('male_mortality is for a model of both sexes. Pass sex="both" too.')
    if migration is not None:
        migration = read_migration(migration, migration_profile, migration_span, migration_female_share, settings)
    elif (migration_profile, migration_span, migration_female_share) != (None, None, None):
        raise ModelError("An option of migration is given, but no migration. Pass migration= too.")
    components = Components(
        mortality=_open(mortality, "mortality_", settings),
        male_mortality=None if male_mortality is None else _open(male_mortality, "male_mortality_", settings),
        fertility=_open(fertility, "fertility_", settings),
        migration=migration,
        sex=sex,
        sex_ratio=by_year(sex_ratio, "sex_ratio", settings.selections),
        total_fertility=by_year(total_fertility, "total_fertility", settings.selections),
        births=births,
        match_expectancy=match_expectancy,
        factors=Factors(
            mortality=number(mortality_factor, "mortality_factor"),
            fertility=number(fertility_factor, "fertility_factor"),
            migration=number(migration_factor, "migration_factor", signed=True),
        ),
        time_unit=time_unit,
    )
    settings.refuse_unused()
    if fertility_column is not None and _same_file(mortality, fertility):
        components = replace(components, mortality=_without(components.mortality, fertility_column))
    return _model_or_schedule(components, year)


def _model_or_schedule(components: Components, year: Any) -> Model | Schedule:
    """The model of one year, or the schedule of a span or a list of years. Either carries its first year's readings."""
    is_span = isinstance(year, range) or (isinstance(year, str) and year == "all")
    is_list = isinstance(year, Iterable) and not isinstance(year, str)
    years = [year]
    if is_span:
        years = _starts(components, year)
    elif is_list:
        years = list(year)
    if not years:
        raise ModelError('year is an empty list. Give one year or more, or "all".')
    if year is not None and not is_span and not _is_dated(components, years[0]):
        raise NoYears

    built = {each: build_model(components, each, exactly=not is_span) for each in years}
    give_warnings(reading for _, readings in built.values() for reading in readings)
    first_model, first_readings = built[years[0]]
    if not (is_span or is_list):
        _warn_of_later_migration(components, year)
        return with_reading(first_model, Readings(first_readings))
    schedule = Schedule({each: model for each, (model, _) in built.items()})
    return with_reading(schedule, Readings(first_readings))


def names_a_file(argument: str, value: Any, folder: Path) -> bool:
    """Whether the text given for an argument is a path, which a model file states relative to its own `folder`."""
    if not isinstance(value, str) or value == TYPICAL:
        return False
    # An exposure may name a column instead.
    return argument in _FILE_ARGUMENTS or (argument.endswith("exposure") and os.path.isfile(folder / value))


def _open(stated: Any, prefix: str, settings: Settings) -> Source | Table:
    return stated if isinstance(stated, Table) else settings.open(stated, prefix)


def _same_file(first: Any, second: Any) -> bool:
    return first is second or (isinstance(first, str | os.PathLike) and str(first) == str(second))


def _without(source: Source | Table, column: Any) -> Source | Table:
    """A table of mortality that no longer offers the column of fertility, unless it has no other."""
    if isinstance(source, Table):
        return source
    table = source.table
    others = [name for name in table.values if name != find_column(table.sheet, column)]
    return replace(source, table=replace(table, values=others or table.values))


def _warn_of_later_migration(components: Components, year: Any) -> None:
    """Warn if a single year leaves out later migration, though the other tables have no years to pick from."""
    start = start_of(year)
    if start is None or components.migration is None or any(source.years for source in components.sources):
        return
    if later := [each for each in components.migration.years if each > start]:
        warn(
            f"The migration of {start} holds throughout, and that of {listing(later, 6)} is not used. To take each "
            f"year's in turn, pass year=range({start}, {later[-1] + 1}).",
            UserWarning,
        )


def _is_dated(components: Components, year: Any) -> bool:
    """Whether the year picks anything."""
    return bool(components.other_years) or any(source.table.takes("year", year) for source in components.sources)


def _starts(components: Components, span: Any) -> list[int]:
    """The years in which anything changes, while the tables of mortality and fertility all have rates."""
    held = [source.years for source in components.sources if source.years]
    if not held:
        changes = components.other_years
        if not changes:
            raise NoYears
        if span == "all":
            return changes
        _check_span(span, changes[0], span.stop, changes)
        return sorted({span[0], *(year for year in changes if year in span)})

    first = max(years[0] for years in held)
    last = min(years[-1] for years in held)
    starts = sorted({year for years in held for year in years if first <= year <= last})
    if not starts:
        lists = "; ".join(listing(years) for years in held)
        raise ModelError(f"The tables have no calendar years in common (they hold: {lists}). Give tables that overlap.")
    # The last period is taken to be as long as the one before.
    end = last + (last - starts[-2] if len(starts) > 1 else 1)
    if span == "all":
        span = range(first, end)
    _check_span(span, first, end, starts)
    return sorted({span[0], *(year for year in starts + components.other_years if year in span)})


def _check_span(span: range, first: int, end: int, starts: list[int]) -> None:
    if not span or span.step < 0 or span[0] < first or span[-1] >= end:
        raise ModelError(
            f"year is {span}, but the tables share only the periods that start in {listing(starts)}. "
            "Give years among these. The last rates hold for as long as a projection goes on."
        )
