"""Which part of a population sets its long-run growth rate. Each route brings its own roots to this."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .._util.checks import Ints, show
from .._util.errors import NoGrowthRate, NotApplicable
from .._util.estimate import Estimate
from ..model.cycle import LifeCycle, renewing_classes
from ..model.life import Life
from ..model.tails import Tail
from .periodic_survivors import last_periodic_survivors
from .survivors import Survivors, last_survivors
from .timeline import Timeline

# Where a hazard is not known to become constant, a route may take its limit to be right to this share of itself.
TAIL_ERROR = 1e-3
# A limit whose bounds are wider than this share of it has not converged, and is no answer.
UNCONVERGED = 1e-2
# A share of the births below exp(-this) is lost in round-off.
LOST = 30.0
# A growth rate near zero has no relative error to speak of. It is held to the tolerance of a rate that changes the
# population by this share in the slowest type's time scale.
NEAR_ZERO = 1e-4
# A sampled root may lie this many standard errors below the true one.
STANDARD_ERRORS = 4.0
# How the note of an estimate begins that every method takes from the same limit of the hazards.
_FROM_SURVIVORS = "This is not a root of M_alpha: it is the rate at which the old"

RootOf = Callable[[Ints], Estimate | None]


def allowed_error(value: float, rtol: float, lives: Iterable[Life]) -> float:
    """The absolute error that `rtol` allows in the growth rate of these lives."""
    scales = [life.scale for life in dict.fromkeys(lives) if life.scale < math.inf]
    return rtol * max(abs(value), NEAR_ZERO / max(scales, default=math.inf))


def set_by_survivors(estimate: Estimate) -> bool:
    """Whether a growth rate is that of the last survivors, and so the same number by every method."""
    return estimate.note.startswith(_FROM_SURVIVORS)


def dominant(cycle: LifeCycle, live: Ints, root_of: RootOf, method: str) -> Estimate:
    """The limit of log(total) / t for a population of the `live` types.

    It is the largest growth rate of any class of types that renews itself, which `root_of(members)` gives (None if the
    class has none), unless individuals who no longer reproduce die off more slowly than that.
    """
    roots = []
    rootless: set[int] = set()
    for members in renewing_classes([cycle], live):
        root = root_of(members)
        if root is None:
            rootless.update(members.tolist())
            continue
        roots.append(root)
        for life in {cycle.lives[at] for at in members}:
            _check_fertility_range(life, root.value, method)
    best = max(roots, key=float, default=None)
    if best is not None and best.value > 0 and not any(cycle.lives[at].inflow for at in live):
        return best
    survivors = last_survivors(cycle, live)
    # Where the old still give birth at ever-changing rates, their tail rate is only the edge of M_alpha's range.
    still_bearing = any(at in rootless and _bears_at_changing_rates(cycle.lives[at]) for at in survivors.members)
    return _births_or_survivors(best, survivors, still_bearing, cycle, method)


def _bears_at_changing_rates(life: Life) -> bool:
    """Whether the rates never become constant, and births go on. A fertility that dies away is as good as ended."""
    divides = life.division.constant_from == math.inf or life.division.tail.high > 0
    return life.constant_from == math.inf and (divides or life.fertility.tail.low > 0)


def dominant_over(timeline: Timeline, live: Ints, root_of: RootOf, method: str) -> Estimate:
    """What `dominant` gives for constant rates, for periodic ones too."""
    cycles = timeline.cycles
    if timeline.period == math.inf:
        return dominant(cycles[0], live, root_of, method)
    roots = [root_of(members) for members in renewing_classes(cycles, live)]
    best = max((root for root in roots if root is not None), key=float, default=None)
    if best is not None and best.value > 0 and not any(cycle.lives[at].inflow for cycle in cycles for at in live):
        return best
    return _births_or_survivors(best, last_periodic_survivors(timeline, live), False, cycles[0], method)


def _births_or_survivors(
    best: Estimate | None, survivors: Survivors, still_bearing: bool, cycle: LifeCycle, method: str
) -> Estimate:
    """The best root or the rate of the last survivors, whichever declines more slowly."""
    tail = survivors.tail
    converged = tail.low == tail.high or tail.error <= UNCONVERGED * abs(tail.rate)
    if best is not None and _outlasts(best, tail.rate if converged else tail.low):
        # Within the bounds of the tail, either could be the slower.
        return best if _outlasts(best, tail.low) else replace(best, error=max(best.error, -tail.low - best.value))
    name = show(cycle.types[survivors.members[0]])
    if not converged:
        raise _unconverged(tail, name, best)
    if tail.rate == math.inf:
        raise NoGrowthRate(
            "There is no growth rate: M_alpha has no root, and the population dies out faster than any exponential. "
            "Use solve for its time course."
        )
    if still_bearing or (tail.rate == 0 and survivors.fades):
        trend = f"exp(-{tail.rate:g} t) times a factor that is " if tail.rate else ""
        raise NoGrowthRate(
            f"There is no growth rate: M_alpha has no root that governs the population. The old of type {name} "
            f"outlast all others, so the decline is {trend}slower than any exponential. Use solve for the time course."
        )
    note = f"{_FROM_SURVIVORS} of type {name} die off, the last to go."
    if best is not None:
        note += f" Births change at {replace(best, note='')!r}."
    return Estimate(0.0 - tail.rate, tail.error + 1e-15 * abs(tail.rate), method, note=note)


def _unconverged(tail: Tail, name: str, best: Estimate | None) -> NoGrowthRate:
    births = "" if best is None else f" Births change at {replace(best, note='')!r}."
    return NoGrowthRate(
        f"No growth rate can be given: it depends on how fast the very old of type {name} die off, and that rate has "
        f"not converged at any age that can be computed. Its limit lies between {tail.low:g} and {tail.high:g}."
        f"{births} Let the rates become constant from some age on, or use solve for the time course."
    )


def _check_fertility_range(life: Life, alpha: float, method: str) -> None:
    """A fertility that rises without bound is tabulated only until it overflows. Births there must not count."""
    for piece in life.fertility.pieces:
        if piece.end < life.end:
            age = np.array([0.999 * piece.end])
            if math.log(piece.cumulative(age)[0]) + life.log_survival(age)[0] - alpha * age[0] > -LOST:
                raise NotApplicable(
                    f"{method} cannot follow a fertility that overflows at age {piece.end:g}, where births still "
                    "count. Let it level off, or end."
                )


def _outlasts(root: Estimate, tail_rate: float) -> bool:
    """Whether, within its error, the root declines no faster than the old die off."""
    return root.value + root.error * (STANDARD_ERRORS if root.sampled else 1) >= -tail_rate
