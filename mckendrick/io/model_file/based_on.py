"""A model file that is ``based_on`` another, and states only what differs from it."""

from typing import Any

from .entry import leaves

Content = dict[str, Any]

# Two ways to give the times of a run. A file that uses one leaves nothing of the other.
_SPACED_TIMES = {"until", "points"}
_LISTED_TIMES = {"times"}


def overlaid(base: Content, own: Content) -> Content:
    """The content of `base`, with each key, parameter, drug and type's ingredient that `own` states in its place."""
    content = _without(base, _superseded(own)) | own
    if "types" in base and isinstance(own.get("types", {}), dict):
        content["types"] = _types(base["types"], own)
    if "drugs" in base and isinstance(own.get("drugs"), dict):
        content["drugs"] = base["drugs"] | own["drugs"]
    if "parameters" in base and isinstance(own.get("parameters", {}), dict):
        content["parameters"] = _still_used(base["parameters"], content) | own.get("parameters", {})
    return content


def _superseded(own: Content) -> set[str]:
    """The keys of the base that do not carry over. Its [calibrate] is about its own data."""
    keys = {"calibrate", "parameters"}
    if own.keys() & _SPACED_TIMES:
        keys |= _LISTED_TIMES
    if own.keys() & _LISTED_TIMES:
        keys |= _SPACED_TIMES
    return keys


def _types(base: Content, own: Content) -> Content:
    """Each type's table. What the new file states for all types takes the place of what the base gave each."""
    types = {name: _without(table, set(own)) for name, table in base.items()}
    for name, table in own.get("types", {}).items():
        types[name] = types.get(name, {}) | table if isinstance(table, dict) else table
    return types


def _still_used(parameters: Content, content: Content) -> Content:
    """The parameters that something names, so that setting any other is an error and not without effect."""
    texts = {value for _, value in leaves(content) if isinstance(value, str)}
    return {name: value for name, value in parameters.items() if name in texts}


def _without(table: Content, keys: set[str]) -> Content:
    return {key: value for key, value in table.items() if key not in keys}
