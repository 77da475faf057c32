"""Index arrays that let NumPy work on many ragged ranges at once."""

from collections.abc import Iterator

import numpy as np

from ..._util.checks import Floats, Ints


def cut_at(cuts: Floats, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats]:
    """The pieces into which sorted `cuts` divide the intervals: each piece's interval, and its two ends."""
    first = cuts.searchsorted(low, side="right")
    inside = np.maximum(cuts.searchsorted(high, side="left") - first, 0)
    owner, place = ranges(first, inside + 1)
    bounds = np.concatenate([[-np.inf], cuts, [np.inf]])
    return owner, np.maximum(bounds[place], low[owner]), np.minimum(bounds[place + 1], high[owner])


def ranges(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """The ranges first[i], ..., first[i] + count[i] - 1 laid end to end, after the i that owns each entry."""
    owner = np.arange(len(first)).repeat(count)
    return owner, np.arange(len(owner)) + (first + count - count.cumsum())[owner]


def first_of_each(owner: Ints) -> Ints:
    """Where each run of equal entries begins."""
    begins = np.ones(len(owner), dtype=bool)
    np.not_equal(owner[1:], owner[:-1], out=begins[1:])
    return begins.nonzero()[0]


def add_by_owner(sums: Floats, owner: Ints, terms: Floats) -> None:
    """Add each row of `terms` to the row `owner` of `sums`. Equal owners are neighbours.

    NumPy's `reduceat` is slow for each row that it gives, so it gets only those up to the last owner that repeats.
    """
    (repeats,) = (owner[1:] == owner[:-1]).nonzero()
    alone = repeats[-1] + 2 if repeats.size else 0
    if alone:
        firsts = first_of_each(owner[:alone])
        sums[owner[firsts]] += np.add.reduceat(terms[:alone], firsts)
    sums[owner[alone:]] += terms[alone:]


def as_slice(indices: Ints) -> Ints | slice:
    """Consecutive indices as a slice, which NumPy reads without a copy. Others stay as they are."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def without_repeats(values: Ints) -> Iterator[Ints]:
    """The indices of `values`, in sets that hold no value twice."""
    waiting = np.arange(len(values))
    while waiting.size:
        _, firsts = np.unique(values[waiting], return_index=True)
        yield waiting[firsts]
        waiting = np.delete(waiting, firsts)
