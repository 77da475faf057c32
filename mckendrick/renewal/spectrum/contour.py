"""Counts the roots of a determinant in a box, and finds them one by one.

The count and the sum of the roots inside a contour are integrals of the log-derivative along it
(Delves and Lyness, "A numerical method for locating the zeros of an analytic function", Math.
Comp. 21, 1967). A box is split until Newton's method finds all that it holds.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats
from ..integrals.point_masses import Complexes
from .determinant import Determinant, LogDeterminant

# Between neighbouring points, neither M nor the slope of the log-determinant changes by more.
LONGEST_STRIDE = 1.0
# An edge that needs more points, or points closer than this share of its box, runs through a root
# or through noise.
MOST_EDGE_POINTS = 20_000
FINEST_SHARE = 1e-9
# Boxes are cut at the first of these shares that misses all roots. None is a half, where symmetry
# may put one.
CUT_SHARES = (0.47, 0.61, 0.29, 0.83, 0.11)
# Roots closer than this many times their errors are one multiple root.
SAME_WITHIN_ERRORS = 300.0
# Newton's method is tried from the centre of a box's missing roots if they are no more than this.
FEW_ROOTS = 4


class PhaseLost(Exception):
    """The determinant's phase cannot be followed along an edge."""


class Eigenvalue(NamedTuple):
    """A root on or above the real axis."""

    value: complex
    error: float
    multiplicity: int


@dataclass(frozen=True)
class Box:
    """A rectangle above the real axis. If `bottom` is 0, it reaches equally far below the axis.

    `count` is the number of roots in it, and `total` about their sum.
    """

    left: float
    right: float
    bottom: float
    top: float
    count: int = 0
    total: complex = 0j

    @property
    def mirrored(self) -> bool:
        """Whether it holds both roots of each complex pair."""
        return not self.bottom

    @property
    def centre(self) -> complex:
        """That of the whole box."""
        height = 0.0 if self.mirrored else (self.bottom + self.top) / 2
        return complex((self.left + self.right) / 2, height)

    def holds(self, alpha: complex) -> bool:
        """Whether a point or its mirror image lies inside."""
        return self.left < alpha.real < self.right and self.bottom <= abs(alpha.imag) < self.top


class Strip:
    """The roots of a determinant between two real parts.

    Upright edges are first sampled at the `frequencies`.
    """

    def __init__(self, determinant: Determinant, frequencies: Floats) -> None:
        self.determinant = determinant
        self.roots: list[Eigenvalue] = []
        self._frequencies = frequencies
        self._edge_integrals: dict[tuple[complex, complex], Complexes] = {}

    def box(self, left: float, right: float, bottom: float, top: float) -> Box:
        """The box with its roots counted."""
        corners = [complex(right, bottom), complex(right, top), complex(left, top), complex(left, bottom)]
        if bottom:
            corners.append(corners[0])
        finest = FINEST_SHARE * (right - left)
        change, moment = np.sum([self._edge(*ends, finest) for ends in itertools.pairwise(corners)], axis=0)
        if bottom:
            count = round(change.imag / (2 * math.pi))
            total = moment / (2j * math.pi)
        else:  # The lower half of the contour mirrors the upper.
            count = round(change.imag / math.pi)
            total = moment.imag / math.pi
        if count < 0:
            raise PhaseLost
        return Box(left, right, bottom, top, count, total)

    def search(self, box: Box) -> list[Box]:
        """Look for one more root in a box, and return the boxes that still hide some."""
        missing, guess = self._missing(box)
        if 0 < missing <= FEW_ROOTS:
            width = box.right - box.left
            if box.mirrored and missing % 2 == 0:  # They may be pairs, which no real start finds.
                guess += 0.5j * min(box.top, width)
            found = self.determinant.polish(guess, lambda alpha: box.left - width < alpha.real < box.right + width)
            if found is not None and box.holds(found[0]):
                self.add(*found)
        if not self._hides_roots(box):
            return []
        return list(filter(self._hides_roots, self._split(box)))

    def add(self, value: complex, error: float) -> None:
        """Keep a root if it is new, with the multiplicity that a small circle about it shows."""
        radius = SAME_WITHIN_ERRORS * error
        height = abs(value.imag) if abs(value.imag) > radius else 0.0
        value = complex(value.real, height)
        if any(abs(value - root.value) <= radius + SAME_WITHIN_ERRORS * root.error for root in self.roots):
            return
        multiplicity = self.determinant.roots_within(value, radius)
        if multiplicity:
            self.roots.append(Eigenvalue(value, error if multiplicity == 1 else radius, multiplicity))

    def _hides_roots(self, box: Box) -> bool:
        count, _ = self._missing(box)
        return count > 0

    def _missing(self, box: Box) -> tuple[int, complex]:
        """How many of a box's roots are not yet found, and about where their centre is."""
        count = box.count
        total = box.total
        for value, _, multiplicity in self.roots:
            if not box.holds(value):
                continue
            if value.imag and box.mirrored:
                count -= 2 * multiplicity
                total -= 2 * multiplicity * value.real
            else:
                count -= multiplicity
                total -= multiplicity * value
        if count < 0:
            raise PhaseLost
        if count and box.holds(total / count):
            return count, total / count
        return count, box.centre

    def _split(self, box: Box) -> list[Box]:
        """Two parts whose counts add up to the box's."""
        width = box.right - box.left
        height = box.top - box.bottom
        if width <= FINEST_SHARE**2 * box.top or height <= FINEST_SHARE * max(abs(box.left), abs(box.right)):
            raise PhaseLost
        # Cutting off the left part first spares the search for roots that are not wanted.
        prefer_upright = width > height or (box.count > FEW_ROOTS and width > 1e-3 * height)
        for share, upright in itertools.product(CUT_SHARES, (prefer_upright, not prefer_upright)):
            try:
                parts = self._cut(box, share, upright)
            except PhaseLost:
                continue
            copies = [2 if box.mirrored and not part.mirrored else 1 for part in parts]
            if np.dot(copies, [part.count for part in parts]) == box.count:
                return parts
        raise PhaseLost

    def _cut(self, box: Box, share: float, upright: bool) -> list[Box]:
        if upright:
            middle = box.left + share * (box.right - box.left)
            return [self.box(middle, box.right, box.bottom, box.top), self.box(box.left, middle, box.bottom, box.top)]
        middle = box.bottom + share * (box.top - box.bottom)
        return [self.box(box.left, box.right, box.bottom, middle), self.box(box.left, box.right, middle, box.top)]

    def _edge(self, start: complex, end: complex, finest: float) -> Complexes:
        """The integrals of d(log det) and of alpha d(log det) along an edge."""
        if (end, start) in self._edge_integrals:
            return -self._edge_integrals[end, start]
        if (start, end) not in self._edge_integrals:
            self._edge_integrals[start, end] = self._follow(self._first_points(start, end), finest)
        return self._edge_integrals[start, end]

    def _first_points(self, start: complex, end: complex) -> Complexes:
        shares = np.linspace(0, 1, 8)
        if start.real == end.real:
            of_frequencies = (self._frequencies - start.imag) / (end.imag - start.imag)
            shares = np.union1d(shares, of_frequencies[(of_frequencies > 0) & (of_frequencies < 1)])
        return start + shares * (end - start)

    def _follow(self, points: Complexes, finest: float) -> Complexes:
        """`_edge`, with points added until the slope tells each step's whole turns of phase."""
        samples = self.determinant.log(points)
        while np.isfinite(samples.slopes).all() and len(points) < MOST_EDGE_POINTS:
            steps = np.diff(points)
            expected = steps * (samples.slopes[1:] + samples.slopes[:-1]) / 2
            surprise = np.diff(samples.logs) - expected
            surprise = surprise.real + 1j * np.angle(np.exp(1j * surprise.imag))
            speeds = np.maximum(samples.speeds[1:], samples.speeds[:-1])
            strides = np.maximum(np.abs(np.diff(samples.slopes)), speeds) * np.abs(steps)
            rough = np.flatnonzero((strides > LONGEST_STRIDE) | (np.abs(surprise) > LONGEST_STRIDE / 4))
            middles = points[:-1] + steps / 2
            if not rough.size:
                changes = expected + surprise
                return np.array([changes.sum(), changes @ middles])
            if np.abs(steps[rough]).min() < finest:
                break
            added = self.determinant.log(middles[rough])
            points = np.insert(points, rough + 1, middles[rough])
            samples = LogDeterminant(*(np.insert(old, rough + 1, new) for old, new in zip(samples, added, strict=True)))
        raise PhaseLost
