"""Logs in which a very negative number stands for log(0).

This route adds and subtracts logs freely, which with true infinities would give NaN.
"""

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats, Ints
from .._util.log_sums import log_sum_by

Mask = NDArray[np.bool_]

LOG_ZERO = -1e300
# Exponents are cut off here, so that sums of their exponentials stay finite.
LARGEST_EXPONENT = 600.0
EPS = float(np.finfo(float).eps)


def finite_log(values: Floats) -> Floats:
    """The log, and `LOG_ZERO` for zero."""
    return np.log(values, out=np.full(np.shape(values), LOG_ZERO), where=values > 0)


def stands_for_positive(logs: Floats) -> Mask:
    """Which of these are the logs of positive numbers."""
    return logs > LOG_ZERO / 2


def as_scale(logs: Floats) -> Floats:
    """The logs, with 0 for log(0), so that they can be divided out."""
    return np.where(stands_for_positive(logs), logs, 0.0)


def bounded_exp(logs: Floats) -> Floats:
    """The exponential, kept from overflowing."""
    return np.exp(np.minimum(logs, LARGEST_EXPONENT))


def log_totals(groups: Ints, logs: Floats, size: int) -> Floats:
    """The log of the sum of exp(logs) in each of `size` groups."""
    totals = log_sum_by(groups, logs[:, None], np.ones(len(logs)), size)
    return np.maximum(totals[:, 0], LOG_ZERO)
