"""From the chances of one newborn's line to those of a whole brood: the generating functions.

Chance is read as in `simulate`. A mean that is not whole is rounded up or down at random, and each newborn's type and
viability are drawn independently of her sisters'.
"""

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.inheritance import check_chances
from ..model.life import Life, factor_at
from ..model.varying import Varying

# The places on the last axis of an array of chances.
LASTS = 0
ENDS = 1
SURE_TO_LAST = np.array([1.0, 0.0])
SURE_TO_END = np.array([0.0, 1.0])
# Chances below this count as zero, since smaller doubles lose digits.
SMALLEST = 1e-290
# Stands for the log of zero, which cannot be multiplied by a count of zero.
LOG_OF_ZERO = -1e4


def normalised(chances: Floats) -> Floats:
    """The same chances, rid of what interpolation and round-off add: none is negative, and each pair sums to 1."""
    chances = np.maximum(chances, 0)
    return chances / (chances[..., :1] + chances[..., 1:])


def log_all_end(mean: Floats | float, one: Floats) -> Floats:
    """The log of the chance that the lines of a number of individuals all end, given the chances of `one`."""
    lasts = one[..., LASTS]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ends = np.where(lasts < 0.5, np.log1p(-lasts), np.log(one[..., ENDS]))
    whole = np.floor(mean)
    result = whole * np.maximum(log_ends, LOG_OF_ZERO)
    extra = mean - whole
    return result + np.log1p(-extra * lasts) if np.any(extra) else result


def from_log_all_end(log_chance: Floats) -> Floats:
    """The two chances, from the log of the chance that every line ends."""
    return np.stack([0.0 - np.expm1(log_chance), np.exp(log_chance)], axis=-1)


def brood_chances(life: Life, one: Floats, age: Floats, time: Floats) -> Floats:
    """The chances for all the daughters of a division together, given those of `one` daughter."""
    if life.offspring_law:
        parts = [chance * from_log_all_end(log_all_end(count, one)) for count, chance in life.offspring_law]
        return np.sum(parts, axis=0)
    if not isinstance(life.offspring, float | int):
        mean = value_at(life.offspring, age, time)
        return from_log_all_end(log_all_end(mean[..., None], one))
    if life.offspring == 1:
        return one
    if life.offspring == 2:
        # Either the first daughter's line lasts, or it ends and the second decides.
        both = one * one[..., ENDS:]
        both[..., LASTS] += one[..., LASTS]
        return both
    return from_log_all_end(log_all_end(life.offspring, one))


def daughter_types(cycle: LifeCycle, mother: int) -> Ints:
    """The types that a mother's newborns can have."""
    return np.array(list(cycle.transition[mother]), dtype=np.intp)


def newborn_chances(cycle: LifeCycle, mother: int, by_type: Floats, age: Floats, time: Floats) -> Floats:
    """The chances for one newborn whose type and viability are yet to be drawn.

    `by_type` is (..., daughter type, census, 2), and `age` and `time` are the mother's, in the shape of the dots.
    """
    _check_varying_chances(cycle, mother, age, time)
    result = np.zeros(by_type.shape[:-3] + by_type.shape[-2:])
    links = zip(cycle.transition[mother].values(), cycle.viability[mother].values(), strict=True)
    for place, (transition, viability) in enumerate(links):
        if isinstance(transition, float) and viability == 1:
            result += transition * by_type[..., place, :, :]
            continue
        share = value_at(transition, age, time)[..., None]
        viable = value_at(viability, age, time)[..., None]
        result += (share * viable)[..., None] * by_type[..., place, :, :]
        result[..., ENDS] += share * (1 - viable)
    return result


def _check_varying_chances(cycle: LifeCycle, mother: int, age: Floats, time: Floats) -> None:
    """Chances that vary with time cannot be checked when the model is built."""
    columns = (cycle.transition[mother].values(), cycle.viability[mother].values())
    if any(isinstance(chance, Varying) for column in columns for chance in column):
        transition, viability = ([value_at(chance, age, time) for chance in column] for column in columns)
        check_chances(cycle.types[mother], transition, viability, age, time)


def value_at(factor: object, age: Floats, time: Floats) -> Floats:
    """A number, a function of age or a function of age and time, at these ages and times."""
    if isinstance(factor, Varying):
        return np.broadcast_to(factor(age, time), age.shape)
    return factor_at(factor, age)  # type: ignore[arg-type]


def inherits_uniformly(life: Life) -> bool:
    """Whether the number, types and viability of a mother's daughters depend on neither age nor time."""
    return not life.links and isinstance(life.offspring, float | int)
