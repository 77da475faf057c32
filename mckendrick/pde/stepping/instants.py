"""What happens to the population in no time: events, cohorts' atoms, and events that a new model makes overdue."""

from dataclasses import replace

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import log_sum, safe_log
from ...model.events import Dilute, Kill, kept_share
from ..laws import Laws
from ..planning.resolution import LEAST_SLACK
from ..scheme.characteristics import Characteristics
from ..scheme.conditions import Conditions
from ..scheme.line_rates import RatesAlong
from ..scheme.remap import counts_between, remap_between
from ..scheme.renewal_condition import Links
from ..scheme.transport import Transport
from ..state import BIRTHS, DEATHS, IMMIGRANTS, REMOVED, Cells, Cohorts, Mesh, State, no_flows
from .batches import counts_by_age
from .scales import scales_for

# Cells that are cut at the end of life get this many more values, since they lose the shape of survival.
ADDED_ORDER = 4
# An overdue event takes this share of the age at which it was due.
OVERDUE_MOMENT = 1e-13


def apply_event(state: State, event: Kill | Dilute | State, laws: Laws) -> tuple[State, Floats]:
    """The state after an event, and the logs of its flows. A `State` is added."""
    flows = no_flows()
    if isinstance(event, State):
        flows[IMMIGRANTS] = event.log_total
        return state + event, flows
    kept = kept_share(event, laws.cycle.types, state.log_total)[laws.members]
    flows[DEATHS if isinstance(event, Kill) else REMOVED] = log_sum(state.log_sizes, 1 - kept)
    return state.scaled(safe_log(kept)), flows


def pass_moment(cohorts: Cohorts, conditions: Conditions, atoms_only: bool) -> tuple[Cohorts, Cohorts, Floats]:
    """Take cohorts through the moment that ends at their ages. It is so brief that its births are one cohort.

    Returns those who are left, the newborn, and the logs of the flows.
    """
    laws = conditions.laws
    moment = conditions.duration
    log_sizes = np.full(laws.size, -np.inf)
    np.maximum.at(log_sizes, cohorts.types, cohorts.log_counts)
    log_scale = scales_for(laws, log_sizes)
    ages, counts = counts_by_age(cohorts, log_scale)
    lines = Characteristics(np.maximum(ages - moment, 0), moment, np.append(0.0, laws.atom_ages), 1)
    along = RatesAlong(laws, lines, {}, LEAST_SLACK)
    rates = along.at(conditions, np.inf)
    event_rates, left = Transport(along, rates.atoms_only() if atoms_only else rates, None, reused=False).carry(counts)
    events = event_rates * moment
    born = Links(laws, log_scale, 1).newborn(events)
    flows = no_flows()
    flows[laws.flows] = log_sum(log_scale[:, None], events[:, laws.flow_rows, 0])
    flows[BIRTHS] = log_sum(log_scale, born[:, 0])
    types = np.arange(laws.size)
    survivors = Cohorts.of_counts(types, ages, left, log_scale)
    return survivors, Cohorts.of_counts(types, np.zeros(1), born, log_scale), flows


def release_overdue(state: State, conditions: Conditions) -> tuple[State, Floats]:
    """Those who are older than the laws allow have their last event at once. Returns the logs of the flows too."""
    ends = conditions.laws.ends
    late = state.cohorts.ages >= ends[state.cohorts.types] * (1 - 1e-10)
    overdue = state.cohorts[late]
    overdue = Cohorts(overdue.types, ends[overdue.types], overdue.log_counts, overdue.signs)
    blocks = []
    for cells in state.blocks:
        younger, older = _split_at(cells, ends[cells.mesh.types])
        blocks.append(younger)
        overdue += older
    if not len(overdue):
        return state, no_flows()
    moment = OVERDUE_MOMENT * float(overdue.ages.max())
    brief = Conditions(conditions.laws, conditions.start, moment, 1, conditions.sizes)
    _, newborn, flows = pass_moment(replace(overdue, ages=overdue.ages + moment), brief, atoms_only=False)
    return State(state.size, tuple(blocks), state.cohorts[~late] + newborn), flows


def _split_at(cells: Cells, ends: Floats) -> tuple[Cells, Cohorts]:
    """The cells without those past each type's end, and those as cohorts of that age."""
    mesh = cells.mesh
    cuts = np.unique(ends[ends < cells.oldest])
    if not cuts.size:
        return cells, Cohorts()
    counts = counts_between(cells, np.append(cuts, mesh.edges[-1]))
    past = (counts * (cuts >= ends[:, None])).sum(axis=1)
    if not past.any():
        return cells, Cohorts()
    own_breaks = [life.breaks(cells.oldest)[:500] for life in mesh.rows_by_life if life is not None]
    edges = np.unique(np.concatenate([mesh.edges, cuts[cuts > mesh.edges[0]], *own_breaks]))
    plain = Mesh(mesh.types, edges, mesh.order + ADDED_ORDER)
    values, _ = remap_between(mesh, plain)(cells)
    values[edges[:-1] >= ends[:, None]] = 0
    found = past != 0
    overdue = Cohorts(
        mesh.types[found], ends[found], np.log(np.abs(past[found])) + cells.log_scale[found], np.sign(past[found])
    )
    return Cells(plain, values, cells.log_scale), overdue
