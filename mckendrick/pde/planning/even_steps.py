"""Each segment's first grid: a pace that can be afforded, and a lattice that has as many jumps on it as is worth while.

A jump on a grid line costs no accuracy, but a fine lattice costs steps. `alignment` pays more if that is too little.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats
from ...model.initial import Founders
from ..laws import Laws
from ..state import State
from .lattice import ROUNDED, common_step, on_lattice
from .pace import STEP_PER_SCALE, Segment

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
# The number in an age group converges slowly unless its bounds and its times are on grid lines, so they are worth more.
FOR_AGE_GROUPS = 150.0
# With age groups each output costs a step of its own, and is read less accurately between grid lines. So steps are up
# to this many times shorter, as long as each still holds this many outputs.
SHORTENING_FOR_OUTPUTS, OUTPUTS_PER_STEP = 4.0, 4
# Under crowding, or along characteristics, the lattice shortens a step at most so many times, unless the run then has
# no more than this many. Both at once cost this many times more.
COSTLY_SHORTENING, AFFORDABLE_STEPS, CROWDING_COST = 4.0, 400, 4


class Wish(NamedTuple):
    """Ages or times that should lie on grid lines. For their sake a step may be `worth` times shorter than the pace."""

    values: Floats
    worth: float


@dataclass(frozen=True)
class FirstGrids:
    """What decides the first grids of a run's `segments`. `breaks` are the ages at which each one's laws jump."""

    segments: list[Segment]
    breaks: dict[Laws, Floats]
    newcomers: list[Founders]
    first: State
    times: Floats
    age_groups: Floats | None

    def fitted(self) -> list[Segment]:
        """The segments, each with its pace and its lattice."""
        return [self._fitted(segment) if segment.end > segment.start else segment for segment in self.segments]

    def _fitted(self, segment: Segment) -> Segment:
        pace = self._pace(segment)
        wishes = self._wishes_by_age(segment)
        # Steps that a quick rate has made brief do not shift whole cells, so they gain nothing from a finer lattice.
        usual = self._longest_paces[segment.laws]
        unhurried = pace * usual / segment.pace if segment.pace < usual else pace
        lattice = self._lattice(segment, unhurried, wishes)
        rough = wishes[0].values.size > 0 or len(wishes) > 1 or bool(segment.moving)
        return replace(segment, pace=pace, lattice=lattice, rough=rough, widest=_widest(wishes, unhurried))

    def _pace(self, segment: Segment) -> float:
        pace = _affordable(segment, rough=self.breaks[segment.laws].size > 0)
        pace = min(pace, self._pace_of_founders)
        if self.age_groups is not None:
            between_outputs = self._run / len(self.times)
            pace = min(pace, max(OUTPUTS_PER_STEP * between_outputs, pace / SHORTENING_FOR_OUTPUTS))
        if segment.laws.of_age_alone:
            pace = min(pace, max(self._run, self.first.oldest_cell / CHEAP_RANGE) / FEWEST_STEPS)
        return pace

    def _wishes_by_age(self, segment: Segment) -> list[Wish]:
        """The laws' jumps, which come first even if there are none, and then the age groups and the founders' edges."""
        jumps = self.breaks[segment.laws]
        wishes = [Wish(jumps, FOR_BREAKS)]
        if self.age_groups is not None:
            wishes.append(Wish(self.age_groups, FOR_AGE_GROUPS))
        if self.founders_edges.size or jumps.size:
            ages = np.append(self.founders_edges, self.first.cohorts.ages if jumps.size else ())
            wishes.append(Wish(ages + (segment.start - self.segments[0].start), FOR_JUMPS))
        return wishes

    def _wish_for_outputs(self, segment: Segment) -> Wish:
        inside = slice(self.times.searchsorted(segment.start, side="right"), self.times.searchsorted(segment.end))
        elapsed = self.times[inside] - segment.start
        if self.age_groups is not None:
            return Wish(elapsed, FOR_AGE_GROUPS)
        if self.breaks[segment.laws].size and segment.laws.separable:
            return Wish(elapsed, FOR_JUMPS)
        return Wish(elapsed, FOR_OUTPUTS)

    def _lattice(self, segment: Segment, pace: float, by_age: list[Wish]) -> float:
        """The longest step that meets as many wishes as it can.

        Jumps of the laws come before the segment's own length, which comes before all else.
        """
        length = segment.end - segment.start
        jumps, *others = by_age
        outputs = self._wish_for_outputs(segment)
        if not (jumps.values.size or others or outputs.values.size):
            return length
        pace = min(pace, self._run)
        finest = _finest_worth_while(segment.laws, pace, self._run)
        shortest = max(length / MOST_STEPS, finest)

        lattice = common_step(jumps.values, max(pace / jumps.worth, shortest)) if jumps.values.size else None
        if lattice is None or (lattice > length / 2 and not on_lattice(np.array(length), lattice)):
            lattice = common_step(np.array([length]), max(pace / jumps.worth, finest), lattice or math.inf) or length
        for values, worth in (Wish(np.array([length]), FOR_JUMPS), *others, outputs):
            if values.size:
                lattice = common_step(values, min(max(pace / worth, shortest), lattice), lattice) or lattice
        return lattice

    @cached_property
    def _run(self) -> float:
        return self.segments[-1].end - self.segments[0].start

    @cached_property
    def founders_edges(self) -> Floats:
        """The ages at which the density of anybody who comes from outside jumps."""
        edges = [spread.breaks for founders in self.newcomers for spread in founders.spreads]
        return np.unique(np.concatenate([np.empty(0), *edges]))

    @cached_property
    def _pace_of_founders(self) -> float:
        scales = [spread.scale for founders in self.newcomers for spread in founders.spreads]
        return max(STEP_PER_SCALE * min(scales, default=math.inf), self._run / FOUNDERS_STEPS)

    @cached_property
    def _longest_paces(self) -> dict[Laws, float]:
        """The longest step that any segment of each laws can take."""
        paces: dict[Laws, float] = {}
        for segment in self.segments:
            longest = min(segment.pace, segment.end - segment.start)
            paces[segment.laws] = max(longest, paces.get(segment.laws, 0.0))
        return paces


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


def _widest(wishes: list[Wish], pace: float) -> float:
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
