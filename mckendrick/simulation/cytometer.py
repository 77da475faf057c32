"""The growth rate as a dynamics cytometer measures it: the cells washed out, per unit of time and of capacity."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._util.checks import Ints, whole
from .._util.errors import ModelError, NotApplicable, warn
from .._util.estimate import Estimate
from .._util.parallel import run_all
from ..long_run.regime import cycles, period_of
from ..model.cycle import renewing_classes
from ..model.initial import Founders
from ..model.schedule import Schedule
from ..paths.chance import generator, spawned
from ..paths.growth import paths_growth
from .branching import Branching, check_simulable
from .ledger import MOST_CELLS

# With this many independent chambers, a miss of four standard errors comes about once in 2,700 runs.
CHAMBERS = 32
USUAL_COUNTED = 500_000
# Before it is counted, a chamber makes this many times its capacity in cells, or this share of its count if more.
SETTLING, SETTLING_SHARE = 20, 0.2
# The bias falls like 1 / capacity. It is measured against chambers this much smaller, if they hold the second number.
RATIO, SMALLEST = 4, 20
# A result this many errors from that of weighted paths has a bias of another kind.
ASTRAY = 4


class _Unfit(NotApplicable):
    """A chamber died out, or was swamped by one brood."""


@dataclass(frozen=True)
class _Chambers:
    """Chambers of one capacity that start full of newborns of the `members` types and count `cells` in all."""

    schedule: Schedule
    period: float | None
    members: Ints
    capacity: int
    cells: float

    def read(self, rng: np.random.Generator, executor: Any) -> Estimate:
        """Their mean flow, with its standard error."""
        flows = np.array(run_all(partial(_flow, self), spawned(rng, CHAMBERS), executor, "cytometer"))
        return Estimate(float(flows.mean()), float(flows.std(ddof=1)) / math.sqrt(CHAMBERS), "cytometer", sampled=True)

    def unfit(self, what: str) -> _Unfit:
        """The error for a chamber to which this happened."""
        return _Unfit(
            f"cytometer does not apply: a chamber of {self.capacity} cells {what}. "
            'Give a larger capacity if the population grows, or use method="paths".'
        )


def cytometer_growth(
    schedule: Schedule, live: Ints, rtol: float | None, seed: Any, executor: Any, capacity: int, cells: int | None
) -> Estimate:
    """The growth rate of the `live` types in chambers of this capacity, counted over about this many cells."""
    period, capacity, rng = period_of(schedule, "cytometer"), whole(capacity, "capacity"), generator(seed)
    check_simulable(schedule, capacity)
    chambers = _Chambers(schedule, period, live, capacity, _counted(capacity, cells))
    readings, refusal = [], chambers.unfit("never overflows")
    # A chamber can lose a class of types for good, so each class starts chambers of its own.
    for members in renewing_classes(cycles(schedule), live):
        try:
            readings.append((replace(chambers, members=members).read(rng, executor), members))
        except _Unfit as error:
            refusal = error
    if not any(found.value for found, _ in readings):
        raise NotApplicable(str(refusal))
    found, members = max(readings, key=lambda each: each[0].value)
    chambers = replace(chambers, members=members)
    if rtol and cells is None and (short := found.error / (rtol * found.value)) > 1:
        chambers = replace(chambers, cells=min(MOST_CELLS / 4, 1.6 * chambers.cells * short**2))
        found = chambers.read(rng, executor)
    return _checked(_with_bias(found, chambers, rng, executor), schedule, live, rng, executor)


def _counted(capacity: int, cells: int | None) -> int:
    settling = CHAMBERS * SETTLING * capacity
    counted = max(USUAL_COUNTED, settling) if cells is None else whole(cells, "cells")
    if max(counted, settling) > MOST_CELLS:
        raise ModelError(
            f"capacity {capacity:,} with cells {counted:,} takes more than the limit of {MOST_CELLS:,} cells. "
            'Give less of them, or use method="paths".'
        )
    if counted < CHAMBERS * capacity:
        raise ModelError(f"cells is {cells}, too few to fill {CHAMBERS} chambers. Give {CHAMBERS * capacity} or more.")
    return counted


def _with_bias(found: Estimate, chambers: _Chambers, rng: np.random.Generator, executor: Any) -> Estimate:
    """With the bias in the note, and in the error too if it stands out of its own noise."""
    capacity = chambers.capacity
    for size in [capacity // RATIO] * (capacity // RATIO >= SMALLEST) + [capacity * RATIO]:
        with suppress(_Unfit):
            other = replace(chambers, capacity=size, cells=chambers.cells / 2).read(rng, executor)
            factor = 1 / (capacity / size - 1)
            bias, noise = factor * (other.value - found.value), abs(factor) * math.hypot(found.error, other.error)
            clear = abs(bias) > 2 * noise
            note = (
                f"The bias of a chamber of {capacity} cells, which falls like 1 / capacity, is {bias:+.2g} +- "
                f"{noise:.2g} by comparison with chambers of {size}{'; the error includes it' * clear}."
            )
            return replace(found, error=math.hypot(found.error, bias * clear), note=note)
    raise NotApplicable(str(chambers.unfit("lasts only by luck")))


def _checked(found: Estimate, schedule: Schedule, live: Ints, rng: np.random.Generator, executor: Any) -> Estimate:
    """A chamber that loses its fittest types by drift cannot see so from within, and a smaller one does no better."""
    with suppress(ModelError):
        control = paths_growth(schedule, live, None, rng, executor)
        if abs(gap := found.value - control.value) > ASTRAY * math.hypot(found.error, control.error):
            note = (
                f"The chamber's bias is {gap:+.2g} by comparison with weighted paths, and the error includes it. "
                'A chamber this small can lose the types that matter: give a larger capacity, or use method="paths".'
            )
            warn(f"cytometer: {note}")
            return replace(found, error=math.hypot(found.error, gap), note=note)
    return found


def _flow(chambers: _Chambers, seed: Any) -> float:
    """One chamber's washed-out cells per unit of time and of capacity."""
    rng, capacity, period = np.random.default_rng(seed), chambers.capacity, chambers.period
    kinds = rng.permutation(chambers.members)[np.arange(capacity) % len(chambers.members)]
    count = chambers.cells / CHAMBERS
    settling = math.ceil(max(SETTLING * capacity, SETTLING_SHARE * count))
    process = Branching(
        chambers.schedule, Founders(kinds, np.zeros(capacity), np.ones(capacity)), settling, capacity, rng
    )
    ledger = process.ledger
    process.advance(math.inf)
    if (brood := max(each.largest_brood for each in process.scripts.values())) > max(2, capacity):
        raise chambers.unfit(f"is swamped by a brood of {brood}")
    if ledger.size < settling:
        raise chambers.unfit("dies out or stops growing")
    # Counting starts and stops at random times, so that it keeps no step with a synchronous population.
    taken = ledger.now - ledger.start
    start = ledger.now + taken * rng.random() / 4 + (2 * period if period else 0)
    span = taken * count / settling * rng.uniform(0.8, 1.2)
    span = period * math.ceil(span / period) if period else span
    ledger.wanted = MOST_CELLS
    process.advance(start)
    before = ledger.overflow
    process.advance(start + span)
    if ledger.size >= MOST_CELLS:
        raise NotApplicable(f'cytometer does not apply: a period takes over {MOST_CELLS:,} cells. Use method="paths".')
    if not ledger.living.size:
        raise chambers.unfit("dies out")
    return (ledger.overflow - before) / (capacity * span)
