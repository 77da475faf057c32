"""The time or the condition that a header of a wide table gives, as in "24 h" or "0.5 mg/L, rep 2"."""

import re
import unicodedata
from collections.abc import Sequence

from ..._util.errors import ModelError
from ..tables.headers import UNITS, listing, words

_NUMBER = re.compile(r"(?:(?<![\d.,])\d+(?:[.,]\d+)?|(?<![\w.,])\.\d+)(?:[eE][+-]?\d+)?")
_FRACTION = re.compile(r"(?<![\d.,/])(\d+) ?/ ?([1-9]\d*)(?![\d.,/])")
_REPLICATE_MARK = re.compile(r"(?i)(?:(?<![a-z])(?:rep(?:licate)?|repeat|r|run|well)|#)[ _.#-]*\d+")
_CONCENTRATION = re.compile(r"(?i)\d[ _(\[]*([pnum]?(?:m|(?:g|mol)/(?:[umd]?l|kg)))(?![a-z])")


def number_in(header: str) -> float | None:
    """The one number in a header, apart from that of a replicate; or None.

    Examples
    --------
    >>> [number_in(header) for header in ("24 h", ".5 mg/L, rep 2", "1/4 x MIC", "control")]
    [24.0, 0.5, 0.25, None]
    """
    if len(_NUMBER.findall(header)) > 1:
        header = _REPLICATE_MARK.sub("", header)
    found = _NUMBER.findall(header)
    if len(found) == 2 and (fraction := _FRACTION.search(header)):
        return int(fraction[1]) / int(fraction[2])
    if len(found) != 1:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[0]):
        raise ModelError(f'The comma in the header "{header}" may mark decimals or thousands. Write it without one.')
    is_negative = re.match(r"\s*[-\u2212]\.?\d", header) is not None
    return float(found[0].replace(",", ".")) * (-1 if is_negative else 1)


def time_unit(name: str) -> str | None:
    """The unit of time that a column's name or a header such as "24 h" gives."""
    letters = words(re.sub(r"[\d.,]+", " ", name))
    units = [UNITS[word] for word in letters if word in UNITS]
    return units[-1] if units else None


def check_one_concentration_unit(table: str, headers: Sequence[str]) -> None:
    """Refuse headers such as "500 nM" and "2 uM", whose numbers cannot be compared. Zero is zero in any unit."""
    by_unit = {}
    for header in headers:
        spelt = unicodedata.normalize("NFKC", header).replace("\N{GREEK SMALL LETTER MU}", "u")
        if number_in(header) and (unit := _CONCENTRATION.search(spelt)):
            by_unit[unit[1].casefold()] = header
    if len(by_unit) > 1:
        raise ModelError(
            f"{table} has headers in different units: {listing(list(by_unit.values()))}. Write them all in one unit."
        )
