"""A number that knows how wrong it may be."""

import html
import math
import operator
from collections.abc import Callable
from dataclasses import astuple, dataclass
from numbers import Real
from typing import Any

import numpy as np


def _on_value(operation: Callable[..., Any]) -> Callable[..., Any]:
    """A method that applies an operation to an estimate's value."""

    def method(self: "Estimate", *others: Any) -> Any:
        return operation(self.value, *others)

    return method


def _reflected(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return _on_value(lambda value, other: operation(other, value))


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A growth rate with its error. In arithmetic, comparisons, `round` and NumPy's functions it stands for its value.

    The result of such an operation is a plain number, without an error.

    Parameters
    ----------
    value : float
        Per unit of time.
    error : float
        Absolute: an estimated bound, or a standard error where `sampled`.
    method : str
        The method of `growth_rate` that gave it.
    sampled : bool
        Whether `error` is a standard error.
    note : str
        Anything else needed to read the value, or empty.
    time_unit : str or None
        The value is per this unit.

    Examples
    --------
    >>> rate = Estimate(0.25, 1e-9, "renewal")
    >>> rate > 0, round(math.log(2) / rate, 2)
    (True, 2.77)
    """

    value: float
    error: float
    method: str
    sampled: bool = False
    note: str = ""
    time_unit: str | None = None

    __add__ = _on_value(operator.add)
    __radd__ = _reflected(operator.add)
    __sub__ = _on_value(operator.sub)
    __rsub__ = _reflected(operator.sub)
    __mul__ = _on_value(operator.mul)
    __rmul__ = _reflected(operator.mul)
    __truediv__ = _on_value(operator.truediv)
    __rtruediv__ = _reflected(operator.truediv)
    __floordiv__ = _on_value(operator.floordiv)
    __rfloordiv__ = _reflected(operator.floordiv)
    __mod__ = _on_value(operator.mod)
    __rmod__ = _reflected(operator.mod)
    __pow__ = _on_value(operator.pow)
    __rpow__ = _reflected(operator.pow)
    __lt__ = _on_value(operator.lt)
    __le__ = _on_value(operator.le)
    __gt__ = _on_value(operator.gt)
    __ge__ = _on_value(operator.ge)
    __neg__ = _on_value(operator.neg)
    __pos__ = _on_value(operator.pos)
    __abs__ = _on_value(operator.abs)
    __round__ = _on_value(round)
    __int__ = _on_value(int)

    def __eq__(self, other: object) -> Any:
        return astuple(self) == astuple(other) if isinstance(other, Estimate) else self.value == other

    def __hash__(self) -> int:
        return hash(self.value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype or float)

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        digits = 15
        if self.value and 0 < self.error < math.inf:
            digits = min(15, max(2, 2 + math.floor(math.log10(abs(self.value))) - math.floor(math.log10(self.error))))
        unit = f" per {self.time_unit}" if self.time_unit else ""
        kind = ", standard error" if self.sampled else ""
        note = f". {self.note}" if self.note else ""
        return f"{self.value:.{digits}g} +- {self.error:.2g}{unit} ({self.method}{kind}){note}"

    def _repr_html_(self) -> str:
        return html.escape(repr(self)).replace("+-", "&plusmn;", 1)


# So that pandas, and this library's own checks, take it for a number.
Real.register(Estimate)
