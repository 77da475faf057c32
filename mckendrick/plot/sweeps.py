"""Figures of a sweep over parameters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.patches import Patch

from .._util.errors import ModelError
from . import style
from .age_cells import borders

FAILED_COLOUR = "#BBBBBB"
# The letters that fit along an axis.
LONGEST_PARAMETER = 48
# A curve of more points than this has no symbol at each.
MOST_SYMBOLS = 50
# Values are on a logarithmic grid if they span the first factor, and their spacing grows by the second.
WIDE_GRID = 30.0
GROWING_SPACING = 5.0
# Up to this many values get a tick each, if no two are nearer than this share of the axis.
MOST_TICKED_VALUES = 6
CLOSEST_TICKS = 0.08


def sweep(result: xr.Dataset, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A sweep over two parameters as a map with the contour of zero, or over one as a curve.

    Parameters
    ----------
    result : Dataset
        From `sweep`. Of more parameters, fix all but two first, with ``result.sel``.
    variable : str, optional
        What to show. By default the growth rate, or else the first variable.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> sweep(mk.sweep(lambda death: mk.Model(1.0, death), {"death": [0.5, 1, 1.5]})).get_xlabel()
    'death'
    """
    variable = variable or _usual_variable(result)
    style.require(result, variable, "sweep")
    values = _over_parameters(result[variable])
    ax = style.axes(ax)
    is_rate = variable == "growth_rate"
    title = style.label("growth rate", result, "per {}") if is_rate else style.literal(variable, LONGEST_PARAMETER)
    places = [_lay_out(ax, axis, values[dim]) for axis, dim in zip((ax.xaxis, ax.yaxis), values.dims, strict=False)]
    heights = np.ma.masked_invalid(values.values.astype(float))
    if not heights.count():
        style.note(ax, "every point failed")
    elif values.ndim == 1:
        # Nothing lies between two names, so their points are not joined.
        _draw_curve(ax, places[0], heights, is_joined=_is_numeric(values[values.dims[0]]))
        ax.set_ylabel(title)
    else:
        _draw_map(ax, places, heights.T, title, "no growth" if is_rate else "zero")
    return ax


def _usual_variable(result: Any) -> str:
    if not isinstance(result, xr.Dataset) or "growth_rate" in result:
        return "growth_rate"
    measures = (str(name) for name, each in result.data_vars.items() if each.dtype.kind == "f")
    return next(measures, "growth_rate")


def _over_parameters(values: xr.DataArray) -> xr.DataArray:
    """The values over the one or two parameters that vary, with those that are numbers in rising order."""
    fixed = [dim for dim in values.dims if values.sizes[dim] == 1]
    # A sweep of a single point is drawn against its first parameter.
    values = values.squeeze(fixed[1:] if values.size == 1 else fixed)
    if values.ndim not in (1, 2):
        raise ModelError(
            f"The sweep has {values.ndim} parameters. Keep one or two, and fix the others with result.sel."
        )
    return values.sortby([dim for dim in values.dims if _is_numeric(values[dim])])


def _is_numeric(parameter: xr.DataArray) -> bool:
    return parameter.dtype.kind in "iuf"


def _lay_out(ax: Axes, axis: Axis, parameter: xr.DataArray) -> np.ndarray:
    """Label an axis, make it logarithmic if the values are spaced so, and give their places on it."""
    values = parameter.values
    axis.set_label_text(style.literal(parameter.name, LONGEST_PARAMETER))
    if _is_numeric(parameter):
        if _is_logarithmic(values):
            set_scale = ax.set_xscale if axis is ax.xaxis else ax.set_yscale
            set_scale("log")
        elif _is_coarse(values):
            axis.set_ticks(values)
        return values
    ticks = style.name_ticks(values.tolist())
    letters = len(ticks["labels"]) * max(map(len, ticks["labels"]))
    if axis is ax.xaxis and letters > LONGEST_PARAMETER:
        ticks |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(**ticks)
    return np.arange(len(values))


def _is_logarithmic(values: np.ndarray) -> bool:
    if len(values) <= 2 or values[0] <= 0:
        return False
    spacing = np.diff(values)
    return bool(values[-1] > WIDE_GRID * values[0] and spacing[-1] > GROWING_SPACING * spacing[0])


def _is_coarse(values: np.ndarray) -> bool:
    """Whether the values are so few, short and far apart that each can have a tick of its own."""
    if not 2 <= len(values) <= MOST_TICKED_VALUES:
        return False
    is_short = all(float(f"{value:.3g}") == value for value in values.tolist())
    return is_short and bool(np.diff(values).min() >= CLOSEST_TICKS * np.ptp(values))


def _draw_curve(ax: Axes, places: np.ndarray, heights: Any, is_joined: bool) -> None:
    marker = None if is_joined and heights.size > MOST_SYMBOLS else "o"
    ax.plot(places, heights, color=style.BLUE, marker=marker, markersize=4, linestyle="-" if is_joined else "none")
    if heights.min() < 0 < heights.max():
        ax.axhline(0, color=style.INK, linewidth=0.8)


def _draw_map(ax: Axes, places: list[np.ndarray], heights: Any, title: str, name_of_zero: str) -> None:
    low = float(heights.min())
    high = float(heights.max())
    crosses_zero = low < 0 < high
    norm = TwoSlopeNorm(0, low, high) if crosses_zero else Normalize(low, high)
    ramp = colormaps["RdBu_r" if crosses_zero else "viridis"].with_extremes(bad=FAILED_COLOUR)
    mesh = ax.pcolormesh(borders(places[0]), borders(places[1]), heights, norm=norm, cmap=ramp, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=title)
    # The two sides of zero have colour scales of their own, but the bar keeps one scale of numbers.
    bar.ax.set_yscale("linear")
    style.write_ticks_whole(bar.ax.yaxis)
    marks: dict[str, Artist] = {}
    if crosses_zero:
        ax.contour(*places, heights, levels=[0], colors=style.INK, linewidths=1.6)
        marks[name_of_zero] = style.swatch(linewidth=1.6)
    if heights.count() < heights.size:
        marks["failed"] = Patch(color=FAILED_COLOUR)
    style.legend(ax, others=marks)
