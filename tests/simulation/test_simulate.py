import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mckendrick as mk
from mckendrick import _simulate
from validation.path_cases import constant_cases, periodic_cases

MODELS = {name: model for name, (model, _) in (constant_cases() | periodic_cases()).items()}
GAMMA = mk.Model(stats.gamma(4, scale=0.5))
RUNS = 20

# name: (model, founders, the last time)
STEADY = {
    "paper": (MODELS["paper"], {"red": 300}, 5),
    "all by age": (MODELS["all by age"], {"a": 200, "b": mk.Cohort(100, age=0.7)}, 1),
    "offspring law": (MODELS["offspring law"], 300, 1),
    "fractional": (mk.Model(1.0, 0.2, offspring=1.4, viability=0.9, emigration=0.3), 300.5, 2),
    "large broods": (MODELS["cyclic"].replace(offspring={"A": 60, "B": 1}), {"A": 30}, 0.25),
    "people": (MODELS["people"], mk.Counts([0, 20, 50], [200, 100]), 45),
    "ties": (MODELS["ties"].replace(emigration=0.2), 300, 4.5),
    "empirical": (MODELS["empirical"], mk.Cohort(300, age=0.8), 1.9),
    "old founders": (GAMMA, mk.Cohort(300, age=400), 2),
    "stable": (MODELS["paper"], "stable", 9),
    "stages": (MODELS["stages"], {"G1": 300}, 4.2),
    "added": (mk.Schedule({0: GAMMA}, 2, {1: mk.Add(mk.Cohort(150, age=1)), 1.5: mk.Dilute(3)}), 200, 4.2),
}
VARYING = {
    "seasonal division": (MODELS["seasonal division"], 300, 2.3),
    "seasonal fertility": (MODELS["seasonal fertility"], 300, 2.3),
    "by age and time": (MODELS["by age and time"], 300, 1.3),
    "pulse": (MODELS["pulse"], 300, 2),
    "immigration": (GAMMA.replace(death=0.2, immigration=mk.Cohort(150, age=1)), 0, 3),
}


def assert_mean_is_solve(model, initial, until, **options):
    times = until * np.array([0.37, 1])
    counts = np.array([mk.simulate(model, initial, until, seed=seed, **options).counts(times) for seed in range(RUNS)])
    expected = mk.solve(model, initial, times, rtol=1e-3).population.values
    errors = counts.std(axis=0, ddof=1) / math.sqrt(RUNS)
    assert (np.abs(counts.mean(axis=0) - expected) <= 4.5 * errors + 1e-3 * expected).all()


@pytest.mark.parametrize("name", STEADY | VARYING)
def test_the_mean_of_trees_is_what_solve_gives(name):
    assert_mean_is_solve(*(STEADY | VARYING)[name])


@pytest.mark.parametrize("name", STEADY)
def test_so_is_the_mean_in_a_chamber_that_never_fills(name):
    assert_mean_is_solve(*STEADY[name], capacity=10**6)


@pytest.mark.parametrize("capacity", [None, 10**6])
def test_families_of_the_yule_process_are_geometric(capacity):
    table = mk.simulate(mk.Model(1.0), 4000, 1.0, capacity=capacity, seed=1).table
    founder = table["cell"].to_numpy()
    while (parent := table["parent"].to_numpy()[founder - 1]).any():
        founder = np.where(parent > 0, parent, founder)
    sizes = np.bincount(founder[table["fate"] == "censored"])[1:]
    law = stats.geom(math.exp(-1))
    expected = 4000 * np.append(law.pmf(np.arange(1, 8)), law.sf(7))
    assert stats.chisquare(np.bincount(np.minimum(sizes, 8))[1:], expected).pvalue > 1e-3


def test_offspring_numbers_follow_their_law():
    table = mk.simulate(MODELS["offspring law"], 1000, 2, seed=1).table
    broods = np.bincount(table["parent"], minlength=len(table) + 1)[1:][table["fate"] == "divided"]
    seen = np.bincount(broods)
    assert len(seen) == 4 and seen[1] == 0
    assert stats.chisquare(seen[[0, 2, 3]], len(broods) * np.array([0.2, 0.7, 0.1])).pvalue > 1e-3


@pytest.mark.parametrize("capacity", [None, 50])
def test_a_table_is_a_tree_in_order_of_birth(paper_model, capacity):
    tree = mk.simulate(paper_model, {"red": 10}, cells=5000, capacity=capacity, seed=1)
    table, young = tree.table, tree.table[10:]
    assert list(table) == ["cell", "parent", "type", "birth", "end", "fate"]
    assert len(tree) == 5000 and table["birth"].is_monotonic_increasing and table["birth"].max() == tree.until
    mothers = table.set_index("cell").loc[young["parent"]]
    assert (mothers["end"].values == young["birth"].values).all() and (mothers["fate"] == "divided").all()
    assert (young["parent"].value_counts() == 2).all()
    assert (table["end"][table["fate"] == "censored"] == tree.until).all()
    pd.testing.assert_frame_equal(table, mk.simulate(paper_model, {"red": 10}, None, 5000, capacity, 1).table)


def test_a_chamber_holds_no_more_than_its_capacity():
    tree = mk.simulate(mk.Model(1.0, offspring=5), 80, 10, capacity=50, seed=1)
    assert (tree.counts(tree.table["birth"].unique()) == 50).all()
    assert (tree.table["fate"] == "washed out").sum() == len(tree) - 50 - (tree.table["fate"] == "divided").sum()


def test_fixed_divisions_are_counted_at_their_very_instant():
    counts = mk.simulate(mk.Model(mk.Fixed(0.1)), 1, 1.2).counts([0, 0.299, 0.3, 0.7, 1.2])
    assert counts.values.ravel().tolist() == [1, 4, 8, 128, 4096]


@pytest.mark.parametrize("founders", [0, 5, 2000])
def test_extinction_is_a_result(founders):
    tree = mk.simulate(mk.Model(0.2, 1.0), founders, cells=10**6, seed=1)
    assert tree.extinct and "extinct" in repr(tree)
    assert tree.counts([0, 1e6]).values.ravel().tolist() == [founders, 0]
    with pytest.raises(mk.ModelError, match="died out"):
        tree.ancestors()


def test_a_population_in_which_nothing_happens_ends_the_run():
    assert len(mk.simulate(mk.Model(), 3, cells=10)) == 3
    assert len(mk.simulate(mk.Model(), 3000, cells=10**4)) == 3000


def test_ancestors_lead_from_the_founder_to_the_cell():
    tree = mk.simulate(mk.Model(mk.Fixed(1.0)), 1, 3.5)
    line = tree.ancestors(seed=1)
    assert line["birth"].tolist() == [0, 1, 2, 3] and line["parent"].tolist() == [0, *line["cell"][:-1]]
    assert line["fate"].tolist() == ["divided"] * 3 + ["censored"]
    assert tree.ancestors(3)["cell"].tolist() == [1, 3]


def test_a_tree_that_would_outgrow_memory_is_stopped(monkeypatch):
    monkeypatch.setattr(_simulate, "USUAL_CELLS", 10_000)
    with pytest.raises(mk.ModelError, match=r"would outgrow memory.*capacity"):
        mk.simulate(mk.Model(1.0), 1, 1000, seed=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mk.simulate(GAMMA, 1), "when to stop"),
        (lambda: mk.simulate(GAMMA, None, 1), "initial is None"),
        (lambda: mk.simulate(GAMMA, 1, -1), "before the start"),
        (lambda: mk.simulate(GAMMA, 1, cells=10**9), "outgrow memory"),
        (lambda: mk.simulate(GAMMA, 1e12, 1), "at most"),
        (lambda: mk.simulate(mk.Model(1.0, offspring=1e12), 1, 50, seed=1), "outgrow memory"),
        (lambda: mk.simulate(GAMMA, 1, 1, capacity=0), "capacity"),
        (lambda: mk.simulate(mk.Model(1.0, mk.Rate(lambda total: total)), 1, 1, capacity=5), "crowding"),
        (lambda: mk.simulate(mk.Model(1.0, mk.Rate(lambda total: total)), 10**6, 1), "at most 100,000 living"),
        (lambda: mk.simulate(MODELS["pulse"], 1, 1, capacity=5), "Schedule"),
        (lambda: mk.simulate(GAMMA, 1, 1, seed=1).counts([2]), "outside the run"),
        (lambda: mk.simulate(GAMMA, 1, 1, seed=1).ancestors(99), "cell is 99"),
    ],
)
def test_refusals_name_the_remedy(call, words):
    with pytest.raises(mk.ModelError, match=words):
        call()
