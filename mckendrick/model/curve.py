"""A user's function of age, tabulated as far as it is asked for."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._util.checks import Floats
from .._util.errors import ModelError
from .functions import evaluate, failure, overflows, pointwise, suits_arrays
from .panels import approximate, roundest, series_at, solve_series
from .piece import OLDEST, Piece
from .tails import Tail, read_tail

# A feature narrower than about 1/400 of its age can fall between probes, unless it is declared by `breaks`.
PROBES_PER_OCTAVE = 256
OCTAVES_AT_ONCE = 12
# A rate times its age above this, just before the function turns senseless, is a pole such as 1 / (1 - a).
POLE = 1e10
# A rate times its age above this is as good as infinite; stopping here keeps later sums finite.
ENORMOUS = 1e100
# An integral past this has left nobody, so the rate is in its tail.
SETTLED = 2e3
# A function that moves its integral by less than this share over the last tenth of its ages has levelled off.
LEVEL = 1e-14


class Curve(Piece):
    """A non-negative function of age, with its integral.

    Many a formula turns negative or NaN at ages that nobody reaches. The table stops at the first such age and the
    last sound value is held from there; `fault` tells the owner, who knows whether anybody gets that far. Where
    the function leaps to infinity, that age is also `sudden_end`, for an owner who can make an atom of it.
    """

    tabulated = True

    def __init__(
        self,
        f: Callable[[Any], Any],
        label: str,
        breaks: Sequence[float] = (),
        start: float = 2.0**-24,
        unit: float = 1,
    ) -> None:
        self._function = f
        self._label = label
        self._start = start  # the end of the first panel
        self._unit = unit  # the size against which errors in the integral are judged
        self._on_arrays = True
        self._breaks = np.array([age for age in breaks if age > 0], dtype=float)
        self._table = (np.zeros(1), np.empty((0, 17)), np.zeros(1))  # edges, antiderivatives, integral at edges
        self._limit = math.inf  # where sound values end
        self._held = 0.0  # the value from there on
        self._fault: str | None = None
        self._lock = threading.Lock()

    def fault(self, upto: float) -> tuple[float, str] | None:
        self._cover(upto)
        return (self._limit, self._fault) if self._fault and self._limit < upto else None

    def cumulative(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        self._cover(age.max(initial=0))
        edges, antiderivatives, sums = self._table
        inside = np.minimum(age, edges[-1])
        result = np.zeros(age.shape)
        if len(edges) > 1:
            panel = np.searchsorted(edges[1:-1], inside, side="right")
            low = edges[panel]
            within = series_at(antiderivatives, panel, 2 * (inside - low) / (edges[panel + 1] - low) - 1)
            result = sums[panel] + np.maximum(within, 0) * (inside > low)
        return np.where(age >= self.end, np.inf, result + self._held * (age - inside))

    def rate(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        self._cover(age.max(initial=0))
        result = np.where(age >= self.end, np.inf, self._held)
        sound = age < self._limit
        result[sound] = self._f(np.maximum(age[sound], 1e-300))
        return result

    def glance(self, age: Floats) -> Floats:
        return self._f(age)

    def breaks(self, upto: float) -> Floats:
        self._cover(upto)
        return self._breaks

    def edges(self, upto: float) -> Floats:
        self._cover(upto)
        return self._table[0]

    def age_at(self, level: Floats) -> Floats:
        level = np.asarray(level, dtype=float)
        highest = level[np.isfinite(level)].max(initial=0)
        while self._table[2][-1] < highest and self._table[0][-1] < OLDEST and self._limit == math.inf:
            self._cover(max(self._start, 4 * self._table[0][-1]))
        edges, antiderivatives, sums = self._table
        with np.errstate(all="ignore"):
            result = np.where(level > 0, np.minimum(edges[-1] + (level - sums[-1]) / self._held, self.end), 0.0)
        if (inside := (level > 0) & (level <= sums[-1])).any():
            panel = np.searchsorted(sums[1:], level[inside])
            x = solve_series(antiderivatives[panel], level[inside] - sums[panel])
            result[inside] = edges[panel] + (x + 1) / 2 * (edges[panel + 1] - edges[panel])
        return result

    def tail_rate(self) -> float:
        return self.tail.rate

    @cached_property
    def tail(self) -> Tail:
        age = self._start
        while age < min(OLDEST, self._limit) and self.cumulative(np.array(age)) < SETTLED:
            age *= 4
        if min(self.end, self.sudden_end) < math.inf:
            return Tail.exactly(math.inf)
        if self._limit < math.inf and not self._fault:
            return Tail.exactly(self._held)
        # A formula that fails further on is read over the last ages where it holds.
        return read_tail(self._f, min(age / 4, self._limit / 16))

    def _f(self, ages: Floats) -> Floats:
        return (evaluate if self._on_arrays else pointwise)(self._function, ages)

    def _cover(self, age: float) -> None:
        """Extend the table to this age, or to where sound values end."""
        with self._lock:
            while self._table[0][-1] < min(age, OLDEST) and self._limit == math.inf:
                top = self._table[0][-1]
                low = top or self._start
                octaves = np.clip(math.ceil(math.log2(min(age, OLDEST) / low)), 1, OCTAVES_AT_ONCE)
                self._extend(top, low * 2.0 ** np.arange(octaves + 1))

    def _extend(self, top: float, octaves: Floats) -> None:
        """Add panels from `top`, the table's end, to the last of the `octaves`."""
        edges = np.union1d([top], octaves)
        edges = np.union1d(edges, self._breaks[(self._breaks > top) & (self._breaks < edges[-1])])
        steps = (np.arange(PROBES_PER_OCTAVE) + 0.5) / PROBES_PER_OCTAVE
        probes = (edges[:-1, None] + np.diff(edges)[:, None] * steps).ravel()
        probes = np.append(probes, edges[-1] * (1 - 1e-15))
        self._on_arrays = self._on_arrays and suits_arrays(self._function, np.append(self._start, probes))
        values = self._f(probes)
        if not (sound := self._sound(probes, values)).all():
            first = int(sound.argmin())
            self._stop(probes[first - 1] if first else top * (1 - 1e-15), probes[first])
            edges = np.append(edges[edges < self._limit], self._limit)
            probes = probes[:first]
            values = values[:first]
        if len(edges) < 2:
            return
        panels = approximate(self._checked, edges, probes, values, self._unit, self._label)
        added = panels.antiderivative()
        known, antiderivatives, sums = self._table
        self._table = (
            np.append(known, panels.edges[1:]),
            np.vstack([antiderivatives, added]),
            np.append(sums, sums[-1] + np.cumsum(added.sum(axis=1))),
        )
        self._breaks = np.unique(np.concatenate([self._breaks, panels.breaks, self._jumps_among(edges[1:])]))

    def _jumps_among(self, edges: Floats) -> Floats:
        """A jump exactly on an edge needs no bisection, so it is looked for apart."""
        left = self._f(edges * (1 - 1e-13))
        right = self._f(edges * (1 + 1e-13))
        with np.errstate(invalid="ignore"):
            continuous = np.abs(left - right) <= 1e-8 * (left + right) + 1e-16 * self._unit / edges
        return edges[~continuous]

    def _sound(self, ages: Floats, values: Floats) -> Any:
        return (values >= 0) & (values < ENORMOUS * self._unit / np.maximum(ages, 1e-200))

    def _stop(self, good: float, bad: float) -> None:
        """Find where sound values end, between these two ages, and why."""
        seen = bad
        for _ in range(60):
            middle = np.array([(good + bad) / 2])
            if self._sound(middle, self._f(middle))[0]:
                good = middle[0]
            else:
                bad = middle[0]
        if not good:
            self._limit = 0.0
            self._fault = self._complaint(seen)
            return
        self._limit = roundest(good * (1 - 4e-16), bad * (1 + 4e-16))
        earlier, last, value = self._f(np.array([0.9 * good, good, seen])).tolist()
        if last * good > POLE * self._unit:
            self.end = self._limit
            return
        self._held = last
        levelled = abs(last - earlier) * good <= LEVEL * max(self._unit, last * good)
        # A logistic curve, say, overflows on the way to a value that it has long since reached.
        if not (levelled and not math.isfinite(value) and overflows(self._function, seen)):
            self._fault = self._complaint(seen)
            self.sudden_end = self._limit if value > 0 else math.inf

    def _checked(self, ages: Floats) -> Floats:
        ages = np.minimum(ages, self._limit * (1 - 1e-15))
        values = self._f(ages)
        if (bad := ~(values >= 0)).any():
            raise ModelError(self._complaint(ages[bad][0]))
        return np.minimum(values, 1e290)

    def _complaint(self, age: float) -> str:
        return (
            f"{self._label} {failure(self._function, float(age))} at age {age:g}. "
            "Make it take an age and give a finite number, zero or more, at every age."
        )
