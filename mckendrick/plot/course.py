"""Figures of a population over time."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._util.errors import ModelError
from ..model.names import ONLY_TYPE, check_names
from . import style
from .ages import age_edges

# A population that spans more than this factor gets a logarithmic scale.
WIDE = 30.0
# Matplotlib's logarithmic axis overflows well before a double does, so larger logs are drawn as exponents.
LARGEST_LOG = 300.0
# How far below the smallest total a rare type is still shown, and below the lowest peak of density a colour.
RAREST, FAINTEST = 1e-6, 1e-3
# So few times are marked, because the lines between them are not results.
FEW_TIMES = 20


def time_course(
    run: xr.Dataset, *, band: xr.Dataset | None = None, log: bool | None = None, ax: Axes | None = None
) -> Axes:
    """Each type and the total against time, with the numerical error as a band.

    Parameters
    ----------
    run : Dataset
        From `solve`, or from `bootstrap` with times.
    band : Dataset, optional
        From `bootstrap` with times: its interval for the total is drawn too.
    log : bool, optional
        Whether the scale is logarithmic. By default it is if the total spans a wide range, or the types are many.
    ax : Axes, optional
    """
    if isinstance(run, xr.Dataset) and "total_low" in run and "population" not in run:
        with np.errstate(divide="ignore"):
            run = run.assign(population=run["total"].expand_dims(type=[ONLY_TYPE]), log_total=np.log(run["total"]))
        band = run
    style.require(run, "population", "solve")
    if band is not None:
        style.require(band, "total_low", "bootstrap with times")
    ax, types, time = style.axes(ax), style.type_list(run), np.atleast_1d(run["time"].values)
    log_total = np.atleast_1d(run["log_total"].values)
    alive = log_total[np.isfinite(log_total)]
    extreme = bool(alive.size) and np.abs(alive).max() > LARGEST_LOG
    many = len(types) > len(style.PALETTE)  # Their total would flatten each of them.
    log = bool(alive.size) and (many or np.ptp(alive) > math.log(WIDE) if log is None else log)

    def height(values: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log10(values) if extreme else np.where(values > 0, values, np.nan) if log else values

    marker = "o" if len(time) <= FEW_TIMES else None
    population = run["population"].transpose("time", ...).values.reshape(len(time), -1)
    total = log_total / math.log(10) if extreme else height(np.exp(log_total))
    others: dict[str, Any] = {}
    if run["type"].size > 1 or extreme:
        (others["total"],) = ax.plot(time, total, color=style.INK, linewidth=2.2, marker=marker, markersize=4)
    for column, colour in zip(population.T, style.colours(types), strict=True):
        ax.plot(time, height(column), color=colour, marker=marker, markersize=3, linewidth=1.4)
    error = np.nan_to_num(np.atleast_1d(run["total_error"].values)).clip(0, 0.99)
    if not extreme and error.max() > 1e-3:  # Anything less is thinner than the line.
        others["numerical error"] = _band(ax, time, total * (1 - error), total * (1 + error), style.GREY)
    if band is not None:
        low, high = (height(band[name].values) for name in ("total_low", "total_high"))
        level = f"{band.attrs['level']:.0%} " if "level" in band.attrs else ""
        others[f"{level}bootstrap interval"] = _band(ax, band["time"].values, low, high, style.shared_colour(types))
    if extreme:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda exponent, _: f"$10^{{{exponent:.0f}}}$"))
    elif log:
        ax.set_yscale("log")
        if ax.get_ylim()[0] < (floor := RAREST * math.exp(alive.min())):
            ax.set_ylim(floor, 3 * ax.dataLim.y1)
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlabel=style.label("time", run), ylabel="individuals")
    ax.margins(x=0.01)
    style.legend(ax, types, others)
    return ax


def _band(ax: Axes, time: Any, low: Any, high: Any, colour: str) -> Patch:
    ax.fill_between(time, low, high, color=colour, alpha=style.BAND_OPACITY, linewidth=0)
    return Patch(color=colour, alpha=style.BAND_OPACITY, linewidth=0)


def lexis(run: xr.Dataset, *, type: Any = None, log: bool | None = None, ax: Axes | None = None) -> Axes:
    """The density over time and age, in which each cohort moves up a diagonal.

    Parameters
    ----------
    run : Dataset
        From `solve`.
    type : optional
        The one type to show. By default, the sum of all.
    log : bool, optional
        Whether the colour scale is logarithmic. By default it is if the total spans a wide range.
    ax : Axes, optional
    """
    style.require(run, "age_width", "solve")
    if run["time"].size < 2:
        raise ModelError("A Lexis diagram needs two times or more. Give solve more times.")
    density = run["density"]
    if type is not None:
        check_names([type], style.type_list(run), "type")
        density = density.sel(type=type)
    ax, edges, time = style.axes(ax), age_edges(run), run["time"].values
    with np.errstate(over="ignore"):
        values = density.transpose("age", "time", ...).values.reshape(len(edges) - 1, len(time), -1).sum(axis=2)
    values = np.where(values < math.exp(LARGEST_LOG), values, np.nan)
    sums = np.nan_to_num(values).T @ np.diff(edges)
    ax.set(xlabel=style.label("time", run), ylabel=style.label("age", run), xlim=(time[0], time[-1]))
    if not (sums > 0).any():
        style.note(ax, "no individuals")
        return ax
    top = float(np.nanmax(values))
    if sums.max() / WIDE > sums[sums > 0].min() if log is None else log:
        floor = max(FAINTEST * np.nanmax(values[:, sums > 0], axis=0).min(), math.exp(-LARGEST_LOG))
        norm: Normalize = LogNorm(min(floor, top / 2), top)
        shown = np.maximum(values, floor)
    else:
        broad = style.broad_peak(values)
        norm, shown = Normalize(0, broad if FAINTEST * top < broad < top / 2 else top), values
    borders = np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])
    mesh = ax.pcolormesh(borders, edges, shown, norm=norm, cmap="viridis", rasterized=True)
    ax.set_ylim(0, style.last_age(edges[1:], values * np.diff(edges)[:, None]))
    whose = "density" if type is None else f"density of {style.literal(type)}"
    extend = "max" if mesh.get_clim()[1] < top else "neither"
    ax.figure.colorbar(mesh, ax=ax, label=style.label(whose, run, "individuals per {} of age"), extend=extend)
    return ax
