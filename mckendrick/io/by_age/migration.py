"""Net migration by age and period: counts or rates from a table, or totals spread by an age profile."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import Floats, number, show
from ..._util.errors import ModelError
from ...model.initial import Counts
from ...model.migration import NetMigration
from ...model.rates import Table
from .by_year import ByYear, by_year, is_table, start_of
from .groups import closed_edges
from .layouts import ALL_AGES, read_age_table
from .net_flows import net_values
from .options import MIGRATION_KINDS, Options, check_choice
from .population import can_spread, spread_by_survival
from .reading import Reading
from .scale import is_percent, stated_base
from .series import Series, one_series
from .source import Settings, Source
from .table import last_year
from .terms import FEMALE, MALE, MIGRATION, YEAR, count_unit

# Round figures for the ages of international migrants, most of whom are young adults. They are not fitted to any data.
TYPICAL = "typical"
TYPICAL_PROFILE = Counts([0, 15, 20, 35, 50, 65, 80], [0.20, 0.08, 0.45, 0.19, 0.06, 0.02])
# No age group of a region gains or loses more than this share of itself in a year.
HIGHEST_RATE = 0.5
# The migrants of an open group are spread over the ages that more than this share of it reach. At greater ages, even
# a few departures could outnumber the residents.
LAST_MIGRANTS = 0.1

_RATE_WORDS = re.compile(r"(?<![a-z])rates?(?![a-z])|per.?(head|capita|person)", re.IGNORECASE)
_MIGRANT_COUNT_WORDS = re.compile(r"count(?!r)|number|migrants|persons|people", re.IGNORECASE)
_YEARLY_WORDS = re.compile(r"annual|yearly|(per|a|/).?(year|annum)", re.IGNORECASE)
_SPAN_OF_YEARS = re.compile(r"(?<!\d)(?:19|20)\d\d\s*(?:[-\u2013]|to)\s*(?:19|20)\d\d(?!\d)")
# Periods of five or ten years are often labelled by both their ends, as in 2020-2025.
USUAL_PERIOD = 5


@dataclass(frozen=True)
class Migration:
    """What a user states about net migration.

    Attributes
    ----------
    source : Source or None
        The table, by age or of totals.
    totals : ByYear or None
        People a year, where they are stated as numbers.
    profile : Counts or None
        The ages over which totals are spread, if they are stated.
    span : float or None
        The years over which each of the table's counts was gathered.
    female_share : float or None
        The share of women in counts that are not by sex.
    """

    source: Source | None
    totals: ByYear | None
    profile: Counts | None
    span: float | None
    female_share: float | None

    @property
    def years(self) -> list[int]:
        """The years in which it changes."""
        stated = self.source or self.totals
        return stated.years if stated else []

    def by_sex(self, year: Any, deaths: Mapping[Any, Table]) -> tuple[list[NetMigration], list[Reading]]:
        """Each sex's net migration a year, in the period that holds this year. What they share has one reading.

        `deaths` holds each sex's death rates, by whose survivors an open last group is spread.
        """
        moves = []
        readings: list[Reading] = []
        for sex, mortality in deaths.items():
            migration, reading = self._as_stated(year, sex, mortality)
            if readings and reading.sex not in (FEMALE, MALE):
                reading = readings[0]
            else:
                readings.append(reading)
            if not migration.per_head:
                reading.figures["net migrants a year"] = float(migration.values.sum())
                share = self._share(reading, sex, len(deaths) > 1)
                migration = NetMigration(migration.ages, share * migration.values)
                if share != 1:
                    reading.figures[f"{sex}s"] = float(migration.values.sum())
            moves.append(migration)
        return moves, readings

    def _as_stated(self, year: Any, sex: str, mortality: Table) -> tuple[NetMigration, Reading]:
        """The migration of this sex, or of both together where they are not told apart."""
        if self.source is None:
            assert self.totals is not None
            reading = Reading("as stated", role=MIGRATION, kind="a total a year")
            migration = self._spread(number(self.totals.at(year), "migration", signed=True), reading)
        else:
            with self.source.series(start_of(year), sex, exactly=False) as series:
                migration = self._from_series(series, mortality)
            reading = series.reading
        return migration, reading

    def _from_series(self, series: Series, mortality: Table) -> NetMigration:
        names, values = net_values(series)
        described = f"{names}\n{series.sheet.title}".replace("_", " ")
        reading = series.reading
        reading.role = MIGRATION
        is_total = series.table.age == ALL_AGES
        if self.profile is not None and not is_total:
            raise ModelError(f"{series.sheet.name} has migration by age already. Leave migration_profile out.")
        if _are_rates(series, names, described, values):
            if is_total:
                raise ModelError(f"{series.sheet.name} has one rate for all ages. Give rates by age, or counts.")
            return _rates(series, described, values)

        span = self.span or _span(series, described, self.years)
        reading.kind = "counts a year" if span == 1 else f"counts over {span:g} years"
        if unit := count_unit(described):
            reading.unit = f"in {unit}"
        yearly = values / span / (series.options.per or 1)
        if is_total:
            return self._spread(yearly[0], reading)
        ages = series.grouped()
        edges = closed_edges(series.sheet, ages)
        if ages.and_older and yearly[-1] != 0 and can_spread(mortality, edges):
            edges, yearly = spread_by_survival(edges, yearly, mortality, LAST_MIGRANTS, reading)
        return NetMigration(edges, yearly)

    def _spread(self, total: float, reading: Reading) -> NetMigration:
        profile = self.profile or TYPICAL_PROFILE
        edges = np.append(profile.ages, 2 * profile.ages[-1] - profile.ages[-2])[: len(profile.counts) + 1]
        shares = profile.counts / profile.counts.sum()
        groups = [f"{share:.0%} at {edges[at]:g}-{edges[at + 1]:g}" for at, share in enumerate(shares)]
        reading.ages = ""
        reading.notes.append(f"Migrants' ages: {', '.join(groups[:8])}{', ...' * (len(groups) > 8)}.")
        if self.profile is None:
            reading.warnings["profile"] = (
                f"Migration has no ages, so it takes a typical profile: {', '.join(groups)}. "
                f'Pass a table by age as migration_profile, or accept this one with migration_profile="{TYPICAL}".'
            )
        return NetMigration(edges, total * shares)

    def _share(self, reading: Reading, sex: str, both_sexes: bool) -> float:
        """The part of a count that goes to this sex."""
        if reading.sex == sex or sex not in (FEMALE, MALE):
            return 1.0
        if reading.sex in (FEMALE, MALE):
            raise ModelError(
                f"{reading.file} has the migration of {reading.sex}s only, and that of {sex}s is needed. "
                "Give a table with a column for each sex."
            )
        if self.female_share is None and not both_sexes and reading.sex is None:
            reading.warnings["share"] = (
                f"Migration is not by sex, so all of it is counted as {sex}. If it counts both sexes, pass "
                f"migration_female_share=0.5; if not, pass migration_female_share={int(sex == FEMALE)}."
            )
            return 1.0
        women = 0.5 if self.female_share is None else self.female_share
        share = women if sex == FEMALE else 1 - women
        if sex == FEMALE or not both_sexes:
            reading.notes.append(
                f"{share:.0%} of the migrants are taken to be {sex}. To change that, pass migration_female_share=."
            )
        return share


def read_migration(stated: Any, profile: Any, span: Any, female_share: Any, settings: Settings) -> Migration:
    """Check the arguments of `read_life_tables` on migration, and open its table."""
    if span is not None:
        span = number(span, "migration_span", positive=True)
    if female_share is not None:
        female_share = number(female_share, "migration_female_share", most=1)
    ages = _read_profile(profile)
    if is_table(stated):
        source = settings.open(stated, "migration_", ages_needed=False)
        check_choice("migration_kind", source.options.kind, MIGRATION_KINDS)
        return Migration(source, None, ages, span, female_share)
    totals = by_year(stated, "migration", {})
    yearly = {year: number(total, "migration", signed=True) / (span or 1) for year, total in totals.values.items()}
    return Migration(None, ByYear("migration", yearly), ages, span, female_share)


def _read_profile(stated: Any) -> Counts | None:
    if stated is None:
        return None
    if isinstance(stated, str) and stated == TYPICAL:
        return TYPICAL_PROFILE
    if isinstance(stated, Mapping):
        stated = pd.DataFrame({"age": list(stated), "share": list(stated.values())})
    if is_table(stated):
        series = one_series(read_age_table(stated, Options()), Options())
        if len(series.candidates) > 1:
            raise ModelError(f"{series.sheet.name} has several columns. Give a profile as ages and one share for each.")
        stated = Counts(closed_edges(series.sheet, series.grouped()), series.amounts(series.candidates[0]))
    if not isinstance(stated, Counts) or not stated.counts.any():
        raise ModelError(
            f'migration_profile is {show(stated)}. Give shares by age, as in {{"0-19": 0.3, "20-39": 0.7}}, '
            f'a table of them, or "{TYPICAL}".'
        )
    return stated


def _are_rates(series: Series, column: str, described: str, values: Floats) -> bool:
    if series.options.kind is not None:
        return series.options.kind == "rates"
    if stated_base(described) or _RATE_WORDS.search(described):
        return True
    if is_percent(column):
        raise ModelError(
            f'{series.sheet.name} has percentages in "{column}". If they are rates per 100 residents, pass '
            'kind="rates". If they are the shares of a total by age, give this table as migration_profile, and the '
            "total as the migration."
        )
    if count_unit(described) or _MIGRANT_COUNT_WORDS.search(described):
        return False
    if not (values % 1).any() or np.abs(values).max() > HIGHEST_RATE:
        return False
    raise ModelError(
        f'{series.sheet.name} has small fractions in "{column}". If they are rates per resident, pass kind="rates". '
        'If they are people, in thousands perhaps, pass kind="counts".'
    )


def _rates(series: Series, described: str, values: Floats) -> NetMigration:
    base = series.options.per or stated_base(described) or (100.0 if is_percent(described) else None)
    if base is None and np.abs(values).max() > HIGHEST_RATE:
        raise ModelError(
            f"{series.sheet.name} has migration rates as large as {np.abs(values).max():g} a year. "
            "Pass per=1000 if they are per 1000, or per=1 if they are right as they stand."
        )
    series.reading.kind = "rates a year"
    series.reading.unit = f"per {base:,.0f} residents" if base and base != 1 else "per resident"
    ages = series.grouped()
    edges = ages.starts if ages.and_older else closed_edges(series.sheet, ages)
    return NetMigration(edges, values / (base or 1), per_head=True)


def _span(series: Series, described: str, starts: list[int]) -> float:
    """The years that each count covers: 1, unless the table's periods are longer and it could be either."""
    period = series.reading.period
    if period is None and (titled := _SPAN_OF_YEARS.search(described)):
        period = re.sub(r"\D+", "-", titled[0])
    if period is None or not YEAR.fullmatch(period) or _YEARLY_WORDS.search(described):
        return 1.0
    start = start_of(period)
    assert start is not None
    # A label such as 2020-2025 may share its last year with the next period, so the starts are a surer guide.
    gaps = np.diff(starts)
    length = gaps.min() if len(gaps) else _length(start, last_year(period))
    if length == 1:
        return 1.0
    raise ModelError(
        f"{series.sheet.name} has periods of {length} years, and does not say whether it counts a period's migrants or "
        f"a year's. Pass migration_span={length} for a whole period's, or migration_span=1 for a year's."
    )


def _length(first: int, last: int) -> int:
    """The years in a period. 2020-2024 and 2020-2025 both have five, and 2020-2021 has one."""
    between = last - first
    shares_its_end = between == 1 or (between > 0 and between % USUAL_PERIOD == 0)
    return between if shares_its_end else between + 1
