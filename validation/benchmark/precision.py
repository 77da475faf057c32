"""The library against SciPy's ways at each error: the table, where we lose, and the figure."""

import math
from functools import partial

from matplotlib.figure import Figure

from . import chain_trick, peers
from .problems import LIFE_TABLE, PROBLEMS, SEASONAL
from .report import Report, duration
from .work_precision import ERRORS, Race, Run, Series, beats, our_cost, peer_cost, relative_cost

OURS = "mckendrick"
CHAIN = "chain trick"
UPWIND = "upwind"
CHEBYSHEV = "Chebyshev"
BY_GROUP = "Chebyshev by age group"
PEERS = (CHAIN, UPWIND, CHEBYSHEV, BY_GROUP)
# Colours of Okabe and Ito, and markers.
STYLES = {
    OURS: ("#000000", "o"),
    CHAIN: ("#009E73", "D"),
    UPWIND: ("#D55E00", "s"),
    CHEBYSHEV: ("#0072B2", "^"),
    BY_GROUP: ("#56B4E9", "v"),
}

CHAIN_TOLERANCES = [10.0**-digits for digits in range(2, 12)]
# Multiples of the life table's range in years, which puts its jumps on the edges of the age cells.
UPWIND_CELLS = [110 * 2**n for n in range(10)]
# Explicit steps are limited by stability, so RK23 beats RK45. LSODA takes no sparse Jacobian.
UPWIND_INTEGRATORS = (("RK23", 1e-4), ("BDF", 1e-5), ("Radau", 1e-3), ("Radau", 1e-4))
POINTS = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
POINTS_A_GROUP = (3, 4, 6, 8, 10, 12, 16, 24, 32)
# Collocation covers these multiples of each type's range of ages.
REACHES = (1, 1.25, 1.5, 2, 3)


def report() -> Report:
    """Run every solver on every problem."""
    found = {}
    costs = []
    losses = []
    for problem in (*PROBLEMS, SEASONAL):
        race = Race(problem)
        others = _peer_series(race)
        found[problem.name] = {OURS: [race.ours]} | others
        for error, written in ERRORS.items():
            own = our_cost(race.ours, error)
            rivals = {peer: peer_cost(series, error) for peer, series in others.items()}
            our_time = duration(own.seconds) + ("" if own.reached else ", not reached")
            ratios = [relative_cost(rivals[peer], own) if peer in rivals else "" for peer in PEERS]
            costs.append([problem.name, written, our_time, *ratios])
        for peer, series in others.items():
            lost = [ERRORS[error] for error in ERRORS if beats(peer_cost(series, error), our_cost(race.ours, error))]
            if lost:
                losses.append([problem.name, peer, ", ".join(lost)])
    tables = {
        "costs": (("problem", "error", OURS, *PEERS), costs),
        "losses": (("problem", "quicker than we are", "at the errors"), losses or [["none", "", ""]]),
    }
    return Report(tables, {"benchmark.png": figure(found)})


def _peer_series(race: Race) -> dict[str, list[Series]]:
    """The runs of every peer that applies."""
    problem = race.problem

    def refine(solver, settings, *options) -> Series:
        return race.refine(settings, lambda setting: partial(solver, problem, setting, *options))

    found = {UPWIND: [refine(peers.upwind, UPWIND_CELLS, *integrator) for integrator in UPWIND_INTEGRATORS]}
    if chain_trick.applies(problem):
        found[CHAIN] = [refine(chain_trick.totals, CHAIN_TOLERANCES, method) for method in chain_trick.METHODS]
    if problem is not SEASONAL:
        found[CHEBYSHEV] = [refine(peers.chebyshev, POINTS, reach) for reach in REACHES]
    if problem is LIFE_TABLE:
        by_group = partial(peers.chebyshev, split=True)
        found[BY_GROUP] = [refine(by_group, POINTS_A_GROUP, reach) for reach in REACHES[:2]]
    return found


def figure(found: dict[str, dict[str, list[Series]]]) -> Figure:
    """Error against time, with a panel for each problem."""
    result = Figure(figsize=(10, 6.4), layout="constrained")
    *panels, spare = result.subplots(2, 3, sharex=True, sharey=True).flat
    lines = {}
    for ax, (name, solvers) in zip(panels, found.items(), strict=True):
        for solver, all_series in solvers.items():
            colour, marker = STYLES[solver]
            runs = _best_runs(all_series)
            seconds = [run.seconds for run in runs]
            errors = [max(run.error, 1e-15) for run in runs]
            (lines[solver],) = ax.loglog(seconds, errors, color=colour, marker=marker, markersize=4, label=solver)
        ax.set(title=name, xlabel="processor time (s)", ylim=(3e-16, 3))
        ax.tick_params(labelbottom=True)
        ax.grid(alpha=0.25)
    result.supylabel("relative error of the total", fontsize="medium")
    spare.axis("off")
    spare.legend(handles=[lines[solver] for solver in STYLES], loc="center", frameon=False)
    return result


def _best_runs(all_series: list[Series]) -> list[Run]:
    """The runs that no quicker run matches in accuracy."""
    best = []
    least_error = math.inf
    for run in sorted((run for series in all_series for run in series), key=lambda run: run.seconds):
        if run.error < least_error:
            best.append(run)
            least_error = run.error
    return best
