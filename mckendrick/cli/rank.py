"""``mckendrick rank``: the parameters of a model file, in the order of their effect on the growth rate."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mckendrick as mk

from ..io.model_file.document import Document, ModelFile
from ..model import progress
from ..model.errors import ModelError
from ..model.estimate import Estimate
from ..model.schedule import as_schedule
from ..start import live_types
from .files import overrides
from .growth import founders, growth_of, is_periodic, per_time
from .report import Report, titled

# Differences move a parameter by this share, and find each growth rate to this tolerance: both leave about 4 digits.
NUDGE, NUDGE_RTOL = 3e-3, 1e-7
_COLUMNS = ("parameter", "value", "gradient", "elasticity", "effect")


def rank_file(report: Report, path: Path, changes: Sequence[str] | None, names: Sequence[str] | None) -> None:
    """Report each parameter's gradient, its elasticity, and the effect of 1% more of it."""
    document, changed = Document(path), overrides(changes)
    file = document.read(changed)
    values = _parameters(document, file, changed, names)
    rate, schedule = growth_of(file), as_schedule(file.model)
    # The response relation is for constant rates, and for the growth of all types together.
    exact = not is_periodic(schedule) and len(live_types(schedule, founders(file))) == len(schedule.types)
    slopes = (
        mk.gradient(file.build, **values)["gradient"].values.tolist() if exact else _differences(file, values, rate)
    )
    rows = []
    for (name, value), slope in zip(values.items(), slopes, strict=True):
        scaled = slope * value if value else 0.0
        rows.append(
            (name, value, slope, scaled / rate.value if abs(rate.value) > rate.error else math.nan, scaled / 100)
        )
    rows.sort(key=lambda row: (math.isnan(row[-1]), -abs(row[-1])))
    method = "the response relation" if exact else "finite differences"
    report.data |= {"model": str(path), "time_unit": file.model.time_unit, "method": method}
    report.data |= {"growth_rate": rate.value, "growth_rate_error": rate.error}
    report.data["parameters"] = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    digits = 7 if exact else 3
    report.say(f"Growth rate: {rate}", f"Gradients by {method}.")
    report.table(
        [(name, value, *(f"{each:+.{digits}g}" for each in rest)) for name, value, *rest in rows],
        [*_COLUMNS[:-1], titled("effect of +1%", per_time(file.model))],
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


def _differences(file: ModelFile, values: Mapping[str, float], rate: Estimate) -> list[float]:
    """Central differences; one-sided at the edge of a parameter's range, and NaN at a value of zero."""
    slopes = []
    for at, (name, value) in enumerate(values.items()):
        points = {value: rate.value}
        for moved in {value * (1 - NUDGE), value * (1 + NUDGE)} - {value}:
            with suppress(ModelError), progress.listening(None):
                points[moved] = growth_of(replace(file, model=file.build(**{name: moved})), NUDGE_RTOL).value
        low, high = min(points), max(points)
        slopes.append((points[high] - points[low]) / (high - low) if high > low else math.nan)
        progress.report("ranking", (at + 1) / len(values))
    return slopes
