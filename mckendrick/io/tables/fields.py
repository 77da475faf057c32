"""Lines of text as rows of fields, and what a row looks like."""

import csv
import re
from collections import Counter

from .headers import UNITS, key, tidy, words
from .numerals import is_numeral

SPACES = r"\s+"
# A quoted field, or a word with any unit that follows it in brackets.
_SPACED_FIELD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
# A digit after any signs, or a spreadsheet's error such as #DIV/0!.
_STARTS_AS_NUMBER = re.compile(r"[\W_]*\d|#\w+[/!?]")

Row = list[str]


def split_lines(lines: list[str], separator: str) -> list[Row]:
    """One row for each line. A quoted line break gives an empty row and then the whole one."""
    if separator == SPACES:
        return [[tidy(quoted or bare) for quoted, bare in _SPACED_FIELD.findall(line)] for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    for row in reader:
        rows += [[]] * (reader.line_num - len(rows) - 1)
        rows.append([" ".join(tidy(field).split()) for field in row])
    return rows


def has_number(row: Row) -> bool:
    """Whether any field is a number."""
    return any(map(is_numeral, row))


def count_filled(row: Row) -> int:
    """The number of fields that are not empty."""
    return sum(map(bool, row))


def usual_width(rows: list[Row]) -> int:
    """The usual number of fields, up to the last that is filled."""
    widths = Counter(max((at for at, field in enumerate(row, 1) if field), default=0) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def is_mistyped_number(field: str) -> bool:
    """Whether a field was meant as a number. It must then pass neither for a header nor for a note."""
    return _STARTS_AS_NUMBER.match(field) is not None


def are_units(row: Row) -> bool:
    """Whether a row gives the units of the columns."""
    if has_number(row) or {"age", "sex"} & set(map(key, row)):
        return False
    return any(_is_unit(field) for field in row if key(field))


def _is_unit(field: str) -> bool:
    return key(field) in UNITS or words(field)[:1] == ["per"] or _IN_BRACKETS.fullmatch(field) is not None
