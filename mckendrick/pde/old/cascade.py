"""Births at atoms. A cohort that divides at an exact age gives a cohort, and no grid should smear it."""

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum_by, safe_log
from ...model.hazard import SNAP
from .cohorts import birth_slack, by_life, newborns
from .grid import Laws
from .integrals import EXITS, atom_rows, spans
from .state import Cohorts

# Atoms on no common lattice multiply cohorts without end. Past these counts each is small, and a grid takes over.
MOST_COHORTS = 100_000
MOST_WORK = 30_000_000
# One round's fixed cost, in entries.
ROUND = 300

Births = tuple[Ints, np.ndarray, Floats]  # types, times, log numbers


def cascade(laws: Laws, cohorts: Cohorts, length: float) -> Cohorts | None:
    """All descendants that the cohorts get at atoms within `length`, with negative ages. None if there are too many."""
    yields = {
        life: safe_log(atom_rows(life)[EXITS:]) + life.atom_log_arrivals for life in laws.groups if life.atom_ages.size
    }
    first = min(
        (life.atom_ages[(logs > -np.inf).any(axis=0)].min(initial=np.inf) for life, logs in yields.items()),
        default=np.inf,
    )
    if first == np.inf or not len(cohorts):
        return Cohorts()
    slack, found, count, work = birth_slack(laws), [], 0, 0

    def children(mothers: Cohorts, born: np.ndarray) -> list[Births]:
        nonlocal work
        result = []
        for life, chosen in by_life(laws, mothers):
            if life not in yields:
                continue
            ages, start = mothers.ages[chosen], life.atoms_passed(mothers.ages[chosen])
            due = life.atoms_passed((length - born[chosen]).astype(float)) - start
            log_counts = mothers.log_counts[chosen] - np.maximum(life.log_survival(ages), -1e300)
            work += int(due.sum())
            if work > MOST_WORK:
                break
            owner, atom = spans(start, np.maximum(due, 0))
            for channel, logs in enumerate(yields[life]):
                channels = laws.first_channel[mothers.types[chosen][owner]] + channel
                source, types, numbers = newborns(laws, channels, log_counts[owner] + logs[atom])
                times = (born[chosen][owner] + life.atom_ages[atom])[source]
                real = numbers > -np.inf
                result.append((types[real], times[real], numbers[real]))
        return result

    # Extended precision keeps the thousandth generation on its lattice.
    waiting = children(cohorts, -cohorts.ages.astype(np.longdouble))
    while work <= MOST_WORK and any(len(part[0]) for part in waiting):
        types, times, logs = _merged(waiting, laws.size, slack)
        # Nobody who is waiting can add to a birth before the earliest of them has reached the first atom.
        ripe = times < times.min() + first * (1 - 4 * SNAP)
        found.append(Cohorts(types[ripe], -times[ripe].astype(float), logs[ripe], np.ones(ripe.sum())))
        count, work = count + len(found[-1]), work + ROUND + len(times)
        if count + (~ripe).sum() > MOST_COHORTS:
            return None
        mothers = Cohorts(types[ripe], np.zeros(ripe.sum()), logs[ripe], found[-1].signs)
        waiting = [(types[~ripe], times[~ripe], logs[~ripe]), *children(mothers, times[ripe])]
    if work > MOST_WORK:
        return None
    return Cohorts(*map(np.concatenate, zip(*(vars(part).values() for part in found), strict=True)))


def _merged(parts: list[Births], size: int, slack: float) -> Births:
    """Births of one type at one time, as one."""
    types, times, logs = (np.concatenate(column) for column in zip(*parts, strict=True))
    if len(times) == 1:
        return types, times, logs
    rounded = times.astype(float)
    order = np.argsort(rounded) if size == 1 else np.lexsort((rounded, types))
    types, times, logs = types[order], times[order], logs[order]
    new = np.append(True, (np.diff(times) > slack) | (np.diff(types) != 0))
    return types[new], times[new], log_sum_by(np.cumsum(new) - 1, logs[:, None], np.ones(len(logs)), new.sum())[:, 0]
