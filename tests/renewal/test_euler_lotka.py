import math

import numpy as np
import pytest
from scipy import integrate, optimize, sparse, stats

import mckendrick as mk
from mckendrick._util.errors import NoGrowthRate
from mckendrick.model.model import life_cycle
from mckendrick.renewal.euler_lotka import renewal_growth


def growth(model, rtol=1e-10, live=None):
    return renewal_growth(life_cycle(model), np.arange(len(model.types)) if live is None else np.array(live), rtol)


def assert_honest(estimate, exact, rtol=1e-10):
    assert abs(estimate.value - exact) <= 3 * estimate.error + 2e-15 * abs(exact)
    assert estimate.error <= rtol * abs(exact)


def test_paper(paper_model):
    assert_honest(growth(paper_model), 0.255193662655364)


@pytest.mark.parametrize(
    ("arguments", "exact"),
    [
        ({"division": 1, "death": 0.3}, 0.7),
        ({"division": 0.2, "death": 1}, -0.8),
        ({"fertility": 2}, 2),
        ({"death": 50}, -50),
        ({"division": stats.uniform(1, 1)}, 0.468175604282695),
        ({"division": mk.Fixed(1.3)}, math.log(2) / 1.3),
        ({"division": mk.Empirical([1, 2])}, math.log((1 + math.sqrt(5)) / 2)),
        ({"death": 1 / 80, "fertility": mk.Table([20, 45], [0.1])}, 0.0163579846232217),
        ({"division": {"A": 1, "B": 3}, "transition": {"A": {"B": 1}, "B": {"A": 1}}}, math.sqrt(13) - 2),
        ({"death": stats.uniform(0, 1), "fertility": 4}, 2.55692908552215),
        ({"death": lambda a: 1 / (1 - a), "fertility": 4}, 2.55692908552215),
        ({"division": stats.gamma(4), "offspring": 1e-3}, 1e-3**0.25 - 1),
    ],
)
def test_closed_forms(arguments, exact):
    assert_honest(growth(mk.Model(**arguments)), exact)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("death", [0.1, 3])
@pytest.mark.parametrize("shape", [0.05, 0.1, 0.5, 4, 400])
def test_gamma_in_any_unit(shape, death, unit):
    model = mk.Model(stats.gamma(shape, scale=unit / shape), death / unit)
    assert_honest(growth(model), (math.expm1(math.log(2) / shape) * shape - death) / unit)


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.pareto(1.5), stats.triang(0.3, 1, 2), stats.weibull_min(0.6)])
def test_other_laws_against_quadrature(law):
    def lotka(alpha):
        return 2 * integrate.quad(lambda u: math.exp(-alpha * law.ppf(u)), 0, 1, points=[0.3], epsrel=1e-11)[0] - 1

    found = growth(mk.Model(law)).value
    assert lotka(found * (1 - 1e-8)) > 0 > lotka(found * (1 + 1e-8))


def test_one_offspring_does_not_grow():
    estimate = growth(mk.Model(stats.gamma(3), offspring=1))
    assert abs(estimate.value) <= estimate.error < 1e-13


def test_only_live_types_count():
    model = mk.Model({"A": 2, "B": 1}, transition={"A": {"A": 0.9, "B": 0.1}})
    assert_honest(growth(model), 1.6)
    assert_honest(growth(model, live=[1]), 1)


def test_heavy_tail_has_no_root():
    with pytest.raises(NoGrowthRate, match="slower than any exponential"):
        growth(mk.Model(stats.lognorm(1), offspring=0.8))


def test_long_chain_with_drift():
    """Its Perron vector spans hundreds of decades. With constant rates, it is similar to a symmetric matrix."""
    size, up, down = 600, 0.3, 0.02
    rates = np.tile([1.0, 1.2, 0.9], size // 3)
    stay = 1 - np.append(np.full(size - 1, up), 0) - np.append(0, np.full(size - 1, down))
    transition = sparse.diags_array([np.full(size - 1, up), stay, np.full(size - 1, down)], offsets=[-1, 0, 1])
    rates[size // 2] = 3
    beside = 2 * np.sqrt(up * down * rates[1:] * rates[:-1])
    exact = np.linalg.eigvalsh(np.diag((2 * stay - 1) * rates) + np.diag(beside, -1))[-1]
    assert_honest(growth(mk.Model(dict(enumerate(rates)), transition=transition)), exact)


def test_shrinking_life_table():
    ages, death, fertility = np.array([0, 1, 15, 30, 50]), [0.02, 0.001, 0.002, 0.004, 0.2], [0, 0, 0.02, 0.01]
    alive = np.exp(-np.append(0, np.cumsum(death[:-1] * np.diff(ages))))

    def lotka(alpha):
        rates = np.array(death[:-1]) + alpha
        return (
            fertility * alive[:-1] * np.exp(-alpha * ages[:-1]) * -np.expm1(-rates * np.diff(ages)) / rates
        ).sum() - 1

    model = mk.Model(death=mk.Table(ages, death), fertility=mk.Table(ages, fertility))
    assert_honest(growth(model), optimize.brentq(lotka, -0.1, -0.01, xtol=1e-18, rtol=1e-15))
