"""The error of a pass, from its difference to the passes before it and from what no such difference shows.

A pass is far more accurate than the one before it, so their difference is mostly the earlier one's error. The reported
error is a multiple of that difference, and no less than a share of the difference before, in case two passes agree by
chance. Each type is compared on its own scale, so its error is honest however rare it is.
"""

import itertools

import numpy as np

from .._util.checks import Floats
from .._util.log_sums import log_sum, safe_log
from ..model.founder_density import LEFT_OUT
from .planning.plan import Plan
from .state import FLOW_SIGNS, FLOWS
from .stepping.time_loop import Pass

# The error is this many times the difference of the first two passes, which could be small by chance.
FIRST_SAFETY = 20.0
# Later it is this many times the last difference, and at least this share of the one before: for smooth laws, and for
# laws with jumps or atoms, under which errors fall slowly and irregularly.
SAFETY, SMOOTH_SHARE, ROUGH_SHARE = 3.0, 0.05, 0.3
# A difference counts as at least this share of the smaller of those at the outputs before and after it.
DIP_SHARE = 0.2
# Round-off in a reading: so much for each factor of e in its size, for each step, and for each change of mesh.
ROUND_OFF_PER_FOLD, ROUND_OFF_PER_STEP, ROUND_OFF_PER_INTERVAL = 2e-15, 3e-16, 1e-14
# Every pass starts from the same polynomials for a density of founders, which are right to about this.
DENSITY_ROUND_OFF = 3e-13
# No type is taken to owe more than this share of itself to the oldest founders, whom every pass leaves out.
MOST_FROM_LEFT_OUT = 1e-9
# The iterations for crowding and for switching can leave the same error on two passes. It counts for this many steps.
SLACK_STEPS = 20
# No relative error is reported above exp(this), so that sums of them stay finite.
LARGEST_LOG_ERROR = 50.0


def readings_of(found: Pass) -> Floats:
    """(time, column): the logs of all that a pass has read, in the columns of `Course`."""
    record = found.record
    by_age = record.log_by_age.reshape(len(record.times), -1)
    return np.column_stack([log_sum(record.log_sizes, axis=1), record.log_sizes, record.log_flows, by_age])


def relative_gaps(logs: Floats, reference: Floats) -> Floats:
    """How far apart two readings are, relative to the smaller. Where only one is zero, that is 1."""
    present = (logs > -np.inf) & (reference > -np.inf)
    gaps = np.abs(np.where(present, logs, 0) - np.where(present, reference, 0))
    return np.where(present, np.expm1(np.minimum(gaps, LARGEST_LOG_ERROR)), logs != reference)


def estimated_errors(plan: Plan, latest: Pass, history: list[Floats]) -> Floats:
    """(time, column): the relative errors of the `latest` pass. `history` ends with its readings."""
    readings = history[-1]
    errors = round_off(plan, latest, readings)
    if not latest.stepper.on_grid:
        return errors
    if len(history) < 2:
        return np.full(readings.shape, np.inf)
    errors += _from_differences(history, rough=plan.is_rough)

    types = slice(1, 1 + len(plan.members))
    log_sizes = readings[:, types]
    present = log_sizes > -np.inf
    # A type that is zero here, and was not on an earlier pass, may be as large as it was there.
    log_lost = np.where(present, -np.inf, history[-2][:, types])
    log_known = np.logaddexp(latest.record.log_errors, log_lost)
    of_types = errors[:, types] + _ratio(log_known, log_sizes)
    of_types += _unresolved(plan, latest, readings)[:, None] * present
    if plan.first.blocks:
        # The oldest founders are left out, and a type that is still very rare may come mostly from the old.
        of_types += np.minimum(LEFT_OUT * _ratio(readings[:, :1], log_sizes), MOST_FROM_LEFT_OUT) * present

    # The types' errors may cancel in the total on two passes, and one type's may vanish by chance.
    log_absolute = np.logaddexp(log_sizes + safe_log(of_types), log_lost)
    errors[:, 0] = np.maximum(errors[:, 0], _ratio(log_absolute, readings[:, :1]).sum(axis=1))
    errors[:, types] = np.where(present, np.maximum(of_types, errors[:, :1]), np.minimum(of_types, 1))
    if plan.age_groups is not None:
        # An age group shares in the errors of its type, though two passes may agree on it by chance.
        groups = slice(types.stop + len(FLOWS), None)
        shared = np.tile(errors[:, types], len(plan.age_groups)) * (readings[:, groups] > -np.inf)
        errors[:, groups] = np.maximum(errors[:, groups], shared)
    return errors


def _from_differences(history: list[Floats], rough: bool) -> Floats:
    """The error that the readings of the last two or three passes show."""
    gaps = [relative_gaps(later, earlier) for earlier, later in itertools.pairwise(history)]
    if len(gaps) == 1:
        return FIRST_SAFETY * _without_dips(gaps[0])
    share = ROUGH_SHARE if rough else SMOOTH_SHARE
    return np.maximum(SAFETY * gaps[1], share * np.minimum(gaps[0], 1))


def _without_dips(gaps: Floats) -> Floats:
    """Errors build up over time, so a gap far below those before and after it is small by chance."""
    filled = gaps.copy()
    filled[1:-1] = np.maximum(gaps[1:-1], DIP_SHARE * np.minimum(gaps[:-2], gaps[2:]))
    return filled


def _ratio(log_parts: Floats, log_wholes: Floats) -> Floats:
    """Parts over wholes. It is 0 where both are zero, and vast but finite where only the whole is."""
    return np.exp(np.minimum(log_parts - np.maximum(log_wholes, -1e300), LARGEST_LOG_ERROR))


def round_off(plan: Plan, latest: Pass, readings: Floats) -> Floats:
    """(time, column): the relative errors that no finer grid would lessen."""
    steps = ROUND_OFF_PER_STEP * latest.stepper.steps + ROUND_OFF_PER_INTERVAL * latest.intervals
    steps += latest.stepper.slipped + plan.blur_of_jumps
    steps += DENSITY_ROUND_OFF * bool(plan.first.blocks)
    return np.where(readings > -np.inf, ROUND_OFF_PER_FOLD * (2 + np.abs(readings)) + steps, 0)


def _unresolved(plan: Plan, latest: Pass, readings: Floats) -> Floats:
    """(time,): errors that every pass may share, so that no comparison shows them."""
    errors = np.full(len(readings), latest.stepper.crowding.unresolved)
    if latest.stepper.crowding.trials or any(laws.switches for laws in plan.laws):
        errors += latest.resolution.slack * min(latest.stepper.steps, SLACK_STEPS)
    if latest.stepper.smeared is not None and plan.length:
        hidden = latest.stepper.smeared.hidden_time(plan.times)
        flows = readings[:, 1 + len(plan.members) :][:, : len(FLOWS)]
        # Events come at a rate no higher than the first atom's age allows, times the turnover so far.
        net = np.exp(np.minimum(flows - np.maximum(readings[:, :1], -1e300), 0)) @ np.abs(FLOW_SIGNS)
        errors += hidden * np.minimum(net, 2) / latest.stepper.smeared.interval.laws.mean_atom_age
    return errors
