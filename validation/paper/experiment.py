"""The paper's simulations of a chamber, beside the library's exact values."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import stats

import mckendrick as mk

from .model import EDGES, PAPER_LAMBDA, PARAMETERS, TYPES, build, change, from_matrix

CELLS = 5_000_000
PERTURBED_CELLS = 50_000
CAPACITY = 100
# Each parameter is multiplied by each of these in turn.
FACTORS = np.array([0.86, 0.93, 1.07, 1.14])
# Smaller chambers, in which the bias of a finite size stands out of the noise.
SMALLER_CAPACITIES = (12, 25)
# A standard error comes from the scatter of this many parts of a run.
BATCHES = 50
# Where rho_B of red stands among the entries of the paper's tables.
RED_SHARE = -2


class Sampled(NamedTuple):
    """Simulated values with their standard errors."""

    value: np.ndarray
    error: np.ndarray


@dataclass
class Results:
    """One run of everything. The perturbed growth rates are over (parameter, factor)."""

    path: object
    exact: np.ndarray
    at_paper_lambda: np.ndarray
    simulated: Sampled
    histograms: dict
    gradients: np.ndarray
    observed_gradients: Sampled
    perturbed_exact: np.ndarray
    perturbed: Sampled
    red_share_by_capacity: dict


def chamber(cells, seed, capacity=CAPACITY, **changes):
    """The paper's experiment: one red cell in the chamber, started anew if her line dies out."""
    for attempt in count():
        tree = mk.simulate(build(**changes), {"red": 1}, cells=cells, capacity=capacity, seed=[seed, attempt])
        if not tree.extinct:
            return tree


def flow_rate(tree):
    """Cells washed out per unit of time and of capacity, since the chamber first overflowed."""
    times = tree.table["end"][tree.table["fate"] == "washed out"]
    counts, edges = np.histogram(times, BATCHES, (times.min(), tree.until))
    rates = counts / np.diff(edges) / CAPACITY
    return Sampled(rates.mean(), stats.sem(rates))


def along(path):
    """T_B and rho_B as counted on a path, and the gradients that the response relation gives from it."""
    batches = np.array_split(np.arange(len(path) - 1), BATCHES)
    observed = [mk.observed_response(path.iloc[rows[0] : rows[-1] + 2], ages=EDGES) for rows in batches]

    links = np.array([each.duration * _link_rates(each).ravel() for each in observed])
    mothers = links.reshape(-1, 2, 2).sum(axis=2)
    all_mothers = mothers.sum(axis=1, keepdims=True)
    counted = np.hstack([links, mothers])
    out_of = np.hstack([mothers.repeat(2, axis=1), all_mothers.repeat(2, axis=1)])

    durations = np.array([[each.duration] for each in observed])
    gradients = [[_predicted_gradient(each, name) for name in PARAMETERS] for each in observed]
    return _ratio(counted, out_of), _ratio(durations * gradients, durations)


def _link_rates(observed):
    """(mother, daughter)."""
    names = [f"{mother} -> {daughter}" for mother in TYPES for daughter in TYPES]
    return observed.link_rate.reindex(link=names, fill_value=0).values.reshape(2, 2)


def _ratio(numerators, denominators):
    """The ratio of two sums over the batches."""
    ratio = numerators.sum(axis=0) / denominators.sum(axis=0)
    return Sampled(ratio, stats.sem(numerators - ratio * denominators, axis=0) / denominators.mean(axis=0))


def _predicted_gradient(observed, name):
    """d lambda / d parameter by the response relation, from observed coefficients."""
    kind, event, *_ = name.split("_")
    if event == "theta":
        return (_link_rates(observed) * change(name)).sum()
    coefficient = observed["death" if event == "death" else "division_interval"].sel(type=kind)
    return coefficient.values @ (change(name) * np.diff(EDGES))


def _interval_test(path, retrospective, kind):
    """How many of the ancestors are of this type, and Kolmogorov's test of their division intervals."""
    density = retrospective.interval_density.sel(type=kind).values
    cdf = np.append(0, np.cumsum(density * np.diff(EDGES)))
    ancestors = path[(path["type"] == kind) & (path["fate"] == "divided")]
    intervals = ancestors["end"] - ancestors["birth"]
    return len(intervals), stats.kstest(np.interp(intervals, EDGES, cdf), "uniform")


def _perturbed_growth(cells, seed):
    """(parameter, factor): the exact growth rates, and those of chambers."""
    changes = [{name: value * factor} for name, value in PARAMETERS.items() for factor in FACTORS]
    exact = [mk.growth_rate(build(**each)).value for each in changes]
    flows = [flow_rate(chamber(cells, 100 * seed + number, **each)) for number, each in enumerate(changes)]
    shape = (len(PARAMETERS), len(FACTORS))
    values, errors = np.transpose(flows)
    return np.reshape(exact, shape), Sampled(values.reshape(shape), errors.reshape(shape))


def run(cells=CELLS, perturbed_cells=PERTURBED_CELLS, seed=1):
    """The simulations, and the library's exact values."""
    model = build()
    retrospective = mk.retrospective(model, ages=EDGES)
    matrix = mk.renewal_matrix(model, PAPER_LAMBDA).transpose("daughter", "mother").values

    tree = chamber(cells, seed)
    path = tree.ancestors(seed=seed)
    growth = flow_rate(tree)
    shares, observed_gradients = along(path)
    perturbed_exact, perturbed = _perturbed_growth(perturbed_cells, seed)
    shares_by_capacity = {}
    for capacity in SMALLER_CAPACITIES:
        shares_by_capacity[capacity], _ = along(chamber(cells // 4, seed, capacity).ancestors(seed=seed))
    shares_by_capacity[CAPACITY] = shares

    return Results(
        path=path,
        exact=np.array(
            [retrospective.growth_rate, *retrospective.transition.values.ravel(), *retrospective.type_share.values]
        ),
        at_paper_lambda=from_matrix(PAPER_LAMBDA, matrix),
        simulated=Sampled(np.append(growth.value, shares.value), np.append(growth.error, shares.error)),
        histograms={kind: _interval_test(path, retrospective, kind) for kind in TYPES},
        gradients=mk.gradient(build, **PARAMETERS).gradient.values,
        observed_gradients=observed_gradients,
        perturbed_exact=perturbed_exact,
        perturbed=perturbed,
        red_share_by_capacity={
            capacity: Sampled(each.value[RED_SHARE], each.error[RED_SHARE])
            for capacity, each in shares_by_capacity.items()
        },
    )
