"""Fronts: jumps and kinks of the density, which travel with the individuals.

One starts wherever a jump of the rates in age meets one in time, and at each edge of the founders' ages. A cell that
holds a front blurs it, and the error then falls only as a low power of the cells' width. So a mesh follows them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats
from ..scheme.jumps import jumps_in_age
from .pace import Segment

# A run with more fronts than this follows none. They then come from tables, whose jumps are small.
MOST_FRONTS = 400
# Steps end where a front meets a break of the laws, at up to this many times.
MOST_MEETINGS = 80
# A front this close to a grid line, in cells, is on it.
FRONT_ON_LINE = 1e-7


@dataclass(frozen=True)
class Fronts:
    """Each front is there from its time `since`, among those who were born at its time `born`."""

    since: Floats
    born: Floats

    def ages(self, time: float, width: float, oldest: float) -> Floats:
        """The fronts' ages at this time, up to `oldest`, as far as cells of this `width` can tell them apart."""
        near = FRONT_ON_LINE * width
        ages = np.sort(np.maximum(time - self.born[self.since <= time + near], 0))
        return ages[(np.diff(ages, prepend=-np.inf) > near) & (ages < oldest + near)]

    def with_descendants(self, breaks: Floats, end: float, near: float) -> "Meetings":
        """With the fronts that start whenever one reaches a break of the laws before `end`.

        Births jump or kink then. Each generation of fronts is as a rule smoother than the last, so whole generations
        are added for as long as they are few. Times closer than `near` are one.
        """
        latest = self
        times = np.empty(0)
        while len(latest.born):
            reached = latest.born[:, None] + breaks
            reached = np.unique(reached[(reached > latest.since[:, None] + near) & (reached < end - near)])
            known = np.abs(reached[:, None] - times).min(axis=1, initial=np.inf) <= near
            reached = reached[~known & (np.diff(reached, prepend=-np.inf) > near)]
            if len(times) + len(reached) > MOST_MEETINGS:
                break
            times = np.union1d(times, reached)
            latest = Fronts(reached, reached)
        fronts = Fronts(np.append(self.since, times), np.append(self.born, times))
        return Meetings(times, fronts, complete=not len(latest.born))


class Meetings(NamedTuple):
    """The `times` at which fronts reach breaks, and all the `fronts`. Unless `complete`, later ones are left out."""

    times: Floats
    fronts: Fronts
    complete: bool


NO_FRONTS = Fronts(np.empty(0), np.empty(0))


def off_grid(ages: Floats, width: float) -> Floats:
    """Those of the ages that are not on the lines of an even grid."""
    cells = ages / width
    return ages[np.abs(cells - np.rint(cells)) > FRONT_ON_LINE]


def fronts_of(segments: list[Segment], jump_times: Floats, breaks: Floats, edges: Floats, oldest: float) -> Fronts:
    """The fronts of a run whose rates jump at `jump_times` and at the ages `breaks`, from founders with `edges`."""
    ages = np.append(0.0, breaks)
    if len(jump_times) * len(ages) + len(edges) > MOST_FRONTS:
        return NO_FRONTS
    corners = [(segments[0].start, edges), *((time, ages) for time in jump_times)]
    for segment in segments:
        moment = 1e-12 * (abs(segment.start) + abs(segment.end))
        for rate in segment.moving:
            corners.append((segment.start, jumps_in_age(rate, segment.start + moment, oldest)))
            corners.append((segment.end, jumps_in_age(rate, segment.end - moment, oldest)))
    since = np.concatenate([np.full(len(ages), time) for time, ages in corners])
    return Fronts(since, since - np.concatenate([ages for _, ages in corners]))
