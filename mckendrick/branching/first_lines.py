"""From the newborns' chances to the chance that the lines of all the founders end."""

import numpy as np

from .._util.checks import Floats
from ..model.hazard import distinct
from ..model.initial import Spread
from .broods import ENDS, LASTS, SMALLEST, log_all_end, normalised
from .discretisation import Gauss, gauss_rule
from .environment import Entrance
from .fixed_point import RARE_END
from .linked_groups import LinkedGroup
from .newborn_lines import Newborns
from .tracing import Tracer

# Lives are followed this many at a time, which bounds the memory.
BATCH = 64
# A founder's chances may be far below a newborn's, so her life is followed for this much more hazard.
EXTRA_HAZARD = 30.0
# Limits on the halvings of an interval of ages, and on the number of intervals.
MOST_HALVINGS = 36
MOST_INTERVALS = 1500
# Intervals of age narrow towards a break by these shares, for a density that has a pole there.
_TOWARDS = 0.25 ** np.arange(1, 26)
# A density with more breaks than this is a table of counts, which has no poles.
MOST_POLES = 8


def log_extinction(tracer: Tracer, newborns: Newborns, entry: Entrance) -> tuple[Floats, float]:
    """(census,): the log of the chance that every line of this entry ends, and a bound on unresolved relative error."""
    founders = entry.founders
    total = np.zeros(len(newborns.census))
    unresolved = 0.0
    for group in tracer.conditions.groups:
        for member, at in enumerate(group.types):
            individuals = _Individuals(tracer, newborns, group, member, entry)
            mine = founders.types == at
            if mine.any():
                chances = individuals.chances(founders.ages[mine])
                total += log_all_end(founders.counts[mine, None], chances).sum(axis=0)
            for spread in founders.spreads:
                if spread.type == at:
                    mean, error = _mean_over_ages(individuals, spread)
                    total += log_all_end(spread.total, mean)
                    unresolved = max(unresolved, error)
    return total, unresolved


class _Individuals:
    """Individuals of one type who come in with an entry."""

    def __init__(self, tracer: Tracer, newborns: Newborns, group: LinkedGroup, member: int, entry: Entrance) -> None:
        self.tracer = tracer
        self.group = group
        self._newborns = newborns
        self._member = member
        self._entry = entry

    def chances(self, ages: Floats) -> Floats:
        """(age, census, 2)."""
        time = self._entry.time
        mesh = self._newborns.mesh
        panel = int(mesh.panel_after(time))
        enough = self.tracer.enough_hazard(self.group, self._newborns, panel) + EXTRA_HAZARD
        parts = []
        for batch in np.array_split(ages, 1 + len(ages) // BATCH):
            lifelines = self.tracer.lifelines(self.group, mesh, time - batch, batch, np.full(len(batch), panel), enough)
            parts.append(normalised(lifelines.chances(self._newborns)))
        kept = self._entry.kept[self.group.types[self._member]]
        chances = kept * np.concatenate(parts)[:, self._member]
        chances[..., ENDS] += 1 - kept
        return chances

    def rough_ages(self, oldest: float) -> Floats:
        """Ages at which the chances jump or kink: those of a law's atoms and breaks, now or at a later stop."""
        own = np.union1d(self.group.atom_ages, self.group.breaks(oldest))
        delays = self._newborns.mesh.edges - self._entry.time
        shifted = (self.group.atom_ages[:, None] - delays[delays > 0]).ravel()
        shifted = distinct(shifted[shifted > 0])[0]
        return np.union1d(own, shifted) if len(shifted) < MOST_INTERVALS / 3 else own


def _mean_over_ages(individuals: _Individuals, spread: Spread) -> tuple[Floats, float]:
    """The chances (census, 2) of one founder whose age is drawn from a density, and the error that is left."""
    resolution = individuals.tracer.resolution
    rule = gauss_rule(len(resolution.radau.nodes))
    oldest = spread.oldest
    first_width = min(spread.scale, 4 * individuals.group.scale, oldest)
    doubling = first_width * 2.0 ** np.arange(np.log2(oldest / first_width))
    edges = np.unique(np.concatenate([[0, oldest], doubling, individuals.rough_ages(oldest)]))
    edges = edges[edges <= oldest]
    low = edges[:-1]
    high = edges[1:]
    cuts = _density_cuts(spread)
    mean = 0.0
    for halvings_left in reversed(range(MOST_HALVINGS)):
        weights = _density_weights(spread, low, high, cuts, rule)
        share = weights.sum(axis=1)
        ages = low[:, None] + (high - low)[:, None] * rule.points
        chances = individuals.chances(ages.ravel()).reshape(*ages.shape, -1, 2)
        parts = np.einsum("ip,ipjo->ijo", weights, chances)
        estimate = mean + parts.sum(axis=0)
        scale = np.minimum(np.maximum(estimate[:, LASTS], SMALLEST), np.maximum(estimate[:, ENDS], RARE_END))
        tail = np.abs(np.einsum("tp,ipj->itj", rule.tail, chances[..., LASTS]))
        errors = share * (tail / scale).max(axis=(1, 2))
        poor = errors > 10 * resolution.accuracy
        if not poor.any() or not halvings_left or len(low) + poor.sum() > MOST_INTERVALS:
            break
        mean = mean + parts[~poor].sum(axis=0)
        middle = (low[poor] + high[poor]) / 2
        low = np.concatenate([low[poor], middle])
        high = np.concatenate([middle, high[poor]])
    return normalised(estimate), float(errors[poor].sum())


def _density_cuts(spread: Spread) -> Floats:
    """Ages between which the number of founders below an age is smooth."""
    oldest = spread.oldest
    scale = min(spread.scale, oldest)
    cuts = [spread.breaks, np.linspace(0, oldest, min(round(2 * oldest / scale), 4000) + 1), scale * _TOWARDS]
    cuts.append(np.geomspace(scale, oldest, 2 + round(4 * np.log(oldest / scale))))
    if len(spread.breaks) <= MOST_POLES:
        cuts.append((np.append(spread.breaks, oldest)[:, None] + scale * np.append(_TOWARDS, -_TOWARDS)).ravel())
    return np.unique(np.concatenate(cuts))


def _density_weights(spread: Spread, low: Floats, high: Floats, cuts: Floats, rule: Gauss) -> Floats:
    """(interval, point): the integral of each point's Lagrange polynomial against the founders' share by age.

    Only the cumulative count is known, so this integrates by parts. Jumps of the density then do no harm.
    """
    order = np.argsort(low)
    fine = np.unique(np.concatenate([low, high, cuts]))
    owner = order[np.maximum(np.searchsorted(low[order], fine[:-1], side="right") - 1, 0)]
    is_inside = (fine[:-1] >= low[owner]) & (fine[1:] <= high[owner])
    owner = owner[is_inside]
    width = np.diff(fine)[is_inside, None]
    ages = fine[:-1][is_inside, None] + width * rule.points
    at_low = spread.younger(low)
    gained = spread.younger(ages.ravel()).reshape(ages.shape) - at_low[owner, None]
    length = (high - low)[owner, None]
    slopes = rule.basis((ages - low[owner, None]) / length, derivative=1)
    weights = (spread.younger(high) - at_low)[:, None] * rule.basis(np.ones(1))
    np.subtract.at(weights, owner, np.einsum("fa,fap->fp", gained * rule.weights * width / length, slopes))
    return weights / spread.total
