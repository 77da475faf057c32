import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mckendrick as mk


def test_against_phases(phases):
    rate, unit = phases.dominant()[0], -phases.ageing.diagonal().max()
    alphas = [rate, rate + unit * (0.3 + 2j), unit * (-0.3 - 1j), unit * 40j]
    matrices = mk.renewal_matrix(phases.model, alphas)
    assert matrices.dims == ("alpha", "daughter", "mother")
    assert matrices.values == approx(np.array([phases.renewal(alpha) for alpha in alphas]), rel=1e-10, abs=1e-12)


def test_the_papers_table_comes_from_its_estimate(paper_model):
    matrix = mk.renewal_matrix(paper_model, 0.255106).values
    values, vectors = np.linalg.eig(matrix.T)
    left = vectors[:, values.argmax()]
    assert (left[:, None] * matrix / left).ravel() == approx([0.911540, 0.391355, 0.088627, 0.608812], abs=1e-6)


@pytest.mark.parametrize("frequency", [0.1, 30, 1e3, 1e6])
def test_any_frequency(frequency):
    alpha = 0.2 + 1j * frequency
    assert mk.renewal_matrix(mk.Model(stats.gamma(0.5)), alpha).item() == approx(2 / (1 + alpha) ** 0.5, abs=1e-12)
    uniform = 2 * (np.exp(-alpha) - np.exp(-2 * alpha)) / alpha
    assert mk.renewal_matrix(mk.Model(stats.uniform(1, 1)), alpha).item() == approx(uniform, abs=1e-12)


def test_divergence_is_infinite_only_for_the_slow_mother():
    matrix = mk.renewal_matrix(mk.Model({"slow": stats.gamma(2), "fast": 3}), -2)
    assert matrix.values == approx(np.array([[np.inf, 0], [0, 6]]))


def test_barren_model():
    assert mk.renewal_matrix(mk.Model(death=1), [0, 1]).values.ravel().tolist() == [0, 0]


@pytest.mark.parametrize("alpha", ["fast", np.nan, [], [[1, 2]], None, [1, [2]]])
def test_bad_alpha(alpha):
    with pytest.raises(mk.ModelError, match="alpha is"):
        mk.renewal_matrix(mk.Model(1), alpha)
