"""Changes of type that keep the age."""

import itertools

import numpy as np
from scipy import linalg, stats

import mckendrick as mk

from .. import exact
from ..exact.numerics import leading_eigenvalue
from .case import ODE_ACCURACY, PERIODIC_METHODS, Case, log_uniform, one_of, output_times, varying_factor


def _unswitched(rng, unit, decay=0.0):
    """Two or three types that share a law of division and differ in death and fertility: system, matrix and model."""
    types = int(rng.integers(2, 4))
    shape = int(rng.integers(1, 4 if decay else 7))
    scale = unit * rng.uniform(0.8, 2) / shape
    system = exact.AgeMoments(types, shape, scale, decay)
    death = dict(enumerate(rng.uniform(0, 0.8, types) / unit))
    fertility = one_of(rng, 0.0, rng.uniform(0, 0.5)) / unit
    matrix = system.ageing_and_division() + system.fertility(0, fertility)
    for kind, rate in death.items():
        matrix += system.death(kind, rate)
    return system, matrix, mk.Model(stats.gamma(shape, scale=scale), death, fertility={0: fertility})


def _switches(rng, system, draw_rate):
    """Rates round a ring of the types, and some others: as `Model` takes them, and as a matrix."""
    rates = {source: {} for source in range(system.types)}
    matrix = 0
    for source, target in itertools.permutations(range(system.types), 2):
        if target == (source + 1) % system.types or rng.random() < 0.5:
            rates[source][target] = draw_rate()
            matrix = matrix + system.switch(source, target, rates[source][target])
    return rates, matrix


def constant_switching(rng, unit):
    """Constant rates, from a thousandth of the rate of division to thirty times it."""
    system, matrix, model = _unswitched(rng, unit)
    rates, switching = _switches(rng, system, lambda: log_uniform(rng, 1e-3, 30) / unit)
    matrix += switching
    times = output_times(rng, unit * log_uniform(rng, 1, 40))
    states = [exact.positive_expm(matrix * time) @ system.newborn(0) for time in times]
    model = model.replace(switching=rates)
    return Case(model, {0: 1}, times, system.by_type(states), leading_eigenvalue(matrix), round_off=1e-11)


def rare_switching(rng, unit):
    """A type that is entered at a rate as low as 1e-100, and that takes over because the others die."""
    shape = int(rng.integers(1, 6))
    system = exact.AgeMoments(2, shape, unit / shape)
    rarity = np.log(10) * log_uniform(rng, 4, 100)
    rate = np.exp(-rarity) / unit
    death = rng.uniform(1, 4) / unit
    model = mk.Model(stats.gamma(shape, scale=unit / shape), {0: death, 1: 0.0}, switching={0: {1: rate}})
    times = output_times(rng, (rarity + rng.uniform(0, 10)) / death)
    matrix = system.ageing_and_division() + system.death(0, death) + system.switch(0, 1, rate)
    states = [exact.positive_expm(matrix * time) @ system.newborn(0) for time in times]
    return Case(model, {0: 1}, times, system.by_type(states), round_off=1e-11)


def switching_by_age(rng, unit):
    """Smooth rates of age, between types whose hazards of division differ."""
    decay = rng.uniform(0.5, 1.5) / unit
    system, matrix, model = _unswitched(rng, unit, decay)

    def profile():
        return exact.AgeProfile(*rng.uniform(0.01, 0.5, 2) * decay, decay)

    rates, switching = _switches(rng, system, profile)
    further = profile()
    matrix += switching + system.division(1, further)
    division = dict.fromkeys(range(system.types), model.division) | {1: [model.division, further]}
    times = output_times(rng, unit * log_uniform(rng, 1, 20))
    states = [linalg.expm(matrix * time) @ system.newborn(0) for time in times]
    model = model.replace(division=division, switching=rates)
    growth = leading_eigenvalue(matrix)
    return Case(model, {0: 1}, times, system.by_type(states), growth, round_off=1e-11, floor=1e-13)


def switching_by_a_rough_law(rng, unit):
    """The young become old at an exact age, or by a law with a jump or a pole. Both divide at one constant rate."""
    division = rng.uniform(0.3, 1) / unit
    onset = unit * rng.uniform(0.2, 2)
    width = unit * rng.uniform(0.2, 2)
    times = output_times(rng, unit * rng.uniform(2, 12))
    law = one_of(rng, None, stats.uniform(onset, width), stats.expon(onset, width), stats.gamma(0.6, scale=width))
    model = mk.Model(
        division,
        transition={"young": {"young": 1}, "old": {"young": 1}},
        switching={"young": {"old": law or mk.Fixed(onset)}},
    )
    shares = [law.sf, law.cdf] if law else [lambda age: age < onset, lambda age: age >= onset]

    def number(share, time):
        """How many there are, where `share` of those of each age count."""
        breaks = [onset, onset + width, *(time * 0.5 ** np.arange(45))]
        born = exact.integral(lambda age: np.exp(division * (time - 2 * age)) * share(age), 0, time, breaks)
        return 2 * division * born + np.exp(-division * time) * share(time)

    population = np.array([[number(share, time) for share in shares] for time in times])
    return Case(model, {"young": 1}, times, population, division)


def scheduled_switching(rng, unit):
    """Two sets of rates that take turns, on no common grid."""
    system, matrix, model = _unswitched(rng, unit)
    change, period = unit * np.cumsum(rng.uniform(0.3, 4, 2))
    models = {}
    matrices = []
    for start in (0.0, change):
        rates, switching = _switches(rng, system, lambda: log_uniform(rng, 0.01, 5) / unit)
        models[start] = model.replace(switching=rates)
        matrices.append(matrix + switching)
    times = output_times(rng, period * rng.uniform(0.5, 6))

    def within_period(time):
        first = exact.positive_expm(matrices[0] * min(time, change))
        return exact.positive_expm(matrices[1] * max(time - change, 0)) @ first

    whole = within_period(period)
    states = [
        within_period(time % period) @ np.linalg.matrix_power(whole, int(time // period)) @ system.newborn(0)
        for time in times
    ]
    growth = np.log(np.abs(linalg.eigvals(whole)).max()) / period
    schedule = mk.Schedule(models, period)
    return Case(schedule, {0: 1}, times, system.by_type(states), growth, round_off=1e-11, methods=PERIODIC_METHODS)


def varying_switching(rng, unit):
    """One of the rates varies with time or with the total."""
    system, matrix, model = _unswitched(rng, unit)
    rates, switching = _switches(rng, system, lambda: log_uniform(rng, 0.03, 2) / unit)
    times = output_times(rng, unit * rng.uniform(2, 12))
    factor, jumps, as_rate = varying_factor(rng, unit, times[-1])
    span = rng.uniform(0.3, 3) / unit
    rates[0][1] = as_rate(rates[0][1], span)
    matrix += switching
    varying = system.switch(0, 1, span)

    def slope(time, state):
        return matrix @ state + factor(time, state.sum()) * (varying @ state)

    states = exact.solve_ode(slope, system.newborn(0), times, jumps)
    return Case(model.replace(switching=rates), {0: 1}, times, system.by_type(states), **ODE_ACCURACY)


def epidemic(rng, unit):
    """Infection at a rate that is proportional to the infected. All are born susceptible."""
    fertility, death = rng.uniform(0, 0.1, 2) / unit
    recovery = rng.uniform(0.3, 1) / unit
    contact = recovery * rng.uniform(1.5, 4) / 1000
    infected = log_uniform(rng, 1e-3, 10)
    times = output_times(rng, unit * rng.uniform(5, 30))
    model = mk.Model(
        death=death,
        fertility=fertility,
        transition={kind: {"S": 1} for kind in "SIR"},
        switching={"S": {"I": mk.Rate(lambda population: contact * population["I"])}, "I": {"R": recovery}},
        types=list("SIR"),
    )

    def slope(time, state):
        infections = contact * state[0] * state[1]
        recoveries = recovery * state[1]
        return np.array([fertility * state.sum() - infections, infections - recoveries, recoveries]) - death * state

    initial = {"S": mk.Counts([0, 20 * unit], [1000]), "I": mk.Cohort(infected, age=5 * unit)}
    return Case(model, initial, times, exact.solve_ode(slope, [1000, infected, 0], times), **ODE_ACCURACY)
