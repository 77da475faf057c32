"""Rates that jump when the population passes a threshold, or that show their nature only once a type has come."""

import numpy as np
from scipy import optimize

import mckendrick as mk

from .. import exact
from .case import (
    Case,
    array_choice,
    gamma_laws,
    log_uniform,
    one_of,
    output_times,
    round_or_not,
    scalar_choice,
)


def quorum(rng, unit):
    """A constant rate of division or of death that takes another value each time the total passes a threshold."""
    unit, rounded = round_or_not(rng, unit)
    rates = rng.uniform(0.1, 1.5, rng.integers(2, 4)) / unit
    sign = one_of(rng, 1, 1, -1)
    steps = np.cumsum(rng.uniform(0.5, 3, len(rates) - 1))
    thresholds = rounded(1e4 * np.exp(sign * steps))
    choice = one_of(rng, scalar_choice, array_choice)

    def rate(total):
        value = rates[0]
        for threshold, later in zip(thresholds, rates[1:], strict=True):
            value = choice(later, value, sign * total >= sign * threshold)
        return value

    sizes = np.log([1e4, *thresholds])
    crossings = np.append(0, np.cumsum(np.abs(np.diff(sizes)) / rates[:-1]))
    times = output_times(rng, rounded(crossings[-1] + unit * rng.uniform(0.1, 4)))
    stage = np.searchsorted(crossings, times) - 1
    total = np.exp(sizes[stage] + sign * rates[stage] * (times - crossings[stage]))
    model = mk.Model(division=mk.Rate(rate)) if sign > 0 else mk.Model(death=mk.Rate(rate))
    return Case(model, 1e4, times, total[:, None])


def triggered_treatment(rng, unit):
    """One type is treated from the moment that another, which divides by a gamma law, passes a threshold."""
    unit, rounded = round_or_not(rng, unit)
    shapes = rng.integers(1, 6, 2)
    division = [(int(shape), unit * rng.uniform(0.7, 2) / shape) for shape in shapes]
    system = exact.Erlang(division, [None, None], np.array([[0.9, 0], [0.1, 1]]))
    state = 10 * system.aged(0, 0.0)
    threshold = rounded(log_uniform(rng, 20, 2000))
    kill = rng.uniform(0.2, 3) / unit
    choice = one_of(rng, scalar_choice, array_choice)
    treatment = mk.Rate(lambda population: choice(kill, 0.0, population[0] > threshold))
    model = mk.Model(gamma_laws(division), {1: treatment}, transition=system.links)

    def excess(time):
        return np.log(system.course(state, [time * unit])[0, 0] / threshold)

    crossing = unit * optimize.brentq(excess, 0, 40, xtol=1e-15, rtol=1e-15)
    times = output_times(rng, rounded(crossing + unit * rng.uniform(0.1, 5)))
    return Case(model, {0: 10}, times, system.course(state, times, {0.0: 0.0, crossing: [0, kill]}))


def threshold_and_window(rng, unit):
    """A short cull that takes place only while the total is above a threshold, which at first it is not."""
    unit, rounded = round_or_not(rng, unit)
    last = unit * rounded(rng.uniform(40, 120))
    growth = rng.uniform(0.03, 0.08) / unit
    opens = rounded(last * rng.uniform(0.4, 0.8))
    length = rounded(last * log_uniform(rng, 0.002, 0.05))
    choice = one_of(rng, scalar_choice, array_choice)
    if rng.random() < 0.7:
        # The threshold is passed long before, and the cull leaves the total above it.
        threshold = rounded(100 * np.exp(growth * opens * rng.uniform(0.1, 0.5)))
        kill = rng.uniform(0.02, 0.2) / length
    else:
        # The threshold is passed about then, and the cull only slows the growth.
        threshold = rounded(100 * np.exp(growth * (opens + length * rng.random())))
        kill = growth * rng.uniform(0.3, 0.9)
    cull = mk.Rate(lambda time, total: choice(kill, 0.0, total > threshold, opens < time, time < opens + length))
    times = output_times(rng, last)

    starts = max(opens, np.log(threshold / 100) / growth)
    culled = np.maximum(np.minimum(times, opens + length) - starts, 0)
    total = 100 * np.exp(growth * times - kill * culled)
    return Case(mk.Model(death=cull, fertility=growth), 100, times, total[:, None])


def threshold_and_age(rng, unit):
    """Type b dies faster above an age, once type a has passed a threshold. It may last only until a second one."""
    unit, rounded = round_or_not(rng, unit)
    growth = rng.uniform(0.05, 0.15) / unit
    least = rounded(log_uniform(rng, 30, 200))
    most = one_of(rng, np.inf, rounded(least * rng.uniform(1.05, 3)))
    age_limit = unit * rounded(rng.uniform(5, 35))
    kill = log_uniform(rng, 0.01, 0.1) / unit
    choice = one_of(rng, scalar_choice, array_choice)
    death = mk.Rate(
        lambda age, population: choice(kill, 0.0, least < population["a"], population["a"] < most, age > age_limit)
    )
    model = mk.Model(fertility={"a": growth}, death={"b": death}, types=["a", "b"])
    opens, closes = np.log(np.array([least, most]) / 13) / growth
    times = output_times(rng, rounded(opens + unit * rng.uniform(5, 25)))

    if rng.random() < 0.5:
        initial = 1000
        exposure = np.maximum(np.minimum(times, closes) - max(opens, age_limit), 0)
        left = np.exp(-kill * exposure)
    else:
        oldest = unit * rounded(rng.uniform(5, 40))
        initial = mk.Counts([0, oldest], [1000])
        band = exact.Band(age_limit, np.inf, opens, closes)
        left = exact.band_totals(band, times, oldest, 0.0, 0.0, added_death=kill)
    population = np.column_stack([13 * np.exp(growth * times), 1000 * left])
    return Case(model, {"a": 13, "b": initial}, times, population)


def three_conditions(rng, unit):
    """Type b dies faster within a band of ages and a window of time, if type a is above a threshold."""
    unit, rounded = round_or_not(rng, unit)
    last = unit * rounded(rng.uniform(40, 80))
    growth = rng.uniform(0.05, 0.15) / unit
    opens = rounded(last * rng.uniform(0.3, 0.8))
    length = rounded(last * log_uniform(rng, 0.01, 0.1))
    low = length + unit * rounded(rng.uniform(0, 30))
    high = low + unit * rounded(log_uniform(rng, 3, 30))
    passed = one_of(rng, opens * rng.uniform(0.3, 1), opens + length * rng.uniform(0, 0.5))
    threshold = rounded(13 * np.exp(growth * passed))
    kill = log_uniform(rng, 0.05, 2) / length
    fertility = rng.uniform(0.01, 0.04) / unit
    choice = one_of(rng, scalar_choice, array_choice)

    def death(age, time, population):
        in_window = [opens <= time, time < opens + length]
        return choice(kill, 0.0, population["a"] > threshold, low <= age, age < high, *in_window)

    model = mk.Model(fertility={"a": growth, "b": fertility}, death={"b": mk.Rate(death)}, types=["a", "b"])
    times = output_times(rng, last)
    starts = np.clip(np.log(threshold / 13) / growth, opens, opens + length)
    band = exact.Band(low, high, starts, opens + length)
    left = exact.band_totals(band, times, 80 * unit, fertility, 0.0, added_death=kill)
    population = np.column_stack([13 * np.exp(growth * times), 1000 * left])
    return Case(model, {"a": 13, "b": mk.Counts([0, 80 * unit], [1000])}, times, population)


def absent_at_first(rng, unit):
    """Predators arrive, steadily or all at once. They hunt with a daily rhythm, or in one short season."""
    unit, rounded = round_or_not(rng, unit)
    last = unit * rounded(rng.uniform(20, 130))
    arrival = rounded(last * rng.uniform(0.1, 0.4))
    opens = rounded(last * rng.uniform(0.5, 0.9))
    length = rounded(last * log_uniform(rng, 0.003, 0.05))
    steadily = rng.random() < 0.5
    daily = rng.random() < 0.6
    choice = one_of(rng, scalar_choice, array_choice)
    appetite = rng.uniform(0.2, 2) / (last / unit) / (last if daily else length)

    def hunting(time):
        if daily:
            return 1 + np.cos(2 * np.pi * time / unit)
        return choice(1.0, 0.0, opens < time, time < opens + length)

    def predators(time):
        return time / unit if steadily else (time >= arrival) * last / unit

    period = one_of(rng, None, unit) if daily else None
    death = mk.Rate(lambda time, population: appetite * population["predator"] * hunting(time), period=period)
    model = mk.Model(death={"prey": death}, types=["prey", "predator"])
    if steadily:
        model = model.replace(immigration={"predator": 1 / unit})
    else:
        model = mk.Schedule({0: model}, events={float(arrival): mk.Add({"predator": last / unit})})

    times = one_of(rng, output_times(rng, last), np.array([last]))
    breaks = [arrival, opens, opens + length, *np.arange(0, last, unit)]
    hunted = np.vectorize(lambda time: predators(time) * hunting(time), otypes=[float])
    prey = [1000 * np.exp(-appetite * exact.integral(hunted, 0, time, breaks)) for time in times]
    return Case(model, {"prey": 1000}, times, np.column_stack([prey, predators(times)]))
