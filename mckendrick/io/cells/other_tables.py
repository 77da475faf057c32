"""Refuses tables whose times or ages would pass for the lifetimes of cells, and says what to do with them."""

import re

import numpy as np
import pandas as pd

from ..._util.checks import Floats, Ints
from ..._util.errors import ModelError
from ..by_age.terms import is_life_table_column
from ..tables.headers import UNITS, key, listing, words
from ..tables.sheet import Sheet
from .columns import FLAGS, numbers_or_none
from .header_words import TALLIES, bare, film_columns, plain_key
from .links import groups
from .records import Choices, Remarks, Roles

# Times that rise in this share of at least this many rows are a clock. Half of all durations exceed the one before.
RISING = 0.85
FEWEST_READINGS = 5
# By chance, this many durations come in order once in 24 tables.
FEWEST_ORDERED = 4
# By chance, this many daughters all outlast their mothers once in 256 tables.
FEWEST_DAUGHTERS = 8
_READING = re.compile(
    r"cfu.*|od\d*|a\d{3}|abs|absorbance|counts?|cells|n|ncells|numberofcells|confluence|confluency|viability|viable"
    r"|survivors|colonies|population|density|luminescence|rlu|titre|titer"
)
_DIVISIONS_IN_ROW = re.compile(r"(n|no|num|number)(of)?split(event)?s")
CALIBRATE = "Counts over time are not lifetimes. Fit a model to them with calibrate."


def refuse_whole_trees(table: Sheet) -> None:
    """Refuse TrackMate's table of tracks, where a track is a founder with all her descendants."""
    for column in table.columns:
        if _DIVISIONS_IN_ROW.fullmatch(plain_key(column)):
            raise ModelError(
                f'{table.name} has a row for each whole tree, with its divisions counted in "{column}". Export '
                "TrackMate's tables of spots and of edges, and give both files."
            )


def refuse_without_times(table: Sheet, roles: Roles, choices: Choices) -> None:
    """Refuse a table that gives no way to work out a duration."""
    has_start = "birth" in roles or (choices.named.get("end") is not None and {"cell", "parent"} <= set(roles))
    if "duration" in roles or ("end" in roles and has_start):
        return
    clocks = [column for column in table.columns if key(column) in UNITS or {"time", "t"} & set(words(column))]
    if clocks and (readings := _readings(table.columns)):
        raise ModelError(f'{table.name} looks like a series of readings, of "{readings[0]}". {CALIBRATE}')
    raise ModelError(
        f"{table.name} has no column of durations, nor columns of birth and end times, among: "
        f'{listing(table.columns)}. Name them, as in duration="..." or birth="...", end="...". '
        'For a table of frames, name frame="...", cell="..." and parent="...".'
    )


def refuse_other_tables(table: Sheet, roles: Roles, choices: Choices, remarks: Remarks) -> None:
    """Refuse counts over time, a life table, or frames that cannot be read as such."""
    column = roles.get("duration", "")
    films = film_columns(table)
    unused = [each for each in table.columns if each not in [*roles.values(), *films]]
    describes_cells = bool({"fate", "birth", "parent", "entry", *FLAGS} & set(roles))
    if bare(column) in ("time", "t", "age"):
        _refuse_under_vague_name(table, roles, unused, describes_cells, choices, remarks)
    is_stated = choices.named.get("duration") is not None or choices.layout == "cells"
    if column and not (is_stated or describes_cells or "cell" in roles):
        _warn_of_ordered_times(table, column, unused, remarks)


def _warn_of_ordered_times(table: Sheet, column: str, unused: list[str], remarks: Remarks) -> None:
    """Times that each come once and in order, beside other numbers, may head a histogram or a series of readings."""
    times = table.numbers(column)
    others = [each for each in unused if key(each) not in TALLIES and numbers_or_none(table, each) is not None]
    others = [each for each in others if not (np.diff(table.numbers(each)) == 1).all()]  # Those number the rows.
    if len(times) < FEWEST_ORDERED or not others or not (np.diff(times) > 0).all():
        return
    remarks.warnings.append(
        f'Each row is taken as one cell, though "{column}" rises row by row. If "{others[0]}" counts the cells of each '
        f'duration, repeat the rows. {CALIBRATE} If each row is a whole life, pass duration="{column}".'
    )


def _refuse_under_vague_name(
    table: Sheet, roles: Roles, unused: list[str], describes_cells: bool, choices: Choices, remarks: Remarks
) -> None:
    """Test a column that is called just time or age, against the `unused` columns beside it."""
    column = roles["duration"]
    films = film_columns(table)
    readings = [] if describes_cells else _readings(unused)
    if choices.named.get("duration") is not None or choices.layout == "cells":
        if readings:
            remarks.warnings.append(
                f'Each row is taken as one cell, though "{readings[0]}" looks like counts. {CALIBRATE}'
            )
        return
    if not describes_cells and bare(column) == "age" and (rates := list(filter(is_life_table_column, unused))):
        raise ModelError(f"{table.name} looks like a life table, with {listing(rates)} by age. Use read_life_tables.")
    times = table.numbers(column)
    if readings and _is_schedule(times, fewest=2):
        raise ModelError(f'{table.name} looks like a series of readings, of "{readings[0]}". {CALIBRATE}')
    whole_lives = f'If each row is a whole life, pass duration="{column}".'
    if "cell" in roles:
        again = pd.Index(groups(table, [*films, roles["cell"]])).duplicated()
        problem = f'is in an earlier row too. For a table of frames, pass layout="frames". {whole_lives}'
        table.refuse(again, roles["cell"], problem)
        return
    has_values = any(numbers_or_none(table, each) is not None for each in unused)
    if has_values and not describes_cells and _is_schedule(times, FEWEST_READINGS):
        raise ModelError(
            f'{table.name} looks like a series of readings: "{column}" rises or repeats row by row. '
            f"{CALIBRATE} {whole_lives}"
        )


def refuse_clock_as_duration(table: Sheet, column: str, mother: Ints) -> None:
    """Refuse durations that grow with every generation, as times on the clock do."""
    values = table.numbers(column)
    steps = values[mother >= 0] - values[mother[mother >= 0]]
    steps = steps[~np.isnan(steps)]
    if len(steps) >= FEWEST_DAUGHTERS and (steps > 0).all():
        raise ModelError(
            f'{table.name} can be read in two ways: "{column}" is greater for every daughter than for her mother. '
            f'If it is the time at which a cell ends, as it seems, pass end="{column}". If it is her age then, pass '
            f'duration="{column}".'
        )


def _readings(columns: list[str]) -> list[str]:
    """The columns whose names say that they measure a population."""
    return [column for column in columns if any(map(_READING.fullmatch, [key(column), *words(column)]))]


def _is_schedule(times: Floats, fewest: int) -> bool:
    """Whether these are the times of readings: in order, perhaps once for each series, or all repeated alike."""
    times = times[~np.isnan(times)]
    distinct, repeats = np.unique(times, return_counts=True)
    if len(times) < fewest or len(distinct) < 2:
        return False
    if distinct[0] == 0 or (repeats.min() == repeats.max() > 1):
        return True
    starts_again = times[1:] == distinct[0]
    return bool(np.mean((np.diff(times) >= 0) | starts_again) >= RISING)
