"""Switching, products, weights, varying inheritance and migration, as a model reads them."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import mckendrick as mk
from mckendrick._util.errors import NotApplicable
from mckendrick.model.cycle import reachable, renewing_classes
from mckendrick.model.inheritance import check_chances
from mckendrick.model.initial import read_founders
from mckendrick.model.migration import NetMigration
from mckendrick.model.model import immigrants, life_cycle
from mckendrick.model.schedule import as_schedule
from mckendrick.model.support import SPECIAL_INGREDIENTS, refuse_unsupported

SEASON = mk.Rate(lambda time: 0.1 * (1 + np.sin(time)), period=2 * np.pi)
SPECIAL = {
    "switching": {"switching": {"a": {"b": 0.3}}},
    "late switching": {"switching": {"a": {"b": 0.3}}, "death": {"b": stats.uniform(0, 1)}},
    "base": {"death": mk.Rate(lambda time: time, base=stats.gamma(2))},
    "weights": {"death": mk.Rate(lambda total: total, weights={"a": lambda age: age})},
    "varying inheritance": {"transition": {"a": {"b": SEASON, "a": "rest"}}},
    "varying immigration": {"immigration": SEASON},
    "departures": {"immigration": {"a": NetMigration([0, 1, 2], [1, -1])}},
    "inflow": {"immigration": {"a": NetMigration([0, 1, 2], [1, -1], per_head=True)}},
}


def two_types(**arguments):
    return mk.Model({"a": 1.0, "b": 0.2}, **arguments)


@pytest.mark.parametrize("ingredient", SPECIAL_INGREDIENTS)
def test_an_ingredient_survives_copying_and_is_refused_where_unsupported(ingredient):
    model = two_types(**SPECIAL[ingredient])
    assert repr(model) != repr(two_types())
    for copy in (pickle.loads(pickle.dumps(model)), model.replace(offspring=2)):
        assert repr(copy) == repr(model)
        refuse_unsupported(as_schedule(copy), "It", SPECIAL_INGREDIENTS)
        with pytest.raises(NotApplicable, match="It does not apply"):
            refuse_unsupported(as_schedule(copy), "It", set(SPECIAL_INGREDIENTS) - {ingredient})


@pytest.mark.parametrize(
    ("arguments", "types"),
    [
        ({"division": 1, "switching": {"awake": {"asleep": 0.3}}}, ("awake", "asleep")),
        ({"fertility": {"S": 1}, "switching": {"S": {"I": 1}, "I": {"R": 1}}}, ("S", "I", "R")),
        ({"switching": {"stage1": {"stage2": 1}, "stage2": {"stage3": 1}}}, ("stage1", "stage2", "stage3")),
        ({"immigration": mk.Rate(lambda time: time, base={"x": 1, "y": 2})}, ("x", "y")),
    ],
)
def test_types_are_found(arguments, types):
    assert mk.Model(**arguments).types == types


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"switching": {"a": {"c": 1}}}, "unknown type 'c'"),
        ({"switching": {"a": {"a": 1}}}, "to itself"),
        ({"switching": {"a": 0.3}}, "Give a mapping"),
        ({"switching": np.eye(2)}, "from: "),
        ({"switching": {"a": {"b": -1}}}, "negative"),
        ({"switching": {"a": {"b": lambda age: 3 - age}}}, "negative .* at age 3"),
        ({"death": mk.Rate(lambda total: total, weights=-1)}, "weights is -1"),
        ({"death": mk.Rate(lambda total: total, weights=lambda age: 1 - age)}, "weights is negative"),
        ({"death": mk.Rate(lambda total: total, weights={"c": 1})}, "unknown type"),
        ({"death": mk.Rate(lambda time: time, base=SEASON)}, "age only"),
        ({"death": mk.Rate(lambda time: time, base=lambda age: 1 - age)}, "base is negative"),
        ({"death": mk.Pulse([1], [2])}, "as fertility"),
        ({"transition": {"a": {"a": "rest", "b": "rest"}}}, "one type of daughter only"),
        ({"transition": {"a": {"a": "rest", "b": 1.2}}}, "sums to 1.2"),
        ({"transition": {"a": {"a": "rest", "b": lambda age: min(age, 1.5)}}}, "sums to 1.5"),
    ],
)
def test_bad_ingredients(arguments, message):
    with pytest.raises(mk.ModelError, match=message):
        two_types(**arguments)


def test_a_misspelt_target_is_not_a_new_type():
    with pytest.raises(mk.ModelError, match='Did you mean "awake"'):
        mk.Model(1, switching={"awake": {"asleep": 0.3}, "asleep": {"awak": 0.1}})


def test_a_class_renews_through_switches_only_with_a_birth_in_it():
    model = mk.Model(
        fertility={"adult": 1},
        transition={"adult": {"young": 1}},
        switching={"young": {"adult": 1}, "adult": {"ill": 1}, "ill": {"well": 1}, "well": {"ill": 1}},
    )
    cycles = [life_cycle(model)]
    (members,) = renewing_classes(cycles, np.arange(4))
    assert {model.types[at] for at in members} == {"adult", "young"}
    from_ill = reachable(cycles, np.array(model.types) == "ill")
    assert {model.types[at] for at in from_ill} == {"ill", "well"}


def test_founders_may_have_any_age_that_switching_allows():
    waking = life_cycle(mk.Model(switching={"awake": {"asleep": mk.Fixed(1)}, "asleep": {"awake": 0.1}}))
    assert read_founders({"awake": [mk.Cohort(1, 5), mk.Counts([0, 5], [2])]}, waking).by_type(2)[0] == 3
    maturing = life_cycle(mk.Model(death={"old": mk.Fixed(3)}, switching={"young": {"old": mk.Fixed(2)}}))
    for founders in ({"young": mk.Cohort(1, 2)}, {"young": mk.Counts([0, 2.5], [1])}, {"old": mk.Cohort(1, 4)}):
        with pytest.raises(mk.ModelError, match="outlives"):
            read_founders(founders, maturing)


def test_a_function_must_be_sound_at_ages_that_only_switching_reaches():
    death = {"a": lambda age: 200 - 100 * age, "b": 0.1}
    mk.Model(death=death)
    with pytest.raises(mk.ModelError, match="negative"):
        mk.Model(death=death, switching={"b": {"a": 0.1}})


@pytest.mark.parametrize("law", [stats.gamma(0.5), stats.gamma(0.5, loc=1), stats.uniform(0, 5), stats.lognorm(0.2)])
def test_a_law_times_a_function_of_age(law):
    hazard = life_cycle(mk.Model(death=mk.Rate(lambda age: 1 + np.sin(age) / 2, base=law))).lives[0].death
    for age in (1.5, 4.9):
        # By parts, so that the expected value needs no singular integrand.
        rest = integrate.quad(lambda a: law.logsf(a) * np.cos(a) / 2, law.support()[0], age, epsabs=1e-13)[0]
        expected = rest - (1 + np.sin(age) / 2) * law.logsf(age)
        assert hazard.cumulative(np.array([age]))[0] == pytest.approx(expected, rel=1e-11)


def test_a_factor_raises_survival_to_a_power_and_multiplies_births(check_total, check_growth):
    law = [stats.gamma(2), mk.Empirical([1, 9], [True, False])]
    check_total(mk.Model(death=mk.Rate(3, base=law)), 1, [2], [(stats.gamma(2).sf(2) / 2) ** 3])
    check_growth(mk.Model(fertility=mk.Rate(lambda age: 1.5 * age, base=mk.Fixed(2)), death=0.1), math.log(3) / 2 - 0.1)


def test_the_rest_of_a_row(check_growth):
    check_growth(two_types(transition={"a": {"b": 0.1, "a": "rest"}}), 0.8)
    # The Euler-Lotka equation is 2 / (x + 1) - 1 / (x + 2) = 1.
    check_growth(two_types(transition={"a": {"b": lambda age: np.exp(-age) / 2, "a": "rest"}}), math.sqrt(2) - 1)
    (rest, _), _ = life_cycle(two_types(transition={"a": {"b": SEASON, "a": "rest"}})).lives[0].links
    assert rest(0.0, np.array([0, np.pi / 2])) == pytest.approx([0.9, 0.8])
    assert rest.period == SEASON.period


def test_chances_are_checked_with_their_time():
    time = np.array([1.0, 2.0, 3.0])
    check_chances("a", [0.25, np.full(3, 0.75)], [1.0], 0.5, time)
    with pytest.raises(mk.ModelError, match=r'transition\["a"\] sums to 1.1 at time 2 and age 0.5'):
        check_chances("a", [0.5, np.array([0.5, 0.6, 0.9])], [1.0], 0.5, time)
    with pytest.raises(mk.ModelError, match=r'viability\["a"\] is 1.5 at time 3'):
        check_chances("a", [1.0], [time / 2], time=time)


def test_net_migration_is_split_by_sign(check_total):
    arriving, leaving = immigrants(mk.Model(immigration=NetMigration([0, 1, 2], [3, -1])))
    assert (arriving.sign, arriving.founders.by_type(1)[0]) == (1, 3)
    assert (leaving.sign, leaving.founders.by_type(1)[0]) == (-1, 1)
    check_total(mk.Model(immigration=NetMigration([0, 1], [-0.5], per_head=True)), 1, [2], [math.exp(-0.5)])


@pytest.mark.parametrize("last", [0, 0.3])
def test_a_leslie_model_gives_the_powers_of_its_matrix(last, check_total):
    matrix = np.array([[0.2, 2, 3], [0.5, 0, 0], [0, 0.4, last]])
    model = mk.Model.from_leslie(matrix, step=5)
    start = [7, 2, 4]
    founders = [mk.Cohort(count, age=5 * at) for at, count in enumerate(start)]
    totals = [(np.linalg.matrix_power(matrix, steps) @ start).sum() for steps in range(8)]
    check_total(model, founders, 5 * np.arange(8), totals)
    expected = math.log(np.linalg.eigvals(matrix).real.max()) / 5
    assert mk.growth_rate(model).value == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, 0.5, 0], [2, 0, 0.4], [3, 0, 0]], "at most 1|transpose"),
        ([[1, 2]], "square"),
        ([[0, -1], [1, 0]], "negative"),
    ],
)
def test_a_bad_leslie_matrix(matrix, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.Model.from_leslie(matrix)


def test_every_method_counts_the_births_of_a_pulse():
    found = mk.cross_check(mk.Model(fertility=mk.Pulse([1, 2], [0.5, 3]), death=0.1), seed=1)
    assert np.all(np.abs(found.growth_rate - (math.log(2) - 0.1)) <= 4 * found.error + 1e-12)
    assert found.sizes["method"] >= 4
