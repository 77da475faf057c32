"""The result of `solve`: a solution as a labelled Dataset."""

import math
import sys
from typing import Any

import numpy as np
import xarray as xr

from . import __version__
from ._util.checks import Floats
from .pde.error_control import Course
from .pde.output.age_structure import age_shares
from .pde.planning.pace import STEP_PER_SCALE
from .pde.state import DEATHS, FLOW_SIGNS, FLOWS
from .resume import FORMAT_VERSION, state_variables

# The density has about this many age cells in the model's shortest time scale.
AGES_PER_SCALE = 8
# They are wider if that would take more than this many, but no wider than the solver's own.
USUAL_AGES = 800
# Where there are only cohorts, it has at least this many in all.
COHORT_AGES = 400
# It has at most this many, unless the user has chosen the step.
MOST_AGES = 20_000
# Flows of more than this many times the total say too little about it to correct it.
MOST_TURNOVER = 30.0


def as_dataset(course: Course, times: Floats, settings: dict[str, Any]) -> xr.Dataset:
    """The course at the user's `times`, with the `settings` that it was solved with."""
    plan = course.plan
    schedule = plan.schedule
    unit = schedule.time_unit or "time"

    def of_all_types(values: Floats) -> Floats:
        result = np.zeros((*values.shape[:-1], len(schedule.types)))
        result[..., plan.members] = values
        return result

    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        log_total = course.readings[:, 0]
        flows, correction = _balanced(np.exp(course.readings[:, course.flows]), plan.first.log_total, log_total)
        log_total = log_total + correction
        total = np.exp(log_total)
        population = np.exp(course.readings[:, course.types] + correction[:, None])
        errors = course.errors + np.abs(correction)[:, None] * (course.readings > -np.inf)
        width, shares = _age_structure(course)
        density = np.where(shares > 0, shares * (population[:, None] / width), 0)
        by_age = np.exp(course.readings[:, course.age_groups] + correction[:, None])

    variables = {
        "population": _labelled(("time", "type"), of_all_types(population), "population"),
        "total": _labelled(("time",), total, "total population"),
        "log_total": _labelled(("time",), log_total, "natural log of the total", "1"),
        "total_error": _labelled(("time",), errors[:, 0], "estimated relative error of the total", "1"),
        "population_error": _labelled(
            ("time", "type"), of_all_types(errors[:, course.types]), "estimated relative error of the population", "1"
        ),
        "density": _labelled(
            ("time", "age", "type"), of_all_types(density), "density over age", f"individuals per {unit}"
        ),
    }
    for flow, name in enumerate(FLOWS):
        if flow <= DEATHS or flows[:, flow].any():
            variables[name] = _labelled(("time",), flows[:, flow], f"{name} since the start")
    coords = {
        "time": _labelled(("time",), times.copy(), "time", unit),
        "age": _labelled(("age",), width * (np.arange(shares.shape[1]) + 0.5), "age", unit),
        "age_width": _labelled(("age",), np.full(shares.shape[1], width), "width of the age cell", unit),
        "type": (("type",), np.array(schedule.types)),
    }
    if plan.age_groups is not None:
        dims = ("time", "age_group", "type")
        shape = (len(times), len(plan.age_groups), -1)
        variables["population_by_age"] = _labelled(dims, of_all_types(by_age.reshape(shape)), "population by age group")
        variables["population_by_age_error"] = _labelled(
            dims,
            of_all_types(errors[:, course.age_groups].reshape(shape)),
            "estimated relative error of each group",
            "1",
        )
        coords["age_group"] = _labelled(("age_group",), plan.age_groups.copy(), "lower bound of the age group", unit)
    attrs: dict[str, Any] = {"time_unit": schedule.time_unit} if schedule.time_unit else {}
    attrs |= settings
    attrs |= {"state_time": times[-1], "format_version": FORMAT_VERSION, "source": f"mckendrick {__version__}"}
    return xr.Dataset(variables | state_variables(course), coords, attrs)


def _labelled(dims: tuple[str, ...], values: Any, title: str, units: str = "individuals") -> tuple:
    return dims, values, {"long_name": title, "units": units}


def _age_structure(course: Course) -> tuple[float, Floats]:
    """The width of the density's age cells, and each type's shares (time, age cell, type) in them."""
    plan = course.plan
    last = course.last
    oldest = plan.oldest + plan.length / last.resolution.courant
    width = last.width
    if last.resolution.fixed_step is None:
        wanted = plan.finest_pace / STEP_PER_SCALE / AGES_PER_SCALE
        wanted = max(wanted, min(oldest, last.state.oldest_cell) / USUAL_AGES)
        if not last.stepper.on_grid:
            wanted = min(wanted, min(oldest, plan.oldest + plan.lifespan) / COHORT_AGES) or wanted
        # Age cells that fit into the solver's own have their edges on its jumps.
        width /= math.ceil(width / wanted - 1e-9)
        most = MOST_AGES
    else:
        width = last.resolution.fixed_step
        most = sys.maxsize
    return age_shares(last.record.seen, last.record.log_sizes, width, oldest, len(plan.schedule.types), most)


def _balanced(flows: Floats, log_founders: float, log_total: Floats) -> tuple[Floats, Floats]:
    """Flows that add up to the change in the total, and the log of a factor for the total where they cannot.

    Between steps, the total and each running sum are interpolated apart. What that leaves of the balance is shared out
    among the flows in proportion, unless they are zero or would have to fall.
    """
    founders = np.exp(log_founders)
    total = np.exp(log_total)
    change = total - founders
    turnover = flows @ np.abs(FLOW_SIGNS)
    excess = np.nan_to_num((flows @ FLOW_SIGNS - change) / turnover, posinf=0, neginf=0)
    # A change that is lost in the total's round-off says nothing about the flows.
    excess[(np.abs(excess) > 0.5) | (np.abs(excess * turnover) < 4e-15 * np.maximum(total, founders))] = 0
    flows = np.maximum.accumulate(flows * (1 - excess[:, None] * FLOW_SIGNS), axis=0)
    gap = np.log((founders + flows @ FLOW_SIGNS) / total)
    relative_turnover = (founders + turnover) / total
    counts = (relative_turnover < MOST_TURNOVER) & (np.abs(gap) > 1e-14 * relative_turnover) & np.isfinite(gap)
    return flows, np.where(counts, gap, 0)
