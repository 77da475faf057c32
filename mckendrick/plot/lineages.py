"""Figures of what lines of descent say about growth."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from .._util.checks import show
from .._util.errors import ModelError, suggest
from . import style
from .age_cells import age_edges, last_age, outline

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
# The two densities of intervals: each one's entry in the legend, its variable and the dashes of its line.
_INTERVALS = (("retrospective", "interval_density", "-"), ("forward", "forward_interval_density", "--"))


def intervals(result: xr.Dataset, *, types: Any = None, ax: Axes | None = None) -> Axes:
    """The density of the time between births along a line, traced back from a survivor and followed forward.

    Parameters
    ----------
    result : Dataset
        From `retrospective`.
    types : sequence, optional
        The types to show. By default all of up to seven, and four of any more.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> intervals(mk.retrospective(mk.Model(division=1.0, time_unit="h"))).get_xlabel()
    'interval (h)'
    """
    style.require(result, "forward_interval_density", "retrospective")
    all_types = style.type_list(result)
    shown = style.chosen_types(all_types, types)
    ax = style.axes(ax)
    marks = {}
    oldest = 0.0
    for entry, variable, dashes in _INTERVALS:
        oldest = max(oldest, _draw_by_age(ax, result, result[variable], shown, linestyle=dashes))
        marks[entry] = style.swatch(style.shared_colour(all_types), linestyle=dashes)
    ax.set(xlabel=style.label("interval", result), ylabel=style.label("density", result, "per {}"))
    ax.set(xlim=(0, oldest), ylim=(0, None))
    style.legend(ax, all_types, marks, shown)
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

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> response(mk.response(mk.Model(division=1.0)), "death").get_title()
    'response of growth to the death rate'
    """
    if not isinstance(ingredient, str) or ingredient not in _CHANGES:
        raise ModelError(f"ingredient is {show(ingredient)}. {suggest(ingredient, _CHANGES)}")
    style.require(result, "division_interval", "response")
    style.require(result, ingredient, "response for a smaller model")
    ax = style.axes(ax)
    types = style.type_list(result)
    values = result[ingredient]
    if "link" in values.dims:
        values = values.groupby("link_mother").sum().reindex(link_mother=types, fill_value=0)
    change, unit = _CHANGES[ingredient]
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_xlim(0, _draw_by_age(ax, result, values, types))
    ax.set(xlabel=style.label("age", result), ylabel=style.label("response", result, unit))
    ax.set_title(f"response of growth to {change}")
    style.legend(ax, types)
    return ax


def _draw_by_age(ax: Axes, result: xr.Dataset, values: xr.DataArray, shown: list[Any], **look: Any) -> float:
    """Draw values by age for the types that are shown, and return the age below which nearly all of each lies."""
    edges = age_edges(result)
    all_types = style.type_list(result)
    colours = style.colours(all_types)
    places = [all_types.index(name) for name in shown]
    table = values.transpose("age", ...).values.reshape(len(edges) - 1, -1)
    for place in places:
        ax.plot(*outline(result, table[:, place]), color=colours[place], linewidth=1.4, **look)
    return 1.05 * last_age(edges, table[:, places])
