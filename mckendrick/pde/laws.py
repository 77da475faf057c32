"""A model as the scheme sees it: cut down to the types that can appear, with the rows in which events are counted."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._util.checks import Floats, Ints
from ..model.hazard import Hazard, distinct
from ..model.life import Life, factor_at
from ..model.model import Model, immigrants, life_cycle
from ..model.piece import Piece
from ..model.switching import Switch
from ..model.varying import Varying
from .planning.lattice import common_step
from .scheme.indices import as_slice
from .scheme.moments import exits_of
from .state import BIRTHS, DIVISIONS, EMIGRANTS, FLOWS, IMMIGRANTS, SWITCHES

# The first row of every array of events counts those who are alive.
ALIVE = 0
# A lattice of atoms is coarse if it has at most this many points up to the last of them.
MOST_LATTICE_POINTS = 200


class Laws:
    """The laws of the types `members` of a model. Here the types are numbered by their place among the members.

    Events come in arrays (type, row, node) that hold rates at the Gauss nodes of a step. The rows are `ALIVE`, one for
    each of `flows`, one for each rate in `weighted`, and last the `channels` of births.
    """

    def __init__(self, model: Model, members: Ints) -> None:
        self.cycle = life_cycle(model)
        self.members = members
        self.size = len(members)
        self.lives = tuple(self.cycle.lives[at] for at in members)
        self.types_by_life: dict[Life, list[int]] = {}
        for at, life in enumerate(self.lives):
            self.types_by_life.setdefault(life, []).append(at)
        numbers = {life: number for number, life in enumerate(self.types_by_life)}
        self.life_numbers = np.array([numbers[life] for life in self.lives])
        self.place = np.full(len(self.cycle.types), -1)
        self.place[members] = np.arange(self.size)
        # A switch to a type that is not followed has the target -1, and is a loss.
        self.switches = tuple(
            Switch(int(self.place[each.source]), int(self.place[each.target]), each.hazard, each.varying)
            for each in self.cycle.switches
            if self.place[each.source] >= 0
        )
        self.arrivals = immigrants(model)
        self.ends = np.array([life.end for life in self.lives])

        rates = [rate for life in self.types_by_life for rate in life.all_varying]
        rates += [rate for switch in self.switches for rate in switch.varying]
        rates += [each.factor for each in self.arrivals if each.factor]
        self.varying: tuple[Varying, ...] = tuple(dict.fromkeys(rates))
        self.crowded = any(rate.crowded for rate in self.varying)
        self.weighted = [rate for rate in self.varying if rate.crowded and rate.weights is not None]

        self.flows = self._flows()
        self.channels = max(life.channels for life in self.types_by_life)
        self.rows = 1 + len(self.flows) + len(self.weighted) + self.channels
        self.flow_rows = slice(1, 1 + len(self.flows))
        self.birth_rows = slice(self.rows - self.channels, self.rows)

    def _flows(self) -> list[int]:
        lives = self.types_by_life
        flows = {cause for life in lives for cause in (1, 2, 3) if life.hazards[cause] or life.varying[cause]}
        flows |= {IMMIGRANTS if each.sign > 0 else EMIGRANTS for each in self.arrivals}
        if any(life.inflow for life in lives):
            flows.add(IMMIGRANTS)
        if self.switches:
            flows.add(SWITCHES)
        return sorted(flows)

    def row_of(self, flow: int) -> int:
        """The row that counts one of `flows`."""
        return 1 + self.flows.index(flow)

    def size_weights(self, ages: Floats) -> Floats:
        """(1 + weighted rate, type, *ages.shape): the weight of each age in the plain sizes, and in those of a rate."""
        weights = np.ones((1 + len(self.weighted), self.size, *ages.shape))
        for row, rate in enumerate(self.weighted, 1):
            assert rate.weights is not None
            weights[row] = [factor_at(rate.weights[at], ages) for at in self.members]
        return weights

    def weight_breaks(self, oldest: float) -> Floats:
        """The ages, to at least `oldest`, at which those weights jump."""
        weights = {weight for rate in self.weighted for weight in rate.weights or () if isinstance(weight, Piece)}
        return np.concatenate([np.empty(0), *(weight.breaks(oldest) for weight in weights)])

    def rows_of(self, life: Life) -> list[int]:
        """Where the rows of a life's moments belong."""
        first_channel = self.birth_rows.start
        return [ALIVE, *map(self.row_of, exits_of(life)), *range(first_channel, first_channel + life.channels)]

    @cached_property
    def separable(self) -> bool:
        """Whether every rate is a sum of a function of age and a function of time or of the plain population.

        Then the weights of a step are those of the laws of age, times factors that all ages share.
        """
        if self.switches or any(rate.uses_age or rate.base or rate.weights for rate in self.varying):
            return False
        if self.older_arrivals:
            return False
        for life in self.types_by_life:
            inherits_by_age = bool(life.links) or not isinstance(life.offspring, float)
            varying_births = life.varying[0] or life.varying[1]
            if life.inflow or (inherits_by_age and varying_births):
                return False
            if any(isinstance(factor, Varying) for factor in life.factors):
                return False
        return True

    @cached_property
    def shortest_scale(self) -> float:
        """The shortest span of age over which much happens in any life."""
        return min(life.scale for life in self.types_by_life)

    @cached_property
    def of_age_alone(self) -> bool:
        """Whether a cohort's fate follows from the laws of its own life, so that it needs no steps."""
        return self.separable and not self.crowded and not any(life.all_varying for life in self.types_by_life)

    @cached_property
    def gradual_births(self) -> bool:
        """Whether the laws of age give any births other than at exact ages."""
        return any(life.fertile and (life.division.pieces or life.fertility.pieces) for life in self.types_by_life)

    @cached_property
    def plain_rates(self) -> set[Varying]:
        """The varying rates that are hazards themselves, and not factors or chances."""
        rates = [rate for life in self.types_by_life for rates in life.varying for rate in rates]
        rates += [rate for switch in self.switches for rate in switch.varying]
        return {rate for rate in rates if rate.base is None}

    @cached_property
    def fertilities(self) -> set[Varying]:
        """The varying rates that serve as a fertility, and as no other hazard."""
        lives = self.types_by_life
        others = {rate for life in lives for rates in life.varying[1:] for rate in rates}
        others |= {rate for switch in self.switches for rate in switch.varying}
        return {rate for life in lives for rate in life.varying[0]} - others

    @cached_property
    def added_rates(self) -> dict[Varying, Floats]:
        """For each varying rate of separable laws, (type, row + 1): what it adds to each row, and to all losses."""
        uses: dict[Varying, Floats] = {}
        for life, types in self.types_by_life.items():
            for cause, rates in enumerate(life.varying):
                for rate in rates:
                    table = uses.setdefault(rate, np.zeros((self.size, self.rows + 1)))
                    if cause:
                        table[types, self.row_of(cause)] += 1
                        table[types, -1] += 1
                    if cause <= DIVISIONS:
                        table[types, self.birth_rows.start] += life.offspring if cause else 1  # type: ignore[arg-type]
        return uses

    @cached_property
    def shared_loss(self) -> bool:
        """Whether all that varies is a loss that every type shares, which only multiplies the solution."""
        if not self.separable or self.arrivals:
            return False
        tables = self.added_rates.values()
        return all((table[:, -1] == table[0, -1]).all() and not table[:, self.birth_rows].any() for table in tables)

    @cached_property
    def newborn_arrivals(self) -> list[tuple[Floats, Varying | None]]:
        """The immigrants of age 0: their numbers by type, each with its factor."""
        found: list[tuple[Floats, Varying | None]] = []
        for each in self.arrivals:
            founders = each.founders
            if (newborn := founders.ages == 0).any():
                counts = np.bincount(self.place[founders.types[newborn]], founders.counts[newborn], self.size)
                found.append((counts.astype(float), each.factor))
        return found

    @cached_property
    def older_arrivals(self) -> bool:
        """Whether anybody comes or is taken out at an age above 0."""
        return any(each.founders.spreads or each.founders.ages.any() for each in self.arrivals)

    @cached_property
    def arrival_totals(self) -> Floats:
        """(type,): all who come or are taken out in unit time, without any factor."""
        return sum(each.founders.by_type(len(self.place)) for each in self.arrivals)[self.members]  # type: ignore[index]

    @cached_property
    def oldest_arrival(self) -> float:
        """The greatest age at which anybody comes or is taken out."""
        return max((each.founders.oldest for each in self.arrivals), default=0.0)

    @cached_property
    def hazards(self) -> list[Hazard]:
        """Every distinct law of age: of the lives, of the switches, and those that varying rates multiply."""
        found = [hazard for life in self.types_by_life for hazard in (*life.hazards, life.inflow)]
        found += [switch.hazard for switch in self.switches]
        found += [rate.base for rate in self.varying if rate.base]
        return [hazard for hazard in dict.fromkeys(found) if hazard]

    @cached_property
    def has_pole(self) -> bool:
        """Whether any hazard is infinite at birth or at one of its breaks."""
        pieces = {piece for hazard in self.hazards for piece in hazard.pieces}
        return any(np.isposinf(piece.rate(np.append(0.0, piece.breaks(0.0)))).any() for piece in pieces)

    @cached_property
    def atom_ages(self) -> Floats:
        """The exact ages at which anything can happen."""
        ages = [hazard.atom_ages for hazard in self.hazards if hazard.atom_ages.size]
        return distinct(np.concatenate(ages))[0] if ages else np.empty(0)

    @cached_property
    def atoms_on_lattice(self) -> bool:
        """Whether all atoms are at multiples of one coarse step, as rounded durations are."""
        return common_step(self.atom_ages, self.atom_ages[-1] / MOST_LATTICE_POINTS) is not None

    @cached_property
    def mean_atom_age(self) -> float:
        """The least mean age of any law's atoms."""
        with_atoms = [hazard for hazard in self.hazards if hazard.atom_ages.size]
        return min(float(hazard.atom_ages.mean()) for hazard in with_atoms)

    @cached_property
    def links(self) -> tuple[Ints, Ints, Ints, Floats]:
        """For each way of having a viable daughter: her type, the mother's, the channel, and its share of that."""
        daughters, channels, shares = self.cycle.birth_entries
        mothers = self.cycle.channel_mother[channels]
        own_channels = channels - np.searchsorted(self.cycle.channel_mother, mothers)
        followed = (self.place[daughters] >= 0) & (self.place[mothers] >= 0)
        return self.place[daughters[followed]], self.place[mothers[followed]], own_channels[followed], shares[followed]

    @cached_property
    def viable_shares(self) -> Floats:
        """(type, channel): the share of the births in each channel that are viable."""
        _, mothers, channels, shares = self.links
        sums = np.bincount(mothers * self.channels + channels, shares, self.size * self.channels)
        return sums.astype(float).reshape(self.size, -1)

    @cached_property
    def rows_in_flows(self) -> Floats:
        """(flow, type, row): how much of each row's events counts in each of `FLOWS`."""
        shares = np.zeros((len(FLOWS), self.size, self.rows))
        for row, flow in enumerate(self.flows, self.flow_rows.start):
            shares[flow, :, row] = 1
        shares[BIRTHS, :, self.birth_rows] = self.viable_shares
        return shares

    @cached_property
    def groups(self) -> Ints:
        """A label for each type, which is shared by the types that switching connects."""
        pairs = np.array([(each.source, each.target) for each in self.switches if each.target >= 0], dtype=np.int32)
        if not pairs.size:
            return np.arange(self.size)
        graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(self.size, self.size))
        return csgraph.connected_components(graph, directed=False)[1].astype(np.intp)

    @cached_property
    def switch_diagonals(self) -> list[tuple[Ints, Ints | slice, Ints | slice]]:
        """The switches between followed types, by diagonal of their matrix: their numbers, sources and targets."""
        sources, targets = np.array([(each.source, each.target) for each in self.switches], np.intp).reshape(-1, 2).T
        diagonals = []
        for offset in np.unique((targets - sources)[targets >= 0]):
            chosen = np.flatnonzero((targets >= 0) & (targets - sources == offset))
            diagonals.append((chosen, as_slice(sources[chosen]), as_slice(targets[chosen])))
        return diagonals

    @cached_property
    def origins(self) -> Ints:
        """(origin, type): the types that an individual of each type may have been earlier in its life, or -1."""
        if not self.switches:
            return np.arange(self.size)[None]
        table = np.full((np.bincount(self.groups).max(), self.size), -1)
        for label in np.unique(self.groups):
            group = np.flatnonzero(self.groups == label)
            table[: len(group), group] = group[:, None]
        return table
