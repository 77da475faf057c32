"""The branching process for many cells at once: through each window of time, a generation at a time."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._util.checks import Floats, Ints
from .._util.progress import report
from ..model.cycle import LifeCycle
from ..model.life import Life
from ..model.model import Model, immigrants, life_cycle
from ..model.piece import OLDEST
from ..model.varying import Varying
from .draws import EXIT_FATES, by_type, exits, fertile_ages, newborns
from .ledger import DIVIDED, Ledger, check_size
from .thinning import Envelope

# A window is lengthened while it brings fewer new cells than this and half the living together.
FEW = 200
# It spans at most this many periods of a rate, which keeps a pulse of 1/2000 of a period between no two probes.
MOST_PERIODS = 8
# A run with no end in time is over when windows this many times the first have brought nothing.
ENDLESS = 2.0**60


@dataclass
class _Window:
    """A span of time. Its `stop` comes forward if the ledger has the cells it wants before then."""

    ledger: Ledger
    cycle: LifeCycle
    start: float
    stop: float
    rng: np.random.Generator
    envelopes: dict[tuple[Varying, Life], Envelope] = field(default_factory=dict)
    oldest: float = 0.0

    def envelope(self, rate: Varying, life: Life) -> Envelope:
        """A bound on the rate for everyone in this window."""
        if (rate, life) not in self.envelopes:
            oldest = min(self.oldest + self.stop - self.start, life.end)
            self.envelopes[rate, life] = Envelope(rate, self.start, self.stop, oldest)
        return self.envelopes[rate, life]


def in_waves(ledger: Ledger, model: Model, stop: float, rng: np.random.Generator) -> None:
    """Advance to `stop`, or to the instant when the ledger has the cells it wants, or to the last event of all."""
    cycle, first = life_cycle(model), ledger.size
    arriving = next((each.founders for each in immigrants(model)), None)
    inflow = arriving.by_type(len(cycle.types)).sum() if arriving else 0.0
    longest = MOST_PERIODS * min((rate.period for rate in cycle.varying if rate.period), default=math.inf)
    width = unit = _first_width(cycle, inflow, stop - ledger.now)
    cells, time, limit = ledger.living, ledger.just_after(ledger.now), ledger.just_after(stop)
    final = _destine(ledger, cycle, cells, ledger.ages(cells), rng)
    idle = 0
    while ledger.size < ledger.wanted and (cells.size or inflow):
        width = _affordable(ledger, cycle, cells, final, time, min(width, longest))
        before, window = ledger.size, _Window(ledger, cycle, time, min(time + width, limit), rng)
        young = np.maximum(time - ledger.birth[cells], 0)
        if arriving:
            count = rng.poisson(inflow * (window.stop - time))
            check_size(count)
            kinds, ages = arriving.draw(rng, count)
            new = ledger.admit(kinds, ages, rng.uniform(time, window.stop, count))
            cells, young = np.append(cells, new), np.append(young, ages)
            final = np.append(final, _destine(ledger, cycle, new, ages, rng))
        window.oldest, present = young.max(initial=0), len(cells)
        cells, final = _cross(window, before, cells, young, final)
        place = ledger.sort(before, window.stop)
        cells[cells >= before] = place[cells[cells >= before] - before]
        time, made = window.stop, ledger.size - before
        report("simulate", ledger.progress(time))
        idle = 0 if made or len(cells) < present else idle + 1
        if time >= limit or (stop == math.inf and (width > ENDLESS * unit or idle > FEW)):
            break
        width *= 2 if made < FEW + present / 2 else 0.5 if made > 2 * FEW + present else 1
    everyone = np.append(ledger.living, np.arange(first, ledger.size))
    ends = ledger.end[everyone]
    ledger.living = everyone[ends > time]
    if ledger.size >= ledger.wanted:
        stop = min(stop, ledger.entry(ledger.size - 1)[0])
    elif stop == math.inf:
        stop = max(ends[ends <= time].max(initial=ledger.now), ledger.entry(first).max(initial=ledger.now))
    ledger.now = float(stop)


def _first_width(cycle: LifeCycle, inflow: float, span: float) -> float:
    """A time too short for a population to explode in."""
    spans = [life.scale for life in set(cycle.lives)] + [rate.period / 8 for rate in cycle.varying if rate.period]
    shortest = min(*spans, span / 64 or math.inf, FEW / inflow if inflow else math.inf)
    return shortest if shortest < math.inf else 1 / math.sqrt(OLDEST)


def _affordable(ledger: Ledger, cycle: LifeCycle, cells: Ints, final: Floats, time: float, width: float) -> float:
    """The width, halved until no burst of fertility lies within it."""
    for at, mine in by_type(ledger.kind[cells]) if any(life.fertility.pieces for life in cycle.lives) else ():
        total, last = cycle.lives[at].fertility.cumulative, final[mine]
        young = np.clip(time - ledger.birth[cells[mine]], 0, last)
        while (total(np.minimum(young + width, last)) - total(young)).sum() > 4 * (FEW + len(cells)):
            width /= 2
    return max(width, 4 * math.ulp(time))


def _destine(ledger: Ledger, cycle: LifeCycle, cells: Ints, ages: Floats, rng: np.random.Generator) -> Floats:
    """Write down how these cells will end, unless a rate that varies ends them sooner, and give their ages then."""
    final = np.empty(len(cells))
    for at, mine in by_type(ledger.kind[cells]):
        final[mine], ledger.fate[cells[mine]] = exits(cycle.lives[at], ages[mine], rng)
    ledger.end[cells] = ledger.birth[cells] + final
    return final


def _cross(window: _Window, first: int, cells: Ints, young: Floats, final: Floats) -> tuple[Ints, Floats]:
    """Take these cells and their descendants through the window, whose own entries in the ledger start at `first`.

    Gives those who outlive it, and their final ages.
    """
    ledger, outliving, finals = window.ledger, [cells[:0]], [final[:0]]
    while cells.size:
        before = ledger.size
        for at, mine in by_type(ledger.kind[cells]):
            final[mine] = _live(window, at, cells[mine], young[mine], final[mine])
        stays = ledger.end[cells] > window.stop
        outliving.append(cells[stays])
        finals.append(final[stays])
        cells = np.arange(before, ledger.size)
        if ledger.size >= ledger.wanted:
            rank = ledger.wanted - 1 - first
            window.stop = min(window.stop, ledger.just_after(np.partition(ledger.entry(first), rank)[rank]))
            cells = cells[ledger.birth[cells] <= window.stop]
        young = np.zeros(len(cells))
        final = _destine(ledger, window.cycle, cells, young, window.rng)
    return np.concatenate(outliving), np.concatenate(finals)


def _live(window: _Window, at: int, cells: Ints, young: Floats, final: Floats) -> Floats:
    """Enter the daughters that these cells of one type have in the window. Gives the cells' final ages."""
    ledger, life, rng = window.ledger, window.cycle.lives[at], window.rng
    born = ledger.birth[cells]
    old = np.maximum(young, np.minimum(final, window.stop - born))
    for fate, rates in zip(EXIT_FATES, life.varying[1:], strict=True):
        for rate in rates:
            hit, age = window.envelope(rate, life).events(born, young, old, True, rng)
            old[hit] = final[hit] = age
            ledger.end[cells[hit]], ledger.fate[cells[hit]] = born[hit] + age, fate
    dividing = np.flatnonzero((ledger.end[cells] <= window.stop) & (ledger.fate[cells] == DIVIDED))
    births = [(dividing, final[dividing]), fertile_ages(life.fertility, young, old, rng)]
    births += [window.envelope(rate, life).events(born, young, old, False, rng) for rate in life.varying[0]]
    mother, age = (np.concatenate(column) for column in zip(*births, strict=True))
    birth, kinds = newborns(window.cycle, at, age, np.arange(len(age)) < len(dividing), rng)
    ledger.add(cells[mother[birth]], kinds, (born[mother] + age)[birth])
    return final
