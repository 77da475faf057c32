"""Meets a tolerance. The run is repeated with more values in a cell and more cells, until two passes agree.

`error_estimate` says how their difference becomes an error. A type that matters only later is compared at those later
times, and that drives the refinement of the whole run.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import ModelError
from .._util.progress import report
from .error_estimate import estimated_errors, readings_of, relative_gaps, round_off
from .planning.alignment import cut_at_meetings, on_one_lattice
from .planning.plan import Plan
from .planning.resolution import Resolution
from .scheme.renewal_condition import StepTooLong
from .state import FLOWS, RARE, State
from .stepping.time_loop import OverBudget, Pass, run_pass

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
# Along characteristics, up to this many outputs that lie badly within steps get steps of their own.
MOST_OWN_STEPS = 100
# An output lies badly if the last terms of its polynomial are above this share of the tolerance.
READING_SHARE = 0.5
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
        weighted = np.where(weights > 0, self.errors, 0) * weights
        return np.maximum(weighted.max(axis=1), self.errors[:, 0])


def solve_to(plan: Plan, plan_for: Callable[[Floats], Plan], rtol: float) -> Course:
    """The plan's course. Outputs that it serves badly are tried again apart.

    First they get steps that end on them, if that is cheap. Then they get shorter runs, made by `plan_for`.
    """
    budget = BUDGET * max(1, len(plan.members) / BUDGET_TYPES)
    course, spent = refine(plan, rtol, budget)
    waiting = np.flatnonzero(course.misses()[:-1] > rtol)
    if spent < budget and _worth_own_steps(course, waiting, rtol):
        times = plan.times[waiting]
        again, work = refine(replace(plan_for(times), steps_to_outputs=True), rtol, budget - spent)
        spent += work
        _take_better(course, again, waiting)
    while spent < budget and (waiting := waiting[course.misses()[waiting] > rtol]).size:
        again, work = refine(plan_for(plan.times[waiting]), rtol, budget - spent)
        spent += work
        _take_better(course, again, waiting)
        waiting = waiting[:-1]
    return course


def _take_better(course: Course, again: Course, outputs: Ints) -> None:
    """Put in the readings of another run to these outputs, wherever they are more accurate."""
    better = again.misses() < course.misses()[outputs]
    course.readings[outputs[better]] = again.readings[better]
    course.errors[outputs[better]] = again.errors[better]


def _worth_own_steps(course: Course, missed: Ints, rtol: float) -> bool:
    """Whether most of the `missed` outputs are read badly within their steps, and a step to each is affordable.

    Under separable laws finer grids are cheaper.
    """
    plan = course.plan
    if all(laws.separable for laws in plan.laws) or not 1 < missed.size <= MOST_OWN_STEPS:
        return False
    readings = course.readings[missed]
    log_allowed = math.log(rtol * READING_SHARE) + np.maximum(
        readings[:, course.types], readings[:, :1] + math.log(RARE)
    )
    read_badly = (course.last.record.log_errors[missed] > log_allowed).any(axis=1)
    return bool(read_badly.mean() > 0.5)


def refine(
    plan: Plan, rtol: float, budget: float, enough: Callable[[Course], bool] | None = None
) -> tuple[Course, float]:
    """Refine until all outputs meet the tolerance, or the rest are better done apart. Returns the work too.

    With `enough`, refine until that says so instead.
    """
    course: Course | None = None
    spent = 0.0
    patience = PATIENCE
    for course, passes, spent in _ever_finer(plan, rtol, budget):
        if passes < 2:
            continue
        if enough:
            if enough(course):
                break
            continue
        missed = np.flatnonzero(course.misses() > rtol)
        if not missed.size:
            break
        ends_well = missed[-1] < len(plan.times) - 1
        if ends_well and _worth_own_steps(course, missed, rtol):
            break
        if fitted := _aligned_plan(course, passes, rtol, budget - spent):
            other, work = refine(fitted, rtol, budget - spent)
            return min(course, other, key=lambda each: each.misses().max()), spent + work
        patience -= ends_well
        if ends_well and _better_apart(plan, missed, course.last.stepper.work, patient=patience > 0):
            break
    if course is None:
        raise ModelError(
            "Some rates are too fast for a run this long: even on the finest grid that can be afforded, newborns would "
            "multiply too much within one step. Shorten the run, or check the rates' unit of time."
        )
    return course, spent


def _ever_finer(plan: Plan, rtol: float, budget: float) -> Iterator[tuple[Course, int, float]]:
    """The course after each pass, the number of passes that it compares, and the work so far.

    It ends when the budget is spent, or when no finer grid could do better.
    """
    _check_size(plan)
    history: list[Floats] = []
    earlier: Pass | None = None
    spent = 0.0
    for level in range(MOST_LEVELS):
        allowed = (2 if len(history) > 1 else FIRST_BUDGETS) * budget - spent
        try:
            latest = run_pass(plan, Resolution.at(level, rtol, plan.step_share), allowed, earlier)
        except StepTooLong:
            continue
        except OverBudget:
            return
        spent += latest.stepper.work
        report("Refining the grid", min(spent / budget, 1))
        if earlier and earlier.stepper.deficit and latest.stepper.deficit:
            raise latest.stepper.deficit.error()
        history = [*history[-2:], readings_of(latest)]
        exact = not latest.stepper.on_grid
        coarser = earlier.state if earlier and not exact else None
        course = Course(plan, history[-1], estimated_errors(plan, latest, history), latest, coarser)
        yield course, len(history), spent
        unaffordable = len(history) > 1 and spent + WORK_RATIO * latest.stepper.work > budget
        if exact or unaffordable or _only_round_off(course, history):
            return
        earlier = latest


def _aligned_plan(course: Course, passes: int, rtol: float, budget: float) -> Plan | None:
    """A plan whose steps are fitted to the jumps, if refinement is slow and that plan is affordable."""
    plan = course.plan
    miss = course.misses().max() / rtol
    if plan.keeps_jumps:
        # The error then falls so slowly and irregularly that further passes could agree by chance.
        miss = math.inf
    elif passes < 3:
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


def _only_round_off(course: Course, history: list[Floats]) -> bool:
    """Whether the last passes differ only by round-off, which finer grids would add to."""
    if len(history) < 3:
        return False
    floor = round_off(course.plan, course.last, course.readings)
    return bool((replace(course, errors=np.maximum(course.errors - 30 * floor, 0)).misses() <= 0).all())


def _check_size(plan: Plan) -> None:
    steps = sum((segment.end - segment.start) / segment.pace for segment in plan.segments)
    if steps > MOST_FIRST_STEPS:
        raise ModelError(
            f"To follow its varying rates this run needs {steps:.2g} steps, and the limit is {MOST_FIRST_STEPS:g}. "
            "Shorten the run, or ask growth_rate for the long-run trend."
        )
