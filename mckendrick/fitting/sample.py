"""Tracked cells reduced to what a fit needs: how many met each fate at each age, and who bore whom."""

import os
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.checks import Floats, Ints, TypeName, vector
from ..io.cells.lifetimes import checked_again, read_lifetimes
from ..io.cells.records import DIVIDED, FATES
from .tally import Counted, EventTally, counted

# Every result of `read_lifetimes` has the first columns, and some have the others.
_COLUMNS = ["duration", "fate", "type", "mother_type", "lineage"]
_OPTIONAL_COLUMNS = ["entry_age", "longest_visible", "mother_duration"]
# A resample pools ages this finely, so that its cost does not grow with the sample. Its spread moves by about 1%.
GROUPS = 1000
# A daughter counts towards the correlation only if the film left her time for a cycle as long as this quantile.
LONG_CYCLE = 0.95
# Sisters are looked for among this many cells.
CELLS_SAMPLED = 100_000
# In a whole tree about half of the daughters that divide are the second of two sisters to do so. Along lines none are.
FEWEST_SISTERS = 0.1


class Cycles(NamedTuple):
    """The cycles of the cells that divided, beside those of their mothers.

    `kinds` numbers each pair of types, and `along_lines` says that only one daughter of a division is followed.
    """

    mothers: Floats
    own: Floats
    kinds: Ints
    along_lines: bool


@dataclass(frozen=True)
class Sample:
    """Cells in flat arrays, so that a resample is only another set of weights.

    Attributes
    ----------
    ages : tuple of arrays
        Each type's distinct durations, in order.
    slot : (cell,) array
        The cell's place among all types' ages, times the number of fates, plus its fate.
    pairs : (pair, 2) array
        The (mother, daughter) types that occur.
    pair : (cell,) array
        The cell's row in `pairs`, plus one; 0 if its mother is unknown.
    lineage : (cell,) array
    entry, limit : (cell,) array or None
        The cell's age when it was first seen, and the longest life that it could have shown.
    reading : str
        How the table was read.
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
    entry: Floats | None = None
    limit: Floats | None = None
    cycles: Cycles | None = None
    reading: str = ""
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
        ages = tuple(ages[last] for ages, last in zip(self.ages, lasts, strict=True))
        place, fate = np.divmod(self.slot, len(FATES))
        group = np.repeat(np.arange(len(sizes)), sizes)[place]
        limit = None if self.limit is None else np.maximum(self.limit, np.concatenate(ages)[group])
        return replace(self, ages=ages, slot=len(FATES) * group + fate, limit=limit)

    def tallies(self) -> list[EventTally]:
        """One for each type."""
        bounds = np.cumsum([0, *map(len, self.ages)])
        counts = np.bincount(self.slot, self.weights, len(FATES) * bounds[-1]).astype(float).reshape(-1, len(FATES)).T
        tallies = []
        for ages, first, stop in zip(self.ages, bounds, bounds[1:], strict=False):
            entries = self._counted(self.entry, first, stop)
            limits = self._counted(self.limit, first, stop)
            tallies.append(EventTally(ages, counts[:, first:stop], entries, limits))
        return tallies

    def births(self) -> Floats:
        """The number of daughters for each of `pairs`."""
        return np.bincount(self.pair, self.weights, len(self.pairs) + 1)[1:].astype(float)

    def _counted(self, values: Floats | None, first: int, stop: int) -> Counted | None:
        """The positive values of the cells whose ages have these places, or None if there is none."""
        if values is None:
            return None
        chosen = (self.slot >= len(FATES) * first) & (self.slot < len(FATES) * stop) & (values > 0)
        weights = None if self.weights is None else self.weights[chosen]
        return counted(values[chosen], weights) if chosen.any() else None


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
    cells = _as_cells(lifetimes)
    kinds = cells["type"].array.remove_unused_categories()
    own = kinds.codes.astype(np.intp)
    mothers = cells["mother_type"].array.set_categories(kinds.categories).codes.astype(np.intp)
    size = len(kinds.categories)
    # The -1 in front gives the number 0 to an unknown mother.
    pair, seen = pd.factorize(np.append(-1, np.where(mothers < 0, -1, mothers * size + own)))
    ages, place = _distinct_ages(cells["duration"].to_numpy(), own)
    limit = cells["longest_visible"].to_numpy() if "longest_visible" in cells else None
    return Sample(
        types=tuple(kinds.categories.tolist()),
        time_unit=cells.attrs["time_unit"],
        ages=ages,
        slot=len(FATES) * place + cells["fate"].array.codes,
        pairs=np.column_stack(np.divmod(seen[1:], size)),
        pair=pair[1:],
        lineage=cells["lineage"].to_numpy(),
        entry=cells["entry_age"].to_numpy() if "entry_age" in cells else None,
        # A cell without a limit could have shown any life.
        limit=None if limit is None else np.nan_to_num(limit, nan=np.fmax(cells["duration"], limit).max()),
        cycles=_cycles(cells, pair[1:]),
        reading=cells.attrs["reading"],
    )


def _as_cells(lifetimes: Any) -> pd.DataFrame:
    if isinstance(table := getattr(lifetimes, "table", None), pd.DataFrame):
        return read_lifetimes(table, time_unit=lifetimes.time_unit)
    if isinstance(lifetimes, list | tuple | np.ndarray) and not _are_files(lifetimes):
        lifetimes = pd.Series(vector(lifetimes, "lifetimes"))
    if isinstance(lifetimes, pd.Series):
        unit = lifetimes.attrs.get("time_unit")
        return read_lifetimes(lifetimes.to_frame(), duration=lifetimes.name or "0", time_unit=unit)
    if not isinstance(lifetimes, pd.DataFrame):
        return read_lifetimes(lifetimes)
    if not set(_COLUMNS) <= set(lifetimes.columns):
        return read_lifetimes(lifetimes, time_unit=lifetimes.attrs.get("time_unit"))
    # A table that was read before may have been edited since, so it is checked again, but not traced again.
    known = [name for name in _COLUMNS + _OPTIONAL_COLUMNS if name in lifetimes]
    cells = checked_again(lifetimes[known])
    if "mother_duration" in cells and len(cells) == len(lifetimes):
        for name in {"parent", "birth", "end"} & set(lifetimes.columns):
            cells[name] = lifetimes[name].array
    cells.attrs["reading"] = lifetimes.attrs.get("reading", cells.attrs["reading"])
    return cells


def _are_files(given: Any) -> bool:
    if isinstance(given, np.ndarray) or not given or not isinstance(given[0], str | os.PathLike | pd.DataFrame):
        return False
    return not isinstance(given[0], str) or bool(pd.isna(pd.to_numeric(given[0], errors="coerce")))


def _distinct_ages(durations: Floats, kinds: Ints) -> tuple[tuple[Floats, ...], Ints]:
    """Each type's distinct durations, and each cell's place among them all."""
    ages = []
    place = np.empty(len(durations), dtype=np.intp)
    offset = 0
    by_kind = np.argsort(kinds.astype(np.min_scalar_type(kinds.max())), kind="stable")
    for members in np.split(by_kind, np.cumsum(np.bincount(kinds))[:-1]):
        distinct, index = np.unique(durations[members], return_inverse=True)
        place[members] = offset + index
        offset += len(distinct)
        ages.append(distinct)
    return tuple(ages), place


def _cycles(cells: pd.DataFrame, kinds: Ints) -> Cycles | None:
    if "mother_duration" not in cells or "parent" not in cells:
        return None
    mothers = cells["mother_duration"].to_numpy()
    divided = cells["fate"].array.codes == DIVIDED
    paired = np.flatnonzero(~np.isnan(mothers) & divided & _had_time(cells, divided))
    if not len(paired):
        return None
    second_sisters = cells[["lineage", "parent"]].iloc[paired[:CELLS_SAMPLED]].duplicated()
    along_lines = bool(second_sisters.mean() < FEWEST_SISTERS)
    return Cycles(mothers[paired], cells["duration"].to_numpy()[paired], kinds[paired], along_lines)


def _had_time(cells: pd.DataFrame, divided: np.ndarray) -> np.ndarray:
    """The cells born well before the film ends. Later, a slow mother's daughter divides in time only if quick."""
    if "birth" not in cells or "end" not in cells:
        return np.ones(len(cells), dtype=bool)
    birth = cells["birth"].to_numpy(float)
    end = cells["end"].to_numpy(float)
    cycles = (end - birth)[divided & (end > birth)]
    if not len(cycles):
        return np.ones(len(cells), dtype=bool)
    lineage = cells["lineage"].to_numpy()
    last = np.full(lineage.max() + 1, np.nan)
    np.fmax.at(last, lineage, end)
    return ~(last[lineage] - birth < np.quantile(cycles, LONG_CYCLE))
