"""The work-precision comparison: its targets, its table, where we lose, and its figure."""

import math
from importlib.util import find_spec

from matplotlib.figure import Figure

from mckendrick.plot.style import INK, PALETTE

from . import ladders
from .ladders import CHEBYSHEV, OURS, PY_PDE, SPLIT, UPWIND, Cost, Ladders, Point, our_cost, peer_cost
from .problems import CASE_B, PROBLEMS, SEASONAL
from .report import TARGETS, Report, at_least, at_most, duration, skipped, verdict

ERRORS = (1e-3, 1e-6, 1e-8)
STYLES = {
    OURS: (INK, "o"),
    UPWIND: (PALETTE["red"], "s"),
    CHEBYSHEV: (PALETTE["blue"], "^"),
    SPLIT: (PALETTE["cyan"], "v"),
    PY_PDE: (PALETTE["green"], "D"),
}


def report() -> Report:
    """Climb every ladder."""
    found = {each.name: (ladders.our_ladder(each), ladders.peer_ladders(each)) for each in PROBLEMS}
    own, others = found[CASE_B.name]
    cost = our_cost(own, 1e-8)
    full = min(each.seconds for ladder in others[CHEBYSHEV] for each in ladder if each.setting == 64)
    seasonal = our_cost(ladders.our_ladder(SEASONAL), 1e-6), peer_cost(ladders.upwind_ladders(SEASONAL), 1e-3)
    targets = [
        slower("case B to 1e-8: ours / Chebyshev on 64 points", cost, Cost(full), 5),
        slower("case B to 1e-8: ours / Chebyshev at its best", cost, peer_cost(others[CHEBYSHEV], 1e-8), 2),
        faster("case B: upwind to 1e-3 / ours to 1e-8", cost, peer_cost(others[UPWIND], 1e-3), 100),
        faster("case B with seasons: upwind to 1e-3 / ours to 1e-6", *seasonal, 10),
    ]
    costs, losses = [], []
    for name, (own, others) in found.items():
        for error in ERRORS:
            cost, rivals = our_cost(own, error), {peer: peer_cost(each, error) for peer, each in others.items()}
            costs.append([name, _power(error), *(_shown(({OURS: cost} | rivals).get(each)) for each in STYLES)])
            losses += [
                [name, _power(error), peer, f"{cost.seconds / each.seconds:.1f}"]
                for peer, each in rivals.items()
                if each.reached and each.seconds < cost.seconds
            ]
            if error == 1e-6 and name != CASE_B.name:
                # A peer that did not get there with its finest setting is not in the race.
                best = min(rivals, key=lambda peer: (not rivals[peer].reached, rivals[peer].seconds))
                targets.append(faster(f"{name} to 1e-6: the best peer ({best}) / ours", cost, rivals[best], 1))
    if not find_spec("pde"):
        targets.append(skipped(PY_PDE, "it is not installed"))
    tables = {
        "precision": (TARGETS, targets),
        "costs": (("problem", "error", *STYLES), costs),
        "losses": (("problem", "error", "faster than us", "by a factor of"), losses or [["none", "", "", ""]]),
    }
    return Report(tables, {"benchmark.png": figure(found)})


def faster(what: str, own: Cost, peer: Cost, factor: float) -> list[str]:
    """The row of a target by which we should be faster. Missing our own tolerance misses it."""
    row = at_least(what, f"{_shown(peer)} / {_shown(own)}", peer.seconds / own.seconds, factor)
    return row if own.reached else [*row[:-1], verdict(False)]


def slower(what: str, own: Cost, peer: Cost, factor: float) -> list[str]:
    """The row of a target by which we may be slower."""
    row = at_most(what, f"{_shown(own)} / {_shown(peer)}", own.seconds / peer.seconds, factor)
    return row if own.reached else [*row[:-1], verdict(False)]


def figure(found: dict[str, tuple[list[Point], dict[str, Ladders]]]) -> Figure:
    """Error against time, a panel a problem."""
    result, lines = Figure(figsize=(8.4, 6.4), layout="constrained"), {}
    panels = result.subplots(2, 2, sharex=True, sharey=True)
    for ax, (name, (own, others)) in zip(panels.flat, found.items(), strict=True):
        for solver, each in ({OURS: [own]} | others).items():
            (colour, marker), points = STYLES[solver], _front(each)
            xy = [point.seconds for point in points], [max(point.error, 1e-15) for point in points]
            (lines[solver],) = ax.loglog(*xy, color=colour, marker=marker, markersize=4, label=solver)
        ax.set(title=name, xlabel="processor time (s)", ylabel="relative error of the total", ylim=(3e-16, 3))
        ax.grid(alpha=0.25)
        ax.label_outer()
    handles = [lines[solver] for solver in STYLES if solver in lines]
    result.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False, fontsize=9)
    return result


def _front(found: Ladders) -> list[Point]:
    """The runs that no quicker run matches in accuracy."""
    front: list[Point] = []
    for point in sorted((point for ladder in found for point in ladder), key=lambda point: point.seconds):
        if point.error < (front[-1].error if front else math.inf):
            front.append(point)
    return front


def _shown(cost: Cost | None) -> str:
    if cost is None:
        return ""
    return duration(cost.seconds) if cost.reached else f"over {duration(cost.seconds)}"


def _power(error: float) -> str:
    return f"1e{round(math.log10(error))}"
