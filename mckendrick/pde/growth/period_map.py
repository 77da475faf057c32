"""The linear map that takes the age cells of some types through a whole number of periods."""

import math
from dataclasses import replace

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import safe_log
from ...long_run.regime import steady_start
from ...model.model import life_cycle
from ...model.schedule import Schedule, phases
from ..planning.plan import Plan, plan_run
from ..planning.resolution import Resolution
from ..scheme.basis import basis_of
from ..scheme.remap import Remap, Reweighting, remap_between, sparse_remap
from ..state import Cells, Cohorts, Mesh, State
from ..stepping.scales import rescaled
from ..stepping.time_loop import TimeLoop

# One application covers as many periods as fit in this many of the model's time scales, up to the second number.
SCALES_PER_MAP = 2.0
MOST_PERIODS = 16
# The open-ended cell may hold most of a type, and changes of mesh blur it. The grids have this much more room for that.
SPARE_CELLS = 6
# A Gram matrix is singular if life ends within its cell. Directions with less than this share of it are left empty.
SINGULAR_GRAM = 1e-12
# Python's own work in one application, apart from the steps, is worth this many multiplications.
MAP_WORK = 300_000
# Remapping and rescaling one value is worth this many.
VALUE_WORK = 50


def time_scale(schedule: Schedule, members: Ints, period: float) -> float:
    """The shortest time scale of the laws of age, on average. A brief phase of fast rates does not shorten it."""
    spans = 0.0
    for phase in phases(schedule, schedule.start, schedule.start + period):
        lives = life_cycle(phase.model).lives
        spans += (phase.end - phase.start) / min(lives[at].scale for at in members)
    return period / spans if spans else period / SCALES_PER_MAP


def plan_periods(schedule: Schedule, members: Ints, period: float, oldest: float) -> Plan:
    """The plan of one application, to individuals of up to this age."""
    periods = math.floor(SCALES_PER_MAP * time_scale(schedule, members, period) / period)
    start = steady_start(schedule, period)
    end = start + period * min(max(periods, 1), MOST_PERIODS)
    mesh = Mesh(members, np.array([0.0, oldest]), 1)
    everybody = Cells(mesh, np.ones((len(members), 1, 1)), np.zeros(len(members)))
    plan = plan_run(schedule, State(len(schedule.types), (everybody,)), start, np.array([end]), members=members)
    *earlier, last = plan.segments
    if earlier and last.start == last.end:
        # Whoever the next laws make overdue is left to the next application.
        return replace(plan, segments=[*earlier, replace(last, laws=earlier[-1].laws)])
    return plan


class PeriodMap:
    """One pass through the plan, from cells on `mesh` to cells on the same mesh.

    The last cell is open-ended: whoever gets older is put back into it.
    """

    def __init__(self, plan: Plan, resolution: Resolution) -> None:
        self.length = plan.length
        self._plan = plan
        self._loop = TimeLoop(replace(plan, oldest=plan.oldest + SPARE_CELLS * plan.width), resolution)
        self.has_switches = any(laws.switches for laws in plan.laws)
        self._other_work = 0.0
        self._remaps: dict[Mesh, tuple[Remap | Reweighting, Floats]] = {}
        self.mesh = _up_to(self._last_mesh(plan, resolution), plan.oldest)
        self._totals = np.broadcast_to(self.mesh.masses.sum(axis=2), (len(plan.members), self.mesh.count))

    @property
    def work(self) -> float:
        """What all applications have cost."""
        return self._loop.stepper.work + self._other_work

    def charge(self, work: float) -> None:
        """Count work that was done on the map's results."""
        self._other_work += work

    def individuals(self, values: Floats) -> Floats:
        """(type, cell, node): the moments of these values, which add up to the numbers in the cells."""
        if self.mesh.gram is None:
            return values * self.mesh.masses
        return (self.mesh.gram @ values[..., None])[..., 0]

    def without_gaps(self) -> Cells:
        """All types at all ages, in proportion to their survival under the mildest laws."""
        ages = self.mesh.edges[:-1]
        logs = np.max([[life.log_survival(ages) for life in laws.lives] for laws in self._plan.laws], axis=0)
        values = np.repeat((np.exp(logs) * (self._totals > 0))[:, :, None], self.mesh.order, axis=2)
        return Cells(self.mesh, values, np.zeros(len(values)))

    def __call__(self, cells: Cells) -> Cells:
        self.charge(MAP_WORK + VALUE_WORK * cells.values.size)
        return self.gathered(self._loop.run(State(len(cells.values), (cells,))))

    def normalised(self, cells: Cells) -> Cells:
        """The same proportions, on scales that suit each type and of which the largest is 1."""
        sizes = np.abs(cells.counts).sum(axis=1)
        sizes[sizes == 0] = 1
        log_scale = cells.log_scale + np.log(sizes)
        return Cells(self.mesh, cells.values / sizes[:, None, None], log_scale - log_scale.max())

    def gathered(self, state: State) -> Cells:
        """Everybody as cells on the mesh, with each type's absolute numbers adding up to about 1 on its scale."""
        log_sizes = np.full(state.size, -np.inf)
        np.maximum.at(log_sizes, state.cohorts.types, state.cohorts.log_counts)
        for block in state.blocks:
            log_sizes = np.maximum(log_sizes, safe_log(np.abs(block.counts).sum(axis=1)) + block.log_scale)
        log_scale = np.where(log_sizes > -np.inf, log_sizes, max(log_sizes.max(), -1e300))
        values = np.zeros((state.size, self.mesh.count, self.mesh.order))
        cohorts = state.cohorts
        for block in state.blocks:
            remap, older = self._remap(block.mesh)
            moved, unsuited = remap(block)
            beyond = (block.values * older).sum(axis=(1, 2))
            moved[:, -1] += (beyond / np.where(self._totals[:, -1] > 0, self._totals[:, -1], np.inf))[:, None]
            values += rescaled(moved, block.log_scale, log_scale)
            cohorts += unsuited
        if len(cohorts):
            values += self._projected(cohorts, log_scale)
        return Cells(self.mesh, values, log_scale)

    def _last_mesh(self, plan: Plan, resolution: Resolution) -> Mesh:
        """The mesh of the last segment, on which an application ends anyway."""
        segment = [each for each in plan.segments if each.end > each.start][-1]
        interval = resolution.interval(segment, segment.start, segment.end, math.inf, plan.width, plan.oldest)
        return self._loop.stepper.grids.grid(interval, plan.oldest).mesh

    def _remap(self, source: Mesh) -> tuple[Remap | Reweighting, Floats]:
        """The remap onto the mesh, and (type, cell, node) how many of those whom a value stands for it leaves out."""
        if source not in self._remaps:
            end = self.mesh.edges[-1]
            nearest = source.edges[np.abs(source.edges - end).argmin()]
            if math.isclose(nearest, end, rel_tol=1e-11) or end > source.edges[-1]:
                older = source.masses * (source.edges[:-1, None] >= end * (1 - 1e-11))
            else:
                onto_one = sparse_remap(source, Mesh(source.types, np.array([end, source.edges[-1]]), 1)).matrix
                older = (source.edges[-1] - end) * (onto_one.T @ np.ones(len(source.types)))
                older = older.reshape(-1, source.count, source.order)
            self._remaps[source] = remap_between(source, self.mesh), older
        return self._remaps[source]

    def _projected(self, cohorts: Cohorts, log_scale: Floats) -> Floats:
        """The values that have the same moments in each cell as the cohorts."""
        mesh = self.mesh
        ages = np.clip(cohorts.ages, 0, mesh.edges[-1])
        cell = np.minimum(np.searchsorted(mesh.edges, ages, side="right") - 1, mesh.count - 1)
        counts = cohorts.signs * np.exp(np.minimum(cohorts.log_counts - log_scale[cohorts.types], 700))
        shapes = basis_of(mesh.order).at((ages - mesh.edges[cell]) / np.diff(mesh.edges)[cell])
        values = np.zeros((len(log_scale), mesh.count, mesh.order))
        if mesh.gram is None:
            shapes /= mesh.masses[0, cell]
        else:
            gram = np.broadcast_to(mesh.gram, (len(log_scale), *mesh.gram.shape[1:]))[cohorts.types, cell]
            shapes = (np.linalg.pinv(gram, SINGULAR_GRAM, hermitian=True) @ shapes[:, :, None])[:, :, 0]
        np.add.at(values, (cohorts.types, cell), counts[:, None] * shapes)
        return values


def _up_to(mesh: Mesh, oldest: float) -> Mesh:
    """The first cells of a mesh, as far as this age."""
    count = min(int(np.searchsorted(mesh.edges, oldest)), mesh.count)
    if mesh.gram is None or mesh.log_survival is None:
        return replace(mesh, edges=mesh.edges[: count + 1])
    edges = mesh.edges[: count + 1]
    return replace(mesh, edges=edges, log_survival=mesh.log_survival[:, : count + 1], gram=mesh.gram[:, :count])
