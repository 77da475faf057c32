"""Numbers, Fixed, Table and Empirical."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import mckendrick as mk


@pytest.mark.parametrize(
    "two", [2, np.float32(2), np.uint8(2), np.array(2.0), Fraction(2), xr.DataArray(2.0)], ids=repr
)
def test_any_kind_of_number(two, check_total):
    check_total(mk.Model(division=two, offspring=two), two, [1], [2 * math.exp(2)])


def test_fixed_births_come_before_a_death_at_the_same_age(check_growth, check_total):
    rabbits = mk.Model(fertility=[mk.Fixed(1), mk.Fixed(2)], death=mk.Fixed(2))
    check_growth(rabbits, math.log((1 + math.sqrt(5)) / 2))
    check_total(rabbits, 1, [0.5, 1, 2, 3, 4.5], [1, 2, 3, 5, 8])


@pytest.mark.parametrize(
    ("ages", "cumulative"),
    [([1, 2], [0, 0.25, 0.5 + 3 * 2]), ([1, 2, np.inf], [0, 0.25, 0.5 + 3 * 2]), ([1, 2, 3], [0, 0.25, 0.5 + 3])],
    ids=["open", "inf", "closed"],
)
def test_the_ends_of_a_table(ages, cumulative, check_total):
    check_total(mk.Model(death=mk.Table(ages, [0.5, 3])), 1, [0.9, 1.5, 4], np.exp(-np.array(cumulative)))


def test_a_table_from_a_series(check_total):
    rates = pd.Series([0.5, 3], index=[0, 2], dtype="Float64")
    check_total(mk.Model(death=mk.Table(rates.index, rates)), 1, [3], [math.exp(-4)])


def test_open_ended_fertility_warns():
    with pytest.warns(UserWarning, match="open-ended"):
        mk.Model(fertility=mk.Table([20], [0.1]))


def test_a_list_that_looks_like_rates_by_type_adds_and_warns(check_growth):
    with pytest.warns(UserWarning, match="add up to 3"):
        model = mk.Model(division=[1, 2], types=["a", "b"])
    check_growth(model, 3)


# A sample, and its Kaplan-Meier chance of the event at each age.
SAMPLES = {
    "ties": (mk.Empirical([2, 1, 1, 3]), {1: 0.5, 2: 0.25, 3: 0.25}),
    "ties but for round-off": (mk.Empirical([0.3, 0.1 * 3, 0.5, 0.5]), {0.3: 0.5, 0.5: 0.5}),
    "censored at an event": (mk.Empirical([1, 1, 2, 2, 3], [True, True, False, True, True]), {1: 0.4, 2: 0.2, 3: 0.4}),
    "longest censored": (mk.Empirical([1, 1, 1.7, 3], pd.Series([1, 1, 1, 0])), {1: 0.5, 1.7: 0.25}),
    "counts": (mk.Empirical([0, 1, 2], [False, True, True], counts=[9, 3, 1]), {1: 0.75, 2: 0.25}),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_measured_times(name, check_growth, check_total):
    sample, chances = SAMPLES[name]
    root = optimize.brentq(lambda x: 2 * sum(p * math.exp(-x * a) for a, p in chances.items()) - 1, 0.01, 5, xtol=1e-15)
    check_growth(mk.Model(division=sample), root)
    times = [0.4, 1, 2.5, 9]
    left = [round(1 - sum(p for age, p in chances.items() if age <= time), 12) for time in times]
    check_total(mk.Model(death=sample), 1, times, left)
