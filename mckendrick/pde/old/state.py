"""The population at one instant, and what a stretch of time does to it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum, log_sum_by, safe_log

# A reading is the log of each type's size, followed by the logs of these running sums.
FLOWS = ("births", "divisions", "deaths", "emigrants", "immigrants", "removed")
FLOW_SIGNS = np.array([1.0, -1, -1, -1, 1, -1])
BIRTHS, DIVISIONS, DEATHS, EMIGRANTS, IMMIGRANTS, REMOVED = range(-len(FLOWS), 0)

# The oldest cells are dropped once they hold less than this share of their type. A later regime would have to favour
# them by 25 orders of magnitude to bring them up to round-off.
FORGOTTEN = 1e-40


@dataclass(frozen=True)
class Slab:
    """Individuals in age cells: `counts` (type, cell) times exp(`log_scale`), between `edges`.

    `step` is the cells' width if they are even and start at age 0. A high-order change of grid leaves ripples, so a
    count may be negative.
    """

    edges: Floats
    counts: Floats
    log_scale: float
    step: float | None = None

    @classmethod
    def even(cls, step: float, counts: Floats, log_scale: float) -> "Slab":
        """Cells of one width from age 0, scaled to order 1 and without a negligible tail."""
        size = np.abs(counts)
        largest = size.max(axis=1, keepdims=True, initial=0)
        used = np.flatnonzero((size > FORGOTTEN * largest).any(axis=0))
        cells, top = (used[-1] + 1, largest.max()) if used.size else (0, 1.0)
        return cls(step * np.arange(cells + 1), counts[:, :cells] / top, log_scale + math.log(top), step)

    def coarsened(self, most: int) -> "Slab":
        """With neighbouring cells joined, so that no more than `most` are left."""
        if (cells := self.counts.shape[1]) <= most:
            return self
        starts = np.arange(0, cells, math.ceil(cells / most))
        return Slab(self.edges[np.append(starts, cells)], np.add.reduceat(self.counts, starts, axis=1), self.log_scale)


@dataclass(frozen=True)
class Cohorts:
    """Individuals of exact ages, carried along their characteristics: sign * exp(log_count) of each.

    A negative age is a birth still to come.
    """

    types: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    ages: Floats = field(default_factory=lambda: np.empty(0))
    log_counts: Floats = field(default_factory=lambda: np.empty(0))
    signs: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.ages)

    def __getitem__(self, chosen: np.ndarray) -> "Cohorts":
        return Cohorts(self.types[chosen], self.ages[chosen], self.log_counts[chosen], self.signs[chosen])

    def __add__(self, other: "Cohorts") -> "Cohorts":
        if not len(other) or not len(self):
            return self if len(self) else other
        return Cohorts(*map(np.append, vars(self).values(), vars(other).values()))

    def log_sizes(self, size: int) -> Floats:
        """The log of each type's number."""
        return log_sum_by(self.types, self.log_counts[:, None], self.signs, size)[:, 0]

    def present(self, size: int) -> "Cohorts":
        """Without those that have died out, or are a negligible share of their type."""
        return self[self.log_counts > self.log_sizes(size)[self.types] + math.log(FORGOTTEN)]


@dataclass(frozen=True)
class State:
    """Everybody, as slabs of cells and as cohorts."""

    size: int
    slabs: tuple[Slab, ...]
    cohorts: Cohorts

    def log_sizes(self) -> Floats:
        """The log of each type's number."""
        if not self.slabs:
            return self.cohorts.log_sizes(self.size)
        if len(self.slabs) == 1 and not len(self.cohorts):
            return safe_log(self.slabs[0].counts.sum(axis=1)) + self.slabs[0].log_scale
        sums = np.array([slab.counts.sum(axis=1) for slab in self.slabs])
        logs = safe_log(np.abs(sums)) + np.array([[slab.log_scale] for slab in self.slabs])
        if len(self.cohorts):
            logs, sums = np.vstack([logs, self.cohorts.log_sizes(self.size)]), np.vstack([sums, np.ones(self.size)])
        return log_sum(logs, np.sign(sums))

    def thinned(self, kept: Floats) -> "State":
        """With each type's number multiplied by its entry of `kept`."""
        slabs = tuple(replace(slab, counts=slab.counts * kept[:, None]) for slab in self.slabs)
        cohorts = replace(self.cohorts, log_counts=self.cohorts.log_counts + safe_log(kept)[self.cohorts.types])
        return State(self.size, slabs, cohorts[cohorts.log_counts > -np.inf])


@dataclass(frozen=True)
class Forcing:
    """Births that cohorts give in each of the first steps: `values` (type, step) times exp(`log_scale`) (step,)."""

    values: Floats
    log_scale: Floats

    @classmethod
    def sum(cls, parts: "Iterable[Forcing | None]") -> "Forcing | None":
        """The births of all the parts, or None if none has any."""
        real = sorted(filter(None, parts), key=lambda part: -len(part.log_scale))
        if len(real) < 2:
            return next(iter(real), None)
        values, log_scale = np.zeros(real[0].values.shape), real[0].log_scale.copy()
        for part in real:
            used = len(part.log_scale)
            log_scale[:used] = np.maximum(log_scale[:used], part.log_scale)
        for part in real:
            used = len(part.log_scale)
            values[:, :used] += part.values * np.exp(part.log_scale - log_scale[:used])
        return cls(values, log_scale)


@dataclass(frozen=True)
class Track:
    """What an engine saw at the time lines that it was asked about, the last being the end of the stretch.

    Attributes
    ----------
    readings : (line, type + flow) array
        Logs of sizes, and of flows since line 0.
    doubt : (line, type) array
        Relative error that refinement would not reveal, such as the noise of an FFT.
    cells : callable
        The cells at a line.
    work : float
        Roughly the seconds that it took, counted from sizes so that no result depends on the clock.
    """

    readings: Floats
    doubt: Floats
    cells: Callable[[int], Slab]
    work: float
