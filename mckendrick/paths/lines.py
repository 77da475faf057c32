"""A sample of single lines of descent, as `sample_paths` returns it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from .._util.checks import Floats, whole
from .._util.errors import ModelError
from .observed import observed_triplet


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Lines of descent from time 0 to `until`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each individual on each path: path (from 0), type, birth, end and fate. The line leaves her at
        `end`, where she "divided" or "gave birth"; the last of each path is "censored".
    log_probability : (path,) array
        The log of the path's density P_F in the forward process, given its founder.
    growth_weight : (path,) array
        K. The mean of exp(K) over forward paths is total(until) / total(0), and a path's retrospective density is
        P_F exp(K) over that mean. It is -inf for a path that nobody could live.
    until : float
    """

    table: pd.DataFrame
    log_probability: Floats
    growth_weight: Floats
    until: float

    def triplet(self, path: int | None = None, *, ages: Any = None) -> xr.DataArray:
        """The empirical triplet: births along the line, by the mother's age and the link between types.

        Parameters
        ----------
        path : int, optional
            The number of one path. By default all are pooled.
        ages : array_like, optional
            The edges of the age cells.

        Returns
        -------
        DataArray (age, link)
            GenerationBirths per unit of time and of age.

        Examples
        --------
        >>> from mckendrick import Fixed, Model, sample_paths
        >>> sample_paths(Model(division=Fixed(2.0)), 1, until=9, paths=1).triplet(ages=[1.5, 2.5]).item()
        0.5
        """
        if path is None:
            return observed_triplet(self.table, ages)
        if whole(path, "path", 0) >= len(self):
            raise ModelError(
                f"path is {path}, and there are {len(self)} paths. Give a number from 0 to {len(self) - 1}."
            )
        return observed_triplet(self.table[self.table["path"] == path], ages)

    def __len__(self) -> int:
        return len(self.growth_weight)

    def __repr__(self) -> str:
        return f"Paths: {len(self):,} to time {self.until:g}, through {len(self.table):,} individuals"
