"""Figures of a sweep over parameters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.patches import Patch

from .._util.errors import ModelError
from . import style

_FAILED = "#BBBBBB"
_LONGEST_PARAMETER = 48


def sweep(result: xr.Dataset, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A sweep over two parameters as a map with the contour of zero, or over one as a curve.

    Parameters
    ----------
    result : Dataset
        From `sweep`. Of more parameters, fix all but two first, with ``result.sel``.
    variable : str, optional
        What to show. By default the growth rate, or else the first variable.
    ax : Axes, optional
    """
    if variable is None and isinstance(result, xr.Dataset) and "growth_rate" not in result:
        variable = next((str(name) for name, each in result.data_vars.items() if each.dtype.kind == "f"), None)
    style.require(result, variable := variable or "growth_rate", "sweep")
    values = result[variable]
    values = values.squeeze([dim for dim in values.dims[values.size == 1 :] if values.sizes[dim] == 1])
    if values.ndim not in (1, 2):
        raise ModelError(
            f"The sweep has {values.ndim} parameters. Keep one or two, and fix the others with result.sel."
        )
    ax, is_rate = style.axes(ax), variable == "growth_rate"
    name = style.label("growth rate", result, "per {}") if is_rate else style.literal(variable, _LONGEST_PARAMETER)
    values = values.sortby([dim for dim in values.dims if values[dim].dtype.kind in "iuf"])
    places = [_place(ax, axis, values[dim]) for axis, dim in zip("xy", values.dims, strict=False)]
    heights = np.ma.masked_invalid(values.values.astype(float))
    if not heights.count():
        style.note(ax, "every point failed")
    elif values.ndim == 1:
        joined = values[values.dims[0]].dtype.kind in "iuf"  # Nothing lies between two names.
        marker = None if joined and heights.size > 50 else "o"
        ax.plot(places[0], heights, color=style.BLUE, marker=marker, markersize=4, linestyle="-" if joined else "none")
        if heights.min() < 0 < heights.max():
            ax.axhline(0, color=style.INK, linewidth=0.8)
        ax.set_ylabel(name)
    else:
        _map(ax, places, heights.T, name, is_rate)
    return ax


def _place(ax: Axes, axis: str, coordinate: xr.DataArray) -> np.ndarray:
    """Label an axis, make it logarithmic if the values are spaced so, and give their positions on it."""
    values = coordinate.values
    ax.set(**{f"{axis}label": style.literal(coordinate.name, _LONGEST_PARAMETER)})
    if values.dtype.kind not in "iuf":
        ticks = style.name_ticks(values.tolist())
        if axis == "x" and len(ticks["labels"]) * max(map(len, ticks["labels"])) > _LONGEST_PARAMETER:
            ticks |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        getattr(ax, f"set_{axis}ticks")(**ticks)
        return np.arange(len(values))
    if len(values) > 2 and 0 < 30 * values[0] < values[-1] and np.diff(values)[-1] > 5 * np.diff(values)[0]:
        ax.set(**{f"{axis}scale": "log"})
    return values


def _map(ax: Axes, places: list[np.ndarray], heights: Any, name: str, is_rate: bool) -> None:
    low, high, marks = float(heights.min()), float(heights.max()), {}
    crosses = low < 0 < high
    norm = TwoSlopeNorm(0, low, high) if crosses else Normalize(low, high)
    ramp = colormaps["RdBu_r" if crosses else "viridis"].with_extremes(bad=_FAILED)
    borders = [np.concatenate([each[:1], (each[1:] + each[:-1]) / 2, each[-1:]]) for each in places]
    mesh = ax.pcolormesh(*borders, heights, norm=norm, cmap=ramp, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=name).ax.set_yscale("linear")
    if crosses:
        ax.contour(*places, heights, levels=[0], colors=style.INK, linewidths=1.6)
        marks["no growth" if is_rate else "zero"] = style.swatch(linewidth=1.6)
    style.legend(ax, others=marks | ({"failed": Patch(color=_FAILED)} if heights.count() < heights.size else {}))
