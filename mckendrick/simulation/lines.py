"""Single lines of descent, sampled from a life cycle in which every individual has one daughter at most."""

from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._util.checks import Floats, Ints, whole
from .._util.errors import ModelError
from ..model.cycle import LifeCycle
from ..model.initial import Founders
from ..paths.forward import forward_cycle, scores
from ..paths.observed import observed_triplet
from .draws import by_type
from .ledger import INSTANT, USUAL_CELLS
from .scripts import Scripts

STAY_FATES = ("divided", "gave birth", "censored")


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Lines of descent from time 0 to `until`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each individual on each path: path (from 0), type, birth, end and fate. The line leaves her at
        `end`, where she "divided" or "gave birth"; the last of each path is "censored".
    log_probability : (path,) array
        The log of the path's density P_F in the forward process, given its founder.
    growth_weight : (path,) array
        K. The mean of exp(K) over forward paths is total(until) / total(0), and a path's retrospective density is
        P_F exp(K) over that mean. It is -inf for a path that nobody could live.
    until : float
    """

    table: pd.DataFrame
    log_probability: Floats
    growth_weight: Floats
    until: float

    def triplet(self, path: int | None = None, *, ages: Any = None) -> xr.DataArray:
        """The empirical triplet j(age, link) of one path, or of all together, in age cells with these edges."""
        if path is not None and whole(path, "path", 0) >= len(self):
            raise ModelError(
                f"path is {path}, and there are {len(self)} paths. Give a number from 0 to {len(self) - 1}."
            )
        return observed_triplet(self.table if path is None else self.table[self.table["path"] == path], ages)

    def __len__(self) -> int:
        return len(self.growth_weight)

    def __repr__(self) -> str:
        return f"Paths: {len(self):,} to time {self.until:g}, through {len(self.table):,} individuals"


def sample_lines(
    cycle: LifeCycle, backward: LifeCycle | None, founders: Founders, until: float, count: int, rng: np.random.Generator
) -> Paths:
    """Paths of the forward process of `cycle`, or of its retrospective process `backward`, scored under `cycle`."""
    kinds, ages = founders.draw(rng, count)
    if backward is None:
        kind, birth, old, first = _walk(forward_cycle(cycle), kinds, ages, until, rng)
    else:
        own = np.array([cycle.types.index(name) for name in backward.types])
        kinds, ages = _lasting(backward, np.searchsorted(own, kinds), np.isin(kinds, own), ages, rng)
        kind, birth, old, first = _walk(backward, kinds, ages, until, rng)
        kind = own[kind]
    last = np.append(first[1:], len(kind)) - 1
    young, daughter = np.zeros(len(kind)), np.roll(kind, -1)
    young[first], daughter[last], old[last] = ages, -1, until * (1 + INSTANT) - birth[last]
    terms, fate = np.empty((2, len(kind))), np.empty(len(kind), dtype=np.int8)
    for at, mine in by_type(kind):
        found = scores(cycle, at, young[mine], old[mine], daughter[mine])
        terms[:, mine] = found.log_probability, found.growth_weight
        fate[mine] = rng.random(len(mine)) >= found.dividing[int(backward is not None)]
    fate[last] = STAY_FATES.index("censored")
    columns = {
        "path": np.repeat(np.arange(count), last + 1 - first),
        "type": pd.Categorical.from_codes(kind, list(cycle.types)),
        "birth": np.minimum(birth, until),
        "end": np.minimum(birth + old, until),
        "fate": pd.Categorical.from_codes(fate, list(STAY_FATES)),
    }
    log_probability, weight = np.add.reduceat(terms, first, axis=1)
    return Paths(pd.DataFrame(columns, copy=False), log_probability, weight, until)


def _lasting(
    backward: LifeCycle, kinds: Ints, able: np.ndarray, ages: Floats, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The founders, with those from whom no lasting line can descend replaced by others."""
    for at, mine in by_type(np.where(able, kinds, 0)):
        able[mine] &= backward.lives[at].log_survival(ages[mine]) > -np.inf
    if not able.any():
        raise ModelError("initial holds nobody from whom a lasting line can descend. Give founders that reproduce.")
    picks = np.where(able, np.arange(len(able)), rng.choice(np.flatnonzero(able), len(able)))
    return kinds[picks], ages[picks]


def _walk(
    line: LifeCycle, kinds: Ints, ages: Floats, until: float, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats, Ints]:
    """Each individual's type, birth and age at her own daughter's birth, and where each path starts among them."""
    scripts, limit = Scripts(line, rng), until * (1 + INSTANT)
    events: list = [None] * len(kinds)
    for at, mine in by_type(kinds):
        for path, event in zip(mine.tolist(), scripts.onward(at, ages[mine]), strict=True):
            events[path] = event
    types, births, intervals, first = array("q"), array("d"), array("d"), []
    for kind, born, event in zip(kinds.tolist(), (0.0 - ages).tolist(), events, strict=True):
        first.append(len(types))
        for _ in range(USUAL_CELLS - len(types)):
            types.append(kind)
            births.append(born)
            intervals.append(event[0])
            if (born := born + event[0]) > limit:
                break
            kind = event[2][0]
            event = scripts.newborn[kind]()
        else:
            raise ModelError(
                f"The paths would outgrow memory: they pass {USUAL_CELLS:,} individuals in path {len(first)} of "
                f"{len(kinds)}. Give fewer paths or an earlier until."
            )
    return np.array(types, dtype=np.intp), np.array(births), np.array(intervals), np.array(first)
