"""One period of a repeating environment, cut into stretches within which everything is smooth in time."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.events import Add, kept_share
from ..model.life import Life
from ..model.model import Model, life_cycle
from ..model.panels import approximate
from ..model.schedule import Schedule, phases
from .regime import steady_start

# A feature of a Rate shorter than one of this many parts of a phase can be missed.
PROBES = 20_000
# On panels where 16 Chebyshev terms hold a rate to round-off, a six-point Gauss rule loses less than this share.
QUADRATURE = 1e-8


@dataclass(frozen=True)
class Timeline:
    """Stretch i runs from edges[i] to edges[i + 1] under models[model[i]]. Constant rates have one endless stretch.

    `log_kept` (stretch, type) is the log of the share that the events at each stretch's start leave.
    """

    models: tuple[Model, ...]
    model: Ints
    edges: Floats
    log_kept: Floats

    @property
    def period(self) -> float:
        """Its length, or inf."""
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def varies(self) -> bool:
        """Whether any rate is a function of time."""
        return any(cycle.varying for cycle in self.cycles)

    @property
    def cycles(self) -> list[LifeCycle]:
        """By model."""
        return [life_cycle(model) for model in self.models]

    def lives(self, at: int) -> tuple[Life, ...]:
        """One type's life in each model."""
        return tuple(cycle.lives[at] for cycle in self.cycles)


def timeline_of(schedule: Schedule, period: float | None) -> Timeline:
    """The timeline of a linear model that repeats with this period, or never changes."""
    if period is None:
        only = (schedule.models[schedule.start],)
        return Timeline(only, np.zeros(1, np.intp), np.array([0, np.inf]), np.zeros((1, len(schedule.types))))
    models = tuple(dict.fromkeys(schedule.models.values()))
    start = steady_start(schedule, period)
    model, edges, log_kept = [], [], []
    for phase in phases(schedule, start, start + period):
        if phase.end > phase.start:
            cuts = _smooth_times(life_cycle(phase.model), phase.start, phase.end)[:-1]
            kept = np.ones((len(cuts), len(schedule.types)))
            for event in phase.events:
                kept[0] *= 1 if isinstance(event, Add) else kept_share(event, schedule.types)
            model += [models.index(phase.model)] * len(cuts)
            edges.append(cuts)
            with np.errstate(divide="ignore"):
                log_kept.append(np.log(kept))
    return Timeline(models, np.array(model), np.concatenate([*edges, [start + period]]), np.vstack(log_kept))


def _smooth_times(cycle: LifeCycle, start: float, end: float) -> Floats:
    cuts = [np.array([start, end])]
    owners = {rate: life for life in cycle.lives for rate in life.all_varying}
    owners |= {rate: cycle.lives[switch.source] for switch in cycle.switches for rate in switch.varying}
    for rate, life in owners.items():
        unit = min(life.scale, end - start)
        oldest = min(life.horizon, life.end, 1e3 * max(unit, end - start))
        ages = unit * 2 ** np.arange(-3, math.log2(oldest / unit), 0.5) if rate.uses_age else [unit]
        ages = np.union1d([unit / 16, *ages], [age * 1.001 for age in rate.breaks if age < life.end / 1.001])
        known = rate.jump_times(start, end)
        edges = np.union1d([start, end], [] if known is None else known)
        for early, late in itertools.pairwise(edges):
            cuts.append(panel_edges(lambda time, r=rate, a=ages: r(a, time[:, None]), early, late, rate.label))
    return np.unique(np.concatenate(cuts))


def panel_edges(f: Callable[..., Floats], start: float, end: float, label: str) -> Floats:
    """Edges of panels on which every column of f is smooth."""
    probes = start + (end - start) * (np.arange(PROBES) + 0.5) / PROBES
    values = f(probes)
    # Unequal weights keep one column's jump from cancelling another's.
    weights = np.sqrt(np.arange(values.shape[1]) + 2) / np.maximum(values.max(axis=0), 1e-300)
    panels = approximate(lambda x: f(x) @ weights, np.array([start, end]), probes, values @ weights, end - start, label)
    # Bisection crowds round a jump, which the break itself marks.
    wide = np.diff(panels.edges) > 1e-7 * (end - start)
    return np.unique(np.concatenate([[start, end], panels.edges[1:-1][wide[:-1] | wide[1:]], panels.breaks]))
