"""The plan of a run: its segments, within each of which no rate is known to jump in time, and the pace of each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.curve import Curve
from ...model.cycle import reachable
from ...model.events import Add, Dilute, Kill
from ...model.initial import Founders, read_founders
from ...model.model import Model, immigrants, life_cycle
from ...model.schedule import SAME_TIME, Phase, Schedule, phases
from ...model.varying import Varying
from ..laws import Laws
from ..scheme.jumps import jumps_in_age
from ..state import State
from .age_mesh import breaks_of
from .even_steps import FirstGrids, goes_on
from .founders import founders_state
from .fronts import NO_FRONTS, Fronts, fronts_of
from .lattice import on_lattice
from .pace import FOLLOWED_LEVEL, STEP_PER_SCALE, Segment, cut_by_rates, lifespan, pace_by_age, pace_of
from .rate_search import TimeProfile, search

# Founders are kept in cells up to this many steps of age, or to twice the last break. Older ones become cohorts.
TAIL_STEPS, MOST_TAIL_STEPS = 1000, 10_000
# In a very short run, the founders' ages span about this many cells.
FEWEST_FOUNDER_CELLS = 16
# The search places a jump in time to this share of that time.
JUMP_ROUND_OFF = 8e-15

# What a run starts from: founders as the user states them, or an earlier run's last state over all types.
Start = Founders | State


@dataclass(frozen=True)
class Plan:
    """All that is decided before the first step.

    Attributes
    ----------
    members : array of int
        The types that are followed. States and laws number the types by their place here.
    times : array
        The output times. The last is the run's end.
    age_groups : array or None
        The lower bounds of the age groups that are reported.
    oldest : float
        Nobody who comes from outside is older.
    width : float
        A width of cells that suits the laws of age, for steps that are too short to have cells of their own.
    breaks : array
        The ages at which any law jumps or has an atom.
    marks : array
        Those, and the ages at which the founders' densities jump or the age groups are bounded.
    curves : dict
        What is known of the rates that depend on age and on more. Crowded rates add to it as the run finds more.
    fronts : Fronts
        Where the density is rough, if anything jumps in age.
    searched_jumps : set of float
        The times at which the search has found a rate to jump.
    steps_to_outputs : bool
        Whether each output within a step is reached by a step of its own, and not read off a polynomial.
    on_one_lattice, ends_at_meetings : bool
        Whether the steps have been fitted to the jumps in one of the two ways of `alignment`.
    """

    schedule: Schedule
    members: Ints
    first: State
    segments: list[Segment]
    times: Floats
    age_groups: Floats | None
    oldest: float
    width: float
    breaks: Floats
    marks: Floats
    curves: dict[Varying, list[Curve]] = field(default_factory=dict)
    fronts: Fronts = NO_FRONTS
    searched_jumps: frozenset[float] = frozenset()
    steps_to_outputs: bool = False
    on_one_lattice: bool = False
    ends_at_meetings: bool = False

    @property
    def is_rough(self) -> bool:
        """Whether any law jumps in age or has an atom. That includes the jumps that a crowded rate has shown so far."""
        return self.breaks.size > 0 or any(curve.breaks(0.0).size for each in self.curves.values() for curve in each)

    @property
    def reads_whole_states(self) -> bool:
        """Whether every output is read off the state at the end of a step, as numbers by age must be."""
        return self.steps_to_outputs or self.age_groups is not None

    @property
    def is_aligned(self) -> bool:
        """Whether the steps have been fitted to the jumps in either way."""
        return self.on_one_lattice or self.ends_at_meetings

    @property
    def start(self) -> float:
        """The time of the `first` state."""
        return self.segments[0].start

    @property
    def length(self) -> float:
        """The whole time."""
        return self.segments[-1].end - self.start

    @cached_property
    def laws(self) -> list[Laws]:
        """The distinct laws."""
        return list(dict.fromkeys(segment.laws for segment in self.segments))

    @cached_property
    def joined_segments(self) -> list[Segment]:
        """The segments, with those as one whose steps are the same on every pass. Each jump stays on a grid line."""
        if self.reads_whole_states:
            return self.segments
        joined = self.segments[:1]
        for segment in self.segments[1:]:
            if goes_on(joined[-1], segment):
                joined[-1] = replace(joined[-1], end=segment.end)
            else:
                joined.append(segment)
        return joined

    @cached_property
    def lifespan(self) -> float:
        """The age past which a negligible share of the newborn lives under any of the laws; it may be inf."""
        return max(lifespan(laws, FOLLOWED_LEVEL) for laws in self.laws)

    @cached_property
    def step_share(self) -> float:
        """The widest cell of the coarsest grid, as a share of its segment's pace. Narrow cells need fewer values."""
        paced = [each for each in self.segments if each.end > each.start and each.pace < math.inf]
        if self.ends_at_meetings:
            return 1.0
        share = max((each.step_share for each in paced), default=1.0)
        if self.age_groups is not None and paced and not on_lattice(self.times - self.start, paced[0].lattice).all():
            # Numbers by age that are read between grid lines have only half the order.
            return math.sqrt(share)
        return share

    @cached_property
    def finest_pace(self) -> float:
        """The shortest pace of any segment that is not brief."""
        lengths = np.array([segment.end - segment.start for segment in self.segments])
        long = [
            segment.pace for segment, length in zip(self.segments, lengths, strict=True) if length >= lengths.max() / 8
        ]
        return min(self.width, *long)

    @cached_property
    def keeps_jumps(self) -> bool:
        """Whether founders' densities meet atoms, which hand a jump on to the next generation as sharp as it was."""
        return bool(self.first.blocks) and any(laws.atom_ages.size for laws in self.laws)

    @cached_property
    def blur_of_jumps(self) -> float:
        """The relative error from the round-off in the times at which rates jump. Those of many jumps partly cancel."""
        errors = [
            JUMP_ROUND_OFF * abs(later.start) * STEP_PER_SCALE / min(earlier.pace, later.pace)
            for earlier, later in pairwise(self.segments)
            if later.start in self.searched_jumps
        ]
        return math.hypot(*errors)

    @cached_property
    def tail_age(self) -> float:
        """The age past which founders become cohorts."""
        return min(max(2 * self.breaks.max(initial=0), TAIL_STEPS * self.width), MOST_TAIL_STEPS * self.width)

    @cached_property
    def same_time(self) -> float:
        """Times that differ by no more than this are one."""
        return SAME_TIME * max(abs(self.start), abs(self.segments[-1].end))


def plan_run(
    schedule: Schedule,
    first: Start,
    start: float,
    times: Floats,
    age_groups: Floats | None = None,
    members: Ints | None = None,
) -> Plan:
    """The plan from `first` at the time `start` to the last of `times`.

    Only the types `members` are followed: by default, all that can appear. A `State` is a run that goes on, which has
    had the events at its start.
    """
    stated = phases(schedule, start, float(times[-1]))
    if isinstance(first, State) and start > schedule.start:
        stated[0] = replace(stated[0], events=())
    models = list(dict.fromkeys(phase.model for phase in stated))
    added = _added_founders(stated)
    newcomers = [*added.values(), *(each.founders for model in models for each in immigrants(model))]
    if members is None:
        members = _types_that_appear(schedule, models, first, newcomers)
    if isinstance(first, Founders):
        newcomers.append(first)
    state = _first_state(first, members)
    oldest = max([state.oldest, *(founders.oldest for founders in newcomers)])

    laws = {model: Laws(model, members) for model in models}
    segments = _stated_segments(stated, laws, added, members)
    length = segments[-1].end - start
    width = _usual_width(laws.values(), length, oldest)

    profiles, found = _searched(segments, oldest, length)
    curves = {rate: each or [] for rate, each in found.items()}
    reached = {each: oldest + min(length, lifespan(each, FOLLOWED_LEVEL)) for each in laws.values()}
    _check_functions(reached, oldest)
    breaks = {each: np.union1d(breaks_of(each, curves, age), each.atom_ages) for each, age in reached.items()}
    segments = _with_moving_jumps(cut_by_rates(segments, profiles), found, reached)
    grids = FirstGrids(segments, breaks, newcomers, state, times, age_groups)
    segments = grids.fitted()

    all_breaks = np.unique(np.concatenate(list(breaks.values())))
    marks = np.unique(np.concatenate([all_breaks, grids.founders_edges, () if age_groups is None else age_groups]))
    jump_times = _jump_times(profiles)
    fronts = NO_FRONTS
    if all_breaks.size or age_groups is not None or any(segment.moving for segment in segments):
        changes = np.union1d([phase.start for phase in stated], jump_times)
        fronts = fronts_of(segments, changes, all_breaks, grids.founders_edges, max(reached.values()))
    return Plan(
        schedule,
        members,
        state,
        segments,
        times,
        age_groups,
        oldest,
        width,
        breaks=all_breaks,
        marks=marks,
        curves=curves,
        fronts=fronts,
        searched_jumps=frozenset(jump_times.tolist()),
    )


def _first_state(first: Start, members: Ints) -> State:
    if isinstance(first, Founders):
        return founders_state(first, members)
    return first.renumbered(np.searchsorted(members, np.arange(first.size)), len(members))


def _jump_times(profiles: dict[Varying, TimeProfile]) -> Floats:
    found = [profile.edges[:-1][profile.jumps] for profile in profiles.values()]
    return np.concatenate([np.empty(0), *found])


def _stated_segments(
    stated: list[Phase], laws: dict[Model, Laws], added: dict[int, Founders], members: Ints
) -> list[Segment]:
    """A segment for each phase of the schedule. Those who are `added` by an event become a state."""
    paces = {model: pace_of(each) for model, each in laws.items()}
    states = {key: founders_state(founders, members) for key, founders in added.items()}
    segments = []
    for phase in stated:
        events: tuple[Kill | Dilute | State, ...] = tuple(
            states[id(event)] if isinstance(event, Add) else event for event in phase.events
        )
        segments.append(Segment(phase.start, phase.end, laws[phase.model], events, paces[phase.model]))
    return segments


def _usual_width(laws: Iterable[Laws], length: float, oldest: float) -> float:
    """The longest pace of any laws, but no more than the run or the founders' ages call for."""
    paces = [pace for pace in map(pace_by_age, laws) if pace < math.inf]
    needed = max(length, oldest / FEWEST_FOUNDER_CELLS)
    return min(max(paces, default=math.inf), needed) or 1.0


def _added_founders(stated: list[Phase]) -> dict[int, Founders]:
    adds = {id(event): (event, phase.model) for phase in stated for event in phase.events if isinstance(event, Add)}
    return {key: read_founders(add.population, life_cycle(model), "Add") for key, (add, model) in adds.items()}


def _types_that_appear(schedule: Schedule, models: list[Model], first: Start, newcomers: list[Founders]) -> Ints:
    size = len(schedule.types)
    if isinstance(first, Founders):
        present = first.by_type(size) > 0
    else:
        listed = np.concatenate([first.cohorts.types, *(block.mesh.types for block in first.blocks)])
        present = np.isin(np.arange(size), listed)
    for founders in newcomers:
        present |= founders.by_type(size) > 0
    return reachable(map(life_cycle, models), present) if present.any() else np.arange(size)


def _check_functions(reached: dict[Laws, float], oldest: float) -> None:
    """A model checks its functions as far as its lives go. Switches and varying rates can take individuals further."""
    for laws, age in reached.items():
        hazards = [switch.hazard for switch in laws.switches] + [rate.base for rate in laws.varying if rate.base]
        closed = {piece for switch in laws.switches if switch.hazard.end < math.inf for piece in switch.hazard.pieces}
        for piece in (piece for hazard in hazards for piece in hazard.pieces if piece.tabulated):
            spent = float(piece.age_at(np.array([FOLLOWED_LEVEL]))[0])
            piece.check(min(age, max(oldest, spent)), allow_infinite=piece in closed)


def _with_moving_jumps(
    segments: list[Segment], curves: dict[Varying, list[Curve] | None], reached: dict[Laws, float]
) -> list[Segment]:
    """The segments, each with its rates whose jumps in age move. The search gives those no curves."""
    moving = [rate for rate, found in curves.items() if found is None]
    if not moving:
        return segments
    return [_with_moving(segment, moving, reached[segment.laws]) for segment in segments]


def _with_moving(segment: Segment, moving: list[Varying], oldest: float) -> Segment:
    """The segment, with those of the rates `moving` that jump in age at any of three times in it."""
    times = segment.start + (segment.end - segment.start) * np.array([1e-6, 0.5, 1 - 1e-6])
    rates = [rate for rate in moving if rate in segment.laws.varying]
    return replace(
        segment, moving=tuple(rate for rate in rates if any(jumps_in_age(rate, time, oldest).size for time in times))
    )


def _searched(
    segments: list[Segment], oldest: float, length: float
) -> tuple[dict[Varying, TimeProfile], dict[Varying, list[Curve] | None]]:
    """The profile in time and the curves in age of each varying rate that ignores the population."""
    users: dict[Varying, list[Segment]] = {}
    for segment in segments:
        for rate in segment.laws.varying if segment.end > segment.start else ():
            users.setdefault(rate, []).append(segment)
    profiles = {}
    curves: dict[Varying, list[Curve] | None] = {}
    for rate, used in users.items():
        curves[rate] = []
        if rate.crowded:
            continue
        laws = used[0].laws
        ended = [life for life in laws.types_by_life if any(rate in rates for rates in life.varying[1:])]
        # Founders who are old already, and those who switch, can be where no newborn of this life gets.
        log_survival = ended[0].log_survival if len(ended) == 1 and not laws.switches and not rate.base else None
        reached = oldest + min(length, lifespan(laws, FOLLOWED_LEVEL))
        scale = laws.shortest_scale
        profiles[rate], curves[rate] = search(rate, used[0].start, used[-1].end, scale, oldest, reached, log_survival)
    return profiles, curves
