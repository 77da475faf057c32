"""Excel workbooks. A sheet's table is found in its text, like any other, but its numbers are never read as text."""

import csv
import datetime
import io
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError, suggest
from ..text import LARGEST_FILE
from .header_rows import Known
from .layout import SAMPLE_LINES
from .numerals import SECONDS, plain, seconds_in, shown_mark

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# A span of a day or more, in a format for the time of day, comes as a date early in 1900. Excel counts from this day,
# and takes 1900 for a leap year, so later dates are out by one.
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_FALSE_LEAP_DAY = datetime.datetime(1900, 3, 1)


@dataclass(frozen=True)
class Worksheet:
    """One sheet: its cells, and the same as tab-separated text with a line for each row."""

    title: str
    cells: list[list[Any]]
    text: str

    def typed_mark(self, first_row: int) -> str | None:
        """The decimal mark that is proved by numbers typed as text, from this row on."""
        rows = self.cells[first_row - 1 : first_row - 1 + SAMPLE_LINES]
        return shown_mark(plain(cell) for row in rows for cell in row if isinstance(cell, str))

    def with_own_numbers(self, frame: pd.DataFrame, is_label: Known) -> pd.DataFrame:
        """The table that was read from the text, with the sheet's own numbers and spans of time put back."""
        rows = [self.cells[number - 1] for number in frame.index]
        restored = {}
        for at, name in enumerate(frame.columns):
            cells = [row[at] if at < len(row) else None for row in rows]
            if is_label(name) or not any(isinstance(cell, float | datetime.timedelta) for cell in cells):
                continue
            values = [cell if _is_quantity(cell) else read for cell, read in zip(cells, frame[name], strict=True)]
            all_numbers = all(type(each) in (int, float) for each in values)
            restored[name] = pd.Series(np.array(values, dtype=float if all_numbers else object), frame.index)
        return pd.DataFrame({name: restored.get(name, frame[name]) for name in frame.columns})


def is_workbook(content: bytes) -> bool:
    """Whether a file starts as a spreadsheet program's own formats do."""
    return content.startswith((_ZIP, _OLD_EXCEL))


def worksheets(content: bytes, name: str, chosen: str | None) -> list[Worksheet]:
    """The chosen sheet, or else each visible one that holds anything."""
    import openpyxl

    if content.startswith(_OLD_EXCEL):
        raise ModelError(f"{name} is an old .xls workbook, or has a password. Save it as .xlsx or CSV, unprotected.")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > LARGEST_FILE:
            raise ModelError(f"{name} unpacks to more than the limit of {LARGEST_FILE / 1e6:g} MB. Save it as CSV.")
        with warnings.catch_warnings():
            # These are about styles and extensions that it would not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [_read(each, name) for each in _wanted(book.worksheets, name, chosen)]
    except ModelError:
        raise
    except Exception as error:  # A damaged archive fails in the zip, XML or workbook layer, each in its own way.
        raise ModelError(f"{name} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from None
    return [each for each in sheets if each.text.strip('\t\n"')]


def _wanted(sheets: list[Any], name: str, chosen: str | None) -> list[Any]:
    if chosen is None:
        return [each for each in sheets if each.sheet_state == "visible"]
    named = [each for each in sheets if each.title.strip().casefold() == str(chosen).strip().casefold()]
    if not named:
        raise ModelError(f"{name} has no sheet {show(chosen)}. {suggest(chosen, (each.title for each in sheets))}")
    return named


def _read(sheet: Any, name: str) -> Worksheet:
    # Some programs record a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    cells = []
    for row in sheet.iter_rows(values_only=True):
        # Formatting alone can stretch a row over thousands of empty cells.
        width = max((at for at, cell in enumerate(row, 1) if cell is not None), default=0)
        cells.append([_value(cell) for cell in row[:width]])
        writer.writerow(map(_as_field, cells[-1]))
        if text.tell() > LARGEST_FILE:
            raise ModelError(f"{name} holds more than the limit of {LARGEST_FILE / 1e6:g} MB. Delete unused cells.")
    return Worksheet(sheet.title, cells, text.getvalue())


def _value(cell: Any) -> Any:
    """A cell's value, with a span of time as a timedelta in whichever way it was formatted."""
    if isinstance(cell, datetime.time):
        return datetime.timedelta(seconds=seconds_in(cell) or 0)
    if isinstance(cell, datetime.datetime) and _DAY_ZERO <= cell < _FALSE_LEAP_DAY:
        return cell - _DAY_ZERO
    return cell


def _as_field(cell: Any) -> Any:
    """A value on one line. A span of time shows as a number of hours, so that its row is seen to hold data."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / SECONDS["h"]
    return " ".join(cell.splitlines()) if isinstance(cell, str) else cell


def _is_quantity(cell: Any) -> bool:
    return type(cell) in (int, float, datetime.timedelta)
