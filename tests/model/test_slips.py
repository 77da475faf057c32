"""Input that is easily misread: it keeps its meaning and gets a warning, or it is understood."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import mckendrick as mk

SLIPS = [
    # What was typed, a model that means the same without a warning, and the remedy in the warning.
    ({"division": [0.1, 0.2, 0.4]}, {"division": 0.7}, r"Table\(ages, rates\)"),
    ({"division": {"a": [0.5, 0.25]}}, {"division": 0.75}, "add up to 0.75"),
    ({"division": lambda t: t}, {"division": lambda a: a}, "lambda time"),
    ({"division": lambda N: N}, {"division": lambda x: x}, "lambda total"),
    ({"division": 1, "offspring": lambda t: 2 + t}, {"division": 1, "offspring": lambda age: 2 + age}, "lambda time"),
    ({"division": stats.gamma(4, 0.5)}, {"division": stats.gamma(4, loc=0.5)}, r"stats.gamma\(4, scale=0.5\)"),
    ({"division": stats.expon(2)}, {"division": stats.expon(2, 1)}, r"stats.expon\(scale=2\)"),
]


@pytest.mark.parametrize(("typed", "same", "remedy"), SLIPS)
def test_a_slip_keeps_its_meaning_and_is_warned_of_once(typed, same, remedy):
    with pytest.warns(UserWarning, match=remedy) as caught:
        model = mk.Model(**typed)
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        assert mk.growth_rate(model).value == pytest.approx(mk.growth_rate(mk.Model(**same)).value, rel=1e-12)


def test_immigration_of_t_is_warned_of():
    with pytest.warns(UserWarning, match="read as the age"):
        mk.Model(immigration=lambda t: np.exp(-t))


@pytest.mark.parametrize(
    ("typed", "meant"), [("mortality", "death"), ("fecundity", "fertility"), ("births", "fertility")]
)
def test_another_word_for_an_argument(typed, meant):
    with pytest.raises(mk.ModelError, match=f'Did you mean "{meant}"'):
        mk.Model(**{typed: 0.1})


def truncated_mixture_rate(centres, width):
    """The growth rate of binary division after a mixture of normal waits, given that they are positive."""

    def transform(rate):
        kept = special.ndtr(centres / width - rate * width)
        return np.mean(np.exp(-rate * centres + (rate * width) ** 2 / 2) * kept)

    return optimize.brentq(lambda rate: 2 * transform(rate) - transform(0), 1e-3, 1, xtol=1e-15)


@pytest.mark.parametrize("law", [stats.norm(24, 4), stats.Normal(mu=24, sigma=4)])
def test_a_normal_law_with_next_to_nothing_below_zero(law, check_growth):
    check_growth(mk.Model(law), truncated_mixture_rate(np.array([24.0]), 4))


def test_a_kernel_density_is_a_law_of_waiting_times(check_growth):
    times = np.random.default_rng(1).gamma(16, 1.5, 50)
    kde = stats.gaussian_kde(times)
    check_growth(mk.Model(kde), truncated_mixture_rate(times, math.sqrt(kde.covariance[0, 0])))
    tree = mk.simulate(mk.Model(kde), 1, until=100, seed=1)
    assert len(tree) > 7


def test_a_kernel_density_that_spills_below_zero_is_truncated_with_a_warning(check_growth):
    times = np.array([1.0, 2, 3, 5, 9])
    kde = stats.gaussian_kde(times)
    with pytest.warns(UserWarning, match="negative times"):
        model = mk.Model(kde)
    check_growth(model, truncated_mixture_rate(times, math.sqrt(kde.covariance[0, 0])))


def test_an_estimate_acts_as_its_value():
    rate = mk.Estimate(0.25, 1e-9, "renewal")
    other = mk.Estimate(0.5, 1e-3, "paths")
    assert [rate + 1, 1 - rate, rate * 2, 1 / rate, rate**2, -rate, other - rate] == [
        1.25,
        0.75,
        0.5,
        4,
        0.0625,
        -0.25,
        0.25,
    ]
    assert 0 < rate < other <= 0.5
    assert max(rate, other) is other
    assert (round(rate, 1), round(other + rate)) == (0.2, 1)
    assert rate == 0.25 == pytest.approx(rate)
    assert rate == pytest.approx(0.25)
    assert rate != mk.Estimate(0.25, 1.0, "paths")
    assert np.exp(rate) == pytest.approx(math.exp(0.25))
    assert (np.arange(3) * rate).tolist() == (rate * np.arange(3)).tolist() == [0, 0.25, 0.5]
    assert np.array([rate, other]).dtype == float
    assert (pd.Series([4.0]) * rate).tolist() == [1]
    assert mk.growth_rate(mk.Model(1.0, death=rate)).value == pytest.approx(0.75)
