"""Birth rates by age: from rates or from shares of a total, as a flow or as pulses."""

import re
from typing import Any

import numpy as np

from ..._util.checks import Floats, number
from ..._util.errors import ModelError
from ...model.rates import Pulse, Table
from ..tables.headers import key
from .groups import Ages, closed_edges
from .kinds import titled_kind
from .reading import Reading
from .series import Series
from .table import VALUE, AgeTable
from .terms import FEMALE, MALE, kind_of

# No human population has had more boys a girl than about 1.2, so a ratio above this is per hundred.
HIGHEST_SEX_RATIO = 20
# Every human population has between these numbers of boys for each girl.
HUMAN_SEX_RATIOS = (1.005, 1.25)
# The share of boys among human births is within this of a half, and no human sex ratio is.
SHARE_FROM_HALF = 0.06
# In tables of people, births start within the first of these spans of age and stop within the second.
HUMAN_FIRST_BIRTHS = (8, 25)
HUMAN_LAST_BIRTHS = (35, 70)
# Rounded shares add up to their whole within this part of it.
SHARES_SLACK = 0.011
# Rates in five-year groups add up to 1 where women have five children, so only a closer sum suggests shares.
SHARES_OF_ONE_SLACK = 0.002
_OF_GIRLS = re.compile(r"daughter|girl|female(live)?(birth|offspring)|birthsfemale")


def birth_rates(series: Series, column: str, values: Floats) -> Table:
    """Rates that are constant in each group and zero after the last."""
    sheet = series.sheet
    missing = np.isnan(values)
    first, last = np.flatnonzero(~missing)[[0, -1]]
    inside = missing.copy()
    inside[:first] = False
    inside[last:] = False
    sheet.refuse(inside, column, "is not a rate, and the ages on both sides have one. Fill it in.")
    for given, blank in ((first, first - 1), (last, last + 1)):
        if 0 <= blank < len(values) and values[given] > np.nanmax(values) / 2:
            row = sheet.frame.index[blank]
            series.reading.warnings[f"blank {blank}"] = f"{sheet.name}, row {row}: missing fertility is taken as 0."
    return Table(_edges(series), np.nan_to_num(values))


def from_shares(series: Series, column: str, shares: Floats, total: float | None) -> Table:
    """The rates that give each group its share of the total fertility."""
    if total is None:
        raise ModelError(
            f"{series.sheet.name} holds shares of the total fertility, which add up to {np.nansum(shares):.4g}, and "
            "not birth rates. Give the number of births a woman, as in total_fertility=2.1."
        )
    whole = np.nansum(shares)
    if min(abs(whole / 100 - 1), abs(whole - 1)) > SHARES_SLACK:
        series.reading.warnings["shares"] = (
            f"{series.sheet.name} has shares that add up to {whole:.4g}, and not to 1 or 100. They are scaled to the "
            "total fertility all the same. Check that no age is missing."
        )
    by_group = birth_rates(series, column, shares)
    return with_total(Table(by_group.ages, by_group.rates / np.diff(by_group.ages)), total)


def look_like_shares(series: Series, values: Floats) -> bool:
    """Whether values at the ages of human mothers add up to 100. That is too few for rates per thousand."""
    if abs(np.nansum(values) / 100 - 1) > SHARES_SLACK:
        return False
    return is_human(Table(series.ages.closed(), np.nan_to_num(values))) if len(values) > 1 else False


def warn_of_shares(series: Series, column: str, values: Floats) -> None:
    """Warn of a nameless column that adds up to 1, as shares of the total fertility do."""
    is_settled = series.options.kind is not None or kind_of(column) is not None or titled_kind(series) is not None
    if not is_settled and abs(np.nansum(values) - 1) < SHARES_OF_ONE_SLACK and look_like_shares(series, 100 * values):
        series.reading.warnings["shares"] = (
            f'{series.sheet.name} has values in "{column}" that add up to 1, and they are taken as birth rates. '
            'If they are shares, give the births a woman, as in total_fertility=2.1, with kind="shares". '
            'If they are rates, pass kind="fertility".'
        )


def looks_like_fertility(ages: Ages, values: Floats) -> bool:
    """Whether nameless rates have the shape of human fertility: a hump between the ages of 10 and 60."""
    last_start = ages.starts[-1]
    if ages.starts[0] < 10 or last_start > 60:
        return False
    if ages.and_older and 0 < np.nanargmax(values) < len(values) - 1:
        return True
    return bool(last_start >= HUMAN_LAST_BIRTHS[0] and not values[-1] > np.nanmax(values) / 2)


def is_human(fertility: Any) -> bool:
    """Whether births start and stop at about the ages at which people's do."""
    if not isinstance(fertility, Table) or not fertility.rates.any():
        return False
    fertile = np.flatnonzero(fertility.rates)
    bounds = np.append(fertility.ages, np.inf)
    starts_in_time = HUMAN_FIRST_BIRTHS[0] <= bounds[fertile[0]] <= HUMAN_FIRST_BIRTHS[1]
    stops_in_time = HUMAN_LAST_BIRTHS[0] <= bounds[fertile[-1] + 1] <= HUMAN_LAST_BIRTHS[1]
    return bool(starts_in_time and stops_in_time)


def total_of(fertility: Table | Pulse) -> float:
    """The total fertility: the births to one who lives through all ages."""
    if isinstance(fertility, Pulse):
        return float(np.sum(fertility.births))
    widths = np.diff(fertility.ages, append=np.inf)[: len(fertility.rates)]
    fertile = fertility.rates > 0
    return float(fertility.rates[fertile] @ widths[fertile])


def with_total(fertility: Table, total: Any) -> Table:
    """The same pattern by age, with another total fertility."""
    present = total_of(fertility)
    if not 0 < present < np.inf:
        raise ModelError(
            f"The fertility adds up to {present:g}, so it has no pattern to scale. Leave total_fertility out."
        )
    return Table(fertility.ages, fertility.rates * number(total, "total_fertility") / present)


def times(fertility: Table | Pulse, factor: float) -> Table | Pulse:
    """Fertility multiplied by a factor."""
    if isinstance(fertility, Pulse):
        return Pulse(fertility.ages, factor * np.asarray(fertility.births))
    return Table(fertility.ages, factor * fertility.rates)


def share_of_girls(sex_ratio: Any) -> float:
    """The share of births that are girls, from the boys born for each girl."""
    ratio = number(sex_ratio, "sex_ratio")
    if ratio > HIGHEST_SEX_RATIO:
        raise ModelError(f"sex_ratio is {ratio:g}, which looks like boys per 100 girls. Give {ratio / 100:g}.")
    return 1 / (1 + ratio)


def warn_of_share_as_ratio(reading: Reading, sex_ratio: Any) -> None:
    """Warn of a human sex ratio near a half, which is the share of one sex among the births."""
    ratio = number(sex_ratio, "sex_ratio")
    if abs(ratio - 0.5) < SHARE_FROM_HALF:
        boys = max(ratio, 1 - ratio)
        reading.warnings["sex ratio"] = (
            f"The sex ratio is {ratio:g} boys a girl, which looks like a share of the births. "
            f"For that share, pass sex_ratio={boys / (1 - boys):.5g}."
        )


def warn_of_mortality_shape(series: Series, column: str, rates: Table) -> None:
    """Warn of nameless birth rates that start at birth and are highest in old age, as people's death rates do."""
    is_named = series.options.kind is not None or kind_of(column) is not None
    peak_age = rates.ages[np.argmax(rates.rates)]
    if not is_named and rates.ages[0] == 0 and rates.rates[0] > 0 and peak_age >= HUMAN_LAST_BIRTHS[1]:
        series.reading.warnings["shape"] = (
            f"{series.sheet.name} is read as birth rates, but looks like death rates: they are highest at age "
            f'{peak_age:g}. Give a table of fertility, or confirm this one with kind="fertility".'
        )


def count_girls_only(table: AgeTable, reading: Reading) -> bool:
    """Whether the column that was read counts daughters: by its name, or as its rows of males hold a few more."""
    if _OF_GIRLS.search(key(reading.column)):
        return True
    sex = table.key_column("sex")
    column = reading.column or VALUE
    if reading.sex != FEMALE or sex is None or column not in table.values or MALE not in table.sexes:
        return False
    labels = table.sheet.labels(sex)
    values = table.sheet.numbers(column)
    boys, girls = (
        np.nansum(values[labels.isin([code for code in labels.categories if table.sex_of(code) == each])])
        for each in (MALE, FEMALE)
    )
    return bool(HUMAN_SEX_RATIOS[0] * girls < boys < HUMAN_SEX_RATIOS[1] * girls)


def as_pulses(ages: Floats, births: Floats, oldest: float) -> Pulse:
    """Each row's births at its exact age, so that the growth rate r solves sum of lx mx exp(-r x) = 1.

    Births at age 0 would come at once, and so would theirs. That multiplies each newborn by 1 / (1 - m0).
    """
    at_once = births[ages == 0].sum()
    if at_once >= 1:
        raise ModelError(
            f"Each newborn has {at_once:g} births at age 0, so as pulses they would multiply without end. "
            'If the first row is the first year of life, number the ages from 1. Otherwise pass births="flow".'
        )
    # Those who reach the age that nobody outlives have died before they could breed.
    breeding = (ages > 0) & (ages < oldest)
    if not breeding.any():
        raise ModelError('The table has no age above 0 at which anyone is alive to breed. Pass births="flow".')
    return Pulse(ages[breeding], births[breeding] / (1 - at_once))


def _edges(series: Series) -> Floats:
    ages = series.grouped()
    edges = closed_edges(series.sheet, ages)
    # A first group such as "under 20" is taken to be as wide as the next, not to start at birth.
    if ages.and_younger and len(edges) > 2:
        edges[0] = max(0, 2 * edges[1] - edges[2])
    return edges
