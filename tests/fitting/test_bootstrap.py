from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mckendrick as mk
from mckendrick.fitting.replicates import COURSE_RTOL
from validation import coverage

DURATIONS = np.random.default_rng(0).gamma(8, 1 / 8, 300).round(2)


@pytest.mark.parametrize("family", [None, "gamma"])
def test_the_spread_matches_the_delta_method(family):
    result = mk.bootstrap(DURATIONS, family, replicates=150, seed=1)
    rate = result.growth_rate.item()
    # The rate solves mean(2 exp(-rate a)) = 1.
    terms = 2 * np.exp(-rate * DURATIONS)
    std = terms.std() / np.mean(DURATIONS * terms) / np.sqrt(len(DURATIONS))
    assert result.growth_rate_std.item() == pytest.approx(std, rel=0.2)
    assert result.growth_rate_low.item() == pytest.approx(rate - 1.96 * std, abs=0.7 * std)
    assert result.growth_rate_high.item() == pytest.approx(rate + 1.96 * std, abs=0.7 * std)
    assert result.growth_rate_error.item() < 1e-6 * std


def test_the_band_is_that_of_a_binomial_share():
    # A share p divides at age 1, and the rest at age 3, so the total at time 1.5 is 1 + p.
    result = mk.bootstrap([1] * 50 + [3] * 50, initial=1, times=[0, 1.5], replicates=100, level=0.8, seed=1)
    np.testing.assert_allclose(result.total, [1, 1.5], rtol=1e-6)
    np.testing.assert_allclose(result.total_low, [1, 1.5 - 1.28 * 0.05], atol=0.025)
    np.testing.assert_allclose(result.total_high, [1, 1.5 + 1.28 * 0.05], atol=0.025)


def test_pooling_the_ages_of_a_large_sample_leaves_the_intervals(monkeypatch):
    tree = mk.simulate(coverage.MODEL, 5, cells=4000, seed=1)
    pooled = mk.bootstrap(tree, initial=1, times=[2], replicates=4, seed=1)
    monkeypatch.setattr("mckendrick.fitting.sample.GROUPS", 4000)
    whole = mk.bootstrap(tree, initial=1, times=[2], replicates=4, seed=1)
    for name in ("growth_rate", "total"):
        limits = [np.ravel([each[f"{name}_low"], each[f"{name}_high"]]) for each in (pooled, whole)]
        numerical = COURSE_RTOL * limits[1].max() if name == "total" else 0
        assert 0 < np.abs(limits[0] - limits[1]).max() < 0.01 * np.ptp(limits[1]) + numerical


def test_the_default_start_is_stable():
    result = mk.bootstrap(DURATIONS, times=[0, 2], replicates=10, seed=1)
    np.testing.assert_allclose(result.total, mk.solve(mk.fit(DURATIONS), "stable", [0, 2], rtol=1e-4).total, 1e-4)
    for name in ("_low", "_high"):
        np.testing.assert_allclose(result[f"total{name}"], np.exp(result[f"growth_rate{name}"] * result.time), 2e-3)


def test_the_seed_alone_decides_the_result():
    first = mk.bootstrap(DURATIONS, replicates=20, seed=1)
    with ThreadPoolExecutor(2) as pool:
        xr.testing.assert_identical(first, mk.bootstrap(DURATIONS, replicates=20, seed=1, executor=pool))
    assert first.growth_rate_low != mk.bootstrap(DURATIONS, replicates=20, seed=2).growth_rate_low


def test_relatives_that_are_alike_widen_the_interval():
    cells = pd.DataFrame({"duration": np.repeat(DURATIONS[:40], 9), "lineage": np.repeat(np.arange(40), 9)})
    default, by_cell = (mk.bootstrap(cells, replicates=100, resample=each, seed=1) for each in (None, "cells"))
    assert default.attrs["resample"] == "lineages"
    assert (default.growth_rate_std / by_cell.growth_rate_std).item() == pytest.approx(3, rel=0.3)


def test_a_rare_type_survives_resampling():
    cells = pd.DataFrame({"duration": DURATIONS[:20], "type": ["a"] * 19 + ["b"], "mother_type": ["b"] + ["a"] * 19})
    result = mk.bootstrap(cells, replicates=30, seed=1)
    assert result.growth_rate_low < result.growth_rate < result.growth_rate_high


def test_coverage_on_simulated_trees():
    # Half of the intervals at this level should miss, so one that is too wide fails as well.
    covered = coverage.coverage(coverage.Case(5, 300, trees=40), replicates=19, level=0.5)
    assert 0.25 < covered["growth_rate"] < 0.75


@pytest.mark.parametrize(
    "option", [{"level": 95}, {"replicates": 1}, {"replicates": 1e9}, {"seed": -1}, {"resample": "trees"}]
)
def test_refusals(option):
    with pytest.raises(mk.ModelError, match=next(iter(option))):
        mk.bootstrap(DURATIONS, **option)


def test_a_start_without_times_is_for_the_growth_rate():
    cells = pd.DataFrame({"duration": [1, 1, 2, 2], "type": list("aabb"), "mother_type": list("aabb")})
    with pytest.warns(UserWarning, match="only 4 divisions and deaths"):
        result = mk.bootstrap(cells, initial={"b": 1}, replicates=2, seed=1)
    assert result.growth_rate_high == pytest.approx(np.log(2) / 2)


def test_founders_older_than_any_cell_seen_need_a_family():
    durations, start = np.linspace(1, 2, 30), {"initial": mk.Cohort(1, age=3), "times": [0.1], "replicates": 2}
    with pytest.raises(mk.ModelError, match="a family goes on"):
        mk.bootstrap(durations, **start)
    assert 1 < mk.bootstrap(durations, "gamma", **start, seed=1).total.item() < 2
