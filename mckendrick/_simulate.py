"""Lineages: the exact branching process as a tree, and single lines of descent."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._util.checks import Floats, TypeName, number, vector, whole
from ._util.errors import ModelError
from .initial_state import founders_of
from .io.text import FilePath
from .io.tree import newick, write_csv, write_text
from .long_run.regime import constant_model
from .model.initial import Founders
from .model.model import Model, life_cycle
from .model.schedule import Schedule, as_schedule
from .model.support import refuse_unsupported
from .paths.chance import generator
from .renewal.retrospective import retrospective_model
from .simulation.branching import Branching
from .simulation.draws import by_type
from .simulation.ledger import CENSORED, FATES, INSTANT, MOST_CELLS, USUAL_CELLS, Ledger
from .simulation.lines import Paths, sample_lines


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """The record of one run of `simulate`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each cell, numbered from 1 in the order of entry: cell, parent, type, birth, end and fate. Founders
        and immigrants have parent 0, and were born their age before they came. A fate is "divided", "died",
        "washed out", "emigrated" or, for those alive when the run ended, "censored".
    types : tuple
    start, until : float
        When the run began and ended.
    time_unit : str or None
    """

    table: pd.DataFrame
    types: tuple[TypeName, ...]
    start: float
    until: float
    time_unit: str | None
    _arrivals: Floats

    @property
    def extinct(self) -> bool:
        """Whether nobody was alive when the run ended."""
        return not (self.table["fate"] == "censored").any()

    def counts(self, times: Any) -> xr.DataArray:
        """The number of cells alive, (time, type), with whatever happened at each of these times included."""
        times = vector(times, "times", signed=True)
        slack = INSTANT * np.maximum(np.abs(times), abs(self.start))
        if (outside := (times < self.start) | ((times > self.until + slack) & ~np.bool(self.extinct))).any():
            raise ModelError(
                f"times holds {times[outside][0]:g}, outside the run from {self.start:g} to {self.until:g}. "
                "Ask within it, or simulate for longer."
            )
        entry = self.table["birth"].to_numpy(copy=True)
        entry[self.table["parent"] == 0] = self._arrivals
        end = np.where(self.table["fate"] == "censored", np.inf, self.table["end"])
        alive = np.zeros((len(times), len(self.types)), dtype=np.int64)
        for at, mine in by_type(self.table["type"].cat.codes.to_numpy()):
            came, went = (np.searchsorted(np.sort(each[mine]), times + slack, side="right") for each in (entry, end))
            alive[:, at] = came - went
        coords = {"time": ("time", times, {"units": self.time_unit or "time"}), "type": list(self.types)}
        return xr.DataArray(alive, coords, ("time", "type"), name="population")

    def ancestors(self, cell: int | None = None, *, seed: Any = None) -> pd.DataFrame:
        """The table's rows from a founder down to this cell, or to a random survivor: a retrospective path."""
        if cell is None:
            if self.extinct:
                raise ModelError("The population died out, so there is no survivor to trace back. Name a cell.")
            cell = 1 + generator(seed).choice(np.flatnonzero(self.table["fate"] == "censored"))
        if (cell := whole(cell, "cell")) > len(self.table):
            raise ModelError(f"cell is {cell}, and the tree has {len(self.table)} cells. Give a number from its table.")
        parents, rows = np.ascontiguousarray(self.table["parent"]).data, []
        while cell:
            rows.append(cell - 1)
            cell = parents[cell - 1]
        return self.table.iloc[rows[::-1]].reset_index(drop=True)

    def to_csv(self, path: FilePath) -> None:
        """Write the table, in a form that `read_lifetimes` reads."""
        write_csv(self.table, path)

    def to_newick(self, path: FilePath | None = None) -> str:
        """The tree in Newick format, a line for each founder, also written to `path` if that is given.

        A node is a cell's end, named by her number, and its branch is her life.
        """
        text = newick(self.table)
        if path is not None:
            write_text(text, path)
        return text

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        fates = ", ".join(f"{n:,} {fate}" for fate, n in self.table["fate"].value_counts(sort=False).items() if n)
        span = f"from time {self.start:g} to {self.until:g} {self.time_unit or ''}".rstrip()
        return (
            f"Tree of {len(self):,} cell{'s' * (len(self) != 1)} {span}{', extinct' * self.extinct}: {fates or 'none'}"
        )


def simulate(
    model: Any,
    initial: Any,
    until: float | None = None,
    cells: int | None = None,
    capacity: int | None = None,
    seed: Any = None,
) -> Tree:
    """Run the exact branching process, whose mean is what `solve` gives, and record its lineage tree.

    Parameters
    ----------
    model : Model or Schedule
        A division gives a random number of newborns: by the law in `offspring`, or one of the two whole numbers next
        to its mean. Newborns that are not viable never enter the tree.
    initial : population
        As for `solve`. A count that is not whole is rounded up or down at random.
    until : float, optional
        The time at which to stop.
    cells : int, optional
        Stop at the instant when the tree has this many cells, founders included, if that comes first. At most
        50 million; without it, a tree is refused when it reaches 10 million.
    capacity : int, optional
        The size of a dynamics cytometer's chamber. Whenever more cells are alive, random ones are washed out.
    seed : int, optional

    Examples
    --------
    >>> from mckendrick import Fixed
    >>> simulate(Model(division=Fixed(1.0)), 1, until=2.5)
    Tree of 7 cells from time 0 to 2.5: 3 divided, 4 censored
    """
    schedule = as_schedule(model)
    refuse_unsupported(schedule, "simulate")
    if until is None and cells is None:
        raise ModelError("simulate needs to know when to stop. Give until, cells or both.")
    if cells is not None and (cells := whole(cells, "cells")) > MOST_CELLS:
        raise ModelError(f"cells is {cells:,}, and a larger tree than {MOST_CELLS:,} would outgrow memory. Give fewer.")
    stop = math.inf if until is None else _end_time(schedule, until)
    capacity = None if capacity is None else whole(capacity, "capacity")
    process = Branching(schedule, _founders(schedule, initial), cells or USUAL_CELLS, capacity, generator(seed))
    process.advance(stop)
    if cells is None and process.ledger.size >= USUAL_CELLS:
        raise ModelError(
            f"The tree would outgrow memory: it has {USUAL_CELLS:,} cells by time {process.ledger.now:.4g}, and until "
            f"is {stop:g}. Give an earlier until, a capacity, or cells (up to {MOST_CELLS:,}) to stop at; "
            "or use solve for the expected numbers."
        )
    return _tree(process.ledger, schedule)


def sample_paths(
    model: Model, initial: Any, until: float, paths: int = 1000, *, retrospective: bool = False, seed: Any = None
) -> Paths:
    """Sample single lines of descent, with their log-probabilities and growth weights.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    initial : population
        As for `solve`. Each path starts from a founder picked at random.
    until : float
    paths : int
    retrospective : bool
        By default a line never dies, and follows one newborn of every division or birth, as in a mother machine.
        If True it follows the retrospective process instead, and looks like the ancestry of a distant survivor.
    seed : int, optional

    Examples
    --------
    >>> from mckendrick import Fixed
    >>> np.exp(sample_paths(Model(division=Fixed(1.0)), 1, until=3.5, paths=2).growth_weight).round(9).tolist()
    [8.0, 8.0]
    """
    model = constant_model(model, "sample_paths")
    until, founders = number(until, "until"), _founders(as_schedule(model), initial)
    if (count := whole(paths, "paths")) > USUAL_CELLS:
        raise ModelError(f"paths is {count:,}, and more than {USUAL_CELLS:,} would outgrow memory. Give fewer.")
    if not founders.by_type(len(model.types)).any():
        raise ModelError("initial holds nobody, so no path can start. Give some individuals.")
    backward = life_cycle(retrospective_model(model)) if retrospective else None
    found = sample_lines(life_cycle(model), backward, founders, until, count, generator(seed))
    found.table.attrs["time_unit"] = model.time_unit
    return found


def _end_time(schedule: Schedule, until: Any) -> float:
    if (stop := number(until, "until", signed=True)) < schedule.start:
        raise ModelError(f"until is {stop:g}, before the start at time {schedule.start:g}. Give a later time.")
    return stop


def _founders(schedule: Schedule, initial: Any) -> Founders:
    if initial is None:
        raise ModelError("initial is None. Give the founders, as in initial=1, or 0 for nobody.")
    return founders_of(schedule, initial)


def _tree(ledger: Ledger, schedule: Schedule) -> Tree:
    ledger.remove(np.ones(len(ledger.living), dtype=bool), CENSORED)
    parent, size = ledger.parent[: ledger.size], ledger.size
    columns = {
        "cell": np.arange(1, size + 1),
        "parent": np.maximum(parent + 1, 0, dtype=np.int64),
        "type": pd.Categorical.from_codes(ledger.kind[:size], list(schedule.types)),
        # What happened in the last instant may be later than its time by round-off.
        "birth": np.minimum(ledger.birth[:size], ledger.now),
        "end": np.clip(ledger.end[:size], ledger.birth[:size], ledger.now),
        "fate": pd.Categorical.from_codes(ledger.fate[:size], list(FATES)),
    }
    table = pd.DataFrame(columns, copy=False)
    table.attrs["time_unit"] = schedule.time_unit
    arrivals = ledger.arrivals[-1 - parent[parent < 0]]
    return Tree(table, schedule.types, schedule.start, ledger.now, schedule.time_unit, arrivals)
