"""Rates that are one function of age and time. Ages and times here are like a human's, in units of `unit`."""

import numpy as np
from scipy import special, stats

import mckendrick as mk

from .. import exact
from .case import Case, array_choice, log_uniform, one_of, output_times, round_or_not, scalar_choice, wave


def _banded(rng, unit, drift):
    """A death rate or a fertility that is higher within a band of ages during a window of time."""
    unit, rounded = round_or_not(rng, unit)
    oldest = unit * rounded(rng.uniform(50, 100))
    last = unit * rounded(rng.uniform(30, 100))
    opens = rounded(last * rng.uniform(0.05, 0.8))
    length = rounded(last * log_uniform(rng, 0.003, 0.1))
    low = length + rounded(unit * rng.uniform(0, 35))
    high = low + rounded(unit * log_uniform(rng, 1.5, 30))
    death = rng.uniform(0, 0.03) / unit
    fertility = one_of(rng, 0.0, rng.uniform(0.01, 0.04)) / unit
    added = log_uniform(rng, 0.02, 2) / length
    # Without births, the young ages are empty by the time that the window opens.
    if fertility == 0:
        low += opens
        high += opens
    choice = one_of(rng, scalar_choice, array_choice)

    def raised(level):
        def rate(age, time):
            place = age - drift * (time - opens)
            return choice(level + added, level, low <= place, place < high, opens <= time, time < opens + length)

        return mk.Rate(rate)

    times = output_times(rng, last)
    band = exact.Band(low, high, opens, opens + length, drift)
    if rng.random() < 0.7:
        model = mk.Model(death=raised(death), fertility=fertility)
        total = exact.band_totals(band, times, oldest, fertility, death, added_death=added)
    else:
        model = mk.Model(death=death, fertility=raised(fertility))
        total = exact.band_totals(band, times, oldest, fertility, death, added_fertility=added)
    return Case(model, mk.Counts([0, oldest], [80]), times, 80 * total[:, None])


def band_and_window(rng, unit):
    """A rectangle in age and time, as in an epidemic or a war."""
    return _banded(rng, unit, drift=0.0)


def moving_band(rng, unit):
    """A band that follows some cohorts, or moves at another speed, as a pension age does."""
    return _banded(rng, unit, drift=one_of(rng, 1.0, rng.uniform(0.1, 0.8)))


def falling_mortality(rng, unit):
    """Siler's law of mortality, which falls with time, and a window of fertility that may fall too."""
    unit, rounded = round_or_not(rng, unit)
    levels = np.array([rng.uniform(0.01, 0.1), rng.uniform(1e-4, 2e-3), rng.uniform(3e-5, 1e-4)])
    slopes = np.array([-rng.uniform(0.5, 1.5), 0, rng.uniform(0.085, 0.11)])
    progress = rng.uniform(0.003, 0.02)
    low = rounded(rng.uniform(14, 20))
    high = rounded(rng.uniform(40, 50))
    oldest = rounded(rng.uniform(70, 95))
    level = rng.uniform(0.025, 0.08)
    decline = one_of(rng, 0.0, rng.uniform(0, 0.01))
    times = output_times(rng, rounded(rng.uniform(20, 110)))

    def death(age, time):
        by_age = sum(each * np.exp(slope * age / unit) for each, slope in zip(levels, slopes, strict=True))
        return by_age * np.exp(-progress * time / unit) / unit

    def cumulative_death(born, age):
        terms = (each * np.exp(slope * age) / slope for each, slope in zip(levels, slopes - progress, strict=True))
        return sum(terms) * np.exp(-progress * born)

    def fertility(age, time):
        return level * np.exp(-decline * time)

    def falling_fertility(age, time):
        return (low * unit <= age) * (age < high * unit) * fertility(age / unit, time / unit) / unit

    table = mk.Table([low * unit, high * unit], [level / unit])
    model = mk.Model(death=mk.Rate(death), fertility=mk.Rate(falling_fertility) if decline else table)
    total = exact.fertile_window_totals(cumulative_death, fertility, (low, high), oldest, times, widest=4.0)
    return Case(model, mk.Counts([0, oldest * unit], [1e6]), times * unit, 1e6 * total[:, None])


def _smooth_case(model, division, death, times, unit):
    """The case of one newborn. A coarser collocation gives a bound on the error of the exact answer."""
    total = exact.smooth_division_totals(division, death, times, points=96)
    coarser = exact.smooth_division_totals(division, death, times, points=80)
    return Case(model, 1, times * unit, total[:, None], round_off=1e-12 + np.abs(coarser / total - 1).max())


def moving_checkpoint(rng, unit):
    """Division sets in smoothly at an age that waves with time, and a drug kills most around one age."""
    seasons, _ = wave(rng, 2.0)
    top = rng.uniform(1, 2.5)
    width = rng.uniform(0.3, 0.6)
    swing = rng.uniform(0.1, 0.6)
    kill = rng.uniform(0, 1)
    clearance = rng.uniform(0.1, 1)

    def division(age, time):
        return top * special.expit((age - 0.7 - swing * seasons(time)) / width)

    def death(age, time):
        return kill * np.exp(-clearance * time - (age - 1) ** 2)

    model = mk.Model(
        mk.Rate(lambda age, time: division(age / unit, time / unit) / unit),
        mk.Rate(lambda age, time: death(age / unit, time / unit) / unit),
    )
    return _smooth_case(model, division, death, output_times(rng, rng.uniform(2, 7)), unit)


def slowed_division(rng, unit):
    """`Rate(base=)`: a gamma law of division whose hazard is multiplied by a wave."""
    shape = int(rng.integers(2, 5))
    scale = rng.uniform(1.2, 2.5) / shape
    seasons, _ = wave(rng, 2.0)
    depth = rng.uniform(0.2, 1)
    death = rng.uniform(0, 0.3)

    def factor(time):
        return 1 - depth * seasons(time)

    def division(age, time):
        phases = [(age / scale) ** n / special.factorial(n) for n in range(shape)]
        return factor(time) * phases[-1] / sum(phases) / scale

    law = stats.gamma(shape, scale=scale * unit)
    model = mk.Model(mk.Rate(lambda time: factor(time / unit), base=law), death / unit)
    return _smooth_case(model, division, lambda age, time: death, output_times(rng, rng.uniform(2, 7)), unit)


def scaled_pole(rng, unit):
    """`Rate(base=)`: a Weibull hazard of death, infinite at birth, that fades with time. Newborns keep arriving."""
    shape = rng.uniform(0.3, 0.95)
    fading = log_uniform(rng, 0.01, 0.5)
    arrivals = one_of(rng, 0.0, rng.uniform(0.5, 3))
    times = output_times(rng, rng.uniform(1, 8))
    law = one_of(rng, stats.weibull_min(shape, scale=unit), lambda age: shape * (age / unit) ** (shape - 1) / unit)
    death = mk.Rate(lambda time: np.exp(-fading * time / unit), base=law)
    model = mk.Model(death=death, immigration=arrivals / unit or None)

    def survival(age, time):
        at_time_zero = special.gamma(shape + 1) * special.gammainc(shape, fading * age) / fading**shape
        return np.exp(-np.exp(-fading * (time - age)) * at_time_zero)

    total = []
    for time in times:
        graded = time * 0.25 ** np.arange(25)
        arrived = exact.integral(lambda age, time=time: survival(age, time), 0, time, graded)
        total.append(survival(time, time) + arrivals * arrived)
    return Case(model, 1, times * unit, np.array(total)[:, None])
