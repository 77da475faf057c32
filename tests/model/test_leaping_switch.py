"""A switch whose function of age leaps to infinity moves everybody who is left, at that age."""

import math

import numpy as np
import pytest
from scipy import optimize

import mckendrick as mk

MATURING = {"young": {"adult": lambda age: np.where(age > 3, np.inf, 0.4)}}


def test_a_cohort_has_all_switched_after_the_leap():
    model = mk.Model(death={"young": 0.5, "adult": 0.1}, switching=MATURING)
    found = mk.solve(model, {"young": 1}, [2, 4], rtol=1e-8).population

    young_at_three = math.exp(-0.9 * 3)
    adults_at_three = 0.4 / 0.8 * (math.exp(-0.1 * 3) - young_at_three)
    adults_at_four = (young_at_three + adults_at_three) * math.exp(-0.1)
    assert found.sel(type="young").values == pytest.approx([math.exp(-0.9 * 2), 0], rel=1e-8)
    assert found.sel(type="adult", time=4).item() == pytest.approx(adults_at_four, rel=1e-8)


def test_the_growth_rate_by_renewal_and_by_solve():
    model = mk.Model(fertility={"adult": 2}, transition={"adult": {"young": 1}}, switching=MATURING)

    def lotka(alpha):
        late = math.exp(-3 * (alpha + 0.4))
        return 2 / alpha * (0.4 * (1 - late) / (alpha + 0.4) + late) - 1

    expected = optimize.brentq(lotka, 0.1, 2, xtol=1e-15)
    assert mk.growth_rate(model, "renewal").value == pytest.approx(expected, rel=1e-10)
    early, late = mk.solve(model, {"young": 1}, [30, 40]).log_total.values
    assert (late - early) / 10 == pytest.approx(expected, rel=1e-6)
