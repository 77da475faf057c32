"""How far lives are followed when the time asked for is inf."""

import math

import numpy as np

from .._util.graphs import strong_classes
from ..model.piece import OLDEST, Piece
from .environment import Environment
from .linked_groups import SWITCH, LinkedGroup
from .power_laws import sizes_of

# Lives are followed for this many times the latest age at which a law sets in, or that a founder has.
FOR_EVER = 1e18
# The first hazard of a law tells its time scale, as its bulk may come absurdly late.
ONSET_HAZARD = 1e-3
# SciPy's formulas overflow at ages not far above this.
LONGEST_FOLLOWED_LIFE = 1e60
# Each round trip between types adds round-off. After this many, it begins to drown the rates that end a life.
MOST_ROUND_TRIPS = 1e11
# Those trips are counted at ages that halve this many times from the oldest.
HALVINGS = 200


def onset(law: Piece) -> float:
    """The age by which a law has set in, and has had its last known change; 0 if there is none."""
    first_events = float(law.age_at(np.array([ONSET_HAZARD]))[0])
    return max(age for age in (0.0, first_events, law.constant_from) if age < math.inf)


def oldest_age_followed(conditions: Environment) -> float:
    """An age by which every law is far into its tail."""
    laws = [law for group in conditions.groups for law in group.laws]
    ages = [conditions.end - conditions.start, conditions.oldest]
    ages += [onset(law) / ONSET_HAZARD for law in laws]
    ages += [group.atom_ages.max(initial=0) for group in conditions.groups]
    limit = OLDEST / 2 if any(law.tabulated for law in laws) else LONGEST_FOLLOWED_LIFE
    return min(FOR_EVER * (max(ages) or conditions.span), limit)


def resolvable_age(group: LinkedGroup, place: int, start: float, oldest: float) -> float:
    """`oldest`, or less for types that switch back and forth, in the life cycle that holds from `start` on."""
    switches = [term for term in group.terms[place] if term.cause == SWITCH]
    if len(switches) < 2:
        return oldest
    ages = oldest * 2.0 ** np.arange(-HALVINGS, 1)
    size = len(group.types)
    counts = np.zeros((len(ages), size, size))
    for term in switches:
        sizes = sum(sizes_of(piece, ages) for piece in term.law.pieces) if term.law else ages
        factor = term.factor(ages, start + ages) if term.factor else 1.0
        counts[:, term.member, term.target] += np.nan_to_num(sizes, posinf=0) * factor
    for age, is_fast in zip(ages.tolist(), counts > MOST_ROUND_TRIPS, strict=True):
        sources, targets = np.nonzero(is_fast)
        if len(sources) > 1 and len(strong_classes(sources, targets, size)) < size:
            return age
    return oldest
