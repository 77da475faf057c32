"""Writes a lineage tree's table as CSV and as Newick."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .atomic import replacing
from .text import FilePath, as_text


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """One row a cell. A type's name that a spreadsheet would take for a formula stays text."""
    kinds = table["type"].cat.rename_categories(lambda name: as_text(name) if isinstance(name, str) else name)
    with replacing(path) as draft:
        table.assign(type=kinds).to_csv(draft, index=False, lineterminator="\r\n")


def write_text(text: str, path: FilePath) -> None:
    """Write a file whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def newick(table: pd.DataFrame) -> str:
    """One line for each founder. Cells must be numbered from 1 in the order of their rows and of their births."""
    return "".join(_tokens(table))


def _tokens(table: pd.DataFrame) -> Iterator[str]:
    """Written without recursion, because a chamber's tree is tens of thousands of generations deep."""
    parent = table["parent"].to_numpy()
    order = np.argsort(parent, kind="stable").data
    bounds = np.append(0, np.cumsum(np.bincount(parent, minlength=len(parent) + 1))).data
    birth, end = (np.ascontiguousarray(table[name]).data for name in ("birth", "end"))
    for founder in order[: bounds[1]]:
        stack: list[int | str] = [";\n", founder]
        while stack:
            if isinstance(row := stack.pop(), str):
                yield row
                continue
            daughters, since = order[bounds[row + 1] : bounds[row + 2]].tolist(), birth[row]
            # A birth that the mother outlives is an unnamed fork on her branch.
            forks = [each for each in daughters if birth[each] < end[row]]
            for each in forks:
                stack += [f"):{birth[each] - since!r}", each, ","]
                since = birth[each]
            last = daughters[len(forks) :]
            stack.append(f"{')' * bool(last)}{row + 1}:{end[row] - since!r}")
            stack += [part for each in reversed(last) for part in (each, ",")][:-1]
            yield "(" * (len(forks) + bool(last))
