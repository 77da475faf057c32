"""``mckendrick project``: from life tables to a model file, a growth rate and a projection by sex and age."""

import inspect
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import mckendrick as mk

from ..._util.checks import Floats, number
from ..._util.errors import ModelError, warn
from ...io.atomic import write_csv
from ...io.by_age.by_year import by_year, start_of
from ...io.by_age.fertility import is_human
from ...io.by_age.life_tables import NoYears, names_a_file
from ...io.by_age.reading import Reading, give_warnings
from ...io.by_age.source import Settings
from ...io.by_age.terms import FEMALE, MALE, YEAR, sex_named
from ...io.model_file.document import Document, ModelFile
from ...io.model_file.writer import document_text
from ...model.model import Model
from ...model.schedule import Schedule, as_schedule
from ..files import relative, writing
from ..report import Report
from ..run import record_final, tell_long_run
from .arguments import BASE_SCENARIO, age_groups, as_options, keywords, scenarios_of, tell_readings, years_of
from .indicators import Projection, by_age_table, indicators, regrouped
from .outputs import Captions, draw, tell_errors, tell_indicators, with_scenarios
from .starting_population import POPULATION_PREFIXES, migrants_unit_warning, read_start, unit_of

# Unless told, a projection with one year's rates spans this many units of time: two generations of people.
AHEAD = 50
# A longer projection reports every tenth year, or every hundredth.
MOST_YEARS = 1000
# People are counted in single years up to this age, and reported in groups of this width.
OPEN_AGE = 100
USUAL_WIDTH = 5
_SUFFIXES = (".toml", ".csv", ".nc", ".png", "-by-age.csv", "-indicators.csv")


@dataclass(frozen=True)
class Request:
    """What was typed after ``project``.

    Attributes
    ----------
    rates, people : dict
        The paths of "mortality" and "fertility"; and of "population" and "male_population", if given.
    options : dict
        The options that are arguments of `read_life_tables`, by its names for them.
    """

    rates: Mapping[str, Path]
    people: Mapping[str, Path]
    options: Mapping[str, Any]
    choose: Sequence[str] | None
    year: str | None
    until: float | None
    ages: str | None
    scenarios: Sequence[str] | None
    place: str | None
    unit: str | None
    out: Path


@dataclass(frozen=True)
class Inputs:
    """What the files gave.

    Attributes
    ----------
    arguments : dict
        Those of `read_life_tables`.
    model : Model
        The rates of the first period.
    initial : "stable", or the population as a model file states it
    warning : str or None
        Why the migrants may be in another unit than the population.
    """

    arguments: dict[str, Any]
    model: Model
    start: int
    initial: Any
    readings: list[Reading]
    captions: Captions
    warning: str | None


def project_files(report: Report, request: Request) -> None:
    """Write the model file for these tables, run it and each scenario, and report."""
    stem = f"{request.rates['mortality'].stem}-model"
    paths = [request.out / f"{stem}{suffix}" for suffix in _SUFFIXES]
    report.reword = lambda message: _reworded(message.removeprefix(f"{paths[0]}: "), request)
    scenarios = scenarios_of(request.scenarios)
    inputs = _read_inputs(request, scenarios)
    tell_readings(report, inputs.readings)
    _tell_start(report, request, inputs)
    if inputs.warning:
        warn(inputs.warning, UserWarning)
    fine, reported, drawn = _age_groups(inputs.model, request.ages)
    text = _model_text(request, inputs)

    with writing(paths, [*_files_among(inputs.arguments).values(), *request.people.values()]) as drafts:
        # The model file is what is run, so that `mckendrick run` gives the same. Its warnings have been given.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            file = Document(paths[0], text).read({})
            models = {BASE_SCENARIO: file.model} | {name: _scenario(inputs, each) for name, each in scenarios.items()}
        projections = {name: _solve(name, model, file, fine, inputs.warning) for name, model in models.items()}
        selections = Settings(_selections(inputs.arguments)).selections
        ratio = by_year(inputs.arguments.get("sex_ratio"), "sex_ratio", selections)
        yearly = {name: indicators(each, ratio, _of_people(inputs.model)) for name, each in projections.items()}
        runs = {name: regrouped(each.run, reported) for name, each in projections.items()}

        report.data |= {"model": str(paths[0]), "time_unit": inputs.model.time_unit, "rtol": file.rtol}
        record_final(report, runs[BASE_SCENARIO])
        tell_indicators(report, yearly, inputs.captions)
        tell_errors(report, runs)
        tell_long_run(report, file, runs[BASE_SCENARIO])

        model_file, course, saved, figure, by_age, by_years = drafts
        model_file.write_text(text, encoding="utf-8")
        mk.save_result(runs[BASE_SCENARIO], course)
        mk.save_result(runs[BASE_SCENARIO], saved)
        draw(figure, {name: regrouped(each.run, drawn) for name, each in projections.items()}, inputs.captions)
        tables = {name: by_age_table(run, inputs.captions.sex or "all") for name, run in runs.items()}
        write_csv(with_scenarios(tables), by_age)
        write_csv(with_scenarios(yearly), by_years)
    report.wrote(paths)


def _reworded(message: str, request: Request) -> str:
    """A message of the library in this command's terms. The people who start are the likely people at risk."""
    if "population" in request.people:
        message = message.replace('exposure="..."', f'exposure="{request.people["population"]}"')
    return as_options(message, ["year", *request.options])


def _read_inputs(request: Request, scenarios: Mapping[str, Mapping[str, float]]) -> Inputs:
    """Read the tables before the model file does, which blames a fault on them by the names that were typed."""
    chosen = keywords(request.options, request.choose, ["year", "sex_ratio", "population", *request.rates])
    _check_files(request, chosen, scenarios)
    years = years_of(request.year)
    start = start_of(years[0] if isinstance(years, range) else years) or 0
    arguments = {**request.rates, "year": years}
    arguments |= {name: value for name, value in chosen.items() if not name.startswith(POPULATION_PREFIXES)}
    try:
        rates = mk.read_life_tables(**arguments)
    except NoYears:
        # Tables without years hold throughout, and --year only dates the projection.
        arguments["year"] = None
        rates = mk.read_life_tables(**arguments)
    model = next(iter(as_schedule(rates).models.values()))
    readings = list(vars(rates)["reading"])
    sex = _sex_of(model, readings[0], arguments)

    initial: Any = "stable"
    if request.people:
        people = read_start(request.people, _selections(chosen), model, sex, start or None, request.out)
        give_warnings(people.readings)
        readings += people.readings
        initial = people.initial
    place = next(filter(None, [request.place, *(reading.place for reading in readings)]), None)
    unit = request.unit or unit_of(readings)
    warning = None if "migration_per" in arguments else migrants_unit_warning(readings, unit)
    return Inputs(arguments, model, start, initial, readings, Captions(place, unit, sex), warning)


def _tell_start(report: Report, request: Request, inputs: Inputs) -> None:
    """Say who starts and when, where the command leaves that out."""
    if not request.people:
        report.note("The projection starts from one individual in the stable structure. Give --population for another.")
    if request.year is not None or not _of_people(inputs.model):
        return
    periods = [start_of(each.period) for each in reversed(inputs.readings) if each.period]
    remedy = f"To date it, give the first year, as in --year {next(filter(None, periods), 2025)}."
    if request.until is not None and YEAR.fullmatch(f"{request.until:g}"):
        warn(f"The projection starts at time 0, and so runs for {request.until:g} years. {remedy}", UserWarning)
    elif request.people:
        report.note(f"The projection starts at time 0. {remedy}")


def _check_files(request: Request, chosen: Mapping[str, Any], scenarios: Mapping[str, Mapping[str, float]]) -> None:
    """Refuse options that need a file that was not given."""
    if "population" not in request.people:
        needing = [name for name in (*request.people, *chosen) if name.startswith(("migration", "male_pop", "popul"))]
        if needing:
            raise ModelError(f"With {needing[0]}, the projection needs to know who starts. Give --population too.")
        if scenarios:
            raise ModelError("Scenarios must start from the same people. Give --population too.")
    if "migration" not in chosen and any("migration" in factors for factors in scenarios.values()):
        raise ModelError("A scenario multiplies migration, and there is none. Give --migration too.")


def _selections(chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are options or selections for files, and not arguments of the model."""
    of_model = inspect.signature(mk.read_life_tables).parameters
    return {name: value for name, value in chosen.items() if name not in of_model}


def _sex_of(model: Model, deaths: Reading, arguments: Mapping[str, Any]) -> str | None:
    """The sex of a model of one: as asked for, as its deaths are, or female if it counts daughters."""
    if len(model.types) > 1:
        return None
    sex = sex_named(arguments.get("sex", "")) or deaths.sex or (FEMALE if "sex_ratio" in arguments else None)
    return sex if sex in (FEMALE, MALE) else None


def _times(start: int, until: float | None, years: Any) -> dict[str, Any]:
    """The keys of a model file that ask for whole years."""
    if until is None:
        until = years.stop if isinstance(years, range) else start + AHEAD
    span = number(until, "--until", signed=True) - start
    if span <= 0:
        return {"until": until}
    step = 10 ** max(0, math.ceil(math.log10(span / MOST_YEARS)))
    if span % step == 0:
        return {"until": until, "points": int(span / step) + 1}
    return {"times": [*np.arange(start, until, step).tolist(), until]}


def _files_among(arguments: Mapping[str, Any]) -> dict[str, Path]:
    return {
        name: Path(value)
        for name, value in arguments.items()
        if isinstance(value, Path) or names_a_file(name, value, Path())
    }


def _model_text(request: Request, inputs: Inputs) -> str:
    """A model file that points at the tables."""
    files = {name: relative(path, request.out) for name, path in _files_among(inputs.arguments).items()}
    tables = inputs.arguments | files
    if isinstance(span := tables["year"], range):
        tables["year"] = {"from": span[0], "to": span[-1]}
    times = _times(inputs.start, request.until, years_of(request.year))
    top = {"time_unit": inputs.model.time_unit, "start": inputs.start, **times, "initial": inputs.initial}
    return document_text("A population projected from life tables.", top, {"[life_tables]\n": tables})


def _scenario(inputs: Inputs, factors: Mapping[str, float]) -> Schedule:
    """The schedule with these components multiplied."""
    arguments = dict(inputs.arguments)
    for component, factor in factors.items():
        arguments[f"{component}_factor"] = factor * arguments.get(f"{component}_factor", 1)
    rates = mk.read_life_tables(**arguments)
    return rates if isinstance(rates, Schedule) else Schedule({inputs.start: rates})


def _solve(scenario: str, model: Model | Schedule, file: ModelFile, ages: Floats, warning: str | None) -> Projection:
    """One scenario's run. An error comes with the `warning` about units, which may be its cause."""
    try:
        return Projection(as_schedule(model), mk.solve(model, file.initial, file.times, file.rtol, ages=ages))
    except ModelError as error:
        where = None if scenario == BASE_SCENARIO else f'In the scenario "{scenario}":'
        raise ModelError(" ".join(filter(None, [where, str(error), warning]))) from None


def _of_people(model: Model) -> bool:
    fertility = model.fertility[FEMALE] if isinstance(model.fertility, Mapping) else model.fertility
    return model.time_unit == "year" and is_human(fertility)


def _age_groups(model: Model, stated: str | None) -> tuple[Floats, Floats, Floats]:
    """The lower bounds of the groups that are solved for, of those in the table, and of those in the figure."""
    if _of_people(model):
        fine = np.arange(OPEN_AGE + 1.0)
        drawn = fine[::USUAL_WIDTH]
    else:
        deaths = model.death[FEMALE] if isinstance(model.death, Mapping) else model.death
        fertility = model.fertility[FEMALE] if isinstance(model.fertility, Mapping) else model.fertility
        drawn = np.unique([0.0, *deaths.ages, *fertility.ages])
        fine = drawn
    reported = drawn if stated is None else age_groups(stated, fine[-1])
    return np.union1d(fine, reported), reported, drawn
