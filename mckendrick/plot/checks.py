"""Figures that show how far a result can be trusted."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from .._util.checks import number, show, vector
from .._util.errors import ModelError
from ..fitting.fit import EMPIRICAL, fitted
from ..fitting.sample import as_sample
from ..model.model import Model, life_cycle
from ..model.names import check_names
from . import style

# A curve of survival has at most this many corners.
MOST_AGES = 2000


def cross_check(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Each method's growth rate, less the most precise one's, with its error.

    The errors span many orders of magnitude, so the scale is logarithmic on both sides of zero.

    Parameters
    ----------
    result : Dataset
        From `cross_check`.
    ax : Axes, optional
    """
    style.require(result, "agrees", "cross_check")
    ax, methods = style.axes(ax), result["method"].values.tolist()
    rates, errors, agrees = (result[name].values for name in ("growth_rate", "error", "agrees"))
    best = int(np.where(np.isfinite(rates + errors), errors, np.inf).argmin())
    gaps, marks = rates - rates[best], {}
    for row, (gap, error, fine) in enumerate(zip(gaps, errors, agrees, strict=True)):
        look: dict[str, Any] = {"color": style.BLUE, "marker": "o"} if fine else {"color": style.RED, "marker": "X"}
        ax.errorbar(gap, row, xerr=error if np.isfinite(error) else None, capsize=4, **look)
        marks["agrees" if fine else "disagrees"] = style.swatch(look["color"], marker=look["marker"])
    sizes = np.abs(np.concatenate([gaps, errors]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    high = int(np.ceil(np.log10(3 * sizes.max()))) if sizes.size else 0
    low = max(int(np.floor(np.log10(sizes.min()))), high - 16) if sizes.size else -1
    stride = (high - low) // 4 + 1
    ticks = 10.0 ** np.arange(high, low - 1, -stride)
    ax.set_xscale("symlog", linthresh=ticks[-1], linscale=stride)
    ax.set_xticks([*-ticks, 0, *ticks[::-1]])
    ax.set_xticks([], minor=True)
    ax.tick_params(axis="x", labelsize="small")
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(methods)), map(style.literal, methods))
    ax.set(xlim=(-ticks[0], ticks[0]), ylim=(len(methods) - 0.5, -1.1))
    ax.set_xlabel(style.label(f"difference from {style.literal(methods[best])}", result, "per {}"))
    ax.set_title(f"growth rate {rates[best]:.10g}")
    style.legend(ax, others=marks, loc="upper left", ncols=2)
    return ax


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
    """
    steps, values = vector(steps, "steps"), vector(values, "values", signed=True)
    if len(steps) != len(values) or len(set(steps)) != len(steps) or len(steps) < 2 or not steps.all():
        raise ModelError("convergence needs two or more different, positive steps, with one value for each.")
    ax, order = style.axes(ax), np.argsort(steps)
    steps, values = steps[order], values[order]
    errors = np.abs(np.diff(values) if exact is None else values - number(exact, "exact", signed=True))
    steps, errors = steps[-len(errors) :][errors > 0], errors[errors > 0]
    words = [style.literal(label)] if label else []
    if len(steps) > 1:
        words.append(f"slope {np.polyfit(np.log(steps), np.log(errors), 1)[0]:.2f}")
    if len(steps):
        colour = [*style.PALETTE.values()][len(ax.lines) % len(style.PALETTE)]
        ax.loglog(steps, errors, "o-", color=colour, label=": ".join(words) or "error")
        _mark_steps(ax)
        style.legend(ax, others={str(line.get_label()): line for line in ax.lines if line.get_marker() == "o"})
    else:
        style.note(ax, "no error at any step")
    ax.set(xlabel=style.label("step", time_unit), ylabel="change to the next finer step" if exact is None else "error")
    return ax


def _mark_steps(ax: Axes) -> None:
    """Steps often span about a decade, where matplotlib's own labels run into each other."""
    decades = np.ptp(np.log10(ax.dataLim.intervalx))
    ax.xaxis.set_major_locator(MaxNLocator(5) if decades < 0.7 else LogLocator(subs=(1, 2, 5) if decades < 2 else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(NullLocator())


def fit(lifetimes: Any, model: Model | None = None, *, ax: Axes | None = None) -> Axes:
    """The share of cells yet to divide, and yet to die, by age: the data as steps and a fitted model as curves.

    The steps are Kaplan-Meier estimates, each with the other fate as censoring.

    Parameters
    ----------
    lifetimes : DataFrame or path
        As `fit` takes it.
    model : Model, optional
    ax : Axes, optional
    """
    sample = as_sample(lifetimes)
    observed = fitted(sample, EMPIRICAL, 2)
    if model is not None:
        if not isinstance(model, Model):
            raise ModelError(f"model is {show(model)}. Give the result of fit, or leave it out.")
        check_names(observed.types, model.types, "lifetimes")
    ax, lives, marks = style.axes(ax), life_cycle(observed).lives, {}
    oldest = 1.03 * max(seen[-1] for seen in sample.ages) or 1.0
    ages = np.linspace(0, oldest, MOST_AGES)
    types = (observed if model is None else model).types  # The data may lack some, or hold them in another order.
    for name, life, seen in zip(observed.types, lives, sample.ages, strict=True):
        known, colour = np.append(ages[ages < seen[-1]], seen[-1]), style.colours(types)[types.index(name)]
        for cause, verb, dashes in (("division", "divide", "-"), ("death", "die", "--")):
            if not (law := getattr(life, cause)):
                continue
            ax.step(known, np.exp(law.log_survival(known)), dashes, where="post", color=colour, linewidth=1.2)
            marks[f"yet to {verb}"] = style.swatch(style.shared_colour(types), linestyle=dashes)
            if model is not None:
                law = getattr(life_cycle(model).lives[model.types.index(name)], cause)
                ax.plot(ages, np.exp(law.log_survival(ages)), color=colour, linewidth=4, alpha=0.3)
    if model is not None:
        marks["fitted"] = style.swatch(style.shared_colour(types), linewidth=4, alpha=0.3)
    ax.set(xlabel=style.label("age", observed), ylabel="share of cells", xlim=(0, oldest), ylim=(0, 1.03))
    style.legend(ax, types, marks, **style.ABOVE)
    return ax
