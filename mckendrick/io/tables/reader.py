"""The one reading layer: from CSV, TSV, spaced text, a workbook or a DataFrame to a `Sheet`."""

import io
import re
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError
from ..text import decode, read_bytes
from .headers import MISSING, listing, tidy
from .layout import SPACES, Known, Layout, find_layout
from .sheet import Sheet, label
from .spaced import misfit, unspaced
from .workbook import is_workbook, worksheets

_MISSING = sorted({form for each in MISSING for form in (each, each.upper(), each.title())} | {"NaN"})
# Rows that start like the header are compared with its end one by one, which is slow. No file joins more parts.
MOST_CHECKED = 10_000


def read_sheet(
    source: Any, known: Known, is_label: Known, *, sheet: str | None, encoding: str | None, decimal: str | None
) -> Sheet:
    """Read a table. `known` tells the names that mark its header, and `is_label` the columns that must stay text."""
    if decimal not in (None, ".", ","):
        raise ModelError(f'decimal is {show(decimal)}. Give "." or ",".')
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) and source.index.name != "row" else source
        return _without_filler(Sheet("the table", frame.set_axis(_distinct(list(frame.columns)), axis=1), mark=decimal))
    content, name, code_page = read_bytes(source), str(source), None
    if is_workbook(content):
        name, layout = _worksheet(content, name, known, sheet)
    elif sheet is not None:
        raise ModelError(f"{name} is not a workbook, so it has no sheet {show(sheet)}. Leave sheet out.")
    else:
        text, code_page = decode(content, name, encoding)
        layout = find_layout(text, name, known)
        del text
    del content
    if not layout.body.strip():
        raise ModelError(f"{name} has no rows of data below its header. Give a table with one row or more.")
    mark, commas_usual = decimal or layout.mark, layout.separator == ";"
    frame = _parse(layout, name, is_label, mark or ("," if commas_usual else "."))
    skipped = {"note or total below the table": layout.footer}
    return _without_filler(Sheet(name, frame, layout.title, mark, commas_usual, code_page, skipped))


def _worksheet(content: bytes, name: str, known: Known, chosen: str | None) -> tuple[str, Layout]:
    """The only sheet, or the only one with a header that the reader knows."""
    layouts = {title: find_layout(text, name, known, "\t") for title, text in worksheets(content, name, chosen).items()}
    if not layouts:
        raise ModelError(f"{name} is empty. Give a table with a header and one row or more.")
    tables = [title for title, layout in layouts.items() if layout.recognised and layout.body] or list(layouts)
    if len(tables) > 1:
        raise ModelError(f'{name} has several sheets: {listing(tables)}. Choose one, as in sheet="{tables[0]}".')
    # A workbook leaves out the empty cells at the end of a row, so a row may be longer than its header.
    layout = layouts[tables[0]]
    names = layout.names + [""] * (layout.widest - len(layout.names))
    return f'{name}, sheet "{tables[0]}"', replace(layout, names=names)


def _parse(layout: Layout, name: str, is_label: Known, mark: str) -> pd.DataFrame:
    if layout.separator == SPACES:
        layout = unspaced(layout, name)
    names = _distinct(layout.names + [""] * (layout.widest - len(layout.names)))
    labels = [each for each in names if is_label(each)]
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.BytesIO(layout.body.encode()),
                sep=layout.separator,
                names=names,
                index_col=False,
                decimal=mark,
                dtype=dict.fromkeys(labels, "category"),
                na_values={each: [""] if each in labels else _MISSING for each in names},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
    except pd.errors.ParserWarning:
        raise ModelError(f"{name}, row {layout.first_row} has more values than columns. Check its quotes.") from None
    except pd.errors.ParserError as error:
        if long := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise misfit(name, layout.first_row + int(long[1]) - 1, int(long[2]), len(layout.names or names)) from None
        opened = re.search(r"starting at row (\d+)", str(error))
        where = (
            f", row {layout.first_row + int(opened[1])}: a quotation mark is never closed" if opened else f": {error}"
        )
        raise ModelError(f"{name}{where}. Correct it.") from None
    frame.index = pd.RangeIndex(layout.first_row, layout.first_row + len(frame), name="row")
    if layout.names and len(names) > len(layout.names):
        extra = frame[names[len(layout.names) :]].notna().to_numpy()
        long_rows = extra.any(axis=1) & ~_comments(frame)
        if long_rows.any():
            at = int(long_rows.argmax())
            raise misfit(
                name, frame.index[at], len(layout.names) + int(extra[at].nonzero()[0][-1]) + 1, len(layout.names)
            )
    return frame


def _distinct(names: list) -> list[str]:
    """A name for every column, with no two alike. A repeat gains an apostrophe, so that it still compares equal."""
    seen: Counter[str] = Counter()
    result = []
    for at, name in enumerate(names, 1):
        name = tidy(name) or f"column {at}"
        while seen[name]:
            name += "'"
        seen[name] += 1
        result.append(name)
    return result


def _comments(frame: pd.DataFrame) -> np.ndarray:
    """Rows that start with "# ", or repeat the header, as where files were joined."""
    first = frame.iloc[:, 0]
    if first.dtype.kind in "iufb":
        return np.zeros(len(frame), dtype=bool)
    held, name = first.unique().tolist(), frame.columns[0]
    odd = [each for each in held if type(each) is str and (each[:2] == "# " or (name in each and tidy(each) == name))]
    found = first.isin(odd).to_numpy(copy=True)
    for at in np.flatnonzero(found)[:MOST_CHECKED]:
        found[at] = str(first.iloc[at]).startswith("#") or label(frame.iloc[at, -1]) in (frame.columns[-1], "nan")
    return found


def _without_filler(sheet: Sheet) -> Sheet:
    frame = sheet.frame
    if not frame.size:
        raise ModelError(f"{sheet.name} is empty. Give a table with one row or more.")
    filled = frame.notna()
    unnamed = [name for name in frame if re.fullmatch(r"column \d+", name) and not filled[name].any()]
    empty, comments = ~filled.any(axis=1).to_numpy(), _comments(frame)
    skipped = {"empty row": int(empty.sum()), "comment or repeated header": int(comments.sum()), **sheet.skipped}
    if (empty | comments).all():
        raise ModelError(f"{sheet.name} has no rows of data below its header. Give a table with one row or more.")
    frame = frame[~(empty | comments)] if empty.any() or comments.any() else frame
    return replace(sheet, frame=frame.drop(columns=unnamed), skipped=skipped)
