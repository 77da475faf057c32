"""An earlier result as the start of a new run."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ._util.errors import ModelError
from .model.names import check_names
from .model.schedule import SAME_TIME, Schedule
from .pde.state import State
from .pde.stored import Stored, restore

DIMS = {
    "state_grids": ("state_grid", "state_grid_field"),
    "state_cells": ("state_cell", "state_cell_field"),
    "state_cohorts": ("state_cohort", "state_cohort_field"),
}


@dataclass(frozen=True)
class Resumed:
    """The time, the best and the next best estimate of the state (None if it is exact), and the total's error."""

    time: float
    state: State
    rival: State | None
    error: float


def state_variables(stored: Stored) -> dict[str, tuple]:
    """The variables of a result that let a run go on from it."""
    attrs = {"long_name": "the solver's last state, for going on"}
    return {name: (dims, array, attrs) for (name, dims), array in zip(DIMS.items(), vars(stored).values(), strict=True)}


def resume(result: xr.Dataset, schedule: Schedule) -> Resumed:
    """Check that a Dataset is a whole, unchanged result that suits the schedule, and read its last state."""
    needed = [*DIMS, "log_total", "total", "total_error", "population", "time", "type"]
    if any(name not in result.variables for name in needed) or "state_time" not in result.attrs:
        raise ModelError('initial is a Dataset, but not a whole result of solve. Pass such a result, or "stable".')
    last, time = result.isel(time=-1) if "time" in result.dims else result, float(result.attrs["state_time"])
    if abs(float(last["time"]) - time) > SAME_TIME * abs(time):
        raise ModelError(
            f"initial ends at time {float(last['time']):g}, but its run ended at {time:g}, and a run can go on only "
            "from its end. Solve again with the last time where you want to go on from."
        )
    names = np.atleast_1d(last["type"].values).tolist()
    check_names(names, schedule.types, "initial")
    if len({result.attrs.get("time_unit"), schedule.time_unit} - {None}) > 1:
        raise ModelError(
            f'initial has time in "{result.attrs["time_unit"]}" and the model in "{schedule.time_unit}". Use one unit.'
        )
    if time < schedule.start:
        raise ModelError(f"initial ends at time {time:g}, before the schedule starts at {schedule.start:g}. Move that.")
    stored, log_total = Stored(*(result[name].values for name in DIMS)), float(last["log_total"])
    places = np.array([schedule.types.index(name) for name in names])
    with np.errstate(over="ignore"):
        sizes, total = np.atleast_1d(last["population"].values), np.exp(log_total)
    changed = stored.cells.shape[-1] != 2 + len(names) or not np.allclose(
        [sizes.sum(), last["total"]], total, 1e-9, 1e-300
    )
    if not changed:
        state, rival = (restore(stored, log_total, places, len(schedule.types), each) for each in (False, True))
        slack = 1e-2 + 10 * float(last["total_error"])
        changed = (
            1e-300 < total < np.inf
            and np.abs(np.exp(state.log_sizes()[places] - log_total) - sizes / total).max() > slack
        )
    if changed:
        raise ModelError(
            "initial is a result that was changed after solve. Pass it as it came, and use Kill, Dilute or Add."
        )
    exact = (stored.grids[:, 2] == stored.grids[:, 3]).all() and (stored.cohorts[:, 2] == stored.cohorts[:, 3]).all()
    return Resumed(time, state, None if exact else rival, float(last["total_error"]))
