"""`sweep`: the growth rate, or any measure of a model, over a grid of parameters."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ._growth_rate import growth_rate
from ._util.checks import Ints, is_number, show, whole
from ._util.errors import ModelError, suggest
from ._util.parallel import as_completed, own_warnings
from ._util.progress import report, someone_listens
from .io.results import read_result, save_result
from .model.rates import parameters, takes_any_name
from .sweep_table import RESERVED, Outcome, Swept, as_measures

# A sweep holds a few numbers and a message for each point.
MOST_POINTS = 10_000_000
# Points go to workers in about this many batches, of no more than this many points. That hides the cost of a task,
# and little is lost with an interruption.
BATCHES, LARGEST_BATCH = 200, 100
# Seconds between saves, and the share of the time that saving may take.
SAVE_EVERY, SAVE_SHARE = 2.0, 0.05

Batch = tuple[Ints, dict[str, np.ndarray]]  # places in the flattened grid, and each parameter's values there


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
        ``measure(model)`` returns a number or an array (stored as `value`), an `Estimate` (as `growth_rate` and
        `growth_rate_error`), a DataArray, or a Dataset or other mapping of these. By default it is `growth_rate`.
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
    seed = None if seed is None else whole(seed, "seed", 0)
    table = Swept(axes, seed, ("growth_rate", "growth_rate_error") if measure is None else ())
    if path is not None:
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".nc":
            raise ModelError(f"path is {show(path)}. Give the name of a file that ends in .nc.")
        if Path(path).expanduser().exists():
            table.load(read_result(path), path)
        save_result(table.dataset(), path)  # A folder that cannot be written to fails now, not after hours.
    todo = np.flatnonzero(~table.done)
    size = 1 if executor is None else min(math.ceil(len(todo) / BATCHES), LARGEST_BATCH) or 1
    task, due = _Task(build, measure, seed), time.monotonic() + SAVE_EVERY
    finished = len(table.done) - len(todo)
    try:
        with _bar(progress), closing(as_completed(task, _batches(axes, todo, size), executor)) as results:
            for _, outcomes in results:
                for point, outcome in outcomes.items():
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
    """Measures a batch of points."""

    build: Callable[..., Any]
    measure: Callable[..., Any] | None
    seed: int | None

    def __call__(self, batch: Batch) -> dict[int, Outcome]:
        points, columns = batch
        return {
            point: self._at(point, {name: values.item(at) for name, values in columns.items()})
            for at, point in enumerate(points.tolist())
        }

    def _at(self, point: int, values: dict[str, Any]) -> Outcome:
        extra: dict[str, Any] = {}
        required = {} if self.measure is None else parameters(self.measure)
        if "seed" in required and (self.seed is not None or required["seed"]):
            entropy = None if self.seed is None else [self.seed, point]
            extra["seed"] = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        try:
            with own_warnings() as caught:
                model = self.build(**values)
                measures = as_measures((self.measure or growth_rate)(model, **extra))
        except Exception as error:  # The user's own code may raise anything, and the other points must go on.
            return Outcome({}, f"{type(error).__name__}: {error}")
        return Outcome(measures, " ".join(dict.fromkeys(caught)), getattr(model, "time_unit", None))


def _batches(axes: dict[str, np.ndarray], points: Ints, size: int) -> Iterator[Batch]:
    for start in range(0, len(points), size):
        places = np.unravel_index(some := points[start : start + size], [len(values) for values in axes.values()])
        yield some, {name: values[at] for (name, values), at in zip(axes.items(), places, strict=True)}


def _checked_grid(build: Any, grid: Any) -> dict[str, np.ndarray]:
    if not callable(build):
        raise ModelError(f"build is {show(build)}. Give a function from parameters to a model.")
    if not isinstance(grid, Mapping) or not grid:
        raise ModelError(f"grid is {show(grid)}. Give a mapping from each parameter's name to its values.")
    if (count := math.prod(map(_length, grid.values()))) > MOST_POINTS:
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
        alike = any(all(map(kind, values)) for kind in (_is_value, _is_text, _is_flag))
        if values.ndim != 1 or not values.size or not alike or len(set(values)) < len(values):
            raise ModelError(
                f'grid["{name}"] is {show(grid[name])}. Give a flat list of distinct numbers, or of names.'
            )
    return {name: np.array(values.tolist()) for name, values in axes.items()}


def _length(values: Any) -> int:
    return len(values) if isinstance(values, range | list | tuple) else np.size(values)


def _is_value(value: Any) -> bool:
    return is_number(value) and not math.isnan(value)


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)


def _bar(wanted: bool | None) -> AbstractContextManager:
    if wanted is False or (wanted is None and someone_listens()):
        return nullcontext()
    from ._util.progress_bar import progress_bar

    return progress_bar(force=bool(wanted))
