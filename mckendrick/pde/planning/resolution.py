"""How finely one pass resolves a plan, and the intervals of even steps that follow from that."""

import math
from dataclasses import dataclass

from ...model.varying import Varying
from ..laws import Laws
from .pace import Segment

# The order of the first pass is this plus so much for each digit of the tolerance, within these limits.
BASE_ORDER, ORDER_PER_DIGIT, LOWEST_ORDER, HIGHEST_ORDER = 3.0, 0.65, 4, 9
# With steps as long as the pace, a value in a cell divides the error by about exp(2 * this). Steps below this share of
# the pace get fewer values on the first two passes.
GAIN_PER_VALUE, SHORT_STEPS = 1.8, 0.3
# Each pass has this many more values in a cell than the first, up to the last entry.
ADDED_ORDERS = (0, 2, 3)
# The second pass takes this many times as many steps as the first, and each later one so many times more again.
SECOND_FINENESS, FINENESS_RATIO = 1.2, 1.5
# Errors that a pass commits on purpose, as by ending an iteration, are below this share of the tolerance, and fall by
# this factor with each pass.
SLACK_SHARE, SLACK_RATIO, LEAST_SLACK = 1e-3, 0.3, 1e-14
# A step this many times shorter than the usual cell is taken on the usual cells, unless its own would be few.
BRIEF_STEP = 6.0
FEW_CELLS, CELLS_PER_STEP, MANY_CELLS = 100, 20, 4000
# Wide cells would blur any jumps, so then more cells count as few.
FEW_CELLS_WITH_JUMPS = 1000
# Laws that need integration along characteristics gain nothing from a shift by whole cells, unless there are jumps.
BRIEF_OF_GENERAL, FEW_GENERAL_CELLS = 2.0, 40


@dataclass(frozen=True)
class Interval:
    """`steps` even steps from `start` to `end`, on cells of one `width`.

    Individuals age by `step` in each, but only the share `courant` of them takes it. If some rates have
    `moving` jumps, there is one step, on a mesh of its own. The mesh follows the `fronts`, which start at these ages.
    """

    laws: Laws
    start: float
    end: float
    steps: int
    step: float
    width: float
    courant: float = 1.0
    moving: tuple[Varying, ...] = ()
    fronts: tuple[float, ...] = ()

    @property
    def duration(self) -> float:
        """The time that one step takes."""
        return self.step * self.courant

    @property
    def exact_cohorts(self) -> bool:
        """Whether the cohorts can be followed without steps."""
        return self.separable and self.laws.of_age_alone

    @property
    def separable(self) -> bool:
        """Whether ageing is a shift by one cell, with weights that need only the laws' moments."""
        return self.laws.separable and self.step == self.width and not self.fronts


@dataclass(frozen=True)
class Resolution:
    """One pass: its `level` from 0, the values in a cell, its steps for each one of the plan, and its `slack`.

    With a `fixed_step`, the user has chosen the grid. Otherwise the pass aims at `rtol`.
    """

    level: int
    order: int
    fineness: float
    slack: float
    fixed_step: float | None = None
    courant: float = 1.0
    rtol: float = math.inf

    @classmethod
    def at(cls, level: int, rtol: float, step_share: float = 1.0) -> "Resolution":
        """The pass of this level towards a tolerance, where no step is longer than `step_share` of its pace."""
        first_order = min(max(round(BASE_ORDER - ORDER_PER_DIGIT * math.log10(rtol)), LOWEST_ORDER), HIGHEST_ORDER)
        if level < 2 and step_share < SHORT_STEPS:
            # A lattice has made the steps short, so that each value in a cell gains more digits.
            first_order = math.ceil(first_order * GAIN_PER_VALUE / (GAIN_PER_VALUE - math.log(step_share)))
            first_order = max(first_order, LOWEST_ORDER - 1)
        order = first_order + ADDED_ORDERS[min(level, len(ADDED_ORDERS) - 1)]
        fineness = SECOND_FINENESS * FINENESS_RATIO ** (level - 1) if level else 1.0
        return cls(level, order, fineness, max(rtol * SLACK_SHARE * SLACK_RATIO**level, LEAST_SLACK), rtol=rtol)

    @classmethod
    def of_step(cls, step: float, courant: float) -> "Resolution":
        """The user's own grid, with one value in a cell. Its budgets are those of a late pass."""
        return cls(6, 1, 1.0, LEAST_SLACK, step, courant)

    @property
    def first_order(self) -> int:
        """The values in a cell on the first pass."""
        return max(self.order - ADDED_ORDERS[min(self.level, len(ADDED_ORDERS) - 1)], 1)

    @property
    def switching_slack(self) -> float:
        """The share of a type that the iteration over switches may leave out of one piece of a characteristic."""
        return self.slack / 10

    def steps_in(self, length: float, pace: float) -> int:
        """The steps for this length. Even one that is shorter than the pace gets more of them as passes go on."""
        return math.ceil(max(length / pace, 1) * self.fineness - 0.25)

    def interval(
        self, segment: Segment, start: float, end: float, longest: float, usual: float, oldest: float
    ) -> Interval:
        """The next even steps from `start`, none of them over `longest`. They may stop short of `end`.

        `usual` is the plan's width of cells, and cells are occupied up to the age `oldest`.
        """
        if self.fixed_step is not None:
            return self._fixed_interval(segment.laws, start, end, self.fixed_step, oldest)
        length = end - start
        step = segment.lattice / self.steps_in(segment.lattice, segment.pace)
        usual /= self.fineness
        brief = BRIEF_STEP if segment.laws.separable or segment.rough else BRIEF_OF_GENERAL
        if segment.widest < math.inf:
            usual = segment.widest / math.ceil(max(segment.widest / usual, self.fineness) - 0.25)
        else:
            usual = step * math.floor(usual / step)
        usual = usual if usual >= brief * step else step
        if step > longest * (1 + 1e-9):
            # Halving keeps the lattice on grid lines.
            step /= 2 ** math.ceil(math.log2(step / longest) - 1e-9)
        steps = math.floor(length / step + 1e-7)
        if segment.moving:
            stop = end if length < step * (1 + 1e-7) else start + step
            return Interval(segment.laws, start, stop, 1, stop - start, usual, moving=segment.moving)
        if not steps:
            return Interval(segment.laws, start, end, 1, length, segment.width or (usual if oldest else length))
        if abs(length - steps * step) > 1e-11 * (length + abs(end)):
            end = start + steps * step
        return Interval(segment.laws, start, end, steps, step, self._width(segment, step, steps, usual, oldest))

    def _width(self, segment: Segment, step: float, steps: int, usual: float, oldest: float) -> float:
        """The step itself, unless it is brief and cells so narrow would be many.

        "Many" rises with the fineness. Otherwise a later pass could get wider cells than the one before it.
        """
        own_cells = oldest / step + steps
        if not (segment.laws.separable or segment.rough):
            many = own_cells > FEW_GENERAL_CELLS * self.fineness
            return usual if usual >= BRIEF_OF_GENERAL * step and many else step
        few = FEW_CELLS_WITH_JUMPS if segment.rough and segment.laws.separable else FEW_CELLS
        many = own_cells > min(few * self.fineness + CELLS_PER_STEP * (segment.end - segment.start) / step, MANY_CELLS)
        return usual if usual >= BRIEF_STEP * step and many else step

    def _fixed_interval(self, laws: Laws, start: float, end: float, step: float, oldest: float) -> Interval:
        """Whole steps of the user's, and then a short one. The textbook scheme shortens them all to fit instead."""
        count = (end - start) / (step * self.courant)
        whole = math.floor(count + 1e-9)
        if count - whole <= 1e-9 * whole:
            return Interval(laws, start, end, whole, step, step, self.courant)
        if self.courant < 1:
            return Interval(laws, start, end, whole + 1, step, step, (end - start) / (whole + 1) / step)
        if whole:
            return Interval(laws, start, start + whole * step, whole, step, step)
        return Interval(laws, start, end, 1, end - start, step if oldest else end - start)
