"""Quadrature, matrix exponentials and ODEs, each to near round-off."""

import functools
import itertools
from fractions import Fraction

import numpy as np
from scipy import integrate, linalg

# The tightest tolerance at which DOP853 still converges as its order says.
ODE_RTOL = 1e-13
# The absolute tolerance, in individuals. It lets a phase that starts empty fill up in a few steps.
ODE_ATOL = 1e-17

gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)


def gauss_rule(low, high, points=24):
    """Gauss's nodes and weights on each interval, along a new last axis."""
    nodes, weights = gauss_legendre(points)
    low = np.asarray(low, dtype=float)[..., None]
    half_width = (np.asarray(high)[..., None] - low) / 2
    return low + half_width * (1 + nodes), half_width * weights


def integral(f, low, high, breaks=()):
    """The integral of an array function that is smooth between the breaks."""
    edges = np.unique(np.clip([low, high, *breaks], low, high))
    nodes, weights = gauss_rule(edges[:-1], edges[1:])
    return float((weights * f(nodes)).sum())


def positive_expm(matrix):
    """The exponential of a matrix with nothing negative off its diagonal, each entry to its own relative accuracy.

    A shift makes every entry positive, so that Taylor's series and the squarings add and never subtract. The
    relative error of an entry, however small the entry is, is a few units of round-off times the matrix's norm.
    """
    identity = np.eye(len(matrix))
    shift = max(-matrix.diagonal().min(), 0.0)
    shifted = matrix + shift * identity
    norm = max(shifted.sum(axis=0).max(), shift, 1.0)
    squarings = int(np.ceil(np.log2(norm)))
    shifted = shifted / 2**squarings

    term = identity
    series = identity
    for order in itertools.count(1):
        term = term @ shifted / order
        series = series + term
        if (term <= 1e-18 * series).all():
            break
    return np.linalg.matrix_power(series * np.exp(-shift / 2**squarings), 2**squarings)


def leading_eigenvalue(matrix):
    """The eigenvalue of largest real part, polished by its Rayleigh quotient in exact arithmetic."""
    values, lefts, rights = linalg.eig(matrix, left=True)
    leading = values.real.argmax()
    left = [Fraction(entry) for entry in lefts[:, leading].real]
    right = [Fraction(entry) for entry in rights[:, leading].real]
    above = sum(left[i] * Fraction(matrix[i, j]) * right[j] for i, j in np.argwhere(matrix))
    below = sum(u * v for u, v in zip(left, right, strict=True))
    return float(above / below)


def solve_ode(slope, state, times, breaks=()):
    """(time, component): the solution of y' = slope(t, y) from time 0, where the slope jumps only at the breaks."""
    stops = np.unique(np.clip([0.0, *times, *breaks], 0, times[-1]))
    states = {0.0: np.asarray(state, dtype=float)}
    for start, end in itertools.pairwise(stops):
        # The slope is read just inside the interval, so that a jump at either end does not show.
        margin = min(1e-14 * end, (end - start) / 2)

        def inside(time, y, low=start + margin, high=end - margin):
            return slope(min(max(time, low), high), y)

        run = integrate.solve_ivp(inside, (start, end), states[start], "DOP853", rtol=ODE_RTOL, atol=ODE_ATOL)
        if not run.success:
            raise ArithmeticError(run.message)
        states[end] = run.y[:, -1]
    return np.array([states[time] for time in times])
