"""The derivative of the growth rate by named parameters, from the response relation.

d lambda = u (dM) v / u (-dM/d alpha) v, with u and v the vectors of M_lambda. They are found once. Each parameter then
needs only M at that same lambda for a few nearby models, which covers atoms and breaks that move with it.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from .._util.checks import Floats, is_number, number, show
from .._util.errors import ModelError, warn
from ..long_run.regime import constant_model
from ..model.cycle import LifeCycle
from ..model.model import Model, life_cycle
from .kernel import Kernel
from .mode import Mode, mode_at
from .output import Variable, dataset
from .root import first_look, growth_and_roots
from .rule import NOTHING
from .slope import Change, slope

# A gradient that is less accurate than this, relative to the changes that it sums, is worth a warning.
DOUBTFUL = 1e-5
# Entries of M have about this relative error, of which a part does not cancel between nearby models.
ENTRY_NOISE = 1e-14


def gradient(build: Callable[..., Model], /, **parameters: float) -> xr.Dataset:
    """d lambda / d parameter, and the elasticity (parameter / lambda) d lambda / d parameter, with one root solve.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` returns a model with rates that are constant in time. It is also called with each
        parameter moved a little; where it raises ValueError on one side, the other side is used.
    **parameters : float

    Returns
    -------
    Dataset
        Over ``parameter``: ``value``, ``gradient``, ``gradient_error`` (absolute) and ``elasticity``, which is NaN
        if lambda is zero. Also ``growth_rate``.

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
    values = _checked(build, parameters)
    model = _built(build, parameters)
    kernel = Kernel(cycle := life_cycle(model))
    growth, roots = growth_and_roots(cycle, kernel.members, kernel.shared)
    compare = _ByTail(cycle) if growth.note else _ByMatrix(mode_at(kernel, growth, roots, None))

    def change(name: str, step: float) -> Change:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # The model itself has given them already.
            try:
                moved = _built(build, parameters | {name: values[name] + step})
            except TypeError as error:
                raise ModelError(
                    f"build fails with {error!r} when {name} is moved to {values[name] + step:g}. "
                    "A gradient needs a continuous parameter, so fix this one inside build."
                ) from error
        if moved.types != model.types:
            raise ModelError(f"{name} changes the model's types, so it has no gradient. Fix it inside build.")
        return compare(life_cycle(moved))

    slopes, errors = np.empty((2, len(values)))
    for at, (name, value) in enumerate(values.items()):
        slopes[at], errors[at], noise, size = slope(partial(change, name), value, name)
        if not errors[at] <= DOUBTFUL * size + 100 * noise:
            warn(f"The gradient in {name} is {slopes[at]:g} +- {errors[at]:.1g}: lambda is not smooth in it here.")
    stated = np.array(list(values.values()))
    elasticity = slopes * stated / (growth.value if abs(growth.value) > growth.error else math.nan) + 0.0
    by = ("parameter",)
    variables: dict[str, Variable] = {
        "growth_rate": ((), growth.value, "growth rate", "1/{t}"),
        "value": (by, stated, "value", "parameter"),
        "gradient": (by, slopes, "gradient of the growth rate", "1/{t}/parameter"),
        "gradient_error": (by, errors, "estimated error of the gradient", "1/{t}/parameter"),
        "elasticity": (by, elasticity, "elasticity of the growth rate", "1"),
    }
    return dataset(model, variables, None, [growth.note]).assign_coords(parameter=list(values))


def _checked(build: Any, parameters: dict[str, Any]) -> dict[str, float]:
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
    return constant_model(model, "gradient")


class _ByMatrix:
    """The first-order change of lambda from this mode's model to another."""

    def __init__(self, mode: Mode) -> None:
        self._mode, self._pace = mode, mode.flows.sum()
        self._vectors = [(mode.left, mode.right - mode.turnover)]
        if mode.note:  # In a tie, each class must change alike.
            self._vectors = [self._own(root.members, root.vectors) for root in mode.tied]
        self._base = self._terms(mode.kernel.cycle)

    def __call__(self, cycle: LifeCycle) -> Change:
        terms = self._terms(cycle)
        moves = [new - old for new, old in zip(terms, self._base, strict=True)]
        sums = [float(move.sum()) for move in moves]
        size = max(float(abs(move).sum()) for move in moves)
        touched = sum(float((move != 0).multiply(old).sum()) for move, old in zip(moves, self._base, strict=True))
        doubt = max(sums) - min(sums)
        if len(moves) > 1 and ((cycle.descent > 0) != (self._mode.kernel.cycle.descent > 0)).nnz:
            doubt = math.inf  # New links may join the tied classes, which their own vectors cannot tell.
        return Change(float(np.mean(sums)), size, size / self._pace, ENTRY_NOISE * (touched + size), doubt)

    def _own(self, members: Any, vectors: Any) -> tuple[Floats, Floats]:
        mode, pattern = self._mode, self._mode.kernel.pattern
        left, right = np.full((2, pattern.size), NOTHING)
        left[members], right[members] = vectors.left, vectors.right
        return left, right - math.log(np.exp(left[pattern.rows] + mode.logs + right[pattern.columns]) @ mode.ages)

    def _terms(self, cycle: LifeCycle) -> list[sparse.csc_array]:
        """u_i M_ij v_j. Laws that are the same in two models give the very same entries, which cancel exactly."""
        kernel, alpha = Kernel(cycle), self._mode.growth.value
        first_look(kernel)
        if not all(transform.converges(alpha) for transform in kernel.transforms):
            raise ModelError("M_alpha is infinite at the growth rate.")
        logs, pattern = kernel.entries(alpha)[0], kernel.pattern
        return [
            pattern.matrix(np.exp(np.minimum(left[pattern.rows] + right[pattern.columns] + logs, 600)))
            for left, right in self._vectors
        ]


class _ByTail:
    """The same where lambda is no root, but the rate at which the old die off."""

    def __init__(self, cycle: LifeCycle) -> None:
        self._rate = min(life.tail_rate for life in cycle.lives)

    def __call__(self, cycle: LifeCycle) -> Change:
        move = self._rate - min(life.tail_rate for life in cycle.lives)
        return Change(move, abs(move), abs(move) / self._rate if self._rate else 0.0, ENTRY_NOISE * self._rate, 0.0)
