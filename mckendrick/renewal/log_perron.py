"""The Perron root and vectors of a sparse non-negative matrix, all as logs.

A chain of types can span any range of magnitudes, and every entry of the vectors keeps its own
digits. The method is Noda's inverse iteration (Numer. Math. 17, 1971). The solver in `_util`
serves the other routes, and is kept apart so that they can check this one.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats
from .type_graph import Sparsity

# Up to this many types, LAPACK's eigenvector is the cheapest first guess.
MOST_TYPES_FOR_LAPACK = 24
# A vector is done when the matrix stretches all its entries alike, to this share.
EVEN_STRETCH = 3e-15
# A spread within this many times its round-off that fails to halve is round-off too.
STALLED_SPREAD = 1e3
MOST_SOLVES = 400


@dataclass(frozen=True, eq=False)
class LogPerron:
    """The Perron root and vectors of an irreducible matrix M.

    Attributes
    ----------
    root : float
    left, right : (type,) arrays
        These and the root are logs.
    elasticities : (entry,) array
        The derivative of the log of the root by the log of each entry: left_i M_ij right_j,
        scaled to sum to 1.
    error : float
        A bound on what unfinished iteration leaves in `root`.
    """

    root: float
    left: Floats
    right: Floats
    elasticities: Floats
    error: float


def log_perron(sparsity: Sparsity, logs: Floats, guess: LogPerron | None = None) -> LogPerron:
    """The Perron root and vectors of the irreducible matrix with entries exp(logs)."""
    if sparsity.size == 1:
        return LogPerron(float(logs[0]), np.zeros(1), np.zeros(1), np.ones(1), 0.0)
    left, right = _first_vectors(sparsity, logs, guess)
    right, log_stretches = _iterate(sparsity, logs, right)
    left, _ = _iterate(sparsity.transposed, logs, left)

    # The root is the Rayleigh quotient, (left M right) / (left right).
    log_visits = left + right
    log_visits -= log_visits.max()
    log_terms = log_visits[sparsity.rows] + logs + (right[sparsity.columns] - right[sparsity.rows])
    scale = log_terms.max()
    terms = np.exp(log_terms - scale)
    visits = np.exp(log_visits)
    root = scale + math.log(terms.sum() / visits.sum())
    error = float(visits @ np.abs(log_stretches - root) / visits.sum())
    return LogPerron(root, left, right, terms / terms.sum(), error)


def _first_vectors(sparsity: Sparsity, logs: Floats, guess: LogPerron | None) -> tuple[Floats, Floats]:
    if sparsity.size <= MOST_TYPES_FOR_LAPACK:
        matrix = sparsity.dense(np.exp(logs - logs.max()))
        roots, vectors = np.linalg.eig(np.array([matrix.T, matrix]))
        both = np.abs(vectors[(0, 1), :, roots.real.argmax(axis=1)])
        if both.min() > 0:
            return np.log(both[0]), np.log(both[1])
    if guess is not None:
        return guess.left, guess.right
    return np.zeros(sparsity.size), np.zeros(sparsity.size)


def _iterate(sparsity: Sparsity, logs: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The log of the right vector, and of the factor by which M stretches each of its entries.

    The matrix is rescaled by the vector so far. The stretches then bracket the root (Collatz and
    Wielandt), and the largest is Noda's shift. Where that crawls, as on a chain with drift,
    bisection takes over: a shift is above the root exactly when the solution is positive.
    """
    log_lower_bound = -math.inf
    last_gap = math.inf
    least_spread = math.inf
    stalls = 0
    bisection_share = 0.5
    for _ in range(MOST_SOLVES):
        rescaled = logs + (vector[sparsity.columns] - vector[sparsity.rows])
        scale = rescaled.max()
        values = np.exp(rescaled - scale)
        stretches = np.bincount(sparsity.rows, values, sparsity.size)
        upper = stretches.max()
        spread = 1 - stretches.min() / upper
        round_off = EVEN_STRETCH + 4e-16 * (np.abs(vector).max() + abs(scale))
        stalled = least_spread / 2 < spread < STALLED_SPREAD * round_off
        stalls = stalls + 1 if stalled else 0
        least_spread = min(least_spread, spread)
        if spread <= round_off or stalls > 2:
            break

        lower = max(stretches.min(), math.exp(min(log_lower_bound - scale, 700)))
        gap = 1 - lower / upper
        bisecting = gap > last_gap / 3 and gap > STALLED_SPREAD * round_off
        last_gap = gap
        shift = upper * (1 - bisection_share * gap if bisecting else 1 + 2 * EVEN_STRETCH)
        correction, bound = _inverse_step(sparsity, shift, values, spread)
        if correction is not None:
            vector = vector + np.log(correction)
            vector -= vector.max()
        elif not bisecting:
            break
        overflowed = correction is None and not bound
        bisection_share = bisection_share / 2 if overflowed else 0.5
        if bound > 0:
            log_lower_bound = max(log_lower_bound, scale + math.log(bound))
    return vector, scale + np.log(np.maximum(stretches, 1e-300))


def _inverse_step(sparsity: Sparsity, shift: float, values: Floats, spread: float) -> tuple[Floats | None, float]:
    """A better vector, or None if the shift was too low; and a lower bound on the root, or 0."""
    try:
        factors = sparsity.factor_shifted(shift, values)
    except RuntimeError:
        return None, shift
    ones = np.ones(sparsity.size)
    right = factors.solve(ones)
    left = factors.solve(ones, "T")
    if not (np.isfinite(right).all() and np.isfinite(left).all()):
        too_low = (factors.U.diagonal() <= 0).any()
        return None, shift if too_low else 0.0
    if right.min() <= 0 or left.min() <= 0:
        return None, shift

    # Near the root, a source at the most visited type alone gives the far ends of a chain at
    # once, where Noda's step would gain 14 digits at a time.
    most_visited = int((np.log(right) + np.log(left)).argmax())
    source = np.full(sparsity.size, 1e-280)
    source[most_visited] = 1
    from_source = factors.solve(source)
    distance = 1 / from_source[most_visited]  # The root is no further than this below the shift.
    near_root = distance < 1e-8 * spread * shift
    return from_source if near_root else right, max(shift - distance, 0.0)
