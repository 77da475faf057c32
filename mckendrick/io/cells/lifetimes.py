"""Reads tracked cells, from a table of cells or from a tracker's export."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..._util.errors import warn
from ..tables.headers import UNITS, key
from ..tables.sheet import Sheet
from .cell_table import Film, combined, film_table
from .records import Choices, Remarks
from .settle import settled_cells
from .table_kinds import films_of, narrowed, open_tables, read_source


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
    entry: str | None = None,
    frame: str | None = None,
    film: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    fates: Mapping[Any, str] | None = None,
    layout: str | None = None,
    frame_interval: float | None = None,
    time_unit: str | None = None,
    keep_founders: bool = False,
    mother_keeps_id: bool | None = None,
    single_child: str | None = None,
    early_ends: str | None = None,
    complete_only: bool | None = None,
    sheet: Any = None,
    header: Any = None,
    encoding: Any = None,
    decimal: Any = None,
    **select: Any,
) -> pd.DataFrame:
    """Read tracked cells: a table with a row for each cell, or what a tracker exports.

    Exports may be the Cell Tracking Challenge's four columns, TrackMate's spots and edges, or any table with a row for
    each cell in each frame. There, a cell lives from its first frame to its daughters' first frame, and any other end
    is censored. Print ``attrs["reading"]`` to see what was taken for what.

    Parameters
    ----------
    path : path, DataFrame, or a list of them
        CSV, TSV, spaced text or xlsx. A list holds spots and edges, or several films.
    duration, birth, end, fate, type, cell, parent : str, optional
        The columns' names, where they are not recognised. `cell` and `parent` hold ids.
    entry : str, optional
        The column of ages at which cells were first seen. A duration is still the age at the end.
    frame : str, optional
        In a table of frames, the column of frames or times.
    film : str or list of str, optional
        The columns within which ids are unique. Names such as replicate, position and file are recognised.
    ignore : str or list of str, optional
        Columns that are not what their names suggest.
    fates : {value: "divided", "died" or "censored"}, optional
        The meaning of the file's own codes.
    layout : {"cells", "tracks", "frames"}, optional
        What a row is: a cell; a track, with its first and last frame; or a cell in one frame.
    frame_interval : float, optional
        The time from one frame to the next, for a table that counts frames.
    time_unit : str, optional
        A label, in place of the one in the header. Nothing is converted.
    keep_founders : bool
        Take the first cell of each lineage as newborn. By default its age is unknown, and it is left out.
    mother_keeps_id : bool, optional
        Whether one daughter goes on under her mother's id. By default the times tell.
    single_child : {"continues", "daughter"}, optional
        What a link to a single child means, where no column gives fates.
    early_ends : {"censored", "died"}, optional
        The fate of a cell that ends before the film does, without dividing. By default it is censored.
    complete_only : bool, optional
        Whether the table holds only the lives that ended within the film. A fit then allows for the long ones that are
        missing. By default the times tell.
    sheet, header, encoding, decimal : optional
        A workbook's sheet, the number of the header's row (0 for none), a text's encoding and the decimal mark, where
        the file leaves them open. With a list of files, each may be a list too.
    **select
        Keeps the rows with these values, as in ``replicate=1``.

    Returns
    -------
    DataFrame
        The cells used, indexed by their first row in the file: `duration`, `fate`, `type`, `mother_type` and `lineage`.
        Where the file tells them, also `cell`, `parent`, `birth`, `end`, `entry_age`, `mother_duration` and
        `longest_visible`, the time from a cell's birth to the end of the film.

        Its `attrs` are `reading`, the account in words; `columns`, by role; `median_cycle_time`; `time_unit`;
        `report`, which counts every row as "used" or under the reason why not; and `notes`, on what was assumed.

    Examples
    --------
    >>> table = pd.DataFrame({"birth_h": [None, 2, 2], "end_h": [2, 5, 6], "divided": [1, 1, 0]})
    >>> cells = read_lifetimes(table)
    >>> cells.duration.tolist(), cells.attrs["time_unit"], cells.attrs["report"]
    ([3.0, 4.0], 'h', {'used': 2, 'founder of unknown age': 1})
    """
    named = {"duration": duration, "birth": birth, "end": end, "entry": entry, "frame": frame}
    named |= {"fate": fate, "type": type, "cell": cell, "parent": parent}
    choices = Choices(
        named=named,
        film=film,
        fates=fates,
        layout=layout,
        frame_interval=frame_interval,
        keep_founders=keep_founders,
        mother_keeps_id=mother_keeps_id,
        single_child=single_child,
        early_ends=early_ends,
        complete_only=complete_only,
    )
    forms = {"sheet": sheet, "header": header, "encoding": encoding, "decimal": decimal}
    general = Remarks()
    films = []
    for table, edges in films_of(open_tables(path, choices, forms, select), general):
        films.append(_read_film(narrowed(table, select, ignore), edges, choices))
    if time_unit is not None:
        _warn_of_unit(films[0], time_unit)
    cells = combined(films, time_unit, general.notes)
    for each in films:
        for warning in each.remarks.warnings:
            warn(f"{each.name}: {warning}", UserWarning)
    return cells


def checked_again(cells: pd.DataFrame) -> pd.DataFrame:
    """Columns of an earlier result, which may have been edited since. Its warnings were given when it was read."""
    choices = Choices(layout="cells")
    (table,) = open_tables(cells, choices, dict.fromkeys(["sheet", "header", "encoding", "decimal"]), {})
    return combined([_read_film(table, None, choices)], cells.attrs.get("time_unit"), [])


def _warn_of_unit(film: Film, label: str) -> None:
    """Warn of a label that contradicts the table's own unit, since it converts nothing."""
    if film.unit is None or UNITS.get(key(label), film.unit) == film.unit:
        return
    remedy = f'Leave the unit out, or pass time_unit="{film.unit}".'
    if film.unit == "frame":
        remedy = f"Give the {label} from one frame to the next in frame_interval=."
    film.remarks.warnings.append(
        f'The times are in "{film.unit}". They are labelled "{label}", not converted. {remedy}'
    )


def _read_film(table: Sheet, edges: Sheet | None, choices: Choices) -> Film:
    remarks = Remarks()
    rows = len(table.frame)
    table, source = read_source(table, edges, choices, remarks)
    cells = settled_cells(source, choices, table.name, remarks)
    return film_table(table, source, cells, rows, choices, remarks)
