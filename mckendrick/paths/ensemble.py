"""Weighted ensembles of forward paths, advanced one generation at a time and resampled at each.

Paths are resampled within strata, so that each stratum keeps as many walkers however rare it is, and its share of the
population is carried as a weight. This is the weighted ensemble of Huber and Kim (1996), Biophysical Journal 70, 97.
The weight e^(K - alpha t) that flows from stratum to stratum is tallied.

Several independent replicas are advanced in the same arrays, which spares calls to NumPy.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints
from .._util.log_sums import peak
from .causes import risks_by_type
from .generation import Generation, SplitLives, split_lives
from .sampling import by_type, resample, truncated_exponential
from .strata import Member, Route, Strata

# A stratum that no path reaches in one generation keeps its walkers, at this share of their weight.
LINGERING_SHARE = 1e-12
# Weights are held between these, so that neither they nor their logs leave the range of a double.
LEAST_WEIGHT = 1e-300
LARGEST_LOG_WEIGHT = 700.0
# The log of the density of the first walkers changes by at most this much across a bin.
STEEPEST_START = 2.0


@dataclass(frozen=True)
class EnsemblePlan:
    """How to run an ensemble.

    Attributes
    ----------
    alpha : float
        The rate at which weights are discounted.
    cuts : list of arrays
        By group: the ages at which lives are split. No life is followed past the last.
    log_scale : (member,) array
        Tallies are kept in these units, which bring them near 1.
    weights : (member, bin) array
        The strata's weights at the start.
    walkers : int
        How many paths each stratum of each replica has.
    burn_in, generations : int
        How many generations are run before the tally starts, and how many are tallied.
    """

    strata: Strata
    alpha: float
    cuts: list[Floats]
    log_scale: Floats
    weights: Floats
    walkers: int
    replicas: int = 1
    burn_in: int = 0
    generations: int = 1


@dataclass(frozen=True)
class Outflow:
    """The paths of one generation that leave a member by one route.

    Attributes
    ----------
    replica, source_bin, target_bin : (path,) arrays
    time, duration, log_weight : (path,) arrays
        When the path arrives, how long it took, and its discounted log-weight.
    channels : (target, path) or (1, path) array
        Factors on the weight, besides the route's shares.
    """

    member: int
    route: Route
    replica: Ints
    source_bin: Ints
    target_bin: Ints
    time: Floats
    duration: Floats
    log_weight: Floats
    channels: Floats


@dataclass(frozen=True)
class Tally:
    """Sums over paths, in units of each stratum's starting weight. Both arrays may have further leading axes.

    `flows` (power, entry) sums weight times duration to the powers 0, 1 and 2, and `sources` (stratum,) the weight
    that it came from.
    """

    flows: Floats
    sources: Floats

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.flows + other.flows, self.sources + other.sources)

    def __getitem__(self, index: int) -> "Tally":
        return Tally(self.flows[index], self.sources[index])

    def summed(self) -> "Tally":
        """The sum over the first leading axis."""
        return Tally(self.flows.sum(axis=0), self.sources.sum(axis=0))


def run_ensemble(plan: EnsemblePlan, rng: np.random.Generator) -> list[Tally]:
    """Each replica's tallies of the earlier and the later half of the generations. One generation gives one tally."""
    born = scattered_births(plan, rng)
    weights = np.repeat(plan.weights[:, None], plan.replicas, axis=1)
    halves: dict[int, Tally] = {}
    for number in range(-plan.burn_in, plan.generations):
        is_last = number == plan.generations - 1
        # The last generation is read only once, so it need not be in memory all at once.
        flows = outflows(plan, born, rng) if is_last else list(outflows(plan, born, rng))
        if number >= 0:
            tally = tally_of(plan, flows, weights / plan.weights[:, None])
            half = 2 * number // plan.generations
            halves[half] = halves[half] + tally if half in halves else tally
        if not is_last:
            born, weights = _resampled(plan, flows, born, weights, rng)
    return list(halves.values())


def scattered_births(plan: EnsemblePlan, rng: np.random.Generator) -> Floats:
    """(member, replica, bin, walker): times of birth, spread over each bin as the plan's weights suggest."""
    members, bins = plan.strata.shape
    shape = (members, plan.replicas, bins, plan.walkers)
    edges = plan.strata.edges
    if edges[-1] == math.inf:
        return np.broadcast_to(0.0, shape)
    # Starting with the right slope within each bin leaves the burn-in less to do.
    rise = np.zeros(plan.weights.shape)
    for _, mine in by_type(plan.strata.stretch):
        if len(mine) > 1:
            rise[:, mine] = np.gradient(np.log(plan.weights[:, mine]), axis=1)
    slope = -np.clip(rise, -STEEPEST_START, STEEPEST_START)[:, None, :, None]
    position, _ = truncated_exponential(slope, (np.arange(plan.walkers) + rng.random(shape)) / plan.walkers)
    return edges[:-1, None] + np.diff(edges)[:, None] * position


@dataclass(frozen=True)
class _Walk:
    """A member's generation. By walker: the age at which she started, and when and where she joins the ageless."""

    generation: Generation
    first_age: float
    last_age: Floats
    last_bin: Ints


def outflows(plan: EnsemblePlan, born: Floats, rng: np.random.Generator) -> Iterator[Outflow]:
    """One generation of walkers born at these times, member by member and route by route."""
    for index, walk in enumerate(_walks(plan, born, rng)):
        for route in plan.strata.routes[plan.strata.members[index].group]:
            if route.mother is None:
                yield _survivors(plan, index, route, walk)
            else:
                yield _births(plan, index, route, walk)


def work_per_walker(plan: EnsemblePlan, rng: np.random.Generator) -> float:
    """How many spans a generation samples, for each walker that the strata have."""
    work = 0.0
    last = None
    for member, walk in zip(plan.strata.members, _walks(plan, scattered_births(plan, rng), rng), strict=True):
        if walk is not last:
            # Resampling a walker costs about as much as two spans.
            work += walk.generation.work + 2 * len(walk.last_age) * (plan.strata.bins > 1)
        elif len(plan.strata.groups[member.group]) > 1:
            # A shared sample is still tallied for each member, at about a tenth of the cost.
            work += walk.generation.work / 10
        last = walk
    return work / (plan.walkers * plan.replicas)


def _walks(plan: EnsemblePlan, born: Floats, rng: np.random.Generator) -> Iterator[_Walk]:
    """Each member's walk in turn. With constant rates, members that have the same risks share one."""
    strata = plan.strata
    timeline = strata.timeline
    is_periodic = timeline.period < math.inf
    seed = rng.integers(2**63)
    last_key = None
    for member, times in zip(strata.members, born, strict=True):
        group = strata.groups[member.group]
        key = (risks_by_type(timeline.cycles[0])[group[0]], plan.cuts[member.group][-1], member.ageless)
        if is_periodic or key != last_key:
            lives, last_bin = _split(plan, member, times.ravel())
            starts = np.array([member.place]) if is_periodic else np.arange(len(group))
            # With common random numbers, no type among many alike seems the fastest by luck.
            generation = Generation(timeline, group, starts, lives, plan.alpha, np.random.default_rng(seed))
            walk = _Walk(generation, lives.ages[0, 0], lives.ages[:, -1], last_bin)
            last_key = key
        yield walk


def _split(plan: EnsemblePlan, member: Member, born: Floats) -> tuple[SplitLives, Ints]:
    """A member's lives split into spans, and the bin at whose start each walker would join the ageless."""
    strata = plan.strata
    timeline = strata.timeline
    cuts = plan.cuts[member.group]
    ageless_from = strata.ageless_from[member.group]
    own_bin = np.arange(len(born)) // plan.walkers % strata.bins
    stretch = strata.stretch[own_bin]
    last_age = np.full(len(born), cuts[-1])
    last_bin = (own_bin + 1) % strata.bins
    if member.ageless:
        start = strata.edges[own_bin]
        if timeline.period < math.inf:
            last_age = ageless_from + np.diff(strata.edges)[own_bin]
        ages = np.column_stack([np.full(len(born), ageless_from), last_age])
        enters = start == timeline.edges[stretch]
        columns = (stretch[:, None], enters[:, None], start[:, None] - ageless_from)
        return SplitLives(ages, *columns, plan.replicas), last_bin
    if ageless_from < math.inf and timeline.period < math.inf:
        laps, phase = np.divmod(born + ageless_from - strata.edges[0], timeline.period)
        edge = laps.astype(np.intp) * strata.bins + np.searchsorted(strata.edges - strata.edges[0], phase)
        laps, last_bin = np.divmod(np.maximum(edge, own_bin + 1), strata.bins)
        last_age = np.maximum(strata.edges[last_bin] - born + laps * timeline.period, 0)
        cuts = np.append(cuts[:-1], max(cuts[-1], last_age.max()))
    return split_lives(timeline, cuts, born, stretch, last_age, plan.replicas), last_bin


def _births(plan: EnsemblePlan, index: int, route: Route, walk: _Walk) -> Outflow:
    strata = plan.strata
    member = strata.members[index]
    assert route.mother is not None
    births = walk.generation.births(member.place, route.mother)
    replica, source_bin = np.divmod(births.walker // plan.walkers, strata.bins)
    time = births.time
    target_bin = source_bin
    if strata.timeline.period < math.inf:
        edges = strata.timeline.edges
        earliest = strata.edges[source_bin] if member.ageless else edges[births.stretch]
        time = np.clip(time, earliest, edges[births.stretch + 1])
        # A birth at the very end of a stretch still has that end's events before it.
        last_bins = np.searchsorted(strata.stretch, np.arange(len(edges) - 1), side="right") - 1
        target_bin = np.minimum(np.searchsorted(strata.edges, time, side="right") - 1, last_bins[births.stretch])
    channels = strata.inheritance(strata.groups[member.group][route.mother], births)
    duration = births.age - walk.first_age
    return Outflow(index, route, replica, source_bin, target_bin, time, duration, births.log_weight, channels)


def _survivors(plan: EnsemblePlan, index: int, route: Route, walk: _Walk) -> Outflow:
    strata = plan.strata
    log_weights = walk.generation.log_survivors(strata.members[index].place)
    walker = np.flatnonzero((log_weights > -np.inf).any(axis=1))
    log_weight = peak(log_weights[walker], axis=1)
    channels = np.exp(log_weights[walker].T - log_weight)
    replica, source_bin = np.divmod(walker // plan.walkers, strata.bins)
    target_bin = walk.last_bin[walker]
    duration = walk.last_age[walker] - walk.first_age
    time = strata.edges[target_bin]
    return Outflow(index, route, replica, source_bin, target_bin, time, duration, log_weight, channels)


def tally_of(plan: EnsemblePlan, flows: Iterable[Outflow], relative: Floats) -> Tally:
    """Each replica's tally of one generation, from weights (member, replica, bin) `relative` to the plan's."""
    strata = plan.strata
    blocks = [np.empty((plan.replicas, 3, 0))]
    for flow in flows:
        reach = strata.reach[flow.member]
        entry = flow.replica
        if strata.bins > 1:
            offset = (flow.target_bin - flow.source_bin) % strata.bins
            entry = (flow.replica * strata.bins + flow.source_bin) * reach + offset
        size = plan.replicas * strata.bins * reach
        sums = np.empty((3, len(flow.channels), size))
        for channel, weight in enumerate(np.exp(flow.log_weight - plan.log_scale[flow.member]) * flow.channels):
            sums[0, channel] = np.bincount(entry, weight, size)
            for power in (1, 2):
                weight *= flow.duration
                sums[power, channel] = np.bincount(entry, weight, size)
        sums *= np.repeat(relative[flow.member], reach) / plan.walkers
        by_replica = sums.reshape(3, len(flow.channels), plan.replicas, -1).transpose(2, 0, 1, 3)
        by_target = by_replica * flow.route.share[:, strata.target_bins(flow.member)]
        blocks.append(by_target.reshape(plan.replicas, 3, -1))
    return Tally(np.concatenate(blocks, axis=2), relative.swapaxes(0, 1).reshape(plan.replicas, -1))


def _resampled(
    plan: EnsemblePlan, flows: Iterable[Outflow], born: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The next generation's times of birth and weights. Its expected weight is the outflows', everywhere.

    Each outflow first offers every stratum that it reaches a full set of walkers. Each stratum then picks from these.
    """
    members, replicas, bins, walkers = born.shape
    offered_times = [born]
    offered_weights = [LINGERING_SHARE * weights]
    targets = [np.arange(members)]
    for flow in flows:
        if not flow.time.size:
            continue
        log_source = np.log(weights[flow.member])[flow.replica, flow.source_bin]
        weight = np.exp(np.minimum(flow.log_weight + log_source, LARGEST_LOG_WEIGHT)) / walkers
        stratum = flow.replica * bins + flow.target_bin
        times, totals = _pick_times(plan, stratum, replicas * bins, flow.time, weight * flow.channels, rng)
        shape = (len(flow.route.targets), replicas, bins, walkers)
        offered_times.append(np.broadcast_to(times.reshape(-1, *shape[1:]), shape))
        offered_weights.append(totals.reshape(-1, replicas, bins) * flow.route.share[:, None])
        targets.append(flow.route.targets)
    stratum = np.repeat(np.concatenate(targets)[:, None] * replicas * bins + np.arange(replicas * bins), walkers)
    weight = np.repeat(np.concatenate(offered_weights), walkers) / walkers
    times, totals = _pick_times(plan, stratum, weights.size, np.concatenate(offered_times).ravel(), weight[None], rng)
    totals = totals.reshape(weights.shape)
    return np.where(totals[..., None] > 0, times.reshape(born.shape), born), np.maximum(totals, LEAST_WEIGHT)


def _pick_times(
    plan: EnsemblePlan, stratum: Ints, strata: int, time: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """For each row of weights: times (row, stratum, walker) picked by weight, and the totals (row, stratum)."""
    # Picking along sorted times spreads a stratum's walkers evenly over its births.
    phase = (time - plan.strata.edges[0]) / plan.strata.timeline.period
    order = np.argsort(stratum + phase / 2)
    samples = [resample(rng, stratum[order], weight[order], strata, plan.walkers) for weight in weights]
    picks, totals = zip(*samples, strict=True)
    return time[order[np.array(picks)]], np.array(totals)
