"""Perron vectors of sparse non-negative matrices, in logs, since a chain of types can span any range of magnitudes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from .._util.checks import Floats, Ints
from .rule import NOTHING

# Up to this many types, LAPACK's eigenvector is the cheapest first guess.
DENSE_TYPES = 24
# A vector is done when the matrix stretches all its entries alike, to this share.
EVEN = 3e-15
MOST_SOLVES = 400


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a square matrix has entries. No place is listed twice."""

    size: int
    rows: Ints
    columns: Ints

    @cached_property
    def transposed(self) -> "Pattern":
        """The pattern of the transpose, with the entries in the same order."""
        return Pattern(self.size, self.columns, self.rows)

    def matrix(self, values: Any) -> sparse.csc_array:
        """The sparse matrix with these entries."""
        return sparse.csc_array((values, np.array([self.rows, self.columns], np.int32)), shape=(self.size, self.size))

    def dense(self, values: Any) -> Any:
        """(..., size, size): the matrices with these entries (..., entry)."""
        result = np.zeros((*values.shape[:-1], self.size, self.size), dtype=values.dtype)
        result[..., self.rows, self.columns] = values
        return result

    def within(self, members: Ints, kept: Any = True) -> tuple["Pattern", Ints]:
        """The pattern among these sorted members, and which entries it takes."""
        place = np.full(self.size, -1)
        place[members] = np.arange(len(members))
        taken = np.flatnonzero((place[self.rows] >= 0) & (place[self.columns] >= 0) & kept)
        return Pattern(len(members), place[self.rows[taken]], place[self.columns[taken]]), taken

    def classes(self, kept: Any) -> Ints:
        """(size,): a label for each strongly connected class, counting the `kept` entries only."""
        graph = self.within(np.arange(self.size), kept)[0]
        return csgraph.connected_components(graph.matrix(np.ones(len(graph.rows))), connection="strong")[1]

    def renewing(self, kept: Any) -> list[Ints]:
        """The classes in which each type descends from each, itself included."""
        label = self.classes(kept)
        inner = kept & (label[self.rows] == label[self.columns])
        return [np.flatnonzero(label == each) for each in np.unique(label[self.rows[inner]])]

    def reach(self, starts: Any, kept: Any) -> Any:
        """(size,): which types are among the `starts` (a mask) or follow from them, from column to row."""
        graph = self.within(np.arange(self.size), kept)[0].transposed
        links = graph.matrix(np.ones(len(graph.rows)))
        return np.isfinite(csgraph.dijkstra(links, indices=np.flatnonzero(starts), unweighted=True, min_only=True))

    def shifted(self, shift: float, values: Floats) -> Any:
        """The LU factors of shift - matrix. Without pivoting they keep their signs, so small entries stay accurate."""
        matrix = shift * sparse.eye_array(self.size, format="csc") - self.matrix(values)
        return splu(matrix, diag_pivot_thresh=0, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})


@dataclass(frozen=True, eq=False)
class Perron:
    """An irreducible matrix's Perron root and vectors, all as logs.

    `shares` is left_i M_ij right_j by entry, scaled to sum to 1: the derivative of the log-root by each log-entry.
    `error` bounds what unfinished iteration leaves in the log-root.
    """

    root: float
    left: Floats
    right: Floats
    shares: Floats
    error: float


def perron(pattern: Pattern, logs: Floats, guess: Perron | None = None) -> Perron:
    """The Perron root and vectors of the irreducible matrix with entries exp(logs)."""
    if pattern.size == 1:
        return Perron(float(logs[0]), np.zeros(1), np.zeros(1), np.ones(1), 0.0)
    left, right = (guess.left, guess.right) if guess else (np.zeros(pattern.size),) * 2
    if pattern.size <= DENSE_TYPES:
        left, right = _dense_guess(pattern, logs, left, right)
    right, stretches = _iterate(pattern, logs, right)
    left, _ = _iterate(pattern.transposed, logs, left)
    visits = left + right
    visits -= visits.max()
    terms = visits[pattern.rows] + logs + (right[pattern.columns] - right[pattern.rows])
    shares, visits = np.exp(terms - (top := terms.max())), np.exp(visits)
    root = top + math.log(shares.sum() / visits.sum())
    return Perron(root, left, right, shares / shares.sum(), float(visits @ np.abs(stretches - root) / visits.sum()))


def _dense_guess(pattern: Pattern, logs: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    matrix = pattern.dense(np.exp(logs - logs.max()))
    roots, vectors = np.linalg.eig(np.array([matrix.T, matrix]))
    found = np.abs(vectors[(0, 1), :, roots.real.argmax(axis=1)])
    return (np.log(found[0]), np.log(found[1])) if found.min() > 0 else (left, right)


def _iterate(pattern: Pattern, logs: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The log of the right vector, and of the factor by which the matrix stretches each of its entries.

    Inverse iteration on the matrix rescaled by the vector so far. The largest stretch bounds the root from above and
    is Noda's shift. Where that crawls, as on a chain with drift, bisection takes over: a shift is above the root
    exactly when the solution is positive.
    """
    below, gap, best, stalls, boldness = -math.inf, math.inf, math.inf, 0, 0.5
    for _ in range(MOST_SOLVES):
        scaled = logs + (vector[pattern.columns] - vector[pattern.rows])
        values = np.exp(scaled - (top := scaled.max()))
        stretches = np.bincount(pattern.rows, values, pattern.size)
        high = stretches.max()
        spread = 1 - stretches.min() / high
        grain = EVEN + 4e-16 * (np.abs(vector).max() + abs(top))
        stalls, best = stalls + 1 if best / 2 < spread < 1e3 * grain else 0, min(best, spread)
        if spread <= grain or stalls > 2:
            break
        low = max(stretches.min(), math.exp(min(below - top, 700)))
        gap, before = 1 - low / high, gap
        bold = gap > before / 3 and gap > 1e3 * grain
        shift = high * (1 - boldness * gap if bold else 1 + 2 * EVEN)
        image, bound = _inverse_step(pattern, shift, values, spread)
        if image is not None:
            vector = vector + np.log(image)
            vector -= vector.max()
        elif not bold:
            break
        boldness = boldness / 2 if image is None and not bound else 0.5
        below = max(below, top + math.log(bound)) if bound > 0 else below
    return vector, top + np.log(np.maximum(stretches, 1e-300))


def _inverse_step(pattern: Pattern, shift: float, values: Floats, spread: float) -> tuple[Floats | None, float]:
    """A better vector, or None if the shift was too low, and a lower bound on the root, or 0."""
    try:
        factors = pattern.shifted(shift, values)
    except RuntimeError:
        return None, shift
    ones = np.ones(pattern.size)
    image, dual = factors.solve(ones), factors.solve(ones, "T")
    if not (np.isfinite(image).all() and np.isfinite(dual).all()):
        return None, shift if (factors.U.diagonal() <= 0).any() else 0.0
    if image.min() <= 0 or dual.min() <= 0:
        return None, shift
    # Near the root, a source at the most visited type gives the far tails at once; Noda's step gains 14 digits a time.
    source = np.full(pattern.size, 1e-280)
    source[peak := int((np.log(image) + np.log(dual)).argmax())] = 1
    sharp = factors.solve(source)
    near = 1 / sharp[peak] < 1e-8 * spread * shift
    return sharp if near else image, max(shift - 1 / sharp[peak], 0.0)


def log_sum(groups: Ints, logs: Floats, size: int) -> Floats:
    """(size,): the log of the sum of exp(logs) in each group; NOTHING for an empty one."""
    top = np.full(size, NOTHING)
    np.maximum.at(top, groups, logs)
    return top + np.log(np.maximum(np.bincount(groups, np.exp(logs - top[groups]), size), 1))
