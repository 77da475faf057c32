"""The growth rates and time courses of fits to resampled cells."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._growth_rate import growth_rate
from .._solve import solve
from .._util.checks import Floats, Ints
from .._util.errors import AccuracyWarning, NoGrowthRate
from ..model.model import Model
from .fit import fitted
from .sample import Sample

# Far below any sampling error: a million cells give the growth rate to about 3e-4.
RATE_RTOL = 1e-6
COURSE_RTOL = 1e-3
# A cell left out of a resample keeps this weight, so that ages and types that it misses take the full sample's laws.
TRACE = 1e-9


class Replicate(NamedTuple):
    """One fit's growth rate, and at each time the log of its total and that total's relative error."""

    rate: float
    logs: Floats
    errors: Floats


@dataclass(frozen=True)
class Replicator:
    """Everything that a replicate needs.

    `units` numbers the group in which each cell is drawn, `model` is the fit to all cells, and an `initial` of None is
    each fit's own stable population.
    """

    sample: Sample
    family: str
    offspring: Any
    model: Model
    units: Ints
    initial: Any
    times: Floats

    def __call__(self, seeds: list[np.random.SeedSequence]) -> list[Replicate]:
        size = int(self.units.max()) + 1
        found = []
        for seed in seeds:
            drawn = np.bincount(np.random.default_rng(seed).integers(size, size=size), minlength=size)
            found.append(self.outcome(self.sample.weighted(drawn[self.units].astype(float) + TRACE)))
        return found

    def outcome(self, sample: Sample) -> Replicate:
        """What the fit to a sample predicts. Its numerical errors are for the caller to judge."""
        model = fitted(sample, self.family, self.offspring, self.model)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            try:
                rate = growth_rate(model, initial=self.initial, rtol=RATE_RTOL).value
            except NoGrowthRate:
                # A heavy tail makes the decline slower than any exponential.
                rate = 0.0
            if self.initial is None or not self.times.size:
                return Replicate(rate, rate * self.times, RATE_RTOL * np.abs(rate * self.times))
            course = solve(model, self.initial, self.times, rtol=COURSE_RTOL)
        return Replicate(rate, course["log_total"].values, course["total_error"].values)
