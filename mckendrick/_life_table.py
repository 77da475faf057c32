"""`life_table`: survivors, person-years and life expectancy by age, from mortality alone.

The columns are those of Preston, Heuveline and Guillot, Demography (2001), chapter 3. They are integrals of the
model's own survival curve, so nothing is assumed about how deaths fall within an age group.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate

from ._util.checks import Floats, number, show, vector
from ._util.errors import ModelError, NotApplicable, warn
from .model.hazard import Hazard
from .model.life import CAUSES, Life
from .model.model import Model, life_cycle
from .model.schedule import Schedule

MOST_TABLE_AGES = 100_000
# The integrals are cut where the cumulative hazard passes these values, so that a narrow law cannot be missed.
HAZARD_MARKS = np.array([1e-6, 1e-3, 0.03, 0.3, 1, 2, 4, 8, 16, 32])
# The quadrature aims at the first of these relative errors, and a warning comes past the second.
AIMED_ERROR = 1e-11
ALLOWED_ERROR = 1e-7
# Where the rates have no age groups of their own, about this many groups cover all but a thousandth of the deaths.
DEFAULT_GROUPS = 20
LAST_HAZARD = math.log(1000)


def life_table(model: Any, ages: Any = None, *, radix: float = 100_000) -> pd.DataFrame:
    """The life table of a cohort of newborns.

    A life ends by death or by division. Migration and switching are left out, and so is fertility.

    Parameters
    ----------
    model : Model, Schedule or rate
        A rate, such as `read_rates` returns, is taken as the death rate. A schedule gives a period table for each of
        its models.
    ages : (n,) array_like, optional
        The lower bounds of the age groups. The last group is open. By default, the death rates' own groups.
    radix : float
        The number of newborns.

    Returns
    -------
    DataFrame
        Indexed by ``age``; before that by ``type`` if there are several, and before that by a schedule's ``time``.
        For the group from age x, ``mx`` is its deaths over its person-years, ``qx`` the chance of dying in it,
        ``lx`` the number alive at x, ``Lx`` the person-years lived in it, and ``ex`` the life expectancy at x.

    Examples
    --------
    >>> life_table(Model(death=0.1), ages=[0, 10], radix=1).round(3).reset_index()
        age   mx     qx     lx     Lx    ex
    0   0.0  0.1  0.632  1.000  6.321  10.0
    1  10.0  0.1  1.000  0.368  3.679  10.0
    """
    radix = number(radix, "radix", positive=True)
    if ages is not None:
        if np.size(ages) > MOST_TABLE_AGES:
            raise ModelError(f"ages has {np.size(ages)} entries, and the limit is {MOST_TABLE_AGES}. Give fewer.")
        ages = vector(ages, "ages", rising=True)
    if isinstance(model, Schedule):
        periods = {time: life_table(each, ages, radix=radix) for time, each in model.models.items()}
        return pd.concat(periods, names=["time"])
    if not isinstance(model, Model):
        model = Model(death=model)
    tables = {}
    for name, life in zip(model.types, life_cycle(model).lives, strict=True):
        hazard = _ending_hazard(life, name)
        tables[name] = _one_table(hazard, _own_groups(hazard) if ages is None else ages, radix)
    return pd.concat(tables, names=["type"]) if len(tables) > 1 else tables[model.types[0]]


def _ending_hazard(life: Life, name: Any) -> Hazard:
    varying = dict(zip(CAUSES, life.varying, strict=True))
    if varying["death"] or varying["division"]:
        raise NotApplicable(
            f"The death or division rate of type {show(name)} depends on time or on the population, so it has no one "
            "life table. Give the rates of one moment, as functions of age."
        )
    return life.death + life.division


def _own_groups(hazard: Hazard) -> Floats:
    """The ages at which a table's rates change; for other laws, round ages that span a lifetime."""
    if hazard.pieces and 0 < hazard.constant_from < math.inf:
        starts = _jumps(hazard, hazard.constant_from)
        return starts[starts < hazard.end]
    oldest = min((piece.age_at(np.array([LAST_HAZARD]))[0] for piece in hazard.pieces), default=math.inf)
    oldest = min(oldest, hazard.end)
    if math.isinf(oldest):
        oldest = hazard.atom_ages[-1] if hazard.atom_ages.size else 0.0
    if oldest == 0:
        return np.zeros(1)
    decade = 10.0 ** math.floor(math.log10(oldest / DEFAULT_GROUPS))
    width = next(step * decade for step in (1, 2, 5, 10) if step * decade * DEFAULT_GROUPS >= oldest)
    return (width * np.arange(math.ceil(oldest / width))).round(12)


def _jumps(hazard: Hazard, oldest: float) -> Floats:
    """Age 0, and the ages up to `oldest` at which the rate or the survival jumps."""
    breaks = [piece.breaks(np.nextafter(oldest, math.inf)) for piece in hazard.pieces]
    found = np.unique(np.concatenate([[0.0], hazard.atom_ages, *breaks]))
    return found[found <= oldest]


def _one_table(hazard: Hazard, ages: Floats, radix: float) -> pd.DataFrame:
    log_alive = hazard.log_survival(ages)
    reached = np.isfinite(log_alive) & (ages < hazard.end)
    # These three are for one individual who enters the group, so they stay right where lx underflows.
    lived = np.full(len(ages), np.nan)
    dying = np.full(len(ages), np.nan)
    expectancy = np.full(len(ages), np.nan)
    count = int(reached.sum())
    if count:
        lived[:count] = _years_lived(hazard, ages[:count])
        dying[:count] = np.append(-np.expm1(np.diff(log_alive[:count])), 1.0)
    remaining = 0.0
    for at in reversed(range(count)):
        remaining = lived[at] + (1 - dying[at]) * remaining
        expectancy[at] = remaining
    alive = radix * np.exp(log_alive) * reached
    person_years = np.multiply(alive, lived, out=np.zeros(len(ages)), where=alive > 0)
    columns = {"mx": dying / lived, "qx": dying, "lx": alive, "Lx": person_years, "ex": expectancy}
    return pd.DataFrame(columns, pd.Index(ages, name="age"))


def _years_lived(hazard: Hazard, ages: Floats) -> Floats:
    """The time spent in each group by one who enters it."""
    marks = np.concatenate([[], *(piece.age_at(HAZARD_MARKS) for piece in hazard.pieces)])
    marks = np.append(marks, [ages[-1], hazard.constant_from, *hazard.atom_ages[-1:]])
    marks = marks[np.isfinite(marks)]
    cuts = np.unique(np.concatenate([ages, marks, _jumps(hazard, marks.max())]))
    starts = cuts[(cuts >= ages[0]) & (cuts < hazard.end)]
    ends = np.append(starts[1:], hazard.end)

    # Between cuts no atom acts, so survival from a cut is that of the continuous hazard.
    def survival(age: Floats, at_start: Floats) -> Floats:
        return np.exp(at_start - hazard.cumulative(age.ravel()).reshape(age.shape))

    has_constant_tail = math.isinf(hazard.end) and math.isfinite(hazard.constant_from)
    parts = slice(len(starts) - has_constant_tail)
    lived = np.zeros(len(starts))
    errors = np.zeros(len(starts))
    if starts[parts].size:
        at_starts = hazard.cumulative(starts[parts])
        with np.errstate(over="ignore", invalid="ignore"):
            found = integrate.tanhsinh(survival, starts[parts], ends[parts], args=(at_starts,), rtol=AIMED_ERROR)
        lived[parts] = found.integral
        errors[parts] = found.error
    if has_constant_tail:
        last_rate = hazard.tail_rate()
        lived[-1] = 1 / last_rate if last_rate > 0 else math.inf

    group = np.searchsorted(ages, starts, side="right") - 1
    entering = np.exp(hazard.log_survival(starts) - hazard.log_survival(ages)[group])
    by_group = np.bincount(group, entering * lived).astype(float)
    if not (np.bincount(group, entering * errors) <= ALLOWED_ERROR * by_group).all():
        warn("The life table's integrals did not converge. The life expectancy may be infinite, as under a heavy tail.")
    return by_group
