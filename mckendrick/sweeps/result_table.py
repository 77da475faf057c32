"""The table that gathers a sweep's results, and takes them up again from a saved file."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._util.errors import ModelError
from .measures import Measure, Outcome, as_measure

# The values of each parameter.
Grid = dict[str, np.ndarray]

# The variables that every sweep has, whose names no parameter or measure may take.
RESERVED = ("message", "done")
GROWTH_VARIABLES = ("growth_rate", "growth_rate_error")
LONGEST_MESSAGE = 300
# A NetCDF-3 variable holds at most 2 GB.
MOST_NETCDF_VALUES = 250_000_000


class ResultTable:
    """The results so far, with a row for each point of the flattened grid and a column for each measure.

    The measures that are `expected` are there even if every point fails. `done` tells which points are finished.
    """

    def __init__(self, grid: Grid, seed: int | None, expected: Sequence[str]) -> None:
        self._grid = grid
        self._shape = tuple(len(values) for values in grid.values())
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
            for name, measure in outcome.measures.items():
                self._columns[name].values[point] = measure.values
        if message:
            # A file cannot hold the stray surrogates of a name that was not valid text.
            self._messages[point] = message[:LONGEST_MESSAGE].encode(errors="replace").decode()
        if outcome.time_unit:
            self._attrs.setdefault("time_unit", outcome.time_unit)
        self.done[point] = True

    def load(self, saved: xr.Dataset, path: Any) -> None:
        """Take the finished points of an earlier sweep."""
        if not self._is_same_sweep(saved):
            raise ModelError(f"{path} holds something other than a sweep of this grid and seed. Give a new file.")
        self.done = saved["done"].values.astype(bool).ravel()
        if "time_unit" in saved.attrs:
            self._attrs["time_unit"] = saved.attrs["time_unit"]
        messages = saved["message"].values.ravel().tolist()
        self._messages = {point: text for point, text in enumerate(messages) if text}
        first_point = (0,) * len(self._shape)
        for name, variable in saved.drop_vars(RESERVED).items():
            column = self._add_column(str(name), as_measure(str(name), variable[first_point]))
            column.values[:] = variable.values.reshape(column.values.shape)

    def dataset(self) -> xr.Dataset:
        """The measures over the grid."""
        parameters = tuple(self._grid)
        variables: dict[str, tuple] = {}
        coords: dict[str, Any] = dict(self._grid)
        for name, column in sorted(self._columns.items()):
            values = column.values.reshape(self._shape + column.values.shape[1:])
            variables[name] = parameters + column.dims, values, self._attrs_of(name)
            coords |= column.labels
        variables["message"] = parameters, self._message_array().reshape(self._shape)
        variables["done"] = parameters, self.done.reshape(self._shape)
        return xr.Dataset(variables, coords, self._attrs)

    def _is_same_sweep(self, saved: xr.Dataset) -> bool:
        if not all(name in saved and saved[name].dims == tuple(self._grid) for name in RESERVED):
            return False
        has_same_values = all(saved[name].values.tolist() == values.tolist() for name, values in self._grid.items())
        return has_same_values and saved.attrs.get("seed") == self._attrs.get("seed")

    def _attrs_of(self, name: str) -> dict:
        if name not in GROWTH_VARIABLES:
            return self._columns[name].attrs
        return {"long_name": name.replace("_", " "), "units": f"1/{self._attrs.get('time_unit', 'time')}"}

    def _message_array(self) -> np.ndarray:
        longest = max(map(len, self._messages.values()), default=1)
        messages = np.zeros(len(self.done), dtype=f"U{longest}")
        messages[list(self._messages)] = list(self._messages.values())
        return messages

    def _make_room(self, measures: dict[str, Measure]) -> None:
        for name, measure in measures.items():
            if name not in self._columns:
                self._check_new(name, measure)
                self._add_column(name, measure)
            column = self._columns[name]
            if measure.dims != column.dims or not _fits(measure, column):
                raise ModelError(
                    f'The measure "{name}" has other labels or another shape than before. Keep them fixed.'
                )

    def _check_new(self, name: str, new: Measure) -> None:
        """A Dataset cannot use one name for a variable and a dimension, or for two dimensions that differ."""
        taken = {*self._grid, *RESERVED}
        dims = {dim for column in self._columns.values() for dim in column.dims}
        clashes = {name} & {*taken, *dims, *new.dims}
        clashes |= set(new.dims) & {*taken, *self._columns}
        if clashes:
            raise ModelError(
                f'The measure has "{min(clashes)}", the name of a parameter or of another result. Rename one.'
            )
        if not all(_fits(new, column) for column in self._columns.values()):
            raise ModelError(f'The measure "{name}" shares a dimension with another, but not its labels. Rename one.')
        size = new.values.size * len(self.done)
        if size > MOST_NETCDF_VALUES:
            raise ModelError(
                f'The measure "{name}" has {size:.3g} values in all, past {MOST_NETCDF_VALUES:g}. Return fewer.'
            )

    def _add_column(self, name: str, first: Measure) -> Measure:
        values = np.full((len(self.done), *first.values.shape), np.nan)
        self._columns[name] = Measure(values, first.dims, first.labels, first.attrs)
        return self._columns[name]


def _fits(measure: Measure, column: Measure) -> bool:
    """Whether a point's measure and a column agree in the dimensions that they share."""
    column_sizes = dict(zip(column.dims, column.values.shape[1:], strict=True))
    sizes = dict(zip(measure.dims, measure.values.shape, strict=True))
    has_same_sizes = all(column_sizes.get(dim, size) == size for dim, size in sizes.items())
    has_same_labels = all(labels.equals(column.labels.get(dim, labels)) for dim, labels in measure.labels.items())
    return has_same_sizes and has_same_labels
