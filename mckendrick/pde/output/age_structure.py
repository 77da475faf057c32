"""The age structure at the output times, on one grid of even age cells."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._util.checks import Floats, Ints
from ..planning.resolution import Interval
from ..scheme.basis import basis_of
from ..scheme.indices import cut_at, first_of_each
from ..state import Cohorts, Mesh, State

# A density has at most this many entries (32 MB), but at least a few age cells.
MOST_DENSITY_ENTRIES, FEWEST_AGES = 4_000_000, 16
# The range of ages leaves out less than this share of any type.
OFF_RANGE = 1e-13
# Numbers that are worked on at once.
SHARES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class CellsSeen:
    """The cells at some `outputs`, each of which is this `share` of a step past one of the `lines` of an `interval`.

    `cells_at(lines)` gives their values (line, type, cell, node) and log scales (line or 1, type).
    """

    outputs: Ints
    mesh: Mesh
    cells_at: Callable[[Ints], tuple[Floats, Floats]]
    lines: Ints
    share: Floats
    interval: Interval | None = None


@dataclass(frozen=True)
class CohortsSeen:
    """Cohorts at some `outputs`, when they are older by `elapsed`. `log_counts(some)` gives (output, cohort)."""

    outputs: Ints
    cohorts: Cohorts
    elapsed: Floats
    log_counts: Callable[[slice], Floats]


@dataclass(frozen=True)
class StateSeen:
    """A whole state at some outputs."""

    outputs: slice
    state: State


Seen = CellsSeen | CohortsSeen | StateSeen


def age_shares(
    seen: list[Seen], log_sizes: Floats, width: float, oldest: float, all_types: int, most_ages: int
) -> tuple[float, Floats]:
    """The width of the age cells, and each type's shares (time, age cell, type) in them.

    The cells are `width` wide, or a multiple of that if they would be more than `most_ages` or too large an array.
    Nobody is older than `oldest`.
    """
    log_sizes = np.maximum(log_sizes, -1e300)
    cells, cohorts = _by_kind(seen)
    placed = [part for each in cohorts for part in _cohort_shares(each, log_sizes)]
    reached = [each.mesh.edges[-1] for each in cells] + [ages.max(initial=0) for _, ages, _, _ in placed]
    oldest = min(max(reached, default=0.0), oldest)
    most = max(FEWEST_AGES, min(most_ages, MOST_DENSITY_ENTRIES // (len(log_sizes) * all_types)))
    width *= max(1, math.ceil(oldest / width / (most - 1)))
    edges = width * np.arange(math.floor(oldest / width + 1e-9) + 2)

    shares = np.zeros((len(log_sizes), log_sizes.shape[1], len(edges) - 1))
    samplers: dict[Mesh, _Sampler] = {}
    for each in cells:
        if each.mesh not in samplers:
            samplers[each.mesh] = _Sampler(each.mesh, edges)
        _add_cells(shares, each, samplers[each.mesh], log_sizes)
    for outputs, ages, types, amounts in placed:
        cell = np.minimum((ages / width + 1e-9).astype(np.intp), len(edges) - 2)
        np.add.at(shares, (outputs, types, cell), amounts)

    np.maximum(shares, 0, out=shares)
    older = np.cumsum(shares.max(axis=(0, 1))[::-1])
    shares = shares[:, :, : max(1, np.count_nonzero(older > OFF_RANGE))]
    sums = shares.sum(axis=2, keepdims=True)
    shares[:, :, :1][sums == 0] = 1
    return width, (shares / np.where(sums > 0, sums, 1)).swapaxes(1, 2)


def _by_kind(seen: list[Seen]) -> tuple[list[CellsSeen], list[CohortsSeen]]:
    """All that was seen. The blocks of whole states that share a mesh are taken together."""
    cells = [each for each in seen if isinstance(each, CellsSeen)]
    cohorts = [each for each in seen if isinstance(each, CohortsSeen)]
    by_mesh: dict[Mesh, list] = {}
    for each in seen:
        for output in range(each.outputs.start, each.outputs.stop) if isinstance(each, StateSeen) else ():
            state = each.state  # type: ignore[union-attr]
            for block in state.blocks:
                by_mesh.setdefault(block.mesh, []).append((output, block))
            if len(state.cohorts):
                logs = state.cohorts.log_counts[None]
                cohorts.append(CohortsSeen(np.array([output]), state.cohorts, np.zeros(1), logs.__getitem__))
    for mesh, found in by_mesh.items():

        def cells_at(lines: Ints, found: list = found) -> tuple[Floats, Floats]:
            blocks = [found[line][1] for line in lines]
            return np.array([block.values for block in blocks]), np.array([block.log_scale for block in blocks])

        outputs = np.array([output for output, _ in found])
        cells.append(CellsSeen(outputs, mesh, cells_at, np.arange(len(found)), np.zeros(len(found))))
    return cells, cohorts


def _cohort_shares(seen: CohortsSeen, log_sizes: Floats) -> Iterator[tuple[Ints, Floats, Ints, Floats]]:
    """The output, age, type and share of each cohort that is not negligible."""
    cohorts = seen.cohorts
    most = max(1, SHARES_AT_ONCE // len(cohorts))
    for first in range(0, len(seen.outputs), most):
        some = slice(first, first + most)
        outputs = seen.outputs[some]
        shares = np.exp(np.minimum(seen.log_counts(some) - log_sizes[outputs][:, cohorts.types], 50))
        row, cohort = np.nonzero(shares > OFF_RANGE)
        ages = np.maximum(cohorts.ages[cohort] + seen.elapsed[some][row], 0)
        yield outputs[row], ages, cohorts.types[cohort], shares[row, cohort] * cohorts.signs[cohort]


class _Sampler:
    """From the values on a mesh to the numbers between `edges`, by the midpoint rule on each overlap."""

    def __init__(self, mesh: Mesh, edges: Floats) -> None:
        self.edges = edges
        cell, low, high = cut_at(edges[:-1], mesh.edges[:-1], mesh.edges[1:])
        # What lies past the last edge is next to nothing, and joins the last age cell.
        middles = (low + high) / 2
        places = edges[:-1].searchsorted(middles) - 1
        position = (middles - mesh.edges[cell]) / (mesh.edges[cell + 1] - mesh.edges[cell])
        weights = (high - low)[None].repeat(len(mesh.types), axis=0)
        if mesh.log_survival is not None:
            weights = self._with_survival(mesh, cell, middles, weights)
        blocks = weights[:, :, None] * basis_of(mesh.order).at(position)

        rows = np.arange(len(mesh.types))[:, None]
        count = len(edges) - 1
        starts = (rows * count + places).ravel().searchsorted(np.arange(len(rows) * count + 1))
        columns = (rows * mesh.count + cell)[:, :, None] * mesh.order + np.arange(mesh.order)
        entries = (blocks.ravel(), columns.ravel(), starts * mesh.order)
        self._matrix = sparse.csr_array(entries, shape=(len(rows) * count, mesh.size * mesh.order))

    @staticmethod
    def _with_survival(mesh: Mesh, cell: Ints, middles: Floats, weights: Floats) -> Floats:
        """(type, overlap): the time lived in overlaps of these widths, which is made to add up to each cell's own."""
        assert mesh.log_survival is not None
        in_cells = mesh.masses @ basis_of(mesh.order).ones
        if len(cell) == mesh.count:
            return np.broadcast_to(in_cells, weights.shape)
        for life, rows in mesh.rows_by_life.items():
            assert life is not None
            logs = life.log_survival(middles) - np.maximum(mesh.log_survival[rows[0], cell], -1e300)
            weights[rows] *= np.exp(logs.clip(-700, 0))
        sums = np.add.reduceat(weights, first_of_each(cell), axis=1)
        return weights * (in_cells / np.maximum(sums, 1e-308))[:, cell]

    def __call__(self, values: Floats) -> Floats:
        """(line, type, age cell): the numbers that these values (line, type, cell, node) stand for."""
        lines, types = values.shape[:2]
        counts = self._matrix @ values.reshape(lines, -1).T
        return counts.T.reshape(lines, types, -1)


def _add_cells(shares: Floats, seen: CellsSeen, sampler: _Sampler, log_sizes: Floats) -> None:
    mesh = seen.mesh
    most = max(1, SHARES_AT_ONCE // (len(mesh.types) * max(mesh.count * mesh.order, shares.shape[2])))
    for first in range(0, len(seen.outputs), most):
        some = slice(first, first + most)
        outputs = seen.outputs[some]
        share = seen.share[some]

        def on_lines(lines: Ints, outputs: Ints) -> Floats:
            distinct, places = np.unique(lines, return_inverse=True)
            values, log_scale = seen.cells_at(distinct)
            log_scale = np.broadcast_to(log_scale, values.shape[:2])[places]
            units = np.exp(np.minimum(log_scale - log_sizes[outputs[:, None], mesh.types], 600))
            return sampler(values)[places] * units[:, :, None]

        found = on_lines(seen.lines[some], outputs)
        if (between := share > 0).any():
            assert seen.interval is not None
            after = on_lines(seen.lines[some][between] + 1, outputs[between])
            found[between] = _traced(found[between], after, share[between], seen.interval, sampler.edges)
        shares[outputs[:, None], mesh.types] += found


def _traced(before: Floats, after: Floats, share: Floats, interval: Interval, edges: Floats) -> Floats:
    """The numbers (output, type, age cell) within a step, from those at its two ends.

    Both are moved along the characteristics to the output's time, under the laws of age. Whatever else changes the
    numbers is taken to act at a steady rate in between.
    """
    share = share[:, None, None]
    if interval.courant < 1 or interval.step < 1.5 * edges[1]:
        return (1 - share) * before + share * after
    middles = (edges[1:] + edges[:-1]) / 2
    log_survival = np.empty(before.shape[1:])
    for life, types in interval.laws.types_by_life.items():
        log_survival[types] = np.maximum(life.log_survival(middles), -1e300)

    def moved(counts: Floats, cells: Floats) -> Floats:
        whole = np.floor(cells).astype(np.intp)
        result = np.zeros(counts.shape)
        for shift, weight in ((whole, 1 - (cells - whole)), (whole + 1, cells - whole)):
            origin = np.arange(len(middles)) - shift
            inside = (origin >= 0) & (origin < len(middles))
            origin = np.clip(origin, 0, len(middles) - 1)
            change = log_survival - np.take_along_axis(log_survival[None], origin, axis=2)
            result += weight * inside * np.take_along_axis(counts, origin, axis=2) * np.exp(np.minimum(change, 30))
        return np.maximum(result, 0)

    cells_in_step = interval.step / edges[1]
    forward = moved(before, share * cells_in_step) * (np.arange(len(middles)) >= share * cells_in_step)
    backward = moved(after, (share - 1) * cells_in_step)
    both = (forward > 0) & (backward > 0)
    return np.where(both, forward ** (1 - share) * backward**share, np.maximum(forward, backward))
