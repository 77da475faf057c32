"""The growth rate as a dynamics cytometer measures it: the cells washed out, per unit of time and of capacity."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..model.checks import Floats, Ints, show, whole
from ..model.cycle import renewing_classes
from ..model.errors import ModelError, NotApplicable
from ..model.estimate import Estimate
from ..model.initial import Founders
from ..model.regime import cycles, period_of
from ..model.schedule import Schedule
from ..workers import run_all
from .branching import Branching, check_simulable
from .chance import generator, spawned
from .ledger import MOST_CELLS

# With this many independent chambers, a miss of four standard errors comes about once in 2,700 runs.
CHAMBERS = 32
USUAL_COUNTED = 500_000
# Before it is counted, a chamber makes this many times its capacity in cells, or this share of its count if more.
SETTLING, SETTLING_SHARE = 20, 0.2
# The bias falls like 1 / capacity. It is measured against chambers this much smaller, if they hold the second number.
RATIO, SMALLEST = 4, 20
# The count is of single cells, so it is first order in a brood's share of the chamber. A larger share is refused.
LARGEST_SHARE = 0.25
# A type that averages fewer cells than this is too often absent for the chamber to show what it does.
SCARCE = 0.5


@dataclass(frozen=True)
class _Reading:
    """The mean flow of some chambers, its standard error, and each type's share of the cells' time."""

    flow: float
    error: float
    shares: Floats


def cytometer_growth(
    schedule: Schedule, live: Ints, rtol: float | None, seed: Any, executor: Any, capacity: int, cells: int | None
) -> Estimate:
    """The growth rate of the `live` types in chambers of this capacity, counted over about this many cells."""
    period, capacity, rng = period_of(schedule, "cytometer"), whole(capacity, "capacity"), generator(seed)
    check_simulable(schedule, capacity)
    counted = max(USUAL_COUNTED, CHAMBERS * SETTLING * capacity) if cells is None else whole(cells, "cells")
    if (work := max(counted, CHAMBERS * SETTLING * capacity)) > MOST_CELLS:
        raise ModelError(
            f"capacity is {capacity} and cells is {cells}, which takes {work:,} cells; the limit is {MOST_CELLS:,}. "
            'Give less of them, or use method="paths".'
        )
    if counted < CHAMBERS * capacity:
        raise ModelError(f"cells is {cells}, too few to fill {CHAMBERS} chambers. Give {CHAMBERS * capacity} or more.")

    def read(members: Ints, size: int, count: float) -> _Reading | None:
        task = partial(_chamber, schedule, members, period, size, count / CHAMBERS)
        runs = run_all(task, spawned(rng, CHAMBERS), executor, "cytometer")
        flows, shares = np.array([flow for flow, _ in runs]), np.mean([shares for _, shares in runs], axis=0)
        return _Reading(flows.mean(), flows.std(ddof=1) / math.sqrt(CHAMBERS), shares) if flows.min() >= 0 else None

    # A chamber can lose a class of types for good, so each class starts chambers of its own.
    readings = [(read(members, capacity, counted), members) for members in renewing_classes(cycles(schedule), live)]
    lasting = [(reading, members) for reading, members in readings if reading and reading.flow > 0]
    if not lasting:
        raise NotApplicable(
            f"cytometer does not apply: a chamber of {capacity} cells dies out or never overflows, so the population "
            'shrinks, or grows too weakly or unevenly for it. Give a larger capacity, or use method="paths".'
        )
    found, members = max(lasting, key=lambda each: each[0].flow)
    if rtol and cells is None and found.error > rtol * found.flow:
        counted = round(min(MOST_CELLS / 4, 1.6 * counted * (found.error / (rtol * found.flow)) ** 2))
        found = read(members, capacity, counted) or found
    other, size = None, capacity // RATIO
    if size >= SMALLEST:
        other = read(members, size, counted / 2)
    other, size = (other, size) if other else (read(members, capacity * RATIO, counted / 2), capacity * RATIO)
    error, note = _with_bias(found, capacity, other, size)
    if scarce := [schedule.types[at] for at in members if found.shares[at] * capacity < SCARCE]:
        note += f" Chambers mostly lack the types {show(scarce)}, whose effect may be missed."
    if any(reading is None for reading, _ in readings):
        note += " Types whose own chambers died out are left out."
    return Estimate(float(found.flow), error, "cytometer", sampled=True, note=note)


def _with_bias(found: _Reading, capacity: int, other: _Reading | None, size: int) -> tuple[float, str]:
    """The error, with the bias in it as far as that stands out of its own noise, and the note that states it."""
    start = f"The bias of a chamber of {capacity} cells, which falls like 1 / capacity,"
    if other is None:
        return math.inf, f"{start} could not be measured, because a larger one died out."
    factor = 1 / (capacity / size - 1)
    bias, noise = factor * (other.flow - found.flow), abs(factor) * math.hypot(found.error, other.error)
    clear = bool(abs(bias) > 2 * noise)
    note = f"{start} is {bias:+.2g} +- {noise:.2g}, from chambers of {size}{'; the error includes it' * clear}."
    return math.hypot(found.error, bias * clear), note


def _chamber(
    schedule: Schedule, members: Ints, period: float | None, capacity: int, count: float, seed: Any
) -> tuple[float, Floats]:
    """One chamber's flow, or -1 if it dies out, and each type's share of the time that its cells lived."""
    rng, types = np.random.default_rng(seed), len(schedule.types)
    kinds = rng.permutation(members)[np.arange(capacity) % len(members)]
    settling = math.ceil(max(SETTLING * capacity, SETTLING_SHARE * count))
    process = Branching(schedule, Founders(kinds, np.zeros(capacity), np.ones(capacity)), settling, capacity, rng)
    ledger = process.ledger
    process.advance(math.inf)
    if (brood := max(each.largest_brood for each in process.scripts.values())) > max(2, LARGEST_SHARE * capacity):
        raise NotApplicable(
            f"cytometer does not apply: a brood of {brood} swamps a chamber of {capacity} cells. "
            'Give a larger capacity, or use method="paths".'
        )
    if ledger.size < settling:
        return -1, np.zeros(types)
    # Counting starts and stops at random times, so that it keeps no step with a synchronous population.
    taken = ledger.now - ledger.start
    start = ledger.now + taken * rng.random() / 4 + (2 * period if period else 0)
    span = taken * count / settling * rng.uniform(0.8, 1.2)
    span = period * math.ceil(span / period) if period else span
    ledger.wanted = MOST_CELLS
    process.advance(start)
    before, first = ledger.overflow, ledger.size
    process.advance(start + span)
    if ledger.size >= MOST_CELLS:
        raise NotApplicable(f'cytometer does not apply: a period takes over {MOST_CELLS:,} cells. Use method="paths".')
    if not ledger.living.size:
        return -1, np.zeros(types)
    ledger.end[ledger.living] = ledger.now
    counted = slice(first, ledger.size)
    lived = np.bincount(ledger.kind[counted], ledger.end[counted] - ledger.birth[counted], types)
    return (ledger.overflow - before) / (capacity * span), lived / (lived.sum() or 1)
