"""A rate that depends on time or on the population."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._util.checks import Floats, TypeName, show
from .._util.errors import ModelError
from .functions import evaluate, failure, pointwise, suits_arrays
from .hazard import Hazard
from .piece import Piece
from .rates import Rate, rate_arguments

# The size of each type: a number, or an array that broadcasts with the ages and the times.
Sizes = Mapping[TypeName, Any]


class Varying:
    """A checked `Rate` that is more than a function of age.

    Attributes
    ----------
    base : Hazard or None
        The law that the function multiplies. Calling a `Varying` gives the function alone.
    weights : tuple of (float or Piece), or None
        By type, the weights in the sums that the function must be given as `population`.
    takes_arrays : bool
        False once the function has been found to need single numbers, which makes each value costly.
    """

    def __init__(
        self, rate: Rate, label: str, base: Hazard | None = None, weights: tuple[float | Piece, ...] | None = None
    ) -> None:
        self._function = rate.f
        self._names = rate_arguments(rate.f)
        self._by_position = _by_position(rate.f, self._names)
        self.label = label
        self.base = base
        self.weights = weights
        self.breaks: tuple[float, ...] = rate.breaks
        self.period = rate.period
        self.uses_age = "age" in self._names
        self.uses_time = "time" in self._names
        self.uses_types = "population" in self._names
        self.crowded = self.uses_types or "total" in self._names
        self.takes_arrays = True
        self._array_calls = 0

    def __call__(self, age: Any, time: Any, population: Sizes | None = None) -> Any:
        """The rate, broadcast over the arguments that it uses. Only a crowded rate needs `population`."""
        values = self.unchecked(age, time, population)
        if not np.min(values, initial=0) >= 0:
            raise self.refusal(~(np.asarray(values) >= 0), age, time, population)
        return values

    def unchecked(self, age: Any, time: Any, population: Sizes | None = None) -> Any:
        """The same, but negative or NaN wherever the function is, and NaN where it fails."""
        arguments = self._arguments(age, time, population)
        arrays = {place: value for place, value in _entries(arguments) if isinstance(value, np.ndarray)}
        if arrays:
            return self._on_arrays(arguments, arrays)
        try:
            return float(self._value(arguments))
        except ModelError:
            raise
        except Exception:  # `refusal` quotes it.
            return math.nan

    def in_turn(self, times: Floats, types: Sequence[TypeName], sizes: Floats) -> Floats:
        """A rate that ignores age at a few times, with the `sizes` (type, time). Single numbers are quickest here."""
        columns: dict[str, Any] = {"time": times.tolist(), "total": sizes.sum(axis=0).tolist()}
        if self.uses_types:
            columns["population"] = [dict(zip(types, each, strict=True)) for each in sizes.T.tolist()]
        try:
            values = np.fromiter(map(self._by_position, *(columns[name] for name in self._names)), np.float64)
            if values.min() >= 0:
                return values
        except Exception:  # The checked call says what went wrong.
            pass
        populations = [dict(zip(types, each, strict=True)) for each in sizes.T.tolist()]
        return np.array([self(None, time, each) for time, each in zip(times.tolist(), populations, strict=True)])

    def refusal(self, wrong: np.ndarray, age: Any, time: Any, population: Sizes | None) -> ModelError:
        """The error for the first of the values that are marked `wrong`."""
        arguments = self._arguments(age, time, population)
        first = int(np.argmax(wrong))
        for place, value in list(_entries(arguments)):
            _put(arguments, place, float(np.broadcast_to(value, wrong.shape).flat[first]))
        where = ", ".join(
            f"{name} {show(value) if name == 'population' else format(value, 'g')}" for name, value in arguments.items()
        )
        return ModelError(
            f"{self.label} {failure(lambda: self._function(**arguments))} at {where}. "
            "Make it give a number, zero or more, there; np.maximum(0, ...) cuts off negative values."
        )

    @property
    def repeats_from(self) -> float:
        """The time from which `period` holds to round-off."""
        return float(getattr(self._function, "repeats_from", -math.inf))

    def jump_times(self, start: float, end: float) -> Floats | None:
        """The times in this range between which the rate is known to be smooth, or None if it must be searched."""
        known = getattr(self._function, "jump_times", None)
        times = None if known is None else known(start, end)
        return None if times is None else np.asarray(times, dtype=float)

    def _arguments(self, age: Any, time: Any, population: Sizes | None) -> dict[str, Any]:
        given: dict[str, Any] = {"age": age, "time": time}
        if population is not None and self.crowded:
            given["population"] = dict(population)
            given["total"] = sum(population.values())
        return {name: given[name] for name in self._names}

    def _value(self, arguments: dict[str, Any]) -> Any:
        try:
            return self._function(**arguments)
        except OverflowError:
            if not self.crowded:
                raise
            return np.inf  # The population is blowing up, which the solver reports.

    def _on_arrays(self, arguments: dict[str, Any], arrays: dict[Any, Floats]) -> Floats:
        columns = np.broadcast_arrays(*arrays.values()) if len(arrays) > 1 else tuple(arrays.values())
        flat = [column.ravel() for column in columns]

        def with_values(*values: Any) -> Any:
            for place, value in zip(arrays, values, strict=True):
                _put(arguments, place, value)
            return self._value(arguments)

        self._array_calls += 1
        # Checking at the 1st, 2nd, 4th, 8th ... call follows a run through time at almost no cost.
        if self.takes_arrays and self._array_calls.bit_count() == 1 and flat[0].size:
            self.takes_arrays = suits_arrays(with_values, *flat)
        if self.takes_arrays:
            return evaluate(with_values, *flat).reshape(columns[0].shape)
        values = self._one_by_one(arguments, dict(zip(arrays, flat, strict=True)), flat[0].size)
        return (pointwise(with_values, *flat) if values is None else values).reshape(columns[0].shape)

    def _one_by_one(self, arguments: dict[str, Any], arrays: dict[Any, Floats], count: int) -> Floats | None:
        """The quickest way through a function of single numbers. None if it fails anywhere."""

        def column(place: Any, value: Any) -> list:
            return arrays[place].tolist() if place in arrays else [value] * count

        columns = []
        for name, value in arguments.items():
            if name == "population":
                by_type = zip(*(column((each,), size) for each, size in value.items()), strict=True)
                columns.append([dict(zip(value, sizes, strict=True)) for sizes in by_type])
            else:
                columns.append(column(name, value))
        try:
            with np.errstate(all="ignore"):
                return np.fromiter(map(self._by_position, *columns), float, count)
        except Exception:  # The slow way finds where.
            return None


def _by_position(function: Callable[..., Any], names: tuple[str, ...]) -> Callable[..., Any]:
    """The function, taking the arguments `names` in that order."""
    code = getattr(function, "__code__", None)
    if inspect.isfunction(function) and code and code.co_varnames[: code.co_argcount][: len(names)] == names:
        return function
    return partial(_by_name, function, names)


def _by_name(function: Callable[..., Any], names: tuple[str, ...], *values: Any) -> Any:
    return function(**dict(zip(names, values, strict=True)))


def _entries(arguments: dict[str, Any]) -> Any:
    """Each number or array among a function's arguments, after its place: its name, or a type in a tuple."""
    for name, value in arguments.items():
        if name == "population":
            yield from (((each,), size) for each, size in value.items())
        else:
            yield name, value


def _put(arguments: dict[str, Any], place: Any, value: Any) -> None:
    if isinstance(place, tuple):
        arguments["population"][place[0]] = value
    else:
        arguments[place] = value
