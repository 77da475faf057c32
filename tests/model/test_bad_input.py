"""Bad input is a ModelError that names the cause."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mckendrick as mk

TWO = {"red": 1, "blue": 2}
MODEL = mk.Model(TWO)


@pytest.mark.parametrize("cause", ["division", "death", "fertility", "emigration"])
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (-1, "negative"),
        (math.nan, "NaN"),
        (10**400, "finite"),
        ([1, -1], r"\[1\] is -1"),
        (True, "not a rate"),
        ("0.1", "not a rate"),
        (np.timedelta64(3, "h"), "not a rate"),
        (np.array([1.0, 2.0]), "Table"),
        (pd.Series([1.0, 2.0]), "ages or types"),
        (pd.Series([1.0, 2.0], index=["a", "a"]), "twice"),
        (stats.norm(5), "negative waiting times"),
        (stats.Mixture([stats.Normal(), stats.Normal(mu=3)]), "negative waiting times"),
        (stats.poisson(3), "discrete"),
        (stats.gamma, "without parameters"),
        (stats.gamma(-1), "invalid parameters"),
        (stats.gamma("a"), "invalid parameters"),
        (stats.gamma([1, 2]), "arrays as parameters"),
        (lambda a: 1 - a, r"negative \(.*\) at age 1"),
        (lambda a: np.sqrt(1 - a), "NaN at age 1"),
        (lambda a: (1 - a) ** 0.5, "not one real number"),
        (lambda a: 1 if a < 3 else None, "returned None"),
        (lambda a: [1, 2][int(a)], "IndexError.* at age 2"),
        (lambda a, b: 1, "TypeError"),
        (lambda a: math.inf, "infinite"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_rate(cause, rate, message):
    with pytest.raises(mk.ModelError, match=f"^{cause}.*{message}"):
        mk.Model(**{cause: rate})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deth": 1}, 'Did you mean "death"'),
        ({"death": lambda a: 1 / a}, "towards 0"),
        ({"death": lambda a: np.float32(a)}, "double precision"),
        ({"fertility": stats.uniform(1, 1), "division": 0}, "infinitely many births"),
        ({"fertility": lambda a: 1 / (2 - a), "division": 0}, "infinitely many births"),
        ({"offspring": lambda a: 1 / (2 - a)}, "infinitely many births"),
        ({"offspring": -1}, "negative"),
        ({"offspring": {2: 0.5}}, "sum to 0.5"),
        ({"offspring": {1.5: 1}}, "whole number"),
        ({"offspring": {1: 1}, "division": {0: 1, 1: 2}}, "by type or a law"),
        ({"offspring": mk.Rate(lambda total: total, base=lambda time: time)}, "age only"),
        ({"viability": 1.5}, "at most 1"),
        ({"viability": lambda a: a}, "at most 1"),
        ({"transition": {"red": {"red": 0.9}}}, r'transition\["red"\] sums to 0.9.*viability'),
        ({"transition": {"red": {"red": 1, "blue": lambda a: min(a, 1)}}}, "sums to 2 at age"),
        ({"transition": {"red": "blue"}}, "Give a mapping"),
        ({"transition": {"red": lambda a: 0.5}}, "Return a mapping"),
        ({"transition": [[1.5, 0], [-0.5, 1]]}, "negative"),
        ({"transition": [[math.nan, 0], [1, 1]]}, "NaN"),
        ({"transition": [[1, 0], [0]]}, "square matrix"),
        ({"transition": np.eye(3)}, "2 by 2"),
        ({"transition": lambda a: np.eye(3)}, "2 by 2"),
        ({"transition": lambda time: np.eye(2)}, "age only"),
        ({"immigration": lambda age, time: math.exp(-time)}, "at which ages"),
        ({"immigration": -1}, "negative"),
        ({"types": "red"}, "names in order"),
        ({"types": {"red", "blue"}}, "names in order"),
        ({"types": ["red", "blue", "red"]}, "twice"),
        ({"division": {"a": 1, 2: 1}}, "all with text"),
        ({"time_unit": 1}, "Give a name"),
    ],
)
def test_a_bad_model(arguments, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.Model(**{"division": TWO} | arguments)


@pytest.mark.parametrize(
    ("form", "arguments", "message"),
    [
        (mk.Fixed, [0], "positive"),
        (mk.Table, [[0, 2, 1], [1, 1, 1]], "1 follows 2"),
        (mk.Table, [[0, 1, 2, 3], [1, 1]], "4 ages and 2 rates"),
        (mk.Table, [[0, 1], [1, -1]], r"rates\[1\] is -1"),
        (mk.Table, [[0, 1], pd.Series([1, None], dtype="Float64")], "NaN"),
        (mk.Table, [["0-4", "5-9"], [1, 2]], "list of numbers"),
        (mk.Empirical, [[]], "one number or more"),
        (mk.Empirical, [[1, -1]], "negative"),
        (mk.Empirical, [[1, 0]], "at birth"),
        (mk.Empirical, [[1, 2], [True]], "2 durations and 1 observed"),
        (mk.Empirical, [[1, 2], [1, 2]], "True or False"),
        (mk.Empirical, [pd.to_timedelta([1, 2], unit="h")], "spans of time"),
        (mk.Empirical, [np.ma.array([1, 2], mask=[0, 1])], "masked"),
        (mk.Rate, [0.1], "takes a function"),
        (mk.Rate, [lambda tiem: 1], 'Did you mean "time"'),
        (mk.Rate, [lambda age: 1, [[1], [1, 2]]], "list of numbers"),
        (mk.Rate, [lambda time: 1, (), 0], "positive"),
        (mk.Cohort, [1, -1], "negative"),
        (mk.Counts, [[0], [1]], "upper bound"),
        (mk.Kill, [1.5], "at most 1"),
        (mk.Kill, [0.5, {"red": 0.2}], "one Kill for each"),
        (mk.Dilute, [0.1], "give 10"),
        (mk.Dilute, [], "Give one"),
        (mk.Schedule, [{}], "no models"),
        (mk.Schedule, [[MODEL]], "mapping from time"),
        (mk.Schedule, [{0: MODEL, 1: mk.Kill(1)}], "events="),
        (mk.Schedule, [{0: MODEL, 1: mk.Model()}], "same types"),
        (mk.Schedule, [{0: mk.Model(time_unit="h"), 1: mk.Model(time_unit="s")}], "time units"),
        (mk.Schedule, [{0: MODEL, 5: MODEL}, 5], "outside its period"),
        (mk.Schedule, [{0: MODEL}, None, {-1: mk.Kill(1)}], "before the first model"),
        (mk.Schedule, [{0: MODEL}, None, {1: mk.Kill(1, "rde")}], 'Did you mean "red"'),
        (mk.Schedule, [{0: MODEL}, None, {1: mk.Add({"rde": 1})}], 'Did you mean "red"'),
    ],
)
def test_a_bad_part(form, arguments, message):
    with pytest.raises(mk.ModelError, match=message):
        form(*arguments)


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        (-1, "negative"),
        ([1, 2], "mapping by type"),
        ({"rde": 1}, 'Did you mean "red"'),
        (stats.norm(), "negative ages"),
        (lambda a: np.exp(-a) * np.cos(a), "negative"),
        (lambda a: math.nan, "NaN"),
        (lambda a: 1, "does not fall off"),
        (np.exp, "does not fall off"),
        (mk.Cohort(1, age=50), "outlives age 40"),
        (stats.uniform(0, 50), "outlives age 40"),
    ],
)
def test_a_bad_initial_population(initial, message):
    with pytest.raises(mk.ModelError, match=f"^initial.*{message}"):
        mk.solve(MODEL.replace(death=mk.Fixed(40)), initial, [1])


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda time: 1 - time, "negative .* at time 1"),
        (lambda time: None, "returned None"),
        (lambda total: math.nan, "NaN at total 2"),
        (lambda age, total: age - total, "negative"),
        (lambda population: population["rde"], r"KeyError\('rde'\)"),
    ],
)
def test_a_rate_that_goes_wrong_during_a_run(f, message):
    with pytest.raises(mk.ModelError, match=f"^death.*{message}"):
        mk.solve(MODEL.replace(death=mk.Rate(f)), 1, [2])
