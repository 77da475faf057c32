"""The benchmark's problems, stated once for every solver, with exact totals. Nothing here uses the library."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg, stats

from ..exact import Erlang
from .life_table import Steps, life_table_totals


@dataclass(frozen=True)
class Kind:
    """One type. Each law is None, a SciPy distribution or `Steps`. Solvers with a fixed range stop near `oldest`."""

    oldest: float
    division: Any = None
    death: Any = None
    fertility: Any = None
    initial: Any = None


@dataclass(frozen=True)
class Statement:
    """A model. `links` is (daughter, mother).

    `doses` maps each time in the period to the death rates added from then on, by type, and `season` is a death rate
    added to all, as a function of time.
    """

    kinds: tuple[Kind, ...]
    links: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    doses: dict[float, Any] = field(default_factory=lambda: {0.0: 0.0})
    period: float | None = None
    season: Callable[[float], float] | None = None

    def changes(self, until: float) -> dict[float, Any]:
        """The doses of every period that starts before this time."""
        starts = np.arange(0, until, self.period) if self.period else [0.0]
        return {start + time: rates for start in starts for time, rates in self.doses.items()}


@dataclass(frozen=True)
class Problem:
    """`state` makes the model anew, inside each timing. `exact` gives the totals at `times`."""

    name: str
    state: Callable[[], Statement]
    times: np.ndarray
    exact: Callable[[np.ndarray], np.ndarray]


def _one_type() -> Statement:
    division = stats.gamma(4, scale=0.5)
    death = stats.gamma(8, scale=0.5)
    return Statement((Kind(6, division, death, initial=stats.expon(scale=0.5)),))


def _young(chain: Erlang) -> np.ndarray:
    return chain.spread(0, lambda age: 2 * np.exp(-2 * age), np.arange(22))


def _one_type_totals(times: np.ndarray) -> np.ndarray:
    chain = Erlang([(4, 0.5)], [(8, 0.5)], np.ones((1, 1)))
    return chain.course(_young(chain), times)[:, 0]


def _seasonal() -> Statement:
    return replace(_one_type(), season=lambda time: 0.1 * (1 + np.sin(time)))


def _seasonal_totals(times: np.ndarray) -> np.ndarray:
    return _one_type_totals(times) * np.exp(-0.1 * (times + 1 - np.cos(times)))


def _life_table() -> Statement:
    """An abridged table with infant deaths and Gompertz ageing, and a young population with one small cohort."""
    ages = np.array([0, 1, *range(5, 101, 5)])
    death = 0.001 + 5e-5 * np.exp(0.092 * ages) + 0.05 * np.exp(-2.0 * ages)
    fertility = Steps(np.arange(15, 51, 5), np.array([0.03, 0.08, 0.085, 0.06, 0.035, 0.012, 0.002]))
    groups = np.arange(0, 100, 5)
    people = np.exp(-groups / 40 - (groups / 75) ** 6) * np.where(groups == 20, 0.6, 1)
    return Statement((Kind(110, None, Steps(ages, death), fertility, Steps(np.append(groups, 100), people)),))


def _life_table_totals(times: np.ndarray) -> np.ndarray:
    (kind,) = _life_table().kinds
    return life_table_totals(kind.death, kind.fertility, kind.initial, times)


def _synchronous() -> Statement:
    return Statement((Kind(1.2, stats.gamma(400, scale=1 / 400), initial=stats.gamma(9, scale=0.01)),))


def _synchronous_totals(times: np.ndarray) -> np.ndarray:
    chain = Erlang([(400, 1 / 400)], [None], np.ones((1, 1)))
    state = chain.spread(0, stats.gamma(9, scale=0.01).pdf, np.linspace(0, 0.7, 15))
    # The times are whole generations, and one exponential of so large a matrix serves them all.
    generation = linalg.expm(chain.generator())
    totals = []
    for _ in range(int(times[-1])):
        state = generation @ state
        totals.append(state.sum())
    return np.array(totals)[times.astype(int) - 1]


def _dosing() -> Statement:
    growing = Kind(5, stats.gamma(4, scale=0.25), initial=stats.expon(scale=0.5))
    persisters = Kind(50, stats.gamma(2, scale=4))
    links = np.array([[0.99, 0.9], [0.01, 0.1]])
    return Statement((growing, persisters), links, {0.0: (0.0, 0.0), 4.7: (2.0, 0.02)}, period=8.0)


def _dosing_totals(times: np.ndarray) -> np.ndarray:
    stated = _dosing()
    chain = Erlang([(4, 0.25), (2, 4)], [None, None], stated.links)
    return chain.course(_young(chain), times, stated.changes(times[-1])).sum(axis=1)


def _dosed_one_type() -> Statement:
    return replace(_one_type(), doses={0.0: 0.0, 4.7: 0.8}, period=8.0)


def _dosed_one_type_totals(times: np.ndarray) -> np.ndarray:
    chain = Erlang([(4, 0.5)], [(8, 0.5)], np.ones((1, 1)))
    return chain.course(_young(chain), times, _dosed_one_type().changes(times[-1]))[:, 0]


TEN = np.arange(1.0, 11.0)
ONE_TYPE = Problem("one type", _one_type, np.array([20.0]), _one_type_totals)
SEASONAL = Problem("one type with seasons", _seasonal, np.array([20.0]), _seasonal_totals)
LIFE_TABLE = Problem("life table", _life_table, 10 * TEN, _life_table_totals)
SYNCHRONOUS = Problem("nearly synchronous", _synchronous, TEN, _synchronous_totals)
DOSING = Problem("dosing schedule", _dosing, 8 * TEN, _dosing_totals)
DOSED_ONE_TYPE = Problem("one type with doses", _dosed_one_type, 8 * TEN, _dosed_one_type_totals)
PROBLEMS = (ONE_TYPE, LIFE_TABLE, SYNCHRONOUS, DOSING)
