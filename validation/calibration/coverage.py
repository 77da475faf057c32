"""How often the intervals of `calibrate` hold the truth, on simulated counts with a limit of detection."""

import warnings

import numpy as np
from scipy import special, stats

import mckendrick as mk

SHAPE = 8
TRUTH = {"start": 1000.0, "cycle": 2.0, "death": 0.8}
BOUNDS = {"start": (10, 1e5), "cycle": (1, 4), "death": (0.1, 3)}
NOISE = 0.2
LIMIT = 30.0
# Two replicates at each time. The last few counts fall under the limit.
TIMES = np.repeat(np.arange(0, 8.1, 0.5), 2)
HEADER = ["parameter", "truth", "median estimate", "intervals that hold the truth"]


def build(start, cycle, death):
    return mk.Model(division=stats.gamma(SHAPE, scale=cycle / SHAPE), death=death), start


def exact_total(times, start, cycle, death):
    """Generation n has begun for a line once n cycles, a gamma variable of shape n SHAPE, are over."""
    generations = np.arange(1, 40)[:, None]
    begun = special.gammainc(generations * SHAPE, times * SHAPE / cycle)
    return start * np.exp(-death * times) * (1 + (2.0 ** (generations - 1) * begun).sum(axis=0))


def trial(seed):
    """The lower ends, estimates and upper ends from one simulated experiment."""
    counts = exact_total(TIMES, **TRUTH) * np.random.default_rng(seed).lognormal(0, NOISE, len(TIMES))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fit = mk.calibrate(build, {"time": TIMES, "count": counts}, BOUNDS, limit=LIMIT, starts=1, seed=seed)
    return fit[["low", "estimate", "high"]].to_array().values


def measure(trials=200):
    """The rows of the table, and whether every coverage lies from 90 to 98%."""
    low, estimate, high = np.moveaxis([trial(seed) for seed in range(trials)], 1, 0)
    truth = np.array(list(TRUTH.values()))
    held = ((low <= truth) & (truth <= high)).mean(axis=0)
    columns = zip(TRUTH, truth, np.median(estimate, axis=0), held, strict=True)
    rows = [[f"`{name}`", f"{value:g}", f"{median:.4g}", f"{share:.1%}"] for name, value, median, share in columns]
    return rows, bool(((held >= 0.9) & (held <= 0.98)).all())
