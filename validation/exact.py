"""Exact solutions. Nothing here uses the library."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, optimize, special, stats


@dataclass
class Erlang:
    """Types whose division and death times are gamma laws of whole shape, which are chains of exponential phases.

    `division` and `death` hold (shape, scale) for each type; a death may be None. `links` is (daughter, mother):
    transition times viability.
    """

    division: list
    death: list
    links: np.ndarray
    offspring: float = 2.0
    fertility: float = 0.0
    shapes: list = field(init=False)

    def __post_init__(self):
        self.death = [each or (1, np.inf) for each in self.death]
        self.shapes = [(k, j) for (k, _), (j, _) in zip(self.division, self.death, strict=True)]
        self.firsts = np.cumsum([0, *(k * j for k, j in self.shapes)])

    def generator(self, added=0.0):
        """The matrix of the phases' linear system, with a constant death rate added to each type."""
        matrix = np.zeros((self.firsts[-1],) * 2)
        for at, extra in enumerate(np.broadcast_to(added, len(self.shapes))):
            (k, s), (j, u) = self.division[at], self.death[at]
            for a, b in itertools.product(range(k), range(j)):
                here = self.firsts[at] + a * j + b
                matrix[here, here] -= 1 / s + 1 / u + extra
                matrix[self.firsts[:-1], here] += self.links[:, at] * (
                    self.fertility + (a == k - 1) * self.offspring / s
                )
                if a < k - 1:
                    matrix[here + j, here] += 1 / s
                if b < j - 1:
                    matrix[here + 1, here] += 1 / u
        return matrix

    def aged(self, at, age):
        """One individual of this type and age, as chances of being in each phase."""
        chances = [
            special.softmax(special.xlogy(np.arange(k), age / s) - special.gammaln(np.arange(k) + 1))
            for k, s in (self.division[at], self.death[at])
        ]
        state = np.zeros(self.firsts[-1])
        state[self.firsts[at] : self.firsts[at + 1]] = np.outer(*chances).ravel()
        return state

    def spread(self, at, density, edges):
        """Individuals with a density that is smooth between these ages."""
        x, w = np.polynomial.legendre.leggauss(24)
        pieces = [
            ((low + high) / 2 + (high - low) / 2 * x, (high - low) / 2 * w) for low, high in itertools.pairwise(edges)
        ]
        return sum(
            weight * density(age) * self.aged(at, age) for piece in pieces for age, weight in zip(*piece, strict=True)
        )

    def propagator(self, changes, start, end):
        """From `start` to `end`, where `changes` maps each time to the death rates added from then on."""
        result, times = np.eye(self.firsts[-1]), [*sorted(changes), np.inf]
        for since, until in itertools.pairwise(times):
            if (length := min(until, end) - max(since, start)) > 0:
                result = linalg.expm(self.generator(changes[since]) * length) @ result
        return result

    def course(self, state, times, changes=None):
        """(time, type): the population."""
        states = [self.propagator(changes or {0.0: 0.0}, 0.0, time) @ state for time in times]
        return np.add.reduceat(np.array(states), self.firsts[:-1], axis=1)

    def growth_rate(self):
        """The generator's leading eigenvalue, polished by its Rayleigh quotient."""
        matrix = self.generator()
        values, left, right = linalg.eig(matrix, left=True)
        at = values.real.argmax()
        u, v = (each[:, at].real.astype(np.longdouble) for each in (left, right))
        return float(u @ matrix.astype(np.longdouble) @ v / (u @ v))

    def floquet(self, changes, period):
        """The Floquet exponent of `changes`, repeated."""
        return float(np.log(np.abs(linalg.eigvals(self.propagator(changes, 0.0, period))).max()) / period)


def generations(sum_cdf, times, gain, ratio, death=0.0):
    """exp(-death t) (1 + gain * sum over n >= 1 of ratio^(n-1) P(n waits have passed by t)), from one newborn.

    For division into b, gain is b - 1 and ratio is b.
    """
    times, total = np.asarray(times, dtype=float), np.ones(len(times))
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
        return (firsts * ages[0] + (n - firsts) * ages[1] <= t[:, None]) @ stats.binom.pmf(firsts, n, chances[0])

    return cdf


def steady_and_bump(rate, share, shape, scale, times):
    """The descendants of one immortal newborn whose fertility is `rate` plus `share` times a gamma density b.

    Their Laplace transform is the sum over n of (share b s)^n / (s - rate)^(n + 1), whose n-th term is the inverse
    exp(rate t) L_n(-rate t), with Laguerre's polynomial, delayed by n waits.
    """
    total = np.exp(rate * times)
    x, w = np.polynomial.legendre.leggauss(80)
    for n in range(1, int(2 * times.max() / (shape * scale)) + 3):
        law = stats.gamma(n * shape, scale=scale)
        low, high = np.minimum(law.ppf(1e-17), times), np.minimum(law.isf(1e-17), times)
        waits = ((high + low) / 2)[:, None] + ((high - low) / 2)[:, None] * x
        left, mass = times[:, None] - waits, w * np.exp(law.logpdf(waits) - law.logpdf(waits).max(axis=1)[:, None])
        mean = (mass * np.exp(rate * left) * special.eval_laguerre(n, -rate * left)).sum(axis=1) / mass.sum(axis=1)
        total += share**n * law.cdf(times) * mean
    return total


def lotka(transform, scale):
    """The root of transform(alpha) = 1 for a growing population, where `scale` is a typical age."""
    return optimize.brentq(
        lambda alpha: transform(alpha) - 1, 1e-9 / scale, 1e4 / scale, xtol=1e-17 / scale, rtol=1e-15
    )
