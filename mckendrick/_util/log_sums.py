"""Sums of numbers too large or too small for a double."""

import math

import numpy as np

from .checks import Floats


def safe_log(values: Floats) -> Floats:
    """The log, and -inf for what is zero or, by round-off, below."""
    with np.errstate(divide="ignore"):
        return np.log(np.fmax(values, 0))


def peak(logs: Floats, axis: int | None = None) -> Floats:
    """The largest log, or 0 where all are -inf: a scale that can always be subtracted."""
    top = logs.max(axis=axis, initial=-np.inf)
    return np.where(top > -np.inf, top, 0.0)


def log_sum(logs: Floats, factors: Floats | float = 1.0, axis: int = 0) -> Floats:
    """log(sum(factors * exp(logs))) along an axis."""
    if logs.shape[axis] == 1 and isinstance(factors, float):
        return logs.squeeze(axis) + math.log(factors)
    top = logs.max(axis=axis, keepdims=True, initial=-1e300)
    return top.squeeze(axis) + safe_log((factors * np.exp(logs - top)).sum(axis=axis))


def log_sum_by(group: np.ndarray, logs: Floats, signs: Floats, size: int) -> Floats:
    """The same over the rows of `logs` (n, k) that share a group, as (size, k)."""
    if size == 1:
        return log_sum(logs, signs[:, None])[None]
    top = np.full((size, logs.shape[1]), -1e300)
    sums = np.zeros(top.shape)
    np.maximum.at(top, group, logs)
    np.add.at(sums, group, signs[:, None] * np.exp(logs - top[group]))
    return top + safe_log(sums)
