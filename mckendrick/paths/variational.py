"""The growth rate as the largest value of growth minus I_F over triplets.

    lambda = max over j of  sum of j k  -  sum of j log(j / (Q g))

A triplet j(x; tau, x') counts the births, per unit time along a line of descent, of type x to a mother of type x' and
age tau. It must be shift invariant (each type is entered as often, g, as it is left) and its intervals must fill the
time. Q is the forward process's kernel of births, and k the growth weight of one birth. The principle is from
Sughiyama, Nakashima and Kobayashi, arXiv:1806.00213.

The objective is a gain per birth over a time per birth. The ascent is that of Dinkelbach (1967), Management Science
13, 492, for such a ratio: price time at the objective so far, and take the triplet that does best at that price. Each
iterate meets both constraints and bounds lambda from below. Its multipliers bound lambda from above.

So this route never solves the Euler-Lotka equation, and shares neither its root search nor its quadrature with
`renewal/`. That is what makes their agreement a check.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse, special

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from .._util.estimate import Estimate
from .._util.graphs import strong_labels
from .._util.log_sums import log_sum_by
from .._util.perron import perron
from ..long_run.dominance import dominant
from ..model.cycle import LifeCycle
from ..model.life import Life
from .age_ranges import MOST_RANGE_GROWTH, TAIL_SHARE, first_range, largest_safe_fall, longer_range, zero_growth
from .causes import risks_by_type
from .forward import check_types_fixed_from_birth
from .quadrature import birth_rule

MOST_ASCENTS = 400
# The ascent ends after this many steps in a row that gain nothing but round-off.
MOST_STALLS = 5
# Panels are cut into twice as many parts, up to this number, until the result settles.
MOST_PANEL_PARTS = 256
# This many parts hold an undiscounted law to round-off.
UNDISCOUNTED_PARTS = 4
# Every link keeps at least this log-weight beside the heaviest, so that all types stay connected.
LEAST_LOG_WEIGHT = -600.0
# An ascent whose bounds end further apart than this share of a generation's growth has failed.
WIDEST_GAP = 1e-4
# The relative error of the laws themselves, in one generation's offspring.
LAW_ROUND_OFF = 3e-13
# A tail that falls at least as age^(-1/4) holds, past a range, under this many times what its older half does.
TAIL_BEYOND_RANGE = 6


@dataclass(frozen=True)
class _Links:
    """Links from `mother` to `daughter` among `size` types. Each has a share of one pattern of births over age."""

    size: int
    mother: Ints
    daughter: Ints
    log_share: Floats
    pattern: Ints


@dataclass(frozen=True)
class _Nodes:
    """log(e^k Q) on quadrature nodes. Each node belongs to a pattern, and each pattern to one of `lives`."""

    ages: Floats
    log_mass: Floats
    pattern: Ints
    lives: list[Life]
    defect: float


@dataclass(frozen=True)
class _Maximum:
    """The best triplet's objective, the most by which any other could beat it, and its mean interval."""

    value: float
    gap: float
    interval: float

    @property
    def pace(self) -> float:
        """The rate against which errors are judged."""
        return 1 / self.interval + abs(self.value)


def variational_growth(cycle: LifeCycle, live: Ints, rtol: float) -> Estimate:
    """The growth rate of the `live` types by the variational principle."""
    check_types_fixed_from_birth(cycle, live, "variational", 'Use method="paths", "renewal" or "eigen".')
    return dominant(cycle, live, partial(_class_growth, cycle, rtol=rtol), "variational")


def _class_growth(cycle: LifeCycle, types: Ints, rtol: float) -> Estimate | None:
    """Lengthen the ranges of age until they hold all births that count, and then refine the panels."""
    risks = {cycle.lives[kind]: risks_by_type(cycle)[kind] for kind in types}
    first_ranges = {life: first_range([each]) for life, each in risks.items()}
    ranges = dict(first_ranges)
    parts = 1
    guess = 0.0
    coarser = None
    while True:
        links, nodes = _discretised(cycle, types, ranges, parts)
        best = _maximise(links, nodes, guess)
        tails = _older_shares(nodes, ranges, best.value if best else 0)
        short = {life for life, tail in zip(nodes.lives, tails, strict=True) if not tail <= TAIL_SHARE}
        can_grow = {life for life in short if ranges[life] < MOST_RANGE_GROWTH * first_ranges[life]}
        if can_grow:
            ranges |= {life: longer_range(life, ranges[life]) for life in can_grow}
            guess = max(guess, 0.0)
            coarser = None
            continue
        if short and (best is None or (tails > TAIL_SHARE).any()):
            log_reproduction = partial(_log_reproduction, cycle, types, list(risks))
            return zero_growth(list(risks.values()), log_reproduction, "variational")
        if best is None:
            return None
        floor = LAW_ROUND_OFF * best.pace + (2 * nodes.defect + TAIL_BEYOND_RANGE * np.nansum(tails)) / best.interval
        if coarser is not None:
            change = abs(best.value - coarser.value)
            if change <= max(floor, rtol * abs(best.value) / 10) or parts == MOST_PANEL_PARTS:
                return Estimate(best.value, 2 * change + best.gap + floor, "variational")
        coarser = best
        guess = best.value
        parts *= 2


def _log_reproduction(cycle: LifeCycle, types: Ints, lives: list[Life], ranges: Floats) -> float:
    """The most that growth minus I_F can be for each birth, with births up to these ages."""
    links, nodes = _discretised(cycle, types, dict(zip(lives, ranges, strict=True)), UNDISCOUNTED_PARTS)
    # If every interval takes one unit of time, the gain per time is the gain per birth.
    best = _maximise(links, replace(nodes, ages=np.ones(len(nodes.ages))), 0.0)
    return best.value if best else -math.inf


def _discretised(cycle: LifeCycle, types: Ints, ranges: dict[Life, float], parts: int) -> tuple[_Links, _Nodes]:
    """The kernel among these types. A life has one pattern for each of its channels."""
    lives: list[Life] = []
    first_pattern = {}
    ages = []
    log_masses = []
    defect = 0.0
    for life, upto in ranges.items():
        rule = birth_rule(life, upto, parts)
        first_pattern[life] = len(lives)
        defect = max(defect, rule.defect)
        for weight in life.channel_weights(rule.ages):
            positive = weight > 0
            lives.append(life)
            ages.append(rule.ages[positive])
            log_masses.append(rule.log_mass[positive] + np.log(weight[positive]))
    sizes = np.array([len(each) for each in ages])
    pattern = np.repeat(np.arange(len(sizes)), sizes)
    nodes = _Nodes(np.concatenate(ages), np.concatenate(log_masses), pattern, lives, defect)
    return _links_among(cycle, types, first_pattern, sizes > 0), nodes


def _links_among(cycle: LifeCycle, types: Ints, first_pattern: dict[Life, int], has_births: np.ndarray) -> _Links:
    place = np.full(len(cycle.types), -1)
    place[types] = np.arange(len(types))
    mixing = cycle.mixing.tocoo()
    inside = (place[mixing.row] >= 0) & (place[cycle.channel_mother[mixing.col]] >= 0)
    channel = mixing.col[inside]
    mother = cycle.channel_mother[channel]
    own_channel = channel - np.searchsorted(cycle.channel_mother, mother)
    pattern = np.array([first_pattern[cycle.lives[kind]] for kind in mother], dtype=np.intp) + own_channel
    used = has_births[pattern]
    daughter = mixing.row[inside][used]
    return _Links(len(types), place[mother[used]], place[daughter], np.log(mixing.data[inside][used]), pattern[used])


def _older_shares(nodes: _Nodes, ranges: dict[Life, float], alpha: float) -> Floats:
    """By pattern: the share of its discounted births in the older half of its range. NaN if it has none so far."""
    count = len(nodes.lives)
    halfway = np.array([ranges[life] / 2 for life in nodes.lives])
    chance, _ = _normalised(nodes.log_mass - alpha * nodes.ages, nodes.pattern, count)
    older = np.bincount(nodes.pattern, chance * (nodes.ages > halfway[nodes.pattern]), count)
    shares = np.where(np.bincount(nodes.pattern, minlength=count), older, np.nan)
    shares[[ranges[life] >= life.end for life in nodes.lives]] = 0
    return shares


def _maximise(links: _Links, nodes: _Nodes, guess: float) -> _Maximum | None:
    """The maximum over triplets; None if no triplet meets the constraints."""
    # A link that the model allows may carry nothing, as when it opens at an age that nobody reaches.
    label = strong_labels(links.mother, links.daughter, links.size)
    on_cycle = label[links.mother] == label[links.daughter]
    maxima = []
    for each in np.unique(label[links.mother[on_cycle]]):
        inside = label == each
        place = np.cumsum(inside) - 1
        kept = on_cycle & inside[links.mother]
        ends = (place[links.mother[kept]], place[links.daughter[kept]])
        maxima.append(_ascend(_Links(inside.sum(), *ends, links.log_share[kept], links.pattern[kept]), nodes, guess))
    best = max(maxima, key=lambda maximum: maximum.value, default=None)
    if best and not best.gap <= WIDEST_GAP * best.pace:
        raise NotApplicable('variational does not apply: its ascent does not converge. Use method="renewal".')
    return best


def _ascend(links: _Links, nodes: _Nodes, price: float) -> _Maximum:
    """Dinkelbach's iteration, from this price of time."""
    multipliers = np.zeros(links.size)
    best = _Maximum(price, math.inf, math.inf)
    stalls = 0
    for _ in range(MOST_ASCENTS):
        # The law of intervals that is best at this price, and its mean of k - log(P / Q) less the cost of time.
        discounted = nodes.log_mass - price * nodes.ages
        age_law, log_total = _normalised(discounted, nodes.pattern, len(nodes.lives))
        interval = np.bincount(nodes.pattern, age_law * nodes.ages).astype(float)[links.pattern]
        gain = log_total[links.pattern] + links.log_share

        # The best triplet with that law, scaled to fill the time, and by how much it beats the price.
        flow, multipliers = _best_flow(links, gain, multipliers)
        flow /= flow @ interval
        leaving = np.bincount(links.mother, flow, links.size)
        entering = np.bincount(links.daughter, flow, links.size)
        rise = float(flow @ gain - special.rel_entr(flow, leaving[links.mother]).sum())

        ceiling = _ceiling(links, gain, interval, multipliers)
        gap = max(abs(ceiling - rise), abs(rise)) + np.abs(leaving - entering).sum()
        round_off = LAW_ROUND_OFF * (flow.sum() + abs(price))
        has_gained = gap < best.gap / 2 or abs(rise) > round_off
        stalls = 0 if has_gained else stalls + 1
        if gap < best.gap:
            best = _Maximum(price + rise, float(gap), float(1 / flow.sum()))
        if gap <= round_off / 10 or stalls > MOST_STALLS:
            break
        price += max(rise, -largest_safe_fall(discounted, nodes.ages))
    return best


def _best_flow(links: _Links, gain: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
    """The shift-invariant flow over links with the most gain plus entropy, and the multipliers of that constraint.

    It is exp(gain) scaled by mother and by daughter until each type is entered as often as it is left.
    """
    logs = gain + (multipliers[links.daughter] - multipliers[links.mother])
    weight = np.exp(np.maximum(logs - logs.max(), LEAST_LOG_WEIGHT))
    matrix = sparse.csr_array((weight, (links.mother, links.daughter)), shape=(links.size, links.size))
    _, onward = perron(matrix)
    _, inward = perron(matrix.T)
    log_flow = np.log(inward)[links.mother] + np.log(weight) + np.log(onward)[links.daughter]
    multipliers = multipliers + np.log(onward)
    busiest = links.mother[log_flow.argmax()]
    return np.exp(log_flow - log_flow.max()), multipliers - multipliers[busiest]


def _ceiling(links: _Links, gain: Floats, interval: Floats, multipliers: Floats) -> float:
    """No triplet beats the price by more than the best single type does against these multipliers."""
    net_gain = gain + (multipliers[links.daughter] - multipliers[links.mother])
    chance, excess = _normalised(net_gain, links.mother, links.size)
    return float((excess / np.bincount(links.mother, chance * interval)).max())


def _normalised(logs: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
    """exp(logs) scaled to sum to 1 in each group, and the log of each group's sum."""
    log_sums = log_sum_by(group, logs[:, None], np.ones(len(logs)), groups)[:, 0]
    return np.exp(logs - log_sums[group]), log_sums
