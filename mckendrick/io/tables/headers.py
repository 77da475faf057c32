"""What a column's name or a label says, whatever its case, padding and punctuation."""

import re
import unicodedata

_UNITS = {
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "day": "d day days",
    "week": "wk week weeks",
    "month": "month months",
    "year": "y yr yrs year years",
    "frame": "frame frames",
}
UNITS = {word: unit for unit, spellings in _UNITS.items() for word in spellings.split()}
# Lower case throughout. "." is the Human Mortality Database's, and ":" is Eurostat's.
MISSING = frozenset(
    ["", ".", "..", "...", ":", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"]
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f")) | {0xA0: " "}


def tidy(text: object) -> str:
    """A label without padding, and with its accents in one form."""
    return unicodedata.normalize("NFC", str(text).translate(_INVISIBLE).strip())


def words(name: object) -> list[str]:
    """The lower-case words of a name.

    Examples
    --------
    >>> words(" BirthTime (min)")
    ['birth', 'time', 'min']
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", unicodedata.normalize("NFKC", str(name)))
    return re.findall(r"[^\W_]+", spaced.casefold())


def key(name: object) -> str:
    """A name as it is compared with others."""
    return "".join(words(name))


def without_unit(name: object) -> tuple[str, str | None]:
    """A name's key without its unit of time, and that unit."""
    parts = words(name)
    unit = UNITS.get(parts[-1]) if len(parts) > 1 else None
    # A row of units may repeat the one in the name.
    while unit and len(parts) > 1 and (UNITS.get(parts[-1]) == unit or parts[-1] == "in"):
        parts.pop()
    return "".join(parts), unit


def listing(names: list, most: int = 12) -> str:
    """Names for a message, with the middle of a long list left out."""
    shown = [str(name)[:60] for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[: most - 2])}, ..., {shown[-1]} ({len(shown)} in all)"
    return ", ".join(shown)
