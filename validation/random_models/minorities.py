"""A type that is as rare as 1e-200 of the total, and later is nearly all of it."""

import numpy as np

import mckendrick as mk

from .. import exact
from .case import Case, gamma_laws, log_uniform, one_of, output_times

# Matrix exponentials over some thousands of phase lengths lose this much.
ROUND_OFF = 1e-11


def _rarity(rng):
    """Minus the natural log of the minority's share, which is between 1e-4 and 1e-200."""
    return np.log(10) * log_uniform(rng, 4, 200)


def _division(rng, growth):
    """The shape and scale of a gamma law of division that gives this growth rate."""
    shape = int(rng.integers(1, 6))
    return shape, (2 ** (1 / shape) - 1) / growth


def _treated(rng, unit, system, initial, dose_time, rarity):
    """The case in which type 0 dies fast from `dose_time` on, until type 1 has overtaken it."""
    model = mk.Model(gamma_laws(system.division), transition=system.links)
    kill = rng.uniform(3, 12) / unit
    last = dose_time + (rarity + rng.uniform(0, 10)) / (kill - 1 / unit)
    times = output_times(rng, last)
    if rng.random() < 0.5:
        times = np.union1d(times, [dose_time])
    state = sum(count * system.aged(kind, 0.0) for kind, count in initial.items())
    population = system.course(state, times, {0.0: 0.0, dose_time: [kill, 0.0]})

    schedule = mk.Schedule({0: model, dose_time: model.replace(death={0: kill})})
    rate_of_time = model.replace(death={0: mk.Rate(lambda time: kill * (time >= dose_time))})
    return Case(one_of(rng, schedule, schedule, rate_of_time), initial, times, population, round_off=ROUND_OFF)


def rare_from_the_start(rng, unit):
    """A tiny minority that grows while the majority declines, in constant conditions."""
    rarity = _rarity(rng)
    growth = rng.uniform(0.2, 1) / unit
    decline = rng.uniform(0, 1) / unit
    division = [_division(rng, 1 / unit), _division(rng, growth)]
    death = 1 / unit + decline
    initial = {0: 1.0, 1: np.exp(-rarity)}
    times = output_times(rng, (rarity + rng.uniform(0, 10)) / (growth + decline))

    system = exact.Erlang(division, [(1, 1 / death), None], np.eye(2))
    population = system.course(system.aged(0, 0.0) + initial[1] * system.aged(1, 0.0), times)
    return Case(mk.Model(gamma_laws(division), {0: death}), initial, times, population, round_off=ROUND_OFF)


def left_behind(rng, unit):
    """One of each type at first. The slow one becomes a tiny share, and then the fast one is killed."""
    rarity = _rarity(rng)
    slow = log_uniform(rng, 0.01, 0.25)
    system = exact.Erlang([_division(rng, 1 / unit), _division(rng, slow / unit)], [None, None], np.eye(2))
    return _treated(rng, unit, system, {0: 1, 1: 1}, unit * rarity / (1 - slow), rarity)


def rare_mutants(rng, unit):
    """Resistant daughters are born with a tiny chance, and outlive the treatment."""
    rarity = _rarity(rng)
    chance = np.exp(-rarity)
    division = [_division(rng, 1 / unit), _division(rng, rng.uniform(0.1, 1) / unit)]
    system = exact.Erlang(division, [None, None], np.array([[1 - chance, 0], [chance, 1]]))
    return _treated(rng, unit, system, {0: 1}, unit * rng.uniform(2, 20), rarity)
