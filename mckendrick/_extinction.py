"""`extinction`: the chance that nobody is left."""

import math
from typing import Any

import numpy as np
import xarray as xr

from . import __version__
from ._util.checks import Floats, Ints, tolerance, vector
from ._util.errors import ModelError, NotApplicable, warn
from .branching.broods import ENDS, LASTS
from .branching.runs import Answer, BackwardProblem, answer
from .initial_state import founders_of
from .long_run.regime import cycles
from .model.cycle import reachable
from .model.events import Add, Dilute
from .model.initial import Founders, read_founders
from .model.model import Model, immigrants, life_cycle
from .model.schedule import SAME_TIME, Schedule, as_schedule

# Each time takes a few milliseconds at least.
MOST_TIMES = 10_000


def extinction(model: Model | Schedule, initial: Any, times: Any, rtol: float = 1e-6) -> xr.Dataset:
    """The chance that nobody is left, in the branching process that `simulate` draws and whose mean `solve` gives.

    Parameters
    ----------
    model : Model or Schedule
        Without crowding, immigration or passage to a fixed size. A mean number of `offspring` that is not whole stands
        for the two whole numbers next to it. To state another spread, give `offspring` as {number: chance}.
    initial : population, "stable", or a result of `solve`
        As for `solve`. A count that is not whole is rounded up or down at random, so 0.25 is one individual with
        chance 1/4. Ages are drawn independently from any density.
    times : (n,) array_like
        Rising times at which to answer. The last may be ``inf``, for the chance of ever dying out.
    rtol : float
        The relative error allowed in each of the two chances. An extinction below 1e-12, or a survival below 1e-250, is
        allowed the absolute error of one that is so small. `AccuracyWarning` says if this was not met.

    Returns
    -------
    xarray.Dataset
        `extinction(time)` and `survival(time)`, the chances that nobody and somebody is left, with their estimated
        relative errors `extinction_error` and `survival_error`.

    Examples
    --------
    >>> chances = extinction(Model(division=1.0, death=0.5), initial=2, times=[1, math.inf])
    >>> chances.extinction.values.round(6).tolist()
    [0.079731, 0.25]
    """
    schedule = as_schedule(model)
    rtol = tolerance(rtol)
    _check_independent(schedule)
    if initial is None:
        raise ModelError("initial is None. Give the founders, as in initial=1.")
    founders = founders_of(schedule, initial)
    is_result = isinstance(initial, xr.Dataset) and "time" in initial.coords
    start = _last_time(initial, schedule) if is_result else schedule.start
    times = _checked_times(times, start)
    live = _live_types(schedule, founders)
    if live.size:
        problem = BackwardProblem(schedule, founders, start, live, with_first_events=not is_result)
        found = answer(problem, np.maximum(times, start), rtol)
    else:
        found = Answer(np.tile([0.0, 1.0], (len(times), 1)), np.zeros((len(times), 2)))
    misses = found.misses()
    if misses.max() > rtol:
        reason = "within its limits on work and round-off"
        if found.is_undecided and times[misses.argmax()] == math.inf:
            reason = "since the rates fall too slowly with age to tell what becomes of the very old"
        warn(
            f"extinction reached a relative error of {misses.max():.2g} (at time {times[misses.argmax()]:g}), not "
            f"rtol={rtol:g}, {reason}. See survival_error and extinction_error."
        )
    return _as_dataset(found, times, schedule, rtol)


def _check_independent(schedule: Schedule) -> None:
    """Refuse a population whose lines of descent affect each other, or that is refilled from outside."""
    for rate in (rate for cycle in cycles(schedule) for rate in cycle.varying if rate.crowded):
        raise NotApplicable(
            f"extinction does not apply under crowding: {rate.label} depends on the population, so lines of descent "
            "are not independent. Leave that rate out if it matters little while few individuals are left. "
            "Otherwise count the runs of simulate that die out."
        )
    for model in schedule.models.values():
        if immigrants(model) or any(life.inflow for life in life_cycle(model).lives):
            raise NotApplicable(
                "extinction does not apply with immigration, since newcomers refill an empty population. "
                "Use model.replace(immigration=None) for the chance that the present lines die out."
            )
    if any(isinstance(event, Dilute) and event.to for events in schedule.events.values() for event in events):
        raise NotApplicable(
            "extinction does not apply with passage to a fixed size, since each individual's chance then depends on "
            "how many others there are. Use Dilute(factor), or count the runs of simulate that die out."
        )


def _last_time(result: xr.Dataset, schedule: Schedule) -> float:
    time = float(np.atleast_1d(result["time"].values)[-1])
    if time < schedule.start:
        raise ModelError(f"initial ends at time {time:g}, before the schedule starts at {schedule.start:g}. Move that.")
    return time


def _checked_times(times: Any, start: float) -> Floats:
    stated = np.atleast_1d(np.asarray(times, dtype=object))
    if stated.size > MOST_TIMES:
        raise ModelError(f"times has {stated.size:,} entries, past the limit of {MOST_TIMES:,}. Give fewer.")
    if stated.ndim == 1 and stated.size and isinstance(stated[-1], float) and stated[-1] == math.inf:
        finite = vector(stated[:-1].tolist(), "times", signed=True, rising=True) if stated.size > 1 else np.empty(0)
        checked = np.append(finite, math.inf)
    else:
        checked = vector(times, "times", signed=True, rising=True).copy()
    if checked[0] < start - SAME_TIME * abs(start):
        raise ModelError(f"times begins at {checked[0]:g}, before the start at {start:g}. Give times from then on.")
    return checked


def _live_types(schedule: Schedule, founders: Founders) -> Ints:
    """The types that are ever there: those of the founders and the added, and of their descendants."""
    count = len(schedule.types)
    present = founders.by_type(count)
    for time, events in schedule.events.items():
        model = schedule.models[max(at for at in schedule.models if at <= time)]
        for event in events:
            if isinstance(event, Add):
                present += read_founders(event.population, life_cycle(model), "Add").by_type(count)
    return reachable(cycles(schedule), present > 0)


def _as_dataset(found: Answer, times: Floats, schedule: Schedule, rtol: float) -> xr.Dataset:
    # A chance of zero that is not exact may be wrong by all of its true size.
    relative = np.divide(found.errors, found.chances, out=np.sign(found.errors), where=found.chances > 0)
    variables = {}
    for name, column, who in (("extinction", ENDS, "nobody"), ("survival", LASTS, "somebody")):
        variables[name] = "time", found.chances[:, column], {"long_name": f"chance that {who} is left", "units": "1"}
        title = f"estimated relative error of the chance of {name}"
        variables[f"{name}_error"] = "time", relative[:, column], {"long_name": title, "units": "1"}
    coords = {"time": ("time", times, {"long_name": "time", "units": schedule.time_unit or "time"})}
    attrs: dict[str, Any] = {"rtol": rtol, "source": f"mckendrick {__version__}"}
    if schedule.time_unit:
        attrs["time_unit"] = schedule.time_unit
    return xr.Dataset(variables, coords, attrs)
