"""A distribution as piecewise polynomials, which cost far less to evaluate than most of SciPy's survival functions.

Only the density is read. It is integrated from the young end for the chance of an event by each age, and from the old
end for the chance of none, so that each is accurate relative to itself where it is small.
"""

from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats
from .distribution import Distribution
from .panels import CHEBYSHEV_NODES, FIT, Panels, series_at

# A panel is halved until its series holds the density to this share of its largest value ...
FITTED = 2e-14
# ... and the density varies at most this many times, so that the same holds nearly for its least value.
MOST_VARIATION = 8.0
MOST_TABLE_HALVINGS = 8
MOST_TABLE_PANELS = 2000
# A panel is used if the errors of all panels that are summed to reach it stay below this share of the chance.
USABLE = 1e-13
# The two chances must add up to 1 this well, or the density is not that of the distribution function.
CONSISTENT = 1e-12
# The table goes on until the density, over the logarithm of age, is below exp(-this).
DEEPEST_LEVEL = 120.0


@dataclass(frozen=True)
class SurvivalTable:
    """By panel, Chebyshev series of the density and of a `chance`: of the event if `young`, and otherwise of none."""

    edges: Floats
    density: Floats
    chance: Floats
    young: np.ndarray
    usable: np.ndarray

    def covers(self, age: Floats) -> np.ndarray:
        """Whether the table holds each age."""
        return np.concatenate([[False], self.usable, [False]])[np.searchsorted(self.edges, age, side="right")]

    def cumulative(self, age: Floats) -> Floats:
        """Minus the log-survival at ages that it `covers`."""
        panel, x = self._locate(age)
        chance = np.maximum(series_at(self.chance, panel, x), 0)
        return np.where(self.young[panel], -np.log1p(-chance), -np.log(chance))

    def rate(self, age: Floats) -> Floats:
        """The hazard at ages that it `covers`."""
        panel, x = self._locate(age)
        chance = series_at(self.chance, panel, x)
        return np.maximum(series_at(self.density, panel, x), 0) / np.where(self.young[panel], 1 - chance, chance)

    def _locate(self, age: Floats) -> tuple[np.ndarray, Floats]:
        panel = np.searchsorted(self.edges, age, side="right") - 1
        low = self.edges[panel]
        return panel, 2 * (age - low) / (self.edges[panel + 1] - low) - 1


def tabulate(law: Distribution, edges: Floats) -> SurvivalTable | None:
    """The table of a law whose density is smooth between these edges, or None if it cannot be trusted."""
    if len(edges) < 2:
        return None
    edges, density, misses = _fit_density(law, _with_tail(law, edges))
    integrals = Panels(edges, density, np.empty(0)).antiderivative()
    masses = integrals.sum(axis=1)
    errors = misses * np.diff(edges)
    first, last = law.logsf(edges[[0, -1]])
    before = np.cumsum(np.append(-np.expm1(first), masses))
    after = np.cumsum(np.append(np.exp(last), masses[::-1]))[::-1]
    if not abs(before[-1] + after[-1] - 1) <= CONSISTENT:
        return None
    young = before[:-1] < 0.5
    chance = np.where(young[:, None], integrals, -integrals)
    chance[:, 0] += np.where(young, before[:-1], after[:-1])
    from_young = np.cumsum(errors) <= USABLE * np.minimum(before[:-1], after[1:])
    from_old = np.cumsum(errors[::-1])[::-1] < USABLE * after[1:] * _log_noise(after[1:])
    return SurvivalTable(edges, density, chance, young, np.where(young, from_young, from_old))


def _log_noise(values: Floats) -> Floats:
    """The factor by which round-off grows in values that are computed through their logarithm."""
    return 1 + np.abs(np.log(np.maximum(values, 1e-300))) / 8


def _with_tail(law: Distribution, edges: Floats) -> Floats:
    if law.high < np.inf:
        return edges
    further = edges[-1] + (edges[-1] - edges[-2]) * (2.0 ** np.arange(1, 100) - 1)
    matters = np.cumprod(law.logpdf(further) + np.log(further) > -DEEPEST_LEVEL).sum()
    return np.append(edges, further[: matters + 1])


def _fit_density(law: Distribution, edges: Floats) -> tuple[Floats, Floats, Floats]:
    """Edges, and by panel the density's series and its error."""
    low = edges[:-1]
    high = edges[1:]
    kept: list[tuple[Floats, Floats, Floats]] = []
    for halvings in range(MOST_TABLE_HALVINGS + 1):
        middle = (low + high) / 2
        logs = law.logpdf(middle[:, None] + (high - middle)[:, None] * CHEBYSHEV_NODES)
        values = np.exp(logs)
        series = values @ FIT
        misses = np.abs(series[:, -2:]).max(axis=1)
        largest = values.max(axis=1)
        allowed = FITTED * largest * _log_noise(largest)
        done = (misses <= allowed) & (largest <= MOST_VARIATION * values.min(axis=1))
        done |= ~(largest * high > np.exp(-DEEPEST_LEVEL))
        if halvings == MOST_TABLE_HALVINGS or 2 * np.count_nonzero(~done) > MOST_TABLE_PANELS:
            done[:] = True
        kept.append((low[done], series[done], misses[done]))
        if done.all():
            break
        low, high = np.append(low[~done], middle[~done]), np.append(middle[~done], high[~done])
    starts, series, misses = (np.concatenate(column) for column in zip(*kept, strict=True))
    order = np.argsort(starts)
    return np.append(starts[order], edges[-1]), series[order], misses[order]
