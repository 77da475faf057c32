"""One period's model from the components of change: mortality, fertility, migration and the sex ratio at birth."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ...model.migration import NetMigration
from ...model.model import Model
from ...model.rates import Pulse, Table
from . import fertility as births
from .by_year import ByYear
from .cohort_columns import could_be_chances, warn_of_chances
from .kinds import MORTALITY
from .migration import Migration
from .mortality import expectancy_of, last_age, with_rates
from .rates import first_survivors, rates_of
from .reading import SEX_NAMES, Reading
from .source import Source
from .terms import BOTH_SEXES, FEMALE, FERTILITY, MALE, MEANINGS, sex_named, symbol_in

BOTH = "both"
# Boys born for each girl in most human populations.
USUAL_SEX_RATIO = 1.05
# Hardly any person has lived longer than this, in years.
LONGEST_LIFE = 120
# The columns of an ecologist's life table, beside which fertility may be meant as pulses.
_SURVIVAL_KINDS = [MEANINGS[kind] for kind in ("lx", "px", "qx", "dx")]


@dataclass(frozen=True)
class Factors:
    """What a scenario multiplies the rates by."""

    mortality: float
    fertility: float
    migration: float


@dataclass(frozen=True)
class Components:
    """All that `read_life_tables` was given, with its files open. That function describes each."""

    mortality: Source | Table
    male_mortality: Source | Table | None
    fertility: Source | Table
    migration: Migration | None
    sex: Any
    sex_ratio: ByYear
    total_fertility: ByYear
    births: str | None
    match_expectancy: bool
    factors: Factors
    time_unit: str | None

    @property
    def sources(self) -> list[Source]:
        """The tables of mortality and fertility."""
        stated = (self.mortality, self.male_mortality, self.fertility)
        return [each for each in stated if isinstance(each, Source)]

    @property
    def other_years(self) -> list[int]:
        """The years in which anything but those tables changes."""
        moves = self.migration.years if self.migration else []
        return sorted({*self.sex_ratio.years, *self.total_fertility.years, *moves})


@dataclass(frozen=True)
class Deaths:
    """One sex's death rates, and the share of its newborns who are alive at age 0."""

    rates: Table
    reading: Reading
    viability: float = 1.0


@dataclass(frozen=True)
class Births:
    """Birth rates, and the ages of their rows as the table writes them."""

    rates: Table
    reading: Reading
    exact_ages: Floats


def build_model(components: Components, year: Any, exactly: bool) -> tuple[Model, list[Reading]]:
    """The model of one year, and how each file was read for it."""
    both_sexes = components.sex == BOTH
    sexes = [FEMALE, MALE] if both_sexes else [components.sex or FEMALE]
    deaths = {sex: _deaths(components, year, exactly, sex) for sex in sexes}
    mothers = deaths[sexes[0]]
    born = _births(components, year, exactly, sexes[0])
    _refuse_one_column_for_both(components, mothers.reading, born.reading)
    girls = _share_of_girls(components, year, born)
    _warn_of_daughters_only(components, born.reading, girls)
    readings = [*(each.reading for each in deaths.values()), born.reading]

    moves = {}
    if components.migration is not None:
        death_rates = {sex_named(sex) or sex: each.rates for sex, each in deaths.items()}
        nets, of_migration = components.migration.by_sex(year, death_rates)
        readings += of_migration
        for sex, net in zip(sexes, nets, strict=True):
            moves[sex] = NetMigration(net.ages, components.factors.migration * net.values, net.per_head)
        if (factor := components.factors.migration) != 1:
            of_migration[-1].notes.append(f"All migration is then multiplied by {factor:g}.")

    fertility: Table | Pulse = born.rates
    if components.births == "pulse":
        fertility = _pulses(born, mothers)
    elif components.births is None and _could_be_pulses(mothers.reading, born):
        _offer_pulses(born, mothers, girls)

    if births.is_human(fertility):
        for each in deaths.values():
            _warn_of_long_lives(each.reading)
    unit = _time_unit(components, born.rates)
    if not both_sexes:
        _warn_of_sex(components, mothers.reading)
        model = Model(
            death=mothers.rates,
            fertility=births.times(fertility, girls),
            viability=mothers.viability,
            immigration=moves.get(sexes[0]),
            time_unit=unit,
        )
        return model, readings
    _check_both_sexes(components, deaths[FEMALE].reading, deaths[MALE].reading)
    model = Model(
        death={sex: each.rates for sex, each in deaths.items()},
        fertility={FEMALE: fertility},
        transition={FEMALE: {FEMALE: girls, MALE: 1 - girls}},
        viability={FEMALE: {sex: each.viability for sex, each in deaths.items()}} if mothers.viability < 1 else 1,
        immigration=moves or None,
        types=sexes,
        time_unit=unit,
    )
    return model, readings


def _deaths(components: Components, year: Any, exactly: bool, sex: Any) -> Deaths:
    stated = components.mortality
    if sex == MALE and components.male_mortality is not None:
        stated = components.male_mortality
    viability = 1.0
    if isinstance(stated, Table):
        rates = stated
        reading = Reading("as stated", role=MORTALITY, kind="a Table")
        reading.figures["life expectancy"] = expectancy_of(rates)
    else:
        insist = components.sex not in (None, BOTH)
        with stated.series(year, sex, exactly=exactly, insist=insist) as series:
            rates = rates_of(series, MORTALITY, stated.exposure, match_expectancy=components.match_expectancy)
            viability = first_survivors(series)
            # Ecologists' tables close with a chance of 1, and seldom hold rates.
            of_ecologist = components.births == "pulse" or rates.rates[-1] == 1
            column = series.reading.column
            if of_ecologist and series.reading.kind == MEANINGS["mx"] and column and could_be_chances(series, column):
                warn_of_chances(series, column)
        reading = series.reading
    if viability < 1:
        reading.notes.append(f"The first lx, {viability:g}, is the share of newborns who survive their birth.")
    if (factor := components.factors.mortality) != 1:
        rates = with_rates(rates, rates.ages, factor * rates.rates)
        reading.notes.append(f"Times {factor:g}, the rates give a life expectancy of {expectancy_of(rates):.4g}.")
    return Deaths(rates, reading, viability)


def _births(components: Components, year: Any, exactly: bool, sex: Any) -> Births:
    stated = components.fertility
    total = components.total_fertility.at(year)
    if isinstance(stated, Table):
        rates = stated if total is None else births.with_total(stated, total)
        reading = Reading("as stated", role=FERTILITY, kind="a Table")
        reading.figures["total fertility"] = births.total_of(rates)
        exact_ages = rates.ages[: len(rates.rates)]
    else:
        with stated.series(year, sex, exactly=exactly) as series:
            rates = rates_of(series, FERTILITY, stated.exposure, total)
        reading = series.reading
        exact_ages = series.ages.starts
    if (factor := components.factors.fertility) != 1:
        rates = Table(rates.ages, factor * rates.rates)
        reading.notes.append(f"Times {factor:g}, the rates give a total fertility of {births.total_of(rates):.4g}.")
    return Births(rates, reading, exact_ages)


def _refuse_one_column_for_both(components: Components, deaths: Reading, born: Reading) -> None:
    mortality, fertility = components.mortality, components.fertility
    if not (isinstance(mortality, Source) and isinstance(fertility, Source)) or deaths.column != born.column:
        return
    if deaths.file == born.file and mortality.table.sheet.frame.equals(fertility.table.sheet.frame):
        raise ModelError(
            f'{deaths.file} has one column of rates, "{deaths.column or "value"}", for both mortality and fertility. '
            "Give a table of each, or name two columns with mortality_column and fertility_column."
        )


def _share_of_girls(components: Components, year: Any, born: Births) -> float:
    ratio = components.sex_ratio.at(year)
    reading = born.reading
    if ratio is not None and births.is_human(born.rates):
        births.warn_of_share_as_ratio(reading, ratio)
    if components.sex == BOTH:
        if ratio is None:
            ratio = USUAL_SEX_RATIO
            reading.warnings["sex ratio"] = (
                f"The births are split at {ratio} boys a girl, as is usual for people. "
                f"Pass sex_ratio={ratio} or the population's own ratio."
            )
        girls = births.share_of_girls(ratio)
        if girls == 1:
            raise ModelError(
                "sex_ratio is 0, so no boys would be born. Give the boys born for each girl, as in sex_ratio=1.05. "
                "If the table counts daughters only, multiply it too, as in fertility_factor=2.05."
            )
        reading.notes.append(f"The births are of both sexes, at {ratio:g} boys a girl.")
        return girls
    if ratio is None:
        if births.is_human(born.rates) and components.births != "pulse":
            reading.warnings["sex ratio"] = (
                "Every birth is counted as a daughter. If the fertility table counts both sexes, pass sex_ratio=1.05 "
                "or the population's own ratio; if it counts girls, pass sex_ratio=0."
            )
        return 1.0
    girls = births.share_of_girls(ratio)
    if girls < 1:
        reading.notes.append(f"Only daughters are counted, at {ratio:g} boys a girl.")
    return girls


def _warn_of_daughters_only(components: Components, born: Reading, girls: float) -> None:
    """Warn if births that are split by the sex ratio seem to be those of girls already."""
    source = components.fertility
    if girls == 1 or not isinstance(source, Source) or components.total_fertility.values != {None: None}:
        return
    is_restored = math.isclose(components.factors.fertility * girls, 1, rel_tol=0.01)
    if not is_restored and source.sex is None and births.count_girls_only(source.table, born):
        born.warnings["daughters"] = (
            f"{born.file} seems to count the births of girls only, and the sex ratio then splits them again. "
            f"To count the boys too, pass fertility_factor={1 / girls:.6g}."
        )


def _pulses(born: Births, mothers: Deaths) -> Pulse:
    pulses = births.as_pulses(born.exact_ages, born.rates.rates, last_age(mothers.rates))
    reading = born.reading
    reading.kind = "births at exact ages"
    reading.figures["total fertility"] = float(born.rates.rates.sum())
    reading.notes = [note for note in reading.notes if "mid-points" not in note]
    if born.exact_ages[0] == 0 and (at_once := born.rates.rates[0]) > 0:
        reading.warnings["age 0"] = (
            f"{reading.file} has {at_once:g} births at age 0. They come at once, as in the sum of lx mx exp(-r x). "
            "If that row is a Leslie matrix's first class, which breeds at the end of a step, number the ages from 1."
        )
    # A Leslie matrix numbers its classes from 1, and counts the losses before that in its fertilities.
    if "young" in mothers.reading.warnings and born.exact_ages[0] == 1:
        mothers.reading.notes.append(mothers.reading.warnings.pop("young"))
    return pulses


def _could_be_pulses(deaths: Reading, born: Births) -> bool:
    """Whether these are the columns of an ecologist's table, whose mx is a number of births at an exact age."""
    if born.reading.kind != MEANINGS[FERTILITY]:
        return False
    if (symbol_in(born.reading.column) or "").lower() in ("mx", "bx") and deaths.kind in _SURVIVAL_KINDS:
        return True
    return deaths.kind in _SURVIVAL_KINDS and not births.is_human(born.rates)


def _offer_pulses(born: Births, mothers: Deaths, girls: float) -> None:
    """Warn with the growth rate under each reading."""
    from ..._growth_rate import growth_rate

    def rate_under(reading: str) -> str:
        with contextlib.suppress(ModelError):
            fertility: Table | Pulse = born.rates
            if reading == "pulse":
                fertility = births.as_pulses(born.exact_ages, born.rates.rates, last_age(mothers.rates))
            model = Model(death=mothers.rates, fertility=births.times(fertility, girls), viability=mothers.viability)
            return f"a growth rate of {np.round(growth_rate(model, 'renewal').value, 10):+.4g}"
        return "no growth rate"

    born.reading.warnings["pulse"] = (
        f"{born.reading.file} can be read in two ways. Births at each exact age, as ecologists mean them, give "
        f'{rate_under("pulse")}: pass births="pulse". Births spread over each age group give {rate_under("flow")}, and '
        'that is used here: pass births="flow" to keep it.'
    )


def _warn_of_long_lives(deaths: Reading) -> None:
    expectancy = deaths.figures.get("life expectancy", 0)
    if deaths.rows and expectancy > LONGEST_LIFE:
        deaths.warnings["long lives"] = (
            f"{deaths.file} gives a life expectancy of {expectancy:.0f}, because its last death rate goes on for ever. "
            "That leaves far too many old people. Add the older ages, and check the scale."
        )


def _warn_of_sex(components: Components, deaths: Reading) -> None:
    """Warn where the births, which are those of mothers, meet the deaths of men."""
    wanted = sex_named(components.sex or FEMALE)
    if deaths.sex == MALE:
        deaths.warnings["sex"] = (
            f"{deaths.file} gives the deaths of males, and the model applies mothers' birth rates to them. "
            'Give a table of females, or one of each sex with sex="both".'
        )
    elif deaths.sex is not None and wanted is not None and deaths.sex != wanted:
        deaths.warnings["sex"] = (
            f"{deaths.file} gives the deaths of {SEX_NAMES[deaths.sex]}, and the model is of {SEX_NAMES[wanted]}. "
            f'Give a table of those, or accept this one with sex="{deaths.sex}".'
        )


def _check_both_sexes(components: Components, women: Reading, men: Reading) -> None:
    for reading, wanted, other in ((women, FEMALE, MALE), (men, MALE, FEMALE)):
        if reading.sex == other:
            raise ModelError(
                f"{reading.file} gives the deaths of {other}s only, where those of {wanted}s are needed. Give the "
                "women's table as the mortality, and the men's as male_mortality=."
            )
    if components.male_mortality is None and men.sex in (None, BOTH_SEXES):
        men.warnings["sex"] = (
            f"{men.file} does not tell the sexes apart, so men and women die at the same rates. "
            "Give the men's table as male_mortality=."
        )


def _time_unit(components: Components, fertility: Table) -> str | None:
    in_headers = (source.table.sheet.unit(source.table.age) for source in components.sources)
    stated = components.time_unit or next(filter(None, in_headers), None)
    return stated or ("year" if births.is_human(fertility) else None)
