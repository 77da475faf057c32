"""One type's total as a sum over generations, and the root of the Euler-Lotka equation."""

import itertools

import numpy as np
from scipy import optimize, special, stats

from .numerics import gauss_rule


def generations(sum_cdf, times, gain, ratio, death=0.0):
    """exp(-death t) (1 + gain * sum over n >= 1 of ratio^(n-1) P(n waits have passed by t)), from one newborn.

    For division into b, gain is b - 1 and ratio is b.
    """
    times = np.asarray(times, dtype=float)
    total = np.ones(len(times))
    for n in itertools.count(1):
        term = gain * ratio ** (n - 1) * sum_cdf(n, times)
        total += term
        if (np.abs(term) <= 1e-18 * total).all():
            return total * np.exp(-death * times)


def gamma_sums(shape, scale, delay=0.0):
    """The distribution of n waits, each a delay plus a gamma law."""
    return lambda n, t: special.gammainc(n * shape, np.maximum(t - n * delay, 0) / scale)


def uniform_sums(low, high):
    """The distribution of n uniform waits."""
    return lambda n, t: stats.irwinhall.cdf((t - n * low) / (high - low), n)


def levy_sums(scale):
    """The distribution of n waits by Levy's law, whose tail falls as t^(-1/2)."""
    return lambda n, t: special.erfc(n * np.sqrt(scale / 2 / np.maximum(t, 1e-300)))


def atom_sums(ages, chances):
    """The distribution of n waits, each one of two ages."""

    def cdf(n, t):
        firsts = np.arange(n + 1)
        sums = firsts * ages[0] + (n - firsts) * ages[1]
        return (sums <= t[:, None]) @ stats.binom.pmf(firsts, n, chances[0])

    return cdf


def steady_and_bump(rate, share, shape, scale, times):
    """The descendants of one immortal newborn whose fertility is `rate` plus `share` times a gamma density b.

    Their Laplace transform is the sum over n of (share b s)^n / (s - rate)^(n + 1), whose n-th term is the inverse
    exp(rate t) L_n(-rate t), with Laguerre's polynomial, delayed by n waits.
    """
    total = np.exp(rate * times)
    for n in range(1, int(2 * times.max() / (shape * scale)) + 3):
        law = stats.gamma(n * shape, scale=scale)
        waits, weights = gauss_rule(np.minimum(law.ppf(1e-17), times), np.minimum(law.isf(1e-17), times), 80)
        log_density = law.logpdf(waits)
        # Where no wait has ended yet the interval is empty, and the cdf below is nothing too.
        mass = np.maximum(weights, 1e-300) * np.exp(log_density - log_density.max(axis=1, keepdims=True))
        left = times[:, None] - waits
        mean = np.average(np.exp(rate * left) * special.eval_laguerre(n, -rate * left), axis=1, weights=mass)
        total += share**n * law.cdf(times) * mean
    return total


def lotka(transform, scale):
    """The root of transform(alpha) = 1 for a growing population, where `scale` is a typical age."""
    return optimize.brentq(
        lambda alpha: transform(alpha) - 1, 1e-9 / scale, 1e4 / scale, xtol=1e-17 / scale, rtol=1e-15
    )
