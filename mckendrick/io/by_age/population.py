"""`read_population`: counts of people by age."""

import math
import re
from typing import Any

import numpy as np

from ..._util.checks import Floats, show
from ..._util.errors import ModelError
from ...model.initial import Counts
from ...model.rates import Table
from .expectancy import years_lived
from .exposure import population_column
from .groups import Ages, closed_edges
from .kinds import titled_kind
from .layouts import read_age_table
from .mortality import last_age, share_surviving
from .options import Options
from .reading import Reading, give_warnings, with_reading
from .series import Series, one_series
from .terms import MEANINGS, count_unit, kind_of

# An open group is spread over the ages that more than this share of those who enter it reach.
LAST_SURVIVORS = 1e-3
# It is cut into no more parts than this, which are whole years for people.
MOST_GROUP_PARTS = 120
# An open group with less than this share of the population changes little, however it is spread.
SMALL_SHARE = 0.002
# A last group that holds this many times the one before, per year of age, is open even if its label does not say so.
PILED_UP = 1.5
# An open group of people that would end between these ages is cut short.
HUMAN_OLD_AGES = (50, 100)


def read_population(
    path: Any,
    column: str | int | None = None,
    *,
    mortality: Table | None = None,
    last_group: str | None = None,
    age: str | int | None = None,
    age_at: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **select: Any,
) -> Counts:
    """Read a population by age, in the file's own unit, such as thousands.

    Parameters
    ----------
    path : path or DataFrame
    mortality : Table, optional
        Death rates, by whose survivors an open last group such as "65+" is spread over the older ages. Without them
        it is as wide as the group before, with a warning if that matters.
    last_group : "open" or "closed", optional
        Whether the last group holds all older people, where its label does not say.
    column, age, age_at, sheet, header, encoding, decimal, **select
        As for `read_rates`.

    Returns
    -------
    Counts
        Its attribute ``reading`` says what was taken from the file.

    Examples
    --------
    >>> import pandas as pd
    >>> read_population(pd.DataFrame({"age": ["0-14", "15-64"], "women": [200, 700]}))
    Counts([0.0, 15.0, 65.0], [200.0, 700.0])
    """
    options = Options(
        column=column,
        age=age,
        age_at=age_at,
        last_group=last_group,
        sheet=sheet,
        header=header,
        encoding=encoding,
        decimal=decimal,
    )
    if not isinstance(mortality, Table | None):
        raise ModelError(f"mortality is {show(mortality)}. Give a Table of death rates, such as read_rates returns.")
    series = one_series(read_age_table(path, options).select(select), options)
    counts = counts_of(series, mortality)
    give_warnings([series.reading])
    return counts


def counts_of(series: Series, mortality: Table | None) -> Counts:
    """One series as a population, which carries the series' reading."""
    column = population_column(series)
    counts = series.amounts(column)
    series.sheet.refuse(np.isnan(counts), column, "is not a count. Write 0 where there is nobody.")
    ages = series.grouped()
    edges = closed_edges(series.sheet, ages)

    reading = series.reading
    reading.role = "population"
    reading.kind = "counts"
    if unit := count_unit(column) or count_unit(series.sheet.title):
        reading.unit = f"in {unit}"
    reading.figures["total"] = float(counts.sum())

    _warn_of_commas(series, column)
    if series.options.column is None and (meaning := MEANINGS.get(_other_kind(series, column) or "")):
        reading.warnings["kind"] = (
            f'{series.sheet.name} has no column of people, and "{column}" looks like {meaning}. '
            f'If it does count people, pass column="{column}".'
        )

    if _is_open(series, ages, counts):
        if mortality is not None and can_spread(mortality, edges):
            edges, counts = spread_by_survival(edges, counts, mortality, LAST_SURVIVORS, reading)
        else:
            _warn_of_open_group(series, edges, counts)
    return with_reading(Counts(edges, counts), reading)


def _other_kind(series: Series, column: str) -> str | None:
    """What a column holds by its name, or else by a title that does not speak of a population."""
    if re.search(r"popul|exposure", series.sheet.title, re.IGNORECASE):
        return kind_of(column)
    return kind_of(column) or titled_kind(series)


def _warn_of_commas(series: Series, column: str) -> None:
    """Between semicolons a comma is read as a decimal mark. In a count, 9,000 may be nine thousand all the same."""
    sheet = series.sheet
    has_commas = sheet.frame[column].dtype.kind == "f" and series.table.sheet.frame[column].notna().all()
    if sheet.commas_usual and sheet.mark is None and has_commas and not sheet.skipped.get("empty row"):
        series.reading.warnings["commas"] = (
            f"{sheet.name} has counts with a comma before three digits, which is read as a decimal mark. "
            'If it marks thousands, pass decimal="."; if not, pass decimal=",".'
        )


def _is_piled_up(edges: Floats, counts: Floats) -> bool:
    densities = counts / np.diff(edges)
    return len(counts) > 1 and bool(densities[-1] > PILED_UP * densities[-2])


def _is_open(series: Series, ages: Ages, counts: Floats) -> bool:
    if series.options.last_group is not None:
        return series.options.last_group == "open"
    if ages.and_older:
        return True
    unstated_end = bool(np.isnan(ages.edges[-1]))
    return unstated_end and ages.starts[-1] >= HUMAN_OLD_AGES[0] and _is_piled_up(ages.closed(), counts)


def can_spread(mortality: Table, edges: Floats) -> bool:
    """Whether some reach the last of these groups, and all die in the end."""
    return bool(mortality.rates[-1] > 0 and last_age(mortality) > edges[-2])


def spread_by_survival(
    edges: Floats, counts: Floats, mortality: Table, last_survivors: float, reading: Reading
) -> tuple[Floats, Floats]:
    """The groups, with the last spread over the ages that more than the share `last_survivors` of it reach."""
    older, shares = _by_survival(mortality, edges[-2], edges[-1] - edges[-2], last_survivors)
    reading.notes.append(f"The open group is spread from {older[0]:g} to {older[-1]:g} as the survivors are.")
    return np.append(edges[:-2], older), np.append(counts[:-1], counts[-1] * shares)


def _by_survival(mortality: Table, start: float, width: float, last_survivors: float) -> tuple[Floats, Floats]:
    """The edges of the parts of an open group, and the share of a stationary population in each."""
    oldest_rate = max(start, mortality.ages[-1])
    far = min(oldest_rate - math.log(last_survivors) / mortality.rates[-1], last_age(mortality))
    step = min(1.0, width)
    step *= math.ceil((far - start) / step / MOST_GROUP_PARTS)
    parts = math.ceil((far - start) / step)
    edges = np.minimum(start + step * np.arange(parts + 1), last_age(mortality))
    alive = share_surviving(mortality, edges[:-1])
    kept = np.count_nonzero(alive >= last_survivors * alive[0])
    edges = edges[: kept + 1]
    lived = alive[:kept] * years_lived(mortality(edges[:-1]), np.diff(edges))
    return edges, lived / lived.sum()


def _warn_of_open_group(series: Series, edges: Floats, counts: Floats) -> None:
    assumed = f"Everyone aged {edges[-2]:g} or more is put under {edges[-1]:g}."
    cut_short = HUMAN_OLD_AGES[0] <= edges[-2] and edges[-1] < HUMAN_OLD_AGES[1]
    if counts[-1] > SMALL_SHARE * counts.sum() and (cut_short or _is_piled_up(edges, counts)):
        series.reading.warnings["open group"] = (
            f"{series.sheet.name} has {counts[-1] / counts.sum():.0%} of its people in an open last group. {assumed} "
            "To spread them by survival, pass the death rates as mortality=."
        )
    else:
        series.reading.notes.append(assumed)
