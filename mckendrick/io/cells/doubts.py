"""Signs that a table of cells is not what a fit takes it for."""

from collections.abc import Iterator

import numpy as np

from ..._util.checks import Floats
from ..tables.headers import key, listing
from ..tables.sheet import Sheet
from .columns import CONDITIONS, FILMS, TALLIES, Roles
from .fates import could_be_fates
from .links import Links

# Times in a file are rounded, so two that differ by less than this share of themselves are the same.
SAME_TIME = 1e-6
# Tracking loses the odd daughter at the edge of the field.
NEARLY_TWO = 1.95


def about_columns(table: Sheet, roles: Roles, has_fates: bool) -> Iterator[str]:
    """Columns that were not used, and perhaps should have been."""
    for column in (each for each in table.columns if each not in roles.values()):
        if key(column) in CONDITIONS and len(held := list(table.labels(column).categories)) > 1:
            yield f'Cells of every "{column}" are pooled: {listing(held)}. Select one, or pass type="{column}".'
        if key(column) in TALLIES and "cell" not in roles:
            yield f'Each row is taken as one cell, and "{column}" is not used. If it counts cells, repeat the rows.'
        if not has_fates and key(column) not in FILMS and could_be_fates(table, column):
            yield f'"{column}" is not used. If it gives fates, pass fate="{column}", and fates= for its codes.'


def about_rows(table: Sheet, times: dict[str, Floats], links: Links, timeless: np.ndarray) -> Iterator[str]:
    """Missing times, and family links that do not fit."""
    if timeless.any():
        yield (
            f"Rows with a missing time are left out: {listing(table.frame.index[timeless].tolist(), 6)}. If those "
            "cells were censored, give the time when each was last seen, or growth will be overstated."
        )
    if links.repeat is not None:
        yield f"The id in row {table.frame.index[links.repeat]} is used twice, so parents are not traced."
    linked = links.mother >= 0
    if many := int((np.bincount(links.mother[linked]) > 2).sum()):
        yield f"{many} cells have more than two daughters. A fit assumes two, unless given offspring=."
    if "birth" in times and "end" in times:
        births = times["birth"][linked]
        gaps = births - times["end"][links.mother[linked]]
        if 2 * (np.abs(gaps) > SAME_TIME * np.abs(births)).sum() > len(gaps):
            yield (
                f"Daughters are born {np.nanmedian(gaps):g} after their mothers end (the median). A fit takes a "
                "mother to end as her daughters begin, so make the two times equal."
            )


def about_daughters(links: Links, divided: np.ndarray) -> list[str]:
    """A note if the table follows fewer than two daughters of each division, as many do."""
    if not (links.mother >= 0).any() or not divided.any():
        return []
    mean = np.bincount(links.mother[links.mother >= 0], minlength=len(divided))[divided].mean()
    note = f"The table holds {mean:.3g} daughters a division. A fit assumes two, unless given offspring=."
    return [note] if mean < NEARLY_TWO else []


def about_types(table: Sheet, names: list[str]) -> Iterator[str]:
    """Names that may not be the ones meant."""
    if hint := table.encoding_hint(names):
        yield f"The types are read as {listing(names)}.{hint}"
    if len({name.casefold() for name in names}) < len(names):
        yield f"Some types differ in letter case alone, and are kept apart: {listing(names)}."
