"""The times at which the newborns' chances jump or kink, and at which a panel must therefore end.

Whatever happens suddenly at a time t, a census included, marks those who are born at t less an age at which a law is
rough. An atom of birth hands the mark back to the generation before, undiminished. A density smooths it.
"""

from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats
from ..model.hazard import SNAP
from .environment import Environment
from .linked_groups import DIVISION, FERTILITY

# Stops for jumps are placed while their number times that of a life's atoms is below this.
MOST_JUMP_WORK = 60_000
MOST_JUMPS = 6000
# The stops for kinks of the first and second generation. Halving a panel finds any others, at more cost.
MOST_KINKS = (600, 200)


@dataclass(frozen=True)
class Stops:
    """Rising `times` from the start to the end, and whether they hold every jump."""

    times: Floats
    has_all_jumps: bool


def stops_between(conditions: Environment, start: float, end: float, censuses: Floats) -> Stops:
    """The stops from `start` to `end`, including those that are due to what happens later."""
    groups = conditions.groups
    sudden = np.union1d(conditions.jump_times, censuses)
    sudden = sudden[sudden > start]
    span = sudden.max(initial=end) - start
    atoms = np.unique(np.concatenate([group.atom_ages for group in groups]))
    birth_atoms = [group.atoms_by_cause[cause] for group in groups for cause in (FERTILITY, DIVISION)]
    breaks = np.unique(np.concatenate([conditions.age_jumps, *(group.breaks(span) for group in groups)]))
    # Sums of atoms that differ by less than this are one time, as they are one age.
    merge = SNAP * atoms.min(initial=span) / 2 + 4 * conditions.slack(np.array([start]))[0]
    marks = _Marks(sudden, start, merge, np.unique(np.concatenate(birth_atoms)))
    has_all_jumps = marks.go_back(atoms, min(MOST_JUMP_WORK // (len(atoms) + 1), MOST_JUMPS))
    for most in MOST_KINKS if has_all_jumps else ():
        marks.go_back(np.union1d(breaks, atoms), most)
    exact = _apart(np.union1d(sudden, [start, end]), 2 * conditions.slack(np.array([start]))[0])
    times = np.union1d(exact, marks.times[_distance(marks.times, exact) > merge])
    times = times[(times > start + merge) & (times < end - merge) | np.isin(times, exact)]
    inside = times[(times > start) & (times < end - 2 * conditions.slack(np.array([end]))[0])]
    return Stops(np.unique([start, *inside, end]), has_all_jumps)


class _Marks:
    """A growing set of times after `start`."""

    def __init__(self, times: Floats, start: float, merge: float, birth_atoms: Floats) -> None:
        self.times = times
        self._start = start
        self._merge = merge
        self._birth_atoms = birth_atoms

    def go_back(self, ages: Floats, most: int) -> bool:
        """Add each time less each age, and those less every sum of birth atoms. Say whether `most` more sufficed."""
        limit = len(self.times) + most
        latest = self.times
        while latest.size and ages.size:
            earlier = (latest[:, None] - ages).ravel()
            earlier = _apart(np.sort(earlier[earlier > self._start]), self._merge)
            latest = earlier[_distance(earlier, self.times) > self._merge]
            if len(self.times) + len(latest) > limit:
                return False
            self.times = np.union1d(self.times, latest)
            ages = self._birth_atoms
        return True


def _apart(times: Floats, gap: float) -> Floats:
    """Sorted times, less each that follows another within `gap`."""
    return times[np.diff(times, prepend=-np.inf) > gap]


def _distance(times: Floats, others: Floats) -> Floats:
    """From each time to the nearest of the sorted others."""
    bounded = np.concatenate([[-np.inf], others, [np.inf]])
    place = np.searchsorted(bounded, times)
    return np.minimum(times - bounded[place - 1], bounded[place] - times)
