"""The concentration of a drug in one compartment, in closed form.

A dose enters at once or at a steady rate R. It goes into the compartment itself, or into a depot D that is absorbed at
the first-order rate a. The compartment is cleared at the first-order rate k::

    dD/dt = R - a D
    dC/dt = a D - k C

See Gibaldi and Perrier, "Pharmacokinetics", second edition (1982), chapters 1 and 3.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from .._util.checks import Floats, Ints


@dataclass(frozen=True)
class Compartment:
    """The rates k and a. With no `absorption` there is no depot."""

    elimination: float
    absorption: float | None

    def level_after(self, elapsed: Floats, level: Floats, depot: Floats, inflow: Floats) -> Floats:
        """C, this long after it was `level`, if no dose starts or ends meanwhile."""
        result = level * np.exp(-self.elimination * elapsed)
        if inflow.any():
            result = result + inflow * _filled(self.elimination, elapsed)
        if self.absorption is None:
            return result
        # Bateman's function, in a form that holds when the two rates are equal.
        slower = min(self.absorption, self.elimination)
        bateman = np.exp(-slower * elapsed) * _filled(abs(self.absorption - self.elimination), elapsed)
        return np.maximum(result + (self.absorption * depot - inflow) * bateman, 0.0)

    def depot_after(self, elapsed: Floats, depot: Floats, inflow: Floats) -> Floats:
        """D, this long after it was `depot`, if no dose starts or ends meanwhile."""
        if self.absorption is None:
            return np.zeros_like(elapsed)
        return depot * np.exp(-self.absorption * elapsed) + inflow * _filled(self.absorption, elapsed)


def _filled(rate: float, elapsed: Floats) -> Floats:
    """What a unit inflow leaves in a store that drains at this rate: (1 - exp(-rate elapsed)) / rate."""
    return elapsed * exprel(-rate * elapsed)


@dataclass(frozen=True)
class Exposure:
    """C, D and R just after each of the `times` at which a dose starts or ends."""

    compartment: Compartment
    times: Floats
    levels: Floats
    depots: Floats
    inflows: Floats

    def concentration(self, times: Floats, last: Ints) -> Floats:
        """C at these times. `last` indexes the latest start or end before each, and is -1 before the first dose."""
        at = np.maximum(last, 0)
        elapsed = np.maximum(times - self.times[at], 0.0)
        levels = self.compartment.level_after(elapsed, self.levels[at], self.depots[at], self.inflows[at])
        return np.where(last < 0, 0.0, levels)


def exposure_to(compartment: Compartment, starts: Floats, amounts: Floats, duration: float | None) -> Exposure:
    """Follow doses with these rising start times, each given at once or over `duration`."""
    if duration is None:
        times = starts
        boluses = amounts
        inflows = np.zeros(len(times))
    else:
        times, inflows = _infusions(starts, amounts, duration)
        boluses = np.zeros(len(times))

    # The equations are linear, so each gap between two times is summed up by what it does to a unit of C, D and R.
    gaps = np.diff(times, append=times[-1])
    one = np.ones(len(gaps))
    zero = np.zeros(len(gaps))
    level_kept = compartment.level_after(gaps, one, zero, zero).tolist()
    absorbed = compartment.level_after(gaps, zero, one, zero).tolist()
    level_infused = compartment.level_after(gaps, zero, zero, inflows).tolist()
    depot_kept = compartment.depot_after(gaps, one, zero).tolist()
    depot_infused = compartment.depot_after(gaps, zero, inflows).tolist()

    levels = np.empty(len(times))
    depots = np.empty(len(times))
    level = depot = 0.0
    for at, bolus in enumerate(boluses.tolist()):
        if compartment.absorption is None:
            level += bolus
        else:
            depot += bolus
        levels[at] = level
        depots[at] = depot
        level = level * level_kept[at] + depot * absorbed[at] + level_infused[at]
        depot = depot * depot_kept[at] + depot_infused[at]
    return Exposure(compartment, times, levels, depots, inflows)


def _infusions(starts: Floats, amounts: Floats, duration: float) -> tuple[Floats, Floats]:
    """The times at which an infusion starts or ends, and the total inflow from each on."""
    ends = np.maximum(starts + duration, np.nextafter(starts, np.inf))
    times = np.union1d(starts, ends)
    # Dividing by the length as it was rounded delivers the whole of a very short infusion.
    summed_rates = np.append(0.0, np.cumsum(amounts / (ends - starts)))
    started = np.searchsorted(starts, times, side="right")
    ended = np.searchsorted(ends, times, side="right")
    return times, summed_rates[started] - summed_rates[ended]
