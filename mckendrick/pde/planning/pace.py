"""The segments of a run, and how long a step their laws and varying rates allow."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats
from ...model.events import Dilute, Kill
from ...model.hazard import Hazard
from ...model.life import growth_time
from ...model.varying import Varying
from ..laws import Laws
from ..state import State
from .rate_search import ONSET_EVENTS, TimeProfile

# On the coarsest grid a step lasts this many of the shortest time scale.
STEP_PER_SCALE = 3.0
# The newborn are followed at first until exp(-this) of them is left. The mesh grows if that proves too little.
FOLLOWED_LEVEL = 48.0
# Neighbouring panels of a varying rate share a segment unless their needs differ by more than this factor.
ALIKE = 8.0


@dataclass(frozen=True)
class Segment:
    """`events` happen at `start`, and then `laws` hold until `end`.

    `pace` is the step of the coarsest grid. Every step divides the `lattice`, but for a shorter one that ends the
    segment where need be. It is `rough` if the laws, the founders or the outputs have jumps in age.
    Cells that are wider than a brief step still divide `widest`, which has those jumps on its lines.
    The rates `moving` have jumps in age that change their place with time.
    A `width`, if there is one, is that of the cells under a step that is cut short.
    """

    start: float
    end: float
    laws: Laws
    events: tuple[Kill | Dilute | State, ...]
    pace: float
    lattice: float = math.inf
    rough: bool = False
    widest: float = math.inf
    moving: tuple[Varying, ...] = ()
    width: float | None = None

    @property
    def step_share(self) -> float:
        """The coarsest cells as a share of the pace. Along characteristics they may be wider than a step."""
        width = self.lattice if self.laws.separable else max(self.lattice, self.widest)
        return min(width / self.pace, 1)


def pace_of(laws: Laws) -> float:
    """The step that follows the laws of age, and any period that a crowded rate declares; inf if none limits it."""
    periods = [rate.period / 2 for rate in laws.varying if rate.crowded and rate.period]
    return min([pace_by_age(laws), *periods])


def pace_by_age(laws: Laws) -> float:
    """The step that follows the laws of age alone."""
    scales = [laws.shortest_scale]
    scales += map(_time_scale, dict.fromkeys(switch.hazard for switch in laws.switches))
    scales += [_time_scale(rate.base) for switch in laws.switches for rate in switch.varying if rate.base]
    return STEP_PER_SCALE * min(scales)


def lifespan(laws: Laws, level: float) -> float:
    """The age by which the log-survival of any newborn has fallen to -level, by the laws of age; it may be inf."""
    longest = max(life.reach(level) for life in laws.types_by_life)
    return min(longest, laws.cycle.oldest_switcher) if laws.switches and longest == math.inf else longest


def _time_scale(hazard: Hazard) -> float:
    """Half the time between the 16th and the 84th percentile of the event, or half the age of its first atom."""
    spans = (hazard.atom_ages[:1] / 2).tolist()
    for piece in hazard.pieces:
        early, late = piece.age_at(np.array([0.17, 1.83]))
        spans.append((late - early) / 2 if late < math.inf else early)
    return min(spans, default=math.inf)


def cut_by_rates(segments: list[Segment], profiles: dict[Varying, TimeProfile]) -> list[Segment]:
    """The segments cut where a varying rate jumps or changes its pace, each with a pace that follows those rates."""
    if not profiles:
        return segments
    needs = {}
    cuts = {}
    for laws, pace in {segment.laws: segment.pace for segment in segments}.items():
        for rate in (rate for rate in laws.varying if rate in profiles):
            need = np.minimum(_needs(rate, laws, profiles[rate]), pace)
            needs[laws, rate] = need
            cuts[laws, rate] = profiles[rate].edges[_first_of_runs(need, profiles[rate].jumps)]
    result = []
    for segment in segments:
        rates = [rate for rate in segment.laws.varying if rate in profiles and segment.end > segment.start]
        for part in split(segment, [cuts[segment.laws, rate] for rate in rates]):
            margin = 1e-9 * (part.end - part.start)
            pace = part.pace
            for rate in rates:
                first, last = np.searchsorted(profiles[rate].edges, [part.start + margin, part.end - margin])
                pace = min(pace, needs[segment.laws, rate][max(first - 1, 0) : last].min(initial=np.inf))
            result.append(replace(part, pace=float(pace)))
    return result


def _needs(rate: Varying, laws: Laws, profile: TimeProfile) -> Floats:
    """The longest step in each panel. It follows the rate's changes, and the rate itself where that is a hazard."""
    with np.errstate(divide="ignore"):
        if rate in laws.plain_rates:
            scales = 1 / profile.level
        elif rate.base is not None:
            scales = _time_scale(rate.base) / profile.level
        else:
            return profile.longest
    if rate in laws.fertilities and math.isfinite(scales.min()):
        scales = np.maximum(scales, growth_time(_maturity(rate, profile), scales))
    return np.minimum(profile.longest, STEP_PER_SCALE * scales)


def _maturity(fertility: Varying, profile: TimeProfile) -> float:
    """An age before which a varying fertility gives next to no births."""
    if fertility.base is None:
        return profile.onset
    # The base reaches its onset sooner where the factor is at its highest.
    base_events = np.array([ONSET_EVENTS / profile.level.max()])
    onsets = [piece.age_at(base_events)[0] for piece in fertility.base.pieces]
    return float(min([*onsets, *fertility.base.atom_ages[:1]], default=0.0))


def _first_of_runs(needs: Floats, jumps: np.ndarray) -> list[int]:
    """The first panel of each run that has no jump inside, and needs much the same step throughout."""
    firsts = []
    shortest = longest = needs[0]
    for panel, (need, jump) in enumerate(zip(needs.tolist(), jumps.tolist(), strict=True)):
        shortest = min(shortest, need)
        longest = max(longest, need)
        if jump or longest > ALIKE * shortest:
            firsts.append(panel)
            shortest = longest = need
    return firsts


def split(segment: Segment, cuts: list[Floats]) -> list[Segment]:
    """The segment cut at the times of these sorted arrays. Its events stay with the first part."""
    slack = 1e-12 * (abs(segment.start) + abs(segment.end))
    inner = [
        each[np.searchsorted(each, segment.start + slack) : np.searchsorted(each, segment.end - slack)] for each in cuts
    ]
    times = np.unique(np.concatenate([np.empty(0), *inner]))
    bounds = [segment.start, *times[np.diff(times, prepend=-np.inf) > slack].tolist(), segment.end]
    return [
        replace(segment, start=start, end=end, events=segment.events if start == segment.start else ())
        for start, end in pairwise(bounds)
    ]
