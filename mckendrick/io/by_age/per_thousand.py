"""Rates per thousand: recognised where the file says so, and refused where only their size does."""

import re

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.sheet import Sheet
from .life_columns import FERTILITY

# No human population comes near these, per year, and every one exceeds them if its rates are per thousand:
# the mean death rate below 60, the death rate of infants, and the mean fertility over the fertile ages.
HIGHEST_MEAN_DEATH = 0.2
HIGHEST_INFANT_DEATH = 1.5
HIGHEST_MEAN_FERTILITY = 0.5
# No table goes on to ages that only one in e^30 reaches.
HIGHEST_CUMULATIVE = 30
_PER = re.compile(r"(?:per|/|[x\u00d7*])[\s_]*(1(?:[,. _]?0){2,6}|thousand|mille|100k)(?![\d])|(\u2030)", re.IGNORECASE)


def stated_base(text: str) -> float | None:
    """The number that rates are per, if a text says.

    Examples
    --------
    >>> stated_base("Deaths per 100,000"), stated_base("asfr_per_1000"), stated_base("mx")
    (100000.0, 1000.0, None)
    """
    if not (found := _PER.search(text)):
        return None
    digits = re.sub(r"\D", "", (found[1] or "").lower().replace("k", "000"))
    return float(digits or 1000)


def _multiple(column: str) -> float | None:
    """The factor in a name such as "1000 qx" or "qx (%)"."""
    found = re.match(r"(10{2,6})\W*n?[qmf]_?x", column, re.IGNORECASE)
    return float(found[1]) if found else 100.0 if re.search(r"[qpm]x\W*%", column, re.IGNORECASE) else None


def base_of(sheet: Sheet, column: str, kind: str | None, edges: Floats, values: Floats, option: str) -> float:
    """What a column must be divided by, when the user has not said so through `option`."""
    if base := stated_base(column) or _multiple(column):
        return base
    large, titled = _too_large(kind, edges, np.nan_to_num(values)), stated_base(sheet.title)
    if large == (titled is not None):
        return titled or 1.0
    likely = f"{titled or 1000:g}"
    remedy = f"Pass {option}={likely} if they are per {likely}, or {option}=1 if they are right as they stand."
    if large:
        sheet.fail(
            int(np.nanargmax(values)),
            column,
            f"is among values so high that they look like rates per thousand. {remedy}",
        )
    if kind in ("qx", "px"):
        return 1.0
    raise ModelError(
        f'{sheet.name} has "per {titled:g}" in its title, but "{column}" looks too small for that. {remedy}'
    )


def _too_large(kind: str | None, edges: Floats, values: Floats) -> bool:
    if kind in ("qx", "px"):
        return bool(values.max() > 1)
    ages, widths = edges[:-1], np.nan_to_num(np.diff(edges), nan=1.0)
    # Tables that stop before this age are of animals or cells, whose rates can be anything.
    human = 15 <= ages[-1] <= 130
    if kind != FERTILITY and values[:-1] @ widths[:-1] > HIGHEST_CUMULATIVE:
        return True
    if kind == "mx" and ages[0] == 0 and widths[0] == 1 and values[0] > HIGHEST_INFANT_DEATH and ages[-1] >= 5:
        return True
    young = (ages < 60) & (values > 0)
    if not (human and young.any()):
        return False
    highest = HIGHEST_MEAN_DEATH if kind == "mx" else HIGHEST_MEAN_FERTILITY
    return bool(np.average(values[young], weights=widths[young]) > highest)
