import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mckendrick as mk
from validation.path_cases import constant_cases, periodic_cases

CONSTANT, PERIODIC = constant_cases(), periodic_cases()
METHODS = ["paths", "variational"]
# The other periodic cases take seconds each. `python -m validation.path_cases` runs them all.
QUICK = ["dosed", "stages", "overdue", "seasonal fertility"]


@pytest.mark.parametrize("name", CONSTANT)
def test_paths_are_within_four_small_standard_errors(name):
    model, exact = CONSTANT[name]
    found = mk.growth_rate(model, "paths", seed=1)
    assert found.sampled
    assert abs(found.value - exact) <= 4 * found.error <= 4e-3 * max(abs(exact), 1)


def test_paths_do_not_depend_on_the_unit_of_time():
    hours, micro = (mk.growth_rate(CONSTANT[name][0], "paths", seed=1) for name in ("paper", "paper, microseconds"))
    assert (1e6 * micro.value, 1e6 * micro.error) == pytest.approx((hours.value, hours.error), rel=1e-6)


@pytest.mark.parametrize("name", CONSTANT)
def test_the_variational_maximum_is_the_growth_rate(name):
    model, exact = CONSTANT[name]
    found = mk.growth_rate(model, "variational")
    assert abs(found.value - exact) <= 3 * found.error <= 1e-8 * (abs(exact) or 1)


@pytest.mark.parametrize("name", QUICK)
def test_floquet_exponent(name):
    schedule, exact = PERIODIC[name]
    found = mk.growth_rate(schedule, "paths", seed=1)
    assert abs(found.value - exact) <= 4 * found.error <= 1e-2


def test_the_standard_error_is_the_scatter_between_seeds():
    model, exact = CONSTANT["constant"]
    found = [mk.growth_rate(model, "paths", seed=seed) for seed in range(20)]
    scores = np.array([(each.value - exact) / each.error for each in found])
    assert 0.6 < scores.std() < 1.5
    assert abs(scores.mean()) < 4 / math.sqrt(len(scores))


def test_rtol_buys_a_smaller_standard_error():
    usual, fine = (mk.growth_rate(mk.Model(1.0, 0.3), "paths", rtol=rtol, seed=1) for rtol in (None, 4e-5))
    assert abs(fine.value - 0.7) / 4 <= fine.error <= 4e-5 * 0.7 < usual.error


@pytest.mark.parametrize("method", METHODS)
def test_only_what_the_founders_can_reach_counts(method):
    model = mk.Model({"A": 3.0, "B": 1.0}, transition={"A": {"A": 0.9, "B": 0.1}})
    for initial, exact in (({"B": 1}, 1.0), ({"A": 1}, 2.4), (None, 2.4)):
        found = mk.growth_rate(model, method, initial, seed=1)
        assert abs(found.value - exact) <= 4 * found.error < 1e-2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "words"),
    [
        (mk.Model(stats.lognorm(0.5), offspring=0.8), "slower than any exponential"),
        (mk.Model(death=mk.Fixed(2.0)), "faster than any exponential"),
    ],
)
def test_no_root_is_said_so(method, model, words):
    with pytest.raises(mk.ModelError, match=words):
        mk.growth_rate(model, method, seed=1)


@pytest.mark.parametrize("method", METHODS)
def test_the_barren_old_can_set_the_rate(method):
    found = mk.growth_rate(mk.Model(death=0.1, fertility=mk.Table([0, 1], [0.01])), method, seed=1)
    assert found.value == pytest.approx(-0.1, abs=1e-12)
    assert "not a root" in found.note


def test_periodic_deaths_alone_give_their_mean_rate():
    schedule = mk.Schedule({0: mk.Model(death=1.0), 1: mk.Model(death=3.0)}, 4, {2: mk.Kill(0.5)})
    assert mk.growth_rate(schedule, "paths", seed=1).value == pytest.approx(-(10 + math.log(2)) / 4)


@pytest.mark.parametrize("method", ["paths", "cytometer"])
def test_the_workers_do_not_change_a_seeded_result(method):
    def run(executor, seed=3):
        return mk.growth_rate(mk.Model(1.0, 0.1), method, seed=seed, executor=executor, capacity=20, cells=2000).value

    with ThreadPoolExecutor(3) as threads:
        assert run(None) == run(threads) != run(None, seed=4)


def test_replicas_run_in_other_processes():
    model = mk.Model(1.0, offspring=lambda age: 1 + age)
    assert mk.growth_rate(model, "paths", seed=3, executor=2).value == mk.growth_rate(model, "paths", seed=3).value


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (mk.Model(1.0, mk.Rate(lambda total: total)), {"method": "paths"}, "solve"),
        (PERIODIC["dosed"][0], {"method": "variational"}, "eigen"),
        (mk.Model(1.0), {"method": "paths", "seed": -1}, "seed is -1"),
        (mk.Model(0.2, 1.0), {"method": "cytometer", "cells": 5000}, "dies out"),
        (mk.Model(1.0), {"method": "cytometer", "cells": 10}, "too few"),
        (mk.Model(1.0), {"method": "cytometer", "capacity": 10**7}, "limit"),
    ],
)
def test_refusals_name_the_remedy(model, options, words):
    with pytest.raises(mk.ModelError, match=words):
        mk.growth_rate(model, **{"seed": 1} | options)


@pytest.mark.parametrize("name", ["paper", "cyclic"])
def test_the_cytometer_counts_the_growth_rate_and_states_its_bias(name):
    model, exact = CONSTANT[name]
    found = mk.growth_rate(model, "cytometer", seed=1, cells=60_000)
    assert abs(found.value - exact) <= 4 * found.error < 0.05 * exact
    assert "bias of a chamber of 100 cells" in found.note


def test_a_chamber_that_loses_the_fittest_type_says_so():
    model, exact = CONSTANT["rare fast type"][0].replace(division={0: 1.0, 1: 1.3}), 1.3
    with pytest.warns(mk.AccuracyWarning, match="can lose the types that matter"):
        found = mk.growth_rate(model, "cytometer", seed=1, capacity=2, cells=30_000)
    assert abs(found.value - exact) <= 2 * found.error
