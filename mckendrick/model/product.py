"""Any rate times a factor of time or population, also a rate that already has such factors."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.checks import Floats, is_number, number
from .._util.errors import ModelError
from .containers import Summed
from .derived import common_period
from .distribution import is_distribution
from .model import INGREDIENTS, Model
from .rates import Rate, rate_arguments, wants_more_than_age


@dataclass(frozen=True)
class Product:
    """`level` times some functions for `Rate`. It names only the arguments that they need, as the solver expects.

    From `repeats_from` on it has the period of its `Rate`, or if that has none, it is constant.
    """

    level: float
    factors: tuple[Callable[..., Any], ...]
    repeats_from: float = -math.inf

    def __post_init__(self) -> None:
        vars(self)["_arguments"] = [rate_arguments(factor) for factor in self.factors]

    @property
    def __signature__(self) -> inspect.Signature:
        names = dict.fromkeys(name for names in vars(self)["_arguments"] for name in names)
        return inspect.Signature([inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names])

    def __call__(self, **given: Any) -> Any:
        result = self.level
        for factor, names in zip(self.factors, vars(self)["_arguments"], strict=True):
            result = result * factor(**{name: given[name] for name in names})
        return result

    def jump_times(self, start: float, end: float) -> Floats | None:
        """The times between which all the factors are smooth, or None if one of them does not say."""
        timed = [factor for factor in self.factors if "time" in rate_arguments(factor)]
        found = [factor.jump_times(start, end) if hasattr(factor, "jump_times") else None for factor in timed]
        if any(times is None for times in found):
            return None
        return np.unique(np.concatenate([np.empty(0), *found]))


def multiplied_by(rate: Any, factor: Rate) -> Any:
    """A rate in any form that a `Model` takes, times a factor that has no base of its own."""
    if rate is None:
        return None
    if isinstance(rate, list | tuple):
        return Summed(multiplied_by(each, factor) for each in rate)
    if isinstance(rate, Mapping):
        return {name: multiplied_by(each, factor) for name, each in rate.items()}
    if is_number(rate):
        return scaled(factor, number(rate, "base")) if rate else 0.0
    if callable(rate) and not is_distribution(rate) and wants_more_than_age(rate):
        rate = Rate(rate)
    if isinstance(rate, Rate) and rate.varies:
        return _product_of(rate, factor)
    return replace(factor, base=rate)


def scaled(rate: Rate, level: float) -> Rate:
    """A `Rate` times a number."""
    if is_number(rate.f):
        return replace(rate, f=level * rate.f)
    return replace(rate, f=Product(level * level_of(rate), factors_of(rate), _repeats_from(rate)))


def _product_of(first: Rate, second: Rate) -> Rate:
    crowded = [rate for rate in (first, second) if {"total", "population"} & set(rate_arguments(rate.f))]
    if len(crowded) > 1 and first.weights is not second.weights:
        raise ModelError("The rate has two factors that weight the population differently. Give it one.")
    period, repeats_from = _long_run([rate for rate in (first, second) if "time" in rate_arguments(rate.f)])
    return Rate(
        Product(level_of(first) * level_of(second), factors_of(first) + factors_of(second), repeats_from),
        breaks=sorted({*first.breaks, *second.breaks}),
        period=period,
        base=first.base,
        weights=crowded[0].weights if crowded else None,
    )


def _long_run(rates: list[Rate]) -> tuple[float | None, float]:
    """The period of a product of these rates of time, and from when it holds. One that ends up constant fits any."""
    if any(rate.period is None and _repeats_from(rate) == -math.inf for rate in rates):
        return None, -math.inf
    periods = [rate.period for rate in rates if rate.period]
    period = common_period(periods) if periods else None
    if periods and period is None:
        return None, -math.inf
    return period, max(map(_repeats_from, rates), default=-math.inf)


def _repeats_from(rate: Rate) -> float:
    return getattr(rate.f, "repeats_from", -math.inf)


def level_of(rate: Rate) -> float:
    """The number that multiplies a `Rate`'s functions."""
    return rate.f.level if isinstance(rate.f, Product) else 1.0


def factors_of(rate: Rate) -> tuple[Callable[..., Any], ...]:
    """The functions whose product a `Rate` is."""
    return rate.f.factors if isinstance(rate.f, Product) else (rate.f,)


def rates_in(model: Model) -> Iterator[Rate]:
    """Every `Rate` that a model states, in whichever ingredient."""
    waiting = [getattr(model, name) for name in INGREDIENTS]
    while waiting:
        value = waiting.pop(0)
        if isinstance(value, Rate):
            yield value
        elif isinstance(value, Mapping):
            waiting += value.values()
        elif isinstance(value, list | tuple):
            waiting += value
