"""Reads a model file as a whole: its TOML, version, parameters, initial population and times."""

import os
import re
import tomllib
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.checks import Floats, is_number, number, tolerance, vector, whole
from ..._util.errors import ModelError, suggest, warn
from ...model.events import Add
from ...model.initial import read_founders
from ...model.model import Model, immigrants, life_cycle
from ...model.schedule import Schedule, as_schedule
from ..tables.headers import listing
from ..text import decode, read_bytes
from .entry import Context, Entry, as_float, leaves
from .ingredients import REST, read_population, read_populations
from .sources import SOURCES, result_from_file
from .timeline import CHANGES, read_timeline, type_names

FORMAT = 1
# Python's TOML reader takes some seconds over this many characters. Longer tables belong in data files.
LONGEST_FILE = 10_000_000
DEFAULT_RTOL = 1e-6
# Enough times for a smooth figure, and the most that a file may ask for.
DEFAULT_POINTS, MOST_POINTS = 201, 100_000

_RUN = ("until", "points", "times", "rtol", "initial")
_KEYS = ("format", "time_unit", "parameters", "types", "start", "period", "schedule", "events", *SOURCES, *CHANGES)


@dataclass(frozen=True, eq=False)
class ModelFile:
    """What a model file states.

    Attributes
    ----------
    model : Model or Schedule
    initial : what `solve` takes as `initial`, or None if nobody starts or arrives
    times : array, or None if the file has neither ``until`` nor ``times``
    rtol : float
    parameters : dict
        Every number in the file, by its name in ``[parameters]`` or else by its dotted path.
    """

    model: Model | Schedule
    initial: Any
    times: Floats | None = field(repr=False)
    rtol: float
    parameters: dict[str, float] = field(repr=False)
    _document: "Document" = field(repr=False)
    _overrides: dict[str, float] = field(repr=False)

    def build(self, /, **parameters: float) -> Model | Schedule:
        """The model with these parameters changed, as `sweep` and `gradient` call it. No file is read twice."""
        return self._document.model(self._overrides | parameters)[0]


def read_model(path: str | os.PathLike[str], /, **parameters: float) -> ModelFile:
    """Read a TOML model file.

    Parameters
    ----------
    path : path
    **parameters : float
        Numbers to use instead of the file's: by a name in its ``[parameters]`` table, or by a dotted path, as in
        ``**{"types.red.death": 0.1}``.

    Returns
    -------
    ModelFile
        With ``model``, ``initial``, ``times``, ``rtol``, ``parameters`` and ``build(**parameters)``.
    """
    return Document(path).read(parameters)


class Document:
    """A parsed model file, from which models are built with any parameters. `text` stands for one not yet written.

    Attributes
    ----------
    numbers : dict
        Every number in it, by name or dotted path.
    inputs : set
        The file itself, and the data files read so far.
    """

    def __init__(self, path: str | os.PathLike[str], text: str | None = None) -> None:
        self.name = str(path)
        text, guess = decode(read_bytes(path), self.name) if text is None else (text, None)
        self._folder = Path(path).expanduser().absolute().parent
        self._loaded: dict[Hashable, Any] = {}
        self.inputs = {Path(path).expanduser()}
        with self._blamed():
            self._content, self._named = _parse(text), {}
            root = self._root({})
            if (version := whole(root.number_or("format", FORMAT), "format")) > FORMAT:
                raise ModelError(
                    f"It has format {version}, and this version reads format {FORMAT}. Upgrade mckendrick."
                )
            root.table([*_KEYS, *_RUN])
            self._named = _read_named(root)
            found = list(leaves({key: each for key, each in root.value.items() if key not in ("format", "parameters")}))
        if guess and (odd := sorted(set(re.findall(r"[\w-]*[^\0-\x7f][\w-]*", repr(self._content))))):
            warn(f"{path} is taken to be in {guess}, and so to say {listing(odd)}. Save it as UTF-8.", UserWarning)
        self.numbers = self._named | {path: as_float(value) for path, value in found if is_number(value)}
        self._aliases = {path for path, value in found if isinstance(value, str) and value in self._named}

    def check_names(self, names: Any) -> None:
        """Refuse names that stand for no number of the file."""
        for name in names:
            if name not in self.numbers and name not in self._aliases:
                raise ModelError(f'{self.name} has no parameter "{name}". {suggest(name, self.numbers)}')

    def model(self, overrides: Mapping[str, float], small: bool = False) -> tuple[Model | Schedule, dict[str, bool]]:
        """The model, and the numbers that it uses, each with whether it depends on it smoothly.

        With `small`, it is the model of a small, closed population.
        """
        self.check_names(overrides)
        root = self._root(overrides, small)
        with self._blamed():
            return read_timeline(root), root.context.used

    def read(self, overrides: Mapping[str, float]) -> ModelFile:
        """Everything that the file states."""
        model, used = self.model(overrides)
        root, schedule = self._root(overrides), as_schedule(model)
        with self._blamed():
            initial = _read_initial(root, schedule)
            start = float(initial["time"][-1]) if hasattr(initial, "dims") else schedule.start
            times, rtol = _read_times(root, start), tolerance(root.number_or("rtol", DEFAULT_RTOL, signed=True))
        if not overrides:
            for name in sorted(self._named.keys() - used - root.context.used.keys()):
                warn(f'{self.name}: nothing uses the parameter "{name}".', UserWarning)
        return ModelFile(model, initial, times, rtol, self.numbers | dict(overrides), self, dict(overrides))

    def _root(self, overrides: Mapping[str, float], small: bool = False) -> Entry:
        return Entry(self._content, "", Context(self._folder, self._named, overrides, self._loaded, self.inputs, small))

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise ModelError(f"{self.name}: {error}") from None
        except RecursionError:
            raise ModelError(f"{self.name}: Its tables or lists are nested too deeply. Flatten them.") from None


def _parse(text: str) -> dict[str, Any]:
    if len(text) > LONGEST_FILE:
        raise ModelError(f"It is longer than the limit of {LONGEST_FILE:,} characters. Put tables in data files.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        hints = {
            "^```": "Delete the lines of backticks.",
            "[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
            "[\u00a0\u2212\u2013]": "Retype its spaces and minus signs as plain ones.",
            r"\\": "Write a path with forward slashes.",
            r"=\s*\d+,\d": "Write decimals with a point.",
            r"[=,\[]\s*\.\d|\d\.(?!\d)": "Put a digit on both sides of a decimal point.",
            r"=\s*[A-Za-z]": "Put text in quotes.",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "Correct it.")
        raise ModelError(f"It is not valid TOML: {error}{f', in {line[:80]!r}' if line else ''}. {hint}") from None


def _read_named(root: Entry) -> dict[str, float]:
    named = {}
    for name, entry in root["parameters"].table().items() if "parameters" in root else ():
        if name in (*_RUN, *_KEYS) and not is_number(entry.value):
            entry.refuse(f'Give a number, or if this is the model\'s "{name}", move it above [parameters].')
        if name in (REST, "stable") or "." in name or is_number(root.value.get(name)):
            raise ModelError(f'The name "{name}" in [parameters] has another meaning. Choose a new one, with no dots.')
        named[name] = number(as_float(entry.value) if is_number(entry.value) else entry.value, entry.path, signed=True)
    return named


def _read_initial(root: Entry, schedule: Schedule) -> Any:
    types = type_names(schedule)
    sections = root["types"].table() if "types" in root else {}
    own = {types[name]: read_population(each["initial"]) for name, each in sections.items() if "initial" in each}
    if "initial" in root:
        entry = root["initial"]
        if entry.value == "stable" or ("result" in entry and "result" not in types):
            if own:
                entry.refuse("That states the whole population, so leave out each type's own initial.")
            return "stable" if entry.value == "stable" else result_from_file(entry)
        own = read_populations(entry, types) | own
    read_founders(own, life_cycle(schedule.models[schedule.start]))
    added = any(isinstance(event, Add) for events in schedule.events.values() for event in events)
    return own or (0 if added or any(map(immigrants, schedule.models.values())) else None)


def _read_times(root: Entry, start: float) -> Floats | None:
    if "times" in root:
        if "until" in root or "points" in root:
            raise ModelError("It has times as well as until or points. Give the list, or the end, not both.")
        times = vector(root["times"].numbers(signed=True), "times", signed=True, rising=True)
        if times[0] < start:
            raise ModelError(f"times begins at {times[0]:g}, before the start, {start:g}. Give later times.")
        return times
    points = whole(root.number_or("points", DEFAULT_POINTS, most=MOST_POINTS), "points", 2)
    if "until" not in root:
        return None
    if (until := root["until"].number(signed=True)) <= start:
        raise ModelError(f"until is {until:g}, which is not after the start, {start:g}. Give the time at the end.")
    # Multiplying first makes round times come out exactly.
    return np.append(start + np.arange(points - 1) * (until - start) / (points - 1), until)
