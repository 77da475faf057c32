"""What happens to individuals, drawn for many at once: how their lives end, when they give birth, and to whom."""

from collections.abc import Iterator

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..model.life import Life, factor_at
from ..paths.ages import overdue_cause
from ..paths.chance import rounded
from .ledger import DIED, DIVIDED, EMIGRATED, check_size

# The fate that each of a life's hazards after fertility brings.
EXIT_FATES = np.array([DIVIDED, DIED, EMIGRATED], dtype=np.int8)


def by_type(kinds: np.ndarray) -> Iterator[tuple[int, Ints]]:
    """Each type that is present, with the positions where it stands."""
    counts = np.bincount(kinds)
    order, ends = np.argsort(kinds.astype(np.min_scalar_type(len(counts))), kind="stable"), np.cumsum(counts)
    for at in np.flatnonzero(counts).tolist():
        yield at, order[ends[at] - counts[at] : ends[at]]


def exits(life: Life, age: Floats, rng: np.random.Generator) -> tuple[Floats, np.ndarray]:
    """The ages at which individuals now of these ages end, or inf, and their fates. Rates that vary are left out."""
    overdue = overdue_cause(life, age) if age.any() else np.zeros(len(age), dtype=np.intp)
    possible = np.where(overdue > 0, 0.0, age)
    ends = np.array([hazard.draw(rng, possible) for hazard in life.hazards[1:]])
    cause = np.where(overdue > 0, overdue - 1, ends.argmin(axis=0))
    return np.where(overdue > 0, age, ends.min(axis=0)), EXIT_FATES[cause]


def fertile_ages(fertility: Hazard, young: Floats, old: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Every birth that mothers outlive between two finite ages: whose it is, and her age."""
    mothers, ages = [np.empty(0, dtype=np.intp)], [np.empty(0)]
    for piece in fertility.pieces:
        low = piece.cumulative(young)
        rise = np.maximum(piece.cumulative(old) - low, 0)
        check_size(rise.sum())
        mother = np.repeat(np.arange(len(young)), rng.poisson(rise))
        if mother.size:
            mothers.append(mother)
            found = piece.age_at(low[mother] + rise[mother] * rng.random(len(mother)))
            ages.append(np.clip(found, young[mother], old[mother]))
    if fertility.atom_ages.size:
        first, last = fertility.atoms_passed(young), fertility.atoms_passed(old)
        mother = np.repeat(np.arange(len(young)), last - first)
        atom = np.arange(len(mother)) + (last - np.cumsum(last - first))[mother]
        counts = rounded(rng, fertility.atom_counts[atom])
        mothers.append(np.repeat(mother, counts))
        ages.append(np.repeat(fertility.atom_ages[atom], counts))
    return np.concatenate(mothers), np.concatenate(ages)


def newborns(
    cycle: LifeCycle, at: int, age: Floats, divides: np.ndarray, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The viable young of births to mothers of one type at these ages: of which birth each comes, and her type."""
    life, counts = cycle.lives[at], np.ones(len(age), dtype=np.intp)
    if life.offspring_law:
        numbers, chances = zip(*life.offspring_law, strict=True)
        means = rng.choice(np.array(numbers, dtype=float), np.count_nonzero(divides), p=chances)
    else:
        means = factor_at(life.offspring, age[divides])
    check_size(means.sum())
    counts[divides] = rounded(rng, means)
    birth = np.repeat(np.arange(len(age)), counts)
    kinds, viable = _daughter_types(cycle, at, age[birth], rng)
    if viable.min(initial=1) == 1:
        return birth, kinds
    kept = rng.random(len(birth)) < viable
    return birth[kept], kinds[kept]


def _daughter_types(cycle: LifeCycle, at: int, age: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """A type for one daughter of each mother of type `at`, and its viability."""
    if cycle.lives[at].links:
        daughters, chance, viable = cycle.links_at(at, age)
        sums, column = np.cumsum(chance, axis=0), np.arange(len(age))
        pick = (sums[:-1] <= rng.random(len(age)) * sums[-1]).sum(axis=0)
        return daughters[pick], viable[pick, column]
    daughters, chance, viable = cycle.links_at(at, np.zeros(()))
    pick = np.searchsorted(np.cumsum(chance)[:-1], rng.random(len(age)), side="right")
    return daughters[pick], viable[pick]
