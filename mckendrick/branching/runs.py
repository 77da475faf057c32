"""Solves the backward equation at ever finer resolutions, until two agree to the tolerance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from .._util.progress import report
from ..model.events import Add
from ..model.initial import Founders
from ..model.schedule import Schedule
from .broods import from_log_all_end
from .discretisation import Refinement, resolutions
from .environment import Entrance, Environment
from .far_tail import FarTail
from .first_lines import log_extinction
from .march import Solution, march
from .newborn_lines import Newborns
from .stops import stops_between
from .tracing import LivesTooLong, TooMuchWork, Tracer
from .ultimate import Future, constant_future, future_of, periodic_future

# A survival or an extinction below these is allowed the absolute error of one that is so small.
RAREST_CHANCE = np.array([1e-250, 1e-12])
# The finer of two runs may be no more than a few times better, and err on the same side.
RUN_SAFETY = 3.0
# Two runs may agree by chance, so no estimate is below this many times the local error that the finer one allows.
CHANCE_AGREEMENT = 5.0
# This many censuses share a run.
MOST_CENSUSES = 64
# The periods that are laid out for the lives of one period to end in, in successive tries.
REPEATS = (8, 32, 128, 512, 2048)

# From a resolution to the log of the chance of extinction at each census, and the error that may be hidden in it.
Run = Callable[[Refinement], tuple[Floats, float]]


@dataclass(frozen=True)
class BackwardProblem:
    """These `founders` are there at `start`. The `live` types are those that can ever occur."""

    schedule: Schedule
    founders: Founders
    start: float
    live: Ints
    with_first_events: bool

    def conditions(self, end: float) -> Environment:
        """From the start to this time."""
        ages = [*self.founders.ages, *(spread.oldest for spread in self.founders.spreads)]
        return Environment(self.schedule, self.start, end, self.live, max(ages, default=0.0))

    def entries(self, conditions: Environment) -> list[Entrance]:
        """Everybody who comes in under these conditions."""
        return conditions.entries(self.founders, self.with_first_events)


@dataclass(frozen=True)
class Answer:
    """The `chances` (time, 2) of survival and of extinction, and the estimates of their absolute `errors`.

    `is_undecided` says that the fate of the very old leaves the chances at time inf in doubt.
    """

    chances: Floats
    errors: Floats
    is_undecided: bool = False

    def misses(self) -> Floats:
        """(time,): the relative errors that the tolerance applies to."""
        return (self.errors / np.maximum(self.chances, RAREST_CHANCE)).max(axis=1)


def answer(problem: BackwardProblem, times: Floats, rtol: float) -> Answer:
    """At these rising times, of which the last may be inf."""
    parts: list[Answer] = []
    for part in _answers(problem, times, rtol):
        parts.append(part)
        report("Extinction", sum(len(part.chances) for part in parts) / len(times))
    chances = np.vstack([part.chances for part in parts])
    errors = np.vstack([part.errors for part in parts])
    return Answer(chances, errors, parts[-1].is_undecided)


def _answers(problem: BackwardProblem, times: Floats, rtol: float) -> Iterator[Answer]:
    finite = times[times < math.inf]
    # Planning this first refuses an unknown future before any work is done.
    future = _settled_future(problem) if times[-1] == math.inf else None
    if finite.size:
        conditions = problem.conditions(finite[-1])
        if len(conditions.phases) == 1 and not conditions.cycles[0].varying:
            yield _refined(_unchanging(problem, conditions, finite), rtol)
        else:
            yield from (_refined(run, rtol) for run in _changing(problem, finite))
    if future:
        yield _for_ever(problem, future, rtol)


def _refined(run: Run, rtol: float) -> Answer:
    found = None
    coarser = None
    for resolution in resolutions(rtol):
        try:
            log_chance, hidden_error = run(resolution)
        except TooMuchWork:
            break
        chances = from_log_all_end(log_chance)
        if coarser is not None:
            # A relative error in each founder's chance of lasting moves the log of the extinction by as much.
            sensitivity = np.column_stack([np.ones(len(chances)), -log_chance])
            least_error = hidden_error + CHANCE_AGREEMENT * resolution.accuracy
            errors = RUN_SAFETY * np.abs(chances - coarser) + chances * (
                least_error * sensitivity + np.finfo(float).eps
            )
            found = Answer(chances, errors)
            if found.misses().max() <= rtol:
                break
        coarser = chances
    if found is None:
        raise NotApplicable(
            "extinction passed its limit on work before it could estimate its error. Give earlier times, a larger rtol "
            "or fewer types that switch, or count the runs of simulate that die out."
        )
    return found


def _unchanging(problem: BackwardProblem, conditions: Environment, times: Floats) -> Run:
    """Only the time that is left until the census counts, so one census at time 0 serves all."""
    waits = times - problem.start
    schedule = Schedule({-waits[-1]: conditions.phases[0].model})
    shifted = replace(problem, schedule=schedule, start=-waits[-1]).conditions(0.0)
    entries = problem.entries(conditions)
    census = np.zeros(1)
    stops = stops_between(shifted, shifted.start, 0.0, census)

    def run(resolution: Refinement) -> tuple[Floats, float]:
        tracer = Tracer(shifted, resolution)
        last = Solution(Newborns.at_last_census(shifted, census, len(resolution.radau.nodes)), 0.0)
        solution = march(tracer, last, stops, census)
        found = [_of_entries(tracer, solution, [replace(entry, time=-wait) for entry in entries]) for wait in waits]
        return np.concatenate([logs for logs, _ in found]), max(error for _, error in found)

    return run


def _changing(problem: BackwardProblem, censuses: Floats) -> Iterator[Run]:
    """Censuses share a run, unless each would bring many stops of its own."""
    conditions = problem.conditions(censuses[-1])
    stops = stops_between(conditions, problem.start, censuses[-1], censuses)
    if len(censuses) > 1:
        alone = stops_between(conditions, problem.start, censuses[-1], censuses[-1:])
        is_crowded = len(stops.times) > 3 * len(censuses) + 2 * len(alone.times)
        if len(censuses) > MOST_CENSUSES or is_crowded or (alone.has_all_jumps and not stops.has_all_jumps):
            for half in np.array_split(censuses, 2):
                yield from _changing(problem, half)
            return

    def run(resolution: Refinement) -> tuple[Floats, float]:
        tracer = Tracer(conditions, resolution)
        last = Solution(Newborns.at_last_census(conditions, censuses, len(resolution.radau.nodes)), 0.0)
        return _of_entries(tracer, march(tracer, last, stops, censuses), problem.entries(conditions))

    yield run


def _settled_future(problem: BackwardProblem) -> Future:
    future = future_of(problem.schedule, problem.start)
    adds = any(isinstance(event, Add) for events in problem.schedule.events.values() for event in events)
    if adds and problem.schedule.period:
        raise NotApplicable(
            "extinction does not apply at time inf: the schedule adds individuals in every period, so the population "
            "is never gone for good. Give finite times, or leave out the Add."
        )
    return future


def _for_ever(problem: BackwardProblem, future: Future, rtol: float) -> Answer:
    if future.period is not None:
        return _refined(_periodic(problem, future.start, future.period), rtol)
    conditions = problem.conditions(future.start)

    def bound(tail: FarTail) -> Answer:
        def run(resolution: Refinement) -> tuple[Floats, float]:
            tracer = Tracer(conditions, resolution)
            return _from_future(problem, tracer, constant_future(tracer, future.start, tail), future.start)

        return _refined(run, rtol)

    tail = FarTail(conditions, future.start, is_upper=False)
    lower = bound(tail)
    if not tail.is_open:
        return lower
    upper = bound(FarTail(conditions, future.start, is_upper=True))
    undecided = np.abs(upper.chances - lower.chances) / 2
    errors = undecided + np.maximum(lower.errors, upper.errors)
    middle = (lower.chances + upper.chances) / 2
    return Answer(middle, errors, is_undecided=bool(Answer(middle, undecided).misses().max() > rtol / 2))


def _periodic(problem: BackwardProblem, start: float, period: float) -> Run:
    """For ever, under conditions that repeat from `start` on."""
    tries = list(REPEATS)
    conditions = problem.conditions(start + tries[0] * period)

    def run(resolution: Refinement) -> tuple[Floats, float]:
        nonlocal conditions
        while True:
            try:
                tracer = Tracer(conditions, resolution)
                later = periodic_future(tracer, start, period)
                tracer.must_end = True
                return _from_future(problem, tracer, later, start)
            except LivesTooLong:
                tries.pop(0)
                if not tries:
                    raise NotApplicable(
                        f"extinction does not apply at time inf: some individuals outlive {REPEATS[-1]} periods of "
                        f"{period:g}. Give finite times, or give every type a death rate."
                    ) from None
                conditions = problem.conditions(start + tries[0] * period)

    return run


def _from_future(problem: BackwardProblem, tracer: Tracer, later: Solution, start: float) -> tuple[Floats, float]:
    """For ever, given the `later` solution that holds from `start` on."""
    stops = stops_between(tracer.conditions, problem.start, start, np.empty(0))
    solution = march(tracer, later, stops, np.array([math.inf]))
    return _of_entries(tracer, solution, problem.entries(tracer.conditions))


def _of_entries(tracer: Tracer, solution: Solution, entries: list[Entrance]) -> tuple[Floats, float]:
    """The log of the chance that the lines of all who have come in by each census end, and its hidden error."""
    newborns = solution.newborns
    total = np.zeros(len(newborns.census))
    worst = 0.0
    for entry in entries:
        logs, unresolved = log_extinction(tracer, newborns, entry)
        total += np.where(newborns.mesh.panel_after(entry.time) <= newborns.census, logs, 0)
        worst = max(worst, unresolved)
    return total, solution.hidden_error + worst
