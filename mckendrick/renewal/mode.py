"""The solution that grows like exp(lambda t): its newborns by type, and what a newborn of each type is worth."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.checks import Floats, show
from .._util.errors import ModelError, NotApplicable, warn
from .._util.estimate import Estimate
from ..model.cycle import LifeCycle
from ..model.initial import Founders, read_founders
from ..model.life import Life
from ..model.model import Model, life_cycle
from .cascade import Cascade
from .founders import founders_births
from .kernel import Kernel
from .root import Root, first_look, growth_and_roots
from .rule import NOTHING, TIME, safe_log
from .transform import Transform
from .vectors import log_sum, perron

# Classes whose roots differ by less than this many times their errors grow equally fast.
TIED = 4.0
# An integral that is less accurate than this, relatively, is worth a warning.
LOOSE = 1e-8


class NoStableState(NotApplicable):
    """The population has a growth rate, but its ages never settle."""


@dataclass(frozen=True, eq=False)
class Mode:
    """The stable population of one individual in all. Arrays over types follow `kernel.members`.

    Attributes
    ----------
    growth : Estimate
    kernel : Kernel
        Among the types that can occur.
    logs, ages : (link,) arrays
        The log of each entry of M_lambda, and the mother's mean age in it.
    tied, ruling, slower : list of Root
        The classes that grow fastest; those of them that make up the population in the end; and all others.
    right : (type,) array
        The log of the births per unit time.
    left : (type,) array
        The log of a newborn's reproductive value: its descendants at time t over exp(lambda t), in the long run.
    endless : (type,) array of bool
        Where that value is infinite, because an equally fast class lies upstream. `left` is NOTHING there.
    stays : dict
        By Life, the transform of its survival.
    occupancy : (type,) array
        The log of the integral of survival times exp(-lambda age).
    amplitude, amplitude_error : float
        The founders' summed reproductive value, if there were any.
    """

    growth: Estimate
    kernel: Kernel
    logs: Floats
    ages: Floats
    tied: list[Root]
    ruling: list[Root]
    slower: list[Root]
    right: Floats
    left: Floats
    endless: Any
    stays: dict[Life, Transform]
    occupancy: Floats
    amplitude: float
    amplitude_error: float
    note: str

    @cached_property
    def lives(self) -> list[Life]:
        """By type."""
        return [self.kernel.cycle.lives[at] for at in self.kernel.members]

    @cached_property
    def type_share(self) -> Floats:
        """(type,): the share of the living."""
        shares = np.exp(self.right + self.occupancy)
        return shares / shares.sum()

    @cached_property
    def flows(self) -> Floats:
        """(link,): how often per unit time the line of ancestors takes each link: the triplet summed over age."""
        return np.exp(self._terms - self.turnover)

    @cached_property
    def turnover(self) -> float:
        """The log of u (-dM/d alpha) v, which divides every response of lambda."""
        return float(np.logaddexp.reduce(self._terms + safe_log(self.ages)))

    @property
    def _terms(self) -> Floats:
        return self.left[self.kernel.pattern.rows] + self.logs + self.right[self.kernel.pattern.columns]


def read_start(model: Model, initial: Any) -> Founders | None:
    """The founders, or None if any population will do."""
    if initial is None or (isinstance(initial, str) and initial == "stable"):
        return None
    if isinstance(initial, str):
        raise ModelError(f'initial is {show(initial)}. The only word it takes is "stable".')
    founders = read_founders(initial, life_cycle(model))
    if not founders.by_type(len(model.types)).any():
        raise ModelError("initial holds nobody, so nothing settles. Give some individuals, or leave it out.")
    return founders


def find_mode(cycle: LifeCycle, founders: Founders | None = None) -> Mode:
    """The stable population that these founders lead to; by default, one newborn of each type."""
    kernel = Kernel(cycle)
    if founders is not None:
        present = founders.by_type(len(cycle.types)) > 0
        kernel = kernel.among(np.flatnonzero(kernel.pattern.reach(present, first_look(kernel)[1][0] > NOTHING / 2)))
    growth, roots = growth_and_roots(cycle, kernel.members, kernel.shared)
    if growth.note:
        raise NoStableState(
            f"There is no stable state. The growth rate is {growth.value:g}. {growth.note} Use solve for their ages."
        )
    if growth.value < 0:  # Round-off may have put a root on the abscissa just left of it.
        slowest = min(cycle.lives[at].tail_rate for at in kernel.members)
        growth = replace(growth, value=max(growth.value, 0.0 - slowest))
    return mode_at(kernel, growth, roots, founders)


def mode_at(kernel: Kernel, growth: Estimate, roots: list[Root], founders: Founders | None) -> Mode:
    """Join the fastest classes' own vectors to those of the types upstream and downstream."""
    alpha, pattern, size = growth.value, kernel.pattern, kernel.pattern.size
    for transform in kernel.transforms:
        if not transform.converges(alpha):
            raise _unsettled(kernel, transform.life, alpha)
    logs, ages = kernel.entries(alpha)
    kept = logs > NOTHING / 2
    down, up = Cascade(pattern, logs), Cascade(pattern.transposed, logs)
    fastest = [root for root in roots if root.value >= alpha - TIED * (root.error + growth.error)]
    tied, own_left, own_right = np.zeros(size, dtype=bool), np.full(size, NOTHING), np.full(size, NOTHING)
    for at, root in enumerate(fastest):
        places = np.searchsorted(kernel.members, root.members)
        # The root's own vectors are from before Newton's last step, and have only half the digits.
        part, taken = pattern.within(places, kept)
        fastest[at] = root = replace(root, vectors=perron(part, logs[taken], root.vectors))
        tied[places], own_left[places], own_right[places] = True, root.vectors.left, root.vectors.right
    depth = down.depths(tied)
    rules = tied & (depth == depth.max())
    ruling = [root for root in fastest if rules[np.searchsorted(kernel.members, root.members[0])]]
    note = _tie_note(kernel, ruling, depth.max() > 1, founders)
    endless = pattern.transposed.reach(tied & ~rules, kept) if depth.max() > 1 else np.zeros(size, dtype=bool)
    stays, occupancy = _occupancy(kernel, alpha, pattern.reach(rules, kept))

    def by_class(terms: Floats, places: Any = slice(None)) -> Floats:
        return log_sum(down.label[places], terms, size)[down.label]

    # Scale each ruling class to one individual, its descendants in other classes included, who is worth one.
    nothing = np.full(size, NOTHING)
    own_right = np.where(rules, own_right - by_class(own_right + up.solve(occupancy, tied, NOTHING)[1]), NOTHING)
    inner = kept & (down.label[pattern.rows] == down.label[pattern.columns])
    turnover = (own_left[pattern.rows] + logs + own_right[pattern.columns])[inner] + np.log(ages[inner])
    own_left = np.where(rules, own_left - by_class(turnover, pattern.rows[inner]), NOTHING)
    left = up.solve(nothing, tied | endless, own_left)[0]
    source, error = (np.zeros(size), 0.0) if founders is None else founders_births(kernel, alpha, founders, left)
    weights = np.zeros(size)
    if len(ruling) > 1:
        weights = by_class(own_left + down.solve(source, tied, NOTHING)[1])
    right = down.solve(nothing, tied, np.where(rules, np.maximum(own_right + weights, NOTHING), NOTHING))[0]
    right -= np.logaddexp.reduce(right + occupancy)
    with np.errstate(over="ignore"):
        amplitude = math.inf if (source[endless] > NOTHING / 2).any() else float(np.exp(left + source).sum())
    slower = [root for root in roots if not tied[np.searchsorted(kernel.members, root.members[0])]]
    classes = fastest, ruling, slower
    return Mode(growth, kernel, logs, ages, *classes, right, left, endless, stays, occupancy, amplitude, error, note)


def undiscounted(transform: Transform, name: str) -> bool:
    """Whether a transform is finite at alpha = 0."""
    finite = transform.converges(0.0)
    if finite and (error := transform.error.max()) > LOOSE:
        warn(f"Lifetimes have so heavy a tail that {name} is known only to {error:.1g} of itself.")
    return finite


def life_expectancy(life: Life) -> float:
    """The mean age at which a life ends."""
    stay = Transform(life, (TIME,))
    return math.exp(stay.rule.moments(0.0)[0][0]) if undiscounted(stay, "life_expectancy") else math.inf


def _occupancy(kernel: Kernel, alpha: float, present: Any) -> tuple[dict[Life, Transform], Floats]:
    stays: dict[Life, Transform] = {}
    totals: dict[Life, float] = {}
    result = np.full(len(present), NOTHING)
    for place in np.flatnonzero(present):
        if (life := kernel.cycle.lives[kernel.members[place]]) not in stays:
            stays[life] = stay = Transform(life, (TIME,))
            if not stay.converges(alpha) or stay.error[0] > 0.5:
                raise _unsettled(kernel, life, alpha)
            if stay.error[0] > LOOSE:
                warn(f"The stable ages reach so far that their total is known only to {stay.error[0]:.1g} of itself.")
            totals[life] = stay.rule.moments(alpha)[0][0]
        result[place] = totals[life]
    return stays, result


def _unsettled(kernel: Kernel, life: Life, alpha: float) -> NoStableState:
    name = next(kernel.cycle.types[at] for at in kernel.members if kernel.cycle.lives[at] is life)
    return NoStableState(
        f"There is no stable state: the old of type {show(name)} die off no faster than the population changes "
        f"({alpha:g}), so they grow ever older. Use solve for the ages at a given time."
    )


def _tie_note(kernel: Kernel, ruling: list[Root], in_series: bool, founders: Founders | None) -> str:
    names = show([kernel.cycle.types[root.members[0]] for root in ruling])
    if in_series and len(ruling) > 1:
        raise NotApplicable(
            f"The types {names} grow exactly as fast as a type that they descend from, and none takes over. "
            "Use solve, or give an initial population that holds only one of them."
        )
    if in_series:
        return (
            f"The class of {names} is fed by another that grows exactly as fast, so the total grows like a power of t "
            "times exp(lambda t), and this state is approached only like 1 / t."
        )
    if len(ruling) > 1:
        start = "one newborn of each type" if founders is None else "the initial population"
        return f"The classes of {names} grow equally fast, so their shares depend on the start, here {start}."
    return ""
