"""A model as a short table, for terminals and notebooks."""

import html
from collections.abc import Mapping
from typing import Any

from .._util.checks import is_number, show
from .distribution import is_distribution
from .kernel_density import is_kernel_density
from .rates import Rate, rate_arguments, wants_more_than_age

MOST_DESCRIBED_ROWS = 12


def describe(value: Any) -> str:
    """One argument of a model in a few words."""
    if is_number(value):
        return f"{float(value):g}"
    if isinstance(value, Mapping):
        shown = [f"{key}: {describe(each)}" for key, each in list(value.items())[:MOST_DESCRIBED_ROWS]]
        if len(value) > MOST_DESCRIBED_ROWS:
            shown.append("...")
        return "{" + ", ".join(shown) + "}"
    if is_distribution(value) and hasattr(value, "dist"):
        given = [*map(describe, value.args), *(f"{name}={describe(each)}" for name, each in value.kwds.items())]
        return f"{value.dist.name}({', '.join(given)})"
    if isinstance(value, Rate):
        return _describe_rate(value)
    if isinstance(value, list | tuple):
        return " + ".join(map(describe, value))
    if type(value).__module__.startswith("mckendrick") or is_distribution(value):
        return str(value)
    if hasattr(value, "shape"):
        return f"matrix {' x '.join(map(str, value.shape))}"
    if is_kernel_density(value):
        return f"gaussian_kde of {value.n} times"
    if callable(value):
        return _describe_rate(Rate(value)) if wants_more_than_age(value) else "function of age"
    return show(value)


def _describe_rate(rate: Rate) -> str:
    text = f"function of {', '.join(rate_arguments(rate.f))}" if callable(rate.f) else describe(rate.f)
    if rate.weights is not None:
        text += f" weighted by {describe(rate.weights)}"
    if isinstance(rate.base, tuple):
        return f"{text} times ({describe(rate.base)})"
    return text if rate.base is None else f"{text} times {describe(rate.base)}"


def as_text(title: str, rows: list[tuple[str, list[tuple[str, str]]]]) -> str:
    """A title, then each heading with its named entries."""
    lines = [title]
    for heading, entries in rows[:MOST_DESCRIBED_ROWS]:
        lines += [f"  {heading}", *(f"    {name:<12}{text}" for name, text in entries)]
    if len(rows) > MOST_DESCRIBED_ROWS:
        lines.append(f"  and {len(rows) - MOST_DESCRIBED_ROWS} more")
    return "\n".join(lines)


def as_html(title: str, rows: list[tuple[str, list[tuple[str, str]]]]) -> str:
    """The same as a table, with users' names kept as text."""
    columns = list(dict.fromkeys(name for _, entries in rows for name, _ in entries))
    table = [["", *columns]]
    for heading, entries in rows[:MOST_DESCRIBED_ROWS]:
        table.append([heading, *(dict(entries).get(name, "") for name in columns)])
    if len(rows) > MOST_DESCRIBED_ROWS:
        table.append([f"and {len(rows) - MOST_DESCRIBED_ROWS} more"])
    body = ""
    for at, line in enumerate(table):
        tag = "td" if at else "th"
        body += "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line) + "</tr>"
    return f'<table class="tex2jax_ignore"><caption>{html.escape(title)}</caption>{body}</table>'
