"""The growth rate of a model file, as every command means it."""

import re
from typing import Any

import mckendrick as mk

from .._util.errors import NotApplicable
from .._util.estimate import Estimate
from ..io.model_file import ModelFile
from ..long_run.regime import check_linear, period_of
from ..model.model import Model
from ..model.schedule import as_schedule

# Enough for a summary or a map. Further digits of a Floquet exponent are dear, and `check` gives them.
PERIODIC_RTOL = 1e-4


def founders(file: ModelFile) -> Any:
    """The `initial` of a growth rate: only types that the file's population can give rise to count."""
    return None if isinstance(file.initial, str) else file.initial


def is_periodic(model: Any) -> bool:
    """Whether the rates repeat. A model that has no growth rate is refused with the reason."""
    try:
        return period_of(as_schedule(model), "A growth rate") is not None
    except NotApplicable as refusal:
        raise NotApplicable(f"{reason(str(refusal))} Use mckendrick run, or mckendrick sweep --total.") from None


def reason(refusal: str) -> str:
    """Why a growth rate does not apply, without the remedy, which is for those who call from Python."""
    without_remedy = re.split(r"(?<=\.) (?:Use|For the growth rate) ", refusal)[0]
    return re.sub(r"^(growth_rate\(.*?\)|paths|variational)(?= does not)", "It", without_remedy)


def why_not_exponential(model: Any) -> str | None:
    """What keeps a population's future from being proportional to its present, if anything does."""
    try:
        check_linear(as_schedule(model), "A growth rate")
    except NotApplicable as refusal:
        return reason(str(refusal))
    return None


def last_rates(model: Any) -> tuple[float, Model] | None:
    """The last change of a schedule that does not repeat, and the model from then on. None for anything else."""
    schedule = as_schedule(model)
    if schedule.period or (len(schedule.models) == 1 and not schedule.events):
        return None
    return max([*schedule.models, *schedule.events]), schedule.models[max(schedule.models)]


def growth_of(file: ModelFile, periodic_rtol: float = PERIODIC_RTOL) -> Estimate:
    """By the quickest method that applies."""
    if is_periodic(file.model):
        return mk.growth_rate(file.model, "eigen", founders(file), periodic_rtol)
    return mk.growth_rate(file.model, "renewal", founders(file))


def per_time(model: Any) -> str:
    """The unit of a rate, or nothing if the model names none."""
    return f"per {model.time_unit}" if model.time_unit else ""
