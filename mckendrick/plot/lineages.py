"""Figures of lines of descent, and of what they say about growth."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._util.checks import Floats, Ints, show, whole
from .._util.errors import ModelError, suggest
from . import style
from .ages import age_edges, outline

# More branches than this merge into a block of colour.
MOST_CELLS = 1000
# What each coefficient of the response relation multiplies, and its unit.
_CHANGES = {
    "death": ("the death rate", "per {}"),
    "division": ("the division rate", "per {}"),
    "fertility": ("fertility", "per {}"),
    "offspring": ("log offspring", "per {}$^2$"),
    "division_interval": ("log interval density", "per {}$^2$"),
    "viability": ("log viability", "per {}$^2$"),
    "transition": ("log transition", "per {}$^2$"),
}
_ENDS = {"died": "x", "washed out": "o", "emigrated": ">"}


def intervals(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The density of the time between births along a line, traced back from a survivor and followed forward.

    Parameters
    ----------
    result : Dataset
        From `retrospective`.
    ax : Axes, optional
    """
    style.require(result, "forward_interval_density", "retrospective")
    ax, types, marks = style.axes(ax), style.type_list(result), {}
    both = {"retrospective": ("interval_density", "-"), "forward": ("forward_interval_density", "--")}
    oldest = 0.0
    for word, (name, dashes) in both.items():
        oldest = max(oldest, _by_age(ax, result, result[name], style.colours(types), linestyle=dashes))
        marks[word] = style.swatch(style.shared_colour(types), linestyle=dashes)
    ax.set(xlabel=style.label("interval", result), ylabel=style.label("density", result, "per {}"))
    ax.set(xlim=(0, oldest), ylim=(0, None))
    style.legend(ax, types, marks)
    return ax


def response(result: xr.Dataset, ingredient: str = "death", *, ax: Axes | None = None) -> Axes:
    """How much a change in one ingredient at each age moves the growth rate.

    Parameters
    ----------
    result : Dataset
        From `response`.
    ingredient : str
        "death", "division", "fertility", "offspring" or "division_interval", drawn by type; or "viability" or
        "transition", drawn by the mother's type and summed over her daughters'.
    ax : Axes, optional
    """
    if not isinstance(ingredient, str) or ingredient not in _CHANGES:
        raise ModelError(f"ingredient is {show(ingredient)}. {suggest(ingredient, _CHANGES)}")
    style.require(result, "division_interval", "response")
    style.require(result, ingredient, "response for a smaller model")
    ax, types, values = style.axes(ax), style.type_list(result), result[ingredient]
    if "link" in values.dims:
        values = values.groupby("link_mother").sum().reindex(link_mother=types, fill_value=0)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    oldest, (change, unit) = _by_age(ax, result, values, style.colours(types)), _CHANGES[ingredient]
    ax.set(xlabel=style.label("age", result), ylabel=style.label("response of the growth rate", result, unit))
    ax.set(xlim=(0, oldest), title=f"a change in {change}")
    style.legend(ax, types)
    return ax


def _by_age(ax: Axes, result: xr.Dataset, values: xr.DataArray, colours: list[str], **look: Any) -> float:
    """Draw cell averages by type, and return the age below which nearly all of each lies."""
    edges = age_edges(result)
    table = values.transpose("age", ...).values.reshape(len(edges) - 1, -1)
    for column, colour in zip(table.T, colours, strict=True):
        ax.plot(*outline(result, column), color=colour, linewidth=1.4, **look)
    return 1.05 * style.last_age(edges[1:], table * np.diff(edges)[:, None])


def tree(lineage: Any, *, cells: int = MOST_CELLS, ax: Axes | None = None) -> Axes:
    """A lineage tree: each life is a line along time in its type's colour, joined to its mother's.

    Parameters
    ----------
    lineage : Tree
        From `simulate`.
    cells : int
        A larger tree is drawn up to the time at which it had this many, and the label says so.
    ax : Axes, optional
    """
    if not isinstance(getattr(lineage, "table", None), pd.DataFrame):
        raise ModelError(f"lineage is {show(lineage)}. Give the result of simulate.")
    ax, whole_table, until = style.axes(ax), lineage.table, lineage.until
    table = whole_table.iloc[: whole(cells, "cells")]
    if len(table) < len(whole_table):
        later = whole_table.iloc[len(table) :]
        until = later["birth"][later["parent"].between(1, len(table))].to_numpy().min(initial=until)
    mother, birth, end = table["parent"].to_numpy() - 1, table["birth"].to_numpy(), table["end"].to_numpy()
    place, born = _places(mother, birth, end), mother >= 0
    rows = np.ptp(place) + 1 if len(table) else 1
    colours = np.array(style.colours(lineage.types))[table["type"].cat.codes]
    width = float(np.clip(120 / rows, 0.4, 2))
    lives = np.column_stack([birth, place, np.minimum(end, until), place]).reshape(-1, 2, 2)
    joins = np.column_stack([birth, place[mother], birth, place])[born].reshape(-1, 2, 2)
    ax.add_collection(LineCollection(list(joins), colors=style.GREY, linewidths=width / 2))
    ax.add_collection(LineCollection(list(lives), colors=colours, linewidths=width))
    marks = {}
    for fate, marker in _ENDS.items():
        if (ended := (table["fate"] == fate).to_numpy() & (end <= until)).any():
            look: dict[str, Any] = {"marker": marker, "linestyle": "none", "fillstyle": "none"}
            ax.plot(end[ended], place[ended], color=style.INK, markersize=1 + 2 * width, markeredgewidth=0.7, **look)
            marks[fate] = style.swatch(**look)
    if not len(table):
        style.note(ax, "no individuals")
    span = until - lineage.start or 1
    ax.set(xlim=(lineage.start, lineage.start + 1.01 * span), ylim=(1.02 * rows, -1 - 0.02 * rows), yticks=[])
    shown = f"the first {len(table):,} of " * (len(table) < len(whole_table))
    ax.set(xlabel=style.label("time", lineage), ylabel=f"{shown}{len(whole_table):,} cells")
    style.legend(ax, lineage.types, marks, **style.ABOVE)
    return ax


def _places(mother: Ints, birth: Floats, end: Floats) -> Floats:
    """Each cell's row. One that ends in her daughters stands in the middle of them; any other has a row of her own."""
    own, born = np.ones(len(mother), dtype=bool), mother >= 0
    own[mother[born]] = False
    own[mother[born & (birth < end[mother])]] = True
    rows = own.astype(float)
    for cell in np.flatnonzero(born)[::-1]:
        rows[mother[cell]] += rows[cell]
    first, free = np.zeros(len(mother)), np.zeros(len(mother) + 1)  # The last entry is the founders' next free row.
    for cell in range(len(mother)):
        first[cell] = free[mother[cell]]
        free[mother[cell]] += rows[cell]
        free[cell] = first[cell] + own[cell]
    place, sums, counts = first.copy(), np.zeros(len(mother) + 1), np.zeros(len(mother) + 1)
    for cell in reversed(range(len(mother))):
        if not own[cell]:
            place[cell] = sums[cell] / counts[cell]
        sums[mother[cell]] += place[cell]
        counts[mother[cell]] += 1
    return place
