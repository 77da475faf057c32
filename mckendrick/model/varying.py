"""A rate that depends on time or on the population."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .checks import Floats, TypeName
from .curve import vectorised
from .errors import ModelError
from .rates import Rate, rate_arguments


class Varying:
    """A checked `Rate` that is more than a function of age."""

    def __init__(self, rate: Rate, label: str) -> None:
        self._f, self._names, self.label = rate.f, rate_arguments(rate.f), label
        self.breaks: tuple[float, ...] = rate.breaks
        self.period = rate.period
        self.uses_age, self.uses_time = "age" in self._names, "time" in self._names
        self.crowded = "total" in self._names or "population" in self._names

    def __call__(self, age: Any, time: Any, population: Mapping[TypeName, float] | None = None) -> Any:
        """The rate, broadcast over those of `age` and `time` that it uses. Only a crowded rate needs `population`."""
        arguments = self._arguments(age, time, population)
        arrays = [name for name in self._names if isinstance(arguments[name], np.ndarray)]
        try:
            values: Any = self._on_arrays(arguments, arrays) if arrays else float(self._f(**arguments))
        except OverflowError:
            return np.inf
        except ModelError:
            raise
        except Exception as error:
            raise ModelError(f"{self.label} failed with {error!r}. Check its function and type names.") from error
        if not (values.min(initial=0) if arrays else values) >= 0:
            at = np.argmin(np.ravel(values) >= 0)
            value = np.ravel(values)[at]
            where = ", ".join(
                f"{name} {np.broadcast_to(arguments[name], np.shape(values)).flat[at]:g}"
                for name in self._names
                if name != "population"
            )
            raise ModelError(
                f"{self.label} is {'NaN' if np.isnan(value) else f'negative ({value:g})'} at "
                f"{where or f'population {population}'}. Make it zero or more, for instance with np.maximum."
            )
        return values

    def along_age(self, time: float, population: Mapping[TypeName, float]) -> Callable[[Any], Any]:
        """The rate as a function of age alone, unchecked."""
        return lambda age: self._f(**self._arguments(age, time, population))

    def _arguments(self, age: Any, time: Any, population: Mapping[TypeName, float] | None) -> dict[str, Any]:
        given: dict[str, Any] = {"age": age, "time": time}
        if population is not None:
            given |= {"population": population, "total": sum(population.values())}
        return {name: given[name] for name in self._names}

    def _on_arrays(self, arguments: dict[str, Any], arrays: list[str]) -> Floats:
        columns = np.broadcast_arrays(*(arguments[name] for name in arrays))
        flat = {name: column.ravel() for name, column in zip(arrays, columns, strict=True)}

        def at(index: Any) -> Any:
            if np.ndim(index):
                return self._f(**arguments | {name: column.copy() for name, column in flat.items()})
            return self._f(**arguments | {name: float(column[int(index)]) for name, column in flat.items()})

        return vectorised(at, self.label)(np.arange(columns[0].size, dtype=float)).reshape(columns[0].shape)
