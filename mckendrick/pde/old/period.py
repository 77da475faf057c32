"""The linear map that takes the cells of some types through a whole number of periods."""

import math

import numpy as np

from ..._util.checks import Ints
from ...long_run.regime import cycles, steady_start
from ...model.model import life_cycle
from ...model.schedule import Schedule, phases
from .extrapolate import families
from .longtime import stationary
from .march import March
from .plan import plan_levels
from .segments import cut_run
from .state import Cohorts, Slab, State

# One application covers as many periods as fit in this many of the model's time scales, up to the second number.
SCALES_PER_MAP, MOST_PERIODS = 2.0, 64
# The first population covers this many time scales of age, and jumps in the laws are sought this many times as far.
FIRST_SCALES, FARTHEST = 48, 512
# Roughly the seconds that a stretch takes, however small it is.
STRETCH_WORK = 5e-4


class PeriodMap:
    """Call it with a slab and a level. At level 1 it lasts `shift` cells of width `step`, which make up `length`."""

    def __init__(self, schedule: Schedule, members: Ints, period: float) -> None:
        self.size = len(members)
        self.lives = list({cycle.lives[at]: None for cycle in cycles(schedule) for at in members})
        # A brief phase of very fast rates does not shorten the time scale of the whole period.
        spans = sum(
            (phase.end - phase.start) / min(life_cycle(phase.model).lives[at].scale for at in members)
            for phase in phases(schedule, schedule.start, schedule.start + period)
        )
        scale = period / max(spans, 1 / MOST_PERIODS)
        self.length = period * max(1, min(MOST_PERIODS, math.floor(SCALES_PER_MAP * scale / period)))
        self.lifespan = max(life.horizon for life in self.lives)
        self.oldest = min(self.lifespan, FIRST_SCALES * (scale if spans > 1 / MOST_PERIODS else period))
        # The plan needs only the types and the ages. It starts a period in, as a run that goes on, so that an event on
        # the boundary counts once.
        counts = np.zeros((len(schedule.types), 1))
        counts[members] = 1
        ages = min(self.lifespan, FARTHEST * self.oldest)
        first = State(len(counts), (Slab(np.array([0, ages]), counts, 0.0, ages),), Cohorts())
        start = steady_start(schedule, period)
        times = np.array([start + self.length])
        self._plan = plan = plan_levels(cut_run(schedule, first, start, times[0], members), times, overshoot=False)
        self.laws = plan.run.laws
        self.shift = math.ceil(self.length / plan.step - 1e-9)
        self.step = self.length / self.shift
        self.powers = families(self.lives, plan.rough, plan.breaks.size > 0)
        self._march, self._level, self.work = March(plan, times), 0, 0.0

    def start(self, level: int) -> Slab:
        """A population with no gaps."""
        return stationary(self._plan.stretches[0].segment.laws, self.step / level, self.oldest)

    def __call__(self, slab: Slab, level: int) -> Slab:
        for laws in self.laws if level != self._level else ():
            laws.prepare(level)
        result, self._level = self._march.advance(State(self.size, (slab,), Cohorts()), level), level
        self.work += result.work + STRETCH_WORK * len(self._plan.stretches)
        step, slabs, cohorts = self.step / level, list(result.state.slabs), result.state.cohorts
        for at, age, log_count in zip(cohorts.types, cohorts.ages, cohorts.log_counts, strict=True):
            edges = np.maximum(age + step * np.array([-1e-3, 1e-3]), 0)
            slabs.append(Slab(edges, np.eye(self.size)[:, [at]], log_count))
        return self._plan.gridded(slabs, step)
