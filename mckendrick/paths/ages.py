"""The ages that matter in a life, and integrals of its births over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from .._util.estimate import Estimate
from ..model.life import Life, factor_at
from ..model.piece import OLDEST
from ..model.waiting import Waiting

# A range of ages is long enough when its older half holds less than this share of the discounted births.
TAIL_SHARE = 1e-10
# A range grows by this factor at a time ...
STRETCH = 8
# ... and one that is still too short after growing this much in all belongs to a divergent integral.
MOST_STRETCH = 1e13
# A panel this narrow for its age lies at a singular density. Its mass is taken from the fall of survival.
NARROW = 1e-8
# One step in the discount raises no log-weight by more than this above the greatest, or above 0.
HEADROOM = 5

_NODES, _WEIGHTS = leggauss(10)


def first_range(life: Life) -> float:
    """An age by which nearly everybody is gone and every known law of birth has played out."""
    ages = [life.horizon, *life.atom_ages[-1:]]
    for piece in life.division.pieces + life.fertility.pieces:
        ages.append(float(piece.age_at(np.array([20.0]))[0]) if isinstance(piece, Waiting) else piece.constant_from)
    return min(2 * max(age for age in ages if age < math.inf), life.end, OLDEST)


def stretched(life: Life, upto: float) -> float:
    """The next longer range. It stops short of where a fertility is too large to compute with."""
    life.fertility.cumulative(np.array([upto * STRETCH]))  # A function shows where it ends only when asked so far.
    if (last := min((piece.end for piece in life.fertility.pieces), default=math.inf)) >= life.end * (1 - NARROW):
        return upto * STRETCH
    if upto >= last * (1 - 2 * NARROW):
        raise NotApplicable(
            f"Births still count at age {last:g}, where fertility is too large to compute with. "
            "Let the fertility end, or level off, at an age that few reach."
        )
    return min(upto * STRETCH, last * (1 - NARROW))


def level(lives: list[Life], log_reproduction: Callable[[Floats], float], method: str) -> Estimate | None:
    """A growth rate of 0 if these lives have a long tail and just replace themselves, by births up to given ages.

    A search cannot find that root: round-off takes it below 0, where the discounted births diverge.
    """
    if all(life.tail_rate for life in lives):
        return None
    upto = np.array(
        [min(first_range(life) * (1 if life.tail_rate else MOST_STRETCH), life.end, OLDEST) for life in lives]
    )
    if abs(log_reproduction(upto)) > TAIL_SHARE:
        return None
    return Estimate(0.0, TAIL_SHARE / min(life.scale for life in lives), method)


def headroom(log_weight: Floats, age: Floats) -> float:
    """How far a discount may fall in one step. A lower one weights the oldest up without bound."""
    room = log_weight.max(initial=0) + HEADROOM - log_weight
    return float((room / np.maximum(age, 1e-100)).min(initial=math.inf))


def ladder(first: float, last: float) -> Floats:
    """Ages from `first` to below `last`, two an octave."""
    return first * 2 ** (np.arange(2 * math.log2(last / first)) / 2) if first < last else np.empty(0)


def overdue_cause(life: Life, age: Floats) -> Ints:
    """For those older than this life allows, the index in CAUSES of the event that they have at once; otherwise 0."""
    cause = np.zeros(age.shape, dtype=np.intp)
    passed = {at: life.hazards[at].log_survival(age) == -np.inf for at in (3, 2, 1)}
    for at in sorted(passed, key=lambda at: -life.hazards[at].end):
        cause[passed[at]] = at
    return cause


def atom_births(life: Life) -> Floats:
    """(atom,): newborns at each of the life's atoms, per individual who arrives there."""
    return life.atom_events[0] + factor_at(life.offspring, life.atom_ages) * life.atom_events[1]


@dataclass(frozen=True)
class Births:
    """A quadrature rule: a newborn has exp(log_mass[i]) offspring at ages[i], before transition and viability.

    `defect` is how far the rule misses the chance of ending, which shows the round-off in a very sharp law's density.
    """

    ages: Floats
    log_mass: Floats
    defect: float


def births(life: Life, upto: float, parts: int = 1, cuts: Floats | None = None) -> Births:
    """The births up to an age, on the life's own panels, each in `parts`, and with an edge at each of `cuts`."""
    upto = min(upto, life.end)
    reached = life.atom_ages <= upto
    with np.errstate(divide="ignore"):
        ages, logs = [life.atom_ages[reached]], [(np.log(atom_births(life)) + life.atom_log_arrivals)[reached]]
    defect = 0.0
    if life.division.pieces or life.fertility.pieces:
        marks = [np.array([0, upto]), life.edges(upto), ages[0], ladder(min(life.scale, upto) * 2.0**-24, upto)]
        edges = np.unique(np.concatenate(marks if cuts is None else [*marks, cuts[cuts < upto]]))
        edges = np.interp(np.arange((len(edges) - 1) * parts + 1) / parts, np.arange(len(edges)), edges)
        low, high = edges[:-1], edges[1:]
        narrow = (high - low < NARROW * high) | (low == 0)
        for rule, chosen in ((_gauss, ~narrow), (_lumped, narrow)):
            with np.errstate(all="ignore"):
                age, log_mass = rule(life, low[chosen], high[chosen])
            ages.append(age.ravel())
            logs.append(log_mass.ravel())
        defect = _defect(life, low[~narrow], high[~narrow])
    age, log_mass = np.concatenate(ages), np.concatenate(logs)
    return Births(age[log_mass > -np.inf], log_mass[log_mass > -np.inf], defect)


def _nodes(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (_NODES + 1), half * _WEIGHTS


def _defect(life: Life, low: Floats, high: Floats) -> float:
    age, weight = _nodes(low, high)
    with np.errstate(all="ignore"):
        ruled = (life.exit.rate(age) * np.exp(life.log_survival(age)) * weight).sum(axis=1)
        exact = np.exp(life.log_survival(low)) * -np.expm1(life.exit.cumulative(low) - life.exit.cumulative(high))
    return abs(float(np.nansum(ruled - exact)))


def _gauss(life: Life, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    age, weight = _nodes(low, high)
    rate = factor_at(life.offspring, age) * life.division.rate(age) + life.fertility.rate(age)
    return age, np.log(rate * weight) + life.log_survival(age)


def _lumped(life: Life, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    age = (low + high) / 2
    division, loss = (hazard.cumulative(high) - hazard.cumulative(low) for hazard in (life.division, life.loss))
    share = np.nan_to_num(np.where(division < np.inf, division / (division + loss), 1))
    fertility = np.nan_to_num(life.fertility.cumulative(high) - life.fertility.cumulative(low), posinf=0)
    mass = factor_at(life.offspring, age) * share * -np.expm1(-division - loss) + fertility
    return age, np.log(mass) + life.log_survival(low)
