"""Functions of age that are made of others: a law times a factor, and what is left of a chance of 1."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._util.checks import Floats
from .._util.errors import ModelError
from .hazard import Atoms, Hazard
from .piece import Piece, Steps
from .tails import Tail

# Between their edges both a factor and a rate are close to polynomials of degree 15, whose product this integrates.
_NODES, _WEIGHTS = leggauss(16)


def hazard_times(base: Hazard, factor: float | Piece, label: str, fertility: bool = False) -> Hazard:
    """A hazard times a number or a function of age.

    Survival is raised to the power of the factor f, so an atom's chance q becomes 1 - (1 - q)**f. The atoms of a
    `fertility` are numbers of births, which are multiplied by f.
    """
    if factor == 0:
        return Hazard()
    pieces = [_piece_times(piece, factor, label) for piece in base.pieces]
    if not base.atoms:
        return Hazard(pieces)
    atoms = _atoms_times(base, factor, fertility)
    return Hazard(pieces, [atoms] if atoms[0].size else [])


def _piece_times(piece: Piece, factor: float | Piece, label: str) -> Piece:
    if isinstance(factor, Piece):
        return Modulated(piece, factor, label)
    if isinstance(piece, Steps):
        return piece.times(factor)
    return piece if factor == 1 else Scaled(piece, factor)


def _atoms_times(base: Hazard, factor: float | Piece, fertility: bool) -> Atoms:
    ages = base.atom_ages
    if isinstance(factor, Piece):
        factor.check(float(ages[-1]))
        factors = factor.rate(ages)
    else:
        factors = np.full(len(ages), factor)
    kept = factors > 0
    if fertility:
        return ages[kept], factors[kept] * base.atom_counts[kept]
    with np.errstate(divide="ignore"):
        return ages[kept], -np.expm1(factors[kept] * np.log1p(-base.atom_chances[kept]))


class Combined(Piece):
    """A function of other pieces, which is rough or faulty wherever one of them is."""

    def __init__(self, parts: Sequence[Piece]) -> None:
        self._parts = tuple(parts)
        self.constant_from = max(part.constant_from for part in parts)
        self.tabulated = any(part.tabulated for part in parts)

    def breaks(self, upto: float) -> Floats:
        return np.unique(np.concatenate([part.breaks(upto) for part in self._parts]))

    def edges(self, upto: float) -> Floats:
        return np.unique(np.concatenate([part.edges(upto) for part in self._parts]))

    def fault(self, upto: float) -> tuple[float, str] | None:
        faults = [part.fault(upto) for part in self._parts]
        return min(filter(None, faults), default=None)

    @property
    def sudden_end(self) -> float:  # type: ignore[override]
        return min(part.sudden_end for part in self._parts)


class Scaled(Combined):
    """A rate times a positive number."""

    def __init__(self, base: Piece, factor: float) -> None:
        super().__init__([base])
        self._base = base
        self._factor = factor
        self.exact_tail = base.exact_tail

    @property
    def end(self) -> float:  # type: ignore[override]
        return self._base.end

    def cumulative(self, age: Floats) -> Floats:
        return self._factor * self._base.cumulative(age)

    def rate(self, age: Floats) -> Floats:
        return self._factor * self._base.rate(age)

    def age_at(self, level: Floats) -> Floats:
        return self._base.age_at(np.asarray(level) / self._factor)

    def tail_rate(self) -> float:
        return self.tail.rate

    @property
    def tail(self) -> Tail:
        return self._base.tail * Tail.exactly(self._factor)


class Modulated(Combined):
    """A rate h times a function of age f.

    Over a panel, the integral of f h is f at the middle times the exact integral of h, plus a Gauss rule for the
    remainder. The remainder vanishes on the narrow panels beside a singularity of h, where no rule could follow h.
    """

    def __init__(self, base: Piece, factor: Piece, label: str) -> None:
        super().__init__([base, factor])
        self._base = base
        self._factor = factor
        self._table = (np.zeros(1), np.zeros(1))  # the panels' edges, and the integral up to each
        if base.end < math.inf and not factor.rate(np.array([base.end * (1 - 1e-12)]))[0] > 0:
            raise ModelError(
                f"{label} is zero times infinity at age {base.end:g}, where its base ends. "
                "Keep the factor positive there, or use a base without an upper bound, such as a gamma law."
            )

    @property
    def end(self) -> float:  # type: ignore[override]
        return min(self._base.end, self._factor.end)

    def rate(self, age: Floats) -> Floats:
        factor = self._factor.rate(age)
        return factor * np.where(factor > 0, self._base.rate(age), 0.0)

    def cumulative(self, age: Floats) -> Floats:
        age = np.asarray(age, dtype=float)
        edges, sums = self._table_upto(float(age[age < self.end].max(initial=0)))
        inside = age < self.end
        panel = np.searchsorted(edges, age[inside], side="right") - 1
        result = np.full(age.shape, np.inf)
        result[inside] = sums[panel] + self._integral(edges[panel], age[inside])
        return result

    def tail_rate(self) -> float:
        return self.tail.rate

    @property
    def tail(self) -> Tail:
        if any(part.constant_from < math.inf and not part.tail_rate() for part in self._parts):
            return Tail.exactly(0.0)
        return self._base.tail * self._factor.tail

    def _table_upto(self, age: float) -> tuple[Floats, Floats]:
        edges, sums = self._table
        if age > edges[-1]:
            found = self.edges(age)
            added = found[(found > edges[-1]) & (found <= age)]
            parts = self._integral(np.append(edges[-1], added)[:-1], added)
            edges = np.append(edges, added)
            sums = np.append(sums, sums[-1] + np.cumsum(parts))
            self._table = (edges, sums)
        return edges, sums

    def _integral(self, low: Floats, high: Floats) -> Floats:
        """The integral between ages that lie within one panel."""
        middle = (low + high) / 2
        half = (high - low) / 2
        nodes = middle[:, None] + half[:, None] * _NODES
        central = self._factor.rate(middle)
        with np.errstate(all="ignore"):
            exact = central * (self._base.cumulative(high) - self._base.cumulative(low))
            remainder = (self._factor.rate(nodes) - central[:, None]) * self._base.rate(nodes)
            # A node that rounds to the singularity itself has no weight to speak of.
            remainder = np.where(np.isfinite(remainder), remainder, 0.0) @ _WEIGHTS * half
        return np.where(np.isnan(exact), np.inf, np.maximum(exact + remainder, 0))


class Complement(Combined):
    """What other chances leave of `whole`."""

    def __init__(self, whole: float, others: Sequence[Piece]) -> None:
        super().__init__(others)
        self._whole = whole

    def cumulative(self, age: Floats) -> Floats:
        return np.maximum(self._whole * age - sum(part.cumulative(age) for part in self._parts), 0.0)

    def rate(self, age: Floats) -> Floats:
        return np.maximum(self._whole - sum(part.rate(age) for part in self._parts), 0.0)

    def tail_rate(self) -> float:
        return max(self._whole - sum(part.tail_rate() for part in self._parts), 0.0)
