"""Births at exact ages. A cohort that divides at an exact age gives another cohort, which no grid should smear."""

from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum_by, safe_log
from ...model.hazard import SNAP
from ..laws import Laws
from ..planning.lattice import common_step, on_lattice
from ..planning.resolution import Interval
from ..scheme.indices import ranges
from ..scheme.moments import births_at_atoms
from ..state import NO_COHORTS, Cohorts
from .cohorts import birth_slack, by_life

# Times of birth are whole numbers of ticks, which add exactly however many generations pass. A run has this many.
TICKS = 2**61
# For each cohort that is allowed there may be this many births before they are merged, and this many in one round.
BIRTHS_PER_COHORT, BIRTHS_AT_ONCE = 60, 4
# A staircase is sought down to this share of the first atom's age, under this many of the largest cohorts.
FINEST_TICK, LARGEST_COHORTS = 1e-9, 64


@dataclass(frozen=True)
class Smearing:
    """From the start of `interval` on, the births of these `cohorts` at exact ages went into cells."""

    interval: Interval
    cohorts: Cohorts

    def hidden_time(self, times: Floats) -> Floats:
        """For how long the events that a smooth solution has by each time may differ from the true ones.

        If all atoms are multiples of one tick, the true solution is a staircase. Every grid much coarser than a tick
        gives the line through the middles of its steps, so a comparison of grids does not show the difference.
        """
        atoms = self.interval.laws.atom_ages
        tick = common_step(atoms, FINEST_TICK * atoms[0])
        if tick is None:
            return np.zeros(len(times))
        elapsed = times - self.interval.start
        largest = self.cohorts.ages[np.argsort(-self.cohorts.log_counts)[:LARGEST_COHORTS]]
        phases = ((elapsed[:, None] + largest) / tick + 1e-7) % 1
        hidden = tick * np.abs(phases - 0.5).max(axis=1) * (elapsed > 0)
        # A grid with every atom on one of its lines keeps the steps in their places.
        resolved = on_lattice(np.append(tick, largest), self.interval.width).all() or self.interval.width < tick / 4
        return np.zeros(len(times)) if resolved else hidden


@dataclass(frozen=True)
class _Births:
    types: Ints
    ticks: np.ndarray
    log_counts: Floats
    signs: Floats

    def __getitem__(self, chosen: np.ndarray) -> "_Births":
        return _Births(*(column[chosen] for column in vars(self).values()))


def descendants(laws: Laws, cohorts: Cohorts, length: float, most: int) -> Cohorts | None:
    """All whom the cohorts' lines bear at exact ages within `length`, with negative ages. None if over `most`."""
    if not laws.atom_ages.size or not len(cohorts):
        return NO_COHORTS
    cascade = _Cascade(laws, length, most)
    if cascade.first_birth == np.inf:
        return NO_COHORTS
    waiting = cascade.children(cohorts, np.zeros(len(cohorts), dtype=np.int64))
    found = []
    count = 0
    while waiting is not None and len(waiting.types):
        # Nobody who is waiting can add to a birth before the earliest of them has reached her first atom.
        ripe = waiting.ticks <= waiting.ticks.min() + cascade.in_ticks(cascade.first_birth * (1 - 4 * SNAP))
        found.append(born := waiting[ripe])
        count += len(born.types)
        if count + len(ripe) - len(born.types) > most:
            return None
        mothers = Cohorts(born.types, np.zeros(len(born.types)), born.log_counts, born.signs)
        waiting = cascade.children(mothers, born.ticks, waiting[~ripe])
    if waiting is None:
        return None
    if not found:
        return NO_COHORTS
    everybody = _joined(found)
    return Cohorts(everybody.types, -cascade.tick * everybody.ticks, everybody.log_counts, everybody.signs)


def newborns(laws: Laws, mothers: Ints, channel: int) -> tuple[Ints, Ints, Floats]:
    """For each type of daughter that each of `mothers` has by this channel: which mother, the type, and its share."""
    daughters, link_mothers, channels, shares = laws.links
    links = np.flatnonzero(channels == channel)
    first = np.searchsorted(link_mothers[links], mothers)
    mother, link = ranges(first, np.searchsorted(link_mothers[links], mothers, side="right") - first)
    return mother, daughters[links[link]], shares[links[link]]


class _Cascade:
    def __init__(self, laws: Laws, length: float, most: int) -> None:
        self._laws = laws
        self._length = length
        self._most = most
        self._births_left = BIRTHS_PER_COHORT * most
        self.tick = length / TICKS
        self._log_yields = {
            life: safe_log(births_at_atoms(life)) + life.atom_log_arrivals
            for life in laws.types_by_life
            if life.atom_ages.size
        }
        fertile = [life.atom_ages[(logs > -np.inf).any(axis=0)] for life, logs in self._log_yields.items()]
        self.first_birth = min(ages.min(initial=np.inf) for ages in fertile)

    def in_ticks(self, times: Floats | float) -> np.ndarray:
        return np.rint(np.minimum(times, 2 * self._length) / self.tick).astype(np.int64)

    def children(self, mothers: Cohorts, now: np.ndarray, others: _Births | None = None) -> _Births | None:
        """The births of mothers who have these ages at the ticks `now`, merged with `others`. None if too many."""
        laws = self._laws
        parts = [] if others is None else [others]
        for life, chosen in by_life(laws, mothers):
            if life not in self._log_yields:
                continue
            some = mothers[chosen]
            first = life.atoms_passed(some.ages)
            due = np.maximum(life.atoms_passed(some.ages + self.tick * (TICKS - now[chosen])) - first, 0)
            self._births_left -= int(due.sum())
            if self._births_left < 0 or due.sum() > BIRTHS_AT_ONCE * self._most:
                return None
            owner, atom = ranges(first, due)
            log_born = some.log_counts
            if some.ages.any():
                log_born = log_born - np.maximum(life.log_survival(some.ages), -1e300)
            ticks = now[chosen][owner] + self.in_ticks(life.atom_ages[atom] - some.ages[owner])
            for channel, log_yields in enumerate(self._log_yields[life]):
                birth, types, shares = newborns(laws, some.types[owner], channel)
                log_counts = log_born[owner[birth]] + log_yields[atom[birth]] + np.log(shares)
                parts.append(_Births(types, ticks[birth], log_counts, some.signs[owner[birth]])[log_counts > -np.inf])
        return self._merged(_joined(parts))

    def _merged(self, births: _Births) -> _Births:
        """Births of one type at one time, as one."""
        if len(births.types) <= 1:
            return births
        births = births[np.lexsort((births.ticks, births.types, births.signs))]
        new = np.diff(births.ticks) > self.in_ticks(birth_slack(self._laws))
        new = np.append(True, new | (np.diff(births.types) != 0) | (np.diff(births.signs) != 0))
        log_counts = log_sum_by(np.cumsum(new) - 1, births.log_counts[:, None], np.ones(len(new)), int(new.sum()))
        return _Births(births.types[new], births.ticks[new], log_counts[:, 0], births.signs[new])


def _joined(parts: list[_Births]) -> _Births:
    if not parts:
        return _Births(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))
    return _Births(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
