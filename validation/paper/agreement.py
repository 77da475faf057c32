"""The tables that set a run beside the paper's figures. A row that is checked ends in "yes" or "MISS"."""

import math

import numpy as np
from scipy import stats

from ..tables import publish
from .experiment import RED_SHARE
from .model import PAPER_LAMBDA, PARAMETERS, by_quadrature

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
# A simulated value may be this many standard errors off.
STANDARD_ERRORS = 4.0
# The paper's lambda is rounded to 5e-7, which moves its tables by 1e-6, and they are rounded again.
PRINTED_ACCURACY = 2e-6
# The library's exact values must agree with quadrature to the digits that the table shows.
EXACT_ACCURACY = 1e-9


def report(found, write):
    """Print the tables, and give the number of misses."""
    tables = {"tables": _values, "intervals": _intervals, "response": _gradients, "bias": _biases}
    misses = 0
    for name, table in tables.items():
        header, rows = table(found)
        publish("paper.md", name, header, rows, write)
        misses += sum(row[-1] == "MISS" for row in rows)
    return misses


def _values(found):
    reference = by_quadrature()
    rows = []
    for entry, (name, (empirical, analytical)) in enumerate(PRINTED.items()):
        exact = found.exact[entry]
        simulated = found.simulated.value[entry]
        error = found.simulated.error[entry]
        checks = [
            abs(exact - reference[entry]) <= EXACT_ACCURACY,
            abs(simulated - exact) <= STANDARD_ERRORS * error,
            abs(empirical - exact) <= STANDARD_ERRORS * error,
        ]
        printed = ["", ""]
        if analytical is not None:
            printed = [f"{analytical:g}", f"{found.at_paper_lambda[entry]:.6f}"]
            checks.append(abs(analytical - found.at_paper_lambda[entry]) <= PRINTED_ACCURACY)
        rows.append([name, f"{empirical:g}", *printed, f"{exact:.9f}", _with_error(simulated, error), _agrees(*checks)])
    header = ["", "paper, simulated", "paper, analytical", "ours at the paper's lambda", "exact", "simulated", "agrees"]
    return header, rows


def _intervals(found):
    least_p_value = 2 * stats.norm.sf(STANDARD_ERRORS)
    rows = [
        [kind, f"{size:,}", f"{test.statistic:.4f}", f"{test.pvalue:.2f}", _agrees(test.pvalue >= least_p_value)]
        for kind, (size, test) in found.histograms.items()
    ]
    return ["type", "ancestors", "largest gap in distribution", "p-value", "agrees"], rows


def _gradients(found):
    chamber_gaps = np.abs(found.perturbed.value - found.perturbed_exact) / found.perturbed.error
    rows = []
    for entry, name in enumerate(PARAMETERS):
        exact = found.gradients[entry]
        observed = found.observed_gradients.value[entry]
        error = found.observed_gradients.error[entry]
        worst = chamber_gaps[entry].max()
        agrees = _agrees(abs(observed - exact) <= STANDARD_ERRORS * error, worst <= STANDARD_ERRORS)
        rows.append([name.replace("_", " "), f"{exact:.8f}", _with_error(observed, error), f"{worst:.1f}", agrees])
    return ["parameter", "exact", "from one path", "worst chamber, standard errors", "agrees"], rows


def _biases(found):
    rows = []
    for capacity, share in found.red_share_by_capacity.items():
        bias = share.value - found.exact[RED_SHARE]
        rows.append([capacity, _with_error(bias, share.error), _with_error(capacity * bias, capacity * share.error)])
    return ["capacity", "rho_B of red, simulated minus exact", "times the capacity"], rows


def _with_error(value, error):
    digits = 1 - math.floor(math.log10(error))
    return f"{value:.{digits}f} +- {error:.{digits}f}"


def _agrees(*checks):
    return "yes" if all(checks) else "MISS"
