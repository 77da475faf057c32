"""Solves and cross-checks real life tables and division times, and projects three countries to 2050.

The tables are the UN's World Population Prospects 2019. The division times are from Taheri-Araghi and others,
Current Biology (2015).
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import mckendrick as mk
from mckendrick.plot import style
from validation.paths import DATA, FIGURES
from validation.tables import publish

PAGE, UN = "real-data.md", DATA / "wpp2019"
# Computed without this library: growth rates to ten decimals, and thousands of women in 2050 with no migration.
RATES = {"Niger": 0.0373996260, "Japan": -0.0129221389, "E. coli": 0.0186802777}
WOMEN = {"Niger": 32336.7, "Japan": 53242.6}
RATE_TOLERANCE, WOMEN_RTOL, STANDARD_ERRORS = 1e-10, 1e-5, 4
# Years or minutes. By the first, some thirty generations have damped the founders' waves below the tolerance.
LATE_TIMES = (1201, 2401)
START, END, PERIOD = 2020, 2050, 5
AGE_EDGES = np.arange(0, 110, 5)
# The UN gives net migration with no split by sex or age. This split is assumed, and not fitted to its projection.
MIGRANT_WOMEN = 0.5
MIGRANT_AGES, MIGRANT_SHARES = np.array([0, 15, 20, 35, 50, 65, 80]), np.array([0.20, 0.08, 0.45, 0.19, 0.06, 0.02])
COUNTRIES = ("Niger", "Japan", "Sweden")


def indicators(country: str) -> pd.DataFrame:
    """A country's sex ratio at birth and net migration, by period."""
    return pd.read_csv(UN / "period_indicators.csv", index_col=["country", "period_start"]).loc[country]


def life_tables(country: str, year: int | range) -> mk.Model | mk.Schedule:
    """Women and their daughters."""
    files = UN / "mortality.csv", UN / "fertility.csv"
    return mk.read_life_tables(*files, country=country, year=year, sex_ratio=indicators(country).srb)


def women(country: str, year: int) -> mk.Counts:
    """The UN's estimate or medium projection, in thousands."""
    return mk.read_population(UN / "population.csv", country=country, year=year, sex="female")


def growth(name: str) -> pd.DataFrame:
    """Each method's growth rate, and the late trend of a solved time course, with whether it is the known one."""
    if name == "E. coli":
        model, initial = mk.fit(mk.read_lifetimes(DATA / "ecoli-mother-machine" / "glucose.csv")), 1
    else:
        model, initial = life_tables(name, START), women(name, START)
    found = mk.cross_check(model, seed=1).to_dataframe()[["growth_rate", "error", "sampled", "agrees"]]
    run, span = mk.solve(model, initial, LATE_TIMES), np.ptp(LATE_TIMES)
    found.loc["solve"] = [np.diff(run.log_total).item() / span, run.total_error.sum().item() / span, False, True]
    allowed = np.where(found.sampled, STANDARD_ERRORS * found.error, RATE_TOLERANCE)
    return found.assign(matches=found.agrees & (abs(found.growth_rate - RATES[name]) <= allowed))


def projection(country: str, migration: bool = False) -> xr.Dataset:
    """The women of 2020 carried to 2050 with each period's rates."""
    models = dict(life_tables(country, range(START, END)).models)
    if migration:
        yearly = MIGRANT_WOMEN * indicators(country).net_migration_thousands / PERIOD
        models = {
            year: model.replace(immigration=mk.Counts(MIGRANT_AGES, yearly[year] * MIGRANT_SHARES))
            for year, model in models.items()
        }
    return mk.solve(mk.Schedule(models), women(country, START), [END])


def by_age(run: xr.Dataset) -> np.ndarray:
    """The last population in the UN's groups, of which the last is open."""
    edges = np.append(0, np.cumsum(run.age_width))
    younger = np.append(0, np.cumsum(run.density.values[-1, :, 0] * run.age_width.values))
    return np.diff(np.interp([*AGE_EDGES[:-1], np.inf], edges, younger))


def measure() -> dict:
    """The growth rates; each country's women in 2050 by age group; and the names of the known answers missed."""
    rates = {name: growth(name) for name in RATES}
    groups = {
        country: pd.DataFrame({"UN": women(country, END).counts, "no migration": by_age(projection(country))})
        for country in COUNTRIES
    }
    groups["Sweden"]["with migration"] = by_age(projection("Sweden", migration=True))
    missed = [f"{name} by {method}" for name, found in rates.items() for method in found.index[~found.matches]]
    totals = {country: groups[country]["no migration"].sum() for country in WOMEN}
    missed += [f"{name} in {END}" for name, known in WOMEN.items() if not abs(totals[name] / known - 1) <= WOMEN_RTOL]
    return {"rates": rates, "women": groups, "missed": missed}


def draw(groups: dict[str, pd.DataFrame]) -> Figure:
    """A panel for each country."""
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    for ax, (country, table) in zip(figure.subplots(1, len(groups)), groups.items(), strict=True):
        ax.stairs(table["UN"], AGE_EDGES, fill=True, color="0.85", label="UN projection")
        for name, colour in zip(table.columns[1:], (style.BLUE, style.RED), strict=False):
            ax.stairs(table[name], AGE_EDGES, color=colour, lw=1.4, label=f"solved, {name}")
        ax.set(title=f"{country}, {END}", xlabel="age (years)", ylabel="women (thousands)")
        ax.set_xlim(AGE_EDGES[[0, -1]])
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def tabulate(result: dict, write: bool) -> None:
    """Print the three tables, and put them in the manual if asked."""
    rates, groups = result["rates"], result["women"]
    rows = [["known", *(f"{known:.10f}" for known in RATES.values())]]
    for method in rates["Niger"].index:
        found = [each.loc[method] for each in rates.values()]
        rows.append([f"`{method}`", *(f"{each.growth_rate:.10f} ± {each.error:.0e}" for each in found)])
    publish(PAGE, "rates", ["method", "Niger (a year)", "Japan (a year)", "E. coli (a minute)"], rows, write)

    rows = []
    for country, table in groups.items():
        for name, total in table.sum().drop("UN").items():
            known, un = f"{WOMEN[country]:,.1f}" if country in WOMEN else "", table["UN"].sum()
            rows.append([f"{country}, {name}", f"{total:,.2f}", known, f"{un:,.1f}", f"{total / un - 1:+.1%}"])
    publish(PAGE, "totals", ["thousands of women", "solved", "known", "UN", "against the UN"], rows, write)

    table = pd.concat(groups, axis=1)
    labels = [*(f"{age}-{age + 4}" for age in AGE_EDGES[:-2]), f"{AGE_EDGES[-2]}+"]
    rows = [[label, *(f"{count:,.1f}" for count in row)] for label, row in zip(labels, table.values, strict=True)]
    publish(PAGE, "ages", ["age", *map(", ".join, table.columns)], rows, write)


def main(write: bool) -> int:
    """Print the results, and return 1 if a known answer is missed."""
    if not UN.is_dir():
        print(f"The data is not at {DATA}. Set MCKENDRICK_DATA to its folder.", file=sys.stderr)
        return 2
    result = measure()
    tabulate(result, write)
    if write:
        draw(result["women"]).savefig(FIGURES / "projections.png", dpi=90)
    print(f"MISSED: {', '.join(result['missed'])}" if result["missed"] else "Every known answer is matched.")
    return int(bool(result["missed"]))


if __name__ == "__main__":
    sys.exit(main("--no-write" not in sys.argv))
