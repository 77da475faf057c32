"""`solve`: the time course of a population."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from . import __version__
from ._util.checks import Floats, number, tolerance, vector
from ._util.errors import ModelError, warn
from ._util.log_sums import log_sum
from .initial_state import founders_of
from .model.model import Model
from .model.schedule import SAME_TIME, Schedule, as_schedule
from .model.support import refuse_unsupported
from .pde.density import age_shares
from .pde.refine import Course, rival_gaps, solve_on, solve_to
from .pde.seeding import Start, sizes_of
from .pde.state import FLOW_SIGNS, FLOWS
from .pde.stored import store
from .resume import Resumed, resume, state_variables

FORMAT_VERSION = 1
# Times by types: a result of more entries than this would take gigabytes.
MOST_OUTPUTS = 5_000_000
# An earlier run's error estimate is a bound, so only this many tolerances of it are a cause for a warning.
INHERITED_SLACK = 3.0
# Flows more than this many times the total say too little about it to correct it.
MOST_TURNOVER = 30.0


def solve(
    model: Model | Schedule,
    initial: Any,
    times: Any,
    rtol: float = 1e-6,
    *,
    step: float | None = None,
    courant: float = 1.0,
) -> xr.Dataset:
    """Solve the McKendrick equation by upwind finite volumes, refined and extrapolated to a tolerance.

    Parameters
    ----------
    model : Model or Schedule
    initial : population, "stable", or an earlier result
        Per type: a number of newborns, `Cohort`, `Counts`, a SciPy distribution or a function of age. It is the
        population at time 0, or at a schedule's first time. An earlier result goes on from its last time.
    times : (n,) array_like
        Rising times at which to answer. They need lie on no grid.
    rtol : float
        The relative error allowed in the total and in each type. A type rarer than a thousandth of the total is
        allowed the absolute error of one that is so rare. `AccuracyWarning` says if this was not met.
    step : float, optional
        Use one grid of this age step, unrefined. The errors then say how far that is from a refined run.
    courant : float
        Time step over age step. Below 1 it gives the textbook first-order scheme, and needs `step`.

    Returns
    -------
    xarray.Dataset
        `population(time, type)` and `total(time)`, with the estimated relative errors `population_error` and
        `total_error`; `log_total`, which stays right when `total` overflows; `density(time, age, type)`, as averages
        over the finest grid's cells, good to second order in their width; and `births`, `divisions` and `deaths` since
        the start, with `emigrants`, `immigrants` and `removed` if there are any.

    Examples
    --------
    >>> run = solve(Model(division=1.0, death=0.3), initial=100, times=[0, 1, 2])
    >>> run.total.values.round(3).tolist()
    [100.0, 201.375, 405.52]
    """
    schedule, rtol = as_schedule(model), tolerance(rtol)
    refuse_unsupported(schedule, "solve")
    step, courant = _checked_grid(step, courant)
    resumed = resume(initial, schedule) if isinstance(initial, xr.Dataset) else None
    first: Start = resumed.state if resumed else founders_of(schedule, initial)
    start = resumed.time if resumed else schedule.start
    times = _checked_times(times, start, len(schedule.types))
    moments = np.maximum(times, start)
    if step is None:
        course = solve_to(schedule, first, start, moments, rtol)
        if (misses := course.misses()).max() > rtol:
            warn(
                f"solve reached a relative error of {misses.max():.2g} (at time {times[misses.argmax()]:g}), not "
                f"rtol={rtol:g}, within its limits on work and round-off. See total_error and population_error."
            )
    else:
        course = solve_on(schedule, first, start, moments, step, courant)
    if resumed:
        course = _with_inherited_error(course, resumed, schedule, moments, rtol if step is None else np.inf)
    settings = {"rtol": rtol} if step is None else {"step": step, "courant": courant}
    return _as_dataset(course, schedule, times, float(sizes_of(first, len(schedule.types)).sum()), settings)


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


def _checked_times(times: Any, start: float, types: int) -> Floats:
    if np.size(times) * types > MOST_OUTPUTS:
        raise ModelError(f"{np.size(times)} times by {types} types is past the limit of {MOST_OUTPUTS:g}. Give fewer.")
    result = vector(times, "times", signed=True, rising=True)
    if result[0] < start - SAME_TIME * abs(start):
        raise ModelError(f"times begins at {result[0]:g}, before the run starts at {start:g}. Give times from then on.")
    return result


def _with_inherited_error(course: Course, resumed: Resumed, schedule: Schedule, times: Floats, rtol: float) -> Course:
    """Add the earlier total's error, and what the doubt about the earlier age structure does to this run."""
    inherited = np.full(course.errors.shape, resumed.error)
    if resumed.rival:
        inherited += rival_gaps(schedule, resumed.state, resumed.rival, resumed.time, times)
    if inherited[:, 0].max() > INHERITED_SLACK * rtol:
        warn(
            f"The earlier result brings a relative error of {inherited[:, 0].max():.2g}, above rtol={rtol:g}. "
            "Solve that one with a tighter rtol."
        )
    return replace(course, errors=course.errors + np.where(course.readings > -np.inf, inherited, 0))


def _as_dataset(course: Course, schedule: Schedule, times: Floats, founders: float, settings: dict) -> xr.Dataset:
    size, count, members = len(course.members), len(schedule.types), course.members
    log_total, logs = course.readings[:, 0], course.readings[:, 1 : 1 + size]
    shares = np.exp(logs - np.maximum(log_sum(logs, axis=1), -1e300)[:, None])
    width, by_age = age_shares(course, count, "step" in settings)
    population, errors, density = (
        np.zeros((len(times), count)),
        np.zeros((len(times), count)),
        np.zeros((*by_age.shape[:2], count)),
    )
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        flows = _balanced(np.exp(course.readings[:, 1 + size :]), np.exp(log_total) - founders)
        nudge = _nudge(flows, founders, np.exp(log_total))
        log_total = log_total + nudge
        total, log_sizes = np.exp(log_total), np.log(shares) + log_total[:, None]
        population[:, members] = np.exp(log_sizes)
        density[:, :, members] = np.where(by_age > 0, by_age * population[:, None, members] / width, 0)
        # Making the types add up to the total moves each by this much.
        errors[:, members] = course.errors[:, 1 : 1 + size] + np.nan_to_num(np.abs(log_sizes - logs), posinf=0)
    unit = schedule.time_unit or "time"

    def labelled(dims: tuple[str, ...], values: Any, title: str, units: str = "individuals") -> tuple:
        return dims, values, {"long_name": title, "units": units}

    variables = {
        "population": labelled(("time", "type"), population, "population"),
        "total": labelled(("time",), total, "total population"),
        "log_total": labelled(("time",), log_total, "natural log of the total", "1"),
        "total_error": labelled(
            ("time",), course.errors[:, 0] + np.abs(nudge), "estimated relative error of the total", "1"
        ),
        "population_error": labelled(("time", "type"), errors, "estimated relative error of the population", "1"),
        "density": labelled(("time", "age", "type"), density, "density over age", f"individuals per {unit}"),
    }
    for at, name in enumerate(FLOWS):
        if at < 3 or flows[:, at].any():
            variables[name] = labelled(("time",), flows[:, at], f"{name} since the start")
    coords = {
        "time": labelled(("time",), times.copy(), "time", unit),
        "age": labelled(("age",), width * (np.arange(by_age.shape[1]) + 0.5), "age", unit),
        "age_width": labelled(("age",), np.full(by_age.shape[1], width), "width of the age cell", unit),
        "type": (("type",), np.array(schedule.types)),
    }
    attrs = {"time_unit": schedule.time_unit} if schedule.time_unit else {}
    attrs |= settings | {
        "state_time": times[-1],
        "format_version": FORMAT_VERSION,
        "source": f"mckendrick {__version__}",
    }
    return xr.Dataset(variables | state_variables(store(course, count)), coords, attrs)


def _balanced(flows: Floats, change: Floats) -> Floats:
    """Each running sum is extrapolated apart, so share out what that leaves of the balance, in proportion."""
    sums = flows.sum(axis=1)
    excess = np.nan_to_num((flows @ FLOW_SIGNS - change) / sums, posinf=0, neginf=0)
    # A change that is lost in the total's round-off says nothing about the flows.
    excess[(np.abs(excess) > 0.5) | (np.abs(excess * sums) < 1e-15 * np.abs(change))] = 0
    return np.maximum.accumulate(flows * (1 - excess[:, None] * FLOW_SIGNS), axis=0)


def _nudge(flows: Floats, founders: float, total: Floats) -> Floats:
    """The log of the factor that closes the balance where the flows could not, being zero or unable to fall.

    What is left then is a ripple of interpolation in the total. It counts unless round-off could explain it.
    """
    gap, turnover = np.log((founders + flows @ FLOW_SIGNS) / total), (founders + flows.sum(axis=1)) / total
    return np.where((turnover < MOST_TURNOVER) & (np.abs(gap) > 1e-14 * turnover) & np.isfinite(gap), gap, 0)
