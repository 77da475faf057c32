"""A rate that depends on time or on the population."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._util.checks import Floats, TypeName, show
from .._util.errors import ModelError
from .functions import evaluate, failure, pointwise, suits_arrays
from .hazard import Hazard
from .piece import Piece
from .rates import Rate, rate_arguments


class Varying:
    """A checked `Rate` that is more than a function of age.

    Attributes
    ----------
    base : Hazard or None
        The law that the function multiplies. Calling a `Varying` gives the function alone.
    weights : tuple of (float or Piece), or None
        By type, the weights in the sums that the function must be given as `population`.
    repeats_from : float
        The time from which `period` holds to round-off.
    """

    def __init__(
        self, rate: Rate, label: str, base: Hazard | None = None, weights: tuple[float | Piece, ...] | None = None
    ) -> None:
        self.base = base
        self.weights = weights
        self._f, self._names, self.label = rate.f, rate_arguments(rate.f), label
        self.breaks: tuple[float, ...] = rate.breaks
        self.period = rate.period
        self.uses_age, self.uses_time = "age" in self._names, "time" in self._names
        self.crowded = "total" in self._names or "population" in self._names
        self._takes_arrays, self._array_calls = True, 0

    def __call__(self, age: Any, time: Any, population: Mapping[TypeName, float] | None = None) -> Any:
        """The rate, broadcast over those of `age` and `time` that it uses. Only a crowded rate needs `population`."""
        arguments = self._arguments(age, time, population)
        arrays = [name for name in self._names if isinstance(arguments[name], np.ndarray)]
        if arrays:
            values: Any = self._on_arrays(arguments, arrays)
        else:
            try:
                values = float(self._value(arguments))
            except ModelError:
                raise
            except Exception:  # `_complaint` quotes it.
                values = np.nan
        if not (values.min(initial=0) if arrays else values) >= 0:
            at = np.argmin(np.ravel(values) >= 0)
            row = {name: float(np.broadcast_to(arguments[name], np.shape(values)).flat[at]) for name in arrays}
            raise ModelError(self._complaint(arguments | row))
        return values

    @property
    def repeats_from(self) -> float:
        return float(getattr(self._f, "repeats_from", -math.inf))

    def jump_times(self, start: float, end: float) -> Floats | None:
        """The times in this range between which the rate is known to be smooth, or None if it must be searched."""
        known = getattr(self._f, "jump_times", None)
        times = None if known is None else known(start, end)
        return None if times is None else np.asarray(times, dtype=float)

    def along_age(self, time: float, population: Mapping[TypeName, float]) -> Callable[[Any], Any]:
        """The rate as a function of age alone, unchecked."""
        return lambda age: self._f(**self._arguments(age, time, population))

    def _arguments(self, age: Any, time: Any, population: Mapping[TypeName, float] | None) -> dict[str, Any]:
        given: dict[str, Any] = {"age": age, "time": time}
        if population is not None:
            given |= {"population": population, "total": sum(population.values())}
        return {name: given[name] for name in self._names}

    def _value(self, arguments: dict[str, Any]) -> Any:
        try:
            return self._f(**arguments)
        except OverflowError:
            if not self.crowded:
                raise
            return np.inf  # The population is blowing up, which the solver reports.

    def _on_arrays(self, arguments: dict[str, Any], arrays: list[str]) -> Floats:
        columns = np.broadcast_arrays(*(arguments[name] for name in arrays))
        flat, given = [column.ravel() for column in columns], dict(arguments)

        def f(*row: Any) -> Any:
            given.update(zip(arrays, row, strict=True))
            return self._value(given)

        self._array_calls += 1
        # Checking at the 1st, 2nd, 4th, 8th ... call follows a run through time at almost no cost.
        if self._takes_arrays and self._array_calls.bit_count() == 1 and flat[0].size:
            self._takes_arrays = suits_arrays(f, *flat)
        return (evaluate if self._takes_arrays else pointwise)(f, *flat).reshape(columns[0].shape)

    def _complaint(self, arguments: dict[str, Any]) -> str:
        where = ", ".join(
            f"{name} {show(dict(value)) if name == 'population' else format(value, 'g')}"
            for name, value in arguments.items()
        )
        return (
            f"{self.label} {failure(lambda: self._f(**arguments))} at {where}. "
            "Make it give a number, zero or more, there; np.maximum(0, ...) cuts off negative values."
        )
