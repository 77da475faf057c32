"""A run's last state as three arrays, from which a later run goes on without loss of accuracy.

Format 1. `grids` has a row for each slab of cells: its number of cells, its log scale, and its weight in the best
estimate and in the next best. `cells` holds the slabs one after another, a row a cell: its two edges, then a count for
each type. `cohorts` has a row for each cohort: its type's index, its age, and the log of its number in each of the two
estimates. Both estimates are scaled to one individual.
"""

from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum, log_sum_by, safe_log
from .refine import Course
from .state import Cohorts, Slab, State


@dataclass(frozen=True)
class Stored:
    """See the module's description. `grids` and `cohorts` have at least one row, since NetCDF-3 needs one."""

    grids: Floats
    cells: Floats
    cohorts: Floats


def store(course: Course, types: int) -> Stored:
    """The course's last state."""
    ending, grids, cells, cohorts, weights = course.ending, [], [], Cohorts(), []
    for state, best, rival in zip(ending.states, ending.weights, ending.rivals, strict=True):
        if not (best or rival) or (total := float(log_sum(state.log_sizes()))) == -np.inf:
            continue
        for slab in state.slabs:
            if slab.counts.size:
                grids.append((len(slab.edges) - 1, slab.log_scale - total, best, rival))
                block = np.zeros((len(slab.edges) - 1, 2 + types))
                block[:, 0], block[:, 1], block[:, 2 + course.members] = slab.edges[:-1], slab.edges[1:], slab.counts.T
                cells.append(block)
        if len(own := state.cohorts):
            cohorts += Cohorts(course.members[own.types], own.ages, own.log_counts - total, own.signs)
            weights.append(np.tile([best, rival], (len(own), 1)))
    return Stored(
        np.array(grids or [(0, 0, 0, 0)], dtype=float),
        np.vstack(cells) if cells else np.zeros((1, 2 + types)),
        _merged(cohorts, np.vstack(weights)) if weights else np.array([[0, 0, -np.inf, -np.inf]]),
    )


def restore(stored: Stored, log_total: float, places: Ints, types: int, rival: bool = False) -> State:
    """The best estimate of the state, or the next best, with stored type i as type `places[i]` of `types`."""
    slabs, first = [], 0
    for cells, log_scale, *weights in stored.grids.tolist():
        block, first = stored.cells[first : first + int(cells)], first + int(cells)
        if cells and weights[rival]:
            counts = np.zeros((types, len(block)))
            counts[places] = block[:, 2:].T * weights[rival]
            slabs.append(Slab(np.append(block[:, 0], block[-1, 1]), counts, log_scale + log_total))
    rows = stored.cohorts[stored.cohorts[:, 2 + rival] > -np.inf]
    cohorts = Cohorts(
        places[rows[:, 0].astype(np.intp)], rows[:, 1], rows[:, 2 + rival] + log_total, np.ones(len(rows))
    )
    return State(types, tuple(slabs), cohorts)


def _merged(cohorts: Cohorts, weights: Floats) -> Floats:
    """The levels' versions of each cohort as one row."""
    order = np.lexsort((cohorts.ages, cohorts.types))
    cohorts, weights = cohorts[order], weights[order]
    new = np.append(True, (np.diff(cohorts.types) != 0) | (np.diff(cohorts.ages) > 1e-13 * cohorts.ages[1:]))
    sums = [
        log_sum_by(np.cumsum(new) - 1, (cohorts.log_counts + safe_log(np.abs(each)))[:, None], np.sign(each), new.sum())
        for each in weights.T
    ]
    return np.column_stack([cohorts.types[new], cohorts.ages[new], *sums])
