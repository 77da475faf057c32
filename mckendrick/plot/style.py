"""What all figures share: their axes, colours, legends and labels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_hex
from matplotlib.lines import Line2D

from .._util.checks import show
from .._util.errors import ModelError
from ..model.names import ONLY_TYPE

# Okabe and Ito's palette, which stays distinct under colour blindness. A type that is named for a colour gets it.
PALETTE = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "orange": "#E69F00",
    "cyan": "#56B4E9",
    "yellow": "#F0E442",
}
BLUE, RED, INK, GREY = PALETTE["blue"], PALETTE["red"], "#222222", "#888888"
BAND_OPACITY = 0.22
# The letters that fit in a legend, and along an axis.
LONGEST_NAME, LONGEST_LABEL = 24, 30
# The names that fit above one another on an axis.
MOST_TICKS = 12
# The place of a legend for which a figure leaves no empty corner.
ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "frameon": False}


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot  # Choosing a backend is left to those who want a window.

        ax = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ModelError(f"ax is {show(ax)}. Give one matplotlib Axes, or leave it out.")
    return ax


def require(result: Any, variable: str, source: str) -> None:
    """Refuse anything but a Dataset with this variable."""
    if not isinstance(result, xr.Dataset) or variable not in result.variables:
        raise ModelError(f'This figure needs a Dataset with "{variable}". Give it the result of {source}.')


def type_list(result: xr.Dataset) -> list[Any]:
    """The types of a result, also of one from which a single type was selected."""
    return np.atleast_1d(result["type"].values).tolist()


def colours(types: Sequence[Any]) -> list[str]:
    """One colour for each type: distinct ones for a few, and a ramp for many."""
    if len(types) > len(PALETTE):
        return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.92, len(types)))]
    free = (colour for name, colour in PALETTE.items() if name not in types)
    return [PALETTE[name] if name in PALETTE else next(free) for name in types]


def shared_colour(types: Sequence[Any]) -> str:
    """For a mark that holds for all types."""
    return colours(types)[0] if len(types) == 1 else INK


def literal(name: object, most: int = LONGEST_NAME) -> str:
    """A user's name as matplotlib must be given it: on one line, short enough to fit, and never read as mathtext."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    text = text if len(text) <= most else f"{text[: most // 2]}\u2026{text[1 - most // 2 :]}"
    return text.replace("$", r"\$")


def label(quantity: str, result: Any, pattern: str = "{}") -> str:
    """A quantity with its unit, which is `pattern` filled with the unit of time of a result, a model or a name."""
    unit = result if isinstance(result, str) else getattr(result, "time_unit", None)
    if not unit and isinstance(result, xr.Dataset) and "time" in result.coords:
        unit = result["time"].attrs.get("units")
    unit = pattern.format(literal(unit) if unit and unit != "time" else "time unit")
    return (" " if len(quantity + unit) <= LONGEST_LABEL else "\n").join([quantity, f"({unit})"])


def swatch(colour: str = INK, **style: Any) -> Line2D:
    """A line that stands only in a legend."""
    return Line2D([], [], color=colour, **style)


def name_ticks(names: Sequence[Any]) -> dict[str, Any]:
    """Ticks and labels for names at 0, 1, 2 and so on, thinned evenly to as many as fit."""
    ticks = range(0, len(names), math.ceil(len(names) / MOST_TICKS))
    return {"ticks": ticks, "labels": [literal(names[at]) for at in ticks]}


def legend(ax: Axes, types: Sequence[Any] = (), others: Mapping[str, Artist] | None = None, **options: Any) -> None:
    """Name the types, in a legend if they are few and on a colour bar if not, and any other marks."""
    entries = list((others or {}).items())
    if len(types) > len(PALETTE):
        scale = ScalarMappable(Normalize(-0.5, len(types) - 0.5), ListedColormap(colours(types)))
        bar = ax.figure.colorbar(scale, ax=ax, label="type")
        bar.set_ticks(**name_ticks(types))
    elif list(types) != [ONLY_TYPE]:
        entries[:0] = [(literal(name), swatch(colour)) for name, colour in zip(types, colours(types), strict=True)]
    if entries:
        usual: dict[str, Any] = {"loc": "best", "fontsize": "small", "ncols": 1 + (len(entries) > 5)}
        drawn = ax.legend([handle for _, handle in entries], ["-"] * len(entries), **usual | options)
        # Set afterwards, because matplotlib drops labels that start with an underscore.
        for text, (name, _) in zip(drawn.get_texts(), entries, strict=True):
            text.set_text(name)


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)


def broad_peak(density: np.ndarray) -> float:
    """The top of `density`, (age, ...), without founders of one age: a cell or two whose height only the grid sets."""
    return float(np.sort(np.nan_to_num(density), axis=0)[:-2].max(initial=0))


def last_age(ages: np.ndarray, mass: np.ndarray, share: float = 0.998) -> float:
    """The age below which nearly all of each column of `mass`, (age, ...), lies."""
    sums = np.cumsum(np.abs(np.nan_to_num(mass, posinf=0, neginf=0)).reshape(len(ages), -1), axis=0)
    return float(ages[min(len(ages) - 1, (sums < share * sums[-1]).sum(axis=0).max() + 1)])
