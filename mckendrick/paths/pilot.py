"""Small runs that settle how the ensemble is run: its strata, its discount, its ranges of age and its first weights."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from .._util.graphs import strong_classes
from .._util.log_sums import safe_log
from ..long_run.timeline import QUADRATURE, Timeline
from .age_ranges import (
    MOST_RANGE_GROWTH,
    TAIL_SHARE,
    age_cuts,
    ageless_age,
    first_range,
    largest_safe_fall,
    last_possible_age,
    longer_range,
    time_scale,
)
from .causes import Effect, Risks, risks_by_type
from .discount import TallyRoot, root_of
from .ensemble import LEAST_WEIGHT, EnsemblePlan, Outflow, outflows, scattered_births, tally_of
from .strata import Strata

PILOT_WALKERS = 64
MOST_PILOT_ROUNDS = 30
# A discount is near enough when the rest of the way changes the weight of a generation by less than this.
NEAR_ROOT = 0.02
# Lives are followed this many times as far as the pilot needed ...
RANGE_MARGIN = 2.0
# ... or this many, where the work grows in step with the range.
COSTLY_RANGE_MARGIN = 1.25
LEAST_BINS = 8
MOST_BINS = 128
# Bins are made fewer to keep a tally near this many entries ...
USUAL_ENTRIES = 30_000
# ... and a larger one than this is refused.
MOST_PILOT_ENTRIES = 400_000
# A life is followed through this many stretches at first ...
FIRST_STRETCHES = 500
# ... and never through more than this. Types that switch share it: the work grows as the cube of their number.
MOST_STRETCHES = 20_000


@dataclass(frozen=True)
class _PilotTrial:
    """One generation of a small ensemble, and its root."""

    plan: EnsemblePlan
    flows: list[Outflow]
    root: TallyRoot | None


class Pilot:
    """The pilot runs for one class of types that renews itself.

    Attributes
    ----------
    tail_share : float
        The share of the births that the ranges of age may leave out.
    """

    def __init__(self, timeline: Timeline, types: Ints, seed: Any) -> None:
        self._timeline = timeline
        self._seed = seed
        self._periodic = timeline.period < math.inf
        self._stretch_length = timeline.period / len(timeline.model)
        self._groups = _switching_groups(timeline, types)
        # By group: the distinct risks of its types under all models.
        self._risks = [_distinct_risks(timeline, group) for group in self._groups]
        self._most_stretches = np.array([max(MOST_STRETCHES // len(g) ** 3, FIRST_STRETCHES) for g in self._groups])
        # With periodic rates or with switching, the work grows in step with the range of age, and not with its log.
        self._age_is_costly = self._periodic or len(self._groups) < len(types)
        self.tail_share = QUADRATURE if self._age_is_costly else TAIL_SHARE
        self._edges = self._phase_edges()
        self._ageless_age = np.array([self._ageless_age_of(index) for index in range(len(self._groups))])
        # A range that reaches its limit leaves nothing out.
        self._limits = np.minimum(self._ageless_age, [last_possible_age(risks) for risks in self._risks])

    def plan(self) -> tuple[EnsemblePlan, TallyRoot] | None:
        """A plan centred on a rough growth rate, and that root; None if these types have none."""
        trial, ranges, needed = self._lengthen_ranges()
        too_short = self._is_short(ranges, needed) & (needed < math.inf)
        if too_short.any() and self._periodic:
            raise NotApplicable(
                f"paths does not apply: some lives span more than {self._most_stretches[too_short].min()} changes of "
                'the environment. Use method="eigen" or "long-time".'
            )
        if trial.root is None or too_short.any():
            return None
        for group, upto in zip(self._risks, np.minimum(needed, ranges), strict=True):
            for risks in group:
                risks.check_bases(upto)
        margin = COSTLY_RANGE_MARGIN if self._age_is_costly else RANGE_MARGIN
        can_shrink = (RANGE_MARGIN * needed <= ranges) & (ranges < self._ageless_age)
        ranges = np.where(can_shrink, margin * needed, ranges)
        plan = replace(trial.plan, cuts=self._cuts(ranges, trial.plan.alpha))
        return centred_on(plan, trial.root), trial.root

    def _lengthen_ranges(self) -> tuple[_PilotTrial, Floats, Floats]:
        """Follow lives further until no births that count are left out, or until no range can grow.

        Gives the last trial and, by group, its range of age and the range that it needed.
        """
        ranges = self._first_ranges()
        affordable = self._most_stretches * self._stretch_length
        longest = np.minimum(MOST_RANGE_GROWTH * ranges, affordable)
        first_alpha = 1 / self._timeline.period
        alpha = first_alpha
        while True:
            trial = self._centred_trial(ranges, alpha)
            needed = self._needed_ranges(trial)
            growing = np.flatnonzero(self._is_short(ranges, needed) & (ranges < longest))
            if not growing.size:
                return trial, ranges, needed
            alpha = trial.plan.alpha
            if trial.root and self._periodic:
                alpha = max(trial.root.alpha, first_alpha)
            for group in growing:
                longer = min(longer_range(risks.life, ranges[group]) for risks in self._risks[group])
                ranges[group] = min(longer, self._limits[group], affordable[group])

    def _first_ranges(self) -> Floats:
        known = {risks: first_range(list(risks)) for risks in set(map(tuple, self._risks))}
        ranges = np.array([known[tuple(risks)] for risks in self._risks])
        if self._periodic:
            ranges = np.minimum(ranges + self._timeline.period, FIRST_STRETCHES * self._stretch_length)
        return np.minimum(ranges, self._limits)

    def _is_short(self, ranges: Floats, needed: Floats) -> np.ndarray:
        return (RANGE_MARGIN * needed > ranges) & (ranges < self._limits)

    def log_reproduction(self, ranges: Floats) -> float:
        """The log of the factor by which a generation multiplies the undiscounted weight, within these ranges."""
        root = self._trial(self._strata(ranges), ranges, 0.0).root
        return root.alpha * root.interval if root else -math.inf

    def _ageless_age_of(self, index: int) -> float:
        # With constant rates and no switching, a few spans in geometric progression reach any age.
        if not self._periodic and len(self._groups[index]) == 1:
            return math.inf
        return ageless_age(self._risks[index])

    def _phase_edges(self) -> Floats:
        """The edges of the bins of phase."""
        timeline = self._timeline
        if not self._periodic:
            return timeline.edges
        one_bin_each = Strata(timeline, self._groups, np.full(len(self._groups), np.inf), timeline.edges)
        routes = one_bin_each.routes
        links = max(1, sum(len(route.targets) for each in one_bin_each.members for route in routes[each.group]))
        types = np.concatenate(self._groups)
        widths = [min(map(_bin_width, {risks_by_type(cycle)[kind] for kind in types})) for cycle in timeline.cycles]
        wanted = np.diff(timeline.edges) / np.minimum(np.array(widths)[timeline.model], timeline.period / LEAST_BINS)
        most = min(MOST_BINS, math.sqrt(USUAL_ENTRIES / links))
        wanted = np.minimum(wanted, most)
        counts = np.round(wanted * min(1, most / wanted.sum())).clip(min=1).astype(int)
        if links * counts.sum() ** 2 > MOST_PILOT_ENTRIES:
            raise NotApplicable(
                f"paths does not apply: {links} links between types in {counts.sum()} parts of a period are too many. "
                'Use method="eigen" or "long-time".'
            )
        stretches = zip(timeline.edges[:-1], timeline.edges[1:], counts, strict=True)
        starts = [np.linspace(start, end, count, endpoint=False) for start, end, count in stretches]
        return np.concatenate([*starts, timeline.edges[-1:]])

    def _strata(self, ranges: Floats) -> Strata:
        ageless_from = np.where(ranges >= self._ageless_age, self._ageless_age, np.inf)
        return Strata(self._timeline, self._groups, ageless_from, self._edges)

    def _cuts(self, ranges: Floats, alpha: float) -> list[Floats]:
        """By group. Groups with the same risks share one array."""
        known: dict[tuple, Floats] = {}
        cuts = []
        for risks, upto, ageless in zip(self._risks, ranges, self._ageless_age, strict=True):
            key = (*risks, upto)
            if key not in known:
                if upto >= ageless:
                    # They join the ageless within a bin, or with constant rates after a short step.
                    upto = ageless + (np.diff(self._edges).max() if self._periodic else time_scale(risks) / 4)
                known[key] = age_cuts(self._timeline, risks, upto, alpha)
            cuts.append(known[key])
        return cuts

    def _trial(self, strata: Strata, ranges: Floats, alpha: float) -> _PilotTrial:
        """Every trial has the same random numbers, so that Newton's method sees a smooth function."""
        rng = np.random.default_rng(self._seed)
        log_scale = np.full(len(strata.members), -np.inf)
        walkers = max(4, PILOT_WALKERS // (strata.bins * max(map(len, self._groups))))
        plan = EnsemblePlan(strata, alpha, self._cuts(ranges, alpha), log_scale, np.ones(strata.shape), walkers)
        flows = list(outflows(plan, scattered_births(plan, rng), rng))
        if not flows:
            return _PilotTrial(plan, flows, None)
        for flow in flows:
            log_scale[flow.member] = flow.log_weight.max(initial=log_scale[flow.member])
        log_scale[log_scale == -np.inf] = 0
        tally = tally_of(plan, flows, plan.weights[:, None])[0]
        return _PilotTrial(plan, flows, root_of(plan, tally, second_order=False))

    def _centred_trial(self, ranges: Floats, alpha: float) -> _PilotTrial:
        """A trial whose discount is near its own root."""
        strata = self._strata(ranges)
        for _ in range(MOST_PILOT_ROUNDS):
            trial = self._trial(strata, ranges, alpha)
            if trial.root is None or abs(trial.root.alpha - alpha) * _longest_duration(trial) < NEAR_ROOT:
                break
            fall = min(largest_safe_fall(flow.log_weight, flow.duration) for flow in trial.flows)
            alpha = max(trial.root.alpha, alpha - fall)
        return trial

    def _needed_ranges(self, trial: _PilotTrial) -> Floats:
        """(group,): the age by which it has had all but a negligible share of the births that count; inf for none."""
        needed = np.zeros(len(self._groups))
        if trial.root is None:
            return needed + np.inf
        strata = trial.plan.strata
        values = np.maximum(trial.root.values, LEAST_WEIGHT).reshape(strata.shape)
        log_shares = np.log(np.maximum(trial.root.shares, LEAST_WEIGHT)).reshape(strata.shape)
        by_member: dict[int, list[tuple[Floats, Floats]]] = {}
        for flow in trial.flows:
            value = flow.route.share * values[flow.route.targets]
            if len(flow.channels) == 1:
                value = value.sum(axis=0, keepdims=True)
            log_value = safe_log((value[:, flow.target_bin] * flow.channels).sum(axis=0))
            logs = log_shares[flow.member, flow.source_bin] + flow.log_weight + log_value
            by_member.setdefault(flow.member, []).append((flow.duration, logs))
        for member, parts in by_member.items():
            ages, logs = (np.concatenate(column) for column in zip(*parts, strict=True))
            if logs.max(initial=-np.inf) > -np.inf:
                oldest_first = np.argsort(-ages)
                older = np.cumsum(np.exp(logs - logs.max())[oldest_first])
                last = oldest_first[np.searchsorted(older, self.tail_share * older[-1])]
                group = strata.members[member].group
                needed[group] = max(needed[group], ages[last])
        return np.where(needed > 0, needed, np.inf)


def centred_on(plan: EnsemblePlan, root: TallyRoot) -> EnsemblePlan:
    """The plan, with the discount and the weights of this root."""
    return replace(plan, alpha=root.alpha, weights=np.maximum(root.shares, 1e-200).reshape(plan.strata.shape))


def _longest_duration(trial: _PilotTrial) -> float:
    """Durations are weighted by themselves, because a long tail feels the discount far sooner than its mean shows."""
    longest = 0.0
    for flow in trial.flows:
        weight = np.exp(flow.log_weight - flow.log_weight.max(initial=-np.inf)) * flow.duration
        by_bin = np.bincount(flow.source_bin, weight * flow.duration) / np.bincount(flow.source_bin, weight).clip(
            1e-300
        )
        longest = max(longest, by_bin.max(initial=0))
    return longest


def _switching_groups(timeline: Timeline, types: Ints) -> list[Ints]:
    """These types, in sets that are joined by switches in either direction."""
    place_of = {kind: place for place, kind in enumerate(types.tolist())}
    links = []
    for cycle in timeline.cycles:
        for kind, place in place_of.items():
            targets = risks_by_type(cycle)[kind].targets.tolist()
            links += [(place, place_of[target]) for target in targets if target in place_of]
    if not links:
        return list(types[:, None])
    sources, targets = np.array(links).T
    both_ways = strong_classes(np.append(sources, targets), np.append(targets, sources), len(types))
    return [types[places] for places in both_ways]


def _distinct_risks(timeline: Timeline, group: Ints) -> list[Risks]:
    return list(dict.fromkeys(risks_by_type(cycle)[kind] for cycle in timeline.cycles for kind in group))


def _bin_width(risks: Risks) -> float:
    """A width of bin across which the number of births, and their value, change little.

    It is half the median time to a birth, or the time in which nine in ten are gone if that is shorter.
    """
    widths = [risks.life.reach(2.3)]
    for cause in risks.causes:
        if cause.effect in (Effect.BIRTH, Effect.DIVISION) and (cause.factor is None or cause.has_base):
            hazard = cause.hazard
            widths += [float(piece.age_at(np.array([math.log(2)]))[0]) / 2 for piece in hazard.pieces]
            if hazard.atom_ages.size:
                widths.append(float(np.median(hazard.atom_ages)) / 2)
    return min(widths)
