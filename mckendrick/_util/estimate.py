"""A number that knows how wrong it may be."""

import html
import math
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Estimate:
    """A growth rate with its error. ``float(estimate)`` is its value.

    Attributes
    ----------
    value : float
    error : float
        Absolute: an estimated bound, or a standard error where `sampled`.
    method : str
    sampled : bool
        Whether `error` is a standard error.
    note : str
        Anything else needed to read the value, or empty.
    time_unit : str or None
        The value is per this unit.
    """

    value: float
    error: float
    method: str
    sampled: bool = False
    note: str = ""
    time_unit: str | None = None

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
