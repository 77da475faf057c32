"""The column that gives the frame or the time of each row, in a tracker's export."""

from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats
from ..tables.sheet import Sheet
from .columns import mostly_numbers
from .header_words import bare, plain_key, unit_of
from .records import Choices

# Names as keys, without units.
_FRAMES = "frame framei frameno framenumber framenum frameid frameindex timepoint timestep imagenumber slice slicen"
FRAME_NAMES = frozenset([*_FRAMES.split(), "spotframe"])
TIME_NAMES = frozenset(["time", "t", "positiont", "tmin", "tsec", "timemin", "timesec", "elapsedtime"])


@dataclass(frozen=True)
class Clock:
    """A column of frames or times, its values and its unit."""

    column: str
    times: Floats
    unit: str | None


def is_clock_name(name: str) -> bool:
    """Whether a column of this name would give frames or times."""
    return plain_key(name) in FRAME_NAMES or bare(name) in TIME_NAMES


def find_clock(table: Sheet, choices: Choices) -> Clock | None:
    """The times where the table has them, or else its frames. With a `frame_interval`, the frames come first."""
    if (named := choices.named.get("frame")) is not None:
        column = table.require(named, "frame")
        return Clock(column, table.numbers(column), _unit(table, column))
    clocks = [
        Clock(column, times, _unit(table, column))
        for column in table.columns
        if is_clock_name(column) and (times := mostly_numbers(table, column)) is not None
    ]
    # CellProfiler gives every image the frame 0 if each came from a file of its own.
    clocks = [clock for clock in clocks if np.nanmin(clock.times) < np.nanmax(clock.times)] or clocks
    frames = [clock for clock in clocks if clock.unit == "frame"]
    # A time that merely repeats the frame comes from images that were never calibrated.
    timed = [clock for clock in clocks if not any(np.array_equal(clock.times, each.times) for each in frames)]
    # CellProfiler's own count of images runs on through all films, so the user's count of frames is better.
    frames.sort(key=lambda clock: plain_key(clock.column) == "imagenumber")
    preferred = timed + frames if choices.frame_interval is None else frames + timed
    return next(iter(preferred), None)


def usual_step(steps: Floats) -> float:
    """The time from one frame to the next, from the steps along tracks."""
    forward = steps[steps > 0]
    return float(np.median(forward)) if len(forward) else 1.0


def _unit(table: Sheet, column: str) -> str | None:
    return "frame" if plain_key(column) in FRAME_NAMES else unit_of(table, column)
