import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mckendrick as mk
from mckendrick.model.model import life_cycle


def summed(result, name):
    return (result[name] * result.age_width).sum("age").values


def test_paper(paper_model):
    lines = mk.retrospective(paper_model)
    assert lines.transition.sel(daughter="red").values == approx([0.911407701967, 0.391349469462], abs=1e-11)
    assert lines.type_share.sel(type="red").item() == approx(0.815410318432, abs=1e-11)
    assert lines.forward_transition.values == approx(np.array([[0.8, 0.2], [0.2, 0.8]]))
    assert lines.forward_type_share.values == approx([0.5, 0.5])
    assert lines.forward_mean_interval.values == approx([2, 4])
    assert lines.forward_time_share.values == approx([1 / 3, 2 / 3])
    assert lines.forward_link_rate.sel(link="red -> blue").item() == approx(0.5 * 0.2 / 3)


@pytest.mark.parametrize("prefix", ["", "forward_"])
def test_constraints_hold_where_everything_depends_on_age(aged, prefix):
    lines = mk.retrospective(aged())
    rates = summed(lines, prefix + "triplet").reshape(2, 2)
    assert rates.ravel() == approx(lines[prefix + "link_rate"].values, abs=1e-9)
    assert rates.sum(axis=0) == approx(rates.sum(axis=1), abs=1e-9)
    assert summed(lines, prefix + "interval_rate") == approx(rates.sum(axis=1), abs=1e-9)
    assert summed(lines, prefix + "interval_density") == approx([1, 1], abs=1e-9)
    assert summed(lines, prefix + "kernel") == approx(lines[prefix + "transition"].values.ravel(), abs=1e-9)
    assert summed(lines, prefix + "occupation") == approx(lines[prefix + "time_share"].values, abs=1e-9)
    assert lines[prefix + "time_share"].sum().item() == approx(1, abs=1e-12)


def test_against_phases(phases):
    _, left, right = phases.dominant()
    lines = mk.retrospective(phases.model)
    by_mother = (phases.births * right) @ np.eye(len(phases.model.types))[phases.kind]
    rates = ((left @ phases.newborn)[:, None] * by_mother).T
    assert lines.transition.values == approx(rates / rates.sum(axis=1)[:, None], abs=1e-10)
    assert lines.link_rate.values == approx(rates.ravel(), rel=1e-9)
    assert lines.time_share.values == approx(np.bincount(phases.kind, left * right), abs=1e-10)


@pytest.mark.parametrize("shape", [0.4, 5])
def test_selection_shortens_gamma_intervals(shape):
    edges = np.linspace(0, 6, 25)
    lines = mk.retrospective(mk.Model(stats.gamma(shape), 0.7), ages=edges)
    for name, scale in (("interval_density", 2 ** (-1 / shape)), ("forward_interval_density", 1)):
        assert lines[name].values[:, 0] / 4 == approx(np.diff(stats.gamma(shape, scale=scale).cdf(edges)), abs=1e-12)


def test_dead_ends_have_no_law():
    lines = mk.retrospective(mk.Model({"A": 2, "B": 1}, transition={"A": {"A": 0.9, "B": 0.1}}))
    assert lines.type_share.values.tolist() == [1, 0]
    assert lines.transition.values == approx(np.array([[1, 0], [np.nan, np.nan]]), nan_ok=True)
    assert lines.forward_type_share.values == approx([0, 1])


def test_forward_line_may_end():
    lines = mk.retrospective(mk.Model({"A": 2}, {"B": 1}, transition={"A": {"A": 0.9, "B": 0.1}}, types=["A", "B"]))
    assert lines.forward_time_share.values == approx([0, 1])
    assert not lines.forward_link_rate.any()


def test_heavy_forward_tail():
    lines = mk.retrospective(mk.Model(stats.pareto(0.8)))
    assert lines.forward_mean_interval.item() == math.inf
    assert "past the last age" in lines.attrs["note"]


def test_many_links_are_not_spread_over_age():
    model = mk.Model(1.0, transition=np.full((60, 60), 1 / 60))
    for result in (mk.retrospective(model), mk.response(model)):
        assert not any({"age", "link"} <= set(variable.dims) for variable in result.data_vars.values())
        assert result.link_rate.values == approx(2 / 3600)
        assert "left out" in result.attrs["note"]


@pytest.mark.parametrize(
    "arguments",
    [
        {"division": 1.0},
        {"division": stats.gamma(0.4)},
        {"division": stats.uniform(1, 1)},
        {"division": stats.lognorm(0.6), "death": 2},
        {"division": mk.Fixed(1.5)},
        {"division": mk.Empirical([1, 1, 2, 3.5]), "death": 0.1},
        {"division": [mk.Fixed(2), stats.gamma(3)], "fertility": [0.3, mk.Fixed(1)]},
        {"division": mk.Table([1], [0.5]), "fertility": mk.Fixed(0.5)},
        {"death": 1 / 80, "fertility": mk.Table([20, 30, 35, 45], [0.1, 0, 0.05])},
        None,
    ],
)
def test_the_model_runs_forward_as_the_ancestors_did(arguments, aged):
    model = mk.Model(**arguments) if arguments else aged()
    back = mk.retrospective(model)
    edges = np.linspace(0, 4.1 * back.mean_interval.max().item(), 30)
    line = mk.retrospective_model(model)
    back, forth = mk.retrospective(model, ages=edges), mk.retrospective(line, ages=edges)
    assert forth.growth_rate.item() == approx(0, abs=1e-12)
    for name in ("transition", "mean_interval", "triplet", "occupation"):
        assert forth["forward_" + name].values == approx(back[name].values, rel=1e-9, abs=1e-11)
    draws = life_cycle(line).lives[0].division.draw(np.random.default_rng(1), np.zeros(20_000))
    expected = back.interval_density.values[:, 0] * np.diff(edges)
    assert np.histogram(draws, edges)[0] / len(draws) == approx(expected, abs=0.015)
    assert draws.mean() == approx(back.mean_interval[0].item(), abs=4 * draws.std() / len(draws) ** 0.5 + 1e-12)


def test_the_model_can_be_pickled():
    young = {"a": mk.Table([0, 1], [0.9, 0.2]), "b": mk.Table([0, 1], [0.1, 0.8])}
    model = mk.Model({"a": stats.gamma(2), "b": 0.2}, transition={"a": young, "b": {"a": 1}})
    copy = pickle.loads(pickle.dumps(mk.retrospective_model(model)))
    assert mk.retrospective(copy).forward_transition.values == approx(mk.retrospective(model).transition.values)


def test_a_retrospective_model_pickled_by_version_0_1_0_still_works():
    def table(early, late):
        return mk.Table([0, 1], [early, late])

    transition = {"a": {"a": table(0.7, 0.4), "b": table(0.3, 0.6)}, "b": {"a": 1}}
    model = mk.Model({"a": table(1, 2), "b": 1}, transition=transition)
    stored = pickle.loads((Path(__file__).parent / "stored" / "retrospective-0.1.0.pickle").read_bytes())
    expected = mk.stable_state(model).generation_time.item()
    assert mk.stable_state(stored).generation_time.item() == approx(expected, rel=1e-9)
