"""Events at a rate that changes with time, by thinning: candidates come at a higher rate, and some are kept."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from ..model.piece import Steps
from ..model.varying import Varying

# A rate is probed this often in each of this many parts of a span of time ...
TIME_BINS, PER_BIN = 2000, 10
# ... and one that depends on age also on a grid of this many ages and times.
AGE_BINS, TIMES_BY_AGE = 200, 48
# The bound is this many times the highest value probed nearby.
MARGIN = 1.25


class Envelope:
    """A bound on a rate from `start` to `stop`: in steps over age, up to `oldest`, if it uses age; else over time."""

    def __init__(self, rate: Varying, start: float, stop: float, oldest: float) -> None:
        self._rate, self._start = rate, start
        times = np.linspace(start, stop, TIME_BINS * PER_BIN)
        if rate.uses_age:
            marks = [np.linspace(0, oldest, AGE_BINS + 1), oldest * 2 ** -np.arange(4, 50, 0.5), np.array(rate.breaks)]
            edges = np.unique(np.minimum(np.concatenate(marks), oldest))
            ages = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.001, 0.5, 0.999])
            peaks = rate(ages[:: len(ages) // 12, 1:2], times).argmax(axis=1)
            times = np.append(times[peaks], np.linspace(start, stop, TIMES_BY_AGE))
            edges, values = edges[:-1], rate(ages[:, :, None], times).max(axis=(1, 2))
        else:
            edges, values = times[::PER_BIN] - start, rate(0.0, times).reshape(TIME_BINS, PER_BIN).max(axis=1)
        self._bound = Steps(edges, MARGIN * maximum_filter1d(np.minimum(values, 1e100), 3))

    def events(
        self, born: Floats, young: Floats, old: Floats, ends_life: bool, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Whose each event between these ages is, and her age then. One that ends a life comes only once."""
        shift = np.zeros(len(born)) if self._rate.uses_age else born - self._start
        who, place = np.arange(len(born)), np.maximum(young + shift, 0)
        owners, ages = [who[:0]], [young[:0]]
        while who.size:
            place = self._bound.draw(rng, place)
            inside = place - shift[who] < old[who]
            who, place = who[inside], place[inside]
            age = np.maximum(place - shift[who], young[who])
            share = np.minimum(self._rate(age, born[who] + age), 1e100) / self._bound.rate(place)
            if (share > 1).any():
                raise NotApplicable(
                    f"{self._rate.label} has a peak too sharp to simulate, near age {age[share.argmax()]:g} at time "
                    f"{(born[who] + age)[share.argmax()]:g}. State it by a Schedule, or by the Rate's breaks."
                )
            kept = rng.random(len(who)) < share
            owners.append(who[kept])
            ages.append(age[kept])
            if ends_life:
                who, place = who[~kept], place[~kept]
        return np.concatenate(owners), np.concatenate(ages)
