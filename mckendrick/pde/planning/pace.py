"""How long the steps of a segment may be, and the lattice of ages and times that they should respect."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats
from ...model.events import Dilute, Kill
from ...model.hazard import Hazard
from ...model.initial import Founders
from ...model.varying import Varying
from ..laws import Laws
from ..state import State
from .lattice import ROUNDED, common_step, on_lattice
from .rate_search import TimeProfile

# On the coarsest grid a step lasts this many of the shortest time scale.
STEP_PER_SCALE = 3.0
# The newborn are followed at first until exp(-this) of them is left. The mesh grows if that proves too little.
FOLLOWED_LEVEL = 48.0
# Neighbouring panels of a varying rate share a segment unless their needs differ by more than this factor.
ALIKE = 8.0
# Generations blur within a few dozen if the time of an event is at most this many times its spread. The waves are then
# gone early in a long segment, which starts with no more than the second number of steps.
BLURRING, SMOOTH_STEPS = 6.0, 300
# Any other segment starts with at most this many, and has at most the second number for its founders' sake.
MOST_STEPS, FOUNDERS_STEPS = 20_000, 400
# Under laws of age alone, this many steps cost less than building their weights, so no run has fewer.
FEWEST_STEPS = 12
# That holds while the founders are no older than this many times the run.
CHEAP_RANGE = 4.0
# A step this many times shorter is worth while to have the laws' jumps on grid lines, or else other jumps, or outputs.
FOR_BREAKS, FOR_JUMPS, FOR_OUTPUTS = 40.0, 12.0, 2.0
# The number in an age group converges slowly unless its bounds are on grid lines, so they are worth more.
FOR_AGE_GROUPS = 150.0
# With age groups each output costs a step of its own, and is read less accurately between grid lines. So steps are up
# to this many times shorter, as long as each still holds this many outputs.
SHORTENING_FOR_OUTPUTS, OUTPUTS_PER_STEP = 4.0, 4
# Under crowding, or along characteristics, the first lattice shortens a step at most so many times, unless the run then
# has no more than this many. Both at once cost this many times more.
COSTLY_SHORTENING, AFFORDABLE_STEPS, CROWDING_COST = 4.0, 400, 4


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
            return np.minimum(profile.longest, STEP_PER_SCALE / profile.level)
        if rate.base is not None:
            return np.minimum(profile.longest, STEP_PER_SCALE * _time_scale(rate.base) / profile.level)
    return profile.longest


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


def with_lattice(
    segments: list[Segment],
    breaks: dict[Laws, Floats],
    newcomers: list[Founders],
    first: State,
    times: Floats,
    age_groups: Floats | None,
) -> list[Segment]:
    """The segments with an affordable pace, and a lattice that has as many jumps on it as is worth while."""
    spreads = [spread for founders in newcomers for spread in founders.spreads]
    narrowest = STEP_PER_SCALE * min((spread.scale for spread in spreads), default=math.inf)
    edges = np.unique(np.concatenate([np.empty(0), *(spread.breaks for spread in spreads)]))
    start = segments[0].start
    run = segments[-1].end - start
    result = []
    known: dict[tuple, float] = {}
    longest_paces: dict[Laws, float] = {}
    for segment in segments:
        longest = min(segment.pace, segment.end - segment.start)
        longest_paces[segment.laws] = max(longest, longest_paces.get(segment.laws, 0.0))
    for segment in segments:
        length = segment.end - segment.start
        if not length:
            result.append(segment)
            continue
        jumps = breaks[segment.laws]
        pace = min(_affordable(segment, jumps.size > 0), max(narrowest, run / FOUNDERS_STEPS))
        if age_groups is not None:
            pace = min(pace, max(OUTPUTS_PER_STEP * run / len(times), pace / SHORTENING_FOR_OUTPUTS))
        if segment.laws.of_age_alone:
            pace = min(pace, max(run, first.oldest_cell / CHEAP_RANGE) / FEWEST_STEPS)
        # Steps that a quick rate has made brief do not shift whole cells, so they gain nothing from a finer lattice.
        is_brief = segment.pace < longest_paces[segment.laws]
        usual = min(pace * longest_paces[segment.laws] / segment.pace if is_brief else pace, run)
        finest = _finest_worth_while(segment.laws, usual, run)
        wishes = [(jumps, FOR_BREAKS)]
        if edges.size or jumps.size:
            ages = np.append(edges, first.cohorts.ages) if jumps.size else edges
            wishes.append((ages + (segment.start - start), FOR_JUMPS))
        if age_groups is not None:
            wishes.insert(1, (age_groups, FOR_AGE_GROUPS))
        inner = times[times.searchsorted(segment.start, side="right") : times.searchsorted(segment.end)]
        for_outputs = FOR_JUMPS if jumps.size and segment.laws.separable else FOR_OUTPUTS
        if age_groups is not None:
            for_outputs = FOR_AGE_GROUPS
        key = (segment.laws, f"{length:.12e}", pace)
        if len(wishes) > 1 or inner.size or key not in known:
            lattice = _lattice(wishes, length, inner - segment.start, for_outputs, usual, finest)
            if len(wishes) == 1 and not inner.size:
                known[key] = lattice
        else:
            lattice = known[key]
        rough = jumps.size > 0 or len(wishes) > 1 or bool(segment.moving)
        result.append(replace(segment, pace=pace, lattice=lattice, rough=rough, widest=_widest(wishes, pace)))
    return result


def goes_on(earlier: Segment, later: Segment) -> bool:
    """Whether the even steps of one segment can simply continue through the next.

    That needs laws under which nothing ends an interval between the lines of the lattice, as crowding or an atom does.
    """
    laws = earlier.laws
    if later.laws is not laws or later.events or not laws.separable or laws.crowded or laws.atom_ages.size:
        return False
    if not math.isclose(earlier.lattice, later.lattice, rel_tol=ROUNDED) or earlier.widest != later.widest:
        return False
    lengths = np.array([earlier.end - earlier.start, later.end - later.start])
    same_pace = math.isclose(min(earlier.pace, earlier.lattice), min(later.pace, later.lattice), rel_tol=1e-6)
    return bool(same_pace and lengths.all() and on_lattice(lengths, earlier.lattice).all())


def _widest(wishes: list[tuple[Floats, float]], pace: float) -> float:
    """The widest cell that has on its lines as many of the wished ages as is worth while."""
    widest = math.inf
    for ages, worth in wishes:
        widest = common_step(ages, min(pace, widest) / worth, widest) or widest
    return widest


def _affordable(segment: Segment, rough: bool) -> float:
    """A long segment begins with longer steps than its time scales. Refinement shortens them if that matters."""
    laws = segment.laws
    length = segment.end - segment.start
    if segment.pace == math.inf:
        return length / 8 if laws.crowded else math.inf
    if length <= SMOOTH_STEPS * segment.pace or laws.varying or laws.switches:
        return segment.pace
    blurring = not rough and all(
        life.reach(1.0) < BLURRING * life.scale or not life.exit for life in laws.types_by_life
    )
    return max(segment.pace, length / (SMOOTH_STEPS if blurring else MOST_STEPS))


def _finest_worth_while(laws: Laws, pace: float, run: float) -> float:
    """Where steps are costly, a lattice may only multiply them by a little, or make them a modest number."""
    if laws.separable and not laws.crowded:
        return 0.0
    steps = AFFORDABLE_STEPS / (CROWDING_COST if laws.crowded and not laws.separable else 1)
    return min(pace / COSTLY_SHORTENING, run / steps)


def _lattice(
    wishes: list[tuple[Floats, float]], length: float, outputs: Floats, for_outputs: float, pace: float, finest: float
) -> float:
    """The longest step that meets the first of the wishes, and as many others as it can.

    Each wish is some values, and how many times shorter than the pace a step may be for their sake. Jumps of the laws
    come before the segment's own length, which comes before all else.
    """
    jumps, worth = wishes[0]
    shortest = max(length / MOST_STEPS, finest)
    lattice = common_step(jumps, max(pace / worth, shortest)) if jumps.size else None
    if lattice is None or (lattice > length / 2 and not on_lattice(np.array(length), lattice)):
        lattice = common_step(np.array([length]), max(pace / worth, finest), lattice or math.inf) or length
    later = [(np.array([length]), FOR_JUMPS), *wishes[1:], (outputs, for_outputs)]
    for values, worth in later:
        if values.size:
            lattice = common_step(values, min(max(pace / worth, shortest), lattice), lattice) or lattice
    return lattice
