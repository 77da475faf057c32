"""The Floquet exponent under periodic rates, as an eigenvalue of one period or as the trend of a long run."""

import math
from collections.abc import Callable

import numpy as np

from ..._util.checks import Ints
from ..._util.estimate import Estimate
from ..._util.log_sums import log_sum, safe_log
from ...long_run.dominance import dominant_over
from ...long_run.timeline import timeline_of
from ...model.life import HORIZON_LEVEL
from ...model.schedule import Schedule
from ..laws import Laws
from ..planning.pace import STEP_PER_SCALE, lifespan
from ..planning.resolution import Resolution
from ..scheme.renewal_condition import StepTooLong
from ..state import Cells, State
from .age_range import constant_from
from .multiplier import ROUND_OFF, log_multiplier
from .period_map import PeriodMap, plan_periods, time_scale
from .refinement import BUDGET, NoRoot, OnGrid, Tolerance, refined
from .trend import FEWEST_SAMPLES, trend

# At first the ages cover at most this many steps, or the second number where steps follow characteristics and cost
# more. They are doubled as needed, up to the last number of cells.
FIRST_STEPS = 160
FIRST_GENERAL_STEPS = 24
MOST_CELLS = 8000
# Changes of mesh blur ages, so the open-ended cell lies this many steps past the last change of a law.
MARGIN_STEPS = 6
# The error of the open-ended cell is taken as this many times the change that doubling the ages made. It is held to
# this share of the tolerance.
SAFETY = 3.0
CUT_OFF_SHARE = 0.1
# One pass may take this share of the budget.
PASS_SHARE = 0.5
# A long run lasts at least this many times the age that all but this share of each type is below.
LIFESPANS = 1.5
OLDEST_SHARE = 1e-9

# Takes a map, a start, the error allowed in a log of the multiplier, and a budget.
# Returns that log, its error, and the last population.
Iteration = Callable[[PeriodMap, Cells, Callable[[float], float], float], tuple[float, float, Cells]]


def floquet_growth(schedule: Schedule, live: Ints, period: float, rtol: float, method: str) -> Estimate:
    """By "eigen" or by "long-time": the largest exponent of any class of types, or of those who only die off."""

    def root_of(members: Ints) -> Estimate | None:
        passes = _Passes(schedule, members, period, rtol, log_multiplier if method == "eigen" else _long_run)
        return refined(passes.on_grid, passes.tolerance, method, rough=passes.plan.breaks.size > 0)

    return dominant_over(timeline_of(schedule, period), live, root_of, method)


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
        jumps = [life.breaks(min(life.horizon, MOST_CELLS * step)) for life in lives]
        jumps += [laws.atom_ages for laws in all_laws]
        self._last_jump = float(np.concatenate(jumps).max(initial=0))
        steps = FIRST_STEPS if all(laws.separable for laws in all_laws) else FIRST_GENERAL_STEPS
        self.plan = plan_periods(*self._problem, min(self._exact_from, longest_life + step, steps * step))
        self._population: Cells | None = None
        self._cut_off: float | None = None

    def on_grid(self, resolution: Resolution) -> OnGrid:
        """One pass. The first also finds the range of ages."""
        found = self._iterated(resolution)
        work = found.work
        change = math.inf
        while self._cut_off is None:
            assert self._population is not None
            allowed = CUT_OFF_SHARE * self.tolerance.whole(found.value)
            share = _share_of_oldest(self._population)
            settled = change <= allowed and self.plan.oldest > 2 * self._last_jump
            spent = 2 * self._population.mesh.count > MOST_CELLS or work > PASS_SHARE * BUDGET
            if self.plan.oldest >= self._exact_from:
                self._cut_off = 0.0
            elif share <= allowed * min(self.plan.length, self.plan.width) / SAFETY:
                self._cut_off = share / min(self.plan.length, self.plan.width)
            elif settled or spent:
                self._cut_off = change
            else:
                self.plan = plan_periods(*self._problem, min(2 * self.plan.oldest, self._exact_from))
                shorter = found
                found = self._iterated(resolution)
                work += found.work
                change = SAFETY * (abs(found.value - shorter.value) + shorter.error)
        return OnGrid(found.value, found.error + self._cut_off, work)

    def _iterated(self, resolution: Resolution) -> OnGrid:
        step = PeriodMap(self.plan, resolution)
        if self._population is None:
            start = step.without_gaps()
        else:
            start = step.gathered(State(len(self.plan.members), (self._population,)))

        def allowed(log_root: float) -> float:
            return self.tolerance.own(log_root / step.length) * step.length

        log_root, error, self._population = self._iteration(step, start, allowed, PASS_SHARE * BUDGET)
        return OnGrid(log_root / step.length, error / step.length, step.work)


def _share_of_oldest(cells: Cells) -> float:
    """The largest share of any type that is in the last two cells. The very last may lie past the end of life."""
    counts = np.abs(cells.counts)
    return float((counts[:, -2:].sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-300)).max())


def _long_run(
    step: PeriodMap, cells: Cells, allowed: Callable[[float], float], budget: float
) -> tuple[float, float, Cells]:
    """Apply the map over and over, until the trend of the population has settled."""
    logs = []
    samples = FEWEST_SAMPLES
    while True:
        while len(logs) < samples:
            cells = step(cells)
            if not cells.values.any():
                raise NoRoot
            logs.append(safe_log(cells.counts.sum(axis=1)) + cells.log_scale)
        by_type = np.array(logs)
        slope, error = trend(by_type, log_sum(by_type, axis=1))
        round_off = ROUND_OFF * (1 + np.abs(by_type[-1]).min() / 2)
        if math.isnan(slope):
            raise StepTooLong
        if samples * step.length < LIFESPANS * _oldest_that_counts(cells):
            error = math.inf
        if error <= max(allowed(slope), round_off) or step.work > budget:
            return slope, error + round_off, step.normalised(cells)
        samples += samples // 2


def _oldest_that_counts(cells: Cells) -> float:
    """Until those who were there at the start are older than this, a steady trend may yet change."""
    counts = np.abs(cells.counts)
    counting = (counts > OLDEST_SHARE * counts.sum(axis=1, keepdims=True)).any(axis=0)
    return float(cells.mesh.edges[1:][counting].max())
