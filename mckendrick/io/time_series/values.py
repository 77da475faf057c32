"""The numbers in one column of measurements or of conditions."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..._util.checks import Floats
from ..tables.headers import key
from ..tables.numerals import is_numeral
from ..tables.sheet import Sheet
from .roles import is_percent, log_base

# What laboratories write for a count too low to measure.
_UNDETECTED = {"lod", "loq", "lloq", "blq", "bql", "bloq", "blod", "bld", "bdl"}
# "ND" is "not detected" in one laboratory and "not done" in the next.
_DOUBTFUL = {"nd"}
_UNCOUNTABLE = {"tntc", "tmtc"}
_AT_MOST = re.compile(r"^\s*(<=?|\u2264)\s*")
# The end of a count that is typed as 2.5 x 10^4.
_POWER_OF_TEN = re.compile(r"(?<=\d)\s*[x\u00d7*]\s*10\s*\^\s*(?=[+-]?\d+\s*$)")
_BASES = {"log10": 10.0, "log2": 2.0, "ln": math.e}


def read_counts(sheet: Sheet, column: str, limit: float | None, notes: list[str]) -> tuple[Floats, np.ndarray]:
    """The counts, NaN where missing, and which of them are censored. A censored count is given as its limit."""
    held = sheet.frame[column]
    marked = np.zeros(len(held), dtype=bool)
    undetected = np.zeros(len(held), dtype=bool)
    if held.dtype.kind not in "iuf":
        held = held.astype(object)
        texts = [cell if isinstance(cell, str) else "" for cell in held]
        _refuse_unknown_counts(sheet, column, texts)
        marked = np.array([_AT_MOST.match(text) is not None for text in texts])
        undetected = np.array([key(text) in _UNDETECTED for text in texts])
        if limit is None:
            sheet.refuse(undetected, column, "is under a limit of detection. Say which, as in limit=100.")
        numerals = [_as_numeral(cell) if isinstance(cell, str) else cell for cell in held]
        frame = sheet.frame.copy()
        frame[column] = np.where(undetected, None, np.array(numerals, dtype=object))  # type: ignore[call-overload]
        sheet = replace(sheet, frame=frame)
    counts = sheet.numbers(column)

    if base := log_base(sheet, column):
        sheet.refuse(np.abs(counts) > 300, column, f"is too large for a {base} of a count. Rename the column.")
        counts = _BASES[base] ** counts
        notes.append(f'"{column}" holds logarithms ({base}).')
    sheet.refuse(marked & (counts <= 0), column, "is no limit of detection. Give a positive one.")
    if limit is None:
        return counts, marked
    below = undetected | ((counts < limit) & ~marked)
    return np.where(below, limit, counts), below | marked


def _as_numeral(text: str) -> str:
    return _POWER_OF_TEN.sub("e", _AT_MOST.sub("", text))


def _refuse_unknown_counts(sheet: Sheet, column: str, texts: list[str]) -> None:
    """Laboratories' marks for which the likelihood has no term."""
    sheet.refuse(
        np.array([key(text) in _DOUBTFUL for text in texts]),
        column,
        'may mean "not detected" or "not done". Write <LOD for the first, and leave it empty for the second.',
    )
    sheet.refuse(
        np.array([key(text) in _UNCOUNTABLE or text.lstrip().startswith((">", "\u2265")) for text in texts]),
        column,
        "is a count too high to measure, which cannot be fitted. Leave it empty.",
    )


def read_shares(sheet: Sheet, column: str, notes: list[str]) -> Floats:
    """Shares from 0 to 1, NaN where missing."""
    held = sheet.frame[column]
    has_signs = held.dtype.kind not in "iuf" and any(isinstance(cell, str) and "%" in cell for cell in held)
    if has_signs:
        frame = sheet.frame.copy()
        frame[column] = [cell.strip().removesuffix("%") if isinstance(cell, str) else cell for cell in held]
        sheet = replace(sheet, frame=frame)
    shares = sheet.numbers(column)
    sheet.refuse(shares < 0, column, "is negative, and so no share. Correct it.")
    if has_signs or is_percent(column):
        sheet.refuse(shares > 100, column, "is more than 100 percent. Correct it.")
        notes.append(f'"{column}" is in percent.')
        return shares / 100
    sheet.refuse(shares > 1, column, 'is more than 1. If the column is in percent, put "percent" in its name.')
    return shares


def read_condition(sheet: Sheet, column: str) -> list[Any]:
    """Each row's value of a condition: a number, or else its text, or None where it is empty."""
    labels = sheet.labels(column)
    texts = [None if code < 0 else labels.categories[code] for code in labels.codes]
    is_numeric = np.array([text is not None and is_numeral(text) for text in texts])
    numbers = np.full(len(texts), np.nan)
    if is_numeric.any():
        numbers[is_numeric] = sheet.rows(is_numeric).numbers(column)
    return [text if math.isnan(value) else value for text, value in zip(texts, numbers.tolist(), strict=True)]
