"""``mckendrick run``: the time course of a model file, and what its population settles to."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import mckendrick as mk

from .._util.errors import ModelError
from ..initial_state import founders_of
from ..io.model_file.document import Document, ModelFile
from ..model.schedule import as_schedule
from .files import check_solvable, drawing, overrides, writing
from .growth import founders, growth_of, is_periodic, last_rates, reason, why_not_exponential
from .report import Report, titled

# The summary shows this many times, and a column for each type if they are this few.
SHOWN_TIMES = 5
SHOWN_TYPES = 4
# Below this expected number, the chance of extinction is reported, to no tighter a tolerance than this.
FEW = 100
EXTINCTION_RTOL = 1e-6
# The variables of the stable state that are reported, and those of them that are spans of time.
_OF_THE_WHOLE = ("net_reproduction", "generation_time", "mean_age", "momentum")
_BY_TYPE = ("type_share", "newborn_share", "life_expectancy")
_DURATIONS = ("generation_time", "mean_age", "life_expectancy")


def run_file(report: Report, document: Document, changes: Sequence[str] | None, out: Path) -> list[Path]:
    """Solve, summarise, and return the three files written."""
    path = Path(document.name)
    file = document.read(overrides(changes))
    check_solvable(document, file)
    paths = [out / f"{path.stem}{suffix}" for suffix in (".csv", ".nc", ".png")]
    with writing(paths, document.inputs) as (table, saved, figure):
        run = mk.solve(file.model, file.initial, file.times, file.rtol)
        report.data |= {"model": str(path), "time_unit": file.model.time_unit, "rtol": file.rtol}
        tell_course(report, run, file.model.time_unit)
        tell_extinction(report, file, run)
        stable = tell_long_run(report, file, run)
        mk.save_result(run, table)
        mk.save_result(run, saved)
        with drawing(figure, 2) as (left, right):
            mk.plot.time_course(run, ax=left)
            mk.plot.age_profile(run, stable=stable, ax=right)
    return paths


def record_final(report: Report, run: xr.Dataset) -> None:
    """The last population, for JSON."""
    types = run["type"].values.tolist()
    last = run.isel(time=-1)
    final = {name: last[name].values for name in ("time", "total", "log_total", "total_error")}
    report.data["final"] = final | {"population": dict(zip(types, last["population"].values, strict=True))}


def tell_course(report: Report, run: xr.Dataset, unit: str | None) -> None:
    """A table of the population at a few times."""
    record_final(report, run)
    types = run["type"].values.tolist()
    shown = types if 1 < len(types) <= SHOWN_TYPES else []
    rows = []
    for at in np.unique(np.linspace(0, run["time"].size - 1, SHOWN_TIMES).round().astype(int)):
        now = run.isel(time=at)
        sizes = now["population"].values[: len(shown)]
        rows.append([float(now["time"]), *sizes, _printable_total(now), f"{float(now['total_error']):.1e}"])
    report.table(rows, [titled("time", unit), *shown, "total", "relative error"])


def _printable_total(now: xr.Dataset) -> float | str:
    """The total, by its log if a double cannot hold it."""
    total = float(now["total"])
    log_total = float(now["log_total"])
    if math.isfinite(log_total) and not 0 < total < math.inf:
        return f"exp({log_total:.7g})"
    return total


def tell_extinction(report: Report, file: ModelFile, run: xr.Dataset) -> None:
    """The chance that nobody is left at the end, if the expected number falls so low that chance matters."""
    report.data["extinction"] = None
    log_total = run["log_total"].values
    highest = np.maximum.accumulate(log_total)
    # A population that starts small and only grows has not fallen.
    has_fallen = (log_total < math.log(FEW)) & (log_total < highest - 10 * file.rtol)
    if not has_fallen.any() and not _ends_with_fewer(file, float(log_total[-1])):
        return
    end = float(run["time"][-1])
    try:
        chances = mk.extinction(file.model, file.initial, end, max(file.rtol, EXTINCTION_RTOL)).isel(time=0)
    except ModelError as error:
        report.note(f"The expected number falls below {FEW}, where chance matters, but {error}")
        return
    report.data["extinction"] = {"time": end} | {str(name): float(each) for name, each in chances.items()}
    report.say(f"The expected number falls below {FEW}, so the population may die out.")
    rows = [
        [f"{who} is left", float(chances[name]), f"{float(chances[f'{name}_error']):.1e}"]
        for who, name in (("nobody", "extinction"), ("somebody", "survival"))
    ]
    report.table(rows, [f"At time {end:g}", "chance", "relative error"])


def _ends_with_fewer(file: ModelFile, log_total: float) -> bool:
    """Whether few are left of more founders. The times that were asked for need not include the start."""
    if log_total >= math.log(FEW):
        return False
    schedule = as_schedule(file.model)
    founders_count = founders_of(schedule, file.initial).by_type(len(schedule.types)).sum()
    return bool(math.exp(log_total + 10 * file.rtol) < founders_count)


def tell_long_run(report: Report, file: ModelFile, run: xr.Dataset) -> xr.Dataset | None:
    """The growth rate and the stable state, or why there is none. Neither stops a run whose course is known."""
    report.data |= dict.fromkeys(["growth_rate", "growth_rate_error", "doubling_time", "stable_state"])
    data = report.data
    heading = "Growth rate"
    if last := last_rates(file.model):
        since, model = last
        # One newborn stands in for each type that is left.
        sizes = run["population"].values[-1]
        present = {name: 1 for name, size in zip(model.types, sizes, strict=True) if size > 0}
        file = replace(file, model=model, initial=present or None)
        data = report.data["final_rates"] = {"since": since}
        heading = f"Growth rate with the rates from time {since:g} on"

    if why := why_not_exponential(file.model):
        report.note(f"{why} mckendrick check gives that of a small, closed population.")
        return None
    try:
        rate = growth_of(file)
    except ModelError as error:
        why = reason(str(error))
        says_so = why.startswith(("A growth rate does not apply", "No growth rate"))
        report.note(why if says_so else f"No growth rate. {why}")
        return None
    doubling = math.log(2) / rate.value if abs(rate.value) > rate.error else math.inf
    data |= {"growth_rate": rate.value, "growth_rate_error": rate.error, "doubling_time": doubling}
    report.say(f"{heading}: {rate}")
    pace = (titled("halving time" if doubling < 0 else "doubling time", file.model.time_unit), abs(doubling))

    if is_periodic(file.model):
        report.table([pace])
        return None
    schedule = as_schedule(file.model)
    try:
        stable = mk.stable_state(schedule.models[schedule.start], founders(file))
    except ModelError as error:
        report.table([pace])
        report.note(f"No stable state. {error}")
        return None
    if last:
        stable = stable.drop_vars("momentum", errors="ignore")  # It would be that of the stand-in newborns.
    data["stable_state"] = _tell_stable_state(report, stable, pace, file.model.time_unit)
    return stable


def _tell_stable_state(report: Report, stable: xr.Dataset, pace: tuple[str, float], unit: str | None) -> dict[str, Any]:
    """Add its tables, which begin with the row `pace`, and return its figures for JSON."""

    def title(name: str) -> str:
        return titled(name.replace("_", " "), unit if name in _DURATIONS else None)

    types = stable["type"].values.tolist()
    whole = {name: float(stable[name]) for name in _OF_THE_WHOLE if name in stable}
    by_type = {name: stable[name].values for name in _BY_TYPE if name in stable}
    rows = [pace, *((title(name), value) for name, value in whole.items())]
    if len(types) == 1:
        rows.append((title("life_expectancy"), by_type["life_expectancy"][0]))
    report.table(rows, ["Stable state", ""])
    if len(types) > 1:
        report.table(zip(types, *by_type.values(), strict=True), ["type", *map(title, by_type)])
    if note := stable.attrs.get("note"):
        report.note(note)
    return whole | {name: dict(zip(types, each, strict=True)) for name, each in by_type.items()}
