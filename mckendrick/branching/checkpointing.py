"""Decides where the march sets a `Checkpoint`, and computes it."""

import numpy as np

from .._util.checks import Floats
from .broods import normalised
from .checkpoints import Checkpoint, fitted_series, sample_ages
from .first_lines import EXTRA_HAZARD
from .linked_groups import LinkedGroup
from .newborn_lines import Newborns
from .tracing import Tracer

# Checkpoints cost about as much as following all lives through five more panels. They pay if lives cross this many ...
LONG_LIFE = 10
# ... and are then set this many panels apart.
SPACING = 3
# Chances that need more intervals of age than this are too rough to be worth a checkpoint.
MOST_CHECKPOINT_INTERVALS = 24
# The last coefficients overstate a series' error about this many times.
OVERSTATED = 10.0


class Checkpointing:
    """The checkpoints of one march, which ends at the time `start`."""

    def __init__(self, tracer: Tracer, start: float) -> None:
        self._tracer = tracer
        self._start = start
        self._smooth = [group for group in tracer.conditions.groups if _can_be_smooth(group)]

    def update(self, newborns: Newborns) -> None:
        """Set a checkpoint where the newborns' chances begin, for each group whose lives have become long."""
        for group in list(self._smooth):
            if self._is_due(group, newborns.mesh.edges):
                checkpoint = self._checkpoint(group, newborns)
                if checkpoint is None:
                    self._smooth.remove(group)
                else:
                    self._tracer.checkpoints[group].append(checkpoint)

    def _is_due(self, group: LinkedGroup, edges: Floats) -> bool:
        earlier = self._tracer.checkpoints[group]
        panels = SPACING if earlier else LONG_LIFE
        if len(edges) <= panels:
            return False
        followed_to = earlier[-1].time if earlier else edges[0] + self._tracer.reach[group]
        # Enough of the march must be left to repay the cost.
        return bool(followed_to >= edges[panels] and edges[0] - self._start > edges[panels] - edges[0])

    def _checkpoint(self, group: LinkedGroup, newborns: Newborns) -> Checkpoint | None:
        """Intervals of age are halved until each is accurate. None if that takes too many."""
        resolution = self._tracer.resolution
        ages = self._first_ages(group, newborns.mesh.edges)
        low = ages[:-1]
        high = ages[1:]
        accepted: dict[float, Floats] = {}
        while low.size:
            if len(accepted) + len(low) > MOST_CHECKPOINT_INTERVALS:
                return None
            samples = sample_ages(low, high, len(resolution.radau.nodes))
            series, errors = fitted_series(self._chances(group, newborns, samples))
            is_good = errors <= OVERSTATED * resolution.accuracy
            accepted |= zip(low[is_good].tolist(), series[is_good], strict=True)
            middle = np.sqrt(low * high)[~is_good]
            low = np.append(low[~is_good], middle)
            high = np.append(middle, high[~is_good])
        starts = sorted(accepted)
        return Checkpoint(newborns.mesh.edges[0], np.append(starts, ages[-1]), np.array([accepted[a] for a in starts]))

    def _first_ages(self, group: LinkedGroup, edges: Floats) -> Floats:
        """The last checkpoint's, or else the laws' own edges. They start above 0, where a law may have a pole."""
        oldest = edges[0] - self._start
        if earlier := self._tracer.checkpoints[group]:
            ages = earlier[-1].ages
        else:
            youngest = min(group.scale, edges[1] - edges[0], oldest / 2)
            own = group.law_edges(oldest, self._tracer.resolution)
            ages = np.append(youngest, own[own > youngest])
        younger = ages[ages < oldest]
        return np.append(younger if younger.size else oldest / 2, oldest)

    def _chances(self, group: LinkedGroup, newborns: Newborns, ages: Floats) -> Floats:
        """(*ages.shape, member, census, 2)."""
        tracer = self._tracer
        flat = ages.ravel()
        birth = np.maximum(newborns.mesh.edges[0] - flat, self._start)
        enough = tracer.enough_hazard(group, newborns, 0) + EXTRA_HAZARD
        lifelines = tracer.lifelines(group, newborns.mesh, birth, flat, np.zeros(len(flat), dtype=np.intp), enough)
        chances = normalised(lifelines.chances(newborns))
        return chances.reshape(*ages.shape, *chances.shape[1:])


def _can_be_smooth(group: LinkedGroup) -> bool:
    """Otherwise the chances jump at ages that depend on the time."""
    return not (group.atom_ages.size or group.has_overdue or group.functions_of_age_and_time)
