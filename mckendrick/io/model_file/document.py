"""Reads a model file as a whole: its version, parameters, model, initial population and times."""

import os
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.checks import Floats, is_number, number, tolerance, vector, whole
from ..._util.errors import ModelError, suggest, warn
from ...initial_state import founders_of
from ...model.events import Add
from ...model.inheritance import REST
from ...model.initial import Founders, read_founders
from ...model.model import Model, immigrants, life_cycle
from ...model.schedule import Schedule, as_schedule
from ..tables.headers import listing
from ..text import decode, read_bytes
from .based_on import overlaid
from .changes import CHANGES
from .entry import Context, Entry, as_float, leaves, replaced
from .parsing import parse
from .populations import for_each_type, read_population
from .scope import Scope
from .sources import SOURCES, path_in, result_from_file
from .stated_schedule import read_timeline

FORMAT = 1
DEFAULT_RTOL = 1e-6
# Enough times for a smooth figure.
DEFAULT_POINTS = 201
MOST_OUTPUT_TIMES = 100_000

_RUN_KEYS = ("until", "points", "times", "rtol", "initial", "calibrate")
_MODEL_KEYS = ("types", "drugs", "start", "period", "schedule", "events", *SOURCES, *CHANGES)
_KEYS = ("format", "based_on", "time_unit", "parameters", *_MODEL_KEYS, *_RUN_KEYS)
# The numbers under these keys have no dotted path, since they are no part of the model or its run.
_NOT_PARAMETERS = ("format", "parameters", "calibrate")
# These settings of the run can be overridden even where the file leaves them to their defaults.
_RUN_DEFAULTS = {"rtol": DEFAULT_RTOL, "points": DEFAULT_POINTS}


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
        """The model with these parameters changed, as `sweep` and `gradient` call it. No file is read twice.

        Parameters
        ----------
        **parameters : float
            Numbers to use instead of the file's, by name or by dotted path.

        Returns
        -------
        Model or Schedule

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "m.toml")
        ...     _ = path.write_text('initial = 100\\ndivision = "rate"\\nparameters.rate = 1')
        ...     model = read_model(path).build(rate=0.5)
        >>> model.division
        0.5
        """
        return self._document.model(self._overrides | parameters)[0]

    def build_with_initial(self, /, **parameters: float) -> tuple[Model | Schedule, Any]:
        """The model and its initial population with these parameters changed, as `calibrate` calls it.

        Parameters
        ----------
        **parameters : float
            Numbers to use instead of the file's, by name or by dotted path.

        Returns
        -------
        model : Model or Schedule
        initial : what `solve` takes as `initial`

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> import mckendrick as mk
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "m.toml")
        ...     _ = path.write_text('initial = 100\\ndivision = "rate"\\nparameters.rate = 1')
        ...     model, initial = read_model(path).build_with_initial(rate=0.5)
        >>> round(mk.solve(model, initial, [2]).total.item(), 2)
        271.83
        """
        return self._document.model_and_initial(self._overrides | parameters)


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
        With ``model``, ``initial``, ``times``, ``rtol`` and ``parameters``. ``build(**parameters)`` gives the model
        with other numbers, and ``build_with_initial(**parameters)`` gives the initial population too.

    Examples
    --------
    >>> from mckendrick import examples
    >>> file = read_model(examples.paths()["two-types"], until=5)
    >>> file.model.types, float(file.times[-1])
    (('red', 'blue'), 5.0)
    """
    return Document(path).read(parameters)


class Document:
    """A parsed model file, from which models are built with any parameters. `text` stands for one not yet written.

    `dependants` are the files, being read, that are based on this one.

    Attributes
    ----------
    numbers : dict
        Every number in it, by name or dotted path.
    inputs : set
        The file itself, and the data files read so far.
    """

    def __init__(
        self, path: str | os.PathLike[str], text: str | None = None, dependants: tuple[Path, ...] = ()
    ) -> None:
        self.name = str(path)
        self.inputs = {Path(path).expanduser()}
        self._folder = Path(path).expanduser().absolute().parent
        self._loaded: dict[Hashable, Any] = {}
        self._named: dict[str, float] = {}
        code_page = None
        if text is None:
            text, code_page = decode(read_bytes(path), self.name)
        with self._blamed():
            self._content = parse(text)
            root = self._root({})
            _check_format(root)
            root.table(_KEYS)
            if "based_on" in root:
                self._content = self._with_base(root, (*dependants, Path(path).expanduser().resolve()))
                root = self._root({})
            self._named = _read_named(root)
            found = list(leaves(root.without(_NOT_PARAMETERS).value))
        self.numbers = self._named | {path: as_float(value) for path, value in found if is_number(value)}
        self._aliases = {path for path, value in found if isinstance(value, str) and value in self._named}
        if code_page:
            self._warn_of_guessed_names(code_page)

    @property
    def named(self) -> dict[str, float]:
        """The [parameters] table."""
        return dict(self._named)

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse names that stand for no number of the file."""
        for name in names:
            if name not in self.numbers and name not in self._aliases and name not in _RUN_DEFAULTS:
                raise ModelError(f'{self.name} has no parameter "{name}". {suggest(name, self.numbers)}')

    def model(self, overrides: Mapping[str, float], small: bool = False) -> tuple[Model | Schedule, dict[str, bool]]:
        """The model, and the numbers that it uses, each with whether it depends on it smoothly.

        With `small`, it is the model of a small, closed population.
        """
        root = self._root(overrides, small=small)
        with self._blamed():
            return read_timeline(root), root.context.used

    def model_and_initial(self, overrides: Mapping[str, float]) -> tuple[Model | Schedule, Any]:
        """The model and who starts."""
        root = self._root(overrides)
        with self._blamed():
            model = read_timeline(root)
            return model, self._read_initial(root, as_schedule(model))

    def read(self, overrides: Mapping[str, float]) -> ModelFile:
        """Everything that the file states."""
        root = self._root(overrides)
        with self._blamed():
            model = read_timeline(root)
            initial = self._read_initial(root, as_schedule(model))
            is_earlier_result = hasattr(initial, "dims")
            start = float(initial["time"][-1]) if is_earlier_result else as_schedule(model).start
            times = _read_times(root, start)
            rtol = tolerance(root.number_or("rtol", DEFAULT_RTOL, signed=True))
        if not overrides:
            self._warn_of_unused(root)
        return ModelFile(model, initial, times, rtol, self.numbers | dict(overrides), self, dict(overrides))

    def ceilings(self, overrides: Mapping[str, float]) -> dict[str, float]:
        """Each number on which the model or its initial population depends, with the most that it may be."""
        return self._trace(overrides).ceilings

    def section(self, key: str) -> Entry:
        """One table of the top level, empty if it is absent. Errors about it name this file."""
        return Entry(self._content.get(key, {}), f"{self.name}: {key}", self._root({}).context)

    def content_with(self, overrides: Mapping[str, float], locate: Callable[[Path], str]) -> dict[str, Any]:
        """The content of a new file that states this model with these numbers. `locate` names each data file there."""
        context = self._trace(overrides)
        changes: dict[str, Any] = dict(context.adjusted)
        for name, value in overrides.items():
            changes[f"parameters.{name}" if name in self._named else name] = value
        for path, file in context.files.items():
            changes[path] = locate(file)
        return replaced(self._with_defaults(overrides), changes)

    def _with_base(self, root: Entry, dependants: tuple[Path, ...]) -> dict[str, Any]:
        """The content of the file that this one is based on, with this one's in its place."""
        entry = root["based_on"]
        path = path_in(entry)
        if path.resolve() in dependants:
            entry.refuse("That leads back to this file. Name a file that states a model of its own.")
        base = Document(path, dependants=dependants)
        content = base.content_with({}, Path.as_posix)
        self.inputs |= base.inputs
        unit = content.get("time_unit")
        if unit is not None and root.value.get("time_unit", unit) != unit:
            root["time_unit"].refuse(f'The rates of {entry.value} are in "{unit}", and nothing is converted. Use that.')
        return overlaid(content, root.without(["based_on"]).value)

    def _trace(self, overrides: Mapping[str, float]) -> Context:
        """What reading the model and its initial population records."""
        root = self._root(overrides)
        with self._blamed():
            self._read_initial(root, as_schedule(read_timeline(root)))
        return root.context

    def _root(self, overrides: Mapping[str, float], small: bool = False, untreated: bool = False) -> Entry:
        if overrides:
            self.check_names(overrides)
        context = Context(self._folder, self._named, overrides, self._loaded, self.inputs, small, untreated)
        return Entry(self._with_defaults(overrides), "", context)

    def _with_defaults(self, overrides: Mapping[str, float]) -> dict[str, Any]:
        """The content, with a place for each setting of the run that is overridden and that the file leaves out."""
        absent = (_RUN_DEFAULTS.keys() & overrides.keys()) - self._named.keys() - self._content.keys()
        return self._content | {name: _RUN_DEFAULTS[name] for name in sorted(absent)}

    def _read_initial(self, root: Entry, schedule: Schedule) -> Any:
        scope = Scope({str(name): name for name in schedule.types}, {}, schedule.start)
        sections = scope.by_type(root["types"]) if "types" in root else {}
        own = {name: read_population(each["initial"]) for name, each in sections.items() if "initial" in each}
        if "initial" in root:
            entry = root["initial"]
            is_whole = entry.value == "stable" or any(key in entry for key in {"result", "stable"} - set(scope.types))
            if is_whole and own:
                entry.refuse("That states the whole population, so leave out each type's own initial.")
            if is_whole:
                return self._read_whole_population(root)
            own = for_each_type(entry, scope) | own
        read_founders(own, life_cycle(schedule.models[schedule.start]))
        if own:
            return own
        is_added = any(isinstance(event, Add) for events in schedule.events.values() for event in events)
        is_open = any(immigrants(model) for model in schedule.models.values())
        return 0 if is_added or is_open else None

    def _read_whole_population(self, root: Entry) -> Any:
        entry = root["initial"]
        if "result" in entry:
            return result_from_file(entry)
        if entry.value == "stable":
            return self._stable_before_drugs(root.context.overrides) if "drugs" in root else "stable"
        count = entry.table(["stable"])["stable"].number(positive=True, smooth=False)
        return self._stable_before_drugs(root.context.overrides).times(count)

    def _stable_before_drugs(self, overrides: Mapping[str, float]) -> Founders:
        """One individual in the stable structure of the untreated model. A run of doses shares the last one found."""
        names, values, founders = self._loaded.get("stable", ((), None, None))
        if values != [overrides.get(name) for name in names]:
            root = self._root(overrides, untreated=True)
            founders = founders_of(as_schedule(read_timeline(root)), "stable")
            # A path that is overridden only later takes the place of the name that stands there.
            names = [*root.context.used, *self._aliases]
            self._loaded["stable"] = (names, [overrides.get(name) for name in names], founders)
        return founders

    def _warn_of_guessed_names(self, code_page: str) -> None:
        names = sorted(set(re.findall(r"[\w-]*[^\0-\x7f][\w-]*", repr(self._content))))
        if names:
            message = f"{self.name} is taken to be in {code_page}, and so to say {listing(names)}. Save it as UTF-8."
            warn(message, UserWarning)

    def _warn_of_unused(self, root: Entry) -> None:
        for name in sorted(self._named.keys() - root.context.used.keys()):
            warn(f'{self.name}: nothing uses the parameter "{name}".', UserWarning)
        for name in sorted(self._content.get("drugs", {}).keys() - root.context.drugs_used):
            warn(f'{self.name}: the drug "{name}" acts on nothing.', UserWarning)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Put the file's name in front of any complaint."""
        try:
            yield
        except ModelError as error:
            raise ModelError(f"{self.name}: {error}") from None
        except RecursionError:
            raise ModelError(f"{self.name}: Its tables or lists are nested too deeply. Flatten them.") from None


def _check_format(root: Entry) -> None:
    version = whole(root.number_or("format", FORMAT), "format")
    if version > FORMAT:
        raise ModelError(f"It has format {version}, and this version reads format {FORMAT}. Upgrade mckendrick.")


def _read_named(root: Entry) -> dict[str, float]:
    stated = root["parameters"].table() if "parameters" in root else {}
    named = {}
    for name, entry in stated.items():
        if name in _KEYS and not is_number(entry.value):
            entry.refuse(f'Give a number, or if this is the model\'s "{name}", move it above [parameters].')
        if name in (REST, "stable") or "." in name or is_number(root.value.get(name)):
            raise ModelError(f'The name "{name}" in [parameters] has another meaning. Choose a new one, with no dots.')
        value = as_float(entry.value) if is_number(entry.value) else entry.value
        named[name] = number(value, entry.path, signed=True)
    return named


def _read_times(root: Entry, start: float) -> Floats | None:
    if "times" in root:
        if "until" in root or "points" in root:
            raise ModelError("It has times as well as until or points. Give the list, or the end, not both.")
        times = vector(root["times"].numbers(signed=True), "times", signed=True, rising=True)
        if times[0] < start:
            raise ModelError(f"times begins at {times[0]:g}, before the start, {start:g}. Give later times.")
        return times
    points = whole(root.number_or("points", DEFAULT_POINTS, most=MOST_OUTPUT_TIMES), "points", 2)
    if "until" not in root:
        return None
    until = root["until"].number(signed=True)
    if until <= start:
        raise ModelError(f"until is {until:g}, which is not after the start, {start:g}. Give the time at the end.")
    # Multiplying first makes round times come out exactly.
    return np.append(start + np.arange(points - 1) * (until - start) / (points - 1), until)
