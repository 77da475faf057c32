"""Readings at the user's times, from those on the grid's time lines."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum, peak, safe_log
from .remap import lagrange

# Lines that an interpolation uses. Its error is then beyond the orders that extrapolation reaches in practice.
STENCIL = 12
# A time this close to a line, in steps, is on it.
ON_LINE = 1e-11


@dataclass(frozen=True)
class Stencils:
    """For each time: the line at or before it, how far it is into the next step, and the lines to interpolate from."""

    before: Ints
    past: Floats
    first: Ints
    points: int

    @classmethod
    def at(cls, position: Floats, steps: int, window: int) -> "Stencils":
        """For times given in steps. No stencil crosses a multiple of `window`, where the solution may have a kink."""
        if len(position) == 1 and abs(position[0] - steps) <= ON_LINE + 1e-15 * steps:
            return cls(np.array([steps]), np.zeros(1), np.array([steps]), 1)
        near = np.rint(position)
        position = np.where(np.abs(position - near) <= ON_LINE + 1e-15 * near, near, position).clip(0, steps)
        before = position.astype(np.intp)
        window = window if 0 < window < steps else steps
        points, low = min(STENCIL, window + 1), np.minimum(before // window * window, steps - window)
        return cls(
            before, position - before, np.clip(before - (points - 1) // 2, low, low + window + 1 - points), points
        )

    def lines(self, steps: int) -> Ints:
        """Every line that is needed, and the last."""
        if not self.past.any():
            return self.shown(steps)
        between = self.first[self.past > 0, None] + np.arange(self.points)
        return np.unique(np.concatenate([self.before, between.ravel(), [steps]]))

    def shown(self, steps: int) -> Ints:
        """The lines next to the times, and the last."""
        if len(self.before) == 1 and self.before[0] == steps:
            return self.before
        return np.unique(np.concatenate([self.before, self.before + (self.past > 0), [steps]]))

    def last(self, positive: bool = False) -> tuple[Ints, Floats]:
        """The lines that the last time is interpolated from, and their weights."""
        line, past = self.before[-1], self.past[-1]
        if not past:
            return np.array([line]), np.ones(1)
        if positive:
            return np.array([line, line + 1]), np.array([1 - past, past])
        return self.first[-1] + np.arange(self.points), lagrange(np.array([line + past - self.first[-1]]), self.points)[
            0
        ]

    def read(self, lines: Ints, readings: Floats, doubt: Floats) -> tuple[Floats, Floats]:
        """Readings (time, type + flow), and the doubt (time, type) in each size with that of interpolation added."""
        at = np.searchsorted(lines, self.before)
        result, unsure = readings[at], doubt[at]
        if not (off := self.past > 0).any():
            return result, unsure
        size, nodes = doubt.shape[1], np.arange(self.points)
        rows = np.searchsorted(lines, self.first[off])[:, None] + nodes
        inside = (self.before - self.first)[off]
        logs = readings[rows]
        # A polynomial follows the sizes far better once the total's exponential trend is taken out.
        ends = log_sum(logs[:, [0, -1], :size], axis=2)
        slope = np.where(ends.min(axis=1) > -np.inf, np.diff(np.maximum(ends, -1e300))[:, 0] / (self.points - 1), 0)
        logs[:, :, :size] -= (slope[:, None] * (nodes - (inside + self.past[off])[:, None]))[:, :, None]
        result[off] = log_sum(logs, lagrange(inside + self.past[off], self.points)[:, :, None], axis=1)
        # The highest difference shows a kink or singularity that the polynomial cannot follow, even at a time so close
        # to a line that all grids agree. The weight bounds the error over the whole step; it is largest in the first.
        top = peak(logs[:, :, :size], axis=1)
        difference = ((-1.0) ** nodes * special.binom(self.points - 1, nodes)) @ np.exp(
            logs[:, :, :size] - top[:, None]
        )
        weight = np.where(
            inside == 0, 1.0, 2.0 ** (3 - self.points) + 10 * np.abs(special.binom(inside + 0.5, self.points - 1))
        )
        log_miss = safe_log(np.abs(difference) * weight[:, None]) + top
        # An interpolation that falls to zero or below is replaced by the straight line, and doubted in full.
        past = self.past[off, None]
        straight = np.logaddexp(readings[at[off]] + np.log1p(-past), readings[at[off] + 1] + np.log(past))
        result[off] = np.where(result[off] > -np.inf, result[off], straight)
        relative = np.exp(np.minimum(log_miss - np.maximum(result[off, :size], -1e300), 50))
        unsure[off] = doubt[rows].max(axis=1) + relative
        return result, unsure
