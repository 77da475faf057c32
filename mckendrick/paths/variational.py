"""The growth rate as the largest value of growth minus I_F over triplets.

    lambda = max over j of  sum of j k  -  sum of j log(j / (Q g))

A triplet j(x; tau, x') counts the births, per unit time along a line of descent, of type x to a mother of type x' and
age tau. It must be shift invariant (each type is entered as often, g, as it is left) and its intervals must fill the
time. The objective is thus a gain per birth over a time per birth, and the ascent is Dinkelbach's for such a ratio:
price time at the objective so far, and take the triplet that does best at that price. Each iterate meets both
constraints and bounds lambda from below; its multipliers bound it from above.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse, special

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from .._util.estimate import Estimate
from .._util.perron import perron
from ..long_run.dominance import dominant
from ..model.cycle import LifeCycle
from ..model.life import Life
from .ages import MOST_STRETCH, TAIL_SHARE, births, first_range, headroom, level, stretched

MOST_ASCENTS, MOST_STALLS = 400, 5
# Panels are cut into more parts until the result settles. The second number holds an undiscounted law to round-off.
MOST_PARTS, LEVEL_PARTS = 256, 4
# Every link keeps at least this log-weight beside the heaviest, so that all types stay connected.
LEAST_LOG = -600.0
# An ascent whose bounds end further apart than this share of a generation's growth has failed.
CLOSED = 1e-4
# The relative error of the laws themselves, in one generation's offspring.
ROUND_OFF = 3e-13
# A tail that falls at least as age^(-1/4) holds, past a range, under this many times what its older half does.
BEYOND = 6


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
        kernel, lives, defect = _kernel(cycle, members, ranges, parts)
        summit = _maximise(kernel, guess)
        if summit and not summit.gap <= CLOSED * (1 / summit.interval + abs(summit.value)):
            raise NotApplicable('variational does not apply: its ascent does not converge. Use method="renewal".')
        tails = _older_shares(kernel, np.array([ranges[life] / 2 for life in lives]), summit.value if summit else 0)
        tails[[ranges[life] >= life.end for life in lives]] = 0
        if short := {life for life, tail in zip(lives, tails, strict=True) if not tail <= TAIL_SHARE}:
            short = {life for life in short if ranges[life] < MOST_STRETCH * first[life]}
            if not short and (summit is None or (tails > TAIL_SHARE).any()):
                return level(list(first), partial(_log_reproduction, cycle, members, list(first)), "variational")
            if short:
                ranges |= {life: stretched(life, ranges[life]) for life in short}
                coarse, guess = None, max(guess, 0.0)
                continue
        if summit is None:
            return None
        floor = ROUND_OFF * (1 / summit.interval + abs(summit.value)) + 2 * defect / summit.interval
        floor += BEYOND * np.nansum(tails) / summit.interval
        if coarse is not None:
            change = abs(summit.value - coarse.value)
            if change <= max(floor, rtol * abs(summit.value) / 10) or parts == MOST_PARTS:
                return Estimate(summit.value, 2 * change + summit.gap + floor, "variational")
        coarse, guess, parts = summit, summit.value, 2 * parts


def _log_reproduction(cycle: LifeCycle, members: Ints, lives: list[Life], upto: Floats) -> float:
    """The most that growth minus I_F can be for each birth, with births up to these ages."""
    kernel = _kernel(cycle, members, dict(zip(lives, upto, strict=True)), LEVEL_PARTS)[0]
    summit = _maximise(replace(kernel, ages=np.ones(len(kernel.ages))), 0.0)
    return summit.value if summit else -math.inf


def _kernel(cycle: LifeCycle, members: Ints, ranges: dict[Life, float], parts: int) -> tuple[Kernel, list[Life], float]:
    """The kernel among these types, the life that each of its patterns belongs to, and their rules' largest defect."""
    lives: list[Life] = []
    start, ages, logs, defect = {}, [], [], 0.0
    for life, upto in ranges.items():
        rule, start[life] = births(life, upto, parts), len(lives)
        defect = max(defect, rule.defect)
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
    return Kernel(len(members), *linked, *nodes), lives, defect


def _older_shares(kernel: Kernel, halfway: Floats, value: float) -> Floats:
    """By pattern: the share of its discounted births that lies past `halfway`; NaN if it has none at all so far."""
    chance, _ = _normalised(kernel.log_mass - value * kernel.ages, kernel.node_pattern, len(halfway))
    older = np.bincount(kernel.node_pattern, chance * (kernel.ages > halfway[kernel.node_pattern]), len(halfway))
    return np.where(np.bincount(kernel.node_pattern, minlength=len(halfway)), older, np.nan)


def _maximise(kernel: Kernel, guess: float) -> Summit | None:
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
    for _ in range(MOST_ASCENTS):
        # The law of intervals that is best if time costs `value`, and its mean of k - log(P / Q) less that cost.
        tilted = kernel.log_mass - value * kernel.ages
        age_law, log_total = _normalised(tilted, kernel.node_pattern, kernel.node_pattern[-1] + 1)
        interval = np.bincount(kernel.node_pattern, age_law * kernel.ages)[kernel.pattern]
        gain = log_total[kernel.pattern] + kernel.log_share
        flow, worth = _best_flow(kernel, gain, worth)
        flow /= flow @ interval
        leaving, entering = np.bincount(mother, flow, size), np.bincount(daughter, flow, size)
        rise = float(flow @ gain - special.rel_entr(flow, leaving[mother]).sum())
        # No triplet does better than the best single type does against these multipliers.
        chance, excess = _normalised(gain + (worth[daughter] - worth[mother]), mother, size)
        ceiling = float((excess / np.bincount(mother, chance * interval)).max())
        gap = max(abs(ceiling - rise), abs(rise)) + np.abs(leaving - entering).sum()
        floor = ROUND_OFF * (flow.sum() + abs(value))
        stalls = 0 if gap < best.gap / 2 or abs(rise) > floor else stalls + 1
        if gap < best.gap:
            best = Summit(value + rise, float(gap), float(1 / flow.sum()))
        value += max(rise, -headroom(tilted, kernel.ages))
        if gap <= floor / 10 or stalls > MOST_STALLS:
            break
    return best


def _best_flow(kernel: Kernel, gain: Floats, worth: Floats) -> tuple[Floats, Floats]:
    """The shift-invariant flow over links with the most gain plus entropy, and the multipliers of that constraint.

    It is exp(gain) scaled by mother and by daughter until each type is entered as often as it is left.
    """
    mother, daughter = kernel.mother, kernel.daughter
    logs = gain + (worth[daughter] - worth[mother])
    weight = np.exp(np.maximum(logs - logs.max(), LEAST_LOG))
    matrix = sparse.csr_array((weight, (mother, daughter)), shape=(kernel.size,) * 2)
    (_, onward), (_, inward) = perron(matrix), perron(matrix.T)
    logs = np.log(inward)[mother] + np.log(weight) + np.log(onward)[daughter]
    worth = worth + np.log(onward)
    return np.exp(logs - logs.max()), worth - worth[mother[logs.argmax()]]


def _normalised(logs: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
    """exp(logs) scaled to sum to 1 in each group, and the log of each group's sum."""
    top = np.full(groups, -np.inf)
    np.maximum.at(top, group, logs)
    scaled = np.exp(logs - top[group])
    sums = np.maximum(np.bincount(group, scaled, groups), 1)
    return scaled / sums[group], top + np.log(sums)
