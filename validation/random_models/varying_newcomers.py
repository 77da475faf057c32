"""Immigration and inheritance that vary with time or with the total. ODEs for the phases give the answers."""

from dataclasses import replace

import numpy as np

from .. import exact
from .case import ODE_ACCURACY, Case, erlang_types, few_erlang_types, founders, one_of, output_times, varying_factor


def varying_immigration(rng, unit):
    """Arrivals of any form, into a place that may be empty at first."""
    system, model = few_erlang_types(rng, unit, 2)
    arrivals, arriving = founders(rng, system, unit)
    times = output_times(rng, unit * rng.uniform(2, 10))
    factor, jumps, as_rate = varying_factor(rng, unit, times[-1])
    present = one_of(rng, 0, 2)
    model = model.replace(immigration={0: as_rate(0.0, 1 / unit, base=arrivals[0])})
    matrix = system.generator()

    def slope(time, state):
        return matrix @ state + factor(time, state.sum()) * arriving / unit

    states = exact.solve_ode(slope, present * system.aged(0, 0.0), times, jumps)
    return Case(model, {0: present}, times, system.by_type(states), **ODE_ACCURACY)


def _between(rng, unit, at_zero, at_one, state_model):
    """The case whose generator goes from one system's to another's as a varying factor goes from 0 to 1."""
    initial, state = founders(rng, at_zero, unit)
    times = output_times(rng, unit * rng.uniform(2, 10))
    factor, jumps, as_rate = varying_factor(rng, unit, times[-1])
    matrix = at_zero.generator()
    change = at_one.generator() - matrix

    def slope(time, state):
        return matrix @ state + factor(time, state.sum()) * (change @ state)

    states = exact.solve_ode(slope, state, times, jumps)
    return Case(state_model(as_rate), initial, times, at_zero.by_type(states), **ODE_ACCURACY)


def varying_transition(rng, unit):
    """The chance that a daughter of the first type is of the second."""
    system, model = erlang_types(rng, unit, rng.uniform(0.5, 3, 2))
    low, span, back = rng.uniform(0, 0.45, 3)

    def with_chance(chance):
        return replace(system, links=model.viability * np.array([[1 - chance, back], [chance, 1 - back]]))

    def state_model(as_rate):
        rest = one_of(rng, "rest", as_rate(1 - low, -span))
        return model.replace(transition={0: {0: rest, 1: as_rate(low, span)}, 1: {0: back, 1: 1 - back}})

    return _between(rng, unit, with_chance(low), with_chance(low + span), state_model)


def varying_viability(rng, unit):
    """The chance that a newborn lives, which with crowding is Beverton and Holt's recruitment."""
    system, model = few_erlang_types(rng, unit, 2)
    low = rng.uniform(0.1, 0.6)
    span = rng.uniform(0.2, 0.4)
    transition = system.links / system.links.sum(axis=0)
    at_zero = replace(system, links=low * transition)
    at_one = replace(system, links=(low + span) * transition)
    return _between(rng, unit, at_zero, at_one, lambda as_rate: model.replace(viability=as_rate(low, span)))


def varying_offspring(rng, unit):
    """The mean number of daughters."""
    system, model = few_erlang_types(rng, unit, 2)
    low, span = rng.uniform(0.5, 2, 2)
    at_zero = replace(system, offspring=low)
    at_one = replace(system, offspring=low + span)
    return _between(rng, unit, at_zero, at_one, lambda as_rate: model.replace(offspring=as_rate(low, span)))
