"""The forward process, and what a path of it weighs.

A forward line never dies. At each division it follows one daughter, and at each birth that the mother outlives it
follows the newborn. Its weight e^K makes up for all that it leaves out: sisters, mothers who live on, and death.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.hazard import SNAP, Hazard
from ..model.life import Life, factor_at

# A birth that is certain at some age is followed with this chance, so that other lines can stay with the mother.
FOLLOWED = 0.5


def _followed(fertility: Hazard) -> Hazard:
    chances = np.where(fertility.atom_chances < 1, fertility.atom_chances, FOLLOWED)
    return Hazard(fertility.pieces, [(fertility.atom_ages, chances)] if chances.size else [])


def forward_cycle(cycle: LifeCycle) -> LifeCycle:
    """The life cycle of a forward line: its kernel of births is Q."""
    none = Hazard()
    lives = {
        life: replace(
            life,
            **dict.fromkeys(("fertility", "death", "emigration"), none),  # type: ignore[arg-type]
            division=life.division + _followed(life.fertility),
            offspring=1.0,
            offspring_law=None,
            links=tuple((chance, 1.0) for chance, _ in life.links),
        )
        for life in dict.fromkeys(cycle.lives)
    }
    viability: list = [dict.fromkeys(column, 1.0) for column in cycle.viability]
    return LifeCycle(cycle.types, tuple(lives[life] for life in cycle.lives), cycle.transition, viability)


@dataclass(frozen=True)
class Scores:
    """For each stay of a line with one individual: its terms in log P_F and in K.

    `dividing` (2, stay) is the chance that the birth which ends it is a division: going forward, and looking back.
    """

    log_probability: Floats
    growth_weight: Floats
    dividing: Floats


def scores(cycle: LifeCycle, at: int, young: Floats, old: Floats, daughter: Ints) -> Scores:
    """Of stays with individuals of type `at` between these ages. Each ends in a `daughter`, or is cut short (-1)."""
    life, ends = cycle.lives[at], np.flatnonzero(daughter >= 0)
    followed = _followed(life.fertility)
    # A line that leaves at the age of an atom has not had to outlive that atom.
    passed = np.where(daughter >= 0, old * (1 - 2 * SNAP), old)

    def lasting(hazard: Hazard) -> Floats:
        return hazard.log_spared(passed) - hazard.cumulative(old) - hazard.log_survival(young)

    with np.errstate(all="ignore"):
        stays, survives = lasting(followed), lasting(life.loss)
        log_probability, weight = (
            lasting(life.division) + stays,
            np.where(survives > -np.inf, survives - stays, -np.inf),
        )
        log_rate, gain, shares = _leaving(life, followed, old[ends])
        chance, viable = _link(cycle, at, old[ends], daughter[ends])
        log_probability[ends] += log_rate + np.log(chance)
        weight[ends] += np.log(gain * viable)
    dividing = np.zeros((2, len(old)))
    dividing[:, ends] = shares
    return Scores(log_probability, weight, dividing)


def _leaving(life: Life, followed: Hazard, age: Floats) -> tuple[Floats, Floats, Floats]:
    """At these ages: the log of the line's rate of leaving, the newborns for each leaving, and `dividing`."""
    divides = _at_atom(life.division, life.division.atom_chances, age)
    follows, bears = _at_atom(followed, followed.atom_chances, age), _at_atom(followed, life.fertility.atom_counts, age)
    atom = divides + follows > 0
    division = np.where(atom, divides, life.division.rate(age))
    fertility = np.where(atom, bears, life.fertility.rate(age))
    rate = np.where(atom, follows + (1 - follows) * divides, division + fertility)
    # Written so that an infinite division rate, or one that underflows, leaves the offspring as the gain.
    share = np.where(fertility > 0, np.nan_to_num(division / rate, nan=1.0), 1.0)
    brood = factor_at(life.offspring, age) * share
    gain = brood + np.where(fertility > 0, fertility / rate, 0.0)
    return np.log(rate), gain, np.array([share * (1 - follows), np.nan_to_num(brood / gain)])


def _at_atom(hazard: Hazard, values: Floats, age: Floats) -> Floats:
    """The value of the atom at each age, or 0 where there is none."""
    passed = hazard.atoms_passed(age)
    return np.where(passed > hazard.atoms_passed(age * (1 - 2 * SNAP)), np.append(0.0, values)[passed], 0.0)


def _link(cycle: LifeCycle, at: int, age: Floats, daughter: Ints) -> tuple[Floats, Floats]:
    """The transition and the viability to each of these daughters."""
    by_age = bool(cycle.lives[at].links)
    daughters, chance, viable = cycle.links_at(at, age if by_age else np.zeros(1))
    where = np.searchsorted(daughters, daughter), np.arange(len(age)) * by_age
    return chance[where], viable[where]
