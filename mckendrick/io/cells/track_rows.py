"""Tells whether a table has a row for each cell in each frame, and sorts such rows into tracks."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._util.checks import Floats, Ints
from ..._util.errors import ModelError
from ..tables.headers import listing, words
from ..tables.sheet import Sheet
from .cell_rows import named_films
from .clock import Clock, find_clock, usual_step
from .columns import candidates, numbers_or_none, stated_roles
from .header_words import film_columns, plain_key, role_of
from .links import groups, ids
from .records import Choices, Remarks, common_ratio

# Names as keys, the likeliest first. A label is often given afresh in each frame, so it comes after a track.
TRACK_NAMES = ["trackid", "track", "tid", "trackletid", "cellid", "cell", "daughterid", "particle", "id", "label"]
TRACK_NAMES += ["cellno", "cellnumber", "cellname", "trackn", "trackno"]
# A cell is seen in most of its frames, so this share of the steps along tracks are of one frame, to this tolerance.
STEADY_SHARE = 0.6
STEP_TOLERANCE = 0.2
# An age that runs with the frames grows by the same step in at least this share of them.
RUNNING_SHARE = 0.9
# A column under an unknown name is taken for ids only if it has this many rows for each.
FEWEST_FRAMES = 3
_ID_WORDS = frozenset(["id", "track", "trajectory", "traj", "cell"])
_RELATIVE_WORDS = frozenset(["parent", "mother", "root", "sister", "lineage", "origin", "relative"])


@dataclass(frozen=True)
class TrackRows:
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


def find_tracks(table: Sheet, choices: Choices) -> tuple[Clock, list[TrackRows]] | None:
    """The clock, and each way of sorting the rows into tracks; or None if this is no table of frames."""
    is_stated = choices.layout == "frames" or choices.named.get("frame") is not None
    clock = find_clock(table, choices)
    cell = choices.named.get("cell")
    columns = [table.require(cell, "cell")] if cell is not None else columns_named(table, TRACK_NAMES)
    if clock is not None and not columns:
        columns = _other_ids(table, clock, choices)
    if clock is None or not columns:
        if is_stated:
            raise ModelError(
                f"{table.name} has no column of {'frames' if clock is None else 'ids'} among: "
                f'{listing(table.columns)}. Name them, as in frame="...", cell="...", parent="...".'
            )
        return None
    ways = [_sorted(table, column, clock.times, choices) for column in columns]
    if not is_stated:
        own = _own_times(table, choices)
        ways = [way for way in ways if _follows_cells(way, clock.times) and not _holds_several_lives(way, own)]
    if not ways:
        return None
    sound = [way for way in ways if not len(way.clashes) and len(way.order)]
    if not sound:
        _refuse_clash(table, ways[0], clock)
    return clock, sound


def one_row_a_cell(table: Sheet, clock: Clock, found: TrackRows, choices: Choices, remarks: Remarks) -> Sheet | None:
    """The last row of each cell, if every row of a cell repeats its duration, or its birth and end. Else None.

    A duration that merely measures the track leaves out the step from a mother's last frame to her daughters' first.
    Where parents show that step, the frames are the better guide.
    """
    own = _own_times(table, choices)
    if not own or any(np.nan_to_num(found.steps(values)).any() for values in own):
        return None
    has_parents = choices.named.get("parent") is not None or "parent" in map(role_of, table.columns)
    if len(own) == 1 and has_parents and choices.named.get("duration") is None:
        spans = clock.times[found.last_rows] - clock.times[found.first_rows]
        durations = own[0][found.last_rows]
        ratio = common_ratio(durations, spans)
        if 1 in (ratio, common_ratio(durations, spans + usual_step(found.steps(clock.times)))):
            remarks.notes.append("The table's own durations only measure each track, and are not used.")
            return None
        if ratio is not None:
            remarks.warnings.append(
                "The table's own durations run from each cell's first frame to its last, a frame short of its cycle. "
                f'To count to its daughters\' first frame, pass layout="frames", frame_interval={ratio:.6g}.'
            )
    return table.rows(np.sort(found.last_rows))


def columns_named(table: Sheet, names: list[str]) -> list[str]:
    """The columns that have these keys, in the order of the keys."""
    found = [column for column in table.columns if plain_key(column) in names]
    return sorted(found, key=lambda column: names.index(plain_key(column)))


def _other_ids(table: Sheet, clock: Clock, choices: Choices) -> list[str]:
    """Columns under names such as cell_trajectory_id whose values each come once in a frame."""
    found = []
    for column in table.columns:
        parts = set(words(column))
        if parts & _ID_WORDS and not parts & _RELATIVE_WORDS and role_of(column) is None:
            way = _sorted(table, column, clock.times, choices)
            if not len(way.clashes) and len(way.order) >= FEWEST_FRAMES * len(way.starts) > 0:
                found.append(column)
    return found


def _own_times(table: Sheet, choices: Choices) -> list[Floats]:
    """The durations that the table gives for each row, or else its births and ends, or else nothing."""
    own = {role: columns[0] for role, columns in candidates(table, {}).items()} | stated_roles(table, choices.named)
    for roles in (["duration"], ["birth", "end"]):
        found = [numbers_or_none(table, own[role]) for role in roles if role in own]
        values = [each for each in found if each is not None]
        if len(values) == len(roles):
            return values
    return []


def _holds_several_lives(found: TrackRows, own: list[Floats]) -> bool:
    """Whether an id stands for a line of cells, each with its own times. Those of one cell stay, or run like an age."""
    if own and len(found.clashes):
        return True
    for values in own:
        steps = np.nan_to_num(found.steps(values))
        if np.mean(np.isclose(steps, np.median(steps), rtol=0.01)) < RUNNING_SHARE:
            return True
    return False


def _sorted(table: Sheet, cell: str, times: Floats, choices: Choices) -> TrackRows:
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


def _within(table: Sheet, found: TrackRows, column: str, times: Floats, tracked: np.ndarray) -> TrackRows:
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


def _tracks(table: Sheet, cell: str, films: list[str], times: Floats, tracked: np.ndarray) -> TrackRows:
    rows = np.flatnonzero(tracked)
    track = groups(table, [*films, cell])[rows]
    moment, moments = pd.factorize(times[rows], sort=True)
    place = track * len(moments) + moment
    order = np.argsort(place, kind="stable")
    starts = np.flatnonzero(np.diff(track[order], prepend=-1))
    clashes = order[1:][np.diff(place[order]) == 0]
    return TrackRows(cell, films, rows[order], starts, rows[clashes])


def _follows_cells(found: TrackRows, times: Floats) -> bool:
    """Whether ids recur from each frame to the next. Ids that start again in each film recur at any time."""
    steps = found.steps(times)
    steps = steps[steps > 0]
    if not len(steps) or 2 * len(steps) < len(found.starts):
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < STEP_TOLERANCE) >= STEADY_SHARE)


def _refuse_clash(table: Sheet, found: TrackRows, clock: Clock) -> None:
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
