"""`eigen` and `long-time` on the models that strain them: new ingredients, slow types, rare types and lattices."""

import math

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import mckendrick as mk
from validation import exact
from validation.switching_cases import constant_cases, periodic_cases

pytestmark = pytest.mark.parametrize("method", ["eigen", "long-time"])

CONSTANT = constant_cases()
PERIODIC = periodic_cases()


def assert_found(model, method, expected, rtol=1e-8):
    found = mk.growth_rate(model, method, rtol=rtol)
    assert found.value == pytest.approx(expected, rel=rtol)
    # Some of the expected values are known to twelve digits.
    assert abs(found.value - expected) <= 3 * found.error + 1e-12


@pytest.mark.parametrize("name", CONSTANT)
def test_constant_switching(name, method):
    model, expected = CONSTANT[name]
    assert_found(model, method, expected)


@pytest.mark.parametrize(
    "name", ["dosed to decline", "killed", "seasonal switching", "seasonal inheritance", "factor on an exponential law"]
)
def test_periodic_ingredients(name, method):
    model, expected = PERIODIC[name]
    assert_found(model, method, expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [1, 2])
@pytest.mark.parametrize("lifetime", [0.1, 20])
def test_persisters_that_are_ten_thousand_times_slower(shape, lifetime, method):
    transition = np.array([[0.999, 0.9], [0.001, 0.1]])
    system = exact.Erlang([(3, 0.3), (shape, 1e4)], [(1, lifetime), None], transition)
    laws = {0: stats.gamma(3, scale=0.3), 1: stats.gamma(shape, scale=1e4)}
    assert_found(mk.Model(laws, {0: 1 / lifetime}, transition=transition), method, system.growth_rate())


def test_a_ring_of_fifty_types(method):
    same = np.eye(50)
    links = 0.9 * same + 0.05 * (np.roll(same, 1, axis=0) + np.roll(same, -1, axis=0))
    rates = np.linspace(1, 2, 50)
    expected = np.linalg.eigvals((2 * links - same) * rates).real.max()
    assert_found(mk.Model(dict(enumerate(rates)), transition=links), method, expected, rtol=1e-7)


def test_births_that_fall_faster_than_the_mothers_who_have_stopped(method):
    """The root of the births lies below the death rate, so the survivors set the rate."""
    model = mk.Model(death=0.1, fertility=mk.Table([1, 2], [0.5]))
    assert_found(model, method, -0.1)


def test_a_pulse_of_births_long_after_all_else(method):
    def excess(alpha):
        return 0.5 * -math.expm1(-alpha) / alpha + 3 * math.exp(-5000 * alpha) - 1

    model = mk.Model(fertility=[mk.Table([0, 1], [0.5]), mk.Pulse([5000], [3])])
    assert_found(model, method, optimize.brentq(excess, 1e-6, 1, xtol=1e-18))


def test_a_population_that_just_replaces_itself(method):
    assert abs(mk.growth_rate(mk.Model(stats.gamma(3), offspring=1), method).value) < 1e-13


def test_waves_that_never_die_under_seasons(method):
    growth = mk.Model(mk.Fixed(1.0))
    schedule = mk.Schedule({0: growth, 1: growth.replace(death=0.3)}, period=1.5)
    assert_found(schedule, method, math.log(2) - 0.1, rtol=1e-7)


def test_a_rare_type_that_takes_over_under_doses(method):
    links = np.array([[1 - 1e-12, 1e-12], [1e-12, 1 - 1e-12]])
    system = exact.Erlang([(2, 0.5), (2, 0.7)], [None, None], links)
    model = mk.Model({0: stats.gamma(2, scale=0.5), 1: stats.gamma(2, scale=0.7)}, transition=links)
    schedule = mk.Schedule({0: model, 2: model.replace(death={0: 1.2})}, period=3)
    assert_found(schedule, method, system.floquet({0: 0.0, 2: [1.2, 0]}, 3), rtol=1e-7)


def test_a_switch_whose_rate_leaps_to_infinity_takes_latecomers_at_once(method):
    """Past age 3 nobody can stay young, so the switch back does nothing there."""
    switching = {"young": {"adult": lambda age: np.where(age > 3, np.inf, 0.4)}, "adult": {"young": 0.3}}
    death = {"young": 0.5, "adult": 0.1}
    model = mk.Model(fertility={"adult": 1}, death=death, transition={"adult": {"young": 1}}, switching=switching)

    def lotka(alpha):
        generator = np.array([[-0.9, 0.3], [0.4, -0.4]]) - alpha * np.eye(2)
        at_three = linalg.expm(3 * generator)[:, 0]
        return np.linalg.solve(generator, at_three - [1, 0])[1] + at_three.sum() / (alpha + 0.1) - 1

    assert_found(model, method, optimize.brentq(lotka, 0.01, 1, xtol=1e-15))
