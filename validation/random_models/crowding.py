"""Rates that depend smoothly on the population, with delays, declared periods and weights."""

import numpy as np
from scipy import optimize, special, stats

import mckendrick as mk

from .. import exact
from .case import (
    ODE_ACCURACY,
    PERIODIC_METHODS,
    Case,
    array_choice,
    few_erlang_types,
    founders,
    log_uniform,
    one_of,
    output_times,
    round_or_not,
    scalar_choice,
    with_added_death,
)


def logistic(rng, unit):
    """All die at the rate c total. That divides the uncrowded solution by 1 + c times its total's integral."""
    system, model = few_erlang_types(rng, unit, 3)
    initial, state = founders(rng, system, unit)
    strength = log_uniform(rng, 1e-4, 0.3) / unit
    model = with_added_death(model, [mk.Rate(lambda total: strength * total)] * len(system.division))
    times = output_times(rng, unit * rng.uniform(3, 30))
    lived = np.array([system.time_lived(state, time) for time in times])
    return Case(model, initial, times, system.course(state, times) / (1 + strength * lived[:, None]))


def crowded_fixed_cycle(rng, unit):
    """The same with division at an exact age, of newborns or of founders spread over part of the cycle."""
    spread = one_of(rng, 0.0, rng.uniform(0.1, 1))
    strength = log_uniform(rng, 1e-3, 0.3)
    times = output_times(rng, rng.uniform(2, 15))
    model = mk.Model(mk.Fixed(unit), mk.Rate(lambda total: strength * total / unit))
    initial = mk.Counts([0, spread * unit], [1]) if spread else 1

    def uncrowded(time):
        divided = np.clip((spread + time % 1 - 1) / spread, 0, 1) if spread else 0
        return 2 ** np.floor(time) * (1 + divided)

    breaks = [*np.arange(16), *(np.arange(16) - spread)]
    total = [uncrowded(time) / (1 + strength * exact.integral(uncrowded, 0, time, breaks)) for time in times]
    return Case(model, initial, times * unit, np.array(total)[:, None])


def blowflies(rng, unit):
    """Juveniles mature at an exact age, and the adults' fertility falls with their number, so that they cycle."""
    unit, rounded = round_or_not(rng, unit)
    delay = unit * float(rounded(rng.uniform(5, 15)))
    juvenile_death = rng.uniform(0.01, 0.08) / unit
    adult_death = rng.uniform(0.1, 0.3) / unit
    most = rng.uniform(1, 5) / unit
    capacity = rng.uniform(100, 300)
    adults = rng.uniform(20, 200)
    times = output_times(rng, delay * rng.uniform(2, 7))

    def fertility(adults):
        return most * np.exp(-adults / capacity)

    model = mk.Model(
        division={"juvenile": mk.Fixed(delay)},
        death={"juvenile": juvenile_death, "adult": adult_death},
        fertility={"adult": mk.Rate(lambda population: fertility(population["adult"]))},
        offspring=1,
        transition={"juvenile": {"adult": 1}, "adult": {"juvenile": 1}},
        types=["juvenile", "adult"],
    )
    population = exact.nicholson_blowflies(adults, delay, juvenile_death, adult_death, fertility, times)
    return Case(model, {"adult": adults}, times, population, round_off=1e-11, floor=1e-12)


def many_eggs(rng, unit):
    """Up to a million eggs a year, of which few hatch. Spawning may follow the seasons, or hatching the total."""
    unit, _ = round_or_not(rng, unit)
    maturity = int(rng.integers(1, 5))
    last_age = maturity + int(rng.integers(1, 9))
    eggs = log_uniform(rng, 10, 1e6)
    hatched = log_uniform(rng, 0.3, 10)
    death = rng.uniform(0.05, 0.6)
    form = one_of(rng, "steady", "crowded", "seasons times a table", "seasons and ages")
    swing = rng.uniform(0.3, 1) if form.startswith("seasons") else 0.0
    capacity = log_uniform(rng, 50, 5000) if form == "crowded" else np.inf
    times = output_times(rng, rng.uniform(1.5, 6) * maturity)

    def season(time):
        return 1 + swing * np.sin(2 * np.pi * time)

    def recruits(time, total):
        return hatched * season(time) / (1 + total / capacity)

    fertility = table = mk.Table([maturity * unit, last_age * unit], [eggs / unit])
    viability = hatched / eggs
    if form == "crowded":
        viability = mk.Rate(lambda total: hatched / eggs / (1 + total / capacity))
    elif form == "seasons times a table":
        fertility = mk.Rate(lambda time: season(time / unit), base=table, period=unit)
    elif form == "seasons and ages":
        fertility = mk.Rate(lambda age, time: table(age) * season(time / unit), period=unit)
    total = exact.spawning_totals(100.0, maturity, last_age, death, recruits, times)
    model = mk.Model(death=death / unit, fertility=fertility, viability=viability)
    case = Case(model, 100, times * unit, total[:, None], round_off=1e-11)
    # Under a function of both age and time, the periodic growth rate takes many seconds: see the manual's limits.
    if form in ("steady", "seasons times a table"):
        # The seasons only change the clock, and leave whole years as they are.
        def births(alpha):
            return hatched * exact.integral(lambda age: np.exp(-alpha * age), maturity, last_age)

        root = optimize.brentq(lambda alpha: births(alpha) - 1, -3, 5, xtol=1e-15)
        # If a newborn does not replace herself even without death, the old set the rate.
        case.growth_rate = (max(root, 0) - death) / unit
        case.methods = case.methods if form == "steady" else PERIODIC_METHODS
    return case


def declared_period(rng, unit):
    """A short pulse or a narrow peak of death in each of up to 400 declared periods. It may grow with the total."""
    unit, _ = round_or_not(rng, unit)
    periods = int(log_uniform(rng, 5, 400))
    growth = rng.uniform(1, 5) / periods
    width = log_uniform(rng, 0.005, 0.3)
    opens = one_of(rng, 0.0, rng.uniform(0, 1 - width))
    dose = rng.uniform(0.2, 1.5) * growth
    pulsed = rng.random() < 0.5
    times = one_of(rng, output_times(rng, periods), np.array([float(periods)]))

    def exposure(time, choice=array_choice):
        """A function of period 1 and mean 1."""
        if pulsed:
            return choice(1 / width, 0.0, opens <= time % 1, time % 1 < opens + width)
        sharpness = 0.1 / width**2
        return np.exp(-2 * sharpness * np.sin(np.pi * (time - opens)) ** 2) / special.i0e(sharpness)

    def discounted_exposure(discount, time):
        """The integral of exposure(s) exp(discount s) to this time, by whole periods and the rest."""
        breaks = (opens + width * np.arange(-8, 9)) % 1
        whole, rest = divmod(time, 1)
        one, part = (exact.integral(lambda s: exposure(s) * np.exp(discount * s), 0, end, breaks) for end in (1, rest))
        return one * np.exp(discount * np.arange(whole)).sum() + part * np.exp(discount * whole)

    choice = one_of(rng, scalar_choice, array_choice)
    if rng.random() < 0.5:
        death = mk.Rate(lambda time: dose * exposure(time / unit, choice) / unit, period=unit)
        total = [np.exp(growth * time - dose * discounted_exposure(0.0, time)) for time in times]
    else:
        death = mk.Rate(lambda time, total: dose * total * exposure(time / unit, choice) / unit, period=unit)
        total = [np.exp(growth * time) / (1 + dose * discounted_exposure(growth, time)) for time in times]
    model = mk.Model(death=death, fertility=growth / unit)
    return Case(model, 1, times * unit, np.array(total)[:, None], round_off=1e-11)


def _two_types_by_moments(rng, unit):
    """The moments' system of two types, and the law by which both divide."""
    shape = int(rng.integers(1, 4))
    scale = unit * rng.uniform(0.8, 2) / shape
    return exact.AgeMoments(2, shape, scale, decay=rng.uniform(0.5, 1) / unit), stats.gamma(shape, scale=scale)


def weighted_crowding(rng, unit):
    """`Rate(weights=)`: one type dies by the biomass of both, and the other by its own."""
    system, division = _two_types_by_moments(rng, unit)
    weights = [exact.AgeProfile(rng.uniform(0, 0.5), rng.uniform(0.5, 2), system.decay) for _ in range(2)]
    stated = dict(enumerate(weights))
    if rng.random() < 0.5:
        weights[1] = stated = weights[0]
    strengths = [log_uniform(rng, 1e-3, 0.05) / unit for _ in range(2)]
    death = {
        0: mk.Rate(lambda total: strengths[0] * total, weights=stated),
        1: mk.Rate(lambda population: strengths[1] * population[1], weights=stated),
    }
    times = output_times(rng, unit * rng.uniform(2, 10))

    growth = system.ageing_and_division()
    biomass = np.array([system.counter(kind, weight) for kind, weight in enumerate(weights)])

    def slope(time, state):
        first, second = biomass @ state
        rates = [strengths[0] * (first + second), strengths[1] * second]
        return growth @ state - np.repeat(rates, len(state) // 2) * state

    states = exact.solve_ode(slope, 10 * system.newborn(0) + 3 * system.newborn(1), times)
    return Case(mk.Model(division, death), {0: 10, 1: 3}, times, system.by_type(states), **ODE_ACCURACY)


def crowding_by_adults(rng, unit):
    """`Rate(weights=)` with a table: all die in proportion to the number who are above an age."""
    unit, rounded = round_or_not(rng, unit)
    maturity = unit * rounded(rng.uniform(0.3, 3))
    fertility = rng.uniform(0.3, 1) / unit
    strength = log_uniform(rng, 1e-3, 0.3) / unit
    times = output_times(rng, maturity + unit * rng.uniform(1, 15))
    death = mk.Rate(lambda total: strength * total, weights=mk.Table([maturity], [1.0]))

    # Without crowding, the adults are those who were alive one age of maturity ago.
    adult_time = np.expm1(fertility * np.maximum(times - maturity, 0)) / fertility
    total = np.exp(fertility * times) / (1 + strength * adult_time)
    return Case(mk.Model(death=death, fertility=fertility), 1, times, total[:, None])


def contact_inhibition(rng, unit):
    """`Rate(base=)`: one type has a further hazard of division by age, which falls as the total grows."""
    system, division = _two_types_by_moments(rng, unit)
    hazard = exact.AgeProfile(0.0, system.decay * rng.uniform(0.3, 1), system.decay)
    capacity = log_uniform(rng, 5, 100)
    death = rng.uniform(0.2, 0.6) / unit
    inhibited = mk.Rate(lambda total: 1 / (1 + total / capacity), base=hazard)
    model = mk.Model({0: [division, inhibited], 1: division}, death)
    times = output_times(rng, unit * rng.uniform(2, 10))

    steady = system.ageing_and_division() + system.death(0, death) + system.death(1, death)
    further = system.division(0, hazard)
    everyone = system.counter(0) + system.counter(1)

    def slope(time, state):
        return steady @ state + further @ state / (1 + everyone @ state / capacity)

    states = exact.solve_ode(slope, system.newborn(0) + system.newborn(1), times)
    return Case(model, 1, times, system.by_type(states), **ODE_ACCURACY)
