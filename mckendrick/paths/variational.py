"""The growth rate as the largest value of growth minus I_F over triplets.

    lambda = max over j of  sum of j k  -  sum of j log(j / (Q g))

A triplet j(x; tau, x') counts the births, per unit time along a line of descent, of type x to a mother of type x' and
age tau. It must be shift invariant (each type is entered as often, g, as it is left) and its intervals must fill the
time. Every such j is g times a law P(x, tau | x') whose stationary flow is g, so the ascent moves P (Howard's policy
iteration). Each iterate meets both constraints and bounds lambda from below; its multipliers bound it from above.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..model.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.dominance import dominant
from ..model.estimate import Estimate
from ..model.life import Life
from .ages import MOST_STRETCH, STRETCH, TAIL_SHARE, births, first_range

MOST_ASCENTS = 400
MOST_PARTS = 256
# Every link between types keeps this chance, so that the flow stays unique. It costs the objective about as much.
LEAST_CHANCE = 1e-15
# The relative error of the laws themselves, in one generation's offspring.
ROUND_OFF = 3e-13


@dataclass(frozen=True)
class Kernel:
    """log(e^k Q) on quadrature nodes: each link from `mother` to `daughter` is a share of one pattern over age."""

    size: int
    mother: Ints
    daughter: Ints
    log_share: Floats
    pattern: Ints
    ages: Floats
    log_mass: Floats
    node_pattern: Ints


@dataclass(frozen=True)
class Summit:
    """The best triplet's objective, the most by which any other could beat it, and its mean interval."""

    value: float
    gap: float
    interval: float


def variational_growth(cycle: LifeCycle, live: Ints, rtol: float) -> Estimate:
    """The growth rate of the `live` types by the variational principle."""
    return dominant(cycle, live, lambda members: _class_growth(cycle, members, rtol), "variational")


def _class_growth(cycle: LifeCycle, members: Ints, rtol: float) -> Estimate | None:
    first = {life: first_range(life) for life in (cycle.lives[at] for at in members)}
    ranges, parts, coarse, guess = dict(first), 1, None, 0.0
    while True:
        kernel, lives = _kernel(cycle, members, ranges, parts)
        summit = maximise(kernel, guess)
        tails = _older_shares(kernel, np.array([ranges[life] / 2 for life in lives]), summit.value if summit else 0)
        if short := {life for life, tail in zip(lives, tails, strict=True) if tail and ranges[life] < life.end}:
            short = {life for life in short if ranges[life] < MOST_STRETCH * first[life]}
            if not short and (summit is None or (tails == 2).any()):
                return None
            if short:
                ranges |= {life: ranges[life] * STRETCH for life in short}
                coarse = None
                continue
        if summit is None:
            return None
        floor = ROUND_OFF * (1 / summit.interval + abs(summit.value))
        if coarse is not None:
            change = abs(summit.value - coarse.value)
            if change <= max(floor, rtol * abs(summit.value) / 10) or parts == MOST_PARTS:
                return Estimate(summit.value, 2 * change + summit.gap + floor, "variational")
        coarse, guess, parts = summit, summit.value, 2 * parts


def _kernel(cycle: LifeCycle, members: Ints, ranges: dict[Life, float], parts: int) -> tuple[Kernel, list[Life]]:
    """The kernel among these types, and the life that each of its patterns belongs to."""
    lives: list[Life] = []
    start, ages, logs = {}, [], []
    for life, upto in ranges.items():
        rule, start[life] = births(life, upto, parts), len(lives)
        for weight in life.channel_weights(rule.ages):
            lives.append(life)
            ages.append(rule.ages[weight > 0])
            logs.append(rule.log_mass[weight > 0] + np.log(weight[weight > 0]))
    sizes = np.array([len(each) for each in ages])
    place = np.full(len(cycle.types), -1)
    place[members] = np.arange(len(members))
    links = cycle.mixing.tocoo()
    inside = (place[links.row] >= 0) & (place[cycle.channel_mother[links.col]] >= 0)
    channel, daughter, share = links.col[inside], links.row[inside], links.data[inside]
    mother = cycle.channel_mother[channel]
    pattern = [start[cycle.lives[at]] for at in mother] + channel - np.searchsorted(cycle.channel_mother, mother)
    used = sizes[pattern] > 0
    linked = (place[mother][used], place[daughter][used], np.log(share[used]), pattern[used])
    nodes = (np.concatenate(ages), np.concatenate(logs), np.repeat(np.arange(len(sizes)), sizes))
    return Kernel(len(members), *linked, *nodes), lives


def _older_shares(kernel: Kernel, halfway: Floats, value: float) -> Ints:
    """By pattern: 2 if its births past `halfway` count, 1 if it has none at all so far, and otherwise 0."""
    chance, _ = _normalised(kernel.log_mass - value * kernel.ages, kernel.node_pattern, len(halfway))
    older = np.bincount(kernel.node_pattern, chance * (kernel.ages > halfway[kernel.node_pattern]), len(halfway))
    return np.where(older > TAIL_SHARE, 2, np.bincount(kernel.node_pattern, minlength=len(halfway)) == 0)


def maximise(kernel: Kernel, guess: float) -> Summit | None:
    """The maximum over triplets; None if no triplet meets the constraints."""
    graph = sparse.csr_array((np.ones(len(kernel.mother)), (kernel.mother, kernel.daughter)), shape=(kernel.size,) * 2)
    _, label = sparse.csgraph.connected_components(graph, connection="strong")
    summits = []
    # A link that the model allows may carry nothing, as when it opens at an age that nobody reaches.
    for each in np.unique(label[kernel.mother[label[kernel.mother] == label[kernel.daughter]]]):
        inside = label == each
        place, kept = np.cumsum(inside) - 1, inside[kernel.mother] & inside[kernel.daughter]
        links = (place[kernel.mother[kept]], place[kernel.daughter[kept]], kernel.log_share[kept], kernel.pattern[kept])
        summits.append(_ascend(Kernel(inside.sum(), *links, kernel.ages, kernel.log_mass, kernel.node_pattern), guess))
    return max(summits, key=lambda summit: summit.value, default=None)


def _ascend(kernel: Kernel, value: float) -> Summit:
    mother, daughter, size = kernel.mother, kernel.daughter, kernel.size
    worth, best, stalls = np.zeros(size), Summit(value, math.inf, math.inf), 0
    for step in range(MOST_ASCENTS):
        # The law that is best against the present multipliers: `value` for time and `worth` for each type.
        tilted = kernel.log_mass - value * kernel.ages
        age_law, log_total = _normalised(tilted, kernel.node_pattern, kernel.node_pattern[-1] + 1)
        link_interval = np.bincount(kernel.node_pattern, age_law * kernel.ages)[kernel.pattern]
        link_gain = log_total[kernel.pattern] + kernel.log_share
        chance, excess = _normalised(link_gain + (worth[daughter] - worth[mother]), mother, size)
        chance = np.maximum(chance, LEAST_CHANCE) if step else np.ones(len(chance))
        chance /= np.bincount(mother, chance)[mother]
        interval = np.bincount(mother, chance * link_interval)
        # The mean of k - log(P / Q) over one birth to each type of mother, less `value` times its interval.
        reward = np.bincount(mother, chance * (link_gain - np.log(chance)))
        flow, new_worth = _flow(kernel, chance, interval, reward)
        rise = float(flow @ reward)
        if step:
            gap = max(float((excess / interval).max()), abs(rise))
            stalls = 0 if gap < best.gap / 2 or abs(rise) > ROUND_OFF * (flow.sum() + abs(value)) / 10 else stalls + 1
            if gap < best.gap:
                best = Summit(value + rise, gap, 1 / flow.sum())
            if gap <= ROUND_OFF * flow.sum() / 10 or stalls > 20:
                break
        value, worth = value + rise, new_worth
    return best


def _flow(kernel: Kernel, chance: Floats, interval: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """The g that meets both constraints under a law of births, and the multipliers of shift invariance."""
    if kernel.size == 1:
        return 1 / interval, np.zeros(1)
    types, moves = np.arange(kernel.size), kernel.mother != kernel.daughter
    mother, daughter, chance = kernel.mother[moves], kernel.daughter[moves], chance[moves]
    # I - P, with a diagonal free of cancellation. One multiplier is free, so its column holds the intervals instead.
    rows, columns = np.concatenate([mother, mother]), np.concatenate([mother, daughter])
    kept, unit, last = columns < kernel.size - 1, interval.max(), np.full(kernel.size, kernel.size - 1)
    entries = np.append(np.append(chance, -chance)[kept], interval / unit)
    factors = splu(sparse.csc_array((entries, (np.append(rows[kept], types), np.append(columns[kept], last)))))
    flow = np.maximum(factors.solve((types == last) / unit, trans="T"), 0)
    return flow / (flow @ interval), np.append(factors.solve(reward)[:-1], 0)


def _normalised(logs: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
    """exp(logs) scaled to sum to 1 in each group, and the log of each group's sum."""
    top = np.full(groups, -np.inf)
    np.maximum.at(top, group, logs)
    scaled = np.exp(logs - top[group])
    sums = np.maximum(np.bincount(group, scaled, groups), 1)
    return scaled / sums[group], top + np.log(sums)
