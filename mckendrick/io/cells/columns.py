"""Which column holds what, in a table with one row for each cell. Names suggest it, and the contents test it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.headers import UNITS, key, listing, words
from ..tables.sheet import Sheet
from .header_words import TIME_ROLES, bare, is_coordinate, ranked_role, role_of, unit_of
from .records import Choices, Remarks, Roles, common_ratio, elapsed

# An event before birth in fewer than this share of rows is a slip; in more, the column must hold ages.
MOST_SLIPS = 0.2
FLAGS = ("censored", "divided", "died")
# The argument that names a column of this role, where the two differ.
_ARGUMENTS = {"event": "duration"} | dict.fromkeys(FLAGS, "fate")
_BIRTH_WORDS = frozenset(["birth", "born", "start", "begin", "appear", "appearance", "emergence"])
_TIME_WORDS = frozenset(["time", "t", "timepoint", *(word for word in UNITS if len(word) > 1)])

Candidates = dict[str, list[str]]


def stated_roles(table: Sheet, named: Mapping[str, Any]) -> Roles:
    """The columns that the caller named."""
    return {role: table.require(name, role) for role, name in named.items() if name is not None}


def candidates(table: Sheet, taken: Roles) -> Candidates:
    """For each role that is not taken, the columns whose names suggest it, the likeliest first."""
    settled = {*taken, *FLAGS} if "fate" in taken else set(taken)
    found: Candidates = {}
    for column in sorted(table.columns, key=lambda name: ranked_role(name)[1]):
        role = role_of(column)
        if role and role not in settled and column not in taken.values() and not is_coordinate(column, table.columns):
            found.setdefault(role, []).append(column)
    return found


def chosen_roles(table: Sheet, found: Candidates, wanted: Collection[str], arguments: Collection[str]) -> Roles:
    """The likeliest column for each wanted role. Two that are as likely are refused."""
    roles = {}
    for role in (each for each in found if each in wanted):
        best = _likeliest(table, found[role])
        if len(best) > 1:
            argument = _ARGUMENTS.get(role, role)
            remedy = f'Choose one, as in {argument}="{best[0]}".'
            if argument not in arguments:
                remedy = f'Leave one out, as in ignore="{best[-1]}".'
            raise ModelError(
                f"{table.name} has several columns that could give the {argument}: {listing(best)}. {remedy}"
            )
        roles[role] = best[0]
    return roles


def find_roles(table: Sheet, choices: Choices, remarks: Remarks) -> Roles:
    """The column for each role: those that the caller named, and then those that are recognised."""
    roles = stated_roles(table, choices.named)
    found = candidates(table, roles)
    is_stated = bool({"duration", "end"} & set(roles))
    if "end" in roles:
        found.pop("duration", None)
    # Beside a duration that was named, the time of the end is only a help, and need not be found.
    ends = found.pop("end", []) if "duration" in roles else []
    events = found.pop("event", [])
    entries = found.pop("entry", [])
    roles |= chosen_roles(table, found, found, choices.named)
    if "duration" in roles:
        roles |= _helpful_end(table, roles, ends + events)
    elif "end" in roles and ("birth" in roles or "entry" in roles or is_stated):
        if not is_stated:
            _test_against(table, roles, events, choices, remarks)
    elif events:
        roles |= _read_event(table, roles, events, choices, remarks)
    if not roles and len(table.columns) == 1:
        roles["duration"] = table.columns[0]
    if entries:
        roles |= _entry(table, roles, entries[0], remarks)
    if "end" in roles and "entry" in roles and not {"birth", "duration"} & set(roles):
        roles["duration"] = roles.pop("end")  # Survival analysis gives the ages of entry and of exit.
    return roles


def numbers_or_none(table: Sheet, column: str) -> Floats | None:
    """A column's numbers, or None if it holds anything else or nothing."""
    try:
        values = table.numbers(column)
    except ModelError:
        return None
    return None if np.isnan(values).all() else values


def mostly_numbers(table: Sheet, column: str) -> Floats | None:
    """A column's numbers, with NaN for any slip; or None if most of it is not numbers.

    One slip must not make a column pass for another kind. Whoever then uses the column reports the slip.
    """
    values = numbers_or_none(table, column)
    if values is not None:
        return values
    held = table.frame[column]
    values = pd.to_numeric(held.astype(str).str.replace(",", "."), errors="coerce").to_numpy(float, na_value=np.nan)
    is_number = np.isfinite(values)
    return np.where(is_number, values, np.nan) if 2 * is_number.sum() > held.notna().sum() else None


def _likeliest(table: Sheet, columns: list[str]) -> list[str]:
    best = [column for column in columns if ranked_role(column)[1] == ranked_role(columns[0])[1]]
    # Times are often given both in frames and on the clock.
    on_the_clock = [column for column in best if role_of(column) in TIME_ROLES and unit_of(table, column) != "frame"]
    return on_the_clock or best


def _helpful_end(table: Sheet, roles: Roles, columns: list[str]) -> Roles:
    """A time of the end that goes with the births and the durations, on whatever scale."""
    births = numbers_or_none(table, roles["birth"]) if "birth" in roles and "end" not in roles else None
    if births is None:
        return {}
    for column in columns:
        ends = numbers_or_none(table, column)
        if ends is not None and common_ratio(table.numbers(roles["duration"]), elapsed(births, ends)):
            return {"end": column}
    return {}


def _read_event(table: Sheet, roles: Roles, events: list[str], choices: Choices, remarks: Remarks) -> Roles:
    """The role of a column such as "division time", which may hold ages or times on the clock."""
    event = chosen_roles(table, {"event": events}, ["event"], choices.named)["event"]
    if "birth" not in roles:
        _refuse_unrecognised_birth(table, roles, event)
        return {"duration": event}
    early = np.mean(table.numbers(event) < table.numbers(roles["birth"]))
    if bare(event).removeprefix("cell") in ("age", "tau") or early >= MOST_SLIPS:
        return {"duration": event}
    _test_against(table, roles | {"end": event}, [each for each in events if each != event], choices, remarks)
    return {"end": event}


def _refuse_unrecognised_birth(table: Sheet, roles: Roles, event: str) -> None:
    """Refuse to take the times of division for ages, if another column seems to hold the times of birth."""
    if bare(event) in ("age", "tau"):
        return
    for column in table.columns:
        parts = set(words(column))
        if column == event or column in roles.values() or not (parts & _BIRTH_WORDS and parts & _TIME_WORDS):
            continue
        births = numbers_or_none(table, column)
        if births is not None and np.mean(table.numbers(event) < births) < MOST_SLIPS:
            raise ModelError(
                f'{table.name} can be read in two ways. If "{event}" is a time on the clock, as it seems, pass '
                f'birth="{column}", end="{event}". If it is the age at division, pass duration="{event}".'
            )


def _test_against(table: Sheet, roles: Roles, rivals: list[str], choices: Choices, remarks: Remarks) -> None:
    """Test the end less the birth against any other column that may hold durations."""
    if "birth" not in roles or not rivals:
        return
    birth = roles["birth"]
    end = roles["end"]
    spans = elapsed(table.numbers(birth), table.numbers(end))
    for rival in rivals:
        durations = numbers_or_none(table, rival)
        if durations is None:
            continue
        ratio = common_ratio(durations, spans)
        unit = unit_of(table, end) or unit_of(table, birth)
        is_explained = unit is not None or choices.frame_interval is not None
        if ratio is None and bare(rival) == "tau":
            remarks.warnings.append(
                f'"{rival}" disagrees with "{end}" less "{birth}", which is used. To use it, pass duration="{rival}".'
            )
        elif ratio not in (None, 1) and is_explained:
            remarks.notes.append(f'"{rival}" is {ratio:.4g} times "{end}" less "{birth}", and is not used.')
        elif ratio not in (None, 1):
            raise ModelError(
                f'{table.name} gives two durations that disagree: "{rival}" is {ratio:.4g} times "{end}" less '
                f'"{birth}", which may count frames. For the first, pass duration="{rival}". For the second, pass '
                f'birth="{birth}", end="{end}".'
            )


def _entry(table: Sheet, roles: Roles, column: str, remarks: Remarks) -> Roles:
    """A column such as "entry" may hold ages, but also times on the clock or the numbers of the rows."""
    values = mostly_numbers(table, column)
    if values is None or (len(values) > 1 and (np.diff(values) == 1).all()):
        return {}
    if "age" in key(column):
        return {"entry": column}
    if "birth" not in roles and "duration" in roles and (np.nan_to_num(values) == 0).any():
        return {"entry": column}
    if "birth" not in roles and "duration" not in roles and "end" in roles:
        raise ModelError(
            f'{table.name} can be read in two ways. If "{column}" is the age at which a cell was first seen, pass '
            f'entry="{column}". If it is the time of birth, pass birth="{column}".'
        )
    remarks.warnings.append(
        f'"{column}" is not used. If it is the age at which each cell was first seen, pass entry="{column}".'
    )
    return {}
