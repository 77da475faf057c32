import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mckendrick as mk
from validation.path_cases import constant_cases

MODELS = {name: model for name, (model, _) in constant_cases().items()}
# name: (model, founders, until)
WEIGHED = {
    "paper": (MODELS["paper"], {"red": 1}, 5),
    "stable": (MODELS["paper"], "stable", 4),
    "shrinking": (MODELS["shrinking"], 3, 3),
    "all by age": (MODELS["all by age"], {"a": 2, "b": mk.Cohort(1, age=0.7)}, 1),
    "people": (MODELS["people"], mk.Counts([0, 20, 50], [2, 1]), 40),
    "budding": (MODELS["budding"], 1, 0.4),
    "ties": (MODELS["ties"], 1, 4.5),
    "certain birth": (mk.Model(0.3, 0.1, fertility=mk.Fixed(1.0)), 1, 2.5),
    "pulses": (mk.Model(death=0.3, fertility=mk.Pulse([1, 2], [0.4, 2.5])), 1, 3.5),
    "certain death": (MODELS["certain death"], 1, 0.5),
    "empirical": (MODELS["empirical"], mk.Cohort(1, age=0.8), 2.9),
    "measured deaths": (mk.Model(1.0, mk.Empirical([0.5, 1.0, 2.0]), emigration=0.2), 1, 1.7),
}


@pytest.fixture(scope="module")
def ancestry(paper_model):
    return mk.sample_paths(paper_model, {"red": 1}, 60_000, 1, retrospective=True, seed=1)


@pytest.mark.parametrize("name", WEIGHED)
def test_the_mean_of_e_to_the_k_is_the_growth_that_solve_gives(name):
    model, initial, until = WEIGHED[name]
    weights = np.exp(mk.sample_paths(model, initial, until, 20_000, seed=1).growth_weight)
    first, last = mk.solve(model, initial, [0, until], rtol=1e-4).total.values
    error = stats.sem(weights)
    assert abs(weights.mean() - last / first) <= 4 * error + 1e-4 * last / first
    assert error < 0.02 * weights.mean()


@pytest.mark.parametrize("retrospective", [False, True])
def test_scores_follow_the_papers_formulas(paper_model, retrospective):
    paths = mk.sample_paths(paper_model, {"blue": 1}, 12, 20, retrospective=retrospective, seed=1)
    for at, path in paths.table.groupby("path"):
        ages, red = (path["end"] - path["birth"]).to_numpy(), (path["type"] == "red").to_numpy()
        scale = np.where(red, 0.5, 1)
        intervals = stats.gamma.logpdf(ages, 4, scale=scale)[:-1].sum() + stats.gamma.logsf(ages, 4, scale=scale)[-1]
        switches = np.log(np.where(red[1:] == red[:-1], 0.8, 0.2)).sum()
        weight = (len(path) - 1) * math.log(2) + stats.gamma.logsf(ages, 8, scale=scale).sum()
        assert not red[0] and ages.sum() == pytest.approx(12)
        assert paths.log_probability[at] == pytest.approx(intervals + switches, abs=1e-8)
        assert paths.growth_weight[at] == pytest.approx(weight, abs=1e-8)


def test_forward_intervals_follow_the_division_law_whatever_the_deaths():
    table = mk.sample_paths(mk.Model(stats.gamma(4), 5.0), 1, 20_000, 1, seed=1).table[:-1]
    assert stats.kstest(table["end"] - table["birth"], stats.gamma(4).cdf).pvalue > 1e-3


def test_retrospective_intervals_follow_the_discounted_law():
    table = mk.sample_paths(mk.Model(stats.gamma(4), 5.0), 1, 20_000, 1, retrospective=True, seed=1).table[:-1]
    assert stats.kstest(table["end"] - table["birth"], stats.gamma(4, scale=2**-0.25).cdf).pvalue > 1e-3


def test_a_retrospective_path_starts_from_a_founder_who_can_have_one():
    model = mk.Model({"barren": 0, "stem": 1.0}, 0.1, transition={"stem": {"stem": 0.8, "barren": 0.2}})
    assert set(mk.sample_paths(model, {"barren": 9, "stem": 1}, 5, 50, retrospective=True, seed=1).table["type"]) == {
        "stem"
    }
    with pytest.raises(mk.ModelError, match="lasting line"):
        mk.sample_paths(model, {"barren": 1}, 5, retrospective=True)


def test_a_triplet_counts_births_per_unit_of_time_and_age():
    model = mk.Model({"a": mk.Fixed(1.0), "b": mk.Fixed(3.0)}, transition={"a": {"b": 1}, "b": {"a": 1}})
    triplet = mk.sample_paths(model, {"a": 1}, 8.5, 2).triplet(1, ages=[0, 2, 2.5, 3])
    assert triplet["link"].values.tolist() == ["a -> b", "b -> a"]
    assert triplet.values == pytest.approx(np.array([[1 / 8, 0], [0, 0], [0, 1 / 2]]))


def test_rate_functions_of_a_poisson_line_at_another_pace():
    # Intervals at rate c where the law has rate r cost c log(c / r) - c + r, and the retrospective law has r = 2.
    triplet = mk.retrospective(mk.Model(1.5), ages=np.linspace(0, 10, 5001)).triplet
    rates = mk.rate_function(mk.Model(1.0, 0.3), triplet)
    assert rates.forward.item() == pytest.approx(special.kl_div(3, 1), abs=1e-5)
    assert rates.retrospective.item() == pytest.approx(special.kl_div(3, 2), abs=1e-5)
    assert rates.growth.item() == pytest.approx(3 * math.log(2) - 0.3, abs=1e-5)


@pytest.mark.parametrize("name", ["paper", "all by age", "people"])
def test_each_rate_function_vanishes_at_its_own_typical_triplet(name):
    lines = mk.retrospective(MODELS[name])
    rates = mk.rate_function(MODELS[name], lines.triplet)
    assert rates.retrospective < 1e-7 and rates.forward > 1e-3


def test_sampled_triplets_are_typical_of_their_own_process(paper_model, ancestry):
    forward = mk.rate_function(paper_model, mk.sample_paths(paper_model, {"red": 1}, 60_000, 1, seed=1).triplet())
    backward = mk.rate_function(paper_model, ancestry.triplet())
    assert forward.forward < 0.003 < 0.05 < forward.retrospective
    assert backward.retrospective < 0.003 < 0.05 < backward.forward
    assert backward.growth.item() == pytest.approx(ancestry.growth_weight[0] / ancestry.until, abs=2e-3)


def test_a_triplet_that_no_path_can_have_costs_infinitely_much(paper_model):
    triplet = mk.retrospective(paper_model).triplet
    stretched = mk.rate_function(paper_model, 2 * triplet)
    assert stretched.forward == math.inf and "fill 2 of the time" in stretched.note
    lopsided = mk.rate_function(paper_model, triplet.where(triplet["link"] != "red -> blue", 0), slack=0.075)
    assert lopsided.retrospective == math.inf and "entered and left" in lopsided.note


def assert_matches_response(model, path, edges, names):
    seen, exact = mk.observed_response(path, ages=edges), mk.response(model, ages=edges)
    for name in names:
        expected = exact[name].sel({dim: seen[dim] for dim in seen[name].dims if dim != "age"})
        assert (abs(seen[name] - expected.values) <= 4.5 * seen[f"{name}_error"]).all(), name
        assert seen[f"{name}_error"].max() < 0.06 * abs(expected).max()


@pytest.mark.parametrize("source", ["sampled", "chamber"])
def test_one_path_shows_the_response(paper_model, ancestry, source):
    if source == "chamber":
        ancestry = mk.simulate(paper_model, {"red": 100}, cells=400_000, capacity=100, seed=1).ancestors(seed=1)
    names = ["link_rate", "viability", "transition", "offspring", "division_interval", "death"]
    assert_matches_response(paper_model, ancestry, [0, 1.5, 2.5, 4], names)


def test_births_that_the_mother_outlives_are_told_from_divisions():
    # Lambda is r (b - 1) + m - gamma, so log b has the coefficient r b and log m has m.
    path = mk.sample_paths(MODELS["budding"], 1, 3000, 1, retrospective=True, seed=1)
    seen = mk.observed_response(path, ages=[0, 20])
    for name, exact in (("offspring", 1.0), ("log_fertility", 3.0), ("death", -1.0)):
        assert 20 * seen[name].item() == pytest.approx(exact, abs=80 * seen[f"{name}_error"].item() + 1e-9)
    assert "division_interval" not in seen


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: mk.sample_paths(m, {"red": 0}, 1), "nobody"),
        (lambda m: mk.sample_paths(m, {"red": 1}, 1, 10**9), "outgrow memory"),
        (lambda m: mk.sample_paths(mk.Schedule({0: m, 1: m.replace(death=1)}), {"red": 1}, 1), "sample_paths"),
        (lambda m: mk.sample_paths(m, {"red": 1}, 9, 2).triplet(2), "from 0 to 1"),
        (lambda m: mk.rate_function(m, np.ones((3, 4))), "Give a DataArray"),
        (lambda m: mk.rate_function(m, -mk.retrospective(m).triplet), "zero or more"),
        (lambda m: mk.observed_response(mk.simulate(m, {"red": 5}, 5, seed=1)), "tree.ancestors"),
        (lambda m: mk.observed_response(pd.DataFrame({"birth": [2, 1, 0]})), "oldest first"),
        (lambda m: mk.observed_response(pd.DataFrame({"birth": [0]})), "longer path"),
    ],
)
def test_refusals_name_the_remedy(paper_model, call, words):
    with pytest.raises(mk.ModelError, match=words):
        call(paper_model)
