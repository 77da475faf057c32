"""A problem with its exact answer, and the random choices that many families make."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import mckendrick as mk

from .. import exact

PERIODIC_METHODS = ("eigen", "long-time")
# An ODE is solved to 1e-13 a step, over some hundreds of steps. Its absolute tolerance limits the rarest types.
ODE_ACCURACY = {"round_off": 2e-11, "floor": 1e-15}


@dataclass
class Case:
    """A problem with its exact `population` (time, type) and, if `methods` can find one, its `growth_rate`.

    Each exact number is right to the share `round_off` of itself, plus the share `floor` of the total at that time.
    So with no floor, the answer holds for every type however rare it is.
    """

    model: Any
    initial: Any
    times: np.ndarray
    population: np.ndarray
    growth_rate: float | None = None
    round_off: float = 1e-12
    methods: tuple = ("renewal", "eigen", "long-time")
    floor: float = 0.0


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_of(rng, *options):
    return options[rng.integers(len(options))]


def output_times(rng, last):
    """Up to five times on no grid, and the last."""
    return np.sort(np.append(rng.uniform(0, last, rng.integers(0, 6)), last))


def round_or_not(rng, unit):
    """The unit of time, and a function for the ages and times of a model.

    Half the time these make whole numbers, as people write them. Otherwise they change nothing.
    """
    if rng.random() < 0.5:
        return 1.0, np.ceil
    return unit, np.asarray


def scalar_choice(value, otherwise, *conditions):
    """`value` if all the conditions hold, written with `if`, which fails on arrays."""
    return value if all(conditions) else otherwise


def array_choice(value, otherwise, *conditions):
    """The same, written for arrays."""
    return np.where(functools.reduce(np.logical_and, conditions), value, otherwise)


def gamma_laws(parameters):
    """SciPy's laws by type, from (shape, scale) or None for each."""
    return {kind: law and stats.gamma(law[0], scale=law[1]) for kind, law in enumerate(parameters)}


def erlang_types(rng, unit, means):
    """An exact system of types with these mean division times, and the same as a model."""
    division = []
    for mean in means:
        shape = int(rng.integers(1, 7))
        division.append((shape, unit * mean / shape))
    death = []
    for mean in means:
        if rng.random() < 0.6:
            shape = int(rng.integers(1, 5))
            death.append((shape, unit * mean * rng.uniform(0.7, 4) / shape))
        else:
            death.append(None)
    transition = rng.dirichlet(np.ones(len(means)), len(means)).T
    viability = float(rng.choice([1, rng.uniform(0.5, 1)]))
    offspring = float(rng.choice([2, 2, 3, 1.5]))
    fertility = float(rng.choice([0, 0, rng.uniform(0, 0.5)])) / unit / max(means)
    model = mk.Model(
        gamma_laws(division),
        gamma_laws(death),
        transition=transition,
        viability=viability,
        offspring=offspring,
        fertility=fertility,
    )
    return exact.Erlang(division, death, transition * viability, offspring, fertility), model


def few_erlang_types(rng, unit, most):
    """The same for at most this many types, whose generations last from half a unit to three."""
    size = rng.integers(1, most + 1)
    return erlang_types(rng, unit, rng.uniform(0.5, 3, size))


def with_added_death(model, rates):
    """The model with one more cause of death for each type."""
    return model.replace(death={kind: [model.death[kind], rate] for kind, rate in enumerate(rates)})


def founders(rng, system, unit):
    """A random form of `initial`, and its phases."""
    form = rng.integers(4)
    width = unit * log_uniform(rng, 0.01, 3)
    if form == 0:
        return {0: 1}, system.aged(0, 0.0)
    if form == 1:
        return {0: mk.Cohort(3, age=width)}, 3 * system.aged(0, width)
    if form == 2:
        law = stats.gamma(int(rng.integers(1, 4)), scale=width)
        return {0: law}, system.spread(0, law.pdf, np.append(0, width * np.geomspace(0.02, 50, 16)))
    edges = np.cumsum(rng.uniform(0.1, 1, 4)) * width
    counts = rng.uniform(0, 5, 3)

    def density(ages):
        return (counts / np.diff(edges))[np.searchsorted(edges, ages) - 1]

    return {0: mk.Counts(edges, counts)}, system.spread(0, density, np.unique(np.linspace(edges[:-1], edges[1:], 4)))


def wave(rng, unit=1.0):
    """A smooth function of time between 0 and 1, and its period."""
    period = unit * log_uniform(rng, 1, 10)
    phase = rng.uniform(0, 2 * np.pi)
    return lambda time: (1 + np.sin(2 * np.pi * time / period + phase)) / 2, period


def varying_factor(rng, unit, last):
    """A factor between 0 and 1 that waves, is on for a while, or falls as the total grows (Beverton-Holt).

    Returns it as a function of (time, total), the times at which it jumps, and a function that makes
    `mk.Rate(low + span * factor, **options)` with only the argument that it needs.
    """
    form = one_of(rng, "wave", "window", "crowding")
    seasons, _ = wave(rng, unit)
    opens, closes = last * np.cumsum(rng.uniform(0.05, 0.45, 2))
    capacity = log_uniform(rng, 1, 50)
    choice = one_of(rng, scalar_choice, array_choice)

    def factor(time, total):
        if form == "wave":
            return seasons(time)
        if form == "window":
            return choice(1.0, 0.1, opens <= time, time < closes)
        return 1 / (1 + total / capacity)

    def as_rate(low, span, **options):
        if form == "crowding":
            return mk.Rate(lambda total: low + span * factor(None, total), **options)
        return mk.Rate(lambda time: low + span * factor(time, None), **options)

    return factor, [opens, closes] if form == "window" else [], as_rate
