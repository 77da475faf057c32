"""Rates that depend on time or on the population, sampled in the middle of a step."""

from typing import Any

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.errors import ModelError
from ...model.life import CAUSES, factor_at
from ...model.varying import Varying
from .grid import Laws

# Keeps a sample on its own side of a jump or a pole that lies on a node.
NUDGE = 1e-13
# An infinite rate empties a cell; this does too, and can still be divided by.
HUGE = 1e200
# The order of the differences that reveal a jump or kink in a crowded rate's history.
ROUGHNESS_ORDER = 10


class Sampler:
    """The varying rates of some laws at the nodes of a grid, and at the ages of cohorts."""

    def __init__(
        self, laws: Laws, step: float, nodes: int, breaks: Floats, ends: dict[Varying, float], cohort_types: Ints
    ) -> None:
        self._laws, self._step, self._breaks, self._cohort_types = laws, step, breaks, cohort_types
        self._ends = ends
        self._users: dict[Varying, Floats] = {}  # how many times each (cause, type) counts the rate
        for life, types in laws.groups.items():
            for cause, rates in enumerate(life.varying):
                for rate in rates:
                    self._users.setdefault(rate, np.zeros((len(CAUSES), laws.size)))[cause, types] += 1
        self.crowded = any(rate.crowded for rate in self._users)
        self.fertile = any(users[:2].any() for users in self._users.values())
        self._uses_age = any(rate.uses_age for rate in self._users)
        self._ages = step * np.arange(nodes) * (1 - NUDGE)
        self._history: list[list[float]] = []
        self._latest: list[float] = []
        self._names = [laws.cycle.types[at] for at in laws.members]
        if self.fertile:
            self.offspring, self.channels = self.factors(np.arange(laws.size), self._ages[None], both_sides=True)

    def factors(self, types: Ints, ages: Floats, both_sides: bool = False) -> tuple[Floats, Floats]:
        """Offspring (row, age) and channel weights (row, channel, age) of these types at their rows of `ages`."""
        lives, ages = self._laws.lives, np.broadcast_to(ages, (len(types), ages.shape[1]))
        if not any(life.links or not isinstance(life.offspring, float) for life in self._laws.groups):
            ages = ages[:, :1]
        sides = [ages, ages * (1 + 2 * NUDGE)] if both_sides else [ages]
        offspring, channels = np.zeros(ages.shape), np.zeros((len(types), self._laws.channels.max(), ages.shape[1]))
        for at in np.unique(types):
            life, rows = lives[at], types == at
            for side in sides:
                offspring[rows] += factor_at(life.offspring, side[rows]) / len(sides)
                channels[rows, : life.channels] += life.channel_weights(side[rows]).swapaxes(0, 1) / len(sides)
        return offspring, channels

    def sample(self, time: float, sizes: Floats | None, nodes: int, cohort_ages: Floats) -> tuple[Floats, Floats]:
        """Rates (cause, type, node) and (cause, cohort, 1). The node axis has length 1 if no rate depends on age."""
        population = None
        if sizes is not None:
            population = dict.fromkeys(self._laws.cycle.types, 0.0) | dict(
                zip(self._names, sizes.tolist(), strict=True)
            )
        on_nodes = np.zeros((len(CAUSES), self._laws.size, nodes if self._uses_age else 1))
        on_cohorts = np.zeros((len(CAUSES), len(cohort_ages), 1))
        self._latest = []
        for rate, users in self._users.items():
            used = users[:, self._cohort_types]
            if rate.uses_age:
                values, carried = self._by_age(rate, time, population, nodes), np.zeros(len(cohort_ages))
                if (riding := used.any(axis=0)).any():
                    carried[riding] = self._at(rate, cohort_ages[riding], time, population)
            else:
                values = carried = np.minimum(rate(None, time, population), HUGE)
            on_nodes += users[:, :, None] * values
            on_cohorts[:, :, 0] += used * carried
            if rate.crowded:
                self._latest.append(self._witness(rate, values, time, population))
        return on_nodes, on_cohorts

    def accept(self) -> None:
        """Note that the last sample is the one that the step used."""
        self._history.append(self._latest)

    def roughness(self) -> float:
        """The error left by a crowded rate that jumps or kinks within a step, which all grids may share."""
        order = min(ROUGHNESS_ORDER, len(self._history) - 1)
        if not self.crowded or order < 1:
            return 0.0
        jolts = np.abs(np.diff(np.array(self._history), order, axis=0)) / 2.0 ** (order - 2)
        return float(self._step * jolts.max())

    def _witness(self, rate: Varying, values: Any, time: float, population: Any) -> float:
        """One number that follows a rate through time: its value, or its mean at fixed ages."""
        if not rate.uses_age:
            return values
        if not self._history:
            self._watched = len(values) // 2 + 1
        watched = (
            values[: self._watched]
            if len(values) >= self._watched
            else self._at(rate, self._ages[: self._watched], time, population)
        )
        return float(np.minimum(watched, 1 / self._step).mean())

    def _at(self, rate: Varying, ages: Floats, time: float, population: Any) -> Floats:
        """A rate at these ages. Past a pole it is not asked, since its formula may be senseless there."""
        values, sound = np.full(len(ages), HUGE), ages < self._ends.get(rate, np.inf)
        values[sound] = np.minimum(rate(ages[sound], time, population), HUGE)
        return values

    def _by_age(self, rate: Varying, time: float, population: Any, nodes: int) -> Floats:
        """A rate at the nodes. Next to a jump, a node takes from each side as much as its hat function covers."""
        values = self._at(rate, self._ages[:nodes], time, population)
        if values[0] == HUGE and not rate.crowded:
            raise ModelError(
                f"{rate.label} is infinite at age 0. State the part that depends on age alone as a rate of its own, "
                "as in [waiting_time, Rate(...)]."
            )
        if (breaks := self._breaks[self._breaks < min(self._ages[nodes - 1], self._ends.get(rate, np.inf))]).size:
            below, above = (self._at(rate, breaks * side, time, population) for side in (1 - NUDGE, 1 + NUDGE))
            jump = above - below
            node = np.searchsorted(self._ages, breaks, side="right") - 1
            past = np.clip(breaks / self._step - node, 0, 1)
            np.add.at(values, node, jump * (1 - past) ** 2 / 2)
            np.add.at(values, node + 1, -jump * past**2 / 2)
        return np.maximum(values, 0)
