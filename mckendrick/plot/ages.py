"""Figures of the age structure."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._util.checks import Floats, number
from .._util.errors import ModelError
from . import style

# A pyramid has about as many bars as a census one of five-year groups.
BARS = 22
# More frames than this make a large file and no smoother film.
MOST_FRAMES = 100
_SHARE = "share of the population", "per {} of age"


def age_edges(result: xr.Dataset) -> Floats:
    """The bounds of the age cells; halfway between the ages where a result holds point values."""
    age = result["age"].values
    if "age_width" in result.variables:
        half = result["age_width"].values / 2
        return np.append(age[0] - half[0], age + half)
    return np.concatenate([age[:1], (age[1:] + age[:-1]) / 2, age[-1:]])


def _density(result: xr.Dataset) -> Floats:
    """(age, type) at one time."""
    return result["density"].transpose("age", ...).values.reshape(result["age"].size, -1)


def _shares(result: xr.Dataset) -> Floats:
    """(age, type): the density per member of the population. Zero if there is nobody, or too many for a double."""
    density = _density(result)
    if not np.isfinite(density).all() or not density.any():
        return np.zeros(density.shape)
    density = density / density.max()
    return density / (np.diff(age_edges(result)) @ density).sum()


def _moment(result: xr.Dataset, time: float | None) -> tuple[xr.Dataset, str]:
    """The result at one time, with a title. By default the last at which the density is within a double's range."""
    style.require(result, "density", "solve or stable_state")
    if "time" not in result.coords:
        return result, "stable structure"
    if "time" in result.dims:
        times = result["time"].values
        if time is None:
            at = next((at for at in reversed(range(len(times))) if _shares(result.isel(time=at)).any()), -1)
        else:
            at = int(np.abs(times - number(time, "time", signed=True)).argmin())
            if not math.isclose(times[at], time, rel_tol=1e-9, abs_tol=1e-9 * np.ptp(times)):
                raise ModelError(f"time is {time:g}, which the result does not hold. The nearest is {times[at]:g}.")
        result = result.isel(time=at)
    return result, _title(result)


def _title(result: xr.Dataset) -> str:
    moment = f"at time {float(result['time']):g}"
    return style.label(moment, result) if result.attrs.get("time_unit") else moment


def outline(result: xr.Dataset, values: Floats) -> tuple[Floats, Floats]:
    """The corners of a line: steps for cell averages, and the points themselves otherwise."""
    if "age_width" not in result.variables:
        return result["age"].values, values
    return np.repeat(age_edges(result), 2)[1:-1], np.repeat(values, 2, axis=0)


def _draw(ax: Axes, result: xr.Dataset, **look: Any) -> list[Any]:
    ages, shares = outline(result, _shares(result))
    pairs = zip(shares.T, style.colours(style.type_list(result)), strict=True)
    return [ax.plot(ages, column, color=colour, **look)[0] for column, colour in pairs]


def _oldest(result: xr.Dataset) -> float:
    edges = age_edges(result)
    return style.last_age(edges[1:], _shares(result).sum(axis=1) * np.diff(edges))


def age_profile(
    result: xr.Dataset, *, time: float | None = None, stable: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """Each type's density over age, as a share of the whole population.

    Parameters
    ----------
    result : Dataset
        From `solve` or `stable_state`.
    time : float, optional
        One of the result's times; the last by default.
    stable : Dataset, optional
        From `stable_state`, to draw beside it.
    ax : Axes, optional
    """
    result, title = _moment(result, time)
    ax, oldest, others = style.axes(ax), _oldest(result), {}
    _draw(ax, result, linewidth=1.4)
    if stable is not None:
        _draw(ax, _moment(stable, None)[0], linestyle="--", linewidth=1)
        oldest, others["stable"] = max(oldest, _oldest(stable)), style.swatch(linestyle="--", linewidth=1)
    if not _shares(result).any():
        style.note(ax, "no individuals" if np.isfinite(_density(result)).all() else "too many individuals to show")
    ax.set(xlabel=style.label("age", result), ylabel=style.label(_SHARE[0], result, _SHARE[1]), title=title)
    ax.set(xlim=(0, oldest), ylim=(0, None))
    style.legend(ax, style.type_list(result), others)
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
    """
    result, title = _moment(result, time)
    ax, types, edges = style.axes(ax), style.type_list(result), age_edges(result)
    groups = np.asarray(MaxNLocator(BARS + 3, steps=[1, 2, 2.5, 5, 10]).tick_values(0, _oldest(result)))
    younger = np.vstack([np.zeros(len(types)), np.cumsum(_shares(result) * np.diff(edges)[:, None], axis=0)])
    left = np.zeros(len(groups) - 1)
    for at, colour in enumerate(style.colours(types)):
        percent = 100 * np.diff(np.interp(groups, edges, younger[:, at]))
        if len(types) == 2:
            left = -percent if at == 0 else np.zeros(len(percent))
        ax.barh((groups[1:] + groups[:-1]) / 2, percent, 0.9 * np.diff(groups), left, color=colour)
        left = left + percent
    if len(types) == 2:
        reach = 1.05 * np.abs(ax.dataLim.intervalx).max() or 1
        ax.set_xlim(-reach, reach)
        ax.xaxis.set_major_formatter(FuncFormatter(lambda percent, _: f"{abs(percent):g}"))
    else:
        ax.set_xlim(left=0)
    ax.set(xlabel="share of the population (%)", ylabel=style.label("age", result), title=title, ylim=(0, groups[-1]))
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
    """
    style.require(run, "log_total", "solve")
    picks = np.unique(np.linspace(0, run["time"].size - 1, MOST_FRAMES).round().astype(int))
    frames = [run[["density"]].isel(time=at) for at in picks]
    ax = style.axes(ax)
    before = len(ax.lines)
    age_profile(frames[-1], stable=stable, ax=ax)
    lines = ax.lines[before : before + run["type"].size]
    peak = max(style.broad_peak(_shares(frame)) for frame in frames)
    ax.set(xlim=(0, max(ax.get_xlim()[1], *map(_oldest, frames))), ylim=(0, max(ax.get_ylim()[1], 1.05 * peak)))
    if key := ax.get_legend():
        key.set_loc("upper right")

    def show(frame: xr.Dataset) -> list[Any]:
        for line, column in zip(lines, outline(frame, _shares(frame))[1].T, strict=True):
            line.set_ydata(column)
        ax.set_title(_title(frame))
        return lines

    return FuncAnimation(ax.figure.figure, show, frames, interval=80)
