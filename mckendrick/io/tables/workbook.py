"""Excel workbooks as tab-separated text, so that they are read like any other table."""

import csv
import io
import warnings
import zipfile
from typing import Any

from ..._util.checks import show
from ..._util.errors import ModelError, suggest
from ..text import LARGEST_FILE

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a file starts as a spreadsheet program's own formats do."""
    return content.startswith((_ZIP, _OLD_EXCEL))


def worksheets(content: bytes, name: str, chosen: str | None) -> dict[str, str]:
    """The text of the chosen sheet, or else of each visible one that holds anything."""
    import openpyxl

    if content.startswith(_OLD_EXCEL):
        raise ModelError(f"{name} is an old .xls workbook, or has a password. Save it as .xlsx or CSV, unprotected.")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > LARGEST_FILE:
            raise ModelError(f"{name} unpacks to more than the limit of {LARGEST_FILE / 1e6:g} MB. Save it as CSV.")
        with warnings.catch_warnings():
            # These are about styles and extensions that it would not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            wanted = [each for each in sheets if each.sheet_state == "visible"]
            if chosen is not None:
                wanted = [each for each in sheets if each.title.strip().casefold() == str(chosen).strip().casefold()]
                if not wanted:
                    raise ModelError(
                        f"{name} has no sheet {show(chosen)}. {suggest(chosen, (s.title for s in sheets))}"
                    )
            texts = {each.title: _text(each, name) for each in wanted}
    except ModelError:
        raise
    except Exception as error:  # A damaged archive fails in the zip, XML or workbook layer, each in its own way.
        raise ModelError(f"{name} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from None
    return {title: text for title, text in texts.items() if text.strip('\t\n"')}


def _text(sheet: Any, name: str) -> str:
    # Some programs record a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        writer.writerow(row)
        if out.tell() > LARGEST_FILE:
            raise ModelError(f"{name} holds more than the limit of {LARGEST_FILE / 1e6:g} MB. Delete unused cells.")
    return out.getvalue()
