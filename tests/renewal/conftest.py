"""Models whose exact answers come from a matrix: a gamma law of whole shape is a chain of exponential phases."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy import linalg, stats

import mckendrick as mk


@dataclass
class Phases:
    """d(counts)/dt = (ageing + newborn @ births) counts, over the phases of all types."""

    model: mk.Model
    ageing: np.ndarray
    births: np.ndarray  # (type, phase)
    newborn: np.ndarray  # (phase, type)
    kind: np.ndarray  # (phase,): its type

    @property
    def matrix(self):
        return self.ageing + self.newborn @ self.births

    def renewal(self, alpha):
        return self.births @ np.linalg.solve(alpha * np.eye(len(self.kind)) - self.ageing, self.newborn)

    def dominant(self):
        """The growth rate, and its vectors scaled as the stable state's are."""
        values, left, right = linalg.eig(self.matrix, left=True)
        at = values.real.argmax()
        right = right[:, at].real / right[:, at].real.sum()
        return values[at].real, left[:, at].real / (left[:, at].real @ right), right


@cache
def _random_phases(seed):
    rng = np.random.default_rng(seed)
    size, unit = rng.integers(1, 4), 10.0 ** rng.integers(-6, 7)
    shapes, rates = rng.integers(1, [[7], [4]], (2, size)), rng.uniform([[1], [0.1]], [[4], [1.5]], (2, size)) / unit
    fertility, offspring = rng.uniform(0, 0.5, size) * (seed % 2) / unit, rng.uniform(0.8, 3, size)
    transition, viability = rng.dirichlet(np.ones(size), size).T, rng.uniform(0.5, 1, (size, size))
    blocks, events = [], []
    for at in range(size):
        (k, n), (r, d) = shapes[:, at], rates[:, at]
        chains = r * (np.eye(k, k=-1) - np.eye(k)), d * (np.eye(n, k=-1) - np.eye(n))
        blocks.append(np.kron(chains[0], np.eye(n)) + np.kron(np.eye(k), chains[1]))
        events.append(np.repeat(np.eye(k)[-1], n) * r * offspring[at] + fertility[at])
    laws = [{at: stats.gamma(shapes[row, at], scale=1 / rates[row, at]) for at in range(size)} for row in (0, 1)]
    model = mk.Model(
        *laws,
        fertility=dict(enumerate(fertility)),
        offspring=dict(enumerate(offspring)),
        transition=transition,
        viability=viability,
        types=range(size),
    )
    newborn = linalg.block_diag(*(np.eye(len(block))[:, :1] for block in blocks))
    births = (transition * viability) @ linalg.block_diag(*events)
    return Phases(model, linalg.block_diag(*blocks), births, newborn, np.repeat(range(size), shapes.prod(axis=0)))


@pytest.fixture(params=range(12))
def phases(request):
    return _random_phases(request.param)


@pytest.fixture(scope="session")
def aged():
    """Builds a model in which every ingredient depends on age. Each parameter is 0 or 1 where it changes nothing."""

    def build(shape=3.0, death=1.0, fertility=1.0, offspring=1.0, viability=1.0, switch=1.0, extra=0.0):
        def stay(a):
            return np.exp(-switch * a / 3)

        return mk.Model(
            division={"a": [stats.weibull_min(shape), extra], "b": [stats.gamma(5.5, scale=0.4), extra]},
            death=lambda a: death * 0.1 * a,
            fertility={"a": lambda a: fertility * 0.4 * a * np.exp(-a), "b": mk.Table([1, 2], [fertility * 0.2])},
            offspring=lambda a: offspring * (2 + a / (1 + a)),
            transition={"a": {"a": stay, "b": lambda a: 1 - stay(a)}, "b": {"a": 0.3, "b": 0.7}},
            viability=lambda a: viability * (0.6 + 0.3 * np.exp(-a)),
            time_unit="h",
        )

    return build
