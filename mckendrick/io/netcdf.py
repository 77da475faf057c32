"""Fits any Dataset into NetCDF-3, and takes it out again unchanged.

The format has no integers past 32 bits and no complex numbers, its attributes are text or numbers, and its names take
few characters. Whatever it can hold is stored plainly, for other programs to read. The rest is stored as JSON.
"""

import json
import os
import re
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr
from scipy.io import netcdf_file, netcdf_variable

_PLAIN_NAME = re.compile(r"[A-Za-z0-9][\w.+@-]*", re.ASCII)
# This marks any other name, which is percent-encoded.
_ENCODED_NAME = "_%"
# The attribute that holds, as JSON, the attributes that the format cannot.
_OTHER_ATTRIBUTES = "json_attributes"
# The attribute that holds a variable's own dtype, if it is stored as another.
_OWN_DTYPE = "own_dtype"
# Readers of the format act on attributes with these names.
_RESERVED = {"coordinates", "scale_factor", "add_offset", "missing_value", "dtype", _OTHER_ATTRIBUTES, _OWN_DTYPE}
# SciPy keeps a file's attributes among those of its own Python objects, where these names are taken.
_NAMES_OF_SCIPY = {
    *dir(netcdf_file),
    *dir(netcdf_variable),
    "data",
    "dimensions",
    "variables",
    "filename",
    "fp",
    "mode",
}
_NAMES_OF_SCIPY |= {"maskandscale", "use_mmap", "version_byte"}
_LARGEST_INTEGER = np.iinfo(np.int32).max
# A double holds every whole number up to this.
_LARGEST_EXACT = 2**53


def packed(result: xr.Dataset) -> xr.Dataset:
    """The Dataset in a form that NetCDF-3 holds."""
    result = _with_variables(result, _packed_variable)
    result.attrs = _packed_attributes(result.attrs)
    return _renamed(result, _packed_name)


def unpacked(stored: xr.Dataset) -> xr.Dataset:
    """The inverse of `packed`."""
    result = _with_variables(stored, _unpacked_variable)
    result.attrs = _unpacked_attributes(result.attrs)
    return _renamed(result, lambda name: unquote(name.removeprefix(_ENCODED_NAME)))


def _with_variables(result: xr.Dataset, change: Callable[[xr.Variable], xr.Variable]) -> xr.Dataset:
    variables = {name: change(result.variables[name]) for name in result.data_vars}
    coordinates = {name: change(result.variables[name]) for name in result.coords}
    return xr.Dataset(variables, coordinates, result.attrs)


def _renamed(result: xr.Dataset, change: Callable[[str], str]) -> xr.Dataset:
    names = {name: change(str(name)) for name in {*result.variables, *result.dims}}
    return result.rename({name: new for name, new in names.items() if new != name})


def _packed_name(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else _ENCODED_NAME + quote(name, safe="")


def _packed_variable(variable: xr.Variable) -> xr.Variable:
    values = variable.values
    stored = _storable(values)
    attributes = _packed_attributes(variable.attrs)
    if stored is not values:
        attributes[_OWN_DTYPE] = values.dtype.name
    return xr.Variable(variable.dims, stored, attributes)


def _storable(values: np.ndarray) -> np.ndarray:
    """These very values if the format holds them; else doubles if those are exact; else JSON texts."""
    kind = values.dtype.kind
    if kind in "iu":
        largest = max(int(values.max(initial=0)), -int(values.min(initial=0)))
        if kind == "i" and largest <= _LARGEST_INTEGER:
            return values
        if largest <= _LARGEST_EXACT:
            return values.astype(float)
    elif kind not in "cO" or all(isinstance(each, str) for each in values.flat):
        return values
    return np.array([_to_json(each) for each in values.ravel().tolist()], dtype=str).reshape(values.shape)


def _unpacked_variable(variable: xr.Variable) -> xr.Variable:
    values = variable.values
    attributes = dict(variable.attrs)
    own_dtype = attributes.pop(_OWN_DTYPE, None)
    if own_dtype and values.dtype.kind == "f":
        values = values.astype(own_dtype)
    elif own_dtype:
        values = np.fromiter(map(_from_json, values.flat), own_dtype).reshape(values.shape)
    elif values.dtype == object:
        values = values.astype(str)
    return xr.Variable(variable.dims, values, _unpacked_attributes(attributes))


def _packed_attributes(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    plain = {name: value for name, value in attributes.items() if _is_plain_attribute(name, value)}
    others = {name: value for name, value in attributes.items() if name not in plain}
    return plain | {_OTHER_ATTRIBUTES: _to_json(others)} if others else plain


def _unpacked_attributes(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    plain = dict(attributes)
    others = _from_json(plain.pop(_OTHER_ATTRIBUTES, "{}"))
    return plain | others


def _is_plain_attribute(name: Any, value: Any) -> bool:
    if not isinstance(name, str) or not _PLAIN_NAME.fullmatch(name) or name in _RESERVED or name in _NAMES_OF_SCIPY:
        return False
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return abs(int(value)) <= _LARGEST_INTEGER
    return isinstance(value, float) or (isinstance(value, str) and "\0" not in value)


def _to_json(value: Any) -> str:
    return json.dumps(_tagged(value))


def _tagged(value: Any) -> Any:
    """A value in JSON's types. What JSON lacks is an object with one key, which names its kind."""
    if isinstance(value, np.ndarray):
        return {"array": [_tagged(value.tolist()), value.dtype.str]}
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_tagged(each) for each in value]
    if isinstance(value, tuple):
        return {"tuple": _tagged(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [[_tagged(name), _tagged(each)] for name, each in value.items()]}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _from_json(text: str) -> Any:
    return json.loads(text, object_hook=_untagged)


def _untagged(tagged: dict[str, Any]) -> Any:
    if "array" in tagged:
        return np.array(*tagged["array"])
    if "tuple" in tagged:
        return tuple(tagged["tuple"])
    if "complex" in tagged:
        return complex(*tagged["complex"])
    return dict(tagged.get("dict", ()))
