"""Lives under steady rates, drawn ahead in blocks so that a loop over single events makes no call to NumPy."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.life import Life, factor_at
from ..paths.causes import risks_by_type
from ..paths.newborns import Occasions
from ..paths.sampling import by_type
from .draws import SWITCHED, draw_endings, draw_newborns, draw_recurring, fates_by_ending
from .record import DIVIDED

# An event is (age, fate, outcome, next event). The outcome is the daughters' types, or the new type after a switch.
# None stands for what is not drawn yet. Plain tuples are several times quicker than any class.
LifeEvent = tuple[float, int, Any, Any]
# The fate of an event that leaves the individual as she was.
LIVES_ON = -1

# Blocks double from this size, so that a small tree is cheap ...
FIRST_BLOCK = 32
# ... until they hold this many lives, daughters and switches in all.
LARGEST_BLOCK = 30_000
# A mother may give birth for ever. Her life is drawn until her expected births have doubled, and this many more.
BIRTHS_AHEAD = 32
# She may switch for ever too. So many switches are drawn ahead for a newborn, and for an older individual.
NEWBORN_SWITCHES_AHEAD = 200
LATER_SWITCHES_AHEAD = 8
# A division into more than this is drawn only when it happens, because most lives that are drawn never get so far.
LARGE_BROOD = 100


class DrawnLives:
    """Lives under one life cycle, each a chain of events. `newborn[kind]()` gives the first event of a new one."""

    def __init__(self, cycle: LifeCycle, rng: np.random.Generator) -> None:
        self._cycle = cycle
        self._risks = risks_by_type(cycle)
        self._rng = rng
        self._block_load = 0
        self.largest_brood = 0
        self.newborn: list[Callable[[], LifeEvent]] = [
            chain.from_iterable(self._blocks(kind)).__next__ for kind in range(len(cycle.types))
        ]

    def next_events(self, kind: int, age: Floats) -> list[LifeEvent]:
        """The next event of individuals of one type, now at these ages."""
        return list(self._draw(kind, age, LATER_SWITCHES_AHEAD))

    def brood(self, kind: int, age: float) -> tuple[int, ...]:
        """The daughters' types at one division."""
        return self._broods(kind, np.array([age]), np.ones(1, dtype=bool), divides=True)[0]

    def _blocks(self, kind: int) -> Iterator[Iterable[LifeEvent]]:
        size = FIRST_BLOCK
        while True:
            self._block_load = size
            block = self._draw(kind, np.zeros(size), NEWBORN_SWITCHES_AHEAD)
            if 2 * self._block_load < LARGEST_BLOCK:
                size *= 2
            yield block

    def _draw(self, kind: int, age: Floats, switches_ahead: int) -> Iterable[LifeEvent]:
        """The first event of each life from these ages on."""
        risks = self._risks[kind]
        final_age, ending = draw_endings(risks, age, self._rng)
        fate = fates_by_ending(risks)[ending]
        for piece in risks.life.fertility.pieces:
            births_so_far = piece.cumulative(age if age.any() else age[:1])
            pause = piece.age_at(2 * births_so_far + BIRTHS_AHEAD)
            fate = np.where(pause < final_age, LIVES_ON, fate)
            final_age = np.minimum(final_age, pause)
        outcomes = self._division_outcomes(kind, final_age, fate == DIVIDED)
        following: Iterable[LifeEvent | None] = repeat(None)
        if risks.switches:
            target = np.where(fate == SWITCHED, risks.targets[ending], -1)
            for switcher in np.flatnonzero(target >= 0).tolist():
                outcomes[switcher] = int(target[switcher])
            following = self._after_switches(target, final_age, switches_ahead)
        # Tuples that are made only as they are needed stay in the processor's cache.
        last_events = zip(final_age.tolist(), fate.tolist(), outcomes, following, strict=False)
        if not risks.life.fertility:
            return last_events
        return self._with_births(kind, risks.life, age, final_age, list(last_events))

    def _division_outcomes(self, kind: int, age: Floats, divides: np.ndarray) -> list[Any]:
        offspring = factor_at(self._cycle.lives[kind].offspring, age[divides])
        if offspring.max(initial=0) > LARGE_BROOD:
            return [None if mother else () for mother in divides]
        return self._broods(kind, age, divides, divides=True)

    def _after_switches(self, target: Ints, age: Floats, switches_ahead: int) -> list[LifeEvent | None]:
        """The first event in the new type, for those who have a target."""
        events: list[LifeEvent | None] = [None] * len(age)
        switchers = np.flatnonzero(target >= 0)
        self._block_load += len(switchers)
        # For a lone individual, nothing is saved by drawing ahead.
        if switches_ahead and len(switchers) > 1:
            for kind, places in by_type(target[switchers]):
                drawn = self._draw(kind, age[switchers[places]], switches_ahead - 1)
                for switcher, event in zip(switchers[places].tolist(), drawn, strict=True):
                    events[switcher] = event
        return events

    def _with_births(
        self, kind: int, life: Life, age: Floats, final_age: Floats, events: list[LifeEvent]
    ) -> list[LifeEvent]:
        """Put the births that each mother outlives in front of her last event."""
        # A fertility that never pauses has a finite total, which the horizon all but exhausts.
        old = np.where(final_age < np.inf, final_age, np.maximum(age, life.horizon))
        mothers, ages = draw_recurring(life.fertility, age, old, self._rng)
        latest_first = np.argsort(-ages)
        mothers = mothers[latest_first]
        ages = ages[latest_first]
        broods = self._broods(kind, ages, np.ones(len(ages), dtype=bool), divides=False)
        for mother, mother_age, brood in zip(mothers.tolist(), ages.tolist(), broods, strict=True):
            if brood:
                events[mother] = (mother_age, LIVES_ON, brood, events[mother])
        return events

    def _broods(self, kind: int, age: Floats, bears: np.ndarray, *, divides: bool) -> list[tuple[int, ...]]:
        """The daughters' types for each of these ages, and none where the mask `bears` is false."""
        mothers = np.flatnonzero(bears)
        births = Occasions(age[mothers])
        birth, daughters = draw_newborns(self._cycle, kind, births, np.full(len(mothers), divides), self._rng)
        sizes = np.bincount(mothers[birth], minlength=len(age))
        self.largest_brood = max(self.largest_brood, sizes.max(initial=0))
        self._block_load += len(daughters)
        return _as_tuples(daughters, sizes)


def _as_tuples(kinds: Ints, sizes: Ints) -> list[tuple[int, ...]]:
    """`kinds` cut into tuples of these sizes. Small ones that are equal are made once."""
    starts = np.cumsum(sizes) - sizes
    # A brood is coded as a number with a digit for each daughter, if a double holds that exactly.
    radix = int(kinds.max(initial=0)) + 2
    most_digits = min(int(sizes.max(initial=0)), 64)
    if radix**most_digits >= 2**53:
        flat = tuple(kinds.tolist())
        return [flat[first:last] for first, last in pairwise([*starts.tolist(), len(flat)])]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    position = np.arange(len(kinds)) - starts[owner]
    codes = np.bincount(owner, (kinds + 1) * radix**position, len(sizes))
    distinct, code_of = np.unique(codes, return_inverse=True)
    example = np.empty(len(distinct), dtype=np.intp)
    example[code_of] = np.arange(len(sizes))
    broods = (tuple(kinds[starts[each] : starts[each] + sizes[each]].tolist()) for each in example)
    return np.fromiter(broods, object, len(example))[code_of].tolist()
