"""How the growth rate responds to a small change in each ingredient, at each age and type."""

from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import Floats
from ..long_run.regime import constant_model
from ..model.hazard import SNAP
from ..model.life import Life
from ..model.model import Model, life_cycle
from .links import Links
from .mode import find_mode
from .output import OFF_GRID, Variable, age_grid, dataset
from .profile import Profile, oldest_age, profile
from .rule import BEARINGS, BIRTHS, BROODS, DIVISIONS, EXPOSURE, NOTHING, safe_log

_KINDS = (BIRTHS, DIVISIONS, BROODS, EXPOSURE, BEARINGS)


def response(model: Model, *, ages: Any = None) -> xr.Dataset:
    """The coefficients of the response relation: d lambda is the sum over types and the integral over age of::

        viability d(log q) + transition d(log T) + offspring d(log b) + division_interval d(log pi)
        + death d(gamma) + fertility d(m)

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    ages : array_like, optional
        The edges of the age cells. The coefficients are cell averages, so a change that is constant within cells needs
        only the sum of coefficient times change times ``age_width``.

    Returns
    -------
    Dataset
        By age and link (a pair such as "red -> blue"): ``viability`` and ``transition``, both j_B, whose sum over age
        is ``link_rate``. By age and type: ``offspring`` and ``division_interval``, both g_B if there is no fertility;
        ``death``, which is -mu_B and holds for emigration too; ``fertility``; and ``division``, the response to the
        division rate, to use in place of ``division_interval``. Changes of T and pi must keep their sums at 1.

    Examples
    --------
    >>> from mckendrick import Model
    >>> effect = response(Model(division=1.0, death=0.3))
    >>> [round(float((effect[name] * effect.age_width).sum()), 6) for name in ("division", "death")]
    [1.0, -1.0]
    """
    model = constant_model(model, "response")
    mode, links = find_mode(life_cycle(model)), Links(life_cycle(model))
    alpha, lives = mode.growth.value, links.cycle.lives
    # Few are alive at the ages where a sharp law ends, but a larger share of the births comes there.
    bearing = [transform for transform in mode.kernel.transforms if transform.life in mode.stays]
    oldest = max(oldest_age(each.rule, alpha, OFF_GRID) for each in [*mode.stays.values(), *bearing])
    edges = age_grid(ages, oldest, lives, links.size)
    cells = len(edges) - 1
    # The log of d lambda per newborn that a link's channel gains.
    worth = mode.left[links.daughters] + safe_log(links.mixing) + mode.right[links.mothers] - mode.turnover

    @cache
    def shapes(life: Life) -> dict[str, Floats]:
        """By kind (channel, cell + 1): the cell averages of each row over its integral, and that integral's log."""
        rows = profile(life, _KINDS, alpha, edges)
        density = dict(zip(_KINDS, np.split(np.column_stack([rows.density(), rows.totals]), len(_KINDS)), strict=True))
        births, bearings = slice(life.channels), slice(-life.channels, None)
        density["onward"] = np.column_stack([rows.remaining()[births], rows.totals[births]])
        density["spared"] = np.column_stack([_spared(life, rows, bearings), rows.totals[bearings]])
        return density

    def coefficient(kind: str) -> Floats:
        logs = np.full(len(worth), NOTHING)
        for mother in np.unique(links.mothers[worth > NOTHING / 2]):
            own = links.of(mother)
            logs[own] = worth[own] + shapes(lives[mother])[kind][links.channel[own], -1]
        return links.by_type(np.exp(logs), lambda life: shapes(life)[kind][:, :-1], cells)

    rates, dividing, onward = links.take(mode.kernel, mode.flows), coefficient(DIVISIONS), coefficient("onward")
    by_age, per_log, per_rate = ("age", "type"), "1/{t}^2", "1/{t}"
    variables: dict[str, Variable] = {
        "growth_rate": ((), alpha, "growth rate", "1/{t}"),
        "link_rate": (("link",), rates, "response to log viability or log transition at all ages", "1/{t}"),
        "offspring": (by_age, dividing, "response to log offspring", per_log),
        "division_interval": (by_age, dividing + coefficient("spared"), "response to log interval density", per_log),
        "division": (by_age, coefficient(BROODS) - onward, "response to the division rate", per_rate),
        "death": (by_age, 0.0 - onward, "response to the death rate", per_rate),
        "fertility": (by_age, coefficient(EXPOSURE), "response to fertility", per_rate),
    }
    notes = [mode.note, "In such a tie, the coefficients hold only for changes that keep it." if mode.note else ""]
    if links.worth_spreading(cells):
        for name in ("viability", "transition"):
            triplet = links.by_link(rates, lambda life: shapes(life)[BIRTHS][:, :-1], cells)
            variables[name] = (("age", "link"), triplet, f"response to log {name}", per_log)
    else:
        notes.append(
            "viability and transition are left out for their size: each is link_rate, spread over age as the "
            "mother's interval_density is in retrospective."
        )
    return dataset(model, variables, edges, notes).assign_coords(links.coords())


def _spared(life: Life, rows: Profile, bearings: slice) -> Floats:
    """(channel, cell): what fertility adds to the response to log pi, since a later division leaves time for births.

    With f the births by fertility and D the chance of not having divided, it is pi(t) times the integral of f / D up
    to t. Over a cell that is the cell's f, less the rise in Y(t), the integral of f(a) D(t) / D(a) up to t.
    """
    if not (life.fertility and life.division):
        return np.zeros((life.channels, len(rows.edges) - 1))
    # A birth at the very age of a division comes first.
    at_points = np.maximum(life.division.log_survival(rows.ages * (1 - 2 * SNAP)), NOTHING)
    at_edges = np.maximum(life.division.log_survival(rows.edges), NOTHING)
    ends = at_edges[np.minimum(rows.cells, len(at_edges) - 1)]
    carried = rows.sums(np.exp(np.minimum(ends - at_points, 0)))[bearings, :-1]
    for cell, kept in enumerate(np.exp(np.diff(at_edges))):
        carried[:, cell + 1] += kept * carried[:, cell]
    return np.maximum(rows.density()[bearings] - np.diff(carried) / np.diff(rows.edges), 0)
