"""`stable_state`: the ages and types that a population settles to, and what each is worth.

For the theory see Keyfitz and Caswell, Applied Mathematical Demography, 3rd edition, 2005.
"""

import math
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats
from .._util.errors import NotApplicable
from ..initial_state import stable_count
from ..long_run.regime import constant_model
from ..model.initial import Founders, Spread
from ..model.model import Model, life_cycle
from .datasets import SHARE_OFF_GRID, Labelled, age_edges, labelled_dataset
from .euler_lotka import ClassRoot
from .finite_logs import stands_for_positive
from .future_births import reproductive_values
from .integrals.by_age import PanelDensity
from .log_perron import log_perron
from .stable_mode import StableMode, find_mode, read_initial
from .switching import SWITCHING
from .time_alive import StableAges, finite_undiscounted, life_expectancies

# Where the log of a newborn's discounted chance of arriving is below this, the density has all
# but underflowed, and no reproductive value is computed.
UNREACHED_LEVEL = -600.0
# The places in an age cell at which the reproductive value is probed: both ends and the middle.
WITHIN_CELL = np.array([1e-6, 0.5, 1 - 1e-6])
# The share of a stable population that may be older than the oldest of its founders.
SHARE_OF_FOUNDERS_LEFT_OUT = 1e-15
# The error of the shares comes from this many shakes of M_lambda, each by four times its errors.
SHAKES = 3


def stable_state(model: Model, initial: Any = None, *, ages: Any = None) -> xr.Dataset:
    """The structure that a population settles to.

    The density N(t, a, x) at time t, age a and type x tends to
    ``amplitude * exp(growth_rate * t) * density(a, x)``.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    initial : population, optional
        Per type, as `solve` takes it; "stable"; or a result. Only the types that it can give rise
        to count.
    ages : array_like, optional
        The edges of the age cells. By default even cells hold all but 1e-10 of each type.

    Returns
    -------
    Dataset
        ``growth_rate`` and ``growth_rate_error``; ``doubling_time``, negative for a halving time;
        ``net_reproduction``, the factor of growth per generation; ``generation_time``, the mean
        age of mothers along a line of ancestors; ``birth_rate`` per individual; ``mean_age``.

        By type: ``type_share`` and ``newborn_share``, whose absolute error is ``share_error``, and
        ``life_expectancy``, the mean age at which a newborn of that type divides, dies or
        emigrates, whatever it has switched to by then.

        By age and type: ``density``, as averages over the age cells for one individual in all, and
        ``reproductive_value`` at their centres, scaled to a mean of 1 in the stable population.

        With `initial`: ``amplitude``, ``amplitude_error``, and ``momentum``, the amplitude per
        initial individual.

    Raises
    ------
    ModelError
        If rates change with time or crowding, or if the oldest outlast the rest, so that the ages
        never settle.

    Examples
    --------
    >>> from mckendrick import Model
    >>> state = stable_state(Model(division=1.0, death=0.3))
    >>> [round(float(state[name]), 9) for name in ("growth_rate", "mean_age")]
    [0.7, 0.5]
    """
    model = constant_model(model, "stable_state", SWITCHING)
    founders = read_initial(model, initial)
    mode = find_mode(life_cycle(model), founders)
    growth = mode.growth
    time_alive = mode.time_alive
    edges = age_edges(ages, mode.oldest(SHARE_OFF_GRID), mode.lives, len(model.types))

    births = _for_all_types(mode, np.exp(mode.log_births))
    type_shares = _for_all_types(mode, time_alive.type_shares(mode.log_births))
    share_error = _share_error(mode)
    density = _for_all_types(mode, _density(mode, edges))
    values = _values(mode, (edges[1:] + edges[:-1]) / 2, UNREACHED_LEVEL)
    doubling_time = math.log(2) / growth.value if abs(growth.value) > growth.error else math.inf
    variables = {
        "growth_rate": Labelled((), growth.value, "growth rate", "1/{t}"),
        "growth_rate_error": Labelled((), growth.error, "estimated error of the growth rate", "1/{t}"),
        "doubling_time": Labelled((), doubling_time, "doubling time", "{t}"),
        "net_reproduction": Labelled((), _net_reproduction(mode), "net reproduction", "1"),
        "generation_time": Labelled((), 1 / mode.link_rates.sum(), "generation time", "{t}"),
        "birth_rate": Labelled((), births.sum(), "births per individual", "1/{t}"),
        "mean_age": Labelled((), time_alive.mean_age(mode.log_births), "mean age", "{t}"),
        "type_share": Labelled(("type",), type_shares, "share of the population", "1"),
        "newborn_share": Labelled(("type",), births / births.sum(), "share of newborns", "1"),
        "share_error": Labelled((), share_error, "estimated error of the shares", "1"),
        "life_expectancy": Labelled(("type",), life_expectancies(mode.matrix.cycle), "life expectancy at birth", "{t}"),
        "density": Labelled(("age", "type"), density, "stable density", "1/{t}"),
        "reproductive_value": Labelled(("age", "type"), values, "reproductive value", "1"),
    }
    if initial is not None:
        variables |= _amplitude_variables(model, mode, initial, founders, share_error)
    return labelled_dataset(model, variables, edges, [mode.note, _wave_note(mode)])


def stable_founders(model: Model) -> Founders:
    """One individual in all, in the stable structure of ages and types."""
    try:
        model = constant_model(model, 'initial="stable"', SWITCHING)
    except NotApplicable as refusal:
        cause = str(refusal).partition(". ")[0]
        raise NotApplicable(
            f"{cause}. Give the ages, or start from the stable structure of a model with constant rates: in Python, "
            'with initial=solve(that_model, {"stable": 1000}, [0]).'
        ) from None
    mode = find_mode(life_cycle(model))
    alpha = mode.growth.value
    shares = mode.time_alive.type_shares(mode.log_births)

    @cache
    def shape(ages: StableAges) -> tuple[PanelDensity, float, Floats, float]:
        oldest = ages.oldest(SHARE_OF_FOUNDERS_LEFT_OUT)
        scale = min(ages.laws.scale, 1 / abs(alpha)) if alpha else ages.laws.scale
        return ages.density(), oldest, ages.laws.breaks(oldest), scale

    spreads = []
    for place in np.flatnonzero(shares).tolist():
        share = float(shares[place])
        density, oldest, breaks, scale = shape(mode.stable_ages[place])
        spreads.append(Spread(place, share, partial(_younger, density, share), oldest, breaks, scale))
    return Founders(np.empty(0, dtype=np.intp), np.empty(0), np.empty(0), tuple(spreads))


def _younger(law: PanelDensity, share: float, age: Floats) -> Floats:
    return share * law.below(age)


def _for_all_types(mode: StableMode, values: Floats, absent: float = 0.0) -> Floats:
    """(..., type): values for the types that can occur, with `absent` for the model's others."""
    result = np.full((*values.shape[:-1], len(mode.matrix.cycle.types)), absent)
    result[..., mode.matrix.members] = values
    return result


def _density(mode: StableMode, edges: Floats) -> Floats:
    """(cell, type): the averages of the density over age cells."""
    shares = mode.time_alive.type_shares(mode.log_births)
    in_cells = {ages: ages.in_cells(edges) for ages in set(mode.stable_ages.values())}
    density = np.zeros((len(edges) - 1, len(shares)))
    for place, ages in mode.stable_ages.items():
        density[:, place] = shares[place] * in_cells[ages]
    return density


def _values(mode: StableMode, ages: Floats, lowest_level: float) -> Floats:
    """(age, type): reproductive values; NaN for types that cannot occur."""
    values = reproductive_values(mode.matrix, mode.growth.value, mode.log_values, ages, lowest_level)
    values[:, mode.infinite_value] = np.inf
    return _for_all_types(mode, values, np.nan)


def _amplitude_variables(
    model: Model, mode: StableMode, initial: Any, founders: Founders | None, share_error: float
) -> dict[str, Labelled]:
    amplitude = count = stable_count(model, initial) or 1.0
    if founders is not None:
        amplitude = mode.amplitude
        count = founders.by_type(len(mode.matrix.cycle.types)).sum()
    error = mode.amplitude_error + amplitude * share_error
    if founders is not None and isinstance(initial, xr.Dataset):
        inherited = np.ravel(initial.get("total_error", 0.0))[-1]
        error += amplitude * inherited + _error_within_cells(mode, founders)
    return {
        "amplitude": Labelled((), amplitude, "long-run total over exp(growth rate x time)", "1"),
        "amplitude_error": Labelled((), error, "estimated error of the amplitude", "1"),
        "momentum": Labelled((), amplitude / count, "amplitude per initial individual", "1"),
    }


def _error_within_cells(mode: StableMode, founders: Founders) -> float:
    """The error in the amplitude of a result, which does not say where in an age cell anybody is."""
    edges = founders.spreads[0].breaks
    ages = edges[:-1, None] + np.diff(edges)[:, None] * WITHIN_CELL
    values = _values(mode, ages.ravel(), -math.inf).reshape(*ages.shape, -1)
    with np.errstate(invalid="ignore"):
        deviations = np.abs(values - values.mean(axis=1, keepdims=True))
    worst = np.nan_to_num(deviations.max(axis=1))
    return float(sum(np.diff(spread.younger(edges)) @ worst[:, spread.type] for spread in founders.spreads))


def _net_reproduction(mode: StableMode) -> float:
    """The Perron root of M_0."""
    log_roots = []
    for places in mode.matrix.sparsity.renewing_classes(stands_for_positive(mode.entries.logs)):
        part = mode.matrix.among(places)
        if not all(finite_undiscounted(transform, "net_reproduction") for transform in part.transforms):
            return math.inf
        log_roots.append(log_perron(part.sparsity, part.entries(0.0).logs).root)
    return math.exp(max(log_roots))


def _share_error(mode: StableMode) -> float:
    """The absolute error of the shares of the types."""
    growth = mode.growth
    of_lifetimes = 2 * mode.time_alive.error(growth.error)
    rng = np.random.default_rng(0)
    of_births = max(_shaken_share(mode, root, rng) for root in mode.prevailing)
    # What a slower class holds is divided by its distance from the prevailing one.
    gap = min((growth.value - root.value for root in mode.slower), default=math.inf)
    return min(1.0, of_lifetimes + of_births + 4 * growth.error / gap)


def _shaken_share(mode: StableMode, root: ClassRoot, rng: np.random.Generator) -> float:
    """How far a class's shares of births move when each entry of M_lambda is shaken by its error."""
    if len(root.members) == 1:
        return 0.0
    part = mode.matrix.among(mode.matrix.places(root.members))
    logs, ages = part.resolve(mode.growth.value)
    sizes = 4 * (part.errors() + mode.growth.error * ages)
    shares = _as_shares(root.vectors.right)
    moves = []
    for _ in range(SHAKES):
        shaken = log_perron(part.sparsity, logs + sizes * rng.standard_normal(len(logs)), root.vectors)
        moves.append(float(np.abs(_as_shares(shaken.right) - shares).sum()))
    return max(moves)


def _as_shares(logs: Floats) -> Floats:
    return np.exp(logs - np.logaddexp.reduce(logs))


def _wave_note(mode: StableMode) -> str:
    places = np.concatenate([mode.matrix.places(root.members) for root in mode.prevailing])
    for births in {mode.matrix.transform_of[place].quadrature for place in places.tolist()}:
        in_tail = births.log_tail(mode.growth.value)
        if stands_for_positive(births.by_panel(births.log_masses)).any() or stands_for_positive(in_tail).any():
            return ""
    return (
        "Births come at exact ages only. If those are multiples of one step, waves of that period "
        "never die out, and this state is their average."
    )
