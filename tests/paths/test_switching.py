import numpy as np
import pytest

import mckendrick as mk
from validation.switching_cases import constant_cases, periodic_cases

CONSTANT, PERIODIC = constant_cases(), periodic_cases()
# These take seconds each. `python -m validation.switching_cases` runs them too.
SLOW = {"quick", "neighbours", "dosed, gamma", "factor on a singular law", "factor on an exponential law", "killed"}
SLOW |= {"factor on a bounded law"}


@pytest.mark.parametrize("name", sorted((CONSTANT | PERIODIC).keys() - SLOW))
def test_paths_are_within_four_small_standard_errors(name):
    model, exact = (CONSTANT | PERIODIC)[name]
    found = mk.growth_rate(model, "paths", seed=1)
    assert abs(found.value - exact) <= 4 * found.error <= 3e-3


def test_only_the_types_that_the_founders_can_switch_to_count():
    model, _ = CONSTANT["one way"]
    for initial, exact in (({0: 1}, 0.7), ({1: 1}, 0.2)):
        found = mk.growth_rate(model, "paths", initial, seed=1)
        assert abs(found.value - exact) <= 4 * found.error < 1e-3


def test_the_cytometer_counts_the_growth_rate():
    model, exact = CONSTANT["sleepers are safe"]
    found = mk.growth_rate(model, "cytometer", seed=1, capacity=80, cells=10_000)
    assert abs(found.value - exact) <= 4 * found.error < 0.1 * exact


def test_the_floquet_exponent_under_a_drug_is_growth_less_the_mean_effect():
    # With hill 1, the effect integrates to emax / k times the log of the fall in ec50 + concentration.
    death = mk.Drug({0: 1}, half_life=2, every=8).effect(1.5, 0.4)
    peak = 1 / (1 - 2**-4)
    killed = 1.5 / (np.log(2) / 2) * np.log((0.4 + peak) / (0.4 + peak / 16))
    found = mk.growth_rate(mk.Model(1.0, death), "paths", seed=1)
    assert abs(found.value - (1 - killed / 8)) <= 4 * found.error < 3e-3


@pytest.mark.parametrize(
    "call",
    [
        lambda model: mk.growth_rate(model, "variational"),
        lambda model: mk.rate_function(model, mk.retrospective(model.replace(switching=None)).triplet),
    ],
)
def test_what_needs_types_fixed_from_birth_says_so(call):
    with pytest.raises(mk.ModelError, match="one type for each individual"):
        call(CONSTANT["sleepers are safe"][0])
