"""The upwind scheme one step at a time: for many types, immigration, and rates that vary."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import safe_log
from ...model.varying import Varying
from .cohorts import by_life, lifespan, shares
from .grid import Laws, TooCoarse
from .integrals import EXITS
from .state import BIRTHS, DIVISIONS, FLOWS, FORGOTTEN, IMMIGRANTS, Cohorts, Forcing, Slab, Track
from .step import Boundary, Crossing, upwind_step
from .varying import Sampler

# The cells are rescaled and their tail is trimmed this often.
TIDY_EVERY = 8
# Counts below this, on a scale of 1, would soon be denormal numbers, which are very slow.
FLUSH = 1e-290
# Crowding is iterated to this relative change, since a step that is not symmetric spoils extrapolation.
SETTLED = 2e-15
MOST_ITERATIONS = 40
# A crowded rate with a jump may never settle. If the sizes hop by less than this share, the step stands.
CHATTER = 0.1


@dataclass(frozen=True)
class Extras:
    """What only the plain step can do.

    Attributes
    ----------
    start : float
        The time of line 0.
    courant : float
        The share of each cell that moves on in a step.
    arrivals : (type, node) array or None
        Immigrants in one step, by the nearest nodes.
    riders : Cohorts
        Cohorts that feel varying rates and so must be stepped too. Their births at atoms are not kept sharp.
    shortfall : float
        The riders' last step ends this much early, just before an atom that the caller handles.
    varying : bool
        Whether the rates that vary are applied here.
    age_breaks : array
        Where varying rates jump.
    ends : dict
        The age at which each varying rate becomes infinite.
    shown, whole : arrays
        Lines whose cells are kept: joined to `most_cells` for display, and as they are.
    """

    start: float = 0.0
    courant: float = 1.0
    arrivals: Floats | None = None
    riders: Cohorts = field(default_factory=Cohorts)
    shortfall: float = 0.0
    varying: bool = False
    age_breaks: Floats = field(default_factory=lambda: np.empty(0))
    ends: dict[Varying, float] = field(default_factory=dict)
    shown: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    whole: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    most_cells: int = 1


class PlainRun:
    """A stretch of `steps` steps. All counts are multiples of exp(log_scale), which moves with the population."""

    def __init__(self, laws: Laws, slab: Slab, forcing: Forcing | None, steps: int, extras: Extras) -> None:
        self._laws, self._forcing, self._steps, self._extras = laws, forcing, steps, extras
        self._step = step = slab.step or 0.0
        self._floor = 0 if extras.arrivals is None else extras.arrivals.shape[1] - 1
        self._count = max(slab.counts.shape[1], self._floor)
        span = max(lifespan(life, 0, np.inf, step) for life in laws.groups)
        self._nodes = min(self._count + steps, max(self._count, span)) + 1
        self._crossing, self._boundary = _stacked(laws, step, self._nodes), Boundary(laws)
        # Ageing moves this window's start, not the cells.
        self._buffer, self._first = np.zeros((laws.size, steps + self._count + 1)), steps
        riders = extras.riders
        scales = [slab.log_scale] * (slab.counts.size > 0) + [0.0] * (extras.arrivals is not None)
        self._log_scale = max([*scales, riders.log_counts.max(initial=-1e300)])
        self._buffer[:, steps : steps + slab.counts.shape[1]] = slab.counts * math.exp(
            min(slab.log_scale - self._log_scale, 0)
        )
        self._riding = riders.signs * np.exp(riders.log_counts - self._log_scale)
        self._rides = _rides(laws, riders, step, steps, extras.shortfall)
        self._sampler = (
            Sampler(laws, step, self._nodes, extras.age_breaks, extras.ends, riders.types) if extras.varying else None
        )
        self._flows, self._log_flows = np.zeros(len(FLOWS)), np.full(len(FLOWS), -np.inf)
        self._middles: list[Floats] = []
        self._work = 0.0

    def run(self, lines: Ints) -> tuple[Track, dict[int, Cohorts]]:
        """The track at `lines`, with the cells and the riders at the lines that are kept."""
        seen, slabs, riders = [], {}, {}
        wanted, whole = set(lines.tolist()), set(self._extras.whole.tolist())
        kept = whole | set(self._extras.shown.tolist())
        for line in range(self._steps + 1):
            if line in wanted:
                seen.append((self._sizes(self._cells, self._riding), self._flows, self._log_flows, self._log_scale))
            if line in kept:
                slab = Slab.even(self._step, self._cells, self._log_scale)
                slabs[line] = slab if line in whole else slab.coarsened(self._extras.most_cells)
                riders[line] = replace(self._extras.riders, log_counts=safe_log(np.abs(self._riding)) + self._log_scale)
            if line < self._steps:
                if line % TIDY_EVERY == 0 or self._count + 1 >= self._nodes:
                    self._tidy()
                self._advance(line)
        doubt = np.full((len(lines), self._laws.size), self._sampler.roughness() if self._sampler else 0.0)
        sizes, flows, log_flows, log_scales = map(np.array, zip(*seen, strict=True))
        readings = safe_log(np.hstack([sizes, flows])) + log_scales[:, None]
        readings[:, BIRTHS:] = np.logaddexp(readings[:, BIRTHS:], log_flows)
        return Track(readings, doubt, slabs.__getitem__, self._work), riders

    @property
    def _cells(self) -> Floats:
        return self._buffer[:, self._first : self._first + self._count]

    def _sizes(self, cells: Floats, riding: Floats) -> Floats:
        return cells.sum(axis=1) + np.bincount(self._extras.riders.types, riding, self._laws.size)

    def _advance(self, line: int) -> None:
        newborn, forced = np.zeros(self._laws.size), self._forcing
        if forced is not None and line < len(forced.log_scale):
            if forced.log_scale[line] > self._log_scale + 30:
                self._rescale(forced.log_scale[line])
            newborn = forced.values[:, line] * math.exp(forced.log_scale[line] - self._log_scale)
        cells, courant = self._cells, self._extras.courant
        out = self._buffer[:, self._first - 1 : self._first + self._count]
        if self._sampler is not None and self._sampler.crowded:
            new, riding, flows = self._settle(line, newborn)
        else:
            new = out if courant == 1 else np.empty(out.shape)
            riding, flows = self._try(line, newborn, None, new)
        if courant < 1:
            # The textbook scheme: a share of each cell takes the whole step, and the rest stays where it is.
            new, flows = courant * new, courant * flows
            new[:, :-1] += (1 - courant) * cells
        if new is not out:
            out[:] = new
        self._riding, self._flows = riding, self._flows + flows
        self._first, self._count = self._first - 1, self._count + 1

    def _try(self, line: int, newborn: Floats, sizes: Floats | None, out: Floats) -> tuple[Floats, Floats]:
        """One step into `out`, with crowding by `sizes`. Returns the riders after it, and its flows."""
        extras, sampler, nodes = self._extras, self._sampler, self._count + 1
        cells, crossing, riding = self._cells, self._crossing[:nodes], self._riding
        flows, riders = np.zeros(len(FLOWS)), extras.riders
        self._work += 2.5e-5 + 2e-9 * cells.size
        if sampler is not None:
            ages = riders.ages + (line + 0.5) * self._step
            time = extras.start + (line + 0.5) * self._step * extras.courant
            on_nodes, on_riders = sampler.sample(time, sizes, nodes, ages)
            factors = (
                (sampler.offspring[:, :nodes], sampler.channels[:, :, :nodes]) if sampler.fertile else (None, None)
            )
            crossing = crossing.with_rates(on_nodes, self._step, 1, *factors)
            self._work += 6e-5 + 1.5e-8 * cells.size + 5e-8 * len(riders)
            if riding.any():
                factors = sampler.factors(riders.types, ages[:, None]) if sampler.fertile else (None, None)
                ride = self._rides[line : line + 1].with_rates(on_riders, self._step, 0, *factors)
                events = np.zeros((self._laws.size, ride.events.shape[1]))
                np.add.at(events, riders.types, ride.events[:, :, 0] * riding[:, None])
                newborn, riding = newborn + self._boundary.offspring(events), riding * ride.keep[:, 0]
                flows[DIVISIONS:IMMIGRANTS] = events[:, :EXITS].sum(axis=0)
        if extras.arrivals is not None:
            # Immigrants come all through the step, so half take it and half do not. Those of age 0 are as newborns.
            arrivals = extras.arrivals * math.exp(-self._log_scale)
            cells, newborn = cells.copy(), newborn + arrivals[:, 0]
            cells[:, : self._floor] += arrivals[:, 1:] / 2
            flows[IMMIGRANTS], flows[BIRTHS] = arrivals.sum(), -arrivals[:, 0].sum()
        births, events = upwind_step(cells, crossing, self._boundary, newborn, out)
        if extras.arrivals is not None:
            out[:, 1 : self._floor + 1] += arrivals[:, 1:] / 2
        flows[BIRTHS] += births.sum()
        flows[DIVISIONS:IMMIGRANTS] += events[:, :EXITS].sum(axis=0)
        return riding, flows

    def _settle(self, line: int, newborn: Floats) -> tuple[Floats, Floats, Floats]:
        """The step whose crowding is the mean of the sizes before and after it, by secant iteration."""
        unit = math.exp(min(self._log_scale, 700))
        before, out = self._sizes(self._cells, self._riding) * unit, np.empty((self._laws.size, self._count + 1))
        failure = TooCoarse(
            self._extras.start + line * self._step * self._extras.courant, math.log(before.sum() + 1e-300)
        )
        past = self._middles
        guess = (
            np.maximum(3 * (past[-1] - past[-2]) + past[-3], before / 2) if len(past) == 3 else np.maximum(before, 0)
        )
        image = miss = guess
        for iteration in range(MOST_ITERATIONS):
            try:
                riding, flows = self._try(line, newborn, guess, out)
            except TooCoarse:
                raise failure from None
            last_image, last_miss = image, miss
            image = np.maximum(before + self._extras.courant * (self._sizes(out, riding) * unit - before) / 2, 0)
            miss = image - guess
            # The scale covers the last iterate too, or the ratios below would overflow where a type vanishes.
            norm = np.maximum(image, np.maximum(guess, last_image)) + np.abs(last_miss) * (iteration > 0) + 1e-300
            change = np.abs(miss / norm).max()
            if not change > SETTLED * (1 + iteration):
                break
            turn = (miss - last_miss) / norm
            damping = (turn @ (miss / norm)) / (turn @ turn) if iteration and turn.any() else 0.0
            guess = np.maximum(image - damping * (image - last_image), image / 4)
        if not change < CHATTER or image.sum() > 4 * before.sum() + 4 * flows[IMMIGRANTS] * unit:
            raise failure
        self._middles = [*past[-2:], image]
        if self._sampler is not None:
            self._sampler.accept()
        return out, riding, flows

    def _tidy(self) -> None:
        size = np.abs(self._cells)
        largest = size.max(axis=1, initial=0)
        top = max(largest.max(), np.abs(self._riding).max(initial=0))
        if not math.isfinite(top):
            raise TooCoarse
        used = np.flatnonzero((size[:, -2 * TIDY_EVERY :] > FORGOTTEN * largest[:, None]).any(axis=0))
        self._count -= min(2 * TIDY_EVERY, self._count) - (used[-1] + 1 if used.size else 0)
        self._count = min(max(self._count, self._floor), self._nodes - 1)
        if largest.min() < 1e-200:
            self._cells[size[:, : self._count] < FLUSH] = 0
        if top > 1e20 or (0 < top < 1e-20 and self._extras.arrivals is None):
            self._rescale(self._log_scale + math.log(top))

    def _rescale(self, log_scale: float) -> None:
        factor = math.exp(min(self._log_scale - log_scale, 700))
        self._log_flows = np.logaddexp(self._log_flows, safe_log(self._flows) + self._log_scale)
        self._flows, self._riding, self._log_scale = np.zeros(len(FLOWS)), self._riding * factor, log_scale
        self._cells[:] *= factor


def _stacked(laws: Laws, step: float, nodes: int) -> Crossing:
    """The weights of all types as one array, or of one type if they all share a life."""
    lives = laws.lives if len(laws.groups) > 1 else laws.lives[:1]
    keep, events = np.empty((len(lives), nodes)), np.zeros((len(lives), EXITS + laws.channels.max(), nodes))
    for at, life in enumerate(lives):
        weights = laws.weights(life, step, nodes)
        keep[at], events[at, : len(weights.events)] = weights.keep[:nodes], weights.events[:, :nodes]
    return Crossing(keep, events)


def _rides(laws: Laws, riders: Cohorts, step: float, steps: int, shortfall: float) -> Crossing:
    """What the rates that depend on age alone do to each rider in each step."""
    keep, events = np.empty((len(riders), steps)), np.zeros((len(riders), EXITS + laws.channels.max(), steps))
    times = np.append(step * np.arange(steps), step * steps - shortfall)
    for life, chosen in by_life(laws, riders, steps):
        keep[chosen], found = shares(life, riders.ages[chosen], times, True)
        events[chosen, : len(found)] = found.swapaxes(0, 1)
    laws.intervals += keep.size
    return Crossing(keep, events)
