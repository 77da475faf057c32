"""Small runs that settle how the ensemble is run: its discount, its ranges of age and its starting weights."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from ..long_run.timeline import Timeline
from .ages import MOST_STRETCH, TAIL_SHARE, first_range, headroom, stretched
from .balance import Balance, balance
from .ensemble import Brood, Plan, Strata, broods, scattered, tally_of
from .generation import age_cuts

PILOT_WALKERS = 64
MOST_ROUNDS = 30
# A discount is near enough when the rest of the way changes the weight of a generation by less than this.
NEAR = 0.02
LEAST_BINS, MOST_BINS = 8, 128
# Bins are made fewer to keep a tally near the first size, and a larger one than the second is refused.
USUAL_ENTRIES, MOST_ENTRIES = 30_000, 400_000
# A life is followed through this many stretches at first, and never through more than the second number.
FIRST_STRETCHES, MOST_STRETCHES = 500, 20_000


def piloted(timeline: Timeline, members: Ints, seed: Any) -> tuple[Plan, Balance] | None:
    """A plan centred on a rough growth rate of these types; None if they have none."""
    strata = _strata(timeline, members)
    lives = [timeline.lives(at) for at in members]
    stride = timeline.period / len(timeline.model)
    limits = np.array([timeline.memory(at) + timeline.period for at in members])
    limits = np.minimum(limits, [max(life.end for life in each) for each in lives])
    ranges = {life: first_range(life) for life in {life for each in lives for life in each}}
    upto = np.array([max(ranges[life] for life in each) for each in lives]) + np.nan_to_num(timeline.period, posinf=0)
    upto = first = np.minimum(np.minimum(upto, FIRST_STRETCHES * stride), limits)
    alpha = 1 / timeline.period
    while True:
        plan, found, generation = _centred(strata, upto, alpha, seed)
        needed = _needed(plan, found, generation)
        short = (needed > upto / 2) & (upto < limits)
        grows = short & (upto < MOST_STRETCH * first) & (upto < MOST_STRETCHES * stride)
        if not grows.any():
            break
        alpha = max(found.alpha, 1 / timeline.period) if found and timeline.period < math.inf else plan.alpha
        upto = upto.copy()
        for member in np.flatnonzero(grows):
            longer = min(stretched(life, upto[member]) for life in lives[member])
            upto[member] = min(longer, limits[member], MOST_STRETCHES * stride)
    short &= needed < math.inf
    if short.any() and timeline.period < math.inf:
        raise NotApplicable(
            f"paths does not apply: some lives span more than {MOST_STRETCHES} changes of the environment. "
            'Use method="eigen" or "long-time".'
        )
    if found is None or short.any():
        return None
    upto = np.where(needed > upto / 2, upto, 2 * needed)
    return recentred(replace(_plan(strata, upto, plan.alpha), log_scale=plan.log_scale), found), found


def log_reproduction(timeline: Timeline, members: Ints, upto: Floats, seed: Any) -> float:
    """The log of the factor by which a generation multiplies the undiscounted weight, with births up to these ages."""
    plan, rng = _plan(_strata(timeline, members), upto, 0.0), np.random.default_rng(seed)
    found = balance(plan, tally_of(plan, broods(plan, scattered(plan, rng), rng), plan.weights), curved=False)
    return found.alpha * found.interval if found else -math.inf


def recentred(plan: Plan, found: Balance) -> Plan:
    """The plan, starting from this balance."""
    return replace(plan, alpha=found.alpha, weights=np.maximum(found.shares, 1e-200).reshape(plan.strata.shape))


def _strata(timeline: Timeline, members: Ints) -> Strata:
    strata = Strata(timeline, members, timeline.edges)
    if timeline.period == math.inf:
        return strata
    links = sum(len(daughters) for daughters, _ in strata.links)
    # A bin is about as wide as the median life of the quickest type.
    medians = np.array([min(cycle.lives[at].reach(0.7) for at in members) for cycle in timeline.cycles])
    bins = np.diff(timeline.edges) / np.minimum(medians[timeline.model], timeline.period / LEAST_BINS)
    most = min(MOST_BINS, math.sqrt(USUAL_ENTRIES / links))
    bins = np.minimum(bins, most)
    parts = np.round(bins * min(1, most / bins.sum())).clip(min=1).astype(int)
    if links * parts.sum() ** 2 > MOST_ENTRIES:
        raise NotApplicable(
            f"paths does not apply: {links} links between types in {parts.sum()} parts of a period are too many. "
            'Use method="eigen" or "long-time".'
        )
    starts = [np.linspace(timeline.edges[at], timeline.edges[at + 1], n, endpoint=False) for at, n in enumerate(parts)]
    return Strata(timeline, members, np.concatenate([*starts, timeline.edges[-1:]]))


def _plan(strata: Strata, upto: Floats, alpha: float) -> Plan:
    timeline, size = strata.timeline, len(upto)
    known: dict[tuple, Floats] = {}
    cuts, repeats_from, log_repeat = [], np.full(size, np.inf), np.full(size, -np.inf)
    for member, at in enumerate(strata.members):
        if (key := (timeline.lives(at), upto[member])) not in known:
            known[key] = age_cuts(timeline, at, upto[member], alpha)
        cuts.append(known[key])
        if upto[member] == timeline.memory(at) + timeline.period:
            repeats_from[member], log_repeat[member] = timeline.memory(at), -timeline.tail_rate(at) * timeline.period
    walkers = max(4, PILOT_WALKERS // strata.shape[1])
    return Plan(strata, alpha, cuts, repeats_from, log_repeat, np.zeros(size), np.ones(strata.shape), walkers)


def _centred(strata: Strata, upto: Floats, alpha: float, seed: Any) -> tuple[Plan, Balance | None, list[Brood]]:
    """Move the discount to the balance of single generations, by Newton's method on the same random numbers."""
    for _ in range(MOST_ROUNDS):
        plan, rng = _plan(strata, upto, alpha), np.random.default_rng(seed)
        generation = list(broods(plan, scattered(plan, rng), rng))
        plan = replace(plan, log_scale=np.array([b.log_weight.max() if b.age.size else 0 for b in generation]))
        found = balance(plan, tally := tally_of(plan, generation, plan.weights), curved=False)
        if found is None:
            break
        # Ages are weighted by themselves, because a long tail feels the discount far sooner than its mean shows.
        longest = (tally.flows[2] / np.maximum(tally.flows[1], 1e-300)).max()
        if abs(found.alpha - alpha) * longest < NEAR:
            break
        alpha = max(found.alpha, alpha - min(headroom(each.log_weight, each.age) for each in generation))
    return plan, found, generation


def _needed(plan: Plan, found: Balance | None, generation: list[Brood]) -> Floats:
    """(member,): the age by which she has had all but a negligible share of the births that count; inf for none."""
    needed = np.full(len(generation), np.inf)
    if found is None:
        return needed
    worth, shares = (np.maximum(each, 1e-300).reshape(plan.strata.shape) for each in (found.worth, found.shares))
    for member, brood in enumerate(generation):
        daughters, share = plan.strata.links[member]
        value = share * worth[daughters]
        value = value.sum(axis=0, keepdims=True) if len(brood.channels) == 1 else value
        with np.errstate(divide="ignore"):
            logs = brood.log_weight + np.log((value[:, brood.to] * brood.channels).sum(axis=0))
        logs += np.log(shares[member])[brood.source]
        if logs.max(initial=-np.inf) > -np.inf:
            order = np.argsort(-brood.age)
            older = np.cumsum(np.exp(logs - logs.max())[order])
            needed[member] = brood.age[order[np.searchsorted(older, TAIL_SHARE * older[-1])]]
    return needed
