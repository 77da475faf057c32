"""The rate functions that version 0.1.0 put into models from files. They are kept so that its pickles load."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util.checks import TypeName
from ...model.hazard import Hazard


@dataclass(frozen=True)
class Crowding:
    """The factor N / capacity on a loss, or max(0, 1 - N / capacity) on a gain, where N counts the types `by`."""

    capacity: float
    gain: bool
    by: tuple[TypeName, ...] | None

    def __call__(self, total: Any, population: Any) -> Any:
        size = sum(population[name] for name in self.by) if self.by else total
        load = size / self.capacity
        return np.maximum(1 - load, 0.0) if self.gain else load


@dataclass(frozen=True)
class _Product:
    """A level times a hazard of age, a season and crowding, each of which may be absent."""

    level: float
    by_age: Hazard | None = None
    season: Any = None
    crowding: Crowding | None = None

    @property
    def __signature__(self) -> inspect.Signature:
        names = ["age"] * bool(self.by_age) + ["time"] * bool(self.season)
        if self.crowding:
            names.append("population" if self.crowding.by else "total")
        return inspect.Signature([inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names])

    def __call__(self, *, age: Any = None, time: Any = None, total: Any = None, population: Any = None) -> Any:
        rate = self.level
        if self.season:
            rate = rate * self.season(time)
        if self.crowding:
            rate = rate * self.crowding(total, population)
        if self.by_age:
            # A factor of zero stops even an infinite hazard.
            return rate * np.where(rate > 0, self.by_age.rate(np.asarray(age, dtype=float)), 0.0)
        return rate
