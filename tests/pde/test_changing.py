"""Schedules, events, rates that vary, and immigration."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import mckendrick as mk
from validation import exact

K = 2.55692908552215
CELLS = mk.Model(stats.gamma(4, scale=0.25))
PHASES = exact.Erlang([(4, 0.25)], [None], np.ones((1, 1)))


def free_growth(times):
    return PHASES.course(PHASES.aged(0, 0.0), times)[:, 0]


def totals(model, initial, times, rtol=1e-8):
    return mk.solve(model, initial, times, rtol).total.values


def test_death_switched_on_at_time_one():
    expected = free_growth([1, 2.5]) * np.exp([0, -4.5])
    assert totals(mk.Schedule({0: CELLS, 1: CELLS.replace(death=3)}), 1, [1, 2.5]) == approx(expected, rel=1e-8)
    switched = CELLS.replace(death=mk.Rate(lambda time: 3.0 * (time > 1)))
    assert totals(switched, 1, [1, 2.5]) == approx(expected, rel=1e-8)


def test_crowding_with_a_pole():
    model = mk.Model(death=[stats.uniform(0, 1), mk.Rate(lambda total: total)], fertility=4)
    times = np.array([0.4, 2])
    found = totals(model, lambda age: 4 * np.maximum(1 - age, 0) * np.exp(-K * age), times, 1e-7)
    assert found == approx(K / ((K - 1) * np.exp(-K * times) + 1), rel=1e-7)


def test_logistic_growth():
    model = mk.Model(death=mk.Rate(lambda total: total), fertility=lambda age: 4 * age * np.exp(-age))
    times = np.array([0.5, 2, 6])
    assert totals(model, lambda age: np.exp(-age) / 2, times, 1e-7) == approx(special.expit(times), rel=1e-7)


def test_crowding_by_another_type():
    model = mk.Model({"a": 0.5, "b": 1.0}, {"b": mk.Rate(lambda population: population["a"])})
    run = mk.solve(model, {"a": 1, "b": 1}, [2], 1e-7)
    assert run.population.values[0] == approx([np.e, np.exp(2 - 2 * (np.e - 1))], rel=1e-7)


def test_blow_up_is_reported():
    with pytest.raises(mk.ModelError, match=r"blows up in finite time, near time (1|0\.99)"):
        mk.solve(mk.Model(fertility=mk.Rate(lambda total: total)), 1, [2])


@pytest.mark.parametrize("form", ["schedule", "step", "bell"])
def test_a_pulse_a_thousand_times_shorter_than_a_generation(form):
    rates = {
        "step": lambda time: 2000.0 * (2.345 <= time < 2.346),
        "bell": lambda time: 2 * np.exp(-(((time - 2.345) / 5e-4) ** 2)) / 5e-4 / np.sqrt(np.pi),
    }
    model = mk.Schedule({0: CELLS, 2.345: CELLS.replace(death=2000), 2.346: CELLS})
    model = CELLS.replace(death=mk.Rate(rates[form])) if form in rates else model
    assert totals(model, 1, [5], 1e-7) == approx(free_growth([5]) * np.exp(-2), rel=1e-7)


@pytest.mark.parametrize("age", [0.75, np.e / 3], ids=["round", "on no grid"])
def test_a_varying_rate_that_jumps_with_age(age):
    model = mk.Model(death=mk.Rate(lambda age, time, start=age: (age > start) * (1 + np.cos(time))))
    run = mk.solve(model, mk.Cohort(1, age=0.2), [3], 1e-9)
    assert run.total.item() == approx(np.exp(age - 3.2 + np.sin(age - 0.2) - np.sin(3)), rel=1e-9)


def test_events():
    events = {1.3: mk.Kill(0.75), 2.1: mk.Dilute(10), 3: mk.Add(5)}
    run = mk.solve(mk.Schedule({0: CELLS}, events=events), 1, [4.4], 1e-8)
    before = [free_growth([time])[0] for time in (1.3, 2.1, 4.4, 1.4)]
    assert run.total.item() == approx(before[2] / 40 + 5 * before[3], rel=1e-8)
    assert [run.deaths.item(), run.removed.item()] == approx([0.75 * before[0], 0.9 * before[1] / 4], rel=1e-7)


def test_immigration_and_emigration():
    model = mk.Model(death=0.3, emigration=0.2, immigration=mk.Cohort(2, age=stats.uniform(1, 3)))
    times = np.array([0.7, 9])
    run = mk.solve(model, 0, times, 1e-7)
    assert run.total.values == approx(-4 * np.expm1(-times / 2), rel=1e-7)
    assert run.immigrants.values == approx(2 * times, rel=1e-7)
    assert (run.emigrants / run.deaths).values == approx(2 / 3, rel=1e-6)


def test_a_run_goes_on_from_a_saved_result(paper_model, tmp_path):
    mk.save_result(mk.solve(paper_model, {"red": 1}, [0, 5], 1e-10), tmp_path / "run.nc")
    run = mk.solve(paper_model, mk.read_result(tmp_path / "run.nc"), [20], 1e-8)
    assert run.population.values[0] == approx([102.645920605356, 93.142362288561], rel=1e-8)


@pytest.mark.parametrize("rtol", [1e-3, 1e-4, 1e-5])
def test_going_on_when_the_last_age_lies_inside_a_cell(rtol):
    model = mk.Model(mk.Fixed(np.sqrt(2)), mk.Table([np.e / 5], [1e-9]), offspring=1, fertility=0.5)
    run = mk.solve(model, mk.solve(model, 1, [2.7], rtol), [2.71, 4], rtol)
    assert (abs(run.total / np.exp(run.time / 2) - 1) <= 3 * run.total_error + 1e-8).all()
    doubling = model.replace(offspring=2)
    whole, rest = (
        mk.solve(doubling, 1, [2.71], 1e-7),
        mk.solve(doubling, mk.solve(doubling, 1, [2.7], rtol), [2.71], rtol),
    )
    assert abs(rest.total.item() / whole.total.item() - 1) <= 3 * rest.total_error.item() + 1e-7


def test_going_on_before_the_first_birth():
    model = mk.Model(stats.uniform(1, 1))
    assert mk.solve(model, mk.solve(model, 1, [0.5]), [1.5]).total.item() == approx(1.5, rel=1e-6)


def test_a_coarse_earlier_result_shows_in_the_error(paper_model):
    earlier = mk.solve(paper_model, {"red": 1}, [5], step=0.5)
    with pytest.warns(mk.AccuracyWarning, match="earlier result"):
        run = mk.solve(paper_model, earlier, [20])
    assert 1e-6 < abs(run.total.item() / 195.788282893917 - 1) <= 3 * run.total_error.item()


@pytest.mark.parametrize("method", ["eigen", "long-time"])
class TestFloquet:
    def test_doses(self, method):
        system = exact.Erlang([(3, 0.3), (1, 5)], [None, None], np.array([[0.95, 0.5], [0.05, 0.5]]))
        model = mk.Model({0: stats.gamma(3, scale=0.3), 1: 0.2}, transition=system.links)
        schedule = mk.Schedule({0: model, np.e: model.replace(death={0: 2.5})}, period=4)
        expected = system.floquet({0: 0.0, np.e: [2.5, 0]}, 4)
        assert mk.growth_rate(schedule, method, rtol=1e-7).value == approx(expected, rel=1e-7)

    def test_a_short_strong_pulse_does_not_shrink_the_age_range(self, method):
        system = exact.Erlang([(4, 0.25), (4, 0.5)], [None, None], np.full((2, 2), 0.5))
        model = mk.Model({0: stats.gamma(4, scale=0.25), 1: stats.gamma(4, scale=0.5)}, transition=system.links)
        schedule = mk.Schedule({0: model, 2.997: model.replace(death={0: 900})}, period=3)
        found = mk.growth_rate(schedule, method, rtol=1e-5)
        assert abs(found.value - system.floquet({0: 0.0, 2.997: [900, 0]}, 3)) <= 3 * found.error < 1e-5

    def test_a_sterile_type_that_outlasts_the_rest(self, method):
        model = mk.Model({"a": 1.0}, {"a": 3.0, "b": 0.1}, transition={"a": {"a": 0.9, "b": 0.1}})
        schedule = mk.Schedule({0: model, 1: model.replace(death={"a": 3.0, "b": 0.3})}, period=2)
        assert mk.growth_rate(schedule, method).value == approx(-0.2, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "method", "reason"),
    [
        (mk.Schedule({0: CELLS, 1: CELLS.replace(death=1)}, period=2), "renewal", "rates change with time"),
        (mk.Schedule({0: CELLS, 1: CELLS.replace(death=1)}), "eigen", "does not repeat"),
        (CELLS.replace(death=mk.Rate(lambda time: time)), "long-time", "changes with time"),
        (CELLS.replace(death=mk.Rate(lambda total: total)), "paths", "crowding"),
        (CELLS.replace(immigration=1), "renewal", "immigration"),
    ],
)
def test_rates_are_never_frozen(model, method, reason):
    with pytest.raises(mk.ModelError, match=reason):
        mk.growth_rate(model, method)
