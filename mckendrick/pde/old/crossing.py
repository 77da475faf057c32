"""Takes everybody through one stretch: cohorts along their characteristics, and cells by an engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import log_sum
from ...model.hazard import SNAP
from . import cohorts as exact
from .cascade import cascade
from .engines import run_constant
from .grid import Laws
from .outputs import Stencils
from .particles import as_particles, as_slabs, split
from .plain import Extras, PlainRun
from .plan import BRIEF, Plan, Stretch, is_fast
from .remap import mixed
from .seeding import in_cells, node_arrivals
from .shared_loss import SharedLoss
from .state import FLOWS, Cohorts, Forcing, Slab, State, Track

# Up to this level a brief stretch is always crossed by particles, since a change of method would spoil extrapolation.
PARTICLE_LEVELS = 24
# Each brief stretch adds a slab of newborns. More than this many are merged.
MOST_SLABS = 16


@dataclass(frozen=True)
class Crossed:
    """A stretch at one level.

    Attributes
    ----------
    readings, doubt : (time, type + flow) and (time, type) arrays
        At the times asked for, the last being the stretch's end. Flows count from its start.
    view : callable
        The state at one of those times, good to second order.
    state : State
        At the end.
    exact : bool
        Whether there were only cohorts, so that no grid took part.
    smeared : bool
        Whether births at atoms were too many to keep apart.
    """

    readings: Floats
    doubt: Floats
    view: Callable[[int], State]
    state: State
    work: float
    exact: bool = False
    smeared: bool = False


class Crosser:
    """One stretch and its output times, at any level. What does not depend on the level is worked out once."""

    def __init__(self, plan: Plan, stretch: Stretch, times: Floats, most_cells: int) -> None:
        self._plan, self._stretch, self._laws = plan, stretch, stretch.segment.laws
        self._times, self._most_cells = np.append(times, stretch.segment.length), most_cells
        self._atoms = max((life.atom_ages.max(initial=0) for life in self._laws.groups), default=0.0)
        self._known: tuple[bytes, Cohorts, bool, Floats, Cohorts] | None = None

    def __call__(self, state: State, level: int) -> Crossed:
        stretch, plan = self._stretch, self._plan
        step, length = stretch.step / level, stretch.segment.length
        if stretch.courant < 1:
            state = in_cells(state, step)
        slabs, carried = [slab for slab in state.slabs if slab.counts.size], []
        brief = length < plan.step / BRIEF and (level <= PARTICLE_LEVELS or length * level < plan.step)
        if stretch.courant == 1 and (brief or step < plan.step * plan.fixed):
            slabs = slabs if len(slabs) <= MOST_SLABS else [plan.gridded(slabs, plan.step / level)]
            carried, slabs = [split(slab, plan.breaks, length, level) for slab in slabs], []
        steps = stretch.steps * level
        stencils = Stencils.at(self._times / (step * stretch.courant), steps, stretch.window * level)
        arrivals = stretch.segment.arrivals
        extras = Extras(
            stretch.segment.start,
            stretch.courant,
            node_arrivals(arrivals, plan.run.members, step, plan.limit) if arrivals else None,
            shown=stencils.shown(steps),
            whole=stencils.last()[0],
            most_cells=self._most_cells,
        )
        stepped = self._laws.varying and not (is_fast(stretch.segment) and stretch.courant == 1)
        cross = self._varying if stepped else self._constant
        return cross(state, plan.gridded(slabs, step), carried, steps, stencils, extras)

    def _family(self, cohorts: Cohorts) -> tuple[Cohorts, bool, Floats, Cohorts]:
        """The cohorts with their descendants at atoms, whether those are all, their readings, and who is left."""
        key = b"".join(column.tobytes() for column in vars(cohorts).values())
        if self._known is None or self._known[0] != key:
            span = max(self._times[-1], self._stretch.step * self._stretch.steps * self._stretch.courant)
            descendants = cascade(self._laws, cohorts, span)
            family = cohorts + (descendants or Cohorts())
            left = exact.aged(self._laws, family, self._times[-1]).present(self._laws.size)
            self._known = key, family, descendants is not None, exact.readings(self._laws, family, self._times), left
        return self._known[1:]

    def _constant(
        self, state: State, slab: Slab, carried: list[Slab], steps: int, stencils: Stencils, extras: Extras
    ) -> Crossed:
        laws, times, size, step = self._laws, self._times, self._laws.size, slab.step or 0.0
        family, sharp, known, left = self._family(state.cohorts)
        particles = as_particles(carried)
        if carried:
            known = np.logaddexp(known, exact.readings(laws, particles, times))

        def forcing(cut: float, count: int) -> Forcing | None:
            parts = (
                exact.forcing(laws, family, step, count, sharp, cut),
                exact.forcing(laws, particles, step, count, False, cut),
            )
            return Forcing.sum(parts)

        def others(at: int) -> tuple[tuple[Slab, ...], Cohorts]:
            slabs = as_slabs(exact.aged(laws, particles, times[at]), carried, times[at]) if carried else ()
            return slabs, left if at == len(times) - 1 else exact.aged(laws, family, times[at])

        gradual = any(life.fertile and (life.division.pieces or life.fertility.pieces) for life in laws.groups)
        work = 2e-7 * len(particles) * len(times)
        loss = SharedLoss(laws, extras.start, step, steps) if laws.varying else None
        if (
            not slab.counts.size
            and extras.arrivals is None
            and loss is None
            and not carried
            and (not len(family) or (sharp and not gradual))
        ):
            doubt = np.zeros((len(times), size))
            return Crossed(known, doubt, lambda at: State(size, *others(at)), State(size, (), left), work, True)

        lines = np.arange(steps + 1) if loss else stencils.lines(steps)
        # A total can be smoother than its parts, so interpolate them together unless cohorts jump at atoms.
        jointly = bool(loss or (not self._atoms and len(family + particles) > 0 and stencils.past.any()))
        if jointly:
            on_lines = exact.readings(laws, family + particles, lines * np.float64(step))
        else:
            on_lines = known[np.minimum(np.searchsorted(stencils.before, lines), len(times) - 1)]
        if is_fast(self._stretch.segment) and extras.courant == 1:
            everybody = float(log_sum(state.log_sizes()))
            track = run_constant(laws, slab, forcing, steps, lines, extras, everybody, on_lines[:, :size])
        else:
            track, _ = PlainRun(laws, slab, forcing(np.inf, steps), steps, extras).run(lines)
        if jointly:
            readings, doubt = _joined(track.readings, track.doubt, on_lines)
            readings, doubt = stencils.read(lines, loss.readings(readings, size) if loss else readings, doubt)
        else:
            readings, doubt = _joined(*stencils.read(lines, track.readings, track.doubt), known)

        def view(at: int) -> State:
            slabs, cohorts = others(at)
            seen = State(size, (*_around(track, stencils, at), *slabs), cohorts)
            return loss.state(seen, times[at]) if loss else seen

        cells = mixed(
            [(track.cells(line), weight) for line, weight in zip(*stencils.last(self._plan.fixed), strict=True)]
        )
        state = State(size, (cells, *others(len(times) - 1)[0]), left)
        state = loss.state(state, times[-1]) if loss else state
        return Crossed(readings, doubt, view, state, work + track.work, smeared=not sharp)

    def _varying(
        self, state: State, slab: Slab, carried: list[Slab], steps: int, stencils: Stencils, extras: Extras
    ) -> Crossed:
        laws, segment, times, count = self._laws, self._stretch.segment, self._times, len(state.cohorts)
        shortfall = min(4 * SNAP * self._atoms, (slab.step or 0) / 2) if segment.sharp and not carried else 0.0
        riders = state.cohorts + as_particles(carried)
        ends = {rate: profile.end for rate, profile in segment.profiles.items()}
        extras = replace(
            extras, riders=riders, shortfall=shortfall, varying=True, age_breaks=segment.age_breaks, ends=ends
        )
        lines = stencils.lines(steps)
        track, ridden = PlainRun(laws, slab, None, steps, extras).run(lines)
        readings, doubt = stencils.read(lines, track.readings, track.doubt)

        def others(line: int, elapsed: float) -> tuple[tuple[Slab, ...], Cohorts]:
            everyone, own = replace(ridden[line], ages=riders.ages + elapsed), np.arange(len(riders)) < count
            return as_slabs(everyone[~own], carried, elapsed), everyone[own]

        def view(at: int) -> State:
            slabs, cohorts = others(stencils.before[at], times[at])
            return State(laws.size, (*_around(track, stencils, at), *slabs), cohorts)

        slabs, cohorts = others(steps, times[-1] - shortfall)
        cohorts = cohorts.present(laws.size)
        if shortfall and len(cohorts):
            cohorts, flows = _meet_atoms(laws, cohorts, shortfall)
            readings[-1, -len(FLOWS) :] = np.logaddexp(readings[-1, -len(FLOWS) :], flows)
        state = State(laws.size, (track.cells(steps), *slabs), cohorts)
        readings[-1, : laws.size] = state.log_sizes()
        return Crossed(readings, doubt, view, state, track.work)


def _meet_atoms(laws: Laws, cohorts: Cohorts, moment: float) -> tuple[Cohorts, Floats]:
    """The cohorts after the last moment of a stretch, with those born at atoms in it, and the logs of its flows."""
    family = cohorts + (cascade(laws, cohorts, moment) or Cohorts())
    flows = exact.readings(laws, family, np.array([moment]))[0, -len(FLOWS) :]
    return exact.aged(laws, family, moment).present(laws.size), flows


def _joined(readings: Floats, doubt: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Readings with those of the cohorts added, and the doubt as a share of the sum."""
    both, size = np.logaddexp(readings, others), doubt.shape[1]
    share = np.where(readings[:, :size] > -np.inf, np.exp(readings[:, :size] - np.maximum(both[:, :size], -1e300)), 0)
    return both, np.minimum(doubt, 1e30) * np.where(both[:, :size] > -np.inf, share, 1)


def _around(track: Track, stencils: Stencils, at: int) -> list[Slab]:
    """The cells at an output time, as a blend of the lines on either side."""
    line, past = int(stencils.before[at]), float(stencils.past[at])
    if not past:
        return [track.cells(line)]
    parts = ((track.cells(line), 1 - past), (track.cells(line + 1), past))
    return [replace(slab, counts=slab.counts * weight) for slab, weight in parts]
