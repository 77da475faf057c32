"""The roots of one class's determinant, found from right to left in strips that double in width.

All roots right of a moving front are known, so the search can stop as soon as it has enough.
"""

import heapq
import itertools
import math

import numpy as np

from ..._util.checks import Floats
from ..birth_matrix import BirthMatrix
from ..euler_lotka import ClassRoot
from ..finite_logs import EPS, stands_for_positive
from .contour import CUT_SHARES, Box, Eigenvalue, PhaseLost, Strip
from .determinant import Determinant, ScaledMatrix

# Roots are sought as far left as the entries of M, of size 1 at the growth rate, keep this error.
LARGEST_ENTRY_ERROR = 1e-7
# The first strip's right edge and its width, in units of one over the generation time, and the
# share of a wave added to the highest frequency. They are odd numbers, so as to miss the roots
# of models with round ones.
FIRST_STRIP_EDGE = 0.37
FIRST_STRIP_WIDTH = 1.31
PART_OF_A_WAVE = 0.43
# Births at exact ages give waves of every period. At least this many a generation are sought.
FEWEST_WAVES = 8
# Frequencies are scanned in steps of one radian a generation, or of this share of themselves ...
SCAN_GROWTH = 0.02
# ... up to this many radians over the shortest time scale of any type. A generation may be far
# longer than that, if persisters make up most of it.
SCAN_REACH = 5e5
# A root needs M's norm to reach 1. Frequencies above the last at which it reaches this are left out.
QUIET_NORM = 0.6
# The front stops this near a limit, as a share of the way from the growth rate.
NEAREST_APPROACH = 1e-3
# A box about a pole holds only that pole's cluster if M's size is above this even in its corners.
SIZE_NEAR_POLE = 100.0
# A pole is taken to be known to this share of its distance from zero.
POLE_PRECISION = 1e-12
# Strips double in width, so this many reach any root.
MOST_STRIPS = 100
# A strip is halved, at most so often, while its frequencies reach so many times as high as before.
MOST_STRIP_HALVINGS = 6
LARGEST_FREQUENCY_GAIN = 3.0


class StripSearch:
    """The search among one class of types, for about `wanted` roots.

    Attributes
    ----------
    front : float
        All roots right of it are in `roots`.
    done : bool
        Whether the front can move no further. It is -inf if there are no more roots.
    failed : bool
        Whether it stopped at roots that could be counted but not told apart.
    highest_frequency : float
        Roots above it are left out. It is inf unless M stays large there.
    """

    def __init__(self, matrix: BirthMatrix, root: ClassRoot, wanted: int) -> None:
        self._root = root
        self._scaled = ScaledMatrix(matrix, root)
        self._unit = 1 / float(root.vectors.elasticities @ matrix.entries(root.value).ages)
        self.front = root.value + FIRST_STRIP_EDGE * self._unit
        self.done = False
        self.failed = False
        self.highest_frequency = math.inf
        if _bears_at_exact_ages(matrix):
            self.highest_frequency = 2 * math.pi * (max(wanted, FEWEST_WAVES) + PART_OF_A_WAVE) * self._unit
        self._scan = self._frequencies_to_scan(matrix)
        self._last_loud: dict[float, int] = {}  # by real part: where in the scan M was last not quiet
        self._strips: list[Strip] = []
        self._counted = 0  # the roots in all strips so far
        self._left_edge = self.front  # of the last strip
        self._next_width = FIRST_STRIP_WIDTH * self._unit
        self._limit = -math.inf  # M is not known left of this.
        self._boxes: list[tuple[float, int, Box]] = []  # a heap, with the rightmost box first
        self._box_numbers = itertools.count()

    @property
    def roots(self) -> list[Eigenvalue]:
        """Those found so far. Any on a pole come from cancelling it, and are left out."""
        return [
            root
            for strip in self._strips
            for root in strip.roots
            if all(abs(root.value - pole) > 10 * root.error for pole in strip.determinant.poles)
        ]

    def advance(self) -> None:
        """Take one step: in the box that reaches furthest right, or else into a new strip."""
        with np.errstate(all="ignore"):
            if self._boxes:
                self._search_box(heapq.heappop(self._boxes)[-1])
            else:
                self._add_strip()
        if not self.failed:
            self.front = self._boxes[0][-1].right if self._boxes else self._left_edge

    def _frequencies_to_scan(self, matrix: BirthMatrix) -> Floats:
        fastest = max(self._unit, *(1 / transform.laws.scale for transform in matrix.transforms))
        top = min(self.highest_frequency, SCAN_REACH * fastest)
        steps = np.arange(SCAN_GROWTH, math.asinh(SCAN_GROWTH * top / self._unit), SCAN_GROWTH)
        return np.append(self._unit / SCAN_GROWTH * np.sinh(steps), top)

    def _queue(self, box: Box) -> None:
        heapq.heappush(self._boxes, (-box.right, next(self._box_numbers), box))

    def _search_box(self, box: Box) -> None:
        strip = self._strips[-1]
        try:
            parts = strip.search(box)
        except PhaseLost:
            self.done = self.failed = not _is_cluster_on_pole(strip.determinant, box)
            return
        for part in parts:
            self._queue(part)

    def _add_strip(self) -> None:
        if self._strips and self._counted == self._strips[-1].determinant.root_count:
            self._left_edge = -math.inf
            self.done = True
            return
        known = min(self._left_edge, self._root.value)
        left, determinant = self._reach(known, max(self._left_edge - self._next_width, self._limit))
        if determinant is None or len(self._strips) == MOST_STRIPS:
            self.done = True
            return
        # Jumps in the rates make the number of roots grow exponentially with a strip's width.
        so_far = max(self._frequencies(determinant, known)[-1], 8 * math.pi * self._unit)
        for _ in range(MOST_STRIP_HALVINGS):
            if self._frequencies(determinant, left)[-1] <= LARGEST_FREQUENCY_GAIN * so_far:
                break
            left = (left + known) / 2
        # An edge that runs through a root is moved.
        for nudge in (0.0, 0.03, *CUT_SHARES):
            try:
                self._count_strip(determinant, left + nudge * (known - left), 1 + 0.01 * nudge)
            except PhaseLost:
                continue
            self._next_width = 2 * (known - left)
            return
        self.done = self.failed = True

    def _count_strip(self, determinant: Determinant, left: float, stretch: float) -> None:
        """Count the roots from `left` to the last strip, up to `stretch` times the height needed."""
        frequencies = self._frequencies(determinant, left)
        strip = Strip(determinant, frequencies)
        box = strip.box(left, self._left_edge, 0.0, stretch * frequencies[-1])
        if not self._strips:
            strip.roots.append(Eigenvalue(complex(self._root.value), self._root.error, 1))
        if self._scaled.matrix.cycle.switches:
            self._add_roots_on_poles(strip, box)
        if self._last_loud[left] == len(self._scan) - 1:
            self.highest_frequency = self._scan[-1]
        self._strips.append(strip)
        self._left_edge = left
        self._counted += box.count
        self._queue(box)

    def _add_roots_on_poles(self, strip: Strip, box: Box) -> None:
        """Cancelling a pole leaves a root on it where a mode of the switching does not show in the births.

        M is then not large nearby, and Newton's method could never find that root.
        """
        poles = strip.determinant.poles
        round_off = EPS * max(map(abs, poles), default=0.0)
        for pole in poles:
            if pole.imag >= 0 and box.holds(complex(pole)):
                strip.add(complex(pole), POLE_PRECISION * (abs(pole) + self._unit) + round_off)

    def _reach(self, known: float, left: float) -> tuple[float, Determinant | None]:
        """A determinant that holds from `known` to `left`, or else as far that way as any does."""
        if known <= self._limit:
            return known, None
        found = self._determinant(left)
        if found is not None:
            return left, found
        while known - left > self._nearest_approach(left):
            middle = (known + left) / 2
            if middle in (known, left):
                break
            determinant = self._determinant(middle)
            if determinant is None:
                left = middle
            else:
                known = middle
                found = determinant
        self._limit = known
        return known, found

    def _nearest_approach(self, limit: float) -> float:
        # Roots may crowd towards a slow type's abscissa, so the distance from zero counts as well.
        from_zero = max(abs(limit), NEAREST_APPROACH**2 * self._unit)
        return NEAREST_APPROACH * min(self._root.value - limit, from_zero)

    def _determinant(self, left: float) -> Determinant | None:
        """That from `left` to the last strip, if M is accurate enough there."""
        determinant = self._scaled.determinant(left, self._left_edge)
        if determinant is None:
            return None
        # Near a pole M is large, but exact. What counts is the error where M is small.
        frequency = self._unit + self._next_width + max(map(abs, determinant.poles), default=0)
        error = determinant.errors(complex(left, frequency)).max()
        return determinant if error <= LARGEST_ENTRY_ERROR else None

    def _frequencies(self, determinant: Determinant, left: float) -> Floats:
        """Rising frequencies, up to one above which no root lies between `left` and the last strip.

        Above its poles, M is largest on the strip's two sides or on the way between them.
        """
        scan = self._scan
        right = self._left_edge
        for side in {left, right} - self._last_loud.keys():
            quiet = determinant.norms(side + 1j * scan) < QUIET_NORM
            self._last_loud[side] = np.flatnonzero(~quiet).max(initial=0)
        highest_pole = max((pole.imag for pole in determinant.poles), default=0.0)
        last = max(self._last_loud[left], self._last_loud[right], int(np.searchsorted(scan, highest_pole))) + 2
        poles = [pole for pole in determinant.poles if left < pole.real < right]
        across = np.append(np.linspace(left, right, 9), np.real(poles))
        while last < len(scan) and not determinant.norms(across + 1j * scan[last]).max() < QUIET_NORM:
            last += 2
        return scan[: last + 1]


def _bears_at_exact_ages(matrix: BirthMatrix) -> bool:
    quadratures = [transform.quadrature for transform in matrix.transforms]
    return any(stands_for_positive(each.log_masses[:, each.node_count :]).any() for each in quadratures)


def _is_cluster_on_pole(determinant: Determinant, box: Box) -> bool:
    """Cancelling a pole leaves a cluster of roots on it if the transition matrix is singular."""
    if not any(box.holds(complex(pole)) for pole in determinant.poles):
        return False
    corners = (complex(box.left, box.top), complex(box.right, box.top))
    return min(map(determinant.log_size, corners)) > math.log(SIZE_NEAR_POLE)
