"""`extinction` against known answers and closed forms, and what it refuses."""

import math

import numpy as np
import pytest
from scipy import stats

import mckendrick as mk
from validation.exact.extinction import Chain

GAMMA = stats.gamma(4, scale=0.5)


def assert_right(result, name, exact, rtol=1e-6):
    """Within the tolerance, and within the error that is reported."""
    found = result[name].values
    np.testing.assert_allclose(found, exact, rtol=rtol, atol=0)
    assert (np.abs(found - exact) <= (result[f"{name}_error"].values + 1e-11) * np.asarray(exact)).all()


def test_a_gamma_cycle_with_constant_death():
    result = mk.extinction(mk.Model(GAMMA, 0.2), 1, [10, math.inf])
    # The chance of dividing is 1.1**-4, and q = 1 - p + p q**2 has the root (1 - p) / p.
    assert_right(result, "extinction", [0.445467186914, 1.1**4 - 1])
    np.testing.assert_allclose(result.extinction + result.survival, 1, rtol=1e-15)


def test_a_rare_survival_and_many_founders():
    growth = mk.Model(GAMMA)
    schedule = mk.Schedule({0: growth, 4: growth.replace(death=1.5)}, period=8)
    assert_right(mk.extinction(schedule, 1, 48), "survival", [1.07100821884e-8])
    np.testing.assert_allclose(mk.extinction(schedule, 1e8, 48).extinction, 0.342662862, rtol=1e-8)


def test_birth_and_death_down_to_a_survival_of_1e_minus_12_and_for_1e9_founders():
    times = np.array([1e-9, 1, 17, 20, 27])
    lasting = 1 / (2 * np.exp(times) - 1)
    model = mk.Model(1.0, 2.0)
    assert lasting[-1] < 1e-12
    assert_right(mk.extinction(model, 1, times), "survival", lasting)
    assert_right(mk.extinction(model, 1, times[0]), "extinction", [2 * math.expm1(1e-9) * lasting[0]])
    assert_right(mk.extinction(model, 1e9, times[2:]), "extinction", np.exp(1e9 * np.log1p(-lasting[2:])))


def test_a_course_of_doses_and_the_chance_of_a_cure():
    drug = mk.Drug({0: 1.0}, half_life=2, every=8, until=20)

    def death(time):
        level = sum(0.5 ** ((time - dose) / 2) for dose in (0, 8, 16) if dose <= time)
        return 0.1 + 1.5 * level**2 / (0.4**2 + level**2)

    chain = Chain(4, np.array([2.0]), [{2: 1.0}], death, lambda t: np.eye(1), jumps=(8, 16))
    result = mk.extinction(mk.Model(GAMMA, [0.1, drug.effect(1.5, 0.4, 2)]), 1, [5, 16, 30, math.inf])
    assert_right(result, "survival", [chain.lasting(0, time)[0, 0] for time in (5, 16, 30, 150)])


@pytest.mark.parametrize(
    ("model", "lasting"),
    [
        (mk.Model(1.0, 1.0), 0),
        (mk.Model(1.0, 1 - 1e-6), 1e-6),
        (mk.Model(GAMMA), 1),
        (mk.Model(GAMMA, offspring=1), 1),
        (mk.Model(), 1),
        (mk.Model(death=lambda age: np.exp(-age)), math.exp(-1)),
        (mk.Model(stats.lomax(0.5), offspring=0.8), 0),
        (mk.Model(stats.uniform(1, 1), stats.uniform(0, 4)), 0.4),
        (mk.Model(mk.Rate(lambda time: 1 + np.sin(time), period=2 * math.pi), 1.0), 0),
        (mk.Model(death={"a": 1.0}, switching={"a": {"b": 2.0}, "b": {"a": 0.1}}, types=["a", "b"]), 0),
    ],
)
def test_for_ever(model, lasting):
    result = mk.extinction(model, {model.types[0]: 1}, math.inf)
    np.testing.assert_allclose(result.survival, lasting, rtol=1e-6, atol=0)


def test_a_rare_mutant_is_the_only_way_to_last():
    transition = {"s": {"s": 1 - 1e-12, "r": 1e-12}}
    model = mk.Model({"s": 1.0, "r": 1.0}, {"s": 2.0, "r": 0.5}, transition=transition)
    # A sensitive cell's line has one division on average, so two chances of a mutant, whose line lasts half the time.
    np.testing.assert_allclose(mk.extinction(model, {"s": 1e9}, math.inf).extinction, math.exp(-1e-3), rtol=1e-11)


def test_means_are_rounded_at_random():
    half = mk.extinction(mk.Model(death=math.log(2)), 2.25, [0, 1])
    np.testing.assert_allclose(half.extinction, [0, 0.25 * (1 - 0.25 * 0.5)], rtol=1e-12)
    mean, law = (mk.extinction(mk.Model(1.0, 0.3, offspring=each), 1, 4) for each in (1.75, {1: 0.25, 2: 0.75}))
    np.testing.assert_allclose(mean.survival, law.survival, rtol=1e-7)


def test_results_at_the_time_of_an_event_include_it():
    events = {0: mk.Kill(0.5), 1: [mk.Kill(1), mk.Add(2), mk.Dilute(4)]}
    result = mk.extinction(mk.Schedule({0: mk.Model()}, events=events), 1, [0, 0.5, 1, math.inf])
    np.testing.assert_allclose(result.extinction, [0.5, 0.5, 0.75**2, 0.75**2], rtol=1e-12)


def test_the_overdue_have_their_event_at_the_switch():
    schedule = mk.Schedule({0: mk.Model(), 2: mk.Model(mk.Fixed(1.5), viability=0.5)})
    np.testing.assert_allclose(mk.extinction(schedule, 1, [1.9, 2, 3]).extinction, [0, 0.25, 0.25], rtol=1e-12)


def test_a_result_of_solve_goes_on_from_its_last_time():
    model = mk.Model(1.0, 1.0)
    result = mk.extinction(model, mk.solve(model, 2.5, [0, 3]), [4])
    np.testing.assert_allclose(result.extinction, 0.5**2 * (1 - 0.5 * 0.5), rtol=1e-5)


def test_nobody_is_extinct_from_the_start():
    assert mk.extinction(mk.Model(1.0), 0, [0, math.inf]).extinction.values.tolist() == [1, 1]


def test_a_missed_tolerance_warns_and_the_error_says_by_how_much():
    with pytest.warns(mk.AccuracyWarning, match="not rtol=1e-14"):
        result = mk.extinction(mk.Model(1.0, 1.0), 1, 2, rtol=1e-14)
    assert result.survival_error > 1e-14
    assert_right(result, "survival", [1 / 3])


def test_a_result_can_be_saved(tmp_path):
    result = mk.extinction(mk.Model(1.0, 0.5, time_unit="h"), 1, [1, math.inf])
    mk.save_result(result, tmp_path / "chances.nc")
    assert mk.read_result(tmp_path / "chances.nc").extinction.equals(result.extinction)


@pytest.mark.parametrize(
    ("model", "times", "reason"),
    [
        (mk.Model(1.0, mk.Rate(lambda total: total / 10)), 1, "crowding.*not independent"),
        (mk.Model(1.0, immigration=1), 1, "immigration"),
        (mk.Schedule({0: mk.Model(1.0)}, events={1: mk.Dilute(to=5)}), 2, "fixed size"),
        (mk.Model(1.0, mk.Rate(lambda time: time)), math.inf, "future is not known"),
        (mk.Model(1.0, mk.Rate(lambda time: 1 + np.sin(time), period=3)), math.inf, "does not repeat"),
        (mk.Schedule({0: mk.Model(1.0)}, 2, {1: mk.Add(1)}), math.inf, "every period"),
        (mk.Model(1.0), [2, 1], "strictly increasing"),
        (mk.Model(1.0), [math.inf, 1], "finite"),
        (mk.Model(1.0), [math.nan], "NaN"),
        (mk.Model(1.0), [], "one number or more"),
        (mk.Model(1.0), [-1], "before the start"),
        (mk.Model(1.0), np.arange(1e5), "limit"),
    ],
)
def test_refusals_give_the_reason(model, times, reason):
    with pytest.raises(mk.ModelError, match=reason):
        mk.extinction(model, 1, times)


@pytest.mark.parametrize(
    ("inheritance", "message"),
    [
        ({"transition": {"a": {"a": 0.9, "b": mk.Rate(lambda time: 0.1 + 0.1 * (time > 2))}}}, "sums to 1.1 at time 2"),
        ({"viability": mk.Rate(lambda time: time / 2)}, r"is 1\.\d+ at time 2"),
    ],
)
def test_chances_that_go_wrong_during_the_run_are_refused(inheritance, message):
    model = mk.Model(division={"a": 1, "b": 0.1}, death=0.2, **inheritance)
    with pytest.raises(mk.ModelError, match=message):
        mk.extinction(model, {"a": 1}, [3])


def test_ragged_times_are_refused():
    with pytest.raises(mk.ModelError, match="times"):
        mk.extinction(mk.Model(death=1), 1, [[1, 2], [3]])


def test_measured_division_times_under_a_drug():
    drug = mk.Drug({0: 1.0}, half_life=1)
    model = mk.Model(mk.Empirical([1, 2]), drug.effect(1, 1))

    def spared(start, end):
        return ((1 + 2.0**-end) / (1 + 2.0**-start)) ** (1 / math.log(2))

    def lasting(birth):
        """Of one who is born at this whole time, until the census at 4."""
        if birth == 4:
            return 1.0
        ends = (birth + 1, birth + 2)
        broods = [1 - (1 - lasting(end)) ** 2 if end <= 4 else 1.0 for end in ends]
        return sum(spared(birth, min(end, 4)) * brood for end, brood in zip(ends, broods, strict=True)) / 2

    assert_right(mk.extinction(model, 1, 4), "survival", [lasting(0)])
