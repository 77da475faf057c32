"""From the text of a model file to its tables, with a hint for the usual slips in TOML."""

import re
import tomllib
from typing import Any

from ..._util.errors import ModelError

# Python's TOML reader takes some seconds over this many characters. Longer tables belong in data files.
LONGEST_FILE = 10_000_000
# The first pattern that a faulty line matches gives the hint.
_HINTS = {
    "^```": "Delete the lines of backticks.",
    "[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
    "[\u00a0\u2212\u2013]": "Retype its spaces and minus signs as plain ones.",
    r"\\": "Write a path with forward slashes.",
    r"=\s*\d+,\d": "Write decimals with a point.",
    r"[=,\[]\s*\.\d|\d\.(?!\d)": "Put a digit on both sides of a decimal point.",
    r"=\s*[A-Za-z]": "Put text in quotes.",
}


def parse(text: str) -> dict[str, Any]:
    """The tables, lists, numbers and texts of a TOML document."""
    if len(text) > LONGEST_FILE:
        raise ModelError(f"It is longer than the limit of {LONGEST_FILE:,} characters. Put tables in data files.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "Correct it.")
        quoted = f", in {line[:80]!r}" if line else ""
        raise ModelError(f"It is not valid TOML: {error}{quoted}. {hint}") from None
