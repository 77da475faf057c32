"""Steps under rates that depend on the population.

The sizes within a step are found by iteration. Then each such rate is sampled densely along the sizes that the step
went through. If it jumped, the step is refused and the time of the jump is located, as an ODE solver locates an event.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..._util.checks import Floats
from ...model.life import factor_at
from ...model.varying import Varying
from ..laws import ALIVE, Laws
from ..planning.plan import Plan
from ..planning.resolution import Resolution
from ..planning.search import FEWEST_TIMES, TIMES_PER_PERIOD, age_curve
from ..scheme.basis import basis_of
from ..scheme.conditions import Conditions
from ..scheme.renewal_condition import StepTooLong
from ..scheme.step import Population, upwind_step
from ..state import State
from .batches import Batch, Span

MOST_ITERATIONS = 40
# On the first pass a rate may add up to this many events in one step.
MOST_EVENTS = 8.0
# A rate is sampled at least this many times in a step, and at most this many. One that uses age is sampled at so many.
FEWEST_PROBES, MOST_PROBES, PROBED_AGES = 64, 32_768, 48
# Each closer look at a rough point has this many samples.
ZOOM_PROBES = 33
# Second differences fall by about 114 with each closer look at a smooth function, and by 11 at a kink.
SMOOTH_FALL = 40.0
# A rate may reveal new jumps in age this many times. More means that they move.
MOST_CURVES = 6


class StepRefused(Exception):
    """The step must be taken again: up to the time `jump` if there is one, and otherwise `shorter` or as it was."""

    def __init__(self, jump: float | None = None, shorter: bool = True) -> None:
        self.jump = jump
        self.shorter = shorter and jump is None


def weighted_sizes(state: State, laws: Laws) -> Floats:
    """(1 + weighted rate, type): the types' numbers, and then the sums that each of `laws.weighted` sees."""
    sizes = np.zeros((1 + len(laws.weighted), laws.size))
    sizes[0] = np.exp(np.minimum(state.log_sizes, 700))
    for row, rate in enumerate(laws.weighted, 1):
        assert rate.weights is not None
        for at, weight in enumerate(rate.weights[member] for member in laws.members):
            own = state.cohorts[state.cohorts.types == at]
            sizes[row, at] = own.signs * np.exp(np.minimum(own.log_counts, 700)) @ factor_at(weight, own.ages)
        for cells in state.blocks:
            ages = cells.mesh.edges[:-1, None] + np.diff(cells.mesh.edges)[:, None] * basis_of(cells.mesh.order).nodes
            counts = cells.values * cells.mesh.masses * np.exp(np.minimum(cells.log_scale, 700))[:, None, None]
            for at, each in zip(cells.mesh.types, counts, strict=True):
                sizes[row, at] += (each * factor_at(rate.weights[laws.members[at]], ages)).sum()
    return np.maximum(sizes, 0)


class Crowding:
    """The iteration and the checks of one pass.

    A `lenient` step is never refused. Where a rate holds the population at its own threshold, no step is smooth, and
    `unresolved` is then the largest error that a step may have made.
    """

    def __init__(self, plan: Plan, resolution: Resolution) -> None:
        self._plan = plan
        self._resolution = resolution
        self._earlier: list[Floats] = []
        self.lenient = False
        self.unresolved = 0.0
        self.trials = 0
        self.pace = math.inf
        self._steps = 0

    def begin(self, laws: Laws, state: State) -> None:
        """Begin an interval from this state."""
        self._earlier = [weighted_sizes(state, laws)[:, :, None] * np.ones(self._resolution.order)]
        self._steps = 0

    def step(
        self, batch: Batch, span: Span, step: int, population: Population, log_scale: Floats, oldest: float
    ) -> tuple[Floats, Population]:
        """The events of a step in which the rates see the step's own sizes, and the population after it."""
        unit = np.exp(np.minimum(log_scale, 700))[:, None]
        sizes = self._predicted()
        last_change = 0.0
        for iteration in range(MOST_ITERATIONS):
            self.trials += 1
            conditions = span.conditions(step, self._resolution.order, sizes)
            try:
                events, after = upwind_step(population, batch.weights(step, conditions))
            except StepTooLong:
                if self._resolution.fixed_step is not None or self.lenient:
                    raise
                raise StepRefused from None
            found = np.maximum(self._sizes_of(span, batch, step, events, population, after) * unit, 0)
            change = float((np.abs(found - sizes) / (found + sizes + 1e-300).max(axis=2, keepdims=True)).max())
            # What is left after this round is about its change times the factor by which changes fall.
            settled = not change * (min(change / last_change, 1) if last_change else 1) > self._resolution.slack
            sizes = found if iteration < MOST_ITERATIONS // 2 else (found + sizes) / 2
            last_change = change
            if settled or (iteration > 2 and change > 0.3 and not self.lenient):
                break
        if self._resolution.fixed_step is None:
            self._check(
                span.conditions(step, self._resolution.order, sizes), settled and change == change, change, oldest
            )
        elif not change < 0.1:
            raise StepTooLong
        self._earlier = [*self._earlier[-1:], sizes] if self._steps else [sizes]
        self._steps += 1
        return events, after

    def _predicted(self) -> Floats:
        """The last step's sizes, grown once more by the factor between the last two."""
        if len(self._earlier) < 2:
            return self._earlier[-1]
        before, last = self._earlier
        return last * np.clip(last / (before + 1e-300), 0.1, 10)

    def _sizes_of(
        self, span: Span, batch: Batch, step: int, events: Floats, before: Population, after: Population
    ) -> Floats:
        laws = span.interval.laws
        if self._resolution.order == 1 and not laws.weighted:
            # The scheme of first order is crowded by the mean of the sizes before and after the step.
            earlier = batch.sizes(step, before)
            return (earlier + span.interval.courant / 2 * (batch.sizes(step + 1, after) - earlier))[None, :, None]
        if not laws.weighted:
            return events[None, :, ALIVE]
        return events[:, [ALIVE, *range(laws.flow_rows.stop, laws.birth_rows.start)]].swapaxes(0, 1)

    def _check(self, conditions: Conditions, settled: bool, change: float, oldest: float) -> None:
        """Refuse a step whose iteration has not settled, or in which a crowded rate is rough or too large."""
        if not np.isfinite(conditions.sizes).all():  # type: ignore[arg-type]
            raise StepTooLong if self.lenient else StepRefused
        for rate in conditions.laws.varying:
            if rate.crowded:
                if rate.uses_age and self._steps & (self._steps + 1) == 0 and not self.lenient:
                    self._search_ages(rate, conditions, oldest + conditions.duration)
                self._check_rate(rate, conditions, oldest + conditions.duration)
        if not settled:
            if not self.lenient:
                raise StepRefused
            self.unresolved = max(self.unresolved, change)

    def _search_ages(self, rate: Varying, conditions: Conditions, oldest: float) -> None:
        """Look along age at the sizes that have been reached. A new jump there needs a new mesh."""
        curves = self._plan.curves.setdefault(rate, [])
        if len(curves) >= MOST_CURVES:
            return
        shares = np.array([0.1, 0.9])
        population = conditions.population(rate, basis_of(conditions.order).at(shares))
        times = conditions.start + conditions.duration * shares
        reached = min(self._plan.oldest + min(self._plan.length, self._plan.lifespan), 4 * oldest)
        curve = age_curve(rate, lambda age, time: rate.unchecked(age, time, population), times, reached)
        known = np.concatenate([np.empty(0), *(each.breaks(0.0) for each in curves)])
        new = ~np.isclose(curve.breaks(reached)[:, None], known, rtol=1e-9, atol=0).any(axis=1)
        if new.any() or (not curves and curve.cumulative(np.array(reached)) > 0):
            curves.append(curve)
            raise StepRefused(shorter=False)

    def _check_rate(self, rate: Varying, conditions: Conditions, oldest: float) -> None:
        resolution = self._resolution
        duration = conditions.duration
        ages = self._probed_ages(rate, oldest)

        def along(shares: Floats, polynomials: Floats | None = None, chosen: slice = slice(None)) -> Floats:
            polynomials = basis_of(conditions.order).at(shares) if polynomials is None else polynomials
            population = conditions.population(rate, polynomials)
            values = rate.unchecked(ages[chosen], conditions.start + duration * shares, population)
            return np.fmin(np.fmax(values, 0), 1e100).reshape(-1, len(shares))

        shares, polynomials, smooth = _probes(self._probe_count(rate, duration), conditions.order)
        values = along(shares, polynomials)
        largest = values.max(axis=1)
        plain = rate in conditions.laws.plain_rates
        # An error counts as events, or as a share of the rate's own size over the pace, whichever is more.
        weight = duration * np.maximum(float(plain), 1 / (self.pace * largest + 1e-300))
        errors = np.abs(values - values @ smooth @ smooth.T).max(axis=1) - 1e-14 * largest
        worst = int((errors * weight).argmax())
        if errors[worst] * weight[worst] > resolution.slack:
            # A jump that has been located lies within round-off of the step's end, on either side of it.
            margin = min(resolution.slack / (np.ptp(values, axis=1) * weight).max(), 0.25)
            shares = margin + (1 - 2 * margin) * shares
            values = along(shares)
            misses = np.abs(values - values @ smooth @ smooth.T) * weight[:, None]
            worst, probe = np.unravel_index(misses.argmax(), misses.shape)  # type: ignore[assignment]
            if self.lenient:
                self.unresolved = max(self.unresolved, float(misses.max()))
            elif misses.max() > resolution.slack:
                line = slice(worst, worst + 1)
                around = shares[max(probe - 2, 0)], shares[min(probe + 2, len(shares) - 1)]
                share = _locate(lambda shares: along(shares, None, line)[0], *around)
                raise StepRefused(None if share is None else conditions.start + duration * share)
        too_large = largest[0] * duration * resolution.fineness > MOST_EVENTS
        if plain and conditions.laws.separable and too_large and not self.lenient:
            raise StepRefused

    def _probed_ages(self, rate: Varying, oldest: float) -> Floats:
        """(age, 1): even ages up to the oldest, and one between each two of the rate's known jumps."""
        if not rate.uses_age:
            return np.zeros((1, 1))
        known = [curve.breaks(0.0) for curve in self._plan.curves.get(rate, ())]
        bounds = np.unique(np.concatenate([[0.0, oldest], rate.breaks, *known]))
        bounds = bounds[bounds <= oldest][: PROBED_AGES + 1]
        even = oldest * (np.arange(PROBED_AGES) + (0.5 + 0.618034 * self._steps) % 1) / PROBED_AGES
        return np.append(even, (bounds[1:] + bounds[:-1]) / 2)[:, None]

    def _probe_count(self, rate: Varying, duration: float) -> int:
        wanted = FEWEST_PROBES if rate.uses_age or not rate.takes_arrays else 2 * FEWEST_PROBES
        if rate.uses_time:
            in_run = max(FEWEST_TIMES / self._plan.length, TIMES_PER_PERIOD / 8 / (rate.period or math.inf))
            if rate.uses_age:
                in_run /= 4 if rate.takes_arrays else 16
            wanted = max(wanted, min(in_run * duration, MOST_PROBES))
        return 2 ** math.ceil(math.log2(wanted))


@cache
def _probes(count: int, order: int) -> tuple[Floats, Floats, Floats]:
    """Chebyshev points of a step, its basis there, and an orthonormal basis of the polynomials that it integrates."""
    points = chebyshev.chebpts2(count)
    shares = (points + 1) / 2
    return shares, basis_of(order).at(shares), np.linalg.qr(chebyshev.chebvander(points, 2 * order - 1))[0]


def _locate(function: Callable[[Floats], Floats], low: float, high: float) -> float | None:
    """Where a function jumps, kinks or is very steep between these points. None if it is smooth on their scale."""
    roughness = 0.0
    for zoom in range(16):
        points = np.linspace(low, high, ZOOM_PROBES)
        second = np.abs(np.diff(function(points), 2))
        at = int(second.argmax()) + 1
        if not second[at - 1] > roughness / SMOOTH_FALL:
            return float(points[ZOOM_PROBES // 2]) if zoom > 1 else None
        roughness = second[at - 1]
        spacing = points[1] - points[0]
        low = max(points[at] - 1.5 * spacing, low)
        high = min(points[at] + 1.5 * spacing, high)
        if high - low < 1e-14:
            break
    return (low + high) / 2
