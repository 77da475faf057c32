"""`response`: how the growth rate answers a small change in each ingredient, by age and type.

This is the response relation of Sughiyama, Nakashima and Kobayashi (arXiv:1806.00213, section
VII), with fertility added.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._util.checks import Floats
from ..model.hazard import SNAP
from ..model.life import Life
from ..model.model import Model, life_cycle
from .datasets import SHARE_OFF_GRID, Labelled, age_edges, labelled_dataset
from .finite_logs import LOG_ZERO, finite_log, stands_for_positive
from .integrals.by_age import CellShares, cell_shares, oldest_age
from .integrals.life_quadrature import RowKind
from .semi_markov import without_switching
from .stable_mode import StableMode, find_mode
from .type_pairs import TypePairs

_KINDS = (
    RowKind.BIRTHS,
    RowKind.BIRTHS_BY_DIVISION,
    RowKind.PER_DIVISION_RATE,
    RowKind.PER_FERTILITY,
    RowKind.BIRTHS_BY_FERTILITY,
)
# Two more things are counted by age: the births still to come, and those by fertility that a
# later division leaves time for.
_STILL_TO_COME = "still to come"
_BEFORE_DIVISION = "before division"


class _ByCell(NamedTuple):
    """Discounted births per newborn by channel and age cell: ``exp(log_totals) * shapes``."""

    log_totals: Floats
    shapes: Floats


def response(model: Model, *, ages: Any = None) -> xr.Dataset:
    """The coefficients of the response relation.

    A small change of the growth rate is the sum over types and the integral over age of::

        viability d(log q) + transition d(log T) + offspring d(log b)
        + division_interval d(log pi) + death d(gamma) + fertility d(m)

    Here q is the viability, T the transition, b the offspring, pi the density of the age at
    division, gamma the death rate and m the fertility.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    ages : array_like, optional
        The edges of the age cells. The coefficients are averages over them, so a change that is
        constant within each needs only the sum of coefficient times change times ``age_width``.

    Returns
    -------
    Dataset
        By age and link, a pair such as "red -> blue": ``viability`` and ``transition``, whose sum
        over age is ``link_rate``. By age and type: ``offspring``; ``division_interval``;
        ``death``, which holds for emigration too; ``fertility``; and ``division``, the response to
        the division rate, to use in place of ``division_interval``. Changes of T and pi must keep
        their sums at 1.

    Examples
    --------
    >>> from mckendrick import Model
    >>> effect = response(Model(division=1.0, death=0.3))
    >>> [round(float((effect[name] * effect.age_width).sum()), 6) for name in ("division", "death")]
    [1.0, -1.0]
    """
    model = without_switching(model, "response")
    cycle = life_cycle(model)
    mode = find_mode(cycle)
    pairs = TypePairs(cycle)
    edges = age_edges(ages, _oldest(mode), cycle.lives, pairs.size)
    cells = len(edges) - 1
    # The log of the change in lambda per newborn that a link's channel gains.
    log_worth = mode.log_values[pairs.daughters] + finite_log(pairs.mixing)
    log_worth += mode.log_births[pairs.mothers] - mode.log_slope

    @cache
    def counts(life: Life) -> dict[RowKind | str, _ByCell]:
        return _counts_by_cell(life, mode.growth.value, edges)

    def coefficient(kind: RowKind | str) -> Floats:
        logs = np.full(len(log_worth), LOG_ZERO)
        for mother in np.unique(pairs.mothers[stands_for_positive(log_worth)]):
            own = pairs.of(mother)
            logs[own] = log_worth[own] + counts(cycle.lives[mother])[kind].log_totals[pairs.channel[own]]
        return pairs.by_age_and_type(np.exp(logs), lambda life: counts(life)[kind].shapes, cells)

    link_rates = pairs.from_matrix(mode.matrix, mode.link_rates)
    offspring = coefficient(RowKind.BIRTHS_BY_DIVISION)
    interval = offspring + coefficient(_BEFORE_DIVISION)
    death = 0.0 - coefficient(_STILL_TO_COME)
    division = coefficient(RowKind.PER_DIVISION_RATE) + death
    fertility = coefficient(RowKind.PER_FERTILITY)
    by_age = ("age", "type")
    variables = {
        "growth_rate": Labelled((), mode.growth.value, "growth rate", "1/{t}"),
        "link_rate": Labelled(
            ("link",), link_rates, "response to log viability or log transition at all ages", "1/{t}"
        ),
        "offspring": Labelled(by_age, offspring, "response to log offspring", "1/{t}^2"),
        "division_interval": Labelled(by_age, interval, "response to log interval density", "1/{t}^2"),
        "division": Labelled(by_age, division, "response to the division rate", "1/{t}"),
        "death": Labelled(by_age, death, "response to the death rate", "1/{t}"),
        "fertility": Labelled(by_age, fertility, "response to fertility", "1/{t}"),
    }
    notes = []
    if mode.note:
        notes += [mode.note, "In such a tie, the coefficients hold only for changes that keep it."]
    if pairs.worth_spreading(cells):
        for name in ("viability", "transition"):
            triplet = pairs.by_age_and_link(link_rates, lambda life: counts(life)[RowKind.BIRTHS].shapes, cells)
            variables[name] = Labelled(("age", "link"), triplet, f"response to log {name}", "1/{t}^2")
    else:
        notes.append(
            "viability and transition are left out for their size: each is link_rate, spread over "
            "age as the mother's interval_density is in retrospective."
        )
    return labelled_dataset(model, variables, edges, notes).assign_coords(pairs.coords())


def _oldest(mode: StableMode) -> float:
    """Few are alive at the ages where a sharp law ends, but a larger share of births comes there."""
    oldest = mode.oldest(SHARE_OFF_GRID)
    living = {ages.laws for ages in mode.stable_ages.values()}
    for births in mode.matrix.transforms:
        if births.laws in living:
            oldest = max(oldest, oldest_age(births.quadrature, mode.growth.value, SHARE_OFF_GRID, births.laws.end))
    return oldest


def _counts_by_cell(life: Life, alpha: float, edges: Floats) -> dict[RowKind | str, _ByCell]:
    cells = cell_shares(life, _KINDS, alpha, edges)
    log_totals = cells.shares.log_totals
    density = cells.density()
    rows = {kind: slice(at * life.channels, (at + 1) * life.channels) for at, kind in enumerate(_KINDS)}
    counts: dict[RowKind | str, _ByCell] = {kind: _ByCell(log_totals[own], density[own]) for kind, own in rows.items()}
    births = rows[RowKind.BIRTHS]
    counts[_STILL_TO_COME] = _ByCell(log_totals[births], cells.remaining()[births])
    by_fertility = rows[RowKind.BIRTHS_BY_FERTILITY]
    counts[_BEFORE_DIVISION] = _ByCell(log_totals[by_fertility], _births_before_division(life, cells, by_fertility))
    return counts


def _births_before_division(life: Life, cells: CellShares, rows: slice) -> Floats:
    """(channel, cell): the earlier births by fertility of those who divide in each age cell.

    With f those births, pi the density of divisions and D the chance of not having divided, this
    is pi(t) times the integral of f / D up to t. Over a cell that is the cell's f, less the rise
    in the births of the undivided, which are the integral of f(a) D(t) / D(a) up to t.
    """
    edges = cells.edges
    if not (life.fertility and life.division):
        return np.zeros((life.channels, len(edges) - 1))
    # A birth at the very age of a division comes first.
    log_undivided = np.maximum(life.division.log_survival(cells.ages * (1 - 2 * SNAP)), LOG_ZERO)
    at_edges = np.maximum(life.division.log_survival(edges), LOG_ZERO)
    at_cell_end = at_edges[np.minimum(cells.cells, len(edges) - 1)]
    of_undivided = cells.sums(np.exp(np.minimum(at_cell_end - log_undivided, 0)))[rows, :-1]
    for cell, staying in enumerate(np.exp(np.diff(at_edges))):
        of_undivided[:, cell + 1] += staying * of_undivided[:, cell]
    return np.maximum(cells.density()[rows] - np.diff(of_undivided) / np.diff(edges), 0)
