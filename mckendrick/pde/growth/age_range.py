"""Fits the cells of a `Kernel` to the growth rate that a method finds on them.

In the long run births are smooth in time, however rough or quick the laws of age are. So the cells are as wide as the
growth rate allows, and they reach the age past which the discounted births are negligible.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.errors import NotApplicable
from ..._util.log_sums import safe_log
from ...long_run.survivors import last_survivors, net_loss
from ...model.life import Life
from ..laws import Laws
from ..planning.pace import pace_of
from ..planning.resolution import Resolution
from .kernel import Kernel, OpenCell
from .refinement import NoRoot

# Across a cell of the first pass the births change by about exp(FOLDS), and by between these two powers of e.
FOLDS = 2.0
FEWEST_FOLDS = 0.6
MOST_FOLDS = 2.6
# Polynomials follow no more than this many, so a rate beyond it is only known to be beyond it.
FOLLOWED_FOLDS = 4.0
# The width changes by at most this factor at a time.
MOST_CHANGE = 16.0
# Near a rate of 0, cells are this many of the longest time scale wide, or up to the second number for a heavy tail.
WIDE_SCALES = 16.0
WIDEST_SCALES = 1e9
# There are this many cells at first, and at most the second number, with at most so many weights in all.
FIRST_KERNEL_CELLS = 24
MOST_KERNEL_CELLS = 3072
MOST_WEIGHTS = 2e7
# Cells that are widened cover the ages that are needed, and this many more for the open-ended cell.
SPARE_KERNEL_CELLS = 3
# Survivors and births below this share of a newborn's discounted births are lost in round-off.
NEGLIGIBLE = 1e-15
# An error of the open-ended cell is taken as this many times its change since half the age.
RANGE_SAFETY = 3.0
# The weights hold a matrix over the types that switching connects, for every cell.
MOST_MEMBERS = 200
# A method fits its cells in at most this many goes.
MOST_FITS = 60


@dataclass(frozen=True)
class CellRange:
    """The `count` cells of the first pass. Later passes divide the same ages more finely."""

    width: float
    count: int


class AgeRange:
    """The cells for one class of types, which `adjust` moves towards those that suit its growth rate."""

    def __init__(self, laws: Laws, method: str) -> None:
        if len(laws.origins) > MOST_MEMBERS:
            raise NotApplicable(
                f"{method} does not apply where switching connects {len(laws.origins)} types: its limit is "
                f'{MOST_MEMBERS}. Use method="paths", or solve.'
            )
        self.laws = laws
        pace = pace_of(laws)
        width = pace if pace < math.inf else 1.0
        scales = [life.scale for life in laws.types_by_life if life.scale < math.inf]
        self._longest_scale = max([width, *scales])
        self._widest = WIDEST_SCALES * self._longest_scale
        self._has_widened = False
        # Late births can change the sign of the rate, so the first cells reach them however wide that makes them.
        self._last_change = min(_last_change(laws), self._widest)
        self.cells = CellRange(
            max(width, self._last_change / (FIRST_KERNEL_CELLS - SPARE_KERNEL_CELLS)), FIRST_KERNEL_CELLS
        )

    def kernel(self, resolution: Resolution, cells: CellRange | None = None) -> Kernel:
        """The weights of one pass."""
        cells = cells or self.cells
        count = math.ceil(cells.count * resolution.fineness)
        return Kernel(self.laws, cells.width / resolution.fineness, count, resolution)

    def adjust(self, kernel: Kernel, alpha: float) -> bool:
        """Change the cells if they do not suit the rate that was found on them, and say whether they changed."""
        if abs(alpha) * self.cells.width > MOST_FOLDS:
            if self._has_widened:
                # Too few ages can feign a slow rate, which would call for this width again and again.
                self._widest = min(self._widest, self.cells.width / 2)
            followed = abs(alpha) * kernel.width < FOLLOWED_FOLDS * (1 - 1e-9)
            self.narrow(self.cells.width * abs(alpha) / FOLDS if followed else MOST_CHANGE / 2)
            return True
        if alpha < 0 and alpha < self._lowest_root and not self._has_root:
            raise NoRoot
        before = self.cells
        self.cells = self._extended(before, kernel, alpha)
        self._has_widened |= self.cells.width > before.width
        return self.cells != before

    def narrow(self, factor: float) -> None:
        """Divide the width by this factor."""
        self.cells = replace(self.cells, width=self.cells.width / factor)

    def refuse_width(self) -> None:
        """Halve the width for good, since a step of it could not be taken."""
        self.narrow(2.0)
        self._widest = self.cells.width

    def widen(self, alpha: float) -> bool:
        """Widen the cells if this rate allows it, and say whether it did."""
        before = self.cells
        self.cells = self._widened(before, alpha, self._widest)
        return self.cells != before

    def cut_off(self, kernel: Kernel, alpha: float) -> float:
        """The relative error that the open-ended cell may cause in a newborn's discounted births."""
        if self._is_exact(kernel):
            return 0.0
        beyond = _share_beyond(kernel, alpha)
        if beyond <= NEGLIGIBLE:
            return beyond
        if kernel.width * kernel.count < self._last_change:
            return math.inf
        whole = _log_births(kernel, alpha, kernel.last)
        half = _log_births(kernel, alpha, OpenCell.of(kernel.fates, kernel.count // 2))
        return RANGE_SAFETY * math.expm1(min(np.abs(whole - half).max(), 100))

    def _extended(self, cells: CellRange, kernel: Kernel, alpha: float) -> CellRange:
        """Wider cells if the rate allows them, or else more cells if the ages need them."""
        enough = self._is_exact(kernel)
        if not enough and (alpha >= 0 or alpha >= self._lowest_root):
            enough = _share_beyond(kernel, alpha) <= NEGLIGIBLE
        widest = min(self._widest, WIDE_SCALES * self._longest_scale) if enough else self._widest
        wider = self._widened(cells, alpha, widest)
        if wider != cells:
            oldest = cells.count * cells.width
            if not enough:
                # With switching, the cost goes by the ages covered and not by the cells.
                oldest = max(2 * oldest, self.laws.cycle.oldest_switcher) if self.laws.switches else math.inf
            return replace(wider, count=math.ceil(min(oldest / wider.width + SPARE_KERNEL_CELLS, cells.count)))
        if enough or 2 * cells.count > MOST_KERNEL_CELLS or 2 * kernel.weights.size > MOST_WEIGHTS:
            return cells
        return replace(cells, count=2 * cells.count)

    @staticmethod
    def _widened(cells: CellRange, alpha: float, widest: float) -> CellRange:
        folds = abs(alpha) * cells.width
        if folds >= FEWEST_FOLDS or cells.width >= widest:
            return cells
        factor = FOLDS / max(folds, FOLDS / MOST_CHANGE)
        return replace(cells, width=min(cells.width * factor, widest))

    def _is_exact(self, kernel: Kernel) -> bool:
        return kernel.width * (kernel.last.cell - 1) >= self._constant_from

    @cached_property
    def _constant_from(self) -> float:
        return constant_from(self.laws)

    @cached_property
    def _lowest_root(self) -> float:
        """Minus the rate at which the oldest mothers die off. Below it, the discounted births are infinite."""
        laws = self.laws
        bearing = [life for life in laws.types_by_life if _bears_for_ever(life)]
        if not bearing or self._constant_from < math.inf:
            return -math.inf
        if laws.switches:
            return -last_survivors(laws.cycle, laws.members).tail.rate
        return -min(net_loss(life).rate for life in bearing)

    @cached_property
    def _has_root(self) -> bool:
        """Whether a newborn replaces herself at the lowest rate that a root can have."""
        alpha = self._lowest_root
        cells = CellRange(min(self.cells.width, FOLDS / max(-alpha, 1e-300)), FIRST_KERNEL_CELLS)
        while True:
            kernel = self.kernel(Resolution.at(0, 1e-10), cells)
            if kernel.renewing and kernel.log_radius(alpha) > -1e-12:
                return True
            longer = self._extended(cells, kernel, alpha)
            if longer == cells:
                return False
            cells = longer


def constant_from(laws: Laws) -> float:
    """The age past which no law depends on age, for anybody who can be there. It may be inf."""
    if any(rate.uses_age for rate in laws.varying):
        return math.inf
    ages = [min(life.constant_from, life.end) for life in laws.types_by_life]
    for switch in laws.switches:
        ages.append(switch.hazard.constant_from)
        ages += [rate.base.constant_from for rate in switch.varying if rate.base]
    return max(ages)


def _last_change(laws: Laws) -> float:
    """The greatest age at which a function of age becomes constant or has an atom, or 0 if none does."""
    pieces = [piece for life in laws.types_by_life for piece in life.pieces]
    pieces += [piece for switch in laws.switches for piece in switch.hazard.pieces]
    ages = [piece.constant_from for piece in pieces if piece.constant_from < math.inf]
    return min(max([0.0, *ages, *laws.atom_ages[-1:].tolist()]), float(laws.ends.max()))


def _bears_for_ever(life: Life) -> bool:
    hazards = (life.division, life.fertility)
    return life.end == math.inf and any(each.constant_from == math.inf or each.tail_rate() > 0 for each in hazards)


def _log_births(kernel: Kernel, alpha: float, last: OpenCell) -> np.ndarray:
    """(type, channel): the logs of a newborn's discounted births."""
    births, log_unit = kernel.discounted(alpha, last)
    groups = kernel.laws.groups
    return np.log(np.maximum(births.sum(axis=1)[groups, :, kernel.places], 1e-300)) + log_unit[groups, None]


def _share_beyond(kernel: Kernel, alpha: float) -> float:
    """Those who get to the last cell and their births in it, as the largest share of a newborn's discounted births."""
    fates = kernel.fates
    groups = kernel.laws.groups
    per_survivor = 1 + np.abs(fates.births[:, -1, ..., 0]).sum(axis=(1, 2))
    reaching = (per_survivor[:, None] @ np.abs(fates.alive[:, -1]))[groups, 0, kernel.places]
    log_beyond = safe_log(reaching) + fates.log_alive[groups, -1] - alpha * kernel.width * kernel.last.cell
    log_births = _log_births(kernel, alpha, kernel.last)
    # A channel that is empty so far may yet open, and is measured against the others.
    least = np.where(log_births > -690, log_births, log_births.max(axis=1, keepdims=True)).min(axis=1)
    return math.exp(min((log_beyond - least).max(), 0))
