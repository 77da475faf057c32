"""Figures that show how far a result can be trusted."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from .._util.checks import Floats, number, vector
from .._util.errors import ModelError
from . import style

# The axis of agreement reaches this many errors to each side. A method that is further off stands at its end.
FARTHEST = 5.0
# The share of the width that the panel of agreement keeps, and the gap between it and that of accuracy.
AGREEMENT_WIDTH = 0.6
GAP = 0.04


def cross_check(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """How well the methods for a growth rate agree, and beside that, how accurate each is.

    The left panel shows each method's distance from the most accurate one, in units of its own error. Every bar is
    therefore one unit long to each side, and should reach zero or come near it. The right panel shows those errors.

    Parameters
    ----------
    result : Dataset
        From `cross_check`.
    ax : Axes, optional

    Returns
    -------
    Axes
        The left panel. The right one is the last of the figure's axes.

    Examples
    --------
    >>> import mckendrick as mk
    >>> cross_check(mk.cross_check(mk.Model(division=1.0, death=0.3), seed=1)).get_title()
    'growth rate 0.7'
    """
    style.require(result, "agrees", "cross_check")
    ax = style.axes(ax)
    methods = result["method"].values.tolist()
    rates = result["growth_rate"].values
    errors = result["error"].values
    best = int(np.where(np.isfinite(rates + errors), errors, np.inf).argmin())
    gaps = rates - rates[best]
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.where(gaps == 0, 0.0, gaps / errors)

    marks = {}
    for row, (distance, agrees) in enumerate(zip(distances, result["agrees"].values, strict=True)):
        colour, marker = (style.BLUE, "o") if agrees else (style.RED, "X")
        _draw_distance(ax, row, distance, colour, marker)
        marks["agrees" if agrees else "disagrees"] = style.swatch(colour, marker=marker)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(methods)), map(style.literal, methods))
    ax.set_xlim(-FARTHEST - 1.2, FARTHEST + 1.2)
    ax.set_ylim(len(methods) - 0.5, -1.1)
    ax.set_xlabel(f"difference from {style.literal(methods[best])},\nin units of each method's error")
    ax.set_title(f"growth rate {rates[best]:.10g}")
    style.legend(ax, others=marks, loc="upper left", ncols=2)
    _draw_accuracy(ax, errors, style.label("error", result, "per {}"))
    return ax


def _draw_distance(ax: Axes, row: int, distance: float, colour: str, marker: str) -> None:
    shown = float(np.clip(distance, -FARTHEST, FARTHEST))
    ax.errorbar(shown, row, xerr=1, capsize=4, color=colour, marker=marker)
    if np.isnan(distance):
        ax.text(0, row, " no answer", color=colour, va="center", fontsize="small")
    elif shown != distance:
        look: dict[str, Any] = {"color": colour, "ha": "center", "fontsize": "small"}
        ax.annotate(f"{distance:+,.0f}" if abs(distance) < 1e4 else "far off", (shown, row - 0.2), **look)


def _panel_beside(ax: Axes) -> Axes:
    """New axes, in the right part of the place that these had."""
    if place := ax.get_subplotspec():
        parts = place.subgridspec(1, 2, width_ratios=[AGREEMENT_WIDTH, 1 - AGREEMENT_WIDTH], wspace=2 * GAP)
        ax.set_subplotspec(parts[0])
        return ax.figure.add_subplot(parts[1])
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position((left, bottom, AGREEMENT_WIDTH * width, height))
    taken = (AGREEMENT_WIDTH + GAP) * width
    return ax.figure.add_axes((left + taken, bottom, width - taken, height))


def _draw_accuracy(ax: Axes, errors: Floats, title: str) -> None:
    panel = _panel_beside(ax)
    rows = np.arange(len(errors))
    is_drawable = np.isfinite(errors) & (errors > 0)
    panel.set(ylim=ax.get_ylim(), xlabel=title, title="accuracy", xticks=[])
    panel.set_yticks(rows, [])
    panel.grid(axis="y", color=style.GREY, linewidth=0.4, linestyle=":")
    if is_drawable.any():
        panel.semilogx(errors[is_drawable], rows[is_drawable], "o", color=style.INK)
        panel.set_xlim(errors[is_drawable].min() / 100, errors[is_drawable].max() * 100)
        panel.xaxis.set_major_locator(LogLocator(numticks=4))
        panel.xaxis.set_minor_locator(NullLocator())
    for row in rows[errors == 0]:
        panel.text(0.03, row, "exact", transform=panel.get_yaxis_transform(), va="center", fontsize="small")


def convergence(
    steps: Any,
    values: Any,
    exact: float | None = None,
    *,
    label: str | None = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The error against the step on logarithmic axes, with the fitted order. Call it again to add another scheme.

    Parameters
    ----------
    steps, values : (n,) array_like
        A result at each step.
    exact : float, optional
        Without it, the change from each step to the next finer one stands for the error.
    label : str, optional
        The scheme's name.
    time_unit : str, optional
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> convergence([0.1, 0.2, 0.4], [1.01, 1.04, 1.16], exact=1).get_legend().get_texts()[0].get_text()
    'slope 2.00'
    """
    steps, errors = _errors_by_step(steps, values, exact)
    ax = style.axes(ax)
    words = [style.literal(label)] if label else []
    if len(steps) > 1:
        slope, _ = np.polyfit(np.log(steps), np.log(errors), 1)
        words.append(f"slope {slope:.2f}")
    if len(steps):
        palette = list(style.PALETTE.values())
        ax.loglog(steps, errors, "o-", color=palette[len(ax.lines) % len(palette)], label=": ".join(words) or "error")
        _mark_steps(ax)
        style.legend(ax, others={str(line.get_label()): line for line in ax.lines if line.get_marker() == "o"})
    else:
        style.note(ax, "no error at any step")
    ax.set_xlabel(style.label("step", time_unit))
    ax.set_ylabel("change to the next finer step" if exact is None else "error")
    return ax


def _errors_by_step(steps: Any, values: Any, exact: float | None) -> tuple[Floats, Floats]:
    """The rising steps that have any error, and their errors."""
    steps = vector(steps, "steps")
    values = vector(values, "values", signed=True)
    if len(steps) != len(values) or len(set(steps)) != len(steps) or len(steps) < 2 or not steps.all():
        raise ModelError("convergence needs two or more different, positive steps, with one value for each.")
    order = np.argsort(steps)
    if exact is None:
        errors = np.abs(np.diff(values[order]))
        steps = steps[order][1:]
    else:
        errors = np.abs(values[order] - number(exact, "exact", signed=True))
        steps = steps[order]
    return steps[errors > 0], errors[errors > 0]


def _mark_steps(ax: Axes) -> None:
    """Steps often span about a decade, where matplotlib's own labels run into each other."""
    decades = np.ptp(np.log10(ax.dataLim.intervalx))
    if decades < 0.7:
        ax.xaxis.set_major_locator(MaxNLocator(5))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1,)))
    ax.xaxis.set_minor_locator(NullLocator())
    is_plain = style.PLAIN_RANGE[0] / 10 <= ax.dataLim.x0 and ax.dataLim.x1 < style.PLAIN_RANGE[1]
    ax.xaxis.set_major_formatter(lambda step, _: f"{step:g}" if is_plain else style.with_power_of_ten(step))
