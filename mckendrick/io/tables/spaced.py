"""Tables whose columns are set apart by spaces, where an empty value leaves no trace."""

import re
from dataclasses import replace

import numpy as np

from ..._util.errors import ModelError
from .fields import Row
from .layout import Layout


def misfit(name: str, row: int, fields: int, columns: int) -> ModelError:
    """The error for a row with too many values, or too few."""
    return ModelError(
        f"{name}, row {row} has {fields} values for {columns} columns. Give each column one value: put quotes round "
        "any that holds the separator, and in spaced text write NA for an empty one."
    )


def unspaced(layout: Layout, name: str) -> Layout:
    """The layout with each value in its own column: no neighbour may slip into the place of an empty one."""
    is_commented = layout.names[:1] == ["#"]
    width = len(layout.names) or layout.widest
    if not is_commented and _is_full(layout.body, width):
        return replace(layout, widest=width)
    lines = ["" if line.lstrip().startswith("#") else line for line in layout.body.split("\n")]
    rows = [re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split() for line in lines]
    names = layout.names[1:] if is_commented else layout.names
    names = names or [""] * (max(map(len, rows)) or 1)
    if any(row and len(row) != len(names) for row in rows):
        names, rows = _fitted(layout, name, names, lines, rows)
    return replace(layout, separator="\t", names=names, widest=len(names), body="\n".join(map("\t".join, rows)))


def _fitted(layout: Layout, name: str, names: Row, lines: list[str], rows: list[Row]) -> tuple[Row, list[Row]]:
    """The names and rows of a table whose rows do not all have one word for each word of the header."""
    header = layout.header_line.lstrip("# ")
    # Names may hold single spaces, and then stand further apart.
    wide_apart = re.split(r"\s{2,}|\t", header.strip())
    if all(len(row) == len(wide_apart) for row in rows if row):
        return wide_apart, rows
    # Where one space is the separator, two in a row enclose an empty value.
    if all(line.count(" ") == len(names) - 1 for line in [header, *lines] if line):
        return names, [line.split(" ") for line in lines]
    aligned_names, *aligned_rows = _aligned([layout.header_line, *lines])
    if all(aligned_names) and len(aligned_names) in (len(names), len(wide_apart)):
        return aligned_names, aligned_rows
    at = next(at for at, row in enumerate(rows) if row and len(row) != len(names))
    raise misfit(name, layout.first_row + at, len(rows[at]), len(names))


def _is_full(body: str, width: int) -> bool:
    """Whether every row plainly has this many values, so that pandas can split it."""
    if not body.isascii() or '"' in body or "#" in body:
        return False
    codes = np.frombuffer(f"\n{body}\n".encode(), dtype=np.uint8)
    blank = codes <= ord(" ")
    starts = np.flatnonzero(blank[:-1] & ~blank[1:])
    counts = np.diff(np.searchsorted(starts, np.flatnonzero(codes == ord("\n"))))
    return bool(((counts == width) | (counts == 0)).all())


def _aligned(lines: list[str]) -> list[list[str]]:
    """Lines cut at the places where all of them are blank."""
    used = np.zeros(max(map(len, lines)) + 2, dtype=bool)
    for shape in {re.sub(r"\S", "x", line) for line in lines}:
        used[[at for at, char in enumerate(shape, 1) if char == "x"]] = True
    spans = np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist()
    return [[line[start:end].strip() for start, end in spans] for line in lines]
