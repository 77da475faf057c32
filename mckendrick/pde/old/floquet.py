"""The growth rate under a periodic environment: the Floquet exponent."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.estimate import Estimate
from ...long_run.dominance import allowed_error, dominant_over
from ...long_run.timeline import timeline_of
from ...model.schedule import Schedule
from .limit import OnGrid, limit
from .longtime import settled_growth
from .multiplier import DiesOut, multiplier
from .period import PeriodMap
from .remap import remap
from .state import Cohorts, Slab, State

# Long-time growth begins with this many applications of the map, which is the fewest that its windows can use.
FEWEST_SAMPLES = 24
# On the coarsest grid the age range starts at the whole lifespan if that is no more than this many cells. It is
# doubled until its oldest tenth holds no more than this share of any type, or it has the last number of cells.
FIRST_CELLS, NEGLIGIBLE, MOST_CELLS = 1000, 1e-14, 30_000
# Extrapolation amplifies each grid's own error, which is therefore held to this share of the tolerance.
OWN_SHARE = 1 / 100
# Cells of the coarsest grid over which ripples are faded out: several times the stencil that makes them.
FADE = 48


def floquet_growth(schedule: Schedule, live: Ints, period: float, rtol: float, method: str) -> Estimate:
    """By "long-time" or by "eigen": the largest exponent of any class of types, or of those who only die off."""
    route = _by_long_time if method == "long-time" else _by_eigen
    timeline = timeline_of(schedule, period)
    return dominant_over(timeline, live, lambda members: route(schedule, members, period, rtol), method)


def _by_long_time(schedule: Schedule, members: Ints, period: float, rtol: float) -> Estimate | None:
    step = PeriodMap(schedule, members, period)
    runs: dict[int, tuple[Slab, list[Floats]]] = {}

    def sample(level: int, duration: float) -> tuple[Floats, float, float]:
        slab, logs = runs.get(level) or (step.start(level), [])
        before = step.work
        while len(logs) < round(duration / step.length):
            slab = step(slab, level)
            logs.append(State(step.size, (slab,), Cohorts()).log_sizes())
        runs.clear()
        runs[level] = slab, logs
        # Each doubling adds to the last run, and a run that is too short gives nothing, so count only part of it.
        return np.array(logs), step.length, (step.work - before) / 3

    return settled_growth(sample, FEWEST_SAMPLES * step.length, step.powers, step.laws, rtol)


def _by_eigen(schedule: Schedule, members: Ints, period: float, rtol: float) -> Estimate | None:
    step = PeriodMap(schedule, members, period)
    barren = {model: model.replace(viability=0) for model in schedule.models.values()}
    models = {time: barren[model] for time, model in schedule.models.items()}
    ageing = PeriodMap(Schedule(models, schedule.period, events=schedule.events), members, period)
    blocks = 1 + math.ceil(max(step.oldest, min(step.lifespan, FIRST_CELLS * step.step)) / step.length)
    cut_off, profile = math.nan, None

    def allowed(log_root: float) -> float:
        return allowed_error(log_root / step.length, rtol, step.lives) * step.length

    def root(level: int) -> tuple[float, float]:
        nonlocal profile
        start = remap([profile], step.size, step.step / level) if profile else step.start(level)
        maps = partial(step, level=level), partial(ageing, level=level)
        cells = step.shift * level, blocks, FADE * level
        value, error, profile = multiplier(*maps, start, *cells, lambda x: OWN_SHARE * allowed(x))
        return value, error

    def on_grid(level: int) -> OnGrid:
        nonlocal blocks, cut_off
        before, (value, error) = step.work, root(level)
        while profile and not cut_off <= allowed(value) / 10 and not (cut_off and blocks * step.shift > MOST_CELLS):
            counts = np.abs(profile.counts)
            oldest = counts[:, 9 * blocks // 10 * step.shift * level :]
            if (oldest.sum(axis=1) <= NEGLIGIBLE * counts.sum(axis=1)).all():
                cut_off = 0.0
            else:
                blocks, last = 2 * blocks, value
                value, error = root(level)
                cut_off = 3 * abs(value - last)
        resolved = all(laws.resolved() for laws in step.laws)
        return OnGrid(value / step.length, error / step.length, step.work - before, resolved)

    try:
        found = limit(on_grid, step.powers, step.lives, rtol, "eigen")
    except DiesOut:
        return None
    return replace(found, error=found.error + cut_off / step.length)
