"""The step from pieces of track to cells.

A cell lives from its first frame to its daughters' first frame. A link to a single child continues the same cell, and
a mother who keeps her id through a division is a new cell after it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._util.checks import Ints
from .links import earliest_ancestors
from .records import CENSORED, DIVIDED, OPEN, Records, Remarks, elapsed, is_before

# Mothers are taken to keep their ids only if this share of them outlive a daughter's birth by this share of their own
# record. A smaller overlap comes from rounding, or from a division that takes a frame or two.
OUTLIVING_MOTHERS = 0.2
CLEAR_OVERLAP = 0.1


def without_backward_links(records: Records, remarks: Remarks) -> Records:
    """Tracks that start no later than their parents do become founders."""
    backward = (records.mother >= 0) & (records.birth <= records.birth[records.mother])
    if not backward.any():
        return records
    remarks.warnings.append(
        f"{backward.sum()} tracks start no later than their parents, so those links are dropped. Check that the "
        "columns of ids and of parents go together, or name them in cell= and parent=."
    )
    return replace(records, mother=np.where(backward, -1, records.mother), founder=records.founder | backward)


def mothers_keep_ids(records: Records) -> bool:
    """Whether most daughters appear one at a time, while their mothers go on."""
    child = np.flatnonzero(records.mother >= 0)
    mother = records.mother[child]
    overlap = records.end[mother] - records.birth[child]
    inside = is_before(records.birth[child], records.end[mother])
    if not inside.any():
        return False
    births = pd.DataFrame({"mother": mother, "time": records.birth[child]})
    budded = inside & ~births.duplicated(keep=False).to_numpy()
    span = np.nan_to_num(records.end[mother] - records.birth[mother])
    outliving = np.unique(mother[budded & (overlap > CLEAR_OVERLAP * span)])
    is_usual = 2 * budded.sum() > (~births.duplicated()).sum()
    return is_usual and len(outliving) >= OUTLIVING_MOTHERS * len(np.unique(mother))


def split_at_births(records: Records) -> Records:
    """Each mother cut at the births of her daughters. Each piece but the last divides into the next and a daughter."""
    child, mother, times, cut_of_child = _cuts(records)
    size = len(records)
    scale = records.clock_scale() or 1.0
    # The piece after each cut is a new record. The piece before it is the mother's own, or that after her last cut.
    after = size + np.arange(len(mother))
    is_first = np.diff(mother, prepend=-1) != 0
    before = np.where(is_first, mother, after - 1)
    pieces = records.take(np.append(np.arange(size), mother))
    pieces.birth[after] = times
    pieces.end[before] = times
    pieces.fate[before] = DIVIDED
    pieces.founder[after] = False
    pieces.entry[after] = 0
    changed = np.union1d(before, after)
    pieces.duration[changed] = scale * elapsed(pieces.birth, pieces.end)[changed]

    # Daughters born at the very end of a mother who divided come from her last piece.
    last_piece = np.arange(size)
    last_piece[mother] = after
    pieces.mother[:size] = np.where(records.mother >= 0, last_piece[records.mother], -1)
    pieces.mother[child] = before[cut_of_child]
    pieces.mother[after] = before
    names = pieces.name.astype(object)
    number = np.arange(len(mother)) - np.searchsorted(mother, mother) + 2
    names[after] = [f"{name} ({n})" for name, n in zip(names[after].tolist(), number.tolist(), strict=True)]
    return replace(pieces, name=names)


def _cuts(records: Records) -> tuple[Ints, Ints, np.ndarray, Ints]:
    """The daughters born while their mothers go on; the mother and time of each cut, in order; each daughter's cut."""
    child = np.flatnonzero(records.mother >= 0)
    mother = records.mother[child]
    born = records.birth[child]
    at_the_end = (born <= records.end[mother]) & (records.fate[mother] != DIVIDED)
    inside = (is_before(born, records.end[mother]) | at_the_end) & ~(born < records.birth[mother])
    order = np.flatnonzero(inside)[np.lexsort((born[inside], mother[inside]))]
    is_new = (np.diff(mother[order], prepend=-1) != 0) | (np.diff(born[order], prepend=np.nan) != 0)
    return child[order], mother[order][is_new], born[order][is_new], np.cumsum(is_new) - 1


def single_children(records: Records, step: float) -> np.ndarray:
    """The records that are the only child of one that is not known to have divided or died."""
    mother = records.mother
    only = (mother >= 0) & (records.children()[mother] == 1)
    # A child that is seen beside its mother for longer than a frame is another cell.
    overlap = records.end[mother] - records.birth
    only &= ~(overlap > np.fmax(step, CLEAR_OVERLAP * (records.end - records.birth)[mother]))
    # A censored cell may have a child in her lifetime, as in a simulation with fertility. One after it is herself.
    resumes = (records.fate[mother] == CENSORED) & (records.birth >= records.end[mother]) & (records.duration > 0)
    return only & ((records.fate[mother] == OPEN) | resumes)


def joined(records: Records, continues: np.ndarray) -> Records:
    """The records with each one that `continues` its mother joined to her."""
    head = earliest_ancestors(np.where(continues, records.mother, -1))
    if (in_loop := continues[head]).any():
        return joined(records, continues & ~in_loop)
    heads = np.flatnonzero(~continues)
    cell = (np.cumsum(~continues) - 1)[head]
    is_tail = np.ones(len(records), dtype=bool)
    is_tail[records.mother[continues]] = False
    tails = np.empty(len(heads), dtype=np.intp)
    tails[cell[is_tail]] = np.flatnonzero(is_tail)

    cells = records.take(heads)
    end = records.end[tails]
    by_clock = (records.clock_scale() or 1.0) * elapsed(cells.birth, end)
    by_sum = np.bincount(cell, records.duration)
    duration = np.where((tails != heads) & (by_clock >= 0), by_clock, by_sum)
    mother = np.where(cells.mother >= 0, cell[cells.mother], -1)
    return replace(cells, end=end, duration=duration, fate=records.fate[tails], mother=mother)


def ended_at_daughters(records: Records, step: float, remarks: Remarks) -> Records:
    """Mothers end where their daughters begin. One whose daughters are not in the table ends a frame after her last."""
    child = np.flatnonzero(records.mother >= 0)
    mother = records.mother[child]
    first_born = np.full(len(records), np.inf)
    np.fmin.at(first_born, mother, records.birth[child])
    has_daughters = np.isfinite(first_born)
    stays = has_daughters & is_before(first_born + step, records.end)
    # A mother who is still listed beside two daughters that came at once can be neither of them.
    came_at_once = np.bincount(mother, records.birth[child] == first_born[mother], len(records)) > 1
    remark = "mothers stay in the table after their daughters appear, and are taken to end there."
    if count := int((stays & came_at_once).sum()):
        remarks.notes.append(f"{count} {remark}")
    if count := int((stays & ~came_at_once).sum()):
        remarks.warnings.append(f"{count} {remark} If each goes on as one of her daughters, pass mother_keeps_id=True.")
    end = np.where(has_daughters, first_born, records.end + step * (records.fate == DIVIDED))
    fate = np.where(has_daughters, DIVIDED, records.fate)
    return replace(records, end=end, duration=elapsed(records.birth, end), fate=fate)
