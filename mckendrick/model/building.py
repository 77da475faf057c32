"""Reads a model's arguments into a `LifeCycle`, and checks what can be checked before a run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.checks import TypeName, show
from .._util.errors import ModelError
from .cycle import LifeCycle
from .forms import Parsed, RateReader
from .inheritance import check_chances, read_offspring, read_transition, read_viability
from .life import CAUSES, CHECKED_LEVEL, Life, factor_at
from .migration import rates_per_head
from .names import per_type
from .piece import Piece
from .slips import warn_of_open_fertility
from .switching import Switch, reach_with_switching, read_switches
from .varying import Varying

# Chances that depend on age are checked at this many ages between two edges.
CHECKS_PER_PANEL = 8


def build_cycle(arguments: Mapping[str, Any], types: tuple[TypeName, ...], reader: RateReader) -> LifeCycle:
    """Read and check a model's arguments."""
    rates = [_read_cause(arguments, cause, types, reader) for cause in CAUSES]
    transition = read_transition(arguments["transition"], types, reader)
    viability = read_viability(arguments["viability"], types, transition, reader)
    offspring = read_offspring(arguments["offspring"], types, reader)
    inflows = rates_per_head(arguments["immigration"], types, 1)
    shared: dict[tuple, Life] = {}
    lives = []
    for at, name in enumerate(types):
        links = tuple(zip(transition[at].values(), viability[at].values(), strict=True))
        if all(isinstance(factor, float) for link in links for factor in link):
            links = ()
        hazards, varying = zip(*(by_type[at] for by_type in rates), strict=True)
        inflow, _ = reader.rate(inflows[at], "immigration")
        fields: tuple = (*hazards, varying, *offspring[at], links, inflow)
        if fields not in shared:
            shared[fields] = _closed(Life(*fields))
            _check_life(shared[fields], name)
        lives.append(shared[fields])
    switches = _closed_switches(lives, read_switches(arguments["switching"], types, reader))
    cycle = LifeCycle(types, tuple(lives), transition, viability, switches)
    _check_switching(cycle)
    return cycle


def check_weights(cycle: LifeCycle, rates: list[Varying]) -> None:
    """Refuse a weight that is negative or NaN at an age that its type reaches."""
    targets = set(cycle.switch_links[1].tolist())
    for rate in rates:
        for at, weight in enumerate(rate.weights or ()):
            life = cycle.lives[at]
            if isinstance(weight, Piece) and weight.tabulated and life.reach(CHECKED_LEVEL) < math.inf:
                weight.check(cycle.oldest_switcher if at in targets else life.reach(CHECKED_LEVEL) * (1 - 1e-12))


def _read_cause(
    arguments: Mapping[str, Any], cause: str, types: tuple[TypeName, ...], reader: RateReader
) -> list[Parsed]:
    """One of `CAUSES`, by type."""
    stated = per_type(arguments[cause], types, cause)
    if cause == "emigration" and arguments["immigration"] is not None:
        departures = rates_per_head(arguments["immigration"], types, -1)
        for at, (value, label) in enumerate(stated):
            if departures[at]:
                stated[at] = ([value, *departures[at]], label)
    # A value that holds for all types is read once.
    distinct = {id(value): (value, label) for value, label in reversed(stated)}
    found = {}
    for key in dict.fromkeys(id(value) for value, _ in stated):
        found[key] = reader.rate(*distinct[key], fertility=cause == "fertility")
        if cause == "fertility":
            warn_of_open_fertility(*distinct[key])
    return [found[id(value)] for value, _ in stated]


def _closed(life: Life) -> Life:
    """The same life, where a rate such as ``inf if age > 3 else 1`` ends everyone who is left in one atom."""
    if not any(piece.tabulated for piece in life.exit.pieces):
        return life
    life.reach(CHECKED_LEVEL)  # This tabulates the functions as far as anybody lives.
    ends = {cause: getattr(life, cause).closed() for cause in CAUSES[1:]}
    return life if tuple(ends.values()) == life.hazards[1:] else replace(life, **ends)


def _closed_switches(lives: list[Life], switches: tuple[Switch, ...]) -> tuple[Switch, ...]:
    """The same switches, where a rate such as ``inf if age > 3 else 1`` moves everyone who is left in one atom."""
    hazards = {switch.hazard for switch in switches if any(piece.tabulated for piece in switch.hazard.pieces)}
    if not hazards:
        return switches
    reach_with_switching(lives, switches, CHECKED_LEVEL)  # This tabulates the functions as far as anybody lives.
    closed = {hazard: hazard.closed() for hazard in hazards}
    return tuple(replace(switch, hazard=closed.get(switch.hazard, switch.hazard)) for switch in switches)


def _check_life(life: Life, name: TypeName) -> None:
    last = math.inf
    if life.links or any(piece.tabulated for piece in life.pieces):
        last = life.last_age(CHECKED_LEVEL)
        life.check_functions(last)
    _check_finite_births(life, name, last)
    if life.links:
        _check_links(life, name, last)


def _check_finite_births(life: Life, name: TypeName, last: float) -> None:
    pieces = [factor for factor in life.factors if isinstance(factor, Piece)]
    pieces += life.fertility.pieces
    pieces += [piece for rate in life.varying[0] if rate.base for piece in rate.base.pieces]
    pole = min((piece.end for piece in pieces), default=math.inf)
    # A pole does no harm where survival vanishes too.
    if pole < life.end and pole <= last:
        raise ModelError(
            f"The fertility or offspring of type {show(name)} adds up to infinitely many births by age {pole:g}. "
            "Fertility is a rate, not a distribution of ages: give a Table or a finite function of age."
        )


def _check_links(life: Life, name: TypeName, last: float) -> None:
    """Check the chances that depend on age. Those that vary are checked as a run meets them."""
    edges = np.concatenate([[0], life.edges(last), [last]])
    shares = (np.arange(CHECKS_PER_PANEL) + 0.5) / CHECKS_PER_PANEL
    ages = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
    chances, viabilities = zip(*life.links, strict=True)
    if any(isinstance(chance, Varying) for chance in chances):
        chances = (1.0,)
    viabilities = tuple(each for each in viabilities if not isinstance(each, Varying))
    check_chances(
        name, [factor_at(each, ages) for each in chances], [factor_at(each, ages) for each in viabilities], ages
    )


def _check_switching(cycle: LifeCycle) -> None:
    """Check functions of age at the ages that only switching lets a type reach, and those of the switches."""
    entered = {cycle.lives[switch.target]: cycle.types[switch.target] for switch in cycle.switches}
    pieces = [piece for life in entered for piece in life.pieces]
    for switch in cycle.switches:
        pieces += switch.hazard.pieces
        pieces += [piece for rate in switch.varying if rate.base for piece in rate.base.pieces]
    for piece in dict.fromkeys(pieces):
        if piece.tabulated:
            piece.check(cycle.oldest_switcher, allow_infinite=True)
    for life, name in entered.items():
        if life.links:
            _check_links(life, name, cycle.oldest_switcher)
