"""Death rates from any column of a life table, and how the table ends."""

import math

import numpy as np
from scipy import special

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ...model.rates import ClosedTable, Table
from .expectancy import life_expectancy
from .groups import Ages
from .kinds import HUMAN_OLD_AGE, Kinds, partner
from .series import Series

# Few survivors: at ages that less than this share of newborns reach, rates may be missing or noisy.
FEW_SURVIVORS = 0.05
# A table of people is left open if less than this share reach its closing group: a census may still hold older people.
HARDLY_ANY = 1e-3
# Human death rates rise at the oldest ages. A last rate below this share of the highest before it is noise.
NOISY_SHARE = 0.5
# A last group is open if the table's life expectancy there is more than this share of its width. A closed one has half.
LONGEST_CLOSING = 0.55
# A table of people that stops where its last rate leaves them more years than this has stopped too soon.
MOST_YEARS_LEFT = 10
# The groups with which an abridged life table starts. By convention its last group is open.
ABRIDGED_STARTS = [0, 1, 5]


def death_rates(series: Series, kinds: Kinds, column: str, values: Floats) -> Table:
    """The rates that a column gives, whose kind is `kinds[column]` and whose values are per head."""
    kind = kinds[column]
    ages = series.ages if kind in ("lx", "dx") else series.grouped()
    if kind == "mx":
        rates = _from_rates(series, ages, values)
    elif kind == "Lx":
        rates = _from_person_years(series, column, ages, values)
    else:
        dying = chances_of_dying(series, column, kind, values)
        rates = _from_chances(series, ages, dying, own_expectancy(series, kinds, column))
    check_missing(series, column, ages, values, rates)
    if rates is None:
        raise ModelError(f'{series.sheet.name} has too few ages in column "{column}" to give a rate. Give two or more.')

    if series.options.last_rate is not None:
        rates = with_rates(rates, rates.ages, np.append(rates.rates[:-1], series.options.last_rate))
    first_age = ages.edges[0]
    if first_age > 0 and kind == "lx" and values[0] < 1:
        series.reading.notes.append(f"The first lx, {values[0]:g}, is the chance of living to age {first_age:g}.")
        return with_rates(rates, np.append(0, rates.ages), np.append(-math.log(values[0]) / first_age, rates.rates))
    if first_age > 0:
        series.reading.warnings["young"] = (
            f"{series.sheet.name} starts at age {first_age:g}, so nobody is taken to die younger."
        )
    return rates


def last_age(rates: Table) -> float:
    """The age that nobody outlives under these death rates, or infinity."""
    return rates.end if isinstance(rates, ClosedTable) else math.inf


def with_rates(table: Table, ages: Floats, rates: Floats) -> Table:
    """Other death rates that end as this table does."""
    return ClosedTable(ages, rates, table.end) if isinstance(table, ClosedTable) else Table(ages, rates)


def expectancy_of(rates: Table, age: float = 0.0) -> float:
    """The life expectancy at an age."""
    starts = np.append(age, rates.ages[rates.ages > age])
    return life_expectancy(starts, rates(starts), last_age(rates))


def share_surviving(rates: Table, ages: Floats) -> Floats:
    """The share of newborns who reach each age."""
    widths = np.diff(rates.ages, append=np.inf)[: len(rates.rates)]
    exposed = np.clip(np.subtract.outer(ages, rates.ages[: len(widths)]), 0, widths)
    return np.exp(-exposed @ rates.rates) * (ages < last_age(rates))


def beside(series: Series, kinds: Kinds, column: str, kind: str) -> Floats | None:
    """The values of this kind that belong with a column, if the table has them."""
    name = column if kinds[column] == kind else partner(kinds, column, kind)
    return None if name is None else series.sheet.numbers(name)


def own_expectancy(series: Series, kinds: Kinds, column: str) -> Floats:
    """The table's own life expectancy at each age, from its ex or from its lx with Tx or nLx. NaN where it has none."""
    if (stated := beside(series, kinds, column, "ex")) is not None:
        return stated
    alive = beside(series, kinds, column, "lx")
    years_left = beside(series, kinds, column, "Tx")
    lived = beside(series, kinds, column, "Lx")
    if alive is not None and years_left is None and lived is not None:
        # The sum of nLx is the time left only if the last group runs to the end of life.
        dying = beside(series, kinds, column, "qx")
        if series.ages.and_older or alive[-1] == 0 or (dying is not None and dying[-1] == 1):
            years_left = np.cumsum(lived[::-1])[::-1]
    if alive is None or years_left is None:
        return _open_group_alone(series, kinds, column)
    return years_left / np.where(alive > 0, alive, np.nan)


def _open_group_alone(series: Series, kinds: Kinds, column: str) -> Floats:
    """Everyone dies in a last group whose qx is 1, so its ax is the life expectancy there."""
    expectancy = np.full(len(series.ages.starts), np.nan)
    dying = beside(series, kinds, column, "qx")
    lived_by_dying = beside(series, kinds, column, "ax")
    if dying is not None and lived_by_dying is not None and dying[-1] == 1:
        expectancy[-1] = lived_by_dying[-1]
    return expectancy


def chances_of_dying(series: Series, column: str, kind: str, values: Floats) -> Floats:
    """The chance of dying in each group, from qx, px, lx or dx. From lx, the last group's is unknown."""
    sheet = series.sheet
    if kind in ("qx", "px"):
        sheet.refuse(values > 1, column, "is a chance above 1. Correct it.")
        return values if kind == "qx" else 1 - values
    alive = np.cumsum(values[::-1])[::-1] if kind == "dx" else values
    rises = np.diff(alive, prepend=np.inf) > 0
    remedy = 'Correct it, or pass kind="px" if these are chances of surviving each group.'
    sheet.refuse(rises, column, f"is more than the age before has, but survivors cannot increase. {remedy}")
    sheet.refuse(alive[:1] == 0, column, "leaves nobody alive at the first age. Correct it.")
    surviving = np.divide(alive[1:], alive[:-1], out=np.zeros(len(alive) - 1), where=alive[:-1] > 0)
    return np.append(1 - surviving, 1.0 if kind == "dx" else np.nan)


def count_before(stop: np.ndarray) -> int:
    """The number of entries before the first that is true."""
    return int(np.append(stop, True).argmax())


def _from_rates(series: Series, ages: Ages, values: Floats) -> Table | None:
    """Rates as they stand, up to the last that can be trusted to go on for ever."""
    known = count_before(np.isnan(values))
    if known == 0:
        return None
    rates = Table(ages.starts[:known], values[:known])
    if series.options.last_group == "closed":
        return ClosedTable(rates.ages, rates.rates, ages.closed()[known])
    if series.options.last_rate is not None or not rates.rates.any():
        return rates

    few = share_surviving(rates, rates.ages) < FEW_SURVIVORS
    old = rates.ages >= HUMAN_OLD_AGE
    # Where few are left, a rate of 0 means that no death was seen. As the last rate it would make them immortal.
    positive = rates.rates[rates.rates > 0]
    was_rising = len(positive) > 1 and positive[-1] > positive[-2]
    unseen = (rates.rates == 0) & ((few & (was_rising | old)) | ages.and_older | (known < len(values)))
    low = few & old & (rates.rates < NOISY_SHARE * np.maximum.accumulate(rates.rates * old))
    kept = known - count_before(~(unseen | low)[::-1])
    if kept == known:
        return rates
    series.reading.warnings["last rate"] = (
        f"{series.sheet.name} ends with a death rate of {values[known - 1]:g} at age {rates.ages[-1]:g}, which looks "
        f"like noise and would hold for ever. The rate of age {rates.ages[kept - 1]:g}, {values[kept - 1]:g}, goes on "
        f"instead. To set the last rate, pass last_rate={values[kept - 1]:g}."
    )
    return Table(rates.ages[:kept], rates.rates[:kept])


def _from_chances(series: Series, ages: Ages, dying: Floats, expectancy: Floats) -> Table | None:
    """The rates under which the chance of dying in each group is as given, or None if no group gives one."""
    edges = ages.closed()
    widths = np.diff(edges)
    count = count_before((dying == 1) | np.isnan(dying))
    rates = -np.log1p(-dying[:count]) / widths[:count]
    end = math.inf
    if count < len(dying):
        reaching = float(np.prod(1 - dying[:count]))
        stated = expectancy[count] > 0
        if _is_closed(series, ages, dying, count, expectancy):
            # At this rate they would live half the group's width on average. Any who are left die at its end.
            rates = np.append(rates, 1 / expectancy[count] if stated else 2 / widths[count])
            if edges[count] < HUMAN_OLD_AGE or reaching > HARDLY_ANY or series.options.last_group == "closed":
                end = edges[count + 1]
        elif stated:
            rates = np.append(rates, 1 / expectancy[count])
        elif series.options.last_rate is not None:
            rates = np.append(rates, series.options.last_rate)
        elif count > 0:
            _note_open_group(series, edges[count], reaching, rates[-1])
    elif count > 0 and edges[count] >= HUMAN_OLD_AGE and rates[-1] * MOST_YEARS_LEFT < 1 and not expectancy[0] > 0:
        if series.options.last_rate is None:
            _note_open_group(series, edges[count], float(np.prod(1 - dying)), rates[-1])
        else:
            rates = np.append(rates, series.options.last_rate)
    if len(rates) == 0 or not np.isfinite(rates).all():
        return None
    if math.isinf(end):
        return Table(edges[: len(rates)], rates)
    series.reading.notes.append(f"Nobody outlives age {end:g}.")
    return ClosedTable(edges[: len(rates)], rates, end)


def _is_closed(series: Series, ages: Ages, dying: Floats, at: int, expectancy: Floats) -> bool:
    """Whether all who enter this group die within its width. An open group has qx = 1 too, but no width."""
    is_last = at == len(dying) - 1
    if is_last and series.options.last_group is not None:
        return series.options.last_group == "closed"
    if dying[at] != 1:
        return False
    if not is_last:
        return True
    if ages.and_older or expectancy[at] > np.diff(ages.closed())[at] * LONGEST_CLOSING:
        return False
    has_stated_end = not np.isnan(ages.edges[-1])
    of_people = ages.starts[at] >= HUMAN_OLD_AGE or ages.starts[:3].tolist() == ABRIDGED_STARTS
    return has_stated_end or not of_people


def _note_open_group(series: Series, age: float, reaching: float, rate: float) -> None:
    assumed = f"From age {age:g} on, the rate of the group before goes on."
    if reaching > FEW_SURVIVORS and age >= HUMAN_OLD_AGE:
        series.reading.warnings["open group"] = (
            f"{series.sheet.name} gives no death rate for its last group, which {reaching:.0%} reach. {assumed} That "
            f"leaves them {1 / rate if rate else math.inf:.3g} more years, which is likely too many. Add a column ex, "
            "or pass one over their life expectancy as last_rate=."
        )
    else:
        series.reading.notes.append(assumed)


def _from_person_years(series: Series, column: str, ages: Ages, lived: Floats) -> Table | None:
    """The rates under which survival to the middle of each group is nLx / n, as in a Leslie matrix.

    Matching each nLx exactly would make the rates swing from group to group, and some negative.
    """
    edges = ages.closed()
    widths = np.diff(edges)
    alive = (lived / widths)[: count_before(~(lived > 0))]
    if len(alive) < 2:
        return None
    is_open = len(alive) == len(lived) and (ages.and_older or alive[-1] > alive[-2])
    if is_open:
        alive = alive[:-1]
    radix = 10.0 ** math.ceil(math.log10(alive[0]))
    rises = np.diff(alive, prepend=radix) > 0
    problem = "is more a year than the age before has, but survivors cannot increase. Correct it."
    series.sheet.refuse(rises, column, problem)

    middles = (edges[:-1] + widths / 2)[: len(alive)]
    knots = np.append(edges[0], middles)
    rates = -np.diff(np.log(np.append(radix, alive))) / np.diff(knots)
    if not is_open:
        return Table(knots[:-1], rates)
    # The last rate m solves alive exp(-m half) / m = the open group's person-years.
    half = widths[len(alive) - 1] / 2
    last_rate = special.lambertw(half * alive[-1] / lived[-1]).real / half
    return Table(knots, np.append(rates, last_rate))


def check_missing(series: Series, column: str, ages: Ages, values: Floats, rates: Table | None) -> None:
    """Let rates be missing at the oldest ages alone, where the last rate goes on."""
    missing = np.isnan(values)
    if not missing.any():
        return
    at = int(missing.argmax())
    if rates is not None and share_surviving(rates, ages.starts[at : at + 1])[0] < FEW_SURVIVORS:
        return
    sheet = series.sheet
    if rates is None or not missing[at:].all():
        sheet.fail(at, column, "is not a rate, and older ages have one. Fill it in.")
    series.reading.warnings["missing"] = (
        f'{sheet.name}, row {sheet.frame.index[at]}: "{column}" is missing from here on, so the rate before goes on.'
    )
