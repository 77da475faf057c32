"""The public calls that sample individuals: whole trees, and single lines of descent."""

import math
from typing import Any

import numpy as np

from ._util.checks import number, whole
from ._util.errors import ModelError
from .initial_state import founders_of
from .lineage import Tree, tree_of
from .long_run.regime import constant_model
from .model.cycle import reachable
from .model.initial import Founders
from .model.model import Model, life_cycle
from .model.schedule import Schedule, as_schedule
from .paths.forward import SWITCHING, check_types_fixed_from_birth
from .paths.lines import Paths
from .paths.sampling import generator
from .renewal.retrospective import retrospective_model
from .simulation.branching import BranchingProcess
from .simulation.record import MOST_RECORDED_CELLS, USUAL_CELLS
from .simulation.single_lines import sample_lines


def simulate(
    model: Any,
    initial: Any,
    until: float | None = None,
    cells: int | None = None,
    capacity: int | None = None,
    seed: Any = None,
) -> Tree:
    """Run the exact branching process, and record its lineage tree.

    The mean of its trees is what `solve` gives. Under crowding that holds only for large populations.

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
        The same seed gives the same result.

    Returns
    -------
    Tree
        Its `table` has a row for each cell, and its `switches` a row for each change of type in mid-life.

    Examples
    --------
    >>> from mckendrick import Fixed
    >>> simulate(Model(division=Fixed(1.0)), 1, until=2.5)
    Tree of 7 cells from time 0 to 2.5: 3 divided, 4 censored
    """
    schedule = as_schedule(model)
    if until is None and cells is None:
        raise ModelError("simulate needs to know when to stop. Give until, cells or both.")
    wanted = USUAL_CELLS if cells is None else whole(cells, "cells")
    if wanted > MOST_RECORDED_CELLS:
        raise ModelError(
            f"cells is {wanted:,}, and a tree of over {MOST_RECORDED_CELLS:,} would outgrow memory. Give fewer."
        )
    stop = math.inf if until is None else _end_time(schedule, until)
    capacity = None if capacity is None else whole(capacity, "capacity")
    process = BranchingProcess(schedule, _founders(schedule, initial), wanted, capacity, generator(seed))
    process.advance(stop)
    if cells is None and process.record.full:
        raise ModelError(
            f"The tree would outgrow memory: it has {USUAL_CELLS:,} cells by time {process.record.now:.4g}, and until "
            f"is {stop:g}. Give an earlier until, a capacity, or cells (up to {MOST_RECORDED_CELLS:,}) to stop at; "
            "or use solve for the expected numbers."
        )
    return tree_of(process.record, schedule)


def sample_paths(
    model: Model, initial: Any, until: float, paths: int = 1000, *, retrospective: bool = False, seed: Any = None
) -> Paths:
    """Sample single lines of descent, with their log-probabilities and growth weights.

    Parameters
    ----------
    model : Model
        With rates that are constant in time, and no switching.
    initial : population
        As for `solve`. Each path starts from a founder picked at random.
    until : float
        The time at which the paths end.
    paths : int
        How many to sample.
    retrospective : bool
        By default a line never dies, and follows one newborn of every division or birth, as in a mother machine.
        If True it follows the retrospective process instead, and looks like the ancestry of a distant survivor.
    seed : int, optional
        The same seed gives the same result.

    Returns
    -------
    Paths
        Its `table` has a row for each individual on each path. Its `growth_weight` is K, the log of the number of
        individuals that each path stands for.

    Examples
    --------
    >>> from mckendrick import Fixed
    >>> np.exp(sample_paths(Model(division=Fixed(1.0)), 1, until=3.5, paths=2).growth_weight).round(9).tolist()
    [8.0, 8.0]
    """
    model = constant_model(model, "sample_paths", SWITCHING)
    cycle = life_cycle(model)
    until = number(until, "until")
    founders = _founders(as_schedule(model), initial)
    count = whole(paths, "paths")
    if count > USUAL_CELLS:
        raise ModelError(f"paths is {count:,}, and more than {USUAL_CELLS:,} would outgrow memory. Give fewer.")
    present = founders.by_type(len(model.types)) > 0
    if not np.any(present):
        raise ModelError("initial holds nobody, so no path can start. Give some individuals.")
    remedy = "Use simulate, and trace a line back with tree.ancestors() and tree.switches."
    check_types_fixed_from_birth(cycle, reachable([cycle], present), "sample_paths", remedy)
    backward = life_cycle(retrospective_model(model)) if retrospective else None
    sample = sample_lines(cycle, backward, founders, until, count, generator(seed))
    sample.table.attrs["time_unit"] = model.time_unit
    return sample


def _end_time(schedule: Schedule, until: Any) -> float:
    stop = number(until, "until", signed=True)
    if stop < schedule.start:
        raise ModelError(f"until is {stop:g}, before the start at time {schedule.start:g}. Give a later time.")
    return stop


def _founders(schedule: Schedule, initial: Any) -> Founders:
    if initial is None:
        raise ModelError("initial is None. Give the founders, as in initial=1, or 0 for nobody.")
    return founders_of(schedule, initial)
