"""``mckendrick sweep``: the growth rate, final total or extinction over a grid of a model file's parameters."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import mckendrick as mk

from .._util.checks import Floats, number, whole
from .._util.errors import ModelError, warn
from ..io.model_file.document import Document, ModelFile
from ..io.text import read_bytes
from .files import as_number, assignments, check_solvable, drawing, model_document, overrides, writing
from .growth import growth_of, is_periodic, per_time
from .report import Report, titled

# At some milliseconds a point, this many take hours.
MOST_COMMAND_POINTS = 1_000_000
# A grid of up to this many points fits on a screen, and is printed whole.
MOST_PRINTED = 24
_EXAMPLE = "a=1,2,5 or a=0:1:11 (from:to:count) or a=0.01:1:9:log"


@dataclass(frozen=True)
class SweptColumn:
    """What is found at each point: its variable in the result, its heading, and the function of a `ModelFile`."""

    variable: str
    title: str
    function: Callable[[ModelFile], Any]


def sweep_file(
    report: Report,
    path: Path,
    changes: Sequence[str] | None,
    ranges: Sequence[str],
    total: bool,
    extinction: bool,
    workers: int | None,
    out: Path,
) -> None:
    """Sweep, summarise, and write CSV, NetCDF and, for one or two parameters, a figure."""
    document = model_document(path)
    changed = overrides(changes)
    grid = read_grid(ranges)
    file = document.read(changed)
    document.check_names(grid)
    for name in grid.keys() & changed.keys():
        raise ModelError(f'"{name}" is both set and swept. Give it once.')
    if total and extinction:
        raise ModelError("--total and --extinction are two measures. Give one.")
    if extinction:
        check_solvable(document, file)
        measure = SweptColumn("extinction", "chance of extinction", _final_extinction)
    elif total:
        check_solvable(document, file)
        measure = SweptColumn("log_total", "log of the final total", _final_total)
    else:
        is_periodic(file.model)  # A model without a growth rate is refused here, and not at every point.
        measure = SweptColumn("growth_rate", titled("growth rate", per_time(file.model)), growth_of)

    can_be_drawn = sum(len(values) > 1 for values in grid.values()) in (1, 2)
    suffixes = [".csv", ".nc", ".png"] if can_be_drawn else [".csv", ".nc"]
    paths = [out / f"{path.stem}-sweep{suffix}" for suffix in suffixes]
    fingerprint = _fingerprint(document, changed, grid, measure.variable)
    unfinished = out.expanduser() / f"{path.stem}-sweep-{fingerprint}.unfinished.nc"
    read = partial(_read, document, changed)
    with writing(paths, document.inputs) as (table, saved, *figures):
        try:
            result = mk.sweep(read, grid, workers, measure=measure.function, path=unfinished)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("the same command goes on from here.") from None
        unfinished.unlink(missing_ok=True)
        result = result.drop_vars("done")
        if file.model.time_unit:
            result.attrs["time_unit"] = file.model.time_unit
        report.data |= {"model": str(path), "time_unit": file.model.time_unit, "grid": grid}
        _tell(report, result, measure)
        mk.save_result(result, table)
        mk.save_result(result, saved)
        for figure in figures:
            with drawing(figure) as ax:
                mk.plot.sweep(result, measure.variable, ax=ax)
    report.wrote(paths)


def read_grid(ranges: Sequence[str]) -> dict[str, Floats]:
    """Each parameter's values, from arguments such as a=0:1:11."""
    grid: dict[str, Floats] = {}
    for name, text in assignments(ranges, _EXAMPLE).items():
        grid[name] = values = _values(name, text)
        if len(np.unique(values)) < len(values):
            raise ModelError(f"{name}={text} holds a value twice. Give each once.")
        if (size := math.prod(map(len, grid.values()))) > MOST_COMMAND_POINTS:
            raise ModelError(
                f"The grid has {size:,} points or more, and the limit is {MOST_COMMAND_POINTS:,}. Use fewer."
            )
    return grid


def _values(name: str, text: str) -> Floats:
    def finite(part: str) -> float:
        return number(as_number(part, f"A value of {name}"), f"A value of {name}", signed=True)

    if ":" not in text:
        return np.array([finite(part) for part in text.split(",")])
    parts = text.split(":")
    is_logarithmic = parts[3:] == ["log"]
    if len(parts) != 3 and not is_logarithmic:
        raise ModelError(f"{name}={text} is not a range. Write it as in {_EXAMPLE}.")
    first, last, count = map(finite, parts[:3])
    label = f"The count in {name}={text}"
    count = whole(number(count, label, signed=True, most=MOST_COMMAND_POINTS), label, 2)
    if is_logarithmic and min(first, last) <= 0:
        raise ModelError(f"{name}={text} is logarithmic, so both ends must be positive.")
    spaced = np.geomspace(first, last, count) if is_logarithmic else np.linspace(first, last, count)
    # Rounding makes 0.1:0.4:4 hold the 0.3 that the user would type.
    return np.array([float(f"{value:.15g}") for value in spaced])


def _read(document: Document, changed: Mapping[str, float], /, **parameters: float) -> ModelFile:
    return document.read({**changed, **parameters})


def _final_total(file: ModelFile) -> dict[str, float]:
    last = mk.solve(file.model, file.initial, np.asarray(file.times)[-1:], file.rtol).isel(time=-1)
    return {"log_total": float(last["log_total"]), "log_total_error": float(last["total_error"])}


def _final_extinction(file: ModelFile) -> dict[str, float]:
    last = mk.extinction(file.model, file.initial, np.asarray(file.times)[-1:], file.rtol).isel(time=-1)
    return {str(name): float(each) for name, each in last.items()}


def _fingerprint(document: Document, changed: Mapping[str, float], grid: Mapping[str, Floats], variable: str) -> str:
    """Tells one sweep from another, so that none goes on from points of a model that has since been edited."""
    stated = (mk.__version__, variable, sorted(changed.items()), [(name, each.tolist()) for name, each in grid.items()])
    digest = hashlib.sha256(repr(stated).encode())
    for content in sorted(hashlib.sha256(read_bytes(path)).digest() for path in document.inputs):
        digest.update(content)
    return digest.hexdigest()[:10]


def _tell(report: Report, result: xr.Dataset, measure: SweptColumn) -> None:
    messages = result["message"].values.ravel()
    if measure.variable not in result or result[measure.variable].isnull().all():
        raise ModelError(f"Every point failed. The first: {messages[0]}")
    values = result[measure.variable]
    failed = np.isnan(values.values.ravel())
    remarked = (messages != "") & ~failed
    if failed.any():
        warn(f"{failed.sum()} of {failed.size} points failed. The first: {messages[failed][0]}", UserWarning)
    if remarked.any():
        warn(f"{remarked.sum()} of {failed.size} points have a remark. The first: {messages[remarked][0]}", UserWarning)

    report.data |= {str(name): each.values for name, each in result.data_vars.items()}
    if values.size <= MOST_PRINTED:
        points = values.to_dataframe().reset_index()[[*values.dims, measure.variable]]
        report.table(points.to_numpy().tolist(), [*map(str, values.dims), measure.title])
    rows = []
    for word, find in (("lowest", np.nanargmin), ("highest", np.nanargmax)):
        point = values[np.unravel_index(find(values.values), values.shape)]
        rows.append([word, float(point), *(float(point[dim]) for dim in values.dims)])
    report.table(rows, [f"of {values.size} points", measure.title, *map(str, values.dims)])
