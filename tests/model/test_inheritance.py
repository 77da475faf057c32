"""Transition, viability and offspring."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, sparse

import mckendrick as mk

DIVISION = {"a": 1, "b": 2}
MATRIX = np.array([[0.9, 0.3], [0.1, 0.7]])
TIMES = [0.7, 2]


def constant_course(births):
    """From one newborn of type a, when a division of type j gives births[i, j] newborns of type i."""
    return np.array([linalg.expm((births - np.eye(2)) * [1, 2] * time)[:, 0] for time in TIMES])


@pytest.mark.parametrize(
    "transition",
    [
        {"a": {"a": 0.9, "b": 0.1}, "b": {"b": 0.7, "a": 0.3}},
        {"b": pd.Series({"b": 0.7, "a": 0.3}), "a": {"a": 0.9, "b": 0.1}},
        MATRIX,
        MATRIX.tolist(),
        sparse.csr_array(MATRIX),
        sparse.coo_matrix(MATRIX),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX[::-1, ::-1], index=["b", "a"], columns=["b", "a"]),
    ],
    ids=["mapping", "series", "array", "lists", "csr", "coo", "frame", "frame in another order"],
)
def test_forms_of_a_constant_transition(transition):
    run = mk.solve(mk.Model(DIVISION, transition=transition), {"a": 1}, TIMES)
    assert run.population.values == pytest.approx(constant_course(2 * MATRIX), rel=1e-6)


@pytest.mark.parametrize(
    "transposed", [MATRIX.T, sparse.csr_array(MATRIX.T), pd.DataFrame(MATRIX.T, index=["a", "b"], columns=["a", "b"])]
)
def test_a_transposed_matrix_is_refused(transposed):
    with pytest.raises(mk.ModelError, match="transposed"):
        mk.Model(DIVISION, transition=transposed)


@pytest.mark.parametrize(
    ("viability", "matrix"),
    [
        (0.8, 0.8),
        ({"b": 0.5}, [[1, 0.5], [1, 0.5]]),
        ({"a": {"b": 0.5}}, [[1, 1], [0.5, 1]]),
        ([[1, 0.2], [0.5, 0.9]], [[1, 0.2], [0.5, 0.9]]),
    ],
)
def test_forms_of_viability(viability, matrix):
    run = mk.solve(mk.Model(DIVISION, transition=MATRIX, viability=viability), {"a": 1}, TIMES)
    assert run.population.values == pytest.approx(constant_course(2 * MATRIX * matrix), rel=1e-6)


@pytest.mark.parametrize(
    ("offspring", "means"),
    [({2: 0.9, 3: 0.1}, [2.1, 2.1]), ({"a": 1}, [1, 2]), ({"a": {0: 0.25, 4: 0.75}, "b": 1.5}, [3, 1.5])],
)
def test_forms_of_offspring(offspring, means):
    run = mk.solve(mk.Model(DIVISION, transition=MATRIX, offspring=offspring), {"a": 1}, TIMES)
    assert run.population.values == pytest.approx(constant_course(MATRIX * means), rel=1e-6)


def test_offspring_by_integer_type(check_growth):
    check_growth(mk.Model({0: 1, 1: 2}, offspring={0: 5, 1: 2}), 4)


@pytest.mark.parametrize(
    "transition",
    [
        {"a": {"a": lambda a: np.exp(-a), "b": lambda a: 1 - np.exp(-a)}, "b": {"a": 0.3, "b": 0.7}},
        {"a": lambda a: {"a": math.exp(-a), "b": 1 - math.exp(-a)}, "b": {"a": 0.3, "b": 0.7}},
        lambda a: [[math.exp(-a), 0.3], [1 - math.exp(-a), 0.7]],
    ],
    ids=["each chance", "a mother's row", "the matrix"],
)
def test_a_transition_that_depends_on_age(transition, check_growth):
    def perron(x):
        return linalg.eigvals(np.array([[2, 1.2], [2 / (1 + x), 2.8]]) / (2 + x)).real.max()

    check_growth(mk.Model(DIVISION, transition=transition), optimize.brentq(lambda x: perron(x) - 1, 0, 5, xtol=1e-15))


def test_a_viability_that_depends_on_age(check_growth):
    check_growth(mk.Model(division=2, viability=lambda a: math.exp(-a / 3)), 2 - 1 / 3)


def test_a_viability_that_jumps_at_the_age_of_division(check_growth):
    check_growth(mk.Model(division=mk.Fixed(2), viability=lambda a: 1 if a < 2 else 0.75), math.log(1.5) / 2)


def test_offspring_that_depend_on_age(check_growth):
    check_growth(mk.Model(division=1, offspring=lambda a: 1 + a), (math.sqrt(5) - 1) / 2)
    root = optimize.brentq(lambda x: 2 * math.exp(-0.7 * (1 + x)) - x, 0, 5, xtol=1e-15)
    check_growth(mk.Model(division=1, offspring=mk.Table([0, 0.7], [1, 3])), root)
