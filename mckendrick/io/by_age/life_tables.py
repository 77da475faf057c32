"""A model, or a schedule of models by calendar year, from files of mortality and fertility."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from ..._util.checks import show
from ..._util.errors import ModelError, warn
from ...model.model import Model
from ...model.rates import Table
from ...model.schedule import Schedule
from ..tables.headers import listing
from ..tables.sheet import label
from .life_columns import FERTILITY
from .rates import daughters
from .series import DEATH, rates_of
from .table import AgeTable, read_age_table


def read_life_tables(
    mortality: Any,
    fertility: Any,
    *,
    year: Any = None,
    sex_ratio: float | Mapping[int, float] | None = None,
    mortality_column: str | None = None,
    fertility_column: str | None = None,
    mortality_per: float | None = None,
    fertility_per: float | None = None,
    time_unit: str | None = None,
    **select: Any,
) -> Model | Schedule:
    """Read a model of one sex from tables of mortality and fertility.

    Parameters
    ----------
    mortality, fertility : path, DataFrame or Table
        Anything that `read_rates` reads or returns. They may be the same file.
    year : int, list, range or "all", optional
        One year gives a `Model`. A list of years, or a range or "all" for the periods that start within it, gives a
        `Schedule` by calendar year, in which each period's rates hold until the next. A table without years holds
        throughout.
    sex_ratio : float or {year: float}, optional
        Boys born for each girl, such as 1.05: fertility is divided by one plus this, to count daughters only. Give 0 if
        the table already does. Without it every birth counts, which brings a warning if the table looks human.
    mortality_column, fertility_column, mortality_per, fertility_per : optional
        Each file's `column` and `per`, as for `read_rates`.
    time_unit : str, optional
        By default, the unit in the header of the ages, or years if fertility is at human ages.
    **select
        Picks one series from each file that offers the choice, as in ``country="Niger"``. Where there are several
        sexes, the default is ``sex="female"``.
    """
    sources = {DEATH: mortality, FERTILITY: fertility}
    options = dict.fromkeys(["sheet", "encoding", "decimal"])
    options |= {name: select.pop(name) for name in list(options) if name in select}
    age = select.pop("age", None)
    tables = {role: read_age_table(each, age, options) for role, each in sources.items() if not isinstance(each, Table)}
    for name, wanted in (select | ({} if year is None else {"year": year})).items():
        if not any(table.takes(name, wanted) for table in tables.values()):
            raise ModelError(
                f"Neither table has a column {show(name)} to select by. Leave it out, or check its spelling."
            )
    select = {"sex": "female"} | select
    tables = {role: each.select({n: w for n, w in select.items() if each.takes(n, w)}) for role, each in tables.items()}
    one_source = mortality is fertility or (isinstance(mortality, str | PathLike) and str(mortality) == str(fertility))
    if one_source and tables and len(tables[DEATH].values) == 1 and fertility_column is None:
        raise ModelError(
            f"{tables[DEATH].sheet.name} has one column of rates, which cannot be both mortality and fertility. "
            "Give a table of each."
        )
    stated = {
        DEATH: (mortality_column, mortality_per, "mortality_"),
        FERTILITY: (fertility_column, fertility_per, "fertility_"),
    }

    def rates(role: str, when: Any, exactly: bool) -> Table:
        if (table := tables.get(role)) is None:
            return sources[role]
        if when is not None and table.key_column("year"):
            table = table.select({"year": when if exactly else max(each for each in table.years() if each <= when)})
        column, per, prefix = stated[role]
        return rates_of(table, column, per, role, prefix)

    def model(when: Any, exactly: bool = True) -> Model:
        death, births = rates(DEATH, when, exactly), rates(FERTILITY, when, exactly)
        if sex_ratio is not None:
            births = daughters(births, _ratio(sex_ratio, when))
        unit = next((unit for each in tables.values() if (unit := each.sheet.unit(each.age))), None)
        return Model(
            death=death, fertility=births, time_unit=time_unit or unit or ("year" if _is_human(births) else None)
        )

    models: dict[Any, Model]
    if isinstance(year, range) or (isinstance(year, str) and year == "all"):
        models = {each: model(each, exactly=False) for each in _starts(tables.values(), year)}
    elif isinstance(year, Iterable) and not isinstance(year, str):
        if not (models := {each: model(each) for each in year}):
            raise ModelError('year is an empty list. Give one year or more, or "all".')
    else:
        models = {year: model(year)}
        year = None
    if sex_ratio is None and any(_is_human(each.fertility) for each in models.values()):
        warn(
            "Every birth is counted as a daughter. If the fertility table counts both sexes, pass sex_ratio=1.05 or "
            "the population's own ratio; if it counts girls, pass sex_ratio=0.",
            UserWarning,
        )
    return next(iter(models.values())) if year is None else Schedule(models)


def _is_human(fertility: Table) -> bool:
    """Whether births start and stop at about the ages at which people's do."""
    fertile, bounds = np.flatnonzero(fertility.rates), np.append(fertility.ages, np.inf)
    return bool(fertile.size and 8 <= bounds[fertile[0]] <= 25 and 35 <= bounds[fertile[-1] + 1] <= 70)


def _starts(tables: Iterable[AgeTable], span: Any) -> list[int]:
    """The years in which a period of either table starts, while both have rates."""
    held = [list(years) for table in tables if (years := table.years())]
    first, last = max((each[0] for each in held), default=1), min((each[-1] for each in held), default=0)
    starts = sorted({year for each in held for year in each if first <= year <= last})
    if not starts:
        lists = "; ".join(listing(each) for each in held) or "none"
        raise ModelError(f"The tables have no calendar years in common (they hold: {lists}). Give tables that overlap.")
    if span == "all":
        return starts
    # The last period is taken to be as long as the one before.
    end = last + (last - starts[-2] if len(starts) > 1 else 1)
    if not span or span.step < 0 or span[0] < first or span[-1] >= end:
        raise ModelError(f"year is {span}, but the tables share only the periods that start in {listing(starts)}.")
    return sorted({span[0], *(year for year in starts if year in span)})


def _ratio(sex_ratio: Any, year: Any) -> Any:
    """The ratio that holds in a year: that of the latest year not after it."""
    if not hasattr(sex_ratio, "items"):
        return sex_ratio
    by_year = {int(label(each)): ratio for each, ratio in sex_ratio.items() if label(each).isdigit()}
    start = label(year)[:4]
    earlier = [each for each in by_year if start.isdigit() and each <= int(start)]
    if not earlier:
        raise ModelError(
            f"sex_ratio has no year at or before {show(year)}. Give one number, or {{year: ratio}} and year=."
        )
    return by_year[max(earlier)]
