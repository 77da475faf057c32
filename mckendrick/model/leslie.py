"""The rates of the model whose counts at whole steps are a Leslie matrix's powers.

See Caswell, Matrix Population Models (2nd edition, 2001), chapter 2.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._util.checks import Floats, number, show
from .._util.errors import ModelError
from .._util.log_sums import safe_log
from .rates import Empirical, Pulse, Table

# An open last class is followed step by step until what is left of a cohort is lost in round-off ...
LEFT_OVER = 1e-18
# ... which may take this many steps.
MOST_OPEN_STEPS = 10_000
# The share of a cohort that is left must stay well within the range of a double.
NEAR_UNDERFLOW = 1e-100
# This many halvings fix the growth per step far more closely than a count of steps needs, and stop short of round-off.
BISECTIONS = 40


def leslie_rates(matrix: Any, step: Any) -> dict[str, Any]:
    """`fertility` and `death`. Class i holds those of age i step. A step later they give birth, and then some die."""
    step = number(step, "step", positive=True)
    births, survivals = _births_and_survivals(_checked(matrix))
    if not survivals.all():
        ages = step * np.arange(1, len(births) + 1)
        return {"fertility": Pulse(ages, births), "death": _deaths(ages, survivals)}

    # The last class is open. It dies at whole steps while it counts, and from then on at the rate that is as deadly.
    staying = survivals[-1]
    as_parents, as_people = _open_steps(births, survivals)
    survivals = np.append(survivals, np.full(as_people, staying))
    births = np.append(births, np.full(max(as_parents, as_people), births[-1]))
    # Under a steady rate, a step's deaths come before its births and not after them.
    births[len(survivals) :] /= staying
    ages = step * np.arange(1, len(births) + 1)
    by_step = ages[: len(survivals)]
    later = Table(by_step[-1:], [abs(math.log(staying)) / step])
    return {"fertility": Pulse(ages, births), "death": [_deaths(by_step, survivals), later]}


def _deaths(ages: Floats, survivals: Floats) -> Empirical:
    """These chances of outliving these ages. Any who outlive the last are censored there."""
    arriving = np.append(1.0, np.cumprod(survivals))
    deaths = arriving[:-1] * (1 - survivals)
    if not arriving[-1]:
        return Empirical(ages, counts=deaths)
    observed = np.arange(len(ages) + 1) < len(ages)
    return Empirical(np.append(ages, ages[-1]), observed, counts=np.append(deaths, arriving[-1]))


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


def _open_steps(births: Floats, survivals: Floats) -> tuple[int, int]:
    """For how many more steps the open last class counts as parents, and for how many it counts as people."""
    staying = survivals[-1]
    multiplier = _multiplier(births, survivals)
    as_parents = _steps_to(LEFT_OVER, staying / multiplier) if births[-1] else 0
    if as_parents > MOST_OPEN_STEPS:
        raise ModelError(
            f"The Leslie matrix keeps {staying:g} of its last class at each step, whose births then take more than "
            f"{MOST_OPEN_STEPS} steps to fade. Use longer steps, or give that class constant rates in a Model."
        )
    # In a shrinking population the old fade more slowly against the rest, if they do at all.
    fading = staying / multiplier if staying < multiplier < 1 else staying
    as_people = _steps_to(LEFT_OVER, fading) if staying < 1 else 0
    return math.ceil(as_parents), math.ceil(min(as_people, _steps_to(NEAR_UNDERFLOW, staying), MOST_OPEN_STEPS))


def _steps_to(share: float, factor: float) -> float:
    """How many multiplications by this factor leave this share."""
    return math.log(share) / math.log(factor) if factor < 1 else math.inf


def _multiplier(births: Floats, survivals: Floats) -> float:
    """A close lower bound on the growth per step, by bisection of the Euler-Lotka equation."""
    staying = survivals[-1]
    log_arriving = np.append(0.0, np.cumsum(np.log(survivals[:-1])))
    steps = np.arange(1, len(births) + 1)
    low = staying
    high = staying + births.max() + 1
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        with np.errstate(over="ignore"):
            terms = np.exp(safe_log(births) + log_arriving - steps * math.log(middle))
        if terms[:-1].sum() + terms[-1] * middle / (middle - staying) > 1:
            low = middle
        else:
            high = middle
    return low
