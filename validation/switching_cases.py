"""Models with switching, products and varying inheritance, with growth rates that share no code with the library."""

import math
import sys

import numpy as np
from scipy import integrate, stats

import mckendrick as mk

from .path_cases import euler_lotka, floquet, leading, publish_scores, root

DOZING = {"awake": {"asleep": 0.3}, "asleep": {"awake": 0.1}}
GAMMA = stats.gamma(4, scale=0.5)


def switching_of(rates):
    """The argument `switching` from a matrix whose entry (i, j) is the rate from type j to type i."""
    return {old: {new: rates[new, old] for new in np.flatnonzero(rates[:, old]).tolist()} for old in range(len(rates))}


def generator_of(rates):
    return rates - np.diag(rates.sum(axis=0))


def markov(division, death, rates):
    """A model with constant rates, and the matrix of its ODE."""
    rates = np.array(rates, dtype=float)
    model = mk.Model(dict(enumerate(division)), dict(enumerate(death)), switching=switching_of(rates))
    return model, generator_of(rates) + np.diag(np.subtract(division, death))


def erlang(death, rates):
    """Types that all divide by GAMMA, and the matrix of their linear chain, over type and phase."""
    rates = np.array(rates, dtype=float)
    phases = 2 * (np.eye(4, k=-1) - np.eye(4) + 2 * np.eye(4, k=3))
    between_types = generator_of(rates) - np.diag(death)
    model = mk.Model(GAMMA, dict(enumerate(death)), switching=switching_of(rates))
    return model, np.kron(np.eye(len(death)), phases) + np.kron(between_types, np.eye(4))


def _with_rate(model, matrix):
    return model, leading(matrix)


def constant_cases():
    """name: (model, growth rate)."""
    neighbours = 0.2 * (np.eye(8, k=1) + np.eye(8, k=-1))
    quick_triangle = [[0, 20, 5], [10, 0, 15], [10, 5, 0]]
    rare_chain = [[0, 0.5, 1e-6], [1e-7, 0, 0], [0, 1e-7, 0]]
    all_young = {"old": {"young": 1}}

    def staged(alpha):
        early = 0.5 + alpha
        return 2 * (0.5 * -math.expm1(-early) / early + math.exp(-early) * 2 / (2 + alpha)) - 1

    def overdue(alpha):
        return 2 * (-math.expm1(-1) * math.exp(-alpha) + math.exp(-1 - alpha) / (1 + alpha)) - 1

    return {
        "sleepers never divide": (mk.Model({"awake": lambda a: 2 * a}, switching=DOZING), 0.617765553542),
        "sleepers divide alike": (mk.Model(lambda a: 2 * a, switching=DOZING), 0.865503198733),
        "sleepers are safe": (mk.Model(GAMMA, {"awake": 0.6}, switching=DOZING), 0.314304124360),
        "constant rates": _with_rate(*markov([1, 0.1], [0.2, 0], [[0, 0.1], [0.3, 0]])),
        "persisters, dying": _with_rate(*markov([1, 0], [3, 0], [[0, 0.01], [1e-4, 0]])),
        "gamma, dying": _with_rate(*erlang([3, 0.6], [[0, 0.1], [0.3, 0]])),
        "quick": _with_rate(*erlang([0.6, 0, 0.3], quick_triangle)),
        "rare chain": _with_rate(*markov([1, 0.1, 1.2], [0, 0, 0], rare_chain)),
        "one way": _with_rate(*markov([1, 0.2], [0, 0], [[0, 0], [0.3, 0]])),
        "neighbours": _with_rate(*erlang(np.linspace(0, 0.7, 8), neighbours)),
        "at a fixed age": (
            mk.Model({"young": 0.5, "old": 2.0}, transition=all_young, switching={"young": {"old": mk.Fixed(1.0)}}),
            root(staged, 0.1, 3),
        ),
        "by a law of age": (
            mk.Model({"old": 2.0}, transition=all_young, switching={"young": {"old": GAMMA}}),
            root(lambda alpha: 2 * (1 + alpha / 2) ** -5 - 1, 0.1, 3),
        ),
        "by a bounded law": (
            mk.Model({"old": 2.0}, transition=all_young, switching={"young": {"old": stats.uniform(1, 1)}}),
            root(lambda alpha: 4 * (math.exp(-alpha) - math.exp(-2 * alpha)) / alpha / (2 + alpha) - 1, 0.1, 3),
        ),
        "into an overdue division": (
            mk.Model({"old": mk.Fixed(1.0)}, transition=all_young, switching={"young": {"old": 1.0}}),
            root(overdue, 0.1, 3),
        ),
        "two regions": (
            mk.Model(death=1 / 80, fertility=mk.Table([20, 45], [0.1]), switching=DOZING),
            0.0163579846232217,
        ),
        "Leslie": (mk.Model.from_leslie([[0, 2, 3], [0.5, 0, 0], [0, 0.4, 0]]), math.log(1.221196686181)),
    }


def floquet_of_ode(matrix_at, period):
    size = len(matrix_at(0))

    def slope(time, flat):
        return (matrix_at(time) @ flat.reshape(size, size)).ravel()

    found = integrate.solve_ivp(slope, (0, period), np.eye(size).ravel(), "DOP853", rtol=1e-12, atol=1e-14)
    return math.log(np.abs(np.linalg.eigvals(found.y[:, -1].reshape(size, size))).max()) / period


def wave(time):
    return 1 + np.sin(2 * np.pi * time / 3)


def seasonal(scale, **options):
    return mk.Rate(lambda time: scale * wave(time), period=3, **options)


def _dosed(free, drugged):
    schedule = mk.Schedule({0: free[0], 5: drugged[0]}, period=8)
    return schedule, floquet(8, (free[1], 5.0), (drugged[1], 3.0))


def periodic_cases():
    """name: (model or schedule, Floquet exponent)."""
    slow = [[0, 1e-3], [1e-3, 0]]
    dozing = [[0, 0.1], [0.3, 0]]
    induced = [[0, 0], [1.0, 0]]
    calm, calm_matrix = markov([1, 0], [0, 0], dozing)

    def falling_asleep(time):
        return np.array([[1 - wave(time), 0.1], [wave(time), -0.1]])

    def inheriting(time):
        moved = 0.2 * wave(time)
        return np.array([[(2 + wave(time)) * (1 - moved) - 1, 0.2], [(2 + wave(time)) * moved, -0.2]])

    return {
        "dosed": _dosed((calm, calm_matrix), markov([1, 0], [4, 0], induced)),
        "dosed to decline": _dosed(markov([1, 0], [0, 0], slow), markov([1, 0], [8, 0], slow)),
        "dosed, gamma": _dosed(erlang([0, 0.3], dozing), erlang([2, 0.3], induced)),
        "killed": (
            mk.Schedule({0: calm}, 4, {1: mk.Kill(1, 0)}),
            floquet(4, (calm_matrix, 4.0), np.diag([0.0, 1.0])),
        ),
        "seasonal switching": (
            calm.replace(switching={0: {1: seasonal(1.0)}, 1: {0: 0.1}}),
            floquet_of_ode(falling_asleep, 3),
        ),
        "seasonal inheritance": (
            mk.Model(
                division={"a": 1.0, "b": 0.2},
                offspring={"a": mk.Rate(lambda time: 2 + wave(time), period=3), "b": 1},
                transition={"a": {"a": "rest", "b": seasonal(0.2)}, "b": {"a": 1}},
            ),
            floquet_of_ode(inheriting, 3),
        ),
        "factor on an exponential law": (mk.Model(seasonal(1.0, base=stats.expon()), 0.3), 0.7),
        # Factors that only seem to vary must give the rate of the constant model.
        "factor on a singular law": (
            mk.Model(mk.Rate(lambda time: 1 + 0 * time, period=3, base=stats.gamma(0.5, scale=2))),
            1.5,
        ),
        "factor on a bounded law": (
            mk.Model(mk.Rate(lambda time: 2 + 0 * time, period=3, base=stats.uniform(1, 1))),
            euler_lotka(lambda age: 4 * (2 - age), 0, 2, (1, 2)),
        ),
        # The generations of a fixed cycle meet all phases of a period that is no multiple of it.
        "factor on an atom": (
            mk.Model(mk.Fixed(2**0.5), seasonal(0.5, base=mk.Empirical([1.0, 9.0]))),
            math.log(2) / 2 / 2**0.5,
        ),
    }


def main():
    studies = [("paths", "constant", constant_cases(), 3), ("paths", "periodic", periodic_cases(), 2)]
    return publish_scores("switching cases", studies)


if __name__ == "__main__":
    sys.exit(main())
