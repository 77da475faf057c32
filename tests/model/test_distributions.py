"""Waiting times given as SciPy distributions, against Euler-Lotka roots and survival functions."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import mckendrick as mk

Gamma = stats.make_distribution(stats.gamma)
Normal, Uniform = stats.Normal, stats.Uniform


class DensityOnly(stats.rv_continuous):
    def _pdf(self, x):
        return x * np.exp(-x)


class CdfOnly(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - (1 + x) * np.exp(-x)


def histogram(counts, edges):
    return stats.rv_histogram((counts, edges), density=False)


# A law, and the ages inside its support where its density is not smooth.
LAWS = {
    "shifted gamma": (stats.gamma(2, loc=0.7, scale=0.4),),
    "shifted exponential": (stats.expon(0.37, 1.1),),
    "unfrozen exponential": (stats.expon,),
    "infinite hazard": (stats.weibull_min(c=0.6),),
    "lognormal": (stats.lognorm(0.4, scale=2),),
    "truncated normal": (stats.truncnorm(-2, np.inf, 2, 1),),
    "inverse gaussian": (stats.invgauss(0.3, scale=4),),
    "triangle": (stats.triang(0.3, 1, 2), 1.6),
    "power tail": (stats.pareto(1.5),),
    "histogram with a gap": (histogram([1, 3, 0, 2], [1, 1.3, 1.7, 2.1, 2.9]), 1.3, 1.7, 2.1),
    "histogram with empty ends": (histogram([0, 3, 1, 0], [0, 1.3, 1.7, 2.1, 2.9])(), 1.3, 1.7, 2.1),
    "histogram with a spike": (histogram([50, 0.2, 50], [1, 1.4321, 1.43211, 2]), 1.4321, 1.43211),
    "new shifted gamma": (Gamma(a=3) * 0.5 + 0.3,),
    "new uniform": (Uniform(a=1, b=2),),
    "new lognormal": (stats.exp(Normal(mu=0.2, sigma=0.3)),),
    "new truncated normal": (stats.truncate(Normal(mu=2, sigma=0.5), lb=0),),
    "new truncated gamma": (stats.truncate(Gamma(a=3), 1, 4),),
    "mixture with a gap": (stats.Mixture([Uniform(a=1, b=1.5), Uniform(a=3, b=4)], weights=[0.6, 0.4]), 1.5, 3),
    "mixture with a slow part": (stats.Mixture([Gamma(a=4) * 0.25, Gamma(a=1) * 1e4], weights=[0.999, 0.001]),),
    "mixture with a spike": (stats.Mixture([Gamma(a=2), Uniform(a=1.2, b=1.2001)], weights=[0.99, 0.01]), 1.2, 1.2001),
}


def integral(f, law, corners, upto):
    """Of f(age) times the density. A survival of e^-60 or a discount of the same is left out."""
    low, high = float(law.support()[0]), min(float(law.support()[1]), upto)
    edges = np.unique(np.clip([low, *corners, 1, 3, 10, 40, high], low, high))
    return integrate.tanhsinh(lambda a: f(a) * law.pdf(a), edges[:-1], edges[1:], rtol=1e-14, minlevel=4).integral.sum()


@pytest.mark.parametrize("name", LAWS)
def test_division_times_give_the_euler_lotka_root(name, check_growth):
    law, *corners = LAWS[name]
    expected = optimize.brentq(
        lambda rate: 2 * integral(lambda a: np.exp(-rate * a), law, corners, 600) - 1, 0.1, 5, xtol=1e-14
    )
    check_growth(mk.Model(division=law), expected)


@pytest.mark.parametrize("name", LAWS)
def test_a_cohort_dies_by_the_survival_function(name, check_total):
    law, *corners = LAWS[name]
    times = [1.23, 1.9]
    check_total(mk.Model(death=law), 1, times, [1 - integral(np.ones_like, law, corners, time) for time in times])


def test_a_class_with_only_a_density(check_total):
    check_total(mk.Model(death=DensityOnly(a=0)()), 1, [0.5, 3], lambda t: (1 + t) * np.exp(-t))


def test_a_class_with_no_density_is_refused():
    with pytest.raises(mk.ModelError, match="_pdf"):
        mk.Model(death=CdfOnly(a=0)())


def test_a_gamma_law_whose_first_quantiles_underflow():
    assert mk.growth_rate(mk.Model(stats.gamma(0.05))).value == pytest.approx(2**20 - 1, rel=1e-10)


def test_truncation_that_rounds_to_below_zero(check_total):
    mean = 1.0004656612873077e-06
    law = stats.truncnorm(-5, np.inf, loc=mean, scale=0.2 * mean)
    assert law.support()[0] < 0
    check_total(mk.Model(death=law), 1, [mean], [0.5 / special.ndtr(5)])


@pytest.mark.parametrize("law", [stats.gamma(2), stats.chi2(4, scale=0.5), Gamma(a=2)], ids=["gamma", "chi2", "new"])
def test_founders_so_old_that_survival_underflows(law):
    run = mk.solve(mk.Model(death=law), mk.Cohort(1, age=2000), [3])
    assert run.total.item() == pytest.approx(2004 / 2001 * math.exp(-3), rel=1e-9)


def test_a_law_whose_distribution_function_scipy_only_integrates_roughly():
    """The Laplace transform of the generalised inverse Gaussian law is a ratio of Bessel functions."""

    def excess(rate):
        return 2 * 3 / (3 + 2 * rate) * special.kv(2, math.sqrt(9 + 6 * rate)) / special.kv(2, 3) - 1

    found = mk.growth_rate(mk.Model(stats.geninvgauss(2, 3)))
    assert abs(found.value - optimize.brentq(excess, 0.1, 1, xtol=1e-16)) <= 3 * found.error < 1e-12
