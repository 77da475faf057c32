"""Solves x = M x + source class by class, in logs, for a matrix whose types cannot all reach each other."""

import math
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from .rule import NOTHING, safe_log
from .vectors import Pattern, log_sum


class Cascade:
    """The classes of the matrix with entries exp(logs), each after all those that feed it."""

    def __init__(self, pattern: Pattern, logs: Floats) -> None:
        kept = logs > NOTHING / 2
        self._pattern, self._logs, self.label = pattern, logs, pattern.classes(kept)
        count, to, by = self.label.max() + 1, self.label[pattern.rows], self.label[pattern.columns]
        self._members = _grouped(np.arange(pattern.size), self.label, count)
        self._inner = _grouped(np.flatnonzero(kept & (to == by)), to, count)
        self._inflow = _grouped(np.flatnonzero(kept & (to != by)), to, count)
        self._feeders = {each: set(by[links].tolist()) for each, links in enumerate(self._inflow)}
        self._order = list(TopologicalSorter(self._feeders).static_order())

    def depths(self, marked: Any) -> Ints:
        """(type,): the most `marked` classes (a mask over types) on any path that ends in each type's class."""
        depth = np.zeros(len(self._members), dtype=np.intp)
        for each in self._order:
            depth[each] = max((depth[other] for other in self._feeders[each]), default=0)
            depth[each] += marked[self._members[each][0]]
        return depth[self.label]

    def solve(self, source: Floats, held: Any, values: Any) -> tuple[Floats, Floats]:
        """The logs of x, and of what enters each type from the source and from other classes.

        The `held` classes (a mask over types) take the given `values`. All others must have Perron roots below 1.
        """
        result, entering = np.where(held, values, NOTHING), source.copy()
        rows, columns = self._pattern.rows, self._pattern.columns
        for each in self._order:
            members, inflow, inner = self._members[each], self._inflow[each], self._inner[each]
            if inflow.size:
                fed = self._logs[inflow] + result[columns[inflow]]
                fed = log_sum(np.searchsorted(members, rows[inflow]), fed, len(members))
                entering[members] = np.logaddexp(entering[members], fed)
            if held[members[0]] or (top := entering[members].max()) <= NOTHING / 2:
                continue
            if len(members) == 1:
                result[members] = top - (math.log(-math.expm1(self._logs[inner[0]])) if inner.size else 0)
                continue
            block = Pattern(len(members), *np.searchsorted(members, [rows[inner], columns[inner]]))
            solution = block.shifted(1.0, np.exp(self._logs[inner])).solve(np.exp(entering[members] - top))
            result[members] = top + safe_log(solution)
        return result, entering


def _grouped(items: Ints, label: Ints, count: int) -> list[Ints]:
    """The items, split by their entries in `label`."""
    labels = label[items]
    return np.split(items[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels, minlength=count))[:-1])
