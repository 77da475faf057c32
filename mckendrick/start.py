"""The `initial` argument in the forms that need more than the model: "stable", and an earlier result."""

from typing import Any

import numpy as np
import xarray as xr

from .model.checks import Ints, show
from .model.cycle import reachable
from .model.errors import ModelError
from .model.initial import Counts, Founders, read_founders
from .model.model import life_cycle
from .model.names import check_names
from .model.regime import cycles
from .model.schedule import Schedule


def founders_of(schedule: Schedule, initial: Any) -> Founders:
    """Any `initial` as founders. An earlier result gives its last density."""
    model = schedule.models[schedule.start]
    if isinstance(initial, str):
        if initial != "stable":
            raise ModelError(f'initial is {show(initial)}. The only word it takes is "stable".')
        from .renewal.stable import stable_founders

        return stable_founders(model)
    if isinstance(initial, xr.Dataset):
        if "density" not in initial or "time" not in initial.dims:
            raise ModelError('initial is a Dataset, but not a result of solve. Pass such a result, or "stable".')
        check_names(initial["type"].values.tolist(), schedule.types, "initial")
        last, width = initial.isel(time=-1), initial["age_width"].values
        edges = np.append(0.0, np.cumsum(width))
        initial = {
            name: Counts(edges, last["density"].sel(type=name).values * width) for name in last["type"].values.tolist()
        }
    return read_founders(initial, life_cycle(model))


def live_types(schedule: Schedule, initial: Any) -> Ints:
    """The types that `initial` holds or can give rise to; all of them if it is None."""
    if initial is None:
        return np.arange(len(schedule.types))
    present = founders_of(schedule, initial).by_type(len(schedule.types)) > 0
    if not present.any():
        raise ModelError("initial holds nobody, so nothing grows. Give some individuals, or leave it out.")
    return reachable(cycles(schedule), present)
