"""How time and memory grow with the types, the horizon, the doses and switching, and what the earlier library took."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

import mckendrick as mk

from ..exact import AgeMoments, Erlang, positive_expm
from . import ours, versions
from .problems import DOSED_ONE_TYPE, DOSING
from .report import RATIOS, Report, memory_ratio, skipped, time_ratio
from .timing import peak_bytes, timed
from .workloads import FEW_TYPES, MANY_TYPES, ROUTES, UNTIL, chain, fine_grid

RTOL = 1e-6
DOSES = (10, 100, 1000)
SWITCHING_RATE = 0.1
SWITCHING_UNTIL = 40.0
# The two libraries run the same scheme on the fine grid, so the logs of their totals agree to this.
SAME_SCHEME = 1e-8


def report() -> Report:
    """Both tables."""
    largest = f"solve {MANY_TYPES}"
    chains = [f"{route} {size}" for route in ROUTES for size in (FEW_TYPES, MANY_TYPES)]
    chains.remove(largest)
    found = versions.measure([largest, "rank", "check", "fine grid"], chains)
    scaling = [*_types(found.now), *_horizon(), *_doses(), *_switching()]
    return Report({"scaling": (RATIOS, scaling), "earlier": (RATIOS, _gains(found, largest))})


def _gains(found: versions.Measures, largest: str) -> list[list[str]]:
    rows = [
        found.gain("the fine grid", "fine grid"),
        found.gain("`mckendrick check` on the persisters example", "check"),
        found.gain("`mckendrick rank` on the same", "rank"),
        found.gain(f"`solve` with {MANY_TYPES:,} types", largest),
    ]
    what = f"its peak memory: {versions.EARLIER_VERSION} / {mk.__version__}"
    if found.missing:
        return [*rows, [what, f"not measured / {found.now[largest]['megabytes']:.0f} MB", ""]]
    np.testing.assert_allclose(found.now["fine grid"]["value"], found.earlier["fine grid"]["value"], atol=SAME_SCHEME)
    return [*rows, memory_ratio(what, found.earlier[largest]["megabytes"], found.now[largest]["megabytes"])]


def _types(found: dict[str, dict]) -> list[list[str]]:
    # The leading mode lives on the first few types, so the short chain's exact rate is the long one's too.
    scales, links = chain(FEW_TYPES)
    exact = Erlang([(4, scale) for scale in scales], [None] * FEW_TYPES, links.toarray()).growth_rate()
    many = [found[f"{route} {MANY_TYPES}"] for route in ROUTES]
    few = [found[f"{route} {FEW_TYPES}"] for route in ROUTES]
    rows = [
        time_ratio(f"`{route}`: {MANY_TYPES:,} types / {FEW_TYPES}", large["seconds"], small["seconds"])
        for route, large, small in zip(ROUTES, many, few, strict=True)
    ]
    error = f"{max(abs(run['value'] / exact - 1) for run in many):.1g}"
    if any(run["warned"] for run in many):
        error += ", with an `AccuracyWarning`"
    return [*rows, [f"{MANY_TYPES:,} types: the worst error of the three", error, ""]]


def _horizon() -> list[list[str]]:
    long = partial(fine_grid, 10 * UNTIL)
    horizons = f"to t = {10 * UNTIL:g} / to t = {UNTIL:g}"
    return [
        time_ratio(f"time on the fine grid: {horizons}", timed(long)[0], timed(fine_grid)[0]),
        memory_ratio(f"memory on the fine grid: {horizons}", peak_bytes(long) / 1e6, peak_bytes(fine_grid) / 1e6),
    ]


def _doses() -> list[list[str]]:
    rows = []
    for problem in (DOSING, DOSED_ONE_TYPE):
        seconds = {}
        for doses in DOSES:
            longer = replace(problem, times=problem.state().period * np.arange(1, doses + 1))
            seconds[doses], _ = timed(partial(ours.run, longer, RTOL), least=1)
        for more, fewer in zip(DOSES[1:], DOSES, strict=False):
            rows.append(time_ratio(f"{problem.name}: {more:,} doses / {fewer}", seconds[more], seconds[fewer]))
    return rows


def switching_total(types: int, rate: float) -> float:
    """The total of types that die at different rates, and that switch to their neighbours at this rate."""
    switching = {kind: dict.fromkeys(_neighbours(kind, types), rate) for kind in range(types)}
    model = mk.Model(stats.gamma(4, scale=0.5), _deaths(types), switching=switching if rate else None)
    return mk.solve(model, 1, [SWITCHING_UNTIL], RTOL).total.item()


def exact_switching_total(types: int, rate: float) -> float:
    """The same by a matrix exponential."""
    system = AgeMoments(types, shape=4, scale=0.5)
    matrix = system.ageing_and_division()
    for kind, death in _deaths(types).items():
        matrix += system.death(kind, death)
        matrix += sum(system.switch(kind, neighbour, rate) for neighbour in _neighbours(kind, types))
    founders = sum(system.newborn(kind) for kind in range(types))
    return (positive_expm(matrix * SWITCHING_UNTIL) @ founders).sum()


def _deaths(types: int) -> dict[int, float]:
    return dict(enumerate(np.linspace(0.05, 0.3, types)))


def _neighbours(kind: int, types: int) -> list[int]:
    return [other for other in (kind - 1, kind + 1) if 0 <= other < types]


def _switching() -> list[list[str]]:
    def seconds(types: int, rate: float) -> float:
        least, total = timed(partial(switching_total, types, rate))
        np.testing.assert_allclose(total, exact_switching_total(types, rate), rtol=RTOL)
        return least

    try:
        return [
            time_ratio("two types: with switching / without", seconds(2, SWITCHING_RATE), seconds(2, 0.0)),
            time_ratio(
                "switching to neighbours: 50 types / 5", seconds(50, SWITCHING_RATE), seconds(5, SWITCHING_RATE)
            ),
        ]
    except mk.ModelError as error:
        return [skipped("switching", str(error))]
