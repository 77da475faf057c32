"""Meets a tolerance in a growth rate, by comparing passes as `error_estimate` does for a time course."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

from ..._util.errors import NotApplicable
from ..._util.estimate import Estimate
from ...long_run.dominance import allowed_error
from ...model.life import Life
from ..error_estimate import FIRST_SAFETY, SAFETY, SMOOTH_SHARE
from ..planning.resolution import Resolution
from ..scheme.renewal_condition import StepTooLong

# Errors come from the differences of passes as for a time course. Where the laws have jumps or atoms that the scheme
# feels, this larger share of the difference before the last counts, since a single number agrees by chance more often.
ROUGH_RATE_SHARE = 0.5
# A pass's own iteration shows in those differences, so it is held to this share of the tolerance.
OWN_SHARE = 0.01
# The work that all passes together may take, in multiplications. A pass needs about twice that of the one before.
RATE_BUDGET = 2e10
MOST_RATE_LEVELS = 12


class NoRoot(Exception):
    """The births of a class of types have no exponential trend."""


@dataclass(frozen=True)
class OnGrid:
    """One pass's growth rate, and its `work`.

    Its `error` is what no other grid would show: of the iteration, of the range of ages, and of round-off.
    """

    value: float
    error: float
    work: float


@dataclass(frozen=True)
class Tolerance:
    """The errors allowed in the growth rate of some lives."""

    rtol: float
    floor: float

    @classmethod
    def of(cls, rtol: float, lives: Iterable[Life]) -> "Tolerance":
        """With the `floor` that holds for a rate near zero."""
        return cls(rtol, allowed_error(0.0, rtol, lives))

    def whole(self, value: float) -> float:
        """The absolute error allowed in the answer."""
        return max(self.rtol * abs(value), self.floor)

    def own(self, value: float) -> float:
        """The absolute error allowed in one pass's iteration."""
        return OWN_SHARE * self.whole(value)


def refined(
    on_grid: Callable[[Resolution], OnGrid], tolerance: Tolerance, method: str, rough: bool = False, aim: float = 1.0
) -> Estimate | None:
    """The growth rate of ever finer passes, until they agree or the budget is spent. None if there is no root.

    The resolutions are those for the share `aim` of the tolerance.
    """
    passes: list[OnGrid] = []
    error = math.inf
    for level in range(MOST_RATE_LEVELS):
        try:
            latest = on_grid(Resolution.at(level, aim * tolerance.rtol))
        except StepTooLong:
            continue
        except NoRoot:
            return None
        passes.append(latest)
        if len(passes) == 1:
            continue
        gaps = [abs(later.value - earlier.value) for earlier, later in pairwise(passes)]
        error = latest.error + _error_of_grid(gaps, rough)
        if error <= tolerance.whole(latest.value):
            break
        # Finer grids cannot mend an error that is not the grid's.
        if latest.error > tolerance.whole(latest.value) and max(gaps[-2:]) <= latest.error:
            break
        if sum(each.work for each in passes) + 2 * latest.work > RATE_BUDGET:
            break
    if not passes:
        raise NotApplicable(
            f"{method} does not apply: even on its finest grid, newborns would multiply too much within one step. "
            "Check the rates' unit of time, or use another method."
        )
    return Estimate(passes[-1].value, error, method)


def _error_of_grid(gaps: list[float], rough: bool) -> float:
    if len(gaps) == 1:
        return FIRST_SAFETY * gaps[0]
    share = ROUGH_RATE_SHARE if rough else SMOOTH_SHARE
    return max(SAFETY * gaps[-1], share * gaps[-2])
