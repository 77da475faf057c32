"""The last state that a result holds, and an earlier result as the start of a new run."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ._util.checks import Floats, Ints
from ._util.errors import ModelError
from .model.names import check_names
from .model.schedule import SAME_TIME, Schedule
from .pde.error_control import Course
from .pde.output.stored import restore, restore_format_1, store
from .pde.state import State

# This must equal the version in io/results.py, which reads files without loading the solver.
FORMAT_VERSION = 2
# The variables that hold the state, and a less accurate one. See pde/output/stored.py.
STATE = ("state_polynomials", "state_exact_ages")
COARSER = ("state_coarser_polynomials", "state_coarser_exact_ages")
FORMAT_1_STATE = ("state_grids", "state_cells", "state_cohorts")
READ_VARIABLES = ("log_total", "total", "total_error", "population", "population_error", "time", "type")
# A type's share in the state may differ by this much from that in the result, and by ten times the total's error.
SHARE_SLACK = 1e-2


@dataclass(frozen=True)
class Resumed:
    """The time, the state, and the total's error. The `coarser` state is as far from it as it may be from the truth."""

    time: float
    state: State
    coarser: State | None
    error: float


def state_variables(course: Course) -> dict[str, tuple]:
    """The variables of a result that let a run go on from it."""
    attrs = {"long_name": "the solver's last state, for going on"}
    variables = {}
    for names, state in ((STATE, course.last.state), (COARSER, course.coarser)):
        for name, table in zip(names, store(state, course.plan.members), strict=True) if state else ():
            variables[name] = ((f"{name}_row", f"{name}_column"), table, attrs)
    return variables


def resume(result: xr.Dataset, schedule: Schedule) -> Resumed:
    """Check that a Dataset is a whole, unchanged result that suits the schedule, and read its last state."""
    has_state = any(all(name in result.variables for name in names) for names in (STATE, FORMAT_1_STATE))
    if (
        not has_state
        or any(name not in result.variables for name in READ_VARIABLES)
        or "state_time" not in result.attrs
    ):
        raise ModelError('initial is a Dataset, but not a whole result of solve. Pass such a result, or "stable".')
    last = result[list(READ_VARIABLES)]
    last = last.isel(time=-1) if "time" in last.dims else last
    time = float(result.attrs["state_time"])
    _check_time(float(last["time"]), time, result.attrs.get("time_unit"), schedule)
    names = np.atleast_1d(last["type"].values).tolist()
    check_names(names, schedule.types, "initial")
    places = np.array([schedule.types.index(name) for name in names])
    try:
        state, coarser = _states(result, float(last["log_total"]), places, len(schedule.types))
    except (IndexError, ValueError):  # Some of the types were cut off.
        raise _changed() from None
    _check_unchanged(last, state.log_sizes[places])
    if coarser is not None:
        errors = np.zeros(state.size)
        errors[places] = last["population_error"].values
        coarser = _off_by(coarser, state.log_sizes + np.log1p(np.minimum(errors, 1e30)))
    return Resumed(time, state, coarser, float(last["total_error"]))


def _check_time(shown: float, time: float, unit: str | None, schedule: Schedule) -> None:
    if abs(shown - time) > SAME_TIME * abs(time):
        raise ModelError(
            f"initial ends at time {shown:g}, but its run ended at {time:g}, and a run can go on only from its end. "
            "Solve again with the last time where you want to go on from."
        )
    if len({unit, schedule.time_unit} - {None}) > 1:
        raise ModelError(f'initial has time in "{unit}" and the model in "{schedule.time_unit}". Use one unit.')
    if time < schedule.start:
        raise ModelError(f"initial ends at time {time:g}, before the schedule starts at {schedule.start:g}. Move that.")


def _states(result: xr.Dataset, log_total: float, places: Ints, size: int) -> tuple[State, State | None]:
    """The stored state and the coarser one, in either format."""

    def tables(names: tuple[str, ...]) -> list[Floats]:
        return [result[name].values for name in names]

    if STATE[0] not in result.variables:
        old_tables = tables(FORMAT_1_STATE)
        if old_tables[1].shape[1] != 2 + len(places):
            raise ValueError
        best = restore_format_1(old_tables, log_total, places, size, estimate=0)
        return best, restore_format_1(old_tables, log_total, places, size, estimate=1)
    state = restore(tables(STATE), places, size)
    if any(name not in result.variables for name in COARSER):
        return state, None
    return state, restore(tables(COARSER), places, size)


def _check_unchanged(last: xr.Dataset, log_sizes: Floats) -> None:
    log_total = float(last["log_total"])
    sizes = np.atleast_1d(last["population"].values)
    with np.errstate(over="ignore"):
        total = np.exp(log_total)
    if not np.allclose([sizes.sum(), last["total"]], total, 1e-9, 1e-300):
        raise _changed()
    slack = SHARE_SLACK + 10 * float(last["total_error"])
    if 1e-300 < total < np.inf and np.abs(np.exp(np.minimum(log_sizes - log_total, 50)) - sizes / total).max() > slack:
        raise _changed()


def _changed() -> ModelError:
    return ModelError(
        "initial is a result that was changed after solve. Pass it as it came, and use Kill, Dilute or Add."
    )


def _off_by(coarser: State, log_sizes: Floats) -> State:
    """The coarser state's age structure, with these sizes."""
    present = (coarser.log_sizes > -np.inf) & (log_sizes > -np.inf)
    return coarser.scaled(np.where(present, log_sizes, 0) - np.where(present, coarser.log_sizes, 0))
