"""The one reading layer: from CSV, TSV, spaced text, a workbook or a DataFrame to a `Sheet`."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError
from ..text import decode, read_bytes
from .fields import SPACES
from .header_rows import Known, header_numbers
from .headers import MISSING, listing, tidy
from .layout import SAMPLE_LINES, Layout, find_layout
from .numerals import is_numeral
from .sheet import Sheet, label
from .spaced import misfit, unspaced
from .workbook import Worksheet, is_workbook, worksheets

_MISSING = sorted({form for each in MISSING for form in (each, each.upper(), each.title())} | {"NaN"})
# Rows that start like the header are compared with its end one by one, which is slow. No file joins more parts.
MOST_CHECKED = 10_000


def read_sheet(
    source: Any,
    known: Known,
    is_label: Known,
    *,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    header: int | Sequence[int] | None = None,
) -> Sheet:
    """Read a table. `known` tells the names that mark its header, and `is_label` the columns that must stay text.

    `header` is the number of the header's row in the file, from 1; or several numbers, for a header in tiers; or 0
    for none, and the columns are then "column 1" and so on. By default the header is looked for.
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f'decimal is {show(decimal)}. Give "." or ",".')
    header_rows = header_numbers(header)
    if isinstance(source, pd.DataFrame):
        return _from_data_frame(source, decimal)
    content = read_bytes(source)
    name = str(source)
    if is_workbook(content):
        return _from_workbook(worksheets(content, name, sheet), name, known, is_label, decimal, header_rows)
    if sheet is not None:
        raise ModelError(f"{name} is not a workbook, so it has no sheet {show(sheet)}. Leave sheet out.")
    text, code_page = decode(content, name, encoding)
    del content
    layout = find_layout(text, name, known, header_rows=header_rows)
    del text
    return _without_filler(replace(_from_layout(layout, name, is_label, decimal), code_page=code_page))


def _from_data_frame(frame: pd.DataFrame, decimal: str | None) -> Sheet:
    if any(frame.index.names) and frame.index.name != "row":
        frame = frame.reset_index()
    named = frame.set_axis(_distinct(list(frame.columns)), axis=1)
    return _without_filler(Sheet("the table", named, mark=decimal))


def _from_workbook(
    sheets: list[Worksheet], name: str, known: Known, is_label: Known, decimal: str | None, header: list[int] | None
) -> Sheet:
    """The only sheet, or the only one with a header that the reader knows."""
    if not sheets:
        raise ModelError(f"{name} is empty. Give a table with a header and one row or more.")
    if len(sheets) > 1:
        layouts = [find_layout(each.text, name, known, "\t") for each in sheets]
        likeliest_first = sorted(zip(sheets, layouts, strict=True), key=lambda pair: not _is_data(pair[0]))
        tables = [each for each, layout in likeliest_first if layout.recognised and layout.body]
        sheets = tables or sheets
    if len(sheets) > 1:
        titles = [each.title for each in sheets]
        raise ModelError(f'{name} has several sheets: {listing(titles)}. Choose one, as in sheet="{titles[0]}".')
    worksheet = sheets[0]
    name = f'{name}, sheet "{worksheet.title}"'
    layout = find_layout(worksheet.text, name, known, "\t", header)
    # A workbook leaves out the empty cells at the end of a row, so a row may be longer than its header.
    layout = replace(layout, names=_all_names(layout), mark=worksheet.typed_mark(layout.first_row))
    table = _from_layout(layout, name, is_label, decimal)
    return _without_filler(replace(table, frame=worksheet.with_own_numbers(table.frame, is_label)))


def _is_data(sheet: Worksheet) -> bool:
    """Whether most rows of a sheet hold a number, as those of a sheet of notes do not."""
    rows = [line.split("\t") for line in sheet.text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES] if line.strip()]
    return 2 * sum(any(map(is_numeral, row)) for row in rows) > len(rows)


def _from_layout(layout: Layout, name: str, is_label: Known, decimal: str | None) -> Sheet:
    if not layout.body.strip():
        raise ModelError(f"{name} has no rows of data below its header. Give a table with one row or more.")
    mark = decimal or layout.mark
    commas_usual = layout.separator == ";"
    usual_mark = "," if commas_usual else "."
    if layout.separator == SPACES:
        layout = unspaced(layout, name)
    frame = _parse(layout, name, is_label, mark or usual_mark)
    _refuse_long_rows(frame, len(layout.names), name)
    skipped = {"note or total below the table": layout.footer}
    return Sheet(name, frame, layout.title, mark, commas_usual, skipped=skipped)


def _all_names(layout: Layout) -> list[str]:
    return layout.names + [""] * (layout.widest - len(layout.names))


def _parse(layout: Layout, name: str, is_label: Known, mark: str) -> pd.DataFrame:
    names = _distinct(_all_names(layout))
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
        raise _explained(str(error), layout, name) from None
    frame.index = pd.RangeIndex(layout.first_row, layout.first_row + len(frame), name="row")
    return frame


def _explained(complaint: str, layout: Layout, name: str) -> ModelError:
    """A complaint of pandas, with the row's number in the file."""
    if long_row := re.search(r"in line (\d+), saw (\d+)", complaint):
        row = layout.first_row + int(long_row[1]) - 1
        return misfit(name, row, int(long_row[2]), len(layout.names) or layout.widest)
    if open_quote := re.search(r"starting at row (\d+)", complaint):
        row = layout.first_row + int(open_quote[1])
        return ModelError(f"{name}, row {row}: a quotation mark is never closed. Correct it.")
    return ModelError(f"{name}: {complaint}. Correct it.")


def _refuse_long_rows(frame: pd.DataFrame, named: int, name: str) -> None:
    """Refuse a value to the right of the `named` columns of the header."""
    if not 0 < named < len(frame.columns):
        return
    beyond = frame.iloc[:, named:].notna().to_numpy()
    is_long = beyond.any(axis=1) & ~_comments(frame)
    if is_long.any():
        at = int(is_long.argmax())
        fields = named + int(np.flatnonzero(beyond[at])[-1]) + 1
        raise misfit(name, frame.index[at], fields, named)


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
    name = frame.columns[0]
    texts = [each for each in first.unique().tolist() if type(each) is str]
    suspects = [text for text in texts if text[:2] == "# " or (name in text and tidy(text) == name)]
    found = first.isin(suspects).to_numpy(copy=True)
    for at in np.flatnonzero(found)[:MOST_CHECKED]:
        ends_as_header = label(frame.iloc[at, -1]) in (frame.columns[-1], "nan")
        found[at] = str(first.iloc[at]).startswith("#") or ends_as_header
    return found


def _without_filler(sheet: Sheet) -> Sheet:
    """The table without its empty rows, its comments, and the columns that have neither a name nor a value."""
    frame = sheet.frame
    if not frame.size:
        raise ModelError(f"{sheet.name} is empty. Give a table with one row or more.")
    filled = frame.notna()
    unnamed = [name for name in frame if re.fullmatch(r"column \d+", name) and not filled[name].any()]
    empty = ~filled.any(axis=1).to_numpy()
    comments = _comments(frame)
    filler = empty | comments
    if filler.all():
        raise ModelError(f"{sheet.name} has no rows of data below its header. Give a table with one row or more.")
    if filler.any():
        frame = frame[~filler]
    skipped = {"empty row": int(empty.sum()), "comment or repeated header": int(comments.sum()), **sheet.skipped}
    return replace(sheet, frame=frame.drop(columns=unnamed), skipped=skipped)
