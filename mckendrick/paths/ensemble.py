"""A weighted ensemble of forward paths, advanced one generation at a time and resampled at each.

At a birth a path forgets all but its type and the phase of the period. Paths are resampled within strata of type and
phase, so that each stratum keeps as many paths however rare it is, and its share of the population is carried as a
weight. The weight e^(K - alpha t) that flows from stratum to stratum is tallied.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from ..long_run.timeline import Timeline
from .chance import resample
from .generation import Offspring, offspring

# A stratum that no path reaches in one generation keeps its paths, at this share of their weight.
LINGER = 1e-12


@dataclass(frozen=True)
class Strata:
    """The `members` types, each in bins of phase between `edges`. A stratum's index is member * bins + bin."""

    timeline: Timeline
    members: Ints
    edges: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """Members and bins."""
        return len(self.members), len(self.edges) - 1

    @cached_property
    def stretch(self) -> Ints:
        """(bin,): the stretch that holds it."""
        return np.searchsorted(self.timeline.edges, self.edges[:-1], side="right") - 1

    @cached_property
    def links(self) -> list[tuple[Ints, Floats]]:
        """By member: her daughters' members, and the share (daughter, bin) of births that each gets, or ones if that
        depends on her age."""
        place = {at: member for member, at in enumerate(self.members.tolist())}
        cycles, result = self.timeline.cycles, []
        for at in place:
            daughters = sorted({each for cycle in cycles for each in cycle.transition[at]} & place.keys())
            share = np.ones((len(daughters), len(cycles)))
            if not any(life.links for life in self.timeline.lives(at)):
                columns: Any = [(cycle.transition[at], cycle.viability[at]) for cycle in cycles]
                share[:] = [[chance.get(d, 0) * viable.get(d, 0) for chance, viable in columns] for d in daughters]
            result.append((np.array([place[d] for d in daughters]), share[:, self.timeline.model[self.stretch]]))
        return result

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        """The stratum that each entry of a tally flows to, and the one that it flows from."""
        bins = np.arange(self.shape[1])
        pairs = [
            np.broadcast_arrays((daughters[:, None] * len(bins) + bins)[:, :, None], member * len(bins) + bins)
            for member, (daughters, _) in enumerate(self.links)
        ]
        to, source = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        return to, source

    def channels(self, member: int, young: Offspring) -> Floats:
        """(channel, birth): transition times viability by daughter if they depend on age, and otherwise ones."""
        at = self.members[member]
        if not any(life.links for life in self.timeline.lives(at)):
            return np.ones((1, len(young.age)))
        wanted = self.members[self.links[member][0]]
        result = np.zeros((len(wanted), len(young.age)))
        for model, cycle in enumerate(self.timeline.cycles):
            which = np.flatnonzero(self.timeline.model[young.stretch] == model)
            daughters, chance, viable = cycle.links_at(at, young.age[which])
            _, rows, have = np.intersect1d(wanted, daughters, return_indices=True)
            result[np.ix_(rows, which)] = (chance * viable)[have]
        return result


@dataclass(frozen=True)
class Plan:
    """How to run an ensemble. By member: `cuts` in age, and a `log_scale` that keeps her weights near 1.

    Past the age `repeats_from`, one period of a life stands for all the later ones, each `log_repeat` rarer.
    """

    strata: Strata
    alpha: float
    cuts: list[Floats]
    repeats_from: Floats
    log_repeat: Floats
    log_scale: Floats
    weights: Floats  # (member, bin), at the start
    walkers: int  # in each stratum
    burn_in: int = 0
    generations: int = 1

    def repeats(self, alpha: float) -> Floats:
        """(member,): the discounted sum over all the periods that one stands for."""
        period = self.strata.timeline.period
        return -1 / np.expm1(self.log_repeat - alpha * period) if period < math.inf else np.ones(len(self.cuts))


@dataclass(frozen=True)
class Brood:
    """A generation's births to one member: from which bin to which, when, and their discounted log-weights."""

    source: Ints
    to: Ints
    time: Floats
    age: Floats
    log_weight: Floats
    repeating: np.ndarray
    channels: Floats


def scattered(plan: Plan, rng: np.random.Generator) -> Floats:
    """(member, bin, walker): times of birth, spread evenly over each bin."""
    edges, shape = plan.strata.edges, (*plan.strata.shape, plan.walkers)
    if edges[-1] == math.inf:
        return np.zeros(shape)
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(plan.walkers) + rng.random(shape)) / plan.walkers


def broods(plan: Plan, born: Floats, rng: np.random.Generator) -> Any:
    """Each member's Brood in turn."""
    strata, timeline = plan.strata, plan.strata.timeline
    stretch, seed = np.repeat(strata.stretch, plan.walkers), rng.integers(2**63)
    first = np.searchsorted(strata.stretch, np.arange(len(timeline.model) + 1))
    last: tuple[Any, Any] = None, None
    for member, at in enumerate(strata.members):
        times, key = born[member].ravel(), (timeline.lives(at), plan.cuts[member][-1])
        if timeline.period < math.inf or key != last[0]:
            # With common random numbers, no type among many alike seems the fastest by luck.
            common = np.random.default_rng(seed)
            last = key, offspring(timeline, at, plan.cuts[member], times, stretch, plan.alpha, common)
        young = last[1]
        time, to = young.age, young.stretch
        if timeline.period < math.inf:
            low, high = timeline.edges[to], timeline.edges[to + 1]
            time = times[young.walker] + young.age
            time = np.clip(time - np.round((time - (low + high) / 2) / timeline.period) * timeline.period, low, high)
            # A birth at the very end of a stretch still has that end's events before it.
            to = np.clip(np.searchsorted(strata.edges, time, side="right") - 1, first[to], first[to + 1] - 1)
        log_weight, repeating = young.log_weight - plan.alpha * young.age, young.age > plan.repeats_from[member]
        source = young.walker // plan.walkers
        yield Brood(source, to, time, young.age, log_weight, repeating, strata.channels(member, young))


@dataclass(frozen=True)
class Tally:
    """Sums over paths, in units of each stratum's starting weight.

    `flows` (power, repeating, entry) sums weight times age to the powers 0, 1 and 2, and `sources` (stratum,) the
    weight that it came from.
    """

    flows: Floats
    sources: Floats

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.flows + other.flows, self.sources + other.sources)


def tally_of(plan: Plan, generation: Any, relative: Floats) -> Tally:
    """One generation's flows, from strata whose weights are `relative` to those at the start."""
    bins, parts = plan.strata.shape[1], []
    for member, brood in enumerate(generation):
        weight = np.exp(brood.log_weight - plan.log_scale[member]) * brood.channels
        index = (brood.repeating * bins + brood.to) * bins + brood.source
        sums = [[np.bincount(index, row * brood.age**power, 2 * bins**2) for row in weight] for power in range(3)]
        flows = np.reshape(sums, (3, len(weight), 2, bins, bins)).swapaxes(1, 2) * relative[member] / plan.walkers
        parts.append((flows * plan.strata.links[member][1][:, :, None]).reshape(3, 2, -1))
    return Tally(np.concatenate(parts, axis=2), relative.ravel())


def walk(plan: Plan, seed: Any) -> list[Tally]:
    """The tallies of the earlier and the later half of the generations that follow the burn-in; one if there is one."""
    rng = np.random.default_rng(seed)
    born, weights, halves = scattered(plan, rng), plan.weights, dict[int, Tally]()
    for count in range(-plan.burn_in, plan.generations):
        generation, goes_on = broods(plan, born, rng), count < plan.generations - 1
        generation = list(generation) if goes_on else generation
        if count >= 0:
            tally, half = tally_of(plan, generation, weights / plan.weights), 2 * count // plan.generations
            halves[half] = halves[half] + tally if half in halves else tally
        if goes_on:
            born, weights = _resampled(plan, generation, born, weights, rng)
    return list(halves.values())


def _resampled(
    plan: Plan, generation: list[Brood], born: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The next generation's times of birth and weights. Its expected weight is the offspring's, everywhere."""
    (size, bins), repeats = plan.strata.shape, plan.repeats(plan.alpha)
    times, masses, targets = [born], [LINGER * weights], [np.arange(size)]
    for member, brood in enumerate(generation):
        if brood.age.size:
            daughters, share = plan.strata.links[member]
            weight = np.exp(np.minimum(brood.log_weight + np.log(weights[member])[brood.source], 700))
            weight *= np.where(brood.repeating, repeats[member], 1) / plan.walkers
            picks, totals = zip(
                *(resample(rng, brood.to, weight * row, bins, plan.walkers) for row in brood.channels), strict=True
            )
            times.append(np.broadcast_to(brood.time[np.array(picks)], (len(daughters), bins, plan.walkers)))
            masses.append(np.array(totals) * share)
            targets.append(daughters)
    stratum = np.repeat(np.concatenate(targets)[:, None] * bins + np.arange(bins), plan.walkers)
    mass = np.repeat(np.concatenate(masses), plan.walkers) / plan.walkers
    chosen, total = resample(rng, stratum, mass, size * bins, plan.walkers)
    moved = np.concatenate(times).ravel()[chosen].reshape(born.shape)
    total = total.reshape(size, bins)
    return np.where(total[:, :, None] > 0, moved, born), np.maximum(total, 1e-300)
