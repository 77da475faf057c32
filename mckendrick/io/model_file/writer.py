"""Writes a model, such as a fitted one, as the text of a model file."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from ..._util.checks import is_number, show
from ..._util.errors import ModelError
from ...model.initial import Cohort, Counts
from ...model.migration import NetMigration
from ...model.model import Model
from ...model.names import ONLY_TYPE
from ...model.rates import ClosedTable, Empirical, Fixed, Pulse, Rate, Table
from .changes import DEFAULTS, ingredients_of
from .document import FORMAT

_WIDTH = 110
# Tables that get a heading for each of their entries, that get one heading, and lists that get one for each item.
_NAMED_SECTIONS = ("types", "drugs")
_SECTIONS = ("parameters", "calibrate", "lifetimes", "life_tables", "leslie")
_LISTED_SECTIONS = ("schedule", "events")


def model_text(model: Model, comment: str, parameters: Mapping[str, float] | None = None, **settings: Any) -> str:
    """A model file for a model with no functions in it.

    `settings` are top-level keys, such as ``until``, and may name the `parameters`.
    """
    stated = ingredients_of(model)
    sections = {}
    for each in model.types:
        heading = "" if model.types == (ONLY_TYPE,) else f"[types.{_key(each)}]\n"
        own = {name: values[each] for name, values in stated.items()}
        sections[heading] = {name: _plain(value, name) for name, value in own.items() if not _is_default(value, name)}
    if parameters:
        sections["[parameters]\n"] = dict(parameters)
    return document_text(comment, {"time_unit": model.time_unit} | settings, sections)


def document_text(comment: str, top: Mapping[str, Any], sections: Mapping[str, Mapping[str, Any]]) -> str:
    """A comment, the top-level keys, and each heading with its keys. Keys whose value is None are left out."""
    return _text([comment], top, list(sections.items()))


def content_text(comments: list[str], content: Mapping[str, Any]) -> str:
    """The text of a parsed model file, below these paragraphs of comment."""
    top = {}
    sections = []
    for name, value in content.items():
        if name in _NAMED_SECTIONS and value:
            sections += [(f"[{name}.{_key(key)}]\n", each) for key, each in value.items()]
        elif name in _SECTIONS:
            sections.append((f"[{name}]\n", value))
        elif name in _LISTED_SECTIONS and value and isinstance(value, list):
            sections += [(f"[[{name}]]\n", each) for each in value]
        else:
            top[name] = value
    return _text(comments, top, sections)


def _text(comments: list[str], top: Mapping[str, Any], sections: list[tuple[str, Mapping[str, Any]]]) -> str:
    lines = []
    for comment in comments:
        printable = "".join(letter if letter.isprintable() else " " for letter in comment)
        lines += [f"# {line}\n" for line in textwrap.wrap(printable, _WIDTH)]
    blocks = []
    for heading, keys in [("".join(lines), {"format": FORMAT, **top}), *sections]:
        rows = [f"{_key(key)} = {_inline(value)}\n" for key, value in keys.items() if value is not None]
        blocks.append(heading + "".join(rows))
    return "\n".join(blocks)


def _is_default(value: Any, name: str) -> bool:
    return value is None or (is_number(value) and value == DEFAULTS.get(name, 0))


def _plain(value: Any, name: str) -> Any:
    """An ingredient in the tables, lists and numbers of a model file."""
    if is_number(value):
        return float(value)
    match value:
        case None:
            return 0.0
        case str():
            return value
        case Mapping():
            return {key: _plain(each, name) for key, each in value.items()}
        case list() | tuple():
            return [_plain(each, name) for each in value]
        case Fixed():
            return {"fixed": value.age}
        case ClosedTable():
            return [_plain(Table(value.ages, value.rates), name), _plain(Fixed(value.end), name)]
        case Table() if name != "immigration":
            key = "values" if name in ("transition", "viability", "offspring") else "rates"
            return {"ages": value.ages.tolist(), key: value.rates.tolist()}
        case Pulse():
            return {"ages": value.ages.tolist(), "births": value.births.tolist()}
        case Empirical():
            return _plain_sample(value)
        case Cohort():
            return {"count": value.count, "age": _plain(value.age, name)}
        case Counts():
            return {"ages": value.ages.tolist(), "counts": value.counts.tolist()}
        case NetMigration():
            return {"ages": value.ages.tolist(), "net": value.values.tolist(), "per_head": value.per_head}
        case Rate() if is_number(value.f) and name not in ("transition", "viability", "offspring", "immigration"):
            return {"rate": _plain(value.base, name), "factor": value.f}
    if hasattr(value, "dist"):
        return _plain_distribution(value)
    raise ModelError(f"{name} is {show(value)}, which a model file cannot state. Use a Table or a distribution.")


def _plain_sample(sample: Empirical) -> dict[str, Any]:
    """Equal rows are merged, which makes times measured in frames much shorter."""
    rows, index = np.unique(np.column_stack([sample.durations, sample.observed]), axis=0, return_inverse=True)
    counts = np.bincount(index.ravel(), sample.counts)
    return {"durations": rows[:, 0].tolist(), "observed": rows[:, 1].tolist(), "counts": counts.tolist()}


def _plain_distribution(law: Any) -> dict[str, Any]:
    from .stated_laws import SCIPY_NAMES, shape_names  # scipy.stats is slow to import, and many files need none of it.

    family = law.dist.name
    shapes = shape_names(family)
    given = dict(zip([*shapes, "loc", "scale"], law.args, strict=False)) | law.kwds
    aliases = [alias for alias, name in SCIPY_NAMES.items() if name == family]
    result: dict[str, Any] = {"distribution": aliases[0] if aliases else family}
    for key, value in given.items():
        if key != "loc" or value:
            result["shape" if [key] == shapes else key] = float(value)
    return result


def _inline(value: Any) -> str:
    """TOML for one value. tomli-w would give each table a heading and each number a line, which reads badly."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        row = ", ".join(map(_inline, value))
        if len(row) > _WIDTH / 2 and all(map(is_number, value)):
            row = "\n" + textwrap.fill(row, _WIDTH, initial_indent="    ", subsequent_indent="    ") + "\n"
        return f"[{row}]"
    if is_number(value):
        return repr(float(value)).removesuffix(".0")
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _inline(str(key))
