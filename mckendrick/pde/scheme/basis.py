"""The polynomials within one cell or one step, both mapped to [0, 1].

A polynomial of degree p - 1 is given by its values at the p Gauss nodes, so its basis is the Lagrange polynomials l_j.
The laws of age enter through their moments against the Chebyshev polynomials T_k, up to degree 2p - 1.
"""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..._util.checks import Floats


def chebyshev(x: Floats, terms: int) -> Floats:
    """(term, *x.shape): the Chebyshev polynomials of [0, 1].

    Each round doubles the degrees that are known, by T_(n + k) = 2 T_n T_k - T_(n - k).
    """
    values = np.empty((terms, *np.shape(x)))
    values[0] = 1
    if terms > 1:
        values[1] = 2 * x - 1
    known = 1
    while known < terms - 1:
        more = min(known, terms - 1 - known)
        higher = values[known + 1 : known + more + 1]
        np.multiply(2 * values[known], values[1 : more + 1], out=higher)
        higher -= values[known - more : known][::-1]
        known += more
    return values


@cache
def basis_of(order: int) -> "Basis":
    """The basis with this many nodes, built once."""
    return Basis(order)


class Basis:
    """The Lagrange polynomials on the Gauss `nodes` of [0, 1], whose quadrature `weights` sum to 1."""

    def __init__(self, order: int) -> None:
        nodes, weights = special.roots_legendre(order)
        self.order = order
        self.nodes = (nodes + 1) / 2
        self.weights = weights / 2
        # A product with these sums over the nodes, far sooner than `sum` does along so short an axis.
        self.ones = np.ones(order)

    @cached_property
    def series(self) -> Floats:
        """(term, j): the Chebyshev series of each l_j."""
        return np.linalg.inv(chebyshev(self.nodes, self.order).T).astype(float)

    @cached_property
    def moment_weights(self) -> Floats:
        """(node, term): from a function's values at the nodes to its integrals against the first 2p T_k."""
        return self.weights[:, None] * chebyshev(self.nodes, 2 * self.order).T

    def at(self, x: Floats) -> Floats:
        """(*x.shape, j): each l_j at these points."""
        terms = chebyshev(np.ravel(x), self.order)
        return (terms.T @ self.series).reshape(*np.shape(x), self.order)

    def integrals_to(self, x: Floats) -> Floats:
        """(point, j): the integral of each l_j from 0 to these points."""
        return x[:, None] * (self.weights @ self.at(x[:, None] * self.nodes))

    @cached_property
    def running(self) -> Floats:
        """(m, j): from values at the nodes to their integral up to each node."""
        return self.integrals_to(self.nodes)

    @cached_property
    def running_to_end(self) -> Floats:
        """(m + 1, j): `running`, with a last row for the integral over the whole of [0, 1]."""
        return np.vstack([self.running, self.weights])

    @cached_property
    def ends(self) -> Floats:
        """(2, j): each l_j at 0 and at 1."""
        return self.at(np.array([0.0, 1.0]))

    @cached_property
    def closed_nodes(self) -> Floats:
        """The nodes, with 0 before them and 1 after."""
        return np.concatenate([[0.0], self.nodes, [1.0]])

    @cached_property
    def slopes(self) -> Floats:
        """(m, p + 2): from a function's values at the closed nodes to its derivative at the nodes."""
        return _differentiation(self.closed_nodes)[1:-1]

    @cached_property
    def upwind_derivative(self) -> Floats:
        """(m, j): the derivative of the discontinuous Galerkin method, for a solution that starts from 0."""
        start = self.ends[0]
        return _differentiation(self.nodes) + np.outer(start / self.weights, start)

    @cached_property
    def overlaps(self) -> tuple[Floats, Floats]:
        """Two arrays (term, m, j), which turn a law's moments over a cell into the events that it causes in a step.

        Somebody at position x of a cell is at x + s when the share s of a step has passed. The first array serves the
        ages within that cell, x + s < 1, and the second those within the next. Each is the Chebyshev series in age of
        the integral of l_m(s) l_j(x) along a line of constant age, divided by the weight of node m.
        """
        fine = basis_of(2 * self.order)
        age = fine.nodes[:, None]

        def series(times: Floats, positions: Floats, length: Floats) -> Floats:
            products = self.at(times).swapaxes(1, 2) @ (self.weights[:, None] * self.at(positions))
            return self._as_series(products * length[:, :, None]) / self.weights[:, None]

        early = age * self.nodes
        late = age + (1 - age) * self.nodes
        return series(early, age - early, age), series(late, 1 + age - late, 1 - age)

    @cached_property
    def products(self) -> Floats:
        """(term, m, j): the Chebyshev series of l_m l_j."""
        fine = basis_of(2 * self.order)
        values = self.at(fine.nodes)
        return self._as_series(values[:, :, None] * values[:, None])

    def _as_series(self, values: Floats) -> Floats:
        """(term, m, j): the Chebyshev series through values (point, m, j) at 2p Gauss nodes."""
        return (basis_of(2 * self.order).series @ values.reshape(len(values), -1)).reshape(values.shape)

    @cached_property
    def dense(self) -> Floats:
        """(term, p + 2): a Legendre series through a step, from a size at its start, at the nodes and at its end.

        The values at the nodes fix the first p terms, and the two ends fix two more.
        """
        conditions = legendre.legvander(2 * self.closed_nodes - 1, self.order + 1)
        conditions[1:-1, self.order :] = 0
        return np.linalg.inv(conditions).astype(float)

    @cached_property
    def last_legendre_terms(self) -> Floats:
        """(j, 2): from a polynomial's values to the last two coefficients of its Legendre series."""
        degrees = np.arange(self.order - 2, self.order)
        return (2 * degrees + 1) * self.weights[:, None] * special.eval_legendre(degrees, 2 * self.nodes[:, None] - 1)

    @cached_property
    def dense_at_nodes(self) -> Floats:
        """(p + 2, p + 2): the same polynomial, as its values at the nodes of the basis that has two more."""
        return legendre.legvander(2 * basis_of(self.order + 2).nodes - 1, self.order + 1) @ self.dense


def _differentiation(points: Floats) -> Floats:
    """The matrix that differentiates the polynomial through these points, in barycentric form."""
    gaps = points[:, None] - points + np.eye(len(points))
    barycentric = 1 / gaps.prod(axis=1)
    matrix = barycentric / barycentric[:, None] / gaps
    return matrix - np.diag(matrix.sum(axis=1))
