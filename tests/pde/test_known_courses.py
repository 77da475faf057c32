"""Time courses with closed forms, and the paper's and the benchmark's figures."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

import mckendrick as mk
from validation import exact


def check(run, expected, rtol):
    """Within the tolerance, and within three times the reported error."""
    error = np.abs(run.total.values / expected - 1)
    assert error.max() <= rtol
    assert (error <= 3 * run.total_error.values + 2e-13).all()


def test_paper(paper_model):
    run = mk.solve(paper_model, {"red": 1}, [0, 5, 20], rtol=1e-10)
    expected = np.array([[1, 0], [2.568417268492, 1.302089010790], [102.645920605356, 93.142362288561]])
    assert run.population.values == approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("initial", [stats.expon(scale=0.5), lambda age: 2 * np.exp(-2 * age)])
@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 1e-10])
def test_case_b(initial, rtol):
    model = mk.Model(stats.gamma(4, scale=0.5), stats.gamma(8, scale=0.5))
    check(mk.solve(model, initial, [20], rtol), 771.621064175209, rtol)


@pytest.mark.parametrize(("division", "death"), [(1, 0.3), (0.2, 1)])
def test_constant_rates_at_times_on_no_grid(division, death):
    times = np.array([1e-7, 0.1, np.e, np.pi, 17.3])
    run = mk.solve(mk.Model(division, death), 1, times, 1e-9)
    check(run, np.exp((division - death) * times), 1e-9)
    lived = np.expm1((division - death) * times) / (division - death)
    for name, rate in {"births": 2 * division, "divisions": division, "deaths": death}.items():
        assert run[name].values == approx(rate * lived, rel=1e-8, abs=1e-12)
    assert (run.time.values == times).all()


@pytest.mark.parametrize(
    ("shape", "scale", "time", "total"), [(0.5, 2, 3.1, 139.442810284605), (400, 1 / 400, 5.03, 25.7349654284922)]
)
def test_infinite_hazard_and_sharp_division(shape, scale, time, total):
    n = np.arange(1, 400)
    assert 1 + 2.0 ** (n - 1) @ special.gammainc(n * shape, time / scale) == approx(total, rel=1e-13)
    check(mk.solve(mk.Model(stats.gamma(shape, scale=scale)), 1, [time], 1e-8), total, 1e-8)


@pytest.mark.parametrize("tau", [1.0, 0.1, np.pi])
def test_division_at_an_exact_age(tau):
    cycles = np.array([0.5, 0.999, 1, 3, 7.25, 40.5])
    check(mk.solve(mk.Model(mk.Fixed(tau)), 1, tau * cycles), 2 ** np.floor(cycles), 1e-12)


def test_one_offspring_keeps_the_total():
    run = mk.solve(mk.Model(stats.lognorm(0.5), offspring=1), stats.uniform(0, 2), [1.7, 30, 200])
    assert run.total.values == approx(1, abs=1e-12)


def test_a_pulse_keeps_its_shape_when_nothing_happens():
    run = mk.solve(mk.Model(), mk.Counts([1, 1.25], [3]), [0, 1000], step=0.125)
    assert run.total.values == approx(3, rel=1e-14)
    last = run.density.values[-1, :, 0]
    assert run.age.values[last > 0].tolist() == [1001.0625, 1001.1875]
    assert last[last > 0] == approx(12)


def test_stiff_death_on_a_long_step():
    times = 0.1 * np.arange(11)
    run = mk.solve(mk.Model(death=50), stats.uniform(0, 1), times, step=0.1)
    assert run.total.values == approx(np.exp(-50 * times), rel=1e-12, abs=0)
    assert (run.density >= 0).all()


def test_log_total_outlives_overflow():
    run = mk.solve(mk.Model(1.0), 1, [1000])
    assert run.log_total.item() == approx(1000, abs=1e-6)
    assert run.total.item() == np.inf


def test_a_type_that_cannot_be_reached_stays_zero():
    model = mk.Model({"A": 5.0, "B": 1.0}, transition={"A": {"A": 0.5, "B": 0.5}})
    run = mk.solve(model, {"B": 1}, [1, 40])
    assert not run.population.sel(type="A").any()
    check(run, np.exp([1, 40]), 1e-6)


def test_a_very_rare_type_is_not_lost_in_noise():
    model = mk.Model({"A": 1.0, "B": 1.0}, transition={"A": {"A": 1, "B": 1e-30}})
    run = mk.solve(model, {"A": 1}, [300], 1e-8)
    assert run.population.sel(type="B").item() == approx(2e-30 * 300 * np.exp(300), rel=1e-6)


def test_a_rate_with_a_pole():
    k = optimize.brentq(lambda k: 4 * (k - 1 + np.exp(-k)) / k**2 - 1, 1, 4, xtol=1e-15)
    times = np.array([0.3, 2.2])
    model = mk.Model(death=lambda age: 1 / (1 - age), fertility=4)
    run = mk.solve(model, lambda age: 4 * np.maximum(1 - age, 0) * np.exp(-k * age), times, 1e-7)
    check(run, np.exp(k * times), 1e-7)


def test_fertility_where_exits_are_next_to_none():
    """At young ages this death rate changes by many orders of magnitude within a cell."""
    model = mk.Model(death=stats.lognorm(0.1, scale=4), fertility=1.0)
    assert mk.solve(model, 1, [1.5], step=0.1).total.item() == approx((1.05 / 0.95) ** 15, rel=1e-12)
    check(mk.solve(model, 1, [1.5], 1e-10), np.exp(1.5), 1e-10)


def test_density_is_the_stable_one():
    run = mk.solve(mk.Model(1.0), lambda age: 2 * np.exp(-2 * age), [3])
    assert run.density.values[0, :, 0] == approx(2 * np.exp(3 - 2 * run.age.values), rel=0.02, abs=1e-6)


def test_stable_start_grows_exponentially(paper_model):
    times = np.array([0.7, 3, 11])
    check(mk.solve(paper_model, "stable", times, 1e-8), np.exp(0.255193662655364 * times), 1e-8)


def test_a_chain_of_many_types_against_its_phases():
    size = 50
    links = 0.8 * np.eye(size) + 0.1 * (np.eye(size, k=1) + np.eye(size, k=-1))
    links /= links.sum(axis=0)
    scales = np.linspace(0.4, 0.6, size)
    system = exact.Erlang([(2, scale) for scale in scales], [None] * size, links)
    model = mk.Model({at: stats.gamma(2, scale=scale) for at, scale in enumerate(scales)}, transition=links)
    run, expected = mk.solve(model, {25: 1}, [8], 1e-7), system.course(system.aged(25, 0.0), [8])
    assert run.population.values == approx(expected, rel=1e-7, abs=1e-10 * expected.sum())
    for method in ("eigen", "renewal"):
        assert mk.growth_rate(model, method).value == approx(system.growth_rate(), rel=1e-8)


def test_an_unreachable_tolerance_warns():
    with pytest.warns(mk.AccuracyWarning, match="not rtol=1e-14"):
        run = mk.solve(mk.Model(1.0), 1, [600], 1e-14)
    assert abs(run.log_total.item() - 600) <= 3 * run.total_error.item()


@pytest.mark.parametrize(
    "ages", [stats.lognorm(1), stats.lomax(2), stats.lomax(0.8)], ids=["lognormal", "cubic", "heavy"]
)
@pytest.mark.parametrize("slope", [1, 1e-3])
def test_founders_with_a_long_tail(ages, slope):
    def survivors(log_age, time):
        return ages.pdf(np.exp(log_age)) * np.exp(log_age - slope * time * (np.exp(log_age) + time / 2))

    expected = [integrate.quad(survivors, -40, 14, (time,), epsabs=0, epsrel=1e-12)[0] for time in (0.4, 2.3)]
    check(mk.solve(mk.Model(death=lambda age: slope * age), ages, [0, 0.4, 2.3], 1e-7), np.array([1, *expected]), 1e-7)
