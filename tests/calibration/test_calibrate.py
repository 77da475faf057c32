from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize, special, stats

import mckendrick as mk

TIMES = np.arange(8.0)
LOGS = np.log(200) + 0.4 * TIMES + 0.2 * np.random.default_rng(1).standard_normal(8)
DATA = {"time": TIMES, "count": np.exp(LOGS)}
BOUNDS = {"start": (1, 1e4), "rate": (0.05, 2)}
QUICK = {"starts": 1, "seed": 1}


def growth(start, rate):
    return mk.Model(division=rate), start


@pytest.fixture(scope="module")
def line():
    return mk.calibrate(growth, DATA, BOUNDS, starts=2, seed=1)


def test_exponential_growth_is_a_regression_with_students_intervals(line):
    expected = stats.linregress(TIMES, LOGS)
    quantile = stats.t.ppf(0.975, 6) * np.array([-1, 0, 1])
    found = line[["low", "estimate", "high"]].to_array()
    assert found.sel(parameter="rate").values == pytest.approx(expected.slope + quantile * expected.stderr, rel=1e-3)
    log_start = expected.intercept + quantile * expected.intercept_stderr
    assert found.sel(parameter="start").values == pytest.approx(np.exp(log_start), rel=1e-3)
    residuals = LOGS - expected.intercept - expected.slope * TIMES
    assert line.noise == pytest.approx(residuals.std(), rel=1e-6)
    assert line.aic == pytest.approx(6 - 2 * stats.norm(0, residuals.std()).logpdf(residuals).sum(), abs=1e-5)
    assert line.residual.values == pytest.approx(residuals / residuals.std(), abs=1e-3)
    assert line.curve[0, 0].values == pytest.approx(np.exp(expected.intercept + expected.slope * line.time), rel=1e-4)
    assert line.identified.all()


def test_the_result_is_saved_and_drawn(line, tmp_path):
    mk.save_result(line, tmp_path / "fit.nc")
    back = mk.read_result(tmp_path / "fit.nc")
    assert mk.plot.calibration(back).collections[0].get_offsets()[:, 1].tolist() == DATA["count"].tolist()
    assert mk.plot.residuals(back).collections[0].get_offsets()[:, 1].tolist() == line.residual.values.tolist()
    plt.close("all")


def test_an_executor_changes_nothing(line):
    with ThreadPoolExecutor(2) as pool:
        assert mk.calibrate(growth, DATA, BOUNDS, starts=2, seed=1, executor=pool).identical(line)


@pytest.mark.parametrize(("noise", "scale"), [("lognormal", np.log), ("sqrt", np.sqrt), ("normal", np.asarray)])
def test_censored_counts_under_each_noise(noise, scale):
    limit = 500.0
    seen = DATA["count"] >= limit

    def cost(x):
        law = stats.norm(scale(200 * np.exp(x[0] * TIMES)), np.exp(x[1]))
        return -np.where(seen, law.logpdf(scale(DATA["count"])), law.logcdf(scale(limit))).sum()

    expected = optimize.minimize(cost, [0.4, 1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    options = {"initial": 200, "limit": limit, "noise": noise, "level": None}
    found = mk.calibrate(lambda rate: mk.Model(rate), DATA, {"rate": (0.05, 2)}, **options, **QUICK)
    assert int(found.censored.sum()) == (~seen).sum() > 1
    assert [found.estimate[0], found.noise] == pytest.approx([expected.x[0], np.exp(expected.x[1])], rel=1e-4)
    assert found.log_likelihood == pytest.approx(-expected.fun, abs=1e-6)


def test_counts_and_shares_in_two_conditions_have_a_noise_each():
    times, doses = np.tile(TIMES[1:], 2), np.repeat([0.0, 1.0], 7)

    def exact(rate):
        return np.exp((rate - 0.3 * doses) * times), np.exp(0.2 * times)

    rng = np.random.default_rng(2)
    fast, slow = exact(0.5)
    counts = (fast + slow) * rng.lognormal(0, 0.3, 14)
    odds = np.log(fast / slow) + rng.normal(0, 0.02, 14)

    def noises(rate):
        fast, slow = exact(rate)
        return [np.sqrt(np.mean(each**2)) for each in (np.log(counts / (fast + slow)), odds - np.log(fast / slow))]

    best = optimize.minimize_scalar(lambda rate: np.log(noises(rate)).sum(), bracket=(0.49, 0.51)).x
    found = mk.calibrate(
        lambda rate, dose: mk.Model(division={"fast": rate, "slow": 0.2}, death={"fast": 0.3 * dose}),
        {"time": times, "dose": doses, "cells": counts, "fast share": special.expit(odds)},
        {"rate": (0.1, 1)},
        initial={"fast": 1, "slow": 1},
        conditions={"dose": "dose"},
        share_noise="logit",
        level=None,
        **QUICK,
    )
    assert [found.estimate[0], found.noise, found.share_noise] == pytest.approx([best, *noises(best)], rel=1e-4)
    assert found.dose.values.tolist() == [0, 1]


def test_exact_counts_give_the_exact_parameters():
    found = mk.calibrate(growth, {"t": TIMES, "n": 50 * np.exp(0.3 * TIMES)}, BOUNDS, **QUICK)
    assert found[["low", "estimate", "high"]].to_array().values == pytest.approx(np.tile([50, 0.3], (3, 1)), rel=1e-5)


def test_totals_fix_neither_division_nor_death():
    with pytest.warns(UserWarning, match="The data do not fix") as caught:
        found = mk.calibrate(mk.Model, DATA, {"division": (0.1, 3), "death": (0, 1)}, initial=200, **QUICK)
    assert not found.identified.any()
    assert (found.low[1], found.high[1], len(caught)) == (0, 1, 2)
    assert "set by the bounds of death" in found.remark.values[0]


def test_points_where_the_model_fails_are_passed_over(line):
    def fragile(start, rate):
        if not 0.2 < rate < 0.405:
            raise ZeroDivisionError
        return growth(start, rate)

    assert line.low[1] < 0.405 < line.high[1]
    with pytest.warns(UserWarning, match="do not fix rate: the model fails past its upper end"):
        found = mk.calibrate(fragile, DATA, BOUNDS, **QUICK)
    assert found.high[1] == pytest.approx(0.405, abs=2e-3)
    assert found.low[1] == pytest.approx(float(line.low[1]), abs=3e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"rate": (2, 1)}}, "bounds of rate are 2 and 1"),
        ({"parameters": {"rate": 1}}, "Give a pair"),
        ({"parameters": {"rate": (0, np.inf)}}, "upper bound of rate is inf"),
        ({"parameters": {"rat": (0, 1)}}, "no argument 'rat'. Did you mean \"rate\""),
        ({"build": lambda start, rate: mk.Model(rate)}, "no initial population"),
        ({"build": lambda start, rate: (mk.Model(rate), -start)}, "fails at all 50 points.*negative"),
        ({"data": {"time": [0, 1, 2], "count": [5, 3, 0]}}, "row 2.*0 cannot occur under lognormal noise.*limit="),
        ({"data": {"time": [0, 1], "count": [5, 3]}}, "2 values that are not censored, for 2 parameters"),
        ({"limit": 1e9}, "Every count"),
        ({"noise": "lognorm"}, 'Did you mean "lognormal"'),
        ({"conditions": {"rate": "time"}}, "both a parameter and a condition"),
        ({"level": 95}, "level is 95"),
        ({"starts": 1e9}, "at most 10000"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.calibrate(**{"build": growth, "data": DATA, "parameters": BOUNDS, "seed": 1} | changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [(lambda start, rates: None, "no argument"), (lambda start, rate, dose: None, "neither a parameter nor")],
)
def test_build_must_take_the_parameters_and_no_more(build, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.calibrate(build, DATA, BOUNDS)


def test_normal_noise_explains_a_small_share_of_a_type_that_is_absent():
    def build(rate):
        return mk.Model(switching={"a": {"b": rate}}), {"a": 1}

    shares = 1 - np.exp(-0.3 * TIMES) + 0.01 * (-1) ** TIMES
    fit = mk.calibrate(build, {"time": TIMES, "b share": shares}, {"rate": (0.01, 1)}, level=None, **QUICK)
    assert fit.estimate.item() == pytest.approx(0.3, abs=0.01)


def test_a_parameter_that_has_no_effect_at_its_bound_leaves_the_others_identified():
    def build(start, rate, half_life):
        return mk.Model(division=rate, death=np.log(2) / half_life), start

    def lagging(start, rate, lag):
        return mk.Model(division=rate), start * np.exp(-rate * lag)

    # Within these bounds there is as good as no death, and no lag.
    with pytest.warns(UserWarning, match="do not fix half_life"):
        fit = mk.calibrate(build, DATA, BOUNDS | {"half_life": (1e4, 1e9)}, **QUICK)
    assert fit.identified.values.tolist() == [True, True, False]
    with pytest.warns(UserWarning, match="do not fix lag"):
        fit = mk.calibrate(lagging, DATA, BOUNDS | {"lag": (1e-6, 1e-3)}, **QUICK)
    assert fit.identified.values.tolist() == [True, True, False]


def test_data_that_are_no_table_are_refused():
    with pytest.raises(mk.ModelError, match="data is of the type ndarray"):
        mk.calibrate(growth, np.ones((4, 2)), BOUNDS)
