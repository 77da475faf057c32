"""Initial populations and immigration."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mckendrick as mk

TIMES = [0, 0.4, 2.3]
AGEING = mk.Model(death=lambda a: a)


def box(height):
    return lambda a: height


def pulse(a):
    return np.exp(-(((a - 3) / 0.001) ** 2))


# A statement, its density, and the ages between which that is smooth.
DENSITIES = {
    "distribution": (stats.gamma(2), lambda a: a * math.exp(-a), 0, 5, 60),
    "new-style": (stats.Uniform(a=1, b=2.25), box(0.8), 1, 2.25),
    "normal far from zero": (stats.norm(5, 0.3), stats.norm(5, 0.3).pdf, 2, 5, 8),
    "mixture": (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), box(0.5), 0, 2),
    "spread cohort": (mk.Cohort(5, age=stats.uniform(0, 2)), box(2.5), 0, 2),
    "counts": (mk.Counts([0, 1, 3], [2, 5]), lambda a: 2 if a < 1 else 2.5, 0, 1, 3),
    "counts with no last bound": (mk.Counts([1, 2], [2, 5]), lambda a: 2 if a < 2 else 5, 1, 2, 3),
    "table": (mk.Table([0, 1, 3], [2, 5]), lambda a: 2 if a < 1 else 5, 0, 1, 3),
    "if": (lambda a: 100 if 1 < a < 2.5 else 0, box(100), 1, 2.5),
    "Rate": (mk.Rate(lambda age: 1.0 * (age < 1), breaks=[1]), box(1), 0, 1),
    "narrow pulse": (pulse, pulse, 2.99, 3, 3.01),
    "overflows far out": (lambda a: a * a / math.exp(a), lambda a: a * a * math.exp(-a), 0, 10, 100),
    "huge": (lambda a: 1e30 * np.exp(-a), lambda a: 1e30 * math.exp(-a), 0, 10, 100),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_a_density_ages_and_dies(name, check_total):
    initial, density, *edges = DENSITIES[name]

    def left(t):
        return sum(
            integrate.quad(lambda a: density(a) * math.exp(-a * t - t * t / 2), *pair, epsabs=0, epsrel=1e-12)[0]
            for pair in itertools.pairwise(edges)
        )

    check_total(AGEING, initial, TIMES, [left(time) for time in TIMES])


def test_a_list_adds_populations(check_total):
    check_total(AGEING, [3, mk.Cohort(2, age=1.3)], TIMES, lambda t: (3 + 2 * np.exp(-1.3 * t)) * np.exp(-t * t / 2))


@pytest.mark.parametrize("nobody", [0, {}, lambda a: 0])
def test_nobody(nobody, check_total):
    check_total(AGEING, nobody, TIMES, [0, 0, 0])


@pytest.mark.parametrize(
    ("initial", "counts"), [(3, [3, 3]), ({"b": 2}, [0, 2]), (pd.Series({"b": 2, "a": 1}), [1, 2])]
)
def test_by_type(initial, counts):
    run = mk.solve(mk.Model({"a": 1, "b": 2}), initial, [1])
    assert run.population.values[0] == pytest.approx(counts * np.exp([1, 2]), rel=1e-6)


def test_stable_founders_grow_exponentially(check_total):
    check_total(mk.Model(stats.gamma(2)), "stable", TIMES, lambda t: np.exp((math.sqrt(2) - 1) * t))


@pytest.mark.parametrize(
    "three",
    [3, mk.Cohort(3, age=1.3), mk.Counts([1, 2], [3]), lambda a: 3 * np.exp(-a), mk.Cohort(3, stats.gamma(3))],
    ids=["number", "cohort", "counts", "function", "distribution"],
)
def test_migration(three, check_total):
    model = mk.Model(division=1, death=0.3, emigration=0.2, immigration=three)
    run = check_total(model, 0, TIMES, lambda t: 6 * np.expm1(t / 2))
    assert run.immigrants.values == pytest.approx(3 * np.array(TIMES), rel=1e-5)


def test_immigrants_keep_their_age(check_total):
    model = mk.Model(death=mk.Fixed(2), immigration=mk.Cohort(3, age=1.25))
    check_total(model, 0, [0.5, 2], [1.5, 2.25])
