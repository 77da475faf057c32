"""A rate times a number, a seasonal factor or a crowding factor."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._util.checks import TypeName, is_number
from ..._util.errors import ModelError
from ...model.forms import RateReader
from ...model.hazard import Hazard
from ...model.rates import Rate, Table


@dataclass(frozen=True)
class Season:
    """The factor 1 + amplitude cos(2 pi (time - peak) / period)."""

    period: float
    amplitude: float
    peak: float

    def __call__(self, time: Any) -> Any:
        return 1 + self.amplitude * np.cos(2 * np.pi * (time - self.peak) / self.period)


@dataclass(frozen=True)
class Crowding:
    """The factor N / capacity on a loss, or max(0, 1 - N / capacity) on a gain, where N counts the types `by`."""

    capacity: float
    gain: bool
    by: tuple[TypeName, ...] | None

    def __call__(self, total: Any, population: Any) -> Any:
        load = (sum(population[name] for name in self.by) if self.by else total) / self.capacity
        return np.maximum(1 - load, 0.0) if self.gain else load


@dataclass(frozen=True)
class _Product:
    """A function for `Rate`. It names only the arguments that it needs, so that the solver can use that."""

    level: float
    by_age: Hazard | None = None
    season: Season | None = None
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


def multiplied(rate: Any, factor: float, season: Season | None = None, crowding: Crowding | None = None) -> Any:
    """Any rate that a model file can state, times these factors."""
    if rate is None or factor == 0:
        return None
    steady = not (season or crowding)
    if steady and factor == 1:
        return rate
    if isinstance(rate, list | tuple):
        return [multiplied(each, factor, season, crowding) for each in rate]
    if steady and is_number(rate):
        return rate * factor
    if steady and isinstance(rate, Table):
        return Table(rate.ages, rate.rates * factor)
    product, breaks = _as_product(rate)
    if (season and product.season) or (crowding and product.crowding):
        raise ModelError("the rate has two seasons or two capacities. Give one of each.")
    season, crowding = season or product.season, crowding or product.crowding
    product = replace(product, level=product.level * factor, season=season, crowding=crowding)
    return Rate(product, breaks, season.period if season else None) if product.level else None


def _as_product(rate: Any) -> tuple[_Product, Any]:
    """The rate with no factors yet, and the ages where it jumps."""
    if isinstance(rate, Rate) and isinstance(rate.f, _Product):
        return rate.f, rate.breaks
    if is_number(rate):
        return _Product(rate), ()
    hazard, _ = RateReader().rate(rate, "the rate")
    if hazard.atom_ages.size:
        raise ModelError(
            "fixed and measured waiting times have no finite rate to multiply. Use a distribution or a table."
        )
    if not hazard:
        return _Product(0.0), ()
    return _Product(1.0, hazard), np.unique(np.concatenate([piece.breaks(np.inf) for piece in hazard.pieces]))
