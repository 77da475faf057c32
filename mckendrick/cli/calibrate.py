"""``mckendrick calibrate``: the parameters of a model file, fitted to counts over time."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

import mckendrick as mk

from .._util.checks import is_number, show
from .._util.errors import ModelError
from ..calibration.result import agreeing_starts
from ..io.model_file.document import Document
from ..io.model_file.writer import content_text
from ..io.tables.headers import key
from ..io.time_series.observations import SeriesReading, open_table
from ..io.time_series.roles import is_time
from ..model.schedule import as_schedule
from .files import as_number, assignments, drawing, model_document, overrides, relative, writing
from .report import Report

# What the [calibrate] table of a model file may hold. Each is an argument of `calibrate`.
SETTINGS = (
    *("parameters", "time", "count", "share", "type", "conditions", "select", "limit"),
    *("noise", "share_noise", "starts", "level", "sheet", "encoding", "decimal"),
)
# A parameter with no bounds is sought within this factor of its value in the file.
DEFAULT_SPAN = 30.0
# The figure has a row for each of this many series.
MOST_SERIES = 6
_PER_PARAMETER = ("parameter", "estimate", "low", "high", "identified", "remark")
_OPTIONS = "|".join(name for name in SETTINGS if name != "parameters")


def as_options(message: str) -> str:
    """A message of the library, with its remedy in the terms of the command line."""
    message = re.sub(r'\b(conditions|share)=\{"([^"]*)": "([^"]*)"\}', r'\1="\2=\3"', message)
    message = re.sub(rf"\b({_OPTIONS})=(?=[.,]|$| )", lambda found: _flag(found[1]), message)
    return re.sub(rf'\b({_OPTIONS})=(?=["\d])', lambda found: f"{_flag(found[1])} ", message)


def _flag(argument: str) -> str:
    return "--" + argument.replace("_", "-").replace("conditions", "condition")


def read_options(
    ranges: Sequence[str] | None, listed: Mapping[str, Sequence[str] | None], plain: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of `calibrate` that the command line gives. `listed` holds the options that can be repeated."""
    bounds = {name: _read_bounds(name, text) for name, text in assignments(ranges, "growth=0.1:2").items()}
    select: dict[str, list[str]] = {}
    for text in listed["select"] or ():
        ((column, value),) = assignments([text], "--select replicate=1").items()
        select.setdefault(column, []).append(value)
    options = {
        "parameters": bounds,
        "count": _read_columns(listed["count"]),
        "share": _read_columns(listed["share"]),
        "conditions": assignments(listed["conditions"], "--condition dose=concentration"),
        "select": select,
    }
    given = {name: value for name, value in options.items() if value}
    return given | {name: value for name, value in plain.items() if value is not None}


def _read_bounds(name: str, text: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    if not colon or ":" in high:
        raise ModelError(f"{name}={text} is no pair of bounds. Write it as in {name}=0.1:2.")
    return as_number(low, f"The lower bound of {name}"), as_number(high, f"The upper bound of {name}")


def _read_columns(given: Sequence[str] | None) -> Any:
    """Columns that are each written as COLUMN or as TYPE=COLUMN."""
    if not any("=" in text for text in given or ()):
        return given
    by_type: dict[str, list[str]] = {}
    for text in given or ():
        whom, _, column = text.partition("=") if "=" in text else ("total", "", text)
        by_type.setdefault(whom.strip(), []).append(column.strip())
    return by_type


def calibrate_file(
    report: Report, path: Path, data: Path, changes: Sequence[str] | None, options: Mapping[str, Any], out: Path
) -> None:
    """Fit, summarise, and write the fitted model file, the fitted values and a figure."""
    document = model_document(path)
    changed = overrides(changes)
    file = document.read(changed)
    if file.initial is None:
        raise ModelError(f'{path} has no initial population. Add a line such as initial = 1000, or initial = "N0".')
    settings = _file_settings(document) | dict(options)
    if settings.get("level") == 0:
        settings["level"] = None
    if not settings.get("conditions"):
        settings["conditions"] = _conditions_by_name(document, data, settings, changed)
    if "parameters" not in settings:
        settings["parameters"] = _default_bounds(report, document, changed, settings["conditions"])
    _check_names(document, changed, settings)
    guess = {name: value for name, value in file.parameters.items() if name in settings["parameters"]}

    paths = [out / f"{path.stem}-fitted{suffix}" for suffix in (".toml", ".csv", ".nc", ".png")]
    with writing(paths, {*document.inputs, data}) as (model_file, table, saved, figure):
        result = mk.calibrate(file.build_with_initial, data, guess=guess, rtol=file.rtol, **settings)
        estimates = dict(zip(settings["parameters"], result["estimate"].values.tolist(), strict=True))
        text = _fitted_text(document, changed | estimates, result, data, out)
        model_file.write_text(text, encoding="utf-8")
        mk.save_result(result.drop_dims(set(result.dims) - {"observation"}), table)
        mk.save_result(result, saved)
        _draw(report, result, figure)
    report.data |= {"model": str(path), "data": str(data), "time_unit": result.attrs.get("time_unit")}
    _tell(report, result)
    report.wrote(paths)
    report.say(f'To use the estimates in another model file, begin it with based_on = "{paths[0].as_posix()}".')


def _file_settings(document: Document) -> dict[str, Any]:
    section = document.section("calibrate")
    settings = section.table(SETTINGS)
    for name in {"parameters", "conditions", "select"} & settings.keys():
        for each in settings[name].table().values():
            if name == "parameters" and not isinstance(each.value, list):
                each.refuse('Give its bounds, as in [0.1, 2]. Put a dotted path in quotes, as in "types.red.death".')
    return dict(section.value)


def _conditions_by_name(
    document: Document, data: Path, settings: Mapping[str, Any], changed: Mapping[str, float]
) -> dict[str, str]:
    """A column that is named for one of the [parameters] gives that parameter's value in each row."""
    reading = SeriesReading(**{name: settings[name] for name in ("sheet", "encoding", "decimal") if name in settings})
    taken = {key(settings[name]) for name in ("time", "type") if name in settings}
    taken |= {key(column) for name in ("count", "share") for column in _columns_in(settings.get(name))}
    columns = {key(name): name for name in open_table(data, reading).columns if not is_time(name)}
    free = [name for name in document.named if name not in changed and name not in settings.get("parameters", ())]
    return {name: columns[key(name)] for name in free if key(name) in columns.keys() - taken}


def _columns_in(stated: Any) -> list[Any]:
    if isinstance(stated, Mapping):
        stated = list(stated.values())
    return [column for each in stated for column in _columns_in(each)] if isinstance(stated, list) else [stated]


def _default_bounds(
    report: Report, document: Document, changed: Mapping[str, float], conditions: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    """Bounds for every named parameter that is neither set nor a condition."""
    ceilings = document.ceilings(changed)
    free = {name: value for name, value in document.named.items() if name in ceilings}
    free = {name: value for name, value in free.items() if name not in changed and name not in conditions}
    if not free:
        example = next((name for name in ceilings if name not in conditions), "NAME")
        raise ModelError(f"Nothing says what to fit. After the two files, give bounds, as in {example}=0.1:2.")
    for name, value in free.items():
        if value <= 0:
            raise ModelError(
                f'The parameter "{name}" is {value:g}, which suggests no bounds. Give bounds for those to fit, '
                f"as in {name}=0:2, or if it is a condition, give --condition {name}=COLUMN."
            )
    report.note(f"No bounds were given, so each named parameter is sought within a factor of {DEFAULT_SPAN:g}.")
    return {name: (value / DEFAULT_SPAN, min(value * DEFAULT_SPAN, ceilings[name])) for name, value in free.items()}


def _check_names(document: Document, changed: Mapping[str, float], settings: Mapping[str, Any]) -> None:
    names = [*settings["parameters"], *settings["conditions"]]
    document.check_names(names)
    for name in changed.keys() & set(names):
        raise ModelError(f'"{name}" is set, and is also fitted or a condition. Give it once.')
    for name, value in settings.items():
        if name in ("time", "type", "sheet", "encoding") and not (isinstance(value, str) or is_number(value)):
            raise ModelError(f"{document.name}: calibrate.{name} is {show(value)}. Give one name, in quotes.")


def _fitted_text(document: Document, numbers: Mapping[str, float], result: xr.Dataset, data: Path, out: Path) -> str:
    """The model file with the estimates in place, and their intervals in a comment."""
    content = document.content_with(numbers, lambda file: relative(file, out))
    last_time = float(result["time"][-1])
    start = as_schedule(document.model(numbers)[0]).start
    if "until" not in content and "times" not in content and last_time > start:
        content = {"until": last_time} | content
    comments = [f"{Path(document.name).name}, fitted to {data.name} by mckendrick calibrate."]
    for name, estimate, low, high, _, remark in _rows(result) if "low" in result else ():
        interval = f"{name} = {estimate:.5g}, with a {result.attrs['level']:.0%} interval from {low:.5g} to {high:.5g}"
        comments.append(f"{interval}: {remark}." if remark else f"{interval}.")
    return content_text(comments, content)


def _rows(result: xr.Dataset) -> list[tuple[Any, ...]]:
    columns = [result[name].values.tolist() for name in _PER_PARAMETER if name in result]
    return list(zip(*columns, strict=True))


def _draw(report: Report, result: xr.Dataset, path: Path) -> None:
    series = result["series"].values.tolist()
    if len(series) > MOST_SERIES:
        report.note(f"The figure shows the first {MOST_SERIES} of {len(series)} series.")
    series = series[:MOST_SERIES]
    with drawing(path, 2, len(series)) as grid:
        for name, (left, right) in zip(series, grid.reshape(-1, 2), strict=True):
            mk.plot.calibration(result, name, ax=left)
            mk.plot.residuals(result, name, ax=right)


def _tell(report: Report, result: xr.Dataset) -> None:
    for line in result.attrs["notes"].splitlines():
        report.note(line)
    rows = _rows(result)
    sizes = {
        "values": result.sizes["observation"],
        "censored": int(result["censored"].sum()),
        "conditions": result.sizes["condition"],
        "starts": result.sizes["start"],
        "starts_at_best": agreeing_starts(result),
    }
    scores = {name: float(result[name]) for name in ("noise", "share_noise", "log_likelihood", "aic") if name in result}
    report.data |= sizes | scores | {"level": result.attrs.get("level")}
    report.data["parameters"] = [dict(zip(_PER_PARAMETER, row, strict=False)) for row in rows]

    if "low" in result:
        shown = [
            (name, f"{estimate:.6g}", f"{low:.4g} to {high:.4g}", "" if identified else "not fixed by the data")
            for name, estimate, low, high, identified, _ in rows
        ]
        report.table(shown, ["parameter", "estimate", f"{result.attrs['level']:.0%} interval", ""])
    else:
        report.table([(name, f"{estimate:.6g}") for name, estimate in rows], ["parameter", "estimate"])

    summary = []
    if not result["is_share"].all():
        summary.append((f"noise of the counts ({result.attrs['noise_model']})", f"{scores['noise']:.5g}"))
    if "share_noise" in scores:
        summary.append((f"noise of the shares ({result.attrs['share_noise_model']})", f"{scores['share_noise']:.5g}"))
    summary += [
        ("log-likelihood", f"{scores['log_likelihood']:.4f}"),
        ("AIC", f"{scores['aic']:.2f}"),
        ("values", f"{sizes['values']}, of which {sizes['censored']} are under a limit of detection"),
        ("conditions", str(sizes["conditions"])),
        ("starts that reached the best fit", f"{sizes['starts_at_best']} of {sizes['starts']}"),
    ]
    report.table(summary)
