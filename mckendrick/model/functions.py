"""Calls users' functions on flat arrays, whether or not they were written for arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.checks import Floats, show
from .._util.errors import ModelError

# This many of an array's values are compared with the function's answers to single numbers. Whole numbers get a closer
# look, since np.vectorize and np.piecewise silently round to the type of the first value.
SPOT_CHECKS = 8
WHOLE_SPOT_CHECKS = 256
# The two may differ this much through single precision or cancellation.
SAME_ANSWER = 1e-6


def pointwise(f: Callable[..., Any], *columns: Floats) -> Floats:
    """`f` called on one row of numbers at a time. NaN where it fails; `failure` says why."""
    rows = [column.tolist() for column in columns]
    with np.errstate(all="ignore"):
        if (values := _attempt(lambda: list(map(f, *rows)), len(rows[0]))) is not None:
            return values.astype(float)
        return np.array([_one(f, row) for row in zip(*rows, strict=True)])


def evaluate(f: Callable[..., Any], *columns: Floats) -> Floats:
    """`f` called on whole arrays if it takes them, and otherwise `pointwise`."""
    values = _at_once(f, columns)
    return pointwise(f, *columns) if values is None else values.astype(float, copy=False)


def suits_arrays(f: Callable[..., Any], *columns: Floats) -> bool:
    """Whether `f` takes these arrays and answers as for single numbers. One that uses np.max(age), say, does not."""
    if (values := _at_once(f, columns)) is None:
        return False
    count = min(len(values), WHOLE_SPOT_CHECKS if values.dtype.kind in "iu" else SPOT_CHECKS)
    spots = np.linspace(0, len(values) - 1, count).astype(int)
    single = pointwise(f, *(column[spots] for column in columns))
    return bool((np.isclose(values[spots], single, SAME_ANSWER, 0) | ~np.isfinite(single)).all())


def failure(f: Callable[..., Any], *row: float) -> str:
    """What is wrong with f(*row), in words that follow the function's name."""
    try:
        with np.errstate(all="ignore"):
            value = f(*row)
    except Exception as error:
        return f"failed with {error!r}"
    try:
        found = _as_float(value)
    except (TypeError, ValueError):
        return f"returned {show(value)}, not one real number,"
    if math.isfinite(found):
        return f"is negative ({found:g})" if found < 0 else f"is {found:g}"
    return "is NaN" if math.isnan(found) else "is infinite"


def overflows(f: Callable[[Any], Any], x: float) -> bool:
    """Whether some step of f(x) leaves the range of floating point."""
    try:
        with np.errstate(all="ignore", over="raise"):
            f(np.float64(x))
    except Exception as error:
        return isinstance(error, OverflowError | FloatingPointError)
    return False


def _at_once(f: Callable[..., Any], columns: tuple[Floats, ...]) -> np.ndarray | None:
    with np.errstate(all="ignore"):
        return _attempt(lambda: f(*(column.copy() for column in columns)), len(columns[0]))


def _attempt(call: Callable[[], Any], size: int) -> np.ndarray | None:
    try:
        values = np.asarray(call())
    except Exception:  # The slower way that follows finds any real fault.
        return None
    return values if values.shape == (size,) and values.dtype.kind in "biuf" else None


def _one(f: Callable[..., Any], row: tuple[float, ...]) -> float:
    try:
        return _as_float(f(*row))
    except ZeroDivisionError:
        return math.inf
    except ModelError:
        raise
    except Exception:  # It is a fault only if somebody reaches this age, which the caller knows.
        return math.nan


def _as_float(value: Any) -> float:
    return float(np.asarray(value).item())
