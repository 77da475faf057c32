"""The forward process, and what a path of it weighs.

A forward line never dies. At each division it follows one daughter, and at each birth that the mother outlives it
follows the newborn. Its weight e^K makes up for all that it leaves out: sisters, mothers who live on, and death. See
Sughiyama, Nakashima and Kobayashi, arXiv:1806.00213, who treat division and death.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._util.checks import Floats, Ints, show
from .._util.errors import NotApplicable
from ..model.cycle import LifeCycle
from ..model.hazard import SNAP, Hazard
from ..model.life import Life, factor_at
from .causes import risks_by_type

# A birth that is certain at some age is followed with this chance, so that other lines can stay with the mother.
FOLLOWED_CHANCE = 0.5
NO_DAUGHTER = -1
# Callers let these ingredients through to `check_types_fixed_from_birth`, which gives the reason for refusing them.
SWITCHING = ("switching", "late switching")


def check_types_fixed_from_birth(cycle: LifeCycle, types: Ints, what: str, remedy: str) -> None:
    """Refuse a model in which a line of descent is more than a list of types and intervals between births."""
    for kind in types:
        if risks_by_type(cycle)[kind].switches:
            raise NotApplicable(
                f"{what} does not apply with switching: it describes a line of descent by one type for each "
                f"individual, and type {show(cycle.types[kind])} can change in mid-life. {remedy}"
            )


def forward_cycle(cycle: LifeCycle) -> LifeCycle:
    """The life cycle of a forward line: its kernel of births is Q."""
    lives = {life: _forward_life(life) for life in dict.fromkeys(cycle.lives)}
    viability: list = [dict.fromkeys(column, 1.0) for column in cycle.viability]
    return replace(cycle, lives=tuple(lives[life] for life in cycle.lives), viability=viability)


def _forward_life(life: Life) -> Life:
    return replace(
        life,
        fertility=Hazard(),
        division=life.division + _followed_births(life.fertility),
        death=Hazard(),
        emigration=Hazard(),
        offspring=1.0,
        offspring_law=None,
        links=tuple((transition, 1.0) for transition, _ in life.links),
    )


def _followed_births(fertility: Hazard) -> Hazard:
    """The rate at which a line leaves a mother for her newborn."""
    if not fertility.atom_ages.size:
        return Hazard(fertility.pieces)
    chances = np.where(fertility.atom_chances < 1, fertility.atom_chances, FOLLOWED_CHANCE)
    return Hazard(fertility.pieces, [(fertility.atom_ages, chances)])


@dataclass(frozen=True)
class StayScores:
    """For each stay of a line with one individual: its terms in log P_F and in K.

    The birth that ends a stay is a division with the chance `divides_forward` on a forward line, and
    `divides_backward` on a retrospective one.
    """

    log_probability: Floats
    growth_weight: Floats
    divides_forward: Floats
    divides_backward: Floats


def score_stays(cycle: LifeCycle, kind: int, young: Floats, old: Floats, daughter: Ints) -> StayScores:
    """Score stays with individuals of one type between these ages. Each ends in a `daughter`, or in NO_DAUGHTER."""
    life = cycle.lives[kind]
    followed = _followed_births(life.fertility)
    ends = daughter != NO_DAUGHTER
    # A line that leaves at the age of an atom has not had to outlive that atom.
    atoms_upto = np.where(ends, old * (1 - 2 * SNAP), old)

    def log_lasting(hazard: Hazard) -> Floats:
        return hazard.log_spared(atoms_upto) - hazard.cumulative(old) - hazard.log_survival(young)

    with np.errstate(all="ignore"):
        log_staying = log_lasting(followed)
        log_surviving = log_lasting(life.loss)
        log_probability = log_lasting(life.division) + log_staying
        growth_weight = np.where(log_surviving > -np.inf, log_surviving - log_staying, -np.inf)
        leaving = _score_leaving(life, followed, old[ends])
        transition, viability = _inheritance(cycle, kind, old[ends], daughter[ends])
        log_probability[ends] += leaving.log_probability + np.log(transition)
        growth_weight[ends] += leaving.growth_weight + np.log(viability)
    divides = np.zeros((2, len(old)))
    divides[:, ends] = leaving.divides_forward, leaving.divides_backward
    return StayScores(log_probability, growth_weight, divides[0], divides[1])


def _score_leaving(life: Life, followed: Hazard, age: Floats) -> StayScores:
    """The terms for leaving an individual at these ages: the log of its rate, and of the newborns for each leaving."""
    chance_to_divide = _atom_value(life.division, life.division.atom_chances, age)
    chance_to_follow = _atom_value(followed, followed.atom_chances, age)
    at_atom = chance_to_divide + chance_to_follow > 0
    division = np.where(at_atom, chance_to_divide, life.division.rate(age))
    fertility = np.where(at_atom, _atom_value(followed, life.fertility.atom_counts, age), life.fertility.rate(age))
    rate = np.where(at_atom, chance_to_follow + (1 - chance_to_follow) * chance_to_divide, division + fertility)
    # Written so that an infinite division rate, or one that underflows, leaves the offspring as the gain.
    divisions = np.where(fertility > 0, np.nan_to_num(division / rate, nan=1.0), 1.0)
    from_division = factor_at(life.offspring, age) * divisions
    newborns = from_division + np.where(fertility > 0, fertility / rate, 0.0)
    return StayScores(
        log_probability=np.log(rate),
        growth_weight=np.log(newborns),
        divides_forward=divisions * (1 - chance_to_follow),
        divides_backward=np.nan_to_num(from_division / newborns),
    )


def _atom_value(hazard: Hazard, values: Floats, age: Floats) -> Floats:
    """The value of the atom at each age, or 0 where there is none."""
    passed = hazard.atoms_passed(age)
    is_atom = passed > hazard.atoms_passed(age * (1 - 2 * SNAP))
    return np.where(is_atom, np.append(0.0, values)[passed], 0.0)


def _inheritance(cycle: LifeCycle, kind: int, age: Floats, daughter: Ints) -> tuple[Floats, Floats]:
    """The transition and the viability to each of these daughters."""
    if cycle.lives[kind].links:
        daughters, transition, viability = cycle.links_at(kind, age)
        column = np.arange(len(age))
    else:
        daughters, transition, viability = cycle.links_at(kind, np.zeros(1))
        column = np.zeros(len(age), dtype=np.intp)
    row = np.searchsorted(daughters, daughter)
    return transition[row, column], viability[row, column]
