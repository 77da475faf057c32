"""What can be read off an observed line of descent without any model: its triplet, and the response coefficients.

That the response of the growth rate is a statistic of retrospective paths is the fitness response relation of
Sughiyama, Nakashima and Kobayashi, arXiv:1806.00213.
"""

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

# Standard errors come from the scatter between this many consecutive parts of the path: the method of batch means.
PATH_BATCHES = 32
# No variable has more entries than this (40 MB).
MOST_OBSERVED_VALUES = 5_000_000

# Each statistic's dimensions, and the power of time in its unit.
_STATISTICS = {
    "link_rate": (("link",), ""),
    "triplet": (("age", "link"), "^2"),
    "offspring": (("age", "type"), "^2"),
    "log_fertility": (("age", "type"), "^2"),
    "death": (("age", "type"), ""),
}


@dataclass(frozen=True)
class _BirthsAlongLine:
    """The births along a path.

    Attributes
    ----------
    age, age_cell, link, divided : (birth,) arrays
        The mother's age, its place among the `edges`, the link, and whether she divided.
    link_mother, link_daughter : (link,) arrays
        Indices into `types`.
    """

    age: Floats
    age_cell: Ints
    link: Ints
    divided: np.ndarray
    edges: Floats
    types: list
    link_mother: Ints
    link_daughter: Ints
    time_unit: str | None

    def coords(self) -> dict[str, Any]:
        """The labels of age, type and link, as `response` has them."""
        mothers = np.array(self.types)[self.link_mother]
        daughters = np.array(self.types)[self.link_daughter]
        units = {"units": self.time_unit or "time"}
        return {
            "age": ("age", (self.edges[1:] + self.edges[:-1]) / 2, units),
            "age_width": ("age", np.diff(self.edges), units),
            "type": self.types,
            "link": [f"{mother} -> {daughter}" for mother, daughter in zip(mothers, daughters, strict=True)],
            "link_mother": ("link", mothers),
            "link_daughter": ("link", daughters),
        }

    def sums(self, part: Ints | slice) -> dict[str, Floats]:
        """Each statistic times the time that this part of the births takes."""
        age_cell = self.age_cell[part]
        link = self.link[part]
        mother = self.link_mother[link]
        links = len(self.link_mother)
        widths = np.diff(self.edges)[:, None]

        def histogram(column: Ints, columns: int, weights: Any) -> np.ndarray:
            # The first and last rows take the ages that lie off the grid.
            counts = np.bincount(age_cell * columns + column, weights, (len(widths) + 2) * columns)
            return counts.reshape(-1, columns)

        def density_by_type(weights: Any) -> Floats:
            return histogram(mother, len(self.types), weights)[1:-1] / widths

        # The time spent in an age cell, per unit of age: all of it for those who outlive it, and a part for the rest.
        outliving = np.cumsum(histogram(mother, len(self.types), None)[::-1], axis=0)[::-1][2:]
        time_in_last_cell = self.age[part] - self.edges[np.maximum(age_cell - 1, 0)]
        return {
            "link_rate": np.bincount(link, minlength=links).astype(float),
            "triplet": histogram(link, links, None)[1:-1] / widths,
            "offspring": density_by_type(self.divided[part]),
            "log_fertility": density_by_type(~self.divided[part]),
            "death": -(outliving + density_by_type(time_in_last_cell)),
        }


def age_cells_of(edges: Floats, ages: Floats) -> Ints:
    """One more than each age's cell: 0 below the grid. An age on an edge, to round-off, is in the cell that it ends."""
    return np.searchsorted(edges, np.maximum(ages * (1 - SNAP), 1e-300))


def observed_triplet(path: Any, ages: Any) -> xr.DataArray:
    """Births per unit of time and of the mother's age, (age, link)."""
    return _dataset(_read_births(path, ages), {"triplet": "triplet"}, with_errors=False)["triplet"]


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
        ``log_fertility``, the response to the log of fertility, takes the place of ``division_interval``. Each has a
        standard error ``..._error``, which holds if a 32nd of the path is long enough to forget its type.

    Examples
    --------
    >>> line = pd.DataFrame({"birth": [0, 1, 3, 4], "type": ["a", "a", "b", "a"]})
    >>> observed_response(line).link_rate.to_series().to_dict()
    {'a -> a': 0.25, 'a -> b': 0.25, 'b -> a': 0.25}
    """
    births = _read_births(path, ages)
    statistics = {"link_rate": "link_rate", "viability": "triplet", "transition": "triplet", "offspring": "offspring"}
    if births.divided.all():
        statistics["division_interval"] = "offspring"
    else:
        statistics["log_fertility"] = "log_fertility"
    statistics["death"] = "death"
    return _dataset(births, statistics, with_errors=True)


def _dataset(births: _BirthsAlongLine, statistics: dict[str, str], *, with_errors: bool) -> xr.Dataset:
    """Variables of these names, each of which is one of the statistics."""
    duration = births.age.sum()
    means = {statistic: sums / duration for statistic, sums in births.sums(slice(None)).items()}
    errors = _standard_errors(births, means) if with_errors else {}
    data = {}
    for name, statistic in statistics.items():
        dims, power = _STATISTICS[statistic]
        units = {"units": f"1/{births.time_unit or 'time'}{power}"}
        data[name] = (dims, means[statistic], units)
        if with_errors:
            data[f"{name}_error"] = (dims, errors[statistic], units)
    attrs = {"births": len(births.age), "duration": duration}
    if births.time_unit:
        attrs["time_unit"] = births.time_unit
    return xr.Dataset(data, births.coords(), attrs)


def _standard_errors(births: _BirthsAlongLine, means: dict[str, Floats]) -> dict[str, Floats]:
    batches = min(PATH_BATCHES, len(births.age))
    squares = {statistic: np.zeros(mean.shape) for statistic, mean in means.items()}
    for part in np.array_split(np.arange(len(births.age)), batches):
        duration = births.age[part].sum()
        for statistic, sums in births.sums(part).items():
            squares[statistic] += (sums - means[statistic] * duration) ** 2
    correction = batches / (batches - 1) if batches > 1 else math.nan
    return {statistic: np.sqrt(square * correction) / births.age.sum() for statistic, square in squares.items()}


def _read_births(path: Any, ages: Any) -> _BirthsAlongLine:
    table = getattr(path, "table", path)
    if not isinstance(table, pd.DataFrame) or "birth" not in table:
        raise ModelError(f"path is {show(path)}. Give a table with a column birth, such as tree.ancestors().")
    birth = _times(table, "birth")
    mothers = _mother_rows(table, birth)
    age = birth[mothers + 1] - birth[mothers]
    _check_line(table, mothers, age)
    types, kind = _read_types(table)
    pairs, link = np.unique(kind[mothers] * len(types) + kind[mothers + 1], return_inverse=True)
    link_mother, link_daughter = np.divmod(pairs, len(types))
    divided = np.ones(len(mothers), dtype=bool)
    if "fate" in table:
        divided &= table["fate"].iloc[mothers].eq("divided").to_numpy(dtype=bool)
    if "end" in table:
        outlives_birth = _times(table, "end")[mothers] - birth[mothers + 1] > SNAP * age
        divided &= ~outlives_birth
    edges = _read_edges(ages, age, columns=max(len(pairs), len(types)))
    time_unit = table.attrs.get("time_unit")
    age_cell = age_cells_of(edges, age)
    return _BirthsAlongLine(age, age_cell, link, divided, edges, types, link_mother, link_daughter, time_unit)


def _mother_rows(table: pd.DataFrame, birth: Floats) -> Ints:
    """The rows whose daughter is in the next row. A founder whose birth is unknown is left out."""
    line = table["path"].to_numpy() if "path" in table else np.zeros(len(table))
    goes_on = line[1:] == line[:-1]
    is_founder = np.append(True, ~goes_on)[:-1]
    return np.flatnonzero(goes_on & ~(is_founder & np.isnan(birth[:-1])))


def _read_types(table: pd.DataFrame) -> tuple[list, Ints]:
    kinds = pd.Categorical(table["type"] if "type" in table else [ONLY_TYPE] * len(table))
    if (kinds.codes < 0).any():
        raise ModelError(f"path has no type in row {kinds.codes.argmin()}. Give every ancestor one.")
    return kinds.categories.tolist(), kinds.codes.astype(np.intp)


def _read_edges(ages: Any, intervals: Floats, columns: int) -> Floats:
    if ages is None:
        # Rice's rule for the number of cells in a histogram.
        edges = np.linspace(0, intervals.max(), 1 + math.ceil(2 * len(intervals) ** (1 / 3)))
    else:
        edges = vector(ages, "ages", rising=True)
    if not 2 <= len(edges) <= MOST_OBSERVED_VALUES / columns:
        raise ModelError(
            f"ages has {len(edges)} entries. Give from 2 to {MOST_OBSERVED_VALUES // columns} edges of age cells."
        )
    return edges


def _times(table: pd.DataFrame, name: str) -> Floats:
    try:
        return table[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ModelError(f"path's column {name} is {show(table[name].to_numpy())}. Give times as numbers.") from None


def _check_line(table: pd.DataFrame, mothers: Ints, age: Floats) -> None:
    if {"cell", "parent"} <= set(table):
        named_parents = table["parent"].to_numpy()[mothers + 1]
        if (named_parents != table["cell"].to_numpy()[mothers]).any():
            raise ModelError(
                "path is not one line of descent, mother before daughter. From a tree, give tree.ancestors()."
            )
    bad = mothers[~((age >= 0) & (age < np.inf))]
    if bad.size:
        row = bad[0]
        raise ModelError(
            f"path's birth goes from {table['birth'].iloc[row]} to {table['birth'].iloc[row + 1]} "
            f"after row {row}. Give each ancestor's time of birth, the oldest first."
        )
    if not age.any():
        raise ModelError("path holds no interval from one birth to the next. Give a longer path.")
