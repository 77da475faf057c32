"""What each column of a series holds: guessed from its name, and tested against its values and its neighbours."""

import math

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.headers import key, listing, words
from .series import Series
from .terms import (
    BIRTH_KINDS,
    BIRTHS,
    DEATH_KINDS,
    DEATHS,
    EXPOSURE,
    FERTILITY,
    NUMBER,
    SURVIVAL,
    kind_of,
    sex_in,
    sex_named,
    symbol_in,
)

# The roles that a table can play in a model, and the kinds of column that serve each.
MORTALITY = "mortality"
SERVING = {MORTALITY: DEATH_KINDS, FERTILITY: BIRTH_KINDS}
# A life table's mx and the rate implied by its qx differ, by how deaths fall in a group, less than this factor.
MX_QX_FACTOR = 1.3
# What published death rates are per.
BASES = (1.0, 100.0, 1000.0, 100_000.0)
# A table that goes on to this age, in years, is taken to be of people.
HUMAN_OLD_AGE = 80

Kinds = dict[str, str]


def column_kinds(series: Series) -> Kinds:
    """The kind of each column that has one."""
    kinds = {name: kind for name in series.columns if (kind := kind_of(name))}
    if all(map(sex_named, series.columns)):
        # "Women" counts those at risk only beside their events. Here it says whose rates these are.
        return {}
    # The order matters: survivors must be known before an mx can be tested against them.
    for tested, settle in _TESTS:
        for name in [name for name, kind in kinds.items() if kind in tested]:
            kinds[name] = settle(series, kinds, name)
    return kinds


def titled_kind(series: Series) -> str | None:
    """The kind of a column that is named for a sex or a year, from the title. The nearest line counts."""
    kinds = map(kind_of, reversed(series.sheet.title.split("\n")))
    return next((kind for kind in kinds if kind in (*DEATH_KINDS, *BIRTH_KINDS)), None)


def partner(kinds: Kinds, column: str, kind: str) -> str | None:
    """The column of another kind that belongs with this one: of the same sex, and with most words in common."""
    sex = sex_in(column)
    others = [name for name, each in kinds.items() if each == kind and name != column]
    fitting = [name for name in others if sex is None or sex_in(name) in (sex, None)]
    shared = [len(set(words(name)) & set(words(column))) for name in fitting]
    if fitting and shared.count(max(shared)) == 1:
        return fitting[shared.index(max(shared))]
    return None


def choose_column(series: Series, kinds: Kinds, role: str | None) -> str:
    """The column that serves a role, or either role if that is None."""
    if series.options.column is not None and len(series.candidates) == 1:
        return series.only(series.candidates)
    if series.options.kind is not None:
        stated = [name for name in series.candidates if kinds.get(name) == series.options.kind]
        if stated:
            return series.only(stated)
    elif role is not None and series.options.column is None:
        _check_role(series, kinds, role)
    serving = _serving_columns(series, kinds, role)
    # Beside an ecologist's mx, an Fx is a product of it: the whole cohort's births, or a Leslie matrix's entry.
    fecundities = [name for name in serving if kinds[name] == FERTILITY and key(name) == "mx"]
    if fecundities and role == FERTILITY:
        return series.only(fecundities)
    if role is None and _fecundity_is_default(kinds, serving):
        survival, fecundity = serving
        series.reading.warnings["role"] = (
            f'{series.sheet.name} holds both mortality and fecundity. "{fecundity}" is read, as birth rates: pass '
            f'column="{fecundity}" to keep that. For death rates, pass column="{survival}".'
        )
        return series.only([fecundity])
    nameless = [name for name in series.candidates if name not in kinds]
    return series.only(serving or _likeliest_first(series, nameless, role) or series.candidates)


def _fecundity_is_default(kinds: Kinds, serving: list[str]) -> bool:
    """Whether a table of survival and fecundity gives its fecundity if no column is chosen.

    Programs written for version 0.1.0 rely on that in the tables listed here. All others of this kind are refused.
    """
    if len(serving) != 2:
        return False
    survival, fecundity = serving
    if kinds[survival] not in ("qx", "px", "lx", "dx", DEATHS) or kinds[fecundity] != FERTILITY:
        return False
    symbol = (symbol_in(survival) or "").lower().removeprefix("n")
    if symbol in ("qx", "px"):
        return key(fecundity) == "mx"
    return symbol != "lx"


def _serving_columns(series: Series, kinds: Kinds, role: str | None) -> list[str]:
    """For the role, or for each role if that is None, the columns of the most preferred kind that the table has."""
    serving = []
    for each in [role] if role else SERVING:
        for kind in SERVING[each]:
            of_kind = [name for name in series.candidates if kinds.get(name) == kind]
            if of_kind:
                serving += of_kind
                break
    if role == MORTALITY and not serving:
        return [name for name in series.candidates if kinds.get(name) == SURVIVAL]
    return serving


def is_radix(first: float) -> bool:
    """Whether a column starts with a power of ten, as survivors do and person-years do not."""
    return first > 0 and math.log10(first) % 1 == 0


def never_rises(values: Floats) -> bool:
    """Whether a column could be of survivors."""
    return not (np.diff(values[~np.isnan(values)]) > 0).any()


def base_by_survival(series: Series, kinds: Kinds, column: str) -> float | None:
    """What a column must be per to be the death rate behind the table's qx or lx. None if it cannot be that rate."""
    dying = chances_beside(series, kinds, column)
    if dying is None:
        return None
    widths = np.diff(series.ages.closed())
    values = series.sheet.numbers(column)
    usable = (dying > 0) & (dying < 1) & ~np.isnan(values) & ~np.isnan(widths)
    if not usable.any():
        return None
    implied = -np.log1p(-dying[usable]) / widths[usable]
    for base in BASES:
        ratios = values[usable] / base / implied
        agreeing = (ratios < MX_QX_FACTOR) & (ratios > 1 / MX_QX_FACTOR)
        if 2 * agreeing.sum() > len(agreeing):
            return base
    return None


def chances_beside(series: Series, kinds: Kinds, column: str) -> Floats | None:
    """The chance of dying in each group, from a neighbour of this column."""
    for kind in ("lx", "qx", "px"):
        if name := partner(kinds, column, kind):
            values = series.sheet.numbers(name)
            if kind == "lx":
                alive = np.where(values > 0, values, np.nan)
                return np.append(1 - values[1:] / alive[:-1], np.nan)
            return values if kind == "qx" else 1 - values
    return None


def _survivors_or_person_years(series: Series, kinds: Kinds, name: str) -> str:
    """Letter case is all that tells lx from Lx, and it does not survive every spreadsheet."""
    if key(name) != "lx" or series.ages.edges[0] > 0:
        return kinds[name]
    if is_radix(series.sheet.numbers(name)[0]):
        return "lx"
    twins = [each.rstrip("'") for each in kinds if key(each) == "lx"]
    return "Lx" if name.isupper() or len(set(twins)) < len(twins) else kinds[name]


def _survivors_or_chances(series: Series, kinds: Kinds, name: str) -> str:
    """A survival is counted from birth if it starts with everyone and falls, and else from one age to the next."""
    values = series.sheet.numbers(name)
    if not never_rises(values):
        return "px"
    if is_radix(values[0]) and values[0] >= 1:
        return "lx"
    return "lx" if values[0] > 100 else SURVIVAL


def _chances_or_unsure(series: Series, kinds: Kinds, name: str) -> str:
    """A "survival rate" that starts with everyone and only falls may well be counted from birth."""
    values = series.sheet.numbers(name)
    falls_from_all = values[0] in (1, 100) and never_rises(values) and len(np.unique(values)) > 2
    return SURVIVAL if falls_from_all and symbol_in(name) is None else "px"


def _survivors_or_exposure(series: Series, kinds: Kinds, name: str) -> str:
    """Ecologists count a cohort's survivors as nx, and demographers the people at risk as Nx, Px or Ex."""
    values = series.sheet.numbers(name)
    deaths = partner(kinds, name, DEATHS) or partner(kinds, name, "dx")
    has_life_table = bool({"qx", "lx"} & set(kinds.values()))
    if kinds[name] != NUMBER:
        too_large = kinds[name] == "px" and np.nanmax(values, initial=0) > 1
        is_count = too_large or symbol_in(name) in ("Ex", "nEx")
        return EXPOSURE if deaths and is_count and not has_life_table else kinds[name]
    if has_life_table:
        return NUMBER
    if deaths and not np.allclose(series.sheet.numbers(deaths)[:-1], -np.diff(values)):
        return EXPOSURE
    return "lx" if never_rises(values) else EXPOSURE


def _counts_or_not(series: Series, kinds: Kinds, name: str) -> str:
    """Beside the people at risk, dx and bx are counts of events."""
    if not partner(kinds, name, EXPOSURE):
        return kinds[name]
    if kinds[name] == "dx":
        return DEATHS
    is_bx = (symbol_in(name) or "").lower().endswith("bx")
    return BIRTHS if is_bx and np.nanmax(series.sheet.numbers(name), initial=0) > 1 else FERTILITY


def _death_rate_or_not(series: Series, kinds: Kinds, name: str) -> str:
    """An mx that is not the rate behind the table's survival is an ecologist's fecundity, or an actuary's sum Mx."""
    dying = chances_beside(series, kinds, name)
    if dying is None or not (dying > 0).any():
        return "mx"
    values = series.sheet.numbers(name)
    if symbol_in(name) is None:
        # Ecologists call qx the mortality rate. Below a tenth, a rounded rate and its chance look alike.
        large = dying > 0.1
        return "qx" if large.any() and np.allclose(values[large], dying[large], rtol=0.02) else "mx"
    none_die_first = values[0] == 0 and dying[0] > 0
    if not none_die_first and base_by_survival(series, kinds, name):
        return "mx"
    if "M" in name and values[0] > 1 and never_rises(values):
        return "commutation"
    of_people = series.ages.starts[-1] >= HUMAN_OLD_AGE
    return "mx" if of_people and values[0] > 0 else FERTILITY


_TESTS = (
    (("lx", "Lx"), _survivors_or_person_years),
    ((SURVIVAL,), _survivors_or_chances),
    (("px",), _chances_or_unsure),
    ((NUMBER, "px", "ex"), _survivors_or_exposure),
    (("dx", FERTILITY), _counts_or_not),
    (("mx",), _death_rate_or_not),
)


def _check_role(series: Series, kinds: Kinds, role: str) -> None:
    """Refuse to guess a column of fertility in a table that shows only mortality, or the reverse."""
    held = set(kinds.values()) or {titled_kind(series) or ""}
    if held & set(SERVING[role]) or (role == MORTALITY and SURVIVAL in held):
        return
    other_role = FERTILITY if role == MORTALITY else MORTALITY
    has_nameless = len(kinds) < len(series.columns)
    if has_nameless and not held & {*SERVING[other_role], SURVIVAL}:
        return
    # An ecologist's mx in a file of its own has no lx beside it, but still starts at 0.
    if role == FERTILITY and list(map(key, kinds)) == ["mx"] and not series.sheet.numbers(next(iter(kinds)))[0] > 0:
        return
    nameless = _likeliest_first(series, [name for name in series.columns if name not in kinds], role)
    if role == FERTILITY:
        nameless += [name for name in kinds if key(name) == "mx" and chances_beside(series, kinds, name) is not None]
    likely = nameless[0] if nameless and kinds else "..."
    wanted = "death" if role == MORTALITY else "fertility"
    raise ModelError(
        f"{series.sheet.name} has no column that is recognised as {wanted} rates, among: "
        f"{listing(series.sheet.columns)}. Give a table of mortality and then one of fertility, or name the column, "
        f'as in column="{likely}".'
    )


def _likeliest_first(series: Series, columns: list[str], role: str | None) -> list[str]:
    """Nameless columns in the order in which a message offers them. Fertility starts at 0, and mortality does not."""

    def misfit(name: str) -> tuple[bool, bool]:
        values = series.sheet.numbers(name)
        constant = len(np.unique(values)) == 1
        return constant, (values[0] > 0) == (role == FERTILITY)

    return sorted(columns, key=misfit) if len(columns) > 1 else columns
