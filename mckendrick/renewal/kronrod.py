"""The 21-point Gauss-Kronrod rule on [0, 1], and the integral of the polynomial through its nodes."""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._util.checks import Floats

_GAUSS = 10


def _rules() -> tuple[Floats, Floats, Floats]:
    """Kronrod's new nodes are the roots of the polynomial that, times P_10, is orthogonal to all lower degrees."""
    x, w = legendre.leggauss(2 * _GAUSS)
    basis = legendre.legvander(x, _GAUSS + 1)
    products = (basis[:, :-1] * (w * basis[:, _GAUSS])[:, None]).T @ basis
    added = legendre.Legendre(np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1))
    nodes, gauss = np.empty(2 * _GAUSS + 1), np.zeros(2 * _GAUSS + 1)
    roots = np.sort(added.roots().real)
    nodes[::2] = roots - added(roots) / added.deriv()(roots)
    nodes[1::2], gauss[1::2] = legendre.leggauss(_GAUSS)
    nodes = (nodes - nodes[::-1]) / 2
    kronrod = np.linalg.solve(legendre.legvander(nodes, 2 * _GAUSS).T, np.eye(len(nodes))[0])
    return (nodes + 1) / 2, (kronrod + kronrod[::-1]) / 2, gauss / 2


# GAUSS holds the embedded ten-point rule's weights, with zeros at the other nodes.
NODES, WEIGHTS, GAUSS = _rules()

# From values times WEIGHTS to the Chebyshev series, in 2x - 1, of their polynomial and of its integral from 0.
INTERPOLATE = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1)).T / WEIGHTS[:, None]
INTEGRATE = chebyshev.chebint(INTERPOLATE, lbnd=-1, scl=0.5, axis=1)
