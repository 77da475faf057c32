"""Data files that a model file points at, relative to itself."""

import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import mckendrick as mk

from ..._util.checks import is_number, whole
from ..._util.errors import ModelError
from ..by_age.life_tables import names_a_file
from .entry import Entry

# Tables of a model file that make a whole model, which the rest of the file may then change.
SOURCES = ("lifetimes", "life_tables", "leslie")


def rates_from_file(entry: Entry, others: Collection[str]) -> Any:
    """A table of rates. Keys other than `file` and `others` go to `read_rates`."""
    return _load(entry, mk.read_rates, path=path_in(entry["file"]), **_options(entry, ["file", *others]))


def counts_from_file(entry: Entry) -> Any:
    """A population by age. Keys other than `file` go to `read_population`."""
    return _load(entry, mk.read_population, path=path_in(entry["file"]), **_options(entry, ["file"]))


def result_from_file(entry: Entry) -> Any:
    """An earlier result to go on from."""
    return _load(entry, mk.read_result, path=path_in(entry.table(["result"])["result"]))


def model_from_file(root: Entry) -> Any:
    """The model or schedule that [lifetimes], [life_tables] or [leslie] gives, or None."""
    stated = [key for key in SOURCES if key in root]
    if len(stated) > 1:
        raise ModelError(f"It has both {stated[0]} and {stated[1]}. Keep one.")
    if "leslie" in root:
        return _leslie_model(root["leslie"])
    if "lifetimes" in root:
        entry = root["lifetimes"]
        file = entry["file"]
        path = [path_in(each) for each in file.items()] if isinstance(file.value, list) else path_in(file)
        return _load(entry, _fitted, path=path, **_options(entry, ["file"]))
    if "life_tables" in root:
        return _life_tables_model(root["life_tables"])
    return None


def _life_tables_model(entry: Entry) -> Any:
    files = {key: path_in(entry[key]) for key in ("mortality", "fertility")}
    options = _options(entry, files)
    for key, value in options.items():
        if names_a_file(key, value, entry.context.folder):
            files[key] = path_in(entry[key])
    if isinstance(options.get("year"), dict):
        options["year"] = _span_of_years(entry["year"])
    if isinstance(options.get("sex_ratio"), dict):
        if not all(re.fullmatch(r"\d{1,4}", year) for year in options["sex_ratio"]):
            entry["sex_ratio"].refuse("Give one number, or one by year, as in { 2020 = 1.05, 2025 = 1.04 }.")
        options["sex_ratio"] = {int(year): ratio for year, ratio in options["sex_ratio"].items()}
    return _load(entry, mk.read_life_tables, **options | files)


def _span_of_years(span: Entry) -> range:
    span.table(["from", "to"])
    first = whole(_plain(span["from"]), span["from"].path, 0)
    last = whole(_plain(span["to"]), span["to"].path, 0)
    return range(first, last + 1)


def _leslie_model(entry: Entry) -> Any:
    entry.table(["matrix", "step"])
    # A zero is a place that the matrix leaves empty, and no rate that could be a little larger or smaller.
    rows = [[each.number(smooth=each.value != 0) for each in row.items()] for row in entry["matrix"].items()]
    return entry.make(mk.Model.from_leslie, rows, entry.number_or("step", 1.0, positive=True, smooth=False))


def _fitted(family: str | None = None, **options: Any) -> Any:
    return mk.fit(mk.read_lifetimes(**options), family)


def path_in(entry: Entry) -> Path:
    """The file that an entry names. Backslashes count as slashes, so that one from Windows works anywhere."""
    if not entry.text().isprintable():
        entry.refuse("Write a path with forward slashes: in double quotes, a backslash starts a special character.")
    path = entry.context.folder / os.path.expanduser(entry.text().replace("\\", "/"))
    entry.context.inputs.add(path)
    entry.context.files[entry.path] = path
    return path


def _options(entry: Entry, taken: Collection[str]) -> dict[str, Any]:
    if "path" in entry:
        entry["path"].refuse('Name the file with the key "file" alone.')
    return {key: _plain(each) for key, each in entry.table().items() if key not in taken}


def _plain(entry: Entry) -> Any:
    """An option as Python would state it. Text stays text unless it names a parameter."""
    if isinstance(entry.value, list):
        return [_plain(each) for each in entry.items()]
    if isinstance(entry.value, dict):
        return _options(entry, ())
    if is_number(entry.value) or (isinstance(entry.value, str) and entry.value in entry.context.named):
        value = entry.number(signed=True, smooth=False)
        return round(value) if value.is_integer() else value
    return entry.value


def _load(entry: Entry, read: Callable[..., Any], /, **options: Any) -> Any:
    """What a reader gives with these options. It is kept, so that a sweep reads each file once."""
    key = (read.__name__, repr(options))
    loaded = entry.context.loaded
    if key not in loaded:
        loaded[key] = entry.make(read, **options)
    return loaded[key]
