"""The growth rate read off a long time course."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._util.checks import Floats, Ints
from ..._util.estimate import Estimate
from ..._util.log_sums import log_sum
from ..._util.perron import perron
from ...long_run.dominance import allowed_error, dominant
from ...model.cycle import LifeCycle
from .cohorts import CUT
from .engines import run_constant
from .extrapolate import Powers, families
from .fast import MOST_TYPES
from .grid import Laws
from .integrals import EXITS, integrate
from .lattice import common_step
from .limit import OnGrid, limit
from .plain import Extras, PlainRun
from .plan import FAST_SACRIFICE, PLAIN_SACRIFICE, STEP_PER_SCALE
from .state import Slab

# Kaiser's window of this shape passes 1e-12 of a wave that fits into it ten times or more.
KAISER = 30.0
# The first run lasts this many of the model's shortest time scales.
FIRST_SCALES = 128
# A run is long enough once it covers this many lifespans, or in a growing population this many factors of e.
LIFESPANS, FOLDINGS = 3.0, 100.0
# A run is doubled while the doubling takes no more than about this many seconds, at the first level.
AFFORDABLE = 0.25

# From a level and a duration: logs of the types' sizes (sample, type), the time between samples, and the work.
Sampler = Callable[[int, float], tuple[Floats, float, float]]


def long_time_growth(cycle: LifeCycle, live: Ints, rtol: float) -> Estimate:
    """For rates constant in time."""
    return dominant(cycle, live, lambda members: _class_growth(Laws(cycle, members), rtol), "long-time")


def settled_growth(
    sample: Sampler, duration: float, powers: tuple[Powers, ...], laws: list[Laws], rtol: float
) -> Estimate | None:
    """On each grid, double the run until its trend has settled; then extrapolate. None if the population dies out."""
    lives = [life for each in laws for life in each.groups]
    lifespan = max(life.horizon for life in lives)

    def on_grid(level: int) -> OnGrid:
        nonlocal duration
        spent = 0.0
        while True:
            logs, interval, work = sample(level, duration)
            if not (present := np.isfinite(logs[len(logs) // 8 :]).all(axis=0)).any():
                raise _DiedOut
            value, error = trend(logs[:, present], interval)
            # Until those alive at the start have had all their offspring, a steady trend may yet change.
            needed = min(LIFESPANS * lifespan, FOLDINGS / value if value > 0 else math.inf)
            error, spent = error + FOLDINGS / needed * (duration < needed), spent + work
            aim = max(allowed_error(value, rtol, lives) / 40, 1e-14 * (abs(value) + 20 / duration))
            if error <= aim or work > AFFORDABLE * level:
                return OnGrid(value, error, spent, all(each.resolved() for each in laws))
            duration *= 2

    try:
        return limit(on_grid, powers, lives, rtol, "long-time")
    except _DiedOut:
        return None


def trend(logs: Floats, interval: float) -> tuple[float, float]:
    """The exponential trend of the total of `logs` (sample, type) near its end, and a bound on its further change.

    The bound is the change since half the time, plus the spread of the types' own trends, which bracket the limit.
    """
    logs = np.column_stack([log_sum(logs, axis=1), logs])
    late, early = _slopes(logs), _slopes(logs[: len(logs) // 2 + 1, :1])
    error = 3 * abs(late[0] - early[0]) + np.ptp(late) + 1e-15 * (abs(late[0]) + 4 / len(logs))
    return float(late[0] / interval), float(error / interval)


class _DiedOut(Exception):
    pass


def _slopes(logs: Floats) -> Floats:
    """Each column's growth per sample, between two smooth windows. Sizes are averaged, not their logs, so that waves
    cancel however deep they are, even those that never die down."""
    width, shift = len(logs) // 3, len(logs) // 6
    x = np.linspace(-1, 1, width + 2)[1:-1, None]
    window, first = special.i0(KAISER * np.sqrt(1 - x * x)) / special.i0(KAISER), len(logs) - width - shift
    slopes = (logs[-1] - logs[first]) / (len(logs) - 1 - first)
    for _ in range(2):
        level = logs[first:] - logs[-1] - slopes * np.arange(first - len(logs) + 1, 1)[:, None]
        slopes = slopes + (log_sum(level[shift:], window) - log_sum(level[:width], window)) / shift
    return slopes


def _class_growth(laws: Laws, rtol: float) -> Estimate | None:
    floor = -min(life.tail_rate for life in laws.groups)
    if floor == 0 and not _replaces_itself(laws):
        return None  # The old outlast any exponential decline, and no run is long enough to show a trend.
    scale, fast = min(life.scale for life in laws.groups), laws.size <= MOST_TYPES
    breaks = np.concatenate(
        [life.breaks(life.reach(CUT) if life.reach(CUT) < math.inf else life.horizon) for life in laws.groups]
    )
    usual = STEP_PER_SCALE * scale
    lattice = common_step(breaks, usual / (FAST_SACRIFICE / 4 if fast else PLAIN_SACRIFICE)) or math.nan
    base = lattice / math.ceil(lattice / usual) if lattice < math.inf else usual

    def sample(level: int, duration: float) -> tuple[Floats, float, float]:
        laws.prepare(level)
        step = base / level
        steps = math.ceil(duration / base) * level
        slab, lines = stationary(laws, step, duration / 16), np.arange(steps + 1)
        if fast:
            nobody = np.full((len(lines), laws.size), -np.inf)
            track = run_constant(
                laws, slab, lambda *_: None, steps, lines, Extras(), math.log(slab.counts.sum()), nobody
            )
        else:
            track, _ = PlainRun(laws, slab, None, steps, Extras()).run(lines)
        logs = np.where(track.doubt < 1e-6, track.readings[:, : laws.size], np.nan)
        return logs, step, track.work + 1e-6 * laws.intervals + 3e-7 * logs.size

    powers = families(laws.groups, math.isnan(lattice), breaks.size > 0)
    found = settled_growth(sample, FIRST_SCALES * scale, powers, [laws], rtol)
    # A total that falls faster than its oldest members will in the end has no root behind it.
    return None if found is None or found.value + found.error < floor < 0 else found


def _replaces_itself(laws: Laws) -> bool:
    """Whether a generation is at least as large as the one before."""
    whole = {life: integrate(life, np.zeros(1), np.array([life.horizon])).events[EXITS:, 0] for life in laws.groups}
    return perron(laws.by_mother(np.concatenate([whole[life] for life in laws.lives])))[0] > 1 - 1e-12


def stationary(laws: Laws, step: float, oldest: float) -> Slab:
    """All types, at all ages up to `oldest` in proportion to survival: a start with no gaps."""
    cells = max(1, math.ceil(min(oldest, max(life.horizon for life in laws.groups)) / step))
    logs = np.array([laws.weights(life, step, cells).log_occupancy[:cells] for life in laws.lives])
    return Slab.even(step, np.exp(logs) * (logs > -CUT), 0.0)
