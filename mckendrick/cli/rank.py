"""``mckendrick rank``: the parameters of a model file, in the order of their effect on the growth rate."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mckendrick as mk

from .._util import parallel
from .._util.errors import ModelError
from .._util.estimate import Estimate
from ..initial_state import live_types
from ..io.model_file.document import Document, ModelFile
from ..model.schedule import as_schedule
from .files import model_document, overrides
from .growth import founders, growth_of, is_periodic, per_time
from .report import Report, titled

# Differences move a parameter by this share, and find each growth rate to this tolerance, for two or three digits.
PARAMETER_STEP = 1e-2
NUDGE_RTOL = 3e-5


class Row(NamedTuple):
    """One parameter. `effect` is the change in the growth rate that 1% more of it would bring."""

    parameter: str
    value: float
    gradient: float
    gradient_error: float
    elasticity: float
    effect: float


def rank_file(report: Report, path: Path, changes: Sequence[str] | None, names: Sequence[str] | None) -> None:
    """Report each parameter's gradient, its elasticity, and the effect of 1% more of it."""
    document = model_document(path)
    changed = overrides(changes)
    file = document.read(changed)
    values = _parameters(document, file, changed, names)
    rate = growth_of(file, NUDGE_RTOL)
    schedule = as_schedule(file.model)
    # The response relation is for constant rates, and for the growth of all types together.
    exact = not is_periodic(schedule) and len(live_types(schedule, founders(file))) == len(schedule.types)
    if exact:
        build: Callable[..., Any] = file.build  # Any schedule that it gives has one constant model.
        found = mk.gradient(build, **values)
        slopes = list(zip(found["gradient"].values.tolist(), found["gradient_error"].values.tolist(), strict=True))
    else:
        slopes = parallel.run_all(lambda name: _difference(file, name, rate), list(values), None, "Ranking")

    rows = []
    for (name, value), (slope, error) in zip(values.items(), slopes, strict=True):
        per_log_change = slope * value if value else 0.0
        elasticity = per_log_change / rate.value if abs(rate.value) > rate.error else math.nan
        rows.append(Row(name, value, slope, error, elasticity, per_log_change / 100))
    rows.sort(key=lambda row: (math.isnan(row.effect), -abs(row.effect)))
    report.data |= {"model": str(path), "time_unit": file.model.time_unit}
    _tell(report, rate, rows, exact, per_time(file.model))


def _tell(report: Report, rate: Estimate, rows: list[Row], exact: bool, unit: str) -> None:
    method = "the response relation" if exact else "finite differences"
    report.data |= {"method": method, "growth_rate": rate.value, "growth_rate_error": rate.error}
    report.data["parameters"] = [row._asdict() for row in rows]
    report.say(f"Growth rate: {rate}", f"Gradients by {method}.")
    formats = ("", ".7g", "+.7g" if exact else "+.3g", ".0e", "+.3g", "+.3g")
    report.table(
        [list(map(format, row, formats)) for row in rows],
        ["parameter", "value", "gradient", "error", "elasticity", titled("effect of +1%", unit)],
    )


def _parameters(
    document: Document, file: ModelFile, changed: Mapping[str, float], names: Sequence[str] | None
) -> dict[str, float]:
    """Those asked for, or else all of which the model is a smooth function."""
    document.check_names(names or ())
    smooth = [name for name, is_smooth in document.model(changed)[1].items() if is_smooth]
    for name in names or ():
        if name not in smooth:
            raise ModelError(
                f'The growth rate has no gradient in "{name}". Leave it out, or try its values with mckendrick sweep.'
            )
    if not smooth:
        raise ModelError(
            f"{document.name} has no parameter to rank. For rates from data, add a factor, as in multiply.death = 1."
        )
    return {name: file.parameters[name] for name in names or smooth}


def _difference(file: ModelFile, name: str, rate: Estimate) -> tuple[float, float]:
    """The slope of a parabola through three growth rates, and its error. At a range's edge, all lie on one side."""
    step = PARAMETER_STEP * file.parameters[name]
    if not step:
        return math.nan, math.nan
    rates = {0: rate}
    for steps in (-1, 1, -2, 2):
        with suppress(ModelError):
            moved = file.build(**{name: file.parameters[name] + steps * step})
            rates[steps] = growth_of(replace(file, model=moved), NUDGE_RTOL)
        if len(rates) == 3:
            break
    else:
        return math.nan, math.nan
    changes = np.array([each.value - rate.value for each in rates.values()])
    errors = np.array([each.error for each in rates.values()])
    # These weights give the parabola's coefficients from its three values. Its curvature bounds the slope's error.
    curvature_weights, slope_weights, _ = np.linalg.inv(np.vander(list(rates)))
    error = abs(curvature_weights @ changes) + np.abs(slope_weights) @ errors
    return float(slope_weights @ changes / step), float(error / abs(step))
