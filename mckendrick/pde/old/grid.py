"""A model on a grid of age cells: the weights of the upwind step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.perron import DENSE_TYPES
from ...model.cycle import LifeCycle
from ...model.life import Life
from .integrals import EXITS, Integrals, integrate

# Every refinement reaches this level. Coarser grids are summed from it if it has no more than this many cells.
SHARED_LEVEL, SHARED_CELLS = 4, 20_000
# This difference of eighth order measures what changes from one cell to the next, and below this share it is nothing.
_JOLT, SMOOTH = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 256, 1e-6


def is_smooth(rows: Floats) -> bool:
    """Whether these numbers by cell are resolved by their cells."""
    jolts = sum(np.abs(np.correlate(row, _JOLT)).sum() for row in rows if len(row) >= len(_JOLT))
    return bool(jolts <= SMOOTH * rows.sum())


class TooCoarse(Exception):
    """The step is too long for the implicit part of the scheme. `time` and `log_total` say where it failed."""

    def __init__(self, time: float = math.nan, log_total: float = math.nan) -> None:
        self.time, self.log_total = time, log_total


@dataclass(frozen=True)
class Weights:
    """One life's step. Node j is age j * step: in one step, cell j - 1 crosses it and becomes cell j.

    Node 0 is crossed by those born during the step.

    Attributes
    ----------
    log_occupancy : (n,) array
        The log of the average of survival over each cell.
    keep : (n,) array
        The share of those who set out to cross each node that is left after the step.
    events : (row, n) array
        Their expected events during the step.
    """

    log_occupancy: Floats
    keep: Floats
    events: Floats

    @classmethod
    def of(cls, cells: Integrals) -> "Weights":
        """Events at each age are shared between the two nearest nodes, by the hat function."""
        average = np.maximum(cells.kept + cells.moments[:EXITS].sum(axis=0), 1e-300)
        events, keep = np.maximum(cells.events - cells.moments, 0), average.copy()
        events[:, 1:] = (cells.moments[:, :-1] + cells.kept[:-1] * events[:, 1:]) / average[:-1]
        keep[1:] *= cells.kept[:-1] / average[:-1]
        return cls(cells.log_start + np.log(average), keep, events)

    def log_events(self, rows: slice, nodes: int) -> Floats:
        """The log of events at the first nodes per newborn: the kernel of the renewal equation."""
        with np.errstate(divide="ignore"):
            return np.log(self.events[rows, :nodes]) + np.append(0.0, self.log_occupancy[: nodes - 1])


class Laws:
    """A life cycle cut down to some of its types, with its integrals on each grid that has been asked for."""

    def __init__(self, cycle: LifeCycle, members: Ints) -> None:
        self.cycle, self.members, self.size = cycle, members, len(members)
        self.lives = tuple(cycle.lives[at] for at in members)
        self.channels = np.array([life.channels for life in self.lives])
        self.first_channel = np.cumsum(self.channels) - self.channels
        self.channel_mother = np.repeat(np.arange(self.size), self.channels)
        self.groups: dict[Life, list[int]] = {}
        for at, life in enumerate(self.lives):
            self.groups.setdefault(life, []).append(at)
        self.varying = any(life.all_varying for life in self.groups)
        self.ends = np.array([life.end for life in self.lives])
        self.intervals = 0  # integrated so far, as a measure of work
        self.growth = 0.0  # per unit time, on the last grid where it was needed
        self._parts = 1  # cells are summed from this many finer ones
        self.recent: dict[tuple, tuple[Floats, Floats]] = {}  # integrals along cohorts
        self._grids: dict[tuple[Life, float], tuple[Integrals, Weights]] = {}

    @cached_property
    def mixing(self) -> Any:
        """(daughter, channel), dense for a few types and sparse for many."""
        whole = self.cycle.mixing
        if self.size < len(self.cycle.types):
            whole = whole[self.members][:, np.flatnonzero(np.isin(self.cycle.channel_mother, self.members))]
        return whole.toarray() if self.size <= DENSE_TYPES else whole

    def by_mother(self, births: Floats) -> Any:
        """The (daughter, mother) matrix of a number of births for each channel."""
        scaled = self.mixing * births
        if len(births) == self.size:
            return scaled
        if isinstance(scaled, np.ndarray):
            return np.add.reduceat(scaled, self.first_channel, axis=1)
        links = scaled.tocoo()
        return type(self.mixing)((links.data, (links.row, self.channel_mother[links.col])), shape=(self.size,) * 2)

    def on_grid(self, life: Life, step: float, cells: int) -> tuple[Integrals, Weights]:
        """Integrals and weights over at least this many cells."""
        return self._grid(life, step, cells, self._parts)

    def _grid(self, life: Life, step: float, cells: int, parts: int) -> tuple[Integrals, Weights]:
        key = life, float(f"{step:.13e}")
        known = self._grids.get(key)
        if known is None or len(known[0].kept) < cells:
            # A schedule comes back to a grid with a few more cells each time, so leave room.
            done = len(known[0].kept) if known else 0
            cells = max(cells, min(4 * done, done + SHARED_CELLS), math.ceil(1.5 * done))
            if parts > 1 and cells * parts <= SHARED_CELLS:
                integrals = self._grid(life, step / parts, cells * parts, 1)[0].joined(parts)
            else:
                edges = step * np.arange(done, cells + 1, dtype=float)
                integrals = integrate(life, edges[:-1], edges[1:])
                integrals = known[0] + integrals if known else integrals
                self.intervals += len(edges)
            self._grids[key] = known = integrals, Weights.of(integrals)
        return known

    def weights(self, life: Life, step: float, cells: int) -> Weights:
        """The weights over at least this many cells."""
        return self.on_grid(life, step, cells)[1]

    def resolved(self) -> bool:
        """Whether events change smoothly from cell to cell on each life's finest grid so far.

        A steep onset or a narrow bump may be smooth and yet act as a jump, until the cells are narrower than it.
        """
        finest = {life: self._grids[life, step][0] for life, step in sorted(self._grids, key=lambda key: -key[1])}
        return all(is_smooth(cells.events * np.exp(cells.log_start)) for cells in finest.values())

    def prepare(self, level: int) -> None:
        """Begin a level of refinement. The first ones are summed from a level that will be needed anyway."""
        self._parts = SHARED_LEVEL // level if SHARED_LEVEL % level == 0 else 1
        self.intervals = 0
        self.recent.clear()
        if level > SHARED_LEVEL:
            self._grids.clear()
