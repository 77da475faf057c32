"""Random numbers: reading a seed, rounding at random, and resampling within strata."""

from typing import Any

import numpy as np

from .._util.checks import Floats, Ints, show
from .._util.errors import ModelError


def generator(seed: Any) -> np.random.Generator:
    """The generator that a `seed` argument stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed is {show(seed)}. Give a whole number, zero or more, or None.") from None


def spawned(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds, one for each replica."""
    return np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(count)


def rounded(rng: np.random.Generator, mean: Floats) -> Ints:
    """One of the two whole numbers next to each mean, with that mean."""
    return np.floor(mean + rng.random(mean.shape)).astype(np.intp)


def resample(rng: np.random.Generator, stratum: Ints, weight: Floats, strata: int, count: int) -> tuple[Ints, Floats]:
    """Systematic resampling: `count` picks (stratum, count) by weight in each stratum, and the strata's total weights.

    Weights are scaled within their stratum, so a rare one is served as well as any. An empty one's picks mean nothing.
    """
    totals = np.bincount(stratum, weight, strata).astype(float)
    order = np.flatnonzero(weight > 0)
    if not order.size:
        return np.zeros((strata, count), dtype=np.intp), totals
    order = order[np.argsort(stratum[order].astype(np.min_scalar_type(strata)), kind="stable")]
    sums = np.cumsum(weight[order] / totals[stratum[order]])
    marks = (np.cumsum(totals > 0) - 1)[:, None] + (np.arange(count) + rng.random((strata, 1))) / count
    return order[np.minimum(np.searchsorted(sums, marks), len(order) - 1)], totals
