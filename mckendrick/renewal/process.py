"""Semi-Markov processes of types and intervals along one line of descent: the retrospective and the forward one."""

from dataclasses import dataclass, replace

import numpy as np

from .._util.checks import Floats
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..model.life import Life
from .cascade import Cascade
from .kernel import Kernel
from .links import Links
from .mode import Mode, life_expectancy
from .root import first_look
from .rule import NOTHING, safe_log
from .vectors import log_sum, perron

# A forward interval that ends with a chance this near 1 always ends.
CERTAIN = 1e-9


@dataclass(frozen=True, eq=False)
class Process:
    """A process whose intervals, link by link, are spread like a kernel's births discounted at the rate `alpha`.

    Attributes
    ----------
    kernel : Kernel
    alpha : float
    chances : (link,) array
        The chance of the daughter's type, given the mother's; zero for all links of a mother whose line ends.
    rates : (link,) array
        How often per unit time a long line takes the link.
    shares : (type,) array
        The share of a long line's generations.
    means : (type,) array
        The mean interval; NaN where the line ends.
    """

    kernel: Kernel
    alpha: float
    chances: Floats
    rates: Floats
    shares: Floats
    means: Floats


def retrospective_process(mode: Mode, links: Links) -> Process:
    """Q_B(x; tau | x') = u(x) exp(k - lambda tau) Q(x; tau | x') / u(x'), with u the newborns' reproductive value."""
    kernel = mode.kernel
    chances = _by_column(kernel, mode.logs + mode.left[kernel.pattern.rows])[0]
    rates = links.take(kernel, mode.flows)
    means = _means(links, links.take(kernel, chances), links.take(kernel, mode.ages))
    return Process(
        kernel, mode.growth.value, links.take(kernel, chances), rates, links.total(rates) / rates.sum(), means
    )


def forward_process(links: Links, start: Floats) -> Process:
    """Q(x; tau | x') = T pi, given that the interval ends. Where it matters, the line starts from these type shares."""
    kernel = Kernel(_without_selection(links.cycle))
    pattern, size = kernel.pattern, links.size
    first_look(kernel)
    logs, ages = kernel.resolve(0.0)
    chances, ending = _by_column(kernel, logs)
    means = _means(links, links.take(kernel, chances), links.take(kernel, ages))
    # A rule that suits the intervals' law may stop too soon for the mean of a heavy tail.
    exact: dict[Life, float] = {}
    for at in np.flatnonzero(ending > -CERTAIN):
        life = kernel.cycle.lives[at]
        means[at] = exact[life] = exact.get(life) or life_expectancy(life)

    # The line ends up in a class of types that it cannot leave, and there follows that class's stationary law.
    logs = safe_log(chances)
    cascade = Cascade(pattern, logs)
    label, kept = cascade.label, chances > 0
    closed = ~np.isin(label, label[pattern.columns[kept & (label[pattern.rows] != label[pattern.columns])]])
    arrivals = np.bincount(label, np.exp(cascade.solve(safe_log(start), closed, NOTHING)[1]) * closed)
    shares, paces = np.zeros((2, size))
    for each in np.flatnonzero(arrivals):
        members = np.flatnonzero(label == each)
        part, taken = pattern.within(members, kept)
        law = np.exp(perron(part, logs[taken]).right) if taken.size else np.ones(1)
        shares[members] = arrivals[each] * law / law.sum()
        paces[members] = law.sum() / (law[law > 0] @ means[members][law > 0]) if taken.size else 0.0
    chances = links.take(kernel, chances)
    return Process(kernel, 0.0, chances, chances * (shares * paces)[links.mothers], shares, means)


def _by_column(kernel: Kernel, logs: Floats) -> tuple[Floats, Floats]:
    """The entries exp(logs) scaled to sum to 1 for each mother, and the log of each mother's sum before."""
    columns, kept = kernel.pattern.columns, logs > NOTHING / 2
    sums = log_sum(columns[kept], logs[kept], kernel.pattern.size)
    return np.exp(np.where(kept, logs - sums[columns], NOTHING)), sums


def _means(links: Links, chances: Floats, ages: Floats) -> Floats:
    return np.where(links.total(chances) > 0, links.total(chances * ages), np.nan)


def _without_selection(cycle: LifeCycle) -> LifeCycle:
    """The life cycle of a line that never dies and follows one newborn of every division or birth."""
    none = Hazard()
    lives = {
        life: replace(
            life,
            fertility=none,
            division=life.division + life.fertility,
            death=none,
            emigration=none,
            offspring=1.0,
            offspring_law=None,
            links=tuple((chance, 1.0) for chance, _ in life.links),
        )
        for life in dict.fromkeys(cycle.lives)
    }
    viability: list = [dict.fromkeys(column, 1.0) for column in cycle.viability]
    return LifeCycle(cycle.types, tuple(lives[life] for life in cycle.lives), cycle.transition, viability)
