"""Cohorts of one exact age, followed along their characteristics under the rates that depend on age alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum, log_sum_by, safe_log
from ...model.hazard import SNAP
from ...model.life import Life
from .grid import Laws
from .integrals import EXITS, integrate
from .state import BIRTHS, DIVISIONS, FLOWS, IMMIGRANTS, Cohorts, Forcing

# Entries of a (cohort, time) array that are worked on at once.
BATCH = 500_000
# Individuals are followed until exp(-this) of them is left, unless the population falls about as far.
CUT = 50.0
# A brief pulse meets the same ages in every period, so this many batches of their births are kept.
REMEMBERED = 16


def by_life(laws: Laws, cohorts: Cohorts, width: int = 1) -> Iterator[tuple[Life, Ints]]:
    """Each life with the indices of its cohorts, in batches that keep (cohort, width) arrays small."""
    if not len(cohorts):
        return
    index = {life: at for at, life in enumerate(laws.groups)}
    group = np.array([index[life] for life in laws.lives])[cohorts.types]
    order = np.argsort(group, kind="stable")
    ends, batch = np.searchsorted(group[order], np.arange(len(index) + 1)), max(1, BATCH // max(width, 1))
    for life, at in index.items():
        for start in range(ends[at], ends[at + 1], batch):
            yield life, order[start : min(start + batch, ends[at + 1])]


def log_kept(life: Life, ages: Floats, times: Floats) -> Floats:
    """(cohort, time): the log of the chance of lasting that long. An overdue cohort lasts no time."""
    later = life.log_survival(np.maximum(ages[:, None] + np.append(0.0, times), 0))
    possible = later[:, :1] > -np.inf
    return np.where(possible, later[:, 1:] - np.where(possible, later[:, :1], 0), np.where(times > 0, -np.inf, 0))


def shares(life: Life, ages: Floats, times: Floats, atom_births: bool) -> tuple[Floats, Floats]:
    """Between consecutive times: the share kept (cohort, n), and the events (row, cohort, n) per individual present."""
    edges = np.maximum(ages[:, None] + times, 0)
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    first: np.ndarray | slice = slice(None)
    back = first
    if len(ages) > 8 and np.ptp(gaps := np.diff(times)) <= 1e-9 * gaps[0]:
        # Cohorts that are whole steps apart, or differ only in type, pass through the same intervals.
        _, first, back = np.unique(np.rint(high / gaps[0] * 1e9), return_index=True, return_inverse=True)
    found = integrate(life, low[first], high[first], atom_births)
    return found.kept[back].reshape(len(ages), -1), found.events[:, back].reshape(len(found.events), len(ages), -1)


def forcing(laws: Laws, cohorts: Cohorts, step: float, steps: int, sharp: bool, cut: float) -> Forcing | None:
    """The cohorts' births in each step, until their survival has fallen by exp(-cut). None if there are none.

    `sharp` leaves out births at atoms, which are cohorts themselves.
    """
    parts = []
    for life, chosen in by_life(laws, cohorts, steps):
        gradual = life.division.pieces or life.fertility.pieces
        if not life.fertile or not (gradual or (not sharp and life.atom_ages.size)):
            continue
        some = cohorts[chosen]
        used = min(steps, lifespan(life, max(some.ages.max(), 0), cut, step, -some.ages.min()))
        if not some.ages.any() and not life.atom_ages.size:
            cells = laws.on_grid(life, step, used + 1)[0]
            events, alive = cells.events[EXITS:, None, :used], cells.log_start[:used]
        else:
            events, alive = _births_by_step(laws, life, some.ages, step, used, sharp)
        mothers, group = np.unique(some.types, return_inverse=True)
        for channel, each in enumerate(events):
            logs = log_sum_by(group, some.log_counts[:, None] + alive + safe_log(each), some.signs, len(mothers))
            parts.append((laws.first_channel[mothers] + channel, logs))
    if not any((logs > -np.inf).any() for _, logs in parts):
        return None
    log_scale = np.full(max(logs.shape[1] for _, logs in parts), -1e300)
    for _, logs in parts:
        log_scale[: logs.shape[1]] = np.maximum(log_scale[: logs.shape[1]], logs.max(axis=0))
    births = np.zeros((len(laws.channel_mother), len(log_scale)))
    for channels, logs in parts:
        births[channels, : logs.shape[1]] += np.exp(logs - log_scale[: logs.shape[1]])
    return Forcing(laws.mixing @ births, log_scale)


def _births_by_step(
    laws: Laws, life: Life, ages: Floats, step: float, steps: int, sharp: bool
) -> tuple[Floats, Floats]:
    """Births (channel, cohort, step) per individual present, and the log of the share (cohort, step) that is."""
    key = life, ages.tobytes(), f"{step:.13e}", steps, sharp
    if key not in laws.recent:
        times = step * np.arange(steps + 1, dtype=float)
        if len(laws.recent) >= REMEMBERED:
            del laws.recent[next(iter(laws.recent))]
        laws.recent[key] = shares(life, ages, times, not sharp)[1][EXITS:], log_kept(life, ages, times[:-1])
        laws.intervals += len(ages) * steps
    return laws.recent[key]


def lifespan(life: Life, oldest: float, cut: float, step: float, wait: float = 0.0) -> int:
    """The steps after which survival from any age up to `oldest` has fallen by exp(-cut), if the wait is over."""
    age = life.end
    if cut < np.inf:
        log_survival = float(life.log_survival(np.array([oldest]))[0]) if oldest else 0.0
        age = life.reach(cut - 16 * np.floor(log_survival / 16))
    return int(min((age + max(wait, 0)) / step + 2, 2**60))


def readings(laws: Laws, cohorts: Cohorts, times: Floats) -> Floats:
    """(time, type + flow): the logs of the cohorts' sizes and of their own exits, and of births still to come."""
    result = np.full((laws.size + len(FLOWS), len(times)), -np.inf)
    for life, chosen in by_life(laws, cohorts, len(times)):
        some = cohorts[chosen]
        born = some.ages[:, None] + times >= -birth_slack(laws)
        alive, counts, signs = log_kept(life, some.ages, times), some.log_counts[:, None], some.signs[:, None]
        part = np.full(result.shape, -np.inf)
        part[: laws.size] = log_sum_by(some.types, np.where(born, counts + alive, -np.inf), some.signs, laws.size)
        part[BIRTHS] = log_sum(np.where(born & (some.ages[:, None] < 0), counts, -np.inf), signs)
        part[DIVISIONS:IMMIGRANTS] = log_sum(counts + safe_log(_exits(life, some.ages, times, alive)), signs, axis=1)
        result = np.logaddexp(result, part)
    return result.T


def aged(laws: Laws, cohorts: Cohorts, time: float) -> Cohorts:
    """The cohorts after this time, in the same order; those gone or not yet born have no individuals."""
    log_counts = np.where(cohorts.ages + time >= -birth_slack(laws), cohorts.log_counts, -np.inf)
    for life, chosen in by_life(laws, cohorts):
        log_counts[chosen] += log_kept(life, cohorts.ages[chosen], np.array([time]))[:, 0]
    return replace(cohorts, ages=np.maximum(cohorts.ages + time, 0), log_counts=log_counts)


def birth_slack(laws: Laws) -> float:
    """A birth this far in the future has happened, because its mother counts as having reached her atom."""
    return SNAP * min((life.atom_ages[0] for life in laws.groups if life.atom_ages.size), default=0.0)


def newborns(laws: Laws, channels: Ints, log_births: Floats) -> tuple[Ints, Ints, Floats]:
    """From births by channel: the entry that each group of newborns comes from, its type, and its log number."""
    links = laws.mixing[:, channels]
    if isinstance(links, np.ndarray):
        types, source = np.nonzero(links)
        return source, types, log_births[source] + np.log(links[types, source])
    links = links.tocoo()
    return links.col, links.row.astype(np.intp), log_births[links.col] + np.log(links.data)


def _exits(life: Life, ages: Floats, times: Floats, alive: Floats) -> Floats:
    """(exit, cohort, time): the share of each cohort that has left by each cause."""
    causes = [at for at, hazard in enumerate(life.hazards[1:]) if hazard]
    result = np.zeros((EXITS, len(ages), len(times)))
    if len(causes) <= 1:
        result[causes] = -np.expm1(alive)
        return result
    if (old := ages > 0).any():
        events = shares(life, ages[old], np.append(0.0, times), False)[1][:EXITS]
        before = np.column_stack([np.zeros(old.sum()), alive[old, :-1]])
        result[:, old] = np.cumsum(events * np.exp(before), axis=2)
    if not old.all():
        # All who start from birth share one running integral.
        marks, back = np.unique(np.maximum(ages[~old, None] + times, 0), return_inverse=True)
        found = integrate(life, np.append(0.0, marks[:-1]), marks)
        sums = np.cumsum(found.events[:EXITS] * np.exp(found.log_start), axis=1)
        result[:, ~old] = sums[:, back.reshape(-1, len(times))]
    return result
