"""What changes with time during a run: the models, the kills, and where the rates that vary are rough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from .._util.log_sums import safe_log
from ..model.cycle import LifeCycle
from ..model.events import Add, kept_share
from ..model.initial import Founders, read_founders
from ..model.life import Life
from ..model.model import life_cycle
from ..model.panels import Panels, approximate
from ..model.schedule import SAME_TIME, Phase, Schedule, phases
from ..model.varying import Varying
from .discretisation import Refinement, roughness
from .linked_groups import LinkedGroup, groups_of

# A function of time is searched at this many times in a run, and at no fewer than this many in any phase.
TIME_PROBES = 20_000
FEWEST_SAMPLES_OF_RATE = 200
# A function of age and time is searched at this many ages for its changes in time, at fewer times, and vice versa.
CROSS_PROBES = 96
PROBES_WITH_AGE = 4000
# A smooth function needs far fewer halvings of an interval than this.
MOST_SEARCH_HALVINGS = 30


@dataclass(frozen=True)
class TimeMesh:
    """Panel i runs from edges[i], which it leaves out, to edges[i + 1]. The last has no length.

    `cycle` (panel,) is the place of the life cycle that holds in it, and `log_kept` (panel, type) is the log of the
    share that the events at its start leave.
    """

    edges: Floats
    cycle: Ints
    log_kept: Floats
    slack: Floats

    def panel_after(self, time: Floats | float) -> Ints:
        """The panel that holds the moment just after each time."""
        return np.searchsorted(self.edges - self.slack, time, side="right") - 1

    def from_panel(self, first: int) -> "TimeMesh":
        """Without the panels in front of this one."""
        return TimeMesh(self.edges[first:], self.cycle[first:], self.log_kept[first:], self.slack[first:])


@dataclass(frozen=True)
class Entrance:
    """Individuals who come in at this time, of whom the events that follow at once leave the share `kept` by type."""

    time: float
    founders: Founders
    kept: Floats


class Environment:
    """A schedule from `start` to `end`, for the `live` types. Nobody is older than `oldest` at the start.

    The last model holds on after `end`, and its rates are not searched there.
    """

    def __init__(self, schedule: Schedule, start: float, end: float, live: Ints, oldest: float) -> None:
        self.start = start
        self.end = end
        self.span = end - start or 1.0
        self.type_count = len(schedule.types)
        self.phases = phases(schedule, start, end)
        self.cycles = list(dict.fromkeys(life_cycle(phase.model) for phase in self.phases))
        self.groups = groups_of(self.cycles, live)
        self._live = live
        self.oldest = oldest
        self._starts = np.array([phase.start for phase in self.phases])
        places = {cycle: place for place, cycle in enumerate(self.cycles)}
        self._cycle = np.array([places[life_cycle(phase.model)] for phase in self.phases])
        self._log_kept = safe_log(np.array([_kept(phase, 0) for phase in self.phases]))
        self._time_cuts: dict[int, Floats] = {}

    def slack(self, times: Floats) -> Floats:
        """How far from each of these times another is still the same time."""
        return SAME_TIME * np.maximum(np.abs(times), max(abs(self.start), abs(self.end)))

    def mesh(self, edges: Floats) -> TimeMesh:
        """The mesh with these edges, among which must be every change of phase that they span."""
        slack = self.slack(edges)
        phase = np.searchsorted(self._starts, edges + slack, side="right") - 1
        begins_phase = edges - slack <= self._starts[phase]
        return TimeMesh(edges, self._cycle[phase], np.where(begins_phase[:, None], self._log_kept[phase], 0.0), slack)

    def entries(self, founders: Founders, with_first_events: bool) -> list[Entrance]:
        """The founders, and those whom `Add` brings."""
        first = self.phases[0]
        found = [Entrance(self.start, founders, _kept(first, 0 if with_first_events else len(first.events)))]
        for phase in self.phases if with_first_events else self.phases[1:]:
            for place, event in enumerate(phase.events):
                if isinstance(event, Add):
                    added = read_founders(event.population, life_cycle(phase.model), "Add")
                    found.append(Entrance(phase.start, added, _kept(phase, place)))
        return found

    @cached_property
    def jump_times(self) -> Floats:
        """The times at which a phase begins, or a rate jumps or kinks."""
        return np.unique(np.concatenate([self._starts, *(search.jumps for search in self._searches)]))

    def time_cuts(self, resolution: Refinement) -> Floats:
        """Times between which this resolution's Gauss rule suits every function of time."""
        if resolution.level not in self._time_cuts:
            cuts = [search.time_cuts(resolution) for search in self._searches]
            self._time_cuts[resolution.level] = np.unique(np.concatenate([np.empty(0), *cuts]))
        return self._time_cuts[resolution.level]

    @cached_property
    def age_jumps(self) -> Floats:
        """The ages at which a function of age and time was found to jump or kink."""
        return np.unique(np.concatenate([np.empty(0), *(search.age_jumps for search in self._searches)]))

    @cached_property
    def _searches(self) -> list["_Search"]:
        return [search for phase in self._spells() for search in self._search(phase)]

    def _spells(self) -> Iterator[Phase]:
        """The phases that have any length, joined where only an event parts them."""
        begun = self.phases[0]
        for phase, following in zip(self.phases, [*self.phases[1:], None], strict=True):
            if following is None or following.model is not phase.model:
                if phase.end > begun.start:
                    yield Phase(begun.start, phase.end, phase.model, ())
                begun = following or begun

    def _search(self, phase: Phase) -> Iterator["_Search"]:
        cycle = life_cycle(phase.model)
        share = (phase.end - phase.start) / (self.end - self.start)
        factors = {factor for group in self.groups for factor in group.inheritance}
        for rate, life in _varying_rates(cycle, self.cycles.index(cycle), self.groups).items():
            oldest = min(self.oldest + phase.end - self.start, life.end, max(life.horizon, self.oldest))
            is_pure_number = rate.base is not None or rate in factors
            unit = min(life.scale, self.span) if is_pure_number else 1.0
            yield _Search(rate, phase, oldest if rate.uses_age else 0.0, share, unit)


class _Search:
    """Where one rate is rough during one phase. `share` is that phase's share of the run.

    An error in the function counts by its integral over `unit`, which is 1 for a rate and a time for a pure number.
    """

    def __init__(self, rate: Varying, phase: Phase, oldest: float, share: float, unit: float) -> None:
        start = phase.start
        end = phase.end
        self._rate = rate
        self._unit = unit
        self._ages = _probe_ages(rate, oldest)
        self._ends = np.array([start, end])
        self._found: Floats | None = None
        declared = rate.jump_times(start, end)
        if declared is None:
            count = max(round(share * (PROBES_WITH_AGE if oldest else TIME_PROBES)), FEWEST_SAMPLES_OF_RATE)
            panels = _panels_of(self._by_time, start, end, count, rate.label)
            self.jumps = panels.breaks
            if oldest:
                self.jumps = self.jumps[_stand_still(rate, self._ages[:, None], self.jumps, end - start)]
            self._found = _wide_edges(panels)
        else:
            self.jumps = np.asarray(declared, dtype=float)
        self.age_jumps = self._search_ages(oldest) if oldest else np.empty(0)

    def time_cuts(self, resolution: Refinement) -> Floats:
        """The edges that the search found, or else halvings of the intervals between the declared jumps."""
        if self._found is not None:
            return self._found
        edges = np.union1d(self._ends, self.jumps)
        low = edges[:-1]
        width = np.diff(edges)
        cuts = [np.empty(0)]
        for _ in range(MOST_SEARCH_HALVINGS):
            poor = self._roughness(low, width, resolution) > resolution.tolerance
            if not poor.any():
                break
            half = width[poor] / 2
            cuts.append(low[poor] + half)
            low = np.concatenate([low[poor], cuts[-1]])
            width = np.tile(half, 2)
        return np.concatenate(cuts)

    def _roughness(self, low: Floats, width: Floats, resolution: Refinement) -> Floats:
        def values(places: Floats) -> Floats:
            times = low[:, None] + width[:, None] * places
            return self._by_time(times.ravel()).reshape(*times.shape, -1).swapaxes(1, 2)

        return roughness(values, len(resolution.gauss.points)).max(axis=1) * width / self._unit

    def _by_time(self, times: Floats) -> Floats:
        """(time, probed age)."""
        return np.broadcast_to(self._rate(self._ages, times[:, None]), (len(times), len(self._ages)))

    def _search_ages(self, oldest: float) -> Floats:
        """The ages at which the rate jumps, at a few times and between any two jumps in time."""
        edges = np.union1d(self._ends, self.jumps)
        middles = (edges[1:] + edges[:-1]) / 2
        times = np.union1d(middles[:: 1 + len(middles) // CROSS_PROBES], np.linspace(edges[0], edges[-1], 17)[1::2])

        def by_age(ages: Floats) -> Floats:
            return np.broadcast_to(self._rate(ages[:, None], times), (len(ages), len(times)))

        ages = _panels_of(by_age, 1e-9 * oldest, oldest * (1 - 1e-6), PROBES_WITH_AGE, self._rate.label).breaks
        return ages[_stand_still(lambda time, age: self._rate(age, time), times[:, None], ages, oldest)]


def _stand_still(f: Callable[[Floats, Floats], Floats], others: Floats, places: Floats, span: float) -> np.ndarray:
    """Whether f(other, place) still jumps at each place when the other argument moves a little.

    A jump that moves is left to the steps along each life.
    """
    moved = others - 1e-5 * (others - others.min() / 2 - others.max() / 2)
    before, after = (f(moved, places + side * 1e-9 * span) for side in (-1, 1))
    return np.count_nonzero(np.abs(after - before) > 1e-5 * (after + before), axis=0) > 0


def _varying_rates(cycle: LifeCycle, place: int, groups: list[LinkedGroup]) -> dict[Varying, Life]:
    """Every function of time that acts on a live type, with the life of one such type."""
    owners = {}
    for group in groups:
        for term in group.terms[place]:
            if term.factor:
                owners[term.factor] = cycle.lives[group.types[term.member]]
        for at in group.types:
            owners |= dict.fromkeys(cycle.lives[at].all_varying, cycle.lives[at])
    return owners


def _kept(phase: Phase, first: int) -> Floats:
    """The share of each type that is left by the events at a phase's start, from the one at place `first` on."""
    types = phase.model.types
    shares = [kept_share(event, types) for event in phase.events[first:] if not isinstance(event, Add)]
    return np.prod([np.ones(len(types)), *shares], axis=0)


def _probe_ages(rate: Varying, oldest: float) -> Floats:
    if not oldest:
        return np.zeros(1)
    evenly = (np.arange(CROSS_PROBES * 2 // 3) + 0.5) / (CROSS_PROBES * 2 // 3)
    young = np.geomspace(1e-4, 0.1, CROSS_PROBES // 3)
    declared = np.array(rate.breaks) * (1 + 1e-6)
    return np.concatenate([oldest * evenly, oldest * young, declared[declared < oldest]])


def _panels_of(f: Callable[[Floats], Floats], start: float, end: float, count: int, label: str) -> Panels:
    """Panels on which every column of f is smooth, as far as `count` probes can tell."""
    probes = start + (end - start) * (np.arange(count) + 0.5) / count
    values = f(probes)
    # Unequal weights keep one column's jump from cancelling another's.
    weights = np.sqrt(np.arange(values.shape[1]) + 2) / np.maximum(values.max(axis=0), 1e-6 * values.max() or 1.0)
    return approximate(lambda x: f(x) @ weights, np.array([start, end]), probes, values @ weights, end - start, label)


def _wide_edges(panels: Panels) -> Floats:
    """The edges, less those that crowd round a jump, which the break itself marks."""
    is_wide = np.diff(panels.edges) > 1e-9 * np.ptp(panels.edges)
    return panels.edges[1:-1][is_wide[:-1] | is_wide[1:]]
