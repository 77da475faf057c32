"""Takes the population through one interval of even steps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._util.log_sums import safe_log
from ...model.hazard import SNAP
from ..planning.pace import STEP_PER_SCALE
from ..planning.plan import Plan
from ..planning.resolution import Interval, Resolution
from ..scheme.general import LexisGrid
from ..scheme.renewal_condition import StepTooLong
from ..scheme.separable import AgeWeights
from ..scheme.step import Population, upwind_step
from ..state import NO_COHORTS, Cells, Cohorts, Mesh, State
from . import cohorts as exact
from .batches import Batch, GeneralBatch, SeparableBatch, Span
from .cascade import Smearing, descendants
from .convolution import convolved, suits_convolution
from .crowding import CrowdedSteps, StepRefused, Trial
from .departures import Deficit, first_deficit
from .grids import Grid, Grids
from .readings import History, Record
from .scales import on_good_scales
from .size_course import SizeCourse

# A batch has at most this many steps, so that nothing can overflow within it, and its history this many numbers.
BATCH_STEPS, BATCH_ENTRIES = 32, 4_000_000
# Under varying rates, every line of the cohorts is evaluated in every step of a batch. They get about this many.
COHORT_LINES = 24
# The first pass follows this many descendants at exact ages as cohorts, and each later one this many times more, up to
# a limit. Cohorts that also give birth between such ages cost so many times more.
FIRST_DESCENDANTS, DESCENDANTS_RATIO, MOST_DESCENDANTS, GRADUAL_COST = 2000, 3, 500_000, 10
# Work is counted in multiplications. Python's own work in one step, and in one step along characteristics, is worth:
STEP_WORK, GENERAL_STEP_WORK = 30_000, 600_000
# One call of a function of single numbers is worth this, and one entry of a new grid's weights this.
SCALAR_CALL_WORK, BUILDING_WORK = 1000, 300
# One sample of such a function under crowding is worth this, with the closer looks that may follow it.
SCALAR_PROBE_WORK = 5000
# Python's own work in laying out a grid of characteristics is worth this.
GENERAL_GRID_WORK = 3_000_000


@dataclass(frozen=True)
class Crossed:
    """The `state` at the `time` that was reached, which is short of the interval's end if a step was `refused`."""

    state: State
    time: float
    refused: StepRefused | None = None


class Stepper:
    """The intervals of one pass.

    Attributes
    ----------
    work : float
        What they have cost, counted from the sizes of arrays.
    slipped : float
        The round-off in their times, in units of the time in which much happens.
    smeared : Smearing or None
        Where cohorts first had births at exact ages that were too many to follow apart.
    deficit : Deficit or None
        Where migration first took out more people than there were.
    on_grid : bool
        Whether any cell has been needed.
    """

    def __init__(self, plan: Plan, resolution: Resolution, record: Record, guide: SizeCourse | None) -> None:
        self._plan = plan
        self._resolution = resolution
        self._record = record
        self.grids = Grids(plan, resolution)
        self.crowding = CrowdedSteps(plan, resolution, guide)
        self.work = 0.0
        self.steps = 0
        self.slipped = 0.0
        self.smeared: Smearing | None = None
        self.deficit: Deficit | None = None
        self.on_grid = False

    def cross(self, state: State, interval: Interval, held: float = 0.0) -> Crossed:
        """Step through the interval. The cohorts' atoms within `held` of its end are left to the caller."""
        if interval.courant < 1:
            state = _in_cells(state, interval.width)
        if interval.exact_cohorts:
            return Crossed(self._cross_with_exact_cohorts(state, interval), interval.end)
        if interval.laws.crowded:
            self.crowding.begin(interval.laws, state)
        if len(state.cohorts) and interval.laws.atom_ages.size and not held:
            self._note_smearing(state.cohorts, interval)
        grid, cells, cohorts = self._onto_grid(state, interval)
        return self._step_through(grid, cells, cohorts, interval, held, atom_births=True)

    def _onto_grid(self, state: State, interval: Interval) -> tuple[Grid, Cells, Cohorts]:
        self.on_grid = True
        built = self.grids.cells_built
        grid = self.grids.grid(interval, max(state.oldest_cell, interval.laws.oldest_arrival))
        self.work += BUILDING_WORK * (self.grids.cells_built - built) * self._resolution.order**2
        if self.grids.cells_built > built and not interval.separable:
            self.work += GENERAL_GRID_WORK
        cells, unsuited = self.grids.onto(state, grid.mesh)
        return grid, cells, state.cohorts + unsuited.above(state.log_sizes) if len(unsuited) else state.cohorts

    def _cross_with_exact_cohorts(self, state: State, interval: Interval) -> State:
        """Under laws of age alone, cohorts and their descendants at exact ages need no steps."""
        laws = interval.laws
        outputs = self._record.before(interval.end)
        placed = self._onto_grid(state, interval) if state.blocks else None
        cohorts = placed[2] if placed else state.cohorts
        born = self._descendants(cohorts, interval)
        family = cohorts + (born or NO_COHORTS)
        feeds_cells = len(family) > 0 and (laws.gradual_births or born is None)
        if placed or feeds_cells or laws.arrivals:
            grid, cells, _ = placed or self._onto_grid(state, interval)
            mothers = family if feeds_cells else NO_COHORTS
            blocks = self._step_through(grid, cells, mothers, interval, 0.0, atom_births=born is None).state.blocks
        else:
            blocks = ()
            self._record.note_nobody(outputs)
        state = State(state.size, blocks)
        if not len(family):
            return state
        self.work += 100 * len(family) * (1 + outputs.stop - outputs.start)
        log_sizes = self._record.add_exact_cohorts(family, interval, outputs)
        left = exact.aged(laws, family, interval.end - interval.start)
        return replace(state, cohorts=left.above(np.logaddexp(state.log_sizes, log_sizes)))

    def _descendants(self, cohorts: Cohorts, interval: Interval) -> Cohorts | None:
        """The cohorts' descendants at exact ages in the interval, or None if this pass cannot afford them."""
        laws = interval.laws
        if not laws.atom_ages.size or not len(cohorts):
            return NO_COHORTS
        length = interval.end - interval.start
        most = min(FIRST_DESCENDANTS * DESCENDANTS_RATIO**self._resolution.level, MOST_DESCENDANTS)
        if laws.gradual_births:
            most //= GRADUAL_COST
        # A single line of descent is affordable however long it is.
        most += math.ceil(min(length / laws.atom_ages[-1], MOST_DESCENDANTS))
        found = descendants(laws, cohorts, length, most)
        self.work += 3000 * (most if found is None else len(found))
        if found is None:
            self._note_smearing(cohorts, interval)
        return found

    def _note_smearing(self, cohorts: Cohorts, interval: Interval) -> None:
        atoms = interval.laws.atom_ages
        following = np.append(atoms, np.inf)[np.searchsorted(atoms * (1 - SNAP), cohorts.ages, side="right")]
        meeting = following - cohorts.ages < interval.end - interval.start
        if self.smeared is None and meeting.any():
            self.smeared = Smearing(interval, cohorts[meeting])

    def _step_through(
        self, grid: Grid, cells: Cells, cohorts: Cohorts, interval: Interval, held: float, atom_births: bool
    ) -> Crossed:
        """The interval's steps in batches, or as a convolution where that is quicker."""
        done = 0
        convolve_from = 0
        refused = None
        while done < interval.steps and refused is None:
            if done >= convolve_from and isinstance(grid, AgeWeights) and suits_convolution(interval, grid, done):
                outcome = convolved(grid, cells, cohorts, interval, done, atom_births, self._record)
                if isinstance(outcome, Cells):
                    return Crossed(State(interval.laws.size, (outcome,)), interval.end)
                convolve_from = outcome
            span = self._span(interval, done, grid, cohorts, held)
            present = cohorts[cohorts.ages > -span.elapsed[-1] * (1 + SNAP)] if len(cohorts) else cohorts
            cells = on_good_scales(interval.laws, cells, present, interval.duration)
            batch = self._batch(span, grid, cells, present, atom_births)
            history, refused = self._take_steps(batch, span, cells)
            outgrown = self.grids.can_grow(interval, grid) and history.outgrows_mesh_at()
            if outgrown:
                history = history.first(outgrown)
                refused = None
            if history.steps:
                self._record.note_steps(history)
                self.deficit = self.deficit or first_deficit(history)
                cells, cohorts = self._after(history, cohorts)
                done += history.steps
            if outgrown:
                grid = self.grids.grid(interval, cells.oldest, outgrown=grid)
                cells, _ = self.grids.onto(State(interval.laws.size, (cells,)), grid.mesh)
        time = interval.end if done == interval.steps else interval.start + done * interval.duration
        self._note_slip(interval, grid, time - interval.start, done)
        return Crossed(State(interval.laws.size, (cells,), cohorts), time, refused)

    def _note_slip(self, interval: Interval, grid: Grid, elapsed: float, steps: int) -> None:
        """A grid serves all steps of nearly its own length, so its steps may not quite add up to the time."""
        step = grid.width if isinstance(grid, AgeWeights) else grid.step
        slip = abs(elapsed - steps * step * interval.courant)
        self.slipped += slip / min(interval.laws.shortest_scale, step / STEP_PER_SCALE)

    def _span(self, interval: Interval, done: int, grid: Grid, cohorts: Cohorts, held: float) -> Span:
        mesh = grid.mesh
        steps = min(
            interval.steps - done, BATCH_STEPS, max(1, BATCH_ENTRIES // (len(mesh.types) * mesh.count * mesh.order))
        )
        if isinstance(grid, LexisGrid) and len(cohorts):
            steps = min(steps, max(1, COHORT_LINES // len(np.unique(cohorts.ages))))
        elapsed = interval.duration * np.arange(steps + 1.0)
        last = done + steps == interval.steps
        return Span(interval, interval.start + done * interval.duration, elapsed, held if last else 0.0)

    def _batch(self, span: Span, grid: Grid, cells: Cells, cohorts: Cohorts, atom_births: bool) -> Batch:
        if isinstance(grid, AgeWeights):
            return SeparableBatch(span, grid, cells, cohorts, atom_births)
        edges = self.grids.cohort_edges(span, grid, cohorts)
        return GeneralBatch(span, grid, cells, cohorts, edges, self._oldest_at(span.start))

    def _oldest_at(self, time: float) -> float:
        return self._plan.oldest + time - self._plan.start

    def _take_steps(self, batch: Batch, span: Span, cells: Cells) -> tuple[History, StepRefused | None]:
        """The batch's steps, as far as the first that is refused."""
        interval = span.interval
        populations = [batch.first]
        all_events = []
        refused = None
        trials = self.crowding.trials
        probes = self.crowding.scalar_probes
        for step in range(span.steps):
            before = populations[-1]
            if not interval.laws.crowded:
                events, after = upwind_step(before, batch.weights(step, None))
            else:
                try:
                    events, after = self.crowding.step(Trial(batch, span, step, before, cells.log_scale))
                except StepRefused as refusal:
                    refused = refusal
                    break
            if interval.courant < 1:
                # The textbook scheme: a share of each cell takes the whole step, and the rest waits.
                after = Population(before.cells + interval.courant * (after.cells - before.cells), after.cohorts)
            populations.append(after)
            all_events.append(events)
        self._count_work(batch, interval, max(len(all_events), self.crowding.trials - trials))
        self.work += SCALAR_PROBE_WORK * (self.crowding.scalar_probes - probes)
        self.steps += len(all_events)
        counts = None
        if len(batch.cohorts) and not interval.exact_cohorts:
            counts = batch.cohort_counts(np.array([each.cohorts for each in populations]))
        values = [each.cells for each in populations]
        return History(span, cells.mesh, cells.log_scale, values, np.array(all_events), batch.cohorts, counts), refused

    def _count_work(self, batch: Batch, interval: Interval, steps: int) -> None:
        cost = (
            STEP_WORK + batch.entries_per_step
            if interval.separable
            else GENERAL_STEP_WORK + 10 * batch.entries_per_step
        )
        self.work += steps * cost * (3 if interval.laws.varying else 1) + 20 * STEP_WORK
        if any(rate.uses_age and not rate.takes_arrays for rate in interval.laws.varying):
            self.work += steps * SCALAR_CALL_WORK * batch.entries_per_step / (interval.laws.size * interval.laws.rows)

    def _after(self, history: History, cohorts: Cohorts) -> tuple[Cells, Cohorts]:
        """The cells and the cohorts at the end of a batch."""
        cells = Cells(history.mesh, history.cells[-1], history.log_scale)
        if not math.isfinite(sum(cells.sizes.tolist())):
            raise StepTooLong
        if not len(cohorts):
            return cells, cohorts
        laws = history.span.interval.laws
        elapsed = history.span.elapsed[history.steps]
        if history.cohort_counts is None:
            unborn = cohorts.ages + elapsed < -exact.birth_slack(laws)
            waiting = replace(cohorts[unborn], ages=cohorts.ages[unborn] + elapsed)
            alive = exact.aged(laws, cohorts[~unborn], elapsed)
            return cells, alive.above(State(laws.size, (cells,), alive).log_sizes) + waiting
        counts = history.cohort_counts[-1]
        listed = history.cohorts
        log_counts = safe_log(np.abs(counts)) + history.log_scale[listed.types]
        alive = Cohorts(listed.types, listed.ages + elapsed, log_counts, np.sign(counts))
        return cells, alive.above(State(laws.size, (cells,), alive).log_sizes)


def _in_cells(state: State, width: float) -> State:
    """With each cohort spread over the cell that holds it, as the textbook scheme has it."""
    cohorts = state.cohorts
    if not len(cohorts):
        return state
    log_scale = np.maximum(state.log_sizes, -1e300)
    cell = (cohorts.ages / width + 1e-9).astype(np.intp)
    values = np.zeros((state.size, cell.max() + 1, 1))
    counts = cohorts.signs * np.exp(cohorts.log_counts - log_scale[cohorts.types])
    np.add.at(values[:, :, 0], (cohorts.types, cell), counts / width)
    mesh = Mesh(np.arange(state.size), width * np.arange(cell.max() + 2.0), 1)
    return State(state.size, (*state.blocks, Cells(mesh, values, log_scale)))
