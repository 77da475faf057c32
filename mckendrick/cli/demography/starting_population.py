"""The population from which a projection starts, as its model file states it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..._util.errors import ModelError
from ...io.by_age.population import counts_of
from ...io.by_age.reading import SEX_NAMES, Reading
from ...io.by_age.source import PREFIXES, Settings, Source
from ...io.by_age.terms import FEMALE, HEADS_IN, MALE, MIGRATION
from ...model.model import Model
from ...model.rates import Table
from ..files import relative

POPULATION_PREFIXES = ("population_", "male_population_")
# The options of `read_population`. Only the last two are shared with the files of rates.
_READER_OPTIONS = ("column", "age", "age_at", "last_group", "sheet", "header", "encoding", "decimal")
# Hardly any place gains or loses this share of its people in a year, so more suggests a slip in the unit.
MOST_MIGRANTS = 0.25


@dataclass(frozen=True)
class StartingPopulation:
    """The value of `initial` in the model file, and how each file was read for it."""

    initial: Any
    readings: list[Reading]


def read_start(
    files: Mapping[str, Path], chosen: Mapping[str, Any], model: Model, sex: str | None, year: int | None, out: Path
) -> StartingPopulation:
    """Read the "population" and perhaps the "male_population" of a model. `sex` is that of a model of one."""
    own = {name: value for name, value in chosen.items() if name.startswith(POPULATION_PREFIXES)}
    for_all = {name: value for name, value in chosen.items() if not name.startswith(PREFIXES)}
    shared = Settings(for_all).selections | {name: for_all.get(name) for name in _READER_OPTIONS[-2:]}
    settings = Settings(shared | own)
    sources = {name: settings.open(path, f"{name}_") for name, path in files.items()}
    if model.types != (FEMALE, MALE):
        if "male_population" in files:
            raise ModelError('A file of men is for a model of both sexes. Pass sex="both" too.')
        entry, reading = _entry(sources["population"], files["population"], model.death, sex or FEMALE, year, out)
        if sex is not None and reading.sex not in (None, sex):
            reading.warnings["sex"] = (
                f"{reading.file} counts {SEX_NAMES[reading.sex]}, and the model is of {SEX_NAMES[sex]}. "
                "Give a population of those."
            )
        return StartingPopulation(entry, [reading])

    initial = {}
    readings = []
    for each in model.types:
        name = "male_population" if each == MALE and "male_population" in files else "population"
        initial[each], reading = _entry(sources[name], files[name], model.death[each], each, year, out)
        if reading.sex != each and not (reading.sex is None and "male_population" in files):
            raise ModelError(
                f"{reading.file} does not count {each}s apart. Give a table with a column for each sex, or the "
                "women's with --population and the men's with --male-population."
            )
        reading.sex = each
        readings.append(reading)
    return StartingPopulation(initial, readings)


def _entry(
    source: Source, path: Path, mortality: Table, sex: str, year: int | None, out: Path
) -> tuple[dict[str, Any], Reading]:
    """One sex's population. The model file points at the table, unless an open group had to be spread."""
    with source.series(year, sex) as series:
        counts = counts_of(series, mortality)
    if len(counts.counts) != series.reading.rows or "open group" in series.reading.warnings:
        return {"ages": counts.ages.tolist(), "counts": counts.counts.tolist()}, series.reading
    options = {
        name: value for name, value in asdict(series.options).items() if name in _READER_OPTIONS and value is not None
    }
    return {"file": relative(path, out), **series.table.chosen, **options}, series.reading


def unit_of(readings: list[Reading]) -> str | None:
    """The unit that the population's file states, such as "thousands"."""
    units = {reading.unit for reading in readings if reading.role == "population"}
    if len(units) > 1:
        raise ModelError("The files of women and of men state different units. Give both in the same one.")
    unit = next(iter(units), None)
    return unit and unit.removeprefix("in ")


def migrants_unit_warning(readings: list[Reading], unit: str | None) -> str | None:
    """Why the migrants may be in another unit than the population, if there is a reason to think so."""
    moves = [each for each in readings if each.role == MIGRATION]
    counted = [each for each in moves if each.kind.startswith("counts")]
    theirs = (counted[0].unit or "").removeprefix("in ") if counted else unit
    ratio = HEADS_IN.get(unit or "", 1) / HEADS_IN.get(theirs or "", 1)
    if ratio == 1:
        return _too_many_migrants(readings, bool(counted))
    problem = (
        f"The population is in {unit or 'no stated unit'}, and {counted[0].file} is in {theirs or 'no stated unit'}."
    )
    if unit and theirs:
        raise ModelError(f"{problem} Pass migration_per={ratio:g} to convert the migrants.")
    return (
        f"{problem} They are taken to be the same: pass migration_per=1 if so. If the unstated one is single people, "
        f"pass migration_per={ratio:g}."
    )


def _too_many_migrants(readings: list[Reading], from_file: bool) -> str | None:
    people = sum(each.figures["total"] for each in readings if each.role == "population")
    migrants = sum(each.figures.get("net migrants a year", 0) for each in readings if each.role == MIGRATION)
    if abs(migrants) <= MOST_MIGRANTS * people:
        return None
    remedy = "Give it in the population's own unit, such as thousands."
    if from_file:
        remedy = "If the population is in thousands, pass migration_per=1000. If not, pass migration_per=1."
    return f"Net migration is {migrants:,.6g} a year, and the whole population is {people:,.6g}. {remedy}"
