"""Numbers as people type them: with a decimal point or comma, with marks between thousands, or as spans of time."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

SECONDS = {"s": 1, "min": 60, "h": 3600, "day": 86_400, "week": 604_800}
# Two parts, as in 21:30, could be hours and minutes or minutes and seconds, so a span must have all three.
_SPAN = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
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


def seconds_in(held: object) -> float | None:
    """The length of a span of time, or None if this is not one.

    Examples
    --------
    >>> seconds_in("26:30:00"), seconds_in(datetime.timedelta(minutes=2)), seconds_in("21:30")
    (95400.0, 120.0, None)
    """
    if isinstance(held, datetime.timedelta):
        return held.total_seconds()
    parts = _SPAN.fullmatch(str(held).strip())
    if parts is None:
        return None
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    return days * SECONDS["day"] + hours * SECONDS["h"] + minutes * SECONDS["min"] + seconds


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
