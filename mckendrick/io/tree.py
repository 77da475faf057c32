"""Writes a lineage tree's table as CSV and as Newick."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from . import atomic
from .text import FilePath, as_text


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """One row a cell. A type's name that a spreadsheet would take for a formula stays text."""
    kinds = table["type"].cat.rename_categories(lambda name: as_text(name) if isinstance(name, str) else name)
    atomic.write_csv(table.assign(type=kinds), path, "\r\n")


def write_text(text: str, path: FilePath) -> None:
    """Write a file whole or not at all."""
    with atomic.replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def newick(table: pd.DataFrame) -> str:
    """One line for each founder. Cells must be numbered from 1 in the order of their rows and of their births."""
    return "".join(_tokens(table))


def _tokens(table: pd.DataFrame) -> Iterator[str]:
    """Written without recursion, because a chamber's tree is tens of thousands of generations deep."""
    parent = table["parent"].to_numpy()
    # A memoryview gives Python's own numbers, which are quicker than NumPy's one at a time.
    by_parent = np.argsort(parent, kind="stable").data
    bounds = np.append(0, np.cumsum(np.bincount(parent, minlength=len(parent) + 1))).data
    birth = np.ascontiguousarray(table["birth"]).data
    end = np.ascontiguousarray(table["end"]).data
    for founder in by_parent[: bounds[1]]:
        # The stack holds text that is ready, and the rows of cells that are still to be written.
        stack: list[int | str] = [";\n", founder]
        while stack:
            row = stack.pop()
            if isinstance(row, str):
                yield row
                continue
            daughters = by_parent[bounds[row + 1] : bounds[row + 2]].tolist()
            # A birth that the mother outlives is an unnamed fork on her branch.
            forks = [each for each in daughters if birth[each] < end[row]]
            since = birth[row]
            for each in forks:
                stack += [f"):{birth[each] - since!r}", each, ","]
                since = birth[each]
            at_division = daughters[len(forks) :]
            closing = ")" if at_division else ""
            stack.append(f"{closing}{row + 1}:{end[row] - since!r}")
            stack += [part for each in reversed(at_division) for part in (each, ",")][:-1]
            yield "(" * (len(forks) + len(closing))
