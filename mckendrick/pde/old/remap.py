"""Moves cells onto another grid, conserving individuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from ..._util.checks import Floats
from .integrals import spans
from .state import Slab

# Nodes of the high-order transfer. Its error is then beyond the orders that extrapolation reaches in practice.
STENCIL = 10
# A schedule goes back and forth between the same grids. This many transfers are kept, of up to this many cells.
MOST_KEPT, MOST_KEPT_CELLS = 16, 100_000

Transfers = dict[tuple[str, bool], sparse.csr_array | None]


def remap(slabs: Sequence[Slab], size: int, step: float, smooth: bool = False, kept: Transfers | None = None) -> Slab:
    """All slabs as one of even cells.

    By default each new cell gets what overlaps it, which is positive and second order. With `smooth`, every smooth
    function of age keeps its sum over the population to high order, however rough the population itself is. That is
    what the future depends on when the laws are smooth. Transfers that recur are stored in `kept`.
    """
    slabs = [slab for slab in slabs if slab.counts.size]
    if len(slabs) == 1 and _fits(slabs[0], step):
        return slabs[0]
    if not slabs:
        return Slab(np.zeros(1), np.zeros((size, 0)), 0.0, step)
    log_scale = max(slab.log_scale for slab in slabs)
    cells = max(int(slab.edges[-1] / step) + 2 + STENCIL * smooth for slab in slabs)
    counts = np.zeros((size, cells))
    for slab in slabs:
        moved = slab.counts if _fits(slab, step) else _moved(slab, step, cells, smooth, kept)
        counts[:, : moved.shape[1]] += moved * np.exp(slab.log_scale - log_scale)
    return Slab.even(step, counts, log_scale)


def mixed(parts: Sequence[tuple[Slab, float]]) -> Slab:
    """A weighted sum of slabs of one step."""
    if len(parts) == 1:
        return parts[0][0]
    slabs = [replace(slab, counts=slab.counts * weight) for slab, weight in parts]
    return remap(slabs, len(slabs[0].counts), slabs[0].step or 0.0)


def lagrange(x: Floats, points: int) -> Floats:
    """(n, points): the weights that interpolate to each x from the nodes 0, 1, ..., points - 1."""
    nodes = np.arange(points)
    gaps = x[:, None] - nodes
    terms = (-1.0) ** nodes * special.binom(points - 1, nodes) / np.where(gaps == 0, 1e-200, gaps)
    return terms / terms.sum(axis=1, keepdims=True)


def _fits(slab: Slab, step: float) -> bool:
    return slab.step is not None and abs(slab.step - step) <= 1e-13 * step


def _moved(slab: Slab, step: float, cells: int, smooth: bool, kept: Transfers | None) -> Floats:
    size, old = slab.counts.shape
    if kept is not None and slab.step is not None and old <= MOST_KEPT_CELLS:
        if (key := (f"{slab.step / step:.13e}", smooth)) in kept:
            if (matrix := kept[key]) is None or matrix.shape[1] < old:
                edges = slab.step / step * np.arange(old + max(old // 2, 500))
                matrix = kept[key] = _transfer(edges, int(edges[-1]) + 2 + STENCIL, smooth).tocsr()
            padded = np.zeros((matrix.shape[1], size))
            padded[:old] = slab.counts.T
            return (matrix @ padded)[:cells].T
        kept[key] = None
        if len(kept) > MOST_KEPT:
            del kept[next(iter(kept))]
    return (_transfer(slab.edges / step, cells, smooth) @ slab.counts.T).T


def _transfer(x: Floats, cells: int, smooth: bool) -> sparse.coo_array:
    """(new cell, old cell), for old edges `x` in units of the new step."""
    near = np.rint(x)
    x = np.where(np.abs(x - near) <= 1e-14 * near, near, x)
    low, high = x[:-1], np.maximum(x[1:], np.nextafter(x[:-1], np.inf))
    first = low.astype(np.intp)
    old, new = spans(first, np.ceil(high).astype(np.intp) - first)
    shares = (np.minimum(high[old], new + 1) - np.maximum(low[old], new)) / (high - low)[old]
    if smooth:
        # Overlap amounts to linear interpolation of a function's integral; this adds the rest of a Lagrange polynomial.
        base = np.maximum(x.astype(np.intp) - STENCIL // 2 + 1, 0)
        window = base[:, None] + np.arange(STENCIL - 1)
        rest = 1 - np.cumsum(lagrange(x - base, STENCIL), axis=1)[:, :-1] - np.clip(x[:, None] - window, 0, 1)
        rest[x == near] = 0
        width, owner = (high - low)[:, None], np.repeat(np.arange(len(low)), STENCIL - 1)
        shares = np.concatenate([shares, (rest[1:] / width).ravel(), (-rest[:-1] / width).ravel()])
        old, new = np.concatenate([old, owner, owner]), np.concatenate([new, window[1:].ravel(), window[:-1].ravel()])
    return sparse.coo_array((shares, (new, old)), shape=(cells, len(low)))
