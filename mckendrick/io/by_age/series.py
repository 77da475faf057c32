"""From one series of a table by age to rates: which column is meant, what it holds, and how it ends."""

from typing import Any

import numpy as np

from ..._util.checks import Floats, number
from ..._util.errors import ModelError, warn
from ...model.rates import Table
from ..tables.headers import key, listing
from ..tables.sheet import Sheet
from .groups import Ages
from .life_columns import DEATH_KINDS, FERTILITY, from_chances, from_person_years, from_survivors, is_radix, kind_of
from .per_thousand import base_of
from .table import AgeTable

DEATH = "death"
# Rates may be missing, without a warning, at ages that fewer than this share of newborns reach.
FEW_SURVIVORS = 0.05


def rates_of(table: AgeTable, column: Any, per: Any, role: str | None, prefix: str = "") -> Table:
    """One series as rates. `role` is `DEATH` or `FERTILITY` if known, and `prefix` starts the options' names."""
    table, column = table.across(column)
    sheet, ages = table.series()
    kinds = _kinds(sheet, table.values, ages)
    if role is not None and column is None:
        _check_role(sheet, kinds, role, f"{prefix}column")
    name = _choose(sheet, table.value_columns(column), kinds, role, f"{prefix}column")
    kind = kinds.get(name) or kind_of(name) or _titled(sheet)
    if role == FERTILITY or (role == DEATH and kind not in DEATH_KINDS):
        kind = FERTILITY if role == FERTILITY else "mx"
    values = amounts(sheet, name)
    if np.isnan(values).all():
        sheet.fail(0, name, "is not a rate, and no other age has one. Choose another year or column.")
    if kind not in ("lx", "Lx"):
        option = f"{prefix}per"
        stated = None if per is None else number(per, option, positive=True)
        values = values / (stated or base_of(sheet, name, kind, ages.closed(), values, option))
    if kind == FERTILITY or (kind is None and ages.edges[0] > 0 and _falls_away(ages, values)):
        return _fertility(sheet, name, ages, values)
    known = int(np.append(np.isnan(values), True).argmax())
    if kind in ("qx", "px", "lx", "Lx"):
        result = _converted(sheet, name, kinds | {name: kind}, ages, values)
    else:
        # Where few are left, a rate of 0 means that no death was seen. As the last rate it would make them immortal.
        if kind == "mx" and values[:known].any() and (known < len(values) or ages.and_older):
            known = int(np.flatnonzero(values[:known])[-1]) + 1
        stated_end = kind is None and known == len(values) and not np.isnan(ages.edges[-1])
        result = Table(ages.edges[: known + stated_end], values[:known]) if known else None
    _check_missing(sheet, name, ages, values, result)
    if kind is not None and ages.edges[0] > 0:
        warn(f"{sheet.name} starts at age {ages.edges[0]:g}, so nobody is taken to die younger.", UserWarning)
    if result is None:
        raise ModelError(f'{sheet.name} has too few ages in column "{name}" to give a rate. Give two or more.')
    return result


def amounts(sheet: Sheet, name: str) -> Floats:
    """A column of numbers that cannot be negative."""
    values = sheet.numbers(name)
    sheet.refuse(values < 0, name, "is negative. Give zero or more.")
    return values


def _titled(sheet: Sheet) -> str | None:
    """The kind of a column that is named for a sex or a year, from the title."""
    kinds = filter(None, map(kind_of, reversed(sheet.title.split("\n"))))
    return next((kind for kind in kinds if kind in (*DEATH_KINDS, FERTILITY)), None)


def _kinds(sheet: Sheet, columns: list[str], ages: Ages) -> dict[str, str]:
    """The kind of each column that has one, where the values settle what the names leave open."""
    kinds = {name: kind for name in columns if (kind := kind_of(name))}
    for name, kind in kinds.items():
        # Letter case is all that tells lx from Lx, and it does not survive every spreadsheet.
        if kind in ("lx", "Lx") and ages.edges[0] == 0 and key(name) == "lx":
            first, twins = sheet.rows(np.arange(1)).numbers(name)[0], [each for each in kinds if key(each) == "lx"]
            if is_radix(first) or name.isupper() or len({each.rstrip("'") for each in twins}) < len(twins):
                kinds[name] = "lx" if is_radix(first) else "Lx"
    for name, kind in kinds.items():
        # Ecologists write mx for fecundity. It shows in a rate of 0 at the first age, where survivors are lost.
        if kind == "mx" and key(name) == "mx" and (alive := [each for each in kinds if kinds[each] == "lx"]):
            first = sheet.rows(np.arange(min(2, len(sheet.frame))))
            if not first.numbers(name)[0] > 0 and np.ptp(first.numbers(alive[0])) > 0:
                kinds[name] = FERTILITY
    return kinds


def _check_role(sheet: Sheet, kinds: dict[str, str], role: str, option: str) -> None:
    """Refuse to guess a column of fertility in a table that shows only mortality, or the reverse."""
    held = {name: FERTILITY if kind == FERTILITY else DEATH for name, kind in kinds.items()}
    if not held or role in held.values():
        return
    # An ecologist's mx in a file of its own has no lx beside it, but still starts at 0.
    if role == FERTILITY and [*map(key, held)] == ["mx"] and not sheet.numbers(next(iter(held)))[0] > 0:
        return
    raise ModelError(
        f"{sheet.name} has no column that is recognised as {role} rates, among: {listing(sheet.columns)}. "
        f'Give a table of mortality and then one of fertility, or name the column, as in {option}="...".'
    )


def _choose(sheet: Sheet, candidates: list[str], kinds: dict[str, str], role: str | None, option: str) -> str:
    best = next((found for kind in DEATH_KINDS if (found := [c for c in candidates if kinds.get(c) == kind])), [])
    fertile = [name for name in candidates if kinds.get(name) == FERTILITY]
    unknown = [name for name in candidates if name not in kinds]
    chosen = {DEATH: best, FERTILITY: fertile, None: best + fertile}[role] or unknown or candidates
    return only_column(sheet, chosen, option)


def only_column(sheet: Sheet, columns: list[str], option: str) -> str:
    """The column, if there is no choice to make."""
    if len(columns) > 1:
        raise ModelError(
            f"{sheet.name} has several columns that could be meant: {listing(columns, 40)}. "
            f'Choose one, as in {option}="{columns[0]}".'
        )
    return columns[0]


def closed_edges(sheet: Sheet, ages: Ages) -> Floats:
    """The groups' bounds, with an end to the last."""
    if np.isnan((edges := ages.closed())[-1]):
        raise ModelError(f"{sheet.name} has one age group, of unknown width. Write it as a range, such as 15-49.")
    return edges


def _falls_away(ages: Ages, values: Floats) -> bool:
    """Whether nameless rates have the shape of human fertility: a hump between the ages of 10 and 60."""
    return bool(ages.edges[0] >= 10 and 35 <= ages.edges[-2] <= 60 and not values[-1] > np.nanmax(values) / 2)


def _fertility(sheet: Sheet, name: str, ages: Ages, values: Floats) -> Table:
    edges, missing = closed_edges(sheet, ages), np.isnan(values)
    if ages.and_younger and len(edges) > 2:
        edges[0] = max(0, 2 * edges[1] - edges[2])
    first, last = np.flatnonzero(~missing)[[0, -1]]
    inside = missing & (np.arange(len(values)) > first) & (np.arange(len(values)) < last)
    sheet.refuse(inside, name, "is not a rate, and the ages on both sides have one. Fill it in.")
    for given, blank in ((first, first - 1), (last, last + 1)):
        if 0 <= blank < len(values) and values[given] > np.nanmax(values) / 2:
            warn(f"{sheet.name}, row {sheet.frame.index[blank]}: missing fertility is taken as 0.", UserWarning)
    return Table(edges, np.nan_to_num(values))


def _converted(sheet: Sheet, name: str, kinds: dict[str, str], ages: Ages, values: Floats) -> Table | None:
    """Death rates from another column of a life table."""
    if kinds[name] == "Lx":
        return from_person_years(sheet, name, ages.closed(), values, ages.and_older)
    if kinds[name] == "lx":
        dying = from_survivors(sheet, name, values)
    else:
        sheet.refuse(values > 1, name, "is a chance above 1. Correct it.")
        dying = values if kinds[name] == "qx" else 1 - values
    # Only a column for the same sex can help with the last group, so there must be just one of its kind.
    others = {
        kind: sheet.numbers(each)
        for each, kind in kinds.items()
        if kind in ("ex", "lx", "Lx") and list(kinds.values()).count(kind) == 1
    }
    expectancy = others.get("ex", np.full(len(values), np.nan))
    if "ex" not in others and {"lx", "Lx"} <= set(others) and (ages.and_older or dying[-1] == 1):
        expectancy[-1] = others["Lx"][-1] / (others["lx"][-1] or np.nan)
    return from_chances(ages.closed(), dying, expectancy)


def _check_missing(sheet: Sheet, name: str, ages: Ages, values: Floats, result: Table | None) -> None:
    """Let rates be missing at the oldest ages alone, where the last rate goes on."""
    if not (missing := np.isnan(values)).any():
        return
    at = int(missing.argmax())
    starts = ages.edges[:at]
    if result is not None and np.exp(-result(starts) @ np.diff(ages.edges[: at + 1])) < FEW_SURVIVORS:
        return
    if not missing[at:].all() or result is None:
        sheet.fail(at, name, "is not a rate, and older ages have one. Fill it in.")
    warn(
        f'{sheet.name}, row {sheet.frame.index[at]}: "{name}" is missing from here on, so the rate before goes on.',
        UserWarning,
    )
