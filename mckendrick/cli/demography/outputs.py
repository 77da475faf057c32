"""The summary, the tables and the figure of a projection."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import FuncFormatter, MaxNLocator

import mckendrick as mk

from ...io.text import as_text
from ...plot import style
from ...plot.census import LONGEST_TITLE, OUTLINE_COLOURS
from ..files import drawing
from ..report import Report, titled
from .arguments import BASE_SCENARIO

# The summary has a column for at most this many years, which are round ones.
SHOWN_YEARS = 6
# The titles of the indicators that are not in the population's unit, with their decimals.
_RATIOS = {
    "median_age": ("median age", 1),
    "child_dependency": ("under 15, per 100 aged 15-64", 1),
    "old_age_dependency": ("65 and over, per 100 aged 15-64", 1),
    "total_dependency": ("total dependency ratio", 1),
    "life_expectancy": ("life expectancy", 2),
    "life_expectancy_female": ("life expectancy, female", 2),
    "life_expectancy_male": ("life expectancy, male", 2),
    "total_fertility": ("total fertility", 3),
}
# A time course that spans more than this ratio is drawn on a logarithmic axis.
WIDEST_LINEAR_RANGE = 1000


@dataclass(frozen=True)
class Captions:
    """What the outputs call the population: its place, its unit such as thousands, and its sex if it has one."""

    place: str | None
    unit: str | None
    sex: str | None


def with_scenarios(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The scenarios' tables as one. It has a column for their names if there are several."""
    if len(tables) == 1:
        return tables[BASE_SCENARIO]
    named = {as_text(name): table for name, table in tables.items()}
    return pd.concat(named, names=["scenario"]).reset_index(level=0).reset_index(drop=True)


def tell_indicators(report: Report, tables: Mapping[str, pd.DataFrame], captions: Captions) -> None:
    """Print the indicators of some years, and then each scenario's last year."""
    base = tables[BASE_SCENARIO]
    report.data |= {"place": captions.place, "unit": captions.unit}
    report.data["indicators"] = base.to_dict("records")
    years = base["year"].to_numpy()
    ticks = MaxNLocator(SHOWN_YEARS - 1, steps=[1, 2, 2.5, 5, 10]).tick_values(years[0], years[-1])
    shown = base[np.isin(years, [years[0], *ticks, years[-1]])]
    who = ", ".join(filter(None, [captions.place, captions.sex and f"{captions.sex}s"]))
    _tell_columns(report, who, [f"{year:g}" for year in shown["year"]], shown, captions)
    if len(tables) == 1:
        return
    report.data["scenarios"] = {name: table.to_dict("records") for name, table in tables.items()}
    last = pd.DataFrame([table.iloc[-1] for table in tables.values()])
    _tell_columns(report, f"Scenarios in {years[-1]:g}", list(tables), last, captions)


def tell_errors(report: Report, runs: Mapping[str, xr.Dataset]) -> None:
    """Print the largest estimated errors of the arithmetic. Those of the assumptions are far larger."""
    total = max(float(run["total_error"].max()) for run in runs.values())
    base = runs[BASE_SCENARIO]
    span = base.attrs.get("time_unit", "unit of time") if (np.diff(base["time"]) == 1).all() else "reported step"
    report.say(
        f"Births, deaths and migration are those of the {span} that follows.",
        f"The totals are computed to a relative error of {total:.0e}. The table by age gives each group's.",
    )


def _tell_columns(report: Report, corner: str, headings: list[str], table: pd.DataFrame, captions: Captions) -> None:
    rows = []
    for name, values in table.drop(columns="year").items():
        if values.isna().all() or (name == "net_migration" and not values.any()):
            continue
        if name in _RATIOS:
            title, decimals = _RATIOS[name]
            cells = [f"{value:.{decimals}f}" for value in values]
        else:
            title = titled(str(name).replace("population_", "population, ").replace("_", " "), captions.unit)
            cells = [f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}" for value in values]
        rows.append([title, *("" if cell == "nan" else cell for cell in cells)])
    report.table(rows, [corner, *headings])


def draw(path: Path, runs: Mapping[str, xr.Dataset], captions: Captions) -> None:
    """The totals over time, and the last pyramid with the outline of the first or of the other scenarios."""
    base = runs[BASE_SCENARIO]
    outlines = {name: run for name, run in runs.items() if name != BASE_SCENARIO}
    if not outlines:
        start = float(base["time"][0])
        outlines = {f"{start:g}" if start else "at the start": base.isel(time=0)}
    place = captions.place
    if captions.sex:
        place = f"{place}, {captions.sex}s" if place else f"{captions.sex}s"
    with drawing(path, 2) as (left, right):
        _draw_totals(left, runs, place, captions.unit)
        mk.plot.population_pyramid(base, outlines=outlines, place=place, unit=captions.unit, ax=right)


def _draw_totals(ax: Any, runs: Mapping[str, xr.Dataset], place: str | None, unit: str | None) -> None:
    base = runs[BASE_SCENARIO]
    lines = {}
    for (name, run), colour in zip(runs.items(), (style.GREY, *OUTLINE_COLOURS), strict=False):
        totals = run["total"].where(np.isfinite(run["total"]))
        (lines[style.literal(name)],) = ax.plot(run["time"], totals, color=colour if len(runs) > 1 else style.BLUE)
    lines[BASE_SCENARIO].set_linewidth(2.5)
    least, most = ax.dataLim.intervaly
    if least > 0 and most > WIDEST_LINEAR_RANGE * least:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.08 * most or 1)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{count:,.10g}"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins=8))
    ax.margins(x=0)
    ax.set_xlabel("year" if base.attrs.get("time_unit") == "year" else style.label("time", base))
    ax.set_ylabel(titled("population", unit and style.literal(unit)))
    ax.set_title(style.literal(place or "", LONGEST_TITLE))
    if len(runs) > 1:
        style.legend(ax, [], lines)
