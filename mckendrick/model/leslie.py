"""The rates of the model whose counts at whole steps are a Leslie matrix's powers.

See Caswell, Matrix Population Models (2nd edition, 2001), chapter 2.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._util.checks import Floats, number, show
from .._util.errors import ModelError
from .rates import Empirical, Pulse

# An open last class is followed until what is left of a cohort is lost in round-off ...
LEFT_OVER = 1e-18
# ... which may take this many steps.
MOST_OPEN_STEPS = 10_000


def leslie_rates(matrix: Any, step: Any) -> dict[str, Any]:
    """`fertility` and `death`. Class i holds those of age i step. A step later they give birth, and then some die."""
    step = number(step, "step", positive=True)
    births, survivals = _births_and_survivals(_checked(matrix))
    if survivals[-1]:
        more = _open_steps(births, survivals)
        births = np.append(births, np.full(more, births[-1]))
        survivals = np.append(survivals, np.full(more, survivals[-1]))
        survivals[-1] = 0.0
    ages = step * np.arange(1, len(births) + 1)
    arriving = np.append(1.0, np.cumprod(survivals[:-1]))
    return {"fertility": Pulse(ages, births), "death": Empirical(ages, counts=arriving * (1 - survivals))}


def _checked(matrix: Any) -> sparse.coo_array:
    try:
        result = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float), dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The Leslie matrix is {show(matrix)}. Give a square matrix of numbers.") from None
    if result.ndim != 2 or result.shape[0] != result.shape[1] or not result.shape[0]:
        raise ModelError(f"The Leslie matrix has shape {result.shape}. Give a square matrix.")
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def _births_and_survivals(matrix: sparse.coo_array) -> tuple[Floats, Floats]:
    """By class. The last survival is the chance of staying in the last class."""
    size = matrix.shape[0]
    births = np.zeros(size)
    survivals = np.zeros(size)
    for row, column, value in zip(matrix.row, matrix.col, matrix.data, strict=True):
        label = f"The Leslie matrix's entry [{row}, {column}]"
        if row == 0:
            births[column] = number(value, label)
        elif row == min(column + 1, size - 1):
            survivals[column] = number(value, f"{label}, a chance of survival,", most=1)
        else:
            raise ModelError(
                f"{label} is {value:g}, but such a matrix has only births in its first row and survivals below its "
                "diagonal. If it is transposed, pass its transpose. For stages, give each a type of its own, with "
                "division=Fixed(step), its column's sum as offspring, and the column's shares as transition."
            )
    return births, survivals


def _open_steps(births: Floats, survivals: Floats) -> int:
    """How long the open last class must be followed until it counts neither as people nor as parents."""
    staying = survivals[-1]
    fading = staying
    if births[-1] and survivals.all():
        fading = max(staying, staying / _multiplier(births, survivals))
    steps = math.log(LEFT_OVER) / math.log(fading) if fading < 1 else math.inf
    if steps > MOST_OPEN_STEPS:
        raise ModelError(
            f"The Leslie matrix keeps {staying:g} of its last class at each step, which then takes more than "
            f"{MOST_OPEN_STEPS} steps to fade. Use longer steps, or give that class a rate of death in a Model."
        )
    return math.ceil(steps)


def _multiplier(births: Floats, survivals: Floats) -> float:
    """A close lower bound on the growth per step, by bisection of the Euler-Lotka equation."""
    staying = survivals[-1]
    log_arriving = np.append(0.0, np.cumsum(np.log(survivals[:-1])))
    steps = np.arange(1, len(births) + 1)
    low = staying
    high = staying + births.max() + 1
    for _ in range(50):
        middle = (low + high) / 2
        with np.errstate(over="ignore"):
            terms = births[births > 0] * np.exp(log_arriving - steps * math.log(middle))[births > 0]
        terms[-1] /= 1 - staying / middle
        if terms.sum() > 1:
            low = middle
        else:
            high = middle
    return low
