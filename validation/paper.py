"""The numerical section of Sughiyama, Nakashima and Kobayashi, at its own size: ``python -m validation.paper``.

It prints the tables, writes them and the figures into the manual, and exits with 1 on a miss.
"""

import math
import sys
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from scipy import integrate, optimize, stats

import mckendrick as mk

from .tables import publish

TYPES = ["red", "blue"]
CELLS, PERTURBED_CELLS, CAPACITY = 5_000_000, 50_000, 100
PARAMETERS = {
    "red_division_shape": 4.0,
    "red_division_scale": 0.5,
    "blue_division_shape": 4.0,
    "blue_division_scale": 1.0,
    "red_death_shape": 8.0,
    "red_death_scale": 0.5,
    "blue_death_shape": 8.0,
    "blue_death_scale": 1.0,
    "red_theta": 1.0,
    "blue_theta": 1.0,
}
FACTORS = np.array([0.86, 0.93, 1.07, 1.14])
# Smaller chambers, in which the bias of a finite size stands out of the noise.
SMALLER = (12, 25)
PAPER_LAMBDA = 0.255106
# The paper's empirical and analytical entries: its lambda, Table I and Table II.
PRINTED = {
    "lambda": (PAPER_LAMBDA, None),
    "T_B, red to red": (0.910648, 0.911539),
    "T_B, red to blue": (0.0893523, 0.0886272),
    "T_B, blue to red": (0.390727, 0.391355),
    "T_B, blue to blue": (0.609273, 0.608811),
    "rho_B, red": (0.813904, 0.815353),
    "rho_B, blue": (0.186096, 0.184647),
}
# A simulated value may be this many standard errors off, each from the scatter of this many parts of the run.
ALLOWED, BATCHES = 4.0, 50
# The paper's lambda is rounded to 5e-7, which moves its tables by 1e-6, and they are rounded again.
DIGITS = 2e-6
# Age cells so narrow that the response relation's integrals are plain sums.
EDGES = np.linspace(0, 25, 1251)


def law(values, kind, event):
    """One type's gamma law of "division" or of "death"."""
    return stats.gamma(values[f"{kind}_{event}_shape"], scale=values[f"{kind}_{event}_scale"])


def transition(values):
    """(daughter, mother): the paper's T, in which a daughter keeps her mother's type with chance 0.8^theta."""
    red, blue = (0.8 ** values[f"{kind}_theta"] for kind in TYPES)
    return np.array([[red, 1 - blue], [1 - red, blue]])


def build(**changes):
    """The paper's model, with these parameters changed."""
    values = PARAMETERS | changes
    laws = {event: {kind: law(values, kind, event) for kind in TYPES} for event in ("division", "death")}
    return mk.Model(**laws, transition=transition(values), time_unit="h")


def from_matrix(alpha, matrix):
    """The entries of PRINTED by the paper's formulas, from M_alpha (daughter, mother)."""
    left, right = (np.abs(v[:, w.argmax()]) for w, v in map(np.linalg.eig, (matrix.T, matrix)))
    return np.array([alpha, *(matrix.T * left / left[:, None]).ravel(), *(left * right / (left @ right))])


def by_quadrature():
    """The same without the library."""

    def matrix(alpha):
        laws = [(law(PARAMETERS, kind, "division"), law(PARAMETERS, kind, "death")) for kind in TYPES]
        z = [
            integrate.fixed_quad(lambda a, r=r, d=d: r.pdf(a) * d.sf(a) / np.exp(alpha * a), 0, 40, n=200)
            for r, d in laws
        ]
        return 2 * transition(PARAMETERS) * [each[0] for each in z]

    alpha = optimize.brentq(lambda alpha: np.linalg.eigvals(matrix(alpha)).max() - 1, 0, 1, xtol=1e-15)
    return from_matrix(alpha, matrix(alpha))


def chamber(cells, seed, capacity=CAPACITY, **changes):
    """The paper's experiment: one red cell in the chamber, started anew if her line dies out."""
    trees = (mk.simulate(build(**changes), {"red": 1}, None, cells, capacity, [seed, again]) for again in count())
    return next(tree for tree in trees if not tree.extinct)


def mean_and_error(batches):
    return np.mean(batches, axis=0), stats.sem(batches, axis=0)


def flow_rate(tree):
    """Cells washed out per unit of time and of capacity since the chamber first overflowed, with a standard error."""
    times = tree.table["end"][tree.table["fate"] == "washed out"]
    counts, edges = np.histogram(times, BATCHES, (times.min(), tree.until))
    return mean_and_error(counts / np.diff(edges) / CAPACITY)


def along(path):
    """T_B and rho_B as counted on a path, with standard errors, and its gradients by the response relation."""
    parts = [path.iloc[rows[0] : rows[-1] + 2] for rows in np.array_split(np.arange(len(path) - 1), BATCHES)]
    seen = [mk.observed_response(part, ages=EDGES) for part in parts]
    counts = np.array([each.duration * _links(each).ravel() for each in seen])
    mothers = counts.reshape(-1, 2, 2).sum(axis=2)
    shares = _ratio(np.hstack([counts, mothers]), np.hstack([mothers.repeat(2, 1), mothers @ np.ones((2, 2))]))
    times = np.array([[each.duration] for each in seen])
    return shares, _ratio(times * [[predicted(each, name) for name in PARAMETERS] for each in seen], times)


def _links(seen):
    names = [f"{mother} -> {daughter}" for mother in TYPES for daughter in TYPES]
    return seen.link_rate.reindex(link=names, fill_value=0).values.reshape(2, 2)


def _ratio(tops, bottoms):
    ratio = tops.sum(axis=0) / bottoms.sum(axis=0)
    return ratio, stats.sem(tops - ratio * bottoms, axis=0) / bottoms.mean(axis=0)


@cache
def change(name):
    """What a parameter changes, per unit of itself: log pi or gamma in each age cell, or log T (mother, daughter)."""
    kind, event, *_ = name.split("_")

    def ingredient(step):
        values = PARAMETERS | {name: PARAMETERS[name] + step}
        if event == "theta":
            return np.log(transition(values)).T
        if event == "death":
            return -np.diff(law(values, kind, event).logsf(EDGES)) / np.diff(EDGES)
        return law(values, kind, event).logpdf((EDGES[1:] + EDGES[:-1]) / 2)

    return (ingredient(1e-5) - ingredient(-1e-5)) / 2e-5


def predicted(seen, name):
    """d lambda / d parameter by the response relation, from observed coefficients."""
    kind, event, *_ = name.split("_")
    if event == "theta":
        return (_links(seen) * change(name)).sum()
    coefficient = seen["death" if event == "death" else "division_interval"].sel(type=kind)
    return coefficient.values @ (change(name) * np.diff(EDGES))


@dataclass
class Results:
    """One run of everything. Pairs are (values, standard errors); `perturbed` is over (parameter, factor)."""

    path: object
    exact: np.ndarray
    at_paper_lambda: np.ndarray
    simulated: tuple
    histograms: dict
    gradients: np.ndarray
    observed_gradients: tuple
    perturbed_exact: np.ndarray
    perturbed: tuple
    red_share_by_capacity: dict


def run(cells=CELLS, perturbed_cells=PERTURBED_CELLS, seed=1):
    """The simulations, and the library's exact values."""
    model, tree = build(), chamber(cells, seed)
    path, lines = tree.ancestors(seed=seed), mk.retrospective(model, ages=EDGES)
    shares, observed_gradients = along(path)
    histograms = {}
    for kind in TYPES:
        cdf = np.append(0, np.cumsum(lines.interval_density.sel(type=kind).values * np.diff(EDGES)))
        intervals = (path["end"] - path["birth"])[(path["type"] == kind) & (path["fate"] == "divided")]
        histograms[kind] = len(intervals), stats.kstest(np.interp(intervals, EDGES, cdf), "uniform")
    changes = [{name: value * factor} for name, value in PARAMETERS.items() for factor in FACTORS]
    flows = [flow_rate(chamber(perturbed_cells, 100 * seed + at, **each)) for at, each in enumerate(changes)]
    by_capacity = {size: along(chamber(cells // 4, seed, size).ancestors(seed=seed))[0] for size in SMALLER}
    matrix = mk.renewal_matrix(model, PAPER_LAMBDA).transpose("daughter", "mother").values
    return Results(
        path,
        np.array([lines.growth_rate, *lines.transition.values.ravel(), *lines.type_share.values]),
        from_matrix(PAPER_LAMBDA, matrix),
        tuple(map(np.append, flow_rate(tree), shares)),
        histograms,
        mk.gradient(build, **PARAMETERS).gradient.values,
        observed_gradients,
        np.reshape([mk.growth_rate(build(**each)).value for each in changes], (-1, len(FACTORS))),
        tuple(np.transpose(flows).reshape(2, -1, len(FACTORS))),
        {size: np.array(pair)[:, -2] for size, pair in (by_capacity | {CAPACITY: shares}).items()},
    )


def tables(found):
    """name: (header, rows). A row that is checked ends in "yes" or "MISS"."""
    values, histograms, gradients = [], [], []
    columns = zip(PRINTED.items(), found.exact, by_quadrature(), found.at_paper_lambda, *found.simulated, strict=True)
    for (name, (empirical, analytical)), exact, reference, shifted, simulated, error in columns:
        good = abs(exact - reference) <= 1e-9 and max(abs(simulated - exact), abs(empirical - exact)) <= ALLOWED * error
        printed = [f"{analytical:g}", f"{shifted:.6f}"] if analytical else ["", ""]
        good &= not analytical or abs(analytical - shifted) <= DIGITS
        values.append([name, f"{empirical:g}", *printed, f"{exact:.9f}", _pair(simulated, error), _verdict(good)])
    for kind, (size, test) in found.histograms.items():
        good = test.pvalue >= 2 * stats.norm.sf(ALLOWED)
        histograms.append([kind, f"{size:,}", f"{test.statistic:.4f}", f"{test.pvalue:.2f}", _verdict(good)])
    worst = (np.abs(found.perturbed[0] - found.perturbed_exact) / found.perturbed[1]).max(axis=1)
    for name, exact, seen, error, off in zip(
        PARAMETERS, found.gradients, *found.observed_gradients, worst, strict=True
    ):
        good = abs(seen - exact) <= ALLOWED * error and off <= ALLOWED
        gradients.append([name.replace("_", " "), f"{exact:.8f}", _pair(seen, error), f"{off:.1f}", _verdict(good)])
    gaps = {size: (share - found.exact[-2], error) for size, (share, error) in found.red_share_by_capacity.items()}
    biases = [[size, _pair(gap, error), _pair(size * gap, size * error)] for size, (gap, error) in gaps.items()]
    first = ["", "paper, simulated", "paper, analytical", "ours at the paper's lambda", "exact", "simulated", "agrees"]
    return {
        "tables": (first, values),
        "intervals": (["type", "ancestors", "largest gap in distribution", "p-value", "agrees"], histograms),
        "response": (["parameter", "exact", "from one path", "worst chamber, standard errors", "agrees"], gradients),
        "bias": (["capacity", "rho_B of red, simulated minus exact", "times the capacity"], biases),
    }


def _pair(value, error):
    digits = 1 - math.floor(math.log10(error))
    return f"{value:.{digits}f} +- {error:.{digits}f}"


def _verdict(good):
    return "yes" if good else "MISS"


def report(found, write):
    """Print the tables, and give the number of misses."""
    misses = 0
    for name, (header, rows) in tables(found).items():
        publish("paper.md", name, header, rows, write)
        misses += sum(row[-1] == "MISS" for row in rows)
    return misses


def main():
    from .paper_figures import draw

    misses = report(found := run(), write=True)
    draw(found)
    print(f"{misses} rows miss." if misses else "Every row agrees.")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
