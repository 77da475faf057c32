"""Pulses and Leslie matrices in every call of the renewal route, against the matrix's own eigenvectors."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import linalg

import mckendrick as mk

LESLIE = np.array([[0, 2, 3], [0.5, 0, 0], [0, 0.4, 0]])
FACTOR = 1.221196686181
# Of a newborn's offspring, discounted, these come at the ages 2 and 3.
LOTKA_TERMS = np.array([1.0 / FACTOR**2, 0.6 / FACTOR**3])
GENERATION_TIME = LOTKA_TERMS @ [2, 3]


@pytest.fixture(scope="module")
def model():
    return mk.Model.from_leslie(LESLIE)


def test_growth_and_matrix(model):
    assert math.exp(mk.growth_rate(model).value) == approx(FACTOR, abs=1e-12)
    alpha = 0.1 + 2j
    assert mk.renewal_matrix(model, alpha).item() == approx(np.exp(-2 * alpha) + 0.6 * np.exp(-3 * alpha))


def test_stable_state(model):
    values, left, right = linalg.eig(LESLIE, left=True)
    left, right = (vectors[:, values.real.argmax()].real for vectors in (left, right))
    state = mk.stable_state(model, 1, ages=[0, 1, 2, 3])
    assert state.density.values.ravel() == approx(right / right.sum(), rel=1e-10)
    assert (state.reproductive_value / state.reproductive_value[0]).values.ravel() == approx(left / left[0], rel=1e-9)
    assert state.net_reproduction.item() == approx(1.6)
    assert state.generation_time.item() == approx(GENERATION_TIME, rel=1e-10)
    assert "never die out" in state.attrs["note"]


def test_spectrum_holds_the_logs_of_the_eigenvalues(model):
    factors = np.exp(mk.spectrum(model, 20).values)
    distances = np.abs(factors[:, None] - np.linalg.eigvals(LESLIE))
    assert distances.min(axis=0).max() < 1e-10
    assert distances.min(axis=1).max() < 1e-10


def test_gradient():
    def build(births, step):
        return mk.Model.from_leslie([[0, births, 3], [0.5, 0, 0], [0, 0.4, 0]], step)

    found = mk.gradient(build, births=2, step=1).gradient.values
    assert found == approx([0.5 / FACTOR**2 / GENERATION_TIME, -math.log(FACTOR)], rel=1e-8)


def test_retrospective_and_response(model):
    ages = [0, 1.5, 2.5, 3.5]
    assert mk.retrospective(model, ages=ages).interval_density.values.ravel() == approx([0, *LOTKA_TERMS])
    assert mk.stable_state(mk.retrospective_model(model)).generation_time.item() == approx(GENERATION_TIME)
    effect = mk.response(model, ages=ages)
    assert effect.viability.values.ravel() == approx(np.append(0, LOTKA_TERMS) / GENERATION_TIME)
    assert (effect.death * effect.age_width).sum().item() == approx(-1)


def test_a_pulse_of_several_births_among_the_immortal():
    model = mk.Model(fertility=mk.Pulse([2], [5]))
    state = mk.stable_state(model)
    assert state.growth_rate.item() == approx(math.log(5) / 2)
    assert state.mean_age.item() == approx(2 / math.log(5))
    assert mk.retrospective(model).mean_interval.item() == approx(2)
    assert mk.retrospective(model).forward_mean_interval.item() == approx(2)


@pytest.mark.parametrize(
    "matrix",
    [
        [[0, 0.1, 0], [0.5, 0, 0], [0, 0.4, 0.9]],  # The barren old outlast the births.
        [[0, 0.1, 0.003], [0.5, 0, 0], [0, 0.4, 0.5]],  # Births still count after survival has underflowed.
        [[0, 1], [0.5, 1]],
        [[0.5, 0], [0.5, 1]],
    ],
)
def test_an_open_last_class_never_ends(matrix):
    model = mk.Model.from_leslie(matrix, step=2)
    assert math.exp(2 * mk.growth_rate(model).value) == approx(np.linalg.eigvals(matrix).real.max(), rel=1e-12)
    total = np.linalg.matrix_power(matrix, 500)[:, 0].sum()
    assert mk.solve(model, 1, [1000]).total.item() == approx(total, rel=1e-6, abs=0)
