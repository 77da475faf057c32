"""The growth rate as a dynamics cytometer measures it: the cells washed out, per unit of time and of capacity.

The device is that of Hashimoto and others (2016), "Noise-driven growth rate gain in clonal cellular populations",
PNAS 113, 3251.
"""

import math
from dataclasses import dataclass, replace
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
from ..paths.sampling import generator, independent_seeds
from ..paths.weighted_paths import paths_growth
from .branching import BranchingProcess, check_fits_chamber
from .record import MOST_RECORDED_CELLS

# With this many independent chambers, a miss of four standard errors comes about once in 2,700 runs.
CHAMBERS = 32
USUAL_COUNTED = 500_000
# Before it is counted, a chamber makes this many times its capacity in cells ...
SETTLING_FILLS = 20
# ... or this share of its count, if that is more.
SETTLING_SHARE = 0.2
# The bias falls like 1 / capacity. It is measured against chambers this much smaller ...
CAPACITY_RATIO = 4
# ... if they hold at least this many cells, and otherwise against larger ones.
LEAST_CAPACITY = 20
# A result this many errors from that of weighted paths has a bias of another kind.
LARGEST_DISCREPANCY = 4
# A run that aims at a tolerance counts this much more than the first one's error suggests.
COUNT_MARGIN = 1.6


class _ChamberFailed(NotApplicable):
    """A chamber died out, or was swamped by one brood."""


@dataclass(frozen=True)
class _Chambers:
    """Chambers of one capacity that start full of newborns of these `types`, and count so many `cells` in all."""

    schedule: Schedule
    period: float | None
    types: Ints
    capacity: int
    cells: float

    def read(self, rng: np.random.Generator, executor: Any) -> Estimate:
        """Their mean outflow, with its standard error."""
        flows = np.array(run_all(self.outflow, independent_seeds(rng, CHAMBERS), executor, "cytometer"))
        error = float(flows.std(ddof=1)) / math.sqrt(CHAMBERS)
        return Estimate(float(flows.mean()), error, "cytometer", sampled=True)

    def outflow(self, seed: np.random.SeedSequence) -> float:
        """One chamber's washed-out cells per unit of time and of capacity."""
        rng = np.random.default_rng(seed)
        count = self.cells / CHAMBERS
        settling = math.ceil(max(SETTLING_FILLS * self.capacity, SETTLING_SHARE * count))
        process = self._settled(settling, rng)
        record = process.record
        # Counting starts and stops at random times, so that it keeps no step with a synchronous population.
        settling_time = record.now - record.start
        start = record.now + settling_time * rng.random() / 4
        duration = settling_time * count / settling * rng.uniform(0.8, 1.2)
        if self.period:
            start += 2 * self.period
            duration = self.period * math.ceil(duration / self.period)
        record.wanted = MOST_RECORDED_CELLS
        process.advance(start)
        overflow_before = record.overflow
        process.advance(start + duration)
        if record.full:
            raise NotApplicable(
                f'cytometer does not apply: a period takes over {MOST_RECORDED_CELLS:,} cells. Use method="paths".'
            )
        if not record.living.size:
            raise self.failure("dies out")
        return (record.overflow - overflow_before) / (self.capacity * duration)

    def _settled(self, cells: int, rng: np.random.Generator) -> BranchingProcess:
        """A chamber that has run until it has had this many cells."""
        kinds = rng.permutation(self.types)[np.arange(self.capacity) % len(self.types)]
        founders = Founders(kinds, np.zeros(self.capacity), np.ones(self.capacity))
        process = BranchingProcess(self.schedule, founders, cells, self.capacity, rng)
        process.advance(math.inf)
        if process.largest_brood > max(2, self.capacity):
            raise self.failure(f"is swamped by a brood of {process.largest_brood}")
        if not process.record.full:
            raise self.failure("dies out or stops growing")
        return process

    def failure(self, what: str) -> _ChamberFailed:
        """The error for a chamber to which this happened."""
        return _ChamberFailed(
            f"cytometer does not apply: a chamber of {self.capacity} cells {what}. "
            'Give a larger capacity if the population grows, or use method="paths".'
        )


def cytometer_growth(
    schedule: Schedule, live: Ints, rtol: float | None, seed: Any, executor: Any, capacity: int, cells: int | None
) -> Estimate:
    """The growth rate of the `live` types in chambers of this capacity, counted over about this many cells."""
    period = period_of(schedule, "cytometer")
    capacity = whole(capacity, "capacity")
    rng = generator(seed)
    check_fits_chamber(schedule)
    chambers = _Chambers(schedule, period, live, capacity, _cells_to_count(capacity, cells))
    reading, chambers = _fastest_class(chambers, rng, executor)
    if rtol and cells is None and reading.error > rtol * reading.value:
        shortfall = reading.error / (rtol * reading.value)
        chambers = replace(chambers, cells=min(MOST_RECORDED_CELLS / 4, COUNT_MARGIN * chambers.cells * shortfall**2))
        reading = chambers.read(rng, executor)
    reading = _with_bias(reading, chambers, rng, executor)
    return _checked_against_paths(reading, schedule, live, rng, executor)


def _cells_to_count(capacity: int, cells: int | None) -> int:
    settling = CHAMBERS * SETTLING_FILLS * capacity
    counted = max(USUAL_COUNTED, settling) if cells is None else whole(cells, "cells")
    if max(counted, settling) > MOST_RECORDED_CELLS:
        raise ModelError(
            f"capacity {capacity:,} with cells {counted:,} takes more than the limit of {MOST_RECORDED_CELLS:,} cells. "
            'Give less of them, or use method="paths".'
        )
    if counted < CHAMBERS * capacity:
        raise ModelError(f"cells is {cells}, too few to fill {CHAMBERS} chambers. Give {CHAMBERS * capacity} or more.")
    return counted


def _fastest_class(chambers: _Chambers, rng: np.random.Generator, executor: Any) -> tuple[Estimate, _Chambers]:
    """A chamber can lose a class of types for good, so each class starts chambers of its own."""
    readings = []
    failure = chambers.failure("never overflows")
    for types in renewing_classes(cycles(chambers.schedule), chambers.types):
        own = replace(chambers, types=types)
        try:
            readings.append((own.read(rng, executor), own))
        except _ChamberFailed as error:
            failure = error
    if not any(reading.value for reading, _ in readings):
        raise NotApplicable(str(failure))
    return max(readings, key=lambda pair: pair[0].value)


def _with_bias(reading: Estimate, chambers: _Chambers, rng: np.random.Generator, executor: Any) -> Estimate:
    """With the bias in the note, and in the error too if it stands out of its own noise."""
    capacity = chambers.capacity
    other_capacities = [capacity * CAPACITY_RATIO]
    if capacity // CAPACITY_RATIO >= LEAST_CAPACITY:
        other_capacities.insert(0, capacity // CAPACITY_RATIO)
    for other_capacity in other_capacities:
        try:
            other = replace(chambers, capacity=other_capacity, cells=chambers.cells / 2).read(rng, executor)
        except _ChamberFailed:
            continue
        # Richardson's estimate of a term in 1 / capacity.
        factor = 1 / (capacity / other_capacity - 1)
        bias = factor * (other.value - reading.value)
        noise = abs(factor) * math.hypot(reading.error, other.error)
        note = (
            f"The bias of a chamber of {capacity} cells, which falls like 1 / capacity, is {bias:+.2g} +- "
            f"{noise:.2g} by comparison with chambers of {other_capacity}"
        )
        if abs(bias) > 2 * noise:
            return replace(reading, error=math.hypot(reading.error, bias), note=f"{note}; the error includes it.")
        return replace(reading, note=f"{note}.")
    raise NotApplicable(str(chambers.failure("lasts only by luck")))


def _checked_against_paths(
    reading: Estimate, schedule: Schedule, live: Ints, rng: np.random.Generator, executor: Any
) -> Estimate:
    """A chamber that loses its fittest types by drift cannot see so from within, and a smaller one does no better."""
    try:
        control = paths_growth(schedule, live, None, rng, executor)
    except ModelError:
        return reading
    gap = reading.value - control.value
    if abs(gap) <= LARGEST_DISCREPANCY * math.hypot(reading.error, control.error):
        return reading
    note = (
        f"The chamber's bias is {gap:+.2g} by comparison with weighted paths, and the error includes it. "
        'A chamber this small can lose the types that matter: give a larger capacity, or use method="paths".'
    )
    warn(f"cytometer: {note}")
    return replace(reading, error=math.hypot(reading.error, gap), note=note)
