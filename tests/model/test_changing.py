"""Rates that depend on time or on the population, schedules and events."""

import math

import numpy as np
import pytest
from scipy import stats

import mckendrick as mk

TIMES = [0, 1.3, 3.7]
GROWING = mk.Model(division=1)


def logistic(t):
    return 10 / (1 + 9 * np.exp(-t))


# A death rate, and the total from one newborn that divides at rate 1.
DEATHS = {
    "time": (mk.Rate(lambda time: 1 + math.sin(time)), lambda t: np.exp(np.cos(t) - 1)),
    "time, with if": (
        mk.Rate(lambda time: 2 if 1.1 < time < 2.345 else 0),
        lambda t: np.exp(t - 2 * np.clip(t - 1.1, 0, 1.245)),
    ),
    "time, with no Rate": (lambda time: time, lambda t: np.exp(t - t * t / 2)),
    "time, vectorize that rounds": (
        mk.Rate(np.vectorize(lambda time: 0 if time < 1 else 0.5)),
        lambda t: np.exp(t - np.maximum(t - 1, 0) / 2),
    ),
    "time, added to a constant": ([1, mk.Rate(lambda time: time)], lambda t: np.exp(-t * t / 2)),
    "total": (mk.Rate(lambda total: total / 10), logistic),
    "all four": (
        mk.Rate(lambda age, time, total, population: 0 * age * time + (total + population["all"]) / 20),
        logistic,
    ),
}


@pytest.mark.parametrize("name", DEATHS)
def test_each_parameter_name(name, check_total):
    death, expected = DEATHS[name]
    check_total(GROWING.replace(death=death), 1, TIMES, expected)


def test_age_and_time_together(check_total):
    model = mk.Model(death=mk.Rate(lambda age, time: age * time / 5))
    check_total(model, mk.Cohort(1, age=1), TIMES, lambda t: np.exp(-(t**2 / 2 + t**3 / 3) / 5))


@pytest.mark.parametrize("predators", [0, 3])
def test_the_population_of_another_type(predators, check_total):
    model = mk.Model({0: 1, 1: 0}, death={0: mk.Rate(lambda population: population[1] / 10)})
    check_total(model, {0: 1, 1: predators}, TIMES, lambda t: predators + np.exp((1 - predators / 10) * t))


def test_an_overflow_in_a_function_of_time_is_not_an_infinite_rate():
    with pytest.raises(mk.ModelError, match="OverflowError"):
        mk.solve(mk.Model(death=mk.Rate(lambda time: 1 / (1 + math.exp(time)))), 1, [800])


def test_events_and_what_they_count_as(check_total):
    events = {1: mk.Kill(0.5), 1.3: mk.Dilute(10), 2: mk.Add(3), 4: mk.Dilute(to=2)}
    e = math.exp
    run = check_total(
        mk.Schedule({0: GROWING}, events=events),
        1,
        [1, 1.3, 3, 4.7],
        [e(1) / 2, e(1.3) / 20, e(3) / 20 + 3 * e(1), 2 * e(0.7)],
    ).sel(time=3)
    counted = [run[name].item() for name in ("deaths", "removed", "immigrants")]
    assert counted == pytest.approx([e(1) / 2, 0.45 * e(1.3), 3], rel=1e-5)


@pytest.mark.parametrize("which", ["b", ["b"], {"b"}, np.array(["b"])], ids=repr)
def test_killing_one_type(which):
    schedule = mk.Schedule({0: mk.Model(types=["a", "b"])}, events={1: mk.Kill(0.75, which)})
    assert mk.solve(schedule, 4, [2]).population.values[0] == pytest.approx([4, 1])


def test_a_repeating_event_in_calendar_time(check_total):
    schedule = mk.Schedule({2020: GROWING}, period=1, events={2020: mk.Kill(0.5)})
    check_total(schedule, 1, [2020, 2021, 2022.5], [0.5, math.e / 4, math.exp(2.5) / 8])


def test_everyone_keeps_their_age_at_a_switch(check_total):
    schedule = mk.Schedule({0: mk.Model(), 2: mk.Model(death=lambda a: a)})
    check_total(schedule, 1, [2, 3], [1, math.exp(-2.5)])


def test_those_who_are_overdue_have_the_event_at_the_switch(check_total):
    check_total(mk.Schedule({0: mk.Model(), 2: mk.Model(division=mk.Fixed(1))}), 1, [1, 2.5, 3.5], [1, 2, 4])


def test_models_may_list_their_types_in_any_order():
    schedule = mk.Schedule({0: mk.Model({"a": 1, "b": 2}), 1: mk.Model({"b": 0, "a": 3}, viability=lambda a: 1)})
    assert mk.solve(schedule, 1, [2]).population.values[0] == pytest.approx(np.exp([4, 2]), rel=1e-6)


@pytest.mark.parametrize("method", ["eigen", "long-time"])
def test_losses_that_ignore_age_lower_the_floquet_exponent_by_their_mean(method):
    growth = mk.Model(stats.gamma(2))
    schedule = mk.Schedule({0: growth, 2: growth.replace(death=1)}, period=2.5, events={1: mk.Kill(0.1)})
    found = mk.growth_rate(schedule, method, rtol=1e-6)
    assert abs(found.value - (math.sqrt(2) - 1 - (0.5 - math.log(0.9)) / 2.5)) <= 3 * found.error + 1e-13


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (GROWING.replace(death=mk.Rate(lambda total: total)), "crowding"),
        (GROWING.replace(immigration=1), "immigration"),
        (GROWING.replace(death=mk.Rate(lambda time: time)), "give its Rate a period"),
        (GROWING.replace(death=mk.Rate(lambda time: time, period=1)), "does not repeat"),
        (mk.Schedule({0: GROWING, 1: mk.Model()}), "does not repeat"),
        (mk.Schedule({0: GROWING}, period=1, events={1: mk.Dilute(to=5)}), "fixed size"),
        (mk.Schedule({0: GROWING, 1: mk.Model()}, period=2), '"long-time", "eigen" or "paths"'),
    ],
)
def test_rates_are_never_frozen(model, reason):
    with pytest.raises(mk.ModelError, match=reason):
        mk.growth_rate(model)
