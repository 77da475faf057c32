"""A sweep's grid: the checks of its parameters, and its points in batches."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import Ints, is_number, show
from .._util.errors import ModelError, suggest
from ..model.rates import parameters, takes_any_name
from .result_table import RESERVED, Grid

# A sweep holds a few numbers and a message for each point.
MOST_GRID_POINTS = 10_000_000


@dataclass(frozen=True)
class PointBatch:
    """Some `points`, numbered in the flattened grid, and each parameter's `values` at them."""

    points: Ints
    values: dict[str, np.ndarray]


def checked_grid(build: Any, grid: Any) -> Grid:
    """The user's grid, with an array of values for each parameter of `build`."""
    if not callable(build):
        raise ModelError(f"build is {show(build)}. Give a function from parameters to a model.")
    if not isinstance(grid, Mapping) or not grid:
        raise ModelError(f"grid is {show(grid)}. Give a mapping from each parameter's name to its values.")
    count = math.prod(map(_length, grid.values()))
    if count > MOST_GRID_POINTS:
        raise ModelError(f"The grid has {count:.3g} points, past the limit of {MOST_GRID_POINTS:g}. Take fewer values.")
    _check_names(build, grid)
    return {name: _checked_values(name, values) for name, values in grid.items()}


def batches(grid: Grid, points: Ints, size: int) -> Iterator[PointBatch]:
    """These points, `size` at a time."""
    shape = [len(values) for values in grid.values()]
    for first in range(0, len(points), size):
        some = points[first : first + size]
        places = np.unravel_index(some, shape)
        yield PointBatch(some, {name: grid[name][place] for name, place in zip(grid, places, strict=True)})


def _length(values: Any) -> int:
    """The number of values, found without turning a huge range into an array."""
    return len(values) if isinstance(values, range | list | tuple) else np.size(values)


def _check_names(build: Any, grid: Mapping[Any, Any]) -> None:
    is_required = parameters(build)
    for name in grid:
        if not isinstance(name, str) or name in RESERVED:
            raise ModelError(f"The grid has a parameter named {show(name)}. Give it another name, as text.")
        if name not in is_required and not takes_any_name(build):
            raise ModelError(f'build has no parameter "{name}". {suggest(name, is_required)}')
    for name, required in is_required.items():
        if required and name not in grid:
            raise ModelError(f'build needs "{name}". Add it to the grid, or give it a default.')


def _checked_values(name: str, stated: Any) -> np.ndarray:
    values = np.atleast_1d(np.asarray(stated, dtype=object))
    are_numbers = all(is_number(value) and not math.isnan(value) for value in values)
    are_names = all(isinstance(value, str) for value in values)
    are_flags = all(isinstance(value, bool | np.bool_) for value in values)
    is_flat_list = values.ndim == 1 and values.size > 0 and (are_numbers or are_names or are_flags)
    if not is_flat_list or len(set(values)) < len(values):
        raise ModelError(f'grid["{name}"] is {show(stated)}. Give a flat list of distinct numbers, or of names.')
    return np.array(values.tolist())
