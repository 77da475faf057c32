"""`gradient`: the derivatives of the growth rate by named parameters.

They are d lambda = u (dM) v / u (-dM / d alpha) v, with u and v the left and right vectors of
M_lambda (Sughiyama, Nakashima and Kobayashi, arXiv:1806.00213, section VII). The vectors are
found once. Each parameter then needs only M at that same lambda for a few nearby models, which
covers atoms and breaks that move with it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from .._util.checks import Floats, is_number, number, show
from .._util.errors import ModelError, muted, warn
from ..long_run.regime import constant_model
from ..model.cycle import LifeCycle
from ..model.model import Model, life_cycle
from .birth_matrix import BirthMatrix
from .datasets import Labelled, labelled_dataset
from .differences import Derivative, Increment, differentiate
from .euler_lotka import ClassRoot, growth_and_roots
from .finite_logs import LOG_ZERO, bounded_exp
from .stable_mode import StableMode, mode_at
from .switching import SWITCHING

# A gradient with a larger error, relative to the changes that it sums, is worth a warning.
WARNED_GRADIENT_ERROR = 1e-5
# Entries of M have about this relative error, which need not cancel between nearby models.
ENTRY_NOISE = 1e-14


def gradient(build: Callable[..., Model], /, **parameters: float) -> xr.Dataset:
    """The derivative of the growth rate lambda by each parameter, from the `renewal_matrix` at lambda.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` returns a model with rates that are constant in time. It is also
        called with each parameter moved a little. Where it raises ValueError on one side, the
        other side is used.
    **parameters : float
        The values at which the derivatives are taken.

    Returns
    -------
    Dataset
        Over ``parameter``: ``value``, ``gradient``, ``gradient_error`` (absolute) and
        ``elasticity``, which is the gradient times value / lambda, and NaN if lambda is zero.
        Also ``growth_rate``.

    Warns
    -----
    AccuracyWarning
        Where lambda has a corner or a jump, as when two classes of types grow equally fast.

    Examples
    --------
    >>> from mckendrick import Model
    >>> result = gradient(lambda r, d: Model(division=r, death=d), r=1.0, d=0.2)
    >>> result.gradient.values.round(7).tolist(), result.elasticity.values.round(7).tolist()
    ([1.0, -1.0], [1.25, -0.25])
    """
    values = _read_parameters(build, parameters)
    model = _built(build, parameters)
    cycle = life_cycle(model)
    matrix = BirthMatrix(cycle)
    growth, roots = growth_and_roots(cycle, matrix.members, matrix.cache)
    change_to = _TailChange(growth.value) if growth.note else _RootChange(mode_at(matrix, growth, roots, None))

    def increment(name: str, step: float) -> Increment:
        moved = _moved(build, parameters, name, values[name] + step)
        if moved.types != model.types:
            raise ModelError(f"{name} changes the model's types, so it has no gradient. Fix it inside build.")
        return change_to(life_cycle(moved))

    derivatives = []
    for name, value in values.items():
        derivatives.append(differentiate(partial(increment, name), value, name))
        _warn_if_rough(derivatives[-1], name)
    slopes = np.array([each.value for each in derivatives])
    errors = np.array([each.error for each in derivatives])
    stated = np.array(list(values.values()))
    nonzero_growth = growth.value if abs(growth.value) > growth.error else math.nan
    elasticities = slopes * stated / nonzero_growth + 0.0  # Adding zero turns -0.0 into 0.0.
    variables = {
        "growth_rate": Labelled((), growth.value, "growth rate", "1/{t}"),
        "value": Labelled(("parameter",), stated, "value", "parameter"),
        "gradient": Labelled(("parameter",), slopes, "gradient of the growth rate", "1/{t}/parameter"),
        "gradient_error": Labelled(("parameter",), errors, "estimated error of the gradient", "1/{t}/parameter"),
        "elasticity": Labelled(("parameter",), elasticities, "elasticity of the growth rate", "1"),
    }
    return labelled_dataset(model, variables, None, [growth.note]).assign_coords(parameter=list(values))


def _read_parameters(build: Any, parameters: dict[str, Any]) -> dict[str, float]:
    if not callable(build):
        raise ModelError(f"build is {show(build)}. Give a function that takes the parameters and returns a model.")
    if not parameters:
        raise ModelError("gradient got no parameter. Name some, as in gradient(build, death=0.1).")
    for name, value in parameters.items():
        if not is_number(value):
            raise ModelError(f"{name} is {show(value)}, not a number. Give a number, or fix it inside build.")
    return {name: number(value, name, signed=True) for name, value in parameters.items()}


def _built(build: Callable[..., Any], parameters: dict[str, Any]) -> Model:
    model = build(**parameters)
    if model is None:
        raise ModelError("build returned None. It must return a model.")
    return constant_model(model, "gradient", SWITCHING)


def _moved(build: Callable[..., Any], parameters: dict[str, Any], name: str, value: float) -> Model:
    """The model with one parameter at another value."""
    with muted(UserWarning):  # The model itself has given them already.
        try:
            return _built(build, parameters | {name: value})
        except TypeError as error:
            raise ModelError(
                f"build fails with {error!r} when {name} is moved to {value:g}. "
                "A gradient needs a continuous parameter, so fix this one inside build."
            ) from error


def _warn_if_rough(derivative: Derivative, name: str) -> None:
    allowed = WARNED_GRADIENT_ERROR * derivative.size + 100 * derivative.round_off
    if not derivative.error <= allowed:
        warn(
            f"The gradient in {name} is {derivative.value:g} +- {derivative.error:.1g}: "
            "lambda is not smooth in it here."
        )


class _RootChange:
    """The first-order change of lambda from a stable mode's model to another."""

    def __init__(self, mode: StableMode) -> None:
        self._mode = mode
        self._generation_rate = mode.link_rates.sum()
        # The logs of u and v, scaled so that u (-dM / d alpha) v is 1.
        self._vectors = [(mode.log_values, mode.log_births - mode.log_slope)]
        if mode.note:  # In a tie, lambda is smooth only if all the fastest classes change alike.
            self._vectors = [self._vectors_within(root) for root in mode.fastest]
        self._terms_before, self._noise_before = self._terms(mode.matrix.cycle)

    def __call__(self, cycle: LifeCycle) -> Increment:
        changes = []
        size = changed_terms = 0.0
        terms_after, noise_after = self._terms(cycle)
        for after, before in zip(terms_after, self._terms_before, strict=True):
            moves = after - before
            changes.append(float(moves.sum()))
            size = max(size, float(abs(moves).sum()))
            changed_terms += float((moves != 0).multiply(before).sum())
        disagreement = max(changes) - min(changes)
        if len(changes) > 1 and self._has_other_links(cycle):
            disagreement = math.inf  # They may join the tied classes, which their vectors cannot tell.
        round_off = max(self._noise_before, noise_after) * (changed_terms + size)
        return Increment(float(np.mean(changes)), size, size / self._generation_rate, round_off, disagreement)

    def _has_other_links(self, cycle: LifeCycle) -> bool:
        before = self._mode.matrix.cycle
        same_births = np.array_equal(cycle.birth_links, before.birth_links)
        return not (same_births and np.array_equal(cycle.switch_links, before.switch_links))

    def _vectors_within(self, root: ClassRoot) -> tuple[Floats, Floats]:
        sparsity = self._mode.matrix.sparsity
        entries = self._mode.entries
        left, right = np.full((2, sparsity.size), LOG_ZERO)
        left[root.members] = root.vectors.left
        right[root.members] = root.vectors.right
        slope = np.exp(left[sparsity.rows] + entries.logs + right[sparsity.columns]) @ entries.ages
        return left, right - math.log(slope)

    def _terms(self, cycle: LifeCycle) -> tuple[list[sparse.csc_array], float]:
        """u_i M_ij v_j for each pair of vectors, and the relative noise in these terms.

        AgeLaws that are the same in two models give the very same entries, which cancel exactly.
        """
        alpha = self._mode.growth.value
        matrix = BirthMatrix(cycle)
        matrix.first_look()
        if not all(transform.converges(alpha) for transform in matrix.transforms):
            raise ModelError("M_alpha is infinite at the growth rate.")
        sparsity = matrix.sparsity
        logs = matrix.entries(alpha).logs
        terms = [bounded_exp(left[sparsity.rows] + right[sparsity.columns] + logs) for left, right in self._vectors]
        noise = ENTRY_NOISE
        if cycle.switches:  # Survival is then itself computed, on a mesh that differs from model to model.
            noise += max(float(each @ matrix.errors() / (each.sum() or 1)) for each in terms)
        return [sparsity.matrix(each) for each in terms], noise


class _TailChange:
    """The change of lambda where it is no root, but the rate at which the old die off.

    A nearby model may have a root above that rate: once any switch into a dormant type, its old renew the population.
    """

    def __init__(self, growth: float) -> None:
        self._growth = growth

    def __call__(self, cycle: LifeCycle) -> Increment:
        matrix = BirthMatrix(cycle)
        moved, _ = growth_and_roots(cycle, matrix.members, matrix.cache)
        change = moved.value - self._growth
        share = abs(change / self._growth) if self._growth else 0.0
        noise = ENTRY_NOISE * abs(self._growth) + (0.0 if moved.note else moved.error)
        return Increment(change, abs(change), share, noise, 0.0)
