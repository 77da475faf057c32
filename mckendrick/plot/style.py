"""What all figures share: their axes, colours, legends and labels."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, Normalize, to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from .._util.checks import show
from .._util.errors import ModelError
from ..model.names import ONLY_TYPE, check_names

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
BLUE = PALETTE["blue"]
RED = PALETTE["red"]
INK = "#222222"
GREY = "#888888"
BAND_OPACITY = 0.22
# The letters that fit in a legend.
LONGEST_NAME = 24
# The letters that fit on one line along an axis.
LONGEST_LABEL = 34
# The names that fit above one another on an axis.
MOST_TICKS = 12
# Of more types than the palette has colours, a figure with several curves for each shows this many.
FEW_TYPES = 4
# Ticks whose largest is outside this range are written with a power of ten.
PLAIN_RANGE = (1e-3, 1e6)
# The place of a legend for which a figure leaves no empty corner.
ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "frameon": False}
# How each unit reads for a model that does not name its unit of time.
_UNNAMED_UNITS = {
    "{}": "",
    "per {} of age": "per unit of age",
    "individuals per {} of age": "individuals per unit of age",
}


class WholeTicks(ScalarFormatter):
    """Writes each tick in full, so that no factor or offset stands in a corner of the axes."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)
        self._ticks = np.empty(0)

    def set_locs(self, locs: Any) -> None:
        super().set_locs(locs)
        self._ticks = np.asarray(locs, dtype=float)

    def __call__(self, x: float, pos: int | None = None) -> str:
        largest = np.abs(self._ticks).max(initial=0)
        if not largest or PLAIN_RANGE[0] <= largest < PLAIN_RANGE[1]:
            return super().__call__(x, pos)
        return "0" if abs(x) < 1e-12 * largest else with_power_of_ten(x)


def with_power_of_ten(value: float) -> str:
    """A number as mathtext, in the form that is used in print."""
    mantissa, exponent = f"{value:.10e}".split("e")
    return rf"$\mathdefault{{{float(mantissa):.11g}{{\times}}10^{{{int(exponent)}}}}}$"


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot  # Choosing a backend is left to those who want a window.

        _, ax = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")
    if not isinstance(ax, Axes):
        raise ModelError(f"ax is {show(ax)}. Give one matplotlib Axes, or leave it out.")
    write_ticks_whole(ax.xaxis)
    write_ticks_whole(ax.yaxis)
    return ax


def write_ticks_whole(axis: Axis) -> None:
    """Use `WholeTicks`, unless the axis already has a format of its own."""
    if type(axis.get_major_formatter()) is ScalarFormatter:
        axis.set_major_formatter(WholeTicks())


def colour_bar(ax: Axes, mesh: ScalarMappable, title: str, **options: Any) -> Colorbar:
    """The key to a mesh's colours, beside the axes."""
    bar = ax.figure.colorbar(mesh, ax=ax, label=title, **options)
    write_ticks_whole(bar.ax.yaxis)
    return bar


def require(result: Any, variable: str, source: str) -> None:
    """Refuse anything but a Dataset with this variable."""
    if not isinstance(result, xr.Dataset) or variable not in result.variables:
        raise ModelError(f'This figure needs a Dataset with "{variable}". Give it the result of {source}.')


def type_list(result: xr.Dataset) -> list[Any]:
    """The types of a result, also of one from which a single type was selected."""
    return np.atleast_1d(result["type"].values).tolist()


def colours(types: Sequence[Any]) -> list[str]:
    """One colour for each type: distinct ones for a few, and a ramp for many.

    The distinct ones go by the alphabet, since a file of cells may list the types in another order than their model.
    """
    if len(types) > len(PALETTE):
        return ramp(len(types))
    free = (colour for name, colour in PALETTE.items() if name not in types)
    by_name = {name: PALETTE.get(name) or next(free) for name in sorted(types, key=_alphabetical)}
    return [by_name[name] for name in types]


def ramp(count: int) -> list[str]:
    """Colours from dark to light, short of a yellow that is too pale to see."""
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.92, count))]


def _alphabetical(name: object) -> tuple[str, str]:
    """A key that ignores case, and puts 2 before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(name).casefold()), str(name)


def shared_colour(types: Sequence[Any]) -> str:
    """For a mark that holds for all types."""
    return colours(types)[0] if len(types) == 1 else INK


def chosen_types(known: Sequence[Any], wanted: Any) -> list[Any]:
    """The types that the user named. By default all of a few, or a few of many."""
    if wanted is not None:
        names = list(wanted) if isinstance(wanted, list | tuple | range | np.ndarray) else [wanted]
        if not names:
            raise ModelError("types is empty. Name one type or more, or leave it out.")
        check_names(names, known, "types")
        return names
    if len(known) <= len(PALETTE):
        return list(known)
    return [known[place] for place in np.linspace(0, len(known) - 1, FEW_TYPES).round().astype(int)]


def literal(name: object, most: int = LONGEST_NAME) -> str:
    """A user's name as matplotlib must be given it: on one line, short enough to fit, and never read as mathtext."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > most:
        text = f"{text[: most // 2]}\u2026{text[1 - most // 2 :]}"
    return text.replace("$", r"\$")


def label(quantity: str, source: Any, pattern: str = "{}") -> str:
    """A quantity with its unit, which is `pattern` filled with the unit of time of a result, a model or a name."""
    time_unit = _time_unit(source)
    unit = pattern.format(literal(time_unit)) if time_unit else _UNNAMED_UNITS.get(pattern, pattern.format("unit time"))
    if not unit:
        return quantity
    separator = " " if len(quantity + unit) <= LONGEST_LABEL else "\n"
    return f"{quantity}{separator}({unit})"


def _time_unit(source: Any) -> str | None:
    unit = source if isinstance(source, str) else getattr(source, "time_unit", None)
    if not unit and isinstance(source, xr.Dataset) and "time" in source.coords:
        unit = source["time"].attrs.get("units")
    return None if unit == "time" else unit


def swatch(colour: str = INK, **style: Any) -> Line2D:
    """A line that stands only in a legend."""
    return Line2D([], [], color=colour, **style)


def name_ticks(names: Sequence[Any]) -> dict[str, Any]:
    """Ticks and labels for names at 0, 1, 2 and so on, thinned evenly to as many as fit."""
    ticks = range(0, len(names), math.ceil(len(names) / MOST_TICKS))
    return {"ticks": ticks, "labels": [literal(names[at]) for at in ticks]}


def legend(
    ax: Axes,
    types: Sequence[Any] = (),
    others: Mapping[str, Artist] | None = None,
    shown: Sequence[Any] | None = None,
    **options: Any,
) -> None:
    """Name the types that are `shown`, in a legend if they are few and on a colour bar if not, and any other marks."""
    shown = types if shown is None else shown
    colour_of = dict(zip(types, colours(types), strict=True))
    entries: list[tuple[str, Artist]] = []
    if len(shown) > len(PALETTE):
        scale = ScalarMappable(Normalize(-0.5, len(types) - 0.5), ListedColormap(colours(types)))
        ax.figure.colorbar(scale, ax=ax, label="type").set_ticks(**name_ticks(types))
    elif list(types) != [ONLY_TYPE]:
        entries += [(literal(name), swatch(colour_of[name])) for name in shown]
    entries += (others or {}).items()
    if not entries:
        return
    usual: dict[str, Any] = {"loc": "best", "fontsize": "small", "ncols": 2 if len(entries) > 5 else 1}
    if len(shown) < len(types):
        usual |= {"title": f"{len(shown)} of {len(types)} types", "title_fontsize": "small"}
    drawn = ax.legend([handle for _, handle in entries], ["-"] * len(entries), **usual | options)
    # The names are set afterwards, because matplotlib drops those that start with an underscore.
    for text, (name, _) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(name)


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
