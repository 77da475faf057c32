"""The `initial` argument, with the form that needs more than the model: "stable"."""

from typing import Any

import numpy as np

from ._util.checks import Ints, show
from ._util.errors import ModelError
from .long_run.regime import cycles
from .model.cycle import reachable
from .model.initial import Founders, read_founders
from .model.model import life_cycle
from .model.schedule import Schedule


def founders_of(schedule: Schedule, initial: Any) -> Founders:
    """Any `initial` as founders. An earlier result gives its last density."""
    model = schedule.models[schedule.start]
    if isinstance(initial, str):
        if initial != "stable":
            raise ModelError(f'initial is {show(initial)}. The only word it takes is "stable".')
        from .renewal.stable_state import stable_founders

        return stable_founders(model)
    return read_founders(initial, life_cycle(model))


def live_types(schedule: Schedule, initial: Any) -> Ints:
    """The types that `initial` holds or can give rise to; all of them if it is None."""
    if initial is None:
        return np.arange(len(schedule.types))
    present = founders_of(schedule, initial).by_type(len(schedule.types)) > 0
    if not present.any():
        raise ModelError("initial holds nobody, so nothing grows. Give some individuals, or leave it out.")
    return reachable(cycles(schedule), present)
