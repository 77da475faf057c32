"""Refines a run until its readings meet a tolerance."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.errors import ModelError
from ..._util.log_sums import log_sum
from ..._util.progress import report
from ...model.schedule import Schedule
from .extrapolate import DEEPEST, EVEN, FEWEST_LEVELS, LOOK_BACK, extrapolate, families, levels
from .grid import TooCoarse
from .march import March, Pass, View
from .plan import MOST_ENTRIES, Plan, is_fast, plan_levels, plan_step
from .seeding import Start
from .segments import cut_run
from .state import State

# Refinement stops after about this many seconds of work. It is counted from sizes, so results do not depend on a clock.
BUDGET = 25.0
# A model of more types than this gets more, in proportion.
BUDGET_TYPES = 100
# A type rarer than this share of the total is held to the tolerance of one that is this rare.
RARE = 1e-3
# The age structure at the end, which a later run goes on from, may be this much less accurate than the total.
STRUCTURE_SLACK = 10.0
# Round-off in a reading: a few units for each factor of e in its size, and some for each step.
ROUND_OFF, ROUND_OFF_PER_STEP = 4e-16, 2e-17
# Doubt below this that stays the same from level to level is the FFT's noise.
MOST_NOISE = 1e-7
# Levels past which the last time has converged and earlier ones have not, before those get a run of their own.
PATIENCE = 4
# A crowded model that fails at all levels up to this one is given up.
LAST_TRY = 256


@dataclass(frozen=True)
class Ending:
    """The last state as a weighted sum of each level's state scaled to one individual, and the next best such sum."""

    states: list[State]
    weights: Floats
    rivals: Floats


@dataclass(frozen=True)
class Course:
    """A solution.

    Attributes
    ----------
    readings : (time, 1 + type + flow) array
        Logs of the total, of the size of each type in `members`, and of the running sums.
    errors : (time, 1 + type + flow) array
        Their relative errors.
    views : list of callable
        The state at each time on the finest grid.
    step : float
        The width of that grid's cells.
    scale : float
        The width of the coarsest grid's.
    """

    members: Ints
    readings: Floats
    errors: Floats
    views: list[View]
    ending: Ending
    step: float
    scale: float

    def misses(self) -> Floats:
        """(time,): the largest error that counts towards the tolerance."""
        size, total = len(self.members), np.maximum(self.readings[:, :1], -1e300)
        floor = np.append(np.full(1 + size, math.log(RARE)), np.zeros(self.readings.shape[1] - 1 - size))
        return (self.errors * np.exp(np.minimum(self.readings - total - floor, 0))).max(axis=1).clip(self.errors[:, 0])


def solve_to(schedule: Schedule, first: Start, start: float, times: Floats, rtol: float) -> Course:
    """The course at sorted times. Early times that the whole run's grid serves badly get a shorter run of their own."""
    budget = BUDGET * max(1, len(schedule.types) / BUDGET_TYPES)
    course, spent = _climb(schedule, first, start, times, rtol, budget, True)
    count = len(times)
    while spent < budget and (missed := np.flatnonzero(course.misses()[: count - 1] > rtol)).size:
        count = missed[-1] + 1
        early, work = _climb(schedule, first, start, times[:count], rtol, budget - spent, False)
        spent += work
        if len(early.members) < len(course.members):
            early = _widened(early, course.members)
        better = np.flatnonzero(early.misses() < course.misses()[:count])
        course.readings[better], course.errors[better] = early.readings[better], early.errors[better]
    return course


def solve_on(schedule: Schedule, first: Start, start: float, times: Floats, step: float, courant: float) -> Course:
    """The course on one grid. Its errors come from a comparison with a refined run."""
    plan = plan_step(cut_run(schedule, first, start, float(times[-1])), step, courant)
    try:
        result = March(plan, times)(1)
    except TooCoarse:
        raise ModelError(
            f"step={step:g} is too long for this model: newborns would more than replace themselves within one step, "
            "or the population blows up. Take a shorter step, or leave it out."
        ) from None
    readings = _with_total(result.readings, len(plan.run.members))
    own = Course(plan.run.members, readings, np.zeros(readings.shape), result.views, _alone(result.state), step, step)

    def enough(refined: Course) -> float:
        return max(float(_gaps(readings, refined.readings)[:, 0].max()) / 2, 1e-11)

    refined, _ = _climb(schedule, first, start, times, enough, max(result.work, BUDGET / 10), False)
    return replace(own, errors=_gaps(readings, refined.readings) + refined.errors)


def rival_gaps(schedule: Schedule, state: State, rival: State, start: float, times: Floats) -> Floats:
    """(time, 1 + type + flow): how far apart two starting states end up, on one modest grid."""
    plan = plan_levels(cut_run(schedule, state, start, float(times[-1])), times)
    for level in (6, 24, LAST_TRY):
        with suppress(TooCoarse):
            passes = [March(replace(plan, run=replace(plan.run, first=each)), times)(level) for each in (state, rival)]
            return _gaps(*(_with_total(each.readings, len(plan.run.members)) for each in passes))
    raise _diagnosis([])


def _gaps(logs: Floats, reference: Floats) -> Floats:
    same = logs == reference
    return np.abs(np.expm1(np.minimum(np.where(same, 0, logs) - np.where(same, 0, reference), 50)))


def _climb(
    schedule: Schedule,
    first: Start,
    start: float,
    times: Floats,
    rtol: float | Callable[[Course], float],
    budget: float,
    ends: bool,
) -> tuple[Course, float]:
    """Refine until all times have converged, or the last has and the rest are better done apart. Returns the work too.

    With `ends`, the last state has to converge as well.
    """
    plan = plan_levels(cut_run(schedule, first, start, float(times[-1])), times)
    ladder, march = _Ladder(plan, ends), March(plan, times)
    spent, waited, failures = 0.0, 0, []
    for level in levels():
        try:
            result = march(level)
        except TooCoarse as failure:
            failures.append(failure)
            ladder = _Ladder(plan, ends)
            if level >= LAST_TRY or not _affordable(plan, 2 * level, budget):
                raise _diagnosis(failures) from None
            continue
        ladder.add(level, result)
        spent += result.work
        report("Refining the grid", min(spent / budget, 1))
        if len(ladder.used) < FEWEST_LEVELS and not result.exact:
            continue
        course, structure = ladder.best()
        wanted = rtol(course) if callable(rtol) else rtol
        missed = np.flatnonzero(course.misses() > wanted)
        settled = structure <= STRUCTURE_SLACK * wanted
        waited += settled and len(times) - 1 not in missed
        early = missed.size and times[missed[-1]] - start <= (times[-1] - start) / 2 and not callable(rtol)
        if result.exact or (settled and (not missed.size or early)) or waited > PATIENCE or ladder.stalled():
            break
        if spent + 2.5 * result.work > budget or not _affordable(plan, 3 * level // 2, math.inf):
            break
    return course, spent


class _Ladder:
    """The levels done so far."""

    def __init__(self, plan: Plan, ends: bool) -> None:
        self._plan, self._ends, self._size = plan, ends, len(plan.run.members)
        self.used: list[int] = []
        self._rows: list[Floats] = []
        self._states: list[State] = []
        self._floor, self._grid_error = math.inf, math.inf
        self._doubts: list[float] = []

    def add(self, level: int, result: Pass) -> None:
        structure = _structure(result.state, 8 * self._plan.step) if self._ends else 0.0
        kept = slice(-DEEPEST - FEWEST_LEVELS + 1, None)
        self.used, self._states = [*self.used[kept], level], [*self._states[kept], result.state]
        self._rows = [*self._rows[kept], np.append(_with_total(result.readings, self._size), structure)]
        self._last, self._doubts = result, [*self._doubts[-LOOK_BACK:], float(result.doubt.max())]

    def best(self) -> tuple[Course, float]:
        """The extrapolated course, and the error of its last age structure."""
        plan, last, size, rows = self._plan, self._last, self._size, np.array(self._rows)
        steps = self.used[-1] * sum(stretch.steps for stretch in plan.stretches) * (not last.exact)
        noise = ROUND_OFF * (2 + np.abs(np.nan_to_num(rows[-1], neginf=0))) + ROUND_OFF_PER_STEP * steps
        if last.exact:
            value, error, ending = rows[-1], 8 * noise, _alone(last.state)
        else:
            lives = [life for laws in plan.run.laws for life in laws.groups]
            powers = families(lives, plan.rough or last.smeared, plan.breaks.size > 0, plan.run.spreads)
            found = extrapolate(self.used, rows, noise, powers, powers != (EVEN,) or plan.resolves(self.used[-1]))
            value, error = found.value, np.expm1(np.minimum(found.error, 50))
            ending = Ending(self._states, found.weights[found.choice[-1]], found.rivals[found.choice[-1]])
            # What is zero on some grids and not on others is known only to be no more than the largest of them.
            largest = rows[-FEWEST_LEVELS:].max(axis=0)
            value = np.where((value > -np.inf) | (rows[-2] == -np.inf), value, largest)
            error = np.minimum(error, np.maximum(np.exp(np.minimum(largest - np.maximum(value, -1e300), 50)), 1))
        error[value == -np.inf] = 0
        self._floor, self._grid_error = float((error / noise).max()), float(error.max())
        readings, errors = value[:-1].reshape(len(last.readings), -1), error[:-1].reshape(len(last.readings), -1)
        sizes = last.readings[:, :size]
        shares = np.where(
            sizes.max(axis=1, keepdims=True) > -np.inf, np.exp(sizes - sizes.max(axis=1, keepdims=True).clip(-1e300)), 1
        )
        errors[:, 0] += (last.doubt * shares).sum(axis=1) / shares.sum(axis=1)
        errors[:, 1 : 1 + size] += last.doubt
        course = Course(plan.run.members, readings, errors, last.views, ending, plan.step / self.used[-1], plan.step)
        return course, float(error[-1])

    def stalled(self) -> bool:
        """Whether all that is left is round-off or the FFT's noise, which finer grids only add to."""
        noise = self._doubts[-1]
        steady = noise < MOST_NOISE and all(noise / 2 < each < 1.1 * noise for each in self._doubts)
        return (self._floor < 16 and not noise > 1e-13) or (steady and self._grid_error < noise / 4)


def _with_total(readings: Floats, size: int) -> Floats:
    return np.column_stack([log_sum(readings[:, :size], axis=1), readings])


def _alone(state: State) -> Ending:
    return Ending([state], np.ones(1), np.ones(1))


def _structure(state: State, span: float) -> float:
    """The mean of exp(-age / span): one number that follows the age structure."""
    total, result = max(float(log_sum(state.log_sizes())), -1e300), 0.0
    for slab in state.slabs:
        widths = np.maximum(slab.edges[1:] - slab.edges[:-1], 1e-300 * span) / span
        means = np.exp(-slab.edges[:-1] / span) * -np.expm1(-widths) / widths
        result += (slab.counts @ means).sum() * math.exp(min(slab.log_scale - total, 700))
    cohorts = state.cohorts
    return result + float(cohorts.signs @ np.exp(np.minimum(cohorts.log_counts - total, 700) - cohorts.ages / span))


def _widened(course: Course, members: Ints) -> Course:
    """With columns for types that appear only after its end."""
    flows = np.arange(course.readings.shape[1] - 1 - len(course.members))
    columns = np.concatenate([[0], 1 + np.searchsorted(members, course.members), 1 + len(members) + flows])
    readings = np.full((len(course.readings), 1 + len(members) + len(flows)), -np.inf)
    errors = np.zeros(readings.shape)
    readings[:, columns], errors[:, columns] = course.readings, course.errors
    return replace(course, members=members, readings=readings, errors=errors)


def _affordable(plan: Plan, level: int, budget: float) -> bool:
    """Whether a level fits in memory, and its single steps in the budget."""
    cells = min(plan.run.oldest, plan.limit) / plan.step + max(stretch.steps for stretch in plan.stretches)
    single = sum(stretch.steps for stretch in plan.stretches if not is_fast(stretch.segment))
    return level * cells * len(plan.run.members) <= MOST_ENTRIES / 3 and level * single * 2e-4 <= budget


def _diagnosis(failures: list[TooCoarse]) -> ModelError:
    """Why no grid would do."""
    timed = [failure for failure in failures if not math.isnan(failure.time)]
    if len(timed) >= 2 and timed[-1].log_total > timed[len(timed) // 2 - 1].log_total:
        return ModelError(
            f"The population blows up in finite time, near time {timed[-1].time:.3g}: on ever finer grids it reaches "
            "ever larger sizes there. Ask for earlier times, or limit the rates that rise with the population."
        )
    return ModelError(
        "Some rates are too fast for a run this long: even on the finest grid that can be afforded, newborns would "
        "more than replace themselves within one step. Shorten the run, or check the rates' unit of time."
    )
