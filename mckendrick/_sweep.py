"""`sweep`: the growth rate, or any measure of a model, over a grid of parameters."""

import math
import os
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ._growth_rate import growth_rate
from ._util.checks import show, whole
from ._util.errors import ModelError
from ._util.parallel import as_completed
from ._util.progress import report, someone_listens
from .io.results import read_result, save_result
from .sweeps.grid import batches, checked_grid
from .sweeps.measuring import Task
from .sweeps.result_table import GROWTH_VARIABLES, ResultTable

# Points go to workers in about this many batches, which hides the cost of sending a task.
POINT_BATCHES = 200
# No batch has more points than this, so that little is lost with an interruption.
LARGEST_BATCH = 100
# The seconds between two saves.
SAVE_EVERY = 2.0
# A large file is saved less often, so that saving takes no more than this share of the time.
SAVE_SHARE = 0.05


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
        Each parameter's values: numbers, names, or True and False.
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
    axes = checked_grid(build, grid)
    if measure is not None and not callable(measure):
        raise ModelError(f"measure is {show(measure)}. Give a function of the model.")
    if seed is not None:
        seed = whole(seed, "seed", 0)
    if measure is None:
        task = Task(build, growth_rate, takes_seeds=False, seed=seed)
        table = ResultTable(axes, seed, GROWTH_VARIABLES)
    else:
        task = Task.of(build, measure, seed)
        table = ResultTable(axes, seed, ())
    file = _SweepFile(path, table)

    remaining = np.flatnonzero(~table.done)
    finished = len(table.done) - len(remaining)
    work = batches(axes, remaining, _batch_size(len(remaining), executor))
    try:
        with _progress_bar(progress), closing(as_completed(task, work, executor)) as results:
            for _, outcomes in results:
                for point, outcome in outcomes.items():
                    table.record(point, outcome)
                finished += len(outcomes)
                report("Sweep", finished / len(table.done))
                file.save_if_due()
    finally:
        file.save()
    return table.dataset()


class _SweepFile:
    """The file that a table is saved to as it fills, and that it starts from. With no path, nothing is saved."""

    def __init__(self, path: Any, table: ResultTable) -> None:
        self._path = path
        self._table = table
        if path is not None:
            if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".nc":
                raise ModelError(f"path is {show(path)}. Give the name of a file that ends in .nc.")
            if Path(path).expanduser().exists():
                table.load(read_result(path), path)
        # A folder that cannot be written to then fails now, and not after hours.
        self.save()
        self._due = time.monotonic() + SAVE_EVERY

    def save(self) -> None:
        if self._path is not None:
            save_result(self._table.dataset(), self._path)

    def save_if_due(self) -> None:
        started = time.monotonic()
        if started > self._due:
            self.save()
            seconds = time.monotonic() - started
            self._due = started + max(SAVE_EVERY, seconds / SAVE_SHARE)


def _batch_size(points: int, executor: Any) -> int:
    if executor is None:
        return 1
    return max(1, min(math.ceil(points / POINT_BATCHES), LARGEST_BATCH))


def _progress_bar(wanted: bool | None) -> AbstractContextManager:
    """By default there is a bar, unless the progress is already being shown by whoever called the sweep."""
    if wanted is False or (wanted is None and someone_listens()):
        return nullcontext()
    from ._util.progress_bar import progress_bar

    return progress_bar(force=bool(wanted))
