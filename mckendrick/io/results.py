"""Results as NetCDF files, which read back, and as CSV files for spreadsheets."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._util.checks import is_number, show
from .._util.errors import ModelError
from .atomic import replacing, write_csv
from .netcdf import packed, unpacked
from .text import as_text

FORMAT_VERSION = 2
_NETCDF = (".nc", ".nc3", ".cdf", ".netcdf")
# Variables that only let a run go on.
_STATE = "state_"


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Save a Dataset, as NetCDF (``.nc``) or CSV (``.csv``). An earlier file is replaced only on success.

    NetCDF keeps everything. A time course's CSV has a row for each time and a column for each type, and leaves out
    the age structure; save ``result[["density"]]`` for that. Any other CSV has a row for each combination of the
    coordinates of the largest variable.

    Parameters
    ----------
    result : Dataset or DataArray
    path : path
        Missing folders are made.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save_result(xr.Dataset({"total": 3.0}, attrs={"seed": 2**70}), f"{folder}/run.nc")
    ...     read_result(f"{folder}/run.nc").attrs["seed"] == 2**70
    True
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        raise ModelError(f"result is {show(result)}. Give a Dataset, such as solve returns.")
    suffix = _checked_path(path).suffix.lower()
    if suffix not in (*_NETCDF, ".csv"):
        raise ModelError(f"{path} ends in neither .nc nor .csv. Choose one of those.")
    if suffix == ".csv":
        write_csv(_as_table(result), path)
        return
    versioned = result.assign_attrs({"format_version": FORMAT_VERSION} | result.attrs)
    with replacing(path) as draft:
        packed(versioned).to_netcdf(draft, engine="scipy")


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """A result from its NetCDF file, wholly in memory. A time course can be given to `solve` as `initial`.

    Parameters
    ----------
    path : path
        A file that `save_result` wrote.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import mckendrick as mk
    >>> with TemporaryDirectory() as folder:
    ...     mk.save_result(mk.solve(mk.Model(division=1.0), 100, [1]), f"{folder}/run.nc")
    ...     run = mk.read_result(f"{folder}/run.nc")
    >>> round(run.total.item(), 2)
    271.83
    """
    try:
        content = _checked_path(path).expanduser().read_bytes()
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}. Check the name and the folder.") from None
    try:
        result = xr.load_dataset(io.BytesIO(content), engine="scipy", decode_times=False, decode_timedelta=False)
    except Exception:  # A damaged file fails in many ways inside SciPy's reader.
        raise ModelError(f"{path} is not a whole NetCDF-3 file. Give a .nc file that save_result wrote.") from None
    version: Any = result.attrs.get("format_version")
    if not is_number(version):
        raise ModelError(f"{path} has no format_version, so it is not a result. Give a file that save_result wrote.")
    if version > FORMAT_VERSION:
        raise ModelError(f"{path} has format {version}, and this version reads {FORMAT_VERSION}. Upgrade mckendrick.")
    try:
        return unpacked(result)
    except (ValueError, TypeError):
        raise ModelError(f"{path} is damaged. Give a .nc file as save_result wrote it.") from None


def _checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path is {show(path)}. Give the name of a file.")
    return Path(path)


def _as_table(result: xr.Dataset) -> pd.DataFrame:
    """The result as a spreadsheet shows it, with names that stay text there."""
    kept = {name: each for name, each in result.data_vars.items() if not str(name).startswith(_STATE)}
    is_time_course = "population" in kept and set(kept["population"].dims) == {"time", "type"}
    table = _time_course(result, kept) if is_time_course else _long_table(result, kept)
    for at, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(at, table.iloc[:, at].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell))
    return table.rename(columns=lambda name: as_text(str(name)))


def _long_table(result: xr.Dataset, kept: dict[Any, xr.DataArray]) -> pd.DataFrame:
    dims = max(kept.values(), key=np.size).dims if kept else ()
    fitting = result[[name for name, each in kept.items() if set(each.dims) <= set(dims)]]
    if not dims:
        return fitting.expand_dims("row").to_dataframe()
    return fitting.to_dataframe(dims).reset_index()


def _time_course(result: xr.Dataset, kept: dict[Any, xr.DataArray]) -> pd.DataFrame:
    totals = {name: each.values for name, each in kept.items() if each.dims == ("time",)}
    names = [str(name) for name in result["type"].values.tolist()]
    if {"time", *totals} & set(names):
        names = [f"population[{name}]" for name in names]
    by_type = dict(zip(names, result["population"].transpose("type", "time").values, strict=True))
    return pd.DataFrame({"time": result["time"].values, **by_type, **totals})
