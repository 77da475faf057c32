"""How unlikely a triplet is, per unit time, on forward paths and on retrospective ones."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from .._util.checks import Floats, Ints, number, show
from .._util.errors import ModelError
from ..long_run.regime import constant_model
from ..model.cycle import LifeCycle
from ..model.model import Model, life_cycle
from ..model.names import check_names
from .ages import births
from .forward import forward_cycle
from .observed import cells_of
from .variational import variational_growth

GROWTH_RTOL = 1e-10
# Each of a life's panels is cut into this many, which holds the discounted laws to round-off.
PARTS = 4


def rate_function(model: Model, triplet: xr.DataArray, *, slack: float = 0.02) -> xr.Dataset:
    """The rate functions of a triplet j: a path of length T shows it with a chance of about exp(-T I).

    ::

        I_F = sum of j log(j / (Q g))                      on forward paths
        I_B = sum of j log(j / (exp(k - lambda tau) Q g))  on retrospective paths

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    triplet : DataArray (age, link)
        Cell averages, as from ``paths.triplet()`` or ``retrospective(model).triplet``. The sums run over its cells, so
        the results are those of the histogram, and rise to those of the density as the cells narrow.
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
    model = constant_model(model, "rate_function")
    cycle, slack = life_cycle(model), number(slack, "slack")
    edges, mothers, daughters, counts = _read(triplet, cycle)
    growth = variational_growth(cycle, np.arange(len(cycle.types)), GROWTH_RTOL).value
    values, note = [math.inf, math.inf], _broken_constraint(edges, mothers, daughters, counts, slack)
    if not note:
        seen = counts > 0
        flow = np.bincount(mothers, counts.sum(axis=0))[mothers]
        own = np.log((counts / np.maximum(flow, 1e-300))[seen])
        for at, (laws, alpha) in enumerate([(forward_cycle(cycle), 0.0), (cycle, growth)]):
            kernel = _log_kernel(laws, alpha, edges, mothers, daughters)
            values[at] = max(0.0, float(counts[seen] @ (own - kernel[seen])))
    titles = {
        "forward": (values[0], "forward rate function"),
        "retrospective": (values[1], "retrospective rate function"),
        "growth": (growth + values[0] - values[1] if values[0] < math.inf else math.nan, "growth along the triplet"),
        "growth_rate": (growth, "growth rate"),
    }
    units = f"1/{model.time_unit or 'time'}"
    data = {name: ((), value, {"long_name": title, "units": units}) for name, (value, title) in titles.items()}
    return xr.Dataset(data, attrs={"note": note} if note else {})


def _read(triplet: Any, cycle: LifeCycle) -> tuple[Floats, Ints, Ints, Floats]:
    """The edges, each link's mother and daughter, and the births per unit time (cell, link)."""
    labels = {"age", "age_width", "link_mother", "link_daughter"}
    if not (
        isinstance(triplet, xr.DataArray) and set(triplet.dims) == {"age", "link"} and labels <= set(triplet.coords)
    ):
        raise ModelError(
            f"triplet is {show(triplet)}. Give a DataArray over age and link, such as paths.triplet() or "
            "retrospective(model).triplet."
        )
    centres, widths = triplet["age"].values, triplet["age_width"].values
    edges = np.maximum(np.append(centres[0] - widths[0] / 2, centres + widths / 2), 0)
    if not np.allclose(np.diff(edges), widths, rtol=1e-6, atol=0):
        raise ModelError("triplet has gaps between its age cells. Give all its ages, in rising order.")
    counts = triplet.transpose("age", "link").values * widths[:, None]
    if (bad := ~((counts >= 0) & (counts < np.inf))).any():
        raise ModelError(f"triplet holds {counts[bad][0]:g}. It counts births, so give finite numbers, zero or more.")
    index, ends = {name: at for at, name in enumerate(cycle.types)}, []
    for name in ("link_mother", "link_daughter"):
        check_names(names := triplet[name].values.tolist(), index, "triplet")
        ends.append(np.array([index[each] for each in names]))
    return edges, ends[0], ends[1], counts


def _broken_constraint(edges: Floats, mothers: Ints, daughters: Ints, counts: Floats, slack: float) -> str:
    size, flows = max(mothers.max(), daughters.max()) + 1, counts.sum(axis=0)
    least, most = edges[:-1] @ counts.sum(axis=1), edges[1:] @ counts.sum(axis=1)
    allowed = slack + 1e-9
    if least > 1 + allowed or most < 1 - allowed:
        return (
            f"The intervals fill {(least + most) / 2:.3g} of the time, not all of it, so no long path has this triplet."
        )
    excess = np.abs(np.bincount(mothers, flows, size) - np.bincount(daughters, flows, size)).max() / flows.sum()
    if excess > allowed:
        return (
            f"A type is entered and left at rates {excess:.3g} of all births apart, so no long path has this triplet."
        )
    return ""


def _log_kernel(cycle: LifeCycle, alpha: float, edges: Floats, mothers: Ints, daughters: Ints) -> Floats:
    """(cell, link): the log of a newborn's births in each cell, discounted by alpha."""
    result = np.full((len(edges) - 1, len(mothers)), -np.inf)
    lives = {cycle.lives[at] for at in mothers}
    rules = {life: births(life, edges[-1] * (1 + 1e-10), PARTS, edges) for life in lives}
    for mother in np.unique(mothers).tolist():
        rule = rules[cycle.lives[mother]]
        cell, logs = cells_of(edges, rule.ages), rule.log_mass - alpha * rule.ages
        top = np.full(len(edges) + 1, -np.inf)
        np.maximum.at(top, cell, logs)
        scaled = np.exp(logs - top[cell])
        possible, chance, viable = cycle.links_at(mother, rule.ages)
        for daughter, share in zip(possible, chance * viable, strict=True):
            sums = special.xlogy(1, np.bincount(cell, scaled * share, len(top))) + top
            result[:, (mothers == mother) & (daughters == daughter)] = sums[1:-1, None]
    return result
