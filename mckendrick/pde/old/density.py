"""The age structure at the output times, on one grid of even cells."""

import math

import numpy as np

from ..._util.checks import Floats
from .march import most_ages
from .refine import Course
from .remap import remap
from .seeding import in_cells
from .state import Slab, State

# The age range leaves out less than this share of any type.
OFF_RANGE = 1e-13
# Cells need not be narrower than the coarsest step divided by this ...
FINEST_LEVEL = 32
# ... and where there are only cohorts, this many span the age range.
COHORT_CELLS = 400


def age_shares(course: Course, types: int, chosen: bool) -> tuple[float, Floats]:
    """The cells' width, and each live type's shares (time, cell, type) in them. A `chosen` step is kept if it fits."""
    most = most_ages(len(course.views), types)
    width = course.step * (1 if chosen else math.ceil(course.scale / course.step / FINEST_LEVEL - 1e-9))
    states = [_trimmed(view(), most) for view in course.views]
    oldest = max(max([each.cohorts.ages.max(initial=0), *(slab.edges[-1] for slab in each.slabs)]) for each in states)
    if oldest and not chosen and not any(each.slabs for each in states):
        width = min(width, oldest / COHORT_CELLS)
    width *= max(1, math.ceil(oldest / width / (most - 1)))
    rows = []
    for state in states:
        # Each type is put on its own scale, so that a rare one keeps its shape.
        logs = np.maximum(state.log_sizes(), -1e300)
        slabs = [
            Slab(s.edges, s.counts * np.exp(np.minimum(s.log_scale - logs, 700))[:, None], 0.0, s.step)
            for s in state.slabs
        ]
        cohorts = state.cohorts
        cohorts = type(cohorts)(cohorts.types, cohorts.ages, cohorts.log_counts - logs[cohorts.types], cohorts.signs)
        rows.append(remap(in_cells(State(state.size, tuple(slabs), cohorts), width).slabs, state.size, width).counts)
    shares = np.zeros((len(rows), max(1, *(row.shape[1] for row in rows)), len(course.members)))
    for at, row in enumerate(rows):
        shares[at, : row.shape[1]] = np.maximum(row.T, 0)
    sums = shares.sum(axis=1)
    shares[:, 0][sums == 0] = 1
    return width, shares / np.where(sums > 0, sums, 1)[:, None]


def _trimmed(state: State, most: int) -> State:
    """Without the oldest cells and the cohorts that hold next to nobody."""
    floor, slabs = state.log_sizes() + math.log(OFF_RANGE), []
    for slab in state.slabs:
        older = np.cumsum(np.abs(slab.counts[:, ::-1]), axis=1)
        cells = int((older > np.exp(np.minimum(floor - slab.log_scale, 700))[:, None]).any(axis=0).sum())
        if cells:
            slabs.append(
                Slab(slab.edges[: cells + 1], slab.counts[:, :cells].copy(), slab.log_scale, slab.step).coarsened(
                    4 * most
                )
            )
    return State(state.size, tuple(slabs), state.cohorts[state.cohorts.log_counts > floor[state.cohorts.types]])
