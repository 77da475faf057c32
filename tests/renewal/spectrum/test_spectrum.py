import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, sparse, special, stats

import mckendrick as mk


def falling(values, k=None):
    """Sorted as the spectrum is."""
    values = np.asarray(values, dtype=complex)
    size = np.abs(values).max()
    return values[np.lexsort((-values.imag, np.abs(values.imag / size).round(9), -(values.real / size).round(9)))][:k]


def gamma_roots(shape, offspring=2):
    turns = np.arange(-math.ceil(shape / 2) + 1, math.floor(shape / 2) + 1)
    return offspring ** (1 / shape) * np.exp(2j * np.pi * turns / shape) - 1


def assert_roots(found, exact, rtol=1e-9):
    size = np.abs(exact).max()
    assert np.asarray(found) == approx(exact, abs=rtol * size)
    assert (np.abs(found.values - exact) <= 3 * found.error.values + 1e-12 * size).all()


def test_paper(paper_model):
    roots, wave = mk.spectrum(paper_model, 4), -0.78936038618 + 1.18939798005j
    assert np.asarray(roots) == approx([0.255193662655364, 0.02262626456, wave, wave.conjugate()], abs=1e-10)
    assert complex(roots[2]) == approx(wave)
    assert roots.damping_time[1].item() == approx(1 / (0.255193662655364 - 0.02262626456))
    assert roots.period.values == approx([np.inf, np.inf, 2 * np.pi / wave.imag, 2 * np.pi / wave.imag])
    assert np.asarray(mk.spectrum(paper_model, 1)) == approx([0.255193662655364])


def test_against_phases(phases):
    def off_poles(values):
        """The phases also have eigenvalues on the poles of M. They are no roots; round-off scatters them."""
        return np.abs(np.asarray(values)[:, None] / phases.ageing.diagonal() - 1).min(axis=1) > 0.01

    exact, found = falling(np.linalg.eigvals(phases.matrix)), mk.spectrum(phases.model, 12)
    assert len(found) == 12 or "only" in found.attrs["note"]
    exact = exact[off_poles(exact)]
    kept = found[off_poles(found)]
    assert_roots(kept, exact[: len(kept)] if len(found) == 12 else exact, 1e-8)


def test_quadrature_against_phases(phases):
    """An offspring number that is given as a function rules out the closed form."""
    model = phases.model
    found = mk.spectrum(model.replace(offspring={at: mk.Table([0], [b]) for at, b in model.offspring.items()}), 5)
    exact, abscissa = falling(np.linalg.eigvals(phases.matrix), 5), phases.ageing.diagonal().max()
    assert len(found) >= np.count_nonzero(exact.real > 0.7 * abscissa)
    assert_roots(found, exact[: len(found)], 1e-7)


@pytest.mark.parametrize(("shape", "k"), [(4, 4), (12, 12), (30, 30), (30.5, 7), (400, 9), (1e4, 5)])
def test_gamma(shape, k):
    assert_roots(mk.spectrum(mk.Model(stats.gamma(shape), 0.1), k), falling(gamma_roots(shape), k) - 0.1)


@pytest.mark.parametrize(("shape", "size"), [(1, 2), (4, 2), (7, 4), (12, 3)])
def test_singular_transition_adds_no_roots(shape, size):
    found = mk.spectrum(mk.Model(stats.gamma(shape), transition=np.full((size, size), 1 / size)), shape + 2)
    assert_roots(found, falling(gamma_roots(shape)))


def test_double_roots_are_repeated():
    found = mk.spectrum(mk.Model(stats.gamma(9), transition=0.7 * np.eye(3) + 0.1), 5)
    assert_roots(found, falling([*gamma_roots(9), *gamma_roots(9, 1.4), *gamma_roots(9, 1.4)], 5))


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (mk.Model(1, 0.3), [0.7]),
        (mk.Model({"A": 1, "B": 3}, transition={"A": {"B": 1}, "B": {"A": 1}}), [13**0.5 - 2, -(13**0.5) - 2]),
        (mk.Model({"A": 2, "B": 1}, transition={"A": {"A": 0.9, "B": 0.1}}), [1.6, 1]),
        (mk.Model(stats.gamma(0.5)), [3]),
    ],
)
def test_none_is_made_up(model, exact):
    found = mk.spectrum(model, 4)
    assert_roots(found, np.array(exact))
    assert "eigenvalue" in found.attrs["note"]


@pytest.mark.parametrize("waking", [1e-4, 1e-7])
def test_persisters_do_not_hide_the_fast_waves(waking):
    """Nearly all of a generation is spent asleep, and the waves are those of the type that cannot replace itself."""
    model = mk.Model({0: stats.gamma(4, scale=0.25), 1: waking}, {0: 5}, transition=[[0.999, 1], [0.001, 0]])
    matrix = np.diag([-9, -9, -9, -9, -waking]) + np.diag([4, 4, 4, 0.008], -1)
    matrix[0, 3:] = 8 * 0.999, 2 * waking
    assert_roots(mk.spectrum(model, 5), falling(np.linalg.eigvals(matrix)))


def test_a_slow_type_that_is_all_but_cut_off():
    model = mk.Model({0: stats.gamma(2), 1: stats.gamma(4, scale=1e4)}, transition=[[1 - 1e-9, 1e-9], [1e-9, 1 - 1e-9]])
    kept = 2 * (1 - 1e-9)
    assert_roots(mk.spectrum(model, 6), falling([*gamma_roots(2, kept), *gamma_roots(4, kept) / 1e4]))


def test_fixed_division_never_settles():
    found = mk.spectrum(mk.Model(mk.Fixed(2)), 5)
    assert_roots(found, (math.log(2) + 2j * np.pi * np.array([0, 1, -1, 2, -2])) / 2)
    assert (found.damping_time == np.inf).all()


def test_delay_against_lambert():
    """(alpha + 2) exp(alpha) = 4, whose roots lie on both sides of the pole at -2."""
    exact = [special.lambertw(4 * math.e**2, branch, tol=1e-15) - 2 for branch in range(-20, 21)]
    assert_roots(mk.spectrum(mk.Model(mk.Table([1], [2])), 21), falling(exact, 21))


def test_roots_out_of_frequency_order_are_not_missed():
    """Uniform division: the third wave fades more slowly than the second."""
    guesses = (np.linspace(-2, 1, 7)[:, None] + 1j * np.linspace(0.1, 80, 400)).ravel()
    with np.errstate(all="ignore"):
        for _ in range(50):
            z = np.exp(-guesses)
            miss = 2 * (z - z**2) - guesses
            guesses = guesses - miss / (2 * (2 * z**2 - z) - 1)
    roots = guesses[(np.abs(miss) < 1e-12) & (np.abs(guesses) > 0.1)]
    roots = np.append(roots, roots.conjugate())
    roots = roots[np.unique(roots.round(6), return_index=True)[1]]
    assert_roots(mk.spectrum(mk.Model(stats.uniform(1, 1)), 9), falling(roots, 9))


def test_waves_of_a_lognormal_lie_left_of_zero():
    wave = complex(mk.spectrum(mk.Model(stats.lognorm(0.25)), 2)[1])

    def along_ray(t):
        """The transform's true continuation, by an integral over complex ages."""
        log_age = t - 0.3j
        return np.exp(-(log_age**2) / 0.125 - wave * np.exp(log_age)) / (0.25 * math.sqrt(2 * math.pi))

    assert wave.real < 0
    assert 2 * integrate.quad(along_ray, -3, 3, complex_func=True)[0] == approx(1, abs=1e-9)


def test_sparse_chain():
    size = 62
    transition = sparse.diags_array([0.1, 0.8, 0.1], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    transition[0, 0] = transition[-1, -1] = 0.9
    exact = (2 * (0.8 + 0.2 * np.cos(np.pi * np.arange(2) / size))) ** 0.25 - 1
    assert_roots(mk.spectrum(mk.Model(stats.gamma(4), transition=transition), 2), exact)


@pytest.mark.parametrize("k", [0, 2.5, "all", 10**6])
def test_bad_k(k):
    with pytest.raises(mk.ModelError, match="k is"):
        mk.spectrum(mk.Model(1), k)


def test_barren_model_has_none():
    with pytest.raises(mk.ModelError, match="no type renews"):
        mk.spectrum(mk.Model(death=1), 2)
