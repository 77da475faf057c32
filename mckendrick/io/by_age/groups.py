"""Age groups as tables label them: 5, 1-4, 110+, 12-, <1, "85 and over"."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats
from ..tables.headers import UNITS, key
from ..tables.sheet import Sheet

_N = r"(\d+(?:[.,]\d+)?)"
_FILLER = re.compile(rf"(?<![a-z])(?:{'|'.join(UNITS)}|ages?|aged|old|of)(?![a-z])\.?")
_RANGE = re.compile(rf"{_N}(?:-|--|to|_|\.\.){_N}")
_INTERVAL = re.compile(r"\[(\d+(?:\.\d+)?)[,;](\d+(?:\.\d+)?)[)\[]")
_FROM = re.compile(rf"(?:>=|\u2265|_?ge){_N}|{_N}(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))")
_BELOW = re.compile(rf"(?:<|under|lessthan|_?lt){_N}")
_UP_TO = re.compile(rf"(?:<=|\u2264|_?le){_N}|{_N}(?:-|(?:and|or|&)(?:under|younger|below|less))")
TOTALS = frozenset(["total", "totals", "tot", "all", "allages", "sum", "tfr"])


@dataclass(frozen=True)
class Group:
    """An age group. `last` is its stated last age, which may be in completed years; `end` is an exact upper bound."""

    first: float
    last: float = math.nan
    end: float = math.nan
    and_older: bool = False
    and_younger: bool = False


def parse_group(text: str) -> Group | None:
    """The group that a label names, or None.

    Examples
    --------
    >>> parse_group("1-4 years").last, parse_group("110+").and_older, parse_group("Total")
    (4.0, True, None)
    """
    text = re.sub(r"[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text).casefold())
    text = re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", _FILLER.sub(" ", text)).strip()
    forms: tuple[tuple[re.Pattern, Callable[..., Group]], ...] = (
        (re.compile(_N), Group),
        (_RANGE, Group),
        (_INTERVAL, lambda first, end: Group(first, end=end)),
        (_FROM, lambda first: Group(first, and_older=True)),
        (_BELOW, lambda end: Group(0, end=end, and_younger=True)),
        (_UP_TO, lambda last: Group(0, end=last + 1, and_younger=True)),
    )
    for pattern, build in forms:
        if found := pattern.fullmatch(text):
            return build(*(float(each.replace(",", ".")) for each in found.groups() if each))
    return None


@dataclass(frozen=True)
class Ages:
    """Age groups in order. `edges` has their lower bounds, and then the last one's upper bound or NaN."""

    edges: Floats
    and_older: bool
    and_younger: bool

    def closed(self) -> Floats:
        """The edges, with the last group as wide as the one before unless its end is stated."""
        edges = self.edges.copy()
        if np.isnan(edges[-1]) and len(edges) > 2:
            edges[-1] = 2 * edges[-2] - edges[-3]
        return edges


def read_groups(sheet: Sheet, column: str) -> list[Group | None]:
    """Each row's group; None for a row of totals."""
    if sheet.frame[column].dtype.kind in "iuf":
        ages = sheet.numbers(column)
        sheet.refuse(~(ages >= 0), column, "is not an age. Give each row one, of zero or more.")
        return [Group(age) for age in ages.tolist()]
    labels = sheet.labels(column)
    groups = [parse_group(name) or _written_out(name) for name in labels.categories]
    bad = [group is None and key(name) not in TOTALS for group, name in zip(groups, labels.categories, strict=True)]
    remedy = "Write it as 5, 5-9 or 85+. If a spreadsheet turned it into a date, format the column as text."
    sheet.refuse(np.array([*bad, True])[labels.codes], column, f"is not an age group. {remedy}")
    return [groups[code] for code in labels.codes]


def _written_out(text: str) -> Group | None:
    return Group(float(text)) if re.fullmatch(r"\d(\.\d*)?[eE][+-]?\d{1,2}", text) else None


def join_groups(sheet: Sheet, column: str, groups: list[Group]) -> Ages:
    """Groups that are in order, checked to follow each other without a gap."""
    firsts, lasts, ends = (
        np.array([getattr(g, name) for g in groups], dtype=float) for name in ("first", "last", "end")
    )
    # 5-9 is followed by 10 where ages are in completed years, and 5-10 by 10 where they are exact.
    exact = (lasts[:-1] == firsts[1:]).any() or (lasts[~np.isnan(lasts)] % 1).any()
    ends = np.where(np.isnan(lasts), ends, lasts + (not exact))
    sheet.refuse(ends <= firsts, column, "ends before it starts. Correct it.")
    apart = np.array([g.and_older for g in groups[:-1]], dtype=bool) | (np.abs(ends[:-1] - firsts[1:]) > 0)
    sheet.refuse(np.append(False, apart), column, "does not start where the group before it ends. List each age once.")
    return Ages(np.append(firsts, ends[-1]), groups[-1].and_older, groups[0].and_younger)
