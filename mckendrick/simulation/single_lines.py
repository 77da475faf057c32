"""Single lines of descent, sampled from a life cycle in which every individual has one daughter at most."""

from array import array
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._util.checks import Floats, Ints
from .._util.errors import ModelError
from ..model.cycle import LifeCycle
from ..model.initial import Founders
from ..paths.forward import NO_DAUGHTER, forward_cycle, score_stays
from ..paths.lines import Paths
from ..paths.sampling import by_type
from .drawn_lives import DrawnLives, LifeEvent
from .record import INSTANT, USUAL_CELLS

STAY_FATES = ("divided", "gave birth", "censored")


@dataclass(frozen=True)
class _Lines:
    """Each individual's type, birth, and age at her daughter's birth; and where each line starts among them."""

    kind: Ints
    birth: Floats
    interval: Floats
    first: Ints


def sample_lines(
    cycle: LifeCycle, backward: LifeCycle | None, founders: Founders, until: float, count: int, rng: np.random.Generator
) -> Paths:
    """Paths of the forward process of `cycle`, or of its retrospective process `backward`, scored under `cycle`."""
    kinds, ages = founders.draw(rng, count)
    if backward is None:
        lines = _follow_lines(forward_cycle(cycle), kinds, ages, until, rng)
    else:
        # The retrospective process has only the types through which a line can last.
        lasting = np.array([cycle.types.index(name) for name in backward.types])
        kinds, ages = _lasting_founders(backward, lasting, kinds, ages, rng)
        lines = _follow_lines(backward, kinds, ages, until, rng)
        lines = replace(lines, kind=lasting[lines.kind])
    return _scored(cycle, lines, ages, until, backward is not None, rng)


def _lasting_founders(
    backward: LifeCycle, lasting: Ints, kinds: Ints, ages: Floats, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The founders, by the types of `backward`. Those from whom no lasting line can descend are replaced by others."""
    able = np.isin(kinds, lasting)
    kinds = np.where(able, np.searchsorted(lasting, kinds), 0)
    for kind, mine in by_type(kinds):
        able[mine] &= backward.lives[kind].log_survival(ages[mine]) > -np.inf
    if not able.any():
        raise ModelError("initial holds nobody from whom a lasting line can descend. Give founders that reproduce.")
    stand_ins = rng.choice(np.flatnonzero(able), len(able))
    picks = np.where(able, np.arange(len(able)), stand_ins)
    return kinds[picks], ages[picks]


def _follow_lines(cycle: LifeCycle, kinds: Ints, ages: Floats, until: float, rng: np.random.Generator) -> _Lines:
    lives = DrawnLives(cycle, rng)
    limit = until * (1 + INSTANT)
    first_events: dict[int, LifeEvent] = {}
    for kind, mine in by_type(kinds):
        first_events.update(zip(mine.tolist(), lives.next_events(kind, ages[mine]), strict=True))
    types = array("q")
    births = array("d")
    intervals = array("d")
    first = []
    for line, (kind, born) in enumerate(zip(kinds.tolist(), (0.0 - ages).tolist(), strict=True)):
        first.append(len(types))
        interval, _, daughters, _ = first_events[line]
        for _ in range(USUAL_CELLS - len(types)):
            types.append(kind)
            births.append(born)
            intervals.append(interval)
            born += interval
            if born > limit:
                break
            kind = daughters[0]
            interval, _, daughters, _ = lives.newborn[kind]()
        else:
            raise ModelError(
                f"The paths would outgrow memory: they pass {USUAL_CELLS:,} individuals in path {len(first)} of "
                f"{len(kinds)}. Give fewer paths or an earlier until."
            )
    return _Lines(np.array(types, dtype=np.intp), np.array(births), np.array(intervals), np.array(first))


def _scored(
    cycle: LifeCycle, lines: _Lines, first_ages: Floats, until: float, retrospective: bool, rng: np.random.Generator
) -> Paths:
    size = len(lines.kind)
    last = np.append(lines.first[1:], size) - 1
    young = np.zeros(size)
    young[lines.first] = first_ages
    old = lines.interval.copy()
    old[last] = until * (1 + INSTANT) - lines.birth[last]
    daughter = np.roll(lines.kind, -1)
    daughter[last] = NO_DAUGHTER

    log_probability = np.empty(size)
    growth_weight = np.empty(size)
    fate = np.empty(size, dtype=np.int8)
    for kind, mine in by_type(lines.kind):
        scores = score_stays(cycle, kind, young[mine], old[mine], daughter[mine])
        log_probability[mine] = scores.log_probability
        growth_weight[mine] = scores.growth_weight
        divides = rng.random(len(mine)) < (scores.divides_backward if retrospective else scores.divides_forward)
        fate[mine] = np.where(divides, STAY_FATES.index("divided"), STAY_FATES.index("gave birth"))
    fate[last] = STAY_FATES.index("censored")

    columns = {
        "path": np.repeat(np.arange(len(last)), last + 1 - lines.first),
        "type": pd.Categorical.from_codes(lines.kind, list(cycle.types)),
        "birth": np.minimum(lines.birth, until),
        "end": np.minimum(lines.birth + old, until),
        "fate": pd.Categorical.from_codes(fate, list(STAY_FATES)),
    }
    table = pd.DataFrame(columns, copy=False)
    return Paths(
        table, np.add.reduceat(log_probability, lines.first), np.add.reduceat(growth_weight, lines.first), until
    )
