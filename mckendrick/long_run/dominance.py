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
from .timeline import QUADRATURE, Timeline

# Where a hazard is not known to become constant, its limit is read at great ages, to about this share of itself.
TAIL_ERROR = 1e-3
# A share of the births below exp(-this) is lost in round-off.
LOST = 30.0
# A growth rate near zero has no relative error to speak of. It is held to the tolerance of a rate that changes the
# population by this share in the slowest type's time scale.
NEAR_ZERO = 1e-4


def allowed_error(value: float, rtol: float, lives: Iterable[Life]) -> float:
    """The absolute error that `rtol` allows in the growth rate of these lives."""
    slowest = max((life.scale for life in dict.fromkeys(lives) if life.scale < math.inf), default=math.inf)
    return rtol * max(abs(value), NEAR_ZERO / slowest)


def dominant(cycle: LifeCycle, live: Ints, root_of: Callable[[Ints], Estimate | None], method: str) -> Estimate:
    """The limit of log(total) / t for a population of the `live` types.

    It is the largest growth rate of any class of types that renews itself, which `root_of(members)` gives (None if the
    class has none), unless individuals who no longer reproduce die off more slowly than that.
    """
    roots = [(members, root_of(members)) for members in renewing_classes([cycle], live)]
    best = max((root for _, root in roots if root is not None), key=float, default=None)
    for members, root in roots:
        for life in {cycle.lives[at] for at in members} if root is not None else ():
            _check_fertility_range(life, float(root or 0), method)
    if best is not None and best.value > 0:
        return best
    slowest = min(live, key=lambda at: cycle.lives[at].tail_rate)
    life, name = cycle.lives[slowest], show(cycle.types[slowest])
    if best is not None and _outlasts(best, life.tail_rate):
        return best
    if life.tail_rate == math.inf:
        raise NoGrowthRate(
            "There is no growth rate: M_alpha has no root, and the population dies out faster than any exponential. "
            "Use solve for its time course."
        )
    rootless = any(root is None and slowest in members for members, root in roots)
    if (rootless and life.constant_from == math.inf) or (life.tail_rate == 0 and _fades(life)):
        trend = f"exp(-{life.tail_rate:g} t) times a factor that is " if life.tail_rate else ""
        raise NoGrowthRate(
            f"There is no growth rate: M_alpha has no root that governs the population. The old of type {name} "
            f"outlast all others, so the decline is {trend}slower than any exponential. Use solve for the time course."
        )
    note = f"This is not a root of M_alpha: it is the rate at which the old of type {name} die off, the last to go."
    if best is not None:
        note += f" Births change at {replace(best, note='')!r}."
    return Estimate(
        0.0 - life.tail_rate, life.tail_rate * (1e-15 if life.exact_tail else TAIL_ERROR), method, note=note
    )


def dominant_over(timeline: Timeline, live: Ints, root_of: Callable[[Ints], Estimate | None], method: str) -> Estimate:
    """What `dominant` gives for constant rates, for periodic ones too."""
    if timeline.period == math.inf:
        return dominant(timeline.cycles[0], live, root_of, method)
    roots = [root_of(members) for members in renewing_classes(timeline.cycles, live)]
    best = max((root for root in roots if root is not None), key=float, default=None)
    if best is not None and best.value > 0:
        return best
    tail, slowest = min((timeline.tail_rate(at), at) for at in live)
    if best is not None and _outlasts(best, tail):
        return best
    name, known = show(timeline.cycles[0].types[slowest]), timeline.memory(slowest) < math.inf
    if tail == math.inf or not (tail or known):
        pace = "faster" if tail else "more slowly"
        raise NoGrowthRate(f"There is no growth rate: the population falls {pace} than any exponential. Use solve.")
    note = f"This is the rate at which the old of type {name} die off, the last to go."
    return Estimate(0.0 - tail, tail * (QUADRATURE if known else TAIL_ERROR), method, note=note)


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


def _fades(life: Life) -> bool:
    """Whether survival keeps falling, although the hazard tends to zero."""
    if life.exit.constant_from < math.inf:
        return False
    earlier, later = life.log_survival(life.scale * np.array([1e6, 1e9]))
    return bool(earlier - later > 1e-6)


def _outlasts(root: Estimate, tail_rate: float) -> bool:
    """Whether, within its error, the root declines no faster than the old die off."""
    return root.value + root.error * (4 if root.sampled else 1) >= -tail_rate
