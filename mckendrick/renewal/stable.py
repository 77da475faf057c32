"""The age and type structure that a population settles to, and what each individual is worth to its future."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats
from ..long_run.regime import constant_model
from ..model.initial import NEGLIGIBLE, Founders, Spread
from ..model.life import Life
from ..model.model import Model, life_cycle
from .founders import future_births
from .mode import Mode, find_mode, life_expectancy, read_start, undiscounted
from .output import OFF_GRID, Variable, age_grid, dataset
from .profile import Running, oldest_age, profile, scaled_masses
from .rule import NOTHING, TIME, has_density
from .vectors import perron

# Where a newborn's discounted chance of arriving is below exp(this), the density has all but underflowed.
UNREACHED = -600.0
# The places in a cell at which the reproductive value is probed: both ends, just inside, and the middle.
WITHIN_CELL = np.array([1e-6, 0.5, 1 - 1e-6])


def stable_founders(model: Model) -> Founders:
    """One individual in all, in the stable age and type structure."""
    mode = find_mode(life_cycle(constant_model(model, 'initial="stable"')))
    alpha = mode.growth.value

    @cache
    def shape(life: Life) -> tuple[Running, float, Floats, float]:
        rule = mode.stays[life].rule
        _, masses, tail = scaled_masses(rule, alpha)
        running = Running(
            rule.edges, masses[0, : rule.ages.size].reshape(rule.ages.shape), tail[0], alpha + rule.tail_rate
        )
        oldest = oldest_age(rule, alpha, NEGLIGIBLE)
        return running, oldest, life.breaks(oldest), min(life.scale, 1 / abs(alpha) if alpha else math.inf)

    spreads = []
    for at in np.flatnonzero(mode.type_share).tolist():
        running, *rest = shape(mode.lives[at])
        share = float(mode.type_share[at])
        spreads.append(Spread(at, share, partial(_younger, running, share), *rest))  # type: ignore[arg-type]
    return Founders(np.empty(0, dtype=np.intp), np.empty(0), np.empty(0), tuple(spreads))


def _younger(running: Running, share: float, age: Floats) -> Floats:
    return share * running.below(age)


def stable_state(model: Model, initial: Any = None, *, ages: Any = None) -> xr.Dataset:
    """What a population settles to: N(t, a, x) tends to ``amplitude * exp(growth_rate * t) * density(a, x)``.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    initial : population, optional
        Per type, as `solve` takes it; "stable"; or a result. Only types that it can give rise to count.
    ages : array_like, optional
        The edges of the age cells. By default a uniform grid holds all but 1e-10 of each type.

    Returns
    -------
    Dataset
        ``growth_rate`` and ``growth_rate_error``; ``doubling_time``, negative for a halving time;
        ``net_reproduction``, the Perron root of M_0; ``generation_time``, the mean age of mothers along a line of
        ancestors; ``birth_rate`` per individual; ``mean_age``.
        By type: ``type_share`` and ``newborn_share``, whose absolute error is ``share_error``, and
        ``life_expectancy``, the mean age at division, death or emigration.
        By age and type: ``density``, as cell averages that sum to 1, and ``reproductive_value`` at the cell centres,
        scaled so that its mean in the stable population is 1.
        With `initial`: ``amplitude``, ``amplitude_error``, and ``momentum``, the amplitude per initial individual.

    Raises
    ------
    ModelError
        If rates change with time or crowding, or if the oldest outlast the rest, so that ages never settle.

    Examples
    --------
    >>> from mckendrick import Model
    >>> state = stable_state(Model(division=1.0, death=0.3))
    >>> [round(float(state[name]), 9) for name in ("growth_rate", "mean_age")]
    [0.7, 0.5]
    """
    model = constant_model(model, "stable_state")
    founders = read_start(model, initial)
    mode = find_mode(life_cycle(model), founders)
    alpha, size, members = mode.growth.value, len(model.types), mode.kernel.members
    oldest = max(oldest_age(stay.rule, alpha, OFF_GRID) for stay in mode.stays.values())
    edges = age_grid(ages, oldest, mode.lives, size)
    centres = (edges[1:] + edges[:-1]) / 2
    shares, births = np.zeros((2, size))
    shares[members], births[members] = mode.type_share, np.exp(mode.right)
    density, mean_age = np.zeros((len(edges) - 1, size)), 0.0
    shape = cache(
        lambda life: (profile(life, (TIME,), alpha, edges).density()[0], mode.stays[life].rule.moments(alpha))
    )
    for at in np.flatnonzero(shares):
        cells, (_, mean) = shape(life_cycle(model).lives[at])
        density[:, at], mean_age = shares[at] * cells, mean_age + shares[at] * mean[0]
    expectancy = list(map(cache(life_expectancy), life_cycle(model).lives))
    doubling = math.log(2) / alpha if abs(alpha) > mode.growth.error else math.inf
    variables: dict[str, Variable] = {
        "growth_rate": ((), alpha, "growth rate", "1/{t}"),
        "growth_rate_error": ((), mode.growth.error, "estimated error of the growth rate", "1/{t}"),
        "doubling_time": ((), doubling, "doubling time", "{t}"),
        "net_reproduction": ((), _net_reproduction(mode), "net reproduction", "1"),
        "generation_time": ((), 1 / mode.flows.sum(), "generation time", "{t}"),
        "birth_rate": ((), births.sum(), "births per individual", "1/{t}"),
        "mean_age": ((), mean_age, "mean age", "{t}"),
        "type_share": (("type",), shares, "share of the population", "1"),
        "newborn_share": (("type",), births / births.sum(), "share of newborns", "1"),
        "share_error": ((), _share_error(mode), "estimated error of the shares", "1"),
        "life_expectancy": (("type",), expectancy, "life expectancy at birth", "{t}"),
        "density": (("age", "type"), density, "stable density", "1/{t}"),
        "reproductive_value": (("age", "type"), _values(mode, centres, size), "reproductive value", "1"),
    }
    if initial is not None:
        count = 1.0 if founders is None else founders.by_type(size).sum()
        amplitude = 1.0 if founders is None else mode.amplitude
        error = mode.amplitude_error + amplitude * variables["share_error"][1]
        if founders is not None and isinstance(initial, xr.Dataset):
            inherited = np.ravel(initial.get("total_error", 0.0))[-1]
            error += amplitude * inherited + _cell_error(mode, founders, size)
        variables["amplitude"] = ((), amplitude, "long-run total over exp(growth rate x time)", "1")
        variables["amplitude_error"] = ((), error, "estimated error of the amplitude", "1")
        variables["momentum"] = ((), amplitude / count, "amplitude per initial individual", "1")
    return dataset(model, variables, edges, [mode.note, _wave_note(mode)])


def _cell_error(mode: Mode, founders: Founders, size: int) -> float:
    """How far the amplitude of a result may be off: its density does not say where in a cell anybody is."""
    edges = founders.spreads[0].breaks
    ages = edges[:-1, None] + np.diff(edges)[:, None] * WITHIN_CELL
    values = _values(mode, ages.ravel(), size, -math.inf).reshape(*ages.shape, size)
    with np.errstate(invalid="ignore"):
        spans = np.abs(values - values.mean(axis=1, keepdims=True)).max(axis=1)
    return float(
        sum(np.diff(spread.younger(edges)) @ np.nan_to_num(spans[:, spread.type]) for spread in founders.spreads)
    )


def _values(mode: Mode, ages: Floats, size: int, unreached: float = UNREACHED) -> Floats:
    """(age, type): reproductive values; 0 at ages that nobody reaches, and NaN for types that cannot occur."""
    alpha, kernel = mode.growth.value, mode.kernel

    @cache
    def future(life: Life) -> tuple[Any, Floats]:
        reached = np.flatnonzero(life.log_survival(ages) - alpha * ages > unreached)
        return reached, future_births(life, alpha, ages[reached])

    result = np.full((len(ages), size), np.nan)
    result[:, kernel.members] = np.where(mode.endless, np.inf, 0)
    for place, worth in enumerate(kernel.by_channel(mode.left[kernel.pattern.rows] + np.log(kernel.mixing))):
        if worth.max() > NOTHING / 2 and not mode.endless[place]:
            reached, births = future(mode.lives[place])
            with np.errstate(over="ignore"):
                result[reached, kernel.members[place]] = np.exp(births + worth[:, None]).sum(axis=0)
    return result


def _net_reproduction(mode: Mode) -> float:
    roots = []
    for part in map(mode.kernel.among, mode.kernel.pattern.renewing(mode.logs > NOTHING / 2)):
        if not all(undiscounted(transform, "net_reproduction") for transform in part.transforms):
            return math.inf
        roots.append(perron(part.pattern, part.entries(0.0)[0]).root)
    return math.exp(max(roots))


def _share_error(mode: Mode) -> float:
    """The integrals' errors, and how far the vectors move when each entry of M_lambda is shaken by its own."""
    error = max(float(stay.error[0]) for stay in mode.stays.values())
    error += mode.growth.error * max(stay.rule.moments(mode.growth.value)[1][0] for stay in mode.stays.values())
    rng, moved = np.random.default_rng(0), 0.0
    for root in mode.ruling:
        part = mode.kernel.among(np.searchsorted(mode.kernel.members, root.members))
        logs, ages = part.resolve(mode.growth.value)
        sizes = 4 * (part.errors() + mode.growth.error * ages)
        for _ in range(3 if len(root.members) > 1 else 0):
            shaken = perron(part.pattern, logs + sizes * rng.standard_normal(len(logs)), root.vectors)
            shares = [np.exp(each.right - np.logaddexp.reduce(each.right)) for each in (shaken, root.vectors)]
            moved = max(moved, float(np.abs(shares[0] - shares[1]).sum()))
    # What a slower class holds is divided by its distance from the ruling one.
    gap = min((mode.growth.value - root.value for root in mode.slower), default=math.inf)
    return min(1.0, 2 * error + moved + 4 * mode.growth.error / gap)


def _wave_note(mode: Mode) -> str:
    lives = mode.kernel.cycle.lives
    if any(has_density(lives[at], ()) for root in mode.ruling for at in root.members):
        return ""
    return (
        "Births come at exact ages only. If those are multiples of one step, waves of that period never die out, "
        "and this state is their average."
    )
