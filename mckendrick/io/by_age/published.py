"""Our survivors and life expectancy beside a table's own, and the rates that match them."""

import math

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ...model.rates import Table
from .expectancy import matching_rates
from .kinds import Kinds, partner
from .mortality import beside, chances_of_dying, count_before, expectancy_of, own_expectancy, share_surviving
from .series import Series

# A difference in life expectancy of more than this share, some two months for people, is worth a warning.
NOTABLE_GAP = 0.002
# How deaths fall within groups explains a few tenths of a year. A gap of more than this share has another cause.
GROSS_GAP = 0.03
# A table of fewer groups is an excerpt or a sketch, whose life expectancy says little about the rates.
FEWEST_GROUPS = 8
# Rounding, and the way deaths fall within wide groups, move the share of survivors by less than this.
OTHER_SURVIVORS = 0.05
# Figures given to more decimals than this are taken as unrounded.
MOST_DECIMALS = 4


def published_expectancy(series: Series, kinds: Kinds, column: str, rates: Table) -> Floats:
    """The table's own life expectancy by age, as it states it or as its ax implies. NaN where it has none."""
    expectancy = own_expectancy(series, kinds, column)
    if expectancy[0] > 0 or partner(kinds, column, "ax") is None:
        return expectancy
    implied = _from_lived_by_dying(series, kinds, column, rates)
    return expectancy if implied is None else implied


def compare_expectancy(series: Series, rates: Table, expectancy: Floats) -> None:
    """Record our life expectancy and the table's own, and warn if they differ."""
    first_age = series.ages.starts[0]
    own = expectancy[0]
    figures = series.reading.figures
    if not own > 0:
        figures["life expectancy"] = expectancy_of(rates)
        return
    ours = expectancy_of(rates, first_age)
    figures["life expectancy" if first_age == 0 else f"life expectancy at {first_age:g}"] = ours
    figures["the table's own"] = own
    gap = abs(ours - own)
    if gap <= _rounding(expectancy):
        return
    remedy = "To match it, pass match_expectancy=True."
    if gap > GROSS_GAP * own:
        remedy = f"Check the column, its kind and its scale. {remedy}"
    if gap > NOTABLE_GAP * own and len(expectancy) >= FEWEST_GROUPS:
        series.reading.warnings["expectancy"] = (
            f"{series.sheet.name} has a life expectancy of {own:.2f}, and a constant rate in each age group gives "
            f"{ours:.2f}. {remedy}"
        )
    else:
        series.reading.notes.append(f"Rates are constant within age groups, which moves the life expectancy. {remedy}")


def compare_survivors(series: Series, kinds: Kinds, column: str, rates: Table) -> None:
    """Warn if another column of the table, such as lx beside qx, gives other survivors than the one that was read."""
    starts = series.ages.starts
    ours = share_surviving(rates, starts)
    if len(starts) < 2 or not ours[0] > 0 or series.options.column is not None:
        return
    for kind in ("lx", "qx", "px"):
        other = partner(kinds, column, kind)
        theirs = None if other is None else _survivors(kind, series.sheet.numbers(other))
        if theirs is None:
            continue
        gaps = np.nan_to_num(np.abs(ours / ours[0] - theirs))
        at = int(gaps.argmax())
        if gaps[at] > OTHER_SURVIVORS:
            series.reading.warnings["survivors"] = (
                f"{series.sheet.name} disagrees with itself: {ours[at] / ours[0]:.0%} reach age {starts[at]:g} by "
                f'"{column}", which is used, and {theirs[at]:.0%} by "{other}". Correct it, or choose with '
                f'column="{column}" or column="{other}".'
            )
            return


def _survivors(kind: str, values: Floats) -> Floats | None:
    """The share of the first age's survivors who reach each age. None for chances on another scale than 1."""
    if kind == "lx":
        return values / values[0] if values[0] > 0 else None
    if np.nanmax(values, initial=0) > 1:
        return None
    surviving = values if kind == "px" else 1 - values
    return np.append(1, np.cumprod(surviving[:-1]))


def matched(series: Series, kinds: Kinds, column: str, rates: Table) -> Table:
    """Rates with the table's own survivors and its own life expectancy at each age."""
    # The years lived in each group are given more exactly than ex, which is usually rounded to two decimals.
    expectancy = _from_lived_by_dying(series, kinds, column, rates)
    if expectancy is None:
        expectancy = own_expectancy(series, kinds, column)
    dying = _chances(series, kinds, column, rates)
    count = min(count_before(~(expectancy > 0)), count_before(~(dying[:-1] < 1)) + 1)
    if count == 0:
        raise ModelError(
            f"{series.sheet.name} has no column ex, ax, or nLx with lx, so it has no life expectancy to match. "
            "Leave match_expectancy out."
        )
    starts = series.ages.starts[:count]
    constant = -np.log1p(-dying[: count - 1]) / np.diff(starts)
    ages, two_a_group = matching_rates(starts, constant, expectancy[:count], _rounding(expectancy))
    series.reading.notes.append("Some age groups have two rates, to match the table's own life expectancy.")
    return Table(ages, two_a_group)


def _from_lived_by_dying(series: Series, kinds: Kinds, column: str, rates: Table) -> Floats | None:
    """The life expectancy by age that the table's ax or nLx implies, if it has either."""
    lived_by_dying = _lived_by_dying(series, kinds, column)
    if lived_by_dying is None:
        return None
    dying = np.nan_to_num(_chances(series, kinds, column, rates))
    starts = series.ages.starts
    widths = np.diff(starts)
    expectancy = own_expectancy(series, kinds, column).copy()
    # In an open group everyone dies, so its ax is its life expectancy.
    if lived_by_dying[-1] > 0 and (series.ages.and_older or dying[-1] == 1 or lived_by_dying[-1] > widths[-1]):
        expectancy[-1] = lived_by_dying[-1]
    elif not expectancy[-1] > 0:
        expectancy[-1] = expectancy_of(rates, starts[-1])
    for at in reversed(range(len(widths))):
        expectancy[at] = dying[at] * lived_by_dying[at] + (1 - dying[at]) * (widths[at] + expectancy[at + 1])
    return expectancy


def _lived_by_dying(series: Series, kinds: Kinds, column: str) -> Floats | None:
    """The time lived in each group by those who die in it: the column ax, or what lx and nLx make it."""
    widths = np.diff(series.ages.starts)
    if len(widths) == 0:
        return None
    stated = beside(series, kinds, column, "ax")
    # An actuary's annuity is called ax too, and is far larger.
    if stated is not None and ((stated[:-1] >= 0) & (stated[:-1] <= widths)).all():
        return stated
    alive = beside(series, kinds, column, "lx")
    lived = beside(series, kinds, column, "Lx")
    if alive is None or lived is None:
        return None
    deaths = -np.diff(alive)
    closed = np.divide(lived[:-1] - widths * alive[1:], deaths, out=widths / 2, where=deaths > 0)
    last = lived[-1] / alive[-1] if alive[-1] > 0 else math.nan
    return np.append(np.clip(closed, 0, widths), last)


def _chances(series: Series, kinds: Kinds, column: str, rates: Table) -> Floats:
    """The table's own chance of dying in each group."""
    for kind in ("qx", "lx", "px"):
        name = column if kinds[column] == kind else partner(kinds, column, kind)
        if name is not None:
            values = series.amounts(name)
            if kind == "lx" or np.nanmax(values, initial=0) <= 1:
                return chances_of_dying(series, name, kind, values)
    widths = np.diff(series.ages.closed())
    central = rates(series.ages.starts)
    lived_by_dying = _lived_by_dying(series, kinds, column)
    if lived_by_dying is None or kinds[column] != "mx":
        return -np.expm1(-central * widths)
    closed = widths[:-1] * central[:-1] / (1 + (widths - lived_by_dying)[:-1] * central[:-1])
    return np.append(closed, math.nan)


def _rounding(values: Floats) -> float:
    """Half a unit in the last decimal to which a column is given."""
    known = values[~np.isnan(values)]
    for decimals in range(MOST_DECIMALS):
        if np.allclose(known, known.round(decimals), rtol=0, atol=1e-9):
            return 10.0**-decimals / 2
    return 10.0**-MOST_DECIMALS / 2
