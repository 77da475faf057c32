"""`retrospective`: what the ancestors of the survivors looked like, beside a line followed forward."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats
from ..model.life import Life
from ..model.model import Model, life_cycle
from ..model.rates import Rate
from .datasets import SHARE_OFF_GRID, Labelled, age_edges, check_size, labelled_dataset
from .finite_logs import finite_log
from .integrals.by_age import cell_shares, oldest_age
from .integrals.life_quadrature import RowKind
from .interval_hazard import interval_rates
from .semi_markov import SemiMarkovProcess, forward_process, retrospective_process, without_switching
from .stable_mode import find_mode, read_initial
from .type_pairs import TypePairs

# Selection discounts long intervals, so the forward ones may reach far beyond the retrospective
# ones. The default age cells are stretched by at most this factor to hold them ...
FORWARD_STRETCH = 3.0
# ... and a note says if they still leave out this share.
NOTED_FORWARD_SHARE = 1e-4


def retrospective(model: Model, initial: Any = None, *, ages: Any = None) -> xr.Dataset:
    """The semi-Markov process seen by tracing a survivor's ancestors back, and the forward one.

    The chance density that a mother of type x' has a daughter of type x at age a is
    ``Q_B(x; a | x') = u(x) f(x; a, x') exp(-lambda a) / u(x')``. Here f is the births of type x
    per newborn of type x', u a newborn's reproductive value, and lambda the growth rate.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    initial : population, optional
        As in `stable_state`.
    ages : array_like, optional
        The edges of the age cells. Variables over age are averages over them.

    Returns
    -------
    Dataset
        ``transition(mother, daughter)``, the paper's T_B, averaged over the mother's age.

        By type: ``type_share`` (rho_B), the share of generations; ``time_share``;
        ``mean_interval``. By age and type: ``interval_density`` (pi_B), ``interval_rate`` (g_B)
        and ``occupation`` (mu_B). By age and link, a pair such as "red -> blue": ``kernel`` (Q_B)
        and ``triplet`` (j_B), whose sum over age is ``link_rate``. The laws of a type from which
        no lasting line descends are NaN.

        Each variable has a counterpart ``forward_...`` for a line that never dies, that follows
        one newborn of its next division or birth, and that is given to have one.

    Examples
    --------
    >>> from mckendrick import Model
    >>> lines = retrospective(Model(division=1.0))
    >>> round(lines.mean_interval.item(), 9), round(lines.forward_mean_interval.item(), 9)
    (0.5, 1.0)
    """
    model = without_switching(model, "retrospective")
    size = len(model.types)
    check_size(size**2, f"The transition matrix of {size} types", "Use response, which lists only the links.")
    mode = find_mode(life_cycle(model), read_initial(model, initial))
    pairs = TypePairs(life_cycle(model))
    backward = retrospective_process(mode, pairs)
    forward = forward_process(pairs, backward.shares)
    longest = _longest_interval(backward, pairs)
    oldest = np.clip(_longest_interval(forward, pairs), longest, FORWARD_STRETCH * longest)
    edges = age_edges(ages, oldest, mode.lives, size)

    variables = {"growth_rate": Labelled((), mode.growth.value, "growth rate", "1/{t}")}
    for prefix, adjective, process in (("", "retrospective", backward), ("forward_", "forward", forward)):
        for name, variable in _process_variables(process, pairs, edges).items():
            variables[prefix + name] = variable._replace(long_name=f"{adjective} {variable.long_name}")
    notes = [mode.note]
    if "kernel" not in variables:
        notes.append(
            "kernel and triplet are left out for their size: they are the mother's "
            "interval_density times transition and times link_rate."
        )
    beyond = 1 - np.nanmin(np.diff(edges) @ np.asarray(variables["forward_interval_density"].values))
    if ages is None and beyond > NOTED_FORWARD_SHARE:
        notes.append(f"Up to {beyond:.2g} of a type's forward intervals lie past the last age. Pass ages to see them.")
    return labelled_dataset(model, variables, edges, notes).assign_coords(pairs.coords())


def _longest_interval(process: SemiMarkovProcess, pairs: TypePairs) -> float:
    matrix = process.matrix
    lives = {matrix.cycle.lives[at] for at in pairs.mothers[process.chances > 0]}
    return max(oldest_age(matrix.cache[life].quadrature, process.alpha, SHARE_OFF_GRID, life.end) for life in lives)


def _process_variables(process: SemiMarkovProcess, pairs: TypePairs, edges: Floats) -> dict[str, Labelled]:
    followed_life = dict(zip(pairs.cycle.lives, process.matrix.cycle.lives, strict=True))

    @cache
    def shapes(life: Life) -> tuple[Floats, Floats]:
        births = cell_shares(followed_life[life], (RowKind.BIRTHS,), process.alpha, edges)
        return births.density(), births.remaining()

    def ending(life: Life) -> Floats:
        return shapes(life)[0]

    def lasting(life: Life) -> Floats:
        return shapes(life)[1]

    cells = len(edges) - 1
    defined = np.where(np.isnan(process.mean_intervals), np.nan, 1.0)
    transition = np.zeros((pairs.size, pairs.size))
    transition[pairs.mothers, pairs.daughters] = process.chances
    interval_density = pairs.by_age_and_type(process.chances, ending, cells) * defined
    interval_rate = pairs.by_age_and_type(process.link_rates, ending, cells)
    occupation = pairs.by_age_and_type(process.link_rates, lasting, cells)
    variables = {
        "transition": Labelled(("mother", "daughter"), transition * defined[:, None], "transition", "1"),
        "type_share": Labelled(("type",), process.shares, "share of generations", "1"),
        "time_share": Labelled(("type",), _time_shares(process, pairs), "share of time", "1"),
        "mean_interval": Labelled(("type",), process.mean_intervals, "mean interval", "{t}"),
        "link_rate": Labelled(("link",), process.link_rates, "births per unit time", "1/{t}"),
        "interval_density": Labelled(("age", "type"), interval_density, "interval density", "1/{t}"),
        "interval_rate": Labelled(("age", "type"), interval_rate, "intervals per unit time", "1/{t}^2"),
        "occupation": Labelled(("age", "type"), occupation, "occupation", "1/{t}"),
    }
    if pairs.worth_spreading(cells):
        kernel = pairs.by_age_and_link(process.chances, ending, cells) * defined[pairs.mothers]
        triplet = pairs.by_age_and_link(process.link_rates, ending, cells)
        variables["kernel"] = Labelled(("age", "link"), kernel, "semi-Markov kernel", "1/{t}")
        variables["triplet"] = Labelled(("age", "link"), triplet, "triplet", "1/{t}^2")
    return variables


def _time_shares(process: SemiMarkovProcess, pairs: TypePairs) -> Floats:
    """(type,): the share of its time that a long line spends in each type."""
    visits = pairs.sum_by_mother(process.link_rates)
    visited = visits > 0
    shares = np.zeros(pairs.size)
    shares[visited] = visits[visited] * process.mean_intervals[visited]
    # A line that ends, or whose mean interval is infinite, spends all its time waiting.
    waiting = process.shares * ~np.isfinite(process.mean_intervals)
    if waiting.any():
        shares += max(0, 1 - shares.sum()) * waiting / waiting.sum()
    return shares


def retrospective_model(model: Model) -> Model:
    """The retrospective process as a model: one line that never dies.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.

    Returns
    -------
    Model
        Its forward paths are the retrospective paths of `model`. It has the types from which a
        lasting line can descend.

    Examples
    --------
    >>> from mckendrick import Model, stable_state
    >>> round(stable_state(retrospective_model(Model(division=1.0))).generation_time.item(), 9)
    0.5
    """
    model = without_switching(model, "retrospective_model")
    cycle = life_cycle(model)
    pairs = TypePairs(cycle)
    process = retrospective_process(find_mode(cycle), pairs)

    @cache
    def interval(life: Life, channel_chances: tuple[float, ...]) -> list:
        return interval_rates(process.matrix.cache[life].quadrature, process.alpha, np.array(channel_chances))

    division = {}
    transition = {}
    for mother in np.flatnonzero(np.isfinite(process.mean_intervals)).tolist():
        life = cycle.lives[mother]
        chances = process.chances[pairs.of(mother)]
        daughters = pairs.daughters[pairs.of(mother)]
        stated: list = chances.tolist()
        if life.links and np.count_nonzero(chances) > 1:
            stated = _chances_by_age(model, mother, process, chances)
        name = cycle.types[mother]
        division[name] = interval(life, tuple(chances) if life.links else (1.0,))
        transition[name] = {cycle.types[daughters[at]]: stated[at] for at in np.flatnonzero(chances)}
    return Model(division, offspring=1, transition=transition, types=list(division), time_unit=model.time_unit)


def _chances_by_age(model: Model, mother: int, process: SemiMarkovProcess, chances: Floats) -> list[Rate]:
    """A mother's retrospective transition to each daughter type, as functions of her age."""
    life = life_cycle(model).lives[mother]
    quadrature = process.matrix.cache[life].quadrature
    log_worth = np.where(chances > 0, finite_log(chances) - quadrature.moments(process.alpha).logs, -np.inf)
    chance: Callable[..., Floats] = partial(_chance, model, mother, np.exp(log_worth - log_worth.max()), chances)
    breaks = np.concatenate([piece.breaks(quadrature.edges[-1]) for piece in life.pieces])
    breaks = np.unique(breaks[breaks > 0])
    return [Rate(partial(chance, channel), breaks) for channel in range(len(chances))]


def _chance(model: Model, mother: int, worth: Floats, average: Floats, channel: int, age: Floats) -> Floats:
    """T_B of one daughter type, and its `average` at ages without births.

    Pickled models name this function. It takes the model, since a Life cannot be pickled.
    """
    weights = life_cycle(model).lives[mother].channel_weights(np.asarray(age, dtype=float))
    total = np.tensordot(worth, weights, 1)
    without_births = np.full(np.shape(total), average[channel])
    return np.divide(worth[channel] * weights[channel], total, out=without_births, where=total > 0)
