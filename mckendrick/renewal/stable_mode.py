"""The solution that grows like exp(lambda t): its births by type, and what a newborn is worth.

These are the right and left vectors of M_lambda. Where the types fall into several classes, the
fastest classes' own vectors are carried to the types downstream and upstream of them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints, show
from .._util.errors import ModelError, NotApplicable
from .._util.estimate import Estimate
from ..initial_state import stable_count
from ..long_run.survivors import last_survivors
from ..model.cycle import LifeCycle, reachable
from ..model.initial import Founders, read_founders
from ..model.life import Life
from ..model.model import Model, life_cycle
from .birth_matrix import BirthMatrix
from .euler_lotka import ClassRoot, growth_and_roots
from .finite_logs import LOG_ZERO, Mask, finite_log, log_totals, stands_for_positive
from .future_births import founders_births
from .integrals.point_masses import LogMoments
from .log_perron import log_perron
from .time_alive import NoStableState, StableAges, TimeAlive, ever_older
from .type_graph import ClassOrder

# Classes whose roots differ by less than this many times their errors grow equally fast.
TIED_WITHIN_ERRORS = 4.0


@dataclass(frozen=True, eq=False)
class StableMode:
    """The stable population of one individual in all. Arrays over types follow `matrix.members`.

    Attributes
    ----------
    growth : Estimate
    matrix : BirthMatrix
        Among the types that can occur.
    entries : LogMoments
        Those of M_lambda.
    fastest, prevailing, slower : list of ClassRoot
        The classes that grow at the rate lambda; those of them that make up the population in
        the end; and the other classes.
    log_births : (type,) array
        The log of the births per unit time: the right vector.
    log_values : (type,) array
        The log of a newborn's reproductive value, which is its descendants at time t over
        exp(lambda t) in the long run: the left vector.
    infinite_value : (type,) array of bool
        The types upstream of two equally fast classes in a row, whose descendants gain a power of
        t. `log_values` stands for zero there.
    time_alive : TimeAlive
    amplitude, amplitude_error : float
        The founders' summed reproductive value, if there were any.
    note : str
        What a user should know about a tie between classes, or empty.
    """

    growth: Estimate
    matrix: BirthMatrix
    entries: LogMoments
    fastest: list[ClassRoot]
    prevailing: list[ClassRoot]
    slower: list[ClassRoot]
    log_births: Floats
    log_values: Floats
    infinite_value: Mask
    time_alive: TimeAlive
    amplitude: float
    amplitude_error: float
    note: str

    @cached_property
    def lives(self) -> list[Life]:
        """By type."""
        return [self.matrix.cycle.lives[at] for at in self.matrix.members]

    @cached_property
    def stable_ages(self) -> dict[int, StableAges]:
        """By the place of each type that the stable population holds."""
        return self.time_alive.ages(self.log_births)

    def oldest(self, share: float) -> float:
        """An age beyond which lies less than this share of each type."""
        return max(ages.oldest(share) for ages in set(self.stable_ages.values()))

    @cached_property
    def link_rates(self) -> Floats:
        """(link,): how often per unit time a line of ancestors takes each link."""
        return np.exp(self._log_terms - self.log_slope)

    @cached_property
    def log_slope(self) -> float:
        """The log of u (-dM / d alpha) v, with u and v the vectors. It divides every response."""
        return float(np.logaddexp.reduce(self._log_terms + finite_log(self.entries.ages)))

    @property
    def _log_terms(self) -> Floats:
        """(link,): the log of u_i M_ij v_j."""
        sparsity = self.matrix.sparsity
        return self.log_values[sparsity.rows] + self.entries.logs + self.log_births[sparsity.columns]


def read_initial(model: Model, initial: Any) -> Founders | None:
    """The founders, or None if any population will do."""
    if initial is None or stable_count(model, initial):
        return None
    founders = read_founders(initial, life_cycle(model))
    if not founders.by_type(len(model.types)).any():
        raise ModelError("initial holds nobody, so nothing settles. Give some individuals, or leave it out.")
    return founders


def find_mode(cycle: LifeCycle, founders: Founders | None = None) -> StableMode:
    """The stable population that these founders lead to; by default, one newborn of each type."""
    matrix = BirthMatrix(cycle)
    if founders is not None:
        present = founders.by_type(len(cycle.types)) > 0
        matrix = matrix.among(_possible_types(matrix, present))
    growth, roots = growth_and_roots(cycle, matrix.members, matrix.cache)
    if growth.note:
        raise NoStableState(
            f"There is no stable state. The growth rate is {growth.value:g}. {growth.note} Use solve for their ages."
        )
    if growth.value < 0:  # Round-off may have put a root on the abscissa just left of it.
        slowest = last_survivors(cycle, matrix.members).tail.rate
        growth = replace(growth, value=max(growth.value, 0.0 - slowest))
    return mode_at(matrix, growth, roots, founders)


def _possible_types(matrix: BirthMatrix, present: Mask) -> Ints:
    """Those that are present or can arise from them."""
    if matrix.cycle.switches:  # Old founders may get where no newborn does, so every link counts.
        return reachable([matrix.cycle], present)
    return np.flatnonzero(matrix.sparsity.reached(present, matrix.used_links()))


def mode_at(matrix: BirthMatrix, growth: Estimate, roots: list[ClassRoot], founders: Founders | None) -> StableMode:
    """The stable population for a growth rate that is known, with the roots of all classes."""
    alpha = growth.value
    for place, transform in matrix.transform_of.items():
        if not transform.converges(alpha):
            raise ever_older(matrix.cycle, matrix.members[place], alpha)
    entries = matrix.entries(alpha)
    classes = _Classes(matrix, entries, growth, roots)
    note = _tie_note(matrix.cycle, classes.prevailing, classes.in_series, founders)
    time_alive = TimeAlive(matrix.cycle, matrix.members, np.flatnonzero(classes.born), alpha)
    log_lifetimes = time_alive.log_lifetimes()
    own_births, own_values = classes.own_vectors(log_lifetimes)
    log_values = classes.values_upstream(own_values)

    log_source = np.zeros(len(matrix.members))
    amplitude_error = 0.0
    if founders is not None:
        log_source, amplitude_error = founders_births(matrix, alpha, founders, log_values)
    with np.errstate(over="ignore"):
        amplitude = float(np.exp(log_values + log_source).sum())
    if stands_for_positive(log_source[classes.infinite_value]).any():
        amplitude = math.inf

    log_births = classes.births_downstream(own_births, own_values, log_source)
    log_births -= np.logaddexp.reduce(log_births + log_lifetimes)
    return StableMode(
        growth=growth,
        matrix=matrix,
        entries=entries,
        fastest=classes.fastest,
        prevailing=classes.prevailing,
        slower=classes.slower,
        log_births=log_births,
        log_values=log_values,
        infinite_value=classes.infinite_value,
        time_alive=time_alive,
        amplitude=amplitude,
        amplitude_error=amplitude_error,
        note=note,
    )


class _Classes:
    """The classes of M_lambda, sorted by their part in the long run. All vectors are logs.

    Where one of the fastest classes feeds another, the one downstream gains a power of t. Those
    at the ends of the longest such series prevail (Rothblum, Linear Algebra Appl. 12, 1975).
    """

    def __init__(self, matrix: BirthMatrix, entries: LogMoments, growth: Estimate, roots: list[ClassRoot]) -> None:
        self._matrix = matrix
        self._entries = entries
        self._used = stands_for_positive(entries.logs)
        sparsity = matrix.sparsity
        self._downstream = ClassOrder(sparsity, entries.logs)
        self._upstream = ClassOrder(sparsity.transposed, entries.logs)
        self._nothing = np.full(sparsity.size, LOG_ZERO)

        self.fastest: list[ClassRoot] = []
        self.slower: list[ClassRoot] = []
        self._is_fastest = np.zeros(sparsity.size, dtype=bool)
        for root in roots:
            if root.value >= growth.value - TIED_WITHIN_ERRORS * (root.error + growth.error):
                self.fastest.append(self._polished(root))
                self._is_fastest[matrix.places(root.members)] = True
            else:
                self.slower.append(root)

        depths = self._downstream.depths(self._is_fastest)
        self.in_series = bool(depths.max() > 1)
        self._prevails = self._is_fastest & (depths == depths.max())
        self.prevailing = [root for root in self.fastest if self._prevails[matrix.places(root.members)[0]]]
        self.born = sparsity.reached(self._prevails, self._used)
        self.infinite_value = np.zeros(sparsity.size, dtype=bool)
        if self.in_series:
            overtaken = self._is_fastest & ~self._prevails
            self.infinite_value = sparsity.transposed.reached(overtaken, self._used)

    def own_vectors(self, log_lifetimes: Floats) -> tuple[Floats, Floats]:
        """The births and the values within the prevailing classes.

        Each class is scaled to one individual, its descendants in other classes included, who is
        worth one.
        """
        births = self._nothing.copy()
        values = self._nothing.copy()
        for root in self.prevailing:
            places = self._matrix.places(root.members)
            births[places] = root.vectors.right
            values[places] = root.vectors.left
        labels = self._downstream.labels
        _, sustained = self._upstream.solve(log_lifetimes, self._is_fastest, LOG_ZERO)
        births = self._in_prevailing(births - self._class_totals(labels, births + sustained))

        rows = self._matrix.sparsity.rows
        columns = self._matrix.sparsity.columns
        inner = self._used & (labels[rows] == labels[columns])
        terms = (values[rows] + self._entries.logs + births[columns])[inner]
        slopes = self._class_totals(labels[rows[inner]], terms + np.log(self._entries.ages[inner]))
        return births, self._in_prevailing(values - slopes)

    def values_upstream(self, own_values: Floats) -> Floats:
        """The value of a newborn of every type."""
        values, _ = self._upstream.solve(self._nothing, self._is_fastest | self.infinite_value, own_values)
        return values

    def births_downstream(self, own_births: Floats, own_values: Floats, source: Floats) -> Floats:
        """The births of every type. In a tie, each class weighs what reaches it from `source`."""
        if len(self.prevailing) > 1:
            _, entering = self._downstream.solve(source, self._is_fastest, LOG_ZERO)
            weights = self._class_totals(self._downstream.labels, own_values + entering)
            own_births = self._in_prevailing(np.maximum(own_births + weights, LOG_ZERO))
        births, _ = self._downstream.solve(self._nothing, self._is_fastest, own_births)
        return births

    def _polished(self, root: ClassRoot) -> ClassRoot:
        """The root's own vectors are from before Newton's last step, and have half the digits."""
        part, links = self._matrix.sparsity.within(self._matrix.places(root.members), self._used)
        return replace(root, vectors=log_perron(part, self._entries.logs[links], root.vectors))

    def _class_totals(self, labels: Ints, terms: Floats) -> Floats:
        """(type,): the sum of the terms that have the label of each type's class."""
        return log_totals(labels, terms, len(self._nothing))[self._downstream.labels]

    def _in_prevailing(self, logs: Floats) -> Floats:
        return np.where(self._prevails, logs, LOG_ZERO)


def _tie_note(cycle: LifeCycle, prevailing: list[ClassRoot], in_series: bool, founders: Founders | None) -> str:
    names = show([cycle.types[root.members[0]] for root in prevailing])
    if in_series and len(prevailing) > 1:
        raise NotApplicable(
            f"The types {names} grow exactly as fast as a type that they descend from, and none "
            "takes over. Use solve, or give an initial population that holds only one of them."
        )
    if in_series:
        return (
            f"The class of {names} is fed by another that grows exactly as fast, so the total grows "
            "like a power of t times exp(lambda t), and this state is approached only like 1 / t."
        )
    if len(prevailing) > 1:
        start = "one newborn of each type" if founders is None else "the initial population"
        return f"The classes of {names} grow equally fast, so their shares depend on the start, here {start}."
    return ""
