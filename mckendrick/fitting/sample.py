"""Tracked cells reduced to what a fit needs: how many met each fate at each age, and who bore whom."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._util.checks import Floats, Ints, TypeName, vector
from ..io.cells.lifetimes import read_lifetimes

_COLUMNS = ["duration", "fate", "type", "mother_type", "lineage"]
# A resample pools ages this finely, so that its cost does not grow with the sample. Its spread moves by about 1%.
GROUPS = 1000


@dataclass(frozen=True)
class Tally:
    """The cells of one type: `counts[fate, i]` of them divided, died or were censored at `ages[i]`."""

    ages: Floats
    counts: Floats


@dataclass(frozen=True)
class Sample:
    """Cells in flat arrays, so that a resample is only another set of weights.

    Attributes
    ----------
    ages : tuple of arrays
        Each type's distinct durations, in order.
    slot : (cell,) array
        The cell's place among all types' ages, times three, plus its fate.
    pairs : (pair, 2) array
        The (mother, daughter) types that occur.
    pair : (cell,) array
        The cell's row in `pairs`, plus one; 0 if its mother is unknown.
    lineage : (cell,) array
    weights : (cell,) array or None
        How many times each cell counts; once if None.
    """

    types: tuple[TypeName, ...]
    time_unit: str | None
    ages: tuple[Floats, ...]
    slot: Ints
    pairs: Ints
    pair: Ints
    lineage: Ints
    weights: Floats | None = None

    def weighted(self, weights: Floats) -> "Sample":
        """The same cells, each counted this many times."""
        return replace(self, weights=weights)

    def pooled(self) -> "Sample":
        """The same cells, each at the last age of its narrow group; this very sample if it has few ages."""
        starts = [narrow_groups(ages, GROUPS) for ages in self.ages]
        if sum(map(len, starts)) == sum(map(len, self.ages)):
            return self
        lasts = [np.append(first[1:], len(ages)) - 1 for first, ages in zip(starts, self.ages, strict=True)]
        sizes = np.concatenate([last + 1 - first for first, last in zip(starts, lasts, strict=True)])
        place, fate = np.divmod(self.slot, 3)
        ages = tuple(ages[last] for ages, last in zip(self.ages, lasts, strict=True))
        return replace(self, ages=ages, slot=3 * np.repeat(np.arange(len(sizes)), sizes)[place] + fate)

    def tallies(self) -> list[Tally]:
        """One for each type."""
        ends = np.cumsum([len(ages) for ages in self.ages])
        counts = np.bincount(self.slot, self.weights, 3 * ends[-1]).astype(float).reshape(-1, 3).T
        return [Tally(*each) for each in zip(self.ages, np.split(counts, ends[:-1], axis=1), strict=True)]

    def births(self) -> Floats:
        """The number of daughters for each of `pairs`."""
        return np.bincount(self.pair, self.weights, len(self.pairs) + 1)[1:].astype(float)


def narrow_groups(values: Floats, count: int) -> Ints:
    """Where groups of sorted values start, each within one part in `count` of both their number and their range.

    The first and last values stay alone, and so do all of them if pooling would save little.
    """
    if len(values) <= 2 * count:
        return np.arange(len(values))
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], count))
    return np.unique([1, *by_value, *range(0, len(values), len(values) // count)])


def as_sample(lifetimes: Any) -> Sample:
    """From a result of `read_lifetimes`, a lineage tree, any table or path that it reads, or a list of durations."""
    if isinstance(table := getattr(lifetimes, "table", None), pd.DataFrame):
        lifetimes = read_lifetimes(table, time_unit=lifetimes.time_unit)
    if isinstance(lifetimes, list | tuple | np.ndarray):
        lifetimes = pd.Series(vector(lifetimes, "lifetimes"))
    if isinstance(lifetimes, pd.Series):
        unit = lifetimes.attrs.get("time_unit")
        cells = read_lifetimes(lifetimes.to_frame(), duration=lifetimes.name or "0", time_unit=unit)
    elif isinstance(lifetimes, pd.DataFrame):
        # A table that was read before may have been edited since, so it is checked again, but not traced again.
        table = lifetimes[_COLUMNS] if set(_COLUMNS) <= set(lifetimes.columns) else lifetimes
        cells = read_lifetimes(table, time_unit=lifetimes.attrs.get("time_unit"))
    else:
        cells = read_lifetimes(lifetimes)
    kinds = cells["type"].array.remove_unused_categories()
    own, size = kinds.codes.astype(np.intp), len(kinds.categories)
    mothers = cells["mother_type"].array.set_categories(kinds.categories).codes.astype(np.intp)
    pair, seen = pd.factorize(np.append(-1, np.where(mothers < 0, -1, mothers * size + own)))
    durations, slot, ages = cells["duration"].to_numpy(), np.empty(len(cells), dtype=np.intp), []
    offset = 0
    for members in np.split(np.argsort(kinds.codes, kind="stable"), np.cumsum(np.bincount(own))[:-1]):
        distinct, index = np.unique(durations[members], return_inverse=True)
        slot[members], offset = offset + index, offset + len(distinct)
        ages.append(distinct)
    return Sample(
        tuple(kinds.categories.tolist()),
        cells.attrs["time_unit"],
        tuple(ages),
        3 * slot + cells["fate"].array.codes,
        np.column_stack(np.divmod(seen[1:], size)),
        pair[1:],
        cells["lineage"].to_numpy(),
    )
