"""What the name of a column says that it holds, in a table of cells."""

import re
from functools import lru_cache

from ..tables.headers import UNITS, key, without_unit, words
from ..tables.sheet import Sheet


def _timed(*events: str) -> str:
    return " ".join(f"{each} {each}time t{each} time{each} timeof{each} timeat{each} {each}at" for each in events)


# Names as keys, without units. Each role lists groups of names, and an earlier group wins.
_NAMES = {
    "duration": [
        "duration lifetime lifetimes durations lifespan generationtime gentime interdivisiontime interdivision "
        "intermitotictime imt cycletime cellcycletime cyclelength cellcyclelength cycleduration cellcycleduration "
        "cellcycle divisioninterval waitingtime ageatdivision divisionage ageatend ageatexit exitage"
    ],
    "birth": [_timed("birth", "born"), _timed("start", "started", "begin", "first") + " firstseen t0"],
    "end": [_timed("end", "ended"), _timed("stop", "finish", "last", "fate", "exit") + " lastseen t1"],
    # An age if it stands alone; beside a time of birth, often a time on the same clock.
    "event": [_timed("division", "div", "event") + " divisiontimes timetodivision doublingtime", "time t tau age"],
    "entry": ["entryage ageatentry agefirstseen ageatstart startage initialage", "entry entrytime"],
    "longest_visible": ["longestvisible"],
    "mother_duration": ["motherduration"],
    "fate": ["fate fates cellfate finalfate fatecode", "outcome event eventtype endreason endtype typeofend", "status"],
    "divided": ["divided divides hasdivided isdivided diddivide observed eventobserved complete completed uncensored"],
    "died": ["died dead isdead iscelldead death apoptotic isapoptotic"],
    "censored": ["censored iscensored rightcensored censor cens censoring endofexpt endofexperiment"],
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
TIME_ROLES = frozenset(["duration", "birth", "end", "event", "entry"])
# A name that is known only once a word is dropped ranks after every name that is known as it stands.
_INDIRECT = 10
# After a unit, these words show that a column holds a statistic of times and not the times.
_STATISTIC_WORDS = frozenset(["sd", "std", "se", "sem", "err", "error", "var", "cv", "mean", "median", "max", "min"])

_FILMS = "replicate rep position pos file filename film movie video experiment exp well channel trap field fov run"
_MORE_FILMS = "dish plate site chamber lane peak positionn xy scene series"
_CONDITIONS = "condition treatment strain medium drug dose genotype"
FILMS = frozenset(name + end for name in f"{_FILMS} {_MORE_FILMS} {_CONDITIONS}".split() for end in ("", "id"))
CONDITIONS = frozenset(_CONDITIONS.split())
TALLIES = frozenset(["count", "counts", "frequency", "freq", "n", "ncells", "numberofcells", "cellcount"])

_REMARK = re.compile(r"\s*[(\[\uff08][^()\[\]]*[)\]\uff09]'*$")
_CHILD = re.compile(r"(child|daughter)(id)?[12ab](id)?|(first|second|left|right)(child|daughter)(id)?")
# MTrackJ's "t [min]" becomes "tmin" once it has been through R.
_TIME_WITH_UNIT = re.compile(r"(?:t|time)(sec|min|h|hr|hours)")


@lru_cache(maxsize=4096)
def ranked_role(name: str) -> tuple[str, int]:
    """What a column of this name would hold, or "", and a rank that is lowest for the surest names."""
    if found := _look_up(name):
        return found
    parts = words(_REMARK.sub("", name) or name)
    shorter = []
    if parts[:1] == ["cell"]:
        shorter.append(parts[1:])
    if (at := _unit_inside(parts)) is not None:
        shorter.append(parts[:at])
    for each in shorter:
        found = _look_up(" ".join(each))
        if found and found[0] in TIME_ROLES:
            return found[0], found[1] + _INDIRECT
    return "", 0


def role_of(name: str) -> str | None:
    """What a column of this name would hold."""
    return ranked_role(name)[0] or None


def bare(name: str) -> str:
    """A column's name as a key, without its unit or a remark in brackets."""
    return without_unit(_REMARK.sub("", name) or name)[0]


def plain_key(name: str) -> str:
    """A column's name as a key, without a remark in brackets, or the prefix that CellProfiler gives to metadata."""
    return key(_REMARK.sub("", name) or name).removeprefix("metadata")


def unit_of(table: Sheet, column: str) -> str | None:
    """The unit of time of a column. It may stand inside the name, as in gen_time_min_ss."""
    if unit := table.unit(column):
        return unit
    if joined := _TIME_WITH_UNIT.fullmatch(key(column)):
        return UNITS[joined[1]]
    parts = words(column)
    at = _unit_inside(parts)
    return None if at is None else UNITS[parts[at]]


def is_coordinate(name: str, columns: list[str]) -> bool:
    """Whether the y at the end of a name is a position, and does not stand for years."""
    parts = words(name)
    return parts[-1:] == ["y"] and any(words(other) == [*parts[:-1], "x"] for other in columns)


def film_columns(table: Sheet) -> list[str]:
    """The columns whose names say that they tell films apart."""
    return [column for column in table.columns if plain_key(column) in FILMS]


def child_columns(table: Sheet) -> list[str]:
    """The columns that give the ids of a cell's daughters."""
    return [column for column in table.columns if _CHILD.fullmatch(key(column))]


def _look_up(name: str) -> tuple[str, int] | None:
    """Only a time has a unit, so lineage_y is no lineage."""
    timed = _RANKS.get(bare(name))
    if timed and timed[0] in TIME_ROLES:
        return timed
    if without_unit(name)[0] == "divided" and without_unit(name)[1]:
        return _RANKS["divisiontime"]
    return _RANKS.get(key(_REMARK.sub("", name) or name))


def _unit_inside(parts: list[str]) -> int | None:
    """The place of a unit that other words follow. A single letter is too easily something else."""
    for at, word in enumerate(parts[1:-1], 1):
        if word in UNITS and (len(word) > 1 or word == "h") and not _STATISTIC_WORDS & set(parts[at + 1 :]):
            return at
    return None
