"""The age grid and the labels that all results of this route share."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats, vector
from .._util.errors import ModelError
from ..model.life import Life
from ..model.model import Model

# The default grid leaves out less than this share of any density.
OFF_GRID = 1e-10
# It has this many cells across the sharpest law's spread, within these bounds ...
CELLS_PER_SCALE, FEWEST_CELLS, MOST_CELLS = 40, 2000, 20_000
# ... and fewer, down to 100, to keep a variable at 16 MB and the cells of all distinct lives at a few seconds of work.
ENTRIES, INTEGRATED_CELLS, COARSEST = 2_000_000, 100_000, 100
# No variable has more entries than this (160 MB).
MOST_ENTRIES = 20_000_000

Variable = tuple[tuple[str, ...], Any, str, str]  # dims, values, long name, and units with {t} for the unit of time


def check_size(entries: int, what: str, remedy: str) -> None:
    """Refuse a variable that is too large, before it is made."""
    if entries > MOST_ENTRIES:
        raise ModelError(f"{what} would be {entries:.3g} values, past the limit of {MOST_ENTRIES:g}. {remedy}")


def age_grid(ages: Any, oldest: float, lives: Iterable[Life], types: int) -> Floats:
    """The user's cell edges, checked, or a uniform grid up to `oldest`."""
    if ages is not None:
        edges = vector(ages, "ages", rising=True)
        if len(edges) < 2:
            raise ModelError(f"ages has the single entry {edges[0]:g}. Give the edges of the age groups, two or more.")
        check_size(len(edges) * types, f"{len(edges)} ages of {types} types", "Give fewer ages.")
        return edges
    lives = set(lives)
    affordable = max(COARSEST, min(ENTRIES // types, INTEGRATED_CELLS // len(lives), MOST_CELLS))
    cells = min(affordable, FEWEST_CELLS)
    if affordable > cells:
        wanted = CELLS_PER_SCALE * oldest / min(life.scale for life in lives)
        cells = min(affordable, max(cells, 1000 * math.ceil(min(wanted, MOST_CELLS) / 1000 - 1e-6)))
    return np.linspace(0, oldest, cells + 1)


def dataset(model: Model, variables: dict[str, Variable], edges: Floats | None, notes: Iterable[str]) -> xr.Dataset:
    """The variables with their coordinates, names and units."""
    unit = model.time_unit or "time"
    dims = {dim for dims, *_ in variables.values() for dim in dims}
    coords: dict[str, Any] = {dim: list(model.types) for dim in ("type", "mother", "daughter") if dim in dims}
    if edges is not None:
        coords["age"] = ("age", (edges[1:] + edges[:-1]) / 2, {"long_name": "age", "units": unit})
        coords["age_width"] = ("age", np.diff(edges), {"long_name": "width of the age cell", "units": unit})
    data = {
        name: (dims, values, {"long_name": title, "units": units.format(t=unit)})
        for name, (dims, values, title, units) in variables.items()
    }
    attrs = {"time_unit": model.time_unit, "note": " ".join(filter(None, notes))}
    return xr.Dataset(data, coords, {name: value for name, value in attrs.items() if value})
