"""The Floquet exponent under periodic rates, as an eigenvalue of one period or as the trend of a long run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.estimate import Estimate
from ..._util.log_sums import log_sum, safe_log
from ...long_run.dominance import dominant_over
from ...long_run.timeline import timeline_of
from ...model.life import HORIZON_LEVEL
from ...model.schedule import Schedule
from ..laws import Laws
from ..planning.pace import STEP_PER_SCALE, lifespan
from ..planning.plan import Plan
from ..planning.resolution import Resolution
from ..scheme.renewal_condition import StepTooLong
from ..state import Cells, State
from .age_range import constant_from
from .ageing import by_generations
from .multiplier import RESIDUAL_ROUND_OFF
from .period_map import PeriodMap, plan_periods, time_scale
from .refinement import RATE_BUDGET, NoRoot, OnGrid, Tolerance, refined
from .trend import FEWEST_SAMPLES, trend

# At first the ages cover at most this many steps, or the second number where steps follow characteristics and cost
# more. They are doubled as needed, up to the last number of cells.
FIRST_RANGE_STEPS = 160
FIRST_GENERAL_STEPS = 24
MOST_MAP_CELLS = 10_000
# Changes of mesh blur ages, so the open-ended cell lies this many steps past the last change of a law.
MARGIN_STEPS = 6
# The error of the open-ended cell is taken as this many times the change that doubling the ages made. It is held to
# this share of the tolerance.
DOUBLING_SAFETY = 3.0
CUT_OFF_SHARE = 0.1
# Changes from doubling are extrapolated only if each is below this share of the one before.
FALLING = 0.25
# With more cells than this, the second pass keeps to the ages that give the rate to within this many errors.
SHORTCUT_CELLS = 2000
SHORTCUT_CHANGE = 100
# With separable laws, building the grids is most of what eigen costs. So it aims at this share of the tolerance, which
# adds a value to each cell and usually saves the third pass.
SEPARABLE_AIM = 0.03
# One pass may take this share of the budget.
MAP_PASS_SHARE = 0.5
# The iteration over switches ends on a term below its slack, and the rest is about this share of that.
LEFT_BY_SWITCHING = 0.2
# A long run lasts at least this many times the age that all but this share of each type is below.
MAPPED_LIFESPANS = 1.5
OLDEST_SHARE = 1e-9

# Takes a map, a start, the error allowed in a log of the multiplier, and a budget.
# Returns that log, its error, and the last population.
Iteration = Callable[[PeriodMap, Cells, Callable[[float], float], float], tuple[float, float, Cells]]


def floquet_growth(schedule: Schedule, live: Ints, period: float, rtol: float, method: str) -> Estimate:
    """By "eigen" or by "long-time": the largest exponent of any class of types, or of those who only die off."""

    def root_of(members: Ints) -> Estimate | None:
        passes = _Passes(schedule, members, period, rtol, by_generations if method == "eigen" else _long_run)
        return refined(passes.on_grid, passes.tolerance, method, rough=passes.plan.breaks.size > 0, aim=passes.aim)

    return dominant_over(timeline_of(schedule, period), live, root_of, method)


@dataclass(frozen=True)
class _Trial:
    """What one range of ages gives on one grid."""

    plan: Plan
    found: OnGrid
    population: Cells


class _Passes:
    """The passes for one class of types. Each starts from the population that the one before has found."""

    def __init__(self, schedule: Schedule, members: Ints, period: float, rtol: float, iteration: Iteration) -> None:
        self._problem = schedule, members, period
        self._iteration = iteration
        all_laws = [Laws(model, members) for model in dict.fromkeys(schedule.models.values())]
        lives = [life for laws in all_laws for life in laws.types_by_life]
        self.tolerance = Tolerance.of(rtol, lives)

        step = STEP_PER_SCALE * time_scale(schedule, members, period)
        self._exact_from = max(map(constant_from, all_laws)) + MARGIN_STEPS * step
        longest_life = max(lifespan(laws, HORIZON_LEVEL) for laws in all_laws)
        # The old must not be held back from a jump of a law that they would live to see.
        jumps = [life.breaks(min(life.horizon, MOST_MAP_CELLS * step)) for life in lives]
        jumps += [laws.atom_ages for laws in all_laws]
        self._last_jump = float(np.concatenate(jumps).max(initial=0))
        separable = all(laws.separable for laws in all_laws)
        self.aim = SEPARABLE_AIM if separable and iteration is by_generations else 1.0
        steps = FIRST_RANGE_STEPS if separable else FIRST_GENERAL_STEPS
        self.plan = plan_periods(*self._problem, min(self._exact_from, longest_life + step, steps * step))
        self._population: Cells | None = None
        self._cut_off: float | None = None
        self._shortcut: tuple[_Trial, float] | None = None

    def on_grid(self, resolution: Resolution) -> OnGrid:
        """One pass. The first also finds the range of ages."""
        if self._cut_off is None:
            return self._first(resolution)
        if self._shortcut is None:
            found = self._iterated(self.plan, resolution).found
            return OnGrid(found.value, found.error + self._cut_off, found.work)
        # The second pass sees what a finer grid changes on fewer ages, and takes the effect of the rest from the first.
        shorter, first_value = self._shortcut
        self._shortcut = None
        population = self._population
        self._population = shorter.population
        found = self._iterated(shorter.plan, resolution).found
        self._population = population
        change = found.value - shorter.found.value
        return OnGrid(first_value + change, found.error + shorter.found.error + abs(change) + self._cut_off, found.work)

    def _first(self, resolution: Resolution) -> OnGrid:
        """Double the ages until the open-ended cell does no harm, or the limits are reached."""
        trials = [self._iterated(self.plan, resolution)]
        while (outcome := self._judged(trials)) is None:
            plan = plan_periods(*self._problem, min(2 * trials[-1].plan.oldest, self._exact_from))
            trials.append(self._iterated(plan, resolution))
        kept, self._cut_off = outcome
        self.plan = kept.plan
        self._population = kept.population
        value = kept.found.value
        for trial in trials:
            alike = abs(trial.found.value - value) <= SHORTCUT_CHANGE * max(self._cut_off, self.tolerance.whole(value))
            if kept.population.mesh.count > SHORTCUT_CELLS and alike and self._last_jump < trial.plan.oldest:
                self._shortcut = (trial, value) if trial.plan.oldest < kept.plan.oldest else None
                break
        return OnGrid(value, kept.found.error + self._cut_off, sum(trial.found.work for trial in trials))

    def _judged(self, trials: list[_Trial]) -> tuple[_Trial, float] | None:
        """The trial to go on with and the error of its open-ended cell, or None if the ages are to be doubled."""
        last = trials[-1]
        if last.plan.oldest >= self._exact_from:
            return last, 0.0
        allowed = CUT_OFF_SHARE * self.tolerance.whole(last.found.value)
        changes = [
            DOUBLING_SAFETY * (abs(new.found.value - old.found.value) + old.found.error)
            for old, new in pairwise(trials)
        ]
        if changes and changes[-1] <= allowed and trials[-2].plan.oldest > self._last_jump:
            return trials[-2], changes[-1]
        by_share = _share_of_oldest(last.population) / min(last.plan.length, last.plan.width)
        if DOUBLING_SAFETY * by_share <= allowed:
            return last, by_share
        work = sum(trial.found.work for trial in trials)
        if 2 * last.population.mesh.count <= MOST_MAP_CELLS and work <= MAP_PASS_SHARE * RATE_BUDGET:
            return None
        if changes and last.found.error > allowed > trials[-2].found.error and trials[-2].plan.oldest > self._last_jump:
            # The iteration did not settle on so many ages, and would not on a finer grid either.
            return trials[-2], max(changes[-2:])
        return last, _further_change(changes) if last.plan.oldest > self._last_jump else math.inf

    def _iterated(self, plan: Plan, resolution: Resolution) -> _Trial:
        step = PeriodMap(plan, resolution)
        if self._population is None:
            start = step.without_gaps()
        else:
            start = step.gathered(State(len(plan.members), (self._population,)))

        def allowed(log_root: float) -> float:
            return self.tolerance.own(log_root / step.length) * step.length

        log_root, error, self._population = self._iteration(step, start, allowed, MAP_PASS_SHARE * RATE_BUDGET)
        if step.has_switches:
            # What the iteration over switches leaves out can be the same on every grid.
            error += resolution.switching_slack * LEFT_BY_SWITCHING * step.length / plan.finest_pace
        return _Trial(plan, OnGrid(log_root / step.length, error / step.length, step.work), self._population)


def _further_change(changes: list[float]) -> float:
    """A bound on what more doublings of the ages would change, from what the earlier ones did.

    In an exponential tail each doubling squares the ratio of successive changes. Once they fall ever faster, the last
    ratio is taken to hold from then on, or the square of the one before if it was smaller by chance.
    """
    if len(changes) < 3 or not all(changes):
        return changes[-1] if changes else math.inf
    earlier = changes[-2] / changes[-3]
    ratio = changes[-1] / changes[-2]
    if not ratio < earlier < FALLING:
        return changes[-1]
    ratio = max(ratio, earlier**2)
    return changes[-2] * ratio**2 / (1 - ratio)


def _share_of_oldest(cells: Cells) -> float:
    """The largest share of any type that is in the last two cells. The very last may lie past the end of life."""
    counts = np.abs(cells.counts)
    return float((counts[:, -2:].sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-300)).max())


def _long_run(
    step: PeriodMap, cells: Cells, allowed: Callable[[float], float], budget: float
) -> tuple[float, float, Cells]:
    """Apply the map over and over, until the trend of the population has settled."""
    logs: list[Floats] = []
    samples = FEWEST_SAMPLES
    while True:
        while len(logs) < samples:
            cells = step(cells)
            if not cells.values.any():
                raise NoRoot
            logs.append(safe_log(cells.counts.sum(axis=1)) + cells.log_scale)
        by_type = np.array(logs)
        slope, error = trend(by_type, log_sum(by_type, axis=1))
        round_off = RESIDUAL_ROUND_OFF * (1 + np.abs(by_type[-1]).min() / 2)
        if math.isnan(slope):
            raise StepTooLong
        if samples * step.length < MAPPED_LIFESPANS * _oldest_that_counts(cells):
            error = math.inf
        if error <= max(allowed(slope), round_off) or step.work > budget:
            return slope, error + round_off, step.normalised(cells)
        samples += samples // 2


def _oldest_that_counts(cells: Cells) -> float:
    """Until those who were there at the start are older than this, a steady trend may yet change."""
    counts = np.abs(cells.counts)
    counting = (counts > OLDEST_SHARE * counts.sum(axis=1, keepdims=True)).any(axis=0)
    return float(cells.mesh.edges[1:][counting].max())
