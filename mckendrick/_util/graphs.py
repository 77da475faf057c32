"""Directed graphs over types, given as lists of links."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .checks import Ints

# Up to this many nodes, a search ends before SciPy has built its matrix.
FEW_NODES = 12


def strong_labels(sources: Ints, targets: Ints, size: int) -> Ints:
    """A label for each of `size` nodes. Two nodes share one if each can be reached from the other."""
    if size == 1:
        return np.zeros(1, dtype=np.intp)
    _, labels = csgraph.connected_components(_graph(sources, targets, size), connection="strong")
    return labels.astype(np.intp)


def strong_classes(sources: Ints, targets: Ints, size: int) -> list[Ints]:
    """The nodes of each strongly connected class, in rising order. A node on no cycle is a class of its own."""
    labels = strong_labels(sources, targets, size)
    by_label = np.argsort(labels, kind="stable")
    return np.split(by_label, np.flatnonzero(np.diff(labels[by_label])) + 1)


def reached_from(starts: Ints, sources: Ints, targets: Ints, size: int) -> Ints:
    """The nodes that can be reached from any of `starts`, these included, in rising order."""
    if size <= FEW_NODES:
        reached = np.zeros(size, dtype=bool)
        reached[starts] = True
        while (new := targets[reached[sources] & ~reached[targets]]).size:
            reached[new] = True
        return np.flatnonzero(reached)
    # One more node, linked to every start, turns this into a single search.
    origin = np.full(len(starts), size)
    graph = _graph(np.concatenate([sources, origin]), np.concatenate([targets, starts]), size + 1)
    found = csgraph.breadth_first_order(graph, size, return_predecessors=False)
    return np.sort(found[1:]).astype(np.intp)


def _graph(sources: Ints, targets: Ints, size: int) -> sparse.csr_array:
    links = (np.asarray(sources, dtype=np.int32), np.asarray(targets, dtype=np.int32))
    return sparse.csr_array((np.ones(len(sources)), links), shape=(size, size))
