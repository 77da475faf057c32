"""Sparse non-negative matrices over types: where they have entries, and which classes feed which."""

import math
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .._util.checks import Floats, Ints
from .._util.graphs import reached_from, strong_labels
from .finite_logs import LOG_ZERO, Mask, finite_log, log_totals, stands_for_positive


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Where a square matrix has entries, each a link from its column to its row. None is twice.

    Where a method takes `kept`, that is a mask of the entries that count.
    """

    size: int
    rows: Ints
    columns: Ints

    @cached_property
    def transposed(self) -> "Sparsity":
        """That of the transpose, with the entries in the same order."""
        return Sparsity(self.size, self.columns, self.rows)

    def matrix(self, values: NDArray) -> sparse.csc_array:
        """The sparse matrix with these entries."""
        places = np.array([self.rows, self.columns], np.int32)
        return sparse.csc_array((values, places), shape=(self.size, self.size))

    def dense(self, values: NDArray) -> NDArray:
        """(..., size, size): the matrices with these entries (..., entry)."""
        result = np.zeros((*values.shape[:-1], self.size, self.size), dtype=values.dtype)
        result[..., self.rows, self.columns] = values
        return result

    def within(self, members: Ints, kept: Mask) -> tuple["Sparsity", Ints]:
        """The part among these sorted types, and which entries it takes."""
        place = np.full(self.size, -1)
        place[members] = np.arange(len(members))
        rows = place[self.rows]
        columns = place[self.columns]
        taken = np.flatnonzero((rows >= 0) & (columns >= 0) & kept)
        return Sparsity(len(members), rows[taken], columns[taken]), taken

    def class_labels(self, kept: Mask) -> Ints:
        """(size,): a label for each type's strongly connected class."""
        return strong_labels(self.columns[kept], self.rows[kept], self.size)

    def renewing_classes(self, kept: Mask) -> list[Ints]:
        """The classes in which each type descends from each, itself included."""
        labels = self.class_labels(kept)
        inner = kept & (labels[self.rows] == labels[self.columns])
        return [np.flatnonzero(labels == label) for label in np.unique(labels[self.rows[inner]])]

    def reached(self, starts: Mask, kept: Mask) -> Mask:
        """(size,): which types are among the `starts` or follow from them."""
        result = np.zeros(self.size, dtype=bool)
        result[reached_from(np.flatnonzero(starts), self.columns[kept], self.rows[kept], self.size)] = True
        return result

    def factor_shifted(self, shift: float, values: Floats) -> SuperLU:
        """The LU factors of shift - matrix.

        Without pivoting they keep their signs, so small entries of a solution stay accurate.
        """
        matrix = shift * sparse.eye_array(self.size, format="csc") - self.matrix(values)
        return splu(matrix, diag_pivot_thresh=0, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})


class ClassOrder:
    """The classes of the matrix M with entries exp(logs), each after all those that feed it.

    This is the Frobenius normal form of a reducible matrix.

    Attributes
    ----------
    labels : (type,) array
        Each type's class.
    """

    def __init__(self, sparsity: Sparsity, logs: Floats) -> None:
        self._sparsity = sparsity
        self._logs = logs
        kept = stands_for_positive(logs)
        self.labels = sparsity.class_labels(kept)
        count = self.labels.max() + 1
        target = self.labels[sparsity.rows]
        source = self.labels[sparsity.columns]
        self._members = _split_by(self.labels, np.arange(sparsity.size), count)
        self._inner_links = _split_by(target, np.flatnonzero(kept & (target == source)), count)
        self._links_in = _split_by(target, np.flatnonzero(kept & (target != source)), count)
        self._feeders = {label: set(source[links].tolist()) for label, links in enumerate(self._links_in)}
        self._order = list(TopologicalSorter(self._feeders).static_order())

    def depths(self, marked: Mask) -> Ints:
        """(type,): the most classes of `marked` types on any path that ends in each type's class."""
        depth = np.zeros(len(self._members), dtype=np.intp)
        for label in self._order:
            upstream = max((depth[feeder] for feeder in self._feeders[label]), default=0)
            depth[label] = upstream + marked[self._members[label][0]]
        return depth[self.labels]

    def solve(self, source: Floats, held: Mask, held_logs: Floats | float) -> tuple[Floats, Floats]:
        """Solve x = M x + source, all in logs.

        The classes of the `held` types take the values `held_logs`. All others must have Perron
        roots below 1. Returns x, and what enters each type from the source and from other classes.
        """
        rows = self._sparsity.rows
        columns = self._sparsity.columns
        solution = np.where(held, held_logs, LOG_ZERO)
        entering = source.copy()
        for label in self._order:
            members = self._members[label]
            links = self._links_in[label]
            if links.size:
                by_link = self._logs[links] + solution[columns[links]]
                fed = log_totals(np.searchsorted(members, rows[links]), by_link, len(members))
                entering[members] = np.logaddexp(entering[members], fed)
            if not held[members[0]] and stands_for_positive(entering[members]).any():
                solution[members] = self._solve_class(label, entering[members])
        return solution, entering

    def _solve_class(self, label: int, entering: Floats) -> Floats:
        members = self._members[label]
        links = self._inner_links[label]
        if not links.size:
            return entering
        if len(members) == 1:
            return entering - math.log(-math.expm1(self._logs[links[0]]))
        rows = np.searchsorted(members, self._sparsity.rows[links])
        columns = np.searchsorted(members, self._sparsity.columns[links])
        factors = Sparsity(len(members), rows, columns).factor_shifted(1.0, np.exp(self._logs[links]))
        scale = entering.max()
        return scale + finite_log(factors.solve(np.exp(entering - scale)))


def _split_by(labels: Ints, items: Ints, count: int) -> list[Ints]:
    """For each of `count` labels, the items that have it."""
    own = labels[items]
    ends = np.cumsum(np.bincount(own, minlength=count))
    return np.split(items[np.argsort(own, kind="stable")], ends[:-1])
