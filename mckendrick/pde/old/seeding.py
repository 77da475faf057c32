"""Founders and immigrants, as cohorts and as cells."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.initial import Founders, Spread
from ...model.piece import invert
from .lattice import on_lattice
from .state import Cohorts, Slab, State

# What a run starts from: founders as the user states them, or an earlier run's last state, over all types.
Start = Founders | State
# On the coarsest grid, a density that needs cells of its own gets no more than this many.
MOST_OWN_CELLS = 20_000
# A tail holds at most this share of its density, reaches this many times the age at which it starts, and gets this
# many cohorts for each doubling of age on the coarsest grid.
THIN, LONG, PER_DOUBLING = 0.02, 3.0, 3


def sizes_of(first: Start, size: int) -> Floats:
    """The number of each type, kept positive and finite for a type that is present."""
    if isinstance(first, Founders):
        return first.by_type(size)
    logs = first.log_sizes()
    return np.where(logs > -np.inf, np.exp(logs.clip(-700, 700)), 0)


def oldest_of(first: Start) -> float:
    """The greatest age."""
    if isinstance(first, Founders):
        return max([first.ages.max(initial=0), *(spread.oldest for spread in first.spreads)])
    return max([first.cohorts.ages.max(initial=0), *(slab.edges[-1] for slab in first.slabs)])


def cohorts_of(first: Start, members: Ints) -> Cohorts:
    """The cohorts, with their types numbered among `members`."""
    if isinstance(first, State):
        return replace(first.cohorts, types=np.searchsorted(members, first.cohorts.types))
    return Cohorts(np.searchsorted(members, first.types), first.ages, np.log(first.counts), np.ones(len(first.ages)))


def seed(first: Start, members: Ints, base: float, level: int, limit: float, smooth_from: float | None) -> State:
    """The state on cells of width base / level. Those older than `limit` are put in the last cell.

    A density that such cells would not resolve, or that jumps inside one, gets cells of its own, and a long tail past
    the age `smooth_from` becomes cohorts. Neither happens if that is None.
    """
    if isinstance(first, State):
        slabs = [replace(slab, counts=slab.counts[members]) for slab in first.slabs]
        return State(len(members), tuple(slabs), cohorts_of(first, members))
    step, slabs, plain, cohorts = base / level, [], [], cohorts_of(first, members)
    for spread in first.spreads:
        if (start := _tail_start(spread, base, smooth_from)) < math.inf:
            cohorts += _tail(spread, start, members, level)
            spread = replace(spread, total=float(spread.younger(np.array([start]))[0]), oldest=start)
        if smooth_from is not None and (spread.scale < base or not on_lattice(spread.breaks, base).all()):
            edges = _own_edges(spread, base, level, limit)
            slabs.append(Slab(edges, _counted([spread], members, edges), 0.0))
        else:
            plain.append(spread)
    if plain:
        cells = max(1, math.ceil(min(max(spread.oldest for spread in plain), limit) / base - 1e-9)) * level
        slabs.append(Slab.even(step, _counted(plain, members, step * np.arange(cells + 1, dtype=float)), 0.0))
    return State(len(members), tuple(slabs), cohorts)


def lumped(founders: Founders, base: float, limit: float, smooth_from: float | None) -> float:
    """How many `seed` puts in the last cell although they are older."""
    long = [s for s in founders.spreads if s.oldest > limit and _tail_start(s, base, smooth_from) > limit]
    return sum(max(spread.total - spread.younger(np.array([limit]))[0], 0) for spread in long)


def node_arrivals(arrivals: Founders, members: Ints, step: float, limit: float) -> Floats:
    """(type, node): the immigrants of one step, shared between the nodes on either side of their age."""
    result = np.zeros(
        (len(members), int(max(min(oldest_of(arrivals), limit), arrivals.ages.max(initial=0)) / step) + 2)
    )
    cells = _counted(list(arrivals.spreads), members, step * np.arange(result.shape[1], dtype=float))
    result[:, 1:] += cells / 2
    result[:, :-1] += cells / 2
    node, past = np.divmod(arrivals.ages / step, 1)
    types = np.searchsorted(members, arrivals.types)
    np.add.at(result, (types, node.astype(np.intp)), arrivals.counts * (1 - past))
    np.add.at(result, (types, node.astype(np.intp) + 1), arrivals.counts * past)
    return result * step


def in_cells(state: State, step: float) -> State:
    """With each cohort spread over the cell that holds it, as the textbook scheme has it."""
    cohorts = state.cohorts
    if not len(cohorts):
        return state
    cell, top = (cohorts.ages / step + 1e-9).astype(np.intp), cohorts.log_counts.max()
    counts = np.zeros((state.size, cell.max() + 1))
    np.add.at(counts, (cohorts.types, cell), np.exp(cohorts.log_counts - top))
    return State(state.size, (*state.slabs, Slab.even(step, counts, top)), Cohorts())


def _tail_start(spread: Spread, base: float, smooth_from: float | None) -> float:
    """The line of the coarsest grid from which a long tail is carried as cohorts, or inf if there is none."""
    if smooth_from is None or spread.oldest < LONG * smooth_from:
        return math.inf
    thin = float(invert(spread.younger, np.array([(1 - THIN) * spread.total]), rounds=2)[0])
    start = base * math.ceil(max(smooth_from, thin, spread.breaks[spread.breaks < spread.oldest].max(initial=0)) / base)
    return start if LONG * start < spread.oldest else math.inf


def _tail(spread: Spread, start: float, members: Ints, level: int) -> Cohorts:
    """Cells that widen with age, as cohorts at their centres. They are refined with the grid, so their error shows."""
    edges = np.geomspace(start, spread.oldest, math.ceil(PER_DOUBLING * math.log2(spread.oldest / start)) * level + 1)
    counts = np.diff(np.maximum.accumulate(np.append(spread.younger(edges[:-1]), spread.total)))
    ages, counts = np.sqrt(edges[1:] * edges[:-1])[counts > 0], counts[counts > 0]
    return Cohorts(np.full(len(ages), np.searchsorted(members, spread.type)), ages, np.log(counts), np.ones(len(ages)))


def _counted(spreads: list[Spread], members: Ints, edges: Floats) -> Floats:
    counts = np.zeros((len(members), len(edges) - 1))
    for spread in spreads:
        sums = np.maximum.accumulate(np.minimum(spread.younger(edges), spread.total))
        sums[0], sums[-1] = 0, spread.total
        counts[np.searchsorted(members, spread.type)] += sums[1:] - sums[:-1]
    return counts


def _own_edges(spread: Spread, base: float, level: int, limit: float) -> Floats:
    youngest = float(invert(spread.younger, np.array([1e-16 * spread.total]))[0])
    oldest = max(min(spread.oldest, limit), youngest * (1 + 1e-12))
    youngest *= youngest > 1e-6 * spread.scale
    breaks = spread.breaks[(spread.breaks > youngest * (1 + 1e-9)) & (spread.breaks < oldest)]
    width = max(min(base, spread.scale / 2), (oldest - youngest) / MOST_OWN_CELLS)
    parts = [
        np.linspace(low, high, math.ceil((high - low) / width) * level, endpoint=False)
        for low, high in pairwise([youngest, *breaks.tolist(), oldest])
    ]
    return np.concatenate([*parts, [oldest]])
