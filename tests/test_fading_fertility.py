"""A fertility that dies away with age. In a population that shrinks fast, its last traces still set the rate."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")
LIFESPAN = 100
SWITCHING = {"switching": {"a": {"b": 0.2}, "b": {"a": 0.1}}, "types": ["a", "b"]}


def model_with(level, **more):
    return mk.Model(death=mk.Fixed(LIFESPAN), fertility=lambda age: level * np.exp(-age), **more)


@pytest.mark.parametrize("more", [{}, SWITCHING], ids=["one type", "switching"])
@pytest.mark.parametrize("method", ["eigen", "long-time", "paths"])
@pytest.mark.parametrize("level", [0.05, 0.3])
def test_growth_rate(level, method, more):
    exact = optimize.brentq(lambda r: level * -np.expm1(-(1 + r) * LIFESPAN) / (1 + r) - 1, -0.99, 0, xtol=1e-15)
    found = mk.growth_rate(model_with(level, **more), method, **({"seed": 1} if method == "paths" else {}))
    assert abs(found.value - exact) <= 4 * found.error + 1e-14
    assert found.error < (1e-3 if method == "paths" else 1e-7)


def test_time_course():
    """One founder's line has the birth rate 0.3 exp(-0.7 t), but for a share of exp(-30) that death cuts off."""
    times = np.array([130.0, 180, 260])
    expected = 0.3 / 0.7 * np.exp(-0.7 * (times - LIFESPAN))
    assert mk.solve(model_with(0.3), 1, times).total.values == approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["renewal", "eigen", "long-time", "variational"])
def test_the_old_set_the_rate_if_they_outlast_the_births(method):
    model = mk.Model(death=0.1, fertility=lambda age: 0.05 * np.exp(-age))
    assert mk.growth_rate(model, method).value == approx(-0.1, rel=1e-12)
