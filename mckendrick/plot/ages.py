"""Figures of the age structure."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._util.checks import Floats, number
from .._util.errors import ModelError
from . import style
from .age_cells import age_edges, last_age, outline, without_spikes

# A pyramid has about as many bars as one of a census, with its five-year groups.
MOST_BARS = 25
# More frames than this make a large file and no smoother film.
MOST_FRAMES = 100
# A spike this many times higher than the rest of a profile is cut off.
TALL_SPIKE = 2.0
# This many of the spikes that are cut off get a label.
LABELLED_SPIKES = 3


def age_profile(
    result: xr.Dataset, *, time: float | None = None, stable: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """Each type's density over age, as a share of the whole population.

    Individuals of one exact age, such as founders, make a spike. It is cut off, and labelled with its share.

    Parameters
    ----------
    result : Dataset
        From `solve` or `stable_state`.
    time : float, optional
        One of the result's times; the last by default.
    stable : Dataset, optional
        From `stable_state`, to draw beside it.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> age_profile(mk.stable_state(mk.Model(division=1.0, time_unit="h"))).get_xlabel()
    'age (h)'
    """
    result = _at_one_time(result, time)
    stable = None if stable is None else _at_one_time(stable, None)
    ax = style.axes(ax)
    _draw_profile(ax, result, stable)
    if _fit_height(ax, [result], stable):
        _label_spikes(ax, result)
    return ax


def pyramid(result: xr.Dataset, *, time: float | None = None, ax: Axes | None = None) -> Axes:
    """The percentage of the population in each age group. Of two types, the first is on the left; more are stacked.

    Parameters
    ----------
    result : Dataset
        From `solve` or `stable_state`.
    time : float, optional
        One of the result's times; the last by default.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> pyramid(mk.stable_state(mk.Model(division=1.0))).get_title()
    'stable structure'
    """
    result = _at_one_time(result, time)
    ax = style.axes(ax)
    types = style.type_list(result)
    edges = age_edges(result)
    groups = np.asarray(MaxNLocator(MOST_BARS, steps=[1, 2, 2.5, 5, 10]).tick_values(0, _oldest(result)))
    middles = (groups[1:] + groups[:-1]) / 2
    by_age_cell = _shares(result) * np.diff(edges)[:, None]
    is_back_to_back = len(types) == 2

    left = np.zeros(len(middles))
    for place, colour in enumerate(style.colours(types)):
        younger = np.append(0, np.cumsum(by_age_cell[:, place]))
        percent = 100 * np.diff(np.interp(groups, edges, younger))
        if is_back_to_back and place == 0:
            left = -percent
        ax.barh(middles, percent, 0.9 * np.diff(groups), left, color=colour)
        left = left + percent

    if is_back_to_back:
        reach = 1.05 * np.abs(ax.dataLim.intervalx).max() or 1
        ax.set_xlim(-reach, reach)
        ax.xaxis.set_major_formatter(FuncFormatter(lambda percent, _: f"{abs(percent):g}"))
    else:
        ax.set_xlim(left=0)
    ax.set_ylim(0, groups[-1])
    ax.set(xlabel="share of the population (%)", ylabel=style.label("age", result), title=_title(result))
    style.legend(ax, types, loc="upper right")
    return ax


def animate(run: xr.Dataset, *, stable: xr.Dataset | None = None, ax: Axes | None = None) -> FuncAnimation:
    """The age profile as a film, in which it approaches the stable structure.

    Parameters
    ----------
    run : Dataset
        From `solve`. Each time is a frame, up to 100 of them.
    stable : Dataset, optional
        From `stable_state`, to draw behind it.
    ax : Axes, optional

    Returns
    -------
    FuncAnimation
        Show it in a notebook with ``HTML(film.to_jshtml())``, or keep it with ``film.save("ages.gif")``.

    Examples
    --------
    >>> import mckendrick as mk
    >>> film = animate(mk.solve(mk.Model(division=1.0), 1, [1, 2]))
    >>> "<script" in film.to_jshtml()
    True
    """
    style.require(run, "log_total", "solve")
    picks = np.unique(np.linspace(0, run["time"].size - 1, MOST_FRAMES).round().astype(int))
    frames = [run[["density"]].isel(time=place) for place in picks]
    stable = None if stable is None else _at_one_time(stable, None)
    ax = style.axes(ax)
    lines = _draw_profile(ax, frames[-1], stable)
    _fit_height(ax, frames, stable)
    ax.set_xlim(0, max(ax.get_xlim()[1], *map(_oldest, frames)))
    if legend := ax.get_legend():
        legend.set_loc("upper right")

    def show(frame: xr.Dataset) -> list[Line2D]:
        _, heights = outline(frame, _shares(frame))
        for line, column in zip(lines, heights.T, strict=True):
            line.set_ydata(column)
        ax.set_title(_title(frame))
        return lines

    return FuncAnimation(ax.figure.figure, show, frames, interval=80)


def _draw_profile(ax: Axes, result: xr.Dataset, stable: xr.Dataset | None) -> list[Line2D]:
    """Draw and label the profiles, and return the result's lines."""
    lines = _draw_types(ax, result, linewidth=1.4)
    oldest = _oldest(result)
    others = {}
    if stable is not None:
        _draw_types(ax, stable, linestyle="--", linewidth=1)
        oldest = max(oldest, _oldest(stable))
        others["stable"] = style.swatch(linestyle="--", linewidth=1)
    if not _shares(result).any():
        style.note(ax, "no individuals" if np.isfinite(_density(result)).all() else "too many individuals to show")
    ax.set_xlim(0, 1.02 * oldest)
    ax.set_xlabel(style.label("age", result))
    ax.set_ylabel(style.label("share of the population", result, "per {} of age"))
    ax.set_title(_title(result))
    style.legend(ax, style.type_list(result), others)
    return lines


def _draw_types(ax: Axes, result: xr.Dataset, **look: Any) -> list[Line2D]:
    ages, shares = outline(result, _shares(result))
    colours = style.colours(style.type_list(result))
    return [ax.plot(ages, column, color=colour, **look)[0] for column, colour in zip(shares.T, colours, strict=True)]


def _fit_height(ax: Axes, results: list[xr.Dataset], stable: xr.Dataset | None) -> bool:
    """Make room for every profile but for its tall spikes, and say whether any is cut off."""
    highest = max(_shares(result).max() for result in results)
    broad = max(without_spikes(_shares(result)).max() for result in results)
    if stable is not None:
        broad = max(broad, without_spikes(_shares(stable)).max())
        highest = max(highest, _shares(stable).max())
    is_cut = bool(broad > 1e-6 * highest and highest > TALL_SPIKE * broad)
    ax.set_ylim(0, 1.1 * (broad if is_cut else highest) or 1)
    return is_cut


def _label_spikes(ax: Axes, result: xr.Dataset) -> None:
    shares = _shares(result)
    edges = age_edges(result)
    top = ax.get_ylim()[1]
    in_spikes = (shares - without_spikes(shares)).clip(0).sum(axis=1) * np.diff(edges)
    # A spike may straddle two age cells.
    with_neighbours = np.convolve(in_spikes, np.ones(3), mode="same")
    unlabelled = shares.max(axis=1) > top
    for _ in range(LABELLED_SPIKES):
        if not unlabelled.any():
            break
        cell = int(np.argmax(in_spikes * unlabelled))
        age = edges[cell]
        unlabelled &= np.abs(edges[:-1] - age) > ax.get_xlim()[1] / 10
        percent = f"{100 * with_neighbours[cell]:.2g}%".replace("1e+02", "100")
        side = -1 if age > ax.get_xlim()[1] / 2 else 1
        look: dict[str, Any] = {"ha": "right" if side < 0 else "left", "va": "top", "rotation": 90, "fontsize": "small"}
        ax.annotate(f"{percent} at this age", (age, top), (6 * side, -4), textcoords="offset points", **look)


def _at_one_time(result: xr.Dataset, time: float | None) -> xr.Dataset:
    """The result at this time. By default that is the last at which the density is within a double's range."""
    style.require(result, "density", "solve or stable_state")
    if "time" not in result.dims:
        return result
    times = result["time"].values
    if time is None:
        latest_first = (result.isel(time=place) for place in reversed(range(len(times))))
        return next((each for each in latest_first if _shares(each).any()), result.isel(time=-1))
    nearest = int(np.abs(times - number(time, "time", signed=True)).argmin())
    if not math.isclose(times[nearest], time, rel_tol=1e-9, abs_tol=1e-9 * np.ptp(times)):
        raise ModelError(f"time is {time:g}, which the result does not hold. The nearest is {times[nearest]:g}.")
    return result.isel(time=nearest)


def _title(result: xr.Dataset) -> str:
    if "time" not in result.coords:
        return "stable structure"
    return style.label(f"at time {float(result['time']):g}", result)


def _density(result: xr.Dataset) -> Floats:
    """(age, type) at one time."""
    return result["density"].transpose("age", ...).values.reshape(result["age"].size, -1)


def _shares(result: xr.Dataset) -> Floats:
    """(age, type): the density per member of the population. Zero if there is nobody, or too many for a double."""
    density = _density(result)
    if not np.isfinite(density).all() or not density.any():
        return np.zeros(density.shape)
    # Scaling first keeps the sum from overflowing.
    density = density / density.max()
    return density / (np.diff(age_edges(result)) @ density).sum()


def _oldest(result: xr.Dataset) -> float:
    return last_age(age_edges(result), _shares(result).sum(axis=1, keepdims=True))
