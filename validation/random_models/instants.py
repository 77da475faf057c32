"""Outputs and events exactly at the instant of an atom or a switch. A result includes what happens at its time."""

import itertools

import numpy as np
from scipy import linalg

import mckendrick as mk

from .case import Case, few_erlang_types, founders, log_uniform, one_of, output_times, round_or_not


def _cycle_length(rng, unit):
    """A length on no grid, or a decimal that binary numbers cannot hold."""
    return one_of(rng, unit, 0.1, 0.3, 0.7, 1.1)


def output_at_a_switch(rng, unit):
    """Births stop, and from then on nobody passes a certain age. Those already past it die at the switch."""
    unit, rounded = round_or_not(rng, unit)
    switch = float(unit * rounded(rng.uniform(2, 6)))
    limit = unit * float(rounded(100 * rng.uniform(0.2, 1.9))) / 100
    fertility = rng.uniform(0.3, 1.5) / unit
    schedule = mk.Schedule({0: mk.Model(fertility=fertility), switch: mk.Model(death=mk.Fixed(limit))})
    times = np.append(output_times(rng, switch), switch + limit * rng.uniform(0, 0.9, rng.integers(2)))

    before = np.exp(fertility * times)
    after = -np.exp(fertility * switch) * np.expm1(-fertility * (switch + limit - times))
    return Case(schedule, 1, times, np.where(times < switch, before, after)[:, None])


def outputs_at_divisions(rng, unit):
    """Up to 5,000 divisions at an exact age, with outputs at some of them. Death keeps the total in range."""
    cycle = _cycle_length(rng, unit)
    cycles = np.unique(np.ceil(output_times(rng, log_uniform(rng, 3, 5000))))
    growth = rng.uniform(-1, 1) * min(0.5, 50 / cycles[-1])
    model = mk.Model(mk.Fixed(cycle), (np.log(2) - growth) / cycle)
    return Case(model, 1, cycles * cycle, np.exp(growth * cycles)[:, None], round_off=1e-11)


def events_at_divisions(rng, unit):
    """Kills, new cells and a change of the death rate, each at the instant when all divide."""
    cycle = _cycle_length(rng, unit)
    kill_at, add_at, switch_at = rng.integers(1, 12, 3)
    fraction = rng.uniform(0.1, 0.99)
    death = rng.uniform(0, 1)
    model = mk.Model(mk.Fixed(cycle))
    events = {kill_at * cycle: [mk.Kill(fraction)]}
    events.setdefault(add_at * cycle, []).append(mk.Add(5))
    schedule = mk.Schedule({0: model, switch_at * cycle: model.replace(death=death / cycle)}, events=events)

    totals = [1.0]
    for number in range(1, 14):
        total = 2 * totals[-1]
        if number > switch_at:
            total *= np.exp(-death)
        if number == kill_at:
            total *= 1 - fraction
        if number == add_at:
            total += 5
        totals.append(total)
    cycles = np.unique([kill_at, add_at, switch_at, rng.integers(1, 14)])
    return Case(schedule, 1, cycles * cycle, np.array(totals)[cycles, None])


def outputs_at_events(rng, unit):
    """Passages of a culture with smooth laws: a kill of one type, a dilution to a size, and new cells."""
    unit, rounded = round_or_not(rng, unit)
    system, model = few_erlang_types(rng, unit, 3)
    initial, state = founders(rng, system, unit)
    kill_at, dilute_at, add_at = (unit * np.cumsum(rounded(rng.uniform(0.3, 4, 3)))).tolist()
    fraction = 1 - log_uniform(rng, 1e-6, 0.9)
    kept = log_uniform(rng, 0.01, 3)
    events = {kill_at: mk.Kill(fraction, 0), dilute_at: mk.Dilute(to=kept), add_at: mk.Add({0: 2})}
    times = np.union1d(output_times(rng, add_at + unit * one_of(rng, 0, rng.uniform(0, 4))), list(events))

    states = []
    for start, time in itertools.pairwise([0.0, *times]):
        state = system.propagator({0.0: 0.0}, start, time) @ state
        if time == kill_at:
            state[: system.firsts[1]] *= 1 - fraction
        if time == dilute_at:
            state *= min(1, kept / state.sum())
        if time == add_at:
            state += 2 * system.aged(0, 0.0)
        states.append(state)
    return Case(mk.Schedule({0: model}, events=events), initial, times, system.by_type(states))


def leslie(rng, unit):
    """`Model.from_leslie`, from newborns or from people in every age class, at whole steps."""
    step = _cycle_length(rng, unit)
    classes = rng.integers(2, 12)
    births = rng.uniform(0.2, 3, classes)
    births[: rng.integers(classes - 1)] = 0
    matrix = linalg.leslie(births, rng.uniform(0.3, 1, classes - 1))
    if rng.random() < 0.5:
        initial = 1
        counts = np.eye(classes)[0]
    else:
        counts = rng.uniform(1, 10, classes)
        initial = mk.Counts(step * np.arange(classes + 1), counts)
    steps = np.unique(np.ceil(output_times(rng, rng.uniform(3, 40)))).astype(int)

    total = np.array([(np.linalg.matrix_power(matrix, n) @ counts).sum() for n in steps])
    growth = np.log(np.abs(linalg.eigvals(matrix)).max()) / step
    return Case(mk.Model.from_leslie(matrix, step=step), initial, steps * step, total[:, None], growth)
