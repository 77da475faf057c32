"""The commands and their options. Each imports its work when it runs, so that --help answers at once."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from .report import reporting

app = typer.Typer(
    name="mckendrick",
    help="Age-structured populations of several types, solved to a tolerance and cross-checked.\n\n"
    "Start with: mckendrick example two-types > m.toml && mckendrick run m.toml",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[Path, typer.Argument(metavar="FILE", help="A TOML model file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the files written.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The seed of all random numbers.")]
Workers = Annotated[int | None, typer.Option(min=1, max=1024, metavar="N", help="Share the work among processes.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Change a number of the file, by name or dotted path. Repeatable."
    ),
]
Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="This column, if it is not recognised.")]
RESULTS = Path("results")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mckendrick {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command()
def example(name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None) -> None:
    """List the packaged model files, or print one."""
    from .. import examples

    with reporting(False) as report:
        if name is not None:
            sys.stdout.write(examples.text(name))
        else:
            titles = {each: examples.text(each).partition("\n")[0].lstrip("# ") for each in examples.paths()}
            report.table(titles.items())


@app.command()
def run(file: File, out: Out = RESULTS, changes: Changes = None, json: Json = False) -> None:
    """Solve a model file, and write CSV, NetCDF and a figure."""
    with reporting(json) as report:
        from .files import model_document
        from .run import run_file

        report.wrote(run_file(report, model_document(file), changes, out))


@app.command()
def check(
    file: File,
    figure: Annotated[Path | None, typer.Option(metavar="PATH", help="Draw it, as PNG, SVG or PDF.")] = None,
    seed: Seed = 0,
    changes: Changes = None,
    json: Json = False,
) -> None:
    """Cross-check the growth rate; exit 1 on disagreement."""
    with reporting(json) as report:
        from .check import check_file

        agree = check_file(report, file, changes, seed, figure)
    raise typer.Exit(0 if agree else 1)


@app.command()
def rank(
    file: File,
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Only these parameters.")] = None,
    changes: Changes = None,
    json: Json = False,
) -> None:
    """Rank the parameters by their effect on the growth rate."""
    with reporting(json) as report:
        from .rank import rank_file

        rank_file(report, file, changes, names)


@app.command()
def sweep(
    file: File,
    ranges: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUES...", help="As in a=1,2,5 or a=0:1:11 (from:to:count) or a=0.01:1:9:log."),
    ],
    total: Annotated[bool, typer.Option("--total", help="Measure the log of the final total instead.")] = False,
    extinction: Annotated[
        bool, typer.Option("--extinction", help="Measure the chance that nobody is left at the end instead.")
    ] = False,
    workers: Workers = None,
    out: Out = RESULTS,
    changes: Changes = None,
    json: Json = False,
) -> None:
    """Map the growth rate over a grid of parameters.

    If it is interrupted, the same command goes on from where it stopped.
    """
    with reporting(json) as report:
        from .sweep import sweep_file

        sweep_file(report, file, changes, ranges, total, extinction, workers, out)


@app.command()
def fit(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="A table of cells, or the files that a tracker exports.")
    ],
    family: Annotated[str, typer.Option(metavar="NAME", help="empirical, gamma, lognormal or weibull.")] = "empirical",
    duration: Column = None,
    birth: Column = None,
    end: Column = None,
    fate: Column = None,
    type: Column = None,
    cell: Column = None,
    parent: Column = None,
    entry: Annotated[str | None, typer.Option(metavar="COLUMN", help="The age at which a cell was first seen.")] = None,
    frame: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The frame or time, in a table of frames.")
    ] = None,
    film: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Ids are unique within it.")] = None,
    ignore: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Do not use it. Repeatable.")] = None,
    fates: Annotated[list[str] | None, typer.Option(metavar="CODE=FATE", help="As in 2=died. Repeatable.")] = None,
    select: Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Use only these rows.")] = None,
    layout: Annotated[str | None, typer.Option(metavar="NAME", help="What rows are: cells, tracks or frames.")] = None,
    frame_interval: Annotated[float | None, typer.Option(metavar="TIME", help="The time between frames.")] = None,
    time_unit: Annotated[str | None, typer.Option(metavar="NAME", help="A label. Nothing is converted.")] = None,
    keep_founders: Annotated[bool, typer.Option("--keep-founders", help="Take founders as newborn.")] = False,
    mother_keeps_id: Annotated[bool | None, typer.Option(help="A daughter goes on under her mother's id.")] = None,
    single_child: Annotated[str | None, typer.Option(metavar="NAME", help="continues or daughter.")] = None,
    early_ends: Annotated[str | None, typer.Option(metavar="FATE", help="censored or died.")] = None,
    complete_only: Annotated[bool | None, typer.Option(help="The table lacks the film's unfinished cells.")] = None,
    sheet: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A sheet; once, or for each file.")] = None,
    header: Annotated[list[int] | None, typer.Option(metavar="ROW", help="The header's row, or 0 for none.")] = None,
    encoding: Annotated[list[str] | None, typer.Option(metavar="NAME", help="As in cp1252.")] = None,
    decimal: Annotated[list[str] | None, typer.Option(metavar="MARK", help="A point or a comma.")] = None,
    offspring: Annotated[float, typer.Option(metavar="MEAN", help="Newborns per division.")] = 2,
    until: Annotated[float | None, typer.Option(metavar="TIME", help="The end of the forecast.")] = None,
    replicates: Annotated[int, typer.Option(metavar="N", help="Resamples in the bootstrap.")] = 200,
    seed: Seed = 0,
    workers: Workers = None,
    out: Out = RESULTS,
    json: Json = False,
) -> None:
    """Fit tracked cells, and write a model file and a figure.

    Prints how the table was read, the growth rate with its bootstrap interval, and a forecast.
    """
    with reporting(json) as report:
        from .fit import as_options, fit_files, reading

        report.reword = as_options
        columns = {"duration": duration, "birth": birth, "end": end, "fate": fate, "type": type, "cell": cell}
        columns |= {"parent": parent, "entry": entry, "frame": frame}
        meanings = {"film": film, "ignore": ignore, "layout": layout, "frame_interval": frame_interval}
        meanings |= {"time_unit": time_unit, "single_child": single_child, "early_ends": early_ends}
        switches = {"keep_founders": keep_founders or None, "mother_keeps_id": mother_keeps_id}
        switches |= {"complete_only": complete_only}
        forms = {"sheet": sheet, "header": header, "encoding": encoding, "decimal": decimal}
        options = reading(fates, select, forms, len(files), **columns, **meanings, **switches)
        sampling = {"replicates": replicates, "seed": seed, "executor": workers}
        fit_files(report, files, options, family, offspring, until, sampling, out)


def _text(metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=help, show_default=False)


Choices = Annotated[list[str] | None, _text("NAME=VALUE", "Rows, as in country=Niger, or an option of the readers.")]
AgeGroups = Annotated[str | None, _text("AGES", "The age groups: a width, as in 1, or lower bounds, as in 0,15,65.")]
Sex = Annotated[str | None, _text("NAME", "female (the default), male, total, or both for each sex apart.")]
Match = Annotated[bool, typer.Option("--match-expectancy", help="Match the table's own life expectancy.")]


@app.command()
def calibrate(
    file: Annotated[Path, typer.Argument(metavar="MODEL", help="A TOML model file.", show_default=False)],
    data: Annotated[Path, typer.Argument(metavar="DATA", help="Counts over time: CSV, TSV, text or xlsx.")],
    ranges: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=LOW:HIGH]...", help="What to fit, and within which bounds.")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help='The times, or "header".')] = None,
    count: Annotated[list[str] | None, typer.Option(metavar="[TYPE=]COLUMN", help="Counts. Repeatable.")] = None,
    share: Annotated[list[str] | None, typer.Option(metavar="[TYPE=]COLUMN", help="Shares. Repeatable.")] = None,
    type: Annotated[str | None, typer.Option(metavar="COLUMN", help="The type that each row measures.")] = None,
    condition: Annotated[
        list[str] | None, typer.Option(metavar="NAME=COLUMN", help='A parameter that a column, or "header", gives.')
    ] = None,
    select: Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Use only these rows.")] = None,
    limit: Annotated[float | None, typer.Option(metavar="COUNT", help="The limit of detection.")] = None,
    noise: Annotated[str | None, typer.Option(metavar="NAME", help="lognormal (the default), sqrt or normal.")] = None,
    share_noise: Annotated[str | None, typer.Option(metavar="NAME", help="normal (the default) or logit.")] = None,
    starts: Annotated[int | None, typer.Option(metavar="N", help="Searches from different points (10).")] = None,
    level: Annotated[float | None, typer.Option(metavar="SHARE", help="Of the intervals (0.95); 0 for none.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="As in cp1252.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="A point or a comma.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
    out: Out = RESULTS,
    changes: Changes = None,
    json: Json = False,
) -> None:
    """Fit a model file to counts over time, with intervals.

    Writes the fitted model file, the fitted values, and a figure of the data, the fit and the residuals.
    """
    with reporting(json) as report:
        from .calibrate import as_options, calibrate_file, read_options

        report.reword = as_options
        listed = {"count": count, "share": share, "conditions": condition, "select": select}
        table = {"time": time, "type": type, "limit": limit, "sheet": sheet, "encoding": encoding, "decimal": decimal}
        search = {"noise": noise, "share_noise": share_noise, "starts": starts, "level": level}
        options = read_options(ranges, listed, table | search | {"seed": seed, "executor": workers})
        calibrate_file(report, file, data, changes, options, out)


@app.command()
def project(
    mortality: Annotated[Path, typer.Argument(metavar="MORTALITY", help="A life table, or death rates by age.")],
    fertility: Annotated[
        Path | None, typer.Argument(metavar="[FERTILITY]", help="Birth rates by age, unless the first file has them.")
    ] = None,
    year: Annotated[str | None, _text("YEAR", "As in 2019, or 2020:2049 for each period.")] = None,
    until: Annotated[float | None, _text("TIME", "The end of the projection.")] = None,
    population: Annotated[Path | None, _text("FILE", "Who starts, by age.")] = None,
    sex: Sex = None,
    sex_ratio: Annotated[str | None, _text("BOYS", "Boys born for each girl: a number, or a file by year.")] = None,
    male_mortality: Annotated[Path | None, _text("FILE", "Men's life table, if it is a file apart.")] = None,
    male_population: Annotated[Path | None, _text("FILE", "The men who start, if they are a file apart.")] = None,
    total_fertility: Annotated[str | None, _text("BIRTHS", "Births a woman: a number, or a file by year.")] = None,
    births: Annotated[str | None, _text("HOW", "flow (the default), or pulse for an ecologist's lx and mx.")] = None,
    match_expectancy: Match = False,
    migration: Annotated[str | None, _text("FILE", "Net migration: a table, or a number of people a year.")] = None,
    migration_profile: Annotated[str | None, _text("FILE", "Migrants' shares by age, for a total; or typical.")] = None,
    scenario: Annotated[list[str] | None, _text("NAME:FACTORS", "As in low:fertility=0.8,migration=0.")] = None,
    ages: AgeGroups = None,
    choose: Choices = None,
    place: Annotated[str | None, _text("NAME", "The place, for titles.")] = None,
    unit: Annotated[str | None, _text("NAME", "The population's unit, as in thousands. Nothing is converted.")] = None,
    out: Out = RESULTS,
    json: Json = False,
) -> None:
    """Project a population from life tables, by sex and age group.

    Writes a model file, a table by year, sex and age group, the yearly indicators and a pyramid.
    """
    with reporting(json) as report:
        from .demography.project import Request, project_files

        people = {"population": population, "male_population": male_population}
        request = Request(
            rates={"mortality": mortality, "fertility": fertility or mortality},
            people={name: path for name, path in people.items() if path},
            options={
                "sex": sex,
                "sex_ratio": sex_ratio,
                "male_mortality": male_mortality,
                "total_fertility": total_fertility,
                "births": births,
                "match_expectancy": match_expectancy,
                "migration": migration,
                "migration_profile": migration_profile,
            },
            choose=choose,
            year=year,
            until=until,
            ages=ages,
            scenarios=scenario,
            place=place,
            unit=unit,
            out=out,
        )
        project_files(report, request)


@app.command()
def life_table(
    mortality: Annotated[Path, typer.Argument(metavar="MORTALITY", help="Death rates, or any column of a life table.")],
    year: Annotated[str | None, _text("YEAR", "As in 2019.")] = None,
    sex: Sex = None,
    match_expectancy: Match = False,
    ages: AgeGroups = None,
    choose: Choices = None,
    out: Out = RESULTS,
    json: Json = False,
) -> None:
    """Make a life table from mortality alone."""
    with reporting(json) as report:
        from .demography.life_table import life_table_file

        options = {"year": year, "sex": sex, "match_expectancy": match_expectancy}
        life_table_file(report, mortality, options, choose, ages, out)


def main() -> None:
    """Run the command line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A type's name may lie outside the terminal's code page.
    app(prog_name="mckendrick")
