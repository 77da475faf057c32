"""Reads a table that has one row for each cell."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.headers import key, listing
from ..tables.sheet import Sheet
from .columns import FLAGS, find_roles
from .fates import could_be_fates, fate_column, flag, joined_events, read_fates
from .film import founders_by_birth, warn_of_first_generation
from .header_words import FILMS, TALLIES, child_columns, film_columns, ranked_role, role_of, unit_of
from .links import ParentLinks, film_numbers, find_links, links_from_children, no_links
from .other_tables import refuse_clock_as_duration, refuse_other_tables, refuse_without_times
from .records import (
    CENSORED,
    DIVIDED,
    OPEN,
    SAME_RECORDED_TIME,
    CellSource,
    Choices,
    Records,
    Remarks,
    Roles,
    common_ratio,
    elapsed,
    is_before,
)


def read_cell_rows(table: Sheet, choices: Choices, remarks: Remarks) -> CellSource:
    """The cells of the table, in the order of its rows."""
    if choices.named.get("duration") is None and choices.named.get("end") is None:
        table = joined_events(table)
    roles = find_roles(table, choices, remarks)
    refuse_without_times(table, roles, choices)
    roles |= fate_column(table, roles)
    refuse_other_tables(table, roles, choices, remarks)
    films = named_films(table, choices) or film_columns(table)
    links = _links(table, roles, films, choices, remarks)
    if choices.named.get("duration") is None and role_of(roles.get("duration", "")) == "event" and "birth" not in roles:
        refuse_clock_as_duration(table, roles["duration"], links.mother)

    birth, end, duration = _times(table, roles, links, choices, remarks)
    size = len(duration)
    records = Records(
        row=np.arange(size),
        name=table.frame[roles["cell"]].to_numpy() if "cell" in roles else np.arange(size),
        birth=birth,
        end=end,
        duration=duration,
        mother=links.mother,
        founder=links.founder | (flag(table, roles["founder"]) if "founder" in roles else False),
        fate=np.full(size, OPEN, dtype=np.int8),
        film=film_numbers(table, films, links.mother),
        entry=np.zeros(size),
    )
    if "birth" in roles and "parent" not in roles and not np.isnan(birth).all():
        records = replace(records, founder=founders_by_birth(records, choices, remarks))
    if "entry" in roles:
        records = _with_entries(table, roles, records, remarks)
    records = _with_fates(table, roles, records, choices, remarks)
    if not {"birth", "parent", "founder", "entry"} & set(roles) and not choices.keep_founders:
        warn_of_first_generation(table, records, remarks)
    remarks.warnings += _about_unused_columns(table, roles)
    unit = _unit(table, roles)
    step = _step(records, roles, unit, choices)
    layout = "a row for each cell" if step is None else "a row for each track, from its first to its last frame"
    return CellSource(records, layout, roles, unit, step)


def named_films(table: Sheet, choices: Choices) -> list[str]:
    """The columns that the caller named as films."""
    if choices.film is None:
        return []
    names = choices.film if isinstance(choices.film, list | tuple) else [choices.film]
    return [table.require(name, "film") for name in names]


def _links(table: Sheet, roles: Roles, films: list[str], choices: Choices, remarks: Remarks) -> ParentLinks:
    if choices.film is None and "lineage" in roles:
        films = [*films, roles["lineage"]]
    if "parent" in roles:
        links = find_links(table, roles.get("cell"), roles["parent"], films)
    elif "cell" in roles and (children := child_columns(table)):
        links = links_from_children(table, roles["cell"], children, films)
        roles |= {f"daughter {number}": column for number, column in enumerate(children, 1)}
    else:
        return no_links(len(table.frame))
    if links.repeat is not None:
        remedy = "Name the columns that tell the films apart in film=."
        if "type" in roles and "mother_type" not in roles and len(table.labels(roles["type"]).categories) > 1:
            table.fail(links.repeat, roles["cell"], f"is the id of an earlier cell too. {remedy}")
        row = table.frame.index[links.repeat]
        remarks.warnings.append(f"The id in row {row} is used twice, so parents are not traced. {remedy}")
    return links


def _times(
    table: Sheet, roles: Roles, links: ParentLinks, choices: Choices, remarks: Remarks
) -> tuple[Floats, Floats, Floats]:
    """The times of birth, the times of the end, and the durations. What the table does not tell is NaN."""
    missing = np.full(len(table.frame), np.nan)
    birth, end, duration = (
        table.numbers(roles[role]) if role in roles else missing for role in ("birth", "end", "duration")
    )
    if "duration" not in roles:
        if "birth" not in roles:
            birth = np.where(links.mother >= 0, end[links.mother], np.nan)
        elif _differ_in_unit(table, roles["birth"], roles["end"]):
            raise ModelError(f'{table.name} has "{roles["birth"]}" and "{roles["end"]}" in different units. Use one.')
        duration = elapsed(birth, end)
        table.refuse(duration < 0, roles["end"], "is before the cell's birth. Correct it.")
        return birth, end, duration
    table.refuse(duration < 0, roles["duration"], "is negative, and a duration cannot be. Correct it.")
    if "birth" not in roles:
        return birth, end, duration
    if "end" not in roles:
        if not _differ_in_unit(table, roles["birth"], roles["duration"]):
            end = elapsed(-duration, birth)
        return birth, end, duration
    spans = elapsed(birth, end)
    disagree = np.abs(spans - duration) > SAME_RECORDED_TIME * duration
    if not disagree.any():
        # Durations are often worked out for the divided cells alone.
        return birth, end, np.where(np.isnan(duration), spans, duration)
    if choices.named.get("duration") is None and "entry" not in roles:
        _tell_disagreement(table, roles, common_ratio(duration, spans), int(disagree.argmax()), remarks)
    return birth, end, duration


def _differ_in_unit(table: Sheet, *columns: str) -> bool:
    return len({unit_of(table, column) for column in columns} - {None}) > 1


def _tell_disagreement(table: Sheet, roles: Roles, ratio: float | None, at: int, remarks: Remarks) -> None:
    birth, end, duration = (roles[role] for role in ("birth", "end", "duration"))
    if ratio is None:
        remarks.warnings.append(
            f'Two durations disagree, as in row {table.frame.index[at]}: "{duration}", which is used, and "{end}" '
            f'less "{birth}". Choose with duration="{duration}", or with birth="{birth}", end="{end}".'
        )
    elif ratio != 1:
        remarks.notes.append(f'"{duration}" is used. It is {ratio:.4g} times "{end}" less "{birth}".')


def _unit(table: Sheet, roles: Roles) -> str | None:
    """The unit of the durations. That of the clock stands in for it only if the two agree."""
    units = {role: unit_of(table, roles[role]) for role in ("duration", "end", "birth") if role in roles}
    if "duration" not in units:
        return units["end"] or units.get("birth")
    if units["duration"] is None and len(units) == 3:
        spans = elapsed(table.numbers(roles["birth"]), table.numbers(roles["end"]))
        if common_ratio(table.numbers(roles["duration"]), spans) == 1:
            return units["end"]
    return units["duration"]


def _with_entries(table: Sheet, roles: Roles, records: Records, remarks: Remarks) -> Records:
    """The cells with their ages when first seen. A founder whose age is known is a cell like any other."""
    column = roles["entry"]
    given = table.numbers(column)
    table.refuse(given < 0, column, "is negative, and an age cannot be. Correct it.")
    entry = np.nan_to_num(given)
    records = replace(records, entry=entry, founder=records.founder & np.isnan(given))
    if "birth" in roles and "end" in roles and entry.any():
        records = _from_true_births(table, roles, records, remarks)
    remedy = "Give each cell's age at its end, counted from its birth and not from when it was first seen."
    table.refuse(is_before(records.duration, entry), column, f"is past the end of the cell's life. {remedy}")
    return records


def _from_true_births(table: Sheet, roles: Roles, records: Records, remarks: Remarks) -> Records:
    """Where the column of births holds the time at which a cell was first seen, move it back by her age then."""
    late = records.entry > 0
    seen = records.birth
    # A film starts at 0 or 1, or else at the earliest time in the table. A true birth before the film is earlier.
    start = min(np.fmin.reduce(seen, initial=np.inf), 1 if np.nanmin(seen[late], initial=np.inf) == 1 else np.inf)
    says_first_seen = ranked_role(roles["birth"])[1] > 0 and not (seen[late] < 0).any()
    is_first_seen = says_first_seen or (start >= 0 and (np.isnan(seen[late]) | (seen[late] == start)).all())
    if not is_first_seen:
        return records
    unknown = late & np.isnan(seen)
    if unknown.any():
        remarks.notes.append("Cells with an age at entry and no time of birth are taken as first seen at time 0.")
    else:
        remarks.notes.append(f'For a cell with an age at entry, "{roles["birth"]}" is when it was first seen.')
    birth = elapsed(records.entry, np.where(unknown, 0, seen))
    duration = elapsed(birth, records.end)
    if "duration" in roles:
        # A column of durations that counts from when the cell was first seen gives way. One of ages stays.
        given = records.duration
        from_entry = np.isnan(given) | np.isclose(given + records.entry, duration, rtol=SAME_RECORDED_TIME)
        duration = np.where(from_entry, duration, given)
    return replace(records, birth=birth, duration=duration)


def _with_fates(table: Sheet, roles: Roles, records: Records, choices: Choices, remarks: Remarks) -> Records:
    needed = ~np.isnan(records.duration) & (~records.founder | bool(choices.keep_founders))
    # Beside a column that marks deaths alone, the links can tell the other fates.
    marks_deaths = {"fate", *FLAGS} & set(roles) == {"died"} and (records.mother >= 0).any()
    fates = read_fates(table, roles, choices.fates, needed & (not marks_deaths))
    if fates is None:
        return records
    _warn_of_childless_divisions(fates, records, remarks)
    if not marks_deaths:
        fates[fates == OPEN] = DIVIDED  # These cells are left out, and their daughters are cells of their own.
    return replace(records, fate=fates)


def _warn_of_childless_divisions(fates: np.ndarray, records: Records, remarks: Remarks) -> None:
    """Warn if the links contradict the codes: the censored cells have the daughters, and the divided have none."""
    children = records.children()
    censored_mothers = int(((fates == CENSORED) & (children > 1)).sum())
    if censored_mothers and not ((fates == DIVIDED) & (children > 0)).any() and (fates == DIVIDED).any():
        remarks.warnings.append(
            f"{censored_mothers} cells are read as censored but have two daughters, and none that is read as divided "
            'has any. If the codes mean the reverse, say so, as in fates={"0": "divided", "1": "censored"}.'
        )


def _step(records: Records, roles: Roles, unit: str | None, choices: Choices) -> float | None:
    """The time between frames, if a row ends in the frame before its daughters begin. Else None."""
    linked = records.mother >= 0
    gaps = elapsed(records.end[records.mother[linked]], records.birth[linked])
    gaps = gaps[~np.isnan(gaps)]
    if choices.layout == "tracks":
        if "birth" not in roles or "end" not in roles or not len(gaps):
            raise ModelError('layout="tracks" needs columns for cell, parent, birth and end. Name them.')
        return max(float(np.median(gaps)), 0.0)
    if choices.layout == "cells" or "duration" in roles or not len(gaps):
        return None
    has_fates = bool({"fate", *FLAGS} & set(roles))
    counts_frames = unit == "frame" or choices.frame_interval is not None or (unit is None and not has_fates)
    return 1.0 if counts_frames and np.median(gaps) == 1 else None


def _about_unused_columns(table: Sheet, roles: Roles) -> Iterator[str]:
    """Columns that were not used, and perhaps should have been."""
    has_fates = bool({"fate", *FLAGS} & set(roles))
    for column in (each for each in table.columns if each not in roles.values()):
        if key(column) in TALLIES and "cell" not in roles:
            yield f'Each row is taken as one cell, and "{column}" is not used. If it counts cells, repeat the rows.'
        if not has_fates and key(column) not in FILMS and could_be_fates(table, column):
            held = listing(list(table.labels(column).categories))
            yield (
                f'"{column}" is not used, and holds {held}. If it gives fates, pass fate="{column}", and say what '
                "its codes mean in fates=."
            )
