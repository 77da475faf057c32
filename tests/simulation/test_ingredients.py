"""Trees with switching, products, varying inheritance and crowding, against matrix exponentials and ODEs."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import mckendrick as mk
from mckendrick.model.migration import NetMigration
from mckendrick.simulation import record
from validation.switching_cases import DOZING, GAMMA, erlang, markov

RUNS = 10
DOZERS = mk.Model(GAMMA, {"awake": 0.6}, switching=DOZING)


def assert_mean(model, initial, until, expected, runs=RUNS, **options):
    trees = [mk.simulate(model, initial, until, seed=seed, **options) for seed in range(runs)]
    counts = np.array([tree.counts([until]).values[0] for tree in trees])
    error = stats.sem(counts)
    assert (np.abs(counts.mean(axis=0) - expected) <= 4.5 * error + 1e-9).all(), (counts.mean(axis=0), expected)
    assert error.sum() < 0.05 * np.sum(expected)


def ode(slope, start, until):
    return integrate.solve_ivp(slope, (0, until), start, rtol=1e-9, atol=1e-9, max_step=until / 200).y[:, -1]


def of_time(f, **options):
    return mk.Rate(lambda time: f(time), **options)


def of_time_and_a_little_crowding(f, **options):
    """The same rate, in a form that sends the model to the simulator for crowded populations."""
    return mk.Rate(lambda time, total: f(time) + 0 * total, **options)


def _falling_asleep(rate):
    model = mk.Model({"a": 1.0}, switching={"a": {"b": rate(lambda t: 1 + np.sin(3 * t))}, "b": {"a": 0.5}})

    def slope(t, n):
        moved = (1 + np.sin(3 * t)) * n[0] - 0.5 * n[1]
        return [n[0] - moved, moved]

    return model, {"a": 100}, 1, ode(slope, [100, 0], 1)


def _singular_base(rate):
    model = mk.Model(death=rate(lambda t: np.exp(-0.5 * t), base=lambda a: 0.5 / np.sqrt(a)))
    return model, 200, 4, 200 * math.exp(-math.sqrt(math.pi / 2) * math.erf(math.sqrt(2)))


def _bounded_base(rate):
    # Survival is (1 - age)^f until the factor stops. Those left are overdue from age 1, and die when it starts again.
    death = rate(lambda t: np.where((t < 0.75) | (t > 1.5), 0.5, 0.0), base=stats.uniform(0, 1))
    model = mk.Model(death={"a": death, "b": 0}, switching={"a": {"b": mk.Table([1.2, 2], [5.0])}})
    return model, {"a": 600}, 2, [0, 300 * -math.expm1(-1.5)], 6


def _atoms_of_bases(rate):
    # At age 1 each bears 3 * 0.5, then divides with chance 1 - (1/2)^2, and else dies with chance 1 - (1/2)^1.
    half = mk.Empirical([1.0, 9.0])
    fertility = rate(lambda t: 0.5 * t, base=mk.Pulse([1.0], [3.0]))
    model = mk.Model(rate(lambda t: 2 * t, base=half), half, fertility=fertility)
    return model, 100, 1.5, 100 * (1.5 + 2 * 0.75 + 0.25 * 0.5)


def _fertility_with_base(rate):
    fertility = {"a": rate(lambda t: t, base=lambda a: 3 * a)}
    return mk.Model(fertility=fertility, transition={"a": {"b": 1}}, types=["a", "b"]), {"a": 100}, 1, [100, 100]


def _immigration(rate):
    model = mk.Model(death=0.5, immigration=rate(lambda t: 1 + np.sin(t), base=40))
    return model, 0, 10, 40 * 2.44556324251


def _inheritance(rate):
    model = mk.Model(
        {"a": 1.0, "b": 0.2},
        offspring=rate(lambda t: 2 + t),
        transition={"a": {"a": "rest", "b": rate(lambda t: 0.3 * (1 + np.sin(3 * t)))}},
        viability=rate(lambda t: np.exp(-t / 4)),
    )

    def slope(t, n):
        moved = 0.3 * (1 + np.sin(3 * t))
        young = (2 + t) * np.exp(-t / 4)
        return [(young * (1 - moved) - 1) * n[0], young * moved * n[0] + 0.2 * (young - 1) * n[1]]

    return model, {"a": 100}, 1, ode(slope, [100, 0], 1)


def _arrivals_per_head(rate):
    model = mk.Model(death=rate(lambda t: t), immigration=NetMigration([0, 0.5, 9], [1.0, 0.2], per_head=True))
    return model, 200, 1, 200 * math.exp(0.5 + 0.1 - 0.5)


BOTH_WAYS = [_falling_asleep, _bounded_base, _atoms_of_bases, _immigration, _inheritance, _arrivals_per_head]


@pytest.mark.parametrize("case", [*BOTH_WAYS, _singular_base, _fertility_with_base])
def test_the_mean_of_trees_under_rates_of_time(case):
    assert_mean(*case(of_time))


@pytest.mark.parametrize("case", BOTH_WAYS)
def test_the_simulator_for_crowding_gives_the_same_means(case):
    assert_mean(*case(of_time_and_a_little_crowding))


@pytest.mark.parametrize("capacity", [None, 10**6])
def test_the_mean_of_trees_with_switching_is_the_known_answer(capacity):
    assert_mean(DOZERS, {"awake": 500}, 10, 500 * np.array([0.752407346327, 6.264391597929]), capacity=capacity)


def test_the_mean_of_trees_with_switching_at_every_kind_of_rate_is_what_solve_gives():
    model = mk.Model(
        division={"a": GAMMA, "b": of_time(lambda t: 1 + np.sin(t), base=stats.weibull_min(2)), "c": 0.1},
        death={"a": 0.2},
        switching={
            "a": {"b": stats.gamma(2), "c": mk.Empirical([0.7, 1.5, 9.0])},
            "b": {"a": mk.Rate(lambda age, time: 0.3 * age * time)},
            "c": {"a": mk.Table([1, 2], [0.8])},
        },
    )
    founders = {"a": 500, "c": mk.Cohort(300, age=0.5)}
    assert_mean(model, founders, 3, mk.solve(model, founders, [3], rtol=1e-4).population.values[0])


@pytest.mark.parametrize("capacity", [None, 10**6])
def test_switching_in_a_schedule(capacity):
    free, calm = erlang([0, 0.1], [[0, 0.4], [0.3, 0]])
    drugged, harsh = erlang([2, 0.1], [[0, 0], [3.0, 0]])
    schedule = mk.Schedule({0: free, 2: drugged}, 3, {2.5: mk.Kill(0.5, 1)})
    kill = np.diag(np.repeat([1, 0.5], 4))
    period = linalg.expm(harsh / 2) @ kill @ linalg.expm(harsh / 2) @ linalg.expm(2 * calm)
    expected = 600 * (linalg.expm(calm) @ period)[:, 0].reshape(2, 4).sum(axis=1)
    assert_mean(schedule, {0: 600}, 4, expected, capacity=capacity)


@pytest.mark.parametrize("founders", [3, 3000])
def test_switches_at_one_age_come_after_births_and_do_not_chain(founders):
    at_one = mk.Fixed(1.0)
    model = mk.Model(fertility={"a": at_one}, switching={"a": {"b": at_one, "c": at_one}, "b": {"c": at_one}})
    tree = mk.simulate(model, {"a": founders}, 1.5, seed=1)
    assert (tree.counts([0.9, 1, 1.5]).values == founders * np.array([[1, 0, 0], [1, 1, 0], [1, 1, 0]])).all()
    assert tree.switches.iloc[0].tolist() == [1, 1.0, 1.0, "a", "b"]
    assert (tree.table["type"] == "a").all()
    assert f"{founders:,} switches" in repr(tree)


@pytest.mark.parametrize("founders", [3, 3000])
def test_who_switches_into_an_overdue_division_divides_at_once(founders):
    model = mk.Model({"b": mk.Fixed(1.0)}, switching={"a": {"b": mk.Fixed(1.5)}})
    assert mk.simulate(model, {"a": founders}, 2).counts([1.5]).sel(type="b").item() == 2 * founders


@pytest.mark.parametrize("options", [{}, {"capacity": 50}, {"crowded": True}])
def test_each_cells_switches_form_a_chain_within_her_life(options):
    model = DOZERS.replace(emigration=mk.Rate(lambda total: 1e-6 * total)) if options.get("crowded") else DOZERS
    tree = mk.simulate(model, {"awake": 100}, cells=2500, capacity=options.get("capacity"), seed=1)
    switches = tree.switches
    cells = tree.table.set_index("cell").loc[switches["cell"]]
    assert len(switches) > 300 and switches["time"].is_monotonic_increasing
    assert (cells["birth"].values <= switches["time"]).all() and (switches["time"] <= cells["end"].values).all()
    before = switches.groupby("cell")["target"].shift()
    assert (before.where(before.notna(), cells["type"].values) == switches["source"]).all()
    assert tree.counts([tree.until]).sum() == (tree.table["fate"] == "censored").sum()
    # Newborns have the type that their mother had as she divided.
    last_type = switches.groupby("cell")["target"].last().reindex(tree.table["cell"])
    last_type = last_type.where(last_type.notna(), tree.table["type"].values)
    young = tree.table[100:]
    assert (last_type.loc[young["parent"]].values == young["type"].values).all()


def test_the_number_of_switches_is_their_rate_times_the_time_lived():
    model, _ = markov([0, 0], [0, 0], [[0, 2], [2, 0]])
    assert abs(len(mk.simulate(model, {0: 10}, 200, seed=1).switches) - 4000) < 4.5 * math.sqrt(4000)


@pytest.mark.parametrize("founders", [2, 1000])
def test_pulses_give_the_powers_of_a_leslie_matrix_exactly(founders):
    matrix = np.array([[1, 2, 0], [1, 0, 0], [0, 1, 0]])
    tree = mk.simulate(mk.Model.from_leslie(matrix, step=0.1), founders, 0.7, seed=1)
    expected = [founders * np.linalg.matrix_power(matrix, steps)[:, 0].sum() for steps in range(8)]
    assert tree.counts(0.1 * np.arange(8)).values.ravel().tolist() == expected


def test_logistic_crowding_has_the_mean_of_its_master_equation():
    sizes = np.arange(80)
    generator = np.diag(sizes[:-1], -1) + np.diag(sizes[1:] ** 2 / 20, 1)
    generator -= np.diag(generator.sum(axis=0))
    expected = sizes @ linalg.expm(generator)[:, 10]
    assert_mean(mk.Model(1.0, mk.Rate(lambda total: total / 20)), 10, 1, expected, runs=50)


def test_a_threshold_of_crowding_is_never_passed():
    tree = mk.simulate(mk.Model(mk.Rate(lambda total: 5.0 * (total < 60))), 1, 10, seed=1)
    assert tree.counts([10]).item() == 60


def test_a_large_population_crowded_by_weights_follows_its_ode():
    model = mk.Model(1.0, mk.Rate(lambda total: total / 300, weights=lambda age: 1 - np.exp(-age)))

    def slope(time, state):
        # The second number is the sum of exp(-age) over the living.
        total, young = state
        death = (total - young) / 300
        return [(1 - death) * total, 2 * total - (2 + death) * young]

    assert_mean(model, 300, 0.8, ode(slope, [300, 300], 0.8)[0], runs=5)


def test_all_births_of_one_instant_see_the_same_population():
    model = mk.Model(mk.Fixed(1.0), offspring=mk.Rate(lambda total: 40 / total))
    assert mk.simulate(model, 10, 2.5, seed=1).counts([1, 2]).values.ravel().tolist() == [40, 40]


def test_a_tree_pickled_before_switches_were_recorded_has_none():
    tree = mk.simulate(mk.Model(1.0), 5, 1, seed=1)
    del vars(tree)["_switches"]
    opened = pickle.loads(pickle.dumps(tree))
    assert type(opened).__module__ == "mckendrick.lineage"
    assert opened.switches.empty and opened.counts([0]).item() == 5


def test_switching_cannot_keep_a_run_from_ending(monkeypatch):
    monkeypatch.setattr(record, "MOST_IDLE_SWITCHES", 100)
    with pytest.raises(mk.ModelError, match="Give until"):
        mk.simulate(mk.Model(switching=DOZING), {"awake": 1}, cells=10, seed=1)


def test_the_mean_of_trees_under_a_drug():
    death = mk.Drug({0: 1}, half_life=2, every=8).effect(1.5, 0.4, 2)
    _, chain = erlang([0], [[0]])

    def slope(time, phases):
        level = sum(0.5 ** ((time - dose) / 2) for dose in (0, 8) if time >= dose)
        return chain @ phases - 1.5 * level**2 / (0.4**2 + level**2) * phases

    assert_mean(mk.Model(GAMMA, death), 3000, 8.5, ode(slope, [3000, 0, 0, 0], 8.5).sum())


def test_a_very_brief_dose_is_not_missed():
    # Far below ec50 the rate is proportional to the concentration, whose integral is half_life / log(2).
    death = mk.Drug({3.3: 1}, half_life=1e-7).effect(1e16 * math.log(2), 1e9)
    assert_mean(mk.Model(death=death), 500, 10, 500 / math.e)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mk.simulate(mk.Model(immigration=NetMigration([0, 9], [-1.0], False)), 9, 1), "per head"),
        (lambda: mk.simulate(mk.Model(1.0, viability=of_time(lambda t: 1 + t)), 9, 1, seed=1), "viability.*at.* time"),
        (lambda: mk.sample_paths(DOZERS, {"awake": 1}, 1), "one type for each individual.*simulate"),
    ],
)
def test_refusals_name_the_remedy(call, words):
    with pytest.raises(mk.ModelError, match=words):
        call()
