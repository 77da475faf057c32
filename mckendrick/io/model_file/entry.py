"""One value of a model file, which knows its dotted path and so can name itself in an error."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ..._util.checks import is_number, number, show
from ..._util.errors import ModelError, suggest

Value = TypeVar("Value")


@dataclass(frozen=True)
class Context:
    """What every entry of one reading shares.

    Attributes
    ----------
    folder : Path
        Data files are relative to it.
    named : mapping
        The [parameters] table.
    overrides : mapping
        Numbers that replace the file's, by name or by dotted path.
    loaded : dict
        What data files gave, kept between readings so that a sweep reads each once.
    inputs : set
        Filled with the data files named.
    small : bool
        Read the model of a small, closed population: with nobody to crowd it, no arrivals, and no passage to a size.
    untreated : bool
        Read the model with every drug's concentration at zero.
    used : dict
        Filled with the name or path of each number read, and whether the model is a smooth function of it.
    ceilings : dict
        Filled with the most that each number read may be, such as 1 for a chance.
    drugs_used : set
        Filled with the name of each drug that acts on something.
    adjusted : dict
        Filled with the path and new value of each chance that made room for an overridden one.
    files : dict
        Filled with the path of each entry that names a data file, and that file.
    """

    folder: Path
    named: Mapping[str, float]
    overrides: Mapping[str, float]
    loaded: dict[Hashable, Any]
    inputs: set[Path]
    small: bool = False
    untreated: bool = False
    used: dict[str, bool] = field(default_factory=dict)
    ceilings: dict[str, float] = field(default_factory=dict)
    drugs_used: set[str] = field(default_factory=set)
    adjusted: dict[str, float] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    """A table, list, number or text, and where it stands."""

    value: Any
    path: str
    context: Context

    def __contains__(self, key: str) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def __getitem__(self, key: str) -> "Entry":
        if key not in self:
            raise ModelError(f'{self.path or "The file"} has no "{key}". Add it.')
        return Entry(self.value[key], joined(self.path, key), self.context)

    def refuse(self, remedy: str) -> NoReturn:
        """Raise the error that quotes this entry."""
        raise ModelError(f"{self.path} is {show(self.value)}. {remedy}")

    def table(self, keys: Collection[str] | None = None, noun: str = "key") -> dict[str, "Entry"]:
        """The entries of a table, which may hold only these keys."""
        if not isinstance(self.value, dict):
            self.refuse("Give a table of keys and values, as in { key = value }.")
        for key in self.value:
            if keys is not None and key not in keys:
                where = self.path or "The top level"
                raise ModelError(f'{where} has the unknown {noun} "{key}". {suggest(key, keys, most=30)}')
        return {key: self[key] for key in self.value}

    def without(self, keys: Collection[str]) -> "Entry":
        """This table less some keys, which somebody else reads."""
        return Entry({key: each for key, each in self.value.items() if key not in keys}, self.path, self.context)

    def items(self) -> list["Entry"]:
        """The items of a list, or this entry alone."""
        if not isinstance(self.value, list):
            return [self]
        return [Entry(each, joined(self.path, at), self.context) for at, each in enumerate(self.value)]

    def items_under(self, key: str) -> list["Entry"]:
        """The items under `key`, or none where this table lacks it."""
        return self[key].items() if key in self else []

    def text(self) -> str:
        """The entry as text."""
        if not isinstance(self.value, str):
            self.refuse("Give text in quotes.")
        return self.value

    def number(self, *, smooth: bool = True, **limits: Any) -> float:
        """The entry as a number: its own, a named parameter's, or the one that overrides either."""
        name = self._name
        context = self.context
        context.used[name] = context.used.get(name, True) and smooth
        context.ceilings[name] = min(context.ceilings.get(name, math.inf), limits.get("most", math.inf))
        label = self.path if name == self.path else f'{self.path} (the parameter "{name}")'
        return number(context.overrides.get(name, self.stated), label, **limits)

    def numbers(self, **options: Any) -> list[float]:
        """The entry as a list of numbers."""
        if not self.items():
            self.refuse("Give one number or more.")
        return [each.number(**options) for each in self.items()]

    def number_or(self, key: str, default: Any, **options: Any) -> Any:
        """The number under `key`, or the default where this table has none."""
        return self[key].number(**options) if key in self else default

    @property
    def stated(self) -> Any:
        """The number that the file gives, whatever overrides it."""
        if not isinstance(self.value, str):
            return as_float(self.value) if is_number(self.value) else self.value
        named = self.context.named
        if self.value not in named:
            remedy = "Give a number without quotes, or a name from [parameters]; formulas are not evaluated."
            self.refuse(f"{remedy} {suggest(self.value, named)}" if named else remedy)
        return named[self.value]

    @property
    def overridden(self) -> bool:
        """Whether an override replaces this number."""
        return self._name in self.context.overrides

    @property
    def _name(self) -> str:
        """The name by which this number is overridden. Its own path comes before a parameter that it names."""
        names_a_parameter = isinstance(self.value, str) and self.path not in self.context.overrides
        return self.value if names_a_parameter else self.path

    def make(self, build: Callable[..., Value], /, *arguments: Any, **options: Any) -> Value:
        """Call `build`, and put this entry's path in front of any complaint."""
        try:
            return build(*arguments, **options)
        except ModelError as error:
            raise ModelError(f"{self.path}: {error}" if self.path else str(error)) from None

    def form(self, forms: Mapping[str, Collection[str]], shared: Collection[str] = ()) -> str:
        """Which form a table takes: the first key of `forms` that it has. The values are each form's other keys."""
        for key in forms:
            if key in self:
                return key
        self.table(dict.fromkeys([*forms, *shared, *(key for keys in forms.values() for key in keys)]))
        self.refuse(f"It needs one of the keys {', '.join(forms)}.")


def joined(path: str, key: object) -> str:
    """The dotted path of a key or index under `path`."""
    return f"{path}.{key}" if path else str(key)


def as_float(value: float) -> float:
    """A float, also from an integer too long to be one."""
    try:
        return float(value)
    except OverflowError:
        return math.inf


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Everything in a document that is not a table or a list, with its dotted path."""
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(each, joined(path, key))


def replaced(value: Any, changes: Mapping[str, Any], path: str = "") -> Any:
    """A copy of a document with the values at these dotted paths changed."""
    if isinstance(value, dict):
        return {key: replaced(each, changes, joined(path, key)) for key, each in value.items()}
    if isinstance(value, list):
        return [replaced(each, changes, joined(path, at)) for at, each in enumerate(value)]
    return changes.get(path, value)
