"""The times of a run's doses, changes of model and events, which its result keeps so that figures can mark them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from .._util.checks import Floats
from .drug import drugs_of
from .schedule import Schedule, phases

# More marks of one kind than this would merge in a figure, and are not kept.
MOST_LANDMARKS = 500


def landmarks(schedule: Schedule, start: float, end: float) -> dict[str, str]:
    """The attributes `dose_times`, `switch_times` and `event_times`, of those kinds that there are.

    Each is text, with a space between times, because that comes back from every file format as it went in.
    """
    found = phases(schedule, start, max(start, end))
    times = {
        "dose_times": [time for drug in drugs_of(schedule) for time in drug.dose_times(start, end).tolist()],
        "switch_times": [later.start for earlier, later in pairwise(found) if later.model is not earlier.model],
        "event_times": [phase.start for phase in found if phase.events],
    }
    kept = {name: sorted(set(each)) for name, each in times.items() if 0 < len(each) <= MOST_LANDMARKS}
    return {name: " ".join(f"{time:.12g}" for time in each) for name, each in kept.items()}


def read_landmarks(attributes: Mapping[Any, Any], name: str) -> Floats:
    """The times in one of those attributes. There are none if it is missing."""
    return np.array(str(attributes.get(name, "")).split(), dtype=float)
