"""What demographers read from a projection: its table by year, sex and age group, and its yearly indicators."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..._util.checks import Floats
from ...io.by_age.by_year import ByYear
from ...io.by_age.fertility import share_of_girls, total_of
from ...io.by_age.groups import group_labels
from ...io.by_age.mortality import expectancy_of
from ...io.by_age.terms import FEMALE
from ...model.model import Model
from ...model.schedule import Schedule

# Dependency ratios count those below and above these ages, per hundred people between them.
WORKING_AGES = (15, 65)


@dataclass(frozen=True)
class Projection:
    """One scenario's rates, and its population in fine age groups."""

    schedule: Schedule
    run: xr.Dataset


def regrouped(run: xr.Dataset, starts: Floats) -> xr.Dataset:
    """A run with its age groups joined into wider ones, whose lower bounds are among its own."""
    counts = run["population_by_age"].transpose("time", "age_group", "type")
    errors = run["population_by_age_error"].transpose(*counts.dims)
    firsts = np.searchsorted(run["age_group"].values, starts)
    joined = np.add.reduceat(counts.values, firsts, axis=1)
    with np.errstate(invalid="ignore"):
        absolute = np.add.reduceat(counts.values * errors.values, firsts, axis=1)
        relative = np.divide(absolute, joined, out=np.zeros(joined.shape), where=joined > 0)
    return (
        run.drop_dims("age_group")
        .assign_coords(age_group=("age_group", starts, run["age_group"].attrs))
        .assign(
            population_by_age=(counts.dims, joined, counts.attrs),
            population_by_age_error=(counts.dims, relative, errors.attrs),
        )
    )


def by_age_table(run: xr.Dataset, sex: str) -> pd.DataFrame:
    """A row for each year, sex and age group. `sex` names the type of a model that has only one."""
    names = {"time": "year", "type": "sex", "age_group": "age"}
    values = {"population_by_age": "population", "population_by_age_error": "relative_error"}
    table = run[list(values)].to_dataframe(list(names)).reset_index().rename(columns=names | values)
    starts = run["age_group"].values
    # A spreadsheet would turn "5-9" into a date.
    labels = [label.replace("-", " to ") for label in group_labels(starts)]
    table["age_group"] = table["age"].map(dict(zip(starts, labels, strict=True)))
    if run["type"].size == 1:
        table["sex"] = sex
    return _with_whole_numbers(table[["year", "sex", "age", "age_group", *values.values()]], ["year", "age"])


def indicators(projection: Projection, sex_ratio: ByYear, of_people: bool) -> pd.DataFrame:
    """A row for each year. Births, deaths and net migration are those from that row's time to the next row's."""
    run = projection.run
    times = run["time"].values
    table = pd.DataFrame({"year": times, "population": run["total"].values})
    if run["type"].size > 1:
        for sex in run["type"].values.tolist():
            table[f"population_{sex}"] = run["population"].sel(type=sex).values

    def flow(name: str) -> Floats:
        since_start = run[name].values if name in run else np.zeros(len(times))
        with np.errstate(invalid="ignore"):
            return np.append(np.diff(since_start), np.nan)

    table["births"] = flow("births")
    table["deaths"] = flow("deaths")
    table["net_migration"] = flow("immigrants") - flow("emigrants")

    starts = run["age_group"].values
    counts = run["population_by_age"].sum("type").transpose("time", "age_group").values
    table["median_age"] = [median_age(starts, row) for row in counts]
    if of_people:
        young, working, old = np.add.reduceat(counts, np.searchsorted(starts, [0, *WORKING_AGES]), axis=1).T
        hundreds = np.where(working > 0, working / 100, np.nan)
        table["child_dependency"] = young / hundreds
        table["old_age_dependency"] = old / hundreds
        table["total_dependency"] = (young + old) / hundreds

    periods = {start: _vital_rates(model, sex_ratio.at(start)) for start, model in projection.schedule.models.items()}
    holding = np.searchsorted(list(periods), times, side="right") - 1
    rates = pd.DataFrame(list(periods.values())).iloc[holding].reset_index(drop=True)
    return _with_whole_numbers(pd.concat([table, rates], axis=1), ["year"])


def median_age(starts: Floats, counts: Floats) -> float:
    """The age that half are below, with people spread evenly within each group. NaN if it lies in the open group."""
    younger = np.append(0, np.cumsum(counts))
    half = younger[-1] / 2
    if not 0 < half < np.inf or half > younger[-2]:
        return np.nan
    at = np.searchsorted(younger, half) - 1
    return float(starts[at] + (half - younger[at]) / counts[at] * (starts[at + 1] - starts[at]))


def _vital_rates(model: Model, sex_ratio: float | None) -> dict[str, float]:
    """The life expectancy at birth and the total fertility, which counts the children of both sexes."""
    if isinstance(model.death, Mapping):
        expectancies = {f"life_expectancy_{sex}": expectancy_of(model.death[sex]) for sex in model.types}
        return expectancies | {"total_fertility": total_of(model.fertility[FEMALE])}
    children = total_of(model.fertility) / share_of_girls(sex_ratio or 0)
    return {"life_expectancy": expectancy_of(model.death), "total_fertility": children}


def _with_whole_numbers(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The table with 2020 in place of 2020.0, in those of the columns where all values are whole."""
    return table.astype({name: int for name in columns if not (table[name] % 1).any()})
