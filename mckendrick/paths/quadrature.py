"""A quadrature rule for the births of one life, on which the variational principle and the rate functions are summed.

`renewal/` has a rule for the same integrals. The two are kept apart on purpose: the routes check each other, and a
fault in a shared rule would move both by the same amount and pass unseen.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._util.checks import Floats
from .._util.log_sums import safe_log
from ..model.life import Life, factor_at
from .age_ranges import geometric_ages

# A panel this narrow for its age lies at a singular density. Its mass is taken from the fall of survival.
SINGULAR_PANEL = 1e-8
# Panels shrink geometrically towards age 0, down to this share of the life's time scale.
YOUNGEST_EDGE = 2.0**-24

_NODES, _WEIGHTS = leggauss(10)


@dataclass(frozen=True)
class BirthRule:
    """A newborn has exp(log_mass[i]) offspring at ages[i], before transition and viability.

    `defect` is how far the rule misses the chance of ending, which shows the round-off in a very sharp law's density.
    """

    ages: Floats
    log_mass: Floats
    defect: float


def birth_rule(life: Life, upto: float, parts: int = 1, cuts: Floats | None = None) -> BirthRule:
    """The births up to an age, on the life's own panels, each in `parts`, and with an edge at each of `cuts`."""
    upto = min(upto, life.end)
    samples = [_atoms(life, upto)]
    defect = 0.0
    if life.division.pieces or life.fertility.pieces:
        edges = _panel_edges(life, upto, parts, np.empty(0) if cuts is None else cuts)
        low = edges[:-1]
        high = edges[1:]
        narrow = (high - low < SINGULAR_PANEL * high) | (low == 0)
        with np.errstate(all="ignore"):
            samples.append(_gauss_panels(life, low[~narrow], high[~narrow]))
            samples.append(_lumped_panels(life, low[narrow], high[narrow]))
            defect = _defect(life, low[~narrow], high[~narrow])
    ages, log_mass = (np.concatenate(column) for column in zip(*samples, strict=True))
    positive = log_mass > -np.inf
    return BirthRule(ages[positive], log_mass[positive], defect)


def _atoms(life: Life, upto: float) -> tuple[Floats, Floats]:
    births, divisions = life.atom_events[:2]
    newborns = births + factor_at(life.offspring, life.atom_ages) * divisions
    reached = life.atom_ages <= upto
    return life.atom_ages[reached], (safe_log(newborns) + life.atom_log_arrivals)[reached]


def _panel_edges(life: Life, upto: float, parts: int, cuts: Floats) -> Floats:
    graded = geometric_ages(min(life.scale, upto) * YOUNGEST_EDGE, upto)
    marks = np.concatenate([np.array([0, upto]), life.edges(upto), life.atom_ages, graded, cuts])
    edges = np.unique(marks[marks <= upto])
    positions = np.arange((len(edges) - 1) * parts + 1) / parts
    return np.interp(positions, np.arange(len(edges)), edges)


def _gauss_nodes(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (_NODES + 1), half * _WEIGHTS


def _gauss_panels(life: Life, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    age, weight = _gauss_nodes(low, high)
    birth_rate = factor_at(life.offspring, age) * life.division.rate(age) + life.fertility.rate(age)
    log_mass = np.log(birth_rate * weight) + life.log_survival(age)
    return age.ravel(), log_mass.ravel()


def _lumped_panels(life: Life, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """One node for each panel, with a mass from the cumulative hazards."""
    age = (low + high) / 2
    division = life.division.cumulative(high) - life.division.cumulative(low)
    loss = life.loss.cumulative(high) - life.loss.cumulative(low)
    fertility = np.nan_to_num(life.fertility.cumulative(high) - life.fertility.cumulative(low), posinf=0)
    share_dividing = np.nan_to_num(np.where(division < np.inf, division / (division + loss), 1))
    chance_to_end = -np.expm1(-division - loss)
    mass = factor_at(life.offspring, age) * share_dividing * chance_to_end + fertility
    return age, np.log(mass) + life.log_survival(low)


def _defect(life: Life, low: Floats, high: Floats) -> float:
    age, weight = _gauss_nodes(low, high)
    by_rule = (life.exit.rate(age) * np.exp(life.log_survival(age)) * weight).sum(axis=1)
    exact = np.exp(life.log_survival(low)) * -np.expm1(life.exit.cumulative(low) - life.exit.cumulative(high))
    return abs(float(np.nansum(by_rule - exact)))
