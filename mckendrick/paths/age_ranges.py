"""The ages that matter in a life: how far it must be followed, and where it is split."""

import math
from collections.abc import Callable

import numpy as np

from .._util.checks import Floats
from .._util.errors import NotApplicable
from .._util.estimate import Estimate
from ..long_run.timeline import Timeline, panel_edges
from ..model.life import Life
from ..model.piece import OLDEST, Piece
from ..model.varying import Varying
from ..model.waiting import Waiting
from .causes import Effect, Risks

# A range of ages is long enough when its older half holds less than this share of the discounted births.
TAIL_SHARE = 1e-10
# Where types switch in a shrinking population, this many spans have a discount of at most exp(SPAN_FOLDS) each.
SPAN_FOLDS = 2.0
MOST_EVEN_SPANS = 200
# A range grows by this factor at a time ...
RANGE_GROWTH = 8
# ... and one that is still too short after growing this much in all belongs to a divergent integral.
MOST_RANGE_GROWTH = 1e13
# A law of waiting times has played out when its cumulative hazard has reached this.
PLAYED_OUT = 20.0
# A range stays this far, relatively, from an age where a function ends.
RANGE_END_MARGIN = 1e-8
# One step in the discount raises no log-weight by more than this above the greatest, or above 0.
LOG_WEIGHT_ROOM = 5
# A function such as a viability is given a cut at each of its jumps, up to this many.
MOST_CUTS_AT_JUMPS = 200
# Atoms, and the panels that follow a smooth function's bumps, give up to this many cuts.
MOST_MARKS = 24

# Lives are cut where each cause's cumulative hazard passes these, which follows a law however sharp it is.
_HAZARD_LEVELS = np.array([1e-6, 1e-3, 0.03, 0.25, 0.8, 2, 5])


def first_range(group: list[Risks]) -> float:
    """An age by which nearly everybody is gone, and every known law of birth or of switching has played out."""
    lives = [risks.life for risks in group]
    ages = [life.horizon for life in lives]
    if any(risks.switches for risks in group):
        # Those whom nothing ends leave by switching, and the range is lengthened later if they are slow to.
        ages = [age for age in ages if age < OLDEST] or [time_scale(group)]
    for cause in (cause for risks in group for cause in risks.causes):
        ages += cause.hazard.atom_ages[-1:].tolist()
        if cause.effect in (Effect.BIRTH, Effect.DIVISION, Effect.SWITCH):
            ages += [_played_out(piece) for piece in cause.hazard.pieces]
    longest = max((age for age in ages if age < math.inf), default=OLDEST)
    return min(2 * longest, last_possible_age(group), OLDEST)


def _played_out(piece: Piece) -> float:
    if isinstance(piece, Waiting):
        return float(piece.age_at(np.array([PLAYED_OUT]))[0])
    return piece.constant_from


def last_possible_age(group: list[Risks]) -> float:
    """The age that nobody of these types outlives, or inf."""
    return max(risks.life.end for risks in group)


def time_scale(group: list[Risks]) -> float:
    """The shortest span of age in which much happens to these types. Switches count only if nothing else does."""
    scale = min(risks.life.scale for risks in group)
    if scale < math.inf:
        return scale
    laws = [cause.hazard for risks in group for cause in risks.endings if cause.factor is None or cause.has_base]
    return min((law.scale() for law in laws), default=math.inf)


def ageless_age(group: list[Risks]) -> float:
    """The age past which nothing that happens to these types depends on age, or inf."""
    if any(rate.uses_age for risks in group for rate in risks.varying):
        return math.inf
    ages = [cause.hazard.constant_from for risks in group for cause in risks.causes]
    return max(ages + [risks.life.constant_from for risks in group])


def longer_range(life: Life, upto: float) -> float:
    """The next longer range. It stops short of where a fertility is too large to compute with."""
    longer = upto * RANGE_GROWTH
    life.fertility.cumulative(np.array([longer]))  # A function shows where it ends only when asked so far.
    overflow = min((piece.end for piece in life.fertility.pieces), default=math.inf)
    if overflow >= life.end * (1 - RANGE_END_MARGIN):
        return longer
    if upto >= overflow * (1 - 2 * RANGE_END_MARGIN):
        raise NotApplicable(
            f"Births still count at age {overflow:g}, where fertility is too large to compute with. "
            "Let the fertility end, or level off, at an age that few reach."
        )
    return min(longer, overflow * (1 - RANGE_END_MARGIN))


def zero_growth(types: list[Risks], log_reproduction: Callable[[Floats], float], method: str) -> Estimate | None:
    """A growth rate of 0 if these types have a long tail and just replace themselves, by births up to given ages.

    A search cannot find that root: round-off takes it below 0, where the discounted births diverge.
    """
    if all(risks.life.tail_rate for risks in types):
        return None
    ranges = []
    for risks in types:
        growth = 1 if risks.life.tail_rate else MOST_RANGE_GROWTH
        ranges.append(min(first_range([risks]) * growth, risks.life.end, OLDEST))
    if abs(log_reproduction(np.array(ranges))) > TAIL_SHARE:
        return None
    return Estimate(0.0, TAIL_SHARE / time_scale(types), method)


def largest_safe_fall(log_weight: Floats, age: Floats) -> float:
    """How far a discount may fall in one step. A lower one weights the oldest up without bound."""
    room = log_weight.max(initial=0) + LOG_WEIGHT_ROOM - log_weight
    return float((room / np.maximum(age, 1e-100)).min(initial=math.inf))


def geometric_ages(first: float, last: float, per_octave: int = 2) -> Floats:
    """Ages from `first` to below `last`, in geometric progression."""
    if first >= last:
        return np.empty(0)
    return first * 2 ** (np.arange(per_octave * math.log2(last / first)) / per_octave)


def age_cuts(timeline: Timeline, group: list[Risks], upto: float, alpha: float) -> Floats:
    """Ages from 0 to `upto` at which the lives of these types are split."""
    shortest = min(time_scale(group), upto, 1 / abs(alpha) if alpha else math.inf)
    if any(risks.varying for risks in group):
        shortest = min(shortest, timeline.period)
    if timeline.period < math.inf:
        # Most of the noise then comes from the phase of birth, and the work is better spent on more walkers.
        cuts = [geometric_ages(shortest, upto, per_octave=1)]
    else:
        cuts = [geometric_ages(shortest / 4, upto)]
    if alpha < 0 and any(risks.switches for risks in group):
        # A negative discount favours late switches. In a long span, the early ones would be drawn too seldom.
        cuts.append(np.arange(MOST_EVEN_SPANS, dtype=float) * SPAN_FOLDS / -alpha)
    for risks in group:
        cuts += _cuts_at_causes(risks, upto)
        cuts += _cuts_at_inheritance(risks.life, shortest / 4, upto)
        cuts += [_smooth_ages(rate, timeline, min(upto, risks.life.end)) for rate in risks.varying if rate.uses_age]
    ages = np.unique(np.concatenate([np.array([0, upto]), *cuts]))
    return ages[ages <= upto]


def _cuts_at_causes(risks: Risks, upto: float) -> list[Floats]:
    cuts = [np.array([risks.life.end])]
    for cause in risks.causes:
        cuts.append(_at_most_some(cause.hazard.atom_ages))
        for piece in cause.hazard.pieces:
            if cause.ends_stay and piece.constant_from:
                cuts.append(piece.age_at(_HAZARD_LEVELS))
            if cause.has_base:
                # The factor is averaged over the base by a Gauss rule, which needs the base smooth.
                cuts.append(piece.breaks(upto))
    return cuts


def _cuts_at_inheritance(life: Life, youngest: float, upto: float) -> list[Floats]:
    cuts = []
    for factor in life.factors:
        if isinstance(factor, Piece):
            edges = factor.edges(upto)
            cuts.append(factor.breaks(upto)[:MOST_CUTS_AT_JUMPS])
            cuts.append(_at_most_some(edges[(edges > youngest) & (edges < upto)]))
    return cuts


def _at_most_some(ages: Floats) -> Floats:
    picks = np.linspace(0, len(ages) - 1, min(MOST_MARKS, len(ages)))
    return ages[picks.astype(int)]


def _smooth_ages(rate: Varying, timeline: Timeline, upto: float) -> Floats:
    """Ages below `upto` between which a rate of age and time is smooth."""
    # Two times in each stretch are looked at, and about 32 in all at most.
    times = (timeline.edges[:-1, None] + np.diff(timeline.edges)[:, None] * np.array([0.21, 0.73])).ravel()
    times = times[:: times.size // 32 + 1]

    def by_age(age: Floats) -> Floats:
        return np.minimum(rate(age[:, None], times), 1e100)

    return np.append(rate.breaks, panel_edges(by_age, 0.0, upto * (1 - 1e-9), rate.label))
