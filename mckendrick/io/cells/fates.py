"""How each cell's record ends: it divided, it died, or it was censored."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError
from ..tables.headers import key, listing
from ..tables.numerals import plain, value
from ..tables.sheet import Sheet, label
from .columns import Roles, bare, role_of

FATES = ("divided", "died", "censored")
DIVIDED, DIED, CENSORED = range(3)
_UNKNOWN, _YES, _NO = -1, 3, 4
_SPELLINGS = {
    DIVIDED: "divided division divide divides div mitosis split",
    DIED: "died death dead die dies apoptosis lysis lysed killed",
    CENSORED: "censored censor cens rightcensored washedout emigrated lost left alive survived undivided "
    "notdivided outofview outofframe outoffield outoffieldofview leftfield leftfieldofview losttrack tracklost "
    "endoffilm endofmovie endofvideo endofimaging endofexperiment",
    _YES: "1 true yes y t",
    _NO: "0 false no n f",
}
_CODES = {word: code for code, spellings in _SPELLINGS.items() for word in spellings.split()}
# What yes and no mean under each header.
_FLAGS = {"died": (DIED, _UNKNOWN), "censored": (CENSORED, DIVIDED)}
_ABOUT_FATES = re.compile("cens|fate|divided|died|dead|death|outcome|status")
_TIMES = {
    fate: re.compile(rf"(?:{event})(?:time|age|at)|(?:t|time|timeof|timeto|timeat|ageat)(?:{event})")
    for fate, event in {DIVIDED: "division|div|divided", DIED: "death|died", CENSORED: "censor(?:ed|ing)?"}.items()
}
# Enough to tell what an unknown column holds.
SAMPLE_ROWS = 1000


def read_fates(sheet: Sheet, roles: Roles, meanings: Any, needed: np.ndarray) -> np.ndarray | None:
    """Each row's index in `FATES`, or None if no column tells. Only the `needed` rows must have one."""
    stated = _stated(meanings)
    flags = [roles[role] for role in ("censored", "divided", "died") if role in roles]
    main = roles.get("fate") or (flags[0] if flags else _by_content(sheet, roles))
    if main is None:
        if stated:
            raise ModelError(f'fates is given, but {sheet.name} has no column of fates. Name it, as in fate="...".')
        return None
    codes = _codes(sheet, main, _legend(main) | stated)
    yes, no = _FLAGS.get(role_of(main) or "", (DIVIDED, CENSORED))
    fates = np.select([codes == _YES, codes == _NO], [yes, no], codes)
    if (codes >= _YES).any():
        certain = (codes == _YES) if role_of(main) in FATES else np.zeros(len(codes), dtype=bool)
        for column in (each for each in flags if each != main):
            # A column such as "died" beside "divided" tells apart the cells that the first left open.
            raised, fate = flag(sheet, column), FATES.index(role_of(column) or "")
            sheet.refuse(raised & certain & needed, column, "contradicts another column of fates. Give each cell one.")
            fates[raised], certain = fate, certain | raised
    if (unknown := (fates == _UNKNOWN) & needed).any():
        held = sheet.frame[main].iloc[int(unknown.argmax())]
        remedy = "" if pd.isna(held) else f', or say which it means, as in fates={{"{label(held)}": "censored"}}'
        sheet.refuse(unknown, main, f"does not tell the cell's fate. Write divided, died or censored{remedy}.")
    return fates.astype(np.int8)


def flag(sheet: Sheet, column: str) -> np.ndarray:
    """A column of yes and no, where empty is no."""
    codes = _codes(sheet, column, {})
    sheet.refuse((codes < _YES) & sheet.frame[column].notna().to_numpy(), column, "is not yes or no. Write 1 or 0.")
    return codes == _YES


def could_be_fates(sheet: Sheet, column: str) -> bool:
    """Whether an unknown column has a name that speaks of fates, or holds just yes and no."""
    first = sheet.frame[column].iloc[:SAMPLE_ROWS].dropna().unique()[:3]
    return bool(_ABOUT_FATES.search(key(column))) or {_CODES.get(_word(each)) for each in first} == {_YES, _NO}


def joined_events(sheet: Sheet) -> Sheet:
    """A table with a column of times for each fate, as one column of times and one of fates. Any other is unchanged."""
    found = {fate: name for name in sheet.columns for fate, form in _TIMES.items() if form.fullmatch(bare(name))}
    others = {role_of(name) for name in sheet.columns if name not in found.values()}
    if DIVIDED not in found or len(found) < 2 or others & {"duration", "end"}:
        return sheet
    if len({sheet.unit(name) for name in found.values()} - {None}) > 1:
        raise ModelError(f"{sheet.name} has {listing(list(found.values()))} in different units. Use one.")
    fates = sorted(found)
    times = np.nan_to_num([sheet.numbers(found[fate]) for fate in fates], nan=np.inf)
    joined: dict[str, Any] = {found[DIVIDED]: np.where(np.isinf(first := times.min(axis=0)), np.nan, first)}
    if "fate" not in others:
        joined["fate"] = np.take(FATES, fates)[times.argmin(axis=0)]
    return replace(sheet, frame=sheet.frame.assign(**joined))


def _legend(column: str) -> dict[str, int]:
    """The codes that a header explains, as in "status (1 = censored, 0 = divided)"."""
    pairs = re.findall(r"(\w+)\s*[=:]\s*(\w+)", column)
    both = [*pairs, *(pair[::-1] for pair in pairs)]
    legend = {_word(code): fate for code, word in both if (fate := _CODES.get(key(word), _YES)) < _YES}
    if len(legend) == 1 and set(legend) < {"0", "1"}:
        # The other of the two codes is then the opposite.
        other = DIVIDED if CENSORED in legend.values() else CENSORED if DIVIDED in legend.values() else _UNKNOWN
        return dict.fromkeys("01", other) | legend
    return legend


def _word(held: Any) -> str:
    number = value(plain(label(held)).replace(",", "."), ".")
    return (key(held) or label(held)) if number is None else f"{number:g}"


def _codes(sheet: Sheet, column: str, stated: dict[str, int]) -> np.ndarray:
    labels, known = sheet.labels(column), _CODES | stated
    return np.array([known.get(_word(each), _UNKNOWN) for each in [*labels.categories, ""]], dtype=np.int8)[
        labels.codes
    ]


def _stated(meanings: Any) -> dict[str, int]:
    if meanings is None:
        return {}
    if not isinstance(meanings, Mapping) or not all(each in FATES for each in meanings.values()):
        raise ModelError(f'fates is {show(meanings)}. Map the file\'s values to "divided", "died" or "censored".')
    return {_word(held): FATES.index(fate) for held, fate in meanings.items()}


def _by_content(sheet: Sheet, roles: Roles) -> str | None:
    """A column under some other name whose values are the names of fates."""
    for column in sheet.columns:
        if column not in roles.values() and sheet.frame[column].dtype.kind not in "iufb":
            first = sheet.frame[column].iloc[:SAMPLE_ROWS].dropna().tolist()
            if 2 * sum(_CODES.get(key(each), _YES) < _YES for each in first) > len(first):
                return column
    return None
