"""The population pyramid in counts, as demographers draw it."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from .._util.checks import Floats, number
from .._util.errors import ModelError
from . import style

# Men stand on the left.
SIDES = {"male": -1, "female": 1}
FILLS = {"male": "#9CC7E0", "female": "#F0BC94"}
ONE_FILL = "#B9CFDC"
OUTLINE_COLOURS = (style.INK, *style.PALETTE.values())
LONGEST_TITLE = 50
# The legend stands above the oldest group, and each of its rows takes this share of the ages' height.
LEGEND_COLUMNS = 4
LEGEND_ROW = 0.09


def population_pyramid(
    run: xr.Dataset,
    *,
    time: float | None = None,
    outlines: Mapping[str, xr.Dataset] | None = None,
    place: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The number of people in each age group, with men on the left and women on the right.

    Parameters
    ----------
    run : Dataset
        From ``solve(..., ages=...)``. Unless its types are ``female`` and ``male``, their sum is drawn on one side.
        The open last group is drawn as wide as the one before.
    time : float, optional
        One of the run's times; the last by default.
    outlines : {name: Dataset}, optional
        Other populations to draw as lines, each at its last time: other scenarios, or ``run.sel(time=2020)``.
    place : str, optional
        For the title.
    unit : str, optional
        What the counts are in, such as "thousands".
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(death={"female": 0.012, "male": 0.014})
    >>> run = mk.solve(model, mk.Counts([0, 80], [500]), [10], ages=range(0, 100, 10))
    >>> mk.plot.population_pyramid(run, place="Utopia").get_title()
    'Utopia, 10'
    """
    shown = _at(run, time)
    others = {name: _at(each, None) for name, each in (outlines or {}).items()}
    ax = style.axes(ax)
    sides = _sides(shown)
    edges = _edges(shown)
    entries: dict[str, Artist] = {}
    for name, counts in sides.items():
        fill = FILLS.get(name, ONE_FILL)
        ax.barh(edges[:-1], counts, np.diff(edges), align="edge", color=fill, edgecolor="white", linewidth=0.5)
        if name in SIDES:
            entries["men" if name == "male" else "women"] = Patch(color=fill)
    for at, (name, other) in enumerate(others.items()):
        colour = OUTLINE_COLOURS[at % len(OUTLINE_COLOURS)]
        for counts in _sides(other).values():
            ax.stairs(counts, _edges(other), orientation="horizontal", baseline=None, color=colour, linewidth=1.1)
        entries[style.literal(name)] = style.swatch(colour, linewidth=1.1)

    reach = 1.05 * np.abs(ax.dataLim.intervalx).max() or 1
    ax.set_xlim(-reach if len(sides) == 2 else 0, reach)
    legend_rows = math.ceil(len(entries) / LEGEND_COLUMNS)
    ax.set_ylim(edges[0], edges[-1] + LEGEND_ROW * legend_rows * (edges[-1] - edges[0]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{abs(count):,.10g}"))
    ax.locator_params(axis="x", nbins=6)
    moment = f"{float(shown['time']):g}"
    ax.set_title(f"{style.literal(place, LONGEST_TITLE)}, {moment}" if place else f"at time {moment}")
    ax.set_xlabel("number in each age group" + (f" ({style.literal(unit)})" if unit else ""))
    ax.set_ylabel(style.label("age", run))
    style.legend(ax, [], entries, loc="upper center", ncols=LEGEND_COLUMNS, frameon=False)
    return ax


def _at(run: xr.Dataset, time: float | None) -> xr.Dataset:
    """The counts at one time."""
    style.require(run, "population_by_age", "solve with ages=")
    if "time" not in run.dims:
        return run
    if time is None:
        return run.isel(time=-1)
    nearest = run.sel(time=number(time, "time", signed=True), method="nearest")
    if not np.isclose(nearest["time"], time, rtol=1e-9, atol=0):
        raise ModelError(
            f"time is {time:g}, which the result does not hold. The nearest is {float(nearest['time']):g}."
        )
    return nearest


def _sides(moment: xr.Dataset) -> dict[str, Floats]:
    """The signed lengths of the bars on each side. A count beyond a double's range is not drawn."""
    counts = moment["population_by_age"].where(np.isfinite(moment["population_by_age"]), 0)
    if set(style.type_list(moment)) == set(SIDES):
        return {sex: side * counts.sel(type=sex).values for sex, side in SIDES.items()}
    return {"all": (counts.sum("type") if "type" in counts.dims else counts).values}


def _edges(moment: xr.Dataset) -> Floats:
    starts = moment["age_group"].values.astype(float)
    last_width = starts[-1] - starts[-2] if len(starts) > 1 else 1.0
    return np.append(starts, starts[-1] + last_width)
