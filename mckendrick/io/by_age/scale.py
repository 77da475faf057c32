"""The scale of a column of rates: per head, per thousand or per 100,000.

A scale is applied where the file shows it. Where only the size of the values suggests one, the file is refused.
"""

import re

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from .expectancy import life_expectancy
from .fertility import HUMAN_FIRST_BIRTHS, HUMAN_LAST_BIRTHS
from .kinds import Kinds, base_by_survival, chances_beside, is_radix
from .series import Series
from .terms import FERTILITY

# No human population comes near these, per year, and every one exceeds them if its rates are per thousand:
# the mean death rate below 60, the death rate of infants, and the mean fertility over the fertile ages.
HIGHEST_MEAN_DEATH = 0.2
HIGHEST_INFANT_DEATH = 1.5
HIGHEST_MEAN_FERTILITY = 0.5
# No table goes on to ages that only one in e^30 reaches.
HIGHEST_CUMULATIVE = 30
# Tables that stop outside these ages are of animals or cells, whose rates can be anything.
HUMAN_LAST_AGES = (15, 130)
# Every human population lies within these totals of births a woman.
HUMAN_TOTAL_FERTILITY = (0.6, 10)
# Of two scales, the likelier gives a life expectancy nearer to this.
USUAL_EXPECTANCY = 65
# A net reproduction above this is nearer to 1, by ratio, once it is divided by a thousand.
HIGHEST_NET_REPRODUCTION = 1000**0.5

_BASE_WORDS = {"thousand": 1e3, "mille": 1e3, "\u2030": 1e3, "100k": 1e5, "million": 1e6}
_PER = re.compile(
    r"(?:per|(?<![a-z])(?:pour|por|je|pro)|/|[x\u00d7*])[\s_]*(1(?:[,. _]?0){2,6}|thousand|mille|million|100k)(?!\d)"
    r"|(\u2030)"
)
_PERCENT = re.compile(r"(?<![\d ]) ?%|^%|per.?cent", re.IGNORECASE)


def stated_base(text: str) -> float | None:
    """The number that rates are per, if a text says.

    Examples
    --------
    >>> stated_base("Deaths per 100,000"), stated_base("asfr_per_1000"), stated_base("mx")
    (100000.0, 1000.0, None)
    """
    found = _PER.search(re.sub(r"\s", " ", text.casefold()))
    if not found:
        return None
    base = found[1] or found[2]
    return _BASE_WORDS.get(base) or float(re.sub(r"\D", "", base))


def is_percent(text: str) -> bool:
    """Whether a text says that values are percentages. The sign in "95%" does not."""
    return _PERCENT.search(text) is not None


def per_head(series: Series, kinds: Kinds, column: str, kind: str | None, values: Floats) -> Floats:
    """Rates or chances for one individual, whatever number they were given per."""
    base = series.options.per or stated_base(column) or _multiple(column, kind)
    if base is None:
        base = _shown_by_table(series, kinds, column, kind, values)
    if base is None:
        base = _shown_by_title(series, column, kind, values)
    if base != 1:
        series.reading.unit = f"per {base:,.0f}"
    return values / base


def _multiple(column: str, kind: str | None) -> float | None:
    """The factor in a name such as "1000 qx" or "qx (%)"."""
    if found := re.match(r"(10{2,6})\W*n?[qmf]_?x", column, re.IGNORECASE):
        return float(found[1])
    return 100.0 if kind in ("mx", "qx", "px") and is_percent(column) else None


def _shown_by_table(series: Series, kinds: Kinds, column: str, kind: str | None, values: Floats) -> float | None:
    """The base that the rest of the table proves."""
    if kind == "mx":
        return base_by_survival(series, kinds, column)
    if kind != FERTILITY or stated_base(series.sheet.title):
        return None
    births = np.nan_to_num(values * np.diff(series.ages.closed()))
    edges = series.ages.closed()
    could_be_human = edges[-1] > HUMAN_LAST_BIRTHS[0] and _is_human_per_thousand(edges, np.nan_to_num(values))
    if (dying := chances_beside(series, kinds, column)) is not None:
        alive = np.append(1, np.cumprod(1 - np.nan_to_num(dying[:-1], nan=1).clip(0, 1)))
        if not could_be_human or alive @ births < HIGHEST_NET_REPRODUCTION:
            return 1.0
    if could_be_human and re.search(r"age of (the )?mother|women", series.sheet.title, re.IGNORECASE):
        series.reading.notes.append(f"As they stand, the rates would give a woman {births.sum():,.0f} children.")
        return 1000.0
    return None


def _is_human_per_thousand(edges: Floats, values: Floats) -> bool:
    """Whether these birth rates would be those of people if they were per thousand."""
    least, most = HUMAN_TOTAL_FERTILITY
    total = values @ np.nan_to_num(np.diff(edges)) / 1000
    return bool(least <= total <= most and edges[np.argmax(values > 0)] >= HUMAN_FIRST_BIRTHS[0])


def _shown_by_title(series: Series, column: str, kind: str | None, values: Floats) -> float:
    """The base in the title, or 1, if the size of the values agrees."""
    sheet = series.sheet
    edges = series.ages.closed()
    values = np.nan_to_num(values)
    titled = stated_base(sheet.title)
    large = is_too_large(kind, edges, values)
    if large == (titled is not None):
        return titled or 1.0
    if not large and kind in ("qx", "px"):
        return 1.0

    likely = titled or likely_base(kind, edges, values)
    remedy = f"Pass per={likely:.0f} if they are per {likely:.0f}, or per=1 if they are right as they stand."
    if large and kind == FERTILITY and not _is_human_per_thousand(edges, values * 1000 / likely):
        remedy = "Pass per=1 if they are right as they stand, or per=1000 if they are per 1000."
    if not large:
        raise ModelError(f'{sheet.name} has "per {likely:g}" in its title, but "{column}" looks too small. {remedy}')
    if kind not in ("qx", "px") and not (values % 1).any():
        remedy += ' If they are counts of events, name the column or file of those at risk, as in exposure="...".'
    scale = "thousand" if likely == 1000 else f"{likely:,.0f}"
    sheet.fail(int(values.argmax()), column, f"is among values so high that they look like rates per {scale}. {remedy}")


def likely_base(kind: str | None, edges: Floats, values: Floats) -> float:
    """The number that values are most likely per, where they are too large to be rates as they stand."""
    if kind in ("qx", "px"):
        if is_radix(values.max()) and values.max() >= 100:
            return values.max()
        if kind == "px" and values.max() <= 100:
            return 100.0
        return 1000.0 if values.max() <= 1000 else 100_000.0
    if kind == FERTILITY:
        human = (base for base in (1000.0, 10_000.0, 100.0) if _is_human_per_thousand(edges, values * 1000 / base))
        return next(human, 1000.0)
    if values[-1] == 0:
        return 1000.0

    def surprise(base: float) -> float:
        return abs(np.log(life_expectancy(edges[:-1], values / base) / USUAL_EXPECTANCY))

    return min((1000.0, 100_000.0), key=surprise)


def is_too_large(kind: str | None, edges: Floats, values: Floats) -> bool:
    """Whether values cannot be rates or chances of this kind as they stand."""
    if kind in ("qx", "px"):
        return bool(values.max() > 1)
    ages = edges[:-1]
    widths = np.nan_to_num(np.diff(edges), nan=1.0)
    if kind != FERTILITY and values[:-1] @ widths[:-1] > HIGHEST_CUMULATIVE:
        return True
    has_infants = ages[0] == 0 and widths[0] == 1 and ages[-1] >= 5
    if kind == "mx" and has_infants and values[0] > HIGHEST_INFANT_DEATH:
        return True
    young = (ages < 60) & (values > 0)
    if not (HUMAN_LAST_AGES[0] <= ages[-1] <= HUMAN_LAST_AGES[1] and young.any()):
        return False
    highest = HIGHEST_MEAN_DEATH if kind == "mx" else HIGHEST_MEAN_FERTILITY
    return bool(np.average(values[young], weights=widths[young]) > highest)
