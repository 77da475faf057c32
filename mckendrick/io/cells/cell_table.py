"""The table that `read_lifetimes` returns, and its account of how the files were read."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ...model.names import ONLY_TYPE
from ..tables.headers import key, listing
from ..tables.sheet import Sheet, label
from .columns import FLAGS
from .fates import MOST_CODES
from .film import longest_visible
from .header_words import CONDITIONS
from .links import earliest_ancestors, groups
from .records import CENSORED, DIVIDED, FATES, CellSource, Choices, Records, Remarks

SAME_CELL = "same cell as another row"
_TIMES = ("birth", "end", "duration", "entry_age", "longest_visible", "mother_duration")
_ROLE_NAMES = {"entry": "age at entry", "link": "links"}


@dataclass(frozen=True)
class Film:
    """The cells of one file that can be used, with what was taken from it."""

    cells: pd.DataFrame
    name: str
    reading: list[str]
    roles: dict[str, str]
    unit: str | None
    report: Counter[str]
    remarks: Remarks


def film_table(table: Sheet, source: CellSource, cells: Records, rows: int, choices: Choices, remarks: Remarks) -> Film:
    """The usable cells of a table that had this many `rows` of data."""
    left_out = _left_out(cells, source, choices)
    used = ~np.any(list(left_out.values()), axis=0)
    report = Counter({"used": int(used.sum()), **table.skipped, **source.skipped})
    report[SAME_CELL] = max(0, rows - sum(source.skipped.values()) - len(cells))
    report.update({reason: int(which.sum()) for reason, which in left_out.items()})
    if not used.any():
        _refuse_none_used(table, report)
    if left_out["missing time"].any():
        numbers = table.frame.index[cells.row[left_out["missing time"]]].tolist()
        remarks.warnings.append(
            f"Rows with a missing time are left out: {listing(numbers, 6)}. If those cells were censored, give the "
            "time when each was last seen, or growth will be overstated."
        )
    remarks.warnings += _about_pooling(table, source)
    columns = _identities(table, source, cells) | _times(source, cells)
    columns["fate"] = pd.Categorical.from_codes(cells.fate, FATES)
    columns |= _types(table, source, cells, used, remarks)
    columns |= _relatives(table, source, cells, used)
    index = table.frame.index[cells.row[used]]
    frame = pd.DataFrame({name: values[used] for name, values in columns.items()}, index, copy=False)
    if (limits := _limits(table, source, cells, used, choices, remarks)) is not None:
        frame["longest_visible"] = limits
    reading = [f"Read {table.name}: {rows} rows; {source.layout}.", _columns_used(table, source, cells, used)]
    film = Film(frame, table.name, reading, source.roles, source.unit, +report, remarks)
    return film if choices.frame_interval is None else _in_time(film, choices.frame_interval)


def combined(films: list[Film], time_unit: str | None, notes: list[str]) -> pd.DataFrame:
    """The cells of all the films, with their attributes."""
    if len({film.unit for film in films}) > 1:
        units = listing([f"{film.name} in {film.unit or 'no stated unit'}" for film in films])
        raise ModelError(f"The files give their times in different units: {units}. Use one.")
    cells = films[0].cells if len(films) == 1 else _stacked(films)
    for column in ("type", "mother_type"):
        cells[column] = _numbered(cells[column].array)
    unit = time_unit or films[0].unit
    cycles = cells["duration"].to_numpy()[cells["fate"].array.codes == DIVIDED]
    median = float(np.median(cycles)) if len(cycles) else None
    reading = [line for film in films for line in film.reading]
    in_words = "frames" if unit == "frame" else unit
    reading.append(f"Times are in {in_words}." if unit else "No unit of time is named.")
    if median is not None:
        reading.append(
            f"The median of the {len(cycles)} complete cycles is {median:.4g} {in_words or ''}".strip() + "."
        )
    for film in films:
        prefix = f"{film.name}: " if len(films) > 1 else ""
        notes = notes + [prefix + remark for remark in film.remarks.notes + film.remarks.warnings]
    cells.attrs = {
        "source": ", ".join(film.name for film in films),
        "time_unit": unit,
        "report": dict(sum((film.report for film in films), Counter())),
        "notes": notes,
        "reading": "\n".join(reading),
        "columns": films[0].roles,
        "median_cycle_time": median,
    }
    return cells


def _left_out(cells: Records, source: CellSource, choices: Choices) -> dict[str, np.ndarray]:
    """The cells that cannot be used, by reason."""
    founder = cells.founder & (not choices.keep_founders)
    instant = (cells.duration == 0) & (cells.fate == DIVIDED)
    unwatched = (cells.entry > 0) & (cells.duration <= cells.entry)
    glimpsed = (cells.duration == 0) & (cells.fate == CENSORED) & (source.step is not None)
    return {
        "founder of unknown age": founder,
        "missing time": np.isnan(cells.duration) & ~founder,
        "division at age zero": instant & ~founder,
        "ends as it is first seen": unwatched & ~founder & ~instant,
        "seen in one frame only": glimpsed & ~founder,
    }


def _refuse_none_used(table: Sheet, report: Counter[str]) -> None:
    remedy = "Check its columns."
    if report["founder of unknown age"]:
        remedy = "No birth was seen. If the founders were newborn, pass keep_founders=True."
    counts = listing([f"{reason}: {count}" for reason, count in report.items() if count])
    raise ModelError(f"{table.name} has no cell that can be used ({counts}). {remedy}")


def _about_pooling(table: Sheet, source: CellSource) -> Iterator[str]:
    for column in (each for each in table.columns if each not in source.roles.values()):
        if key(column) in CONDITIONS and len(held := list(table.labels(column).categories)) > 1:
            yield f'Cells of every "{column}" are pooled: {listing(held)}. Select one, or pass type="{column}".'


def _identities(table: Sheet, source: CellSource, cells: Records) -> dict[str, Any]:
    """The ids of the cells and of their mothers: the file's own columns, if each row is still one cell."""
    if "link" not in source.roles and len(cells) == len(table.frame):
        present = [role for role in ("cell", "parent") if role in source.roles]
        columns: dict[str, Any] = {role: table.frame[source.roles[role]].array[cells.row] for role in present}
        if "parent" in columns or (cells.mother < 0).all():
            return columns
    # A mother who is not in the table is unknown, but her daughters are no founders.
    parents = np.full(len(cells), "absent", dtype=object)
    parents[cells.founder] = None
    linked = cells.mother >= 0
    parents[linked] = cells.name[cells.mother[linked]]
    return {"cell": cells.name, "parent": parents}


def _times(source: CellSource, cells: Records) -> dict[str, Floats]:
    clock = {"birth": cells.birth, "end": cells.end}
    times = {role: values for role, values in clock.items() if role in source.roles or source.step is not None}
    times["duration"] = cells.duration
    if cells.entry.any():
        times["entry_age"] = cells.entry
    return times


def _types(table: Sheet, source: CellSource, cells: Records, used: np.ndarray, remarks: Remarks) -> dict[str, Any]:
    """Each cell's type and its mother's."""
    roles = source.roles
    types = pd.Categorical.from_codes(np.zeros(len(cells), dtype=np.int8), [ONLY_TYPE])
    if "type" in roles and table.frame[roles["type"]].notna().any():
        types = table.labels(roles["type"])[cells.row]
        table.rows(cells.row).refuse(types.isna() & used, roles["type"], "is not a type. Give every cell one.")
        if "frame" in roles:
            remarks.notes.append("A cell has the type of its first frame.")
    names = list(types.categories)
    if "mother_type" in roles:
        mothers = table.labels(roles["mother_type"]).set_categories(names).codes[cells.row]
    else:
        mothers = np.append(types.codes, -1)[cells.mother]
    if hint := table.encoding_hint(names):
        remarks.warnings.append(f"The types are read as {listing(names)}.{hint}")
    if len({name.casefold() for name in names}) < len(names):
        remarks.warnings.append(f"Some types differ in letter case alone, and are kept apart: {listing(names)}.")
    return {"type": types, "mother_type": pd.Categorical.from_codes(mothers, types.categories)}


def _relatives(table: Sheet, source: CellSource, cells: Records, used: np.ndarray) -> dict[str, np.ndarray]:
    """Each cell's lineage and, where it is known, the length of its mother's cycle."""
    columns: dict[str, np.ndarray] = {"lineage": _lineages(table, source, cells)}
    if (cells.mother >= 0).any():
        cycles = np.where(used & (cells.fate == DIVIDED), cells.duration, np.nan)
        columns["mother_duration"] = np.append(cycles, np.nan)[cells.mother]
    elif "mother_duration" in source.roles:
        columns["mother_duration"] = table.numbers(source.roles["mother_duration"])[cells.row]
    return columns


def _lineages(table: Sheet, source: CellSource, cells: Records) -> np.ndarray:
    if "lineage" not in source.roles or (cells.mother >= 0).any():
        return earliest_ancestors(cells.mother)
    lineage = groups(table, [source.roles["lineage"]])[cells.row]
    if not cells.film.any():
        return lineage
    return pd.factorize(lineage * (cells.film.max() + 1) + cells.film)[0]


def _limits(
    table: Sheet, source: CellSource, cells: Records, used: np.ndarray, choices: Choices, remarks: Remarks
) -> Floats | None:
    """The longest life that each cell could have shown: as an earlier reading found it, or as the times tell."""
    censored = int((used & (cells.fate == CENSORED)).sum())
    if choices.complete_only and censored:
        raise ModelError(f"{table.name} has {censored} censored cells, so complete_only=True is wrong. Leave it out.")
    if censored or choices.complete_only is False:
        return None
    if "longest_visible" in source.roles:
        limits = table.numbers(source.roles["longest_visible"])[cells.row]
        return np.maximum(limits, cells.duration)[used]
    kept = np.flatnonzero(used)
    position = np.append(np.where(used, np.cumsum(used) - 1, -1), -1)
    usable = replace(cells.take(kept), mother=position[cells.mother[kept]])
    return longest_visible(usable, choices, table.name, remarks)


def _columns_used(table: Sheet, source: CellSource, cells: Records, used: np.ndarray) -> str:
    """Which column was taken for what, with the meaning of any codes of fates."""
    parts = []
    for role, column in source.roles.items():
        parts.append(f'{_ROLE_NAMES.get(role, role)} "{column}"')
        if role in ("fate", *FLAGS) and column in table.frame and source.step is None:
            first = np.flatnonzero(used)[:1000]
            pairs = zip(table.frame[column].iloc[cells.row[first]].tolist(), cells.fate[first].tolist(), strict=True)
            codes = sorted({(label(held), FATES[fate]) for held, fate in pairs if not pd.isna(held)})
            if len(codes) <= MOST_CODES and any(code.casefold() != fate for code, fate in codes):
                parts[-1] += f" ({', '.join(f'{code} = {fate}' for code, fate in codes)})"
    return f"Columns: {', '.join(parts)}."


def _in_time(film: Film, interval: float) -> Film:
    """The film with its frames turned into times."""
    if film.unit not in (None, "frame"):
        raise ModelError(f"{film.name} gives its times in {film.unit}, and not in frames. Leave frame_interval out.")
    scaled = film.cells.assign(**{name: film.cells[name] * interval for name in _TIMES if name in film.cells})
    return replace(film, cells=scaled, unit=None, reading=[*film.reading, f"Frames are {interval:g} apart."])


def _stacked(films: list[Film]) -> pd.DataFrame:
    """One table, in which each film has lineages of its own."""
    parts = []
    lineages = 0
    for film in films:
        parts.append(film.cells.assign(file=film.name, lineage=film.cells["lineage"] + lineages))
        lineages = int(parts[-1]["lineage"].max()) + 1
    names = list(dict.fromkeys(name for film in films for name in film.cells["type"].cat.categories))
    cells = pd.concat(parts)
    if "longest_visible" in cells and (cells["fate"] == "censored").any():
        raise ModelError("Some files hold complete cycles only, and others censored cells. Fit the two kinds apart.")
    if "entry_age" in cells:
        cells["entry_age"] = cells["entry_age"].fillna(0)
    return cells.assign(**{name: pd.Categorical(cells[name], names) for name in ("type", "mother_type")})


def _numbered(types: Any) -> pd.Categorical:
    """Types are whole numbers if all of them are written so."""
    names = list(types.categories)
    if all(re.fullmatch(r"0|[1-9]\d{0,15}", name) for name in names):
        names = list(map(int, names))
    return pd.Categorical.from_codes(types.codes, names)
