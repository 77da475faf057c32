"""The ingredients that not every method can treat, and the refusal of those that a method cannot."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from .._util.checks import entry, show
from .._util.errors import NotApplicable
from .cycle import LifeCycle
from .hazard import SNAP
from .model import Model, immigrants, life_cycle
from .schedule import Schedule
from .switching import endless_rates_from, occupied_past
from .varying import Varying

SPECIAL_INGREDIENTS = (
    "switching",
    "late switching",  # into a type at an age where one of its rates is infinite, so that the event comes at once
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
    everyone = np.ones(len(cycle.types), dtype=bool)
    for switch in cycle.switches:
        end = ends[switch.target]
        if end == math.inf or end > cycle.oldest_switcher:
            continue
        over = not switch.varying and switch.hazard.constant_from <= end and switch.hazard.tail_rate() == 0
        if not over and occupied_past(cycle.lives, cycle.switches, end * (1 + 4 * SNAP), everyone)[switch.source]:
            target = cycle.types[switch.target]
            label = entry(entry("switching", cycle.types[switch.source]), target)
            yield (
                "late switching",
                f"where {label} can come after age {end:g}, from which a rate of type {show(target)} is infinite. "
                "Give that type laws without an upper bound, or end the switching by that age.",
            )
