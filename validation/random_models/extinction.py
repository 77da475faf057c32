"""Random branching processes whose chance of extinction is known, for the honesty survey.

These families return a `Case` of their own. Those on chains of phases keep to the unit of time 1.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, special, stats

import mckendrick as mk

from ..exact.extinction import Chain, any_of, lattice_lasting, log_none, rounding_law

# The exact answers are good to this relative error in each founder's chance of lasting.
ROUND_OFF = 2e-12
# `extinction` allows an extinction below this the absolute error of one that is so small.
RAREST_EXTINCTION = 1e-12


@dataclass
class Case:
    """A question, and the log of the exact chance of extinction at each of its times."""

    model: object
    initial: object
    times: list
    log_extinction: list


def errors(case, rtol):
    """The worst true error of `extinction` on this case, over the tolerance and over the reported error."""
    result = mk.extinction(case.model, case.initial, case.times, rtol)
    logs = np.array(case.log_extinction)
    exact = np.array([-np.expm1(logs), np.exp(logs)])
    found = np.array([result.survival, result.extinction])
    round_off = ROUND_OFF * np.array([exact[0], exact[0] + exact[1] * np.minimum(-logs, 1e3)])
    wrong = np.maximum(np.abs(found - exact) - round_off, 0)
    allowed = rtol * np.maximum(exact, [[1e-250], [RAREST_EXTINCTION]])
    reported = np.array([result.survival_error, result.extinction_error]) * np.maximum(found, exact)
    return float((wrong / allowed).max()), float((wrong / np.maximum(reported, 1e-300)).max())


def _brood(rng):
    """An `offspring` argument, and its law."""
    form = rng.integers(3)
    if form == 0:
        return 2, {2: 1.0}
    if form == 1:
        mean = rng.uniform(0.8, 3.2)
        return mean, rounding_law(mean)
    law = dict(zip([0, 1, 2, 5], rng.dirichlet([1, 1, 4, 1]).tolist(), strict=True))
    return law, law


def _chain(rng, types, one_speed=False):
    """The arguments of a random model with constant rates, and the same as a `Chain`."""
    names = list("abc"[:types])
    shape = int(rng.choice([1, 2, 4, 8]))
    speed = shape / rng.uniform(0.7, 2.5, 1 if one_speed else types) * np.ones(types)
    death = rng.uniform(0.05, 1.0, types)
    transition = rng.dirichlet(np.ones(types), types)
    viability = rng.choice([1.0, 0.9])
    broods = [_brood(rng) for _ in names]
    arguments = {
        "division": {name: stats.gamma(shape, scale=1 / rate) for name, rate in zip(names, speed, strict=True)},
        "death": dict(zip(names, death.tolist(), strict=True)),
        "transition": transition.T,
        "viability": viability,
        "offspring": {name: stated for name, (stated, _) in zip(names, broods, strict=True)},
        "types": names,
    }
    return arguments, Chain(shape, speed, [law for _, law in broods], lambda t: death, lambda t: viability * transition)


def _asked(rng, model, chain, times):
    """Newborns or cohorts of any age, as few as a fraction or so many that a rare survival counts."""
    lastings = [chain.lasting(0.0, time) for time in times]
    at = int(rng.integers(len(chain.speed)))
    age = float(rng.choice([0, rng.uniform(0, 3)]))
    last = chain.at_age(lastings[-1], at, age)
    count = float(rng.choice([1, rng.uniform(0.2, 4), round(rng.uniform(1, 10) / last)]))
    logs = [log_none(count, chain.at_age(lasting, at, age)) for lasting in lastings]
    return Case(model, {"abc"[at]: mk.Cohort(count, age)}, times, logs)


def _times(rng, longest):
    return np.sort(rng.uniform(0.1, 1, rng.integers(1, 4)) * longest).tolist()


def _with_death(arguments, added):
    deaths = arguments["death"].items()
    return arguments | {"death": {name: rate + added if np.isscalar(added) else [rate, added] for name, rate in deaths}}


def lasting_types(rng, _unit):
    """Up to three types with laws of offspring, and perhaps fertility."""
    arguments, chain = _chain(rng, rng.integers(1, 4))
    fertility = float(rng.choice([0, rng.uniform(0, 0.6)]))
    chain.fertility = lambda t: fertility
    return _asked(rng, mk.Model(**arguments, fertility=fertility), chain, _times(rng, 20))


def lasting_schedule(rng, _unit):
    """Periodic spells of a high death rate, with kills and dilutions."""
    arguments, chain = _chain(rng, rng.integers(1, 3))
    period = rng.uniform(3, 9)
    onset, kill = period * rng.uniform(0.1, 0.9, 2)
    added = rng.uniform(0.5, 3)
    event = mk.Kill(0.99, "a") if rng.random() < 0.5 else mk.Dilute(10)
    kept = np.full(len(chain.speed), 0.1) if isinstance(event, mk.Dilute) else np.array([0.01, 1][: len(chain.speed)])
    models = {0: mk.Model(**arguments), onset: mk.Model(**_with_death(arguments, added))}
    usual = chain.death(0)
    chain.death = lambda t: usual + added * (t % period >= onset)
    chain.kills = {kill + lap * period: kept for lap in range(12)}
    chain.jumps = tuple(shift + lap * period for lap in range(12) for shift in (0, onset))
    return _asked(rng, mk.Schedule(models, period, {kill: event}), chain, _times(rng, 30))


def lasting_drug(rng, _unit):
    """Repeated boluses that kill by a Hill curve."""
    arguments, chain = _chain(rng, rng.integers(1, 3))
    every, half_life, emax, ec50, hill = rng.uniform([3, 0.3, 0.5, 0.1, 0.7], [9, 4, 4, 0.8, 4])
    doses = every * np.arange(12)
    effect = mk.Drug({0: 1.0}, half_life, every=every).effect(emax, ec50, hill)
    usual = chain.death(0)

    def death(time):
        level = (0.5 ** ((time - doses[doses <= time]) / half_life)).sum()
        return usual + emax * level**hill / (ec50**hill + level**hill)

    chain.death = death
    chain.jumps = tuple(doses)
    return _asked(rng, mk.Model(**_with_death(arguments, effect)), chain, _times(rng, 30))


def lasting_seasons(rng, _unit):
    """Fertility and inheritance that follow the seasons, and a brief undeclared spell of death."""
    arguments, chain = _chain(rng, 2)
    pace, height, begins, lasts = rng.uniform([0.5, 0.1, 0.5, 0.02], [3, 0.5, 6, 0.5])
    usual = chain.death(0)

    def chance(time):
        return 0.3 * (1 + np.sin(pace * time))

    def spell(time):
        return 4.0 * ((time > begins) & (time < begins + lasts))

    def fertility(time):
        return height * (1 + np.cos(pace * time))

    transition = {"a": {"a": "rest", "b": mk.Rate(chance)}, "b": {"a": 0.5, "b": 0.5}}
    arguments = _with_death(arguments, mk.Rate(spell)) | {"transition": transition, "fertility": mk.Rate(fertility)}
    chain.mixing = lambda t: arguments["viability"] * np.array([[1 - chance(t), chance(t)], [0.5, 0.5]])
    chain.death = lambda t: usual + spell(t)
    chain.fertility = fertility
    chain.jumps = (begins, begins + lasts)
    return _asked(rng, mk.Model(**arguments), chain, _times(rng, 10))


def lasting_switching(rng, _unit):
    """Types that divide alike and switch among each other, slowly or fast, and perhaps with the seasons."""
    types = int(rng.integers(2, 4))
    arguments, chain = _chain(rng, types, one_speed=True)
    rates = 10 ** rng.uniform(-2, 1.2, (types, types)) * (1 - np.eye(types))
    swing = rng.choice([0, 0.8])
    names = arguments["types"]
    switching = {names[i]: {names[j]: float(rates[i, j]) for j in range(types) if j != i} for i in range(types)}
    if swing:
        switching["a"]["b"] = mk.Rate(lambda time: rates[0, 1] * (1 + swing * np.sin(time)))
    seasonal = np.zeros((types, types))
    seasonal[0, 1] = swing * rates[0, 1]
    chain.switching = lambda t: rates + seasonal * np.sin(t)
    return _asked(rng, mk.Model(**arguments, switching=switching), chain, _times(rng, 12))


def lasting_densities(rng, _unit):
    """Founders whose ages are spread by a gamma law, which may have a pole, or counted by age group."""
    arguments, chain = _chain(rng, 1)
    time = rng.uniform(0.5, 15)
    lasting = chain.lasting(0.0, time)

    def over(low, high, density):
        return integrate.quad(lambda a: density(a) * chain.at_age(lasting, 0, a), low, high, epsabs=0, epsrel=1e-13)[0]

    count = rng.uniform(0.5, 20)
    if rng.random() < 0.5:
        ages = stats.gamma(rng.choice([0.5, 1, 3.3]), scale=rng.uniform(0.1, 0.6))
        initial = mk.Cohort(count, ages)
        mean = over(0, 1, ages.pdf) + over(1, 30, ages.pdf)
    else:
        edges = np.cumsum(rng.uniform(0.1, 1, 5))
        shares = rng.dirichlet(np.ones(4))
        initial = mk.Counts(edges, count * shares)
        groups = zip(shares, edges, edges[1:], strict=False)
        mean = sum(share * over(low, high, lambda a: 1.0) / (high - low) for share, low, high in groups)
    return Case(mk.Model(**arguments), initial, [time], [log_none(count, mean)])


def lasting_lattice(rng, unit):
    """Fixed or measured times of division, pulses of births and kills, all at whole multiples of the unit."""
    ages = np.sort(rng.choice(np.arange(1, 7), rng.integers(1, 4), replace=False))
    divides = {int(age): 1 / (len(ages) - place) for place, age in enumerate(ages)}
    births = {int(rng.integers(1, 4)): rng.uniform(0.2, 2.5)} if rng.random() < 0.5 else {}
    death = rng.uniform(0.05, 0.6)
    stated, law = _brood(rng)
    fertility = mk.Pulse([unit * age for age in births], list(births.values())) if births else None
    model = mk.Model(mk.Empirical(unit * ages), death / unit, offspring=stated, fertility=fertility)
    census = int(rng.integers(3, 20))
    kill = int(rng.integers(0, census + 1))
    age = int(rng.integers(ages[-1]))
    chance = lattice_lasting(divides, {}, births, law, math.exp(-death), {kill: 0.3}, census, age)
    schedule = mk.Schedule({0: model}, events={unit * kill: mk.Kill(0.7)})
    return Case(schedule, mk.Cohort(3, unit * age), [unit * census], [log_none(3, chance)])


def lasting_poles(rng, unit):
    """One daughter who may not be viable, after a wait with a pole, a sharp peak or a delay."""
    shape = float(rng.choice([0.3, 0.5, 1.5, 40.5, 400]))
    delay = float(rng.choice([0, rng.uniform(0.2, 1)]))
    viability, death = rng.uniform([0.05, 0], [0.9, 1])
    division = stats.gamma(shape, loc=delay * unit, scale=unit / shape)
    times = _times(rng, 8)
    counts = np.arange(1, 400)
    logs = []
    for time in times:
        # The chance of fewer than n divisions, summed by parts against viability**n.
        fewer = special.gammaincc(counts * shape, np.maximum(time - counts * delay, 0) * shape)
        lasting = (1 - viability) * viability ** (counts - 1.0) @ fewer
        logs.append(log_none(1, math.exp(-death * time) * lasting))
    return Case(mk.Model(division, death / unit, offspring=1, viability=viability), 1, unit * np.array(times), logs)


def lasting_products(rng, _unit):
    """No births, and death by a law with a pole times a factor of time, plus a rate past an age that moves."""
    shape, pace, height, threshold, drift = rng.uniform([0.4, 0.3, 0.2, 0.5, -0.5], [2.5, 2, 3, 3, 0.5])
    age = float(rng.choice([0, 0.4]))
    time = rng.uniform(1, 4)

    def factor(time):
        return 1 + 0.8 * np.sin(pace * time)

    moving = mk.Rate(lambda age, time: height * (age > threshold + drift * time))
    model = mk.Model(death=[mk.Rate(factor, base=stats.weibull_min(shape)), moving])
    # In the variable age**shape the base has a constant rate.
    ends = (age**shape, (age + time) ** shape)
    hazard = integrate.quad(lambda x: factor(x ** (1 / shape) - age), *ends, epsabs=0, epsrel=1e-13, limit=200)[0]
    hazard += height * max(time - (threshold - age) / (1 - drift), 0)
    return Case(model, mk.Cohort(1, age), [time], [log_none(1, math.exp(-hazard))])


def lasting_for_ever(rng, unit):
    """Any gamma law against a constant death rate, from far below the critical point to just above it."""
    shape = float(rng.choice([0.5, 1, 4.5, 100]))
    stated, law = _brood(rng)
    mean = sum(count * chance for count, chance in law.items())
    divides = min((1 + rng.choice([-0.3, -1e-3, 1e-3, 0.1, 0.6])) / mean, 0.95)
    death = shape * (divides ** (-1 / shape) - 1)
    lasting = 0.0
    if divides * mean > 1:
        lasting = optimize.brentq(lambda s: divides * any_of(law, s) / s - 1, 1e-9, 1, xtol=1e-300, rtol=1e-15)
    model = mk.Model(stats.gamma(shape, scale=unit / shape), death / unit, offspring=stated)
    return Case(model, 2, [math.inf], [log_none(2, lasting)])


def lasting_for_ever_periodic(rng, unit):
    """A birth and death process with seasons and a periodic kill, by Kendall's formula (1948)."""
    period, swing, death, kept = rng.uniform([1, 0, 0.2, 0.5], [8, 1, 1.1, 1])
    pace = 2 * math.pi / period

    def division(time):
        return 1 + swing * np.sin(pace * time)

    def growth(time):
        return (1 - death) * time + swing * (1 - math.cos(pace * time)) / pace

    model = mk.Model(mk.Rate(lambda time: division(time / unit) / unit, period=period * unit), death / unit)
    schedule = mk.Schedule({0: model}, period * unit, {period * unit: mk.Kill(1 - kept)})
    # 1 / survival is the integral of the division rate over the mean size, to which each period adds a like term.
    first = integrate.quad(lambda t: division(t) * math.exp(-growth(t)), 0, period, epsabs=0, epsrel=1e-13)[0]
    lasting = max(1 - math.exp(-growth(period)) / kept, 0) / first
    return Case(schedule, 1, [math.inf], [log_none(1, lasting)])


def lasting_heavy_tails(rng, unit):
    """Division and death in a fixed ratio, with a hazard that falls as a power of age near 1. Some may never die."""
    size = 10 ** rng.uniform(-2.5, 0)
    excess = float(rng.choice([0, 0, rng.uniform(-0.05, 0), rng.uniform(0, 0.3)]))
    divides = rng.uniform(0.2, 0.95)
    age = float(rng.choice([0, 10 ** rng.uniform(0, 4)]))
    stated, law = _brood(rng)

    def hazard(share):
        if excess == 0:
            return stats.lomax(share * size, scale=unit)
        return lambda age: share * size / unit * (1 + age / unit) ** -(1 + excess)

    def lasting(newborn, age):
        total = size / excess * (1 + age) ** -excess if excess > 0 else math.inf
        return math.exp(-total) - math.expm1(-total) * divides * any_of(law, newborn)

    def gain(newborn):
        return lasting(newborn, 0) / newborn - 1

    # The root is sought in the log of the chance, which may be tiny.
    rarest = -600.0
    newborn = 0.0
    if gain(math.exp(rarest)) > 0:
        newborn = math.exp(optimize.brentq(lambda log: gain(math.exp(log)), rarest, 0, xtol=1e-15, rtol=1e-15))
    model = mk.Model(hazard(divides), hazard(1 - divides), offspring=stated)
    return Case(model, mk.Cohort(1, age * unit), [math.inf], [log_none(1, lasting(newborn, age))])


FAMILIES = (
    lasting_types,
    lasting_schedule,
    lasting_drug,
    lasting_seasons,
    lasting_switching,
    lasting_densities,
    lasting_lattice,
    lasting_poles,
    lasting_products,
    lasting_for_ever,
    lasting_for_ever_periodic,
    lasting_heavy_tails,
)
