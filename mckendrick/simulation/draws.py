"""What steady rates do to individuals, drawn for many at once: how their stays end, and whom they bear."""

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..paths.causes import NO_CAUSE, Effect, Risks
from ..paths.newborns import Occasions
from ..paths.sampling import expand_ranges, round_at_random
from .record import CENSORED, DIED, DIVIDED, EMIGRATED, check_size

# The end of a stay that is not the end of a life. It never reaches a tree's table.
SWITCHED = -2
FATE_OF = {
    Effect.DIVISION: DIVIDED,
    Effect.DEATH: DIED,
    Effect.EMIGRATION: EMIGRATED,
    Effect.SWITCH: SWITCHED,
}


def fates_by_ending(risks: Risks) -> np.ndarray:
    """(ending + 1,): the fate that each ending brings. The last entry serves NO_CAUSE."""
    return np.array([FATE_OF[cause.effect] for cause in risks.endings] + [CENSORED], dtype=np.int8)


def draw_endings(risks: Risks, age: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """At what ages steady causes end the stays of individuals now of these ages, and which of `risks.endings` does.

    A stay that never ends has the age inf and NO_CAUSE.
    """
    if age.any():
        ending = risks.overdue(age)
        final_age = np.where(ending == NO_CAUSE, np.inf, age)
        age = np.where(ending == NO_CAUSE, age, 0.0)
        is_open = ending == NO_CAUSE
    else:
        ending = np.full(len(age), NO_CAUSE)
        final_age = np.full(len(age), np.inf)
        is_open = np.True_
    for index, cause in enumerate(risks.endings):
        if cause.factor is None:
            drawn = cause.hazard.draw(rng, age)
            sooner = (drawn < final_age) & is_open
            final_age = np.where(sooner, drawn, final_age)
            ending = np.where(sooner, index, ending)
    return final_age, ending


def draw_recurring(hazard: Hazard, young: Floats, old: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Every event, such as a birth, that individuals outlive between two finite ages: whose it is, and her age."""
    owners = [np.empty(0, dtype=np.intp)]
    ages = [np.empty(0)]
    for piece in hazard.pieces:
        before = piece.cumulative(young)
        expected = np.maximum(piece.cumulative(old) - before, 0)
        check_size(expected.sum())
        owner = np.repeat(np.arange(len(young)), rng.poisson(expected))
        if owner.size:
            age = piece.age_at(before[owner] + expected[owner] * rng.random(len(owner)))
            owners.append(owner)
            ages.append(np.clip(age, young[owner], old[owner]))
    if hazard.atom_ages.size:
        owner, atom = expand_ranges(hazard.atoms_passed(young), hazard.atoms_passed(old))
        check_size(hazard.atom_counts[atom].sum())
        counts = round_at_random(rng, hazard.atom_counts[atom])
        owners.append(np.repeat(owner, counts))
        ages.append(np.repeat(hazard.atom_ages[atom], counts))
    return np.concatenate(owners), np.concatenate(ages)


def draw_newborns(
    cycle: LifeCycle, kind: int, births: Occasions, divides: np.ndarray, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The viable young of births to mothers of one type: of which birth each comes, and her type.

    A birth has one newborn unless it `divides` the mother.
    """
    life = cycle.lives[kind]
    if life.offspring_law:
        numbers, chances = zip(*life.offspring_law, strict=True)
        means = rng.choice(np.array(numbers, dtype=float), np.count_nonzero(divides), p=chances)
    else:
        means = births[divides].values(life.offspring)
    check_size(means.sum())
    counts = np.ones(len(divides), dtype=np.intp)
    counts[divides] = round_at_random(rng, means)
    birth = np.repeat(np.arange(len(divides)), counts)
    daughters, viability = _draw_daughter_types(cycle, kind, births[birth], rng)
    if viability.min(initial=1) == 1:
        return birth, daughters
    viable = rng.random(len(birth)) < viability
    return birth[viable], daughters[viable]


def _draw_daughter_types(
    cycle: LifeCycle, kind: int, births: Occasions, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A type for one daughter of each mother, and its viability."""
    uniform = rng.random(len(births.age))
    if not cycle.lives[kind].links:
        daughters, transition, viability = cycle.links_at(kind, np.zeros(()))
        pick = np.searchsorted(np.cumsum(transition)[:-1], uniform, side="right")
        return daughters[pick], viability[pick]
    daughters, transition, viability = births.links(cycle, kind)
    sums = np.cumsum(transition, axis=0)
    pick = (sums[:-1] <= uniform * sums[-1]).sum(axis=0)
    return daughters[pick], viability[pick, np.arange(len(pick))]
