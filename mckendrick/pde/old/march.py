"""A whole run on one grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import log_sum
from ...model.initial import Founders
from ...model.schedule import SAME_TIME
from .crossing import Crosser
from .instant import apply_event, no_flows, release_overdue
from .plan import Plan
from .seeding import lumped
from .state import FLOWS, State

# A density has at most this many entries (32 MB), but at least a few age cells.
DENSITY_ENTRIES, FEWEST_AGES = 4_000_000, 16
# Roughly the seconds that it takes to integrate the laws over one interval.
INTERVAL_WORK = 1e-6
# Doubt in a type rarer than this is passed on to later stretches only in proportion.
RARE = 1e-6

View = Callable[[], State]


@dataclass(frozen=True)
class Pass:
    """What one grid gives.

    Attributes
    ----------
    readings : (time, type + flow) array
        Logs of sizes and of running sums.
    doubt : (time, type) array
        Relative error that refinement would not reveal.
    views : list of callable
        The state at each time, good to second order.
    state : State
        At the last time.
    work : float
        Roughly the seconds that it took, counted from sizes.
    exact, smeared : bool
        Whether no grid took part, and whether births at atoms were smeared over cells.
    """

    readings: Floats
    doubt: Floats
    views: list[View]
    state: State
    work: float
    exact: bool
    smeared: bool


def most_ages(times: int, types: int) -> int:
    """The age cells that a result's density can have."""
    return max(FEWEST_AGES, DENSITY_ENTRIES // (times * types))


class March:
    """A plan and its sorted output times, the last being the plan's end. Call it with a level of refinement."""

    def __init__(self, plan: Plan, times: Floats) -> None:
        self.plan, self.times, run = plan, times, plan.run
        starts = np.array([stretch.segment.start for stretch in plan.stretches])
        # A time that is at a boundary, up to round-off, sees what has happened there.
        slack = SAME_TIME * max(abs(starts[0]), abs(times[-1]))
        first = np.searchsorted(times, starts - slack)
        inside = np.searchsorted(times, starts + slack, side="right")
        end = min(int(np.searchsorted(times, times[-1] - slack)), len(times) - 1)
        following = np.minimum(np.append(first[1:], end), end)
        self._bounds = list(zip(np.minimum(first, following), np.minimum(inside, following), following, strict=True))
        cells = most_ages(len(times), len(run.members))
        self._crossers = [
            Crosser(plan, stretch, times[low:high] - stretch.segment.start, cells)
            for stretch, (_, low, high) in zip(plan.stretches, self._bounds, strict=True)
        ]
        arrivals = {id(segment.arrivals) for segment in run.segments}
        self._lumped = sum(
            lumped(each, plan.step, plan.limit, None if plan.fixed or id(each) in arrivals else plan.smooth_from)
            for each in [run.first, *run.added]
            if isinstance(each, Founders)
        )

    def __call__(self, level: int) -> Pass:
        plan, run = self.plan, self.plan.run
        for laws in run.laws if not plan.fixed else ():
            laws.prepare(level)
        return self.advance(plan.seeded(run.first, level), level)

    def advance(self, state: State, level: int) -> Pass:
        """The run from this state. The laws' integrals stay cached."""
        plan, run, size = self.plan, self.plan.run, len(self.plan.run.members)
        readings, doubt = np.empty((len(self.times), size + len(FLOWS))), np.zeros((len(self.times), size))
        flows, carried, work, exact, smeared = no_flows(), 0.0, 0.0, not state.slabs, False
        views: list[View] = []
        start, intervals = float(log_sum(state.log_sizes())), sum(laws.intervals for laws in run.laws)
        # An earlier result may come from any laws, so its old may be overdue too.
        ends = np.full(size, np.inf if isinstance(run.first, State) else 0.0)

        def note(low: int, high: int, state: State) -> None:
            if high > low:
                readings[low:high], doubt[low:high] = np.append(state.log_sizes(), flows), carried
                views.extend([lambda: state] * (high - low))

        for stretch, cross, (first, low, high) in zip(plan.stretches, self._crossers, self._bounds, strict=True):
            laws = stretch.segment.laws
            for event in stretch.segment.events:
                state, more = apply_event(state, event, plan, level)
                flows, exact = np.logaddexp(flows, more), exact and not state.slabs
            note(first, low, state)
            if not stretch.steps:
                continue
            ends, earlier = laws.ends, ends
            if (ends < earlier).any():
                state, more = release_overdue(state, laws)
                flows = np.logaddexp(flows, more)
            crossed = cross(state, level)
            readings[low:high], doubt[low:high] = crossed.readings[:-1], crossed.doubt[:-1] + carried
            readings[low:high, size:] = np.logaddexp(readings[low:high, size:], flows)
            views.extend(partial(crossed.view, at) for at in range(high - low))
            last = crossed.readings[-1]
            state, flows = crossed.state, np.logaddexp(flows, last[size:])
            shares = np.exp(last[:size] - max(last[:size].max(), -1e300)) if last[:size].max() > -np.inf else 1.0
            carried += float((crossed.doubt[-1] * np.minimum(shares / RARE, 1)).max())
            work, exact, smeared = work + crossed.work, exact and crossed.exact, smeared or crossed.smeared
        note(len(views), len(self.times), state)
        if plan.stretches[-1].steps and self._bounds[-1][2] < len(self.times):
            readings[self._bounds[-1][2] :, :size] = last[:size]
        if self._lumped:
            totals = np.minimum(log_sum(readings[:, :size], axis=1), start)
            doubt += np.exp(np.minimum(np.log(self._lumped) - totals, 0))[:, None]
        work += INTERVAL_WORK * (sum(laws.intervals for laws in run.laws) - intervals)
        return Pass(readings, doubt, views, state, work, exact, smeared)
