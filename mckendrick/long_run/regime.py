"""Whether a model's rates are constant, periodic or neither, which decides the questions that it can answer."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from .._util.errors import NotApplicable
from ..model.cycle import LifeCycle
from ..model.derived import common_period
from ..model.events import Add, Dilute
from ..model.model import Model, immigrants, life_cycle
from ..model.schedule import Schedule, as_schedule
from ..model.support import refuse_unsupported
from ..model.varying import Varying


def cycles(schedule: Schedule) -> list[LifeCycle]:
    """The distinct life cycles of a schedule."""
    return [life_cycle(model) for model in dict.fromkeys(schedule.models.values())]


def check_linear(schedule: Schedule, what: str) -> None:
    """Refuse a population whose future is not proportional to its present."""
    events = [event for each in schedule.events.values() for event in each]
    crowded = [rate for cycle in cycles(schedule) for rate in cycle.varying if rate.crowded]
    if crowded:
        raise NotApplicable(
            f"{what} does not apply under crowding: {crowded[0].label} depends on the population, so growth is "
            "not exponential. Use solve, or leave that rate out for the growth of a small population."
        )
    if any(immigrants(model) for model in schedule.models.values()) or any(isinstance(e, Add) for e in events):
        raise NotApplicable(
            f"{what} does not apply with immigration or added individuals. "
            "Use solve, or model.replace(immigration=None) for the closed population."
        )
    if any(isinstance(event, Dilute) and event.to for event in events):
        raise NotApplicable(f"{what} does not apply with passage to a fixed size. Use solve, or Dilute(factor).")


def period_of(schedule: Schedule, what: str) -> float | None:
    """The period with which a linear model's rates repeat, or None if they never change."""
    check_linear(schedule, what)
    rates = [rate for cycle in cycles(schedule) for rate in cycle.varying]
    changes = len(cycles(schedule)) > 1 or bool(schedule.events)
    if changes and not schedule.period:
        raise NotApplicable(
            f"{what} does not apply to a schedule that does not repeat. "
            "Use solve, give the Schedule a period, or ask about one of its models."
        )
    periods = [schedule.period] if changes and schedule.period else []
    periods += [_checked_period(rate, schedule.start, what) for rate in rates]
    if not periods:
        return None
    period = common_period(periods)
    if period is None:
        raise NotApplicable(f"{what} does not apply: the periods {periods} have no common multiple. Use solve.")
    return period


def _checked_period(rate: Varying, start: float, what: str) -> float:
    """A rate's stated period, once a few samples have shown that it repeats."""
    if rate.period is None and rate.repeats_from > -math.inf:
        raise NotApplicable(
            f"{what} does not apply: {rate.label} follows a course of doses that does not repeat for ever. "
            "Use solve, or give the Drug an interval with every and no until."
        )
    if rate.period is None:
        raise NotApplicable(
            f"{what} does not apply: {rate.label} changes with time. Use solve, or give its Rate a period."
        )
    ages = rate.period * np.array([[0.01], [0.3], [7.0]])
    times = max(start, rate.repeats_from) + rate.period * np.arange(17) / 16.7
    now = rate(ages, times)
    if not np.allclose(now, rate(ages, times + rate.period), rtol=1e-8, atol=1e-9 * np.max(now)):
        raise NotApplicable(f"{rate.label} does not repeat after its period of {rate.period:g}. Correct it.")
    return rate.period


def steady_start(schedule: Schedule, period: float) -> float:
    """The start of the first period that is like all later ones.

    That is never the very first, which lacks the events that end the one before. A drug must be at its steady state.
    """
    steady = [rate.repeats_from for cycle in cycles(schedule) for rate in cycle.varying]
    wait = max([schedule.start, *steady]) - schedule.start
    return schedule.start + period * max(1, math.ceil(wait / period))


def constant_model(model: Any, what: str, supports: Collection[str] = ()) -> Model:
    """The model itself, if it is linear and its rates never change. Rates are never frozen silently.

    Of the `SPECIAL_INGREDIENTS`, it may have only those that the caller `supports`.
    """
    schedule = as_schedule(model)
    if period_of(schedule, what) is not None:
        raise NotApplicable(
            f"{what} does not apply when rates change with time. "
            'For the growth rate use method="long-time", "eigen" or "paths"; otherwise use solve.'
        )
    refuse_unsupported(schedule, what, supports)
    return schedule.models[schedule.start]
