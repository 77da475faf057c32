"""Finds the rows that name a table's columns, and joins them into one name for each column."""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from statistics import median
from typing import Any

from ..._util.checks import is_number, show
from ..._util.errors import ModelError
from .fields import Row, are_units, count_filled, has_number, is_mistyped_number, usual_width
from .headers import key
from .numerals import is_numeral

# A wide table has years or ages across the top, so the names that mark a header are among the first.
_NAMES_TRIED = 100
# TrackMate names its columns three times over: by a key, by a name and by a short name.
_SPELLINGS = 3
_RULE = re.compile(r"[\s|:+]*[-=_]{3}[-=_\s|:+]*")

Known = Callable[[str], bool]


@dataclass(frozen=True)
class Header:
    """The columns' names, which are empty if there is no header, and where they stand.

    The title is above line `top`, and the data begin at line `below`. Lines count from 0.
    """

    names: list[str]
    top: int
    below: int


def header_numbers(header: Any) -> list[int] | None:
    """The rows, from 1, that the `header` argument names: none for 0, and None if it is left to be found."""
    if header is None:
        return None
    numbers = list(header) if isinstance(header, list | tuple | range) else [header]
    whole = all(is_number(each) and float(each).is_integer() for each in numbers)
    if whole and numbers == [0]:
        return []
    if not numbers or not whole or min(numbers) < 1:
        raise ModelError(f"header is {show(header)}. Give the number of the header's row, from 1, or 0 for none.")
    return sorted(map(int, numbers))


def find_header(lines: list[str], rows: list[Row], known: Known, stated: Sequence[int] | None) -> Header:
    """The header of these rows, with any units from below it. `stated` is a result of `header_numbers`."""
    if stated is not None and not stated:
        start = _first_record(rows)
        return Header([], start, start)
    if stated:
        header = Header(_joined([rows[number - 1] for number in stated]), stated[0] - 1, stated[-1])
    elif (at := likeliest_header(rows, known)) is not None:
        header = _with_other_tier(rows, at)
    else:
        start = next((at for at, row in enumerate(rows) if has_number(row)), 0)
        return Header([], start, start)
    return _with_units(_past_other_spellings(rows, header), lines, rows)


def likeliest_header(rows: list[Row], known: Known) -> int | None:
    """The row that names most known columns; failing that, the last row of text above the numbers."""
    width = usual_width([row for row in rows if has_number(row)])
    scores = {at: score for at, row in enumerate(rows) if (score := _score(row, width, known))}
    scores = {
        at: score for at, score in scores.items() if not (at - 1 in scores and _are_units_of(rows[at - 1 : at + 1]))
    }
    if not scores:
        return _last_text_above_numbers(rows, width)
    best = max(scores, key=scores.__getitem__)
    # A title may name columns too, but then a row that fits the table stands between it and the numbers.
    for at in range(best + 1, len(rows)):
        if has_number(rows[at]):
            break
        if at in scores and count_filled(rows[at]) >= width and not are_units(rows[at]):
            best = at
    return best


def _are_units_of(pair: list[Row]) -> bool:
    """Whether the lower row holds the upper one's units, and none for its first column. "Years" could be a name too."""
    upper, lower = pair
    return not lower[0] and count_filled(upper) > count_filled(lower) and are_units(lower)


def _score(row: Row, width: int, known: Known) -> tuple[float, bool, int] | None:
    """How like a header a row is, or None if it names no known column."""
    count = sum(known(field) for field in row[:_NAMES_TRIED] if not is_numeral(field))
    if count == 0 or (count == 1 and len(row) < width - 1):
        return None
    # A title in spaced text has more words than the table has columns.
    fit = min(1, (width + 1) / count_filled(row))
    return count * fit**2, not has_number(row), count_filled(row)


def _last_text_above_numbers(rows: list[Row], width: int) -> int | None:
    first = next((at for at, row in enumerate(rows) if has_number(row) and len(row) >= width), len(rows))
    texts = [at for at, row in enumerate(rows[:first]) if any(map(key, row))]
    if width == 1:
        texts = [at for at in texts if not is_mistyped_number(rows[at][0])]
    names = [at for at in texts if not are_units(rows[at])]
    return max(names or texts, default=None)


def _first_record(rows: list[Row]) -> int:
    """Where a table without a header begins. A title may hold a number, but holds far fewer than a record."""
    counts = [sum(map(is_numeral, row)) for row in rows]
    usual = median([count for count in counts if count] or [0])
    return next((at for at, count in enumerate(counts) if 2 * count > usual), 0)


def _with_other_tier(rows: list[Row], at: int) -> Header:
    """The header at this row, joined to the row above or below if the two are tiers of one header."""
    if at > 0 and _are_tiers(rows[at - 1], rows[at]):
        return Header(_joined(rows[at - 1 : at + 1]), at, at + 1)
    if at + 1 < len(rows) and _are_tiers(rows[at], rows[at + 1]):
        return Header(_joined(rows[at : at + 2]), at, at + 2)
    return Header(rows[at], at, at + 1)


def _are_tiers(upper: Row, lower: Row) -> bool:
    """Whether merged cells tell repeated names apart, as Male and Female do over qx and ex twice."""
    names = [name for name in lower if name]
    return len(set(names)) < len(names) and not has_number(lower) and 1 < count_filled(upper) < len(lower)


def _joined(tiers: list[Row]) -> list[str]:
    """One name for each column. A merged cell of an upper tier holds until the next one."""
    *upper, lowest = tiers
    spread = [_spread(tier + [""] * (len(lowest) - len(tier))) for tier in upper]
    return [" ".join(filter(None, parts)) for parts in zip_longest(*spread, lowest, fillvalue="")]


def _spread(tier: Row) -> Row:
    spread: Row = []
    for name in tier:
        spread.append(name if name or not spread else spread[-1])
    return spread


def _past_other_spellings(rows: list[Row], header: Header) -> Header:
    """Where several rows each name the same columns, the first of them, which holds the program's own keys."""
    filled = [at for at, row in enumerate(rows) if any(row)]
    place = bisect_left(filled, header.top)
    for first in range(max(0, place - _SPELLINGS + 1), place + 1):
        run = filled[first : first + _SPELLINGS]
        if len(run) == _SPELLINGS and all(_is_respelt(rows[upper], rows[lower]) for upper, lower in pairwise(run)):
            below = filled[first + _SPELLINGS :]
            return Header(rows[run[0]], run[0], below[0] if below else len(rows))
    return header


def _is_respelt(upper: Row, lower: Row) -> bool:
    if has_number(upper) or has_number(lower) or count_filled(upper) != count_filled(lower):
        return False
    if len(set(filter(None, upper))) < count_filled(upper):
        return False
    return any(key(above) and key(above) == key(below) for above, below in zip(upper, lower, strict=False))


def _with_units(header: Header, lines: list[str], rows: list[Row]) -> Header:
    """The header with the rows of units below it in its names, and past any ruled line."""
    names = header.names
    below = header.below
    while below < len(rows):
        if are_units(rows[below]):
            units = rows[below] + [""] * len(names)
            names = [_with_unit(name, unit) for name, unit in zip(names, units, strict=False)]
        elif not _RULE.fullmatch(lines[below]):
            break
        below += 1
    return Header(names, header.top, below)


def _with_unit(name: str, unit: str) -> str:
    if not key(unit):
        return name
    return f"{name} {unit}" if unit[0] in "([" else f"{name} ({unit})"
