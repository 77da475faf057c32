"""Many steps of first order under constant laws, as one convolution. The numbers are those of the steps themselves.

The birth rates obey B[n] = F[n] + sum over lags k of K[k] B[n - k], where F comes from those who were there at the
start. Every series is divided by exp(tilt * n), the growth in n steps, so that its entries are of one size: none
overflows, and the FFT's noise is small beside each.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy
from scipy import fft

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum, safe_log
from ..laws import ALIVE, Laws
from ..output.age_structure import CellsSeen
from ..planning.resolution import Interval
from ..scheme.separable import AgeWeights
from ..state import BIRTHS, FLOWS, FORGOTTEN, Cells, Cohorts
from .cohorts import forcing
from .readings import ON_LINE, Record
from .toeplitz import solve_renewal

# The convolution costs types cubed, and pays from this many steps.
MOST_TYPES, FEWEST_CONVOLVED_STEPS = 8, 500
# An FFT's noise, relative to the largest entry that it handles, and the most of it that a type's size may have.
NOISE, MOST_NOISE = 1e-15, 1e-9
# Noisy outputs are reached by single steps instead, if those need no more than this many updates of cells.
MOST_PLAIN_UPDATES = 2e9
# The first cells are taken in bands of age over which survival falls by at most exp(-this).
BAND_FALL = 6.0
# Up to this many products, sums at single lines are cheaper than a whole convolution.
MOST_DIRECT_PRODUCTS = 3_000_000


def suits_convolution(interval: Interval, grid: AgeWeights, done: int) -> bool:
    """Whether the rest of an interval is worth a convolution."""
    laws = interval.laws
    plain = interval.exact_cohorts and interval.courant == 1 and not laws.arrivals
    return (
        plain and grid.mesh.order == 1 and laws.size <= MOST_TYPES and interval.steps - done >= FEWEST_CONVOLVED_STEPS
    )


def convolved(
    grid: AgeWeights, cells: Cells, cohorts: Cohorts, interval: Interval, done: int, atom_births: bool, record: Record
) -> Cells | int:
    """The cells at the interval's end, with its outputs noted. Or else the step from which it is worth another try."""
    steps = interval.steps - done
    start = interval.start + done * interval.step
    outputs = record.before(interval.end)
    position = (record.times[outputs] - start) / interval.step
    before = (position + ON_LINE + 1e-15 * position).astype(np.intp)
    share = np.where(position - before > ON_LINE + 1e-15 * position, position - before, 0)
    lines = np.unique(np.concatenate([before, before + (share > 0), [steps]]))

    course = _Course(interval.laws, grid, cells, cohorts, steps, atom_births)
    sizes, noise = course.sizes(lines)
    wrong = ~(noise <= MOST_NOISE * sizes).all(axis=1) & (lines > 0)
    if not np.isfinite(sizes).all() or course.outlives_mesh(sizes[-1]):
        return interval.steps
    if wrong.any() and lines[wrong][-1] * cells.values.size <= MOST_PLAIN_UPDATES:
        return done + int(lines[wrong][-1])

    def between(logs: Floats) -> Floats:
        earlier, later = (logs[lines.searchsorted(each)] for each in (before, before + (share > 0)))
        return np.logaddexp(earlier + np.log1p(-share)[:, None], later + safe_log(share)[:, None])

    log_flows = course.log_flows(lines)
    record.log_sizes[outputs] = between(safe_log(sizes) + course.log_scale(lines))
    record.log_flows[outputs] = np.logaddexp(record.flows, between(log_flows))
    record.seen.append(
        CellsSeen(np.arange(outputs.start, outputs.stop), grid.mesh, course.cells, before, share, interval)
    )
    record.done = outputs.stop
    record.add_flows(log_flows[-1])
    values, log_scale = course.cells(np.array([steps]))
    return Cells(grid.mesh, values[0], log_scale[0])


class _Course:
    """The tilted birth rates of `steps` steps, and all that follows from them.

    Each cell has one row more here than `Laws` lists: the individuals in it.
    """

    def __init__(
        self, laws: Laws, grid: AgeWeights, cells: Cells, cohorts: Cohorts, steps: int, atom_births: bool
    ) -> None:
        mesh = grid.mesh
        assert mesh.log_survival is not None
        self._laws = laws
        self._grid = grid
        self._steps = steps
        self._log_survival = mesh.log_survival[:, :-1]
        self._older = np.broadcast_to(grid.older, (laws.size, laws.rows, mesh.count))
        self._masses = np.broadcast_to(mesh.masses[:, :, 0], (laws.size, mesh.count))
        log_sizes = np.append(
            safe_log(cells.counts.sum(axis=1)) + cells.log_scale, cohorts.log_counts[cohorts.ages >= 0]
        )
        self._unit = max(float(log_sizes.max()), -1e300)
        self._first = cells.values[:, :, 0] * np.exp(np.minimum(cells.log_scale - self._unit, 700))[:, None]
        self._links = grid.links(np.zeros(laws.size))
        grid.renewal_condition(self._links)  # This refuses a step that is too long.

        self.tilt = self._growth()
        self._lags = min(mesh.count, steps)
        self._inherited = np.zeros((laws.size, laws.rows + 1, self._lags + 1))
        for at in np.flatnonzero(self._first.any(axis=1)).tolist():
            for band in self._bands(at):
                self._inherited[at, :, : band.shape[1]] += band[:, : self._lags + 1]
        from_outside = np.zeros((laws.size, steps))
        from_outside[:, : self._lags] = self._links.newborn(self._inherited[:, :-1, : self._lags])
        if len(cohorts):
            from_outside += self._from_cohorts(cohorts, atom_births)
        births = self._kernel(self.tilt, self._lags - 1)[:, laws.birth_rows]
        by_mother = self._links.matrix.reshape(laws.size, laws.size, laws.channels)
        self._births = solve_renewal(np.einsum("dmc,mck->dmk", by_mother, births), from_outside)

    def log_scale(self, lines: Ints) -> Floats:
        """(line, 1): the scale of the numbers at these lines."""
        return self._unit + self.tilt * lines[:, None]

    def sizes(self, lines: Ints) -> tuple[Floats, Floats]:
        """(line, type): the numbers in the cells at these lines, and the FFT's noise in them."""
        occupancy = (self._masses * self._tilted(self.tilt))[:, : self._lags] * math.exp(-self.tilt)
        born = np.array(
            [_convolve_at(each, row[None], lines - 1)[0] for each, row in zip(self._births, occupancy, strict=True)]
        )
        inherited = np.where(lines <= self._lags, self._inherited[:, -1, np.minimum(lines, self._lags)], 0)
        noise = NOISE * (np.abs(self._births).max(axis=1) * occupancy.sum(axis=1) + self._inherited[:, -1].max(axis=1))
        # A type that has underflowed is lost in noise of any size.
        noise[(noise == 0) & (self._first.any(axis=1) | self._births.any(axis=1))] = np.inf
        return (born + inherited).T, noise

    def outlives_mesh(self, last_sizes: Floats) -> bool:
        """Whether those who age past the last cell matter."""
        oldest = self._masses[:, -1] * self._tilted(self.tilt)[:, -1] * self._births.max(axis=1)
        return self._steps >= self._grid.mesh.count and bool((oldest > 1e4 * FORGOTTEN * last_sizes).any())

    def log_flows(self, lines: Ints) -> Floats:
        """(line, flow): the logs of the running sums."""
        laws = self._laws
        # Running sums of a shrinking population level off, so they are tilted only if it grows.
        lift = max(self.tilt, 0.0)

        def summed(series: Floats) -> Floats:
            level = np.exp((self.tilt - lift) * np.arange(series.shape[-1])) if self.tilt < 0 else 1.0
            return scipy.signal.lfilter([self._grid.width], [1.0, -math.exp(-lift)], series * level)

        born = summed(self._births)
        flows = np.zeros((len(FLOWS), len(lines)))
        flows[BIRTHS] = born[:, lines - 1].sum(axis=0)
        for each, kernel in zip(born, self._kernel(lift, self._lags - 1)[:, laws.flow_rows], strict=True):
            flows[laws.flows] += _convolve_at(each, kernel, lines - 1)
        last = np.minimum(lines, self._lags) - 1
        inherited = summed(self._inherited[:, laws.flow_rows].sum(axis=0))
        flows[laws.flows] += inherited[:, last] * np.exp(-lift * (lines - 1 - last))
        return (safe_log(flows * (lines > 0)) + self._unit + lift * (lines - 1)).T

    def cells(self, lines: Ints) -> tuple[Floats, Floats]:
        """The values (line, type, cell, 1) at these lines, and their log scales (line, type)."""
        count = self._grid.mesh.count
        values = np.zeros((len(lines), self._laws.size, count))
        reaching = self._tilted(self.tilt) * math.exp(-self.tilt)
        audible = np.where(self._births > NOISE * self._births.max(axis=1, keepdims=True), self._births, 0)
        for row, line in zip(values, lines.tolist(), strict=True):
            young = min(line, count)
            row[:, :young] = audible[:, line - young : line][:, ::-1] * reaching[:, :young]
            if line < count:
                change = self._log_survival[:, line:] - np.maximum(self._log_survival[:, : count - line], -1e300)
                row[:, line:] = self._first[:, : count - line] * np.exp(np.minimum(change - self.tilt * line, 700))
        return values[..., None], self.log_scale(lines) + np.zeros(self._laws.size)

    def _tilted(self, tilt: float) -> Floats:
        """(type, cell): survival to each cell, tilted."""
        return np.exp(self._log_survival - tilt * np.arange(self._log_survival.shape[1]))

    def _kernel(self, tilt: float, cells: int) -> Floats:
        """(type, row, lag): the events that a unit birth rate causes so many steps later, tilted."""
        older = self._older[:, :, :cells] * (self._tilted(tilt)[:, None, :cells] * math.exp(-tilt))
        return np.concatenate([self._grid.newborn[:, :, 0], older], axis=2)

    def _growth(self) -> float:
        """Roughly the growth in one step: of the births, or of the survivors if they last longer."""
        laws = self._laws
        count = self._log_survival.shape[1]
        reached = min(self._steps, count) - 1
        floor = float(self._log_survival[:, reached].max()) / reached if self._steps <= count else -np.inf
        stride = max(1, count // 500)
        starts = np.arange(0, count, stride)
        births = self._older[:, laws.birth_rows] * np.exp(self._log_survival)[:, None]
        binned = safe_log(np.add.reduceat(births, starts, axis=2))
        by_mother = self._links.matrix.reshape(laws.size, laws.size, laws.channels)

        def excess(tilt: float) -> float:
            logs = log_sum(binned - tilt * (starts + (stride + 1) / 2), axis=2)
            sums = np.exp(np.minimum(logs, 600)) + self._grid.newborn[:, laws.birth_rows, 0, 0]
            return float(np.abs(np.linalg.eigvals((by_mother * sums).sum(axis=2))).max()) - 1

        lowest = max(floor, -600 / count)
        if excess(lowest) <= 0:
            return lowest
        rough = scipy.optimize.brentq(excess, lowest, 50.0, xtol=0.01 / self._steps)
        return self._polished(rough, by_mother) if stride > 1 else rough

    def _polished(self, tilt: float, by_mother: Floats) -> float:
        """One step of Newton's method on the whole kernel."""
        births = self._kernel(tilt, self._log_survival.shape[1])[:, self._laws.birth_rows]
        nudge = 1e-3 / births.shape[2]
        sums = births.sum(axis=2)
        radii = [
            np.abs(np.linalg.eigvals((by_mother * each).sum(axis=2))).max()
            for each in (sums, sums - nudge * births @ np.arange(births.shape[2]))
        ]
        return tilt + nudge * (radii[0] - 1) / (radii[0] - radii[1]) if radii[0] > radii[1] else tilt

    def _bands(self, at: int) -> Iterator[Floats]:
        """(row + 1, step): the tilted events of one type's first cells, and their number, band by band."""
        count = self._log_survival.shape[1]
        logs = self._log_survival[at] - self.tilt * np.arange(count)
        used = int(np.flatnonzero(self._first[at] * (logs > -np.inf)).max(initial=-1)) + 1
        travel = np.append(0.0, np.abs(np.diff(logs[:used])).cumsum())
        starts = np.flatnonzero(np.diff(np.floor(travel / BAND_FALL), prepend=-1)).tolist()
        rows = np.vstack([self._older[at], self._masses[at]])
        rows[ALIVE] = 0
        for start, stop in zip(starts, [*starts[1:], used], strict=True):
            last = min(stop + self._lags, count)
            survival = np.exp(logs[start:last] - logs[start])
            points = fft.next_fast_len(last - start + stop - start, real=True)
            band = fft.rfft(self._first[at, start:stop] / survival[: stop - start], points).conj()
            yield fft.irfft(fft.rfft(rows[:, start:last] * survival, points) * band, points)[:, : last - start]

    def _from_cohorts(self, cohorts: Cohorts, atom_births: bool) -> Floats:
        """(type, step): the tilted births of the cohorts."""
        width = self._grid.width
        used = min(self._steps, self._grid.mesh.count + math.ceil(max(-cohorts.ages.min(), 0) / width))
        scaled = Cohorts(cohorts.types, cohorts.ages, cohorts.log_counts - self._unit, cohorts.signs)
        events = forcing(self._laws, self._grid, scaled, width * np.arange(used + 1.0), atom_births)
        births = np.zeros((self._laws.size, self._steps))
        births[:, :used] = self._links.newborn(events[..., 0].transpose(1, 2, 0)) * np.exp(-self.tilt * np.arange(used))
        return births


def _convolve_at(series: Floats, kernels: Floats, at: Ints) -> Floats:
    """(row, at): entries of the convolution of one series with each row of `kernels`; zero at -1."""
    lags = kernels.shape[1]
    if not len(kernels):
        return np.zeros((0, len(at)))
    if len(at) * (lags + 5000) > MOST_DIRECT_PRODUCTS + 30 * len(series):
        return np.where(at >= 0, scipy.signal.oaconvolve(series[None], kernels, axes=1)[:, at], 0)
    backwards = series[::-1].copy()
    last = len(series) - 1
    return np.array([kernels[:, : min(lags, n + 1)] @ backwards[last - n : last - n + lags] for n in at.tolist()]).T
