"""Any rate that depends on age alone, in the one form that the numerics use."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from .piece import Piece
from .tails import Tail

# An age this close below an atom, relatively, has reached it: 0.1 + 0.1 + 0.1 must count as three times 0.1.
SNAP = 1e-10

Atoms = tuple[Floats, Floats]  # ages, and the chance of the event there for those who arrive (or their mean births)

_NO_AGES: Floats = np.empty(0)


def distinct(ages: Floats) -> tuple[Floats, Ints]:
    """The sorted ages, with those that differ only by round-off as one, and the place of each given age among them."""
    unique, index = np.unique(ages, return_inverse=True)
    new = np.diff(unique, prepend=-np.inf) > SNAP * unique
    return unique[new], (np.cumsum(new) - 1)[index]


class Hazard:
    """A sum of continuous pieces and atoms.

    Attributes
    ----------
    pieces : tuple of Piece
    atom_ages : (n,) array
        Sorted ages at which the event has a positive chance.
    atom_chances : (n,) array
        That chance, for an event that ends the individual.
    atom_counts : (n,) array
        The expected number of events there, for one that does not (fertility).
    """

    def __init__(self, pieces: Sequence[Piece] = (), atoms: Sequence[Atoms] = ()) -> None:
        self.pieces = tuple(pieces)
        self._atoms = tuple(atoms)
        self.atom_ages = self.atom_counts = self.atom_chances = self._spared = self._reached = _NO_AGES
        if not atoms:
            return
        ages, amounts = (np.concatenate(column) for column in zip(*atoms, strict=True))
        self.atom_ages, index = distinct(ages)
        self.atom_counts = np.bincount(index, amounts).astype(float)
        with np.errstate(divide="ignore"):
            log_spared = np.bincount(index, np.log1p(-np.minimum(amounts, 1)))
        self.atom_chances = -np.expm1(log_spared)
        self._spared = np.append(0.0, np.cumsum(log_spared))
        self._reached = self.atom_ages * (1 - SNAP)

    @property
    def atoms(self) -> tuple[Atoms, ...]:
        """The sets of atoms that it was made of."""
        return self._atoms

    def __bool__(self) -> bool:
        return bool(self.pieces or self._atoms)

    def __add__(self, other: "Hazard") -> "Hazard":
        if not (self and other):
            return other or self
        return Hazard(self.pieces + other.pieces, self._atoms + other._atoms)

    def closed(self) -> "Hazard":
        """With a certain atom wherever a function, as far as it has been tabulated, leaps to infinity."""
        ends = [piece.sudden_end for piece in self.pieces if piece.sudden_end < self.end]
        return self + Hazard(atoms=[(np.array([min(ends)]), np.ones(1))]) if ends else self

    @cached_property
    def end(self) -> float:
        """The age by which the event is certain, or inf."""
        ends = [piece.end for piece in self.pieces]
        if self._atoms:
            ends += self.atom_ages[self.atom_chances == 1][:1].tolist()
        return min(ends, default=math.inf)

    @property
    def infinite_from(self) -> float:
        """The age from which the continuous part is infinite, as far as it has been tabulated; or inf."""
        return min((min(piece.end, piece.sudden_end) for piece in self.pieces), default=math.inf)

    @property
    def constant_from(self) -> float:
        """The age past which the rate is known to be constant, or inf."""
        return max([piece.constant_from for piece in self.pieces] + self.atom_ages[-1:].tolist(), default=0.0)

    def cumulative(self, age: Floats) -> Floats:
        """The integral of the continuous part from age 0."""
        parts = [piece.cumulative(age) for piece in self.pieces]
        return sum(parts[1:], parts[0]) if parts else np.zeros(np.shape(age))

    def rate(self, age: Floats) -> Floats:
        """Point values of the continuous part."""
        parts = [piece.rate(age) for piece in self.pieces]
        return sum(parts[1:], parts[0]) if parts else np.zeros(np.shape(age))

    def atoms_passed(self, age: Floats) -> np.ndarray:
        """How many atoms lie at or below each age."""
        return np.searchsorted(self._reached, age, side="right")

    def log_spared(self, age: Floats) -> Floats:
        """The log of the chance of passing all atoms up to and including each age."""
        return self._spared[self.atoms_passed(age)] if self._atoms else np.zeros(np.shape(age))

    def log_survival(self, age: Floats) -> Floats:
        """The log of the chance of no event up to and including each age."""
        return self.log_spared(age) - self.cumulative(age) if self._atoms else -self.cumulative(age)

    def scale(self) -> float:
        """Roughly, the age by which the event has a fair chance; inf if it never has."""
        ages = [float(piece.age_at(np.array([0.17]))[0]) for piece in self.pieces]
        return min([*ages, *self.atom_ages[:1].tolist()], default=math.inf)

    def tail_rate(self) -> float:
        """The long-run average of the continuous part at great ages."""
        return sum((piece.tail_rate() for piece in self.pieces), 0.0)

    @cached_property
    def tail(self) -> Tail:
        """`tail_rate`, with bounds on it."""
        return sum((piece.tail for piece in self.pieces), Tail.exactly(0.0))

    def draw(self, rng: np.random.Generator, age: Floats) -> Floats:
        """The age of the next event, after any atom at the present age; inf if none comes."""
        result = np.full(age.shape, np.inf)
        for piece in self.pieces:
            np.minimum(result, piece.draw(rng, age), out=result)
        if self._atoms:
            # Capping a certain atom's weight keeps the sums finite, and no exponential draw comes near the cap.
            sums = np.append(0.0, np.cumsum(-np.log(np.maximum(1 - self.atom_chances, 1e-300))))
            level = sums[self.atoms_passed(age)] + rng.standard_exponential(age.shape)
            np.minimum(result, np.append(self.atom_ages, np.inf)[np.searchsorted(sums[1:], level)], out=result)
        return result
