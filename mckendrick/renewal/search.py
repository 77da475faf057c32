"""The roots of one class's determinant, from right to left, so that all right of a moving front are known."""

import heapq
import itertools
import math

import numpy as np

from .continuation import continuation
from .contour import CUTS, Box, Strip, Unresolved, Zero
from .determinant import Determinant
from .kernel import Kernel
from .root import Root

# Roots are sought as far left as the entries of M, which are 1 at the growth rate, keep this absolute error.
NOISE = 1e-7
# Frequencies are scanned in steps of one radian a generation, or of this share of themselves, over this many steps.
SCAN_GROWTH, SCAN_STEPS = 0.02, 500
# A root needs M's norm to reach 1. Frequencies beyond the last scanned one at which it reaches this are left out.
QUIET = 0.6
# The front stops this near a limit, as a share of the way from the growth rate.
NEAREST = 1e-4
# A box about a pole is all cluster if M's norm is above this even in its corners.
ON_POLE = 1e4
# Strips double in width, so this many reach any root.
MOST_STRIPS = 60


class Search:
    """The search among one class of types.

    Attributes
    ----------
    front : float
        All roots right of it are in `zeros`.
    done : bool
        Whether the front can move no further. It is -inf if there are no more roots.
    failed : bool
        Whether it stopped at roots that could be counted but not told apart.
    band : float
        Roots of higher frequency are left out; inf unless births at exact ages give roots at every frequency.
    """

    def __init__(self, kernel: Kernel, root: Root, wanted: int) -> None:
        self._kernel, self._root = kernel, root
        ages = kernel.resolve(root.value)[1]
        self._unit = 1 / float(root.vectors.shares @ ages)
        self.front = self._edge = root.value + 0.37 * self._unit
        self.done = self.failed = False
        self.band = math.inf
        if any(transform.rule.atom_weights.any() for transform in kernel.transforms):
            self.band = 2 * math.pi * (max(wanted, 8) + 0.43) * self._unit
        self._strips: list[Strip] = []
        self._boxes: list[tuple[float, int, Box]] = []
        self._width, self._limit, self._order, self._counted = 1.31 * self._unit, -math.inf, itertools.count(), 0

    @property
    def zeros(self) -> list[Zero]:
        """The roots found so far. Those on a pole come from multiplying it out, and are left out."""
        return [
            zero
            for strip in self._strips
            for zero in strip.zeros
            if all(abs(zero.value - pole) > 10 * zero.error for pole in strip.determinant.poles)
        ]

    def advance(self) -> None:
        """Take one step: in the box that reaches furthest right, or else into a new strip."""
        with np.errstate(all="ignore"):
            if self._boxes:
                self._work(heapq.heappop(self._boxes)[2])
            else:
                self._widen()
        if not self.failed:
            self.front = -self._boxes[0][0] if self._boxes else self._edge

    def _work(self, box: Box) -> None:
        strip = self._strips[-1]
        try:
            parts = strip.work(box)
        except Unresolved:
            # Multiplying out a pole leaves a cluster of roots on it if the transition matrix is singular.
            parts, corners = [], np.array([box.left, box.right]) + 1j * box.top
            on_pole = any(box.holds(complex(pole)) for pole in strip.determinant.poles)
            self.done = self.failed = not (on_pole and strip.determinant.largest_column(corners).min() > ON_POLE)
        for part in parts:
            heapq.heappush(self._boxes, (-part.right, next(self._order), part))

    def _widen(self) -> None:
        root, right = self._root, self._edge
        if self._strips and self._counted == _all_roots(self._strips[-1].determinant):
            self._edge, self.done = -math.inf, True
            return
        left, determinant = self._reach(right - self._width)
        if determinant is None or len(self._strips) == MOST_STRIPS:
            self.done = True
            return
        for nudge in (0.0, *CUTS):
            edge = left + 0.3 * nudge * (min(right, root.value) - left)
            frequencies = self._frequencies(determinant, edge)
            strip = Strip(determinant, frequencies)
            try:
                box = strip.box(edge, right, 0.0, frequencies[-1] * (1 + 0.01 * nudge))
            except Unresolved:
                continue
            if not self._strips:
                strip.zeros.append(Zero(complex(root.value), root.error, 1))
            self._strips.append(strip)
            self._edge, self._width, self._counted = edge, 2 * self._width, self._counted + box.count
            self._boxes = [(-right, next(self._order), box)]
            return
        self.done = self.failed = True

    def _reach(self, left: float) -> tuple[float, Determinant | None]:
        """A determinant that holds from the last strip to this real part, or else as far towards it as any does."""
        good, found = min(self._edge, self._root.value), None
        if self._limit > -math.inf:
            return good, None
        while True:
            if determinant := self._determinant(left):
                good, found = left, determinant
            else:
                self._limit = left
            # Roots may crowd towards a slow type's abscissa, so the distance that counts is also that from zero.
            scale = min(self._root.value - self._limit, max(abs(self._limit), NEAREST * self._unit))
            if self._limit == -math.inf or good - self._limit <= max(NEAREST * scale, 1e-12 * abs(good)):
                return good, found
            left = (good + self._limit) / 2

    def _determinant(self, left: float) -> Determinant | None:
        parts = []
        for transform in self._kernel.transforms:
            if (part := continuation(transform.life, left, self._edge)) is None:
                return None
            parts.append(part)
        determinant = Determinant(self._kernel, self._root, parts)
        return determinant if determinant.noise(complex(left, self._unit + self._width)).max() <= NOISE else None

    def _frequencies(self, determinant: Determinant, left: float) -> np.ndarray:
        """Rising frequencies, up to one above which the strip has no roots."""
        scan = self._unit / SCAN_GROWTH * np.sinh(SCAN_GROWTH * np.arange(1, SCAN_STEPS))
        scan = np.append(scan[scan < self.band], self.band)[: SCAN_STEPS - 1]
        # M is largest on the strip's left edge, except about poles.
        lines = [left, *(pole for pole in determinant.poles if left < pole < self._edge)]
        loud = np.zeros(len(scan), dtype=bool)
        for line in np.unique(np.quantile(lines, np.linspace(0, 1, 5), method="nearest")):
            loud |= ~(determinant.largest_column(line + 1j * scan) < QUIET)
        return scan[: np.flatnonzero(loud).max(initial=0) + 3]


def _all_roots(determinant: Determinant) -> float:
    """How many roots a rational determinant has; any other has no end of them."""
    return sum(determinant.poles.values()) if determinant.rational else math.inf
