"""What the ancestors of the survivors looked like, beside what a line followed forward looks like."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats
from ..long_run.regime import constant_model
from ..model.life import Life
from ..model.model import Model, life_cycle
from ..model.rates import Rate
from .interval import interval_rate
from .links import Links
from .mode import find_mode, read_start
from .output import OFF_GRID, Variable, age_grid, check_size, dataset
from .process import Process, forward_process, retrospective_process
from .profile import oldest_age, profile
from .rule import BIRTHS

# Selection discounts long intervals, so the forward ones may reach far beyond the retrospective ones. The default
# grid is stretched by at most this factor to hold them, and a note says if it still leaves out this share.
FORWARD_STRETCH, FORWARD_LOST = 3.0, 1e-4


def retrospective(model: Model, initial: Any = None, *, ages: Any = None) -> xr.Dataset:
    """The semi-Markov process seen by tracing a survivor's ancestors back, and that of a line followed forward.

    Q_B(x; tau | x') = u(x) q T (b r + m)(tau) S(tau) exp(-lambda tau) / u(x'), with u a newborn's reproductive value.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    initial : population, optional
        As in `stable_state`.
    ages : array_like, optional
        The edges of the age cells. Variables over age are cell averages.

    Returns
    -------
    Dataset
        ``transition(mother, daughter)``, T_B averaged over the mother's age. By type: ``type_share``, rho_B, the share
        of generations; ``time_share``; ``mean_interval``. By age and type: ``interval_density``, pi_B;
        ``interval_rate``, g_B; ``occupation``, mu_B. By age and link (a pair such as "red -> blue"): ``kernel``, Q_B;
        ``triplet``, j_B, whose sum over age is ``link_rate``. The laws of a type from which no lasting line descends
        are NaN. Each variable has a counterpart ``forward_...`` for a line that never dies, that follows one newborn
        of its next division or birth, and that is given to have one.

    Examples
    --------
    >>> from mckendrick import Model
    >>> lines = retrospective(Model(division=1.0))
    >>> round(lines.mean_interval.item(), 9), round(lines.forward_mean_interval.item(), 9)
    (0.5, 1.0)
    """
    model = constant_model(model, "retrospective")
    size = len(model.types)
    check_size(size**2, f"The transition matrix of {size} types", "Use response, which lists only the links.")
    mode, links = find_mode(life_cycle(model), read_start(model, initial)), Links(life_cycle(model))
    backward = retrospective_process(mode, links)
    forward = forward_process(links, backward.shares)
    oldest = _oldest(backward, links)
    oldest = min(max(oldest, _oldest(forward, links)), FORWARD_STRETCH * oldest)
    edges = age_grid(ages, oldest, mode.lives, size)
    variables: dict[str, Variable] = {"growth_rate": ((), mode.growth.value, "growth rate", "1/{t}")}
    for prefix, word, process in (("", "retrospective", backward), ("forward_", "forward", forward)):
        for name, (dims, values, title, units) in _variables(process, links, edges):
            variables[prefix + name] = dims, values, f"{word} {title}", units
    left_out = (
        "kernel and triplet are left out for their size: they are the mother's interval_density times transition and "
        "times link_rate."
    )
    notes = [mode.note, "" if "kernel" in variables else left_out]
    beyond = 1 - np.nanmin(np.diff(edges) @ variables["forward_interval_density"][1])
    if ages is None and beyond > FORWARD_LOST:
        notes.append(f"Up to {beyond:.2g} of a type's forward intervals lie past the last age. Pass ages to see them.")
    return dataset(model, variables, edges, notes).assign_coords(links.coords())


def _oldest(process: Process, links: Links) -> float:
    lives = {process.kernel.cycle.lives[at] for at in links.mothers[process.chances > 0]}
    return max(oldest_age(process.kernel.shared[life].rule, process.alpha, OFF_GRID) for life in lives)


def _variables(process: Process, links: Links, edges: Floats) -> Iterator[tuple[str, Variable]]:
    cells, chances, rates = len(edges) - 1, process.chances, process.rates
    own = dict(zip(links.cycle.lives, process.kernel.cycle.lives, strict=True))

    @cache
    def shapes(life: Life) -> tuple[Floats, Floats]:
        births = profile(own[life], (BIRTHS,), process.alpha, edges)
        return births.density(), births.remaining()

    def density(life: Life) -> Floats:
        return shapes(life)[0]

    defined = np.where(np.isnan(process.means), np.nan, 1.0)
    transition, visits = np.zeros((links.size, links.size)), links.total(rates)
    transition[links.mothers, links.daughters] = chances
    # A line that ends, or whose mean interval is infinite, spends all its time waiting.
    times = np.where(visits > 0, visits, 0) * np.where(visits > 0, process.means, 0)
    waiting = process.shares * ~np.isfinite(process.means)
    times += waiting * max(0, 1 - times.sum()) / (waiting.sum() or 1)
    by_age = ("age", "type")
    yield "transition", (("mother", "daughter"), transition * defined[:, None], "transition", "1")
    yield "type_share", (("type",), process.shares, "share of generations", "1")
    yield "time_share", (("type",), times, "share of time", "1")
    yield "mean_interval", (("type",), process.means, "mean interval", "{t}")
    yield "link_rate", (("link",), rates, "births per unit time", "1/{t}")
    yield "interval_density", (by_age, links.by_type(chances, density, cells) * defined, "interval density", "1/{t}")
    yield "interval_rate", (by_age, links.by_type(rates, density, cells), "intervals per unit time", "1/{t}^2")
    yield "occupation", (by_age, links.by_type(rates, lambda life: shapes(life)[1], cells), "occupation", "1/{t}")
    if links.worth_spreading(cells):
        kernel = links.by_link(chances, density, cells) * defined[links.mothers]
        yield "kernel", (("age", "link"), kernel, "semi-Markov kernel", "1/{t}")
        yield "triplet", (("age", "link"), links.by_link(rates, density, cells), "triplet", "1/{t}^2")


def retrospective_model(model: Model) -> Model:
    """The retrospective process as a model: one line that never dies, with the intervals and transitions of Q_B.

    Its forward paths are the retrospective paths of `model`. It has the types from which a lasting line can descend.

    Examples
    --------
    >>> from mckendrick import Model, stable_state
    >>> round(stable_state(retrospective_model(Model(division=1.0))).generation_time.item(), 9)
    0.5
    """
    model = constant_model(model, "retrospective_model")
    cycle = life_cycle(model)
    mode, links = find_mode(cycle), Links(cycle)
    process = retrospective_process(mode, links)

    @cache
    def rate(life: Life, weights: tuple[float, ...]) -> Any:
        return interval_rate(mode.kernel.shared[life].rule, process.alpha, np.array(weights))

    division, transition = {}, {}
    for mother in np.flatnonzero(np.isfinite(process.means)).tolist():
        life, name, own = cycle.lives[mother], cycle.types[mother], links.of(mother)
        chances, rule = process.chances[own], mode.kernel.shared[life].rule
        division[name] = rate(life, tuple(chances) if life.links else (1.0,))
        row: list = chances.tolist()
        if life.links and np.count_nonzero(chances) > 1:
            scales = np.where(
                chances > 0, np.log(np.maximum(chances, 1e-300)) - rule.moments(process.alpha)[0], -np.inf
            )
            chance = partial(_chance, model, mother, np.exp(scales - scales.max()), chances)
            breaks = np.concatenate([piece.breaks(rule.edges[-1]) for piece in life.pieces])
            row = [Rate(partial(chance, at), np.unique(breaks[breaks > 0])) for at in range(len(row))]
        transition[name] = {cycle.types[links.daughters[own][at]]: row[at] for at in np.flatnonzero(chances)}
    return Model(division, offspring=1, transition=transition, types=list(division), time_unit=model.time_unit)


def _chance(model: Model, mother: int, worth: Floats, average: Floats, channel: int, age: Floats) -> Floats:
    """T_B of one daughter type. It holds the model rather than its Life, which cannot be pickled."""
    weights = life_cycle(model).lives[mother].channel_weights(np.asarray(age, dtype=float))
    total = np.tensordot(worth, weights, 1)
    barren = np.full(np.shape(total), average[channel])
    return np.divide(worth[channel] * weights[channel], total, out=barren, where=total > 0)
