"""What becomes of one individual of each type across each panel, by two schemes."""

from dataclasses import dataclass, fields

import numpy as np

from ..._util.checks import Floats, Ints
from .galerkin import COARSE, FINE, GalerkinScheme
from .linked_types import LinkedTypes
from .panel_rates import PanelRates, is_instant, panel_rates

# Panels are solved in batches of about this many values, to bound the memory in use.
BATCH_VALUES = 2_000_000
# In the search for the slowest decay, no type is left more than this much faster than another.
# Faster is as good as at once, and would drown that eigenvalue in round-off.
WIDEST_RATE_RATIO = 1e6


@dataclass(frozen=True, eq=False)
class Propagators:
    """The last axis is the type on entering the panel.

    The decay that all types have in common is taken out, as exp(-decay x) at the share x of the
    panel. What is left stays smooth over panels in which survival falls by any factor.

    Attributes
    ----------
    lows, highs, decay : (panel,) arrays
    masses, coarse_masses : (panel, node, counted, type) arrays
        What is counted at each scheme's nodes, times their weights.
    exits, coarse_exits : (panel, type, type) arrays
        Survival to the end of the panel.
    generator, presence : (panel, type, type) arrays
        The means over the panel of |G|, and of the survival.
    """

    lows: Floats
    highs: Floats
    decay: Floats
    masses: Floats
    coarse_masses: Floats
    exits: Floats
    coarse_exits: Floats
    generator: Floats
    presence: Floats


def propagators(linked: LinkedTypes, daughters: Ints | None, edges: Floats, known: Propagators | None) -> Propagators:
    """Those between these edges, of which there are two or more. The `known` ones are used again."""
    lows = edges[:-1]
    highs = edges[1:]
    parts = []
    missing = np.ones(len(lows), dtype=bool)
    if known is not None:
        panel = np.searchsorted(lows, known.lows)
        unsplit = highs[panel] == known.highs
        missing[panel[unsplit]] = False
        parts.append((panel[unsplit], known, unsplit))
    values = int(missing.sum()) * len(FINE.rule.nodes) * len(linked.types) ** 2
    for batch in np.array_split(np.flatnonzero(missing), values // BATCH_VALUES + 1):
        if batch.size:
            solved = _solve(linked, daughters, lows[batch], highs[batch])
            parts.append((batch, solved, np.ones(len(batch), dtype=bool)))

    merged = {}
    for field in fields(Propagators):
        shape = getattr(parts[0][1], field.name).shape[1:]
        merged[field.name] = np.empty((len(lows), *shape))
        for panels, part, taken in parts:
            merged[field.name][panels] = getattr(part, field.name)[taken]
    return Propagators(**merged)


def _solve(linked: LinkedTypes, daughters: Ints | None, lows: Floats, highs: Floats) -> Propagators:
    instant = is_instant(lows, highs)
    rates = panel_rates(linked, daughters, lows, highs, FINE.rule)
    mean_generator = np.tensordot(FINE.rule.weights, rates.generator, (0, 1))
    decay = np.where(instant, 0.0, _common_decay(mean_generator, rates.overdue))
    masses, exits, presence = _by_scheme(FINE, rates, decay, instant)
    coarse_rates = panel_rates(linked, daughters, lows, highs, COARSE.rule)
    coarse_masses, coarse_exits, _ = _by_scheme(COARSE, coarse_rates, decay, instant)
    return Propagators(lows, highs, decay, masses, coarse_masses, exits, coarse_exits, np.abs(mean_generator), presence)


def _by_scheme(scheme: GalerkinScheme, rates: PanelRates, decay: Floats, instant: np.ndarray) -> tuple[Floats, ...]:
    """The masses, the exits and the presence."""
    held = ~rates.overdue
    taken_out = (decay[:, None] * held)[:, None, :, None] * np.eye(held.shape[1])
    coefficients = scheme.propagators(rates.generator + taken_out, rates.overdue)
    survival = (scheme.at_nodes @ coefficients).swapaxes(1, 2)
    weights = scheme.rule.weights[:, None, None]
    masses = weights * (rates.counted @ survival)
    # All that is overdue happens at the very start of a panel, where no polynomial can hold it.
    masses[instant] = weights * masses[instant].sum(axis=1, keepdims=True)
    exits = (scheme.at_exit @ coefficients) * held[:, :, None]
    return masses, exits, coefficients[:, :, 0]


def _common_decay(generator: Floats, overdue: np.ndarray) -> Floats:
    """(panel,): the slowest decay of each mean generator, or 0 where it is too slow to matter."""
    leaving = -np.diagonal(generator, axis1=1, axis2=2)
    slowest = np.where(overdue, np.inf, leaving).min(axis=1)
    fast = (slowest > 1) & (slowest < np.inf)
    fastest_allowed = WIDEST_RATE_RATIO * slowest[fast, None]
    factors = np.where(overdue[fast], fastest_allowed, np.minimum(fastest_allowed / leaving[fast], 1))
    eigenvalues = np.linalg.eigvals(generator[fast] * factors[:, None, :])
    decay = np.zeros(len(generator))
    decay[fast] = np.clip(-eigenvalues.real.max(axis=1), 0, slowest[fast])
    return decay
