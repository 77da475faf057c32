"""``mckendrick life-table``: a life table from mortality alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mckendrick as mk

from ..._util.errors import ModelError
from ...io.atomic import write_csv
from ...io.by_age.components import BOTH
from ...io.by_age.groups import group_labels
from ...io.by_age.kinds import MORTALITY
from ...io.by_age.options import OPTION_NAMES, Options
from ...io.by_age.rates import rates_of, warn_of_first_survivors
from ...io.by_age.reading import Reading, give_warnings
from ...io.by_age.source import open_source
from ...io.by_age.terms import FEMALE, MALE
from ..files import writing
from ..report import MOST_PRINTED_ROWS, Report
from .arguments import age_groups, as_options, keywords, tell_readings

# The decimals to which life tables are usually printed. The file has every digit.
DECIMALS = {"mx": 6, "qx": 6, "lx": 0, "Lx": 0, "ex": 2}
# A table too long to print is shown in the groups of an abridged one.
ABRIDGED_WIDTH = 5


def life_table_file(
    report: Report, path: Path, options: Mapping[str, Any], choose: Sequence[str] | None, ages: str | None, out: Path
) -> None:
    """Print and write the life table of each sex that is asked for."""
    report.reword = lambda message: as_options(message, options)
    chosen = keywords(options, choose, reserved=())
    year = chosen.pop("year", None)
    wanted = chosen.pop("sex", None)
    match = bool(chosen.pop("match_expectancy", False))
    reading = Options(**{name: chosen.pop(name) for name in OPTION_NAMES & chosen.keys()})
    source = open_source(path, reading, chosen)
    if year is not None and not source.table.takes("year", year):
        raise ModelError(f"{source.table.sheet.name} has no column of years. Leave --year out.")
    if wanted == BOTH and not {FEMALE, MALE} <= source.table.sexes:
        raise ModelError(f"{source.table.sheet.name} does not hold each sex apart. Leave --sex out.")

    readings: list[Reading] = []
    tables = {}
    shown = {}
    for sex in [FEMALE, MALE] if wanted == BOTH else [wanted or FEMALE]:
        with source.series(year, sex, insist=wanted is not None) as series:
            rates = rates_of(series, MORTALITY, source.exposure, match_expectancy=match)
            warn_of_first_survivors(series)
            own_groups = series.grouped().starts
        readings.append(series.reading)
        groups = own_groups if ages is None else age_groups(ages, own_groups[-1])
        name = series.reading.sex or "all"
        tables[name] = mk.life_table(rates, groups)
        shown[name] = mk.life_table(rates, _abridged(groups))
    give_warnings(readings)

    target = out / f"{path.stem}-life-table.csv"
    whole = pd.concat(tables, names=["sex"]).reset_index()
    with writing([target], [path]) as (draft,):
        write_csv(whole, draft)
    tell_readings(report, readings)
    report.data["time_unit"] = source.table.sheet.unit(source.table.age)
    report.data["life_expectancy"] = {name: table["ex"].iloc[0] for name, table in tables.items()}
    report.data["life_table"] = whole.to_dict("records")
    for name, table in shown.items():
        _tell_table(report, name, table)
    report.wrote([target])


def _abridged(groups: np.ndarray) -> np.ndarray:
    if len(groups) <= MOST_PRINTED_ROWS:
        return groups
    usual = groups[(groups % ABRIDGED_WIDTH == 0) | (groups == 1)]
    return usual if 1 < len(usual) <= MOST_PRINTED_ROWS else groups[:: len(groups) // MOST_PRINTED_ROWS + 1]


def _tell_table(report: Report, sex: str, table: pd.DataFrame) -> None:
    labels = group_labels(table.index.to_numpy())
    columns = [[f"{value:.{decimals}f}" for value in table[name]] for name, decimals in DECIMALS.items()]
    report.table(zip(labels, *columns, strict=True), ["age" if sex == "all" else f"age ({sex})", *DECIMALS])
