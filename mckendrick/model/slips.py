"""Warnings about input that has a meaning, but probably not the one that its author had in mind."""

from collections.abc import Callable, Sequence
from typing import Any

from .._util.checks import is_number, show
from .._util.errors import warn
from .containers import Summed
from .rates import Table, parameters

# Names of a function's parameter that say that its author meant something other than age, in lower case.
NAMES_OF_TIME = {"t", "times", "date", "day", "hour", "year"}
NAMES_OF_SIZE = {"n", "ntot", "n_total", "pop", "size", "density", "count", "cells", "totals", "populations"}


def warn_of_summed_numbers(rates: Sequence[Any], label: str) -> None:
    """A list of rates is a sum, though a list of plain numbers looks like rates by age or by type."""
    plain = all(is_number(rate) and rate >= 0 for rate in rates)
    if plain and len(rates) > 1 and not isinstance(rates, Summed):
        total = sum(map(float, rates))
        warn(
            f"{label} is a list, so its rates add up to {total:g} at every age. For rates by age, give "
            f"Table(ages, rates); by type, a mapping. If you mean their sum, give {total:g}.",
            UserWarning,
        )


def warn_of_parameter_name(f: Callable[..., Any], label: str) -> None:
    """A bare function gets the age, whatever its parameter is called."""
    name = next(iter(parameters(f)), "")
    if name.lower() in NAMES_OF_TIME | {"time"}:
        meant, proper = "time", "time"
    elif name.lower() in NAMES_OF_SIZE | {"total", "population"}:
        meant, proper = "the size of the population", "total"
    else:
        return
    warn(
        f'{label} is a function of "{name}", which is read as the age. For a function of {meant}, write '
        f"Rate(lambda {proper}: ...). If you mean the age, call the parameter age.",
        UserWarning,
    )


def warn_of_positional_shift(law: Any, label: str) -> None:
    """In ``stats.gamma(4, 0.5)`` the 0.5 is `loc`, a delay, and not the scale that most other software puts there."""
    family = getattr(law, "dist", None)
    if family is None or len(law.args) != family.numargs + 1 or "scale" in law.kwds or family.a == -float("inf"):
        return
    shift = law.args[-1]
    if is_number(shift) and shift != 0:
        shapes = "".join(f"{show(shape)}, " for shape in law.args[:-1])
        call = f"stats.{family.name}({shapes}"
        warn(
            f"{label} is {call}{shift:g}), whose last number is loc: it adds {shift:g} to every time. For a scale, "
            f"write {call}scale={shift:g}). If you mean the shift, write {call}loc={shift:g}).",
            UserWarning,
        )


def warn_of_open_fertility(value: Any, label: str) -> None:
    """A table's last group is open-ended unless it has an upper bound, and fertility seldom is."""
    for each in value if isinstance(value, list | tuple) else [value]:
        if isinstance(each, Table) and len(each.ages) == len(each.rates) and each.rates[-1] > 0:
            warn(
                f"{label} is open-ended: it stays at {each.rates[-1]:g} for ever after age {each.ages[-1]:g}. "
                "To end it, add the last group's upper bound to the Table's ages.",
                UserWarning,
            )
