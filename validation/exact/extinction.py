"""Chances of survival that owe nothing to the library: backward ODEs on phases, and recursions over whole times."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp


def any_of(law, chance):
    """The chance that at least one of a brood succeeds, if each does with `chance`. `law` is {number: its chance}."""
    return sum(share * chance * sum((1 - chance) ** k for k in range(count)) for count, share in law.items())


def rounding_law(mean):
    """The two whole numbers next to a mean."""
    whole = math.floor(mean)
    return {whole: 1 + whole - mean, whole + 1: mean - whole}


def log_none(count, chance):
    """The log of the chance that none of `count` founders, rounded at random, succeeds."""
    whole = math.floor(count)
    with np.errstate(divide="ignore"):
        return (whole * np.log1p(-min(chance, 1)) if whole else 0.0) + np.log1p(-(count - whole) * chance)


@dataclass
class Chain:
    """Types that divide after `shape` exponential phases of rate `speed`. Arrays are by type, and functions of time.

    `mixing(t)[mother, daughter]` is transition times viability. `switching(t)[from, to]` keeps the phase, which is
    right only between types of one speed. `kills` maps times to the shares kept, and rates are rough at `jumps`.
    """

    shape: int
    speed: np.ndarray
    laws: list
    death: Callable
    mixing: Callable
    fertility: Callable = lambda t: 0.0
    switching: Callable | None = None
    kills: dict = field(default_factory=dict)
    jumps: tuple = ()

    def lasting(self, start, census):
        """(type, phase): the chance that an individual at `start` has a line alive at the census."""
        chance = np.ones((len(self.speed), self.shape))
        stops = sorted({start, census, *(t for t in [*self.kills, *self.jumps] if start < t < census)})
        for early, late in reversed(list(pairwise(stops))):
            chance = chance * np.reshape(self.kills.get(late, 1.0), (-1, 1))
            inside = (early + 1e-13 * (late - early), late - 1e-13 * (late - early))
            options = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-200, "args": inside}
            options["first_step"] = min(1e-4, late - early)
            chance = solve_ivp(self._slope, (late, early), chance.ravel(), **options).y[:, -1].reshape(chance.shape)
        return chance * np.reshape(self.kills.get(start, 1.0), (-1, 1))

    def at_age(self, lasting, at, age):
        """The chance for one individual of this type and age, whose phase is Poisson given that she has not divided."""
        weights = stats.poisson.pmf(np.arange(self.shape), self.speed[at] * age)
        return float(weights @ lasting[at] / weights.sum())

    def _slope(self, time, flat, earliest, latest):
        time = min(max(time, earliest), latest)
        chance = flat.reshape(-1, self.shape)
        newborn = self.mixing(time) @ chance[:, 0]
        brood = [any_of(law, each) for law, each in zip(self.laws, newborn, strict=True)]
        gain = self.speed[:, None] * (np.column_stack([chance[:, 1:], brood]) - chance)
        gain -= np.reshape(self.death(time), (-1, 1)) * chance
        gain += (self.fertility(time) * newborn)[:, None] * (1 - chance)
        if self.switching:
            rates = self.switching(time)
            gain += rates @ chance - rates.sum(axis=1)[:, None] * chance
        return -gain.ravel()


def lattice_lasting(divides, dies, births, law, spared, kills, census, age=0):
    """One type whose events come at whole ages: the chance of lasting from time 0 to the whole time `census`.

    `divides`, `dies` and `births` map ages to chances or mean births, and act in the order births, division, death.
    `spared` is the chance of outliving other deaths for one unit of time, and `kills` maps times to the shares kept.
    """

    @cache
    def lasting(time, age):
        """For one who is there after the births and deaths of this time, and before its kill."""
        kept = kills.get(time, 1.0)
        if time == census:
            return kept
        newborn = lasting(time + 1, 0)
        division = divides.get(age + 1, 0.0)
        staying = (1 - division) * (1 - dies.get(age + 1, 0.0))
        own = division * any_of(law, newborn) + (staying * lasting(time + 1, age + 1) if staying else 0.0)
        young = any_of(rounding_law(births.get(age + 1, 0.0)), newborn)
        return kept * spared * (young + (1 - young) * own)

    return lasting(0, age)
