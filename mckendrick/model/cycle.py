"""A model in the form that the numerics use: one Life a type, and sparse links from mothers to daughters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._util.checks import Floats, Ints, TypeName, entry, is_number, show
from .._util.errors import ModelError, warn
from .curve import Curve
from .forms import RateReader
from .inheritance import Column, check_sum, read_offspring, read_transition, read_viability
from .life import CAUSES, Life, factor_at
from .names import per_type
from .piece import Piece
from .rates import Table
from .varying import Varying

# A function must be sound at every age that a newborn reaches with a log-chance above minus this.
CHECKED_LEVEL = 100.0


@dataclass(frozen=True, eq=False)
class LifeCycle:
    """Births go through channels, so that types x types x ages is never formed.

    The births of type x per newborn of type x' at age a are the sum over the channels c of mother x' of
    ``mixing[x, c] * channel_weights(a)[c] * (offspring * division + fertility)(a) * survival(a)``.
    A mother whose transition and viability ignore her age has one channel, and otherwise one for each daughter type.

    Attributes
    ----------
    types : tuple
    lives : tuple of Life
        By type.
    transition, viability : list of dict
        By mother: a number or Piece for each daughter's index, with the same sorted keys in both.
    """

    types: tuple[TypeName, ...]
    lives: tuple[Life, ...]
    transition: list[Column]
    viability: list[Column]

    @cached_property
    def channel_mother(self) -> Ints:
        """(channel,): the mother's type, in rising order."""
        return np.repeat(np.arange(len(self.lives)), [life.channels for life in self.lives])

    @cached_property
    def mixing(self) -> sparse.csr_array:
        """(daughter, channel): the share of a channel's births that are viable newborns of each type."""
        entries, channel = [], 0
        for life, chances, viable in zip(self.lives, self.transition, self.viability, strict=True):
            for at, daughter in enumerate(chances):
                chance, q = chances[daughter], viable[daughter]
                share = float(chance * q) if not life.links else float(q != 0)  # type: ignore[operator]
                if share and life.fertile:
                    entries.append((share, daughter, channel + (at if life.links else 0)))
            channel += life.channels
        table = np.array(entries).reshape(-1, 3)
        return sparse.csr_array((table[:, 0], table[:, 1:].T.astype(np.int32)), shape=(len(self.types), channel))

    @cached_property
    def descent(self) -> sparse.csr_array:
        """(mother, daughter): nonzero where the mother can have such a daughter."""
        links = self.mixing.tocoo()
        return sparse.csr_array((links.data, (self.channel_mother[links.col], links.row)), shape=(len(self.types),) * 2)

    @cached_property
    def varying(self) -> tuple[Varying, ...]:
        """Every distinct rate that depends on time or on the population."""
        return tuple(dict.fromkeys(rate for life in self.lives for rate in life.all_varying))

    def links_at(self, mother: int, age: Floats) -> tuple[Ints, Floats, Floats]:
        """A mother's daughter types (n,), with the transition and the viability (n, *age.shape) at these ages."""
        columns = self.transition[mother], self.viability[mother]
        chance, viable = (np.array([factor_at(factor, age) for factor in column.values()]) for column in columns)
        return np.array(list(columns[0]), dtype=np.intp), chance, viable


def reachable(cycles: Iterable[LifeCycle], present: Any) -> Ints:
    """The sorted types that are present (a mask) or descend from those that are, in any of these life cycles."""
    if np.all(present) or not np.any(present):
        return np.flatnonzero(present)
    graphs = [cycle.descent for cycle in cycles]
    steps = csgraph.dijkstra(
        sum(graphs[1:], graphs[0]), indices=np.flatnonzero(present), unweighted=True, min_only=True
    )
    return np.flatnonzero(np.isfinite(steps))


def renewing_classes(cycles: Iterable[LifeCycle], among: Ints) -> list[Ints]:
    """The largest sets of types in `among` in which each type descends from each, itself included."""
    graphs = [cycle.descent for cycle in cycles]
    graph = sum(graphs[1:], graphs[0])
    _, label = csgraph.connected_components(graph, connection="strong")
    renews = graph.diagonal() > 0
    classes = [among[label[among] == each] for each in np.unique(label[among])]
    return [members for members in classes if len(members) > 1 or renews[members[0]]]


def build_cycle(arguments: Mapping[str, Any], types: tuple[TypeName, ...]) -> LifeCycle:
    """Read and check a model's arguments."""
    reader = RateReader()
    stated = [per_type(arguments[cause], types, cause) for cause in CAUSES]
    rates = [[reader.rate(value, label) for value, label in column] for column in stated]
    for cause in CAUSES:
        _warn_of_list_by_type(arguments[cause], cause, len(types))
    transition = read_transition(arguments["transition"], types, reader)
    viability = read_viability(arguments["viability"], types, transition, reader)
    offspring = read_offspring(arguments["offspring"], types, reader)
    shared: dict[tuple, Life] = {}
    lives = []
    for at, name in enumerate(types):
        links = tuple(zip(transition[at].values(), viability[at].values(), strict=True))
        if not any(isinstance(factor, Piece) for link in links for factor in link):
            links = ()
        hazards, varying = zip(*(column[at] for column in rates), strict=True)
        key: tuple = (*hazards, varying, *offspring[at], links)
        if key not in shared:
            shared[key] = _closed(Life(*key))
            _check_life(shared[key], name)
            _warn_of_open_fertility(*stated[0][at])
        lives.append(shared[key])
    return LifeCycle(types, tuple(lives), transition, viability)


def check_functions(life: Life, upto: float) -> None:
    """Refuse a function that is negative or NaN below this age."""
    for piece in life.pieces:
        if isinstance(piece, Curve) and (fault := piece.fault(min(upto, life.end * (1 - 1e-12)))):
            raise ModelError(fault[1])


def _closed(life: Life) -> Life:
    """The same life, where a rate such as ``inf if age > 3 else 1`` ends everyone who is left in one atom."""
    if not any(isinstance(piece, Curve) for piece in life.exit.pieces):
        return life
    life.reach(CHECKED_LEVEL)  # tabulates the functions as far as anybody lives
    ends = {cause: getattr(life, cause).closed() for cause in CAUSES[1:]}
    return life if tuple(ends.values()) == life.hazards[1:] else replace(life, **ends)


def _check_life(life: Life, name: TypeName) -> None:
    last = math.inf
    if life.links or any(isinstance(piece, Curve) for piece in life.pieces):
        last = life.reach(CHECKED_LEVEL) if life.reach(CHECKED_LEVEL) < math.inf else life.horizon
        check_functions(life, last)
    # A pole does no harm where survival vanishes too.
    burst = min((piece.end for piece in life.pieces if piece not in life.exit.pieces), default=math.inf)
    burst = min([burst, *(piece.end for piece in life.fertility.pieces)])
    if burst < life.end and burst <= last:
        raise ModelError(
            f"The fertility or offspring of type {show(name)} adds up to infinitely many births by age {burst:g}. "
            "Fertility is a rate, not a distribution of ages: give a Table or a finite function of age."
        )
    if not life.links:
        return
    edges = np.concatenate([[0], life.edges(last), [last]])
    ages = (edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(8) + 0.5) / 8).ravel()
    sums = sum((factor_at(chance, ages) for chance, _ in life.links), np.zeros(len(ages)))
    worst = np.abs(sums - 1).argmax()
    check_sum(sums[worst], entry("transition", name), f" at age {ages[worst]:g}")
    for _, viable in life.links:
        if (values := factor_at(viable, ages)).max() > 1 + 1e-12:
            raise ModelError(
                f"{entry('viability', name)} is {values.max():g} at age {ages[values.argmax()]:g}. "
                "It is a chance, so keep it at most 1."
            )


def _warn_of_list_by_type(value: Any, label: str, size: int) -> None:
    if isinstance(value, tuple) and len(value) == size > 1 and all(map(is_number, value)):
        warn(
            f"{label} is a list, so its rates add up to {float(sum(value)):g} for every type. "
            "For one rate a type, give a mapping from type to rate.",
            UserWarning,
        )


def _warn_of_open_fertility(value: Any, label: str) -> None:
    for each in value if isinstance(value, list | tuple) else [value]:
        if isinstance(each, Table) and len(each.ages) == len(each.rates) and each.rates[-1] > 0:
            warn(
                f"{label} is open-ended: it stays at {each.rates[-1]:g} for ever after age {each.ages[-1]:g}. "
                "To end it, add the last group's upper bound to the Table's ages.",
                UserWarning,
            )
