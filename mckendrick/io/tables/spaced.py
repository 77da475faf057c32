"""Tables whose columns are set apart by spaces, where an empty value leaves no trace."""

import re
from dataclasses import replace

import numpy as np

from ..._util.errors import ModelError
from .layout import Layout


def misfit(name: str, row: int, fields: int, columns: int) -> ModelError:
    return ModelError(
        f"{name}, row {row} has {fields} values for {columns} columns. Give each column one value: put quotes round "
        "any that holds the separator, and in spaced text write NA for an empty one."
    )


def unspaced(layout: Layout, name: str) -> Layout:
    """The layout with each value in its own column: no neighbour may slip into the place of an empty one."""
    if _is_full(layout.body, len(layout.names)) and layout.names[:1] != ["#"]:
        return replace(layout, widest=len(layout.names))
    lines = ["" if line.lstrip().startswith("#") else line for line in layout.body.split("\n")]
    rows = [re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split() for line in lines]
    widths = {len(row) for row in rows} - {0}
    header = layout.header_line.lstrip("# ")
    wide_apart = re.split(r"\s{2,}|\t", header.strip())
    names = layout.names[1:] if layout.names[:1] == ["#"] else layout.names or [""] * max(widths, default=1)
    if widths != {len(names)}:
        if widths == {len(wide_apart)}:
            names = wide_apart
        elif all(line.count(" ") == len(names) - 1 for line in [header, *lines] if line):
            rows = [line.split(" ") for line in lines]
        elif (
            (aligned := _aligned([layout.header_line, *lines]))
            and all(aligned[0])
            and len(aligned[0]) in (len(names), len(wide_apart))
        ):
            names, rows = aligned[0], aligned[1:]
        else:
            at = next(at for at, row in enumerate(rows) if row and len(row) != len(names))
            raise misfit(name, layout.first_row + at, len(rows[at]), len(names))
    return replace(layout, separator="\t", names=names, widest=len(names), body="\n".join(map("\t".join, rows)))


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
