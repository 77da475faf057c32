"""How unlikely a triplet is, per unit time, on forward paths and on retrospective ones.

These are the large-deviation rate functions of Sughiyama, Nakashima and Kobayashi, arXiv:1806.00213.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats, Ints, number, show
from .._util.errors import ModelError
from .._util.log_sums import log_sum_by, safe_log
from ..long_run.regime import constant_model
from ..model.cycle import LifeCycle
from ..model.model import Model, life_cycle
from ..model.names import check_names
from .forward import SWITCHING, check_types_fixed_from_birth, forward_cycle
from .observed import age_cells_of
from .quadrature import birth_rule
from .variational import variational_growth

GROWTH_RTOL = 1e-10
# Each of a life's panels is cut into this many, which holds the discounted laws to round-off.
PANEL_PARTS = 4


@dataclass(frozen=True)
class _Histogram:
    """Births per unit time (age cell, link), with the edges of the age cells and each link's two types."""

    births: Floats
    edges: Floats
    mothers: Ints
    daughters: Ints


def rate_function(model: Model, triplet: xr.DataArray, *, slack: float = 0.02) -> xr.Dataset:
    """The rate functions of a triplet j: a path of length T shows it with a chance of about exp(-T I).

    ::

        I_F = sum of j log(j / (Q g))                      on forward paths
        I_B = sum of j log(j / (exp(k - lambda tau) Q g))  on retrospective paths

    Here tau is the mother's age, Q the forward process's kernel of births, g the rate of births to her type, k the
    growth weight of one birth, and lambda the growth rate.

    Parameters
    ----------
    model : Model
        With rates that are constant in time, and no switching.
    triplet : DataArray (age, link)
        A line's births per unit of time and of the mother's age, by the types of mother and daughter, as from
        ``paths.triplet()`` or ``retrospective(model).triplet``. The sums run over its age cells, so the results are
        those of the histogram, and rise to those of the density as the age cells narrow.
    slack : float
        Both are infinite unless each type is entered as often as it is left and the intervals fill the time. A finite
        path misses this a little, so it need hold only to this share.

    Returns
    -------
    Dataset
        ``forward``, I_F; ``retrospective``, I_B; ``growth``, the sum of j k, taken as lambda + I_F - I_B; and
        ``growth_rate``, lambda, the most that growth - I_F can be.

    Examples
    --------
    >>> from mckendrick import retrospective
    >>> model = Model(division=1.0)
    >>> rates = rate_function(model, retrospective(model).triplet)
    >>> round(rates.forward.item(), 4), round(rates.retrospective.item(), 4)
    (0.3863, 0.0)
    """
    model = constant_model(model, "rate_function", SWITCHING)
    cycle = life_cycle(model)
    all_types = np.arange(len(cycle.types))
    remedy = "Where a switch can wait for the next birth, state it as a transition."
    check_types_fixed_from_birth(cycle, all_types, "rate_function", remedy)
    slack = number(slack, "slack")
    histogram = _read_triplet(triplet, cycle)
    growth_rate = variational_growth(cycle, all_types, GROWTH_RTOL).value
    note = _broken_constraint(histogram, slack)
    forward = retrospective = math.inf
    if not note:
        forward = _relative_entropy(histogram, forward_cycle(cycle), 0.0)
        retrospective = _relative_entropy(histogram, cycle, growth_rate)
    growth = growth_rate + forward - retrospective if forward < math.inf else math.nan
    values = {
        "forward": (forward, "forward rate function"),
        "retrospective": (retrospective, "retrospective rate function"),
        "growth": (growth, "growth along the triplet"),
        "growth_rate": (growth_rate, "growth rate"),
    }
    units = f"1/{model.time_unit or 'time'}"
    data = {name: ((), value, {"long_name": title, "units": units}) for name, (value, title) in values.items()}
    return xr.Dataset(data, attrs={"note": note} if note else {})


def _read_triplet(triplet: Any, cycle: LifeCycle) -> _Histogram:
    labels = {"age", "age_width", "link_mother", "link_daughter"}
    is_array = isinstance(triplet, xr.DataArray)
    if not (is_array and set(triplet.dims) == {"age", "link"} and labels <= set(triplet.coords)):
        raise ModelError(
            f"triplet is {show(triplet)}. Give a DataArray over age and link, such as paths.triplet() or "
            "retrospective(model).triplet."
        )
    centres = triplet["age"].values
    widths = triplet["age_width"].values
    edges = np.maximum(np.append(centres[0] - widths[0] / 2, centres + widths / 2), 0)
    if not np.allclose(np.diff(edges), widths, rtol=1e-6, atol=0):
        raise ModelError("triplet has gaps between its age cells. Give all its ages, in rising order.")
    births = triplet.transpose("age", "link").values * widths[:, None]
    bad = ~((births >= 0) & (births < np.inf))
    if bad.any():
        raise ModelError(f"triplet holds {births[bad][0]:g}. It counts births, so give finite numbers, zero or more.")
    mothers = _type_indices(triplet["link_mother"], cycle)
    return _Histogram(births, edges, mothers, _type_indices(triplet["link_daughter"], cycle))


def _type_indices(names: xr.DataArray, cycle: LifeCycle) -> Ints:
    index = {name: kind for kind, name in enumerate(cycle.types)}
    check_names(names.values.tolist(), index, "triplet")
    return np.array([index[name] for name in names.values.tolist()])


def _broken_constraint(histogram: _Histogram, slack: float) -> str:
    """Why no long path has this triplet, or "" if some do."""
    allowed = slack + 1e-9
    by_age = histogram.births.sum(axis=1)
    least_time = histogram.edges[:-1] @ by_age
    most_time = histogram.edges[1:] @ by_age
    if least_time > 1 + allowed or most_time < 1 - allowed:
        filled = (least_time + most_time) / 2
        return f"The intervals fill {filled:.3g} of the time, not all of it, so no long path has this triplet."
    by_link = histogram.births.sum(axis=0)
    size = max(histogram.mothers.max(), histogram.daughters.max()) + 1
    leaving = np.bincount(histogram.mothers, by_link, size)
    entering = np.bincount(histogram.daughters, by_link, size)
    excess = np.abs(leaving - entering).max() / by_link.sum()
    if excess > allowed:
        return (
            f"A type is entered and left at rates {excess:.3g} of all births apart, so no long path has this triplet."
        )
    return ""


def _relative_entropy(histogram: _Histogram, cycle: LifeCycle, alpha: float) -> float:
    """The sum of j log(j / (kernel g)), for the cycle's kernel of births discounted by alpha."""
    seen = histogram.births > 0
    leaving = np.bincount(histogram.mothers, histogram.births.sum(axis=0))[histogram.mothers]
    log_own = np.log((histogram.births / np.maximum(leaving, 1e-300))[seen])
    log_kernel = _log_kernel(histogram, cycle, alpha)[seen]
    return max(0.0, float(histogram.births[seen] @ (log_own - log_kernel)))


def _log_kernel(histogram: _Histogram, cycle: LifeCycle, alpha: float) -> Floats:
    """(age cell, link): the log of a newborn's births in each age cell, discounted by alpha."""
    edges = histogram.edges
    result = np.full(histogram.births.shape, -np.inf)
    lives = {cycle.lives[kind] for kind in histogram.mothers}
    rules = {life: birth_rule(life, edges[-1] * (1 + 1e-10), PANEL_PARTS, edges) for life in lives}
    for mother in np.unique(histogram.mothers).tolist():
        rule = rules[cycle.lives[mother]]
        daughters, transition, viability = cycle.links_at(mother, rule.ages)
        logs = rule.log_mass - alpha * rule.ages + safe_log(transition * viability)
        sums = log_sum_by(age_cells_of(edges, rule.ages), logs.T, np.ones(len(rule.ages)), len(edges) + 1)
        for daughter, column in zip(daughters, sums[1:-1].T, strict=True):
            result[:, (histogram.mothers == mother) & (histogram.daughters == daughter)] = column[:, None]
    return result
