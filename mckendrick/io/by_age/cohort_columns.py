"""Warnings about the columns of a cohort's table, whose names ecologists and demographers use in different senses."""

import re

import numpy as np

from ..._util.checks import Floats
from ..tables.headers import key
from .kinds import Kinds, never_rises, partner
from .series import Series
from .terms import symbol_in

# The names, as keys, that say that births are those of one individual.
_PER_HEAD = re.compile(r"per|rate|fecundi|fertility|maternity|asfr|mean|average|^n?[mb]x$|[mb]x$")


def warn_of_cohort_births(series: Series, kinds: Kinds, column: str, values: Floats) -> None:
    """Warn if births beside a count of survivors may be those of the whole cohort, as an ecologist's Fx are."""
    options = series.options
    is_settled = (options.per, options.kind, options.exposure) != (None, None, None)
    survivors = partner(kinds, column, "lx")
    if is_settled or survivors is None or _PER_HEAD.search(key(column)) or not np.nanmax(values) > 1:
        return
    counted = _head_count(series, survivors)
    if counted is not None:
        series.reading.warnings["cohort"] = (
            f'{series.sheet.name} can be read in two ways. If "{column}" counts the offspring of all in "{counted}", '
            f'pass exposure="{counted}". It is taken as those of each one: pass per=1 to keep that.'
        )


def _head_count(series: Series, survivors: str) -> str | None:
    """A column that counts the survivors one by one: the column of survivors, or another in proportion to it."""
    shares = np.nan_to_num(series.sheet.numbers(survivors))
    for name in dict.fromkeys([*series.columns, survivors]):
        if series.sheet.frame[name].dtype.kind not in "iuf":
            continue
        counts = np.nan_to_num(series.sheet.numbers(name))
        are_heads = counts[0] > 1 and never_rises(counts) and not (counts.round(6) % 1).any()
        # Shares of survivors are often printed with two decimals.
        if are_heads and np.allclose(counts / counts[0], shares / shares[0], atol=0.01):
            return name
    return None


def could_be_chances(series: Series, column: str) -> bool:
    """Whether death rates under a name such as "mortality" could be the chances of dying in each group."""
    options = series.options
    if options.kind is not None or symbol_in(column) is not None or "mortali" not in key(column):
        return False
    return bool(np.nanmax(series.sheet.numbers(column)) <= 1)


def warn_of_chances(series: Series, column: str) -> None:
    """Warn that death rates may be chances of dying."""
    series.reading.warnings["chances"] = (
        f'{series.sheet.name} can be read in two ways. If "{column}" is the share who die in each age group, pass '
        'kind="qx". It is taken as deaths per unit of time lived: pass kind="mx" to keep that.'
    )
