"""``mckendrick project``: from life tables to a growth rate, a projection and a model file."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import mckendrick as mk

from .._util.errors import ModelError
from ..io.by_age.layouts import read_age_table
from ..io.by_age.options import Options
from ..io.model_file.document import Document
from ..io.model_file.writer import document_text
from .files import assignments, relative, writing
from .report import Report
from .run import run_file

# Unless told, a projection with one year's rates spans this many units of time: two generations of people.
AHEAD = 50


def project_files(
    report: Report,
    files: Mapping[str, Path],
    population: Path | None,
    year: str | None,
    sex_ratio: float | None,
    choose: Sequence[str] | None,
    until: float | None,
    out: Path,
) -> None:
    """Write the model file for these tables of "mortality" and "fertility", and run it."""
    path = out / f"{files['mortality'].stem}-model.toml"
    report.reword = lambda message: _as_options(message.removeprefix(f"{path}: "))
    chosen = {name: _typed(value) for name, value in assignments(choose, "--choose country=Niger").items()}
    for name in chosen.keys() & {"year", "sex_ratio", "population", *files}:
        raise ModelError(f'"{name}" has its own place in this command. See mckendrick project --help.')
    column, years = chosen.pop("population_column", None), _years(year)
    reading = {name: chosen.get(name) for name in ("sheet", "encoding", "decimal")}
    # Rates without years hold throughout, and --year then only dates the projection and picks its population.
    options = Options(age=chosen.get("age"), **reading)
    dated = years and any(read_age_table(each, options).takes("year", years) for each in files.values())
    # Reading the tables here blames a fault on them by the names that were typed. The run repeats any warning.
    with warnings.catch_warnings(action="ignore"):
        model = mk.read_life_tables(*files.values(), year=years if dated else None, sex_ratio=sex_ratio, **chosen)
    first, stated = years, years
    if isinstance(years, range):
        first, stated = years[0], {"from": years[0], "to": years[-1]}
    start = int(found[0]) if (found := re.match(r"\d{4}", str(first))) else 0
    if until is None:
        until = years.stop if isinstance(years, range) else start + AHEAD
    initial: Any = "stable"
    if population is None:
        report.note("The projection starts from one individual in the stable structure. Give --population for another.")
    else:
        initial = {"file": relative(population, out), **_picks(population, column, start or None, chosen)}
    tables: dict[str, Any] = {name: relative(each, out) for name, each in files.items()}
    tables |= {"year": stated if dated else None, "sex_ratio": sex_ratio}
    top = {"time_unit": model.time_unit, "start": start, "until": until, "initial": initial}
    text = document_text("A population projected from life tables.", top, {"[life_tables]\n": tables | chosen})
    with writing([path], [*files.values(), *filter(None, [population])]) as (draft,):
        draft.write_text(text, encoding="utf-8")
        written = run_file(report, Document(path, text), None, out)
    report.wrote([path, *written])


def _years(text: str | None) -> Any:
    """One year, a period's label, or a range."""
    if text is None or (":" not in text and text != "all"):
        return text and _typed(text)
    if not (span := re.fullmatch(r"(\d{4}):(\d{4})", text)) or span[2] < span[1]:
        raise ModelError(f'--year is "{text}". Give one year, or the first and the last, as in 2020:2049.')
    return range(int(span[1]), int(span[2]) + 1)


def _picks(path: Path, column: Any, year: int | None, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `read_population`: those of the choices for the rates that its file offers too."""
    reading = {name: chosen.get(name) for name in ("encoding", "decimal")}
    table = read_age_table(path, Options(**reading))
    wanted = {"sex": "female", "year": year} | dict(chosen)
    picks = {name: each for name, each in wanted.items() if each is not None and table.takes(name, each)}
    picks |= {name: each for name, each in (reading | {"column": column}).items() if each is not None}
    try:
        mk.read_population(path, **picks)
    except ModelError as error:
        raise ModelError(str(error).replace("in column=", "in population_column=")) from None
    return picks


def _typed(text: str) -> int | str:
    with suppress(ValueError):
        return int(text)
    return text


def _as_options(message: str) -> str:
    """A message of the library, with its remedies spelled as options of this command."""
    own = {"year": "--year ", "sex_ratio": "--sex-ratio "}
    return re.sub(
        r"(?<![\w-])(?<!--choose )([a-z_]+)=", lambda found: own.get(found[1], f"--choose {found[0]}"), message
    )
