"""The order of convergence that a series of results shows."""

from typing import Any

import numpy as np
from scipy import optimize

from ._util.checks import Floats, number, vector
from ._util.errors import ModelError

# Without the exact value, an order is sought between minus and plus this.
HIGHEST = 30.0


def observed_order(steps: Any, values: Any, exact: float | None = None) -> Floats:
    """The power p in ``value = exact + C step**p``, from each run of neighbouring results.

    Parameters
    ----------
    steps : (n,) array_like
        Step sizes, in falling or rising order. Their ratios need not be equal.
    values : (n,) array_like
        A solver's result at each.
    exact : float, optional
        The true value. With it each pair of results gives an order; without it, each three.

    Returns
    -------
    (n - 1,) or (n - 2,) array
        NaN where the results do not move steadily one way, or have no error.

    Examples
    --------
    >>> observed_order([0.4, 0.2, 0.1], [1.16, 1.04, 1.01]).round(6).tolist()
    [2.0]
    """
    h = vector(steps, "steps")
    results = vector(values, "values", signed=True)
    least = 3 if exact is None else 2
    if len(h) != len(results) or len(h) < least:
        raise ModelError(f"There are {len(h)} steps and {len(results)} values. Give {least} or more, one for each.")
    if h.min() <= 0 or abs(np.sign(np.diff(h)).sum()) < len(h) - 1:
        raise ModelError(f"steps is {h.tolist()}. Give positive steps that fall, or rise, throughout.")
    if exact is not None:
        errors = np.abs(results - number(exact, "exact", signed=True))
        return np.diff(np.log(np.where(errors > 0, errors, np.nan))) / np.diff(np.log(h))
    return np.array([_from_three(h[at : at + 3], results[at : at + 3]) for at in range(len(h) - 2)])


def _from_three(h: Floats, results: Floats) -> float:
    """The order at which the ratio of two successive changes in the result is the one observed."""
    first, second = np.diff(results)
    before, after = np.diff(np.log(h))

    def miss(order: float) -> float:
        order = order or 1e-300
        return float(np.log(-np.expm1(-order * before) / np.expm1(order * after) * second / first))

    if np.sign(first) * np.sign(second) <= 0 or miss(-HIGHEST) * miss(HIGHEST) > 0:
        return np.nan
    return optimize.brentq(miss, -HIGHEST, HIGHEST, xtol=1e-12)
