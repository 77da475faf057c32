"""How many newborns a birth has, and of which types, where that may depend on age, time and the population."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints, TypeName
from ..model.cycle import LifeCycle
from ..model.inheritance import check_chances
from ..model.life import Factor, factor_at
from ..model.varying import Varying


@dataclass(frozen=True)
class Occasions:
    """Births to mothers of these ages.

    Factors that vary also need the births' `time`, and crowded ones a function that gives the `population` they see.
    """

    age: Floats
    time: Floats | None = None
    population: Callable[[Varying], Mapping[TypeName, float]] | None = None

    def __getitem__(self, which: np.ndarray) -> "Occasions":
        return Occasions(self.age[which], None if self.time is None else self.time[which], self.population)

    def values(self, factor: Factor) -> Floats:
        """An offspring number, a transition or a viability at each birth."""
        if not isinstance(factor, Varying):
            return factor_at(factor, self.age)
        population = self.population(factor) if self.population else None
        return np.broadcast_to(factor(self.age, self.time, population), self.age.shape)

    def links(self, cycle: LifeCycle, mother: int) -> tuple[Ints, Floats, Floats]:
        """A mother's types of daughter (n,), with the transition and the viability (n, birth)."""
        transition = [self.values(factor) for factor in cycle.transition[mother].values()]
        viability = [self.values(factor) for factor in cycle.viability[mother].values()]
        if any(isinstance(factor, Varying) for link in cycle.lives[mother].links for factor in link):
            check_chances(cycle.types[mother], transition, viability, self.age, self.time)
        return np.array(list(cycle.transition[mother]), dtype=np.intp), np.array(transition), np.array(viability)
