"""Who is whose mother, in a table whose ids may start again in every film."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._util.checks import Ints
from ..tables.headers import MISSING
from ..tables.numerals import plain
from ..tables.sheet import Sheet

_NOBODY = MISSING | {"founder", "root", "unknown", "?"}
_NUMERIC_ID = re.compile(r"-?\d{1,15}(\.\d+)?", re.ASCII)


@dataclass(frozen=True)
class ParentLinks:
    """For each row: whether it names no mother, and her position or -1. `repeat` is a row whose id is not its own."""

    founder: np.ndarray
    mother: Ints
    repeat: int | None = None


def no_links(size: int) -> ParentLinks:
    """The links of a table that names no relatives."""
    return ParentLinks(np.zeros(size, dtype=bool), np.full(size, -1))


def find_links(table: Sheet, cell: str | None, parent: str, films: list[str]) -> ParentLinks:
    """Find each parent among the cells of its own film."""
    parents = ids(table, parent)
    nobody = pd.isna(parents) | (parents == -1)
    zero = parents == 0
    unlinked = np.full(len(parents), -1)
    if cell is None:
        return ParentLinks(nobody | zero, unlinked)
    cells = ids(table, cell)
    # Where ids start at 0, founders are marked in some other way, and 0 is a mother like any other.
    if not (cells == 0).any() or (zero & (cells == 0)).any():
        nobody = nobody | zero
    nobody = nobody | (cells == parents)
    mother, repeat = _rows_named(table, cells, parents, films)
    return ParentLinks(nobody, np.where(nobody, -1, mother), repeat)


def links_from_children(table: Sheet, cell: str, children: list[str], films: list[str]) -> ParentLinks:
    """The links of a table in which each cell names its daughters. A cell that nobody names is a founder."""
    cells = ids(table, cell)
    mother = np.full(len(cells), -1)
    for column in children:
        named = ids(table, column)
        child, repeat = _rows_named(table, cells, named, films)
        if repeat is not None:
            return ParentLinks(np.zeros(len(cells), dtype=bool), mother, repeat)
        # A daughter never has the first id, so 0 stands for none.
        mothers = np.flatnonzero((child >= 0) & (named != 0) & (named != cells))
        mother[child[mothers]] = mothers
    return ParentLinks(mother < 0, mother) if (mother >= 0).any() else no_links(len(cells))


def _rows_named(table: Sheet, cells: np.ndarray, relatives: np.ndarray, films: list[str]) -> tuple[Ints, int | None]:
    """The row of each relative, or -1. If an id is used twice in a film, none is found, and that row is given."""
    codes, distinct = pd.factorize(np.concatenate([cells, relatives]))
    own, wanted = np.split(codes, 2)
    named = np.flatnonzero(own >= 0)
    index = pd.Index(own[named])
    missing = wanted < 0
    if not index.is_unique and films:
        offset = groups(table, films) * len(distinct)
        index = pd.Index((own + offset)[named])
        wanted = wanted + offset
    if not index.is_unique:
        return np.full(len(cells), -1), int(named[index.duplicated().argmax()])
    rows = np.append(named, -1)[index.get_indexer(wanted)]
    return np.where(missing, -1, rows), None


def groups(table: Sheet, columns: list[str]) -> Ints:
    """A number, 0 or more and not far above the count of rows, for each combination of these columns' values."""
    if len(columns) == 1:
        # Lineages that were traced before are numbered so already.
        only = table.frame[columns[0]].to_numpy()
        if only.dtype.kind == "i" and 0 <= only.min() <= only.max() < 2 * len(only):
            return only.astype(np.intp, copy=False)
    result = np.zeros(len(table.frame), dtype=np.intp)
    for column in columns:
        series = table.frame[column]
        codes = pd.factorize(series)[0] if series.dtype.kind in "iuf" else table.labels(column).codes.astype(np.intp)
        result = pd.factorize(result * (codes.max() + 2) + codes + 1)[0]
    return result


def film_numbers(table: Sheet, columns: list[str], mother: Ints) -> Ints:
    """A number for each row's film. A "position" or "dose" that changes from mother to daughter is no film."""
    linked = np.flatnonzero(mother >= 0)
    shared = []
    for column in columns:
        values = groups(table, [column])
        if np.array_equal(values[linked], values[mother[linked]]):
            shared.append(column)
    return groups(table, shared)


def earliest_ancestors(mother: Ints) -> Ints:
    """The position of each cell's earliest ancestor in the table."""
    ancestor = np.where(mother < 0, np.arange(len(mother)), mother)
    # Each pass doubles the generations spanned, so this many reach any root, and end even if the links form a loop.
    for _ in range(len(mother).bit_length()):
        further = ancestor[ancestor]
        if np.array_equal(further, ancestor):
            break
        ancestor = further
    return ancestor


def ids(table: Sheet, column: str) -> np.ndarray:
    """Ids as numbers where they are numbers, so that 7, 07 and 7.0 agree, and as text elsewhere. None is NaN."""
    series = table.frame[column]
    if series.dtype.kind in "iuf":
        return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.to_numpy(float, na_value=np.nan)
    labels = table.labels(column)
    distinct = [_id(name) for name in labels.categories.tolist()]
    return np.array([*distinct, np.nan], dtype=object)[labels.codes]


def _id(text: str) -> float | str:
    if text.lower() in _NOBODY:
        return np.nan
    numeral = text if text.isascii() else plain(text)
    return float(numeral) if _NUMERIC_ID.fullmatch(numeral) else text
