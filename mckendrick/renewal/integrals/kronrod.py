"""The 21-point Gauss-Kronrod rule on [0, 1], and the polynomial through its nodes.

Ten of the nodes are those of a Gauss rule, and the difference of the two rules estimates the
error (Piessens, de Doncker-Kapenga, Ueberhuber and Kahaner, QUADPACK, 1983).
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._util.checks import Floats

GAUSS_POINTS = 10


def _added_nodes() -> Floats:
    """Kronrod's new nodes on [-1, 1].

    They are the roots of the Stieltjes polynomial, whose product with the Legendre polynomial
    P_10 is orthogonal to all lower degrees.
    """
    nodes, weights = legendre.leggauss(2 * GAUSS_POINTS)
    basis = legendre.legvander(nodes, GAUSS_POINTS + 1)
    weighted = basis[:, :-1] * (weights * basis[:, GAUSS_POINTS])[:, None]
    products = weighted.T @ basis
    lower_terms = np.linalg.solve(products[:, :-1], -products[:, -1])
    stieltjes = legendre.Legendre(np.append(lower_terms, 1))
    roots = np.sort(stieltjes.roots().real)
    return roots - stieltjes(roots) / stieltjes.deriv()(roots)  # One Newton step gains a digit.


def _nodes_and_weights() -> tuple[Floats, Floats, Floats]:
    count = 2 * GAUSS_POINTS + 1
    nodes = np.empty(count)
    gauss = np.zeros(count)
    nodes[::2] = _added_nodes()
    nodes[1::2], gauss[1::2] = legendre.leggauss(GAUSS_POINTS)
    # Averaging with the mirror image makes the symmetry exact.
    nodes = (nodes - nodes[::-1]) / 2
    kronrod = np.linalg.solve(legendre.legvander(nodes, count - 1).T, np.eye(count)[0])
    kronrod = (kronrod + kronrod[::-1]) / 2
    return (nodes + 1) / 2, kronrod, gauss / 2


# The Gauss weights are zero at the nodes that Kronrod added.
NODES, KRONROD_WEIGHTS, GAUSS_WEIGHTS = _nodes_and_weights()

# These matrices take a panel's masses, which are values times Kronrod's weights, to a Chebyshev
# series in 2x - 1: that of the polynomial through the values, and that of its integral from 0.
_CHEBYSHEV = chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1)
TO_SERIES = np.linalg.inv(_CHEBYSHEV).T / KRONROD_WEIGHTS[:, None]
TO_INTEGRAL_SERIES = chebyshev.chebint(TO_SERIES, lbnd=-1, scl=0.5, axis=1)


def nodes_between(edges: Floats) -> Floats:
    """(panel, node): the nodes of the panels between these edges."""
    return edges[:-1, None] + np.diff(edges)[:, None] * NODES
