"""The roots of one class's determinant, from right to left, so that all right of a moving front are known."""

import heapq
import itertools
import math

import numpy as np

from ..kernel import Kernel
from ..root import Root
from .continuation import continuation
from .contour import CUTS, Box, Strip, Unresolved, Zero
from .determinant import Determinant

# Roots are sought as far left as the entries of M, which are 1 at the growth rate, keep this absolute error.
NOISE = 1e-7
# Frequencies are scanned in steps of one radian a generation, or of this share of themselves, up to this many
# radians over the shortest time scale of any type. A generation may be far longer, if persisters make up most of it.
SCAN_GROWTH, SCAN_REACH = 0.02, 5e5
# A root needs M's norm to reach 1. Frequencies beyond the last scanned one at which it reaches this are left out.
QUIET = 0.6
# The front stops this near a limit, as a share of the way from the growth rate.
NEAREST = 1e-3
# A box about a pole is all cluster if M's size is above this even in its corners.
ON_POLE = 100.0
# Strips double in width, so this many reach any root.
MOST_STRIPS = 100
# A strip is halved, at most so many times, while its frequencies reach SURGE times as high as the last one's.
SURGE, MOST_HALVINGS = 3.0, 6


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
        Roots of higher frequency are left out; inf unless M stays large there, as births at exact ages make it.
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
        fastest = max(self._unit, *(1 / transform.life.scale for transform in kernel.transforms))
        top = min(self.band, SCAN_REACH * fastest)
        steps = np.arange(SCAN_GROWTH, math.asinh(SCAN_GROWTH * top / self._unit), SCAN_GROWTH)
        self._scan = np.append(self._unit / SCAN_GROWTH * np.sinh(steps), top)
        self._loudest: dict[float, int] = {}  # by real part, the last scanned frequency at which M is not quiet
        self._strips: list[Strip] = []
        self._boxes: list[tuple[float, int, Box]] = []
        self._width, self._floor, self._order, self._counted = 1.31 * self._unit, -math.inf, itertools.count(), 0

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
            cluster = on_pole and min(map(strip.determinant.log_size, corners)) > math.log(ON_POLE)
            self.done = self.failed = not cluster
        for part in parts:
            heapq.heappush(self._boxes, (-part.right, next(self._order), part))

    def _widen(self) -> None:
        root, right = self._root, self._edge
        if self._strips and self._counted == _all_roots(self._strips[-1].determinant):
            self._edge, self.done = -math.inf, True
            return
        start = min(right, root.value)
        left, determinant = self._reach(start, max(right - self._width, self._floor))
        if determinant is None or len(self._strips) == MOST_STRIPS:
            self.done = True
            return
        # Jumps in the rates make the number of roots grow exponentially with a strip's width.
        highest = SURGE * max(self._frequencies(determinant, start)[-1], 8 * math.pi * self._unit)
        for _ in range(MOST_HALVINGS):
            if self._frequencies(determinant, left)[-1] <= highest:
                break
            left = (left + start) / 2
        for nudge in (0.0, 0.03, *CUTS):
            edge = left + nudge * (start - left)
            frequencies = self._frequencies(determinant, edge)
            strip = Strip(determinant, frequencies)
            try:
                box = strip.box(edge, right, 0.0, frequencies[-1] * (1 + 0.01 * nudge))
            except Unresolved:
                continue
            if not self._strips:
                strip.zeros.append(Zero(complex(root.value), root.error, 1))
            if self._loudest[edge] == len(self._scan) - 1:
                self.band = self._scan[-1]
            self._strips.append(strip)
            self._edge, self._width, self._counted = edge, 2 * (start - left), self._counted + box.count
            self._boxes = [(-right, next(self._order), box)]
            return
        self.done = self.failed = True

    def _reach(self, good: float, left: float) -> tuple[float, Determinant | None]:
        """A determinant that holds from `good` to `left`, or else as far that way as any does, which is the floor."""
        if good <= self._floor:
            return good, None
        if found := self._determinant(left):
            return left, found
        # Roots may crowd towards a slow type's abscissa, so the distance from zero counts as well.
        while good - left > NEAREST * min(self._root.value - left, max(abs(left), NEAREST**2 * self._unit)):
            if (middle := (good + left) / 2) in (good, left):
                break
            if determinant := self._determinant(middle):
                good, found = middle, determinant
            else:
                left = middle
        self._floor = good
        return good, found

    def _determinant(self, left: float) -> Determinant | None:
        parts = []
        for transform in self._kernel.transforms:
            if (part := continuation(transform.life, left, self._edge)) is None:
                return None
            parts.append(part)
        determinant = Determinant(self._kernel, self._root, parts)
        # Near a pole M is large, but exact. What counts is the error where M is small.
        frequency = self._unit + self._width + max(map(abs, determinant.poles), default=0)
        return determinant if determinant.noise(complex(left, frequency)).max() <= NOISE else None

    def _frequencies(self, determinant: Determinant, left: float) -> np.ndarray:
        """Rising frequencies, up to one above which the strip has no roots."""
        scan = self._scan
        # Above the real axis M has no poles, so it is largest on the strip's two edges or on the way between them.
        for side in {left, self._edge} - self._loudest.keys():
            self._loudest[side] = np.flatnonzero(~(determinant.largest_column(side + 1j * scan) < QUIET)).max(initial=0)
        last = max(self._loudest[left], self._loudest[self._edge]) + 2
        between = np.append(np.linspace(left, self._edge, 9), [p for p in determinant.poles if left < p < self._edge])
        while last < len(scan) and not determinant.largest_column(between + 1j * scan[last]).max() < QUIET:
            last += 2
        return scan[: last + 1]


def _all_roots(determinant: Determinant) -> float:
    """How many roots a rational determinant has; any other has no end of them."""
    return sum(determinant.poles.values()) if determinant.rational else math.inf
