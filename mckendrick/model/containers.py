"""The containers that users pass, as copies that cannot change and that can be pickled."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import cloudpickle
import numpy as np
from scipy import sparse

from .._util.checks import entry, show
from .._util.errors import ModelError, muted


class Summed(tuple):
    """A list of rates that is known to be meant as their sum, and so needs no warning."""


def frozen(value: Any, label: str) -> Any:
    """A copy that later changes to the caller's containers cannot reach. pandas objects become mappings by label."""
    if value is None or type(value) in (float, int):
        return value
    if hasattr(value, "data_vars"):  # an earlier result
        return value
    if hasattr(value, "iloc"):
        value = _by_label(value, label)
    if isinstance(value, Mapping):
        return MappingProxyType({key: frozen(each, entry(label, key)) for key, each in value.items()})
    if isinstance(value, list | tuple):
        kind = Summed if isinstance(value, Summed) else tuple
        return kind(frozen(each, label) for each in value)
    if isinstance(value, np.ndarray) or sparse.issparse(value):
        value = value.copy()
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return value


def reduced(build: Callable[..., Any], arguments: Mapping[str, Any]) -> tuple[Any, ...]:
    """The `__reduce__` of ``build(**arguments)``. Functions go by value, so that plain pickle can carry lambdas."""
    return _rebuild, (build, cloudpickle.dumps(thawed(arguments)))


def thawed(value: Any) -> Any:
    """A frozen value with plain dicts, which can be pickled."""
    return {key: thawed(each) for key, each in value.items()} if isinstance(value, dict | MappingProxyType) else value


def _rebuild(build: Callable[..., Any], pickled: bytes) -> Any:
    with muted(UserWarning):  # The original has given them already.
        return build(**cloudpickle.loads(pickled))


def _by_label(table: Any, label: str) -> Any:
    """A Series as {type: value}, and a DataFrame as {column: {row: value}}, since columns are mothers."""
    if table.ndim == 2 and all(list(axis) == list(range(len(axis))) for axis in table.axes):
        return table.to_numpy()
    if table.ndim == 1 and not all(isinstance(name, str) for name in table.index):
        raise ModelError(
            f"{label} is a Series whose index, {show(list(table.index))}, could be ages or types. By age, give "
            "Table(series.index, series) or Counts(series.index, series); by type, give series.to_dict()."
        )
    for axis in table.axes:
        if not axis.is_unique:
            raise ModelError(f"{label} lists {show(axis[axis.duplicated()][0])} twice. Give each type once.")
    return table.to_dict()
