"""Seeded random models with exact solutions, in families that each hold one kind of trouble.

A family is a function of a random generator and a unit of time, and returns a `Case`.
"""

import numpy as np

from . import (
    age_and_time,
    crowding,
    extinction,
    instants,
    minorities,
    several_types,
    switching,
    thresholds,
    varying_newcomers,
    waiting_times,
)
from .case import Case, log_uniform

__all__ = ["BY_NAME", "FAMILIES", "Case", "draw"]

FAMILIES = (
    several_types.smooth,
    several_types.schedule,
    waiting_times.infinite_hazard,
    waiting_times.fractional_shape,
    waiting_times.sharp,
    waiting_times.fixed,
    waiting_times.two_ages,
    waiting_times.delayed,
    waiting_times.uniform,
    waiting_times.fertile_window,
    waiting_times.long_tail,
    several_types.old_founders,
    several_types.overdue_founders,
    several_types.persisters,
    several_types.seasons,
    waiting_times.narrow_bump,
    minorities.rare_from_the_start,
    minorities.left_behind,
    minorities.rare_mutants,
    age_and_time.band_and_window,
    age_and_time.moving_band,
    age_and_time.falling_mortality,
    age_and_time.moving_checkpoint,
    thresholds.quorum,
    thresholds.triggered_treatment,
    thresholds.threshold_and_window,
    thresholds.threshold_and_age,
    thresholds.three_conditions,
    thresholds.absent_at_first,
    crowding.logistic,
    crowding.crowded_fixed_cycle,
    crowding.blowflies,
    crowding.declared_period,
    instants.output_at_a_switch,
    instants.outputs_at_divisions,
    instants.events_at_divisions,
    instants.outputs_at_events,
    switching.constant_switching,
    switching.rare_switching,
    switching.switching_by_age,
    switching.switching_by_a_rough_law,
    switching.scheduled_switching,
    switching.varying_switching,
    switching.epidemic,
    crowding.weighted_crowding,
    crowding.crowding_by_adults,
    crowding.contact_inhibition,
    age_and_time.slowed_division,
    age_and_time.scaled_pole,
    varying_newcomers.varying_immigration,
    varying_newcomers.varying_transition,
    varying_newcomers.varying_viability,
    varying_newcomers.varying_offspring,
    waiting_times.birth_pulses,
    instants.leslie,
    crowding.many_eggs,
)
BY_NAME = {family.__name__: family for family in FAMILIES + extinction.FAMILIES}


def draw(seed, family):
    """A case of this family, and a tolerance from 1e-3 to 1e-9. The unit of time is anything from 1e-6 to 1e6."""
    rng = np.random.default_rng(seed)
    case = family(rng, log_uniform(rng, 1e-6, 1e6))
    return case, 10.0 ** -rng.integers(3, 10)
