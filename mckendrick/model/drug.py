"""`Drug`: a dosing regimen, its concentration over time, and its effects on rates."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import expit

from .._util.checks import Floats, entry, is_number, number, show
from .._util.errors import ModelError
from .containers import Summed
from .kinetics import Compartment, Exposure, exposure_to
from .model import INGREDIENTS, Model
from .product import factors_of, level_of, multiplied_by, rates_in
from .rates import Rate
from .schedule import SAME_TIME, Schedule

# After this many factors of e, what is left of a dose is lost in round-off.
WASHOUT = 40.0
# Following this many doses takes about half a second.
MOST_DOSES = 200_000
# A repeated dose time is a sum, and may miss the time that the user would type by this many units in the last place.
ROUNDING = 4


@dataclass(frozen=True, eq=False, repr=False)
class Drug:
    """A drug in one compartment, given in doses and eliminated at a first-order rate.

    Parameters
    ----------
    doses : {time: amount}
        Amounts are in units of concentration: the dose over the volume in which it spreads.
    half_life : float
        The time in which the concentration halves. With ``inf`` the drug stays, as in a dish.
    every : float, optional
        Repeat all the doses at this interval.
    until : float, optional
        Give only the doses before this time. By default they repeat for ever.
    absorption : float, optional
        The first-order rate at which a dose is taken up, as from the gut. By default it is there at once.
    duration : float, optional
        Give each dose as an infusion, at a steady rate over this long.

    Examples
    --------
    >>> from mckendrick import Model
    >>> drug = Drug({0: 1.0}, half_life=2, every=8)
    >>> drug.concentration([0, 2, 8]).round(6).tolist()
    [1.0, 0.5, 1.0625]
    >>> model = Model(division=0.4, death=drug.effect(emax=1.5, ec50=0.4, hill=2))
    """

    doses: Mapping[float, float]
    half_life: float
    _: KW_ONLY
    every: float | None = None
    until: float | None = None
    absorption: float | None = None
    duration: float | None = None
    exposure: Exposure = field(init=False)

    def __post_init__(self) -> None:
        checked = vars(self)
        checked["doses"] = _read_doses(self.doses)
        if not (is_number(self.half_life) and self.half_life == math.inf):
            checked["half_life"] = number(self.half_life, "Drug half_life", positive=True)
        for name in ("every", "absorption", "duration"):
            if checked[name] is not None:
                checked[name] = number(checked[name], f"Drug {name}", positive=True)
        if self.until is not None:
            checked["until"] = number(self.until, "Drug until", signed=True)
        self._check_repeats()
        checked["exposure"] = self._follow_doses()

    def concentration(self, times: Any) -> Floats:
        """The concentration at these times. At the time of a dose, it includes that dose.

        Parameters
        ----------
        times : array_like
            In the model's unit of time, in any order.

        Returns
        -------
        numpy.ndarray
            Of the same shape.

        Examples
        --------
        >>> Drug({0: 6.0}, half_life=float("inf"), duration=3).concentration([-1, 1, 5]).tolist()
        [0.0, 2.0, 6.0]
        """
        try:
            times = np.asarray(times, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(f"times is {show(times)}. Give a number or an array of numbers.") from None
        slack = ROUNDING * np.spacing(np.abs(times))
        if self.period:
            # At the steady state, one interval stands for all later ones.
            times = times - self.period * np.maximum(np.floor((times - self.steady_from) / self.period), 0)
        last = np.searchsorted(self.exposure.times, times + slack, side="right") - 1
        return self.exposure.concentration(times, last)

    def effect(self, emax: float, ec50: float, hill: float = 1) -> Rate:
        """The rate emax C^hill / (ec50^hill + C^hill), where C is the concentration.

        Parameters
        ----------
        emax : float
            The rate at a saturating concentration.
        ec50 : float
            The concentration that gives half of it.
        hill : float
            The Hill coefficient. The larger it is, the more sharply the effect sets in.

        Returns
        -------
        Rate
            To give a `Model` as any of its rates, alone or in a list with others.

        Examples
        --------
        >>> from mckendrick import Model
        >>> model = Model(division=1.0, death=[0.1, Drug({0: 4.0}, half_life=3).effect(emax=2, ec50=1)])
        """
        return Rate(DrugEffect(self, Hill.effect(emax, ec50, hill)), period=self.period)

    def inhibit(self, base: Any, imax: float, ec50: float, hill: float = 1) -> Any:
        """The rate `base` times 1 - imax C^hill / (ec50^hill + C^hill), where C is the concentration.

        Parameters
        ----------
        base : rate
            The rate without the drug, in any form that a `Model` takes. Another drug may already inhibit it.
        imax : float
            The share of it that a saturating concentration takes away, from 0 to 1.
        ec50, hill : float
            As for `effect`.

        Returns
        -------
        Rate
            Or a list of them, if `base` is a list.

        Examples
        --------
        >>> from scipy import stats
        >>> from mckendrick import Model
        >>> drug = Drug({0: 4.0}, half_life=3, every=24)
        >>> model = Model(division=drug.inhibit(stats.gamma(4, scale=0.5), imax=0.9, ec50=1))
        """
        return multiplied_by(base, Rate(DrugEffect(self, Hill.inhibition(imax, ec50, hill)), period=self.period))

    def dose_times(self, start: float, end: float) -> Floats:
        """The times from `start` to `end` at which a dose is given, or its infusion begins.

        Parameters
        ----------
        start, end : float
            In the model's unit of time.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> Drug({2: 1.0}, half_life=1, every=8, until=20).dose_times(0, 100).tolist()
        [2.0, 10.0, 18.0]
        """
        times, amounts = self._doses_between(start, end)
        return times[amounts > 0]

    @property
    def period(self) -> float | None:
        """The interval of a regimen that goes on for ever, and otherwise None."""
        return self.every if self.until is None else None

    @property
    def steady_from(self) -> float:
        """The time from which an endless regimen's concentration repeats, to round-off. For any other, -inf."""
        if self.period is None:
            return -math.inf
        slowest = min(self.elimination, self.absorption or math.inf)
        memory = WASHOUT / slowest + (self.duration or 0)
        return min(self.doses) + self.period * float(np.ceil(memory / self.period))

    @property
    def elimination(self) -> float:
        """The first-order rate of elimination."""
        return math.log(2) / self.half_life

    def _check_repeats(self) -> None:
        first = min(self.doses)
        if self.until is not None and self.until <= first + SAME_TIME * abs(first):
            raise ModelError(f"Drug until is {self.until:g}, not after the first dose, at {first:g}. Make it later.")
        if self.every is not None and max(self.doses) >= first + self.every:
            raise ModelError(
                f"Drug has doses at {first:g} and {max(self.doses):g}, which do not fit within every={self.every:g}. "
                "State the doses of one interval, or list them all and leave every out."
            )
        if self.period and not self.elimination:
            raise ModelError("Drug is repeated for ever and never eliminated. Give until, or a finite half_life.")

    def _follow_doses(self) -> Exposure:
        """Through all the doses, or for an endless regimen just past one interval of its steady state."""
        end = self.steady_from + self.period if self.period else math.inf
        times, amounts = self._doses_between(-math.inf, end + (self.period or 0) / 2)
        return exposure_to(Compartment(self.elimination, self.absorption), times, amounts, self.duration)

    def _doses_between(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The times and amounts of the doses from `start` to `end`."""
        times = np.array(list(self.doses))
        amounts = np.array(list(self.doses.values()))
        if self.until is not None:
            end = min(end, self.until - SAME_TIME * abs(self.until) - math.ulp(self.until))
        if self.every is not None:
            first = max(np.floor((start - times[-1]) / self.every), 0)
            last = np.ceil((end - times[0]) / self.every)
            if (count := (last - first) * len(times)) > MOST_DOSES:
                raise ModelError(
                    f"Drug with every={self.every:g} has {count:.3g} doses to follow by time {end:g}, and the limit is "
                    f"{MOST_DOSES:,}. Give an earlier until, or state frequent doses as one infusion, with duration."
                )
            repeats = np.arange(first, last + 1)
            times = (self.every * repeats[:, None] + times).ravel()
            amounts = np.tile(amounts, len(repeats))
        within = (times >= start) & (times <= end)
        return times[within], amounts[within]

    def _options(self) -> dict[str, float]:
        names = ("every", "until", "absorption", "duration")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (dict(self.doses), self.half_life, self._options())

    def __repr__(self) -> str:
        options = "".join(f", {name}={value:g}" for name, value in self._options().items())
        return f"Drug({show(self.doses)}, half_life={self.half_life:g}{options})"


def _unpickled(doses: dict[float, float], half_life: float, options: dict[str, float]) -> Drug:
    return Drug(doses, half_life, **options)


def _read_doses(doses: Any) -> Mapping[float, float]:
    if not hasattr(doses, "items") or not len(doses):
        raise ModelError(f"Drug doses is {show(doses)}. Give a mapping from time to amount, as in {{0: 1.0}}.")
    if len(doses) > MOST_DOSES:
        raise ModelError(f"Drug has {len(doses):,} doses, and the limit is {MOST_DOSES:,}. Give fewer.")
    amounts: dict[float, float] = {}
    for stated, amount in doses.items():
        time = number(stated, "A time in Drug doses", signed=True)
        amounts[time] = amounts.get(time, 0.0) + number(amount, entry("Drug doses", stated))
    return MappingProxyType(dict(sorted(amounts.items())))


@dataclass(frozen=True)
class Hill:
    """A curve over concentration that goes from `untreated` to `saturated`, and is half way at `ec50`."""

    untreated: float
    saturated: float
    ec50: float
    coefficient: float

    @classmethod
    def effect(cls, emax: Any, ec50: Any, hill: Any) -> "Hill":
        """From 0 to emax."""
        return cls._checked(0.0, number(emax, "emax"), ec50, hill)

    @classmethod
    def inhibition(cls, imax: Any, ec50: Any, hill: Any) -> "Hill":
        """From 1 to 1 - imax."""
        return cls._checked(1.0, 1 - number(imax, "imax", most=1), ec50, hill)

    @classmethod
    def _checked(cls, untreated: float, saturated: float, ec50: Any, hill: Any) -> "Hill":
        return cls(untreated, saturated, number(ec50, "ec50", positive=True), number(hill, "hill", positive=True))

    def __call__(self, concentration: Any) -> Any:
        with np.errstate(divide="ignore"):
            log_odds = self.coefficient * (np.log(concentration) - math.log(self.ec50))
        if not self.untreated:
            return self.saturated * expit(log_odds)
        # Weighting both ends keeps a nearly complete inhibition right in relative terms.
        return self.untreated * expit(-log_odds) + self.saturated * expit(log_odds)


@dataclass(frozen=True)
class DrugEffect:
    """A function of time for `Rate`, which also tells the solver where it is not smooth and from when it repeats."""

    drug: Drug
    curve: Hill

    def __call__(self, time: Any) -> Any:
        return self.curve(self.drug.concentration(time))

    @property
    def repeats_from(self) -> float:
        """The time from which the effect has its period, or after a course that ends, from which it is constant."""
        drug = self.drug
        if drug.period:
            return drug.steady_from
        return float(drug.exposure.times[-1] + self._transients().max(initial=0))

    def jump_times(self, start: float, end: float) -> Floats:
        """The times between `start` and `end` at which a dose begins or ends, or a brief one has washed out.

        Without the last, the whole effect of a dose could fall between two of the times at which a solver samples it.
        """
        drug = self.drug
        duration = drug.duration or 0.0
        # Earlier doses may still be running or fading at the start.
        since = start - duration - drug.period if drug.period else -math.inf
        doses = drug.dose_times(since, end)
        changes = np.union1d(doses, doses + duration)
        delays = self._transients()
        # A transient that fills half of the time to the next change cannot be missed.
        is_brief = delays < np.diff(changes, append=end)[:, None] / 2
        times = np.union1d(changes, (changes[:, None] + delays)[is_brief])
        is_distinct = np.diff(times, prepend=-math.inf) > SAME_TIME * np.abs(times)
        return times[is_distinct & (times > start) & (times < end)]

    def _transients(self) -> Floats:
        """How long after a dose its absorption is over, and how long until its effect is gone."""
        drug = self.drug
        peak = (drug.exposure.levels + drug.exposure.depots).max()
        # The concentration has to fall to ec50 first, and from there the effect falls `hill` times as fast as it does.
        foldings = math.log(max(peak / self.curve.ec50, 1.0)) + WASHOUT / self.curve.coefficient
        if drug.absorption is None:
            return np.array([foldings / drug.elimination] if drug.elimination else [])
        slower, faster = sorted([drug.elimination, drug.absorption])
        # What is left of an absorbed dose after x times the slower time scale is less than exp(1 - x / 2).
        return np.array([WASHOUT / faster, 2 * (foldings + 1) / slower] if slower else [WASHOUT / faster])


def drugs_of(schedule: Schedule) -> list[Drug]:
    """The drugs that act on any rate of these models."""
    functions = [f for model in schedule.models.values() for rate in rates_in(model) for f in factors_of(rate)]
    return list(dict.fromkeys(f.drug for f in functions if isinstance(f, DrugEffect)))


def untreated(model: Model) -> Model:
    """The model at a concentration of zero. A rate that has other factors too is left as it is."""
    if not any(map(_is_only_of_drugs, rates_in(model))):
        return model
    return model.replace(**{name: _without_drugs(getattr(model, name)) for name in INGREDIENTS})


def _is_only_of_drugs(rate: Rate) -> bool:
    return all(isinstance(factor, DrugEffect) for factor in factors_of(rate))


def _without_drugs(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _without_drugs(each) for name, each in value.items()}
    if isinstance(value, list | tuple) and any(isinstance(each, Rate | list | tuple) for each in value):
        return Summed(map(_without_drugs, value))
    if not (isinstance(value, Rate) and _is_only_of_drugs(value)):
        return value
    curves = [factor.curve for factor in factors_of(value) if isinstance(factor, DrugEffect)]
    level = level_of(value) * math.prod(curve.untreated for curve in curves)
    if value.base is None:
        return level
    return value.base if level == 1 else Rate(level, base=value.base)
