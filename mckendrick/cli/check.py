"""``mckendrick check``: the growth rate by every method that applies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

import mckendrick as mk

from .._util.errors import ModelError
from ..initial_state import live_types
from ..io.model_file.document import Document, ModelFile
from ..model.schedule import as_schedule
from .files import FIGURE_SUFFIXES, drawing, model_document, overrides, writing
from .growth import founders, is_periodic, last_rates, per_time, reason, why_not_exponential
from .report import Report

_METHOD_COLUMNS = ("method", "growth_rate", "error", "sampled", "seconds", "agrees")


def check_file(report: Report, path: Path, changes: Sequence[str] | None, seed: int, figure: Path | None) -> bool:
    """Report the cross-check, and return whether all methods agree."""
    if figure and figure.suffix.lower() not in FIGURE_SUFFIXES:
        raise ModelError(f"--figure is {figure}. End its name with one of {', '.join(FIGURE_SUFFIXES)}.")
    document = model_document(path)
    changed = overrides(changes)
    file = document.read(changed)
    model, initial = _checkable(report, document, changed, file)
    is_periodic(model)  # A model without a growth rate is refused here, in the terms of the command line.
    with writing([figure] if figure else [], document.inputs) as drafts:
        result = mk.cross_check(model, seed, initial=initial)
        for draft in drafts:
            with drawing(draft) as ax:
                mk.plot.cross_check(result, ax=ax)
    report.data |= {"model": str(path), "time_unit": file.model.time_unit}
    agree = _tell(report, result, per_time(file.model))
    if figure:
        report.wrote([figure])
    return agree


def _tell(report: Report, result: xr.Dataset, unit: str) -> bool:
    """Report each method, and return whether they all agree."""
    rows = list(zip(*(result[name].values.tolist() for name in _METHOD_COLUMNS), strict=True))
    refusals = (line.split(": ", 1) for line in result.attrs.get("left_out", "").splitlines())
    left_out = {method: reason(refusal) for method, refusal in refusals}
    agree = bool(result["agrees"].all())
    report.data |= {"agrees": agree, "left_out": left_out}
    report.data["methods"] = [dict(zip(_METHOD_COLUMNS, row, strict=True)) for row in rows]

    shown = []
    for method, rate, error, sampled, seconds, agrees in rows:
        kind = " (standard)" if sampled else ""
        shown.append((method, f"{rate:.12g}", f"{error:.1e}{kind}", f"{seconds:.3f}", "yes" if agrees else "NO"))
    report.table(shown, ["method", f"growth rate {unit}".strip(), "error", "seconds", "agrees"])
    report.say(*(f"Left out {method}. {why}" for method, why in left_out.items()))
    if len(rows) == 1:
        report.say("Only one method applies, so nothing was compared.")
    elif agree and result.attrs["not_checked"]:
        report.say("All methods take this rate from the same place, so nothing was compared.")
    else:
        report.say(f"All {len(rows)} methods agree." if agree else "The methods DISAGREE.")
    return agree


def _checkable(report: Report, document: Document, changed: Mapping[str, float], file: ModelFile) -> tuple[Any, Any]:
    """The model and its founders. Where the file's own has no growth rate, the nearest that has, and a note on it."""
    model = file.model
    initial = founders(file)
    report.data |= {"small_population": False, "since": None}
    if why := why_not_exponential(model):
        model = document.model(changed, small=True)[0]
        initial = None
        report.data["small_population"] = True
        report.note(f"{why} What is checked is the growth of a small, closed population, with no crowding or arrivals.")
    if last := last_rates(model):
        initial = {model.types[at]: 1 for at in live_types(as_schedule(model), initial)}
        since, model = last
        report.data["since"] = since
        report.note(
            f"The schedule does not repeat. What is checked is the growth with the rates from time {since:g} on."
        )
    return model, initial
