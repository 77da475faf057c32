"""The `initial` argument, with the form that needs more than the model: "stable"."""

from typing import Any

import numpy as np

from ._util.checks import Ints, number, show
from ._util.errors import ModelError
from .long_run.regime import cycles
from .model.cycle import reachable
from .model.drug import untreated
from .model.initial import Founders, read_founders
from .model.model import Model, life_cycle
from .model.schedule import Schedule

STABLE = "stable"


def founders_of(schedule: Schedule, initial: Any) -> Founders:
    """Any `initial` as founders. An earlier result gives its last density."""
    model = schedule.models[schedule.start]
    count = stable_count(model, initial)
    if count is None:
        return read_founders(initial, life_cycle(model))
    from .renewal.stable_state import stable_founders

    return stable_founders(untreated(model)).times(count)


def stable_count(model: Model, initial: Any) -> float | None:
    """How many individuals `initial` puts in the stable structure, or None if it has another form."""
    if isinstance(initial, str):
        if initial != STABLE:
            raise ModelError(f'initial is {show(initial)}. The only word it takes is "stable".')
        return 1.0
    if isinstance(initial, dict) and list(initial) == [STABLE] and STABLE not in model.types:
        return number(initial[STABLE], 'initial["stable"]', positive=True)
    return None


def live_types(schedule: Schedule, initial: Any) -> Ints:
    """The types that `initial` holds or can give rise to; all of them if it is None."""
    if initial is None:
        return np.arange(len(schedule.types))
    present = founders_of(schedule, initial).by_type(len(schedule.types)) > 0
    if not present.any():
        raise ModelError("initial holds nobody, so nothing grows. Give some individuals, or leave it out.")
    return reachable(cycles(schedule), present)
