"""The paper's model of red and blue cells, and its formulas."""

from functools import cache

import numpy as np
from scipy import integrate, optimize, stats

import mckendrick as mk

TYPES = ["red", "blue"]
PARAMETERS = {
    "red_division_shape": 4.0,
    "red_division_scale": 0.5,
    "blue_division_shape": 4.0,
    "blue_division_scale": 1.0,
    "red_death_shape": 8.0,
    "red_death_scale": 0.5,
    "blue_death_shape": 8.0,
    "blue_death_scale": 1.0,
    "red_theta": 1.0,
    "blue_theta": 1.0,
}
PAPER_LAMBDA = 0.255106
# Age cells so narrow that the response relation's integrals are plain sums, and their middles.
EDGES = np.linspace(0, 25, 1251)
AGES = (EDGES[1:] + EDGES[:-1]) / 2
# A central difference with this step is right to about 1e-10.
DIFFERENCE_STEP = 1e-5


def law(values, kind, event):
    """One type's gamma law of "division" or of "death"."""
    return stats.gamma(values[f"{kind}_{event}_shape"], scale=values[f"{kind}_{event}_scale"])


def transition(values):
    """(daughter, mother): the paper's T, in which a daughter keeps her mother's type with chance 0.8^theta."""
    red = 0.8 ** values["red_theta"]
    blue = 0.8 ** values["blue_theta"]
    return np.array([[red, 1 - blue], [1 - red, blue]])


def build(**changes):
    """The paper's model, with these parameters changed."""
    values = PARAMETERS | changes
    division = {kind: law(values, kind, "division") for kind in TYPES}
    death = {kind: law(values, kind, "death") for kind in TYPES}
    return mk.Model(division, death, transition=transition(values), time_unit="h")


def from_matrix(alpha, matrix):
    """Alpha, the retrospective transition T_B and the shares rho_B, from M_alpha (daughter, mother)."""
    left = _leading_vector(matrix.T)
    right = _leading_vector(matrix)
    retrospective_transition = matrix.T * left / left[:, None]
    shares = left * right / (left @ right)
    return np.array([alpha, *retrospective_transition.ravel(), *shares])


def _leading_vector(matrix):
    values, vectors = np.linalg.eig(matrix)
    return np.abs(vectors[:, values.argmax()])


def by_quadrature():
    """The same at the true growth rate, without the library."""

    def discounted_divisions(alpha, kind):
        division = law(PARAMETERS, kind, "division")
        death = law(PARAMETERS, kind, "death")
        value, _ = integrate.fixed_quad(lambda a: division.pdf(a) * death.sf(a) * np.exp(-alpha * a), 0, 40, n=200)
        return value

    def matrix(alpha):
        return 2 * transition(PARAMETERS) * [discounted_divisions(alpha, kind) for kind in TYPES]

    alpha = optimize.brentq(lambda alpha: np.linalg.eigvals(matrix(alpha)).max() - 1, 0, 1, xtol=1e-15)
    return from_matrix(alpha, matrix(alpha))


@cache
def change(name):
    """What a parameter changes, per unit of itself: log pi or gamma in each age cell, or log T (mother, daughter)."""
    kind, event, *_ = name.split("_")

    def ingredient(step):
        values = PARAMETERS | {name: PARAMETERS[name] + step}
        if event == "theta":
            return np.log(transition(values)).T
        if event == "death":
            return -np.diff(law(values, kind, event).logsf(EDGES)) / np.diff(EDGES)
        return law(values, kind, event).logpdf(AGES)

    return (ingredient(DIFFERENCE_STEP) - ingredient(-DIFFERENCE_STEP)) / (2 * DIFFERENCE_STEP)
