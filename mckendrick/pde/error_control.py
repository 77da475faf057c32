"""Meets a tolerance. The run is repeated with more values in a cell and more cells, until two passes agree.

A pass is far more accurate than the one before it, so their difference is mostly the earlier one's error. The reported
error is a multiple of that difference, and no less than a share of the difference before, in case two passes agree by
chance. Each type is compared on its own scale, so its error is honest however rare it is. A type that matters only
later is compared at those later times, and that drives the refinement of the whole run.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import ModelError
from .._util.log_sums import log_sum, safe_log
from .._util.progress import report
from .planning.alignment import cut_at_meetings, on_one_lattice
from .planning.plan import Plan
from .planning.resolution import Resolution
from .scheme.renewal_condition import StepTooLong
from .state import FLOW_SIGNS, FLOWS, RARE, State
from .stepping.time_loop import OverBudget, Pass, run_pass

# The error is this many times the difference of the first two passes, which could be small by chance.
FIRST_SAFETY = 20.0
# Later it is this many times the last difference, and at least this share of the one before: for smooth laws, and for
# laws with jumps or atoms, under which errors fall slowly and irregularly.
SAFETY, SMOOTH_SHARE, ROUGH_SHARE = 3.0, 0.05, 0.3
# Round-off in a reading: so much for each factor of e in its size, for each step, and for each change of mesh.
ROUND_OFF, ROUND_OFF_PER_STEP, ROUND_OFF_PER_INTERVAL = 2e-15, 3e-16, 1e-14
# Every pass starts from the same polynomials for a density of founders, which are right to about this.
DENSITY_ROUND_OFF = 3e-13
# What the iteration for crowding leaves in each step can be the same on two passes. It counts for this many steps.
SLACK_STEPS = 20
# The work that all passes together may take, in multiplications, for each hundred types. A pass needs about this many
# times as much as the one before.
BUDGET, BUDGET_TYPES, WORK_RATIO = 1.5e10, 100, 2.0
# Until there are two passes to compare, this many times as much is allowed.
FIRST_BUDGETS = 30
MOST_LEVELS = 40
# A run whose first pass needs more steps than this is refused.
MOST_FIRST_STEPS = 2e6
# Outputs that still miss the tolerance get shorter runs of their own, if they are all in this first share of the run,
# or if they are this few and the last output has met it for so many passes.
EARLY_SHARE, FEW_OUTPUTS, PATIENCE = 0.5, 12, 3
# One more pass of no more work than this is cheaper than such a run.
CHEAP_PASS = 2e7
# If three passes miss the tolerance by the first factor, the run moves to a lattice of all its jumps. If there is none,
# and they miss by the second, its steps are cut where fronts meet breaks. Two passes must miss by this factor more.
MISS_FOR_LATTICE, MISS_FOR_MEETINGS, AFTER_TWO_PASSES = 10.0, 100.0, 100.0
# That lattice may make the steps so many times shorter, or shorter still up to this much work.
LATTICE_SHORTENING, CHEAP_LATTICE = 5.0, 5e9


@dataclass(frozen=True)
class Course:
    """A solution.

    Attributes
    ----------
    readings : (time, column) array
        Logs of the total, of each type, of each flow, and of each age group of each type.
    errors : (time, column) array
        Their relative errors.
    last : Pass
        The pass whose ages and last state are reported.
    coarser : State or None
        The last state of a less accurate pass, or None if `last` is exact.
    """

    plan: Plan
    readings: Floats
    errors: Floats
    last: Pass
    coarser: State | None

    @property
    def types(self) -> slice:
        """The columns of the types."""
        return slice(1, 1 + len(self.plan.members))

    @property
    def flows(self) -> slice:
        """The columns of the flows."""
        return slice(self.types.stop, self.types.stop + len(FLOWS))

    @property
    def age_groups(self) -> slice:
        """The columns of the age groups, with the types as the faster index."""
        return slice(self.flows.stop, None)

    def misses(self) -> Floats:
        """(time,): the largest error that counts towards the tolerance. A flow below the total counts in proportion."""
        floor = np.full(self.readings.shape[1], math.log(RARE))
        floor[self.flows] = 0
        total = np.maximum(self.readings[:, :1], -1e300)
        weights = np.exp(np.minimum(self.readings - total - floor, 0))
        return np.maximum((self.errors * weights).max(axis=1), self.errors[:, 0])


def solve_to(plan: Plan, plan_for: Callable[[Floats], Plan], rtol: float) -> Course:
    """The plan's course. Outputs that the whole run serves badly get a shorter one, which `plan_for` them ends on."""
    times = plan.times
    budget = BUDGET * max(1, len(plan.members) / BUDGET_TYPES)
    course, spent = refine(plan, rtol, budget)
    waiting = np.arange(len(times) - 1)
    while spent < budget and (waiting := waiting[course.misses()[waiting] > rtol]).size:
        early, work = refine(plan_for(times[waiting]), rtol, budget - spent)
        spent += work
        better = early.misses() < course.misses()[waiting]
        course.readings[waiting[better]] = early.readings[better]
        course.errors[waiting[better]] = early.errors[better]
        waiting = waiting[:-1]
    return course


def refine(
    plan: Plan, rtol: float, budget: float, enough: Callable[[Course], bool] | None = None
) -> tuple[Course, float]:
    """Refine until all outputs meet the tolerance, or the rest are better done apart. Returns the work too."""
    _check_size(plan)
    history: list[Floats] = []
    course: Course | None = None
    spent = 0.0
    patience = PATIENCE
    for level in range(MOST_LEVELS):
        allowed = (2 if len(history) > 1 else FIRST_BUDGETS) * budget - spent
        earlier = course.last if course else None
        try:
            latest = run_pass(plan, Resolution.at(level, rtol, plan.step_share), allowed, earlier)
        except StepTooLong:
            continue
        except OverBudget:
            break
        spent += latest.stepper.work
        report("Refining the grid", min(spent / budget, 1))
        history = [*history[-2:], readings_of(latest)]
        if course and (deficit := latest.stepper.deficit) and course.last.stepper.deficit:
            raise deficit.error()
        coarser = earlier.state if earlier else None
        course = Course(plan, history[-1], _errors(plan, latest, history), latest, coarser)
        if not latest.stepper.on_grid:
            return replace(course, coarser=None), spent
        if len(history) < 2:
            continue
        missed = np.flatnonzero(course.misses() > rtol)
        if enough(course) if enough else not missed.size:
            break
        if not enough and (fitted := _aligned_plan(course, len(history), rtol, budget - spent)):
            other, work = refine(fitted, rtol, budget - spent)
            return min(course, other, key=lambda each: each.misses().max()), spent + work
        if missed.size and missed[-1] < len(plan.times) - 1 and not enough:
            patience -= 1
            if _better_apart(plan, missed, latest.stepper.work, patient=patience > 0):
                break
        if spent + WORK_RATIO * latest.stepper.work > budget or _only_round_off(course, history):
            break
    if course is None:
        raise ModelError(
            "Some rates are too fast for a run this long: even on the finest grid that can be afforded, newborns would "
            "multiply too much within one step. Shorten the run, or check the rates' unit of time."
        )
    return course, spent


def _aligned_plan(course: Course, passes: int, rtol: float, budget: float) -> Plan | None:
    """A plan whose steps are fitted to the jumps, if refinement is slow and that plan is affordable."""
    plan = course.plan
    miss = course.misses().max() / rtol
    if passes < 3:
        miss /= AFTER_TWO_PASSES
    if plan.is_aligned or miss < MISS_FOR_LATTICE:
        return None
    work = course.last.stepper.work
    # Work rises as the square of the number of steps.
    shortening = min(max(LATTICE_SHORTENING, math.sqrt(CHEAP_LATTICE / work)), math.sqrt(max(budget, 0) / work))
    if shortening <= 1:
        return None
    step = plan.length / max(course.last.stepper.steps, 1)
    fitted = on_one_lattice(plan, step / shortening, step)
    if fitted is None and miss > MISS_FOR_MEETINGS:
        return cut_at_meetings(plan)
    return fitted


def _better_apart(plan: Plan, missed: Ints, work: float, patient: bool) -> bool:
    """Whether the `missed` outputs should get a shorter run, and not one more pass after this one of so much `work`."""
    early = plan.times[missed[-1]] - plan.start <= EARLY_SHARE * plan.length
    if patient:
        return bool(early and work > CHEAP_PASS)
    return bool(early or missed.size <= FEW_OUTPUTS)


def gaps_from_coarser(course: Course, coarser: State) -> Floats:
    """(time, column): how far the last pass ends up from where it does, if it starts from `coarser` instead."""
    plan = course.plan
    first = coarser.renumbered(np.searchsorted(plan.members, np.arange(coarser.size)), len(plan.members))
    other = run_pass(replace(plan, first=first, oldest=max(plan.oldest, first.oldest)), course.last.resolution)
    return relative_gaps(readings_of(other), readings_of(course.last))


def readings_of(found: Pass) -> Floats:
    """(time, column): the logs of all that a pass has read, in the columns of `Course`."""
    record = found.record
    by_age = record.log_by_age.reshape(len(record.times), -1)
    return np.column_stack([log_sum(record.log_sizes, axis=1), record.log_sizes, record.log_flows, by_age])


def relative_gaps(logs: Floats, reference: Floats) -> Floats:
    """How far apart two readings are, relative to the smaller. Where only one is zero, that is 1."""
    present = (logs > -np.inf) & (reference > -np.inf)
    gaps = np.abs(np.where(present, logs, 0) - np.where(present, reference, 0))
    return np.where(present, np.expm1(np.minimum(gaps, 50)), logs != reference)


def _errors(plan: Plan, latest: Pass, history: list[Floats]) -> Floats:
    readings = history[-1]
    types = slice(1, 1 + len(plan.members))
    errors = _round_off(plan, latest, readings)
    if not latest.stepper.on_grid:
        return errors
    if len(history) < 2:
        return np.full(readings.shape, np.inf)
    gaps = [relative_gaps(later, earlier) for earlier, later in itertools.pairwise(history)]
    if len(gaps) == 1:
        errors += FIRST_SAFETY * gaps[0]
    else:
        errors += np.maximum(
            SAFETY * gaps[1], (ROUGH_SHARE if plan.breaks.size else SMOOTH_SHARE) * np.minimum(gaps[0], 1)
        )

    # A type that is zero here, and was not on an earlier pass, may be as large as it was there.
    log_sizes = readings[:, types]
    lost = np.where(log_sizes > -np.inf, -np.inf, history[-2][:, types])
    log_known = np.logaddexp(latest.record.log_errors, lost)
    errors[:, types] += np.exp(np.minimum(log_known - np.maximum(log_sizes, np.maximum(log_known - 50, -1e300)), 50))
    errors[:, types] += _unresolved(plan, latest, readings)[:, None] * (log_sizes > -np.inf)

    # The types' errors may cancel in the total on two passes, and one type's may vanish by chance.
    total = np.maximum(readings[:, :1], -1e300)
    in_total = np.exp(np.minimum(np.logaddexp(log_sizes + safe_log(errors[:, types]), lost) - total, 50)).sum(axis=1)
    errors[:, 0] = np.maximum(errors[:, 0], in_total)
    errors[:, types] = np.maximum(errors[:, types], errors[:, :1] * (log_sizes > -np.inf))
    errors[:, types] = np.where(log_sizes > -np.inf, errors[:, types], np.minimum(errors[:, types], 1))
    return errors


def _round_off(plan: Plan, latest: Pass, readings: Floats) -> Floats:
    steps = ROUND_OFF_PER_STEP * latest.stepper.steps + ROUND_OFF_PER_INTERVAL * latest.intervals
    steps += latest.stepper.slipped + plan.blur_of_jumps
    steps += DENSITY_ROUND_OFF * bool(plan.first.blocks)
    return np.where(readings > -np.inf, ROUND_OFF * (2 + np.abs(readings)) + steps, 0)


def _unresolved(plan: Plan, latest: Pass, readings: Floats) -> Floats:
    """(time,): errors that every pass may share, so that no comparison shows them."""
    errors = np.full(len(readings), latest.stepper.crowding.unresolved)
    if latest.stepper.crowding.trials:
        errors += latest.resolution.slack * min(latest.stepper.steps, SLACK_STEPS)
    if latest.stepper.smeared is not None and plan.length:
        hidden = latest.stepper.smeared.hidden_time(plan.times)
        flows = readings[:, 1 + len(plan.members) :][:, : len(FLOWS)]
        # Events come at a rate no higher than the first atom's age allows, times the turnover so far.
        net = np.exp(np.minimum(flows - np.maximum(readings[:, :1], -1e300), 0)) @ np.abs(FLOW_SIGNS)
        errors += hidden * np.minimum(net, 2) / latest.stepper.smeared.interval.laws.mean_atom_age
    return errors


def _only_round_off(course: Course, history: list[Floats]) -> bool:
    """Whether the last passes differ only by round-off, which finer grids would add to."""
    if len(history) < 3:
        return False
    floor = _round_off(course.plan, course.last, course.readings)
    return bool((replace(course, errors=np.maximum(course.errors - 30 * floor, 0)).misses() <= 0).all())


def _check_size(plan: Plan) -> None:
    steps = sum((segment.end - segment.start) / segment.pace for segment in plan.segments)
    if steps > MOST_FIRST_STEPS:
        raise ModelError(
            f"To follow its varying rates this run needs {steps:.2g} steps, and the limit is {MOST_FIRST_STEPS:g}. "
            "Shorten the run, or ask growth_rate for the long-run trend."
        )
