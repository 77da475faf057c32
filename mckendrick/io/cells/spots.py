"""Reads tables of spots. A spot is a cell in one frame, with an id of its own and a link to the spot before.

TrackMate keeps the links in a second table, of edges. CellProfiler names the earlier object and its image.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._util.checks import Ints
from ..._util.errors import ModelError
from ..tables.headers import listing
from ..tables.sheet import Sheet
from .cell_rows import named_films
from .clock import Clock, find_clock, usual_step
from .columns import stated_roles
from .fates import read_fates, with_deaths_marked
from .frames import other_roles
from .header_words import film_columns, plain_key, role_of
from .links import film_numbers, find_links, groups, ids
from .records import DIED, OPEN, CellSource, Choices, Remarks, Roles, tracks
from .track_rows import STEP_TOLERANCE, TrackRows

_SOURCE = re.compile(r"(spot)?source(spot)?(id)?")
_TARGET = re.compile(r"(spot)?target(spot)?(id)?")
_SPOT = re.compile(r"(spot|node)?id")
_OBJECT = re.compile(r".*numberobjectnumber")
_PARENT_IMAGE = re.compile(r".*parentimagenumber.*")
_PARENT_OBJECT = re.compile(r".*parentobjectnumber.*")
# In a table of spots, at least this share of the links, and this many, go one frame forward.
NEXT_FRAME_SHARE = 0.8
FEWEST_LINKS = 4
# Errors of tracking spoil few links, so at least this share of them are sound.
FOUND_SHARE = 0.95
_BOTH = 'Give the tables of spots and of edges together, as in ["spots.csv", "edges.csv"].'


def is_spot_name(name: str) -> bool:
    """Whether a column of this name belongs in a table of spots or of edges."""
    return any(form.fullmatch(plain_key(name)) for form in (_SOURCE, _TARGET, _SPOT, _PARENT_IMAGE, _PARENT_OBJECT))


def is_edges(table: Sheet) -> bool:
    """Whether each row is a link from one spot to another."""
    return bool(_matching(table, _SOURCE) and _matching(table, _TARGET))


def is_trackmate_spots(table: Sheet) -> bool:
    """Whether this is TrackMate's table of spots, in which a track is a whole tree and no row names its parent."""
    keys = set(map(plain_key, table.columns))
    has_parents = any(role_of(column) == "parent" for column in table.columns)
    return {"trackid", "positiont"} <= keys and bool(_matching(table, _SPOT)) and not has_parents


def refuse_half(table: Sheet) -> None:
    """Refuse spots without their edges, or edges without their spots."""
    if is_edges(table):
        raise ModelError(f"{table.name} holds the links between spots, but not their frames. {_BOTH}")
    if is_trackmate_spots(table):
        raise ModelError(f"{table.name} holds TrackMate's spots, but not the links that show divisions. {_BOTH}")


def read_spots_and_edges(spots: Sheet, edges: Sheet, choices: Choices, remarks: Remarks) -> CellSource:
    """The spots of one table, linked by the edges of another."""
    clock = find_clock(spots, choices)
    cell = stated_roles(spots, {"cell": choices.named.get("cell")}).get("cell") or _first(spots, _SPOT)
    if clock is None or cell is None:
        raise ModelError(
            f"{spots.name} has no column of {'frames' if clock is None else 'ids'} among: {listing(spots.columns)}. "
            'Name them, as in frame="...", cell="...".'
        )
    index = pd.Index(ids(spots, cell))
    spots.refuse(index.duplicated(), cell, "is the id of an earlier spot too. Give each film its own two files.")
    columns = [_matching(edges, form)[0] for form in (_SOURCE, _TARGET)]
    source, target = (index.get_indexer(ids(edges, column)) for column in columns)
    if not spots.skipped.get("not selected"):
        problem = f"is no spot of {spots.name}. Export both tables from the same tracking."
        edges.refuse(source < 0, columns[0], problem)
        edges.refuse(target < 0, columns[1], problem)
    found = (source >= 0) & (target >= 0)
    source = source[found]
    target = target[found]
    # An edge that was drawn by hand may point back in time.
    backward = clock.times[source] > clock.times[target]
    earlier = np.where(backward, target, source)
    later = np.where(backward, source, target)
    mother = np.full(len(index), -1)
    mother[later[::-1]] = earlier[::-1]
    if merges := int((mother[later] != earlier).sum()):
        remarks.warnings.append(f"{merges} links merge a cell into another, and are dropped. That cell ends there.")
    roles = {"cell": cell, "link": " to ".join(columns)}
    return _source(spots, clock, index.to_numpy(), mother, roles, f"spots, with the edges of {edges.name}", choices)


def read_linked_spots(table: Sheet, choices: Choices) -> CellSource | None:
    """The spots of a table in which each names the one before; or None if this is no such table."""
    if _matching(table, _PARENT_IMAGE) and _matching(table, _PARENT_OBJECT):
        return _read_cellprofiler(table, choices)
    if choices.named.get("duration") is not None or {"duration", "birth"} & set(map(role_of, table.columns)):
        return None
    stated = stated_roles(table, {role: choices.named.get(role) for role in ("cell", "parent")})
    cell = stated.get("cell") or _first(table, _SPOT) or _with_role(table, "cell")
    parent = stated.get("parent") or _with_role(table, "parent")
    clock = find_clock(table, choices) if cell and parent else None
    if cell is None or parent is None or clock is None:
        return None
    mother = find_links(table, cell, parent, named_films(table, choices) or film_columns(table)).mother
    steps = (clock.times - clock.times[mother])[mother >= 0]
    to_next_frame = np.abs(steps / usual_step(steps) - 1) < STEP_TOLERANCE
    children = np.bincount(mother[mother >= 0])
    if len(steps) < FEWEST_LINKS or to_next_frame.mean() < NEXT_FRAME_SHARE:
        return None
    if (children == 1).sum() <= (children > 1).sum():
        return None
    roles = {"cell": cell, "link": parent}
    return _source(table, clock, table.frame[cell].to_numpy(), mother, roles, "a row for each spot", choices)


def read_relabelled(
    table: Sheet, clock: Clock, ways: list[TrackRows], parent: str, choices: Choices
) -> CellSource | None:
    """The spots of a table whose labels are given afresh in each frame, with parents from the frame before.

    It is None if no column of labels holds nearly all the parents.
    """
    parents = ids(table, parent)
    frame = pd.factorize(clock.times, sort=True)[0]
    options = []
    for way in ways:
        labels = ids(table, way.cell)
        film = groups(table, way.films)
        index = pd.MultiIndex.from_arrays([film, frame, labels])
        if not index.is_unique:
            continue
        mother = index.get_indexer(pd.MultiIndex.from_arrays([film, frame - 1, parents]))
        named = ~pd.isna(parents) & (parents != -1) & ((parents != 0) | (mother >= 0))
        children = np.bincount(mother[mother >= 0], minlength=1)
        # Under the wrong column, some labels would have no successor and others many.
        if (mother[named] >= 0).mean() >= FOUND_SHARE and (children[children > 0] <= 2).mean() >= FOUND_SHARE:
            options.append(((mother >= 0).sum(), way.cell, mother))
    if not options:
        return None
    _, cell, mother = max(options, key=lambda option: option[0])
    layout = "a row for each spot, which names its label in the frame before"
    return _source(table, clock, table.frame.index.to_numpy(), mother, {"cell": cell, "link": parent}, layout, choices)


def _read_cellprofiler(table: Sheet, choices: Choices) -> CellSource:
    """CellProfiler numbers the objects afresh in each image, and gives both sisters their mother's label."""
    parents = _matching(table, _PARENT_OBJECT)
    if (named := choices.named.get("parent")) is not None:
        parents = [table.require(named, "parent")]
    if len(parents) > 1:
        raise ModelError(
            f'{table.name} has several trackings: {listing(parents)}. Choose, as in parent="{parents[0]}".'
        )
    parent_image = plain_key(parents[0]).replace("parentobject", "parentimage")
    objects = _first(table, _OBJECT) if table.find("ObjectNumber") is None else None
    columns = ["ImageNumber", objects or "ObjectNumber", parent_image, parents[0]]
    image, number, earlier_image, earlier_number = (
        table.numbers(table.require(name, "CellProfiler's links")) for name in columns
    )
    width = 1 + np.fmax.reduce(np.append(number, earlier_number), initial=0)
    index = pd.Index(image * width + number)
    problem = "is an earlier object of the same image too. Give each run of CellProfiler its own file."
    table.refuse(index.duplicated(), table.require(columns[1], "cell"), problem)
    mother = np.where(earlier_number > 0, index.get_indexer(earlier_image * width + earlier_number), -1)
    clock = find_clock(table, choices) or Clock(table.require("ImageNumber", "frame"), image, "frame")
    layout = "CellProfiler's objects, a row for each in each frame"
    return _source(table, clock, table.frame.index.to_numpy(), mother, {"link": parents[0]}, layout, choices)


def _source(
    table: Sheet, clock: Clock, names: np.ndarray, mother: Ints, roles: Roles, layout: str, choices: Choices
) -> CellSource:
    """Each spot as a track of one frame."""
    table.refuse(np.isnan(table.numbers(clock.column)), clock.column, "is no frame. Give every spot one.")
    roles = {"frame": clock.column} | roles
    table, roles = with_deaths_marked(table, roles | other_roles(table, roles, choices))
    films = film_numbers(table, named_films(table, choices) or film_columns(table), mother)
    records = tracks(np.arange(len(names)), names, clock.times, clock.times, mother, films)
    fates = read_fates(table, roles, choices.fates, np.zeros(len(names), dtype=bool))
    if fates is not None:
        # A dead cell may stay in view. Its later spots are cut off, and so become founders, which are left out.
        is_dead = fates == DIED
        children = records.children()
        continues = (mother >= 0) & (children[mother] == 1)
        if not (continues & is_dead & ~is_dead[mother]).any():
            is_dead &= children == 0  # Every spot repeats its cell's final fate.
        mother = np.where((mother >= 0) & is_dead[mother], -1, mother)
        records = replace(records, fate=np.where(is_dead, DIED, OPEN), mother=mother, founder=mother < 0)
    step = usual_step((clock.times - clock.times[mother])[mother >= 0])
    return CellSource(records, layout, roles, clock.unit, step)


def _matching(table: Sheet, form: re.Pattern[str]) -> list[str]:
    return [column for column in table.columns if form.fullmatch(plain_key(column))]


def _first(table: Sheet, form: re.Pattern[str]) -> str | None:
    return next(iter(_matching(table, form)), None)


def _with_role(table: Sheet, role: str) -> str | None:
    """The column of this role that speaks least of tracks, since a track is many spots."""
    columns = [column for column in table.columns if role_of(column) == role]
    return min(columns, key=lambda column: "track" in plain_key(column), default=None)
