"""The record of how a table was read, which results carry and commands print."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

from ..._util.errors import warn
from .terms import BOTH_SEXES, FEMALE, MALE

SEX_NAMES = {FEMALE: "females", MALE: "males", BOTH_SEXES: "both sexes together", None: "sex not stated"}
Result = TypeVar("Result")


@dataclass
class Reading:
    """What was taken from one series of a table.

    Attributes
    ----------
    file : str
    rows : int
        The number of age groups.
    ages : str
        Their column and their span.
    role, column, kind : str
        What the values are for, where they stand, and what they were taken to be.
    unit, sex, place, period : str or None
        As far as the file states them.
    figures : dict
        Numbers to check at a glance, such as the life expectancy.
    notes : list of str
        What was assumed.
    warnings : dict
        Signs that the file may be misread, by subject.
    """

    file: str
    rows: int = 0
    ages: str = ""
    role: str = "rates"
    column: str = ""
    kind: str = "rates"
    unit: str | None = None
    sex: str | None = None
    place: str | None = None
    period: str | None = None
    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        sex = None if self.role == "fertility" and self.sex is None else SEX_NAMES[self.sex]
        source = ", ".join(filter(None, [self.file, self.place, self.period, sex]))
        values = " ".join(filter(None, [f'"{self.column}" as' if self.column else None, self.kind, self.unit]))
        if self.ages:
            values += f"; {self.rows} rows, {self.ages}"
        lines = [f"{self.role.capitalize()}: {source}", values]
        if self.figures:
            lines.append("; ".join(f"{name} {_rounded(value)}" for name, value in self.figures.items()))
        return "\n  ".join([*lines, *self.notes])

    def as_data(self) -> dict[str, Any]:
        """Plain values for JSON, which lists the warnings elsewhere."""
        return {name: value for name, value in asdict(self).items() if name != "warnings"}


class Readings(tuple[Reading, ...]):
    """The readings of a model's files, which print one below the other."""

    def __str__(self) -> str:
        return "\n".join(map(str, self))


def _rounded(value: float) -> str:
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.2f}" if abs(value) >= 10 else f"{value:.4g}"


def with_reading(result: Result, reading: Reading | Readings) -> Result:
    """A result that carries its reading. The results are frozen, and this adds to what they state."""
    object.__setattr__(result, "reading", reading)
    return result


def give_warnings(readings: Iterable[Reading]) -> None:
    """Warn once of each subject in each file, however many of its years were read."""
    first: dict[tuple[str, str], str] = {}
    for reading in readings:
        for subject, message in reading.warnings.items():
            first.setdefault((reading.file, subject), message)
    for message in dict.fromkeys(first.values()):
        warn(message, UserWarning)
