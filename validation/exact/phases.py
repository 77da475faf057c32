"""The linear chain trick: a gamma law of whole shape is a chain of exponential phases."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from .numerics import gauss_rule, leading_eigenvalue, positive_expm

# The shape and scale of a wait that never ends.
NEVER = (1, np.inf)


@dataclass
class Erlang:
    """Types whose division and death times are gamma laws of whole shape.

    `division` and `death` hold (shape, scale) for each type; a death may be None. `links` is (daughter, mother):
    transition times viability. A state counts the individuals by type, phase of division and phase of death.
    Every type's number is right to its own relative accuracy, however rare the type is.
    """

    division: list
    death: list
    links: np.ndarray
    offspring: float = 2.0
    fertility: float = 0.0

    def __post_init__(self):
        self.death = [law or NEVER for law in self.death]
        phase_counts = [division[0] * death[0] for division, death in zip(self.division, self.death, strict=True)]
        # Where each type's phases begin in a state, and where the last type's end.
        self.firsts = np.cumsum([0, *phase_counts])

    def generator(self, added=0.0):
        """The matrix of the phases' linear system, with a constant death rate added to each type."""
        matrix = np.zeros((self.firsts[-1], self.firsts[-1]))
        newborn_phases = self.firsts[:-1]
        for kind, added_death in enumerate(np.broadcast_to(added, len(self.division))):
            division_phases, division_scale = self.division[kind]
            death_phases, death_scale = self.death[kind]
            for division_phase, death_phase in itertools.product(range(division_phases), range(death_phases)):
                here = self.firsts[kind] + division_phase * death_phases + death_phase
                matrix[here, here] -= 1 / division_scale + 1 / death_scale + added_death
                births = self.fertility
                if division_phase < division_phases - 1:
                    matrix[here + death_phases, here] += 1 / division_scale
                else:
                    births += self.offspring / division_scale
                matrix[newborn_phases, here] += self.links[:, kind] * births
                if death_phase < death_phases - 1:
                    matrix[here + 1, here] += 1 / death_scale
        return matrix

    def aged(self, kind, age):
        """One individual of this type and age, as chances of being in each phase."""
        chances = np.outer(_phase_chances(*self.division[kind], age), _phase_chances(*self.death[kind], age))
        state = np.zeros(self.firsts[-1])
        state[self.firsts[kind] : self.firsts[kind + 1]] = chances.ravel()
        return state

    def spread(self, kind, density, edges):
        """Individuals with a density that is smooth between these ages."""
        ages, weights = gauss_rule(edges[:-1], edges[1:])
        counts = weights * density(ages)
        return sum(count * self.aged(kind, age) for age, count in zip(ages.flat, counts.flat, strict=True))

    def by_type(self, states):
        """Sum over each type's phases, along the last axis."""
        return np.add.reduceat(np.asarray(states), self.firsts[:-1], axis=-1)

    def propagator(self, changes, start, end):
        """From `start` to `end`, where `changes` maps each time to the death rates added from then on."""
        result = np.eye(self.firsts[-1])
        for since, until in itertools.pairwise([*sorted(changes), np.inf]):
            length = min(until, end) - max(since, start)
            if length > 0:
                result = positive_expm(self.generator(changes[since]) * length) @ result
        return result

    def course(self, state, times, changes=None):
        """(time, type): the population."""
        changes = changes or {0.0: 0.0}
        states = []
        for start, end in itertools.pairwise([0.0, *times]):
            state = self.propagator(changes, start, end) @ state
            states.append(state)
        return self.by_type(states)

    def time_lived(self, state, time):
        """The integral of the total from 0 to this time."""
        size = len(state)
        augmented = np.zeros((size + 1, size + 1))
        augmented[:size, :size] = self.generator() * time
        augmented[size, :size] = 1
        return time * positive_expm(augmented)[size, :size] @ state

    def growth_rate(self):
        """The generator's leading eigenvalue."""
        return leading_eigenvalue(self.generator())

    def floquet(self, changes, period):
        """The Floquet exponent of `changes`, repeated."""
        multipliers = linalg.eigvals(self.propagator(changes, 0.0, period))
        return float(np.log(np.abs(multipliers).max()) / period)


def _phase_chances(shape, scale, age):
    """The phase at this age of a wait that has not ended: a Poisson law, cut off at the last phase."""
    phases = np.arange(shape)
    return special.softmax(special.xlogy(phases, age / scale) - special.gammaln(phases + 1))
