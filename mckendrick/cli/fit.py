"""``mckendrick fit``: from a table of tracked cells to a growth rate, a forecast and a model file."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mckendrick as mk

from .._util.checks import number
from .._util.errors import ModelError
from ..fitting.fit import EMPIRICAL, checked_family
from ..io.cells.cell_table import SAME_CELL
from ..io.model_file.writer import document_text, model_text
from .files import assignments, drawing, relative, writing
from .growth import per_time
from .report import MOST_PRINTED_ROWS, Report, titled

# The forecast spans this many typical lifetimes unless told, at this many times.
LIFETIMES_AHEAD = 5
FORECAST_POINTS = 41
# A longer model file is slow to read and no use to edit, so it points at the table of cells instead.
LONGEST_INLINE = 200_000
_GROWTH_RATES = ("growth_rate", "growth_rate_low", "growth_rate_high", "growth_rate_std", "growth_rate_error")
_TOTALS = ("total", "total_low", "total_high", "total_error")
_START = {"stable": "one cell in the stable structure", 1: "one newborn of each type"}
# The model file's parameter for the number of cells at the start.
STARTING_SIZE = "N0"
_CORRELATION = ("mother_daughter_correlation", "growth_rate_correlated")
_WITH_VALUES = "duration birth end fate type cell parent entry frame film ignore fates layout frame_interval time_unit "
_WITH_VALUES += "single_child early_ends sheet header encoding decimal offspring"
_ARGUMENT = re.compile(
    rf'\b({"|".join(_WITH_VALUES.split())})=("[^"]*"|\[[^]]*]|\{{[^}}]*}}|\d[\d.e+-]*(?<=\d))?(, (?=[a-z_]+=))?'
)
_SWITCH = re.compile(r"\b(keep_founders|mother_keeps_id|complete_only)=(True|False)")
_COMMAND_PHRASES = {
    "read_life_tables": "mckendrick project",
    "with calibrate": "with mckendrick calibrate",
    "Select one,": "Pick one with --select,",
    '["spots.csv", "edges.csv"]': "mckendrick fit spots.csv edges.csv",
    "Leave frame_interval out": "Leave --frame-interval out",
    "give a family": "pass --family",
}


def as_options(message: str) -> str:
    """A message of the library, with its remedies spelled as options of this command."""
    for phrase, replacement in _COMMAND_PHRASES.items():
        message = message.replace(phrase, replacement)
    return _SWITCH.sub(_as_switch, _ARGUMENT.sub(_as_option, message))


def _as_option(argument: re.Match[str]) -> str:
    """An argument as an option. A list or a mapping repeats the option."""
    name, value, comma = argument.groups("")
    option = f"--{name.replace('_', '-')}"
    texts = re.findall(r'"([^"]*)"', value)
    if value.startswith("{"):
        pairs = zip(texts[::2], texts[1::2], strict=False)
        spelled = " ".join(f"{option} {quote('='.join(pair))}" for pair in pairs)
    elif value[:1].isdigit():
        spelled = f"{option} {value}"
    else:
        spelled = " ".join(f'{option}="{text}"' for text in texts) or option
    return f"{spelled} " if comma else spelled


def _as_switch(argument: re.Match[str]) -> str:
    negation = "no-" if argument[2] == "False" else ""
    return f"--{negation}{argument[1].replace('_', '-')}"


def reading(
    fates: Sequence[str] | None, select: Sequence[str] | None, forms: Mapping[str, Any], files: int, **options: Any
) -> dict[str, Any]:
    """The arguments of `read_lifetimes` that the options give. Each of the `forms` is given once, or for each file."""
    for name, given in forms.items():
        if given and len(given) not in (1, files):
            raise ModelError(f"--{name} is given {len(given)} times. Give it once, or once for each file.")
        options[name] = given[0] if given and len(given) == 1 else given
    meanings = assignments(fates, "--fates 2=died", allow_empty=True)
    options["fates"] = {code: fate.lower() for code, fate in meanings.items()}
    # Headers match in any letter case, so capitals keep a column called "type" apart from that argument.
    chosen = {name.upper(): value for name, value in assignments(select, "--select replicate=1").items()}
    return {name: value for name, value in options.items() if value not in (None, "", [], {})} | chosen


def fit_files(
    report: Report,
    files: Sequence[Path],
    options: Mapping[str, Any],
    family: str,
    offspring: float,
    until: float | None,
    sampling: Mapping[str, Any],
    out: Path,
) -> None:
    """Fit, resample, summarise, and write the three files. `sampling` holds arguments of `bootstrap`."""
    for file in files:
        if file.suffix.lower() == ".toml":
            raise ModelError(f"{file} is a model file, not a table of cells. Use mckendrick run.")
    family = checked_family(family)
    cells = mk.read_lifetimes(_one_or_list(files), **options)
    if until is None:
        until = float(f"{LIFETIMES_AHEAD * cells['duration'].mean():.2g}")
    paths = [out / f"{files[0].stem}-{name}" for name in ("model.toml", "forecast.csv", "fit.png")]
    with writing(paths, files) as (text, table, figure):
        model = mk.fit(cells, family, offspring=offspring)
        times = np.linspace(0, number(until, "--until", positive=True), FORECAST_POINTS)
        initial = _start(model)
        band = mk.bootstrap(cells, family, initial=initial, times=times, offspring=offspring, **sampling)
        _tell_cells(report, files, cells)
        _tell_fit(report, model, band, initial)
        _tell_types(report, model)
        _tell_families(report, mk.compare_fits(cells, offspring=offspring), model)

        names = ", ".join(file.name for file in files)
        comment = f"The {family} fit to {len(cells)} cells of {names}. {band.attrs['assumption']}"
        run = {"until": until, "initial": {"stable": STARTING_SIZE} if initial == "stable" else STARTING_SIZE}
        parameters = {STARTING_SIZE: 1}
        content = model_text(model, comment, parameters, **run)
        if len(content) > LONGEST_INLINE:
            source = {"file": _one_or_list([relative(file, out) for file in files]), "family": family, **options}
            sections = {"[lifetimes]\n": source, "[parameters]\n": parameters}
            content = document_text(comment, run | {"offspring": offspring}, sections)
        text.write_text(content, encoding="utf-8")
        mk.save_result(band[list(_TOTALS)], table)
        with drawing(figure, 2) as (left, right):
            mk.plot.fit(cells, None if family == EMPIRICAL else model, ax=left)
            mk.plot.time_course(band, ax=right)
            right.set_title(f"forecast from {_START[initial]}")
    report.wrote(paths)
    report.say(f"For 500 times as many cells: mckendrick run {quote(str(paths[0]))} --set {STARTING_SIZE}=500")


def _one_or_list(files: Sequence[Any]) -> Any:
    return files[0] if len(files) == 1 else list(files)


def _start(model: mk.Model) -> Any:
    """The stable population where there is one."""
    try:
        mk.stable_state(model)
    except ModelError:
        return 1
    return "stable"


def _tell_cells(report: Report, files: Sequence[Path], cells: pd.DataFrame) -> None:
    rows = cells.attrs["report"]
    fates = cells["fate"].value_counts(sort=False).to_dict()
    report.data |= {"source": ", ".join(map(str, files)), "rows": rows, "fates": fates}
    report.data |= {name: cells.attrs[name] for name in ("time_unit", "reading", "columns", "median_cycle_time")}
    report.say(
        *cells.attrs["reading"].splitlines(),
        f"Used {len(cells)} cells: {', '.join(f'{count} {fate}' for fate, count in fates.items())}.",
        *(f"Left out {count}: {reason}." for reason, count in rows.items() if reason not in ("used", SAME_CELL)),
    )
    for note in cells.attrs["notes"]:
        report.note(note)


def _tell_fit(report: Report, model: mk.Model, band: xr.Dataset, initial: Any) -> None:
    rates = {name: float(band[name]) for name in _GROWTH_RATES}
    rate, low, high = (rates[name] for name in _GROWTH_RATES[:3])
    last = band.isel(time=-1)
    forecast = {name: float(last[name]) for name in ("time", *_TOTALS)}
    doubling = math.log(2) / rate if rate else math.inf
    report.data |= rates | {name: band.attrs[name] for name in ("family", "level", "replicates", "resample")}
    report.data |= {"doubling_time": doubling, "forecast": forecast}
    interval = f"{band.attrs['level']:.0%} interval"
    rows = [
        (titled("growth rate", per_time(model)), rate, f"{low:.4g} to {high:.4g}", f"{rates['growth_rate_error']:.1e}"),
        (titled("halving time" if rate < 0 else "doubling time", model.time_unit), abs(doubling), "", ""),
        (
            f"total at time {forecast['time']:g}",
            f"{forecast['total']:.4g}",
            f"{forecast['total_low']:.4g} to {forecast['total_high']:.4g}",
            f"{forecast['total_error'] * forecast['total']:.1e}",
        ),
    ]
    report.table(rows, [f"The {band.attrs['family']} fit", "estimate", interval, "numerical error"])
    report.note(
        f"The total starts from {_START[initial]}. "
        f"Intervals are from {band.attrs['replicates']} resamples of {band.attrs['resample']}."
    )
    report.note(band.attrs["assumption"])
    if "correlation" in band.attrs:
        report.data |= {name: float(band[name]) for name in _CORRELATION}
        report.note(band.attrs["correlation"])


def _tell_types(report: Report, model: mk.Model) -> None:
    """Strains or treatments never turn into each other, and the growth rate above is then the fastest one's alone."""
    if not 1 < len(model.types) <= MOST_PRINTED_ROWS:
        return
    rates = {name: _growth_from(model, name) for name in model.types}
    fastest = max(rates.values())
    if not math.isclose(min(rates.values()), fastest):
        report.data["growth_rate_by_type"] = rates
        report.table(rates.items(), ["starting from", titled("growth rate", per_time(model))])
        leader = next(name for name, rate in rates.items() if rate == fastest)
        report.note(
            f'Some types never give rise to "{leader}", and grow more slowly. The interval is for the fastest; '
            "fit another alone with --select."
        )


def _growth_from(model: mk.Model, name: Any) -> float:
    """Minus infinity for a type whose line is gone by a finite time, as where every cell was seen to die."""
    try:
        return mk.growth_rate(model, initial={name: 1}).value
    except ModelError:
        return -math.inf


def _tell_families(report: Report, compared: xr.Dataset, model: mk.Model) -> None:
    rows = list(zip(*(compared[name].values.tolist() for name in ("family", "growth_rate", "aic")), strict=True))
    report.data["families"] = {name: {"growth_rate": rate, "aic": aic} for name, rate, aic in rows}
    best = compared["aic"].fillna(math.inf).min().item()
    report.table(
        [(name, rate, f"{aic - best:.1f}" if math.isfinite(aic) else "") for name, rate, aic in rows],
        ["--family", titled("growth rate", per_time(model)), "AIC above the best"],
    )
