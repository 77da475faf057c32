"""Tools for random samples: seeds, simple draws, grouping by type, and resampling."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints, show
from .._util.errors import ModelError

# An exponential law with a smaller slope than this is flat.
LEAST_SLOPE = 1e-9


def generator(seed: Any) -> np.random.Generator:
    """The generator that a `seed` argument stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed is {show(seed)}. Give a whole number, zero or more, or None.") from None


def independent_seeds(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    """Seeds for tasks that may run in any order, and in other processes."""
    entropy = rng.integers(2**63, size=2).tolist()
    return np.random.SeedSequence(entropy).spawn(count)


def round_at_random(rng: np.random.Generator, mean: Floats) -> Ints:
    """One of the two whole numbers next to each mean, drawn so that it has that mean."""
    return np.floor(mean + rng.random(mean.shape)).astype(np.intp)


def truncated_exponential(slope: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """Draws x in [0, 1] with a density proportional to exp(-slope * x), and the log of that density."""
    steepness = np.maximum(np.abs(slope), LEAST_SLOPE)
    mass = -np.expm1(-steepness)
    fall = -np.log1p(-mass * uniform)
    distance = fall / steepness
    return np.where(slope > 0, distance, 1 - distance), np.log(steepness / mass) - fall


def by_type(kinds: np.ndarray) -> Iterator[tuple[int, Ints]]:
    """Each type that is present, with the positions where it stands."""
    counts = np.bincount(kinds)
    ends = np.cumsum(counts)
    # NumPy sorts small integers by radix, which is several times quicker.
    order = np.argsort(kinds.astype(np.min_scalar_type(len(counts))), kind="stable")
    for kind in np.flatnonzero(counts).tolist():
        yield kind, order[ends[kind] - counts[kind] : ends[kind]]


def expand_ranges(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, k) with first[i] <= k < last[i], as an array of i and an array of k."""
    sizes = last - first
    owner = np.repeat(np.arange(len(first)), sizes)
    offset = last - np.cumsum(sizes)
    return owner, np.arange(len(owner)) + offset[owner]


def resample(rng: np.random.Generator, stratum: Ints, weight: Floats, strata: int, count: int) -> tuple[Ints, Floats]:
    """Systematic resampling: `count` picks (stratum, count) by weight in each stratum, and the strata's total weights.

    The sample must be sorted by `stratum`. Weights are scaled within their stratum, so a rare one is served as well
    as any. An empty one's picks mean nothing. See Kitagawa (1996), J. Comput. Graph. Stat. 5, 1.
    """
    totals = np.bincount(stratum, weight, strata).astype(float)
    positive = np.flatnonzero(weight > 0)
    if not positive.size:
        return np.zeros((strata, count), dtype=np.intp), totals
    # Each stratum that has any weight takes up one unit of this axis.
    sums = np.cumsum(weight[positive] / totals[stratum[positive]])
    unit = np.cumsum(totals > 0) - 1
    marks = unit[:, None] + (np.arange(count) + rng.random((strata, 1))) / count
    return positive[np.minimum(np.searchsorted(sums, marks), len(positive) - 1)], totals
