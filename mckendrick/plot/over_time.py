"""Figures of a population over time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._util.checks import Floats
from .._util.errors import ModelError
from ..model.landmarks import read_landmarks
from ..model.names import ONLY_TYPE, check_names
from . import style
from .age_cells import age_edges, borders, last_age, without_spikes

# A total that spans more than this factor gets a logarithmic axis.
WIDE_FOR_AXIS = 30.0
# The eye tells fewer colours apart than heights, so colours turn logarithmic sooner.
WIDE_FOR_COLOURS = 15.0
# Matplotlib's logarithmic axis overflows well before a double does, so larger logs are drawn as exponents.
LARGEST_LOG = 300.0
# How far below the smallest total a rare type is still shown.
RAREST_SHOWN = 1e-6
# How far below the lowest peak of the density a colour is still shown.
FAINTEST = 0.03
# So few times are marked, because the lines between them are not results.
FEW_TIMES = 20
# A band of a smaller relative error is thinner than the line.
VISIBLE_ERROR = 1e-3
# A total that falls below this is near enough to one individual for that level to be marked.
FEW_INDIVIDUALS = 100.0
# With more changes of model than this, each is a tick at the top, and not a line across the figure.
MOST_SWITCH_LINES = 30


def time_course(
    run: xr.Dataset,
    *,
    band: xr.Dataset | None = None,
    log: bool | None = None,
    marks: bool = True,
    ax: Axes | None = None,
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
    marks : bool
        Mark the doses, a schedule's switches and events, and the level of one individual if the numbers fall near it.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> time_course(mk.solve(mk.Model(division=1.0), 1, [0, 2, 4])).get_yscale()
    'log'
    """
    if isinstance(run, xr.Dataset) and "total_low" in run and "population" not in run:
        band = run
        with np.errstate(divide="ignore"):
            run = run.assign(population=run["total"].expand_dims(type=[ONLY_TYPE]), log_total=np.log(run["total"]))
    style.require(run, "population", "solve")
    if band is not None:
        style.require(band, "total_low", "bootstrap with times")
    ax = style.axes(ax)
    types = style.type_list(run)
    scale = _Scale(run, log)

    others = _draw_curves(ax, run, scale)
    if band is not None:
        level = f"{band.attrs['level']:.0%} " if "level" in band.attrs else ""
        limits = [scale.height(band[name].values) for name in ("total_low", "total_high")]
        others[f"{level}bootstrap interval"] = _draw_band(ax, band["time"].values, limits, style.shared_colour(types))
    if marks and _comes_near_one(run, scale):
        one = float(scale.height(np.ones(())))
        others["one individual"] = ax.axhline(one, color=style.GREY, linestyle="--", linewidth=1)
    scale.apply(ax)
    ax.set(xlabel=style.label("time", run), ylabel="individuals")
    ax.margins(x=0.01)
    if marks:
        others |= _mark_times(ax, run)
    style.legend(ax, types, others)
    return ax


class _Scale:
    """The vertical scale of a time course: linear, logarithmic, or in exponents where even that would overflow."""

    def __init__(self, run: xr.Dataset, log: bool | None) -> None:
        logs = np.atleast_1d(run["log_total"].values)
        self._logs = logs[np.isfinite(logs)]
        self.is_log = False
        self.in_exponents = False
        if self._logs.size:
            # The total of many types would flatten each of them.
            is_wide = run["type"].size > len(style.PALETTE) or np.ptp(self._logs) > math.log(WIDE_FOR_AXIS)
            self.is_log = bool(is_wide if log is None else log)
            self.in_exponents = bool(np.abs(self._logs).max() > LARGEST_LOG)

    def height(self, sizes: Floats) -> Floats:
        """Where these numbers of individuals are drawn."""
        if self.in_exponents:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log10(sizes)
        return np.where(sizes > 0, sizes, np.nan) if self.is_log else sizes

    def height_of_log(self, logs: Floats) -> Floats:
        """The same from their natural logs."""
        return logs / math.log(10) if self.in_exponents else self.height(np.exp(logs))

    def apply(self, ax: Axes) -> None:
        """Set the axis, once the curves are drawn."""
        if self.in_exponents:
            ax.yaxis.set_major_locator(MaxNLocator(integer=True))
            ax.yaxis.set_major_formatter(FuncFormatter(lambda exponent, _: f"$10^{{{exponent:.0f}}}$"))
        elif self.is_log:
            ax.set_yscale("log")
            floor = RAREST_SHOWN * math.exp(self._logs.min())
            if ax.get_ylim()[0] < floor:
                ax.set_ylim(floor, 3 * ax.dataLim.y1)
        else:
            ax.set_ylim(bottom=0)


def _draw_curves(ax: Axes, run: xr.Dataset, scale: _Scale) -> dict[str, Artist]:
    """Draw the total, the types and the error, and return what the legend must name besides the types."""
    time = np.atleast_1d(run["time"].values)
    marker = "o" if len(time) <= FEW_TIMES else None
    total = scale.height_of_log(np.atleast_1d(run["log_total"].values))
    others: dict[str, Artist] = {}
    if run["type"].size > 1 or scale.in_exponents:
        (others["total"],) = ax.plot(time, total, color=style.INK, linewidth=2.2, marker=marker, markersize=4)
    for sizes, colour in zip(_population(run).T, style.colours(style.type_list(run)), strict=True):
        ax.plot(time, scale.height(sizes), color=colour, marker=marker, markersize=3, linewidth=1.4)
    error = np.nan_to_num(np.atleast_1d(run["total_error"].values)).clip(0, 0.99)
    if not scale.in_exponents and error.max() > VISIBLE_ERROR:
        others["numerical error"] = _draw_band(ax, time, [total * (1 - error), total * (1 + error)], style.GREY)
    return others


def _population(run: xr.Dataset) -> Floats:
    """(time, type), also of a run from which one time or one type was selected."""
    return run["population"].transpose("time", ..., missing_dims="ignore").values.reshape(run["time"].size, -1)


def _draw_band(ax: Axes, time: Floats, limits: list[Floats], colour: str) -> Patch:
    ax.fill_between(time, limits[0], limits[1], color=colour, alpha=style.BAND_OPACITY, linewidth=0)
    return Patch(color=colour, alpha=style.BAND_OPACITY, linewidth=0)


def _comes_near_one(run: xr.Dataset, scale: _Scale) -> bool:
    """Whether the total falls to a few individuals, or any type falls below one where the scale can show that."""

    def falls_below(level: float, sizes: Floats) -> bool:
        highest = np.maximum.accumulate(sizes, axis=0)
        return bool(((sizes < level) & (sizes < 0.9 * highest) & (highest > 0.999)).any())

    population = _population(run)
    with np.errstate(over="ignore"):
        total = population.sum(axis=1)
    if scale.is_log or scale.in_exponents:
        return falls_below(FEW_INDIVIDUALS, total) or falls_below(1, population)
    return total.max() < FEW_INDIVIDUALS and falls_below(2, total)


def _mark_times(ax: Axes, run: xr.Dataset) -> dict[str, Artist]:
    """Mark the doses, switches and events within the run, and return their entries for the legend."""
    time = np.atleast_1d(run["time"].values)
    along_top: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "in_layout": False}

    def symbols(marker: Any, colour: str) -> Callable[[Floats], Artist]:
        look: dict[str, Any] = {"marker": marker, "color": colour, "markersize": 6, "linestyle": "none"}
        return lambda times: ax.plot(times, np.ones(len(times)), scalex=False, scaley=False, **look, **along_top)[0]

    def lines(times: Floats) -> Artist:
        if len(times) > MOST_SWITCH_LINES:
            return symbols("|", style.GREY)(times)
        drawn = [ax.axvline(each, color=style.GREY, linewidth=0.8, linestyle=":", zorder=1.5) for each in times]
        return drawn[0]

    kinds = {"dose": symbols("v", style.INK), "switch": lines, "event": symbols("x", style.RED)}
    entries = {}
    for kind, draw in kinds.items():
        times = read_landmarks(run.attrs, f"{kind}_times")
        times = times[(times >= time[0]) & (times <= time[-1])]
        if times.size:
            entries[kind] = draw(times)
    return entries


def lexis(
    run: xr.Dataset, *, type: Any = None, log: bool | None = None, marks: bool = True, ax: Axes | None = None
) -> Axes:
    """The density over time and age, in which each cohort moves up a diagonal.

    Parameters
    ----------
    run : Dataset
        From `solve`.
    type : optional
        The one type to show. By default, the sum of all.
    log : bool, optional
        Whether the colour scale is logarithmic. By default it is if the total spans a wide range.
    marks : bool
        Mark the doses, and a schedule's switches and events.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> lexis(mk.solve(mk.Model(division=1.0), 1, [0, 1, 2])).get_ylabel()
    'age'
    """
    style.require(run, "age_width", "solve")
    if run["time"].size < 2:
        raise ModelError("A Lexis diagram needs two times or more. Give solve more times.")
    density = _density_by_time(run, type)
    ax = style.axes(ax)
    edges = age_edges(run)
    time = run["time"].values
    ax.set(xlabel=style.label("time", run), ylabel=style.label("age", run), xlim=(time[0], time[-1]))
    totals = np.diff(edges) @ np.nan_to_num(density)
    if not (totals > 0).any():
        style.note(ax, "no individuals")
        return ax

    if log is None:
        log = bool(totals.max() / WIDE_FOR_COLOURS > totals[totals > 0].min())
    norm = _colour_scale(np.nan_to_num(density[:, totals > 0]), log)
    shown = np.maximum(density, norm.vmin or 0)
    # The ramp starts pale, since much of a Lexis diagram is often empty.
    mesh = ax.pcolormesh(borders(time), edges, shown, norm=norm, cmap="YlGnBu", rasterized=True)
    ax.set_ylim(0, last_age(edges, density))
    whose = "density" if type is None else f"density of {style.literal(type)}"
    extend = "max" if mesh.get_clim()[1] < np.nanmax(density) else "neither"
    style.colour_bar(ax, mesh, style.label(whose, run, "individuals per {} of age"), extend=extend)
    if marks:
        style.legend(ax, others=_mark_times(ax, run), **style.ABOVE)
    return ax


def _density_by_time(run: xr.Dataset, type: Any) -> Floats:
    """(age, time): of one type or of all, with NaN where it is too large to draw."""
    density = run["density"]
    if type is not None:
        check_names([type], style.type_list(run), "type")
        density = density.sel(type=type)
    by_type = density.transpose("age", "time", ...).values.reshape(run["age"].size, run["time"].size, -1)
    with np.errstate(over="ignore"):
        summed = by_type.sum(axis=2)
    return np.where(summed < math.exp(LARGEST_LOG), summed, np.nan)


def _colour_scale(density: Floats, log: bool) -> Normalize:
    """A scale that suits the broad density (age, time). The spikes of founders of one age may go beyond it."""
    highest = density.max(axis=0)
    broad = without_spikes(density).max(axis=0)
    is_broad_seen = broad.max() > 1e-3 * highest.max()
    top = float(broad.max() if is_broad_seen and broad.max() < highest.max() / 2 else highest.max())
    if not log:
        return Normalize(0, top)
    # While the founders are nearly alone, the few others do not set the scale.
    lowest_peak = np.where(broad > FAINTEST * highest, broad, highest).min()
    floor = max(FAINTEST * lowest_peak, math.exp(-LARGEST_LOG))
    return LogNorm(min(floor, top / 2), top)
