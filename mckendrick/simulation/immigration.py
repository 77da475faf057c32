"""Immigrants, who arrive as a Poisson process."""

from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from ..model.initial import Founders
from ..model.model import Model, immigrants
from ..model.varying import Varying
from .record import check_size
from .thinning import RateBound


@dataclass(frozen=True, eq=False)
class Immigration:
    """Individuals like the `founders` arrive at `rate` times `factor`, which may see their age."""

    founders: Founders
    rate: float
    factor: Varying | None

    @property
    def oldest(self) -> float:
        """The greatest age at arrival."""
        return max([self.founders.ages.max(initial=0), *(spread.oldest for spread in self.founders.spreads)])

    def candidates(
        self, bound: float, start: float, stop: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats]:
        """The types, ages and times of those who would arrive if the factor were `bound`."""
        expected = bound * self.rate * (stop - start)
        check_size(expected)
        count = rng.poisson(expected)
        kinds, ages = self.founders.draw(rng, count)
        return kinds, ages, rng.uniform(start, stop, count)

    def draw(self, start: float, stop: float, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
        """The types, ages and times of those who arrive. The factor must not depend on the population."""
        if self.factor is None:
            return self.candidates(1.0, start, stop, rng)
        bound = RateBound(self.factor, start, stop, oldest=self.oldest or 1e-100)
        kinds, ages, times = self.candidates(bound.peak, start, stop, rng)
        kept = rng.random(len(ages)) * bound.peak < bound.values(ages, times, bound.peak)
        return kinds[kept], ages[kept], times[kept]


def immigration_of(model: Model) -> list[Immigration]:
    """The model's sources of immigrants."""
    sources = []
    for arrivals in immigrants(model):
        if arrivals.sign < 0:
            raise NotApplicable(
                "simulate does not apply to a net migration that takes out fixed numbers, since those people may "
                "not be there. State the migration per head, or use solve."
            )
        rate = float(arrivals.founders.by_type(len(model.types)).sum())
        if rate > 0:
            sources.append(Immigration(arrivals.founders, rate, arrivals.factor))
    return sources
