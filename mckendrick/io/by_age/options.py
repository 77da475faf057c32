"""The options that settle how one table by age is read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

from ..._util.checks import number, show
from ..._util.errors import ModelError
from .terms import BIRTH_KINDS, DEATH_KINDS, FERTILITY, KEY_NAMES

_OTHER_NAMES = {"nLx": "Lx", "nmx": "mx", "nqx": "qx", "sx": "px", "Sx": "px", "fx": FERTILITY, "asfr": FERTILITY}
MIGRATION_KINDS = ("counts", "rates")
# A remedy that names one of these holds for all of a model's files at once.
_SHARED = re.compile(
    rf"{'|'.join(KEY_NAMES)}|births|sex_ratio|total_fertility|match_expectancy|(male|migration|mortality|fertility)_\w+"
)


@dataclass(frozen=True)
class Options:
    """How to read one file. `read_rates` describes each option."""

    column: Any = None
    kind: str | None = None
    per: float | None = None
    exposure: Any = None
    age: Any = None
    age_at: str | None = None
    last_group: str | None = None
    last_rate: float | None = None
    sheet: str | None = None
    header: Any = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.kind, str):
            object.__setattr__(self, "kind", _OTHER_NAMES.get(self.kind, self.kind))
        check_choice("kind", self.kind, (*DEATH_KINDS, *BIRTH_KINDS, *MIGRATION_KINDS))
        check_choice("age_at", self.age_at, ("start", "middle"))
        check_choice("last_group", self.last_group, ("open", "closed"))
        for name in ("per", "last_rate"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(getattr(self, name), name, positive=True))


OPTION_NAMES = frozenset(each.name for each in fields(Options))


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse an option that is given and is none of its choices."""
    if value is not None and not (isinstance(value, str) and value in choices):
        raise ModelError(f"{name} is {show(value)}. Choose from: {', '.join(choices)}.")


def for_one_file(message: str, prefix: str) -> str:
    """A message whose remedies name the options of one file among several, as ``fertility_per=`` does."""

    def prefixed(found: re.Match) -> str:
        return found[0] if _SHARED.fullmatch(found[1]) else prefix + found[0]

    return re.sub(r"(?<= )([a-z][a-z_0-9]*)=", prefixed, message)


@contextmanager
def advising(prefix: str) -> Iterator[None]:
    """Reword the errors of a block with `for_one_file`."""
    try:
        yield
    except ModelError as error:
        raise ModelError(for_one_file(str(error), prefix)) from None
