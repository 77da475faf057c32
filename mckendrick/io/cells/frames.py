"""Reads a table that has a row for each cell in each frame, under an id that the cell keeps.

ilastik, btrack, Cell-ACDC, MTrackJ and MoMA write such tables.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._util.errors import ModelError
from ..tables.headers import key
from ..tables.sheet import Sheet
from .clock import Clock, usual_step
from .columns import FLAGS, candidates, chosen_roles, numbers_or_none, stated_roles
from .fates import fate_column, names_fates, read_fates, with_deaths_marked
from .header_words import child_columns, plain_key, role_of
from .links import ParentLinks, film_numbers, find_links, groups, ids, links_from_children, no_links
from .records import DIED, DIVIDED, OPEN, CellSource, Choices, Records, Remarks, Roles, tracks
from .track_rows import TrackRows, columns_named

# Names of parents that only trackers use, as keys.
PARENT_NAMES = ["parenttrackid", "parenttrack", "parentidtree", "parentlabel", "motherlabel"]
_BUDS = "mother of bud"
# A small film may well start with a few pairs of sisters whose mothers it never shows.
FEWEST_ABSENT = 10
# A track has one parent. Corrections by hand leave fewer changes of parent than this for each track.
CHANGES_A_TRACK = 0.5


def read_frames(table: Sheet, clock: Clock, ways: list[TrackRows], choices: Choices, remarks: Remarks) -> CellSource:
    """The tracks of a table of frames."""
    table.numbers(clock.column)  # This reports any slip in it.
    table = _with_mothers_of_buds(table)
    found, parent, links = _best_links(table, clock, ways, choices)
    roles = {"frame": clock.column, "cell": found.cell} | ({"parent": parent} if parent else {})
    if parent is None and (children := child_columns(table)):
        links = links_from_children(table.rows(found.last_rows), found.cell, children, found.films)
        if (links.mother >= 0).any():
            roles |= {f"daughter {number}": column for number, column in enumerate(children, 1)}
    has_links = _has_links(roles)
    table, roles = with_deaths_marked(table, roles | other_roles(table, roles, choices))
    first = found.first_rows
    columns = [each for each in found.films if role_of(each) != "lineage"]
    films = film_numbers(table.rows(first), columns, links.mother)
    names = table.frame[found.cell].to_numpy()[first]
    records = tracks(first, names, clock.times[first], clock.times[found.last_rows], links.mother, films)
    records = _with_fates(table, found, clock, records, roles, choices)
    if not has_links and not (records.fate == DIVIDED).any():
        raise ModelError(
            f"{table.name} is a table of frames, but has no column of parents or of fates to show divisions. Name one, "
            'as in parent="..." or fate="...". If it holds counts over time, fit a model to them with calibrate.'
        )
    in_first_frame = records.birth == pd.Series(records.birth).groupby(films).transform("min").to_numpy()
    if not has_links:
        remarks.warnings.append(
            "No column gives parents, so every cell that appears during the film is taken as newborn."
        )
        founder = in_first_frame
    elif parent is None:
        founder = links.mother < 0
    else:
        _warn_of_absent_mothers(parent, links, remarks)
        founder = (links.mother < 0) & ~_born_of_absent_mothers(table.rows(first), roles, links, clock, in_first_frame)
    skipped = {"not in a track": len(table.frame) - len(found.order)}
    step = usual_step(found.steps(clock.times))
    return CellSource(
        replace(records, founder=founder), "a row for each cell in each frame", roles, clock.unit, step, skipped
    )


def other_roles(table: Sheet, taken: Roles, choices: Choices) -> Roles:
    """The columns of types and fates. Links show the divisions, so a column of codes counts only if it is named."""
    named = stated_roles(table, {role: choices.named.get(role) for role in ("type", "fate")})
    found = candidates(table, taken | named)
    if _has_links(taken) and choices.fates is None:
        found = {role: columns for role, columns in found.items() if role in ("type", "died")}
    roles = named | chosen_roles(table, found, ["type", "fate", *FLAGS], choices.named)
    other = fate_column(table, taken | roles)
    return roles | other if other and names_fates(table, other["fate"]) else roles


def parents_of_spots(table: Sheet, found: TrackRows, choices: Choices) -> list[str]:
    """The columns of parents, if each names several parents for one track, and so names spots. Else none."""
    parents = _parent_columns(table, choices)
    own = ids(table, found.cell)
    track = np.repeat(np.arange(len(found.starts)), np.diff(found.starts, append=len(found.order)))
    for column in parents:
        named = ids(table, column)
        is_other = (~pd.isna(named) & (named != own) & (named != 0) & (named != -1))[found.order]
        others = named[found.order][is_other]
        changes = (np.diff(track[is_other]) == 0) & (others[1:] != others[:-1])
        if changes.sum() <= CHANGES_A_TRACK * len(found.starts):
            return []
    return parents


def _has_links(roles: Roles) -> bool:
    return bool({"parent", "link", "daughter 1"} & set(roles))


def _parent_columns(table: Sheet, choices: Choices) -> list[str]:
    """The columns that may hold parents, the likeliest first."""
    if (stated := choices.named.get("parent")) is not None:
        return [table.require(stated, "parent")]
    parents = columns_named(table, [key(_BUDS), *PARENT_NAMES])
    return parents + [column for column in table.columns if role_of(column) == "parent" and column not in parents]


def _warn_of_absent_mothers(parent: str, links: ParentLinks, remarks: Remarks) -> None:
    """Warn if most parents are not found. Their divisions would pass for early ends."""
    absent = int((~links.founder & (links.mother < 0)).sum())
    if absent >= FEWEST_ABSENT and absent > (links.mother >= 0).sum():
        remarks.warnings.append(
            f'{absent} tracks name a parent in "{parent}" that is no track of the table. Check that the columns of '
            "ids and of parents go together, or name them in cell= and parent=."
        )


def _with_mothers_of_buds(table: Sheet) -> Sheet:
    """Cell-ACDC gives a relative, who is the mother only in the rows where a cell is a bud."""
    relationship = table.find("relationship")
    relative = table.find("relative_ID")
    if relationship is None or relative is None:
        return table
    is_bud = np.asarray(table.labels(relationship).map(key, na_action="ignore") == "bud")
    if not is_bud.any():
        return table
    others = [column for column in table.columns if plain_key(column) not in PARENT_NAMES]
    return replace(table, frame=table.frame[others].assign(**{_BUDS: table.frame[relative].where(is_bud)}))


def _best_links(
    table: Sheet, clock: Clock, ways: list[TrackRows], choices: Choices
) -> tuple[TrackRows, str | None, ParentLinks]:
    """Of the columns that may hold ids and parents, the pair under which most parents start before their children."""
    parents = _parent_columns(table, choices)
    if not parents:
        return ways[0], None, no_links(len(ways[0].starts))
    options = []
    for found in ways:
        starts = clock.times[found.first_rows]
        for parent in parents:
            links = find_links(table.rows(found.first_rows), found.cell, parent, found.films)
            sound = (links.mother >= 0) & (starts[links.mother] < starts)
            options.append((round(sound.sum() / max(1, (~links.founder).sum()), 1), found, parent, links))
    return max(options, key=lambda option: option[0])[1:]


def _born_of_absent_mothers(
    first: Sheet, roles: Roles, links: ParentLinks, clock: Clock, in_first_frame: np.ndarray
) -> np.ndarray:
    """Sisters who appear together are newborn even if their mother is not in the table, unless the film starts there.

    A column that gives that very frame as the time of the division shows that they are newborn there too.
    """
    starts = first.numbers(clock.column)
    births = pd.DataFrame({"mother": groups(first, [roles["parent"]]), "time": starts})
    confirmed = np.zeros(len(starts), dtype=bool)
    for column in first.columns:
        if column != clock.column and role_of(column) == "event" and "div" in key(column):
            confirmed |= numbers_or_none(first, column) == starts
    return ~links.founder & births.duplicated(keep=False).to_numpy() & (confirmed | ~in_first_frame)


def _with_fates(
    table: Sheet, found: TrackRows, clock: Clock, records: Records, roles: Roles, choices: Choices
) -> Records:
    """Each track takes the fate in its last row.

    A dead cell may stay in view, so it ends where it is first marked, unless every row repeats its track's final fate.
    """
    needed = np.zeros(len(table.frame), dtype=bool)
    if "fate" in roles and (not _has_links(roles) or choices.named.get("fate") is not None):
        needed[found.last_rows] = table.frame[roles["fate"]].notna().to_numpy()[found.last_rows]
    fates = read_fates(table, roles, choices.fates, needed)
    if fates is None:
        return records
    death = np.fmin.reduceat(np.where(fates == DIED, clock.times, np.nan)[found.order], found.starts)
    last = fates[found.last_rows]
    died = ~np.isnan(death) & (last != DIVIDED) & (records.children() == 0)
    is_marked_midway = found.steps((fates == DIED).astype(float)).any()
    end = np.where(died & is_marked_midway, death, records.end)
    # "Alive" in a track's last row does not say that the cell ends there, so only a death or a division is kept.
    fate = np.select([died, last == DIVIDED], [DIED, DIVIDED], OPEN if _has_links(roles) else last)
    return replace(records, end=end, duration=end - records.birth, fate=fate)
