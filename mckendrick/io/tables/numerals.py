"""Numbers as people type them: with a decimal point or comma, and with marks between thousands."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_OTHER = {".": ",", ",": "."}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMERAL = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )
    for mark, other in _OTHER.items()
}


def plain(text: str) -> str:
    """A numeral in ASCII, without padding or spaces between thousands."""
    return _SPACED_THOUSANDS.sub("", unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-"))


def value(numeral: str, mark: str) -> float | None:
    """The number that a plain numeral stands for under this decimal mark, or None."""
    if not _NUMERAL[mark].fullmatch(numeral):
        return None
    return float(numeral.replace(_OTHER[mark], "").replace(",", "."))


@lru_cache(maxsize=4096)
def is_numeral(text: str) -> bool:
    """Whether this is a number under either decimal mark."""
    return any(pattern.fullmatch(plain(text)) for pattern in _NUMERAL.values())


def shown_mark(numerals: Iterable[str]) -> str | None:
    """The decimal mark that these plain numerals prove; None if they prove neither, or both.

    Examples
    --------
    >>> shown_mark(["1.234", "0,5"]), shown_mark(["1.234", "12"])
    (',', None)
    """
    proved = set()
    for numeral in numerals:
        fitting = [mark for mark, pattern in _NUMERAL.items() if pattern.fullmatch(numeral)]
        if len(fitting) == 1:
            proved.add(fitting[0])
    return proved.pop() if len(proved) == 1 else None
