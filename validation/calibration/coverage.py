"""How often the intervals of `calibrate` hold the truth, on simulated counts with a limit of detection."""

import warnings

import numpy as np

import mckendrick as mk

TRUTH = {"start": 1e7, "persisters": 1e-3, "kill": 3.0, "waking": 0.5}
BOUNDS = {"start": (1e4, 1e10), "persisters": (1e-6, 0.3), "kill": (1.5, 10), "waking": (0.01, 1.4)}
NOISE = 0.4
LIMIT = 100.0
# Two replicates at each time. The last few counts fall under the limit.
TIMES = np.repeat(np.arange(13.0), 2)
HEADER = ["parameter", "truth", "median estimate", "intervals that hold the truth"]


def build(start, persisters, kill, waking):
    """A drug kills the awake cells. Persisters are safe until they wake."""
    model = mk.Model(death={"awake": kill, "asleep": 0}, switching={"asleep": {"awake": waking}})
    return model, {"awake": start * (1 - persisters), "asleep": start * persisters}


def exact_total(times, start, persisters, kill, waking):
    asleep = persisters * np.exp(-waking * times)
    woken = persisters * waking * (np.exp(-waking * times) - np.exp(-kill * times)) / (kill - waking)
    return start * ((1 - persisters) * np.exp(-kill * times) + asleep + woken)


def trial(seed):
    """The lower ends, estimates and upper ends from one simulated experiment."""
    counts = exact_total(TIMES, **TRUTH) * np.random.default_rng(seed).lognormal(0, NOISE, len(TIMES))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fit = mk.calibrate(build, {"time": TIMES, "count": counts}, BOUNDS, limit=LIMIT, starts=2, seed=seed)
    return fit[["low", "estimate", "high"]].to_array().values


def measure(trials=200):
    """The rows of the table, and whether every coverage lies from 90 to 98%."""
    low, estimate, high = np.moveaxis([trial(seed) for seed in range(trials)], 1, 0)
    truth = np.array(list(TRUTH.values()))
    held = ((low <= truth) & (truth <= high)).mean(axis=0)
    columns = zip(TRUTH, truth, np.median(estimate, axis=0), held, strict=True)
    rows = [[f"`{name}`", f"{value:g}", f"{median:.4g}", f"{share:.1%}"] for name, value, median, share in columns]
    return rows, bool(((held >= 0.9) & (held <= 0.98)).all())
