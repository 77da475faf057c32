"""Laplace transforms of one life's events, on a rule that grows and refines to suit each alpha."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._util.checks import Floats
from ..long_run.dominance import TAIL_ERROR
from ..model.curve import Curve
from ..model.life import Factor, Life
from ..model.piece import OLDEST, Piece, Steps
from ..model.waiting import Waiting
from .atoms import atom_edges
from .rule import BIRTHS, NARROW, NOTHING, TIME, TIMED, Rule, build_rule, has_density

EPS = float(np.finfo(float).eps)
# The relative error to which integrals are taken unless less is asked for.
FULL = 1e-14
# The error of an integral that comes from SciPy's special functions, and from the table of a user's function.
LAW_NOISE, CURVE_NOISE = 4e-15, 3e-14
# If the integrand's log changes by more than this over a panel, the nodes may miss it altogether.
STEEP = 60.0
# Ages stop at this many times 1 / tail rate, where log-survival still has four digits; fewer if that rate is rough.
FARTHEST, FARTHEST_ROUGH = 1e12, 1e8
MOST_ROUNDS = 60
MOST_ADDED_PANELS = 50_000


class Transform:
    """The integrals of a life's rows against ``S(a) exp(-alpha a)``.

    Parameters
    ----------
    life : Life
    kinds : tuple of str
        The kinds of row, as in `rule`.
    cuts : array, optional
        Sorted ages to have as edges.
    onward : bool
        Whether to resolve the integral from each cut onward, however few individuals get there.
    closed : bool
        Whether to leave out all ages past the last cut, or past the range that the life first suggests.

    Attributes
    ----------
    rule : Rule
    error : (row,) array
        Relative, at the alpha last passed to `improve`.
    """

    def __init__(
        self, life: Life, kinds: tuple[str, ...] = (BIRTHS,), cuts: Any = (), onward: bool = False, closed: bool = False
    ) -> None:
        self.life, self._kinds, self._closed, self._stretch = life, kinds, closed, 4.0
        self._marks = np.append(0.0, cuts) if onward else None
        self._first = top = min(max([_first_range(life), *cuts[-1:]]), life.end) if has_density(life, kinds) else 0.0
        edges = [[0.0, top], life.edges(top), atom_edges(life) if top else [], cuts]
        self.rule = self._build(edges, top)
        self._most = len(self.rule.edges) + MOST_ADDED_PANELS
        self._checked: tuple[Rule, complex] | None = None
        self._history = (math.nan, math.inf)
        self._noise = CURVE_NOISE if any(isinstance(piece, Curve) for piece in life.pieces) else LAW_NOISE
        self.error = np.zeros(len(self.rule.weights))

    @cached_property
    def abscissa(self) -> float:
        """The integrals diverge left of this alpha; -inf if the events stop or fade fast."""
        life = self.life
        if self.rule.complete:
            return -self.rule.tail_rate if self.rule.has_tail else -math.inf
        if life.tail_rate == math.inf:
            return -math.inf
        if TIMED.intersection(self._kinds):
            return -life.tail_rate
        divides = any(map(self._lasts, life.division.pieces)) and self._lasts(life.offspring)
        viable = not life.links or any(all(map(self._lasts, link)) for link in life.links)
        return -life.tail_rate if viable and (divides or any(map(self._lasts, life.fertility.pieces))) else -math.inf

    @property
    def abscissa_error(self) -> float:
        """How far from the true abscissa a root may lie that cannot be told from it."""
        if self.rule.complete:
            return 8 * EPS * abs(self.abscissa)
        return 1 / self.rule.edges[-1] + (0 if self.life.exact_tail else TAIL_ERROR * abs(self.abscissa))

    def resolve(self, alpha: complex, tolerance: float = FULL) -> Rule:
        """The rule, improved until it suits an alpha right of the abscissa."""
        for _ in range(MOST_ROUNDS):
            if not self.improve(alpha, tolerance):
                break
        return self.rule

    def improve(self, alpha: complex, tolerance: float = FULL) -> bool:
        """Set `error` for this alpha, take one step to lower it if that is needed and possible, and say whether."""
        if self._checked == (self.rule, alpha):
            return False
        rule, edges = self.rule, self.rule.edges
        totals, means = rule.moments(alpha.real)
        present = totals > NOTHING / 2
        # Rounding an exponent of this size moves the integrand by as many units of round-off.
        noise = self._noise + 4 * EPS * (abs(alpha) * means + np.abs(totals) * present)
        self.error, self._checked = noise, (rule, alpha)
        if len(edges) == 1:
            return False
        with np.errstate(all="ignore"):
            levels = rule.sides - alpha.real * np.array([edges[:-1], edges[1:]])
            sizes = self._sizes(alpha.real, np.where(present, totals, np.inf), levels)
            terms = np.exp(np.minimum(rule.alive - alpha.real * rule.ages - sizes[:, :, None], 600))
            waves = np.exp(-1j * alpha.imag * rule.ages) if alpha.imag else 1.0
            misses = np.abs((rule.misses * terms * waves).sum(axis=2))
            changes = np.abs(levels[1] - levels[0]) + abs(alpha.imag) * np.diff(edges)
            wide = np.diff(edges) > 8 * NARROW * edges[1:]
            if (steep := wide & (changes > STEEP)).any():
                bounds = rule.weights.sum(axis=2) * np.exp(np.minimum(levels.max(axis=0) - sizes, 600))
                misses = np.where(steep, np.fmax(misses, bounds), misses)
            beyond = 0.0 if rule.complete else 10 * (rule.weights * terms)[:, -1].sum(axis=1) * self._last_panels
        self.error = noise + misses.sum(axis=1) + beyond
        allowed = np.maximum(tolerance, noise)
        added = self._splits(alpha, misses / allowed[:, None], wide, steep, levels)
        top = edges[-1]
        if not rule.complete and (np.any(beyond > allowed) or self._outlived(alpha.real, levels[1, -1], sizes[:, -1])):
            top = self._further()
        if top == edges[-1] and not added.size:
            return False
        self._rebuild(added, top)
        return True

    def extend(self) -> bool:
        """Take in greater ages, if any are left."""
        top = self._further()
        if more := top > self.rule.edges[-1]:
            self._rebuild(np.empty(0), top)
        return more

    def converges(self, alpha: float) -> bool:
        """Whether the integrals are finite at this alpha. If they are, the rule is left resolved for it."""
        life = self.life
        at_edge = alpha <= 0 and alpha <= self.abscissa
        if at_edge:
            immortal = life.exit.constant_from < math.inf and not life.tail_rate
            endless = immortal and (TIME in self._kinds or life.fertility.tail_rate() > 0)
            if alpha < self.abscissa or self.rule.has_tail or endless:
                return False
        self.resolve(alpha)
        return not (at_edge and self.diverges())

    def diverges(self) -> bool:
        """Whether an integral is infinite at the abscissa itself, judged by the last two octaves of age."""
        if self.rule.complete:
            return self.rule.has_tail
        (ages, logs), top = self.rule.points, self.rule.edges[-1]
        logs = logs - self.abscissa * ages
        last, before = (
            np.logaddexp.reduce(logs[:, (ages < top / n) & (ages > top / n / 2)], axis=None) for n in (1, 2)
        )
        return bool(last > max(before - 0.003, NOTHING / 2))

    @property
    def _last_panels(self) -> float:
        """How many panels as wide as the last would fill the range."""
        return self.rule.edges[-1] / (self.rule.edges[-1] - self.rule.edges[-2])

    def _lasts(self, factor: Factor) -> bool:
        if not isinstance(factor, Piece):
            return factor > 0
        return factor.tail_rate() > 0 or bool(factor.rate(np.array([1e4 * self._first]))[0] > 0)

    def _sizes(self, alpha: float, totals: Floats, levels: Floats) -> Floats:
        """(row, panel): the log of the size against which each panel's error counts."""
        if self._marks is None:
            return totals[:, None]
        starts = self.rule.edges[:-1]
        latest = self._marks[np.searchsorted(self._marks, starts, side="right") - 1]
        return totals[:, None] + np.minimum(levels[0, np.searchsorted(starts, latest)], 0)

    def _outlived(self, alpha: float, level: float, sizes: Floats) -> bool:
        """Whether enough individuals pass the last edge for later events to matter, although none are in sight."""
        unseen = level > min(sizes.min(), 0) + math.log(EPS)
        return bool(unseen and (alpha > 0 or alpha > -self.life.tail_rate or sizes.min() == np.inf))

    def _splits(self, alpha: complex, misses: Floats, wide: Any, steep: Any, levels: Floats) -> Floats:
        """New edges within the panels whose `misses`, in units of what is allowed, matter."""
        edges, worst = self.rule.edges, misses.max(axis=0) * wide
        (before, was), total = self._history, float(worst.sum())
        if total <= 1 or len(edges) > self._most:
            return np.empty(0)
        rough = worst > max(1 / len(worst), worst.max() * 1e-9)
        graded = np.flatnonzero(rough & steep)
        if not graded.size and abs(alpha - before) <= 1e-9 * abs(alpha) and was / 1.5 < total < 1e6:
            return np.empty(0)  # What is left is noise in the laws themselves.
        self._history = alpha, math.inf if graded.size else total  # type: ignore[assignment]
        widths = np.diff(edges)
        added = [(edges[:-1][rough, None] + widths[rough, None] * np.array([0.25, 0.5, 0.75])).ravel()]
        for at in graded:
            fall = levels[0, at] - levels[1, at]
            steps = widths[at] * 0.5 ** np.arange(3, math.log2(min(abs(fall) + 1, 2.0**40)))
            added.append(edges[at] + steps if fall > 0 else edges[at + 1] - steps)
        return np.concatenate(added)

    def _further(self) -> float:
        """The next last edge: a power of two times the present one, unless life ends first."""
        top, rate = self.rule.edges[-1], self.life.tail_rate if self._stretch > 16 else 0.0
        if self.rule.complete:
            return top
        limit = (FARTHEST if self.life.exact_tail else FARTHEST_ROUGH) / rate if 0 < rate < math.inf else math.inf
        room = min(limit, self._first * OLDEST) / top
        stretch, self._stretch = self._stretch, min(self._stretch * 4, 2.0**12)
        return top if room < 2 else min(top * min(stretch, 2.0 ** math.floor(math.log2(room))), self.life.end)

    def _rebuild(self, added: Floats, top: float) -> None:
        edges = [self.rule.edges, added]
        if top > (last := self.rule.edges[-1]):
            octaves = last * 2.0 ** np.arange(1, math.log2(top / last))
            edges += [octaves, np.array([top]), self.life.edges(top), atom_edges(self.life)]
        self.rule = self._build(edges, top)

    def _build(self, parts: list, top: float) -> Rule:
        edges = np.unique(np.concatenate(parts))
        rule = build_rule(self.life, self._kinds, edges[edges <= top])
        return replace(rule, tail_logs=np.full(len(rule.weights), NOTHING), complete=True) if self._closed else rule


def _first_range(life: Life) -> float:
    """An age that few outlive, found cheaply, or from which nothing changes."""
    if life.constant_from < math.inf:
        return life.constant_from
    known = [life.end]
    for piece in life.exit.pieces:
        if isinstance(piece, Waiting):
            known.append(1.5 * piece.edges(0.0)[-1])
        elif isinstance(piece, Steps):
            known.append(float(piece.age_at(np.array(50.0))))
        else:
            known.append(life.reach(100.0))
    top = min(known) if min(known) < OLDEST else min(life.horizon, 64 * life.scale)
    # Tables and atoms are taken whole: what they hold at great ages cannot be guessed from what comes before.
    stated = [piece.constant_from for piece in life.pieces if piece.constant_from < math.inf]
    return max(top, 1.5 * max([0.0, *stated, *life.atom_ages[-1:]]))
