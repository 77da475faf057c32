"""A quadrature's integrals at complex alpha, at a cost that does not grow with the frequency.

This is Filon's method with Legendre polynomials (Bakhvalov and Vasil'eva, USSR Comput. Math.
Math. Phys. 8, 1968). On each panel, the polynomial through the nodes is integrated exactly
against the wave, which gives spherical Bessel functions.
"""

import numpy as np
from numpy.polynomial import legendre

from ..._util.checks import Floats
from ..finite_logs import LOG_ZERO
from .kronrod import KRONROD_WEIGHTS, NODES
from .point_masses import AgeQuadrature, Complexes

# Up to this many radians over half a panel, Kronrod's rule follows the wave as it does the law.
SLOW_WAVE = 0.5
# From this many on, the recurrence for Bessel functions is stable at every degree.
FAST_WAVE = 24.0
# Alphas are taken in blocks of about this many values at all points together.
BLOCK_VALUES = 200_000
# Smaller factors count as zero. Their products would be subnormal numbers, which are very slow.
LOG_NEGLIGIBLE_FACTOR = -300.0

_DEGREES = np.arange(len(NODES))
# From a panel's masses to the Legendre coefficients of their density, on [-1, 1] with mean 1.
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * NODES - 1, _DEGREES[-1])) / KRONROD_WEIGHTS
# The mean of P_n(t) exp(-i x t) over [-1, 1] is (-i)^n times the Bessel function j_n(x).
_FROM_BESSEL = (-1j) ** _DEGREES[:, None] * _TO_LEGENDRE
# Below FAST_WAVE that mean is taken by a Gauss rule, of which symmetry spares one half.
_HALF_NODES, _HALF_WEIGHTS = (both_halves[24:] for both_halves in legendre.leggauss(48))
_TO_BESSEL = legendre.legvander(_HALF_NODES, _DEGREES[-1]) * np.outer(_HALF_WEIGHTS, (-1.0) ** (_DEGREES // 2))


class FilonSum:
    """The integrals up to a quadrature's last edge, atoms included, over ``exp(scale)`` by row."""

    def __init__(self, quadrature: AgeQuadrature, scale: Floats) -> None:
        self._quadrature = quadrature
        logs = quadrature.log_masses - scale[:, None]
        # Each point's largest mass is kept as a log, where the discount can cancel it.
        self._log_largest = logs.max(axis=0, initial=LOG_ZERO)
        self._masses = _exp_or_zero(logs - self._log_largest).T

    def at(self, alphas: Complexes) -> tuple[Complexes, Complexes]:
        """(alpha, row) twice: the integrals, and their derivatives by alpha."""
        ages = self._quadrature.ages
        values, slopes = np.empty((2, len(alphas), self._masses.shape[1]), dtype=complex)
        block_size = max(1, BLOCK_VALUES // max(len(ages), 1))
        for start in range(0, len(alphas), block_size):
            block = slice(start, start + block_size)
            factors = self._factors(alphas[block])
            values[block] = self._summed(factors)
            slopes[block] = -self._summed(factors * ages)
        return values, slopes

    def _factors(self, alphas: Complexes) -> Complexes:
        """(alpha, point): what stands for exp(-alpha age), times the point's largest mass."""
        # The alphas mostly lie on a line, and share their real or their imaginary part.
        rates, rate_of = np.unique(alphas.real, return_inverse=True)
        frequencies, frequency_of = np.unique(alphas.imag, return_inverse=True)
        discounts = _exp_or_zero(self._log_largest - rates[:, None] * self._quadrature.ages)
        return discounts[rate_of] * _waves(self._quadrature, frequencies)[frequency_of]

    def _summed(self, factors: Complexes) -> Complexes:
        # Two real products spare a complex copy of the masses.
        parts = np.concatenate([factors.real, factors.imag]) @ self._masses
        return parts[: len(factors)] + 1j * parts[len(factors) :]


def _exp_or_zero(logs: Floats) -> Floats:
    return np.exp(logs, out=np.zeros_like(logs), where=logs > LOG_NEGLIGIBLE_FACTOR)


def _waves(quadrature: AgeQuadrature, frequencies: Floats) -> Complexes:
    """(frequency, point): what stands for exp(-i frequency age) at each point."""
    half_widths = np.diff(quadrature.edges) / 2
    centres = quadrature.edges[:-1] + half_widths
    radians = frequencies[:, None] * half_widths
    slow = np.abs(radians) <= SLOW_WAVE
    at_nodes = np.empty((*radians.shape, len(NODES)), dtype=complex)
    at_nodes[slow] = np.exp(-1j * radians[slow][:, None] * (2 * NODES - 1))
    at_nodes[~slow] = _spherical_bessel(radians[~slow]) @ _FROM_BESSEL
    at_nodes *= np.exp(-1j * frequencies[:, None] * centres)[:, :, None]
    at_atoms = np.exp(-1j * frequencies[:, None] * quadrature.atom_ages)
    return np.hstack([at_nodes.reshape(len(frequencies), -1), at_atoms])


def _spherical_bessel(x: Floats) -> Floats:
    """(x, degree): j_n(x). SciPy's take twenty times as long, one degree at a time."""
    result = np.empty((len(x), len(_DEGREES)))
    fast = np.abs(x) >= FAST_WAVE
    phases = x[~fast, None] * _HALF_NODES
    result[~fast, ::2] = np.cos(phases) @ _TO_BESSEL[:, ::2]
    result[~fast, 1::2] = np.sin(phases) @ _TO_BESSEL[:, 1::2]
    if fast.any():
        large = x[fast]
        by_degree = [np.sin(large) / large]
        by_degree.append((by_degree[0] - np.cos(large)) / large)
        for degree in _DEGREES[1:-1]:
            by_degree.append((2 * degree + 1) / large * by_degree[-1] - by_degree[-2])
        result[fast] = np.transpose(by_degree)
    return result
