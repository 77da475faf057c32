"""Solves and cross-checks real life tables and division times, and projects three countries to 2050.

The tables are the UN's World Population Prospects 2019. The division times are from Taheri-Araghi and others,
Current Biology (2015).
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import mckendrick as mk
from validation.exact import cohort_component
from validation.paths import DATA, FIGURES
from validation.tables import publish

PAGE = "real-data.md"
UN = DATA / "wpp2019"
INDICATORS = UN / "period_indicators.csv"
SEXES = ["female", "male"]

# Computed without this library: growth rates to ten decimals, and thousands of people in 2050 with no migration.
RATES = {"Niger": 0.0373996260, "Japan": -0.0129221389, "E. coli": 0.0186802777}
PARTS = ["women", "men", "under 15", "15 to 64", "65 and over"]
PEOPLE = {
    "Japan": [53242.64, 50473.65, 11894.96, 52254.06, 39567.27],
    "Niger": [32336.66, 33040.93, 26832.90, 36782.55, 1762.15],
}
RATE_TOLERANCE = 1e-10
STANDARD_ERRORS = 4
# The known numbers of people have two decimals. Against the cohort-component method there is no such rounding.
ROUNDING = 0.005
PEOPLE_RTOL = 1e-6
# Years or minutes. By the first, some thirty generations have damped the founders' waves below the tolerance.
LATE_TIMES = (1201, 2401)

START = 2020
END = 2050
PERIOD = 5
AGE_GROUPS = np.arange(0, 105, 5)
# The UN gives net migration with no split by sex or age. This split is assumed, and not fitted to its projection.
MIGRANTS = mk.Counts([0, 15, 20, 35, 50, 65, 80], [0.20, 0.08, 0.45, 0.19, 0.06, 0.02])
# Each country, with whether it has migration. The last run of each is drawn.
RUNS = [("Niger", False), ("Japan", False), ("Japan", True), ("Sweden", False), ("Sweden", True)]


@dataclass(frozen=True)
class Comparison:
    """A country in 2050: as solved, as the UN has it, and the largest relative gap to the cohort-component method."""

    solved: xr.Dataset
    united_nations: xr.Dataset
    gap: float


def life_tables(country: str, year: int | range, **options) -> mk.Model | mk.Schedule:
    """The UN's rates, with each period's sex ratio at birth."""
    files = (UN / "mortality.csv", UN / "fertility.csv")
    return mk.read_life_tables(*files, country=country, year=year, sex_ratio=INDICATORS, **options)


def people(country: str, year: int) -> dict[str, mk.Counts]:
    """The UN's estimate or medium projection, in thousands."""
    return {sex: mk.read_population(UN / "population.csv", country=country, year=year, sex=sex) for sex in SEXES}


def growth(name: str) -> pd.DataFrame:
    """Each method's growth rate, and the late trend of a solved time course, with whether it is the known one."""
    if name == "E. coli":
        model = mk.fit(mk.read_lifetimes(DATA / "ecoli-mother-machine" / "glucose.csv"))
        initial = 1
    else:
        model = life_tables(name, START)
        initial = people(name, START)["female"]
    found = mk.cross_check(model, seed=1).to_dataframe()[["growth_rate", "error", "sampled", "agrees"]]
    run = mk.solve(model, initial, LATE_TIMES)
    span = np.ptp(LATE_TIMES)
    found.loc["solve"] = [np.diff(run.log_total).item() / span, run.total_error.sum().item() / span, False, True]
    allowed = np.where(found.sampled, STANDARD_ERRORS * found.error, RATE_TOLERANCE)
    return found.assign(matches=found.agrees & (abs(found.growth_rate - RATES[name]) <= allowed))


def projection(country: str, migration: bool) -> xr.Dataset:
    """The people of 2020 carried to 2050 with each period's rates, by year, age group and sex."""
    moves = {"migration": INDICATORS, "migration_span": PERIOD, "migration_profile": MIGRANTS} if migration else {}
    schedule = life_tables(country, range(START, END), sex="both", **moves)
    return mk.solve(schedule, people(country, START), np.arange(START, END + 1), ages=AGE_GROUPS)


def by_cohorts(country: str, migration: bool) -> np.ndarray:
    """The same numbers by the cohort-component method, from the files as pandas reads them."""
    size = AGE_GROUPS[-1] + PERIOD + END - START + 1

    def rows(name: str, **period: int) -> pd.DataFrame:
        table = pd.read_csv(UN / f"{name}.csv").set_index("country").loc[country]
        ((column, year),) = period.items()
        return table[table[column] == year]

    def yearly(table: pd.DataFrame, column: str, end: int, per_group: bool = False) -> np.ndarray:
        return cohort_component.single_years([*table.age, end], table[column], size, per_group)

    first = rows("population", year=START)
    start = np.array([yearly(first, f"{sex}_thousands", AGE_GROUPS[-1] + PERIOD, per_group=True) for sex in SEXES])
    profile = cohort_component.single_years(MIGRANTS.ages, MIGRANTS.counts, size, per_group=True)
    years = []
    for year in range(START, END, PERIOD):
        deaths = rows("mortality", period_start=year)
        period = rows("period_indicators", period_start=year).iloc[0]
        rates = cohort_component.Year(
            death=np.array([yearly(deaths, f"mx_{sex}", size) for sex in SEXES]),
            fertility=yearly(rows("fertility", period_start=year), "asfr", 50),
            sex_ratio=period.srb,
            migrants=migration * profile * period.net_migration_thousands / PERIOD / len(SEXES),
        )
        years += [rates] * PERIOD
    single = cohort_component.project(start, years).people
    return np.add.reduceat(single, AGE_GROUPS, axis=2).transpose(0, 2, 1)


def compare(country: str, migration: bool) -> Comparison:
    """Solve one country, and set it beside the UN's projection and the cohort-component method."""
    run = projection(country, migration)
    gap = np.abs(run.population_by_age.values / by_cohorts(country, migration) - 1).max()
    solved = run[["population_by_age"]].sel(time=END)
    published = np.transpose([counts.counts for counts in people(country, END).values()])
    return Comparison(solved, solved.copy(data={"population_by_age": published}), float(gap))


def parts(population: xr.Dataset) -> np.ndarray:
    """The numbers that `PARTS` names."""
    counts = population.population_by_age
    broad = np.add.reduceat(counts.sum("type").values, np.searchsorted(AGE_GROUPS, [0, 15, 65]))
    return np.append(counts.sum("age_group").sel(type=SEXES).values, broad)


def measure() -> dict:
    """The growth rates, and each run's comparison."""
    return {"rates": {name: growth(name) for name in RATES}, "runs": {run: compare(*run) for run in RUNS}}


def missed(result: dict) -> list[str]:
    """The names of the known answers that a result misses."""
    names = [f"{name} by {method}" for name, found in result["rates"].items() for method in found.index[~found.matches]]
    for country, known in PEOPLE.items():
        if not np.allclose(parts(result["runs"][country, False].solved), known, PEOPLE_RTOL, ROUNDING):
            names.append(f"{country} in {END}")
    return names + [f"{_title(*run)} by cohorts" for run, each in result["runs"].items() if not each.gap <= PEOPLE_RTOL]


def draw(runs: dict[tuple[str, bool], Comparison]) -> Figure:
    """A pyramid for each country, with the UN's as an outline."""
    last_runs = {country: (migration, each) for (country, migration), each in runs.items()}
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    for ax, (country, (migration, each)) in zip(figure.subplots(1, len(last_runs)), last_runs.items(), strict=True):
        outlines = {"UN": each.united_nations}
        mk.plot.population_pyramid(
            each.solved, outlines=outlines, place=_title(country, migration), unit="thousands", ax=ax
        )
    return figure


def tabulate(result: dict, write: bool) -> None:
    """Print the three tables, and put them in the manual if asked."""
    rates = result["rates"]
    rows = [["known", *(f"{known:.10f}" for known in RATES.values())]]
    for method in rates["Niger"].index:
        found = [each.loc[method] for each in rates.values()]
        rows.append([f"`{method}`", *(f"{each.growth_rate:.10f} ± {each.error:.0e}" for each in found)])
    publish(PAGE, "rates", ["method", "Niger (a year)", "Japan (a year)", "E. coli (a minute)"], rows, write)

    runs = result["runs"]
    rows = []
    for country in dict(RUNS):
        if country in PEOPLE:
            rows.append([f"{country}, known", *_numbers(PEOPLE[country]), "", ""])
        for (name, migration), each in runs.items():
            if name == country:
                published = parts(each.united_nations)
                solved = parts(each.solved)
                excess = solved[:2].sum() / published[:2].sum() - 1
                rows.append([_title(country, migration), *_numbers(solved), f"{each.gap:.0e}", f"{excess:+.1%}"])
        rows.append([f"{country}, UN", *_numbers(published), "", ""])
    publish(PAGE, "totals", ["thousands in 2050", *PARTS, "gap to cohorts", "total against the UN"], rows, write)

    columns = {}
    for country, migration in dict(RUNS).items():
        each = runs[country, migration]
        columns[_title(country, migration)] = each.solved.population_by_age.sum("type").values
        columns[f"{country}, UN"] = each.united_nations.population_by_age.sum("type").values
    labels = [*(f"{age}-{age + PERIOD - 1}" for age in AGE_GROUPS[:-1]), f"{AGE_GROUPS[-1]}+"]
    rows = [[label, *_numbers(row, 1)] for label, *row in zip(labels, *columns.values(), strict=True)]
    publish(PAGE, "ages", ["age", *columns], rows, write)


def _title(country: str, migration: bool) -> str:
    return f"{country}, {'with' if migration else 'no'} migration"


def _numbers(values, decimals: int = 2) -> list[str]:
    return [f"{value:,.{decimals}f}" for value in values]


def report(result: dict, write: bool) -> int:
    """Print the results, and return 1 if a known answer is missed."""
    tabulate(result, write)
    if write:
        draw(result["runs"]).savefig(FIGURES / "projections.png", dpi=80)
    misses = missed(result)
    print(f"MISSED: {', '.join(misses)}" if misses else "Every known answer is matched.")
    return int(bool(misses))


def main(write: bool) -> int:
    """Measure and report."""
    if not UN.is_dir():
        print(f"The data is not at {DATA}. Set MCKENDRICK_DATA to its folder.", file=sys.stderr)
        return 2
    return report(measure(), write)


if __name__ == "__main__":
    sys.exit(main("--no-write" not in sys.argv))
