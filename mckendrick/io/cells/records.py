"""The form that every table of cells takes once it is read, with the user's choices and the reader's remarks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..._util.checks import Floats, Ints, number, show
from ..._util.errors import ModelError

FATES = ("divided", "died", "censored")
DIVIDED, DIED, CENSORED = range(3)
# The fate of a cell for which the table gives none.
OPEN = -1
# Times in a file are rounded, so two that differ by less than this share of themselves are the same.
SAME_RECORDED_TIME = 1e-6
# Differences of times are rounded to this many digits of the largest time, so that 0.3 - 0.1 ties with 0.2.
_DIGITS = 13
_WORDS = {
    "layout": ("cells", "tracks", "frames"),
    "early_ends": ("censored", "died"),
    "single_child": ("continues", "daughter"),
}
_SWITCHES = ("keep_founders", "mother_keeps_id", "complete_only")

Roles = dict[str, str]


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_lifetimes` that say what a table means. `named` holds the columns, by role."""

    named: Mapping[str, Any] = field(default_factory=dict)
    film: str | Sequence[str] | None = None
    fates: Mapping[Any, str] | None = None
    layout: str | None = None
    frame_interval: float | None = None
    keep_founders: bool = False
    mother_keeps_id: bool | None = None
    single_child: str | None = None
    early_ends: str | None = None
    complete_only: bool | None = None

    def __post_init__(self) -> None:
        for name, allowed in _WORDS.items():
            given = getattr(self, name)
            if given is not None and not (isinstance(given, str) and given in allowed):
                options = " or ".join(f'"{each}"' for each in allowed)
                raise ModelError(f"{name} is {show(given)}. Give {options}.")
        for name in _SWITCHES:
            given = getattr(self, name)
            if given is not None and not isinstance(given, bool | np.bool):
                raise ModelError(f"{name} is {show(given)}. Give True or False.")
            object.__setattr__(self, name, given if given is None else bool(given))
        if self.frame_interval is not None:
            object.__setattr__(self, "frame_interval", number(self.frame_interval, "frame_interval", positive=True))


@dataclass
class Remarks:
    """What the reader has to tell. `notes` are assumptions, and `warnings` are signs that the file may be misread."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Records:
    """Cells, or the pieces of track that cells are made of. Each array has one entry for each.

    Attributes
    ----------
    row : the position of its first row in the table.
    name : its id.
    birth, end : times on the table's clock, or NaN.
    duration : its age at the end, or NaN.
    mother : the position of its mother among the records, or -1.
    founder : whether its age is unknown, because its birth was not seen.
    fate : an index of `FATES`, or `OPEN`.
    film : a number from 0.
    entry : its age when it was first seen.
    """

    row: Ints
    name: np.ndarray
    birth: Floats
    end: Floats
    duration: Floats
    mother: Ints
    founder: np.ndarray
    fate: np.ndarray
    film: Ints
    entry: Floats

    def __len__(self) -> int:
        return len(self.row)

    def take(self, positions: Ints) -> "Records":
        """These records. The caller must number the mothers again."""
        return replace(self, **{each.name: getattr(self, each.name)[positions] for each in fields(self)})

    def children(self) -> Ints:
        """The number of records that name each one as their mother."""
        return np.bincount(self.mother[self.mother >= 0], minlength=len(self))

    def film_ends(self) -> Floats:
        """For each record, the last time of its film."""
        last = np.full(self.film.max() + 1, np.nan)
        np.fmax.at(last, self.film, self.end)
        return last[self.film]

    def clock_scale(self) -> float | None:
        """The duration that one step of the clock stands for, or None if the two do not go together."""
        return common_ratio(self.duration, elapsed(self.birth, self.end))


@dataclass(frozen=True)
class CellSource:
    """What a reader made of a table.

    Attributes
    ----------
    layout : in words, what a row of the table is.
    roles : the columns that were used.
    unit : the unit of the durations.
    step : the time from one frame to the next, if a record ends in the last frame in which it is seen; else None.
    skipped : the number of rows that belong to no record, by reason.
    """

    records: Records
    layout: str
    roles: Roles
    unit: str | None
    step: float | None = None
    skipped: dict[str, int] = field(default_factory=dict)


def tracks(row: Ints, name: np.ndarray, first: Floats, last: Floats, mother: Ints, film: Ints) -> Records:
    """Pieces of track, seen from their `first` to their `last` time. Those without a mother are founders."""
    fate = np.full(len(row), OPEN, dtype=np.int8)
    return Records(row, name, first, last, elapsed(first, last), mother, mother < 0, fate, film, np.zeros(len(row)))


def elapsed(start: Floats, end: Floats) -> Floats:
    """The time between, without the round-off of the subtraction."""
    largest = max(np.fmax.reduce(np.abs(times), initial=0) for times in (start, end))
    return np.round(end - start, _DIGITS - math.ceil(math.log10(max(largest, 1e-200))))


def is_before(first: Floats, second: Floats) -> np.ndarray:
    """Where the first time is earlier by more than rounding. It is not where either is missing."""
    return second - first > SAME_RECORDED_TIME * np.maximum(np.abs(first), np.abs(second))


# Durations are saved with as few as three digits, so one that is a multiple of another is so only to this share.
_SAME_RATIO = 0.01
# A few rows that were edited by hand do not hide that two columns go together.
_NEARLY_ALL = 0.95


def common_ratio(first: Floats, second: Floats) -> float | None:
    """The ratio of two columns of durations if it is the same in nearly all rows, and exactly 1 if they agree."""
    both = (first > 0) & (second > 0)
    if not both.any():
        return None
    ratios = first[both] / second[both]
    ratio = float(np.median(ratios))
    if np.mean(np.abs(ratios / ratio - 1) < _SAME_RATIO) < _NEARLY_ALL:
        return None
    return 1.0 if abs(ratio - 1) < _SAME_RATIO else ratio
