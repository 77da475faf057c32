"""A rule's integrals at complex alpha, by Filon's method: the cost does not grow with the frequency."""

from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._util.checks import Floats
from .kronrod import NODES, WEIGHTS
from .rule import Rule

_DEGREES = np.arange(len(NODES))
# Up to this many radians over half a panel, Kronrod's rule follows the wave as well as it follows the law.
SLOW = 0.5
# From this many on, the recurrence for Bessel functions is stable at every degree. In between, Gauss's rule is used.
FAST = 24.0
# Frequencies are taken in blocks of about this many values.
BLOCK = 200_000

# From a panel's masses to the Legendre coefficients of their density, on [-1, 1] and with mean 1.
_EXPAND = np.linalg.inv(legendre.legvander(2 * NODES - 1, _DEGREES[-1])) / WEIGHTS
_FINE, _FINE_WEIGHTS = legendre.leggauss(48)
# j_n(x) is the mean of P_n(t) exp(-i x t) over [-1, 1], times i^n. The halves t < 0 and t > 0 are alike.
_BESSEL = legendre.legvander(_FINE[24:], _DEGREES[-1]) * _FINE_WEIGHTS[24:, None] * (-1.0) ** (_DEGREES // 2)
_FILON = (-1j) ** _DEGREES[:, None] * _EXPAND


def integrals(rule: Rule, alphas: Any, scale: Floats) -> tuple[Any, Any]:
    """(alpha, row) twice: the integrals up to the last edge, atoms included, over exp(scale), and their derivatives."""
    ages, logs = rule.points
    values, slopes = np.empty((2, len(alphas), len(logs)), dtype=complex)
    size = max(1, BLOCK // max(logs.size, 1))
    for start in range(0, len(alphas), size):
        part = alphas[start : start + size]
        reals, real_of = np.unique(part.real, return_inverse=True)
        frequencies, frequency_of = np.unique(part.imag, return_inverse=True)
        masses = np.exp(logs - scale[:, None] - reals[:, None, None] * ages)
        terms = masses[real_of] * _waves(rule, frequencies)[frequency_of, None]
        values[start : start + size], slopes[start : start + size] = terms.sum(axis=2), -(terms @ ages)
    return values, slopes


def _waves(rule: Rule, frequencies: Floats) -> Any:
    """(frequency, point): what stands for exp(-i frequency age) at each point."""
    halves = np.diff(rule.edges) / 2
    turns = frequencies[:, None] * halves
    waves = np.empty((*turns.shape, len(NODES)), dtype=complex)
    slow = np.abs(turns) <= SLOW
    waves[slow] = np.exp(-1j * turns[slow][:, None] * (2 * NODES - 1))
    waves[~slow] = _bessel(turns[~slow]) @ _FILON
    waves *= np.exp(-1j * frequencies[:, None] * (rule.edges[:-1] + halves))[:, :, None]
    atoms = np.exp(-1j * frequencies[:, None] * rule.points[0][rule.ages.size :])
    return np.hstack([waves.reshape(len(frequencies), -1), atoms])


def _bessel(x: Floats) -> Floats:
    """(x, degree): the spherical Bessel functions. SciPy's take twenty times as long, one degree at a time."""
    result, fast = np.empty((len(x), len(_DEGREES))), np.abs(x) >= FAST
    phases = x[~fast, None] * _FINE[24:]
    result[~fast, ::2], result[~fast, 1::2] = np.cos(phases) @ _BESSEL[:, ::2], np.sin(phases) @ _BESSEL[:, 1::2]
    if (x := x[fast]).size:
        rows = [np.sin(x) / x, (np.sin(x) / x - np.cos(x)) / x]
        for degree in _DEGREES[1:-1]:
            rows.append((2 * degree + 1) / x * rows[-1] - rows[-2])
        result[fast] = np.transpose(rows)
    return result
