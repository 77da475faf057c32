"""Types with smooth laws, in constant and in periodic conditions. Matrix exponentials give the answers."""

import numpy as np
from scipy import integrate, stats

import mckendrick as mk

from .. import exact
from .case import (
    PERIODIC_METHODS,
    Case,
    few_erlang_types,
    founders,
    gamma_laws,
    log_uniform,
    output_times,
    with_added_death,
)


def smooth(rng, unit):
    """Up to four types, with viability, fertility and any form of `initial`."""
    system, model = few_erlang_types(rng, unit, 4)
    initial, state = founders(rng, system, unit)
    times = output_times(rng, unit * log_uniform(rng, 0.3, 60))
    return Case(model, initial, times, system.course(state, times), system.growth_rate())


def old_founders(rng, unit):
    """A founder who is up to 2,000 generations old."""
    system, model = few_erlang_types(rng, unit, 2)
    age = unit * log_uniform(rng, 20, 2000)
    times = output_times(rng, unit * rng.uniform(1, 15))
    population = system.course(system.aged(0, age), times)
    return Case(model, {0: mk.Cohort(1, age=age)}, times, population, round_off=1e-11)


def overdue_founders(rng, unit):
    """A founder whose Weibull hazard is huge by now, with daughters that divide at a constant rate."""
    shape = rng.uniform(2, 6)
    age = rng.uniform(2, 8)
    rate = rng.uniform(0.3, 1.5)
    times = output_times(rng, rng.uniform(1, 8))
    model = mk.Model({"old": stats.weibull_min(shape, scale=unit), "new": rate / unit}, transition={"old": {"new": 1}})

    def discounted_density(hazard):
        """Of the founder's division, by the cumulative hazard that she has met until then."""
        wait = age * np.expm1(np.log1p(hazard / age**shape) / shape)
        return np.exp(-hazard - rate * wait)

    population = []
    for time in times:
        hazard = age**shape * np.expm1(shape * np.log1p(time / age))
        divided, _ = integrate.quad(discounted_density, 0, min(hazard, 50), epsabs=0, epsrel=1e-13)
        population.append([np.exp(-hazard), 2 * divided * np.exp(rate * time)])
    return Case(model, {"old": mk.Cohort(1, age=age * unit)}, times * unit, np.array(population), round_off=1e-10)


def persisters(rng, unit):
    """A type 10^4 times slower than its sister. In a third of the cases the sister cannot replace itself."""
    division = [
        (int(rng.integers(1, 5)), unit * rng.uniform(0.2, 0.5)),
        (int(rng.integers(1, 3)), 1e4 * unit * rng.uniform(0.5, 1)),
    ]
    switch = log_uniform(rng, 1e-5, 1e-1)
    lifetime = unit * (0.1 if rng.random() < 1 / 3 else 20)
    transition = np.array([[1 - switch, 0.9], [switch, 0.1]])
    system = exact.Erlang(division, [(1, lifetime), None], transition)
    model = mk.Model(gamma_laws(division), {0: 1 / lifetime}, transition=transition)

    growth = system.growth_rate()
    last = log_uniform(rng, 10, 3e4) if growth * unit < 1e-2 else rng.uniform(10, 200)
    times = output_times(rng, unit * last)
    times *= min(1, 300 / abs(growth * times[-1]))  # The exact solution must not overflow.
    population = system.course(system.aged(0, 0.0) + 0.01 * system.aged(1, 0.0), times)
    return Case(model, {0: 1, 1: 0.01}, times, population, growth, round_off=1e-11 + 2e-14 * times[-1] / unit)


def schedule(rng, unit):
    """Added death rates that switch at times on no common grid, and repeat. Some phases are very short."""
    system, model = few_erlang_types(rng, unit, 3)
    phases = rng.integers(2, 5)
    lengths = unit * np.array([rng.uniform(1, 4), *(log_uniform(rng, 1e-3, 4) for _ in range(phases - 1))])
    starts = np.cumsum(lengths) - lengths
    period = lengths.sum()
    changes = {
        start: rng.uniform(0, 2, len(system.division)) / length for start, length in zip(starts, lengths, strict=True)
    }
    models = {start: with_added_death(model, added) for start, added in changes.items()}
    initial, state = founders(rng, system, unit)
    times = output_times(rng, period * rng.uniform(0.5, 5))

    repeated = {start + n * period: added for n in range(5) for start, added in changes.items()}
    population = system.course(state, times, repeated)
    growth = system.floquet(changes, period)
    return Case(mk.Schedule(models, period), initial, times, population, growth, methods=PERIODIC_METHODS)


def seasons(rng, unit):
    """A death rate that all share and that waves in time, which multiplies the solution by a known factor."""
    system, model = few_erlang_types(rng, unit, 2)
    level = rng.uniform(0, 1) / unit
    period = unit * log_uniform(rng, 0.5, 10)
    winter = mk.Rate(lambda time: level * (1 + np.sin(2 * np.pi * time / period)), period=period)
    model = with_added_death(model, [winter] * len(system.division))
    initial, state = founders(rng, system, unit)
    times = output_times(rng, unit * rng.uniform(1, 15))

    factor = np.exp(-level * (times + period / np.pi * np.sin(np.pi * times / period) ** 2))
    population = system.course(state, times) * factor[:, None]
    return Case(model, initial, times, population, system.growth_rate() - level, methods=PERIODIC_METHODS)
