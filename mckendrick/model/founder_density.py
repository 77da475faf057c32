"""A user's function of age as the density of a population: where its mass lies, and its integral."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import Floats
from .._util.errors import ModelError
from .curve import Curve
from .functions import evaluate, pointwise, suits_arrays
from .life import Life
from .piece import invert

# The share of a population that may lie beyond the oldest age kept.
LEFT_OUT = 1e-15
# A density whose total passes this is on its way to overflow, and is no count of individuals.
BOUNDLESS = 1e150
# The mass is sought between these powers of two times a life's time scale ...
OCTAVES = (-30, 44)
# ... with this many ages an octave. The second look is for a narrow pulse.
AGES_PER_OCTAVE = (16, 1024)
# The shares of a normal law that lie below one standard deviation either side of its centre.
BULK = np.array([0.16, 0.84])


@dataclass(frozen=True)
class Density:
    """A density up to age `oldest`. `scale` is half the range of ages that holds its bulk."""

    curve: Curve
    oldest: float
    total: float
    scale: float

    def younger(self, age: Floats) -> Floats:
        """How many are below each age."""
        return self.curve.cumulative(np.minimum(age, self.oldest))


def read_density(f: Callable[[Any], Any], life: Life, label: str, breaks: Sequence[float] = ()) -> Density:
    """Tabulate a density as far as it holds anybody, and refuse one that is not sound at the ages of this life."""
    unit = life.scale if life.scale < math.inf else 1.0
    ages, values, masses = _survey(f, unit)
    sound = len(masses)
    rough_total = masses.sum()
    older = np.cumsum(masses[::-1])[::-1]
    kept = int(np.count_nonzero(older > LEFT_OUT * rough_total))
    if kept == len(ages) or rough_total > BOUNDLESS:
        raise ModelError(f"{label} does not fall off with age, so its total is infinite. Give a density with an end.")
    start = ages[np.count_nonzero(older > 0.9 * rough_total)] if rough_total else unit
    curve = Curve(f, label, breaks, start=2.0 ** math.floor(math.log2(start)), unit=rough_total or 1.0)
    last = kept + 1 if rough_total else sound
    oldest = _sound_upto(curve, float(ages[min(last, len(ages) - 1)]), life, label)
    if sound < len(ages) and values[sound] * ages[sound] < -LEFT_OUT * rough_total and ages[sound] < life.end:
        raise ModelError(f"{label} is negative ({values[sound]:g}) at age {ages[sound]:g}. Make it zero or more.")
    total = float(curve.cumulative(np.array([oldest]))[0])
    return Density(curve, oldest, total, _scale(curve, ages[: kept + 1], oldest, total))


def _survey(f: Callable[[Any], Any], unit: float) -> tuple[Floats, Floats, Floats]:
    """Ages in geometric progression, the density at each, and the rough mass near each until the first faulty value."""
    for per_octave in AGES_PER_OCTAVE:
        ages = unit * np.exp2(np.arange(OCTAVES[0] * per_octave, OCTAVES[1] * per_octave) / per_octave)
        values = evaluate(f, ages) if suits_arrays(f, ages) else pointwise(f, ages)
        faulty = np.flatnonzero(~((values >= 0) & (values < np.inf)))
        sound = faulty[0] if faulty.size else len(ages)
        widths = ages[:sound] * (math.log(2) / per_octave)
        masses = np.minimum(values[:sound], BOUNDLESS * 1e50) * widths
        if masses.any():
            break
    return ages, values, masses


def _sound_upto(curve: Curve, oldest: float, life: Life, label: str) -> float:
    """`oldest`, or the age of a fault that nobody lives to reach. Any other fault is refused."""
    fault = curve.fault(oldest)
    life.log_survival(np.array([oldest]))  # This makes a function of age show where it ends the life.
    if fault and fault[0] < life.end * (1 - 1e-12):
        raise ModelError(fault[1])
    if curve.end < oldest:
        raise ModelError(f"{label} is infinite at age {curve.end:g}. Give a density with a finite total.")
    return fault[0] if fault else oldest


def _scale(curve: Curve, ages: Floats, oldest: float, total: float) -> float:
    grid = np.append(ages.clip(max=oldest), oldest)[::2][-200:]
    early, late = np.interp(BULK * total, curve.cumulative(grid), grid)
    if late < 1.5 * early:  # The grid is too coarse to measure so narrow a range.
        early, late = invert(lambda age: curve.cumulative(np.minimum(age, oldest)), BULK * total)
    return (late - early) / 2 or math.inf
