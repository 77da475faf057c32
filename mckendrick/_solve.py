"""`solve`: the time course of a population."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ._util.checks import Floats, number, tolerance, vector
from ._util.errors import ModelError, warn
from .initial_state import founders_of
from .model.landmarks import landmarks
from .model.model import Model
from .model.schedule import SAME_TIME, Schedule, as_schedule
from .pde.error_control import Course, gaps_from_coarser, solve_to
from .pde.error_estimate import FIRST_SAFETY
from .pde.fixed_step import solve_on
from .pde.planning.plan import Plan, Start, plan_run
from .resume import Resumed, resume
from .time_course import as_dataset

# Times by types by age groups: a result of more entries than this would take gigabytes.
MOST_OUTPUTS = 5_000_000
# With age groups, each output time costs a step of its own.
MOST_TIMES_BY_AGE = 100_000
# An earlier run's error estimate is a bound, so only this many tolerances of it are a cause for a warning.
INHERITED_SLACK = 3.0


def solve(
    model: Model | Schedule,
    initial: Any,
    times: Any,
    rtol: float = 1e-6,
    *,
    ages: Any = None,
    step: float | None = None,
    courant: float = 1.0,
) -> xr.Dataset:
    """Solve the McKendrick equation to a tolerance, by upwind cells of high order.

    Parameters
    ----------
    model : Model or Schedule
    initial : population, "stable", or an earlier result
        Per type: a number of newborns, `Cohort`, `Counts`, a SciPy distribution or a function of age. It is the
        population at time 0, or at a schedule's first time. An earlier result goes on from its last time.
    times : (n,) array_like
        Rising times at which to answer. They need lie on no grid.
    rtol : float
        The relative error allowed in the total, in each type and in each age group. One that is rarer than a thousandth
        of the total is allowed the absolute error of one that is so rare; its reported error is still its own.
        `AccuracyWarning` says if this was not met.
    ages : (m,) array_like, optional
        The rising lower bounds of age groups to count. The last group is open-ended, and nobody below the first bound
        is in any group.
    step : float, optional
        Use one grid of this age step, with one value in a cell. The errors then say how far that is from a refined run.
    courant : float
        Time step over age step. Below 1 it gives the textbook first-order scheme, and needs `step`.

    Returns
    -------
    xarray.Dataset
        `population(time, type)` and `total(time)`, with the estimated relative errors `population_error` and
        `total_error`; `log_total`, which stays right when `total` overflows; `density(time, age, type)`, as averages
        over narrow age cells, which is for figures and has no error estimate; and `births`, `divisions` and `deaths`
        since the start, with `emigrants`, `immigrants`, `removed` and `switches` if there are any. With `ages` it has
        `population_by_age(time, age_group, type)` and `population_by_age_error` too.

    Examples
    --------
    >>> run = solve(Model(division=1.0, death=0.3), initial=100, times=[0, 1, 2], ages=[0, 1])
    >>> run.total.values.round(3).tolist()
    [100.0, 201.375, 405.52]
    >>> run.population_by_age.sel(time=2, type="all").values.round(2).tolist()
    [350.64, 54.88]
    """
    schedule = as_schedule(model)
    rtol = tolerance(rtol)
    step, courant = _checked_grid(step, courant)
    age_groups = None if ages is None else vector(ages, "ages", rising=True)
    resumed = resume(initial, schedule) if isinstance(initial, xr.Dataset) else None
    first: Start = resumed.state if resumed else founders_of(schedule, initial)
    start = resumed.time if resumed else schedule.start
    times = _checked_times(times, start, len(schedule.types), age_groups)
    plan = plan_run(schedule, first, start, np.maximum(times, start), age_groups)

    def plan_for(other_times: Floats) -> Plan:
        return plan_run(schedule, first, start, other_times, age_groups, plan.members)

    if step is None:
        course = solve_to(plan, plan_for, rtol)
        _warn_if_missed(course, rtol)
    else:
        course = solve_on(plan, plan_for, step, courant)
    if resumed:
        course = _with_inherited_error(course, resumed, rtol if step is None else np.inf)
    settings: dict[str, Any] = {"rtol": rtol} if step is None else {"step": step, "courant": courant}
    return as_dataset(course, times, settings | landmarks(schedule, start, times[-1]))


def _checked_grid(step: Any, courant: Any) -> tuple[float | None, float]:
    courant = number(courant, "courant", positive=True)
    if courant > 1:
        raise ModelError(
            f"courant is {courant:g}. Above 1, individuals would age by more than one cell in a step, and the upwind "
            "scheme is unstable (the CFL condition). Give 1 or less."
        )
    if step is None and courant < 1:
        raise ModelError(f"courant={courant:g} is the textbook scheme on one grid. Give its age step as step= too.")
    return None if step is None else number(step, "step", positive=True), courant


def _checked_times(times: Any, start: float, types: int, age_groups: Floats | None) -> Floats:
    count = np.size(times)
    if age_groups is None and count * types > MOST_OUTPUTS:
        raise ModelError(f"{count} times by {types} types is past the limit of {MOST_OUTPUTS:g}. Give fewer.")
    if age_groups is not None and (count * types * len(age_groups) > MOST_OUTPUTS or count > MOST_TIMES_BY_AGE):
        raise ModelError(
            f"{count} times by {len(age_groups)} age groups by {types} types is past the limit of {MOST_OUTPUTS:g} "
            f"numbers or {MOST_TIMES_BY_AGE} times. Give fewer."
        )
    result = vector(times, "times", signed=True, rising=True)
    if result[0] < start - SAME_TIME * abs(start):
        raise ModelError(f"times begins at {result[0]:g}, before the run starts at {start:g}. Give times from then on.")
    return result


def _warn_if_missed(course: Course, rtol: float) -> None:
    misses = course.misses()
    if not misses.max() <= rtol:
        warn(
            f"solve reached a relative error of {misses.max():.2g} (at time {course.plan.times[misses.argmax()]:g}), "
            f"not rtol={rtol:g}, within its limits on work and round-off. See total_error and population_error."
        )


def _with_inherited_error(course: Course, resumed: Resumed, rtol: float) -> Course:
    """Add what the errors of the earlier result, in each type and in its age structure, do to this run."""
    inherited = np.full(course.errors.shape, resumed.error)
    if resumed.coarser:
        gaps = gaps_from_coarser(course, resumed.coarser)
        # The earlier run was not refined for these age groups, so its last two passes may blur their bounds alike.
        gaps[:, course.age_groups] *= FIRST_SAFETY
        inherited = np.maximum(inherited, gaps)
    inherited = np.where(course.readings > -np.inf, inherited, 0)
    worst = replace(course, errors=inherited).misses().max()
    if resumed.error <= INHERITED_SLACK * rtol < worst:
        warn(
            f"The earlier result's age structure brings a relative error of up to {worst:.2g}, above rtol={rtol:g}. "
            "Solve both parts as one run from the first founders, with a Schedule if the model changes."
        )
    elif worst > INHERITED_SLACK * rtol:
        warn(
            f"The earlier result brings a relative error of {worst:.2g}, above rtol={rtol:g}. "
            "Solve that one with a tighter rtol."
        )
    return replace(course, errors=course.errors + inherited)
