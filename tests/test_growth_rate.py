"""Growth rates with closed forms by each deterministic route, and the cross-check."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import mckendrick as mk
from mckendrick.pde.growth import eigen


def _cliff(alpha):
    """The Euler-Lotka equation of a division rate of 0.5, with all that are left dividing at age 3."""
    left = np.exp(-3 * (alpha + 0.5))
    return (1 - left) / (alpha + 0.5) + 2 * left - 1


PAPER = 0.255193662655364
ROUTES = pytest.mark.parametrize("method", ["renewal", "eigen", "long-time"])
KNOWN = {
    "growing": (mk.Model(1, 0.3), 0.7),
    "shrinking": (mk.Model(0.2, 1), -0.8),
    **{f"gamma {k}": (mk.Model(stats.gamma(k, scale=1 / k), 0.1), (2 ** (1 / k) - 1) * k - 0.1) for k in (0.5, 4, 400)},
    "case B": (mk.Model(stats.gamma(4, scale=0.5), stats.gamma(8, scale=0.5)), 0.335137886846),
    "uniform": (mk.Model(stats.uniform(1, 1)), 0.468175604282695),
    "fixed": (mk.Model(mk.Fixed(0.7)), np.log(2) / 0.7),
    "fertile window": (mk.Model(death=1 / 80, fertility=mk.Table([20, 45], [0.1])), 0.0163579846232217),
    "cyclic": (mk.Model({"A": 1, "B": 3}, transition={"A": {"B": 1}, "B": {"A": 1}}), np.sqrt(13) - 2),
    "pole": (mk.Model(death=stats.uniform(0, 1), fertility=4), 2.55692908552215),
    "cliff": (mk.Model(lambda age: 1e12 if age > 3 else 0.5), optimize.brentq(_cliff, 0.1, 1, xtol=1e-15)),
    "long tail": (mk.Model(stats.levy()), np.log(2) ** 2 / 2),
}


@pytest.mark.parametrize(("method", "rtol"), [("renewal", 1e-10), ("eigen", 1e-10), ("long-time", 1e-8)])
def test_paper(paper_model, method, rtol):
    found = mk.growth_rate(paper_model, method, rtol=rtol)
    assert float(found) == approx(PAPER, rel=rtol, abs=0)
    assert abs(found.value - PAPER) <= 3 * found.error + 1e-15
    assert (found.method, found.time_unit) == (method, "h")


@ROUTES
@pytest.mark.parametrize("name", KNOWN)
def test_known(name, method):
    model, expected = KNOWN[name]
    found = mk.growth_rate(model, method, rtol=1e-7)
    assert found.value == approx(expected, rel=1e-7)
    assert abs(found.value - expected) <= 3 * found.error + 1e-12


def test_a_viability_that_jumps_next_to_a_line_of_a_very_fine_grid():
    low, width = 1.05101, 0.99476

    def births(age, alpha):
        alive = min(1, (low + width - age) / width)
        return (1 - 0.3 * (age > 1)) * (0.2 * alive + 2 * (age > low) / width) * np.exp(-alpha * age)

    def excess(alpha):
        return integrate.quad(births, 0, low + width, (alpha,), points=[1, low], epsabs=0, epsrel=1e-13)[0] - 1

    model = mk.Model(stats.uniform(low, width), fertility=0.2, viability=lambda age: 1 - 0.3 * (age > 1))
    found = mk.growth_rate(model, "eigen", rtol=1e-10)
    assert abs(found.value - optimize.brentq(excess, 0, 1, xtol=1e-15)) <= 3 * found.error + 1e-14


@ROUTES
@pytest.mark.parametrize("unit", [1e-6, 0.0317, 1, 1e6])
def test_offspring_that_jump_with_age(method, unit):
    def excess(alpha):
        return (2 - 0.6 * np.exp(-(1 + alpha) * np.sqrt(2))) / (1 + alpha) - 1

    model = mk.Model(1 / unit, offspring=lambda age: 2 - 0.6 * (age > np.sqrt(2) * unit))
    assert mk.growth_rate(model, method, rtol=1e-9).value * unit == approx(optimize.brentq(excess, 0, 1), rel=1e-9)


@ROUTES
def test_only_what_can_be_reached_counts(method):
    model = mk.Model({"A": 5.0, "B": 1.0}, transition={"A": {"A": 0.9, "B": 0.1}})
    assert mk.growth_rate(model, method).value == approx(4, rel=1e-7)
    assert mk.growth_rate(model, method, initial={"B": 1}).value == approx(1, rel=1e-7)


@ROUTES
def test_no_root(method):
    with pytest.raises(mk.ModelError, match="slower than any exponential"):
        mk.growth_rate(mk.Model(stats.lognorm(0.5), offspring=0.8), method)


def test_a_misspelt_method(paper_model):
    with pytest.raises(mk.ModelError, match="long-time"):
        mk.growth_rate(paper_model, "longtime")


def test_cross_check_agrees(paper_model):
    check = mk.cross_check(paper_model, seed=1)
    assert check.method.values.tolist() == ["long-time", "eigen", "renewal", "paths", "variational"]
    assert check.agrees.all()
    assert (abs(check.growth_rate - PAPER) <= 4 * check.error + 1e-15).all()


def test_cross_check_catches_a_perturbed_route(paper_model, monkeypatch):
    honest = eigen.eigen_growth
    monkeypatch.setattr(eigen, "eigen_growth", lambda *a: replace(found := honest(*a), value=found.value + 1e-5))
    check = mk.cross_check(paper_model, seed=1)
    assert check.method.values[~check.agrees.values].tolist() == ["eigen"]


def test_cross_check_leaves_out_what_does_not_apply():
    check = mk.cross_check(mk.Schedule({0: mk.Model(1.0), 1: mk.Model(1.0, 1.2)}, period=2), seed=1)
    assert check.method.values.tolist() == ["long-time", "eigen", "paths"]
    assert check.agrees.all()
    assert check.growth_rate.loc["eigen"].item() == approx(0.4, rel=1e-8)
    assert "renewal: " in check.attrs["left_out"]
