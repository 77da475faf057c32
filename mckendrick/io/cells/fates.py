"""How a table says that each cell's record ends: it divided, it died, or it was censored."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError
from ..tables.headers import key, listing, words
from ..tables.numerals import plain, value
from ..tables.sheet import Sheet, label
from .columns import FLAGS
from .header_words import bare, role_of
from .records import CENSORED, DIED, DIVIDED, FATES, OPEN, Roles

# Codes for a yes and a no, whose meaning depends on the header.
_YES, _NO = 3, 4
_FATE_SPELLINGS = {
    DIVIDED: "divided division divide divides div mitosis split",
    DIED: "died death dead die dies apoptosis lysis lyse lysed killed",
    CENSORED: "censored censor cens rightcensored washedout emigrated lost left alive survived undivided "
    "notdivided outofview outofframe outoffield outoffieldofview leftfield leftfieldofview losttrack tracklost "
    "endoffilm endofmovie endofvideo endofimaging endofexperiment exit eod",
    _YES: "1 true yes y t",
    _NO: "0 false no n f",
}
_CODES = {word: code for code, spellings in _FATE_SPELLINGS.items() for word in spellings.split()}
# What a no means in a column whose yes means this fate. A cell that did not die may have divided, or not.
_OPPOSITES = {DIVIDED: CENSORED, CENSORED: DIVIDED, DIED: OPEN}
_ABOUT_FATES = re.compile("cens|fate|divided|died|dead|death|outcome|status")
_ABOUT_DAUGHTERS = re.compile(r"(n|no|num|number)?(of)?(daughter|child|children|offspring)s?(id)?[12]?")
_STATES = re.compile(r"(cell)?(fate|state|status|class|phase|stage)|predictedclass|(is)?alive")
_FATE_TIMES = {
    fate: re.compile(rf"(?:{event})(?:time|age|at)|(?:t|time|timeof|timeto|timeat|ageat)(?:{event})")
    for fate, event in {DIVIDED: "division|div|divided", DIED: "death|died", CENSORED: "censor(?:ed|ing)?"}.items()
}
# A header explains a code as in "1 = divided", "divided: 1", "divide (1)" or "1 (divided)".
_EXPLAINED = re.compile(r"(\w+)\s*[=:]\s*(\w+)|(\w+)\s*\((\w+)\)")
# Enough to tell what an unknown column holds.
FATE_SAMPLE_ROWS = 1000
# Codes of fates are few, and are small whole numbers if they are numbers. Measurements are not.
MOST_CODES = 8
LARGEST_CODE = 99


def fate_column(table: Sheet, roles: Roles) -> Roles:
    """The role of a column under some other name that gives fates, if the table has no recognised one."""
    if {"fate", *FLAGS} & set(roles):
        return {}
    for column in (each for each in table.columns if each not in roles.values()):
        if len(_legend(column)) > 1 or names_fates(table, column):
            return {"fate": column}
    return {}


def names_fates(table: Sheet, column: str) -> bool:
    """Whether most of a column's values are the names of fates."""
    if table.frame[column].dtype.kind in "iufb":
        return False
    first = table.frame[column].iloc[:FATE_SAMPLE_ROWS].dropna().tolist()
    return 2 * sum(_fate_named(each) is not None for each in first) > len(first)


def read_fates(table: Sheet, roles: Roles, meanings: Any, needed: np.ndarray) -> np.ndarray | None:
    """Each row's index in `FATES` or `OPEN`; None if no column tells. The `needed` rows must not be open."""
    stated = _stated(meanings)
    flags = [roles[role] for role in FLAGS if role in roles]
    main = roles.get("fate") or next(iter(flags), None)
    if main is None:
        if stated:
            raise ModelError(f'fates is given, but {table.name} has no column of fates. Name it, as in fate="...".')
        return None
    marks_deaths = main == roles.get("died")
    is_derived = marks_deaths and role_of(main) is None  # Its name quotes a state, and is no legend.
    known = ({} if is_derived else _legend(main)) | stated
    if _is_coded_one_two(table, main) and known == {"2": DIVIDED}:
        known["1"] = CENSORED
    codes = _codes(table, main, known)
    yes = DIED if marks_deaths else _meaning_of_yes(main)
    fates = np.select([codes == _YES, codes == _NO], [yes, _OPPOSITES.get(yes, OPEN)], codes)
    if (codes >= _YES).any():
        # A column such as "died" beside "divided" tells apart the cells that the first left open.
        certain = (codes == _YES) & (role_of(main) in FLAGS)
        for column in (each for each in flags if each != main):
            raised = flag(table, column)
            table.refuse(raised & certain & needed, column, "contradicts another column of fates. Give each cell one.")
            fates[raised] = FATES.index(role_of(column) or "")
            certain |= raised
    unknown = (fates == OPEN) & needed
    if unknown.any():
        table.refuse(unknown, main, f"does not tell the cell's fate. {_remedy(table, main, int(unknown.argmax()))}")
    return fates.astype(np.int8)


def flag(table: Sheet, column: str) -> np.ndarray:
    """A column of yes and no, where empty is no."""
    codes = _codes(table, column, {})
    table.refuse((codes < _YES) & table.frame[column].notna().to_numpy(), column, "is not yes or no. Write 1 or 0.")
    return codes == _YES


def could_be_fates(table: Sheet, column: str) -> bool:
    """Whether an unknown column holds just yes and no, speaks of fates in its values, or does so in its name."""
    first = table.frame[column].iloc[:FATE_SAMPLE_ROWS]
    distinct = first.dropna().unique()[: MOST_CODES + 1]
    held = [_word(each) for each in distinct]
    if {_CODES.get(each) for each in held} == {_YES, _NO}:
        return True
    if any(isinstance(each, str) and _speaks_of_fate(each) for each in distinct):
        return True
    if _ABOUT_DAUGHTERS.fullmatch(key(column)):
        return bool(held) and bool("0" in held or first.isna().any())
    numbers = [number for each in held if (number := value(each, ".")) is not None]
    are_codes = 0 < len(held) <= MOST_CODES and all(n.is_integer() and abs(n) <= LARGEST_CODE for n in numbers)
    return are_codes and _ABOUT_FATES.search(key(column)) is not None


def with_deaths_marked(table: Sheet, roles: Roles) -> tuple[Sheet, Roles]:
    """A tracker's table with a column of yes and no for death, if a column of states shows deaths and none is in use.

    btrack, for one, lists apoptosis among many states and fates that links show better.
    """
    if {"fate", "died"} & set(roles):
        return table, roles
    for column in (each for each in table.columns if _STATES.fullmatch(key(each)) and each not in roles.values()):
        labels = table.labels(column)
        deaths = [each for each in labels.categories if _means_dead(column, each)]
        if deaths:
            name = f"{column} = {deaths[0]}"
            marked = table.frame.assign(**{name: np.asarray(labels.isin(deaths))})
            return replace(table, frame=marked), roles | {"died": name}
    return table, roles


def _means_dead(column: str, held: str) -> bool:
    if key(column).endswith("alive"):
        return _CODES.get(_word(held)) == _NO
    parts = words(held)
    return any(_fate_named(word) == DIED or word == "apoptotic" for word in parts) and not {"not", "non"} & set(parts)


def joined_events(table: Sheet) -> Sheet:
    """A table with a column of times for each fate, as one column of times and one of fates. Any other is unchanged."""
    found = {fate: name for name in table.columns for fate, form in _FATE_TIMES.items() if form.fullmatch(bare(name))}
    others = {role_of(name) for name in table.columns if name not in found.values()}
    if DIVIDED not in found or len(found) < 2 or others & {"duration", "end"}:
        return table
    if len({table.unit(name) for name in found.values()} - {None}) > 1:
        raise ModelError(f"{table.name} has {listing(list(found.values()))} in different units. Use one.")
    fates = sorted(found)
    times = np.nan_to_num([table.numbers(found[fate]) for fate in fates], nan=np.inf)
    first = times.min(axis=0)
    joined: dict[str, Any] = {found[DIVIDED]: np.where(np.isinf(first), np.nan, first)}
    if "fate" not in others:
        joined["fate"] = np.take(FATES, fates)[times.argmin(axis=0)]
    return replace(table, frame=table.frame.assign(**joined))


def _remedy(table: Sheet, column: str, at: int) -> str:
    """How to say what the value in this row means."""
    held = table.frame[column].iloc[at]
    if pd.isna(held):
        return 'Write divided, died or censored, or say what an empty one means, as in fates={"": "divided"}.'
    if _is_coded_one_two(table, column):
        return (
            'In R\'s survival coding, 1 is censored and 2 is the event: pass fates={"1": "censored", "2": "divided"}. '
            'If the codes are the table\'s own, say so, as in fates={"1": "divided", "2": "died"}.'
        )
    options = [f'fates={{"{label(held)}": "{fate}"}}' for fate in FATES]
    return f"Say which it means, with {options[DIVIDED]}, {options[DIED]} or {options[CENSORED]}."


def _is_coded_one_two(table: Sheet, column: str) -> bool:
    held = table.labels(column).categories
    return len(held) == 2 and set(map(_word, held)) == {"1", "2"}


def _meaning_of_yes(column: str) -> int:
    """The fate that a header names; a division if it names none; open if it names several, or denies one."""
    if (role := role_of(column)) in FLAGS:
        return FATES.index(role or "")
    if (whole := _fate_named(column)) is not None:
        return whole
    parts = words(column)
    named = {fate for word in parts if (fate := _fate_named(word)) is not None}
    if len(named) > 1 or (named and {"not", "non"} & set(parts)):
        return OPEN
    return named.pop() if named else DIVIDED


def _speaks_of_fate(text: str) -> bool:
    """Whether a remark such as "left the field" has a word for a fate. "Left" alone may be a side."""
    parts = words(text)
    return parts != ["left"] and any(_fate_named(word) is not None for word in parts)


def _legend(column: str) -> dict[str, int]:
    """The codes that a header explains, as in "status (1 = censored, 0 = divided)"."""
    legend = {}
    for groups in _EXPLAINED.findall(unicodedata.normalize("NFKC", column)):
        first, second = filter(None, groups)
        for code, word in ((first, second), (second, first)):
            fate = _fate_named(word)
            if fate is not None and _word(code) not in _FATE_SPELLINGS[fate].split():
                legend[_word(code)] = fate
    if len(legend) == 1 and set(legend) < {"0", "1"}:
        # The other of the two codes is then the opposite.
        return dict.fromkeys("01", _OPPOSITES[next(iter(legend.values()))]) | legend
    return legend


def _fate_named(word: Any) -> int | None:
    code = _CODES.get(key(word), _YES)
    return code if code < _YES else None


def _word(held: Any) -> str:
    number = value(plain(label(held)).replace(",", "."), ".")
    return (key(held) or label(held)) if number is None else f"{number:g}"


def _codes(table: Sheet, column: str, stated: dict[str, int]) -> np.ndarray:
    labels = table.labels(column)
    known = _CODES | stated
    codes = [known.get(_word(each), OPEN) for each in [*labels.categories, ""]]
    return np.array(codes, dtype=np.int8)[labels.codes]


def _stated(meanings: Any) -> dict[str, int]:
    if meanings is None:
        return {}
    if not isinstance(meanings, Mapping) or not all(each in FATES for each in meanings.values()):
        raise ModelError(f'fates is {show(meanings)}. Map the file\'s values to "divided", "died" or "censored".')
    return {_word(held): FATES.index(fate) for held, fate in meanings.items()}
