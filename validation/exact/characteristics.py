"""Solutions that follow each cohort along its line in the plane of age and time."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import integrate, special

from .numerics import integral


@dataclass(frozen=True)
class Band:
    """The ages from `low` to `high` at time `opens`, which move at the speed `drift` until time `closes`.

    A drift of 0 makes a rectangle in age and time, and a drift of 1 follows some cohorts.
    """

    low: float
    high: float
    opens: float
    closes: float
    drift: float = 0.0

    def stay(self, ages, length):
        """For those of these ages at the opening: how long until they enter, and how long they stay, by `length`."""
        speed = 1 - self.drift
        if speed == 0:
            return np.zeros_like(ages), length * ((self.low <= ages) & (ages < self.high))
        crossings = np.clip([(self.low - ages) / speed, (self.high - ages) / speed], 0, length)
        return crossings.min(axis=0), np.ptp(crossings, axis=0)


def band_totals(band, times, oldest, fertility, death, added_death=0.0, added_fertility=0.0):
    """The total, from one founder spread evenly over the ages to `oldest`, with rates added within a band.

    Outside the band nothing depends on age, so each death or birth in it takes away or adds one line that grows at the
    Malthusian rate. Nobody who is born after the band opens may enter it.
    """
    growth = fertility - death

    def density_at_opening(ages):
        born = fertility * np.exp(growth * (band.opens - ages) - death * ages)
        founders = np.exp(-death * band.opens) / oldest
        return np.where(ages < band.opens, born, founders)

    def lines_gained(ages, length):
        wait, stay = band.stay(ages, length)
        discounted_stay = np.exp(-fertility * wait) * stay * special.exprel(-(fertility + added_death) * stay)
        return (added_fertility - added_death) * density_at_opening(ages) * discounted_stay

    totals = []
    for time in times:
        length = np.clip(time, band.opens, band.closes) - band.opens
        travel = (1 - band.drift) * length
        kinks = [band.opens, band.low, band.high, band.low - travel, band.high - travel]
        gained = integral(lambda ages, length=length: lines_gained(ages, length), 0, band.opens + oldest, kinks)
        totals.append(np.exp(growth * time) * (1 + gained * np.exp(-growth * band.opens)))
    return np.array(totals)


def nicholson_blowflies(adults, delay, juvenile_death, adult_death, fertility, times, degree=256):
    """(time, 2): juveniles and adults by the method of steps, where `fertility` is a function of the adults' number.

    Juveniles become adults at the age `delay` (Gurney, Blythe and Nisbet, Nature 287, 1980). Within each span of one
    delay, the births are a Chebyshev series in the time since the span began.
    """
    span = [0, delay]
    maturing = np.exp(-juvenile_death * delay)

    def survivors(births, death):
        """How many of those who have come since the span began are alive, as a function of the time since."""
        discounted = Chebyshev.interpolate(lambda u: births(u) * np.exp(death * u), degree, span).integ(lbnd=0)
        return lambda u: discounted(u) * np.exp(-death * u)

    population = np.zeros((len(times), 2))
    spans, offsets = np.divmod(times, delay)
    earlier_births = Chebyshev([0.0], span)
    for number in range(int(spans[-1]) + 1):
        recruits = survivors(maturing * earlier_births, adult_death)

        def adults_at(u, first=adults, recruits=recruits):
            return first * np.exp(-adult_death * u) + recruits(u)

        births = Chebyshev.interpolate(lambda u: adults_at(u) * fertility(adults_at(u)), degree, span)
        young = survivors(births, juvenile_death)
        earlier_young = survivors(earlier_births, juvenile_death)
        now = offsets[spans == number]
        still_young = earlier_young(delay) * np.exp(-juvenile_death * now) - maturing * earlier_young(now)
        population[spans == number] = np.column_stack([young(now) + still_young, adults_at(now)])
        adults = adults_at(delay)
        earlier_births = births
    return population


def spawning_totals(founders, maturity, last_age, death, recruits, times):
    """Totals from newborn founders, where those between two whole ages each have `recruits(time, total)` a year.

    With u = total * exp(death t), u' = recruits * (u(t - maturity) - u(t - last_age)). The method of steps takes that
    year by year.
    """
    years = []
    accuracy = {"rtol": 3e-14, "atol": 0.0, "max_step": 0.02}

    def earlier(year, within):
        return years[year](within)[0] if year >= 0 else 0.0

    level = founders
    for year in range(int(times[-1]) + 1):

        def slope(within, u, year=year):
            spawners = earlier(year - maturity, within) - earlier(year - last_age, within)
            return [recruits(year + within, u[0] * np.exp(-death * (year + within))) * spawners]

        run = integrate.solve_ivp(slope, (0, 1), [level], "DOP853", dense_output=True, **accuracy)
        years.append(run.sol)
        level = run.y[0, -1]
    return np.array([earlier(int(time), time % 1) for time in times]) * np.exp(-death * times)
