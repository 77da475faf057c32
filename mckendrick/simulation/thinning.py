"""Events at a rate that varies, by thinning: candidates come at a higher rate, and some are kept.

The method is that of Lewis and Shedler (1979), Naval Research Logistics Quarterly 26, 403. It is exact as long as
the bound holds. The bound comes from probes of the user's function, and is checked at every candidate.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from ..model.piece import Steps
from ..model.varying import Varying
from ..paths.causes import Cause
from ..paths.sampling import round_at_random
from .record import check_size

# A window of time is cut into this many steps, and a rate is probed this often in each.
TIME_STEPS = 2000
PROBES_PER_STEP = 10
# A rate that depends on age is also probed on a grid of this many ages and times.
AGE_STEPS = 200
TIMES_PER_AGE = 48
# The bound is this many times the highest value probed nearby.
BOUND_MARGIN = 1.25
# An infinite rate is taken as this, which keeps sums finite.
HUGE_RATE = 1e100
# An atom with this cumulative hazard is certain: no exponential draw comes near it.
CERTAIN_ATOM = 700.0
# More candidates than this for one individual in one window show a factor with a peak too sharp to thin.
MOST_CANDIDATES = 200_000
NO_ATOM = -1

# Where a rate is probed between two of its known jumps. Just after a dose it may peak at any speed.
_AFTER_JUMP = np.concatenate([2.0 ** np.arange(-30, -1), [0.5, 0.75, 1 - 1e-9]])


def probe_times(rate: Varying, start: float, stop: float) -> Floats:
    """Times at which to look at a rate besides an even grid: close to the jumps that it declares."""
    jumps = rate.jump_times(start, stop)
    if jumps is None:
        return np.empty(0)
    edges = np.unique(np.clip(np.append(jumps, [start, stop]), start, stop))
    return (edges[:-1, None] + np.diff(edges)[:, None] * _AFTER_JUMP).ravel()


def next_candidates(cause: Cause, bound: float, age: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """The age of each individual's next candidate if the cause's factor were `bound`, and its atom or NO_ATOM."""
    hazard = cause.hazard
    candidate = np.full(len(age), np.inf)
    atom = np.full(len(age), NO_ATOM)
    if bound == 0:
        return candidate, atom
    for piece in hazard.pieces:
        level = piece.cumulative(age) + rng.standard_exponential(len(age)) / bound
        past_end = level == np.inf
        drawn = np.maximum(age, piece.age_at(np.where(past_end, 1.0, level)))
        candidate = np.minimum(candidate, np.where(past_end, age, drawn))
    if hazard.atom_ages.size:
        first = hazard.atoms_passed(age)
        if cause.ends_stay:
            sums = np.append(0.0, np.cumsum(_atom_hazards(hazard.atom_chances, bound)))
            first = np.searchsorted(sums[1:], sums[first] + rng.standard_exponential(len(age)))
        atom_age = np.append(hazard.atom_ages, np.inf)[first]
        atom = np.where(atom_age < candidate, first, NO_ATOM)
        candidate = np.minimum(candidate, atom_age)
    return candidate, atom


def kept_events(cause: Cause, factor: Floats, bound: float, age: Floats, atom: Ints, rng: np.random.Generator) -> Ints:
    """How many events each candidate turns out to be, given the value of the factor there."""
    hazard = cause.hazard
    mean = factor / bound
    if hazard.end < np.inf:
        # Past the end of its law the rate is infinite, wherever the factor is not zero.
        mean = np.where(hazard.cumulative(age) == np.inf, factor > 0, mean)
    at_atom = np.flatnonzero(atom != NO_ATOM)
    if at_atom.size and cause.ends_stay:
        chances = hazard.atom_chances[atom[at_atom]]
        mean[at_atom] = np.expm1(-_atom_hazards(chances, factor[at_atom])) / np.expm1(-_atom_hazards(chances, bound))
    elif at_atom.size:
        mean[at_atom] = factor[at_atom] * hazard.atom_counts[atom[at_atom]]
        check_size(mean.sum())
    return round_at_random(rng, mean)


def _atom_hazards(chances: Floats, factor: Floats | float) -> Floats:
    """Minus the log of (1 - chance)**factor."""
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = -factor * np.log1p(-chances)
    return np.where(factor > 0, np.minimum(hazards, CERTAIN_ATOM), 0.0)


def too_sharp(rate: Varying, age: float, time: float) -> NotApplicable:
    """The error for a rate that was found above its bound."""
    return NotApplicable(
        f"{rate.label} has a peak too sharp to simulate, near age {age:g} at time {time:g}. "
        "State it by a Schedule, or by the Rate's breaks."
    )


class RateBound:
    """A bound on a rate from `start` to `stop`: in steps over age, up to `oldest`, if it uses age; else over time."""

    def __init__(self, rate: Varying, start: float, stop: float, oldest: float) -> None:
        self._rate = rate
        self._start = start
        even_times = np.linspace(start, stop, TIME_STEPS * PROBES_PER_STEP)
        extra_times = probe_times(rate, start, stop)
        self._times = np.union1d(even_times, extra_times) if extra_times.size else even_times
        if rate.uses_age:
            edges, values = self._peaks_by_age(stop, oldest)
        else:
            # Steps are short near a jump, so that a brief high peak raises the bound only briefly.
            edges = np.union1d(even_times[::PROBES_PER_STEP], extra_times)
            values = np.maximum.reduceat(rate(0.0, self._times), np.searchsorted(self._times, edges))
            edges = edges - start
        heights = BOUND_MARGIN * maximum_filter1d(np.minimum(values, HUGE_RATE), 3)
        self._steps = Steps(edges, heights)
        self.peak = float(heights.max())

    def _peaks_by_age(self, stop: float, oldest: float) -> tuple[Floats, Floats]:
        """The lower edges of steps in age, and the highest value probed in each."""
        near_birth = oldest * 2 ** -np.arange(4, 50, 0.5)
        marks = np.concatenate([np.linspace(0, oldest, AGE_STEPS + 1), near_birth, self._rate.breaks])
        edges = np.unique(np.minimum(marks, oldest))
        ages = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.001, 0.5, 0.999])
        # A dozen ages are probed at all times, to find when the rate peaks.
        few_ages = ages[:: len(ages) // 12, 1:2]
        peak_times = self._times[self._rate(few_ages, self._times).argmax(axis=1)]
        times = np.append(peak_times, np.linspace(self._start, stop, TIMES_PER_AGE))
        return edges[:-1], self._rate(ages[:, :, None], times).max(axis=(1, 2))

    def values(self, age: Floats, time: Floats, bound: Floats | float) -> Floats:
        """The rate at these candidates, checked against the bound that they were drawn under."""
        values = np.minimum(self._rate(age, time), HUGE_RATE)
        above = np.flatnonzero(values > bound)
        if above.size:
            raise too_sharp(self._rate, age[above[0]], time[above[0]])
        return values

    def events(
        self, cause: Cause, born: Floats, young: Floats, old: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The cause's events between these ages: whose each is, and her age then. An ending comes only once."""
        thin = self._thin_base if cause.has_base else self._thin_steps
        owners = [np.empty(0, dtype=np.intp)]
        ages = [np.empty(0)]
        who = np.arange(len(born))
        age = young
        for _ in range(MOST_CANDIDATES):
            if not who.size:
                return np.concatenate(owners), np.concatenate(ages)
            inside, age, counts = thin(cause, born[who], age, old[who], rng)
            who = who[inside]
            owners.append(np.repeat(who, counts))
            ages.append(np.repeat(age, counts))
            if cause.ends_stay:
                who = who[counts == 0]
                age = age[counts == 0]
        raise too_sharp(self._rate, age[0], born[who[0]] + age[0])

    def _thin_steps(
        self, cause: Cause, born: Floats, age: Floats, old: Floats, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats, Ints]:
        """One candidate each: who has hers before `old`, at what age, and how many events it is."""
        # The steps run over age, or over the time since the start.
        shift = np.zeros(len(born)) if self._rate.uses_age else born - self._start
        place = self._steps.draw(rng, np.maximum(age + shift, 0))
        inside = place - shift < old
        place = place[inside]
        age = np.maximum(place - shift[inside], age[inside])
        bound = self._steps.rate(place)
        kept = rng.random(len(age)) * bound < self.values(age, born[inside] + age, bound)
        return inside, age, kept.astype(np.intp)

    def _thin_base(
        self, cause: Cause, born: Floats, age: Floats, old: Floats, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats, Ints]:
        """The same for a factor on a law of age. Candidates come from that law times the factor's peak."""
        hazard = cause.hazard
        age, atom = next_candidates(cause, self.peak, age, rng)
        if hazard.end < np.inf:
            overdue = np.flatnonzero((age < old) & (hazard.cumulative(np.minimum(age, old)) == np.inf))
            age[overdue] = self._first_active_age(born[overdue], age[overdue])
        inside = np.where(atom == NO_ATOM, age < old, atom < hazard.atoms_passed(old))
        age = age[inside]
        factor = self.values(age, born[inside] + age, self.peak)
        return inside, age, kept_events(cause, factor, self.peak, age, atom[inside], rng)

    def _first_active_age(self, born: Floats, age: Floats) -> Floats:
        """These ages if the factor is positive there, and otherwise the age at the first probe at which it is."""
        waiting = np.flatnonzero(self._rate(age, born + age) == 0)
        if waiting.size:
            times = self._times
            if not self._rate.uses_age:
                times = times[self._rate(0.0, times) > 0]
            # The margin keeps round-off from leading back to the same probe.
            now = born[waiting] + age[waiting]
            later = np.searchsorted(times, now + 1e-14 * (np.abs(now) + age[waiting]), side="right")
            age[waiting] = np.append(times, np.inf)[later] - born[waiting]
        return age
