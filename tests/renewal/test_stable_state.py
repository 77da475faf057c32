import math

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import integrate, linalg, stats

import mckendrick as mk
from mckendrick.renewal.stable_state import stable_founders

CALLS = [mk.stable_state, mk.retrospective, mk.response]


def test_paper(paper_model):
    state = mk.stable_state(paper_model)
    assert state.growth_rate.item() == approx(0.255193662655364, abs=1e-13)
    assert state.net_reproduction.item() == approx(1.7734375, abs=1e-12)
    assert state.newborn_share.sel(type="red").item() == approx(0.632022913145, abs=1e-11)
    assert state.doubling_time.item() == approx(math.log(2) / 0.255193662655364, rel=1e-12)
    assert (state.density * state.age_width).sum("age").values == approx(state.type_share.values, abs=1e-9)


def test_against_phases(phases):
    rate, left, right = phases.dominant()
    state = mk.stable_state(phases.model, {0: [2, mk.Cohort(3, age=(age := 0.3 / abs(phases.ageing[0, 0])))]})
    assert state.growth_rate.item() == approx(rate, rel=1e-10)
    assert state.type_share.values == approx(np.bincount(phases.kind, right), abs=1e-11)
    births = phases.births @ right
    assert (state.newborn_share * state.birth_rate).values == approx(births, rel=1e-10)
    assert state.net_reproduction.item() == approx(np.linalg.eigvals(phases.renewal(0)).real.max(), rel=1e-11)
    assert state.generation_time.item() == approx(1 / (left @ phases.newborn @ births), rel=1e-10)
    assert state.life_expectancy.values == approx(
        np.linalg.solve(-phases.ageing, phases.newborn).sum(axis=0), rel=1e-11
    )

    def value(age):
        arrived = linalg.expm(phases.ageing * age) @ phases.newborn
        return left @ arrived / arrived.sum(axis=0)

    assert state.amplitude.item() == approx(2 * value(0)[0] + 3 * value(age)[0], rel=1e-9)
    assert state.momentum.item() == approx(state.amplitude.item() / 5)
    cell = state.isel(age=37)
    assert cell.reproductive_value.values == approx(value(cell.age.item()), rel=1e-9)
    discounted = phases.ageing - rate * np.eye(len(right))
    low, high = (linalg.expm(discounted * (cell.age + side * cell.age_width / 2).item()) for side in (-1, 1))
    counts = np.linalg.solve(discounted, (high - low) @ phases.newborn @ births)
    assert (cell.density * cell.age_width).values == approx(np.bincount(phases.kind, counts), rel=1e-8)


def test_momentum_of_a_density_gives_the_benchmark_total():
    model = mk.Model(stats.gamma(4, scale=0.5), stats.gamma(8, scale=0.5))
    state = mk.stable_state(model, lambda a: 2 * np.exp(-2 * a))
    assert state.amplitude.item() * math.exp(20 * state.growth_rate.item()) == approx(771.621064175209, rel=1e-9)


def test_momentum_of_age_groups_against_quadrature():
    rate, death = 0.0163579846232217, 1 / 80
    state = mk.stable_state(mk.Model(death=death, fertility=mk.Table([20, 45], [0.1])), mk.Counts([0, 30, 60], [5, 1]))
    fall = rate + death

    def value(a):
        return 0.1 * (math.exp(-fall * max(20 - a, 0)) - math.exp(-fall * (45 - a))) / fall

    generation = integrate.quad(lambda a: 0.1 * a * math.exp(-fall * a), 20, 45)[0]
    summed = 5 / 30 * integrate.quad(value, 0, 30, points=[20])[0] + integrate.quad(value, 30, 45)[0] / 30
    assert state.generation_time.item() == approx(generation, rel=1e-11)
    assert state.amplitude.item() == approx(summed / (generation * fall), rel=1e-10)


@pytest.mark.parametrize("time", [0.7, 5])
def test_amplitude_of_a_result_knows_its_error(paper_model, time):
    first = mk.stable_state(paper_model, {"red": 1})
    later = mk.stable_state(paper_model, mk.solve(paper_model, {"red": 1}, [time]))
    exact = first.amplitude.item() * math.exp(time * first.growth_rate.item())
    assert abs(later.amplitude.item() - exact) <= later.amplitude_error.item() < 0.02 * exact


def test_very_many_atoms():
    ages = np.sort(np.random.default_rng(0).gamma(4, 1, 30_000))
    state = mk.stable_state(mk.Model(mk.Empirical(ages), fertility=0.1), stats.uniform(0, 2), ages=[0, 3, 50])
    rate = state.growth_rate.item()
    stay = -np.expm1(-rate * ages).mean() / rate
    assert 2 * np.exp(-rate * ages).mean() + 0.1 * stay == approx(1, abs=1e-13)
    assert state.life_expectancy.item() == approx(ages.mean(), rel=1e-13)
    assert 3 * state.density[0].item() == approx(-np.expm1(-rate * np.minimum(ages, 3)).mean() / rate / stay, rel=1e-12)
    # Between two atoms, future births are a constant plus an exponential.
    later = np.cumsum(((2 - 0.1 / rate) * np.exp(-rate * ages))[::-1])[::-1] / np.arange(len(ages), 0, -1)
    births = 0.1 / rate + later @ np.diff(np.exp(rate * np.append(0, np.minimum(ages, 2)))) / rate / 2
    exact = births * stay / state.generation_time.item()
    assert abs(state.amplitude.item() - exact) <= state.amplitude_error.item() < 1e-3


@pytest.mark.parametrize("switch", 10.0 ** -np.arange(1, 9))
def test_a_rare_type_has_all_its_digits(switch):
    """The slow type's daughters are all fast, so its share follows from the growth rate alone."""
    model = mk.Model({0: stats.gamma(3), 1: 0.01}, transition=[[1 - switch, 1], [switch, 0]])
    state = mk.stable_state(model)
    slow, fast = state.newborn_share.values[::-1]
    assert slow / fast == approx(2 * switch / (1 + state.growth_rate.item()) ** 3, rel=1e-13, abs=0)


def test_fixed_division():
    state = mk.stable_state(mk.Model(mk.Fixed(1)), ages=[0, 0.5, 1, 2])
    assert state.density.values.ravel() == approx([4 - 4 / math.sqrt(2), 4 / math.sqrt(2) - 2, 0])
    assert "never die out" in state.attrs["note"]


def test_reducible_types():
    model = mk.Model({"A": 2, "B": 1}, transition={"A": {"A": 0.9, "B": 0.1}})
    assert mk.stable_state(model).type_share.values == approx([0.6, 0.4])
    only = mk.stable_state(model, {"B": 3})
    assert (only.growth_rate.item(), only.amplitude.item()) == approx((1, 3))
    assert only.type_share.values.tolist() == [0, 1]


def test_slow_type_upstream_feeds_the_amplitude():
    state = mk.stable_state(mk.Model({"A": 1, "B": 2}, transition={"A": {"A": 0.9, "B": 0.1}}), {"A": 1})
    assert state.amplitude.item() == approx(0.2 / (2 - 0.8), rel=1e-11)


def test_tied_types_keep_their_initial_shares():
    state = mk.stable_state(mk.Model({"A": 1, "B": 2}, {"B": 1}), {"A": 1, "B": 3})
    assert state.type_share.values == approx([0.25, 0.75])
    assert "equally fast" in state.attrs["note"]


def test_ages_that_never_settle_are_refused():
    with pytest.raises(mk.ModelError, match="no stable state"):
        mk.stable_state(mk.Model(death=0.001, fertility=mk.Table([20, 45], [0.01])))


@pytest.mark.parametrize("shape", [0.3, 4])
def test_founders_follow_the_stable_density(shape):
    law, rate = stats.gamma(shape), 2 ** (1 / shape) - 1
    (spread,) = stable_founders(mk.Model(law)).spreads
    ages = np.array([1e-3, 0.4, 3])
    # By parts, with a birth rate of twice the growth rate.
    exact = 2 - 2 * np.exp(-rate * ages) * law.sf(ages) - stats.gamma(shape, scale=1 / (1 + rate)).cdf(ages)
    assert spread.younger(ages) == approx(exact, abs=1e-13)


@pytest.mark.parametrize("call", CALLS)
def test_results_carry_units_and_survive_netcdf(call, paper_model, tmp_path):
    result = call(paper_model)
    assert all(variable.attrs["units"] for variable in result.data_vars.values())
    assert not set(result.variables) & set(dir(xr.Dataset))
    assert np.diff(result.age) == approx(result.age_width.values[1:])
    result.to_netcdf(tmp_path / "result.nc", engine="scipy")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc", engine="scipy"), result)


@pytest.mark.parametrize(
    "call",
    [
        *CALLS,
        mk.retrospective_model,
        lambda model: mk.spectrum(model, 2),
        lambda model: mk.renewal_matrix(model, 1),
        lambda model: mk.gradient(lambda x: model, x=1),
    ],
)
def test_changing_rates_are_refused(call):
    with pytest.raises(mk.ModelError, match="change with time"):
        call(mk.Schedule({0: mk.Model(1), 1: mk.Model(2)}, period=2))
    with pytest.raises(mk.ModelError, match="crowding"):
        call(mk.Model(1, mk.Rate(lambda total: total)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"ages": [1]}, "single entry"), ({"ages": [2, 1]}, "increasing"), ({"initial": 0}, "nobody")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.stable_state(mk.Model(1), **arguments)
