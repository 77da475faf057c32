"""How finely one run discretises the equation: its polynomials in time, its quadrature and its tolerances."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import roots_jacobi

from .._util.checks import Floats

# Round-off in a polynomial's last coefficients hides any error below this.
TIGHTEST = 1e-12
# Each run has a tolerance this many times tighter than the run before.
TIGHTENING = 15.0
# Polynomials that are worse than this are not yet converging, and a comparison of two says little.
LOOSEST = 1e-3
# The first run's other errors are each this share of the tolerance that the user asks for.
FIRST_SHARE = 0.03
# (collocation nodes, Gauss points) of successive runs. No two runs in a row share a point, or a node inside a panel.
ORDERS = ((13, 8), (16, 11), (18, 14), (19, 16), (17, 15), (20, 18), (21, 19))
# Samples that test a function stay this far inside an interval, so that a jump at its end does not count.
INSET = 1e-11


@dataclass(frozen=True)
class Gauss:
    """A Gauss rule on [0, 1]. `running` integrates from 0 to each point, and `to_series` gives a Legendre series."""

    points: Floats
    weights: Floats
    running: Floats
    to_series: Floats

    @property
    def tail(self) -> Floats:
        """The rows that give the last two coefficients."""
        return self.to_series[-2:]

    def basis(self, where: Floats, derivative: int = 0) -> Floats:
        """(*where.shape, point): each point's Lagrange polynomial, or a derivative of it, at these places."""
        series = legendre.legder(self.to_series, derivative, scl=2)
        return legendre.legvander(2 * where - 1, len(series) - 1) @ series


@dataclass(frozen=True)
class Radau:
    """Collocation nodes on [0, 1]. `to_series` (degree, node) turns values there into a Chebyshev series.

    The first node, at 0, is no part of the polynomial. It is for the births at the very moment of a change of model,
    whose chances may differ from those a moment later.
    """

    nodes: Floats
    to_series: Floats

    def polynomials(self, where: Floats) -> Floats:
        """(*where.shape, degree): the Chebyshev polynomials at these places in [0, 1]."""
        return np.asarray(chebyshev.chebvander(2 * where - 1, len(self.to_series) - 1), dtype=float)

    def basis(self, where: Floats) -> Floats:
        """(*where.shape, node): the weights that interpolate from the nodes to these places."""
        return self.polynomials(where) @ self.to_series


@dataclass(frozen=True)
class Refinement:
    """The settings of one run. `level` counts the runs before it.

    `tolerance` bounds the error of each polynomial. The answer is an integral of those, and its error is about the
    square of theirs. `accuracy` bounds the errors that enter the answer as they are.
    """

    level: int
    tolerance: float
    accuracy: float
    radau: Radau
    gauss: Gauss

    @property
    def iteration_tolerance(self) -> float:
        """Where a fixed-point iteration may stop."""
        return max(self.accuracy / 3, 4e-15)

    @property
    def negligible_log(self) -> float:
        """A life is not followed once its chance is this many factors of e below the answer."""
        return -math.log(self.accuracy)

    @property
    def steepest(self) -> float:
        """The most hazard in one step along a life. It is further within the Gauss rule's reach in each later run."""
        return 2 + len(self.gauss.points) / 2


def resolutions(rtol: float) -> list[Refinement]:
    """Ever finer runs for an answer that is wanted to `rtol`."""
    tolerance = min(math.sqrt(rtol), LOOSEST)
    accuracy = FIRST_SHARE * min(rtol, LOOSEST**2)
    # A tight tolerance skips the lowest order.
    orders = ORDERS[1:] if rtol < 1e-8 else ORDERS[:-1]
    found = []
    for level, (nodes, points) in enumerate(orders):
        found.append(Refinement(level, tolerance, max(accuracy, 1e-14), radau_rule(nodes), gauss_rule(points)))
        tolerance = max(tolerance / TIGHTENING, TIGHTEST)
        accuracy /= TIGHTENING
    return found


@cache
def gauss_rule(count: int) -> Gauss:
    """The rule with this many points."""
    points, weights = legendre.leggauss(count)
    to_series: Any = np.linalg.inv(legendre.legvander(points, count - 1))
    integrals = legendre.legint(to_series, lbnd=-1)
    running = legendre.legvander(points, count) @ integrals / 2
    return Gauss((points + 1) / 2, weights / 2, running, to_series)


@cache
def radau_rule(count: int) -> Radau:
    """Radau nodes. The one at a panel's end ties it to the next panel, however many generations it spans."""
    nodes = np.append(roots_jacobi(count - 1, 1, 0)[0], 1.0)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return Radau(np.append(0.0, (nodes + 1) / 2), np.column_stack([np.zeros(count), to_series]))


def roughness(f: Callable[[Floats], Floats], count: int) -> Floats:
    """How far functions on [0, 1] are from polynomials of `count` terms. `f` maps (place,) to (..., place)."""
    places, tail = _probing_rule(count)
    return np.abs(f(places) @ tail.T).max(axis=-1)


@cache
def _probing_rule(count: int) -> tuple[Floats, Floats]:
    """Places that reach the ends of an interval, where a jump could hide from a Gauss rule."""
    places = chebyshev.chebpts2(count + 2) * (1 - 2 * INSET)
    to_series: Any = np.linalg.inv(chebyshev.chebvander(places, count + 1))
    return (places + 1) / 2, to_series[-2:]
