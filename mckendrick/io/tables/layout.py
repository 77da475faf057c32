"""Finds a table in a text: its separator, its header, and where its rows start and stop."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, takewhile, zip_longest

from ..._util.errors import ModelError
from .headers import UNITS, key, tidy, words
from .numerals import is_numeral, plain, shown_mark

# The header is looked for in this many lines, and the separator is judged by them.
SAMPLE_LINES = 300
MOST_COLUMNS = 5000
SPACES = r"\s+"
_LONGEST_SAMPLE = 2_000_000
_SPACED_FIELD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]*[)\]])?)')
_SUMMARY = re.compile(r"(grand)?totals?|sum|mean|average|median|sd|std|stdev|sem|count|min|max")
_RULE = re.compile(r"[\s|:+]*[-=_]{3}[-=_\s|:+]*")

Known = Callable[[str], bool]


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


def find_layout(text: str, name: str, known: Known, separator: str | None = None) -> Layout:
    """The layout of a text, where `known` tells the column names that the reader expects."""
    lines = text[:_LONGEST_SAMPLE].split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    if not any(map(key, lines)):
        raise ModelError(f"{name} is empty. Give a table with a header and one row or more.")
    known = cache(known)
    try:
        separator = separator or _separator(lines, known)
        rows = _split(lines, separator)
    except csv.Error:
        raise ModelError(f"{name} is not a table: it has a field of enormous length. Save it as CSV.") from None
    header = _header(rows, known)
    names = rows[header] if header is not None else []
    start = header + 1 if header is not None else next((at for at, row in enumerate(rows) if _has_number(row)), 0)
    title, header_line = "\n".join(lines[: start if header is None else header]), lines[start - 1] if names else ""
    if names and (both := _two_tiers(rows[start - 2] if start > 1 else [], names)):
        names = both
    elif names and start < len(rows) and (both := _two_tiers(names, rows[start])):
        names, start = both, start + 1
    while names and start < len(rows):
        if _are_units(rows[start]):
            units = rows[start] + [""] * len(names)
            names = [f"{each} ({unit})" if key(unit) else each for each, unit in zip(names, units, strict=False)]
        elif not _RULE.fullmatch(lines[start]):
            break
        start += 1
    if (widest := max(map(len, [names, *rows[start:]]))) > MOST_COLUMNS:
        raise ModelError(f"{name} has {widest} columns, and the limit is {MOST_COLUMNS}. Give each record a row.")
    data = [row for row in rows[start:] if _has_number(row)]
    # R writes its row numbers with no name above them.
    if names and len(data) > 1 and all(len(r) == len(names) + 1 and r[0] == str(n) for n, r in enumerate(data, 1)):
        names = ["", *names] if all(row[-1] for row in data) else names
    begin = sum(len(line) + 1 for line in lines[:start])
    end, footer = _end(text, begin, separator, _width(data))
    mark = shown_mark(plain(field) for row in data for field in row[:50])
    recognised = sum(map(known, names))
    return Layout(separator, names, recognised, header_line, title, text[begin:end], start + 1, widest, mark, footer)


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """One row for each line. A quoted line break gives a row and then an empty one."""
    if separator == SPACES:
        return [[tidy(quoted or bare) for quoted, bare in _SPACED_FIELD.findall(line)] for line in lines]
    rows: list[list[str]] = []
    for row in (reader := csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)):
        rows += [[]] * (reader.line_num - len(rows) - 1)
        rows.append([" ".join(tidy(field).split()) for field in row])
    return rows


def _separator(lines: list[str], known: Known) -> str:
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    for separator in "\t;|,":
        rows = _split(lines, separator)
        data = [row for row in rows if len(row) > 1 and _has_number(row)]
        header = _header(rows, known)
        below = [line for line in lines[header + 1 if header is not None else 0 :] if re.match(r"[^#]*\d", line)]
        # A header that the separator does not split shows that a comma is a decimal mark, or a tab is padding.
        split = header is None or sum(bool(field) and key(field) not in UNITS for field in rows[header][1:]) > 0
        # Rows may stop short of a last column of remarks, and leave only the header to show the separator.
        if header is not None and split and known(rows[header][0]) and all(map(is_numeral, below[-1:] or [""])):
            return separator
        if 2 * len(data) >= max(len(below), 1) and (split or _width(data) == 1 or separator == ";"):
            return separator
    spaced = [row for row in _split(lines, SPACES) if row] + [[]]
    data = [row for row in spaced if _has_number(row)]
    if not data:
        return max("\t;|,", key="".join(lines).count)
    if len(spaced[0]) == 1 and known(spaced[0][0]) and _has_number(spaced[1]):
        return "\t"
    return SPACES if _width([row for row in data if is_numeral(row[0])] or data) > 1 else "\t"


def _header(rows: list[list[str]], known: Known) -> int | None:
    """The row that names most known columns; failing that, the last row of text above the numbers."""
    width = _width([row for row in rows if _has_number(row)])
    # A title may name columns too, but has more words than the table has columns, or stands above a row that fits.
    scores = {
        at: (count * min(1, (width + 1) / sum(map(bool, row))) ** 2, not _has_number(row), sum(map(bool, row)))
        for at, row in enumerate(rows)
        if (count := sum(known(field) for field in row[:100] if not is_numeral(field)))
        and (len(row) >= width - 1 or count > 1)
    }
    if scores:
        best = max(scores, key=scores.__getitem__)
        for at in takewhile(lambda at: not _has_number(rows[at]), range(best + 1, len(rows))):
            if at in scores and sum(map(bool, rows[at])) >= width and not _are_units(rows[at]):
                best = at
        return best
    first = next((at for at, row in enumerate(rows) if _has_number(row) and len(row) >= width), len(rows))
    texts = [at for at, row in enumerate(rows[:first]) if any(map(key, row)) and not _is_slip(row, width)]
    return next((at for at in reversed(texts) if not _are_units(rows[at])), texts[-1] if texts else None)


def _two_tiers(upper: list[str], lower: list[str]) -> list[str]:
    """The names in a header whose upper row has merged cells, as Male and Female over qx and ex twice; or none."""
    filled = [name for name in lower if name]
    upper = upper + [""] * (len(lower) - len(upper))
    if len(set(filled)) == len(filled) or _has_number(lower) or not 1 < sum(map(bool, upper)) < len(lower):
        return []
    spread: Iterable[str] = accumulate(upper, lambda before, name: name or before)
    return [f"{group} {name}".strip() for group, name in zip_longest(spread, lower, fillvalue="")]


def _is_slip(row: list[str], width: int) -> bool:
    """Whether the only field of a row is a mistyped number, which must not pass for a header."""
    return width == 1 and re.match(r"[\W_]*\d|#\w+[/!?]", row[0]) is not None


def _has_number(row: list[str]) -> bool:
    return any(map(is_numeral, row))


def _width(rows: list[list[str]]) -> int:
    """The usual number of fields, up to the last that is filled."""
    counts = Counter(max((at for at, field in enumerate(row, 1) if field), default=0) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _are_units(row: list[str]) -> bool:
    marked = [
        key(field) in UNITS or words(field)[:1] == ["per"] or bool(re.fullmatch(r"[(\[].*[)\]]", field))
        for field in row
        if key(field)
    ]
    return any(marked) and not _has_number(row) and not {"age", "sex"} & set(map(key, row))


def _end(text: str, begin: int, separator: str, width: int) -> tuple[int, int]:
    """Where the rows stop, and how many lines of notes and totals follow."""
    end, footer = len(text), 0
    while end > begin and footer < SAMPLE_LINES:
        cut = max(text.rfind("\n", begin, end), begin - 1)
        line = text[cut + 1 : end]
        if line.strip(" \t,;|"):
            fields = [field for field in _split([line[:10_000]], separator)[0] if field] or [""]
            set_apart = width > 1 or (text[cut - 1 : cut] == "\n" and len(words(line)) > 2)
            is_note = set_apart and not _has_number(fields) and (len(fields) == 1 or separator == SPACES)
            # A last row with a mistyped number is no note.
            is_note &= len(fields) > width or not any(_is_slip([field], 1) for field in fields)
            is_note |= line.lstrip().startswith(("# ", "```"))
            is_total = _SUMMARY.fullmatch(key(fields[0])) and all(map(is_numeral, fields[1:]))
            if not (is_note or is_total) or line.count('"') % 2:
                break
            footer += 1
        end = cut
    return max(end, begin), footer
