"""A close look at rates that vary, before any grid is chosen: grids only sample them, and could step over a pulse."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats, TypeName
from ...model.curve import Curve
from ...model.panels import approximate
from ...model.varying import Varying

# Times looked at in each of the model's shortest time scales, and the bounds on their number in a run.
PROBES_PER_SCALE, FEWEST_PROBES, MOST_PROBES = 3000, 20_000, 2_000_000
# Panels are judged against this integral, so that a jump is placed to 1e-12 of one event.
UNIT = 1e4
# A panel holds about a third of a sine wave, and gets this many steps on the coarsest grid.
STEPS_PER_PANEL = 2
# A panel in which the rate's variation adds up to fewer events than this needs no steps of its own.
IDLE = 1e-11
# Neighbouring panels share one step unless their needs differ by more than this.
ALIKE = 8.0
# Jumps that are found this close together at different times are one.
SAME_AGE = 1e-9
# Ages that fewer than exp(-this) reach do not set the pace.
SPENT = 12.0
# Shares of the age range at which a rate of age and time is watched.
WATCHED = np.array([0.003, 0.02, 0.06, 0.12, 0.2, 0.3, 0.45, 0.7])

Sizes = Mapping[TypeName, float]


@dataclass(frozen=True)
class AgeProfile:
    """Where a varying rate jumps with age, where it becomes infinite, and the longest step that sees all of it."""

    breaks: Floats
    end: float = math.inf
    longest: float = math.inf
    moving: bool = False  # its jumps are at different ages at different times
    reach: float = math.inf  # the age by which it adds up to SPENT, if it does not depend on time


@dataclass(frozen=True)
class TimeProfile:
    """Between consecutive `edges`, a varying rate is smooth, at most about `level`, and seen by a step of `longest`."""

    edges: Floats
    longest: Floats
    level: Floats


def age_profile(rate: Varying, oldest: float, start: float, end: float, sizes: Sizes) -> AgeProfile:
    """Look along age, at a few times."""
    if not rate.uses_age:
        return AgeProfile(np.empty(0))
    times = start + (end - start) * (np.array([0.137, 0.526, 0.871]) if rate.uses_time else np.zeros(1))
    found, ends, longest, reach = [], [], math.inf, math.inf
    for time in times.tolist():
        curve = Curve(
            lambda a, t=time: rate.unchecked(a, t, sizes),
            rate.label,
            rate.breaks,
            start=2.0 ** round(math.log2(oldest) - 10),
        )
        edges = curve.edges(oldest)
        found.append((breaks := curve.breaks(oldest))[breaks < oldest])
        ends.append(curve.end)
        if not rate.uses_time and curve.cumulative(np.array(oldest)) > SPENT:
            reach = float(curve.age_at(np.array([SPENT]))[0])
        if curve.end == math.inf:
            # Panels of a whole octave were never split, and those next to a break may be any width.
            widths, sums = np.diff(edges), curve.cumulative(edges)
            split = (widths < 0.4 * edges[:-1]) & (np.diff(sums) * np.exp(-sums[:-1]) > 1e-7) & (edges[1:] <= oldest)
            split &= ~np.isin(edges[1:], breaks) & ~np.isin(edges[:-1], breaks)
            longest = min(longest, widths[split].min(initial=np.inf))
    always = found[0]
    for each in found[1:]:
        always = always[np.isclose(always[:, None], each, rtol=SAME_AGE, atol=0).any(axis=1)]
    return AgeProfile(always, max(ends), longest, any(len(each) > len(always) for each in found), reach)


def time_profile(
    rate: Varying, start: float, end: float, scale: float, oldest: float, breaks: Floats, sizes: Sizes
) -> TimeProfile:
    """Look along time, at a few ages up to `oldest` and between `breaks`."""
    ages = np.zeros(1)
    if rate.uses_age:
        bounds = np.concatenate([[0.0], breaks[breaks < oldest][:24], [oldest]])
        ages = np.append(oldest * WATCHED, (bounds[1:] + bounds[:-1]) / 2)

    def watched(elapsed: Floats) -> Floats:
        values = np.minimum(rate(ages[:, None], start + elapsed, sizes), 1e100)
        return np.broadcast_to(values, (len(ages), len(elapsed))).mean(axis=0)

    if not rate.uses_time:
        return TimeProfile(np.array([start, end]), np.full(1, np.inf), watched(np.zeros(1)))
    span = min(end - start, rate.period or math.inf)
    count = int(min(max(PROBES_PER_SCALE * span / scale, FEWEST_PROBES), MOST_PROBES / len(ages)))
    probes = (np.arange(count) + 0.5) * (span / count)
    panels = approximate(watched, np.array([0, span]), probes, watched(probes), UNIT, rate.label)
    widths, swing = np.diff(panels.edges), np.abs(panels.coefficients[:, 1:]).sum(axis=1)
    # A panel that was not split much says little of the rate's pace, so measure that by its swing too.
    bent = np.abs(panels.coefficients[:, 3:]).sum(axis=1) * widths > IDLE
    longest = np.where(bent, widths / STEPS_PER_PANEL, np.inf)
    level = np.where(widths * (swing + panels.coefficients[:, 0]) > 1e3 * IDLE, swing + panels.coefficients[:, 0], 0)
    starts = _runs(np.minimum(longest, scale), np.isin(panels.edges[:-1], panels.breaks))
    edges, longest, level = (
        panels.edges[starts],
        np.minimum.reduceat(longest, starts),
        np.maximum.reduceat(level, starts),
    )
    if span < end - start and (len(starts) > 1 or not np.isclose(*watched(span * np.array([1e-9, 1 - 1e-9])))):
        repeats = math.ceil((end - start) / span)
        edges = (span * np.arange(repeats)[:, None] + edges).ravel()
        longest, level = np.tile(longest, repeats), np.tile(level, repeats)
    return TimeProfile(np.append(start + edges, np.inf), longest, level)


def _runs(needs: Floats, jumps: np.ndarray) -> np.ndarray:
    """The first panel of each run that has no jump inside and needs much the same step throughout."""
    starts, low, high = [0], needs[0], needs[0]
    for at, need in enumerate(needs.tolist()):
        low, high = min(low, need), max(high, need)
        if at and (jumps[at] or high > ALIKE * low):
            starts.append(at)
            low = high = need
    return np.array(starts)
