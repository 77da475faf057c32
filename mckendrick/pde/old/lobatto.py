"""The quadrature rules on [0, 1] that the laws are integrated with."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..._util.checks import Floats


@dataclass(frozen=True)
class Rule:
    """Gauss-Lobatto nodes `x` and their `weights`, and the matrix that differentiates on them.

    `inner` are as many Gauss nodes, which stay clear of the ends, and `outwards` interpolates from those to `x`.
    """

    x: Floats
    weights: Floats
    derivative: Floats
    inner: Floats
    outwards: Floats


def _rule(points: int) -> Rule:
    last = legendre.Legendre.basis(points - 1)
    x, inner = np.concatenate([[-1], last.deriv().roots().real, [1]]), legendre.leggauss(points)[0]
    for _ in range(2):
        x[1:-1] -= last.deriv()(x[1:-1]) / last.deriv(2)(x[1:-1])
    values = last(x)
    derivative = 2 * values[:, None] / values / (x[:, None] - x + np.eye(points))
    derivative -= np.diag(derivative.sum(axis=1))
    outwards = legendre.legvander(x, points - 1) @ np.linalg.inv(legendre.legvander(inner, points - 1))
    return Rule((x + 1) / 2, 1 / (points * (points - 1) * values**2), derivative, (inner + 1) / 2, outwards)


FULL, LIGHT = _rule(10), _rule(4)
