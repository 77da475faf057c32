"""One pass through a plan, at one resolution."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..._util.checks import Floats
from ...model.hazard import SNAP
from ..laws import Laws
from ..planning.founders import with_tail_as_cohorts
from ..planning.fronts import off_grid
from ..planning.pace import STEP_PER_SCALE, Segment
from ..planning.plan import Plan
from ..planning.resolution import Interval, Resolution
from ..scheme.conditions import Conditions
from ..state import State
from .crowding import weighted_sizes
from .instants import apply_event, pass_moment, release_overdue
from .readings import ON_LINE, Record
from .size_course import SizeCourse
from .step_control import StepControl
from .stepper import Stepper

# Where cohorts take steps, an interval ends whenever one meets an atom. The first pass allows this many such meetings,
# divided by the number of atoms, and each later one this many times more. After that their births go into cells.
FIRST_MEETINGS, MEETINGS_RATIO = 100, 3
# Atoms on a lattice make the descendants fall into few cohorts, so the first pass can afford this many meetings.
FIRST_MEETINGS_ON_LATTICE = 500
# A cohort below this share of its type does not end an interval.
SMALL_COHORT = 1e-8
# The first pass follows up to this many fronts, and each later one twice as many. A mesh serves them for so many steps.
FIRST_FRONTS, FRONT_STEPS = 24, 4
# A time that is less by this share of itself is clear of the round-off in the time of a jump.
JUST_BEFORE = 4e-14


class OverBudget(Exception):
    """A pass has taken more work than it was allowed."""


@dataclass(frozen=True)
class Pass:
    """What one resolution gives: the `record`, the last `state`, and the `stepper` with what it met on the way.

    `width` is that of the cells in the longest interval.
    """

    resolution: Resolution
    record: Record
    state: State
    stepper: Stepper
    width: float
    intervals: int


def run_pass(plan: Plan, resolution: Resolution, budget: float = np.inf, earlier: Pass | None = None) -> Pass:
    """Take the plan's first state to its last time. Under crowding, an `earlier` pass gives the first guesses."""
    loop = TimeLoop(plan, resolution, budget, earlier.stepper.crowding.course if earlier else None)
    state = loop.run(loop.seeded(plan.first))
    return Pass(resolution, loop.record, state, loop.stepper, loop.longest[1], loop.intervals)


class TimeLoop:
    """The segments of a plan in turn. The grids are kept, so a second `run` costs only its steps."""

    def __init__(
        self, plan: Plan, resolution: Resolution, budget: float = np.inf, guide: SizeCourse | None = None
    ) -> None:
        self._plan = plan
        self._resolution = resolution
        self._budget = budget
        self._segments = plan.joined_segments if resolution.fixed_step is None else plan.segments
        self._meetings = 0
        self.record = Record(plan)
        self.stepper = Stepper(plan, resolution, self.record, guide)
        self.longest = (0.0, resolution.fixed_step or plan.width)
        self.intervals = 0

    def seeded(self, state: State) -> State:
        """Founders, with any very long tail of ages as cohorts."""
        tail_age = self._plan.tail_age
        if self._resolution.courant < 1:
            tail_age = np.inf
        return with_tail_as_cohorts(state, tail_age, self._resolution.order)

    def run(self, state: State) -> State:
        """The state at the plan's end, from this one at its start."""
        # An earlier result may come from any laws, so some of its individuals may be overdue too.
        ends = np.full(state.size, np.inf)
        self._meetings = 0
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for segment in self._segments:
                laws = segment.laws
                for event in segment.events:
                    state, flows = apply_event(state, self.seeded(event) if isinstance(event, State) else event, laws)
                    self.record.add_flows(flows)
                if (laws.ends < ends).any():
                    state, flows = release_overdue(state, self._conditions(laws, state, segment.start, 0.0))
                    self.record.add_flows(flows)
                ends = laws.ends
                state = self._cross(state, segment)
            self.record.note_state(state, float(self._plan.times[-1]))
        return state

    def _cross(self, state: State, segment: Segment) -> State:
        pace = min(segment.pace, self._plan.length)
        self.stepper.crowding.pace = pace
        return self._advance(state, segment, segment.start, segment.end, StepControl(segment.start, pace))

    def _advance(self, state: State, segment: Segment, now: float, end: float, control: StepControl) -> State:
        """The state at the time `end` within the segment, from this one `now`."""
        stepper = self.stepper
        while now < end - self._plan.same_time:
            self.record.note_state(state, now)
            interval = self._interval(state, segment, now, min(end, control.stop(now)), control)
            if self._plan.reads_whole_states:
                interval = self._clear_of_outputs(state, segment, interval, control)
            stepper.crowding.lenient = control.stuck
            stepper.crowding.longest = control.longest
            held = 0.0
            if not interval.exact_cohorts and (meeting := self._next_meeting(state, interval)):
                wait, atom = meeting
                stop = interval.end if now + wait > interval.end - SNAP * atom else now + wait
                interval = self._interval(state, segment, now, stop, control)
                if interval.end == stop and not interval.exact_cohorts:
                    held = min(4 * SNAP * atom, interval.duration / 2)
            crossed = stepper.cross(state, interval, held)
            state = crossed.state
            now = crossed.time
            if held and crossed.refused is None:
                state = self._meet_atoms(state, interval, held)
            control.update(interval, crossed)
            self.longest = max(self.longest, (now - interval.start, interval.width))
            self.intervals += 1
            if stepper.work > self._budget:
                raise OverBudget
        return state

    def _clear_of_outputs(self, state: State, segment: Segment, interval: Interval, control: StepControl) -> Interval:
        """The interval's first steps, with no output left inside them.

        An output within the first step is reached on a side branch. A short step blurs the cells' edges, so the run
        itself goes on from before it.
        """
        while (time := self.record.next_time) < interval.end - self._plan.same_time:
            steps = math.floor((time - interval.start + self._plan.same_time) / interval.duration + ON_LINE)
            if steps:
                end = interval.start + steps * interval.duration
                on_output = abs(end - time) <= self._plan.same_time + ON_LINE * interval.duration
                return replace(interval, end=time if on_output else end, steps=steps)
            flows = self.record.flows
            meetings = self._meetings
            branch = replace(segment, width=interval.width)
            self.record.note_state(self._advance(state, branch, interval.start, time, copy(control)), time)
            self.record.flows = flows
            self._meetings = meetings
        return interval

    def _interval(self, state: State, segment: Segment, now: float, stop: float, control: StepControl) -> Interval:
        occupied = max(state.oldest_cell, segment.laws.oldest_arrival)
        interval = self._resolution.interval(segment, now, stop, control.longest, self._plan.width, occupied)
        if (segment.laws.separable and not self._plan.ends_at_meetings) or self._resolution.fixed_step is not None:
            return interval
        return self._with_fronts(interval, occupied)

    def _with_fronts(self, interval: Interval, occupied: float) -> Interval:
        """The interval's first few steps and its fronts, if some would leave the grid lines and they are not many."""
        ages = self._plan.fronts.ages(interval.start, interval.width, occupied)
        if self.stepper.grids.shifts_by_cells(interval, occupied):
            ages = off_grid(ages, interval.width)
        if not len(ages) or (len(ages) > FIRST_FRONTS << self._resolution.level and not self._plan.ends_at_meetings):
            return interval
        steps = min(interval.steps, FRONT_STEPS)
        end = interval.end if steps == interval.steps else interval.start + steps * interval.step
        return replace(interval, end=end, steps=steps, fronts=tuple(ages))

    def _next_meeting(self, state: State, interval: Interval) -> tuple[float, float] | None:
        """How long it is until the first cohort reaches an atom within the interval, and that atom's age.

        A jump of the weights by which a rate is crowded counts as an atom, since the rate jumps when a cohort passes.
        """
        laws = interval.laws
        if not len(state.cohorts) or interval.courant < 1:
            return None
        ages = laws.atom_ages
        if laws.weighted:
            ages = np.union1d(ages, laws.weight_breaks(state.cohorts.ages.max() + interval.end - interval.start))
        if not ages.size:
            return None
        on_lattice = laws.atom_ages.size and laws.atoms_on_lattice
        allowed = FIRST_MEETINGS_ON_LATTICE if on_lattice else FIRST_MEETINGS / len(ages)
        if self._meetings + 1 > allowed * MEETINGS_RATIO**self._resolution.level:
            return None
        cohorts = state.cohorts[state.cohorts.log_counts > state.log_sizes[state.cohorts.types] + np.log(SMALL_COHORT)]
        following = np.searchsorted(ages * (1 - SNAP), cohorts.ages, side="right")
        atoms = np.append(ages, np.inf)[following]
        waits = atoms - cohorts.ages
        due = waits - SNAP * np.minimum(atoms, 1e300) <= interval.end - interval.start
        if not due.any():
            return None
        first = int(np.where(due, waits, np.inf).argmin())
        return float(waits[first]), float(atoms[first])

    def _meet_atoms(self, state: State, interval: Interval, held: float) -> State:
        """Let the atoms act that were held back at the end of an interval."""
        self._meetings += 1
        if not len(state.cohorts) or not interval.laws.atom_ages.size:
            return state
        conditions = self._conditions(interval.laws, state, interval.end - held, held)
        # Rates are read just before the atoms' time, since they may jump at it.
        early = min(JUST_BEFORE * (abs(interval.end) + interval.duration), held / 2)
        conditions = replace(conditions, read_at=interval.end - early)
        if any(rate.uses_time for rate in interval.laws.varying):
            self.stepper.slipped += STEP_PER_SCALE * early / self.stepper.crowding.pace
        survivors, newborn, flows = pass_moment(state.cohorts, conditions, atoms_only=True)
        self.record.add_flows(flows)
        return State(state.size, state.blocks, survivors + newborn)

    def _conditions(self, laws: Laws, state: State, start: float, moment: float) -> Conditions:
        sizes: Floats | None = None
        if laws.crowded:
            sizes = weighted_sizes(state, laws)[:, :, None]
        return Conditions(laws, start, moment, 1, sizes)
