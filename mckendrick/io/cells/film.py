"""What the start and the end of a film do to its cells: founders, unfinished cells, and cycles that it cannot show."""

from dataclasses import replace

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.headers import key
from ..tables.sheet import Sheet
from .columns import numbers_or_none
from .records import CENSORED, DIED, DIVIDED, OPEN, Choices, Records, Remarks, elapsed, is_before

# The first or last frame shows as at least this many cells, and this many times as many as in the next frames.
PILE = 5
PILE_RATIO = 3
# Births are taken to come from the table's own divisions if this share of them, and this many, come in pairs.
PAIRED_SHARE = 0.8
FEWEST_PAIRED = 4
# A founder's record is half a cycle on average, so a median under this share of the others' is a sign of founders.
CUT_SHORT = 0.75
# Of the unfinished cells in a film, over half are younger than the quickest tenth of cycles, and many are in the last
# frame. If under this share of at least this many are either, they may not be unfinished.
FEW_YOUNG = 0.3
FEWEST_LEAVES = 10
# If a film's end cut nothing off, about one cycle would be expected to pass the last time in the table. This many
# more come by chance in under 1% of tables.
CYCLES_CUT_OFF = 4
# The last time in a film of fewer cells than this says little of when it ended.
FEWEST_IN_FILM = 50
# This many divisions with both daughters in the table show a colony, whose film must have left cells unfinished.
FEWEST_FORKS = 5


def founders_by_birth(records: Records, choices: Choices, remarks: Remarks) -> np.ndarray:
    """The founders of a table without parents: cells with no time of birth, or else those in the first frame."""
    birth = records.birth
    founder = records.founder | np.isnan(birth)
    if founder.any():
        return founder
    first = birth == birth.min()
    if piled(birth).any() or (birth.min() in (0, 1) and _are_daughters(birth[~first], records.end)):
        return first
    if birth.min() == 0 and 2 * first.sum() < len(first) and not choices.keep_founders:
        durations = np.nan_to_num(records.duration)
        if np.median(durations[first]) < CUT_SHORT * np.median(durations[~first]):
            remarks.warnings.append(
                f"The {first.sum()} cells that start at time 0 have short lives, and may be founders of unknown age. "
                "If so, leave their time of birth empty. If they were newborn, pass keep_founders=True."
            )
    return founder


def warn_of_first_generation(table: Sheet, records: Records, remarks: Remarks) -> None:
    """Warn if a table that marks no founders has a first generation with short lives."""
    column = next((each for each in table.columns if key(each) in ("generation", "gen")), None)
    generations = None if column is None else numbers_or_none(table, column)
    if generations is None:
        return
    first = generations == np.nanmin(generations)
    complete = np.isin(records.fate, [DIVIDED, OPEN]) & ~np.isnan(records.duration)
    if not ((first & complete).any() and (~first & complete).any()):
        return
    if np.median(records.duration[first & complete]) < CUT_SHORT * np.median(records.duration[~first & complete]):
        remarks.warnings.append(
            f'The {first.sum()} cells of the first "{column}" have short lives, and may be founders of unknown age. '
            'If so, mark them with 1 in a column "founder". If they were newborn, pass keep_founders=True.'
        )


def piled(times: Floats) -> np.ndarray:
    """Which cells have the earliest time, if so many do that it must be the edge of the film."""
    values, counts = np.unique(times[~np.isnan(times)], return_counts=True)
    if len(values) > PILE and counts[0] >= max(PILE, PILE_RATIO * counts[1 : PILE + 1].mean()):
        return times == values[0]
    return np.zeros(len(times), dtype=bool)


def _are_daughters(births: Floats, ends: Floats) -> bool:
    """Whether nearly all these births come in pairs, at the end of another cell or in the frame after it."""
    times, counts = np.unique(births, return_counts=True)
    paired = counts[(counts > 1) & (np.isin(times, ends) | np.isin(times - 1, ends))].sum()
    return paired >= max(FEWEST_PAIRED, PAIRED_SHARE * len(births))


def is_whole_tree(records: Records) -> bool:
    """Whether the table follows both daughters as a rule, so that a cell without daughters did not divide."""
    children = records.children()
    return bool((children > 1).sum() > (children == 1).sum())


def leaves_look_complete(records: Records) -> bool:
    """Whether the cells without daughters last as long as the mothers do, which unfinished cells do not."""
    known = ~records.founder & ~np.isnan(records.duration)
    is_leaf = records.children() == 0
    leaves = known & is_leaf & (records.fate == OPEN)
    mothers = known & ~is_leaf
    if leaves.sum() < FEWEST_LEAVES or not mothers.any():
        return False
    young = records.duration < np.quantile(records.duration[mothers], 0.1)
    return bool(np.mean((young | (records.end == records.film_ends()))[leaves]) < FEW_YOUNG)


def with_fates_from_links(records: Records) -> Records:
    """Open fates settled: a cell with daughters divided, and one without is censored."""
    assumed = np.where(records.children() > 0, DIVIDED, CENSORED)
    return replace(records, fate=np.where(records.fate == OPEN, assumed, records.fate))


def with_fates_from_times(records: Records, choices: Choices, remarks: Remarks) -> Records:
    """Open fates settled: every cell divided, but for a pile of them in the last frame."""
    is_open = records.fate == OPEN
    last = piled(-records.end) & is_open & (not choices.complete_only)
    if last.any():
        remarks.warnings.append(
            f"No column gives fates, so the {last.sum()} cells in the last frame are taken as censored."
        )
    elif is_open.all():
        remarks.notes.append("No column gives fates, so every cell is taken to have divided.")
    else:
        remarks.notes.append("Every cell that is not marked as dead is taken to have divided.")
    return replace(records, fate=np.select([last, is_open], [CENSORED, DIVIDED], records.fate))


def early_ends(records: Records) -> np.ndarray:
    """The censored cells that are last seen before their film ends."""
    return (records.fate == CENSORED) & is_before(records.end, records.film_ends())


def with_early_deaths(records: Records, name: str, remarks: Remarks) -> Records:
    """The cells that end early, taken as dead."""
    if np.isnan(records.end).all():
        raise ModelError(f'{name} does not say when cells end, so none ends early. Name the column, as in end="...".')
    early = early_ends(records)
    remarks.notes.append(f"The {early.sum()} cells that end before the film does, without dividing, are taken as dead.")
    return replace(records, fate=np.where(early, DIED, records.fate))


def longest_visible(cells: Records, choices: Choices, name: str, remarks: Remarks) -> Floats | None:
    """The longest life that each cell could have shown, if the film's end cut others off. None of them is censored."""
    scale = cells.clock_scale()
    if scale is None or cells.entry.any():
        if choices.complete_only:
            raise ModelError(
                f"{name} cannot be corrected for the end of the film. That needs each cell's times of birth and end "
                "on one clock, and no ages at entry. Give them, or add the unfinished cells as censored."
            )
        remark = "No cell is censored. If these are only the cycles that ended within a film, growth is overstated."
        remedy = (
            "Add the unfinished cells, or the times of birth and end. If none is missing, pass complete_only=False."
        )
        if (cells.children() > 1).sum() >= FEWEST_FORKS:
            remarks.warnings.append(f"{remark} {remedy}")
        else:
            remarks.notes.append(remark)
        return None
    film_ends, films = _film_ends(cells)
    # A cell without a time of birth could have shown any life.
    limits = np.nan_to_num(scale * elapsed(cells.birth, film_ends), nan=np.nanmax(cells.duration))
    limits = np.maximum(limits, cells.duration)
    if choices.complete_only:
        remarks.notes.append("The fit allows for the long cycles that the end of the film cut off.")
        return limits
    if _expected_past(cells.duration, limits) < films + CYCLES_CUT_OFF * np.sqrt(films):
        return None
    finding = (
        "No cell is censored, and late cells are all quick ones, so these seem to be a film's complete cycles only"
    )
    if scale != 1:
        remarks.warnings.append(
            f"{finding}. Without the slow cells, growth is overstated. The births are on another clock than the "
            "durations, so this is corrected only if you pass complete_only=True."
        )
        return None
    remarks.warnings.append(
        f"{finding}. The fit corrects for this truncation, which would overstate growth. Pass complete_only=True to "
        "confirm it, or complete_only=False if every cell was followed to its end."
    )
    return limits


def _film_ends(cells: Records) -> tuple[Floats, int]:
    """The end of each cell's film, and the number of such ends. Small films are taken to end with the longest."""
    sizes = np.bincount(cells.film)
    is_large = sizes >= FEWEST_IN_FILM
    ends = np.where(is_large[cells.film], cells.film_ends(), np.nanmax(cells.end))
    return ends, max(1, int(is_large.sum()))


def _expected_past(durations: Floats, limits: Floats) -> float:
    """How many cells would pass the film's end, if the table's durations were dealt out among its births at random."""
    longer = len(durations) - np.searchsorted(np.sort(durations), limits, side="right")
    return float(longer.sum() / len(durations))
