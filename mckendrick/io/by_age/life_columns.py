"""The columns of a life table, and the death rates that each of them gives."""

import math
import re

import numpy as np
from scipy import special

from ..._util.checks import Floats
from ...model.rates import Table
from ..tables.headers import key, words
from ..tables.sheet import Sheet

# In the order in which a column is preferred. "Lx" stands for nLx, the person-years lived.
DEATH_KINDS = ("mx", "qx", "lx", "px", "Lx")
FERTILITY = "fertility"
_SYMBOLS = {"mx": "mx", "mux": "mx", "qx": "qx", "lx": "lx", "px": "px", "ex": "ex"}
_SYMBOLS |= dict.fromkeys(["fx", "bx", "asfr"], FERTILITY)
_PHRASES = {
    "qx": r"probabilityof(dying|death)|deathprob",
    "px": r"probabilityofsurviving(?!to)",
    "Lx": r"^(numberof)?personyearslived(?!above)",
    "lx": r"survivors|numbersurviving",
    "ex": r"lifeexpectancy|expectationoflife",
    "mx": r"deathrate|mortality|hazard|^death$",
    FERTILITY: r"asfr|fertility|fecundity|birthrate|maternity",
}


def kind_of(name: str) -> str | None:
    """What a column of this name holds: one of `DEATH_KINDS`, "ex", `FERTILITY`, or None."""
    if words(name)[:1] in (["percent"], ["pasfr"], ["share"]):
        return None
    for token in re.findall(r"[A-Za-z]+", re.sub(r"[(_]x(,\s*n)?\)?(?![A-Za-z])", "x", name)):
        if kind := _SYMBOLS.get(token.lower().removeprefix("n")):
            return "Lx" if kind == "lx" and token not in ("lx", "LX") else kind
    return next((kind for kind, phrase in _PHRASES.items() if re.search(phrase, key(name))), None)


def is_radix(first: float) -> bool:
    """Whether a column starts with a power of ten, as survivors do and person-years do not."""
    return first > 0 and math.log10(first) % 1 == 0


def from_survivors(sheet: Sheet, column: str, alive: Floats) -> Floats:
    """The chance of dying in each group, from those alive at its start; the last group's is unknown."""
    rises = np.diff(alive, prepend=np.inf) > 0
    sheet.refuse(rises, column, "is more than the age before has, but survivors cannot increase. Correct it.")
    sheet.refuse(alive[:1] == 0, column, "leaves nobody alive at the first age. Correct it.")
    return np.append(1 - np.divide(alive[1:], alive[:-1], out=np.zeros(len(alive) - 1), where=alive[:-1] > 0), np.nan)


def from_chances(edges: Floats, dying: Floats, expectancy: Floats) -> Table | None:
    """The rates under which the chance of dying in each group is as given, or None if no group gives one.

    An open last group takes its rate from the life expectancy there, and failing that from the group before.
    """
    count = int(np.append((dying == 1) | np.isnan(dying), True).argmax())
    rates = -np.log1p(-dying[:count]) / np.diff(edges)[:count]
    if count < len(dying) and expectancy[count] > 0:
        rates = np.append(rates, 1 / expectancy[count])
    elif count < len(dying) - 1 and dying[count] == 1:
        # All die within a closed group, on average half-way through.
        rates = np.append(rates, 2 / np.diff(edges)[count])
    return Table(edges[: len(rates)], rates) if len(rates) and np.isfinite(rates).all() else None


def from_person_years(sheet: Sheet, column: str, edges: Floats, lived: Floats, is_open: bool) -> Table | None:
    """The rates under which survival to the middle of each group is nLx / n, as in a Leslie matrix.

    Matching each nLx exactly would make the rates swing from group to group, and some negative.
    """
    widths = np.diff(edges)[: len(lived)]
    alive = (lived / widths)[: int(np.append(~(lived > 0), True).argmax())]
    if len(alive) < 2:
        return None
    is_open = len(alive) == len(lived) and (is_open or alive[-1] > alive[-2])
    alive = alive[: len(alive) - is_open]
    ages = np.append(edges[0], (edges[:-1] + np.diff(edges) / 2)[: len(alive)])
    radix = 10.0 ** math.ceil(math.log10(alive[0]))
    rises = np.diff(alive, prepend=radix) > 0
    sheet.refuse(rises, column, "is more a year than the age before has, but survivors cannot increase. Correct it.")
    rates = -np.diff(np.log(np.append(radix, alive))) / np.diff(ages)
    if not is_open:
        return Table(ages[:-1], rates)
    # The last rate m solves alive exp(-m half) / m = the open group's person-years.
    half = widths[len(alive) - 1] / 2
    return Table(ages, np.append(rates, special.lambertw(half * alive[-1] / lived[-1]).real / half))
