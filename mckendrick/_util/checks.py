"""Checks of numbers and arrays that users pass, and the array types used throughout."""

import math
import reprlib
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ModelError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
TypeName = str | int

# Double precision leaves nothing to check an error estimate against below this.
TIGHTEST_RTOL = 1e-14


def show(value: object) -> str:
    """A value as an error message quotes it: short, and without NumPy's wrappers."""
    value = dict(value) if isinstance(value, MappingProxyType) else value
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def entry(label: str, key: object) -> str:
    """The label of one entry of a mapping argument, as in ``death["red"]``."""
    return f'{label}["{key}"]' if isinstance(key, str) else f"{label}[{key}]"


def is_number(value: object) -> bool:
    """Whether this is a real number. Booleans are not."""
    if type(value) in (float, int):
        return True
    if value is None:
        return False
    if hasattr(value, "dtype"):  # NumPy's scalars, and arrays or xarray values of no dimension
        return getattr(value, "ndim", None) == 0 and value.dtype.kind in "iuf"
    return isinstance(value, Real) and not isinstance(value, bool)


def number(value: Any, label: str, *, positive: bool = False, signed: bool = False, most: float = math.inf) -> float:
    """A finite float, not negative unless `signed`, and no more than `most`."""
    if not is_number(value):
        raise ModelError(f"{label} is {show(value)}, not a number. Give a number.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ModelError(f"{label} is {'NaN' if math.isnan(result) else result}. Give a finite number.")
    if positive and result <= 0:
        raise ModelError(f"{label} is {result:g}. It must be positive.")
    if result < 0 and not signed:
        raise ModelError(f"{label} is {result:g}, which is negative. Give zero or more.")
    if result > most:
        raise ModelError(f"{label} is {result:g}. It can be at most {most:g}.")
    return result


def whole(value: Any, label: str, least: int = 1) -> int:
    """A whole number of at least `least`; 5e6 counts as one."""
    result = number(value, label, signed=True)
    if result != round(result) or result < least:
        raise ModelError(f"{label} is {result:g}. Give a whole number, {least} or more.")
    return round(result)


def tolerance(rtol: Any) -> float:
    """A relative tolerance that can be aimed at."""
    result = number(rtol, "rtol", positive=True)
    if not TIGHTEST_RTOL <= result < 1:
        raise ModelError(f"rtol is {result:g}. Give a relative tolerance from {TIGHTEST_RTOL:g} to below 1.")
    return result


def vector(values: Any, label: str, *, signed: bool = False, rising: bool = False) -> Floats:
    """A read-only copy as a non-empty row of finite floats."""
    try:
        kind = getattr(getattr(values, "dtype", None), "kind", None) or np.asarray(values).dtype.kind
        result = np.array(np.nan if kind in "cmM" else values, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{label} is {show(values)}. Give a list of numbers.") from None
    if kind in "cmM":
        held = "complex numbers" if kind == "c" else "dates or spans of time"
        raise ModelError(f"{label} holds {held}. Give real numbers in the model's unit of time.")
    if np.ma.is_masked(values):
        raise ModelError(f"{label} has masked entries. Fill them in or leave them out.")
    if result.ndim != 1 or result.size == 0:
        raise ModelError(f"{label} has shape {result.shape}. Give a flat list of one number or more.")
    bad = ~np.isfinite(result) if signed else ~np.isfinite(result) | (result < 0)
    if bad.any():
        at = int(bad.argmax())
        number(result[at], f"{label}[{at}]")
    if rising and (falls := result[1:] <= result[:-1]).any():
        at = int(falls.argmax())
        raise ModelError(
            f"{label} must be strictly increasing, but {result[at + 1]:g} follows {result[at]:g}. "
            "Sort them and drop repeats."
        )
    result.flags.writeable = False
    return result


def age_groups(ages: Any, values: Any, owner: str, name: str) -> tuple[Floats, Floats]:
    """Lower bounds of age groups, with or without the last upper bound, and one value a group."""
    bounds = vector(ages, f"{owner} ages", rising=True)
    row = vector(values, f"{owner} {name}")
    if len(bounds) - len(row) not in (0, 1):
        raise ModelError(
            f"{owner} has {len(bounds)} ages and {len(row)} {name}. "
            "Give each group's lower bound, and optionally the last group's upper bound."
        )
    return bounds, row
