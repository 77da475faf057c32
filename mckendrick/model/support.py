"""The ingredients that not every method can treat, and the refusal of those that a method cannot."""

from collections.abc import Collection, Iterator

from .._util.checks import entry, show
from .._util.errors import NotApplicable
from .cycle import LifeCycle
from .hazard import SNAP
from .model import Model, immigrants, life_cycle
from .schedule import Schedule
from .switching import endless_rates_from
from .varying import Varying

SPECIAL_INGREDIENTS = (
    "switching",
    "late switching",  # into a type at an age that its laws do not allow, so that an event is overdue
    "base",  # a law times a factor of time or of the population
    "weights",
    "varying inheritance",
    "varying immigration",
    "departures",  # net migration that takes a number of people out
    "inflow",  # net migration that brings people in per head
)


def refuse_unsupported(schedule: Schedule, what: str, supports: Collection[str] = ()) -> None:
    """Raise `NotApplicable` if a model has one of `SPECIAL_INGREDIENTS` that is not among those `what` supports."""
    for model in dict.fromkeys(schedule.models.values()):
        for ingredient, reason in _ingredients(model, supports):
            if ingredient not in supports:
                raise NotApplicable(f"{what} does not apply {reason}")


def _ingredients(model: Model, supports: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each special ingredient of a model, with the end of the sentence that refuses it."""
    cycle = life_cycle(model)
    if cycle.switches:
        yield "switching", "to a model with switching. Use solve, or model.replace(switching=None)."
        if "late switching" not in supports:
            yield from _late_switching(cycle)
    factors = [each.factor for each in immigrants(model) if each.factor]
    for rate in [*cycle.varying, *factors]:
        if rate.base is not None:
            yield "base", f"where a law is multiplied by a factor that varies, as in {rate.label}. Use solve."
        if rate.weights is not None:
            yield "weights", f"to a weighted sum of the population, as in {rate.label}. Use solve."
    for life in dict.fromkeys(cycle.lives):
        if life.inflow:
            yield "inflow", "with arrivals per head. Use solve, or model.replace(immigration=None)."
        for factor in life.factors:
            if isinstance(factor, Varying):
                yield "varying inheritance", f"where {factor.label} varies. Use solve, or a Schedule of models."
    for factor in factors:
        yield "varying immigration", f"where {factor.label} varies. Use solve, or a Schedule of models."
    if any(each.sign < 0 for each in immigrants(model)):
        yield "departures", "where migration takes a number of people out. Use solve, or a rate of emigration."


def _late_switching(cycle: LifeCycle) -> Iterator[tuple[str, str]]:
    ends = endless_rates_from(cycle.lives, cycle.switches)
    for switch in cycle.switches:
        end = ends[switch.target]
        if ends[switch.source] <= end * (1 + SNAP):
            continue
        stopped = switch.hazard.constant_from < end * (1 - SNAP) and not switch.hazard.tail_rate()
        if switch.varying or not stopped:
            target = cycle.types[switch.target]
            label = entry(entry("switching", cycle.types[switch.source]), target)
            yield (
                "late switching",
                f"where {label} can come after age {end:g}, which nobody of type {show(target)} outlives. "
                "Give that type laws without an upper bound, or end the switching by that age.",
            )
