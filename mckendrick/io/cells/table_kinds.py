"""Opens the files of tracked cells, and tells what a row of each stands for."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._util.checks import show
from ..._util.errors import ModelError
from ..tables.headers import key
from ..tables.reader import read_sheet
from ..tables.sheet import Sheet, chosen_rows
from .cell_rows import read_cell_rows
from .clock import is_clock_name
from .columns import numbers_or_none
from .frames import parents_of_spots, read_frames
from .header_words import CONDITIONS, role_of
from .other_tables import refuse_whole_trees
from .records import CellSource, Choices, Remarks
from .spots import is_edges, is_spot_name, read_linked_spots, read_relabelled, read_spots_and_edges, refuse_half
from .track_rows import find_tracks, one_row_a_cell

# The Cell Tracking Challenge gives a track's label, its first and last frames, and its parent, without a header.
_CHALLENGE = {"cell": "label", "birth": "first frame", "end": "last frame", "parent": "parent"}


def open_tables(path: Any, choices: Choices, forms: Mapping[str, Any], select: Mapping[str, Any]) -> list[Sheet]:
    """A table for each file. `forms` holds arguments of `read_sheet`, for all files or as a list by file."""
    if not isinstance(path, list | tuple):
        return [_open(path, choices, forms, select)]
    if not path or not all(isinstance(each, str | os.PathLike | pd.DataFrame) for each in path):
        raise ModelError(f"path is {show(path)}. Give the name of a file, or a list of them.")
    by_file = {}
    for name, given in forms.items():
        by_file[name] = list(given) if isinstance(given, list | tuple) else [given] * len(path)
        if len(by_file[name]) != len(path):
            raise ModelError(f"{name} has {len(given)} entries for {len(path)} files. Give one, or one for each file.")
    return [
        _open(each, choices, {name: given[at] for name, given in by_file.items()}, select)
        for at, each in enumerate(path)
    ]


def films_of(tables: list[Sheet], remarks: Remarks) -> list[tuple[Sheet, Sheet | None]]:
    """Each table of cells or spots, with its table of edges if it has one. The two kinds are paired in their order."""
    edges = [table for table in tables if is_edges(table)]
    others = [table for table in tables if not is_edges(table)]
    if not edges:
        return [(table, None) for table in tables]
    spots = []
    for table in others:
        try:
            refuse_whole_trees(table)
            spots.append(table)
        except ModelError:
            remarks.notes.append(f"{table.name} has a row for each whole tree, and is not needed.")
    if not spots:
        refuse_half(edges[0])
    if len(spots) != len(edges):
        raise ModelError(
            f"There are {len(edges)} tables of edges and {len(spots)} others. Give each film's spots and its edges."
        )
    return list(zip(spots, edges, strict=True))


def narrowed(table: Sheet, select: Mapping[str, Any], ignore: str | Sequence[str] | None) -> Sheet:
    """The rows that are selected, without the columns that are to be ignored."""
    size = len(table.frame)
    for name, wanted in select.items():
        table = table.rows(chosen_rows(table, table.require(name, "choosing rows"), wanted))
    if ignore is not None:
        names = ignore if isinstance(ignore, list | tuple) else [ignore]
        table = replace(table, frame=table.frame.drop(columns=[table.require(name, "ignore") for name in names]))
    return _without_excluded(replace(table, skipped=table.skipped | {"not selected": size - len(table.frame)}))


def _without_excluded(table: Sheet) -> Sheet:
    """Cell-ACDC keeps the rows of the cells that its user has excluded from analysis, and marks them."""
    column = table.find("is_cell_excluded")
    if column is None:
        return table
    marked = np.asarray(table.labels(column).map(key, na_action="ignore").isin(["1", "true", "yes"]))
    if marked.all():
        raise ModelError(f'{table.name} marks every row as excluded. To read them, pass ignore="{column}".')
    return replace(table.rows(~marked), skipped=table.skipped | {"marked as excluded": int(marked.sum())})


def read_source(table: Sheet, edges: Sheet | None, choices: Choices, remarks: Remarks) -> tuple[Sheet, CellSource]:
    """The records of a film, and the table whose rows they point at."""
    if edges is not None:
        return table, read_spots_and_edges(table, edges, choices, remarks)
    if _is_challenge(table) and choices.layout in (None, "tracks") and not any(choices.named.values()):
        table = replace(table, frame=table.frame.set_axis(list(_CHALLENGE.values()), axis=1))
        source = read_cell_rows(table, replace(choices, named=_CHALLENGE, layout="cells"), remarks)
        return table, replace(source, layout="the Cell Tracking Challenge's four columns", step=1.0)
    if choices.layout in ("cells", "tracks"):
        return table, read_cell_rows(table, choices, remarks)
    refuse_whole_trees(table)
    refuse_half(table)
    frames = _as_frames(table, choices, remarks)
    if frames is not None:
        return frames
    spots = read_linked_spots(table, choices)
    return table, spots or read_cell_rows(table, choices, remarks)


def _as_frames(table: Sheet, choices: Choices, remarks: Remarks) -> tuple[Sheet, CellSource] | None:
    """The table read as frames of tracks, if it is that."""
    if any("parentobjectnumber" in key(column) for column in table.columns):
        return None
    duration = choices.named.get("duration")
    if duration is not None and is_clock_name(table.require(duration, "duration")):
        return None
    try:
        found = find_tracks(table, choices)
    except ModelError:
        # An id that is shared within a frame may be that of a whole tree, beside the ids of the spots.
        if spots := read_linked_spots(table, choices):
            return table, spots
        raise
    if found is None:
        return None
    clock, ways = found
    parents = parents_of_spots(table, ways[0], choices)
    are_spots = bool(parents) or len(ways[0].starts) == len(ways[0].order)
    if are_spots and (spots := read_linked_spots(table, choices)):
        return table, spots
    if parents and (spots := read_relabelled(table, clock, ways, parents[0], choices)):
        return table, spots
    cells = one_row_a_cell(table, clock, ways[0], choices, remarks) if choices.layout is None else None
    if cells is None:
        return table, read_frames(table, clock, ways, choices, remarks)
    named = {**choices.named, "frame": None, "cell": ways[0].cell}
    cells = replace(cells, frame=cells.frame.drop(columns=clock.column))
    source = read_cell_rows(cells, replace(choices, named=named), remarks)
    return cells, replace(source, layout="a row for each cell in each frame, which repeats the cell's own times")


def _open(path: Any, choices: Choices, form: Mapping[str, Any], select: Mapping[str, Any]) -> Sheet:
    named = {key(name) for name in choices.named.values() if name is not None}
    texts = {key(name) for name in (choices.named.get("type"), choices.named.get("fate"), *select) if name is not None}

    def known(name: str) -> bool:
        return role_of(name) is not None or key(name) in named or is_clock_name(name) or is_spot_name(name)

    def is_label(name: str) -> bool:
        return role_of(name) in ("type", "mother_type", "fate") or key(name) in texts | CONDITIONS

    may_lack_header = form["header"] is None and not named and not isinstance(path, pd.DataFrame)
    try:
        table = read_sheet(path, known, is_label, **form)
    except ModelError:
        if may_lack_header and (challenge := _challenge_below_title(path, form)):
            return challenge
        raise
    has_four_names = len(table.columns) == len(_CHALLENGE) and "#" not in table.columns
    has_header = has_four_names or sum(map(known, table.columns)) > 1
    is_list_of_numbers = len(table.columns) == 1 and table.frame.dtypes.iloc[0].kind in "iuf"
    if may_lack_header and not has_header and not is_list_of_numbers:
        return _challenge_below_title(path, form) or table
    return table


def _challenge_below_title(path: Any, form: Mapping[str, Any]) -> Sheet | None:
    """The file as the Challenge's four columns, if it is that. A title above them would pass for their header."""
    try:
        table = read_sheet(path, lambda _: False, lambda _: False, **{**form, "header": 0})
    except ModelError:
        return None
    return table if _is_challenge(table) else None


def _is_challenge(table: Sheet) -> bool:
    """Whether a table has the Challenge's four columns, under no names or under its letters L, B, E and P."""
    unnamed = all(column.startswith("column ") or column.isdigit() for column in table.columns)
    if len(table.columns) != len(_CHALLENGE) or not (unnamed or "".join(map(key, table.columns)) == "lbep"):
        return False
    columns = [numbers_or_none(table, column) for column in table.columns]
    if any(values is None or (values % 1 != 0).any() for values in columns):
        return False
    label, first, last, parent = np.array(columns)
    has_parent = np.isin(parent, label)
    return bool(pd.Index(label).is_unique and (first <= last).all() and np.mean(has_parent | (parent <= 0)) > 0.5)
