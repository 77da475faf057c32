"""How each cell's record ends: it divided, it died, or it was censored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.checks import show
from ...model.errors import ModelError
from ..tables.headers import key
from ..tables.numerals import plain, value
from ..tables.sheet import Sheet, label
from .columns import Roles, role_of

FATES = ("divided", "died", "censored")
DIVIDED, DIED, CENSORED = range(3)
_UNKNOWN, _YES, _NO = -1, 3, 4
_SPELLINGS = {
    DIVIDED: "divided division divide divides div mitosis split",
    DIED: "died death dead die dies apoptosis lysis lysed killed",
    CENSORED: "censored censor cens rightcensored washedout emigrated lost left alive survived undivided "
    "notdivided outofview outofframe endoffilm endofmovie endofexperiment",
    _YES: "1 true yes y t",
    _NO: "0 false no n f",
}
_CODES = {word: code for code, spellings in _SPELLINGS.items() for word in spellings.split()}
# What yes and no mean under each header.
_FLAGS = {"died": (DIED, _UNKNOWN), "censored": (CENSORED, DIVIDED)}


def read_fates(sheet: Sheet, roles: Roles, meanings: Any, needed: np.ndarray) -> np.ndarray | None:
    """Each row's index in `FATES`, or None if no column tells. Only the `needed` rows must have one."""
    stated = _stated(meanings)
    flags = [roles[role] for role in ("censored", "divided", "died") if role in roles]
    main = roles.get("fate") or (flags[0] if flags else _by_content(sheet, roles))
    if main is None:
        if stated:
            raise ModelError(f'fates is given, but {sheet.name} has no column of fates. Name it, as in fate="...".')
        return None
    codes = _codes(sheet, main, stated)
    yes, no = _FLAGS.get(role_of(main) or "", (DIVIDED, CENSORED))
    fates = np.select([codes == _YES, codes == _NO], [yes, no], codes)
    if (codes >= _YES).any():
        certain = (codes == _YES) if role_of(main) in FATES else np.zeros(len(codes), dtype=bool)
        for column in (each for each in flags if each != main):
            # A column such as "died" beside "divided" tells apart the cells that the first left open.
            raised, fate = flag(sheet, column), FATES.index(role_of(column) or "")
            sheet.refuse(raised & certain & needed, column, "contradicts another column of fates. Give each cell one.")
            fates[raised], certain = fate, certain | raised
    remedy = 'Write divided, died or censored, or say what it means, as in fates={2: "died"}.'
    sheet.refuse((fates == _UNKNOWN) & needed, main, f"does not tell the cell's fate. {remedy}")
    return fates.astype(np.int8)


def flag(sheet: Sheet, column: str) -> np.ndarray:
    """A column of yes and no, where empty is no."""
    codes = _codes(sheet, column, {})
    sheet.refuse((codes < _YES) & sheet.frame[column].notna().to_numpy(), column, "is not yes or no. Write 1 or 0.")
    return codes == _YES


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
            first = sheet.frame[column].iloc[:1000].dropna().tolist()
            if 2 * sum(_CODES.get(key(each), _YES) < _YES for each in first) > len(first):
                return column
    return None
