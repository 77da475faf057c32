"""What a sweep's `measure` may return, brought to one form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats, show
from .._util.errors import ModelError
from .._util.estimate import Estimate


@dataclass(frozen=True)
class Measure:
    """A number or an array, with the names of its own dimensions and the labels of those that have any."""

    values: Floats
    dims: tuple[str, ...] = ()
    labels: dict[str, xr.Variable] = field(default_factory=dict)
    attrs: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """What one point gave. `message` holds its error or its warnings."""

    measures: dict[str, Measure]
    message: str
    time_unit: str | None = None


def as_measures(result: Any) -> dict[str, Measure]:
    """What the user's function returned, by name. An estimate gives its value and its error."""
    by_name = result if isinstance(result, Mapping) else {_usual_name(result): result}
    measures = {}
    for name, each in by_name.items():
        if isinstance(each, Estimate):
            measures[f"{name}_error"] = Measure(np.array(each.error))
            measures[str(name)] = as_measure(str(name), each.value)
        else:
            measures[str(name)] = as_measure(str(name), each)
    return measures


def as_measure(name: str, result: Any) -> Measure:
    """One number, array or DataArray. A bare array's dimensions are named after it."""
    values = np.asarray(result)
    if values.dtype.kind not in "biuf":
        raise ModelError(f'The measure "{name}" is {show(result)}. Return real numbers, or arrays of them.')
    if not isinstance(result, xr.DataArray):
        return Measure(values.astype(float), tuple(f"{name}_{axis}" for axis in range(values.ndim)))
    labels = {str(dim): result[dim].variable.to_base_variable() for dim in result.dims if dim in result.coords}
    return Measure(values.astype(float), tuple(map(str, result.dims)), labels, result.attrs)


def _usual_name(result: Any) -> Any:
    if isinstance(result, Estimate):
        return "growth_rate"
    if isinstance(result, xr.DataArray) and result.name:
        return result.name
    return "value"
