"""A sweep's results: what a measure may return, and the table that gathers it, saves it and goes on from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ._util.checks import Floats, show
from ._util.errors import ModelError
from ._util.estimate import Estimate

RESERVED = ("message", "done")
LONGEST_MESSAGE = 300
# A NetCDF-3 variable holds at most 2 GB.
MOST_VALUES = 250_000_000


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
    """What the user's function returned, by name."""
    if not isinstance(result, Mapping):
        name = result.name if isinstance(result, xr.DataArray) else None
        result = {"growth_rate" if isinstance(result, Estimate) else name or "value": result}
    measures = {}
    for name, each in result.items():
        if isinstance(each, Estimate):
            measures[f"{name}_error"] = Measure(np.array(each.error))
        measures[str(name)] = _measure(str(name), each.value if isinstance(each, Estimate) else each)
    return measures


def _measure(name: str, result: Any) -> Measure:
    if (values := np.asarray(result)).dtype.kind not in "biuf":
        raise ModelError(f'The measure "{name}" is {show(result)}. Return real numbers, or arrays of them.')
    if not isinstance(result, xr.DataArray):
        return Measure(values.astype(float), tuple(f"{name}_{axis}" for axis in range(values.ndim)))
    labels = {str(dim): result[dim].variable.to_base_variable() for dim in result.dims if dim in result.coords}
    return Measure(values.astype(float), tuple(map(str, result.dims)), labels, result.attrs)


class Swept:
    """The results so far, over the flattened grid. The measures in `expected` are there even if every point fails."""

    def __init__(self, axes: dict[str, np.ndarray], seed: int | None, expected: Sequence[str]) -> None:
        self._axes, self._shape = axes, tuple(map(len, axes.values()))
        self._attrs = {} if seed is None else {"seed": str(seed)}
        self.done = np.zeros(math.prod(self._shape), dtype=bool)
        self._columns = {name: Measure(np.full(len(self.done), np.nan)) for name in expected}
        self._messages: dict[int, str] = {}

    def record(self, point: int, outcome: Outcome) -> None:
        """Enter a point. One whose measures do not fit with the others' has failed."""
        message = outcome.message
        try:
            self._make_room(outcome.measures)
        except ModelError as error:
            message = f"ModelError: {error}"
        else:
            for name, each in outcome.measures.items():
                self._columns[name].values[point] = each.values
        if message:
            # A file cannot hold the stray surrogates of a name that was not valid text.
            self._messages[point] = message[:LONGEST_MESSAGE].encode(errors="replace").decode()
        if outcome.time_unit:
            self._attrs.setdefault("time_unit", outcome.time_unit)
        self.done[point] = True

    def load(self, saved: xr.Dataset, path: Any) -> None:
        """Take the finished points of an earlier sweep."""
        same = all(name in saved and saved[name].dims == tuple(self._axes) for name in RESERVED)
        same = same and all(saved[name].values.tolist() == values.tolist() for name, values in self._axes.items())
        if not same or saved.attrs.get("seed") != self._attrs.get("seed"):
            raise ModelError(f"{path} holds something other than a sweep of this grid and seed. Give a new file.")
        self.done = saved["done"].values.astype(bool).ravel()
        self._attrs |= {"time_unit": saved.attrs["time_unit"]} if "time_unit" in saved.attrs else {}
        self._messages = {at: text for at, text in enumerate(saved["message"].values.ravel().tolist()) if text}
        for name, each in saved.drop_vars(RESERVED).items():
            own = _measure(str(name), each[(0,) * len(self._shape)])
            self._add(str(name), own).values[:] = each.values.reshape(len(self.done), *own.values.shape)

    def dataset(self) -> xr.Dataset:
        """The measures over the grid."""
        messages = np.zeros(len(self.done), dtype=f"U{max(map(len, self._messages.values()), default=1)}")
        messages[list(self._messages)] = list(self._messages.values())
        variables: dict[str, tuple] = {}
        coords: dict[str, Any] = dict(self._axes)
        for name, each in sorted(self._columns.items()):
            attrs = each.attrs
            if name in ("growth_rate", "growth_rate_error"):
                attrs = {"long_name": name.replace("_", " "), "units": f"1/{self._attrs.get('time_unit', 'time')}"}
            values = each.values.reshape(self._shape + each.values.shape[1:])
            variables[name] = (*self._axes, *each.dims), values, attrs
            coords |= each.labels
        for name, column in zip(RESERVED, (messages, self.done), strict=True):
            variables[name] = tuple(self._axes), column.reshape(self._shape)
        return xr.Dataset(variables, coords, self._attrs)

    def _make_room(self, measures: dict[str, Measure]) -> None:
        for name, each in measures.items():
            if name not in self._columns:
                self._check_new(name, each)
                self._add(name, each)
            column = self._columns[name]
            if each.dims != column.dims or not _fits(each, column):
                raise ModelError(
                    f'The measure "{name}" has other labels or another shape than before. Keep them fixed.'
                )

    def _check_new(self, name: str, new: Measure) -> None:
        taken = {*self._axes, *RESERVED}
        dims = {dim for column in self._columns.values() for dim in column.dims}
        for clash in ({name} & {*taken, *dims, *new.dims}) | (set(new.dims) & {*taken, *self._columns}):
            raise ModelError(f'The measure has "{clash}", the name of a parameter or of another result. Rename one.')
        if not all(_fits(new, column) for column in self._columns.values()):
            raise ModelError(f'The measure "{name}" shares a dimension with another, but not its labels. Rename one.')
        if (size := new.values.size * len(self.done)) > MOST_VALUES:
            raise ModelError(f'The measure "{name}" has {size:.3g} values in all, past {MOST_VALUES:g}. Return fewer.')

    def _add(self, name: str, first: Measure) -> Measure:
        values = np.full((len(self.done), *first.values.shape), np.nan)
        self._columns[name] = Measure(values, first.dims, first.labels, first.attrs)
        return self._columns[name]


def _fits(one: Measure, column: Measure) -> bool:
    """Whether a point's measure and a column agree in the dimensions that they share."""
    sizes = dict(zip(column.dims, column.values.shape[1:], strict=True))
    same = all(sizes.get(dim, size) == size for dim, size in zip(one.dims, one.values.shape, strict=True))
    return same and all(each.equals(column.labels.get(dim, each)) for dim, each in one.labels.items())
