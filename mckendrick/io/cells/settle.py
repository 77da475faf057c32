"""Settles what a table leaves open: which records are one cell, and how each cell ends."""

import re

import numpy as np

from ..._util.errors import ModelError
from . import film, tracks
from .header_words import bare
from .records import DIVIDED, OPEN, SAME_RECORDED_TIME, CellSource, Choices, Records, Remarks

# Tracking loses the odd daughter at the edge of the field.
NEARLY_TWO = 1.95
_IF_DEAD = 'If they died, pass early_ends="died". If they were lost, early_ends="censored" confirms it.'


def settled_cells(source: CellSource, choices: Choices, name: str, remarks: Remarks) -> Records:
    """The source's records as cells, each with a fate."""
    records = source.records
    if source.step is not None:
        records = tracks.without_backward_links(records, remarks)
    if _keep_ids(source, records, choices, name, remarks):
        records = tracks.split_at_births(records)
    if source.step is None:
        cells = _from_cells(records, source, choices, name, remarks)
    else:
        cells = _from_tracks(records, source, choices, name, remarks)
    if choices.early_ends == "died":
        cells = film.with_early_deaths(cells, name, remarks)
    _tell_daughters(cells, remarks)
    return cells


def _keep_ids(source: CellSource, records: Records, choices: Choices, name: str, remarks: Remarks) -> bool:
    """Whether mothers keep their ids through a division."""
    if choices.mother_keeps_id and (np.isnan(records.end).all() or (records.mother < 0).all()):
        raise ModelError(f"{name} lacks the ids, parents, births or ends that mother_keeps_id needs. Name the columns.")
    if choices.mother_keeps_id is not None:
        return choices.mother_keeps_id
    has_ends = source.step is not None or "end" in source.roles
    if not (has_ends and tracks.mothers_keep_ids(records)):
        return False
    remarks.warnings.append(
        "Daughters appear one at a time while their mothers go on, so a mother is taken to keep her id through each "
        "division, and to be newborn after it. Pass mother_keeps_id=True to confirm it."
    )
    return True


def _from_tracks(records: Records, source: CellSource, choices: Choices, name: str, remarks: Remarks) -> Records:
    """The cells of a tracker, which lists each in the frames in which it is seen."""
    assert source.step is not None
    if choices.single_child != "daughter":
        records = _with_single_children_joined(records, source, choices, name, remarks)
    records = tracks.ended_at_daughters(records, source.step, remarks)
    was_open = records.fate == OPEN
    cells = film.with_fates_from_links(records)
    remarks.notes.append("A cell lives from its first frame to its daughters' first, or is censored in its last.")
    early = int((film.early_ends(cells) & was_open & ~cells.founder).sum())
    if early and choices.early_ends is None:
        remarks.warnings.append(f"{early} cells end before the film does, and are taken as censored. {_IF_DEAD}")
    return cells


def _with_single_children_joined(
    records: Records, source: CellSource, choices: Choices, name: str, remarks: Remarks
) -> Records:
    continues = tracks.single_children(records, source.step or 0.0)
    if not continues.any():
        return records
    if "link" in source.roles:  # Each record is a cell in one frame, so nearly every link continues a cell.
        return tracks.joined(records, continues)
    divisions = int(((records.children() > 1) | (records.fate == DIVIDED)).sum())
    remedy = 'If each is a division with one daughter followed, pass single_child="daughter".'
    if not divisions and choices.single_child is None:
        raise ModelError(f"{name} shows no division: each of its links is to a single child. {remedy}")
    remark = f"{continues.sum()} links are to a single child, and are taken to continue the same cell. {remedy}"
    is_doubtful = continues.sum() > divisions and choices.single_child is None
    (remarks.warnings if is_doubtful else remarks.notes).append(remark)
    return tracks.joined(records, continues)


def _from_cells(records: Records, source: CellSource, choices: Choices, name: str, remarks: Remarks) -> Records:
    """The cells of a table that gives each one's own times."""
    has_open_fates = bool((records.fate == OPEN).any())
    by_links = has_open_fates and _leaves_are_unfinished(records, source, choices, name)
    if choices.single_child != "daughter" and (by_links or not has_open_fates):
        records = _with_single_children_joined(records, source, choices, name, remarks)
    if "end" in source.roles:
        _tell_gaps(records, remarks)
    if not has_open_fates:
        return records
    if not by_links:
        _tell_single_children(records, choices, remarks)
        return film.with_fates_from_times(records, choices, remarks)
    if orphans := int(((records.mother < 0) & ~records.founder).sum()):
        remarks.warnings.append(f"{orphans} cells name a parent that is not in the table. Check the ids for slips.")
    cells = film.with_fates_from_links(records)
    if np.isnan(cells.duration[cells.fate != DIVIDED]).all():
        return cells  # The unfinished cells have no times, and are reported as left out.
    remark = "No column tells which cells divided, so cells without daughters in the table are taken as censored."
    if choices.early_ends is not None:
        remarks.notes.append(remark)
    elif early := int(film.early_ends(cells).sum()):
        remarks.warnings.append(f"{remark} {early} of them end before the film does. {_IF_DEAD}")
    else:
        remarks.warnings.append(remark)
    return cells


def _leaves_are_unfinished(records: Records, source: CellSource, choices: Choices, name: str) -> bool:
    """Whether, in a table without fates, the cells without daughters did not divide."""
    if choices.complete_only or (records.mother < 0).all():
        return False
    if choices.early_ends is not None or choices.single_child == "continues":
        return True
    if not film.is_whole_tree(records):
        return False
    if not film.leaves_look_complete(records):
        return True
    times = bare(source.roles.get("duration") or source.roles["end"])
    if re.search("div|cycle|gen|mitotic|imt", times):  # The header says that every row ends in a division.
        return False
    raise ModelError(
        f"{name} gives no fates, and its cells without daughters live as long as the mothers do. If every row is a "
        'complete cycle, as it seems, pass complete_only=True. If those cells died, pass early_ends="died". If they '
        'were lost, pass early_ends="censored".'
    )


def _tell_single_children(records: Records, choices: Choices, remarks: Remarks) -> None:
    """Warn of a table that has both forks and many single links, if those are taken as divisions."""
    children = records.children()
    is_chosen = choices.single_child is not None or choices.complete_only
    if not is_chosen and (children > 1).any() and not film.is_whole_tree(records):
        remarks.warnings.append(
            f"{(children == 1).sum()} cells have a single child, and are taken to have divided. If such a link "
            'continues the same cell, pass single_child="continues".'
        )


def _tell_gaps(records: Records, remarks: Remarks) -> None:
    """Warn if daughters are not born as their mothers end."""
    linked = records.mother >= 0
    births = records.birth[linked]
    gaps = births - records.end[records.mother[linked]]
    if 2 * (np.abs(gaps) > SAME_RECORDED_TIME * np.abs(births)).sum() > len(gaps):
        remarks.warnings.append(
            f"Daughters are born {np.nanmedian(gaps):g} after their mothers end (the median). If a mother lives "
            'until her daughters begin, pass layout="tracks".'
        )


def _tell_daughters(cells: Records, remarks: Remarks) -> None:
    """Remark on divisions that have more or fewer than two daughters in the table."""
    children = cells.children()
    divided = cells.fate == DIVIDED
    if many := int((children > 2).sum()):
        remarks.warnings.append(
            f"{many} cells have more than two daughters, and a fit assumes two. If those are no errors of tracking, "
            "give the mean in offspring=."
        )
    if children.any() and divided.any() and (mean := children[divided].mean()) < NEARLY_TWO:
        remarks.notes.append(
            f"The table follows {mean:.3g} of the daughters of a division. A fit assumes two were born."
        )
