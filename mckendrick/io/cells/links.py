"""Who is whose mother, in a table whose ids may start again in every film."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._util.checks import Ints
from ..tables.headers import MISSING
from ..tables.sheet import Sheet

_NOBODY = MISSING | {"founder", "root", "unknown", "?"}
_NUMBER = re.compile(r"-?\d{1,15}(\.\d+)?", re.ASCII)


@dataclass(frozen=True)
class Links:
    """For each row: whether it names no mother, and her position or -1. `repeat` is a row whose id is not its own."""

    founder: np.ndarray
    mother: Ints
    repeat: int | None = None


def find_links(sheet: Sheet, cell: str | None, parent: str, films: list[str]) -> Links:
    """Resolve each parent among the cells of its own film."""
    size = len(sheet.frame)
    parents = _ids(sheet, parent)
    nobody, zero = pd.isna(parents) | (parents == -1), parents == 0
    if cell is None:
        return Links(nobody | zero, np.full(size, -1))
    cells = _ids(sheet, cell)
    # Where ids start at 0, founders are marked in some other way, and 0 is a mother like any other.
    if not (cells == 0).any() or (zero & (cells == 0)).any():
        nobody = nobody | zero
    nobody = nobody | (cells == parents)
    codes, distinct = pd.factorize(np.concatenate([cells, parents]))
    own, hers = codes[:size], codes[size:]
    named = np.flatnonzero(own >= 0)
    index = pd.Index(own[named])
    if not index.is_unique and films:
        offset = groups(sheet, films) * len(distinct)
        index, hers = pd.Index((own + offset)[named]), hers + offset
    if not index.is_unique:
        return Links(nobody, np.full(size, -1), int(named[index.duplicated().argmax()]))
    return Links(nobody, np.where(nobody, -1, np.append(named, -1)[index.get_indexer(hers)]))


def groups(sheet: Sheet, columns: list[str]) -> Ints:
    """A number, 0 or more and not far above the count of rows, for each combination of these columns' values."""
    # Lineages that were traced before are numbered so already.
    first = sheet.frame[columns[0]].to_numpy()
    if len(columns) == 1 and first.dtype.kind == "i" and 0 <= first.min() <= first.max() < 2 * len(first):
        return first.astype(np.intp, copy=False)
    result = np.zeros(len(sheet.frame), dtype=np.intp)
    for column in columns:
        series = sheet.frame[column]
        codes = pd.factorize(series)[0] if series.dtype.kind in "iuf" else sheet.labels(column).codes.astype(np.intp)
        result = pd.factorize(result * (codes.max() + 2) + codes + 1)[0]
    return result


def lineages(mother: Ints) -> Ints:
    """The position of each cell's earliest ancestor in the table."""
    ancestor = np.where(mother < 0, np.arange(len(mother)), mother)
    # Each pass doubles the generations spanned, so this many reach any root, and end even if the links form a loop.
    for _ in range(len(mother).bit_length()):
        ancestor, before = ancestor[ancestor], ancestor
        if np.array_equal(ancestor, before):
            break
    return ancestor


def _ids(sheet: Sheet, column: str) -> np.ndarray:
    """Ids as numbers where they are numbers, so that 7, 07 and 7.0 agree, and as text elsewhere."""
    series = sheet.frame[column]
    if series.dtype.kind in "iuf":
        return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.to_numpy(float, na_value=np.nan)
    labels = sheet.labels(column)
    ids = [
        np.nan if name.lower() in _NOBODY else float(name) if _NUMBER.fullmatch(name) else name
        for name in labels.categories.tolist()
    ]
    return np.array([*ids, np.nan], dtype=object)[labels.codes]
