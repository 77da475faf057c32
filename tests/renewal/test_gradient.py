import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mckendrick as mk
from mckendrick.renewal import gradient as module


def assert_slopes(result, exact):
    exact = np.array(exact)
    assert result.gradient.values == approx(exact, rel=1e-7, abs=1e-12)
    assert (np.abs(result.gradient.values - exact) <= 3 * result.gradient_error.values + 1e-14 * np.abs(exact)).all()


def paper(**p):
    def laws(name):
        return {
            kind: stats.gamma(p[f"{kind}_{name}_shape"], scale=p[f"{kind}_{name}_scale"]) for kind in ("red", "blue")
        }

    red, blue = 0.8 ** p["theta_red"], 0.8 ** p["theta_blue"]
    transition = {"red": {"red": red, "blue": 1 - red}, "blue": {"red": 1 - blue, "blue": blue}}
    return mk.Model(laws("division"), laws("death"), transition=transition)


def test_paper_with_one_root_solve(monkeypatch):
    known = {
        "red_division_shape": (4, -0.07566748),
        "red_division_scale": (0.5, -0.59115230),
        "red_death_shape": (8, 0.01786008),
        "red_death_scale": (0.5, 0.23025910),
        "blue_division_shape": (4, -0.02598857),
        "blue_division_scale": (1, -0.09414826),
        "blue_death_shape": (8, 0.00309164),
        "blue_death_scale": (1, 0.01940120),
        "theta_red": (1, -0.05313090),
        "theta_blue": (1, 0.02065810),
    }
    solves, solve = [], module.growth_and_roots
    monkeypatch.setattr(module, "growth_and_roots", lambda *given: solves.append(1) or solve(*given))
    result = mk.gradient(paper, **{name: value for name, (value, _) in known.items()})
    values, slopes = np.array(list(known.values())).T
    assert result.parameter.values.tolist() == list(known)
    assert result.gradient.values == approx(slopes, abs=1e-8)
    assert result.elasticity.values == approx(slopes * values / 0.255193662655364, abs=1e-6)
    assert len(solves) == 1


def life_table(infant=0.03, adult=1.0, fertility=1.0, onset=15.0):
    death = mk.Table([0, 1, 5, 20, 40, 60], [infant, 0.004, 0.001, adult * 0.003, adult * 0.01, 0.08])
    return mk.Model(death=death, fertility=mk.Table([onset, 25, 35, 50], fertility * np.array([0.05, 0.09, 0.02])))


def assert_matches_eigen(build, **parameters):
    result = mk.gradient(build, **parameters)
    for name, value in parameters.items():
        step = 1e-3 * value
        low, high = (mk.growth_rate(build(**{name: value + h}), method="eigen", rtol=1e-9).value for h in (-step, step))
        assert result.gradient.sel(parameter=name).item() == approx((high - low) / (2 * step), rel=1e-4)


def test_against_eigen_where_everything_depends_on_age(aged):
    assert_matches_eigen(aged, shape=3, death=1, fertility=1, offspring=1, viability=1, switch=1)


def test_against_eigen_on_a_life_table():
    assert_matches_eigen(life_table, infant=0.03, adult=1, fertility=1, onset=15)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("death", [0, 1e-12, 1e-25, 5])
def test_any_size_of_parameter(unit, death):
    result = mk.gradient(lambda k, s, d: mk.Model(stats.gamma(k, scale=s), d), k=0.5, s=unit, d=death / unit)
    assert_slopes(result, [-16 * math.log(2) / unit, -3 / unit**2, -1])


def test_an_atom_that_moves():
    assert_slopes(mk.gradient(lambda age: mk.Model(mk.Fixed(age)), age=2), [-math.log(2) / 4])


def test_parameters_on_the_edge_of_their_range():
    def build(viability, back):
        transition = {"A": {"A": 0.9, "B": 0.1}, "B": {"A": back, "B": 1 - back}}
        return mk.Model({"A": 2, "B": 1}, transition=transition, viability=viability)

    # The matrix of rates is [[1.6, 2 back], [0.4, 1 - 2 back]].
    assert_slopes(mk.gradient(build, viability=1, back=0), [3.6, 2 * 0.4 / 0.6])


def test_a_rare_type_keeps_its_relative_accuracy():
    def build(rate):
        return mk.Model({"A": 2, "B": rate}, transition={"A": {"A": 1, "B": 1e-20}, "B": {"A": 1}})

    assert mk.gradient(build, rate=1).gradient.item() == approx(8e-20 * 2 / 9, rel=1e-7, abs=0)


def test_parameters_without_effect():
    def build(unused, late, shape):
        return mk.Model(stats.uniform(0, shape), mk.Fixed(late), offspring=1)

    result = mk.gradient(build, unused=3, late=2.2, shape=2)
    assert result.gradient.values == approx(0, abs=1e-10)
    assert np.isnan(result.elasticity).all()


def test_growth_set_by_the_old():
    result = mk.gradient(lambda d, m: mk.Model(death=d, fertility=mk.Table([20, 45], [m])), d=0.001, m=0.01)
    assert_slopes(result, [-1, 0])


def test_ties():
    def build(shared=1.0, own=0.0):
        return mk.Model({"A": shared + own, "B": shared})

    assert_slopes(mk.gradient(build, shared=1), [1])
    with pytest.warns(mk.AccuracyWarning, match="not smooth"):
        assert mk.gradient(build, own=0).gradient_error.item() >= 0.5


def test_scattered_refusals_are_passed_on():
    def build(x):
        if x > 1 and math.log2(x - 1) % 2:
            raise ValueError("an odd power")
        return mk.Model(x)

    with pytest.raises(mk.ModelError, match="an odd power"):
        mk.gradient(build, x=1)


def test_a_corner_is_reported():
    with pytest.warns(mk.AccuracyWarning, match="not smooth"):
        assert mk.gradient(lambda x: mk.Model(1 + max(x - 1, 0)), x=1).gradient_error.item() >= 0.49


@pytest.mark.parametrize(
    ("build", "parameters", "message"),
    [
        (mk.Model(1), {"x": 1}, "Give a function"),
        (mk.Model, {}, "no parameter"),
        (mk.Model, {"division": "fast"}, "not a number"),
        (mk.Model, {"division": math.nan}, "NaN"),
        (lambda x: None, {"x": 1}, "must return a model"),
        (lambda n: mk.Model(1, types=range(n)), {"n": 2}, "continuous parameter"),
        (lambda q: mk.Model(1, viability={"A": q, "B": 2 - q}), {"q": 1}, "cannot be moved"),
    ],
)
def test_bad_arguments(build, parameters, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.gradient(build, **parameters)
