"""A model as a value: its types, copies, pickles and descriptions."""

import copy
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import mckendrick as mk


@pytest.mark.parametrize(
    ("arguments", "types"),
    [
        ({"division": 1}, ("all",)),
        ({"division": {"b": 1, "a": 2}, "death": {"a": 1}}, ("b", "a")),
        ({"division": pd.Series({"b": 1, "a": 2})}, ("b", "a")),
        ({"division": dict(zip(np.arange(3, 5), [1, 2], strict=True))}, (3, 4)),
        ({"division": 1, "types": np.array(["x", "y"])}, ("x", "y")),
        ({"division": 1, "transition": sparse.eye_array(3)}, (0, 1, 2)),
        ({"division": 1, "offspring": {2: 0.9, 3: 0.1}}, ("all",)),
        ({"division": {"a": 1}, "death": {"a": 1, "b": 2}}, ("a", "b")),
        ({"division": {"stem": 1}, "transition": {"stem": {"stem": 0.6, "mature": 0.4}}}, ("stem", "mature")),
        ({"division": {"G1": 1}, "death": {"G2": 1}, "transition": {"G1": {"G2": 1}}}, ("G1", "G2")),
    ],
)
def test_types_come_from_the_keys(arguments, types):
    assert mk.Model(**arguments).types == types


@pytest.mark.parametrize(
    "arguments",
    [
        {"division": {"red": 1, "blue": 1}, "death": {"rde": 1}},
        {"division": {"rde": 1, "blue": 1}, "death": {"red": 1, "blue": 1}, "emigration": {"red": 1}},
        {"transition": {"red": {"red": 0.5, "blue": 0.5}, "blue": {"rde": 0.5, "blue": 0.5}}},
        {"division": {"red": 1, "blue": 1}, "transition": lambda a: {"rde": {"red": 1}}},
        {"division": {"red": 1, "blue": 1}, "viability": {"blue": {"rde": 1}}},
        {"immigration": {"rde": 1}, "types": ["red", "blue"]},
    ],
)
def test_a_misspelt_type_is_not_a_new_type(arguments):
    with pytest.raises(mk.ModelError, match=r"""'rde'\. Did you mean "red"\?"""):
        mk.Model(**arguments)


def test_a_model_cannot_be_changed():
    model = mk.Model({"a": 1, "b": 1}, death=mk.Table([0], [1]), transition=np.eye(2))
    with pytest.raises(AttributeError):
        model.death = 2
    with pytest.raises(TypeError):
        model.division["a"] = 2
    for array in (model.transition, model.death.rates):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2


def test_later_changes_to_the_arguments_do_not_reach_it(check_growth):
    division, death, matrix = {"a": [1], "b": 0}, pd.Series({"a": 0.25, "b": 9}), np.eye(2)
    model = mk.Model(division, death, transition=matrix)
    division["a"].append(5)
    death["a"], matrix[:] = 3, 0.5
    check_growth(model.replace(time_unit="h"), 0.75)


def test_replace_leaves_the_original_and_keeps_the_types(check_growth):
    model = mk.Model({"a": 1, "b": 2}, time_unit="h")
    changed = model.replace(division=3, death={"a": 1, "b": 0.5})
    assert (changed.types, changed.time_unit) == (("a", "b"), "h")
    check_growth(changed, 2.5)
    check_growth(model, 2)
    assert mk.Model(1).replace(division={"x": 1, "y": 2}).types == ("x", "y")


@pytest.mark.parametrize(
    "clone", [lambda each: pickle.loads(pickle.dumps(each)), copy.deepcopy], ids=["pickle", "copy"]
)
def test_lambdas_and_local_classes_survive_a_round_trip(clone, check_total):
    rate = 2
    model = mk.Model(
        division={"a": lambda a: rate},
        death={"a": [stats.make_distribution(stats.gamma)(a=1), mk.Rate(lambda time: time)]},
        transition=sparse.eye_array(1),
    )
    check_total(clone(model), 1, [1], [math.exp(0.5)])
    schedule = mk.Schedule({0: model}, period=5, events={0: mk.Add({"a": lambda a: 1.0 * (a < 2)})})
    check_total(clone(schedule), 1, [1], [3 * math.exp(0.5)])


def test_a_description_names_the_laws_and_escapes_the_types():
    model = mk.Model({"<b>": stats.gamma(4, scale=0.5)}, death=[0.1, mk.Fixed(3)], time_unit="h")
    for each in (model, mk.Schedule({0: model})):
        assert "gamma(4, scale=0.5)" in repr(each)
        assert "0.1 + Fixed(age=3.0)" in repr(each)
        assert "&lt;b&gt;" in each._repr_html_()
        assert "<b>" not in each._repr_html_()
