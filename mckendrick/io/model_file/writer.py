"""Writes a model, such as a fitted one, as the text of a model file."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from ..._util.checks import is_number, show
from ..._util.errors import ModelError
from ...model.model import INGREDIENTS, Model
from ...model.names import ONLY_TYPE
from ...model.rates import Empirical, Fixed, Table
from .document import FORMAT
from .laws import ALIASES, shape_names
from .timeline import DEFAULTS, by_type

_WIDTH = 110


def model_text(model: Model, comment: str, **settings: Any) -> str:
    """A model file for a model with no functions in it. `settings` are top-level keys, such as ``until``."""
    stated = {name: by_type(model, name) for name in INGREDIENTS}
    sections = {
        "" if model.types == (ONLY_TYPE,) else f"[types.{_key(each)}]\n": {
            name: _plain(values[each], name)
            for name, values in stated.items()
            if not (values[each] is None or (is_number(values[each]) and values[each] == DEFAULTS.get(name, 0)))
        }
        for each in model.types
    }
    return document_text(comment, {"time_unit": model.time_unit} | settings, sections)


def document_text(comment: str, top: Mapping[str, Any], sections: Mapping[str, Mapping[str, Any]]) -> str:
    """A comment, the top-level keys, and each heading with its keys. Keys whose value is None are left out."""
    lines = textwrap.wrap("".join(letter if letter.isprintable() else " " for letter in comment), _WIDTH)
    blocks = [
        heading + "".join(f"{key} = {_inline(value)}\n" for key, value in keys.items() if value is not None)
        for heading, keys in [("".join(f"# {line}\n" for line in lines), {"format": FORMAT, **top}), *sections.items()]
    ]
    return "\n".join(blocks)


def _plain(value: Any, name: str) -> Any:
    """An ingredient in the tables, lists and numbers of a model file."""
    if is_number(value):
        return float(value)
    if isinstance(value, Mapping):
        return {key: _plain(each, name) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each, name) for each in value]
    if isinstance(value, Fixed):
        return {"fixed": value.age}
    if isinstance(value, Table):
        key = "values" if name in ("transition", "viability", "offspring") else "rates"
        return {"ages": value.ages.tolist(), key: value.rates.tolist()}
    if isinstance(value, Empirical):
        rows, index = np.unique(np.column_stack([value.durations, value.observed]), axis=0, return_inverse=True)
        counts = np.bincount(index.ravel(), value.counts)
        return {"durations": rows[:, 0].tolist(), "observed": rows[:, 1].tolist(), "counts": counts.tolist()}
    if hasattr(value, "dist"):
        family, shapes = value.dist.name, shape_names(value.dist.name)
        given = dict(zip([*shapes, "loc", "scale"], value.args, strict=False)) | value.kwds
        return {"distribution": next((alias for alias, each in ALIASES.items() if each == family), family)} | {
            "shape" if [key] == shapes else key: float(each) for key, each in given.items() if key != "loc" or each
        }
    raise ModelError(f"{name} is {show(value)}, which a model file cannot state. Use a Table or a distribution.")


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
