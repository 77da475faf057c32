"""The growth rate of a model file, as every command means it."""

from typing import Any

import mckendrick as mk

from ..io.model_file import ModelFile
from ..model.estimate import Estimate
from ..model.regime import period_of
from ..model.schedule import as_schedule

# Enough for a summary or a map. Further digits of a Floquet exponent are dear, and `check` gives them.
PERIODIC_RTOL = 1e-4


def founders(file: ModelFile) -> Any:
    """The `initial` of a growth rate: only types that the file's population can give rise to count."""
    return None if isinstance(file.initial, str) else file.initial


def is_periodic(model: Any) -> bool:
    """Whether the rates repeat. A model that has no growth rate is refused with the reason."""
    return period_of(as_schedule(model), "A growth rate") is not None


def growth_of(file: ModelFile, periodic_rtol: float = PERIODIC_RTOL) -> Estimate:
    """By the quickest method that applies."""
    if is_periodic(file.model):
        return mk.growth_rate(file.model, "eigen", founders(file), periodic_rtol)
    return mk.growth_rate(file.model, "renewal", founders(file))


def per_time(model: Any) -> str:
    """The unit of a rate, or nothing if the model names none."""
    return f"per {model.time_unit}" if model.time_unit else ""
