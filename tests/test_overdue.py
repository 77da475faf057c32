"""Every route treats alike those who enter a type after two of its laws have ended."""

import math

import pytest
from scipy import stats

import mckendrick as mk

# Between the ages 1.5 and 1.8, whoever enters b leaves it at once. From then on she divides, and has no daughters.
MODEL = mk.Model(
    division={"b": mk.Fixed(1.8)},
    offspring=0,
    switching={"a": {"b": 1}, "b": {"a": stats.uniform(0.5, 1)}},
    types=["a", "b"],
)
LEFT = math.exp(-(2.5 - 1.8))


def test_the_end_of_a_life_comes_before_an_overdue_switch():
    assert mk.solve(MODEL, {"a": 1}, [2.5]).total.item() == pytest.approx(LEFT, rel=1e-6)
    assert mk.extinction(MODEL, {"a": 1}, [2.5]).survival.item() == pytest.approx(LEFT, rel=1e-6)
    founders = 4000
    alive = mk.simulate(MODEL, {"a": founders}, until=2.5, seed=1).counts([2.5]).sum().item()
    assert alive / founders == pytest.approx(LEFT, abs=4 * 0.5 / math.sqrt(founders))


def test_the_growth_rates_agree():
    # Each individual divides at the age 1.8 plus an exponential wait, so 2 exp(-1.8 rate) = 1 + rate.
    model = MODEL.replace(offspring=2, transition={"b": {"a": 1}})
    found = mk.cross_check(model, seed=1)
    for rate, error in zip(found.growth_rate.values, found.error.values, strict=True):
        assert 2 * math.exp(-1.8 * rate) == pytest.approx(1 + rate, abs=20 * error + 1e-10)
    assert found.sizes["method"] == 4
