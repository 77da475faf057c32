"""Counts the roots of a determinant in a box by the argument principle, and finds them one by one."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .determinant import Determinant

# Between neighbouring points, neither M nor the slope of the log-determinant may change by more than this.
STRIDE = 1.0
# An edge that needs more points, or points closer than this share of its box, runs through a root or through noise.
MOST_POINTS, FINEST = 20_000, 1e-9
# Boxes are cut at the first of these shares that misses all roots. None is a half, where symmetry may put one.
CUTS = (0.47, 0.61, 0.29, 0.83, 0.11)
# Roots closer than this many times their errors are one multiple root.
SAME = 300.0


class Unresolved(Exception):
    """The determinant's phase cannot be followed along an edge."""


class Zero(NamedTuple):
    """A root on or above the real axis."""

    value: complex
    error: float
    multiplicity: int


@dataclass(frozen=True)
class Box:
    """A rectangle above the real axis or, if `bottom` is 0, one that reaches equally far above and below it.

    `count` is the number of roots in it, and `total` about their sum.
    """

    left: float
    right: float
    bottom: float
    top: float
    count: int = 0
    total: complex = 0j

    def holds(self, alpha: complex) -> bool:
        """Whether a point or its mirror image lies inside."""
        return self.left < alpha.real < self.right and self.bottom <= abs(alpha.imag) < self.top


class Strip:
    """The roots of a determinant between two real parts. Upright edges start with points at the `frequencies`."""

    def __init__(self, determinant: Determinant, frequencies: Any) -> None:
        self.determinant, self._frequencies = determinant, frequencies
        self.zeros: list[Zero] = []
        self._edges: dict[tuple[complex, complex], tuple[complex, complex]] = {}

    def box(self, left: float, right: float, bottom: float, top: float) -> Box:
        """The box with its roots counted."""
        corners = [complex(right, bottom), complex(right, top), complex(left, top), complex(left, bottom)]
        corners += corners[:1] if bottom else []
        finest = FINEST * (right - left)
        turn, moment = np.sum([self._edge(*ends, finest) for ends in itertools.pairwise(corners)], axis=0)
        # The lower half of a box about the real axis mirrors the upper.
        count, total = (turn.imag / 2, moment / 2j) if bottom else (turn.imag, moment.imag)
        if round(count / math.pi) < 0:
            raise Unresolved
        return Box(left, right, bottom, top, round(count / math.pi), total / math.pi)

    def work(self, box: Box) -> list[Box]:
        """Look for one more root in a box, and return the boxes that still hide some."""
        missing, guess = self._missing(box)
        if 0 < missing <= 4:
            if not box.bottom and missing % 2 == 0:
                guess += 0.5j * min(box.top, box.right - box.left)
            self._find(box, guess)
        if not self._missing(box)[0]:
            return []
        return [part for part in self._split(box) if self._missing(part)[0]]

    def _missing(self, box: Box) -> tuple[int, complex]:
        """How many of a box's roots are not yet found, and about where their centre is."""
        count, total = box.count, box.total
        for value, _, multiplicity in self.zeros:
            if box.holds(value):
                mirrored = value.imag and not box.bottom
                count -= multiplicity * (2 if mirrored else 1)
                total -= multiplicity * (2 * value.real if mirrored else value)
        if count < 0:
            raise Unresolved
        centre = complex((box.left + box.right) / 2, (box.bottom + box.top) / 2 if box.bottom else 0)
        return count, total / count if count and box.holds(total / count) else centre

    def _find(self, box: Box, guess: complex) -> None:
        width = box.right - box.left
        found = self.determinant.polish(guess, lambda alpha: box.left - width < alpha.real < box.right + width)
        if found and box.holds(found[0]):
            self.add(*found)

    def add(self, value: complex, error: float) -> None:
        """Keep a root if it is new, with the multiplicity that a small circle about it shows."""
        radius = SAME * error
        value = complex(value.real, abs(value.imag) if abs(value.imag) > radius else 0.0)
        if any(abs(value - zero.value) <= radius + SAME * zero.error for zero in self.zeros):
            return
        if multiplicity := self.determinant.winding(value, radius):
            self.zeros.append(Zero(value, error if multiplicity == 1 else radius, multiplicity))

    def _split(self, box: Box) -> list[Box]:
        left, right, bottom, top = box.left, box.right, box.bottom, box.top
        if right - left <= FINEST**2 * top or top - bottom <= FINEST * max(abs(left), abs(right)):
            raise Unresolved
        # Cutting off the left part first spares the search for roots that are not wanted.
        upright = right - left > top - bottom or (box.count > 4 and right - left > 1e-3 * (top - bottom))
        for cut, across in itertools.product(CUTS, (not upright, upright)):
            try:
                if across:
                    middle = bottom + cut * (top - bottom)
                    parts = [self.box(left, right, bottom, middle), self.box(left, right, middle, top)]
                else:
                    middle = left + cut * (right - left)
                    parts = [self.box(middle, right, bottom, top), self.box(left, middle, bottom, top)]
            except Unresolved:
                continue
            if sum(part.count * (2 if part.bottom and not bottom else 1) for part in parts) == box.count:
                return parts
        raise Unresolved

    def _edge(self, start: complex, end: complex, finest: float) -> Any:
        """The integrals of d(log det) and of alpha d(log det) along an edge."""
        if (end, start) in self._edges:
            return -np.array(self._edges[end, start])
        if (start, end) not in self._edges:
            self._edges[start, end] = self._follow(start, end, finest)
        return np.array(self._edges[start, end])

    def _follow(self, start: complex, end: complex, finest: float) -> tuple[complex, complex]:
        shares = np.linspace(0, 1, 8)
        if start.real == end.real:
            given = (self._frequencies - start.imag) / (end.imag - start.imag)
            shares = np.union1d(shares, given[(given > 0) & (given < 1)])
        points = start + shares * (end - start)
        logs, slopes, speeds = self.determinant.log(points)
        while np.isfinite(slopes).all() and len(points) < MOST_POINTS:
            steps = np.diff(points)
            expected = steps * (slopes[1:] + slopes[:-1]) / 2
            off = np.diff(logs) - expected
            off = off.real + 1j * np.angle(np.exp(1j * off.imag))
            change = np.maximum(np.abs(np.diff(slopes)), np.maximum(speeds[1:], speeds[:-1])) * np.abs(steps)
            if not (rough := np.flatnonzero((change > STRIDE) | (np.abs(off) > STRIDE / 4))).size:
                return (expected + off).sum(), (expected + off) @ (points[:-1] + steps / 2)
            if np.abs(steps[rough]).min() < finest:
                break
            middles = points[rough] + steps[rough] / 2
            old, new = (points, logs, slopes, speeds), (middles, *self.determinant.log(middles))
            points, logs, slopes, speeds = (np.insert(a, rough + 1, b) for a, b in zip(old, new, strict=True))
        raise Unresolved
