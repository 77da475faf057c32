"""The numbers of each type over time, which a search asks for thousands of times.

`solve` spends much of a short run on the age structure and the Dataset, so the search calls the solver beneath it.
"""

import math

import numpy as np

from .._util.checks import Floats
from .._util.log_sums import log_sum, safe_log
from ..model.cycle import LifeCycle, reachable
from ..model.initial import Founders
from ..model.life import factor_at
from ..model.model import immigrants, life_cycle
from ..model.schedule import Schedule
from ..pde.error_control import solve_to
from ..pde.planning.plan import Plan, plan_run
from ..pde.planning.resolution import Resolution
from ..pde.scheme.renewal_condition import StepTooLong
from ..pde.stepping.time_loop import OverBudget, run_pass

# For more types than this, the solver is quicker than dense matrices.
MOST_DENSE_TYPES = 12
# Taylor's series of exp(x) is right to round-off after this many terms, if x is at most 1.
TAYLOR_TERMS = 18
# The multiplications that a lone pass may take: about a second.
ONE_PASS_BUDGET = 3e9


def log_sizes(schedule: Schedule, founders: Founders, times: Floats, rtol: float, one_pass: bool = False) -> Floats:
    """The log of each type's number, and in the last column of the total, as (time, type + 1).

    With `one_pass`, the solver's first grid is taken unchecked. That is enough for a slope or a first look.
    """
    times = np.maximum(times, schedule.start)
    logs = np.full((len(times), len(schedule.types)), -np.inf)
    if _is_ageless(schedule):
        cycle = life_cycle(schedule.models[schedule.start])
        counts = founders.by_type(len(cycle.types))
        members = reachable([cycle], counts > 0)
        if members.size:
            rates = _rate_matrix(cycle)[np.ix_(members, members)]
            logs[:, members] = _log_exponential(rates, counts[members], times - schedule.start)
    else:
        plan = plan_run(schedule, founders, schedule.start, times, None)

        def plan_for(other_times: Floats) -> Plan:
            return plan_run(schedule, founders, schedule.start, other_times, None, plan.members)

        found = _first_pass(plan, rtol) if one_pass else None
        if found is None:
            course = solve_to(plan, plan_for, rtol)
            found = course.readings[:, course.types]
        logs[:, plan.members] = found
    return np.column_stack([logs, log_sum(logs, axis=1)])


def _first_pass(plan: Plan, rtol: float) -> Floats | None:
    try:
        return run_pass(plan, Resolution.at(0, rtol), ONE_PASS_BUDGET).record.log_sizes
    except (StepTooLong, OverBudget):
        return None


def _is_ageless(schedule: Schedule) -> bool:
    """Whether every rate is a constant. The numbers of the types then obey a linear ODE, whatever their ages."""
    if len(schedule.models) > 1 or schedule.events or len(schedule.types) > MOST_DENSE_TYPES:
        return False
    model = schedule.models[schedule.start]
    cycle = life_cycle(model)
    if cycle.varying or immigrants(model):
        return False
    ages = [life.constant_from for life in cycle.lives] + [switch.hazard.constant_from for switch in cycle.switches]
    return max(ages) == 0


def _rate_matrix(cycle: LifeCycle) -> Floats:
    """A in dN/dt = A N, for a life cycle of constant rates."""
    age = np.ones(1)
    matrix = np.zeros((len(cycle.types),) * 2)
    for mother, life in enumerate(cycle.lives):
        births = factor_at(life.offspring, age) * life.division.rate(age) + life.fertility.rate(age)
        for daughter, chance in cycle.transition[mother].items():
            viable = factor_at(chance, age) * factor_at(cycle.viability[mother][daughter], age)
            matrix[daughter, mother] += (births * viable).item()
        matrix[mother, mother] += (life.inflow.rate(age) - life.exit.rate(age)).item()
    for switch in cycle.switches:
        rate = switch.hazard.rate(age).item()
        matrix[switch.target, switch.source] += rate
        matrix[switch.source, switch.source] -= rate
    return matrix


def _log_exponential(rates: Floats, counts: Floats, times: Floats) -> Floats:
    """log(exp(rates t) counts), as (time, type).

    SciPy's `expm` is accurate only against its largest entry, and a rare type may be what was counted. After a shift of
    the diagonal no term is negative, so scaling and squaring keeps every entry right in relative terms.
    """
    if len(rates) == 1:
        return np.log(counts) + rates * times[:, None]
    shift = -rates.diagonal().min()
    identity = np.eye(len(rates))
    shifted = rates + shift * identity
    squarings = math.ceil(math.log2(max(shifted.sum(axis=0).max() * times[-1], 1.0)))
    step = shifted * (times / 2.0**squarings)[:, None, None]
    power = identity + step
    for order in range(TAYLOR_TERMS + len(rates), 0, -1):
        power = identity + step @ power / order
    log_scale = np.zeros(len(times))
    for _ in range(squarings):
        largest = power.max(axis=(1, 2))
        power = power / largest[:, None, None]
        power = power @ power
        log_scale = 2 * (log_scale + np.log(largest))
    return safe_log(power @ counts) + (log_scale - shift * times)[:, None]
