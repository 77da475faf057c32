"""Figures of a calibration: the data with the fitted curves, and the residuals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._util.checks import show
from .._util.errors import ModelError, suggest
from .style import BLUE, GREY, INK, axes, label, legend, literal, ramp, require, swatch

# A legend names this many conditions, spread evenly over them all.
MOST_NAMED = 12
# On a log scale, the axis reaches this factor beyond the data. A curve may fall for ever below a limit of detection.
AXIS_MARGIN = 3.0
# Counts that span more than this factor get a log scale.
WIDE_RANGE = 20.0


def calibration(result: xr.Dataset, series: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The measurements as points and the fitted model as lines, in one colour for each condition.

    Parameters
    ----------
    result : xarray.Dataset
        From `calibrate`.
    series : str, optional
        One of ``result.series``, such as ``"total"``. By default the first.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> data = {"time": [0, 1, 2], "count": [100, 170, 260]}
    >>> fit = mk.calibrate(lambda rate: mk.Model(rate), data, {"rate": (0.1, 2)}, initial=100, starts=1, level=None)
    >>> calibration(fit).get_ylabel()
    'total'
    """
    series, shown = _one_series(result, series)
    ax = axes(ax)
    colours = _colours(result)
    for condition, colour in colours.items():
        ax.plot(result["time"], result["curve"].sel(condition=condition, series=series), color=colour, linewidth=1.3)
    censored = shown["censored"].values
    _scatter(ax, shown.isel(observation=~censored), "observed", colours)
    _scatter(ax, shown.isel(observation=censored), "observed", colours, marker="v", s=30)

    observed = shown["observed"].values
    is_share = bool(result["is_share"].sel(series=series))
    if observed.min() > 0 and observed.max() > WIDE_RANGE * observed.min():
        ax.set_yscale("log")
        ax.set_ylim(observed.min() / AXIS_MARGIN, min(observed.max() * AXIS_MARGIN, 1.0 if is_share else np.inf))
    ax.set_xlabel(label("time", result))
    ax.set_ylabel(literal(series, 40))

    names = list(colours) if len(colours) > 1 else []
    named = [names[at] for at in np.unique(np.linspace(0, len(names) - 1, min(len(names), MOST_NAMED)).astype(int))]
    entries = {literal(name, 32): swatch(colours[name]) for name in named}
    if censored.any():
        entries["under the limit"] = swatch(INK, marker="v", linestyle="")
    legend(ax, others=entries, loc="upper left", bbox_to_anchor=(1, 1), ncols=1, frameon=False)
    return ax


def residuals(result: xr.Dataset, series: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each measurement less its fitted value, in units of the noise. A good fit leaves no trend, and 95% within 2.

    Parameters
    ----------
    result, series, ax
        As for `calibration`. Censored counts have no residual.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> data = {"time": [0, 1, 2], "count": [100, 170, 260]}
    >>> fit = mk.calibrate(lambda rate: mk.Model(rate), data, {"rate": (0.1, 2)}, initial=100, starts=1, level=None)
    >>> residuals(fit).get_ylabel()
    'residual / noise'
    """
    series, shown = _one_series(result, series)
    ax = axes(ax)
    ax.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    _scatter(ax, shown.isel(observation=~shown["censored"].values), "residual", _colours(result))
    ax.set_xlabel(label("time", result))
    ax.set_ylabel("residual / noise")
    return ax


def _one_series(result: xr.Dataset, series: str | None) -> tuple[str, xr.Dataset]:
    """The name of the series, and its measurements."""
    require(result, "observed_series", "calibrate")
    known = result["series"].values.tolist()
    series = known[0] if series is None else series
    if series not in known:
        raise ModelError(f"series is {show(series)}. {suggest(series, known)}")
    return series, result.isel(observation=result["observed_series"].values == series)


def _colours(result: xr.Dataset) -> dict[str, str]:
    """A ramp over the conditions, which are usually rising doses."""
    names = result["condition"].values.tolist()
    if len(names) == 1:
        return {names[0]: BLUE}
    return dict(zip(names, ramp(len(names)), strict=True))


def _scatter(ax: Axes, shown: xr.Dataset, variable: str, colours: dict[str, str], **style: Any) -> None:
    if shown.sizes["observation"]:
        each = [colours[name] for name in shown["observed_condition"].values]
        usual: dict[str, Any] = {"s": 16 if len(each) < 300 else 5, "linewidths": 0, "zorder": 3}
        ax.scatter(shown["observed_time"], shown[variable], c=each, **usual | style)
