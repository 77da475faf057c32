"""What happens to the population in no time: events, and the events that a switch of model makes overdue."""

import math
from dataclasses import replace

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import log_sum, log_sum_by, safe_log
from ...model.events import Dilute, Kill, kept_share
from ...model.initial import Founders
from .cohorts import newborns
from .grid import Laws
from .integrals import EXITS, overdue_events
from .plan import Plan
from .state import BIRTHS, DEATHS, DIVISIONS, FLOWS, IMMIGRANTS, REMOVED, Cohorts, Slab, State


def no_flows() -> Floats:
    """The logs of running sums that are all zero."""
    return np.full(len(FLOWS), -np.inf)


def apply_event(state: State, event: Kill | Dilute | Founders, plan: Plan, level: int) -> tuple[State, Floats]:
    """The state after an event, and the logs of its flows."""
    flows, members = no_flows(), plan.run.members
    if isinstance(event, Founders):
        added = plan.seeded(event, level)
        flows[IMMIGRANTS] = log_sum(added.log_sizes())
        return State(state.size, state.slabs + added.slabs, state.cohorts + added.cohorts), flows
    sizes = state.log_sizes()
    kept = kept_share(event, plan.run.laws[0].cycle.types, float(log_sum(sizes)))[members]
    flows[DEATHS if isinstance(event, Kill) else REMOVED] = log_sum(sizes, 1 - kept)
    return state.thinned(kept), flows


def release_overdue(state: State, laws: Laws) -> tuple[State, Floats]:
    """Those who are older than the laws allow have their last event at once. Returns the logs of the flows too."""
    ends, flows = laws.ends, no_flows()
    late = state.cohorts.ages >= ends[state.cohorts.types] * (1 - 1e-10)
    parts = [replace(slab, counts=slab.counts * _overdue_shares(slab, ends)) for slab in state.slabs]
    # Slabs of an earlier result come with weights of both signs, so only their sum counts.
    overdue, cohorts = State(state.size, tuple(parts), state.cohorts[late]).log_sizes(), state.cohorts[~late]
    gone = (overdue > -math.inf)[:, None]
    slabs = [
        replace(slab, counts=slab.counts - gone * part.counts) for slab, part in zip(state.slabs, parts, strict=True)
    ]
    for at in np.flatnonzero(overdue > -math.inf):
        events = safe_log(overdue_events(laws.lives[at])) + overdue[at]
        flows[DIVISIONS:IMMIGRANTS] = np.logaddexp(flows[DIVISIONS:IMMIGRANTS], events[:EXITS])
        _, types, numbers = newborns(laws, laws.first_channel[at] + np.arange(laws.channels[at]), events[EXITS:])
        sums = log_sum_by(types, numbers[:, None], np.ones(len(types)), state.size)[:, 0]
        born = np.flatnonzero(sums > -math.inf)
        cohorts += Cohorts(born, np.zeros(len(born)), sums[born], np.ones(len(born)))
        flows[BIRTHS] = np.logaddexp(flows[BIRTHS], log_sum(sums))
    return State(state.size, tuple(slabs), cohorts), flows


def _overdue_shares(slab: Slab, ends: Floats) -> Floats:
    """(type, cell): the share past each type's end. A last cell that holds the end was filled under the same law."""
    shares = np.clip((slab.edges[1:] - ends[:, None]) / np.diff(slab.edges), 0, 1)
    goes_on = ((shares == 1) & (slab.counts != 0)).any(axis=1, keepdims=True)
    return np.where(goes_on & (shares > 1e-9), shares, 0)
