"""Integrals of one life's laws over intervals of age: all that the scheme knows of a model.

They come from cumulative hazards alone, never from point values of a rate, so infinite hazards, jumps and atoms need no
scheme of their own. All are relative to survival to the interval's start, so they do not underflow at great ages.
"""

from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.life import Life, factor_at
from .lobatto import FULL, LIGHT, Rule

# Rows of every array of events: divisions, deaths, emigrations, then births by channel.
EXITS = 3

# The full rule integrates a whole panel to round-off, if survival falls by no more than e^-STIFF across it.
STIFF = 3.0
# The light one is enough for this small a share of a panel, with this small a fall.
NARROW, GENTLE = 1 / 24, 0.04
# What is left after survival has fallen by e^-42 is below round-off.
STIFF_CUTS = 14
# Stands for an infinite cumulative hazard, and still leaves room to add.
CERTAIN = 1e300
# Pieces integrated at once: bounds the memory of the work arrays, and keeps them in cache.
BATCH = 4096


@dataclass(frozen=True)
class Integrals:
    """Per individual alive at the start of each interval (low, high].

    Attributes
    ----------
    log_start : (n,) array
        Log-survival from birth to `low`.
    kept : (n,) array
        The chance of outliving `high`.
    events : (row, n) array
        Expected events.
    moments : (row, n) array
        The same, each weighted by how far through the interval it comes, from 0 to 1.
    """

    log_start: Floats
    kept: Floats
    events: Floats
    moments: Floats

    def __add__(self, older: "Integrals") -> "Integrals":
        return Integrals(*(np.hstack(pair) for pair in zip(vars(self).values(), vars(older).values(), strict=True)))

    def joined(self, parts: int) -> "Integrals":
        """Over each run of this many equal intervals that follow each other."""
        whole = len(self.kept) // parts * parts
        log_start, kept, events, moments = (
            each[..., :whole].reshape(*each.shape[:-1], -1, parts) for each in vars(self).values()
        )
        reached = np.ones((len(kept), parts + 1))
        np.cumprod(kept, axis=1, out=reached[:, 1:])
        # Those who are overdue count at the end of their interval, whatever its width.
        shares = np.where(log_start[:, :1] > -np.inf, 1 / parts, 1) * reached[:, :-1]
        moments = np.vecdot(moments + events * np.arange(parts), shares)
        return Integrals(log_start[:, 0], reached[:, -1], np.vecdot(events, reached[:, :-1]), moments)


def integrate(life: Life, low: Floats, high: Floats, atom_births: bool = True) -> Integrals:
    """The integrals over (low, high]. Without `atom_births`, births at atoms are left to the caller."""
    log_start, log_end = life.log_survival(np.array([low, high]))
    alive = log_start > -np.inf
    sums = np.zeros((2, EXITS + life.channels, len(low)))
    if not alive.all():
        # Somebody older than the laws allow has the overdue event within the interval.
        sums[:, :, ~alive] = overdue_events(life)[:, None]
        some = integrate(life, low[alive], high[alive], atom_births)
        kept = np.zeros(len(low))
        kept[alive], sums[0][:, alive], sums[1][:, alive] = some.kept, some.events, some.moments
        return Integrals(log_start, kept, *sums)
    if low.size and (life.exit.pieces or life.fertility.pieces):
        sums += _continuous(life, low, high, log_start)
    if life.atom_ages.size:
        sums += _atoms(life, low, high, log_start, atom_births)
    return Integrals(log_start, np.exp(np.minimum(log_end - log_start, 0)), *sums)


def atom_rows(life: Life) -> Floats:
    """(row, atom): events at each atom, per individual who arrives there."""
    events, ages = life.atom_events, life.atom_ages
    births = (events[0] + factor_at(life.offspring, ages) * events[1]) * life.channel_weights(ages)
    return np.vstack([events[1:], births])


def overdue_events(life: Life) -> Floats:
    """(row,): what happens at once to an individual older than the laws allow."""
    ends = [hazard.end for hazard in life.hazards[1:]]
    exits = np.eye(EXITS)[int(np.argmin(ends)) if min(ends) < np.inf else 1]
    age = np.array([min(*ends, life.horizon) * (1 - 1e-12)])
    return np.append(exits, exits[0] * factor_at(life.offspring, age) * life.channel_weights(age))


def spans(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """The ranges first[i], ..., first[i] + count[i] - 1 laid end to end, after the i that owns each entry."""
    owner = np.repeat(np.arange(len(first)), count)
    return owner, np.arange(len(owner)) + (first + count - np.cumsum(count))[owner]


def _atoms(life: Life, low: Floats, high: Floats, log_start: Floats, births: bool) -> Floats:
    first = life.atoms_passed(low)
    owner, atom = spans(first, life.atoms_passed(high) - first)
    rows = atom_rows(life)[:, atom] * np.exp(life.atom_log_arrivals[atom] - log_start[owner])
    rows[EXITS:] *= births
    through = np.clip((life.atom_ages[atom] - low[owner]) / (high - low)[owner], 0, 1)
    return _gather(owner, np.array([rows, rows * through]), len(low))


def _continuous(life: Life, low: Floats, high: Floats, log_start: Floats) -> Floats:
    """Cut the intervals at panel edges and atoms, integrate the pieces, and cut again those that are too steep."""
    top = float(high.max())
    panels = life.edges(top)
    cuts = np.union1d(panels, life.atom_ages) if life.atom_ages.size else panels
    first = np.searchsorted(cuts, low, side="right")
    owner, at = spans(first, np.maximum(np.searchsorted(cuts, high, side="left") - first, 0) + 1)
    bounds = np.concatenate([[0.0], cuts, [np.inf]])
    left, right = np.maximum(bounds[at], low[owner]), np.minimum(bounds[at + 1], high[owner])
    light = np.zeros(len(left), dtype=bool)
    if len(left) > 2000:
        room = np.diff(np.concatenate([[0.0], panels, [max(top, 1.5 * panels.max(initial=0))]]))
        light = right - left < NARROW * room[np.searchsorted(panels, left, side="right")]
    total = np.zeros((2, EXITS + life.channels, len(low)))
    for remaining in range(60, -1, -1):
        sums, before, fall = _pieces(life, left, right, light)
        log_weight = life.exit.log_spared(left) - before - log_start[owner]
        steep = (fall > STIFF) & (log_weight > -STIFF * STIFF_CUTS) & (right - left > 1e-13 * right) & (remaining > 0)
        width = np.maximum(high - low, 1e-300)[owner]
        sums[1] = (sums[0] * (left - low[owner]) + sums[1] * (right - left)) / width
        sums *= np.exp(np.minimum(log_weight, 0)) * ~steep
        total += sums if len(owner) == len(low) and remaining == 60 else _gather(owner, sums, len(low))
        if not steep.any():
            break
        step = np.clip(0.99 * STIFF / fall[steep], 1e-6, None)[:, None]
        marks = np.minimum(step * np.append(np.arange(STIFF_CUTS + 1), np.inf), 1)
        marks = left[steep, None] + (right - left)[steep, None] * marks
        used = marks[:, 1:] > marks[:, :-1]
        left, right, owner = marks[:, :-1][used], marks[:, 1:][used], np.repeat(owner[steep], used.sum(axis=1))
        light = np.zeros(len(left), dtype=bool)
    return total


def _pieces(life: Life, left: Floats, right: Floats, light: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """`_lobatto` on every piece, by the cheaper rule where that is enough."""
    if len(left) <= BATCH and not light.any():
        return _lobatto(life, left, right, FULL)
    sums, before, fall = (
        np.empty((2, EXITS + life.channels, len(left))),
        np.empty(len(left)),
        np.full(len(left), np.inf),
    )
    for rule in (LIGHT, FULL):
        chosen = np.flatnonzero(light if rule is LIGHT else fall > GENTLE)
        for start in range(0, len(chosen), BATCH):
            some = chosen[start : start + BATCH]
            sums[:, :, some], before[some], fall[some] = _lobatto(life, left[some], right[some], rule)
    return sums, before, fall


def _lobatto(life: Life, left: Floats, right: Floats, rule: Rule) -> tuple[Floats, Floats, Floats]:
    """Events and moments (2, row, n) as integrals of survival against each cumulative hazard; the cumulative hazard
    of exit before each piece; and its rise across the piece."""
    x, weights, derivative = rule.x, rule.weights, rule.derivative
    ages = left + (right - left) * x[:, None]
    ages[-1] = right
    causes = [at for at, hazard in enumerate(life.hazards) if hazard.pieces]
    rises = np.minimum([life.hazards[at].cumulative(ages) for at in causes], CERTAIN)
    ending = slice(1 if causes[0] == 0 else 0, None)
    before = rises[ending, 0].sum(axis=0)
    rises = np.maximum(rises - rises[:, :1], 0)
    falls = rises[ending].sum(axis=0)
    fall, gone = falls[-1], -np.expm1(-falls[-1])
    flux = np.maximum(derivative @ rises, 0) * (weights[:, None] * np.exp(-falls))
    if (steep := fall > STIFF).any():
        # No polynomial follows these. Most get cut and done again; for the rest, the rates are taken as constant.
        mean = np.minimum(1 / fall[steep], 0.5)
        flux[:, :, steep] = 0
        flux[:, 0, steep], flux[:, -1, steep] = (
            rises[:, -1, steep] / fall[steep] * gone[steep] * share for share in (1 - mean, mean)
        )
    # Exits add up to the fall in survival exactly, so nobody is lost to quadrature.
    flux[ending] *= (gone + 1e-300) / (flux[ending].sum(axis=(0, 1)) + 1e-300)
    rows = np.zeros((EXITS + life.channels, len(x), len(left)))
    offspring, channels = _factors(life, left, right, rule)
    for cause, each in zip(causes, flux, strict=True):
        if cause:
            rows[cause - 1] = each
        if cause < 2:
            rows[EXITS:] += each * (offspring * channels if cause else channels)
    return np.array([rows.sum(axis=1), x @ rows]), before, fall


def _factors(life: Life, left: Floats, right: Floats, rule: Rule) -> tuple[Floats | float, Floats | float]:
    """Offspring and channel weights at the Lobatto nodes.

    They may jump at a piece's ends, at an age known only to some digits, so they are interpolated from well inside.
    """
    if isinstance(life.offspring, float) and not life.links:
        return life.offspring, 1.0
    ages = left + (right - left) * rule.inner[:, None]
    offspring, channels = factor_at(life.offspring, ages), life.channel_weights(ages)
    return np.maximum(rule.outwards @ offspring, 0), np.maximum(rule.outwards @ channels, 0)


def _gather(owner: Ints, values: Floats, size: int) -> Floats:
    """Sums along the last axis by the sorted `owner`."""
    result = np.zeros((*values.shape[:-1], size))
    if owner.size:
        starts = np.flatnonzero(np.append(True, owner[1:] != owner[:-1]))
        result[..., owner[starts]] = np.add.reduceat(values, starts, axis=-1)
    return result
