"""The coarsest grid of a run. Level m of refinement divides each of its steps by m."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ...model.initial import Founders
from .cohorts import CUT, by_life
from .fast import MOST_TYPES
from .grid import is_smooth
from .lattice import common_step, on_lattice
from .remap import Transfers, remap
from .seeding import Start, cohorts_of, seed
from .segments import Run, Segment
from .shared_loss import is_shared_loss
from .state import Slab, State

# The coarsest step, as a share of the shortest time in which much happens.
STEP_PER_SCALE = 0.5
# The coarsest grid is kept to these sizes, so that several refinements take seconds: types times steps on the fast
# path; steps, and types times steps times cells, of the plain step (a tenth of that under varying rates).
FAST_ENTRIES, PLAIN_STEPS, PLAIN_PRODUCTS = 4e5, 1e4, 1e8
# Putting jumps on grid lines is worth a step this much shorter, on the fast path and off it ...
FAST_SACRIFICE, PLAIN_SACRIFICE = 64, 8
# ... and putting other times there is worth it up to this many steps in all, or at half the step.
FAST_CHEAP, PLAIN_CHEAP = 256, 40
# A segment this much shorter than a step is crossed without putting everybody on its own fine grid.
BRIEF = 16
# Steps within this factor of each other are alike.
ALIKE = 5
# Founders get at least this many cells of the coarsest grid before their long tail is carried as cohorts.
TAIL_CELLS = 200
# One grid has at most this many types times cells or steps (about 6 GB), and takes at most about an hour.
MOST_ENTRIES, MOST_PLAIN_STEPS, MOST_PRODUCTS = 3e7, 2e7, 1e12


@dataclass(frozen=True)
class Stretch:
    """A segment with its coarsest grid. The last one of a run may step past its end.

    The solution may have a kink every `window` steps, or nowhere if that is 0.
    """

    segment: Segment
    step: float
    steps: int
    window: int = 0
    courant: float = 1.0


@dataclass(frozen=True)
class Plan:
    """All that is decided before the first step.

    Attributes
    ----------
    step : float
        The usual step, on which founders are placed.
    limit : float
        Founders' densities are followed to this age.
    breaks : array
        The ages at which any law jumps.
    rough : bool
        Whether jumps lie off the grid lines, so that the error has no regular expansion.
    fixed : bool
        Whether the user chose the step. Then the scheme stays positive at the cost of order.
    """

    run: Run
    stretches: list[Stretch]
    step: float
    limit: float
    breaks: Floats
    rough: bool = False
    fixed: bool = False
    _transfers: Transfers = field(default_factory=dict)

    def seeded(self, first: Start, level: int) -> State:
        """Founders, or an earlier state, at a level."""
        return seed(first, self.run.members, self.step, level, self.limit, None if self.fixed else self.smooth_from)

    def resolves(self, level: int) -> bool:
        """Whether this level, which has just been run, resolves the laws and the densities that have no jumps."""
        step, smooth = self.step / level, [spread for spread in self.run.spreads if not spread.breaks.size]
        ages = [step * np.arange(min(spread.oldest, self.smooth_from) / step) for spread in smooth]
        counts = (
            np.diff(s.younger(edges))[None] for s, edges in zip(smooth, ages, strict=True) if s.scale >= self.step
        )
        return all(laws.resolved() for laws in self.run.laws) and all(map(is_smooth, counts))

    @cached_property
    def smooth_from(self) -> float:
        """An age past which the laws change only on the scale of the age itself."""
        horizon = max(life.horizon for laws in self.run.laws for life in laws.groups)
        return max(self.breaks.max(initial=0), min(max(horizon, TAIL_CELLS * self.step), 10 * TAIL_CELLS * self.step))

    def gridded(self, slabs: list[Slab], step: float) -> Slab:
        """The slabs as one of this step."""
        # The high-order transfer gains nothing where the laws jump, unless it has a narrow pulse to place.
        smooth = not self.fixed
        if smooth and self.breaks.size:
            narrow = len(slabs) > 1 or any(slab.step is None or slab.step < step / 2.5 for slab in slabs)
            smooth = narrow and not any(life.atom_ages.size for laws in self.run.laws for life in laws.groups)
        return remap(slabs, len(self.run.members), step, smooth, self._transfers)


def is_fast(segment: Segment) -> bool:
    """Whether the convolution can do this segment."""
    laws = segment.laws
    return segment.arrivals is None and laws.size <= MOST_TYPES and (not laws.varying or is_shared_loss(laws))


def plan_levels(run: Run, times: Floats, overshoot: bool = True) -> Plan:
    """A grid that resolves the model, and has its jumps, switches and output times on grid lines if that is cheap.

    With `overshoot`, the last stretch may step past its end rather than leave the jumps off the grid lines.
    """
    overshoot = overshoot and not run.segments[-1].laws.varying
    segments, spreads, length = run.segments, run.spreads, run.length or 1.0
    fast, finest = all(map(is_fast, segments)), _finest(run)
    needs = [min(STEP_PER_SCALE * segment.scale, segment.longest) for segment in segments]
    usual = min(
        [max((n for n in needs if n < math.inf), default=math.inf), *(STEP_PER_SCALE * s.scale for s in spreads)]
    )
    # Phases of much the same pace share one step, since a change of grid costs time and disturbs the expansion.
    alike = min((need for need in needs if need >= usual / ALIKE), default=usual)
    usual = min(usual, 2 * alike)
    needs = [
        max(need, min(usual, s.longest)) if need >= alike else need for need, s in zip(needs, segments, strict=True)
    ]
    # With no time scale but the run's own, a short run would give the founders needlessly many cells.
    usual = max(min(usual, max(length, run.oldest / 8) / 2), finest)
    limit = FAST_ENTRIES / len(run.members) * usual if fast else PLAIN_STEPS * usual
    breaks = _breaks(run)

    lengths = np.array([segment.length for segment in segments])
    starts = np.array([segment.start for segment in segments])
    exact = [cohorts_of(each, run.members).ages for each in [run.first, *run.added]] if breaks.size else []
    ages = np.concatenate([np.empty(0), *exact, *(spread.breaks for spread in spreads)])
    offsets = times - starts[np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)]
    convenient = min(usual / 2, length / (FAST_CHEAP if fast else PLAIN_CHEAP), usual) * (1 - 1e-9)
    convenient = max(convenient, usual / FAST_SACRIFICE, min(finest, usual))
    needed = min(usual / 2, max(usual / (FAST_SACRIFICE if fast else PLAIN_SACRIFICE), 4 * finest), convenient)
    lattice = math.inf
    placed: list[bool] = []
    for values in (breaks, lengths[:-1], ages, lengths[-1:], offsets):
        vital = breaks.size and len(placed) < (3 if overshoot else 4) and all(placed)
        switches = fast and len(placed) == 1
        found = common_step(values, needed if vital else min(convenient, usual / ALIKE if switches else usual), lattice)
        placed.append(found is not None)
        lattice = found or lattice

    stretches = []
    for at, (segment, need) in enumerate(zip(segments, needs, strict=True)):
        step = min(max(min(need, usual), min(finest, segment.length / BRIEF)), segment.longest)
        whole = segment.length > 0 and bool(on_lattice(lengths[at], lattice))
        beyond = at == len(segments) - 1 and overshoot and breaks.size > 0 and placed[0]
        if whole or (beyond and min(lattice, step) < segment.length):
            window = math.ceil(lattice / step - 1e-9)
            steps = round(segment.length / lattice) * window if whole else math.ceil(segment.length / lattice * window)
            stretches.append(Stretch(segment, lattice / window, steps, window if breaks.size else 0))
        else:
            steps = math.ceil(segment.length / step - 1e-9) if segment.length else 0
            stretches.append(Stretch(segment, segment.length / max(steps, 1), max(steps, segment.length > 0)))
    step = next((each.step for each in stretches if each.segment.length >= usual / BRIEF), usual)
    aligned = all(placed[:3]) and all(each.window or not each.steps for each in stretches)
    rough = breaks.size > 0 and (not aligned or (isinstance(run.first, State) and len(run.first.slabs) > 1))
    rough |= any(not s.sharp or any(profile.moving for profile in s.profiles.values()) for s in segments)
    plan = Plan(run, _graded(run, stretches), step, limit, breaks, rough)
    _check_size(plan, 4, "To follow its varying rates this run", "Shorten the run, or state the changes as a Schedule.")
    return plan


def plan_step(run: Run, step: float, courant: float) -> Plan:
    """The user's own step. A segment that is no whole number of them ends with a shorter one."""
    stretches = []
    for segment in run.segments:
        count = min(segment.length / (step * courant), 1e30)
        whole, last = math.floor(count + 1e-9), segment is run.segments[-1]
        if count - whole <= 1e-9 * whole:
            stretches.append(Stretch(segment, step, whole, 0, courant))
        elif courant < 1:
            stretches.append(Stretch(segment, step, whole + 1, 0, segment.length / (whole + 1) / step))
        elif last and whole and not segment.laws.varying:
            stretches.append(Stretch(segment, step, whole + 1))
        else:
            head, rest = _halves(segment, whole * step)
            stretches += [Stretch(head, step, whole), Stretch(rest, rest.length, 1)]
    limit = MOST_ENTRIES / 10 / len(run.members) * step
    plan = Plan(run, stretches, step, limit, _breaks(run), fixed=True)
    _check_size(plan, 1, f"With step={step:g} this run", "Take a longer step, or leave it out and give rtol.")
    return plan


def _breaks(run: Run) -> Floats:
    lives = {life for laws in run.laws for life in laws.groups}
    found = [life.breaks(run.oldest + min(run.length, life.reach(CUT))) for life in lives]
    profiles = {id(profile): profile for segment in run.segments for profile in segment.profiles.values()}.values()
    found += [np.append(p.breaks, p.end if p.end < math.inf else []) for p in profiles]
    return np.unique(np.concatenate(found))


def _age_range(run: Run) -> float:
    """The ages that the plain step has to carry."""
    lifespan = max(life.reach(CUT) for laws in run.laws for life in laws.groups)
    return min(run.length + min(run.oldest, 100 * run.length), 2 * lifespan)


def _finest(run: Run) -> float:
    """The shortest base step that can be afforded."""
    size, slow = len(run.members), [segment for segment in run.segments if not is_fast(segment)]
    effort = sum(segment.length * (10 if segment.laws.varying else 1) for segment in slow)
    return max(
        size * run.length / FAST_ENTRIES,
        sum(segment.length for segment in slow) / PLAIN_STEPS,
        math.sqrt(size * effort / PLAIN_PRODUCTS * _age_range(run)) if slow else 0,
    )


def _check_size(plan: Plan, level: int, subject: str, remedy: str) -> None:
    run, size = plan.run, len(plan.run.members)
    ages = [min(spread.oldest, 100 * spread.scale + run.length) for spread in run.spreads] if plan.fixed else []
    cells = max([run.oldest if isinstance(run.first, State) else 0, *ages]) / plan.step
    if any(each.courant < 1 for each in plan.stretches):
        cells = max(
            cells, *(cohorts_of(each, run.members).ages.max(initial=0) / plan.step for each in [run.first, *run.added])
        )
    entries = size * level * (cells + max(each.steps for each in plan.stretches))
    slow = [each for each in plan.stretches if (not is_fast(each.segment) or each.courant < 1) and each.steps]
    steps = level * sum(each.steps for each in slow)
    products = size * steps * level * _age_range(run) / plan.step if slow else 0
    if entries > MOST_ENTRIES or steps > MOST_PLAIN_STEPS or products > MOST_PRODUCTS:
        raise ModelError(
            f"{subject} needs {entries:.2g} cells (about {entries * 2e-7:.2g} GB) and {products:.2g} cell updates in "
            f"{steps:.2g} single steps. The limits are {MOST_ENTRIES:g}, {MOST_PRODUCTS:g} and {MOST_PLAIN_STEPS:g}. "
            + remedy
        )


def _halves(segment: Segment, length: float) -> tuple[Segment, Segment]:
    rest = replace(segment, start=segment.start + length, length=segment.length - length, events=())
    return replace(segment, length=length), rest


def _graded(run: Run, stretches: list[Stretch]) -> list[Stretch]:
    """Begin with ever shorter steps where a cohort is so old that its births come in a burst within one step."""
    result = []
    for at, stretch in enumerate(stretches):
        segment, step = stretch.segment, stretch.step
        newcomers = [run.first] * (at == 0) + [event for event in segment.events if isinstance(event, Founders)]
        fastest = 0.0
        for cohorts in (cohorts_of(each, run.members) for each in newcomers):
            old = cohorts[cohorts.ages > 0]
            for life, chosen in by_life(segment.laws, old) if len(old) and stretch.steps else ():
                waits = step * 0.25 ** np.arange(20)
                before, after = (life.exit.cumulative(old.ages[chosen, None] + each) for each in (0.0, waits))
                spent = (after >= before + 1).any(axis=0) & life.fertile
                fastest = max(fastest, float(spent.sum()))
        if fastest < 2:
            result.append(stretch)
            continue
        count = min(stretch.window or 2, stretch.steps)
        head, rest = _halves(segment, min(count * step, segment.length))
        parts = [replace(stretch, segment=rest, steps=stretch.steps - count)] * (stretch.steps > count)
        for _ in range(int(fastest + math.log(count, 4))):
            head, rest = _halves(head, head.length / 4)
            steps = max(6, math.ceil(rest.length / step))
            parts.append(Stretch(rest, rest.length / steps, steps))
        result += [Stretch(head, head.length / 2, 2), *parts[::-1]]
    return result
