"""The scale of each type's numbers, which keeps a vast type from overflowing and a rare one from vanishing."""

import math

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import safe_log
from ..laws import Laws
from ..state import Cells, Cohorts

# Types whose sizes are within exp(this) of the largest share its scale.
SHARED_RANGE = 150.0
# A shared scale is kept while the largest type is within exp(this) of it.
KEPT_RANGE = 50.0


def rescaled(values: Floats, old: Floats, new: Floats) -> Floats:
    """Values (type, cell, node) on the log scales `old`, put on the `new` ones."""
    return values * np.exp(np.minimum(old - new, 700))[:, None, None]


def on_good_scales(laws: Laws, cells: Cells, cohorts: Cohorts, duration: float) -> Cells:
    """The cells on scales that suit them, the cohorts, and all who may join each type within a step."""
    if not len(cohorts) and not laws.arrivals and _suits_shared_scale(cells):
        return cells
    log_sizes = safe_log(np.abs(cells.counts).sum(axis=1)) + cells.log_scale
    if len(cohorts):
        np.maximum.at(log_sizes, cohorts.types, cohorts.log_counts)
    if laws.arrivals:
        log_sizes = np.maximum(log_sizes, safe_log(duration * laws.arrival_totals))
    log_scale = scales_for(laws, log_sizes)
    change = log_scale - cells.log_scale
    if abs(change[0]) < KEPT_RANGE and (change == change[0]).all():
        return cells
    return Cells(cells.mesh, rescaled(cells.values, cells.log_scale, log_scale), log_scale)


def _suits_shared_scale(cells: Cells) -> bool:
    """Whether all types are present and have one scale, which can be kept. This is the usual case."""
    sizes = cells.sizes.tolist()
    largest = max(sizes)
    in_range = math.exp(-KEPT_RANGE) < largest < math.exp(KEPT_RANGE)
    return in_range and min(sizes) > largest * math.exp(-SHARED_RANGE) and len(set(cells.log_scale.tolist())) == 1


def scales_for(laws: Laws, log_sizes: Floats) -> Floats:
    """The log scales for types of these sizes."""
    largest = log_sizes.max()
    if largest == -np.inf:
        return np.zeros(laws.size)
    small = log_sizes < largest - SHARED_RANGE
    if not (log_sizes[small] > -np.inf).any():
        return np.full(laws.size, largest)
    log_scale = _with_room_for_newcomers(laws, np.where(small, log_sizes, largest))
    return np.where(log_scale > -np.inf, log_scale, largest)


def _with_room_for_newcomers(laws: Laws, log_scale: Floats) -> Floats:
    """Raise each scale to that of the newborn whom other types can send. Types that switching links share one."""
    daughters, mothers, _, shares = laws.links
    for _ in range(laws.size + 1):
        raised = log_scale.copy()
        np.maximum.at(raised, daughters, log_scale[mothers] + np.log(shares))
        if laws.switches:
            of_groups = np.full(laws.size, -np.inf)
            np.maximum.at(of_groups, laws.groups, raised)
            raised = of_groups[laws.groups]
        if (raised == log_scale).all():
            break
        log_scale = raised
    return log_scale
