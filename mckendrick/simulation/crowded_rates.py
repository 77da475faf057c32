"""What rates see of a simulated population, and bounds on them while it stays as it is."""

import math
from collections.abc import Iterator

import numpy as np

from .._util.checks import Floats, TypeName
from .._util.errors import NotApplicable
from ..model.cycle import LifeCycle
from ..model.life import factor_at
from ..model.piece import Piece
from ..model.varying import Varying
from ..paths.causes import risks_by_type
from ..paths.sampling import by_type
from .immigration import Immigration
from .record import CellRecord
from .thinning import HUGE_RATE, probe_times, too_sharp

# An event costs most of a millisecond, so a larger living population than this would take many minutes.
MOST_LIVING = 100_000
# With weights that depend on age, each event sums over all the living, so the limit is lower.
MOST_LIVING_WEIGHTED_BY_AGE = 10_000
# A bound is this many times the highest value probed, which leaves the population room to change.
HEADROOM = 1.5
# In a window, a rate is probed at this many times, and at this many ages if it uses age.
PROBES_PER_WINDOW = 128
AGE_PROBES = 33
# A window is narrowed until an individual expects at most this many candidates of one cause in it.
MOST_CANDIDATES_EACH = 4.0

# A move is (type, cell, her time of birth) as she enters a type. It has None for the time as she leaves.
Move = tuple[int, int, float | None]


class Census:
    """The living, and the population as each rate sees it."""

    def __init__(self, record: CellRecord, cycle: LifeCycle, immigration: list[Immigration]) -> None:
        self._types = cycle.types
        self.births: list[dict[int, float]] = [{} for _ in cycle.types]  # by type, from cell to time of birth
        for kind, mine in by_type(record.kind[record.living]):
            cells = record.living[mine]
            self.births[kind] = dict(zip(cells.tolist(), record.birth[cells].tolist(), strict=True))
        self.earliest_birth = float(record.birth[record.living].min(initial=record.now))
        self._known: dict[tuple, dict[TypeName, float]] = {}
        rates = [*cycle.varying, *(source.factor for source in immigration if source.factor)]
        self._most_living = MOST_LIVING_WEIGHTED_BY_AGE if any(map(_weighs_by_age, rates)) else MOST_LIVING
        self._check_size()

    def apply(self, moves: list[Move]) -> None:
        """Take in the changes of one instant."""
        for kind, cell, born in moves:
            if born is None:
                del self.births[kind][cell]
            else:
                self.births[kind][cell] = born
                self.earliest_birth = min(self.earliest_birth, born)
        self._known.clear()
        self._check_size()

    def _check_size(self) -> None:
        if sum(map(len, self.births)) > self._most_living:
            raise NotApplicable(
                f"Under this crowding simulate follows at most {self._most_living:,} living individuals, one event at "
                "a time. Scale the population down, or use solve, which is close to so large a population."
            )

    def seen_by(self, rate: Varying, time: float) -> dict[TypeName, float]:
        """By type: the number of the living, or the sum of the rate's weights over them."""
        key = (rate.weights, time if _weighs_by_age(rate) else None)
        if key not in self._known:
            weights = rate.weights or (1.0,) * len(self._types)
            sums = {}
            for name, weight, births in zip(self._types, weights, self.births, strict=True):
                if isinstance(weight, Piece):
                    ages = np.maximum(time - np.fromiter(births.values(), float, len(births)), 0)
                    sums[name] = float(factor_at(weight, ages).sum())
                else:
                    sums[name] = weight * len(births)
            self._known[key] = sums
        return self._known[key]


def _weighs_by_age(rate: Varying) -> bool:
    return any(isinstance(weight, Piece) for weight in rate.weights or ())


class CrowdedBounds:
    """A constant bound on each varying rate, from `start` to `stop`.

    The stop comes forward until the bounds leave few candidates to reject.
    """

    def __init__(self, cycle: LifeCycle, immigration: list[Immigration], census: Census, start: float, stop: float):
        self.start = start
        self.stop = stop
        self._risks = risks_by_type(cycle)
        self._immigration = immigration
        self._census = census
        self._times: dict[Varying, Floats] = {}
        self._bounds = self._probe()
        narrowest = 1e-9 * max(abs(start), stop - start)
        while self._most_candidates() > MOST_CANDIDATES_EACH and self.stop - start > narrowest:
            self.stop = start + (self.stop - start) / 4
            self._bounds = self._probe()

    def bound(self, factor: Varying | None) -> float:
        """The bound on a cause's factor. It is 0 for a rate that acted on nobody at the start."""
        return self._bounds.get(factor, 0.0) if factor else 1.0

    def value(self, factor: Varying | None, age: float, time: float) -> float:
        """A cause's factor at a candidate, checked against its bound."""
        if factor is None:
            return 1.0
        value = min(factor(age, time, self._census.seen_by(factor, time)), HUGE_RATE)
        if value > self.bound(factor):
            raise too_sharp(factor, age, time)
        return value

    def still_hold(self, now: float) -> bool:
        """Whether each bound has room left, for what the probes may miss, with the population as it is now."""
        room = math.sqrt(HEADROOM)
        return all(room * self._peak(rate, oldest, now) <= self.bound(rate) for rate, oldest in self._acting_rates())

    def _probe(self) -> dict[Varying, float]:
        self._times.clear()
        bounds: dict[Varying, float] = {}
        for rate, oldest in self._acting_rates():
            bounds[rate] = max(bounds.get(rate, 0.0), HEADROOM * self._peak(rate, oldest, self.start))
        return bounds

    def _most_candidates(self) -> float:
        """The most that one individual expects from a rate. Factors on a base or on immigrants are no such rates."""
        on_immigrants = [source.factor for source in self._immigration]
        rates = [bound for rate, bound in self._bounds.items() if not rate.base and rate not in on_immigrants]
        return max(rates, default=0) * (self.stop - self.start)

    def _acting_rates(self) -> Iterator[tuple[Varying, float]]:
        """Each varying rate that acts on somebody, with the greatest age at which it does so before the stop."""
        oldest = self.stop - self._census.earliest_birth
        for risks, births in zip(self._risks, self._census.births, strict=True):
            for cause in risks.causes if births else ():
                if cause.factor:
                    yield cause.factor, min(oldest, risks.life.end * (1 - 1e-9))
        for source in self._immigration:
            if source.factor:
                yield source.factor, source.oldest

    def _peak(self, rate: Varying, oldest: float, now: float) -> float:
        """The highest value probed, with the population as it stands."""
        if rate not in self._times:
            even = np.linspace(self.start, self.stop, PROBES_PER_WINDOW)
            self._times[rate] = np.append(even, probe_times(rate, self.start, self.stop))
        ages = _probe_ages(rate, oldest)[:, None] if rate.uses_age else 0.0
        # Weighted sums drift as the living grow older, so they are also taken at the stop.
        census_times = (now, self.stop) if _weighs_by_age(rate) else (now,)
        peaks = (np.max(rate(ages, self._times[rate], self._census.seen_by(rate, time))) for time in census_times)
        return min(float(max(peaks)), HUGE_RATE)


def _probe_ages(rate: Varying, oldest: float) -> Floats:
    """An even grid that starts just after birth, and both sides of each declared break."""
    grid = np.maximum(np.linspace(0, oldest, AGE_PROBES), oldest * 1e-9)
    beside_breaks = np.outer(rate.breaks, [1 - 1e-9, 1 + 1e-9]).ravel()
    return np.append(grid, beside_breaks[beside_breaks < oldest])
