"""Time courses that are easy to get wrong in silence: rare types, brief pulses, thresholds and exact instants."""

import numpy as np
import pytest

import mckendrick as mk
from validation import exact

# The true error may be this many times the reported one, and round-off comes on top.
LEEWAY = 3
ROUND_OFF = 1e-12


def assert_total(run, expected, rtol=1e-6):
    """The last total meets the tolerance, and its reported error is honest."""
    error = abs(run.total.values[-1] / expected - 1)
    assert error <= rtol
    assert error <= LEEWAY * run.total_error.values[-1] + ROUND_OFF


def test_a_type_that_falls_far_behind_has_an_honest_error():
    run = mk.solve(mk.Model({"fast": 3.0, "slow": 0.1}), 1, [15]).sel(time=15, type="slow")
    error = abs(run.population.item() / np.exp(1.5) - 1)
    assert error <= LEEWAY * run.population_error.item() + ROUND_OFF
    assert error <= 1e-6


def test_a_type_that_fell_far_behind_takes_over():
    before = mk.Model({"fast": 3.0, "slow": 0.1})
    after = mk.Model({"fast": 0.0, "slow": 0.1}, death={"fast": 10.0})
    assert_total(mk.solve(mk.Schedule({0: before, 25: after}), 1, [45]), np.exp(4.5))


@pytest.mark.parametrize("period", [None, 1])
def test_a_daily_rhythm_of_predators_who_are_absent_at_first(period):
    def hunted(time, population):
        return 1e-4 * population["pred"] * (1 + np.cos(2 * np.pi * time))

    model = mk.Model(death={"prey": mk.Rate(hunted, period=period)}, immigration={"pred": 1}, types=["prey", "pred"])
    assert_total(mk.solve(model, {"prey": 1000}, [96]), 1000 * np.exp(-1e-4 * 96**2 / 2) + 96)


def test_a_brief_cull_above_a_threshold():
    model = mk.Model(fertility=0.05, death=mk.Rate(lambda time, total: (total > 200) * (50.3 < time < 50.55)))
    assert_total(mk.solve(model, 100, [100]), 100 * np.exp(4.75))


def test_a_band_of_ages_during_a_window_of_time():
    death = mk.Rate(lambda age, time: 0.01 + 0.05 * ((age >= 30) & (age < 35) & (time >= 20) & (time < 21)))
    # Four years of cohorts spend the whole window in the band, and two spend an even share of it.
    lost = 4 * (1 - np.exp(-0.05)) + 2 * (1 - (1 - np.exp(-0.05)) / 0.05)
    assert_total(mk.solve(mk.Model(death=death), mk.Counts([0, 80], [80]), [50]), (80 - lost) * np.exp(-0.5))


def test_a_threshold_of_another_type_and_of_age():
    death = mk.Rate(lambda age, population: 0.02 * (population["a"] > 100) * (age > 15))
    model = mk.Model(fertility={"a": 0.1}, death={"b": death}, types=["a", "b"])
    crossing = np.log(100 / 13) / 0.1
    expected = 13 * np.exp(4) + 1000 * np.exp(-0.02 * (40 - crossing))
    assert_total(mk.solve(model, {"a": 13, "b": 1000}, [40], rtol=1e-4), expected, rtol=1e-4)


def test_an_output_at_a_switch_leaves_out_the_overdue():
    schedule = mk.Schedule({0: mk.Model(fertility=1.0), 3: mk.Model(death=mk.Fixed(0.77))})
    assert_total(mk.solve(schedule, 1, [3]), np.exp(3) * (1 - np.exp(-0.77)))


def test_five_thousand_doublings_need_no_long_double(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    run = mk.solve(mk.Model(mk.Fixed(0.1)), 1, [500])
    assert run.log_total.item() / np.log(2) == pytest.approx(5000, abs=1e-6)


def test_division_slows_at_a_threshold():
    model = mk.Model(mk.Rate(lambda total: 1 if total < 1000 else 0.2))
    assert_total(mk.solve(model, 10, [6]), 1000 * np.exp(0.2 * (6 - np.log(100))))


def test_blowflies():
    model = mk.Model(
        division={"J": mk.Fixed(9.39)},
        death={"J": 0.05, "A": 0.24},
        fertility={"A": mk.Rate(lambda population: 3 * np.exp(-population["A"] / 150))},
        offspring=1,
        transition={"J": {"A": 1}, "A": {"J": 1}},
        types=["J", "A"],
    )
    expected = exact.nicholson_blowflies(60, 9.39, 0.05, 0.24, lambda adults: 3 * np.exp(-adults / 150), [54.5])
    assert_total(mk.solve(model, {"A": 60}, [54.5]), expected.sum())


@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_mortality_that_falls_with_time(rtol):
    def death(age, time):
        return (0.05 * np.exp(-1.2 * age) + 2e-4 + 9e-5 * np.exp(0.105 * age)) * np.exp(-0.0185 * time)

    def cumulative_death(born, age):
        terms = [(0.05, -1.2 - 0.0185), (2e-4, -0.0185), (9e-5, 0.105 - 0.0185)]
        return sum(level * np.exp(slope * age) / slope for level, slope in terms) * np.exp(-0.0185 * born)

    model = mk.Model(death=mk.Rate(death), fertility=mk.Table([15, 50], [0.04]))
    (share,) = exact.fertile_window_totals(cumulative_death, lambda age, time: 0.04, (15, 50), 90, [100], widest=4)
    assert_total(mk.solve(model, mk.Counts([0, 90], [1e6]), [100], rtol), 1e6 * share, rtol)
