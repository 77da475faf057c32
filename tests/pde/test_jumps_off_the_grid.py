"""Runs in which something jumps within the first grid's cells or steps. They must still converge, with no warning."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special

import mckendrick as mk


def assert_honest(found, error, expected, rtol=1e-6):
    found = np.asarray(found)
    assert found == approx(expected, rel=rtol)
    assert (np.abs(found / expected - 1) <= 3 * np.asarray(error) + 1e-12).all()


@pytest.mark.parametrize("until", [48, 96])
def test_a_jump_at_the_middle_of_the_run_is_found_beside_others(until):
    death = mk.Rate(lambda age, time: 0.152 * (age > 7.08) * (time % 24 < 8.69))
    run = mk.solve(mk.Model(death=death), 1000, [until], rtol=1e-10)
    exposed = 8.69 * until / 24 - 7.08
    assert_honest(run.total, run.total_error, 1000 * np.exp(-0.152 * exposed), rtol=1e-10)


def test_a_fixed_cycle_under_daily_doses_moves_to_a_finer_lattice():
    free = mk.Model(mk.Fixed(16.6))
    schedule = mk.Schedule({0: free, 16: free.replace(death=0.331)}, period=24)
    times = np.arange(6.0, 336, 6)
    run = mk.solve(schedule, mk.Counts([0, 8], [1000]), times)
    cycles, since = np.divmod(times, 16.6)
    ahead = np.maximum(since + 8 - 16.6, 0) / 8
    treated = 8 * (times // 24) + np.maximum(times % 24 - 16, 0)
    assert_honest(run.total, run.total_error, 1000 * 2**cycles * (1 + ahead) * np.exp(-0.331 * treated))


def test_steps_end_where_founders_and_their_offspring_reach_a_jump():
    """Both types divide alike, so switching changes no total. The delay lies on no lattice."""
    delay = 10 * np.sqrt(2)
    model = mk.Model(lambda age: 0.2 * (age > delay), switching={"a": {"b": 0.05}, "b": {"a": 0.02}})
    times = np.linspace(1, 50, 23)
    run = mk.solve(model, {"a": 1}, times, rtol=1e-8)
    generations = np.arange(1, 4)[:, None]
    divided = special.gammainc(generations, 0.2 * np.maximum(times - generations * delay, 0))
    assert_honest(run.total, run.total_error, 1 + (2.0 ** (generations - 1) * divided).sum(axis=0), rtol=1e-8)


def test_outputs_beside_a_kink_get_steps_of_their_own():
    """A cohort passes the age of a jump within a step."""
    death = mk.Rate(lambda age, time: 0.3 * ((age > np.sqrt(2)) & (age < np.pi)) + 0 * time)
    times = np.linspace(0.1, 12, 40)
    run = mk.solve(mk.Model(death=death), 1, times)
    exposed = np.clip(times, np.sqrt(2), np.pi) - np.sqrt(2)
    assert_honest(run.total, run.total_error, np.exp(-0.3 * exposed))


@pytest.mark.parametrize("times", [np.arange(1.0, 31), np.linspace(0.3, 29, 12) * np.sqrt(1.01)], ids=["yearly", "off"])
@pytest.mark.parametrize("death", [0.02, mk.Rate(lambda time: 1.0, base=0.02)], ids=["constant", "product"])
def test_age_groups_of_founders_in_five_year_groups(times, death):
    edges = np.arange(0.0, 61, 5)
    counts = 100 + 30 * np.cos(edges[:-1])
    bounds = np.array([0.0, 15, 40])
    run = mk.solve(mk.Model(death=death, immigration=7), mk.Counts(edges, counts), times, ages=bounds)
    limits = np.append(bounds, 1000)
    founders = np.interp(limits - times[:, None], edges, np.append(0, counts.cumsum())) * np.exp(-0.02 * times[:, None])
    arrived = -7 / 0.02 * np.expm1(-0.02 * np.minimum(limits, times[:, None]))
    assert_honest(run.population_by_age[:, :, 0], run.population_by_age_error[:, :, 0], np.diff(founders + arrived))
    assert run.immigrants.values == approx(7 * times, rel=1e-6)


@pytest.mark.parametrize("start", [0, 2020.3])
@pytest.mark.parametrize("delay", [0, 1e-7, 1e-4, -1e-4])
def test_a_dose_at_or_just_beside_the_start_of_its_period(start, delay):
    period = np.sqrt(7)

    def kill(time):
        return 3 * np.exp(-2 * ((time - delay) % period))

    def killed_by(time):
        doses, since = np.divmod(time - delay, period)
        return 1.5 * (doses * -np.expm1(-2 * period) - np.expm1(-2 * since))

    times = start + np.array([1.0, 6, 20])
    model = mk.Model(division=0.7, death=mk.Rate(kill, period=period))
    run = mk.solve(mk.Schedule({start: model}), 1, times, rtol=1e-9)
    expected = np.exp(0.7 * (times - start) - killed_by(times) + killed_by(start))
    np.testing.assert_allclose(run.total, expected, rtol=1e-9)


def test_going_on_warns_if_the_earlier_ages_are_too_blurred_for_the_groups():
    model = mk.Model(death=0.1, switching={"a": {"b": 1.0}, "b": {"a": 0.2}})
    earlier = mk.solve(model, {"a": mk.Counts([0.137, 0.911], [100])}, [1.03])
    with pytest.warns(mk.AccuracyWarning, match="age structure.*one run"):
        run = mk.solve(model, earlier, [1.1], ages=[0, 1.3]).sel(type="a", age_group=1.3)
    expected = 100 * (2.011 - 1.3) / 0.774 * np.exp(-0.11) * (1 + 5 * np.exp(-1.32)) / 6
    assert abs(run.population_by_age.item() / expected - 1) <= run.population_by_age_error.item()
    direct = mk.solve(model, {"a": mk.Counts([0.137, 0.911], [100])}, [1.1], ages=[0, 1.3])
    assert direct.population_by_age.sel(type="a", age_group=1.3).item() == approx(expected, rel=1e-6)


def test_a_dose_whose_effect_rises_as_a_fractional_power_needs_no_tiny_cells():
    """The first steps are a millionth of a life. Cells as narrow would take gigabytes."""
    tablet = mk.Drug({0: 1.0}, half_life=4, absorption=3)
    model = mk.Model(division=0.03, death=tablet.effect(0.1, 0.15, 0.7))
    run = mk.solve(model, mk.Counts([0, 30], [100]), [17.3], 1e-8, ages=[0, 10.3])

    def kill(time):
        level = float(tablet.concentration(time)) ** 0.7
        return 0.1 * level / (0.15**0.7 + level)

    expected = 100 * np.exp(0.03 * 17.3 - integrate.quad(kill, 0, 17.3, epsabs=1e-12, limit=200)[0])
    assert_honest(run.total, run.total_error, expected, rtol=1e-8)
    assert run.sizes["state_polynomials_row"] < 20_000


def test_the_seasons_are_read_at_the_very_time_of_a_pulse():
    def season(time):
        return 1 + 0.8 * np.sin(2 * np.pi * time)

    age = 0.83171
    model = mk.Model(fertility=mk.Rate(season, base=mk.Pulse([age], [1]), period=1), death=mk.Fixed(age))
    run = mk.solve(model, 1, [50.5], rtol=1e-9)
    assert_honest(run.total, run.total_error, season(age * np.arange(1, 61)).prod(), rtol=1e-9)


def test_an_age_group_reports_no_less_error_than_its_type():
    model = mk.Model(division=0.5, death=0.1, switching={"a": {"b": 1.0}, "b": {"a": 0.2}})
    run = mk.solve(model, {"a": mk.Counts([0, 2], [100])}, [3.0], rtol=1e-4, ages=[0, 1, 3])
    assert (run.population_by_age > 0).all()
    assert (run.population_by_age_error >= run.population_error).all()
