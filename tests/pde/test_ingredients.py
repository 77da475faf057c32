"""Known time courses with switching, weights, base laws, varying newcomers, Leslie matrices and drugs."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import mckendrick as mk
from validation import exact

RTOL = 1e-8
SLEEP = {"awake": {"asleep": 0.3}, "asleep": {"awake": 0.1}}


def test_switching_keeps_the_age():
    model = mk.Model(stats.gamma(4, scale=0.5), {"awake": 0.6}, switching=SLEEP, types=["awake", "asleep"])
    system = exact.AgeMoments(types=2, shape=4, scale=0.5)
    matrix = system.ageing_and_division() + system.death(0, 0.6) + system.switch(0, 1, 0.3) + system.switch(1, 0, 0.1)
    expected = system.by_type(exact.positive_expm(10 * matrix) @ system.newborn(0))
    np.testing.assert_allclose(mk.solve(model, {"awake": 1}, [10], RTOL).population[0], expected, rtol=RTOL)


@pytest.mark.parametrize("method", ["eigen", "long-time"])
@pytest.mark.parametrize(
    ("ingredients", "expected"),
    [
        ({"division": {"awake": lambda age: 2 * age}}, 0.617765553542),
        ({"division": lambda age: 2 * age}, 0.865503198733),
        ({"division": stats.gamma(4, scale=0.5), "death": {"awake": 0.6}}, 0.314304124360),
    ],
    ids=["sleepers never divide", "both divide alike", "the awake die"],
)
def test_growth_rates_with_switching(ingredients, expected, method):
    model = mk.Model(**ingredients, switching=SLEEP, types=["awake", "asleep"])
    assert mk.growth_rate(model, method, rtol=RTOL).value == pytest.approx(expected, rel=RTOL)


def test_a_factor_of_time_on_a_hazard_that_is_infinite_at_birth():
    death = mk.Rate(lambda time: np.exp(-0.01 * time), base=lambda age: 0.5 / np.sqrt(age))
    expected = np.exp(-5 * np.sqrt(np.pi) * special.erf(0.2))
    assert mk.solve(mk.Model(death=death), 1, [4], RTOL).total.item() == pytest.approx(expected, rel=RTOL)


def test_crowding_by_biomass():
    death = mk.Rate(lambda total: total / 1000, weights=lambda age: 1 - np.exp(-age))
    # Without crowding the biomass is 10 (e^t - e^(-2t)) / 3. Crowding divides by 1 + its integral / 1000.
    biomass_integral = 10 / 3 * (np.exp(6) + np.exp(-12) / 2 - 1.5)
    expected = 10 * np.exp(6) / (1 + biomass_integral / 1000)
    assert mk.solve(mk.Model(1.0, death), 10, [6], RTOL).total.item() == pytest.approx(expected, rel=RTOL)


def test_arrivals_that_wave():
    model = mk.Model(death=0.5, immigration=mk.Rate(lambda time: 1 + np.sin(time)))
    expected = 2 * (1 - np.exp(-5)) + (0.5 * np.sin(10) - np.cos(10) + np.exp(-5)) / 1.25
    assert mk.solve(model, 0, [10], RTOL).total.item() == pytest.approx(expected, rel=RTOL)


def test_a_transition_that_waves():
    def chance(time):
        return 0.1 * (1 + np.sin(time))

    def first_type(time):
        return np.exp(time - 0.2 * (time + 1 - np.cos(time)))

    model = mk.Model({"a": 1.0, "b": 0.2}, transition={"a": {"a": "rest", "b": mk.Rate(chance)}})
    second_type = exact.integral(lambda time: 2 * chance(time) * first_type(time) * np.exp(0.2 * (6 - time)), 0, 6)
    run = mk.solve(model, {"a": 1}, [6], RTOL)
    np.testing.assert_allclose(run.population[0], [first_type(6), second_type], rtol=RTOL)


LESLIE = np.array([[0, 2, 3], [0.5, 0, 0], [0, 0.4, 0]])


def test_a_leslie_model_gives_the_matrixs_powers():
    steps = np.arange(1, 21)
    expected = [np.linalg.matrix_power(LESLIE, n)[:, 0].sum() for n in steps]
    np.testing.assert_allclose(mk.solve(mk.Model.from_leslie(LESLIE), 1, steps, RTOL).total, expected, rtol=RTOL)


@pytest.mark.parametrize("method", ["eigen", "long-time"])
def test_a_leslie_model_grows_by_the_leading_eigenvalue(method):
    expected = np.log(np.linalg.eigvals(LESLIE).real.max())
    assert mk.growth_rate(mk.Model.from_leslie(LESLIE), method, rtol=RTOL).value == pytest.approx(expected, rel=RTOL)


def test_repeated_boluses():
    drug = mk.Drug({0: 1}, half_life=2, every=8)
    model = mk.Model(stats.gamma(4, scale=0.5), drug.effect(emax=1.5, ec50=0.4, hill=2))
    # Between two doses, the effect's integral is emax / (2 k) times the fall in log(ec50^2 + C^2).
    peaks = np.cumsum(16.0 ** -np.arange(6))
    kill = 1.5 / np.log(2) * np.log((0.16 + peaks**2) / (0.16 + (peaks / 16) ** 2)).sum()
    (untreated,) = exact.generations(exact.gamma_sums(4, 0.5), [48], gain=1, ratio=2)
    assert mk.solve(model, 1, [48], RTOL).total.item() == pytest.approx(untreated * np.exp(-kill), rel=RTOL)


@pytest.mark.parametrize("gap", [7.00993, 21.3, 30.7])
def test_four_instant_kills_of_one_stage(gap):
    model = mk.Model(
        {"G1": stats.gamma(8, scale=1.25), "S/G2": stats.gamma(20, scale=0.6)},
        offspring={"G1": 1, "S/G2": 2},
        transition={"G1": {"S/G2": 1}, "S/G2": {"G1": 1}},
    )
    schedule = mk.Schedule({0: model}, events={n * gap: mk.Kill(0.99, "S/G2") for n in range(4)})

    matrix = exact.Erlang([(8, 1.25), (20, 0.6)], [None, None], np.array([[0, 2], [1, 0]]), offspring=1).generator()
    values, vectors = np.linalg.eig(matrix)
    state = vectors[:, values.real.argmax()].real
    state /= state.sum()
    for wait in (gap, gap, gap, 120 - 3 * gap):
        state[8:] *= 0.01
        state = exact.positive_expm(matrix * wait) @ state
    assert mk.solve(schedule, "stable", [120], RTOL).total.item() == pytest.approx(state.sum(), rel=RTOL)


def test_nobody_is_lost_from_a_thinned_mesh_of_long_lived_persisters():
    def kill(time):
        return 2 * (1 + np.cos(np.pi * time / 4))

    def slope(time, sizes):
        return [(1 - kill(time) - 1e-3) * sizes[0] + 0.1 * sizes[1], 1e-3 * sizes[0] - 0.11 * sizes[1]]

    death = {"awake": mk.Rate(kill, period=8), "asleep": 0.01}
    model = mk.Model({"awake": 1.0}, death, switching={"awake": {"asleep": 1e-3}, "asleep": {"awake": 0.1}})
    run = mk.solve(model, {"awake": 1}, [120]).sel(type=["awake", "asleep"])
    expected = integrate.solve_ivp(slope, (0, 120), [1, 0], "DOP853", rtol=1e-12, atol=1e-30).y[:, -1]
    assert run.population.values[0] == pytest.approx(expected, rel=1e-8, abs=0)


def test_many_types_that_switch_keep_the_digits_of_the_farthest():
    size = 12
    fertility = np.linspace(1, 0.4, size)
    switching = {kind: {kind + 1: 0.02} for kind in range(size - 1)}
    run = mk.solve(mk.Model(fertility=dict(enumerate(fertility)), switching=switching), {0: 1}, [6], rtol=1e-8)
    onward = np.full(size - 1, 0.02)
    rates = np.diag(fertility - np.append(onward, 0)) + np.diag(onward, -1)
    expected = exact.positive_expm(6 * rates)[:, 0]
    assert run.population.values[0] == pytest.approx(expected, rel=1e-6, abs=0)
    assert (abs(run.population.values[0] / expected - 1) <= 3 * run.population_error.values[0] + 1e-12).all()


@pytest.mark.parametrize("method", ["eigen", "long-time"])
def test_the_error_of_a_growth_rate_covers_a_switch_that_is_infinite_at_birth(method):
    """The expected value is from the ODE for a newborn's types by age, with Euler and Lotka's equation."""
    model = mk.Model(
        {"A": 0.1, "B": mk.Empirical([1.75, 1.5, 1, 1], [1, 1, 0, 1])},
        {"B": 0.03},
        viability=0.8,
        transition={"B": {"A": 0.5, "B": 0.5}},
        switching={"A": {"B": stats.uniform(0.5, 1)}, "B": {"A": stats.gamma(0.6, scale=4)}},
    )
    found = mk.growth_rate(model, method)
    assert abs(found.value - 0.30923315746920965) <= found.error < 1e-9
