"""Rates from counts of events over the people at risk."""

from typing import Any

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from .kinds import Kinds, partner
from .layouts import read_age_table
from .options import Options
from .scale import is_percent, likely_base
from .series import Series, one_series
from .table import AgeTable, find_column
from .terms import BIRTHS, DEATHS, EXPOSURE, FEMALE, FERTILITY, HEADS_IN, count_unit, key_role, kind_of, sex_in

# No birth or death rate stays below this at every age. Values that would give so little are rates already.
LOWEST_PEAK_RATE = 1e-4
# A human population has more than this many people for each birth or death in a year.
FEWEST_A_YEAR = 5


def exposure_table(table: AgeTable, options: Options) -> AgeTable | None:
    """The other file that the option `exposure` names, if it names no column of this one."""
    stated: Any = options.exposure
    if stated is None or (isinstance(stated, str | int) and find_column(table.sheet, stated)):
        return None
    if isinstance(stated, int) or (isinstance(stated, str) and "." not in stated):
        table.sheet.require(stated, "exposure")
    return read_age_table(stated, Options(encoding=options.encoding, decimal=options.decimal))


def population_column(series: Series) -> str:
    """The column that counts people."""
    counts = [name for name in series.candidates if kind_of(name) in (EXPOSURE, None)]
    counts = [name for name in counts if not is_percent(name)] or counts
    counts = series.of_chosen_sex(counts, lambda name: kind_of(name) == EXPOSURE)
    named = [name for name in counts if kind_of(name) == EXPOSURE]
    nameless = [name for name in counts if kind_of(name) is None]
    if named:
        return series.only(named + [name for name in nameless if sex_in(name)])
    return series.only(nameless or series.candidates)


def are_events(series: Series, kinds: Kinds, column: str, kind: str | None) -> bool:
    """Whether a column counts events, which are to be divided by the people at risk."""
    options = series.options
    if options.exposure is not None or options.kind in (BIRTHS, DEATHS):
        return True
    exposure = partner(kinds, column, EXPOSURE)
    if exposure is None or options.kind is not None or options.per is not None or kind not in (BIRTHS, DEATHS, None):
        return False
    events = np.nan_to_num(series.sheet.numbers(column))
    if not (events % 1).any() or (kind is not None and events.max() > 1):
        return True
    at_risk = series.amounts(exposure)
    if kind is None or not (events > LOWEST_PEAK_RATE * at_risk).any():
        return False
    raise ModelError(
        f'{series.sheet.name} has fractions in "{column}", which could be rates or counts. If they are rates, pass '
        f'per=1. If they are counts, pass exposure="{exposure}".'
    )


def over_exposure(series: Series, kinds: Kinds, column: str, events: Floats, other: AgeTable | None) -> Floats:
    """Events over the people at risk. Where nobody was at risk, the death rate is missing and nobody is born."""
    sheet = series.sheet
    if other is not None:
        at_risk, source, unit = _from_other_file(series, other)
    else:
        stated = series.options.exposure
        name = partner(kinds, column, EXPOSURE) if stated is None else find_column(sheet, stated)
        if name is None:
            raise no_exposure(series, column)
        at_risk = series.amounts(name)
        source = f'"{name}"'
        unit = count_unit(name)
    # A unit in the title holds for both columns alike.
    own_unit = count_unit(column) or (count_unit(sheet.title) if other is not None else None)
    at_risk = at_risk * HEADS_IN.get(unit or "", 1) / HEADS_IN.get(own_unit or "", 1)
    sheet.refuse((events > 0) & ~(at_risk > 0), column, f"counts events where {source} has nobody at risk. Correct it.")
    series.reading.unit = f"over {source}" + (f" in {unit}" if unit else "")
    rates = events / np.where(at_risk > 0, at_risk, np.nan) / (series.options.per or 1)
    if series.reading.role == FERTILITY:
        return np.where((events == 0) & (at_risk == 0), 0.0, rates)
    return rates


def likely_exposure(series: Series, column: str) -> str | None:
    """An unrecognised column that could hold the people at risk, since it is far larger than these counts."""
    events = np.nan_to_num(series.sheet.numbers(column))
    for name in series.sheet.columns:
        of_other_sex = sex_in(name) not in (None, series.reading.sex or FEMALE)
        unclaimed = not (kind_of(name) or of_other_sex or key_role(name) or name == series.table.age)
        if unclaimed and series.sheet.frame[name].dtype.kind in "iuf":
            people = series.sheet.numbers(name)
            if (people >= events).all() and np.ptp(people) > 0 and people.sum() > FEWEST_A_YEAR * events.sum():
                return name
    return None


def no_exposure(series: Series, column: str) -> ModelError:
    """The refusal of counts that come without the people at risk."""
    likely = likely_exposure(series, column) or "..."
    cohort = ' If they are the deaths of one cohort followed to its end, pass kind="dx".'
    kind = "mx"
    if series.reading.role == FERTILITY:
        cohort = ""
        kind = FERTILITY
    base = likely_base(kind, series.ages.closed(), np.nan_to_num(series.sheet.numbers(column)))
    return ModelError(
        f'{series.sheet.name} has counts of events in "{column}", and no column that is recognised as the people at '
        f'risk. Name that column, or a file of the population, as in exposure="{likely}". '
        f"If the values are rates, give the number that they are per, as in per={base:.0f}.{cohort}"
    )


def _from_other_file(series: Series, other: AgeTable) -> tuple[Floats, str, str | None]:
    """The people at risk in each of the events' groups, from a table whose groups are as fine or finer."""
    reading = series.reading
    wanted = series.table.chosen | {"year": reading.period, "sex": reading.sex}
    if reading.role == "fertility":
        wanted["sex"] = "female"
    offered = {name: each for name, each in wanted.items() if each is not None and name in ("year", "sex", "country")}
    people = one_series(other.select_offered(offered), Options())
    name = population_column(people)
    counts = np.nan_to_num(people.amounts(name))

    ages = series.grouped()
    edges = ages.closed()
    if ages.and_younger and reading.role == "fertility" and len(edges) > 2:
        edges[0] = max(0, 2 * edges[1] - edges[2])
    if reading.role != "fertility" and np.isnan(ages.edges[-1]):
        edges[-1] = np.inf
    fine = people.grouped()
    if not np.isin(edges, [*fine.closed(), np.inf]).all():
        raise ModelError(
            f"{other.sheet.name} has age groups that do not add up to those of {series.sheet.name}. "
            "Give the people at risk in the same groups, or in finer ones."
        )
    younger = np.append(0, np.cumsum(counts))[np.searchsorted(fine.starts, edges)]
    unit = count_unit(name) or count_unit(people.sheet.title)
    return np.diff(younger), other.sheet.name, unit
