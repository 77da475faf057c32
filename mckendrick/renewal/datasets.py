"""The age cells and the labels that all results of this route share."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._util.checks import Floats, vector
from .._util.errors import ModelError
from ..model.model import Model
from .integrals.transform import AgeLaws

# The default age cells leave out less than this share of any density.
SHARE_OFF_GRID = 1e-10
# There are this many across the sharpest law's spread, within these bounds ...
CELLS_PER_SCALE = 40
USUAL_AGE_CELLS = 2000
MOST_AGE_CELLS = 20_000
# ... and fewer, to keep a variable at 16 MB and the cells of all distinct lives at a few seconds.
USUAL_RESULT_VALUES = 2_000_000
INTEGRATED_CELLS = 100_000
FEWEST_AGE_CELLS = 100
# No variable has more values than this (160 MB).
MOST_RESULT_VALUES = 20_000_000


class Labelled(NamedTuple):
    """A variable of a result. In `units`, {t} stands for the unit of time."""

    dims: tuple[str, ...]
    values: ArrayLike
    long_name: str
    units: str


def check_size(values: int, what: str, remedy: str) -> None:
    """Refuse a variable that is too large, before it is made."""
    if values > MOST_RESULT_VALUES:
        raise ModelError(f"{what} would be {values:.3g} values, past the limit of {MOST_RESULT_VALUES:g}. {remedy}")


def age_edges(ages: Any, oldest: float, laws: Iterable[AgeLaws], types: int) -> Floats:
    """The user's edges of age cells, checked, or else even ones up to `oldest`."""
    if ages is None:
        return np.linspace(0, oldest, _cell_count(oldest, set(laws), types) + 1)
    edges = vector(ages, "ages", rising=True)
    if len(edges) < 2:
        raise ModelError(f"ages has the single entry {edges[0]:g}. Give the edges of the age groups, two or more.")
    check_size(len(edges) * types, f"{len(edges)} ages of {types} types", "Give fewer ages.")
    return edges


def _cell_count(oldest: float, laws: set[AgeLaws], types: int) -> int:
    affordable = min(USUAL_RESULT_VALUES // types, INTEGRATED_CELLS // len(laws), MOST_AGE_CELLS)
    if affordable <= USUAL_AGE_CELLS:
        return max(affordable, FEWEST_AGE_CELLS)
    wanted = min(CELLS_PER_SCALE * oldest / min(each.scale for each in laws), MOST_AGE_CELLS)
    whole_thousands = 1000 * math.ceil(wanted / 1000 - 1e-6)
    return min(affordable, max(USUAL_AGE_CELLS, whole_thousands))


def labelled_dataset(
    model: Model, variables: dict[str, Labelled], edges: Floats | None, notes: Iterable[str]
) -> xr.Dataset:
    """The variables with their coordinates, names and units."""
    unit = model.time_unit or "time"
    dims = {dim for variable in variables.values() for dim in variable.dims}
    coords: dict[str, Any] = {dim: list(model.types) for dim in ("type", "mother", "daughter") if dim in dims}
    if edges is not None:
        centres = (edges[1:] + edges[:-1]) / 2
        coords["age"] = ("age", centres, {"long_name": "age", "units": unit})
        coords["age_width"] = ("age", np.diff(edges), {"long_name": "width of the age cell", "units": unit})
    data = {}
    for name, variable in variables.items():
        labels = {"long_name": variable.long_name, "units": variable.units.format(t=unit)}
        data[name] = (variable.dims, variable.values, labels)
    attrs = {"time_unit": model.time_unit, "note": " ".join(filter(None, notes))}
    return xr.Dataset(data, coords, {name: value for name, value in attrs.items() if value})
