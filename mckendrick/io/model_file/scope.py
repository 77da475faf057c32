"""What any ingredient of a model file may refer to: its types, its drugs and its start."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..._util.checks import TypeName
from ...model.drug import Drug
from .entry import Entry


@dataclass(frozen=True)
class Scope:
    """`types` holds each type by the text that stands for it. A drug of constant concentration is that number."""

    types: Mapping[str, TypeName]
    drugs: Mapping[str, Drug | float]
    start: float

    def by_type(self, entry: Entry) -> dict[TypeName, Entry]:
        """The entries of a table whose keys are types."""
        return {self.types[name]: each for name, each in entry.table(self.types, "type").items()}

    def is_by_type(self, entry: Entry) -> bool:
        """Whether this is a table, all of whose keys are types."""
        return isinstance(entry.value, dict) and all(name in self.types for name in entry.value)

    def named_types(self, entry: Entry) -> tuple[TypeName, ...]:
        """A type's name, or a list of names."""
        names = dict.fromkeys(each.text() for each in entry.items())
        if not names:
            entry.refuse("Name one type or more.")
        return tuple(self.by_type(Entry(names, entry.path, entry.context)))
