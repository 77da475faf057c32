"""The scheme of first order on the user's own grid. Its errors come from a comparison with a refined run."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._util.checks import Floats
from .._util.errors import ModelError
from .._util.log_sums import log_sum
from ..model.schedule import phases
from .error_control import BUDGET, Course, refine
from .error_estimate import readings_of, relative_gaps
from .planning.plan import Plan
from .planning.resolution import Resolution
from .scheme.renewal_condition import StepTooLong
from .state import FLOWS
from .stepping.convolution import MOST_TYPES
from .stepping.time_loop import run_pass

# One grid has at most this many types times cells or steps (about 6 GB), single steps, and updates of cells.
MOST_GRID_ENTRIES, MOST_SINGLE_STEPS, MOST_UPDATES = 3e7, 2e7, 1e12
# A reading between grid lines is interpolated through this many of them.
STENCIL = 12
# The refined run starts at this tolerance, and goes on until its own error is this share of the grid's, or this small.
REFINED_RTOL, REFINED_SHARE, REFINED_ENOUGH = 1e-6, 0.05, 1e-11


def solve_on(plan: Plan, plan_for: Callable[[Floats], Plan], step: float, courant: float) -> Course:
    """The course on one grid."""
    resolution = Resolution.of_step(step, courant)
    _check_size(plan, step, courant)
    try:
        own = run_pass(plan, resolution)
        readings = readings_of(own)
        _interpolate_between_lines(readings, plan, plan_for, resolution)
    except StepTooLong:
        raise ModelError(
            f"step={step:g} is too long for this model: newborns would more than replace themselves within one step, "
            "or the population blows up. Take a shorter step, or leave it out."
        ) from None
    if own.stepper.deficit:
        raise own.stepper.deficit.error()

    def enough(refined: Course) -> bool:
        gap = relative_gaps(readings[:, 0], refined.readings[:, 0]).max()
        return bool(refined.errors[:, 0].max() <= max(REFINED_SHARE * gap, REFINED_ENOUGH))

    refined, _ = refine(plan, REFINED_RTOL, max(own.stepper.work, BUDGET / 10), enough)
    errors = relative_gaps(readings, refined.readings) + refined.errors
    return Course(plan, readings, errors, own, refined.last.state)


def _interpolate_between_lines(
    readings: Floats, plan: Plan, plan_for: Callable[[Floats], Plan], resolution: Resolution
) -> None:
    """Replace the readings between grid lines by a polynomial through the readings on the lines around them.

    Under constant laws the last lines may lie past the run's end. Cohorts that jump at exact ages allow no polynomial.
    """
    assert resolution.fixed_step is not None
    stencils = []
    for segment in plan.segments:
        interval = resolution.interval(segment, segment.start, segment.end, math.inf, 0.0, 1.0)
        if not interval.steps or interval.step != interval.width or segment.laws.atom_ages.size:
            continue
        last = segment is plan.segments[-1]
        overshoots = last and interval.end < segment.end and not segment.laws.varying and _stays(plan, interval.step)
        # What happens at a segment's end is no part of it.
        lines = interval.steps + overshoots - (interval.end == segment.end and not last)
        position = (plan.times - segment.start) / interval.duration
        between = np.flatnonzero((position > 0) & (position < lines) & (np.abs(position - np.rint(position)) > 1e-9))
        points = min(STENCIL, lines + 1)
        first = np.clip(position[between].astype(np.intp) - (points - 1) // 2, 0, lines + 1 - points)
        times = segment.start + interval.duration * (first[:, None] + np.arange(points))
        stencils += [(between, times, position[between] - first)] if between.size else []
    if not stencils:
        return
    on_lines = np.unique(np.concatenate([times.ravel() for _, times, _ in stencils]))
    if resolution.courant < 1:  # Its steps depend on the run's length.
        on_lines = np.union1d(on_lines[on_lines < plan.times[-1]], plan.times[-1:])
    found = readings_of(run_pass(plan_for(on_lines), resolution))
    for outputs, times, position in stencils:
        logs = found[np.minimum(on_lines.searchsorted(times), len(on_lines) - 1)]
        interpolated = _through(logs, position, 1 + len(plan.members))
        kept = slice(1, 1 + len(plan.members) + len(FLOWS))
        readings[outputs, kept] = np.where(interpolated > -np.inf, interpolated, readings[outputs])[:, kept]
        readings[outputs, 0] = log_sum(readings[outputs, 1 : 1 + len(plan.members)], axis=1)


def _stays(plan: Plan, span: float) -> bool:
    """Whether the last model holds, with no event, for this span past the run's end."""
    end = float(plan.times[-1])
    return len(phases(plan.schedule, end, end + span)) == 1


def _through(logs: Floats, position: Floats, sizes: int) -> Floats:
    """Lagrange interpolation of readings (output, line, column). The first `sizes` columns are detrended."""
    points = logs.shape[1]
    gaps = position[:, None] - np.arange(points)
    terms = (-1.0) ** np.arange(points) * special.binom(points - 1, np.arange(points)) / gaps
    totals = logs[:, [0, -1], 0]
    slope = np.where(totals.min(axis=1) > -np.inf, np.diff(np.maximum(totals, -1e300))[:, 0] / (points - 1), 0)
    logs[:, :, :sizes] += (slope[:, None] * gaps)[:, :, None]
    return log_sum(logs, (terms / terms.sum(axis=1, keepdims=True))[:, :, None], axis=1)


def _check_size(plan: Plan, step: float, courant: float) -> None:
    size = len(plan.members)
    oldest = plan.oldest if courant < 1 else min(plan.oldest, plan.tail_age)
    cells = (oldest + min(plan.length / courant, 2 * plan.lifespan)) / step
    steps = plan.length / (step * courant)
    convolved = (
        courant == 1 and size <= MOST_TYPES and all(each.of_age_alone and not each.arrivals for each in plan.laws)
    )
    single = 0.0 if convolved else steps
    entries = size * (oldest / step + steps)
    updates = size * single * cells
    if entries > MOST_GRID_ENTRIES or single > MOST_SINGLE_STEPS or updates > MOST_UPDATES:
        raise ModelError(
            f"With step={step:g} this run needs {entries:.2g} cells (about {entries * 2e-7:.2g} GB) and {updates:.2g} "
            f"cell updates in {single:.2g} single steps. The limits are {MOST_GRID_ENTRIES:g}, {MOST_UPDATES:g} and "
            f"{MOST_SINGLE_STEPS:g}. Take a longer step, or leave it out and give rtol."
        )
