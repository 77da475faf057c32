"""Seeded random models with exact solutions, in families that each hold one kind of trouble."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import integrate, stats

import mckendrick as mk

from . import exact


@dataclass
class Case:
    """A problem with its exact `population` (time, type) and `growth_rate`, which are right to `round_off`."""

    model: Any
    initial: Any
    times: np.ndarray
    population: np.ndarray
    growth_rate: float | None
    round_off: float = 1e-12
    methods: tuple = field(default=("renewal", "eigen", "long-time"))


def draw(seed, family=None):
    """The family's name, a case, and a tolerance. The unit of time is anything from 1e-6 to 1e6."""
    rng, family = np.random.default_rng(seed), family or FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(rng, _log_uniform(rng, 1e-6, 1e6)), 10.0 ** -rng.integers(3, 10)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _times(rng, last):
    return np.sort(np.append(rng.uniform(0, last, rng.integers(0, 6)), last))


def _erlang(rng, unit, means):
    """An exact system and the same as a model."""
    size = len(means)
    division = [(k := int(rng.integers(1, 7)), unit * mean / k) for mean in means]
    death = [
        (k := int(rng.integers(1, 5)), unit * mean * rng.uniform(0.7, 4) / k) if rng.random() < 0.6 else None
        for mean in means
    ]
    transition, viability = rng.dirichlet(np.ones(size), size).T, float(rng.choice([1, rng.uniform(0.5, 1)]))
    offspring, fertility = (
        float(rng.choice([2, 2, 3, 1.5])),
        float(rng.choice([0, 0, rng.uniform(0, 0.5)])) / unit / max(means),
    )
    laws = [
        {at: law and stats.gamma(law[0], scale=law[1]) for at, law in enumerate(each)} for each in (division, death)
    ]
    model = mk.Model(*laws, transition=transition, viability=viability, offspring=offspring, fertility=fertility)
    return exact.Erlang(division, death, transition * viability, offspring, fertility), model


def _start(rng, system, unit):
    """A random form of `initial`, and its phases."""
    form, width = rng.integers(4), unit * _log_uniform(rng, 0.01, 3)
    if form == 0:
        return {0: 1}, system.aged(0, 0.0)
    if form == 1:
        return {0: mk.Cohort(3, age=width)}, 3 * system.aged(0, width)
    if form == 2:
        law = stats.gamma(int(rng.integers(1, 4)), scale=width)
        return {0: law}, system.spread(0, law.pdf, np.append(0, width * np.geomspace(0.02, 50, 16)))
    edges, counts = np.cumsum(rng.uniform(0.1, 1, 4)) * width, rng.uniform(0, 5, 3)
    density = mk.Table(edges, counts / np.diff(edges))
    return {0: mk.Counts(edges, counts)}, system.spread(0, density, np.unique(np.linspace(edges[:-1], edges[1:], 4)))


def smooth(rng, unit):
    system, model = _erlang(rng, unit, rng.uniform(0.5, 3, rng.integers(1, 5)))
    (initial, state), times = _start(rng, system, unit), _times(rng, unit * _log_uniform(rng, 0.3, 60))
    return Case(model, initial, times, system.course(state, times), system.growth_rate())


def old_founders(rng, unit):
    system, model = _erlang(rng, unit, rng.uniform(0.5, 3, rng.integers(1, 3)))
    age, times = unit * _log_uniform(rng, 20, 2000), _times(rng, unit * rng.uniform(1, 15))
    return Case(model, {0: mk.Cohort(1, age=age)}, times, system.course(system.aged(0, age), times), None, 1e-11)


def overdue_founders(rng, unit):
    """A founder whose Weibull hazard is huge by now, with daughters that divide at a constant rate."""
    shape, age, rate = rng.uniform(2, 6), rng.uniform(2, 8), rng.uniform(0.3, 1.5)
    model = mk.Model({"old": stats.weibull_min(shape, scale=unit), "new": rate / unit}, transition={"old": {"new": 1}})
    times, population = _times(rng, rng.uniform(1, 8)), []

    def wait(level):
        return age * np.expm1(np.log1p(level / age**shape) / shape)

    for time in times:
        level = age**shape * np.expm1(shape * np.log1p(time / age))
        share = integrate.quad(lambda x: np.exp(-x - rate * wait(x)), 0, min(level, 50), epsabs=0, epsrel=1e-13)[0]
        population.append([np.exp(-level), 2 * share * np.exp(rate * time)])
    return Case(model, {"old": mk.Cohort(1, age=age * unit)}, times * unit, np.array(population), None, 1e-10)


def persisters(rng, unit):
    """A type 10^4 times slower than its sister. In a third of the cases the sister cannot replace itself."""
    division = [
        (int(rng.integers(1, 5)), unit * rng.uniform(0.2, 0.5)),
        (int(rng.integers(1, 3)), 1e4 * unit * rng.uniform(0.5, 1)),
    ]
    switch, death = _log_uniform(rng, 1e-5, 1e-1), (1, unit * (0.1 if rng.random() < 1 / 3 else 20))
    transition = np.array([[1 - switch, 0.9], [switch, 0.1]])
    system = exact.Erlang(division, [death, None], transition)
    model = mk.Model(
        {at: stats.gamma(k, scale=s) for at, (k, s) in enumerate(division)}, {0: 1 / death[1]}, transition=transition
    )
    times = _times(
        rng, unit * (_log_uniform(rng, 10, 3e4) if system.growth_rate() * unit < 1e-2 else rng.uniform(10, 200))
    )
    times *= min(1, 300 / abs(system.growth_rate() * times[-1]))  # The exact solution must not overflow.
    population = system.course(system.aged(0, 0.0) + 0.01 * system.aged(1, 0.0), times)
    return Case(model, {0: 1, 1: 0.01}, times, population, system.growth_rate(), 1e-11 + 2e-14 * times[-1] / unit)


def _one_type(rng, unit, law, sums, transform, last):
    offspring, death = float(rng.choice([2, 2, 3])), float(rng.choice([0, rng.uniform(0, 1.5)])) / unit
    times = _times(rng, unit * last)
    total = exact.generations(sums, times, offspring - 1, offspring, death)
    root = exact.lotka(lambda alpha: offspring * transform(alpha), unit)
    return Case(mk.Model(law, death, offspring=offspring), 1, times, total[:, None], root - death)


def _gamma(rng, unit, shape, delay, last):
    law, sums = stats.gamma(shape, delay, unit / shape), exact.gamma_sums(shape, unit / shape, delay)
    return _one_type(rng, unit, law, sums, lambda a: np.exp(-a * delay - shape * np.log1p(a * unit / shape)), last)


def infinite_hazard(rng, unit):
    return _gamma(rng, unit, rng.uniform(0.3, 1), 0.0, rng.uniform(0.2, 5))


def fractional_shape(rng, unit):
    return _gamma(rng, unit, rng.uniform(1, 8), 0.0, rng.uniform(1, 20))


def sharp(rng, unit):
    return _gamma(rng, unit, _log_uniform(rng, 50, 1e5), 0.0, rng.integers(2, 12) + rng.normal(0, 0.03))


def delayed(rng, unit):
    """A hazard that jumps, kinks or is infinite at an age on no grid."""
    return _gamma(
        rng, unit, float(rng.choice([1, 2, rng.uniform(0.6, 3)])), unit * rng.uniform(0.05, 2), rng.uniform(2, 15)
    )


def uniform(rng, unit):
    low = unit * rng.uniform(0.2, 1)
    width = unit * _log_uniform(rng, 0.03, 2)
    law, sums = stats.uniform(low, width), exact.uniform_sums(low, low + width)
    return _one_type(
        rng, unit, law, sums, lambda a: -np.exp(-a * low) * np.expm1(-a * width) / (a * width), rng.uniform(1, 10)
    )


def long_tail(rng, unit):
    law = stats.levy(scale=unit)
    return _one_type(
        rng, unit, law, exact.levy_sums(unit), lambda a: np.exp(-np.sqrt(2 * a * unit)), rng.uniform(1, 40)
    )


def narrow_bump(rng, unit):
    """A steady fertility with a smooth bump on it, far narrower than any grid that the rest would need."""
    broad, narrow, share = rng.integers(1, 5), _log_uniform(rng, 300, 1e5), _log_uniform(rng, 1e-4, 0.5)
    age, times = rng.uniform(0.3, 2), _times(rng, rng.uniform(1, 12))
    sharp = stats.gamma(narrow, scale=unit * age / narrow)
    steady, death = broad / 4 / unit, rng.uniform(0, 0.3) / unit
    model = mk.Model(death=death, fertility=[steady, lambda a: share * sharp.pdf(a)])
    total = exact.steady_and_bump(steady * unit, share, narrow, age / narrow, times) * np.exp(-death * unit * times)
    root = exact.lotka(lambda a: steady / a + share * np.exp(-narrow * np.log1p(a * unit * age / narrow)), unit)
    return Case(model, 1, times * unit, total[:, None], root - death, 1e-11)


def two_ages(rng, unit):
    """Division at one of two exact ages."""
    ages, chances = unit * np.array([1, rng.uniform(1.05, 3)]), np.array([0.25, 0.75])
    law = mk.Empirical(ages[[0, 1, 1, 1]])
    return _one_type(
        rng, unit, law, exact.atom_sums(ages, chances), lambda a: chances @ np.exp(-a * ages), rng.uniform(2, 25)
    )


def fixed(rng, unit):
    """Division at an exact age, of founders spread evenly over part of the cycle."""
    low, high = np.sort(rng.uniform(0, 1, 2))
    death, times = rng.uniform(0, 1), _times(rng, rng.uniform(0.5, 12))
    total = 2 ** np.floor(times) * (1 + np.clip((high + times % 1 - 1) / (high - low), 0, 1)) * np.exp(-death * times)
    model, initial = mk.Model(mk.Fixed(unit), death / unit), mk.Counts([low * unit, high * unit], [1])
    return Case(model, initial, times * unit, total[:, None], (np.log(2) - death) / unit, 1e-11)


def fertile_window(rng, unit):
    """A constant fertility between two ages, given as a table or as a function whose jumps must be found."""
    low, width = unit * rng.uniform(0.3, 1), unit * rng.uniform(0.2, 2)
    children, death = rng.uniform(1.1, 5), rng.uniform(0, 1) / unit
    table, times = mk.Table([low, low + width], [children / width]), _times(rng, unit * rng.uniform(1, 10))
    model = mk.Model(death=death, fertility=table if rng.random() < 0.5 else lambda age: table(age))
    total = exact.generations(exact.uniform_sums(low, low + width), times, children, children, death)
    root = exact.lotka(lambda a: -children * np.exp(-a * low) * np.expm1(-a * width) / (a * width), unit)
    return Case(model, 1, times, total[:, None], root - death)


def schedule(rng, unit):
    """Added death rates that switch at times on no common grid, and repeat. Some phases are very short."""
    system, model = _erlang(rng, unit, rng.uniform(0.5, 3, size := rng.integers(1, 4)))
    lengths = unit * np.array(
        [_log_uniform(rng, 1e-3, 4) if at else rng.uniform(1, 4) for at in range(rng.integers(2, 5))]
    )
    starts, period = np.cumsum(lengths) - lengths, lengths.sum()
    changes = {
        start: rng.uniform(0, 2, size) / max(length, unit * 1e-3) for start, length in zip(starts, lengths, strict=True)
    }
    models = {
        at: model.replace(death={x: [model.death[x], added[x]] for x in range(size)}) for at, added in changes.items()
    }
    (initial, state), times = _start(rng, system, unit), _times(rng, period * rng.uniform(0.5, 5))
    repeated = {at + n * period: added for n in range(5) for at, added in changes.items()}
    population, rate = system.course(state, times, repeated), system.floquet(changes, period)
    return Case(mk.Schedule(models, period), initial, times, population, rate, methods=("eigen", "long-time"))


def seasons(rng, unit):
    """A death rate that all share and that waves in time, which multiplies the solution by a known factor."""
    system, model = _erlang(rng, unit, rng.uniform(0.5, 3, size := rng.integers(1, 3)))
    level, period = rng.uniform(0, 1) / unit, unit * _log_uniform(rng, 0.5, 10)
    wave = mk.Rate(lambda time: level * (1 + np.sin(2 * np.pi * time / period)), period=period)
    (initial, state), times = _start(rng, system, unit), _times(rng, unit * rng.uniform(1, 15))
    factor = np.exp(-level * (times + period / np.pi * np.sin(np.pi * times / period) ** 2))
    model = model.replace(death={x: [model.death[x], wave] for x in range(size)})
    population = system.course(state, times) * factor[:, None]
    return Case(model, initial, times, population, system.growth_rate() - level, methods=("eigen", "long-time"))


FAMILIES = (
    smooth,
    schedule,
    infinite_hazard,
    fractional_shape,
    sharp,
    fixed,
    two_ages,
    delayed,
    uniform,
    fertile_window,
    long_tail,
    old_founders,
    overdue_founders,
    persisters,
    seasons,
    narrow_bump,
)
