"""ODEs for rates of the form p + q exp(-g age), which may differ by type and may change the type.

The moments m[j], the sums of exp(-j g age) over a population, obey linear ODEs. Ageing lowers m[j] at the rate j g,
a newborn adds 1 to every moment, and weighting by exp(-g age) turns m[j] into m[j + 1].
"""

from dataclasses import dataclass

import numpy as np

# Cutting off after J moments is wrong by about (q / g)^J / J!, which is below 1e-16 while the q's sum to under 2 g.
MOMENTS = 24


@dataclass(frozen=True)
class AgeProfile:
    """A function of age that goes from `at_birth` to `when_old`, as exp(-decay age) falls."""

    at_birth: float
    when_old: float
    decay: float

    def __call__(self, age):
        return self.when_old + (self.at_birth - self.when_old) * np.exp(-self.decay * age)


class AgeMoments:
    """The terms of the linear system for types that all divide in two by one gamma law of whole shape.

    A state holds the moments by type and phase of division. Since all types share the law, an individual who changes
    type keeps her phase. A rate is a number, or an `AgeProfile` with this `decay`. With no decay, all are numbers.
    """

    def __init__(self, types, shape, scale, decay=0.0):
        self.types = types
        self.shape = shape
        self.scale = scale
        self.decay = decay
        self.moments = MOMENTS if decay else 1

    def newborn(self, kind):
        """The state of one newborn."""
        state = np.zeros((self.types, self.shape, self.moments))
        state[kind, 0] = 1
        return state.ravel()

    def counter(self, kind, weight=1.0):
        """The row that sums a type's individuals, each with a weight by age."""
        row = np.zeros((self.types, self.shape, self.moments))
        row[kind] = self._weighting(weight)[0]
        return row.ravel()

    def by_type(self, states):
        """(..., type): the numbers of individuals."""
        return np.asarray(states) @ np.column_stack([self.counter(kind) for kind in range(self.types)])

    def ageing_and_division(self):
        """The term that all models have. Daughters are of their mother's type."""
        phases = (np.eye(self.shape, k=-1) - np.eye(self.shape)) / self.scale
        ageing = np.diag(-self.decay * np.arange(self.moments))
        one_type = np.kron(phases, np.eye(self.moments)) + np.kron(np.eye(self.shape), ageing)
        last_phase = (self.shape - 1) * self.moments
        one_type[: self.moments, last_phase] += 2 / self.scale
        return np.kron(np.eye(self.types), one_type)

    def death(self, kind, rate):
        return -self._flow(kind, kind, rate)

    def fertility(self, kind, rate):
        return np.outer(self.newborn(kind), self.counter(kind, rate))

    def division(self, kind, rate):
        """A cause of division that competes with the shared law."""
        return self.death(kind, rate) + 2 * self.fertility(kind, rate)

    def switch(self, source, target, rate):
        return self.death(source, rate) + self._flow(source, target, rate)

    def _flow(self, source, target, rate):
        types = np.zeros((self.types, self.types))
        types[target, source] = 1
        return np.kron(np.kron(types, np.eye(self.shape)), self._weighting(rate))

    def _weighting(self, rate):
        """What multiplying the density by this rate does to its moments."""
        same = np.eye(self.moments)
        if not isinstance(rate, AgeProfile):
            return rate * same
        return rate.when_old * same + (rate.at_birth - rate.when_old) * np.eye(self.moments, k=1)
