"""The meshes and weights of one pass. A schedule comes back to the same ones, so they are kept."""

import math

import numpy as np

from ..._util.checks import Floats
from ..laws import Laws
from ..planning.age_mesh import (
    SAME_EDGE,
    breaks_of,
    largest_atoms,
    mesh_edges,
    poles_of,
    rough_edges,
    subdivided,
    thinned,
    with_edges,
)
from ..planning.plan import Plan
from ..planning.resolution import Interval, Resolution
from ..scheme.general import LexisGrid
from ..scheme.jumps import jumps_in_age
from ..scheme.remap import Remap, Reweighting, remap_between
from ..scheme.separable import AgeWeights
from ..state import NO_COHORTS, Cells, Cohorts, Mesh, State
from .batches import Span
from .cohorts import by_life
from .scales import rescaled

Grid = AgeWeights | LexisGrid

# A new mesh has at most this many cells, or this many for all types together, unless they are occupied already.
FIRST_CELLS, FIRST_CELLS_OF_ALL = 512, 40_000
# Cells that need integration along characteristics cost far more, so there are this many at first.
FIRST_GENERAL_CELLS = 24
# On the first pass, such a mesh of more than this many cells keeps them only this near the ages where anything jumps.
LONG_GRID, KEPT_CELLS = 100, 2.5
# That holds for cells of this many values. Where the density must stay sharp, a mesh may be this many times as long.
USUAL_ORDER, FOR_SHARPNESS = 8, 5
# A mesh has so many cells past the oldest possible age. Steps shorter than a cell send ripples further ahead of a sharp
# front. These cancel in every total only while they age freely, and they fall about tenfold with each cell.
SPARE_SHIFTED_CELLS, SPARE_RIPPLED_CELLS = 3, 14
# A mesh that proves too short grows by this factor.
GROWTH = 1.6
# This many grids and remaps are kept, with up to this many cells of all types in the grids.
MOST_KEPT, MOST_KEPT_CELLS = 64, 50_000
# The first pass puts this many of a law's atoms on the edges of a mesh, and each later one twice as many.
FIRST_ATOMS = 12
# A cohort whose log falls by more than this in one step has that step cut into ever shorter pieces.
STEEP_FALL = 8.0


class Grids:
    """Hands out the grid for each interval, and moves the population onto it."""

    def __init__(self, plan: Plan, resolution: Resolution) -> None:
        self._plan = plan
        self._resolution = resolution
        self._grids: dict[tuple, Grid] = {}
        self._remaps: dict[tuple[Mesh, Mesh], Remap | Reweighting] = {}
        self.most_atoms = FIRST_ATOMS << resolution.level
        self.cells_built = 0
        self._overshoot = 0.0
        # Cells of few values cost less, so more of them are kept. Age groups and a lattice need the density unblurred.
        sharp = plan.age_groups is not None or plan.is_aligned
        cheapness = max((USUAL_ORDER / resolution.order) ** 2, 1)
        self._long_grid = LONG_GRID * resolution.fineness * cheapness * (FOR_SHARPNESS if sharp else 1)

    def grid(self, interval: Interval, occupied: float, outgrown: Grid | None = None) -> Grid:
        """A grid with room past the age `occupied`, and more of it than the one that was `outgrown`."""
        # A wide cell spreads its members past the oldest age that anybody has. A mesh of characteristics gathers them
        # in its last cell, and any other needs room for them.
        possible = self._plan.oldest + (interval.start - self._plan.start) / interval.courant
        if not interval.separable:
            occupied = min(occupied, (self._most(interval) - 2.5) * interval.width)
        elif outgrown is None:
            self._overshoot = max(self._overshoot, occupied - possible)
        curves = sum(len(self._plan.curves.get(rate, ())) for rate in interval.laws.varying)
        own_mesh = bool(interval.moving or interval.fronts)
        key = (interval.laws, f"{interval.step:.11e}", f"{interval.width:.11e}", curves, own_mesh)
        known = None if own_mesh else self._grids.pop(key, None)
        needed = math.ceil(occupied / interval.width) + 2
        if interval.fronts:
            needed += math.floor((interval.end - interval.start) / interval.width)
        if known is None or known is outgrown or known.mesh.edges[-1] < (needed - 0.5) * interval.width:
            earlier = known or outgrown
            least = 0 if earlier is None else math.ceil(GROWTH * earlier.mesh.edges[-1] / interval.width)
            known = self._build(
                interval, max(needed, min(max(least, self._first_count(interval)), self._most(interval)))
            )
            self._make_room(known)
        self._grids[key] = known
        return known

    def shifts_by_cells(self, interval: Interval, occupied: float) -> bool:
        """Whether each step takes every line of the even grid onto the next, none of them being thinned out."""
        cells = GROWTH * (occupied + interval.end - interval.start) / interval.width + 3
        return interval.step == interval.width and cells < self._long_grid

    def can_grow(self, interval: Interval, grid: Grid) -> bool:
        """Whether anybody can get to be older than the grid reaches."""
        return bool(grid.mesh.edges[-1] < (self._most(interval) - 0.5) * interval.width)

    def onto(self, state: State, mesh: Mesh) -> tuple[Cells, Cohorts]:
        """The cells of a state as one block on the mesh, and the cohorts made of those that it does not suit."""
        blocks = state.blocks
        if len(blocks) == 1 and blocks[0].mesh is mesh:
            return blocks[0], NO_COHORTS
        moved = [self._remap(block.mesh, mesh)(block) for block in blocks]
        cohorts = sum((each for _, each in moved), NO_COHORTS)
        if len(blocks) == 1 and len(blocks[0].log_scale) == state.size:
            return Cells(mesh, moved[0][0], blocks[0].log_scale), cohorts
        log_scale = np.full(state.size, -np.inf)
        for block in blocks:
            np.maximum.at(log_scale, block.mesh.types, np.where(block.counts.any(axis=1), block.log_scale, -np.inf))
        log_scale[log_scale == -np.inf] = 0
        values = np.zeros((state.size, mesh.count, mesh.order))
        for block, (part, _) in zip(blocks, moved, strict=True):
            values[block.mesh.types] += rescaled(part, block.log_scale, log_scale[block.mesh.types])
        return Cells(mesh, values, log_scale), cohorts

    def _remap(self, source: Mesh, target: Mesh) -> Remap | Reweighting:
        if (source, target) not in self._remaps:
            if len(self._remaps) >= MOST_KEPT:
                del self._remaps[next(iter(self._remaps))]
            self._remaps[source, target] = remap_between(source, target, open_ended=target.gram is None)
        return self._remaps[source, target]

    def _most(self, interval: Interval) -> int:
        """The cells that hold all possible ages, and room for what the scheme spreads past them."""
        oldest = self._plan.oldest + self._plan.length / interval.courant
        if interval.separable:
            return math.ceil((oldest + self._overshoot) / interval.width) + SPARE_SHIFTED_CELLS
        ripples = interval.step < interval.width and self._resolution.order > 1
        return math.ceil(oldest / interval.width) + (SPARE_RIPPLED_CELLS if ripples else SPARE_SHIFTED_CELLS)

    def _first_count(self, interval: Interval) -> int:
        followed = min(self._plan.lifespan / interval.width + 3, 1e18)
        if self._resolution.fixed_step is not None and interval.separable and followed < math.inf:
            return math.ceil(followed)
        affordable = FIRST_CELLS if interval.separable else FIRST_GENERAL_CELLS
        return math.ceil(min(followed, affordable, max(FIRST_CELLS_OF_ALL / interval.laws.size, FIRST_GENERAL_CELLS)))

    def _build(self, interval: Interval, count: int) -> Grid:
        laws = interval.laws
        order = self._resolution.order
        self.cells_built += count * len(laws.types_by_life)
        if interval.separable:
            return AgeWeights(laws, interval.width, count, order)
        even = self._even_grid(interval, count)
        slack = self._resolution.slack if self._resolution.fixed_step is None else math.inf
        # Cells are halved as if for the first pass. More values in a cell must add accuracy, and not widen the cells.
        edges = mesh_edges(laws, self._plan.curves, even, self.most_atoms, self._resolution.first_order, slack)
        marks = breaks_of(laws, self._plan.curves, edges[-1])
        if interval.moving:
            marks = np.union1d(marks, _moving_jumps(interval, edges[-1]))
            edges = np.union1d(edges, marks)
        edges = subdivided(edges, np.append(0.0, marks), self._resolution.steps_in(1, 1))
        rough = edges
        if order > 1 and not interval.moving and not laws.atom_ages.size:
            rough = rough_edges(edges, even, marks)
        rough = np.append(rough, self._marks_past(laws, edges[-1], interval.step))
        if self._plan.age_groups is not None and order > 1:
            edges = with_edges(edges, self._plan.age_groups)
        if interval.fronts:
            edges = with_edges(edges, np.add.outer(interval.fronts, interval.step * np.arange(interval.steps + 1)))
        poles = poles_of(self._plan.curves)
        return LexisGrid(
            laws, edges, rough, interval.step, order, poles, self._resolution.switching_slack, interval.moving
        )

    def cohort_edges(self, span: Span, grid: LexisGrid, cohorts: Cohorts) -> Floats:
        """Where the cohorts' lines are cut: as the mesh is, at breaks past it, and often where a cohort is overdue."""
        edges = grid.rough
        if not len(cohorts):
            return edges
        laws = grid.laws
        reached = cohorts.ages.max() + span.elapsed[-1]
        if reached > grid.mesh.edges[-1]:
            edges = np.union1d(edges, np.append(breaks_of(laws, self._plan.curves, reached), laws.atom_ages))
        waits = grid.step * 0.5 ** np.arange(40)
        for life, chosen in by_life(laws, cohorts):
            ages = cohorts.ages[chosen, None]
            with np.errstate(invalid="ignore"):
                falls = life.exit.cumulative(ages + waits) - life.exit.cumulative(ages)
            steep = (falls[:, :1] > STEEP_FALL) & (falls > 1) & (falls < 100)
            edges = np.union1d(edges, (ages + waits)[steep]) if steep.any() else edges
        return edges

    def _marks_past(self, laws: Laws, end: float, step: float) -> Floats:
        """The breaks and atoms that the oldest characteristics meet after they have left a mesh of this `end`."""
        marks = np.union1d(breaks_of(laws, self._plan.curves, end + step), largest_atoms(laws, self.most_atoms))
        return marks[(marks > end * (1 + SAME_EDGE)) & (marks <= end + step)]

    def _even_grid(self, interval: Interval, count: int) -> Floats:
        """So many even cells. A long grid is thinned out far from the ages where anything jumps."""
        laws = interval.laws
        width = interval.width
        resolution = self._resolution
        even = width * np.arange(count + 1.0)
        if resolution.fixed_step is not None or len(even) <= self._long_grid:
            return even
        breaks = np.union1d(breaks_of(laws, self._plan.curves, even[-1]), laws.atom_ages)
        marks = np.union1d(self._plan.marks, breaks)
        # Blurred ages do harm only to those who have yet to meet a jump of the laws, so these keep their cells if few.
        last_break = breaks.max(initial=0)
        if last_break <= self._long_grid * width:
            marks = np.union1d(marks, even[even < last_break])
        edges = thinned(even, marks, KEPT_CELLS * resolution.fineness)
        if count < self._most(interval) - 1:
            return edges
        # The mesh will grow no more, and its wide cells need room for their ripples too.
        return np.append(edges, edges[-1] + np.diff(edges[-4:]).max() * np.arange(1, SPARE_RIPPLED_CELLS))

    def _make_room(self, new: Grid) -> None:
        """Forget the grids that were used longest ago, and their remaps."""
        cells = sum(grid.mesh.size for grid in (new, *self._grids.values()))
        while len(self._grids) > 1 and (len(self._grids) >= MOST_KEPT or cells > MOST_KEPT_CELLS):
            mesh = self._grids.pop(next(iter(self._grids))).mesh
            cells -= mesh.size
            self._remaps = {pair: remap for pair, remap in self._remaps.items() if mesh not in pair}


def _moving_jumps(interval: Interval, oldest: float) -> Floats:
    """The ages where the rates jump at the step's start and end, and where those who start on a jump get to."""
    moment = 1e-12 * (abs(interval.end) + interval.step)
    marks = []
    for rate in interval.moving:
        first = jumps_in_age(rate, interval.start + moment, oldest)
        marks += [first, first + interval.step, jumps_in_age(rate, interval.end - moment, oldest)]
    return np.minimum(np.concatenate(marks), oldest)
