"""The growth rate as the trend of the births in a long run of the scheme, for rates that are constant in time."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.estimate import Estimate
from ..._util.log_sums import log_sum, safe_log
from ...long_run.dominance import dominant
from ...model.model import Model, life_cycle
from ..laws import Laws
from ..planning.resolution import Resolution
from ..scheme.renewal_condition import Links, RenewalCondition, StepTooLong
from .age_range import FOLLOWED_FOLDS, MOST_FITS, NEGLIGIBLE, AgeRange
from .kernel import BIRTHS_ROUND_OFF, Kernel
from .refinement import RATE_BUDGET, NoRoot, OnGrid, Tolerance, refined
from .trend import trend

# A run has this many steps at first, and is doubled until its trend has settled.
FIRST_STEPS = 48
# Until those who were there at the start have had all their offspring, a steady trend may yet change. So a run lasts
# this many times the age of the oldest mothers who count.
LIFESPANS = 2
# Python's own work in one step is worth this many multiplications. One pass may take this share of the budget.
BIRTHS_STEP_WORK = 60_000
PASS_SHARE = 0.25
# No type starts a run rarer than this, and the births are rescaled when they leave a range of this factor around 1.
RAREST = 1e-250
DRIFT = 1e20
# A start that is further than this from the trend, in powers of e per step, sets off waves that a new start avoids.
POOR_START = 1e-4


@dataclass
class Start:
    """The births before a run: in the proportions `mixture` (type,), and growing at `rate`. Each run improves them."""

    rate: float
    mixture: Floats


def long_time_growth(model: Model, live: Ints, rtol: float) -> Estimate:
    """The growth rate of the `live` types."""

    def root_of(members: Ints) -> Estimate | None:
        laws = Laws(model, members)
        tolerance = Tolerance.of(rtol, laws.types_by_life)
        on_grid = partial(_on_grid, AgeRange(laws, "long-time"), Start(0.0, np.ones(laws.size)), tolerance)
        return refined(on_grid, tolerance, "long-time")

    return dominant(life_cycle(model), live, root_of, "long-time")


def _on_grid(ages: AgeRange, start: Start, tolerance: Tolerance, resolution: Resolution) -> OnGrid:
    """One pass. Short runs find cells that suit the trend, and then a run goes on until the trend has settled."""
    for _ in range(MOST_FITS):
        kernel = ages.kernel(resolution)
        if not kernel.renewing:
            if ages.adjust(kernel, 0.0):
                continue
            raise NoRoot
        try:
            found = _settled(kernel, ages, start, tolerance)
        except StepTooLong:
            ages.refuse_width()
            continue
        if found is not None:
            return found
    raise StepTooLong


def _settled(kernel: Kernel, ages: AgeRange, start: Start, tolerance: Tolerance) -> OnGrid | None:
    """The trend on this kernel, or None if the cells have been changed for a better run."""
    run = Run(kernel, start)
    steps = FIRST_STEPS
    work = kernel.work
    restarts = 2
    while True:
        work += run.advance(steps)
        alpha, error = run.trend()
        spent = work > PASS_SHARE * RATE_BUDGET
        if math.isnan(alpha):
            # The polynomials dip below zero where births fall faster than they can follow.
            ages.narrow(FOLLOWED_FOLDS)
            return None
        start.rate = alpha
        start.mixture = run.mixture()
        if ages.adjust(kernel, alpha):
            return None
        generation = kernel.mean_age(alpha, start.mixture)
        round_off = kernel.error_of(alpha, generation, 0.0)
        if run.steps < LIFESPANS * _cells_that_count(kernel, alpha):
            error = math.inf
        if error <= max(tolerance.own(alpha), round_off) or spent:
            return OnGrid(alpha, error + kernel.error_of(alpha, generation, ages.cut_off(kernel, alpha)), work)
        if run.steps > FIRST_STEPS and ages.widen(alpha):
            return None
        steps = run.steps
        if restarts and abs(alpha - run.tilt) * kernel.width > POOR_START:
            restarts -= 1
            run = Run(kernel, start)


def _cells_that_count(kernel: Kernel, alpha: float) -> int:
    """How many cells hold all but round-off of the discounted births. A last cell that is exact needs no time."""
    cells = np.arange(kernel.last.cell)
    births = np.abs(kernel.weights[:, :-1, ..., 0]).sum(axis=(2, 3, 4))
    logs = safe_log(births) + kernel.log_weights[:, :-1] - alpha * kernel.width * cells
    counting = (logs > logs.max(axis=1, keepdims=True) + math.log(NEGLIGIBLE)).any(axis=0)
    return int(cells[counting].max(initial=0)) + 1


class Run:
    """The steps of `Kernel`, from births that have been exponential for ever: a start with no gaps.

    All numbers are divided by exp(`tilt` t), so that old and recent births are of one size.
    """

    def __init__(self, kernel: Kernel, start: Start) -> None:
        laws = kernel.laws
        self._kernel = kernel
        self._members = laws.groups, kernel.places
        limit = FOLLOWED_FOLDS / kernel.width
        self.tilt = max(min(start.rate, limit), -limit, kernel.pole)
        self._fall = math.exp(-self.tilt * kernel.width)
        own, self._weights = self._weights_by_lag()
        links = Links(laws, np.zeros(laws.size), kernel.basis.order, laws.origins)
        self._renewal = RenewalCondition(links, own[self._members].transpose(3, 0, 1, 2, 4))
        self._events = np.zeros((laws.size, laws.rows, kernel.basis.order))

        groups, members = kernel.last.kept.shape[:2]
        births = np.zeros((groups, members, kernel.basis.order))
        births[self._members] = start.mixture[:, None] * self._fall**-kernel.basis.nodes
        # The births of the last steps, newest first. Then come those in the open-ended cell, now and a step ago.
        self._state = np.repeat(births[:, None], kernel.last.cell + 2, axis=1)
        self._state[:, -2:] = (kernel.last.occupants(1 / self._fall) @ births)[:, None]
        self._log_unit = 0.0
        self._logs = np.empty((0, 2 * laws.size))

    @property
    def steps(self) -> int:
        """How many have been taken."""
        return len(self._logs)

    def advance(self, steps: int) -> float:
        """Take more steps, and return their work."""
        laws = self._kernel.laws
        last = self._kernel.last
        state = self._state
        staying = self._fall * last.kept
        at_nodes = np.empty((steps, *state[:, [0, -2]].shape))
        log_units = np.empty((steps, 1))
        for step in range(steps):
            events = (self._weights @ state.reshape(len(state), -1, 1)).reshape(*staying.shape[:2], laws.channels, -1)
            self._events[:, laws.birth_rows] = events[self._members]
            births = self._renewal.births(self._events)
            state[:, 1:-2] = state[:, :-3]
            state[:, 0][self._members] = births
            state[:, -1] = state[:, -2]
            state[:, -2] = staying @ state[:, -1] + last.alive @ state[:, -3]
            size = np.abs(births).max()
            if size > DRIFT or 0 < size < 1 / DRIFT:
                state /= size
                self._log_unit += math.log(size)
            at_nodes[step, :, 0] = state[:, 0]
            at_nodes[step, :, 1] = state[:, -2]
            log_units[step] = self._log_unit
        groups, places = self._members
        sizes = (at_nodes @ self._kernel.basis.weights).swapaxes(1, 2)[:, :, groups, places].reshape(steps, -1)
        self._logs = np.vstack([self._logs, safe_log(np.where(sizes > RAREST / DRIFT, sizes, 0)) + log_units])
        return steps * (BIRTHS_STEP_WORK + 2.0 * self._weights.size)

    def trend(self) -> tuple[float, float]:
        """The growth rate of the births, and a bound on its further change."""
        size = self._kernel.laws.size
        totals = log_sum(self._logs[:, :size], axis=1)
        # The open-ended cell has a scale of its own. It is watched for a gain, as a part of no size.
        parts = self._logs - np.repeat([0.0, -math.log(NEGLIGIBLE)], size)
        slope, error = trend(parts, totals)
        width = self._kernel.width
        return self.tilt + slope / width, (error + BIRTHS_ROUND_OFF * abs(slope)) / width

    def mixture(self) -> Floats:
        """The proportions of the types among the latest births."""
        logs = self._logs[-1, : self._kernel.laws.size]
        return np.maximum(np.exp(logs - logs.max()), RAREST)

    def _weights_by_lag(self) -> tuple[Floats, Floats]:
        """The weights (group, bearer, channel, m, member, j) of a step's own births, and the matrices of the state."""
        kernel = self._kernel
        last = kernel.last
        logs = np.column_stack([kernel.log_weights[:, : last.cell], last.log_alive])
        logs = logs - self.tilt * kernel.width * np.arange(kernel.count)
        moments = np.concatenate([kernel.weights[:, : last.cell], last.births[:, None]], axis=1)
        moments *= np.exp(np.minimum(logs, 300))[:, :, None, None, None, None]
        # The last to be born are the youngest.
        same_cell, next_cell = (np.tensordot(moments, each[:, :, ::-1], 1) for each in kernel.basis.overlaps)
        same_cell *= self._fall
        by_lag = same_cell[:, :-1].copy()
        by_lag[:, :-1] += next_cell[:, 1:-1]
        of_state = np.concatenate([by_lag, next_cell[:, -1:], same_cell[:, -1:]], axis=1).transpose(0, 2, 3, 5, 1, 4, 6)
        return next_cell[:, 0].swapaxes(3, 4), of_state.reshape(len(logs), math.prod(of_state.shape[1:4]), -1)
