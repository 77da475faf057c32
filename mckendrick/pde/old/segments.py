"""A run cut into segments of time, within each of which nothing jumps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.cycle import reachable
from ...model.events import Add, Dilute, Kill
from ...model.hazard import SNAP
from ...model.initial import Founders, Spread, read_founders
from ...model.model import immigrants, life_cycle
from ...model.schedule import Schedule, phases
from ...model.varying import Varying
from .cascade import cascade
from .cohorts import CUT, aged
from .grid import Laws
from .scan import SPENT, AgeProfile, TimeProfile, age_profile, time_profile
from .seeding import Start, cohorts_of, oldest_of, sizes_of
from .state import Cohorts, State

# Under varying rates, a segment ends wherever a cohort meets an atom or a jump, unless that happens more often.
MOST_CROSSINGS = 2000
# Cuts closer than this share of their time are one.
SAME_CUT = 1e-12


@dataclass(frozen=True)
class Segment:
    """`events` happen at `start`, and then `laws` hold for `length`.

    Attributes
    ----------
    arrivals : Founders or None
        Immigrants per unit time.
    scale : float
        The shortest time in which much happens.
    longest : float
        No longer step sees all of the varying rates.
    profiles : dict
        How each varying rate depends on age.
    sharp : bool
        Whether cohorts meet atoms only at the segment's end. It matters under varying rates.
    """

    start: float
    length: float
    laws: Laws
    events: tuple[Kill | Dilute | Founders, ...]
    arrivals: Founders | None
    scale: float
    longest: float = math.inf
    profiles: dict[Varying, AgeProfile] = field(default_factory=dict)
    sharp: bool = True

    @property
    def age_breaks(self) -> Floats:
        """The ages at which varying rates jump."""
        return np.unique(np.concatenate([np.empty(0), *(profile.breaks for profile in self.profiles.values())]))


@dataclass(frozen=True)
class Run:
    """The segments from `first` on. `added` are all who come from outside, and none of them is past `oldest`."""

    first: Start
    segments: list[Segment]
    members: Ints
    added: list[Founders]
    oldest: float

    @cached_property
    def laws(self) -> list[Laws]:
        """The distinct laws."""
        return list(dict.fromkeys(segment.laws for segment in self.segments))

    @cached_property
    def spreads(self) -> list[Spread]:
        """The densities of all who come from outside."""
        return [spread for each in [self.first, *self.added] if isinstance(each, Founders) for spread in each.spreads]

    @property
    def length(self) -> float:
        """The whole time."""
        return self.segments[-1].start + self.segments[-1].length - self.segments[0].start


def cut_run(schedule: Schedule, first: Start, start: float, end: float, members: Ints | None = None) -> Run:
    """Cut at switches and events, at jumps and pulses of varying rates, and where cohorts meet jumps under those.

    Only `members` are followed: by default, all types that can appear.
    """
    stated = phases(schedule, start, end)
    if isinstance(first, State) and start > schedule.start:  # the earlier run has had the events at its end
        stated[0] = replace(stated[0], events=())
    models = list(dict.fromkeys(phase.model for phase in stated))
    adds = {id(e): (e, phase.model) for phase in stated for e in phase.events if isinstance(e, Add)}
    founders = {key: read_founders(add.population, life_cycle(model), "Add") for key, (add, model) in adds.items()}
    added = [*founders.values(), *(each.founders for model in models for each in immigrants(model))]
    sizes = sizes_of(first, len(schedule.types))
    present = sum((each.by_type(len(sizes)) for each in added), sizes) > 0
    if members is None:
        members = reachable(map(life_cycle, models), present) if present.any() else np.arange(len(sizes))
    laws = {model: Laws(life_cycle(model), members) for model in models}
    scales = {model: min(life.scale for life in laws[model].groups) for model in models}
    segments = [
        Segment(
            phase.start,
            phase.end - phase.start,
            laws[phase.model],
            tuple(founders[id(event)] if isinstance(event, Add) else event for event in phase.events),
            next((each.founders for each in immigrants(phase.model)), None),
            scales[phase.model],
        )
        for phase in stated
    ]
    run = Run(first, segments, members, added, max(map(oldest_of, [first, *added])))
    if end > start and any(each.varying for each in laws.values()):
        run = replace(run, segments=list(_cut_by_rates(run, dict(zip(schedule.types, sizes.tolist(), strict=True)))))
        run = replace(run, segments=list(_cut_by_cohorts(run)))
    return run


def _cut_by_rates(run: Run, sizes: dict) -> Iterator[Segment]:
    ages: dict[Varying, AgeProfile] = {}
    times: dict[Varying, TimeProfile] = {}
    for laws in run.laws:
        for life, rate in ((each, rate) for each in laws.groups for rate in each.all_varying):
            used = [s for s in run.segments if rate in s.laws.cycle.varying and s.length] if rate not in ages else []
            if used:
                start, end = used[0].start, used[-1].start + used[-1].length
                oldest = min(run.oldest + min(run.length, life.reach(CUT)), life.end)
                ages[rate] = profile = age_profile(rate, oldest, start, end, sizes)
                oldest = min(
                    oldest, life.reach(SPENT), profile.end, math.inf if rate in life.varying[0] else profile.reach
                )
                times[rate] = time_profile(rate, start, end, life.scale, oldest, profile.breaks, sizes)
    for segment in run.segments:
        rates = [rate for rate in segment.laws.cycle.varying if rate in ages and segment.length]
        cuts = np.concatenate([np.empty(0), *(times[rate].edges for rate in rates)]) - segment.start
        for part in _split(segment, cuts):
            scale, longest = part.scale, math.inf
            for rate in rates:
                at = max(int(np.searchsorted(times[rate].edges, part.start + part.length / 2)) - 1, 0)
                scale = min(scale, 1 / max(times[rate].level[at], 1e-300))
                longest = min(longest, times[rate].longest[at], ages[rate].longest)
            yield replace(part, scale=scale, longest=longest, profiles={rate: ages[rate] for rate in rates})


def _cut_by_cohorts(run: Run) -> Iterator[Segment]:
    """The times at which cohorts meet atoms do not depend on the varying rates, so they are known beforehand."""
    cohorts, budget = cohorts_of(run.first, run.members), MOST_CROSSINGS
    for segment in run.segments:
        for event in segment.events:
            cohorts += cohorts_of(event, run.members) if isinstance(event, Founders) else Cohorts()
        laws, cuts, sharp = segment.laws, np.empty(0), True
        descendants = cascade(laws, cohorts, segment.length)
        cohorts += descendants or Cohorts()
        marks = np.concatenate([segment.age_breaks, *(life.atom_ages for life in laws.groups)])
        if laws.varying and marks.size and len(cohorts):
            sharp = descendants is not None and len(marks) * len(cohorts) < 500 * MOST_CROSSINGS
            if sharp:
                cuts = np.unique(marks[:, None] - cohorts.ages)
                cuts = cuts[(np.diff(cuts, prepend=0) > SNAP * marks.min()) & (cuts > 0) & (cuts < segment.length)]
                sharp = (budget := budget - len(cuts)) >= 0
        yield from _split(replace(segment, sharp=sharp), cuts if sharp else np.empty(0))
        cohorts = aged(laws, cohorts, segment.length).present(laws.size)


def _split(segment: Segment, cuts: Floats) -> list[Segment]:
    slack = SAME_CUT * (abs(segment.start) + segment.length)
    cuts = np.unique(cuts[(cuts > slack) & (cuts < segment.length - slack)])
    bounds = [0.0, *cuts[np.diff(cuts, prepend=0) > slack].tolist(), segment.length]
    return [
        replace(segment, start=segment.start + low, length=high - low, events=() if low else segment.events)
        for low, high in pairwise(bounds)
    ]
