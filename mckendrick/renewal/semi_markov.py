"""The semi-Markov processes of types and intervals along one line of descent.

The forward one is section II of Sughiyama, Nakashima and Kobayashi (arXiv:1806.00213), and the
retrospective one is their section VIII.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .._util.checks import Floats
from .._util.errors import NotApplicable
from ..long_run.regime import constant_model
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..model.life import Life
from ..model.model import Model, life_cycle
from .birth_matrix import BirthMatrix
from .finite_logs import LOG_ZERO, finite_log, log_totals, stands_for_positive
from .log_perron import log_perron
from .stable_mode import StableMode
from .switching import SWITCHING
from .time_alive import life_expectancy
from .type_graph import ClassOrder, Sparsity
from .type_pairs import TypePairs

# A forward interval that ends with a chance this near 1 always ends.
ALMOST_CERTAIN = 1e-9


@dataclass(frozen=True, eq=False)
class SemiMarkovProcess:
    """A process whose intervals are spread like a matrix's births, discounted at the rate `alpha`.

    Links are those of `TypePairs`.

    Attributes
    ----------
    matrix : BirthMatrix
    alpha : float
    chances : (link,) array
        The chance of the daughter's type, given the mother's. All are zero where the line ends.
    link_rates : (link,) array
        How often per unit time a long line takes the link.
    shares : (type,) array
        The share of a long line's generations.
    mean_intervals : (type,) array
        NaN where the line ends.
    """

    matrix: BirthMatrix
    alpha: float
    chances: Floats
    link_rates: Floats
    shares: Floats
    mean_intervals: Floats


def without_switching(model: Any, what: str) -> Model:
    """The model, if its rates are constant and each individual keeps the type that it was born with."""
    model = constant_model(model, what, SWITCHING)
    if life_cycle(model).switches:
        raise NotApplicable(
            f"{what} does not apply to a model with switching: it describes a line of descent by one "
            "type and one interval for each generation, and here the type changes within a life. "
            "Use gradient for the effect of any rate on growth, stable_state for the types and their "
            "worth, or simulate for lineages."
        )
    return model


def retrospective_process(mode: StableMode, pairs: TypePairs) -> SemiMarkovProcess:
    """The line of a survivor's ancestors: each birth counts by the newborn's reproductive value."""
    matrix = mode.matrix
    chances, _ = _chances(matrix.sparsity, mode.entries.logs + mode.log_values[matrix.sparsity.rows])
    chances = pairs.from_matrix(matrix, chances)
    link_rates = pairs.from_matrix(matrix, mode.link_rates)
    shares = pairs.sum_by_mother(link_rates) / link_rates.sum()
    means = _mean_intervals(pairs, chances, pairs.from_matrix(matrix, mode.entries.ages))
    return SemiMarkovProcess(matrix, mode.growth.value, chances, link_rates, shares, means)


def forward_process(pairs: TypePairs, start: Floats) -> SemiMarkovProcess:
    """A line followed forward, given that each interval ends. It starts from these type shares."""
    matrix = BirthMatrix(_without_selection(pairs.cycle))
    matrix.first_look()
    entries = matrix.resolve(0.0)
    in_matrix, log_ending = _chances(matrix.sparsity, entries.logs)
    chances = pairs.from_matrix(matrix, in_matrix)
    means = _mean_intervals(pairs, chances, pairs.from_matrix(matrix, entries.ages))
    # A quadrature that suits the intervals' law may stop too soon for the mean of a heavy tail.
    mean_of = cache(life_expectancy)
    for at in np.flatnonzero(log_ending > -ALMOST_CERTAIN):
        means[at] = mean_of(matrix.cycle.lives[at])
    shares, generation_rates = _long_run(matrix.sparsity, in_matrix, start, means)
    link_rates = chances * (shares * generation_rates)[pairs.mothers]
    return SemiMarkovProcess(matrix, 0.0, chances, link_rates, shares, means)


def _long_run(sparsity: Sparsity, chances: Floats, start: Floats, mean_intervals: Floats) -> tuple[Floats, Floats]:
    """(type,) twice: the share of generations, and the generations per unit time in its class.

    The line ends up in a class that it cannot leave, and follows that class's stationary law.
    """
    logs = finite_log(chances)
    classes = ClassOrder(sparsity, logs)
    labels = classes.labels
    used = chances > 0
    leaving = used & (labels[sparsity.rows] != labels[sparsity.columns])
    closed = ~np.isin(labels, labels[sparsity.columns[leaving]])
    _, log_entering = classes.solve(finite_log(start), closed, LOG_ZERO)
    arrivals = np.bincount(labels, np.exp(log_entering) * closed)

    shares, generation_rates = np.zeros((2, sparsity.size))
    for label in np.flatnonzero(arrivals):
        members = np.flatnonzero(labels == label)
        part, links = sparsity.within(members, used)
        if not links.size:  # The line ends with this type.
            shares[members] = arrivals[label]
            continue
        law = np.exp(log_perron(part, logs[links]).right)
        law /= law.sum()
        shares[members] = arrivals[label] * law
        generation_rates[members] = 1 / (law[law > 0] @ mean_intervals[members][law > 0])
    return shares, generation_rates


def _chances(sparsity: Sparsity, logs: Floats) -> tuple[Floats, Floats]:
    """The entries exp(logs), scaled to sum to 1 for each mother; and the logs of the sums before."""
    mothers = sparsity.columns
    used = stands_for_positive(logs)
    log_sums = log_totals(mothers[used], logs[used], sparsity.size)
    return np.exp(np.where(used, logs - log_sums[mothers], LOG_ZERO)), log_sums


def _mean_intervals(pairs: TypePairs, chances: Floats, ages: Floats) -> Floats:
    goes_on = pairs.sum_by_mother(chances) > 0
    return np.where(goes_on, pairs.sum_by_mother(chances * ages), np.nan)


def _without_selection(cycle: LifeCycle) -> LifeCycle:
    """The life cycle of a line that never dies and follows one newborn of every division or birth."""
    never = Hazard()

    @cache
    def followed(life: Life) -> Life:
        return replace(
            life,
            fertility=never,
            division=life.division + life.fertility,
            death=never,
            emigration=never,
            offspring=1.0,
            offspring_law=None,
            links=tuple((chance, 1.0) for chance, _ in life.links),
        )

    viability: list = [dict.fromkeys(column, 1.0) for column in cycle.viability]
    return replace(cycle, lives=tuple(map(followed, cycle.lives)), viability=viability)
