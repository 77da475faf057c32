"""Tables of tracked cells."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import Floats, Ints, show
from ..._util.errors import ModelError, warn
from ...model.names import ONLY_TYPE
from ..tables.headers import key, listing
from ..tables.reader import read_sheet
from ..tables.sheet import Sheet, chosen_rows
from .columns import CONDITIONS, FILMS, Roles, find_roles, one_row_a_cell, role_of
from .doubts import SAME_TIME, about_columns, about_daughters, about_rows, about_types
from .fates import CENSORED, DIVIDED, FATES, flag, joined_events, read_fates
from .links import Links, find_links, groups, lineages

# Differences of times are rounded to this many digits of the largest time, so that 0.3 - 0.1 ties with 0.2.
DIGITS = 13
# The first or last frame of a film shows as at least this many cells, and three times as many as in the next frames.
PILE = 5
TIMES = ["birth", "end", "duration"]


def read_lifetimes(
    path: Any,
    duration: str | None = None,
    birth: str | None = None,
    end: str | None = None,
    fate: str | None = None,
    *,
    type: str | None = None,
    cell: str | None = None,
    parent: str | None = None,
    film: str | Sequence[str] | None = None,
    fates: Mapping[Any, str] | None = None,
    keep_founders: bool = False,
    time_unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **select: Any,
) -> pd.DataFrame:
    """Read a table with one row a cell: its duration, or its birth and end times.

    Parameters
    ----------
    path : path or DataFrame
        CSV, TSV, spaced text or xlsx.
    duration, birth, end, fate, type, cell, parent : str, optional
        The columns' names, where they are not recognised. `cell` and `parent` hold ids.
    film : str or list of str, optional
        The columns within which ids are unique. Names such as replicate, position and file are recognised.
    fates : {value: "divided", "died" or "censored"}, optional
        The meaning of the file's own codes.
    keep_founders : bool
        Take the first cell of each lineage as newborn. By default its age is unknown, and it is left out.
    time_unit : str, optional
        A label, in place of the one in the header. Nothing is converted.
    sheet, encoding, decimal : str, optional
        A workbook's sheet, a text's encoding and the decimal mark, where the file leaves them open.
    **select
        Keeps the rows with these values, as in ``replicate=1``.

    Returns
    -------
    DataFrame
        The cells used, indexed by their row in the file: `duration`, `fate`, `type`, `mother_type` and `lineage`, and
        `cell`, `parent`, `birth` and `end` where the file has them. ``attrs["report"]`` counts every row, as "used" or
        under the reason why not; ``attrs["notes"]`` lists what was assumed; ``attrs["time_unit"]`` is the unit.

    Examples
    --------
    >>> table = pd.DataFrame({"birth_h": [None, 2, 2], "end_h": [2, 5, 6], "divided": [1, 1, 0]})
    >>> cells = read_lifetimes(table)
    >>> cells.duration.tolist(), cells.attrs["time_unit"], cells.attrs["report"]
    ([3.0, 4.0], 'h', {'used': 2, 'founder of unknown age': 1})
    """
    if not isinstance(keep_founders, bool | np.bool):
        raise ModelError(f"keep_founders is {show(keep_founders)}. Give True or False.")
    named = {
        "duration": duration,
        "birth": birth,
        "end": end,
        "fate": fate,
        "type": type,
        "cell": cell,
        "parent": parent,
    }
    given = {key(name) for name in named.values() if name is not None}
    texts = {key(name) for name in (type, fate, *select) if name is not None} | CONDITIONS
    table = read_sheet(
        path,
        lambda name: role_of(name) is not None or key(name) in given,
        lambda name: role_of(name) in ("type", "mother_type", "fate") or key(name) in texts,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    if duration is None and end is None:
        table = joined_events(table)
    roles, report = find_roles(table, named), {"used": 0, **table.skipped, "not selected": 0}
    for name, wanted in select.items():
        chosen = chosen_rows(table, table.require(name, "choosing rows"), wanted)
        table, report["not selected"] = table.rows(chosen), report["not selected"] + int((~chosen).sum())
    films = [column for column in table.columns if key(column) in FILMS or column == roles.get("lineage")]
    if film is not None:
        films = [table.require(name, "film") for name in (film if isinstance(film, list | tuple) else [film])]
    if duration is None:
        one_row_a_cell(table, roles, films)

    times, unit = _times(table, roles)
    nobody = Links(np.zeros(len(table.frame), dtype=bool), np.full(len(table.frame), -1))
    links = find_links(table, roles.get("cell"), roles["parent"], films) if "parent" in roles else nobody
    founder = _founders(table, roles, times, links) & (not keep_founders)
    timeless = np.isnan(times["duration"]) & ~founder
    codes = read_fates(table, roles, fates, ~founder & ~timeless)
    doubts = [*about_columns(table, roles, codes is not None), *about_rows(table, times, links, timeless)]
    notes: list[str] = []
    if codes is None:
        codes, assumption = _assumed_fates(times, links.mother)
        (doubts if (codes != DIVIDED).any() else notes).append(f"No column gives fates, so {assumption}.")
    notes += about_daughters(links, codes == DIVIDED)
    instant = (times["duration"] == 0) & (codes == DIVIDED) & ~founder
    used = ~(founder | timeless | instant)
    reasons = {
        "used": used,
        "founder of unknown age": founder,
        "missing time": timeless,
        "division at age zero": instant,
    }
    report |= {reason: int(rows.sum()) for reason, rows in reasons.items()}
    report = {reason: count for reason, count in report.items() if count}
    if not used.any():
        remedy = "If the founders were newborn, pass keep_founders=True." if founder.any() else "Check its columns."
        counts = listing([f"{reason}: {count}" for reason, count in report.items()])
        raise ModelError(f"{table.name} has no cell that can be used ({counts}). {remedy}")

    columns: dict[str, Any] = {role: table.frame[roles[role]].array for role in ("cell", "parent") if role in roles}
    columns |= times | {"fate": pd.Categorical.from_codes(codes, FATES)} | _types(table, roles, links, used, doubts)
    columns["lineage"] = groups(table, films) if "lineage" in roles and links is nobody else lineages(links.mother)
    cells = pd.DataFrame({name: values[used] for name, values in columns.items()}, table.frame.index[used], copy=False)
    for doubt in doubts:
        warn(f"{table.name}: {doubt}", UserWarning)
    cells.attrs = {"source": table.name, "time_unit": time_unit or unit, "report": report, "notes": notes + doubts}
    return cells


def _times(table: Sheet, roles: Roles) -> tuple[dict[str, Floats], str | None]:
    """The birth and end times that the table has, the durations, and their unit."""
    times = {role: table.numbers(roles[role]) for role in TIMES if role in roles}
    units = {role: table.unit(roles[role]) for role in times}
    elapsed = None
    if "birth" in times and "end" in times:
        largest = max(np.nanmax(np.abs(times[role]), initial=0) for role in ("birth", "end"))
        elapsed = np.round(times["end"] - times["birth"], DIGITS - math.ceil(math.log10(max(largest, 1e-200))))
    if elapsed is not None and "duration" not in times:
        if len(set(units.values()) - {None}) > 1:
            raise ModelError(f'{table.name} has "{roles["birth"]}" and "{roles["end"]}" in different units. Use one.')
        table.refuse(elapsed < 0, roles["end"], "is before the cell's birth. Correct it.")
        return times | {"duration": elapsed}, units["end"] or units["birth"]
    durations = times["duration"]
    table.refuse(durations < 0, roles["duration"], "is negative, and a duration cannot be. Correct it.")
    # Durations are often worked out for the divided cells alone.
    if elapsed is not None and not (np.abs(elapsed - durations) > SAME_TIME * durations).any():
        times["duration"] = np.where(np.isnan(durations), elapsed, durations)
        return times, units["duration"] or units["end"]
    return times, units["duration"]


def _piled(times: Floats) -> np.ndarray:
    """Which cells have the earliest time, if so many do that it must be the edge of the film."""
    values, counts = np.unique(times[~np.isnan(times)], return_counts=True)
    piled = len(values) > PILE and counts[0] >= max(PILE, 3 * counts[1 : PILE + 1].mean())
    return times == values[0] if piled else np.zeros(len(times), dtype=bool)


def _founders(table: Sheet, roles: Roles, times: dict[str, Floats], links: Links) -> np.ndarray:
    """The cells whose birth was not seen."""
    founder = links.founder | (flag(table, roles["founder"]) if "founder" in roles else False)
    if "birth" not in times or np.isnan(times["birth"]).all():
        return founder
    if "parent" not in roles:
        founder = founder | np.isnan(times["birth"])
    return founder if founder.any() or "parent" in roles else _piled(times["birth"])


def _assumed_fates(times: dict[str, Floats], mother: Ints) -> tuple[np.ndarray, str]:
    """Fates for a table that gives none, and the assumption in words."""
    daughters = np.bincount(mother[mother >= 0], minlength=len(mother))
    if (daughters > 1).sum() > (daughters == 1).sum():
        return np.where(daughters > 0, DIVIDED, CENSORED), "cells without daughters in the table are taken as censored"
    if "end" in times and (last := _piled(-times["end"])).any():
        return np.where(last, CENSORED, DIVIDED), f"the {last.sum()} cells in the last frame are taken as censored"
    return np.full(len(mother), DIVIDED), "every cell is taken to have divided"


def _types(table: Sheet, roles: Roles, links: Links, used: np.ndarray, doubts: list[str]) -> dict[str, pd.Categorical]:
    """Each cell's type and its mother's. Types are whole numbers if all of them are written so."""
    types = pd.Categorical.from_codes(np.zeros(len(used), dtype=np.int8), [ONLY_TYPE])
    if "type" in roles and table.frame[roles["type"]].notna().any():
        types = table.labels(roles["type"])
        table.refuse(types.isna() & used, roles["type"], "is not a type. Give every cell one.")
    names = list(types.categories)
    if "mother_type" in roles:
        mothers = table.labels(roles["mother_type"]).set_categories(names).codes
    else:
        if len(names) > 1 and links.repeat is not None:
            table.fail(
                links.repeat, roles["cell"], "is the id of an earlier cell too. Name the films' columns in film=."
            )
        mothers = np.append(types.codes, -1)[links.mother]
    doubts += about_types(table, names)
    if all(re.fullmatch(r"0|[1-9]\d{0,15}", name) for name in names):
        names = list(map(int, names))
    return {
        "type": pd.Categorical.from_codes(types.codes, names),
        "mother_type": pd.Categorical.from_codes(mothers, names),
    }
