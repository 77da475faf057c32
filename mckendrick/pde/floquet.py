"""The growth rate under a periodic environment: the Floquet exponent."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ..model.checks import Floats, Ints
from ..model.dominance import dominant_over
from ..model.errors import NotApplicable
from ..model.estimate import Estimate, allowed_error
from ..model.model import life_cycle
from ..model.regime import cycles
from ..model.schedule import Schedule, phases
from ..model.timeline import timeline_of
from .extrapolate import families
from .grid import TooCoarse
from .limit import OnGrid, limit
from .longtime import settled_growth, stationary
from .march import March
from .plan import plan_levels
from .remap import remap
from .segments import cut_run
from .state import Cohorts, Slab, State

# Long-time growth begins with this many applications of the map, which is the fewest that its windows can use.
FEWEST_SAMPLES = 24
# One application covers as many periods as fit in this many of the model's time scales, up to the second number.
SCALES_PER_MAP, MOST_PERIODS = 2.0, 64
# Arnoldi's iteration: the size of its basis, its restarts and its tolerance.
BASIS, RESTARTS, TOLERANCE = 16, 40, 1e-13
# The age range starts at this many time scales, and is doubled until the oldest tenth of it holds no more than this
# share, or this many times.
FIRST_SCALES, NEGLIGIBLE, MOST_DOUBLINGS = 48, 1e-14, 6
FEWEST_CELLS = 10
# On the first levels, ripples from changes of grid can give a root that its own vector misses by more than this.
SPURIOUS, COARSE_LEVELS = 1e-6, 4


def floquet_growth(schedule: Schedule, live: Ints, period: float, rtol: float, method: str) -> Estimate:
    """By "long-time" or by "eigen": the largest exponent of any class of types, or of those who only die off."""
    route = _by_long_time if method == "long-time" else _by_eigen
    timeline = timeline_of(schedule, period)
    return dominant_over(timeline, live, lambda members: route(PeriodMap(schedule, members, period), rtol), method)


class PeriodMap:
    """The linear map that takes the cells of some types through a whole number of periods."""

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
        lifespan = max(life.horizon for life in self.lives)
        self.oldest = min(lifespan, FIRST_SCALES * (scale if spans > 1 / MOST_PERIODS else period))
        # The plan needs only the types and the ages. It starts a period in, as a run that goes on, so that an event on
        # the boundary counts once.
        counts = np.zeros((len(schedule.types), 1))
        counts[members] = 1
        ages = min(lifespan, 2**MOST_DOUBLINGS * self.oldest)
        first = State(len(counts), (Slab(np.array([0, ages]), counts, 0.0, ages),), Cohorts())
        start = schedule.start + period
        times = np.array([start + self.length])
        self.plan = plan = plan_levels(cut_run(schedule, first, start, times[0], members), times, overshoot=False)
        self.powers = families(self.lives, plan.rough, plan.breaks.size > 0)
        self._march, self.work = March(plan, times), 0.0

    def start(self, level: int) -> Slab:
        """A population with no gaps."""
        return stationary(self.plan.stretches[0].segment.laws, self.plan.step / level, self.oldest)

    def __call__(self, slab: Slab, level: int) -> Slab:
        result = self._march.advance(State(self.size, (slab,), Cohorts()), level)
        self.work += result.work + 1e-3 * len(self.plan.stretches)
        step, slabs, cohorts = self.plan.step / level, list(result.state.slabs), result.state.cohorts
        for at, age, log_count in zip(cohorts.types, cohorts.ages, cohorts.log_counts, strict=True):
            edges = np.maximum(age + step * np.array([-1e-3, 1e-3]), 0)
            slabs.append(Slab(edges, np.eye(self.size)[:, [at]], log_count))
        return self.plan.gridded(slabs, step)


def _by_long_time(step: PeriodMap, rtol: float) -> Estimate | None:
    runs: dict[int, tuple[Slab, list[Floats]]] = {}

    def sample(level: int, duration: float) -> tuple[Floats, float, float]:
        slab, logs = runs.get(level) or (step.start(level), [])
        before = step.work
        while len(logs) < round(duration / step.length):
            slab = step(slab, level)
            logs.append(State(step.size, (slab,), Cohorts()).log_sizes())
        runs.clear()
        runs[level] = slab, logs
        # Each doubling adds to the last run, so it is as affordable as a new run of half the length.
        return np.array(logs), step.length, (step.work - before) / 2

    return settled_growth(sample, FEWEST_SAMPLES * step.length, step.powers, step.lives, rtol)


def _by_eigen(step: PeriodMap, rtol: float) -> Estimate | None:
    coarse_cells, cut_off = max(FEWEST_CELLS, math.ceil(step.oldest / step.plan.step)), 0.0
    profile: Slab | None = None

    def on_grid(level: int) -> OnGrid:
        nonlocal coarse_cells, cut_off, profile
        before, last, width = step.work, math.nan, step.plan.step / level
        for doublings in range(MOST_DOUBLINGS + 1):
            settled, cells = profile is not None and not doublings, coarse_cells * level
            start = remap([profile], step.size, width) if profile else step.start(level)
            value, error, profile = _perron(lambda slab: step(slab, level), start, cells)
            if error > SPURIOUS and level <= COARSE_LEVELS:
                profile = None
                raise TooCoarse
            if settled:
                break
            share = np.abs(profile.counts[:, 9 * cells // 10 :]).sum() / np.abs(profile.counts).sum()
            cut_off = 0.0 if share < NEGLIGIBLE else 3 * abs(value - last) / step.length
            if cut_off <= allowed_error(value / step.length, rtol, step.lives) / 10 or doublings == MOST_DOUBLINGS:
                break
            last, coarse_cells = value, 2 * coarse_cells
        return OnGrid(value / step.length, error / step.length, step.work - before)

    try:
        found = limit(on_grid, step.powers, step.lives, rtol, "eigen")
    except _Nobody:
        return None
    return replace(found, error=found.error + cut_off)


class _Nobody(Exception):
    pass


def _perron(advance: Callable[[Slab], Slab], start: Slab, cells: int) -> tuple[float, float, Slab]:
    """The log of the map's Perron root, its error, and its vector, by Arnoldi's iteration with no matrix."""
    step = start.step or 0.0

    def image(counts: Floats) -> tuple[Floats, float]:
        slab = advance(Slab.even(step, counts, 0.0))
        return _padded(slab.counts, cells), slab.log_scale

    counts = _padded(start.counts, cells)
    for _ in range(3):
        counts = np.maximum(image(counts)[0], 0)
        if not counts.any():
            raise _Nobody
    # In units of this envelope the vector's entries are of one size, and adding it makes any input positive.
    unit = np.maximum.accumulate(counts[:, ::-1], axis=1)[:, ::-1]
    unit = np.maximum(unit, 1e-20 * np.maximum(unit[:, :1], 1e-20 * unit.max()))
    offset, log_scale = image(unit)
    log_root = log_scale + math.log(offset.sum() / unit.sum())
    offset *= math.exp(log_scale - log_root)

    def times(vector: Floats) -> Floats:
        lift = 1.5 * max(-vector.min(), 0.0)
        moved, scale = image((vector.reshape(unit.shape) + lift) * unit)
        return ((moved * math.exp(scale - log_root) - lift * offset) / unit).ravel()

    operator = LinearOperator((unit.size, unit.size), times, dtype=float)
    try:
        roots, vectors = eigs(
            operator,
            1,
            which="LR",
            v0=(counts / unit).ravel(),
            ncv=min(BASIS, unit.size),
            maxiter=RESTARTS,
            tol=TOLERANCE,
        )
    except ArpackNoConvergence:
        raise NotApplicable(
            'eigen did not converge: many modes last almost as long as the first. Use method="long-time".'
        ) from None
    vector = (vectors[:, 0] / vectors[np.abs(vectors[:, 0]).argmax(), 0]).real.reshape(unit.shape) * unit
    vector *= np.sign(vector.sum())
    # One more application checks the root, in the plain sum of individuals.
    moved, scale = image(vector)
    if not (roots[0].real > 0 and moved.sum() > 0):
        raise _Nobody
    value, checked = log_root + math.log(roots[0].real), scale + math.log(moved.sum() / vector.sum())
    return (
        checked,
        abs(value - checked) + abs(roots[0].imag) + TOLERANCE * (1 + abs(value) / 100),
        Slab.even(step, vector, 0.0),
    )


def _padded(counts: Floats, cells: int) -> Floats:
    """Exactly this many cells, the last holding all who are older."""
    result = np.zeros((len(counts), cells))
    result[:, : counts.shape[1]] = counts[:, :cells]
    result[:, -1] += counts[:, cells:].sum(axis=1)
    return result
