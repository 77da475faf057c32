"""The survey's exact solutions, against closed forms, figures computed elsewhere, and each other."""

import math

import numpy as np
import pytest
from scipy import stats

from validation import exact


def test_the_matrix_exponential_is_right_in_its_smallest_entries():
    steps = 40
    chain = 1e-3 * (np.eye(steps, k=-1) - np.eye(steps))
    poisson = [np.exp(-1e-3) * 1e-3**n / math.factorial(n) for n in range(steps)]
    np.testing.assert_allclose(exact.positive_expm(chain)[:, 0], poisson, rtol=1e-13)


def test_phases_keep_a_type_that_is_left_far_behind():
    system = exact.Erlang([(1, 1 / 3), (1, 10)], [None, None], np.eye(2))
    np.testing.assert_allclose(system.course(np.ones(2), [150]), np.exp([[450, 15]]), rtol=1e-12)


def test_phases_give_the_papers_growth_rate():
    system = exact.Erlang([(4, 0.5), (4, 1)], [(8, 0.5), (8, 1)], np.array([[0.8, 0.2], [0.2, 0.8]]))
    assert system.growth_rate() == pytest.approx(0.255193662655364, rel=1e-14)


def test_moments_give_a_known_course_with_switching():
    system = exact.AgeMoments(types=2, shape=4, scale=0.5)
    matrix = system.ageing_and_division() + system.death(0, 0.6) + system.switch(0, 1, 0.3) + system.switch(1, 0, 0.1)
    population = system.by_type(exact.positive_expm(10 * matrix) @ system.newborn(0))
    np.testing.assert_allclose(population, [0.752407346327, 6.264391597929], rtol=1e-11)


def test_moments_give_a_known_course_with_crowding_by_biomass():
    system = exact.AgeMoments(types=1, shape=1, scale=1.0, decay=1.0)
    growth = system.ageing_and_division()
    biomass = system.counter(0, exact.AgeProfile(0.0, 1.0, 1.0))
    states = exact.solve_ode(lambda _, y: growth @ y - biomass @ y * y / 1000, 10 * system.newborn(0), [6])
    assert system.by_type(states).item() == pytest.approx(1724.22956061, rel=1e-11)


def test_moments_and_collocation_agree_on_rates_of_age_and_time():
    system = exact.AgeMoments(types=1, shape=2, scale=0.8, decay=0.7)
    profile = exact.AgeProfile(0.1, 0.9, 0.7)
    steady = system.ageing_and_division() + system.division(0, profile)
    drug = system.death(0, profile)
    times = np.array([1.0, 5.0])
    states = exact.solve_ode(lambda time, y: (steady + np.sin(time) ** 2 * drug) @ y, system.newborn(0), times)

    law = stats.gamma(2, scale=0.8)
    totals = exact.smooth_division_totals(
        lambda age, time: law.pdf(age) / law.sf(age) + profile(age),
        lambda age, time: np.sin(time) ** 2 * profile(age),
        times,
    )
    np.testing.assert_allclose(system.by_type(states)[:, 0], totals, rtol=1e-11)


@pytest.mark.parametrize("drift", [0.0, 0.5, 1.0])
@pytest.mark.parametrize(("added_death", "added_fertility"), [(0.5, 0.0), (0.0, 0.5)])
def test_a_band_agrees_with_small_steps(drift, added_death, added_fertility):
    step = 0.005
    ages = np.arange(step / 2, 16, step)
    counts = (ages < 10) * step / 10
    for time in np.arange(step / 2, 6, step):
        place = ages + step / 2 - drift * (time - 2)
        inside = (place >= 1.5) & (place < 4) & (2 <= time < 3)
        counts *= np.exp(-step * (0.1 + added_death * inside))
        births = counts @ np.expm1(step * (0.2 + added_fertility * inside))
        counts = np.append(births, counts[:-1])
    band = exact.Band(1.5, 4, opens=2, closes=3, drift=drift)
    (total,) = exact.band_totals(band, [6], 10, 0.2, 0.1, added_death, added_fertility)
    assert total == pytest.approx(counts.sum(), rel=5e-4)


def test_the_method_of_steps_gives_the_known_blowflies():
    flies = exact.nicholson_blowflies(60, 9.39, 0.05, 0.24, lambda adults: 3 * np.exp(-adults / 150), [54.5])
    assert flies.sum() == pytest.approx(1234.7867, abs=1e-4)


def test_a_fertile_window_gives_a_closed_form():
    # Founders aged 0 to 10 keep 5 years of cohorts fertile until time 2, when their first daughters come of age.
    times = np.array([1.0, 2.0])
    totals = exact.fertile_window_totals(lambda born, age: 0.1 * age, lambda age, time: 0.3, (2, 7), 10, times, 1.0)
    np.testing.assert_allclose(totals, np.exp(-0.1 * times) * (1 + 0.15 * times), rtol=1e-13)
