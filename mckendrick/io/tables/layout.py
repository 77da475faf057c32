"""Finds a table in a text: its separator, and where its rows start and stop."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from ..._util.errors import ModelError
from .fields import SPACES, Row, has_number, is_mistyped_number, split_lines, usual_width
from .header_rows import Known, find_header, likeliest_header
from .headers import UNITS, key, words
from .numerals import is_numeral, plain, shown_mark

# The header is looked for in this many lines, and the separator is judged by them.
SAMPLE_LINES = 300
MOST_SHEET_COLUMNS = 5000
# In the order in which they are tried: a comma may be a decimal mark, so it comes last.
_SEPARATORS = "\t;|,"
# These three bound the work on a file with very long lines.
_LONGEST_SAMPLE = 2_000_000
_LONGEST_NOTE = 10_000
_FIELDS_SAMPLED = 50
_DECLARED_SEPARATOR = re.compile(r'"?sep=([,;|\t])"?\s*', re.IGNORECASE)
_SUMMARY_LABEL = re.compile(r"(grand)?totals?|sum|mean|average|median|sd|std|stdev|sem|count|min|max")


@dataclass(frozen=True)
class Layout:
    """A table's place in a text.

    Attributes
    ----------
    separator : str
        One character, or `SPACES`.
    names : list of str
        The header, with any units from the row below it; empty if there is none.
    recognised : int
        How many of the names the reader knows.
    header_line, title, body : str
        The header as it stands, the text above it, and the rows.
    first_row : int
        The number of the body's first row in the file, from 1.
    widest : int
        The most fields in any of the first rows.
    mark : str or None
        The decimal mark that the first rows prove.
    footer : int
        Rows of notes and totals below the body.
    """

    separator: str
    names: list[str]
    recognised: int
    header_line: str
    title: str
    body: str
    first_row: int
    widest: int
    mark: str | None
    footer: int


def find_layout(
    text: str, name: str, known: Known, separator: str | None = None, header_rows: Sequence[int] | None = None
) -> Layout:
    """The layout of a text, where `known` tells the column names that the reader expects.

    `header_rows` states the header's rows, from 1. It is empty for a table that has no header.
    """
    stated = list(header_rows or [1])
    sampled = min(SAMPLE_LINES + stated[-1] - 1, _LONGEST_SAMPLE)
    lines = text[:_LONGEST_SAMPLE].split("\n", sampled)[:sampled]
    if not any(map(key, lines)):
        raise ModelError(f"{name} is empty. Give a table with a header and one row or more.")
    if header_rows and not any(map(key, lines[stated[-1] - 1 : stated[-1]])):
        raise ModelError(f"header is {stated[-1]}, but {name} has no names in that row. Count the rows from 1.")
    known = cache(known)
    try:
        separator = separator or _separator(lines[stated[0] - 1 :], known)
        rows = split_lines(lines, separator)
    except csv.Error:
        raise ModelError(f"{name} is not a table: it has a field of enormous length. Save it as CSV.") from None
    header = find_header(lines, rows, known, header_rows)
    widest = max(map(len, [header.names, *rows[header.below :]]))
    if widest > MOST_SHEET_COLUMNS:
        raise ModelError(f"{name} has {widest} columns, and the limit is {MOST_SHEET_COLUMNS}. Give each record a row.")
    records = [row for row in rows[header.below :] if has_number(row)]
    names = ["", *header.names] if _are_numbered_by_r(records, header.names) else header.names
    begin = sum(len(line) + 1 for line in lines[: header.below])
    end, footer = _end(text, begin, separator, usual_width(records))
    return Layout(
        separator=separator,
        names=names,
        recognised=sum(map(known, names)),
        header_line=lines[header.top] if names else "",
        title="\n".join(lines[: header.top]),
        body=text[begin:end],
        first_row=header.below + 1,
        widest=widest,
        mark=shown_mark(plain(field) for row in records for field in row[:_FIELDS_SAMPLED]),
        footer=footer,
    )


def _are_numbered_by_r(records: list[Row], names: list[str]) -> bool:
    """R writes its row numbers with no name above them."""
    if not names or len(records) < 2:
        return False
    return all(len(row) == len(names) + 1 and row[0] == str(at) and row[-1] for at, row in enumerate(records, 1))


def _separator(lines: list[str], known: Known) -> str:
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        return declared[1]
    for separator in _SEPARATORS:
        if _separates(separator, lines, known):
            return separator
    spaced = [row for row in split_lines(lines, SPACES) if row]
    records = [row for row in spaced if has_number(row)]
    if not records:
        return max(_SEPARATORS, key="".join(lines).count)
    # A single column is read as if it were separated by tabs, of which it has none.
    if len(spaced) > 1 and len(spaced[0]) == 1 and known(spaced[0][0]) and has_number(spaced[1]):
        return "\t"
    numbers_first = [row for row in records if is_numeral(row[0])]
    return SPACES if usual_width(numbers_first or records) > 1 else "\t"


def _separates(separator: str, lines: list[str], known: Known) -> bool:
    """Whether this character sets the columns apart."""
    rows = split_lines(lines, separator)
    header = likeliest_header(rows, known)
    start = 0 if header is None else header + 1
    with_digits = [line for line in lines[start:] if re.match(r"[^#]*\d", line)]
    # A header that the separator does not split shows that a comma is a decimal mark, or that a tab is padding.
    splits_header = header is None or any(field and key(field) not in UNITS for field in rows[header][1:])
    # Rows may stop short of a last column of remarks, and leave only the header to show the separator.
    rows_stop_short = all(map(is_numeral, with_digits[-1:] or [""]))
    if header is not None and splits_header and known(rows[header][0]) and rows_stop_short:
        return True
    records = [row for row in rows if len(row) > 1 and has_number(row)]
    splits_records = 2 * len(records) >= max(len(with_digits), 1)
    return splits_records and (splits_header or usual_width(records) == 1 or separator == ";")


def _end(text: str, begin: int, separator: str, width: int) -> tuple[int, int]:
    """Where the rows stop, and how many lines of notes and totals follow."""
    end = len(text)
    footer = 0
    while end > begin and footer < SAMPLE_LINES:
        line_break = max(text.rfind("\n", begin, end), begin - 1)
        line = text[line_break + 1 : end]
        if line.strip(" \t,;|"):
            after_blank_line = text[line_break - 1 : line_break] == "\n"
            if not _is_footer(line, separator, width, after_blank_line):
                break
            footer += 1
        end = line_break
    return max(end, begin), footer


def _is_footer(line: str, separator: str, width: int, after_blank_line: bool) -> bool:
    """Whether a last line is a comment, a total or a note."""
    if line.count('"') % 2:  # It ends a quoted field of several lines.
        return False
    if line.lstrip().startswith(("# ", "```")):
        return True
    fields = [field for field in split_lines([line[:_LONGEST_NOTE]], separator)[0] if field] or [""]
    if _SUMMARY_LABEL.fullmatch(key(fields[0])) and all(map(is_numeral, fields[1:])):
        return True
    if has_number(fields) or (len(fields) <= width and any(map(is_mistyped_number, fields))):
        return False
    is_set_apart = width > 1 or (after_blank_line and len(words(line)) > 2)
    return is_set_apart and (len(fields) == 1 or separator == SPACES)
