"""Reads a table that has a row for each cell in each frame, under an id that the cell keeps.

ilastik, btrack, Cell-ACDC, MTrackJ and MoMA write such tables.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._util.checks import Floats, Ints
from ..._util.errors import ModelError
from ..tables.headers import key, listing
from ..tables.sheet import Sheet
from .cell_rows import named_films
from .clock import Clock, find_clock, usual_step
from .columns import FLAGS, candidates, chosen_roles, numbers_or_none, stated_roles
from .fates import fate_column, names_fates, read_fates
from .links import Links, film_numbers, find_links, groups, ids, no_links
from .names import film_columns, plain_key, role_of
from .records import DIED, DIVIDED, OPEN, Choices, Records, Remarks, Roles, Source, tracks

# Names as keys, the likeliest first. A label is often given afresh in each frame, so it comes after a track.
TRACK_NAMES = ["trackid", "track", "tid", "trackletid", "cellid", "cell", "daughterid", "particle", "id", "label"]
TRACK_NAMES += ["cellno", "cellnumber", "cellname", "trackn", "trackno"]
PARENT_NAMES = ["parenttrackid", "parenttrack", "parentidtree", "parentlabel", "motherlabel"]
# A cell is seen in most of its frames, so this share of the steps along tracks are of one frame, to this tolerance.
STEADY_SHARE = 0.6
STEP_TOLERANCE = 0.2
_BUDS = "mother of bud"


@dataclass(frozen=True)
class Tracks:
    """A table's rows, sorted into tracks.

    Attributes
    ----------
    cell, films : the column of ids, and the columns within which those are unique.
    order : the positions of the rows that belong to a track, by track and then by time.
    starts : where each track starts in `order`.
    clashes : the positions of rows whose track has an earlier row at the same time.
    """

    cell: str
    films: list[str]
    order: Ints
    starts: Ints
    clashes: Ints

    @property
    def first_rows(self) -> Ints:
        """The position of each track's first row."""
        return self.order[self.starts]

    @property
    def last_rows(self) -> Ints:
        """The position of each track's last row."""
        return self.order[np.append(self.starts[1:], len(self.order)) - 1]

    def steps(self, values: Floats) -> Floats:
        """The changes of a column from each row of a track to the next."""
        return np.delete(np.diff(values[self.order]), self.starts[1:] - 1)


def find_tracks(table: Sheet, choices: Choices) -> tuple[Clock, list[Tracks]] | None:
    """The clock, and each way of sorting the rows into tracks; or None if this is no table of frames."""
    is_stated = choices.layout == "frames" or choices.named.get("frame") is not None
    clock = find_clock(table, choices)
    cell = choices.named.get("cell")
    columns = [table.require(cell, "cell")] if cell is not None else _named(table, TRACK_NAMES)
    if clock is None or not columns:
        if is_stated:
            raise ModelError(
                f"{table.name} has no column of {'frames' if clock is None else 'ids'} among: "
                f'{listing(table.columns)}. Name them, as in frame="...", cell="...", parent="...".'
            )
        return None
    ways = [_sorted(table, column, clock.times, choices) for column in columns]
    if not is_stated:
        ways = [way for way in ways if _follows_cells(way, clock.times)]
    if not ways:
        return None
    sound = [way for way in ways if not len(way.clashes) and len(way.order)]
    if not sound:
        _refuse_clash(table, ways[0], clock)
    return clock, sound


def one_row_a_cell(table: Sheet, found: Tracks, choices: Choices) -> Sheet | None:
    """The last row of each cell, if every row of a cell repeats its duration, or its birth and end. Else None."""
    own = {role: columns[0] for role, columns in candidates(table, {}).items()} | stated_roles(table, choices.named)
    for roles in (["duration"], ["birth", "end"]):
        values = [numbers_or_none(table, own[role]) if role in own else None for role in roles]
        if all(each is not None and not np.nan_to_num(found.steps(each)).any() for each in values):
            return table.rows(np.sort(found.last_rows))
    return None


def read_frames(table: Sheet, clock: Clock, ways: list[Tracks], choices: Choices, remarks: Remarks) -> Source:
    """The tracks of a table of frames."""
    table = _with_mothers_of_buds(table)
    found, parent, links = _best_links(table, clock, ways, choices)
    roles = {"frame": clock.column, "cell": found.cell} | ({"parent": parent} if parent else {})
    roles |= other_roles(table, roles, choices)
    first = found.first_rows
    columns = [each for each in found.films if role_of(each) != "lineage"]
    films = film_numbers(table.rows(first), columns, links.mother)
    names = table.frame[found.cell].to_numpy()[first]
    records = tracks(first, names, clock.times[first], clock.times[found.last_rows], links.mother, films)
    records = _with_fates(table, found, clock, records, roles, choices)
    if parent is None and not (records.fate == DIVIDED).any():
        raise ModelError(
            f"{table.name} is a table of frames, but has no column of parents or of fates to show divisions. Name one, "
            'as in parent="..." or fate="...". If it holds counts over time, fit a model to them with calibrate.'
        )
    in_first_frame = records.birth == pd.Series(records.birth).groupby(films).transform("min").to_numpy()
    if parent is None:
        remarks.doubts.append(
            "No column gives parents, so every cell that appears during the film is taken as newborn."
        )
        founder = in_first_frame
    else:
        founder = (links.mother < 0) & ~_born_of_absent_mothers(table.rows(first), roles, links, clock, in_first_frame)
    skipped = {"not in a track": len(table.frame) - len(found.order)}
    step = usual_step(found.steps(clock.times))
    return Source(
        replace(records, founder=founder), "a row for each cell in each frame", roles, clock.unit, step, skipped
    )


def other_roles(table: Sheet, taken: Roles, choices: Choices) -> Roles:
    """The columns of types and fates. Links show the divisions, so a column of codes counts only if it is named."""
    named = stated_roles(table, {role: choices.named.get(role) for role in ("type", "fate")})
    found = candidates(table, taken | named)
    has_links = "parent" in taken or "link" in taken
    if has_links and choices.fates is None:
        found = {role: columns for role, columns in found.items() if role in ("type", "died")}
    roles = named | chosen_roles(table, found, ["type", "fate", *FLAGS], choices.named)
    other = fate_column(table, taken | roles)
    return roles | other if other and names_fates(table, other["fate"]) else roles


def _named(table: Sheet, names: list[str]) -> list[str]:
    found = [column for column in table.columns if plain_key(column) in names]
    return sorted(found, key=lambda column: names.index(plain_key(column)))


def _sorted(table: Sheet, cell: str, times: Floats, choices: Choices) -> Tracks:
    """The tracks by this column of ids, within any films."""
    names = ids(table, cell)
    tracked = ~pd.isna(names) & (names != -1) & ~np.isnan(times)
    best = _tracks(table, cell, named_films(table, choices), times, tracked)
    if choices.film is None:
        lineages = [column for column in table.columns if role_of(column) == "lineage"]
        for column in [*film_columns(table), *lineages]:
            best = _within(table, best, column, times, tracked)
    # Some trackers give the id 0 or 1 to every object that they did not follow.
    clashing = set(names[best.clashes].tolist())
    if len(clashing) == 1 and clashing < {0, 1} and len(best.starts) > 2:
        return _tracks(table, cell, best.films, times, tracked & (names != clashing.pop()))
    return best


def _within(table: Sheet, found: Tracks, column: str, times: Floats, tracked: np.ndarray) -> Tracks:
    """The tracks within each value of a column, unless that would cut them, as a drug that is added midway would."""
    films = [*found.films, column]
    changes = found.steps(groups(table, [column]).astype(float)) != 0
    if not changes.any():
        return replace(found, films=films)
    finer = _tracks(table, found.cell, films, times, tracked)
    if len(found.clashes):
        return finer if len(finer.clashes) < len(found.clashes) else found
    steps = found.steps(times)
    after_gap = steps[changes] > (1 + STEP_TOLERANCE) * usual_step(steps)
    return finer if after_gap.mean() >= STEADY_SHARE else found


def _tracks(table: Sheet, cell: str, films: list[str], times: Floats, tracked: np.ndarray) -> Tracks:
    rows = np.flatnonzero(tracked)
    track = groups(table, [*films, cell])[rows]
    moment, moments = pd.factorize(times[rows], sort=True)
    place = track * len(moments) + moment
    order = np.argsort(place, kind="stable")
    starts = np.flatnonzero(np.diff(track[order], prepend=-1))
    clashes = order[1:][np.diff(place[order]) == 0]
    return Tracks(cell, films, rows[order], starts, rows[clashes])


def _follows_cells(found: Tracks, times: Floats) -> bool:
    """Whether ids recur from each frame to the next. Ids that start again in each film recur at any time."""
    steps = found.steps(times)
    steps = steps[steps > 0]
    if not len(steps) or 2 * len(steps) < len(found.starts):
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < STEP_TOLERANCE) >= STEADY_SHARE)


def _refuse_clash(table: Sheet, found: Tracks, clock: Clock) -> None:
    if not len(found.clashes):
        raise ModelError(f'{table.name} has no row with both an id and a frame. Check "{found.cell}".')
    remedy = "If ids start again in each film, name the columns that tell the films apart in film=."
    tracked = np.isin(np.arange(len(table.frame)), found.order)
    for column in (each for each in table.columns if each not in (found.cell, clock.column)):
        # Films are far fewer than tracks. A measurement would tell the rows apart too.
        is_film = table.frame[column].nunique() <= max(2, len(found.starts))
        if is_film and not len(_tracks(table, found.cell, [*found.films, column], clock.times, tracked).clashes):
            options = ", ".join(f'"{each}"' for each in [*found.films, column])
            remedy = f"If ids start again in each film, pass film=[{options}]."
            break
    table.fail(int(found.clashes.min()), found.cell, f'is in an earlier row of the same "{clock.column}". {remedy}')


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


def _best_links(table: Sheet, clock: Clock, ways: list[Tracks], choices: Choices) -> tuple[Tracks, str | None, Links]:
    """Of the columns that may hold ids and parents, the pair under which most parents start before their children."""
    if (stated := choices.named.get("parent")) is not None:
        parents = [table.require(stated, "parent")]
    else:
        parents = _named(table, [key(_BUDS), *PARENT_NAMES])
        parents += [column for column in table.columns if role_of(column) == "parent" and column not in parents]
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
    first: Sheet, roles: Roles, links: Links, clock: Clock, in_first_frame: np.ndarray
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


def _with_fates(table: Sheet, found: Tracks, clock: Clock, records: Records, roles: Roles, choices: Choices) -> Records:
    """Each track takes the fate in its last row. A dead cell may stay in view, so it ends where it is first marked."""
    needed = np.zeros(len(table.frame), dtype=bool)
    if "fate" in roles and ("parent" not in roles or choices.named.get("fate") is not None):
        needed[found.last_rows] = table.frame[roles["fate"]].notna().to_numpy()[found.last_rows]
    fates = read_fates(table, roles, choices.fates, needed)
    if fates is None:
        return records
    death = np.fmin.reduceat(np.where(fates == DIED, clock.times, np.nan)[found.order], found.starts)
    last = fates[found.last_rows]
    died = ~np.isnan(death) & (last != DIVIDED) & (records.children() == 0)
    end = np.where(died, death, records.end)
    # "Alive" in a track's last row does not say that the cell ends there, so only a death or a division is kept.
    fate = np.select([died, last == DIVIDED], [DIED, DIVIDED], OPEN if "parent" in roles else last)
    return replace(records, end=end, duration=end - records.birth, fate=fate)
