"""Steps under rates that depend on the population.

The sizes within a step are found by iteration. Then each such rate is sampled densely along the sizes that the step
went through. If it jumped, the step is refused and the time of the jump is located, as an ODE solver locates an event.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._util.checks import Floats
from ...model.varying import Varying
from ..laws import ALIVE, Laws
from ..planning.plan import Plan
from ..planning.rate_search import FEWEST_TIMES, TIMES_PER_PERIOD, age_curve
from ..planning.resolution import Resolution
from ..scheme.basis import basis_of
from ..scheme.conditions import Conditions
from ..scheme.renewal_condition import StepTooLong
from ..scheme.step import Population, upwind_step
from ..state import RARE, State
from .batches import Batch, SeparableBatch, Span
from .rate_probe import RateProbe, Roughness
from .readings import ON_LINE
from .size_course import SizeCourse

MOST_ITERATIONS = 40
# Each guess is a mixture of this many earlier rounds and the last.
MIXED_ROUNDS = 5
# Sizes that still change by this share after a few rounds will not settle.
DIVERGING = 0.2
# On the first pass a rate may add up to this many events in one step.
MOST_EVENTS = 5.0
# A rate is sampled at least this many times in a step, and at most this many. One that uses age is sampled at so many.
FEWEST_PROBES, MOST_PROBES, PROBED_AGES = 64, 32_768, 48
# A jump within this first share of a step is located apart.
EARLY_JUMP = 0.5
# A rate may reveal new jumps in age this many times. More means that they move.
MOST_CURVES = 6
# In a step below this share of a cell, the ages' round-off would show in the sizes. They change along a straight line.
MOMENT = 3e-6
# A step with outputs inside is shortened, by up to this factor, while its last terms are above the tolerance.
MOST_SHORTENING = 6.0


class StepRefused(Exception):
    """The step must be taken again: up to the time `jump` if there is one, and otherwise `shorter` or as it was."""

    def __init__(self, jump: float | None = None, shorter: bool = True) -> None:
        self.jump = jump
        self.shorter = shorter and jump is None


def weighted_sizes(state: State, laws: Laws) -> Floats:
    """(1 + weighted rate, type): the types' numbers, and then the sums that each of `laws.weighted` sees."""
    sizes = np.zeros((1 + len(laws.weighted), laws.size))
    sizes[0] = np.exp(np.minimum(state.log_sizes, 700))
    if laws.weighted:
        cohorts = state.cohorts
        weights = laws.size_weights(cohorts.ages)[1:, cohorts.types, np.arange(len(cohorts))]
        counts = cohorts.signs * np.exp(np.minimum(cohorts.log_counts, 700))
        np.add.at(sizes[1:].T, cohorts.types, (weights * counts).T)
        for cells in state.blocks:
            mesh = cells.mesh
            sums = (laws.size_weights(mesh.nodes)[1:, mesh.types] * cells.values * mesh.masses).sum(axis=(2, 3))
            sizes[1:, mesh.types] += sums * np.exp(np.minimum(cells.log_scale, 700))
    return np.maximum(sizes, 0)


class CrowdedSteps:
    """The iteration and the checks of one pass.

    A `lenient` step is never refused. Where a rate holds the population at its own threshold, no step is smooth, and
    `unresolved` is then the largest error that a step may have made. The `course` of an earlier pass may `guide` the
    first guesses. It saves rounds, and changes the sizes that they end on by no more than the slack.
    The time loop sets the segment's `pace`, and the `longest` step that it allows for now.
    """

    def __init__(self, plan: Plan, resolution: Resolution, guide: SizeCourse | None) -> None:
        self.course = SizeCourse()
        self._guide = guide
        self._plan = plan
        self._resolution = resolution
        self._earlier: list[Floats] = []
        self._peaks: dict[Varying, float] = {}
        self.lenient = False
        self.unresolved = 0.0
        self.trials = 0
        self.scalar_probes = 0
        self.pace = math.inf
        self.longest = math.inf
        self._steps = 0

    def begin(self, laws: Laws, state: State) -> None:
        """Begin an interval from this state."""
        self._earlier = [weighted_sizes(state, laws)[:, :, None] * np.ones(self._resolution.order)]
        self._steps = 0

    def step(self, trial: "Trial") -> tuple[Floats, Population]:
        """The events of a step in which the rates see the step's own sizes, and the population after it."""
        if self._outruns_guide(trial):
            raise StepRefused
        sizes = self._predicted(trial)
        last_change = 0.0
        rounds: list[tuple[Floats, Floats]] = []
        for iteration in range(MOST_ITERATIONS):
            self.trials += 1
            try:
                events, after, found = trial(sizes)
            except StepTooLong:
                if self._resolution.fixed_step is not None or self.lenient:
                    raise
                raise StepRefused from None
            change = _change(sizes, found)
            # What is left after this round is about its change times the factor by which changes fall.
            left = change * min(change / last_change, 1) if last_change else change
            if not left > self._resolution.slack or (iteration > 4 and change > DIVERGING and not self.lenient):
                break
            rounds = [*rounds[-MIXED_ROUNDS:], (sizes, found)]
            sizes = _next_guess(rounds, iteration)
            last_change = change
        if self._resolution.fixed_step is None:
            conditions = trial.course(found, after)
            self._check(trial, conditions, left)
            self.course.add(conditions, self.longest)
        elif not change < DIVERGING:
            raise StepTooLong
        self._earlier = [*self._earlier[-1:], found] if self._steps else [found]
        self._steps += 1
        return events, after

    def _can_shorten(self, duration: float) -> bool:
        """Whether a step is long enough to be halved merely for accuracy."""
        return not self.lenient and duration * self._resolution.fineness >= self.pace / MOST_SHORTENING

    def _outruns_guide(self, trial: "Trial") -> bool:
        """Whether the pass before had to take shorter steps here. The error estimate needs each pass to be finer."""
        if self._guide is None or not self._can_shorten(trial.duration):
            return False
        return trial.duration > self._guide.limit_at(trial.start + trial.duration / 2) * (1 + ON_LINE)

    def _predicted(self, trial: "Trial") -> Floats:
        """The first guess: the guide's sizes, or the last step's, grown by the factor between the last two."""
        sizes = self._earlier[-1]
        guided = self._guide.during(trial.conditions(sizes)) if self._guide else None
        if guided is not None:
            sizes = guided
        elif len(self._earlier) > 1:
            sizes = sizes * np.clip(sizes / (self._earlier[0] + 1e-300), 0.1, 10)
        if trial.separable and trial.laws.shared_loss and self._resolution.order > 1:
            return trial.under_shared_loss(sizes, self._resolution.slack)
        return sizes

    def _check(self, trial: "Trial", conditions: Conditions, unsettled: float) -> None:
        """Refuse a step in which a crowded rate is rough or too large, or whose sizes are still `unsettled`."""
        if not unsettled < math.inf:
            raise StepTooLong if self.lenient else StepRefused
        oldest = self._plan.oldest + conditions.start + conditions.duration - self._plan.start
        for rate in conditions.laws.varying:
            if not rate.crowded:
                continue
            # This looks at the 1st, 2nd, 4th, 8th ... step of an interval.
            if rate.uses_age and (self._steps + 1).bit_count() == 1 and not self.lenient:
                self._search_ages(rate, conditions, oldest)
            ages = self._probed_ages(rate, oldest)
            probe = RateProbe(rate, conditions, ages, self._probe_count(rate, conditions), self._peaks.get(rate, 0.0))
            roughness = probe.roughness(self.pace, self._resolution.slack)
            self.scalar_probes += 0 if rate.takes_arrays else len(ages) * probe.count
            if self.lenient:
                self.unresolved = max(self.unresolved, roughness.error)
            elif roughness.error > self._resolution.slack:
                raise StepRefused(self._jump_time(trial, probe, roughness))
            elif trial.laws.separable and probe.most_events() * self._resolution.fineness > MOST_EVENTS:
                raise StepRefused
            self._peaks[rate] = probe.peak
        if self._can_shorten(conditions.duration) and self._reads_badly(conditions):
            raise StepRefused
        if unsettled > self._resolution.slack:
            if not self.lenient:
                raise StepRefused
            self.unresolved = max(self.unresolved, unsettled)

    def _reads_badly(self, conditions: Conditions) -> bool:
        """Whether outputs lie within the step, and its polynomials follow the sizes too loosely for them.

        The plan knows only the laws of age, and not how quickly crowding will change the sizes.
        """
        margins = conditions.start + conditions.duration * np.array([ON_LINE, 1 - ON_LINE])
        first, stop = self._plan.times.searchsorted(margins)
        if first == stop or self._plan.reads_whole_states:
            return False
        assert conditions.sizes is not None
        sizes = conditions.sizes[0]
        last_terms = np.abs(sizes @ basis_of(conditions.order).last_legendre_terms).sum(axis=1)
        allowed = self._resolution.rtol * np.maximum(sizes.max(axis=1), RARE * sizes.sum(axis=0).max())
        return bool((last_terms > allowed).any())

    def _jump_time(self, trial: "Trial", probe: RateProbe, roughness: Roughness) -> float | None:
        """When a rate jumps within a step, or None if it is smooth after all.

        A jump early in the step has set the course of nearly all of it, which then tells little about the approach.
        Such a jump is located on the course that the population takes with the rates held as they were at the start.
        """
        conditions = probe.conditions
        share = probe.locate(roughness)
        if share is not None and share < EARLY_JUMP:
            with suppress(StepTooLong):
                _, after, held = trial(trial.sizes_before * np.ones(self._resolution.order))
                probe = replace(probe, conditions=trial.course(held, after))
                approach = probe.roughness(self.pace, self._resolution.slack)
                if approach.error > self._resolution.slack:
                    share = probe.locate(approach) or share
        return None if share is None else conditions.start + conditions.duration * share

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

    def _probed_ages(self, rate: Varying, oldest: float) -> Floats:
        """(age, 1): even ages up to the oldest, and one between each two of the rate's known jumps."""
        if not rate.uses_age:
            return np.zeros((1, 1))
        known = [curve.breaks(0.0) for curve in self._plan.curves.get(rate, ())]
        bounds = np.unique(np.concatenate([[0.0, oldest], rate.breaks, *known]))
        bounds = bounds[bounds <= oldest][: PROBED_AGES + 1]
        even = oldest * (np.arange(PROBED_AGES) + (0.5 + 0.618034 * self._steps) % 1) / PROBED_AGES
        return np.append(even, (bounds[1:] + bounds[:-1]) / 2)[:, None]

    def _probe_count(self, rate: Varying, conditions: Conditions) -> int:
        wanted: float = FEWEST_PROBES if rate.uses_age or not rate.takes_arrays else 2 * FEWEST_PROBES
        if rate.uses_time:
            in_run = max(FEWEST_TIMES / self._plan.length, TIMES_PER_PERIOD / 8 / (rate.period or math.inf))
            if rate.uses_age:
                in_run /= 4 if rate.takes_arrays else 16
            wanted = max(wanted, min(in_run * conditions.duration, MOST_PROBES))
        return 2 ** math.ceil(math.log2(wanted))


class Trial:
    """One step of a batch from a given population, which can be tried with any sizes in its rates."""

    def __init__(self, batch: Batch, span: Span, step: int, before: Population, log_scale: Floats) -> None:
        self.laws = span.interval.laws
        self.separable = span.interval.separable
        self.start = span.start + span.elapsed[step]
        self.duration = span.interval.duration
        self._batch = batch
        self._span = span
        self._step = step
        self._before = before
        self._order = before.cells.shape[2]
        self._unit = np.exp(np.minimum(log_scale, 700))[:, None]

    def conditions(self, sizes: Floats) -> Conditions:
        """The step's conditions, with these sizes."""
        return self._span.conditions(self._step, self._order, sizes)

    @cached_property
    def sizes_before(self) -> Floats:
        """(1 + weighted rate, type, 1): the sizes at the step's start."""
        return self._batch.sizes(self._step, self._before) * self._unit

    def _sizes_after(self, after: Population) -> Floats:
        return self._batch.sizes(self._step + 1, after, before=True) * self._unit

    def course(self, sizes: Floats, after: Population) -> Conditions:
        """The conditions throughout the step, by polynomials that also have the sizes at its two ends."""
        known = np.concatenate([self.sizes_before, sizes, self._sizes_after(after)], axis=2)
        return self._span.conditions(self._step, self._order + 2, known @ basis_of(self._order).dense_at_nodes.T)

    def __call__(self, sizes: Floats) -> tuple[Floats, Population, Floats]:
        """The events if the rates see these sizes, the population after them, and the sizes that really come about."""
        laws = self.laws
        events, after = upwind_step(self._before, self._batch.weights(self._step, self.conditions(sizes)))
        interval = self._span.interval
        if self._order > 1 and interval.step > MOMENT * interval.width:
            rows = [ALIVE, *range(laws.flow_rows.stop, laws.birth_rows.start)]
            found = events[:, rows].swapaxes(0, 1) * self._unit
        else:
            # With one value in a cell, this is the mean of the sizes before and after the step.
            change = self._sizes_after(after) - self.sizes_before
            found = self.sizes_before + interval.courant * basis_of(self._order).nodes * change
        return events, after, np.maximum(found, 0)

    def under_shared_loss(self, sizes: Floats, slack: float) -> Floats:
        """The sizes where all types share the varying losses. Those only multiply the sizes of a step without them."""
        assert isinstance(self._batch, SeparableBatch)
        events, _ = upwind_step(self._before, self._batch.without_added_rates(self._step))
        free = np.maximum(events[None, :, ALIVE] * self._unit, 0)
        running = -self._span.interval.step * basis_of(self._order).running
        log_spared: Floats | float = math.inf
        for _ in range(MOST_ITERATIONS // 2):
            conditions = self.conditions(sizes)
            loss = sum(uses[0, -1] * conditions.at_nodes(rate) for rate, uses in self.laws.added_rates.items())
            log_spared, earlier = running @ loss, log_spared
            sizes = free * np.exp(np.minimum(log_spared, 1))
            if not np.abs(log_spared - earlier).max() > 10 * slack:
                break
        return sizes


def _next_guess(rounds: list[tuple[Floats, Floats]], iteration: int) -> Floats:
    """The sizes to try next, after these `rounds` of sizes that were tried and found.

    Slow iterations are accelerated by Anderson's mixing (1965). One that still goes on is hopping across a jump, and
    is damped.
    """
    tried, found = rounds[-1]
    if iteration < 2:
        return found
    if iteration >= MOST_ITERATIONS // 2:
        return (tried + found) / 2
    scale = (tried + found + 1e-300).max(axis=2, keepdims=True)
    images = np.array([image for _, image in rounds])
    residuals = np.array([((image - guess) / scale).ravel() for guess, image in rounds])
    if not np.isfinite(residuals).all():
        return found
    weights = np.linalg.lstsq((residuals[:-1] - residuals[-1]).T, -residuals[-1], rcond=1e-10)[0]
    return np.clip(found + np.tensordot(weights, images[:-1] - found, 1), found / 2, 2 * found)


def _change(sizes: Floats, found: Floats) -> float:
    """The largest change of any size, relative to that size's largest in the step."""
    return float((np.abs(found - sizes) / (found + sizes + 1e-300).max(axis=2, keepdims=True)).max())
