"""Age groups as tables label them: 5, 1-4, 110+, 12-, <1, "85 and over", or by their mid-points."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.headers import UNITS, key, words
from ..tables.sheet import Sheet

_AGE = r"(\d+(?:[.,]\d+)?)"
_OTHER_YEARS = "jahre?n?|ans?|anos?|ann[io]|jaar"
_FILLER = re.compile(rf"(?<![a-z])(?:{'|'.join(UNITS)}|{_OTHER_YEARS}|ages?|aged|old|of|de)(?![a-z])\.?")
_AND_OLDER = r"\+|plus|(?:and|or|&)(?:over|older|above|more|up)|(?:et|ou)plus|(?:und|oder)(?:alter|mehr)|o?mas|epiu"
_RANGE = re.compile(rf"{_AGE}(?:-|--|to|t|a|bis|_|\.\.){_AGE}")
_INTERVAL = re.compile(r"\[(\d+(?:\.\d+)?)[,;](\d+(?:\.\d+)?)[)\[]")
_TO_UNDER = re.compile(rf"{_AGE}(?:tounder|bisunter){_AGE}")
_FROM = re.compile(rf"(?:>=|\u2265|_?ge){_AGE}|{_AGE}(?:{_AND_OLDER})")
_BELOW_AN_AGE = re.compile(rf"(?:<|under|lessthan|_?lt|unter|moins(?:')?|menos){_AGE}")
_UP_TO = re.compile(rf"(?:<=|\u2264|_?le){_AGE}|{_AGE}(?:-|(?:and|or|&)(?:under|younger|below|less))")
_EXPONENT = re.compile(r"\d(\.\d*)?[eE][+-]?\d{1,2}")

TOTALS = frozenset(["total", "totals", "tot", "all", "allages", "sum", "tfr", "insgesamt", "ensemble"])
UNKNOWN_AGES = frozenset(["unk", "unknown", "notstated", "agenotstated", "unknownage"])
# Rows that sum a table up, such as "Total fertility rate", "GFR" and "Median age", as keys.
_SUMMARY = re.compile(r"(total|allages|tfr|gfr|cbr|cdr|generalfertility|crude|median|mean|average).*")
# Census files give this age to their total, or to unknown ages. It is such a code if no other age comes near it.
NO_AGE = 999
_OLDEST_PERSON = 130
# Eurostat's label for all ages past the last that it lists.
_REST = "yopen"


@dataclass(frozen=True)
class Group:
    """An age group. `last` is its stated last age, which may be in completed years; `end` is an exact upper bound."""

    first: float
    last: float = math.nan
    end: float = math.nan
    and_older: bool = False
    and_younger: bool = False

    @property
    def reach(self) -> float:
        """The upper bound, if ages are in completed years and a lone age stands for one year."""
        if self.and_older:
            return math.inf
        return float(np.nanmax([self.first + 1, self.last + 1, self.end]))


_FORMS: tuple[tuple[re.Pattern, Callable[..., Group]], ...] = (
    (re.compile(_AGE), Group),
    (_RANGE, Group),
    (_INTERVAL, lambda first, end: Group(first, end=end)),
    (_TO_UNDER, lambda first, end: Group(first, end=end)),
    (_FROM, lambda first: Group(first, and_older=True)),
    (_BELOW_AN_AGE, lambda end: Group(0, end=end, and_younger=True)),
    (_UP_TO, lambda last: Group(0, end=last + 1, and_younger=True)),
)


def parse_group(text: str) -> Group | None:
    """The group that a label names, or None.

    Examples
    --------
    >>> parse_group("1-4 years").last, parse_group("110+").and_older, parse_group("Total")
    (4.0, True, None)
    """
    text = unicodedata.normalize("NFKD", text).casefold()
    text = re.sub(r"[\u0300-\u036f]", "", text)
    text = re.sub(r"[\u2010-\u2015\u2212]", "-", text)
    text = _FILLER.sub(" ", text)
    # A space stays only between two digits, where dropping it would join two numbers.
    text = re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", text).strip()
    for pattern, build in _FORMS:
        if found := pattern.fullmatch(text):
            numbers = [float(each.replace(",", ".")) for each in found.groups() if each]
            return build(*numbers)
    return None


def group_labels(lower_bounds: Floats) -> list[str]:
    """Labels as demographers write them, with the last group open.

    Examples
    --------
    >>> group_labels(np.array([0, 1, 5]))
    ['0', '1-4', '5+']
    """
    whole = not (lower_bounds % 1).any()
    labels = []
    for first, end in itertools.pairwise(lower_bounds):
        last = end - 1 if whole else end
        labels.append(f"{first:g}" if last == first else f"{first:g}-{last:g}")
    return [*labels, f"{lower_bounds[-1]:g}+"]


@dataclass(frozen=True)
class Ages:
    """Age groups in order.

    Attributes
    ----------
    edges : array
        Their lower bounds, and then the last one's upper bound, or NaN if that is not stated.
    and_older, and_younger : bool
        Whether the last group is labelled as open, and whether the first is.
    bare : bool
        Whether each label is a single number, which could be a mid-point as well as a lower bound.
    """

    edges: Floats
    and_older: bool = False
    and_younger: bool = False
    bare: bool = False

    @property
    def starts(self) -> Floats:
        """The lower bounds."""
        return self.edges[:-1]

    def closed(self) -> Floats:
        """The edges, with the last group as wide as the one before unless its end is stated."""
        edges = self.edges.copy()
        if np.isnan(edges[-1]) and len(edges) > 2:
            edges[-1] = 2 * edges[-2] - edges[-3]
        return edges


def closed_edges(sheet: Sheet, ages: Ages) -> Floats:
    """The groups' bounds, with an end to the last."""
    edges = ages.closed()
    if np.isnan(edges[-1]):
        raise ModelError(f"{sheet.name} has one age group, of unknown width. Write it as a range, such as 15-49.")
    return edges


def around_midpoints(midpoints: Floats) -> Ages | None:
    """The adjoining groups that have these mid-points, if there are any.

    Examples
    --------
    >>> around_midpoints(np.array([0.5, 3, 7.5])).edges.tolist()
    [0.0, 1.0, 5.0, 10.0]
    """
    if len(midpoints) < 2:
        return None
    half_step = (midpoints[1] - midpoints[0]) / 2
    for first in (midpoints[0] - half_step, 0.0):
        edges = [first]
        for middle in midpoints:
            edges.append(2 * middle - edges[-1])
        if first >= 0 and (np.diff(edges) > 0).all():
            return Ages(np.round(edges, 12))
    return None


def read_groups(sheet: Sheet, column: str) -> dict[int, Group]:
    """The group of each row, by position. Rows of totals, of subtotals and of unknown age are left out."""
    if sheet.frame[column].dtype.kind in "iuf":
        return _groups_of_numbers(sheet, column)
    labels = sheet.labels(column)
    named = {name: _group_of(name) for name in labels.categories}
    listed = [group for group in named.values() if group is not None and not group.and_older]
    for name in named:
        if key(name) == _REST and listed:
            named[name] = Group(max(group.reach for group in listed), and_older=True)
    understood = [name for name, group in named.items() if group or _is_no_group(name)]
    remedy = "Write it as 5, 5-9 or 85+. If a spreadsheet turned it into a date, format the column as text."
    sheet.refuse(~np.asarray(labels.isin(understood)), column, f"is not an age group. {remedy}")
    named = _in_one_unit(sheet, column, named)
    held = {group for group in named.values() if group is not None}
    finest = {name: group for name, group in named.items() if group and not _is_subtotal(group, held)}
    return {at: finest[name] for at, name in enumerate(labels) if name in finest}


def _groups_of_numbers(sheet: Sheet, column: str) -> dict[int, Group]:
    """The groups that start at a column's numbers. Among people's ages, `NO_AGE` is a code and is left out."""
    ages = sheet.numbers(column)
    sheet.refuse(~(ages >= 0), column, "is not an age. Give each row one, of zero or more.")
    has_code = 0 < ages[ages != NO_AGE].max(initial=0) <= _OLDEST_PERSON
    return {at: Group(age) for at, age in enumerate(ages.tolist()) if not (has_code and age == NO_AGE)}


def _is_no_group(label: str) -> bool:
    """Whether a row holds a total, a summary or the people of unknown age."""
    return key(label) in TOTALS | UNKNOWN_AGES or _SUMMARY.fullmatch(key(label)) is not None


def _in_one_unit(sheet: Sheet, column: str, named: dict[str, Group | None]) -> dict[str, Group | None]:
    """The groups without any that break the first year down into weeks or months. Other mixed units are refused."""
    units = {name: {UNITS[word] for word in words(name) if word in UNITS} for name, group in named.items() if group}
    stated = set().union(*units.values())
    parts_of_year = [name for name, own in units.items() if own - {"year"}]
    others = [name for name in units if name not in parts_of_year]
    # A last label such as "12+" may leave out the unit that all the others have.
    if not parts_of_year or (len(stated) == 1 and len(others) <= len(parts_of_year)):
        return named
    if not any(group.first == 0 for name in others if (group := named[name])):
        problem = (
            "is in another unit of time than other ages are. Write all ages in one unit, as in 0.5 for six months."
        )
        sheet.refuse(np.asarray(sheet.labels(column).isin(parts_of_year)), column, problem)
    return {name: group for name, group in named.items() if name not in parts_of_year}


def _group_of(label: str) -> Group | None:
    return Group(float(label)) if _EXPONENT.fullmatch(label) else parse_group(label)


def _is_subtotal(group: Group, held: set[Group]) -> bool:
    """Whether finer groups of the table run from this one's start to its end."""
    reach = group.reach
    if reach <= group.first + 1:
        return False
    inside = [each for each in held if each is not group and each.first >= group.first and each.reach <= reach]
    shares_start = any(each.first == group.first and each.reach < reach for each in inside)
    shares_end = any(each.first > group.first and each.reach == reach for each in inside)
    return shares_start and shares_end


def join_groups(sheet: Sheet, column: str, groups: list[Group]) -> Ages:
    """Groups that are in order, checked to follow each other without a gap."""
    firsts = np.array([group.first for group in groups], dtype=float)
    lasts = np.array([group.last for group in groups], dtype=float)
    ends = np.array([group.end for group in groups], dtype=float)
    is_open = np.array([group.and_older for group in groups])

    # 5-9 is followed by 10 where ages are in completed years, and 5-10 by 10 where they are exact.
    ranged = ~np.isnan(lasts)
    exact = (lasts[:-1] == firsts[1:]).any() or (lasts[ranged] % 1).any()
    ends[ranged] = lasts[ranged] if exact else lasts[ranged] + 1
    sheet.refuse(ends <= firsts, column, "ends before it starts. Correct it.")

    apart = is_open[:-1] | (np.abs(ends[:-1] - firsts[1:]) > 0)
    sheet.refuse(np.append(False, apart), column, "does not start where the group before it ends. List each age once.")
    ages = Ages(np.append(firsts, ends[-1]), groups[-1].and_older, groups[0].and_younger)
    return replace(ages, bare=bool(np.isnan(ends).all() and not ages.and_older))
