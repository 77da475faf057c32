"""The figure of a lineage tree."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._util.checks import Floats, Ints, show, whole
from .._util.errors import ModelError
from . import style

# More branches than this merge into a block of colour.
MOST_BRANCHES = 1000
# The symbol at the end of a life, for each fate that has one.
_FATE_MARKERS = {"died": "x", "washed out": "o", "emigrated": ">"}


def tree(lineage: Any, *, cells: int = MOST_BRANCHES, ax: Axes | None = None) -> Axes:
    """A lineage tree. Each life is a line along time, joined to its mother's, in the colour of its type at each time.

    Parameters
    ----------
    lineage : Tree
        From `simulate`.
    cells : int
        A larger tree is drawn up to the time at which it had this many, and the label says so.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> tree(mk.simulate(mk.Model(division=mk.Fixed(1.0)), 1, until=2.5)).get_ylabel()
    '7 cells'
    """
    if not isinstance(getattr(lineage, "table", None), pd.DataFrame):
        raise ModelError(f"lineage is {show(lineage)}. Give the result of simulate.")
    table = lineage.table.iloc[: whole(cells, "cells")]
    ax = style.axes(ax)
    until = _whole_until(lineage, len(table))
    mother = table["parent"].to_numpy() - 1
    birth = table["birth"].to_numpy()
    end = table["end"].to_numpy()
    row = _rows(mother, birth, end)
    row_count = np.ptp(row) + 1 if len(table) else 1
    width = float(np.clip(120 / row_count, 0.4, 2))
    colours = np.array(style.colours(lineage.types))

    joins = _segments(birth, row[mother], birth, row)[mother >= 0]
    ax.add_collection(LineCollection(list(joins), colors=style.GREY, linewidths=width / 2))
    shown_end = np.minimum(end, until)
    lives = _segments(birth, row, shown_end, row)
    ax.add_collection(LineCollection(list(lives), colors=colours[table["type"].cat.codes], linewidths=width))
    # Switches come in order of time, so each paints over the rest of a life.
    switches = lineage.switches
    switches = switches[(switches["cell"] <= len(table)) & (switches["time"] <= until)]
    if len(switches):
        cell = switches["cell"].to_numpy() - 1
        rests = _segments(switches["time"].to_numpy(), row[cell], shown_end[cell], row[cell])
        ax.add_collection(LineCollection(list(rests), colors=colours[switches["target"].cat.codes], linewidths=width))
    marks = _mark_fates(ax, table, row, until, width)

    if not len(table):
        style.note(ax, "no individuals")
    span = until - lineage.start or 1
    ax.set_xlim(lineage.start, lineage.start + 1.01 * span)
    ax.set_ylim(1.02 * row_count, -1 - 0.02 * row_count)
    part = f"the first {len(table):,} of " if len(table) < len(lineage.table) else ""
    ax.set(xlabel=style.label("time", lineage), ylabel=f"{part}{len(lineage.table):,} cells", yticks=[])
    style.legend(ax, lineage.types, marks, **style.ABOVE)
    return ax


def _whole_until(lineage: Any, count: int) -> float:
    """The time until which the first cells are the whole tree: that of the first birth to them that is left out."""
    left_out = lineage.table.iloc[count:]
    births = left_out["birth"][left_out["parent"].between(1, count)]
    return float(births.to_numpy().min(initial=lineage.until))


def _segments(first_time: Floats, first_row: Floats, last_time: Floats, last_row: Floats) -> Floats:
    return np.column_stack([first_time, first_row, last_time, last_row]).reshape(-1, 2, 2)


def _mark_fates(ax: Axes, table: pd.DataFrame, row: Floats, until: float, width: float) -> dict[str, Artist]:
    end = table["end"].to_numpy()
    marks: dict[str, Artist] = {}
    for fate, marker in _FATE_MARKERS.items():
        ended = (table["fate"] == fate).to_numpy() & (end <= until)
        if ended.any():
            look: dict[str, Any] = {"marker": marker, "linestyle": "none", "fillstyle": "none"}
            ax.plot(end[ended], row[ended], color=style.INK, markersize=1 + 2 * width, markeredgewidth=0.7, **look)
            marks[fate] = style.swatch(**look)
    return marks


def _rows(mother: Ints, birth: Floats, end: Floats) -> Floats:
    """Each cell's row. One that ends in her daughters stands in the middle of them; any other has a row of her own.

    A mother comes before her daughters. The founders' mother is -1, so arrays by mother have one more place, for them.
    """
    count = len(mother)
    has_mother = mother >= 0
    has_own_row = np.ones(count, dtype=bool)
    has_own_row[mother[has_mother]] = False
    has_own_row[mother[has_mother & (birth < end[mother])]] = True

    rows_of_family = np.append(has_own_row, 0).astype(float)
    for cell in reversed(range(count)):
        rows_of_family[mother[cell]] += rows_of_family[cell]

    row = np.zeros(count)
    next_free = np.zeros(count + 1)
    for cell in range(count):
        row[cell] = next_free[mother[cell]]
        next_free[mother[cell]] += rows_of_family[cell]
        next_free[cell] = row[cell] + has_own_row[cell]

    sum_of_daughters = np.zeros(count + 1)
    daughters = np.zeros(count + 1)
    for cell in reversed(range(count)):
        if not has_own_row[cell]:
            row[cell] = sum_of_daughters[cell] / daughters[cell]
        sum_of_daughters[mother[cell]] += row[cell]
        daughters[mother[cell]] += 1
    return row
