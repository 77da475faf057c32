"""The total of a life table whose jumps are at whole years, by the method of steps. Nothing here uses the library."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from ..exact.numerics import gauss_rule

# Within a year every integrand is entire and slow, so this many Gauss nodes reach round-off.
NODES = 12


@dataclass(frozen=True)
class Steps:
    """A function of age, constant within groups. The last group is open unless `ages` has one entry more."""

    ages: np.ndarray
    values: np.ndarray

    def __call__(self, age: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], self.values, [0]])[np.searchsorted(self.ages, age, side="right")]

    def integral(self, age: np.ndarray) -> np.ndarray:
        """From 0 to each age."""
        widths = np.diff(self.ages, append=np.inf)[: len(self.values)]
        return np.clip(age[..., None] - self.ages[: len(self.values)], 0, widths) @ self.values


def life_table_totals(death: Steps, fertility: Steps, initial: Steps, times: np.ndarray) -> np.ndarray:
    """Totals at whole years, if nobody under one year gives birth.

    Births obey B(t) = integral of m(a) S(a) B(t - a), where B(-a) = initial(a) / S(a), and the total is the integral
    of S(a) B(t - a). B is smooth within each year, and is held at its Gauss nodes.
    """

    def survival(age: np.ndarray) -> np.ndarray:
        return np.exp(-death.integral(age))

    x, w = gauss_rule(0, 1, NODES)
    oldest = int(max(initial.ages[-1], fertility.ages[-1]))
    lags = np.arange(1, fertility.ages[-1] + 1)[:, None, None]
    # kernel[lag, i, j] takes B at node j, `lag` years ago, to B at node i. Its integrand jumps at x[i].
    kernel = 0
    for low, high in ((0 * x, x), (x, 0 * x + 1)):
        at, weight = gauss_rule(low, high, NODES)
        ages = lags + x[:, None] - at
        basis = BarycentricInterpolator(x, np.eye(NODES), rng=0)(at)
        kernel = kernel + np.einsum("liq,iqj->lij", fertility(ages) * survival(ages) * weight, basis)
    ages = np.arange(oldest, 0, -1)[:, None] - x
    births = list(initial(ages) / survival(ages))
    for _ in range(int(times[-1])):
        births.append(np.einsum("lij,lj->i", kernel, births[: -len(kernel) - 1 : -1]))
    totals = []
    for time in times:
        years = oldest + int(time)
        ages = np.arange(years, 0, -1)[:, None] - x
        totals.append((survival(ages) * births[:years] @ w).sum())
    return np.array(totals)
