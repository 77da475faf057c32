"""Each coefficient against the growth rates of models that are changed in one window of age."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse, stats

import mckendrick as mk
from mckendrick.model.model import life_cycle
from mckendrick.renewal.euler_lotka import renewal_growth

EDGES, STEP = [0, 0.6, 1.3, 40], 1e-5


def window(age):
    return (age >= EDGES[1]) & (age < EDGES[2])


def difference(build):
    """From one side, since a rate that is zero cannot be lowered."""
    models = [build(n * STEP) for n in range(3)]
    rates = [renewal_growth(life_cycle(each), np.arange(len(each.types)), 1e-13).value for each in models]
    return np.array([-1.5, 2, -0.5]) @ rates / STEP


@pytest.fixture(scope="module")
def effect(aged):
    result = mk.response(aged(), ages=EDGES).isel(age=1)
    return result * result.age_width


@pytest.mark.parametrize("name", ["death", "division", "fertility"])
def test_rates(name, aged, effect):
    model = aged()
    stated = getattr(model, name)
    stated = dict.fromkeys("ab", stated) if callable(stated) else dict(stated)

    def build(x):
        return model.replace(**{name: stated | {"b": [stated["b"], mk.Table(EDGES[1:3], [x])]}})

    assert effect[name].sel(type="b").item() == approx(difference(build), abs=1e-8)


def test_offspring(aged, effect):
    model = aged()

    def build(x):
        return model.replace(offspring={"a": lambda a: model.offspring(a) * (1 + x * window(a)), "b": model.offspring})

    assert effect.offspring.sel(type="a").item() == approx(difference(build), abs=1e-8)


def test_viability(aged, effect):
    model = aged()

    def build(x):
        changed = {"a": model.viability, "b": lambda a: model.viability(a) * (1 + x * window(a))}
        return model.replace(viability={"a": changed, "b": model.viability})

    assert effect.viability.sel(link="a -> b").item() == approx(difference(build), abs=1e-8)


def test_transition(aged, effect):
    model = aged()

    def build(x):
        changed = {"a": lambda a: 0.3 + x * window(a), "b": lambda a: 0.7 - x * window(a)}
        return model.replace(transition=dict(model.transition) | {"b": changed})

    predicted = effect.transition.sel(link=["b -> a", "b -> b"]).values @ [1 / 0.3, -1 / 0.7]
    assert predicted == approx(difference(build), abs=1e-8)


@pytest.mark.parametrize("fertility", [0, 0.5, [0.2, mk.Fixed(2)]])
@pytest.mark.parametrize("atoms", [False, True])
def test_division_interval(fertility, atoms):
    edges, chances, shift = np.array([0.5, 1, 2, 3]), np.array([0.2, 0.5, 0.3]), np.array([1, -3, 2])

    def build(x):
        weights = chances + x * shift
        law = stats.rv_histogram((weights, edges), density=False)()
        return mk.Model(mk.Empirical(edges[1:], counts=weights) if atoms else law, 0.1, fertility=fertility)

    coefficient = mk.response(build(0), ages=edges).division_interval.values[:, 0]
    assert coefficient * np.diff(edges) @ (shift / chances) == approx(difference(build), abs=1e-7)


def test_fertility_of_a_type_that_has_none():
    def build(x):
        transition = {"A": {"A": 0.7, "B": 0.3}, "B": {"A": 1}}
        return mk.Model({"A": 1}, {"B": 0.5}, fertility={"B": x}, transition=transition)

    effect = mk.response(build(0))
    assert (effect.fertility * effect.age_width).sum("age").sel(type="B").item() == approx(difference(build), abs=1e-8)


def test_a_chain_stays_sparse():
    size = 1000
    transition = sparse.diags_array([0.1, 0.8, 0.1], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    transition[0, 0] = transition[-1, -1] = 0.9
    effect = mk.response(mk.Model(stats.gamma(4), transition=transition), ages=[0, 2, 100])
    assert effect.sizes["link"] == 3 * size - 2
    assert (effect.death * effect.age_width).sum("age").values == approx(-1 / size, rel=1e-8)


def test_default_grid_holds_all_divisions_of_a_sharp_law():
    effect = mk.response(mk.Model(stats.gamma(1e5, scale=1e-5)))
    assert (effect.viability * effect.age_width).sum().item() == approx(effect.link_rate.item(), rel=1e-9)
