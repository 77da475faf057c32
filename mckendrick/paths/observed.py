"""What can be read off an observed line of descent without any model: its triplet, and the response coefficients."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._util.checks import Floats, Ints, show, vector
from .._util.errors import ModelError
from ..model.hazard import SNAP
from ..model.names import ONLY_TYPE

# Standard errors come from the scatter between this many consecutive parts of the path.
BATCHES = 32
# No variable has more entries than this (40 MB).
MOST_ENTRIES = 5_000_000


@dataclass(frozen=True)
class _Steps:
    """The births along a path, each with its mother's age, her age cell, and its link, on a grid with these edges."""

    age: Floats
    cell: Ints
    link: Ints
    divided: np.ndarray
    edges: Floats
    types: list
    pairs: Ints  # (2, link): mother and daughter
    unit: str | None

    def coords(self) -> dict[str, Any]:
        """The labels of age, type and link, as `response` has them."""
        (mothers, daughters), units = np.array(self.types)[self.pairs], {"units": self.unit or "time"}
        return {
            "age": ("age", (self.edges[1:] + self.edges[:-1]) / 2, units),
            "age_width": ("age", np.diff(self.edges), units),
            "type": self.types,
            "link": [f"{mother} -> {daughter}" for mother, daughter in zip(mothers, daughters, strict=True)],
            "link_mother": ("link", mothers),
            "link_daughter": ("link", daughters),
        }

    def sums(self, part: Any) -> dict[str, Floats]:
        """Each coefficient times the time that this part of the steps takes."""
        age, cell, link, divided = self.age[part], self.cell[part], self.link[part], self.divided[part]
        widths, mother = np.diff(self.edges)[:, None], self.pairs[0, link]

        def binned(column: Ints, columns: int, weights: Any) -> np.ndarray:
            # The first and last rows take the ages that lie off the grid.
            return np.bincount(cell * columns + column, weights, (len(widths) + 2) * columns).reshape(-1, columns)

        def by_type(weights: Any) -> Floats:
            return binned(mother, len(self.types), weights)[1:-1] / widths

        outlive = np.cumsum(binned(mother, len(self.types), None)[::-1], axis=0)[::-1][2:]
        return {
            "link_rate": np.bincount(link, minlength=self.pairs.shape[1]).astype(float),
            "triplet": binned(link, self.pairs.shape[1], None)[1:-1] / widths,
            "offspring": by_type(divided),
            "death": -(outlive + by_type(age - self.edges[np.maximum(cell - 1, 0)])),
            "log_fertility": by_type(~divided),
        }


def cells_of(edges: Floats, ages: Floats) -> Ints:
    """One more than each age's cell: 0 below the grid. An age on an edge, to round-off, is in the cell that it ends."""
    return np.searchsorted(edges, np.maximum(ages * (1 - SNAP), 1e-300))


def observed_triplet(path: Any, ages: Any) -> xr.DataArray:
    """Births per unit of time and of the mother's age, (age, link)."""
    return _dataset(_steps(path, ages), {"triplet": "triplet"}, False)["triplet"]


def observed_response(path: Any, *, ages: Any = None) -> xr.Dataset:
    """The coefficients of `response`, counted along one long retrospective path, as an experimenter would.

    Parameters
    ----------
    path : pandas.DataFrame or Paths
        A survivor's ancestors, oldest first, as from ``tree.ancestors()``. It needs the column birth, and type if there
        are several. The columns end and fate tell a division from a birth that the mother outlived. A column path
        tells several lines apart, which are pooled.
    ages : array_like, optional
        The edges of the age cells.

    Returns
    -------
    Dataset
        By age and link: ``viability`` and ``transition``, both the path's triplet, whose sum over age is ``link_rate``.
        By age and type: ``offspring``, ``division_interval`` and ``death``. If mothers on the path outlive births,
        ``log_fertility``, the response to log m, takes the place of ``division_interval``. Each has a standard error
        ``..._error``, which holds if a 32nd of the path is long enough to forget its type.

    Examples
    --------
    >>> line = pd.DataFrame({"birth": [0, 1, 3, 4], "type": ["a", "a", "b", "a"]})
    >>> observed_response(line).link_rate.to_series().to_dict()
    {'a -> a': 0.25, 'a -> b': 0.25, 'b -> a': 0.25}
    """
    steps = _steps(path, ages)
    names = {"link_rate": "link_rate", "viability": "triplet", "transition": "triplet", "offspring": "offspring"}
    names |= {"division_interval": "offspring"} if steps.divided.all() else {"log_fertility": "log_fertility"}
    return _dataset(steps, names | {"death": "death"}, True)


def _dataset(steps: _Steps, names: dict[str, str], with_errors: bool) -> xr.Dataset:
    """Variables of these names, each from one of the steps' sums."""
    time, unit = steps.age.sum(), steps.unit or "time"
    means = {key: sums / time for key, sums in steps.sums(slice(None)).items()}
    errors = _errors(steps, means) if with_errors else {}
    data = {}
    for name, key in names.items():
        dims = {"link_rate": ("link",), "triplet": ("age", "link")}.get(key, ("age", "type"))
        units = {"units": f"1/{unit}" if key in ("link_rate", "death") else f"1/{unit}^2"}
        data[name] = dims, means[key], units
        if with_errors:
            data[f"{name}_error"] = dims, errors[key], units
    attrs = {"births": len(steps.age), "duration": time} | ({"time_unit": steps.unit} if steps.unit else {})
    return xr.Dataset(data, steps.coords(), attrs)


def _errors(steps: _Steps, means: dict[str, Floats]) -> dict[str, Floats]:
    count = min(BATCHES, len(steps.age))
    squares = {key: np.zeros(mean.shape) for key, mean in means.items()}
    for part in np.array_split(np.arange(len(steps.age)), count):
        for key, sums in steps.sums(part).items():
            squares[key] += (sums - means[key] * steps.age[part].sum()) ** 2
    scale = count / (count - 1) if count > 1 else math.nan
    return {key: np.sqrt(square * scale) / steps.age.sum() for key, square in squares.items()}


def _steps(path: Any, ages: Any) -> _Steps:
    table = getattr(path, "table", path)
    if not isinstance(table, pd.DataFrame) or "birth" not in table:
        raise ModelError(f"path is {show(path)}. Give a table with a column birth, such as tree.ancestors().")
    birth = _times(table, "birth")
    line = table["path"].to_numpy() if "path" in table else np.zeros(len(table))
    goes_on = line[1:] == line[:-1]
    unknown_founder = np.isnan(birth[:-1]) & np.append(True, ~goes_on)[:-1]
    rows = np.flatnonzero(goes_on & ~unknown_founder)
    age = birth[rows + 1] - birth[rows]
    _check_line(table, rows, age)
    kinds = pd.Categorical(table["type"] if "type" in table else [ONLY_TYPE] * len(table))
    if (kinds.codes < 0).any():
        raise ModelError(f"path has no type in row {kinds.codes.argmin()}. Give every ancestor one.")
    types, codes = kinds.categories.tolist(), kinds.codes.astype(np.intp)
    pairs, link = np.unique(codes[rows] * len(types) + codes[rows + 1], return_inverse=True)
    divided = table["fate"].iloc[rows].eq("divided").to_numpy() if "fate" in table else np.ones(len(rows), dtype=bool)
    if "end" in table:
        divided = divided & ~(_times(table, "end")[rows] - birth[rows + 1] > SNAP * age)
    # Rice's rule for the number of cells in a histogram.
    usual = np.linspace(0, age.max(), 1 + math.ceil(2 * len(age) ** (1 / 3)))
    edges = usual if ages is None else vector(ages, "ages", rising=True)
    if not 2 <= len(edges) <= MOST_ENTRIES / (columns := max(len(pairs), len(types))):
        raise ModelError(f"ages has {len(edges)} entries. Give from 2 to {MOST_ENTRIES // columns} edges of age cells.")
    links = np.array(np.divmod(pairs, len(types)))
    return _Steps(age, cells_of(edges, age), link, divided, edges, types, links, table.attrs.get("time_unit"))


def _times(table: pd.DataFrame, name: str) -> Floats:
    try:
        return table[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ModelError(f"path's column {name} is {show(table[name].to_numpy())}. Give times as numbers.") from None


def _check_line(table: pd.DataFrame, rows: Ints, age: Floats) -> None:
    if {"cell", "parent"} <= set(table) and (
        table["parent"].to_numpy()[rows + 1] != table["cell"].to_numpy()[rows]
    ).any():
        raise ModelError("path is not one line of descent, mother before daughter. From a tree, give tree.ancestors().")
    if (bad := ~((age >= 0) & (age < np.inf))).any():
        raise ModelError(
            f"path's birth goes from {table['birth'].iloc[rows[bad][0]]} to {table['birth'].iloc[rows[bad][0] + 1]} "
            f"after row {rows[bad][0]}. Give each ancestor's time of birth, the oldest first."
        )
    if not age.any():
        raise ModelError("path holds no interval from one birth to the next. Give a longer path.")
