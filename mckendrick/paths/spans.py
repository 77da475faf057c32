"""What becomes of a path within a span of age: the chance that it gets through, and a sample of each event.

Every event that can happen in a span is made to happen, at an age drawn by importance sampling, and carries its chance
as a weight. Death never ends a path, but lowers its weight. So rare survivors and rare events are always represented.
Monte Carlo transport codes know this as forced collision and implicit capture: Lux and Koblinger (1991), Monte Carlo
Particle Transport Methods.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._util.checks import Floats, Ints
from ..model.hazard import SNAP
from ..model.piece import Piece, Steps, has_faded
from .causes import NO_CAUSE, Cause, Effect, Risks
from .sampling import expand_ranges, truncated_exponential

# Neighbouring walkers draw from different parts of a span. More parts would leave too few draws to chance for the
# replicas' scatter to be a sound standard error.
PARTS = 8
# An infinite rise of a cumulative hazard is sampled as far as this, where survival underflows.
LARGEST_RISE = 700.0

_NODES, _WEIGHTS = leggauss(6)
# A rate is read at this share of a span, since it may jump at the very end.
_NEARLY_ALL = 1 - 1e-9


@dataclass(frozen=True)
class Events:
    """A sample of one cause's events: in which spans, at what ages, and the log-weights from the spans' starts."""

    cause: Cause
    span: Ints
    age: Floats
    log_weight: Floats


@dataclass(frozen=True)
class _Term:
    """One continuous piece of a cause. By span: its cumulative hazard at the start, its rise, and the mean factor."""

    cause: Cause
    piece: Piece
    before: Floats
    rise: Floats
    mean_factor: Floats

    @cached_property
    def expected(self) -> Floats:
        """The integral of the rate over each span."""
        return np.where(self.mean_factor > 0, self.mean_factor * self.rise, 0.0)


class Spans:
    """Spans of age from `young` to `old` under one set of risks. Each lies within one stretch of the timeline.

    Infinities are part of the arithmetic here, so NumPy's warnings must be off.

    Attributes
    ----------
    log_survival : (span,) array
        The log of the chance of getting through with no ending at all.
    """

    def __init__(self, risks: Risks, born: Floats, young: Floats, old: Floats) -> None:
        self._risks = risks
        self._born = born
        self._young = young
        self._old = np.minimum(old, np.maximum(young, risks.life.end))
        self._terms = [term for cause in risks.endings for term in self._terms_of(cause, old)]
        self._overdue = self._find_overdue()
        self._open = self._overdue == NO_CAUSE
        log_survival = self._log_spared(slice(None), self._old, len(risks.endings))
        for term in self._terms:
            log_survival -= term.expected
        self.log_survival = np.where(self._open, log_survival, -np.inf)

    def events(self, alpha: float, part: Ints, rng: np.random.Generator) -> Iterator[Events]:
        """Samples of the births, divisions and switches. `part` says from which of PARTS each span draws."""

        def sample(cause: Cause, terms: Iterable[_Term], rank: int) -> Iterator[Events]:
            for term in terms:
                uniform = (part + rng.random(len(part))) / PARTS
                faded = self._faded(term)
                yield self._continuous_events(term, alpha, uniform, ~faded)
                if faded.any():
                    yield self._faded_events(term, alpha, uniform, np.flatnonzero(faded))
            if cause.hazard.atom_ages.size:
                yield self._atom_events(cause, rank, (part + rng.random(len(part))) / PARTS)

        # A fertility may have a pole at the age that nobody outlives.
        last_age = np.minimum(self._old, self._risks.life.end * (1 - 1e-14))
        for cause in self._risks.recurring:
            yield from sample(cause, self._terms_of(cause, last_age), rank=0)
        for rank, cause in enumerate(self._risks.endings):
            if cause.effect in (Effect.DIVISION, Effect.SWITCH):
                yield from sample(cause, (term for term in self._terms if term.cause is cause), rank)
                late = np.flatnonzero(self._overdue == rank)
                if late.size:
                    yield Events(cause, late, self._young[late], np.zeros(len(late)))

    def _terms_of(self, cause: Cause, old: Floats) -> Iterator[_Term]:
        for piece in cause.hazard.pieces:
            before, after = _cumulative_at_both(piece, self._young, old)
            rise = np.where(before < np.inf, np.maximum(after - before, 0), 0.0)
            mean_factor = np.ones(len(before))
            if cause.factor:
                mean_factor = self._mean_factor(cause, piece, slice(None), self._old)
            yield _Term(cause, piece, before, rise, mean_factor)

    def _mean_factor(self, cause: Cause, piece: Piece, which: Ints | slice, old: Floats) -> Floats:
        """The cause's factor from the start of these spans to these ages, averaged over the piece's hazard."""
        assert cause.factor
        young = self._young[which, None]
        age = young + (old[:, None] - young) * (_NODES + 1) / 2
        values = cause.factor(age, self._born[which, None] + age)
        plain_mean = values @ _WEIGHTS / 2
        if not cause.has_base:
            return plain_mean
        weights = piece.rate(age) * _WEIGHTS
        mean = (values * weights).sum(axis=1) / weights.sum(axis=1)
        return np.where(np.isfinite(mean), mean, plain_mean)

    def _find_overdue(self) -> Ints:
        """By span: the ending that happens at its very start, or NO_CAUSE."""
        overdue = np.full(len(self._young), NO_CAUSE)
        suspect = self._young >= self._risks.life.end * (1 - SNAP)
        for term in reversed(self._terms):
            past_end = term.before == np.inf
            if term.cause.factor:
                overdue[past_end & (term.mean_factor > 0)] = self._risks.endings.index(term.cause)
            else:
                suspect |= past_end
        if suspect.any():
            steady = self._risks.overdue(self._young[suspect])
            overdue[suspect] = np.where(steady == NO_CAUSE, overdue[suspect], steady)
        return overdue

    def _log_spared(self, which: Ints | slice, age: Floats, rank: int) -> Floats:
        """The log of the chance of passing the atoms up to these ages. At the age itself, `rank` endings have acted."""
        result = np.zeros(len(age))
        for index, cause in enumerate(self._risks.endings):
            hazard = cause.hazard
            if not hazard.atom_ages.size:
                continue
            first = hazard.atoms_passed(self._young[which])
            last = np.maximum(first, hazard.atoms_passed(age if index < rank else age * (1 - 2 * SNAP)))
            logs = np.log1p(-hazard.atom_chances)
            if cause.factor:
                owner, atom = expand_ranges(first, last)
                factor = cause.factor(hazard.atom_ages[atom], self._born[which][owner] + hazard.atom_ages[atom])
                result += np.bincount(owner, np.where(factor > 0, factor * logs[atom], 0.0), len(age))
            else:
                # Certain atoms are counted apart, because inf - inf is no number.
                certain = np.append(0, np.cumsum(logs == -np.inf))
                sums = np.append(0.0, np.cumsum(np.nan_to_num(logs, neginf=0)))
                result += np.where(certain[last] > certain[first], -np.inf, sums[last] - sums[first])
        return result

    def _log_survival_to(self, which: Ints, age: Floats, rank: int = 0, but: _Term | None = None) -> Floats:
        """From the start of these spans to an age in each, leaving out one term."""
        result = self._log_spared(which, age, rank)
        for term in self._terms:
            if term is not but:
                result -= self._integral(term, which, age, term.piece.cumulative(age) - term.before[which])
        return result

    def _integral(self, term: _Term, which: Ints, age: Floats, rise: Floats) -> Floats:
        """Of the term's rate up to these ages, by which its piece has risen this much."""
        if term.cause.factor is None:
            return rise
        factor = self._mean_factor(term.cause, term.piece, which, age)
        return np.where(factor > 0, factor * rise, 0.0)

    def _continuous_events(self, term: _Term, alpha: float, uniform: Floats, chosen: np.ndarray) -> Events:
        """The piece's cumulative hazard at the event is drawn from an exponential law, cut off at the span's end."""
        cause = term.cause
        which = np.flatnonzero(chosen & self._open & (term.expected > 0))
        rise = term.rise[which]
        rise = np.where(rise < np.inf, rise, LARGEST_RISE / term.mean_factor[which])
        slope = self._competing_fall(term, which, alpha)
        if cause.ends_stay:
            slope += term.mean_factor[which] * rise
        share, log_density = truncated_exponential(slope, uniform[which])
        age = term.piece.age_at(term.before[which] + share * rise)
        age = np.clip(age, self._young[which], self._old[which])
        log_weight = np.log(rise) - log_density + self._log_survival_to(which, age, but=term)
        if cause.ends_stay:
            log_weight -= self._integral(term, which, age, share * rise)
        if cause.factor:
            log_weight += np.log(cause.factor(age, self._born[which] + age))
        return Events(cause, which, age, log_weight)

    def _faded(self, term: _Term) -> np.ndarray:
        """The spans in which the term's rate is not zero, but too small to show in its cumulative hazard."""
        faded = self._open & has_faded(term.before, term.rise, self._young, self._old)
        if faded.any():
            faded[faded] = term.piece.rate(self._young[faded]) > 0
        return faded

    def _faded_events(self, term: _Term, alpha: float, uniform: Floats, which: Ints) -> Events:
        """The age of the event is drawn from an exponential law that falls as the rate does across the span."""
        young = self._young[which]
        width = self._old[which] - young
        fall = np.log(term.piece.rate(young) / term.piece.rate(young + width * _NEARLY_ALL))
        slope = np.nan_to_num(fall, posinf=0) + self._competing_fall(term, which, alpha)
        share, log_density = truncated_exponential(slope, uniform[which])
        age = young + share * width
        log_weight = np.log(term.piece.rate(age) * width) - log_density + self._log_survival_to(which, age)
        if term.cause.factor:
            log_weight += np.log(term.cause.factor(age, self._born[which] + age))
        return Events(term.cause, which, age, log_weight)

    def _competing_fall(self, own: _Term, which: Ints, alpha: float) -> Floats:
        """How much the other terms and the discount should steepen the proposal for one term's events."""
        switches = np.zeros(len(which))
        others = alpha * (self._old[which] - self._young[which])
        for term in self._terms:
            if term is own:
                continue
            fall = term.expected[which]
            fall[fall == np.inf] = 0
            if own.cause.effect is Effect.SWITCH and term.cause.effect is Effect.SWITCH:
                # Counting these in full keeps a path's weight from drifting as it switches again and again.
                switches += fall
            else:
                others += fall
        # A fall may come late in the span. A proposal that is too flat costs little, and one too steep costs much.
        return switches + np.minimum(others, others / 2)

    def _atom_events(self, cause: Cause, rank: int, uniform: Floats) -> Events:
        """One of each span's atoms is drawn, in proportion to its size."""
        hazard = cause.hazard
        sizes = hazard.atom_chances if cause.ends_stay else hazard.atom_counts
        sums = np.append(0.0, np.cumsum(sizes))
        first = hazard.atoms_passed(self._young)
        last = hazard.atoms_passed(self._old)
        which = np.flatnonzero(self._open & (sums[last] > sums[first]))
        first = first[which]
        last = last[which]
        total = sums[last] - sums[first]
        atom = np.searchsorted(sums, sums[first] + total * uniform[which], side="right") - 1
        atom = np.clip(atom, first, last - 1)
        age = hazard.atom_ages[atom]
        log_weight = np.log(total) + self._log_survival_to(which, age, rank)
        if cause.factor:
            gain = cause.factor(age, self._born[which] + age)
            if cause.ends_stay:
                gain = (1 - (1 - sizes[atom]) ** gain) / sizes[atom]
            log_weight += np.log(gain)
        return Events(cause, which, age, log_weight)


def _cumulative_at_both(piece: Piece, young: Floats, old: Floats) -> tuple[Floats, Floats]:
    if isinstance(piece, Steps):
        return piece.cumulative(young), piece.cumulative(old)
    # Other laws are costly, and most ages come twice or once for every walker.
    ages, place = np.unique(np.append(young, old), return_inverse=True)
    values = piece.cumulative(ages)[place]
    return values[: len(young)], values[len(young) :]
