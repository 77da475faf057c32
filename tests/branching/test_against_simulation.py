"""`extinction` against the share of simulated lines that die out, on models that have no exact answer."""

import numpy as np
import pytest
from scipy import stats

import mckendrick as mk

LINES = 20_000
UNTIL = 6.0
GAMMA = stats.gamma(4, scale=0.5)
DRUG = mk.Drug({0.5: 1.0}, half_life=1, every=2.5)
TWO = ["a", "b"]

CASES = {
    "inheritance by age": (
        mk.Model(
            {"a": stats.lognorm(0.4, scale=1.5), "b": stats.uniform(1, 1)},
            {"a": stats.weibull_min(0.7, scale=3), "b": 0.4},
            offspring={"a": lambda age: 1 + np.minimum(age, 2), "b": {0: 0.2, 3: 0.8}},
            transition={"a": {"a": mk.Table([0, 1.5], [0.9, 0.3]), "b": mk.Table([0, 1.5], [0.1, 0.7])}},
            viability={"a": {"b": 0.6}},
        ),
        stats.uniform(0, 1),
    ),
    "pulses and fertility": (
        mk.Model(death=0.7, fertility=[mk.Pulse([1, 2], [1.3, 0.5]), mk.Table([0.5, 1.5], [0.4])], types=["a"]),
        0.0,
    ),
    "a drug that kills and slows": (
        mk.Model(DRUG.inhibit(GAMMA, 0.9, 0.3), DRUG.effect(0.8, 0.5, 2), types=["a"]),
        0.7,
    ),
    "switching at atoms, and into old age": (
        mk.Model(
            {"a": mk.Empirical([1, 1.5, 2]), "b": 0.2},
            {"a": 0.5, "b": 0.1},
            switching={"a": {"b": mk.Empirical([0.5, 3], [True, False])}, "b": {"a": 0.6}},
            viability=0.8,
            types=TWO,
        ),
        0.0,
    ),
    "a schedule with kills at divisions": (
        mk.Schedule(
            {0: mk.Model(GAMMA, 0.2, types=["a"]), 2: mk.Model(mk.Fixed(1.0), 0.3, types=["a"])},
            events={3: mk.Kill(0.6), 6: mk.Dilute(3)},
        ),
        stats.expon(),
    ),
}


def share_lasting(tree):
    """The share of founders with a descendant alive at the end."""
    parent = tree.table["parent"].to_numpy()
    founder = np.where(parent == 0, np.arange(len(parent)), parent - 1)
    while (founder != founder[founder]).any():
        founder = founder[founder]
    return len(np.unique(founder[tree.table["fate"] == "censored"])) / LINES


@pytest.mark.parametrize("name", CASES)
def test_agrees_within_sampling_error(name):
    model, age = CASES[name]
    chance = mk.extinction(model, {"a": mk.Cohort(1, age)}, UNTIL, rtol=1e-4).survival.item()
    share = share_lasting(mk.simulate(model, {"a": mk.Cohort(LINES, age)}, UNTIL, seed=1))
    assert 0.05 < chance < 0.95
    assert abs(share - chance) < 3.5 * np.sqrt(chance * (1 - chance) / LINES)
