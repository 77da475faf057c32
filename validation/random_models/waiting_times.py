"""One type whose law is rough: poles, jumps, atoms, narrow peaks, long tails. The answers sum over generations."""

import numpy as np
from scipy import stats

import mckendrick as mk

from .. import exact
from .case import Case, log_uniform, output_times


def _dividing_by(rng, unit, law, sums, transform, last):
    """A case from a law of division, the distribution of its sums, and its Laplace transform."""
    offspring = float(rng.choice([2, 2, 3]))
    death = float(rng.choice([0, rng.uniform(0, 1.5)])) / unit
    times = output_times(rng, unit * last)
    total = exact.generations(sums, times, offspring - 1, offspring, death)
    root = exact.lotka(lambda alpha: offspring * transform(alpha), unit)
    return Case(mk.Model(law, death, offspring=offspring), 1, times, total[:, None], root - death)


def _dividing_by_gamma(rng, unit, shape, delay, last):
    def transform(alpha):
        return np.exp(-alpha * delay - shape * np.log1p(alpha * unit / shape))

    law = stats.gamma(shape, delay, unit / shape)
    return _dividing_by(rng, unit, law, exact.gamma_sums(shape, unit / shape, delay), transform, last)


def _uniform_transform(low, width):
    return lambda alpha: -np.exp(-alpha * low) * np.expm1(-alpha * width) / (alpha * width)


def infinite_hazard(rng, unit):
    """A gamma law of shape below 1."""
    return _dividing_by_gamma(rng, unit, shape=rng.uniform(0.3, 1), delay=0.0, last=rng.uniform(0.2, 5))


def fractional_shape(rng, unit):
    """A gamma law whose density has only a few derivatives at birth."""
    return _dividing_by_gamma(rng, unit, shape=rng.uniform(1, 8), delay=0.0, last=rng.uniform(1, 20))


def sharp(rng, unit):
    """A nearly fixed age, and an output in the middle of a wave of divisions."""
    shape = log_uniform(rng, 50, 1e5)
    return _dividing_by_gamma(rng, unit, shape, delay=0.0, last=rng.integers(2, 12) + rng.normal(0, 0.03))


def delayed(rng, unit):
    """A hazard that jumps, kinks or is infinite at an age on no grid."""
    shape = float(rng.choice([1, 2, rng.uniform(0.6, 3)]))
    return _dividing_by_gamma(rng, unit, shape, delay=unit * rng.uniform(0.05, 2), last=rng.uniform(2, 15))


def uniform(rng, unit):
    """A hazard with a jump at one age and a pole at another."""
    low = unit * rng.uniform(0.2, 1)
    width = unit * log_uniform(rng, 0.03, 2)
    sums = exact.uniform_sums(low, low + width)
    return _dividing_by(rng, unit, stats.uniform(low, width), sums, _uniform_transform(low, width), rng.uniform(1, 10))


def long_tail(rng, unit):
    """Levy's law, which has no mean."""

    def transform(alpha):
        return np.exp(-np.sqrt(2 * alpha * unit))

    return _dividing_by(rng, unit, stats.levy(scale=unit), exact.levy_sums(unit), transform, rng.uniform(1, 40))


def narrow_bump(rng, unit):
    """A steady fertility with a smooth bump on it, far narrower than any grid that the rest would need."""
    steady = rng.integers(1, 5) / 4
    shape = log_uniform(rng, 300, 1e5)
    share = log_uniform(rng, 1e-4, 0.5)
    scale = rng.uniform(0.3, 2) / shape
    times = output_times(rng, rng.uniform(1, 12))
    death = rng.uniform(0, 0.3)
    bump = stats.gamma(shape, scale=unit * scale)
    model = mk.Model(death=death / unit, fertility=[steady / unit, lambda age: share * bump.pdf(age)])

    total = exact.steady_and_bump(steady, share, shape, scale, times) * np.exp(-death * times)
    root = exact.lotka(lambda alpha: steady / alpha + share * np.exp(-shape * np.log1p(alpha * scale)), 1.0)
    # SciPy's gamma density loses digits in proportion to its shape, so the model's bump is not quite the exact one.
    round_off = 1e-11 + 3e-15 * shape * share * max(times[-1], 1 / abs(root - death))
    return Case(model, 1, times * unit, total[:, None], (root - death) / unit, round_off=round_off)


def two_ages(rng, unit):
    """Division at one of two exact ages."""
    ages = unit * np.array([1, rng.uniform(1.05, 3)])
    chances = np.array([0.25, 0.75])
    law = mk.Empirical(ages[[0, 1, 1, 1]])
    sums = exact.atom_sums(ages, chances)
    return _dividing_by(rng, unit, law, sums, lambda alpha: chances @ np.exp(-alpha * ages), rng.uniform(2, 25))


def fixed(rng, unit):
    """Division at an exact age, of founders spread evenly over part of the cycle."""
    low, high = np.sort(rng.uniform(0, 1, 2))
    death = rng.uniform(0, 1)
    times = output_times(rng, rng.uniform(0.5, 12))
    model = mk.Model(mk.Fixed(unit), death / unit)
    initial = mk.Counts([low * unit, high * unit], [1])

    divided = np.clip((high + times % 1 - 1) / (high - low), 0, 1)
    total = 2 ** np.floor(times) * (1 + divided) * np.exp(-death * times)
    return Case(model, initial, times * unit, total[:, None], (np.log(2) - death) / unit, round_off=1e-11)


def fertile_window(rng, unit):
    """A constant fertility between two ages, given as a table or as a function whose jumps must be found."""
    low = unit * rng.uniform(0.3, 1)
    width = unit * rng.uniform(0.2, 2)
    children = rng.uniform(1.1, 5)
    death = rng.uniform(0, 1) / unit
    times = output_times(rng, unit * rng.uniform(1, 10))
    table = mk.Table([low, low + width], [children / width])
    model = mk.Model(death=death, fertility=table if rng.random() < 0.5 else lambda age: table(age))

    total = exact.generations(exact.uniform_sums(low, low + width), times, children, children, death)
    transform = _uniform_transform(low, width)
    root = exact.lotka(lambda alpha: children * transform(alpha), unit)
    return Case(model, 1, times, total[:, None], root - death)


def birth_pulses(rng, unit):
    """Births at two exact ages, of which one may be a multiple of the other."""
    ages = unit * np.array([1, rng.choice([2, rng.uniform(1.05, 3)])])
    births = rng.uniform(0.6, 3, 2)
    death = rng.uniform(0, 1) / unit
    times = output_times(rng, unit * rng.uniform(2, 15))
    model = mk.Model(death=death, fertility=mk.Pulse(ages, births))

    children = births.sum()
    total = exact.generations(exact.atom_sums(ages, births / children), times, children, children, death)
    root = exact.lotka(lambda alpha: births @ np.exp(-alpha * ages), unit)
    return Case(model, 1, times, total[:, None], root - death)
