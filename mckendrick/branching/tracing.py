"""Decides how far to follow lives, and in which steps."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._util.checks import Floats, Ints
from ..model.varying import Varying
from .broods import LASTS, SMALLEST, SURE_TO_LAST
from .checkpoints import Checkpoint
from .discretisation import Refinement, roughness
from .environment import Environment, TimeMesh
from .lifelines import Lifelines, lifelines_of
from .linked_groups import DIVISION, LOSS, SWITCH, LinkedGroup
from .newborn_lines import Newborns
from .occupancy import hazard_passed
from .steps import CERTAIN, LineSteps, Lives, cut_into_steps, hazards_in

# The values that one run may compute. It takes about half a minute.
MOST_WORK = 1.2e8
# Laying out a batch of lives costs as much as this many values.
OVERHEAD = 4000
# For ever, lives are followed for this much more hazard than a common chance needs, for the sake of a rare one.
RAREST_LOG = 20.0
# A panel's chances may grow e**7 times, so what comes before this much hazard in it still counts in full.
LONG_DECAY = 10.0
# Steps are cut again at most this many times.
MOST_TRACING_ROUNDS = 12
# The search for a rough place splits an interval into this many parts, at most this many times over.
SPLIT = 8
MOST_SPLITS = 16


class TooMuchWork(Exception):
    """A run has passed its limit on work."""


class LivesTooLong(Exception):
    """Some lives outlast the periods that were laid out."""


class Tracer:
    """Follows lives under some conditions at one resolution, and counts the work."""

    # Lives are followed for this much more hazard than is enough, so that they serve while the chances fall.
    SPARE_HAZARD = 8.0

    def __init__(self, conditions: Environment, resolution: Refinement) -> None:
        self.conditions = conditions
        self.resolution = resolution
        self.work = 0.0
        # The chances (member, census or 1, 2) of whoever reaches the mesh's end. At a census she has lasted.
        self.beyond_mesh: Callable[[LinkedGroup], Floats] = _has_lasted
        # The times at which the lives of some groups reach those chances, short of the mesh's end.
        self.ends: dict[LinkedGroup, float] = {}
        # Whether the mesh ends with the last period that was laid out, so that all lives must be over by then.
        self.must_end = False
        # How long the lives of each group mattered the last time.
        self.reach = {group: 32 * group.scale for group in conditions.groups}
        # The latest in time comes first.
        self.checkpoints: dict[LinkedGroup, list[Checkpoint]] = {group: [] for group in conditions.groups}

    def spend(self, work: float) -> None:
        """Count work, and stop the run at its limit."""
        self.work += work
        if self.work > MOST_WORK:
            raise TooMuchWork

    def enough_hazard(self, group: LinkedGroup, newborns: Newborns, panel: int) -> float:
        """The hazard after which a life is negligible, even beside the smallest chance of lasting in this panel."""
        smallest = newborns.chances[newborns.slot[panel]][:, group.types, :, LASTS].min()
        return self.resolution.negligible_log - math.log(max(smallest, SMALLEST))

    def lifelines(
        self, group: LinkedGroup, mesh: TimeMesh, birth: Floats, age: Floats, panel: Ints, enough: float
    ) -> Lifelines:
        """The lives of individuals who have these ages in these panels."""
        checkpoint = next((each for each in reversed(self.checkpoints[group]) if each.covers(birth, age)), None)
        end = checkpoint.time if checkpoint else self.ends.get(group, mesh.edges[-1])
        lives = Lives(birth, age, np.maximum(end - birth, age), panel)
        steps, hazards, is_over = self._follow(group, mesh, lives, enough)
        if checkpoint:
            at_end = checkpoint.chances(birth)
        elif is_over.all():
            at_end = _has_lasted(group)
        else:
            at_end = self.beyond_mesh(group)
        # The few who are left of a life that is over count for nothing.
        afterwards = np.where(is_over[:, None, None, None], 0.0, at_end)
        return lifelines_of(group, steps, hazards, afterwards, self.resolution)

    def _follow(
        self, group: LinkedGroup, mesh: TimeMesh, whole: Lives, enough: float
    ) -> tuple[LineSteps, Floats, np.ndarray]:
        """Steps up to the last ages or until `enough` hazard is past, their hazards, and which lives are over."""
        age = whole.first_age
        final_age = whole.last_age
        while True:
            lives = replace(whole, last_age=np.minimum(age + self.reach[group], final_age))
            steps, hazards, passed = self._resolved(group, mesh, lives, enough + self.SPARE_HAZARD)
            is_over = passed[:, -1] >= enough + self.SPARE_HAZARD
            if (is_over | (lives.last_age == final_age)).all():
                break
            self.reach[group] *= 2.5
        if is_over.any():
            last = (passed[is_over] < enough + self.SPARE_HAZARD).sum(axis=1)
            longest = float((steps.old[is_over, last] - age[is_over]).max())
            self.reach[group] = max(1.15 * longest, min(self.reach[group], self.conditions.span) / 2)
        if self.must_end and (final_age >= mesh.edges[-1] - whole.birth).all():
            if (passed[:, -1] < self.resolution.negligible_log + RAREST_LOG).any():
                raise LivesTooLong
            is_over[:] = True
        return steps, hazards, is_over

    def _resolved(
        self, group: LinkedGroup, mesh: TimeMesh, lives: Lives, enough: float
    ) -> tuple[LineSteps, Floats, Floats]:
        """Steps that the Gauss rule suits, their hazards, and the least hazard that is past at the end of each."""
        gauss = self.resolution.gauss
        cuts = self._known_cuts(group, lives)
        for _ in range(MOST_TRACING_ROUNDS):
            steps = cut_into_steps(group, mesh, lives, cuts)
            self.spend(OVERHEAD + steps.kind.size * len(gauss.points) * len(group.types) ** 2.5)
            hazards = hazards_in(steps, group, gauss)
            totals = hazards @ gauss.weights
            passed = hazard_passed(totals[DIVISION] + totals[LOSS], totals[SWITCH:])
            before = np.hstack([np.zeros((len(passed), 1)), passed[:, :-1]])
            matters = before < enough
            more = self._steep_cuts(steps, totals, enough - before) + self._rough_cuts(group, steps, matters)
            if not more:
                break
            cuts += more
        needed = slice(int(matters.sum(axis=1).max()))
        return steps.part(slice(None), needed), hazards[:, :, :, needed], passed[:, needed]

    def _known_cuts(self, group: LinkedGroup, lives: Lives) -> list[Floats]:
        youngest = lives.first_age.min()
        oldest = lives.last_age.max()
        cuts = [_between(group.age_cuts(oldest, self.resolution), youngest, oldest)]
        if group.varies:
            earliest = (lives.birth + lives.first_age).min()
            latest = (lives.birth + lives.last_age).max()
            cuts.append(_between(self.conditions.time_cuts(self.resolution), earliest, latest) - lives.birth[:, None])
            cuts.append(_between(self.conditions.age_jumps, youngest, oldest))
        return cuts

    def _steep_cuts(self, steps: LineSteps, totals: Floats, hazard_to_go: Floats) -> list[Floats]:
        """Cut a step with much hazard into parts that double in length, since its start matters most."""
        steepest = self.resolution.steepest
        # A step that few reach may be steeper. The error of a rule of q points grows as the hazard to the power 2 q.
        depth = np.clip(self.resolution.negligible_log + self.SPARE_HAZARD - hazard_to_go, 0, 50)
        allowed = steepest * np.exp(depth / (2 * len(self.resolution.gauss.points)))
        hazard = np.where(totals < CERTAIN / 2, totals, 0).sum(axis=0).max(axis=0)
        is_steep = (hazard > allowed) & (hazard_to_go > 0) & ~steps.is_instant
        if is_steep.any():
            is_steep &= ~_follows_long_decay(steps, hazard)
        if not is_steep.any():
            return []
        doublings = math.ceil(math.log2(hazard[is_steep].max() / steepest)) + 1
        shares = 0.5 ** np.arange(1, doublings + 1)
        life, step = np.nonzero(is_steep)
        ages = steps.young[life, step, None] + (steps.old - steps.young)[life, step, None] * shares
        is_needed = shares * hazard[life, step, None] > steepest / 3
        return [_by_life(len(hazard), life[is_needed.nonzero()[0]], ages[is_needed])]

    def _rough_cuts(self, group: LinkedGroup, steps: LineSteps, matters: np.ndarray) -> list[Floats]:
        """Cuts around the places where a function of both age and time is not smooth, as where its jump moves."""
        lives = []
        ages = []
        for place, member, rate in group.functions_of_age_and_time:
            end = group.cycles[place].lives[group.types[member]].end
            life, step = np.nonzero(matters & steps.is_span & (steps.cycle == place) & (steps.young < end))
            is_pure_number = rate.base is not None or rate in group.inheritance
            unit = min(group.scale, self.conditions.span) if is_pure_number else 1.0
            for rough_life, rough_ages in self._rough_places(rate, unit, steps.picked(life, step)):
                lives.append(np.repeat(life[rough_life], rough_ages.shape[1]))
                ages.append(rough_ages.ravel())
        return [_by_life(len(matters), np.concatenate(lives), np.concatenate(ages))] if lives else []

    def _rough_places(self, rate: Varying, unit: float, parts: LineSteps) -> list[tuple[Ints, Floats]]:
        """The shortest rough intervals within `parts`, one step a row: their rows, and their ends and middle."""
        found = []
        rows = np.flatnonzero(self._is_rough(rate, unit, parts))
        parts = parts.part(rows, slice(None))
        for splits_left in reversed(range(MOST_SPLITS)):
            if not rows.size:
                break
            smaller = parts.split(SPLIT)
            is_rough = self._is_rough(rate, unit, smaller) & (splits_left > 0)
            is_shortest = ~is_rough.reshape(-1, SPLIT).any(axis=1)
            if is_shortest.any():
                found.append((rows[is_shortest], parts.ages(np.array([0, 0.5, 1]))[is_shortest, 0]))
            rows = np.repeat(rows, SPLIT)[is_rough]
            parts = smaller.part(is_rough, slice(None))
        return found

    def _is_rough(self, rate: Varying, unit: float, parts: LineSteps) -> np.ndarray:
        def values(places: Floats) -> Floats:
            ages = parts.ages(places)
            self.spend(ages.size / 4)
            return rate(ages, parts.times(ages))

        error = roughness(values, len(self.resolution.gauss.points) + 3) * (parts.old - parts.young) / unit
        return error[:, 0] > self.resolution.accuracy


def _has_lasted(group: LinkedGroup) -> Floats:
    return np.tile(SURE_TO_LAST, (len(group.types), 1, 1))


def _follows_long_decay(steps: LineSteps, hazard: Floats) -> np.ndarray:
    """Whether, since its panel began, each step is preceded by much hazard, and by about as much as it has itself."""
    spans = np.where(steps.is_span, hazard, 0)
    before = np.cumsum(spans, axis=1) - spans
    is_fresh = ~steps.is_span
    is_fresh[:, 1:] |= steps.panel[:, 1:] != steps.panel[:, :-1]
    since_fresh = before - np.maximum.accumulate(np.where(is_fresh, before, 0), axis=1)
    return since_fresh >= np.maximum(0.7 * hazard, LONG_DECAY)


def _by_life(count: int, life: Ints, ages: Floats) -> Floats:
    """(life, cut): each age in the row of its life, padded with inf."""
    order = np.argsort(life, kind="stable")
    life = life[order]
    rank = np.arange(len(life)) - np.searchsorted(life, life)
    table = np.full((count, rank.max() + 1), np.inf)
    table[life, rank] = ages[order]
    return table


def _between(values: Floats, low: float, high: float) -> Floats:
    first, last = np.searchsorted(values, [low, high])
    return values[first:last]
