"""Rates given as functions of age, written in the ways that people write them."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy import integrate, interpolate, optimize, special, stats

import mckendrick as mk
from mckendrick.model.curve import Curve

BY_YEAR = [0.1, 0.5, 1, 2] + [3] * 60
GAMMA = stats.gamma(2)


def ramp(start, slope):
    return lambda a: slope * max(a - start, 0)


def half_square(a):
    return a * a / 2


# A rate, its integral from 0, and the ages where it is not smooth.
RATES = {
    "scalar only": (lambda a: 0.1 * math.exp(a), lambda a: 0.1 * math.expm1(a)),
    "if": (lambda a: 0 if a < 1.234 else 2, ramp(1.234, 2), 1.234),
    "max": (lambda a: max(0, a - 0.7), lambda a: max(0, a - 0.7) ** 2 / 2, 0.7),
    "boolean": (lambda a: a > 0.7, ramp(0.7, 1), 0.7),
    "ignores its argument": (lambda a: 1, ramp(0, 1)),
    "list that ends": (lambda a: BY_YEAR[int(a)], lambda a: np.interp(a, range(65), np.cumsum([0, *BY_YEAR])), 2, 3, 4),
    "ufunc": (np.sqrt, lambda a: a**1.5 / 1.5),
    "infinite at birth": (lambda a: 0.5 / math.sqrt(a), math.sqrt),
    "polynomial": (np.polynomial.Polynomial([0, 1]), half_square),
    "partial": (functools.partial(np.multiply, 1), half_square),
    "interpolant that ends": (interpolate.interp1d([0, 30], [0, 30]), half_square),
    "pdf over sf": (lambda a: GAMMA.pdf(a) / GAMMA.sf(a), lambda a: a - math.log1p(a)),
    "writes to its argument": (lambda a: np.multiply(a, 2, out=a), lambda a: a * a),
    "vectorize that rounds": (np.vectorize(lambda a: 0 if a < 1 else 1.5), ramp(1, 1.5)),
    "reduces an array": (lambda a: np.ones_like(a) * np.max(a), half_square),
    "branches on all": (lambda a: a * 0 + (2 if np.all(a > 1) else 0), ramp(1, 2)),
    "pole": (lambda a: 1 / (3 - a), lambda a: -math.log1p(-a / 3) if a < 3 else math.inf, 3),
    "leaps to infinity": (lambda a: math.inf if a > 3 else 0.5, lambda a: a / 2 if a < 3 else math.inf, 3),
    "Rate with a default": (mk.Rate(lambda age, slope=1: slope * age), half_square),
    "Rate with breaks": (
        mk.Rate(lambda age: 1 + 1000 * (1.1 <= age < 1.1001), breaks=[1.1, 1.1001]),
        lambda a: a + 1000 * min(max(a - 1.1, 0), 1e-4),
        1.1,
        1.1001,
    ),
    "list": ([0.2, stats.weibull_min(2), mk.Table([1], [0.5]), abs], lambda a: 0.2 * a + 1.5 * a * a + ramp(1, 0.5)(a)),
}


def quad(f, edges):
    return sum(integrate.quad(f, *pair, epsabs=1e-14, epsrel=1e-13)[0] for pair in itertools.pairwise(edges))


@pytest.mark.parametrize("name", RATES)
def test_as_division(name, check_growth):
    rate, cumulative, *corners = RATES[name]
    edges = sorted({0, 1, 10, 60, 300, *corners})

    def daughters(growth):
        return 2 * (1 - growth * quad(lambda a: math.exp(-growth * a - cumulative(a)), edges))

    check_growth(mk.Model(division=rate), optimize.brentq(lambda x: daughters(x) - 1, 0.1, 5, xtol=1e-14))


@pytest.mark.parametrize("name", RATES)
def test_as_death(name, check_total):
    rate, cumulative, *_ = RATES[name]
    times = [0.37, 1.9, 2.71]
    check_total(mk.Model(death=rate), 1, times, [math.exp(-cumulative(time)) for time in times])


@pytest.mark.parametrize("exp", [math.exp, np.exp])
def test_a_logistic_curve_that_overflows_while_many_are_alive(exp, check_growth):
    def births(growth):
        return quad(lambda a: 0.1 * special.expit(5 * (a - 30)) * math.exp(-(growth + 0.01) * a), [0, 30, 60, 3000])

    model = mk.Model(death=0.01, fertility=lambda a: 0.1 * exp(5 * (a - 30)) / (1 + exp(5 * (a - 30))))
    check_growth(model, optimize.brentq(lambda x: births(x) - 1, 0.005, 1, xtol=1e-15))


def test_a_formula_is_judged_only_at_ages_that_somebody_reaches(check_total):
    model = mk.Model(death=lambda a: 200 - a)
    check_total(model, 1, [0.01], lambda t: np.exp(t * t / 2 - 200 * t))
    with pytest.raises(mk.ModelError, match="negative"):
        mk.solve(model, mk.Cohort(1, age=300), [1])


@pytest.mark.parametrize(
    ("rate", "age_at"),
    [
        (lambda a: a, lambda level: np.sqrt(2 * level)),
        (lambda a: 0 if a < 1.3 else 2, lambda level: 1.3 + level / 2),
        (lambda a: 1 / (1 - a), lambda level: -np.expm1(-level)),
        (lambda a: 1 if a < 2 else 0, lambda level: np.where(level < 2, level, np.inf)),
    ],
)
def test_the_integral_is_inverted(rate, age_at):
    levels = np.geomspace(1e-6, 20, 50)
    assert Curve(rate, "rate").age_at(levels) == pytest.approx(age_at(levels), rel=1e-9)
