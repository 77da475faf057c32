"""What one pass notes down at the output times."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ..._util.checks import Floats
from ..._util.log_sums import log_sum_by, safe_log
from ..laws import ALIVE, Laws
from ..output.age_structure import CellsSeen, CohortsSeen, Seen, StateSeen
from ..planning.plan import Plan
from ..planning.resolution import Interval
from ..scheme.basis import basis_of
from ..scheme.remap import counts_between
from ..state import FLOW_SIGNS, FLOWS, FORGOTTEN, Cohorts, Mesh, State, no_flows
from .batches import Span
from .cohorts import log_counts_at, read_exactly

# A time this close to a step's boundary, as a share of the step, is on it.
ON_LINE = 1e-11
# The error of a size between two boundaries is taken to be at least this share of its polynomial's last two terms.
LAST_TERMS = 0.25


@dataclass(frozen=True)
class History:
    """A batch of steps, with all numbers on the scales exp(`log_scale`).

    It has the `cells` (type, cell, node) of each line between steps, the `cohort_counts` (line, cohort) there, and the
    `events` (step, type, row, node) of the steps. Cohorts that are counted elsewhere have no counts here.
    """

    span: Span
    mesh: Mesh
    log_scale: Floats
    cells: list[Floats]
    events: Floats
    cohorts: Cohorts
    cohort_counts: Floats | None

    @property
    def steps(self) -> int:
        return len(self.events)

    def first(self, steps: int) -> "History":
        """Only the first steps."""
        counts = None if self.cohort_counts is None else self.cohort_counts[: steps + 1]
        return replace(self, cells=self.cells[: steps + 1], events=self.events[:steps], cohort_counts=counts)

    def outgrows_mesh_at(self) -> int:
        """The first line at which somebody who counts is within a step of the mesh's end, or 0 if there is none."""
        if not self.steps:
            return 0
        edges = self.mesh.edges
        last = slice(int(edges.searchsorted(edges[-1] - (1 - 1e-6) * self.span.interval.step)) - 1, None)
        values = np.array([cells[:, last] for cells in self.cells[1:]])
        oldest = np.abs(values * self.mesh.masses[:, last]).sum(axis=(2, 3))
        full, _ = (oldest > FORGOTTEN * np.abs(self.sizes[1:])).nonzero()
        return int(full[0]) + 1 if full.size else 0

    def flow_rates(self) -> tuple[Floats, float]:
        """The rates (step, flow, node) of all types together, and their log scale."""
        laws = self.span.interval.laws
        top = float(self.log_scale.max())
        counted = laws.rows_in_flows * np.exp(self.log_scale - top)[:, None]
        return counted.reshape(len(FLOWS), -1) @ self.events.reshape(self.steps, -1, self.mesh.order), top

    @cached_property
    def sizes(self) -> Floats:
        """(line, type): the numbers of individuals."""
        sizes = np.array([self.mesh.sizes_of(cells) for cells in self.cells])
        if self.cohort_counts is not None:
            np.add.at(sizes.T, self.cohorts.types, self.cohort_counts.T)
        return sizes


class Record:
    """The readings of one pass, which is filled in as time goes on.

    Attributes
    ----------
    log_sizes : (time, type) array
    log_flows : (time, flow) array
    log_by_age : (time, age group, type) array
    log_errors : (time, type) array
        The logs of absolute errors that the pass knows of by itself.
    seen : list
        What the age structure is drawn from.
    flows : (flow,) array
        The logs of the running sums so far.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.times = plan.times
        size = len(plan.members)
        groups = 0 if plan.age_groups is None else len(plan.age_groups)
        self.log_sizes = np.full((len(self.times), size), -np.inf)
        self.log_flows = np.full((len(self.times), len(FLOWS)), -np.inf)
        self.log_by_age = np.full((len(self.times), groups, size), -np.inf)
        self.log_errors = np.full((len(self.times), size), -np.inf)
        self.seen: list[Seen] = []
        self.flows = no_flows()
        self.done = 0

    def add_flows(self, log_flows: Floats) -> None:
        """Add to the running sums."""
        self.flows = np.logaddexp(self.flows, log_flows)

    @property
    def next_time(self) -> float:
        """The first output that is still to be noted, or inf."""
        return float(self.times[self.done]) if self.done < len(self.times) else math.inf

    def before(self, time: float) -> slice:
        """The outputs that are still to be noted and come before this time."""
        return slice(self.done, max(self.done, int(self.times.searchsorted(time - self._plan.same_time))))

    def note_state(self, state: State, time: float) -> None:
        """Note the outputs at this very time."""
        if self.next_time > time + self._plan.same_time:
            return
        outputs = slice(self.done, int(self.times.searchsorted(time + self._plan.same_time, side="right")))
        self.log_sizes[outputs] = state.log_sizes
        self.log_flows[outputs] = self.flows
        if self._plan.age_groups is not None:
            self.log_by_age[outputs] = log_counts_by_age(state, self._plan.age_groups)
        self.seen.append(StateSeen(outputs, state))
        self.done = outputs.stop

    def note_nobody(self, outputs: slice) -> None:
        """Note outputs at which the cells are empty."""
        self.log_flows[outputs] = self.flows
        self.done = outputs.stop

    def add_exact_cohorts(self, cohorts: Cohorts, interval: Interval, outputs: slice) -> Floats:
        """Add the cohorts' part to the outputs within an interval, and to the flows. Returns their last log sizes."""
        elapsed = np.append(self.times[outputs], interval.end) - interval.start
        log_sizes, log_flows = read_exactly(interval.laws, cohorts, elapsed)
        self.add_flows(log_flows[-1])
        if len(elapsed) > 1:
            self.log_sizes[outputs] = np.logaddexp(self.log_sizes[outputs], log_sizes[:-1])
            self.log_flows[outputs] = np.logaddexp(self.log_flows[outputs], log_flows[:-1])

            def log_counts(chosen: slice) -> Floats:
                return log_counts_at(interval.laws, cohorts, elapsed[:-1][chosen]).T

            self.seen.append(CohortsSeen(np.arange(outputs.start, outputs.stop), cohorts, elapsed[:-1], log_counts))
        return log_sizes[-1]

    def note_steps(self, history: History) -> None:
        """Note the outputs within a batch, and add its flows."""
        span = history.span
        basis = basis_of(history.mesh.order)
        rates, log_unit = history.flow_rates()
        flows = span.interval.duration * (rates @ basis.weights).cumsum(axis=0)
        outputs = self.before(span.start + span.elapsed[len(history.events)])
        if outputs.stop > outputs.start:
            position = (self.times[outputs] - span.start) / span.interval.duration
            step = np.minimum((position + ON_LINE).astype(np.intp), len(history.events) - 1)
            share = np.where(position - step > ON_LINE, position - step, 0)
            flows_then = np.vstack([np.zeros(len(FLOWS)), flows])[step]
            if share.any():
                flows_then += span.interval.duration * np.vecdot(rates[step], basis.integrals_to(share)[:, None])
            self.log_flows[outputs] = np.logaddexp(self.flows, safe_log(flows_then) + log_unit)
            self._note_sizes(history, outputs, step, share, rates)
            self._note_ages(history, outputs, step, share)
            self.done = outputs.stop
        self.add_flows(safe_log(flows[-1]) + log_unit)

    def _note_sizes(self, history: History, outputs: slice, step: np.ndarray, share: Floats, rates: Floats) -> None:
        on_lines = history.sizes
        sizes = on_lines[step]
        errors = np.zeros(sizes.shape)
        if (between := share > 0).any():
            order = history.mesh.order
            steps = step[between]
            known = [on_lines[steps, :, None], history.events[steps, :, ALIVE], on_lines[steps + 1, :, None]]
            series = np.concatenate(known, axis=2) @ basis_of(order).dense.T
            sizes[between] = np.vecdot(series, legendre.legvander(2 * share[between] - 1, order + 1)[:, None])
            errors[between] = _truncation_errors(series)
            sizes[between] *= _to_steady_total(history, on_lines[steps], sizes[between], rates[steps])
        # Polynomials can dip below zero. What is cut off there counts as error.
        self.log_sizes[outputs] = safe_log(sizes) + history.log_scale
        self.log_errors[outputs] = safe_log(errors + np.maximum(-sizes, 0)) + history.log_scale

    def _note_ages(self, history: History, outputs: slice, step: np.ndarray, share: Floats) -> None:
        interval = history.span.interval
        indices = np.arange(outputs.start, outputs.stop)
        following = step + (share > 0)
        lines = np.union1d(step, following)
        kept = np.array([history.cells[line] for line in lines])
        log_scale = history.log_scale

        def cells_at(wanted: np.ndarray) -> tuple[Floats, Floats]:
            return kept[lines.searchsorted(wanted)], log_scale[None]

        self.seen.append(CellsSeen(indices, history.mesh, cells_at, step, share, interval))
        if history.cohort_counts is None:
            return
        cohorts = history.cohorts
        elapsed = history.span.elapsed[step]
        log_before, log_after = (
            safe_log(history.cohort_counts[each]) + log_scale[cohorts.types] for each in (step, following)
        )

        def log_counts(chosen: slice) -> Floats:
            times = elapsed[chosen], share[chosen], interval.duration
            return _between_lines(interval.laws, cohorts, log_before[chosen], log_after[chosen], *times)

        unsigned = replace(cohorts, signs=np.ones(len(cohorts)))
        self.seen.append(CohortsSeen(indices, unsigned, elapsed + share * interval.duration, log_counts))


def _truncation_errors(series: Floats) -> Floats:
    """About how far these Legendre series (..., term) are from the functions that they stand for.

    At a kink the terms fall slowly and swing, so the last two may be small by chance. The pairs before them show that.
    """
    terms = np.abs(series)
    last = terms[..., -2:].sum(axis=-1)
    second_last = terms[..., -4:-2].sum(axis=-1)
    third_last = terms[..., -6:-4].sum(axis=-1)
    fall = second_last / np.maximum(third_last, second_last + 1e-300)
    return (LAST_TERMS + fall) * np.maximum(last, fall * second_last)


def _to_steady_total(history: History, before: Floats, sizes: Floats, rates: Floats) -> Floats:
    """(output, 1): the factor that keeps the total as it was `before`, in steps whose flows cancel at every node."""
    steady = (np.abs(FLOW_SIGNS @ rates) < 1e-14 * (np.abs(FLOW_SIGNS) @ np.abs(rates))).all(axis=1)
    if not steady.any():
        return np.ones((len(sizes), 1))
    units = np.exp(history.log_scale - history.log_scale.max())
    return np.where(steady, before @ units / (sizes @ units), 1)[:, None]


def _between_lines(
    laws: Laws, cohorts: Cohorts, log_before: Floats, log_after: Floats, elapsed: Floats, share: Floats, duration: float
) -> Floats:
    """(time, cohort): the logs of cohorts within steps. The laws of age act exactly, and all else at a steady rate."""
    one = replace(cohorts, log_counts=np.zeros(len(cohorts)))
    start, now, end = (log_counts_at(laws, one, elapsed + duration * each).T for each in (0, share, share > 0))
    with np.errstate(invalid="ignore"):
        other = np.nan_to_num(log_after - log_before - (end - start), nan=0, posinf=0, neginf=0)
        followed = log_before + now - start + share[:, None] * other
    return np.where(np.isfinite(log_before + start), followed, log_after + safe_log(share)[:, None])


def log_counts_by_age(state: State, lower_bounds: Floats) -> Floats:
    """(age group, type): the logs of the numbers in groups from these ages. A cohort on a bound is in the older one."""
    cohorts = state.cohorts
    count = len(lower_bounds)
    group = np.searchsorted(lower_bounds * (1 - 1e-10), cohorts.ages, side="right") - 1
    places = [(group * state.size + cohorts.types)[group >= 0]]
    logs = [cohorts.log_counts[group >= 0]]
    signs = [cohorts.signs[group >= 0]]
    for cells in state.blocks:
        counts = counts_between(cells, np.append(lower_bounds, max(cells.mesh.edges[-1], 2 * lower_bounds[-1])))
        places.append((np.arange(count) * state.size + cells.mesh.types[:, None]).ravel())
        logs.append((safe_log(np.abs(counts)) + cells.log_scale[:, None]).ravel())
        signs.append(np.sign(counts).ravel())
    sums = log_sum_by(np.concatenate(places), np.concatenate(logs)[:, None], np.concatenate(signs), count * state.size)
    return sums.reshape(count, state.size)
