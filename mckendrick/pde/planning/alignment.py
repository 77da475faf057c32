"""Costlier plans for runs that converge slowly, because something jumps within their cells or steps.

Such a jump makes the error fall as a low power of the step. Without any, it falls exponentially in the order. The best
remedy is one lattice that has every jump on it. Failing that, steps end wherever a front meets a break of the laws, as
in solvers of delay equations (Bellen and Zennaro, "Numerical Methods for Delay Differential Equations", 2003).
"""

import math
from dataclasses import replace

import numpy as np

from .fronts import Fronts
from .lattice import common_step, on_lattice
from .pace import split
from .plan import Plan

# Times that differ by this share of the run are one.
SAME_MEETING = 1e-9


def on_one_lattice(plan: Plan, finest: float, longest: float) -> Plan | None:
    """The plan on a lattice between these two lengths, or None if there is none or the plan is on it already."""
    lattice = _lattice_of_all_jumps(plan, finest) if plan.marks.any() else None
    if lattice is None:
        return None
    lattices = {segment.lattice for segment in plan.segments if segment.end > segment.start}
    if len(lattices) == 1 and on_lattice(np.array(lattice), lattices.pop()):
        return None
    lattice /= math.ceil(lattice / longest - 1e-9)
    segments = [replace(segment, lattice=lattice, widest=lattice) for segment in plan.segments]
    return replace(plan, segments=segments, on_one_lattice=True)


def _lattice_of_all_jumps(plan: Plan, finest: float) -> float | None:
    """The longest step that divides all the ages and times of jumps, and those of the outputs too if it can."""
    ends = np.array([segment.end for segment in plan.segments]) - plan.start
    cohorts = plan.first.cohorts.ages if plan.breaks.size or plan.age_groups is not None else ()
    lattice = common_step(np.concatenate([plan.marks, cohorts, ends[:-1]]), finest)
    if lattice is None:
        return None
    lattice = common_step(ends[-1:], finest, lattice) or lattice
    return common_step(plan.times - plan.start, finest, lattice) or lattice


def cut_at_meetings(plan: Plan) -> Plan | None:
    """The plan with segments that end where a front or a founding cohort meets a break, or None if that will not help.

    The mesh follows the fronts, so every step is integrated along characteristics. For separable laws that costs so
    much more that it pays only where atoms pass the founders' jumps on for ever, and all of them can be followed.
    """
    separable = any(laws.separable for laws in plan.laws)
    if not len(plan.fronts.born) or (separable and not plan.keeps_jumps):
        return None
    ages = np.unique(plan.first.cohorts.ages)
    since = np.append(plan.fronts.since, np.full(len(ages), plan.start))
    first = Fronts(since, np.append(plan.fronts.born, plan.start - ages))
    times, fronts, complete = first.with_descendants(plan.breaks, plan.start + plan.length, SAME_MEETING * plan.length)
    if not times.size or (separable and not complete):
        return None
    parts = [part for segment in plan.segments for part in split(segment, [times])]
    segments = [replace(part, lattice=part.end - part.start or math.inf, widest=math.inf) for part in parts]
    return replace(plan, segments=segments, fronts=fronts, ends_at_meetings=True)
