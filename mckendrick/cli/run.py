"""``mckendrick run``: the time course of a model file, and what its population settles to."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import mckendrick as mk

from .._util.errors import ModelError
from ..io.model_file.document import Document, ModelFile
from .files import check_solvable, drawing, overrides, writing
from .growth import founders, growth_of, is_periodic, last_rates, reason, why_not_exponential
from .report import Report, titled

# The summary shows this many times, and a column for each type if they are this few.
SHOWN_TIMES, SHOWN_TYPES = 5, 4
_WHOLE = ("net_reproduction", "generation_time", "mean_age", "momentum")
_BY_TYPE = ("type_share", "newborn_share", "life_expectancy")
_DURATIONS = ("generation_time", "mean_age", "life_expectancy")


def run_file(report: Report, document: Document, changes: Sequence[str] | None, out: Path) -> list[Path]:
    """Solve, summarise, and return the three files written."""
    path, file = Path(document.name), document.read(overrides(changes))
    check_solvable(document, file)
    paths = [out / f"{path.stem}{suffix}" for suffix in (".csv", ".nc", ".png")]
    with writing(paths, document.inputs) as (table, saved, figure):
        run = mk.solve(file.model, file.initial, file.times, file.rtol)
        report.data |= {"model": str(path), "time_unit": file.model.time_unit, "rtol": file.rtol}
        _tell_course(report, run, file.model.time_unit)
        stable = _tell_long_run(report, file, run)
        mk.save_result(run, table)
        mk.save_result(run, saved)
        with drawing(figure, 2) as (left, right):
            mk.plot.time_course(run, ax=left)
            mk.plot.age_profile(run, stable=stable, ax=right)
    return paths


def _tell_course(report: Report, run: xr.Dataset, unit: str | None) -> None:
    types, last = run["type"].values.tolist(), run.isel(time=-1)
    final = {name: last[name].values for name in ("time", "total", "log_total", "total_error")}
    report.data["final"] = final | {"population": dict(zip(types, last["population"].values, strict=True))}
    shown = types if 1 < len(types) <= SHOWN_TYPES else []
    rows = []
    for at in np.unique(np.linspace(0, run["time"].size - 1, SHOWN_TIMES).round().astype(int)):
        now = run.isel(time=at)
        total, log_total = float(now["total"]), float(now["log_total"])
        beyond_a_double = math.isfinite(log_total) and not 0 < total < math.inf
        sizes = [*now["population"].values[: len(shown)], f"exp({log_total:.7g})" if beyond_a_double else total]
        rows.append([float(now["time"]), *sizes, f"{float(now['total_error']):.1e}"])
    report.table(rows, [titled("time", unit), *shown, "total", "relative error"])


def _tell_long_run(report: Report, file: ModelFile, run: xr.Dataset) -> xr.Dataset | None:
    """The growth rate and the stable state, or why there is none. Neither stops a run whose course is known."""
    report.data |= dict.fromkeys(["growth_rate", "growth_rate_error", "doubling_time", "stable_state"])
    data, lead = report.data, "Growth rate"
    if last := last_rates(file.model):
        since, model = last
        present = {name: 1 for name, size in zip(model.types, run["population"].values[-1], strict=True) if size > 0}
        file = replace(file, model=model, initial=present or None)
        data = report.data["final_rates"] = {"since": since}
        lead = f"Growth rate with the rates from time {since:g} on"
    if why := why_not_exponential(file.model):
        report.note(f"{why} mckendrick check gives that of a small, closed population.")
        return None
    try:
        rate = growth_of(file)
    except ModelError as error:
        report.note(f"No growth rate. {reason(str(error))}")
        return None
    unit = file.model.time_unit
    doubling = math.log(2) / rate.value if abs(rate.value) > rate.error else math.inf
    data |= {"growth_rate": rate.value, "growth_rate_error": rate.error, "doubling_time": doubling}
    report.say(f"{lead}: {rate}")
    rows = [(titled("halving time" if doubling < 0 else "doubling time", unit), abs(doubling))]
    if is_periodic(file.model):
        report.table(rows)
        return None
    try:
        stable = mk.stable_state(file.model, founders(file))
    except ModelError as error:
        report.table(rows)
        report.note(f"No stable state. {error}")
        return None

    if "since" in data:
        stable = stable.drop_vars("momentum", errors="ignore")  # It is that of the stand-in founders.

    def title(name: str) -> str:
        return titled(name.replace("_", " "), unit if name in _DURATIONS else None)

    types = stable["type"].values.tolist()
    whole = {name: float(stable[name]) for name in _WHOLE if name in stable}
    by_type = {name: stable[name].values for name in _BY_TYPE}
    data["stable_state"] = whole | {name: dict(zip(types, each, strict=True)) for name, each in by_type.items()}
    if len(types) == 1:
        whole["life_expectancy"] = by_type["life_expectancy"][0]
    report.table([*rows, *((title(name), value) for name, value in whole.items())], ["Stable state", ""])
    if len(types) > 1:
        report.table(zip(types, *by_type.values(), strict=True), ["type", *map(title, by_type)])
    if note := stable.attrs.get("note"):
        report.note(note)
    return stable
