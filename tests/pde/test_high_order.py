"""The order of the scheme, numbers by age group, and errors that every pass could share."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal

import mckendrick as mk
from mckendrick.initial_state import founders_of
from mckendrick.model.migration import NetMigration
from mckendrick.model.schedule import as_schedule
from mckendrick.pde.planning.plan import plan_run
from mckendrick.pde.planning.resolution import Resolution
from mckendrick.pde.stepping.time_loop import run_pass

DEATHS = mk.Table([0, 1, 60, 80], [0.01, 0.001, 0.02, 0.2])


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("death", [0.3, mk.Rate(lambda time: 0.3 + 0 * time)], ids=["constant", "varying"])
def test_the_error_falls_with_twice_the_order(order, death):
    schedule = as_schedule(mk.Model(1.0, death))
    plan = plan_run(schedule, founders_of(schedule, 1), 0.0, np.array([4.0]))
    errors = []
    for step in (0.2, 0.1):
        resolution = Resolution(level=0, order=order, fineness=1.0, slack=1e-14, fixed_step=step)
        errors.append(abs(run_pass(plan, resolution).state.log_total - 2.8))
    assert np.log2(errors[0] / errors[1]) == approx(2 * order, abs=0.1)


def test_age_groups_of_a_birth_and_death_process():
    bounds = np.array([0, 0.37, 1, np.e])
    run = mk.solve(mk.Model(death=0.2, fertility=0.5), 10, [1.5, 4], 1e-8, ages=bounds)
    for time, found, error in zip([1.5, 4], run.population_by_age, run.population_by_age_error, strict=True):
        older = 10 * np.exp(0.3 * time - 0.5 * bounds) * (bounds <= time)
        expected = -np.diff(older, append=0)
        assert found.values[:, 0] == approx(expected, rel=1e-8, abs=1e-11)
        assert (abs(found.values[:, 0] - expected) <= 3 * error.values[:, 0] * expected + 1e-13).all()
    assert run.age_group.values.tolist() == bounds.tolist()


@pytest.mark.parametrize("years", [1, 6])
def test_single_years_of_age_follow_their_cohorts(years):
    run = mk.solve(mk.Model(death=DEATHS), mk.Counts([0, 20, 40], [900, 1100]), range(years + 1), ages=range(101))
    found = run.population_by_age.values[-1, :, 0]
    assert found[years + 1 : years + 40] == approx(np.repeat([45, 55], 20)[1:] * np.exp(-0.001 * years), rel=1e-7)
    assert found[:years] == approx(0, abs=1e-7)


@pytest.mark.parametrize(("ages", "message"), [([5, 1], "strictly increasing"), ([-1, 2], "negative"), ([], "shape")])
def test_bad_age_groups(ages, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.solve(mk.Model(1.0), 1, [1], ages=ages)


def test_taking_out_more_than_there_are():
    model = mk.Model(immigration=NetMigration([20, 30], [-50.0]))
    founders = mk.Counts([0, 80], [800])
    assert mk.solve(model, founders, [1]).total.item() == approx(750, rel=1e-6)
    with pytest.raises(mk.ModelError, match=r"more of type 'all' than there are, near age 2\d"):
        mk.solve(model, founders, [1, 2, 3, 4])


def test_a_fine_staircase_is_not_taken_for_a_smooth_curve():
    """Times with two decimals make the total jump every hundredth. An output on a jump includes all of it."""
    ticks = np.rint(np.random.default_rng(1).lognormal(3, 0.25, 120) * 100).astype(int)
    law = np.bincount(ticks, minlength=9001)[:9001] / len(ticks)
    generation = law
    total = 1.0
    for number in range(9000 // ticks.min()):
        total += 2**number * generation.sum()
        generation = signal.fftconvolve(generation, law)[:9001]
    run = mk.solve(mk.Model(mk.Empirical(ticks / 100)), 1, [90])
    assert abs(run.total.item() / total - 1) <= 3 * run.total_error.item() + 1e-12
    assert run.total_error.item() < 1e-6


def test_a_type_far_below_the_range_of_doubles_comes_back():
    first = mk.Model({"a": 30.0, "b": 0.1})
    schedule = mk.Schedule({0: first, 30: first.replace(division={"b": 0.1})}, events={30: mk.Kill(1, "a")})
    run = mk.solve(schedule, 1, [29, 40])
    assert run.log_total.values == approx([870, 4], abs=1e-6)


@pytest.mark.parametrize(("step", "courant", "expected"), [(0.5, 1, 5 / 3), (0.25, 1, 9 / 7), (0.5, 0.5, 4 / 3)])
def test_first_order_steps_are_those_of_the_trapezoid_rule(step, courant, expected):
    """With fertility 1 and no deaths, a whole step multiplies the total by (1 + h / 2) / (1 - h / 2)."""
    run = mk.solve(mk.Model(fertility=1.0), mk.Counts([0, 1], [1]), [8 * step * courant], step=step, courant=courant)
    assert run.total.item() == approx(expected**8, rel=1e-13)


@pytest.mark.parametrize("founders", [10, 100])
def test_a_rate_that_vanishes_at_the_capacity(founders):
    run = mk.solve(mk.Model(mk.Rate(lambda total: max(0, 1 - total / 100))), founders, [2, 30])
    assert run.total.values == approx(100 / (1 + (100 / founders - 1) * np.exp(-run.time.values)), rel=1e-6)


def test_an_infinite_rate_is_refused():
    with pytest.raises(mk.ModelError, match=r"infinite at time 1\.0.*Kill\(1\)"):
        mk.solve(mk.Model(1.0, mk.Rate(lambda time: np.inf if time > 1 else 0)), 1, [2])
