"""Which column of a table of cells holds what."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._util.errors import ModelError
from ..by_age.terms import is_life_table_column
from ..tables.headers import listing, without_unit
from ..tables.sheet import Sheet
from .links import groups


def _timed(*events: str) -> str:
    return " ".join(f"{each} {each}time t{each} time{each} timeof{each} timeat{each} {each}at" for each in events)


# Names as keys, without units. Each role lists groups of names, and an earlier group wins.
_NAMES = {
    "duration": [
        "duration lifetime lifetimes durations lifespan generationtime gentime interdivisiontime interdivision "
        "intermitotictime imt cycletime cellcycletime cyclelength cellcyclelength cycleduration cellcycleduration "
        "cellcycle divisioninterval waitingtime ageatdivision divisionage ageatend"
    ],
    "birth": [_timed("birth", "born"), _timed("start", "started", "begin", "first") + " firstseen t0"],
    "end": [_timed("end", "ended"), _timed("stop", "finish", "last", "fate", "exit") + " lastseen t1"],
    # An age if it stands alone; beside a time of birth, often a time on the same clock.
    "event": [_timed("division", "div", "event") + " divisiontimes timetodivision doublingtime", "time t tau age"],
    "fate": ["fate fates cellfate finalfate fatecode", "outcome event eventtype endreason", "status"],
    "divided": ["divided divides hasdivided isdivided diddivide observed eventobserved complete completed uncensored"],
    "died": ["died dead isdead death"],
    "censored": ["censored iscensored rightcensored censor cens censoring"],
    "type": ["type celltype", "phenotype"],
    "mother_type": ["mothertype parenttype"],
    "cell": ["cell cellid", "id cellno cellnumber cellname", "track trackid label"],
    "parent": ["parent parentid parentcell parentcellid mother motherid mothercell parenttrack parenttrackid"],
    "founder": ["founder isfounder"],
    "lineage": ["lineage lineageid tree treeid family clone colony"],
}
_RANKS = {
    name: (role, rank) for role, groups in _NAMES.items() for rank, group in enumerate(groups) for name in group.split()
}
_FILMS = "replicate rep position pos file filename film movie video experiment exp well channel trap field fov run"
_CONDITIONS = "condition treatment strain medium drug dose genotype"
FILMS = frozenset(name + end for name in (_FILMS + " " + _CONDITIONS).split() for end in ("", "id"))
CONDITIONS = frozenset(_CONDITIONS.split())
TALLIES = frozenset(["count", "counts", "frequency", "freq", "n", "ncells", "numberofcells", "cellcount"])
_REMARK = re.compile(r"\s*[(\[][^()\[\]]*[)\]]'*$")
# An event before birth in fewer than this share of rows is a slip; in more, the column must hold ages.
MOST_SLIPS = 0.2
# Times that rise in this share of at least this many rows are a clock. Half of all durations exceed the one before.
RISING, FEWEST_READINGS = 0.85, 5

Roles = dict[str, str]


def role_of(name: str) -> str | None:
    """What a column of this name would hold."""
    return _RANKS.get(bare(name), (None,))[0]


def bare(name: str) -> str:
    """A column's name as a key, without its unit or a remark in brackets."""
    return without_unit(_REMARK.sub("", name) or name)[0]


def find_roles(sheet: Sheet, named: dict[str, Any]) -> Roles:
    """The column for each role: those that the caller named, and then those that are recognised."""
    roles = {role: sheet.require(name, role) for role, name in named.items() if name is not None}
    stated = set(roles)
    ignored = {"duration"} if "end" in stated else set()
    ignored |= {"end", "event"} if "duration" in stated and "end" not in stated else set()
    ignored |= {"divided", "died", "censored"} if "fate" in stated else set()
    found: dict[str, dict[int, list[str]]] = {}
    for column in sheet.columns:
        role, rank = _RANKS.get(bare(column), ("", 0))
        if role and role not in stated | ignored and column not in roles.values():
            found.setdefault(role, {}).setdefault(rank, []).append(column)
    if {"duration", "end"} & {*found, *roles} and {"duration", "birth"} & {*found, *roles}:
        found.pop("event", None)
    for role, ranked in found.items():
        best = ranked[min(ranked)]
        # Times are often given both in frames and on the clock.
        best = [column for column in best if sheet.unit(column) != "frame"] or best
        if len(best) > 1:
            argument = {"event": "duration", "divided": "fate", "died": "fate", "censored": "fate"}.get(role, role)
            remedy = f'Choose one, as in {argument}="{best[0]}".' if argument in named else "Keep one."
            raise ModelError(
                f"{sheet.name} has several columns that could give the {argument}: {listing(best)}. {remedy}"
            )
        roles[role] = best[0]
    if event := roles.pop("event", None):
        roles["end" if "birth" in roles and _on_the_clock(sheet, event, roles["birth"]) else "duration"] = event
    if not roles and len(sheet.columns) == 1:
        roles["duration"] = sheet.columns[0]
    if "duration" not in roles and not {"birth", "end"} <= set(roles):
        raise ModelError(
            f"{sheet.name} has no column of durations, nor columns of birth and end times, among: "
            f'{listing(sheet.columns)}. Name them, as in duration="..." or birth="...", end="...".'
        )
    return roles


def _on_the_clock(sheet: Sheet, event: str, birth: str) -> bool:
    """Whether a column holds times rather than ages. A few times before birth are slips, and are reported later."""
    early = float(np.mean(sheet.numbers(event) < sheet.numbers(birth)))
    return bare(event) not in ("age", "tau") and early < MOST_SLIPS


def one_row_a_cell(sheet: Sheet, roles: Roles, films: list[str]) -> None:
    """Refuse a tracker's frames, a life table or a growth curve, whose times or ages would pass for durations."""
    if bare(column := roles.get("duration", "")) not in ("time", "t", "age"):
        return
    remedy = f'Give each cell one row, or pass duration="{column}" if each row is a whole life.'
    unused = [each for each in sheet.columns if each not in [*roles.values(), *films]]
    if "cell" in roles:
        again = pd.Index(groups(sheet, [*films, roles["cell"]])).duplicated()
        sheet.refuse(again, roles["cell"], f"is in an earlier row too, as in a table of frames. {remedy}")
    elif len(roles) == 1 and unused:
        if bare(column) == "age" and (rates := list(filter(is_life_table_column, unused))):
            raise ModelError(
                f"{sheet.name} looks like a life table, with {listing(rates)} by age. Use read_life_tables."
            )
        if len(times := sheet.numbers(column)) >= FEWEST_READINGS and np.mean(np.diff(times) > 0) >= RISING:
            raise ModelError(f'{sheet.name} looks like a series of readings: "{column}" rises row by row. {remedy}')
