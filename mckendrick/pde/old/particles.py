"""Cells as cohorts at their centres, to cross a stretch that is far shorter than a cell is wide."""

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import peak, safe_log
from .state import Cohorts, Slab


def split(slab: Slab, breaks: Floats, length: float, level: int) -> Slab:
    """With finer cells for those who will reach a break within `length`, since no centre stands for them."""
    cuts = (breaks[:, None] - length * np.arange(level + 1) / level).ravel()
    cuts = cuts[(cuts > slab.edges[0]) & (cuts < slab.edges[-1])]
    if not cuts.size:
        return slab
    edges = np.union1d(slab.edges, cuts)
    old = np.searchsorted(slab.edges, edges[:-1], side="right") - 1
    return Slab(edges, slab.counts[:, old] * (np.diff(edges) / np.diff(slab.edges)[old]), slab.log_scale)


def as_particles(slabs: list[Slab]) -> Cohorts:
    """One cohort for each type and cell of each slab, in that order."""
    result = Cohorts()
    for slab in slabs:
        size, cells = slab.counts.shape
        ages, counts = np.tile((slab.edges[1:] + slab.edges[:-1]) / 2, size), slab.counts.ravel()
        result += Cohorts(
            np.repeat(np.arange(size), cells), ages, safe_log(np.abs(counts)) + slab.log_scale, np.sign(counts)
        )
    return result


def as_slabs(particles: Cohorts, slabs: list[Slab], elapsed: float) -> tuple[Slab, ...]:
    """What `as_particles` made of these slabs, as slabs again after this time."""
    result, first = [], 0
    for slab in slabs:
        own = slice(first, first := first + slab.counts.size)
        top = float(peak(particles.log_counts[own]))
        counts = particles.signs[own] * np.exp(particles.log_counts[own] - top)
        result.append(Slab(slab.edges + elapsed, counts.reshape(slab.counts.shape), top))
    return tuple(result)
