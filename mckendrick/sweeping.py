"""`sweep`: the growth rate, or any measure of a model, over a grid of parameters."""

import math
import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .growth import growth_rate
from .io.results import read_result, save_result
from .model.checks import is_number, show, whole
from .model.errors import ModelError, suggest
from .model.estimate import Estimate
from .model.progress import report, someone_listens
from .model.rates import parameters, takes_any_name
from .workers import as_completed

# A sweep holds a few numbers and a message for each point.
MOST_POINTS = 10_000_000
# Points go to workers in about this many batches, of no more than this many points. That hides the cost of a task,
# and little is lost with an interruption.
BATCHES, LARGEST_BATCH = 200, 100
# Seconds between saves, and the share of the time that saving may take.
SAVE_EVERY, SAVE_SHARE = 2.0, 0.05
LONGEST_MESSAGE = 300
RESERVED = ("message", "done")

Outcome = tuple[dict[str, float], str, str | None]  # values by name, a message, and the unit of time


def sweep(
    build: Callable[..., Any],
    grid: Mapping[str, Any],
    executor: Any = None,
    *,
    measure: Callable[..., Any] | None = None,
    path: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Build a model at every combination of parameters, and measure it.

    Parameters
    ----------
    build : callable
        ``build(**point)`` returns a model.
    grid : {name: values}
        Numbers or names.
    executor : optional
        None works in this process. Otherwise a number of local processes, ``"processes"`` for one a core, a
        `concurrent.futures.Executor` or a `dask.distributed.Client`.
    measure : callable, optional
        ``measure(model)`` returns a number (stored as `value`), an `Estimate` (as `growth_rate` and
        `growth_rate_error`), or a mapping from names to these. By default it is `growth_rate`.
    path : str or Path, optional
        A ``.nc`` file that is saved as the sweep goes. If it exists, its finished points are kept, so use a new
        file for another `build` or `measure`.
    seed : int, optional
        If `measure` has a parameter ``seed``, each point gets a seed of its own, made from this and its place.
    progress : bool, optional
        Show a progress bar. By default it is shown in a terminal and in Jupyter.

    Returns
    -------
    xarray.Dataset
        The measures over the grid. A point that failed is NaN; `message` holds its error, or any warning.

    Examples
    --------
    >>> from mckendrick import Model
    >>> sweep(lambda death: Model(1.0, death), {"death": [0.25, 1.5]}).growth_rate.values.round(9).tolist()
    [0.75, -0.5]
    """
    axes = _checked_grid(build, grid)
    if not (measure is None or callable(measure)):
        raise ModelError(f"measure is {show(measure)}. Give a function of the model.")
    table = _Table(axes, None if seed is None else whole(seed, "seed", 0))
    if path is not None:
        if Path(path).suffix.lower() != ".nc":
            raise ModelError(f"path is {show(str(path))}. Give a name that ends in .nc.")
        if Path(path).exists():
            table.load(read_result(path), path)
        save_result(table.dataset(), path)  # A folder that cannot be written to fails now, not after hours.
    todo = np.flatnonzero(~table.done)
    size = 1 if executor is None else min(math.ceil(len(todo) / BATCHES), LARGEST_BATCH) or 1
    batches = [todo[start : start + size].tolist() for start in range(0, len(todo), size)]
    task, due = _Task(build, measure, axes, table.seed), time.monotonic() + SAVE_EVERY
    finished = len(table.done) - len(todo)
    try:
        with _bar(progress), closing(as_completed(task, batches, executor)) as results:
            for index, outcomes in results:
                for point, outcome in zip(batches[index], outcomes, strict=True):
                    table.record(point, outcome)
                report("Sweep", (finished := finished + len(outcomes)) / len(table.done))
                if path is not None and (now := time.monotonic()) > due:
                    save_result(table.dataset(), path)
                    due = now + max(SAVE_EVERY, (time.monotonic() - now) / SAVE_SHARE)
    finally:
        if path is not None:
            save_result(table.dataset(), path)
    return table.dataset()


@dataclass(frozen=True)
class _Task:
    """Measures a batch of points, given by their places in the flattened grid."""

    build: Callable[..., Any]
    measure: Callable[..., Any] | None
    axes: dict[str, list]
    seed: int | None

    def __call__(self, points: list[int]) -> list[Outcome]:
        return [self._at(point) for point in points]

    def _at(self, point: int) -> Outcome:
        place = np.unravel_index(point, [len(values) for values in self.axes.values()])
        extra = {}
        if self.measure is not None and self.seed is not None and "seed" in parameters(self.measure):
            extra["seed"] = int(np.random.SeedSequence([self.seed, point]).generate_state(1)[0])
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                model = self.build(
                    **{name: values[at] for (name, values), at in zip(self.axes.items(), place, strict=True)}
                )
                values = _named((self.measure or growth_rate)(model, **extra), self.axes)
        except Exception as error:  # The user's own code may raise anything, and the other points must go on.
            return {}, f"{type(error).__name__}: {error}", None
        return values, " ".join(str(each.message) for each in caught), getattr(model, "time_unit", None)


class _Table:
    """The results so far, over the flattened grid."""

    def __init__(self, axes: dict[str, list], seed: int | None) -> None:
        self._axes, self._shape, self.seed = axes, tuple(map(len, axes.values())), seed
        self.done = np.zeros(math.prod(self._shape), dtype=bool)
        self._values: dict[str, np.ndarray] = {}
        self._messages: dict[int, str] = {}
        self._unit: str | None = None

    def record(self, point: int, outcome: Outcome) -> None:
        values, message, unit = outcome
        for name, value in values.items():
            if name not in self._values:
                self._values[name] = np.full(len(self.done), np.nan)
            self._values[name][point] = value
        if message:
            self._messages[point] = message[:LONGEST_MESSAGE]
        self.done[point], self._unit = True, self._unit or unit

    def load(self, saved: xr.Dataset, path: Any) -> None:
        same = "done" in saved and saved["done"].dims == tuple(self._axes)
        same = same and all(saved[name].values.tolist() == values for name, values in self._axes.items())
        if not same or saved.attrs.get("seed") != (None if self.seed is None else str(self.seed)):
            raise ModelError(f"{path} holds something other than a sweep of this grid and seed. Give a new file.")
        self.done, self._unit = saved["done"].values.astype(bool).ravel(), saved.attrs.get("time_unit")
        self._messages = {at: text for at, text in enumerate(saved["message"].values.ravel().tolist()) if text}
        columns = {str(name): each.values.ravel().copy() for name, each in saved.items() if name not in RESERVED}
        self._values = {name: column for name, column in columns.items() if not np.isnan(column).all()}

    def dataset(self) -> xr.Dataset:
        messages = np.zeros(len(self.done), dtype=f"U{max(map(len, self._messages.values()), default=1)}")
        messages[list(self._messages)] = list(self._messages.values())
        values = self._values or {
            name: np.full(len(self.done), np.nan) for name in ("growth_rate", "growth_rate_error")
        }
        columns = {name: values[name] for name in sorted(values)} | {"message": messages, "done": self.done}
        result = xr.Dataset(
            {name: (tuple(self._axes), each.reshape(self._shape)) for name, each in columns.items()}, self._axes
        )
        for name in {"growth_rate", "growth_rate_error"} & set(values):
            result[name].attrs = {"long_name": name.replace("_", " "), "units": f"1/{self._unit or 'time'}"}
        attrs = {"time_unit": self._unit, "seed": None if self.seed is None else str(self.seed)}
        return result.assign_attrs({name: value for name, value in attrs.items() if value})


def _checked_grid(build: Any, grid: Any) -> dict[str, list]:
    if not callable(build):
        raise ModelError(f"build is {show(build)}. Give a function from parameters to a model.")
    if not isinstance(grid, Mapping) or not grid:
        raise ModelError(f"grid is {show(grid)}. Give a mapping from each parameter's name to its values.")
    if (count := math.prod(len(each) if hasattr(each, "__len__") else 1 for each in grid.values())) > MOST_POINTS:
        raise ModelError(f"The grid has {count:.3g} points, past the limit of {MOST_POINTS:g}. Take fewer values.")
    known, open_ended = parameters(build), takes_any_name(build)
    for name in grid:
        if not isinstance(name, str) or name in RESERVED:
            raise ModelError(f"The grid has a parameter named {show(name)}. Give it another name, as text.")
        if name not in known and not open_ended:
            raise ModelError(f'build has no parameter "{name}". {suggest(name, known)}')
    if missing := [name for name, required in known.items() if required and name not in grid]:
        raise ModelError(f'build needs "{missing[0]}". Add it to the grid, or give it a default.')
    axes = {name: np.atleast_1d(np.asarray(values, dtype=object)) for name, values in grid.items()}
    for name, values in axes.items():
        alike = any(all(map(kind, values)) for kind in (is_number, _is_text, _is_flag))
        if values.ndim != 1 or not values.size or not alike or len(set(values)) < len(values):
            raise ModelError(
                f'grid["{name}"] is {show(grid[name])}. Give a flat list of distinct numbers, or of names.'
            )
    return {name: np.array(values.tolist()).tolist() for name, values in axes.items()}


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)


def _named(result: Any, axes: Mapping[str, list]) -> dict[str, float]:
    if not isinstance(result, Mapping):
        result = {"growth_rate" if isinstance(result, Estimate) else "value": result}
    values = {}
    for name, each in result.items():
        if name in axes or name in RESERVED:
            raise ModelError(f'The measure "{name}" has the name of a parameter or of a result. Rename one.')
        values[str(name)] = float(np.asarray(each.value if isinstance(each, Estimate) else each).item())
        if isinstance(each, Estimate):
            values[f"{name}_error"] = each.error
    return values


def _bar(wanted: bool | None) -> AbstractContextManager:
    if wanted is False or (wanted is None and someone_listens()):
        return nullcontext()
    from .bar import progress_bar

    return progress_bar(force=bool(wanted))
