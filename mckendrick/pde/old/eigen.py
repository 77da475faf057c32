"""The growth rate from the Perron root of the upwind step's sparse matrix, for rates constant in time.

Below its birth rows that matrix is a shift, so an eigenvector's cells follow from its births by one sweep over age.
What is left of (A - mu) v = 0 is a matrix over types, as sparse as the transition, whose Perron root must be 1. This
is the shifted solve of inverse iteration in an order that causes no fill, and its cost is linear in cells and types.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

from ..._util.checks import Floats, Ints
from ..._util.estimate import Estimate
from ..._util.log_sums import log_sum, safe_log
from ..._util.perron import perron
from ...long_run.dominance import dominant
from ...model.cycle import LifeCycle
from ...model.life import Life
from .extrapolate import families
from .grid import Laws, TooCoarse
from .integrals import EXITS, integrate
from .lattice import common_step
from .limit import OnGrid, limit
from .plan import FAST_SACRIFICE, STEP_PER_SCALE

# The age range leaves out exp(-this) of the discounted births. It is sought up to this log-survival, or this many
# of the life's time scales, on intervals that grow by this factor.
NEGLIGIBLE, FARTHEST_LEVEL, FARTHEST_SCALES, PROBE_RATIO = 40.0, 4000.0, 1e9, 1.1
# A life that needs more cells than this on the coarsest grid gets wider ones if it is slow enough, and never more
# than the second number.
MANY_CELLS, MOST_CELLS = 2000, 200_000
# Round-off in the Perron root.
ROUND_OFF = 2e-15


@dataclass(frozen=True)
class _Births:
    """A life's births per newborn: logs (channel, n) at `ages`. The last column repeats every `step` for ever,
    falling by exp(`log_ratio`) each time."""

    ages: Floats
    logs: Floats
    step: float = 0.0
    log_ratio: float = -math.inf

    def discounted(self, alpha: float) -> Floats:
        """(channel,): the log of their sum, discounted at the rate alpha."""
        logs = self.logs - alpha * self.ages
        if self.log_ratio > -math.inf:
            logs[:, -1] -= math.log(max(-math.expm1(min(self.log_ratio - alpha * self.step, 0)), 1e-300))
        return log_sum(logs, axis=1)


def eigen_growth(cycle: LifeCycle, live: Ints, rtol: float) -> Estimate:
    """log(Perron root) / step, extrapolated to step 0."""

    def root_of(members: Ints) -> Estimate | None:
        laws = Laws(cycle, members)
        probes = {life: _probe(life) for life in laws.groups}
        # Fertility at ages that nobody reaches links no types, so the class may fall apart.
        bearing = np.concatenate([probes[life].logs.max(axis=1) > -np.inf for life in laws.lives])
        links = sparse.csr_array(laws.by_mother(bearing.astype(float)))
        links.eliminate_zeros()
        count, label = csgraph.connected_components(links, connection="strong")
        parts = [np.flatnonzero(label == each) for each in range(count)]
        parts = [part for part in parts if len(part) > 1 or links[part[0], part[0]]]
        roots = [_class_root(laws if count == 1 else Laws(cycle, members[part]), probes, rtol) for part in parts]
        return max(filter(None, roots), key=float, default=None)

    return dominant(cycle, live, root_of, "eigen")


def _class_root(laws: Laws, probes: dict[Life, _Births], rtol: float) -> Estimate | None:
    scale = min(life.scale for life in laws.groups)
    alpha, generation = _root(laws, probes, 0.0, 1 / scale)
    ranges = {life: _age_range(life, probes[life], alpha) for life in laws.groups}
    if any(beyond > 1e-6 and alpha < -life.tail_rate for life, (_, beyond) in ranges.items()):
        return None  # The root is made by the end of the age range alone.
    breaks = np.concatenate([life.breaks(oldest) for life, (oldest, _) in ranges.items()])
    usual = min(STEP_PER_SCALE * scale, 1 / max(abs(alpha), 1e-300))
    lattice = common_step(breaks, usual / FAST_SACRIFICE) or math.nan
    base = lattice / math.ceil(lattice / usual) if lattice < math.inf else usual
    grids, cut_off, rough = {}, 0.0, math.isnan(lattice)
    for life, (oldest, beyond) in ranges.items():
        widest = min(STEP_PER_SCALE * life.scale, 1 / max(abs(alpha), 1e-300), oldest / MANY_CELLS)
        step = max(base * 2.0 ** max(0, math.floor(math.log2(max(widest / base, 1)))), oldest / MOST_CELLS)
        grids[life], cut_off = (step, math.ceil(oldest / step) + 1), max(cut_off, beyond)
        rough |= step > base and (life.breaks(oldest).size > 0 or step > STEP_PER_SCALE * life.scale)
    guess, spread = alpha, 0.05 / generation

    def on_grid(level: int) -> OnGrid:
        nonlocal guess, spread
        laws.prepare(level)
        births = {life: _on_grid(laws, life, step / level, cells * level) for life, (step, cells) in grids.items()}
        own = np.concatenate([np.exp(births[life].logs[:, 0]) for life in laws.lives])
        if _radius(laws.by_mother(own)) >= 1:
            raise TooCoarse
        value, _ = _root(laws, births, guess, spread)
        guess, spread = value, max(abs(value - guess), 1e-9 / generation)
        work = 1.5e-6 * laws.intervals + 1e-3 * len(births) + 2e-5 * laws.size
        return OnGrid(value, ROUND_OFF * (1 / generation + abs(value)), work, laws.resolved())

    found = limit(on_grid, families(laws.groups, rough, breaks.size > 0), laws.groups, rtol, "eigen")
    return Estimate(found.value, found.error + 10 * cut_off / generation, "eigen")


def _probe(life: Life) -> _Births:
    """Births over intervals that widen with age: enough to choose the age range."""
    last = min(life.reach(FARTHEST_LEVEL) * PROBE_RATIO**5, life.end, FARTHEST_SCALES * life.scale, 1e300)
    first = min(life.scale, last) / 64
    edges = np.append(0.0, np.geomspace(first, last, 2 + int(math.log(last / first) / math.log(PROBE_RATIO))))
    found = integrate(life, edges[:-1], edges[1:])
    births, moments = found.events[EXITS:], found.moments[EXITS:]
    through = np.clip(moments.sum(axis=0) / np.maximum(births.sum(axis=0), 1e-300), 1e-3, 1)
    return _Births(edges[:-1] + through * np.diff(edges), safe_log(births) + found.log_start)


def _age_range(life: Life, probe: _Births, alpha: float) -> tuple[float, float]:
    """The age to which cells are needed, and the share of the discounted births that may lie beyond it."""
    logs = probe.logs - alpha * probe.ages
    onward = np.logaddexp.accumulate(logs[:, ::-1], axis=1)[:, ::-1]
    shares = (onward - np.maximum(onward[:, :1], -1e300)).max(axis=0)
    kept = int(np.count_nonzero(shares > -NEGLIGIBLE))
    oldest = min(PROBE_RATIO**2 * probe.ages[min(kept, len(shares) - 1)], life.end)
    if life.constant_from <= oldest:  # The last cell is open-ended, which is then exact.
        return life.constant_from, 0.0
    return oldest, math.exp(shares[-4]) if kept == len(shares) and oldest < life.end else 0.0


def _on_grid(laws: Laws, life: Life, step: float, cells: int) -> _Births:
    weights = laws.weights(life, step, cells + 2)
    ratio = weights.keep[cells + 1] if life.constant_from <= step * cells else 0.0
    logs = weights.log_events(slice(EXITS, None), cells + 2)
    return _Births(step * np.arange(cells + 2, dtype=float), logs, step, math.log(ratio) if ratio else -math.inf)


def _radius(matrix: np.ndarray) -> float:
    """The spectral radius of a non-negative matrix, or a bound on it that is below 1."""
    bound = float(matrix.sum(axis=0).max())
    return bound if bound < 1 else perron(matrix)[0]


def _root(laws: Laws, births: dict[Life, _Births], guess: float, spread: float) -> tuple[float, float]:
    """The alpha at which the matrix over types has Perron root 1, and the slope of its log: the generation time."""
    vector, seen = None, {}

    def excess(alpha: float) -> float:
        nonlocal vector
        if alpha not in seen:
            sums = {life: births[life].discounted(alpha) for life in laws.groups}
            logs = np.concatenate([sums[life] for life in laws.lives])
            top = float(logs.max())
            root, vector = perron(laws.by_mother(np.exp(np.maximum(logs - top, -600))), vector)
            seen[alpha] = top + math.log(root)
        return seen[alpha]

    grows = excess(guess) > 0
    near, far = guess, guess + (spread if grows else -spread)
    while (excess(far) > 0) == grows:
        near, far = far, far + 4 * (far - near)
    slope = abs((excess(far) - excess(near)) / (far - near))
    value = optimize.brentq(excess, near, far, xtol=2e-16 / slope, rtol=1e-15, maxiter=300)
    nudge = 1e-6 * max(abs(value), 1 / slope)
    return value, abs(excess(value + nudge) - excess(value)) / nudge
