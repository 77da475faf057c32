"""Follows individuals along characteristics through one step, and counts their events.

Along a line the numbers n of the types obey dn/dt = -(rates of leaving) n + switches in + arrivals. Without the last
two terms the solution is an exponential. With them it is found piece by piece: see `coupled`.
"""

from functools import cached_property

import numpy as np

from ..._util.checks import Floats
from ..laws import ALIVE
from ..state import EMIGRANTS, IMMIGRANTS, SWITCHES
from .coupled import CoupledPieces, Switches
from .line_rates import LineRates, RatesAlong

# Above this fall of log-survival over a piece, the exits at its nodes are scaled to add up to the fall exactly.
LEAST_SCALED_FALL = 1e-3


class Transport:
    """What one step's `rates` do along some lines. `widths` are the ranges of age that the lines stand for.

    If the step is `reused`, the fate of one individual of each type on each line is found once and then combined.
    """

    def __init__(self, along: RatesAlong, rates: LineRates, widths: Floats | None, reused: bool) -> None:
        self._along = along
        self._laws = along.laws
        self._lines = along.lines
        self._rates = rates
        self._reused = reused
        self._arrivals = None
        if rates.arrivals is not None and widths is not None:
            self._arrivals = rates.arrivals * widths[self._lines.line]
        self._coupled = bool(self._laws.switches) or rates.inflow is not None or self._arrivals is not None
        self._weights = np.append(self._lines.basis.weights, 1.0)[:, None]
        self._atom_events, self._atom_switches, self._pass_atoms = self._atoms()
        self.rows = self._rows()

    def borrow_from(self, earlier: "Transport") -> None:
        """Take over what an earlier step on the same lines has found, if the same rates end lives in both."""
        if earlier._rates.falls is self._rates.falls and earlier._rates.switches is self._rates.switches:
            found = vars(earlier)
            vars(self).update({name: found[name] for name in ("_spared", "_coupled_rounds", "fates") if name in found})

    def carry(self, starts: Floats, arrival_unit: Floats | None = None) -> tuple[Floats, Floats]:
        """The events (type, row, m) of the individuals `starts` (type, line), and those left on each line.

        With an `arrival_unit` (type,), which is one individual on each type's scale, the arrivals join them.
        """
        arriving = self._arrivals is not None and arrival_unit is not None
        if self._reused:
            present, ends = self.fates
            amounts = starts[self._laws.origins]
            present = _sum_over_origins(present, amounts[:, :, None, self._lines.line])
            ends = _sum_over_origins(ends, amounts)
            if arriving and arrival_unit is not None:
                present = present + self._of_arrivals[0] * arrival_unit[:, None, None]
                ends = ends + self._of_arrivals[1] * arrival_unit[:, None]
        else:
            (present,), (ends,) = self._follow(starts[None], arrival_unit if arriving else None)
        events = self._tested(self.rows * present[:, None])
        if arriving and arrival_unit is not None:
            events += self._arrival_events * arrival_unit[:, None, None]
        return events, ends

    @cached_property
    def fates(self) -> tuple[Floats, Floats]:
        """Of one individual of each origin on each line: who is there (origin, type, node + 1, piece), and is left."""
        laws = self._laws
        itself = laws.origins == np.arange(laws.size)
        return self._follow(itself[:, :, None] * np.ones(len(self._lines.starts)), None)

    @cached_property
    def stayers(self) -> Floats:
        """(1, type, node + 1, piece): the chance that one who starts on each line is there, and has never switched."""
        lines = self._lines
        alive = np.ones((self._laws.size, len(lines.starts)))
        present = np.empty((self._laws.size, *lines.ages.shape))
        for pieces, coupled in zip(lines.rounds, self._coupled_rounds, strict=True):
            present[..., pieces] = coupled.stayers * alive[:, None, lines.line[pieces]]
            passing = 1.0 if self._pass_atoms is None else self._pass_atoms[:, pieces]
            alive[:, lines.line[pieces]] = present[:, -1, pieces] * passing
        return present[None]

    @cached_property
    def _of_arrivals(self) -> tuple[Floats, Floats]:
        present, ends = self._follow(np.zeros((1, self._laws.size, len(self._lines.starts))), np.ones(self._laws.size))
        return present[0], ends[0]

    @cached_property
    def _arrival_events(self) -> Floats:
        assert self._arrivals is not None
        laws = self._laws
        events = np.zeros((laws.size, laws.rows, self._lines.tests.shape[1]))
        for flow, rates in zip((IMMIGRANTS, EMIGRANTS), self._tested(self._arrivals * self._weights), strict=True):
            if flow in laws.flows:
                events[:, laws.row_of(flow)] = rates
        return events

    def _tested(self, at_nodes: Floats) -> Floats:
        tests = self._lines.tests
        return (at_nodes.reshape(-1, len(tests)) @ tests).reshape(*at_nodes.shape[:-2], -1)

    def _atoms(self) -> tuple[Floats | None, Floats | None, Floats | None]:
        """At each piece's end, per individual who gets there: events by cause, switches, and who passes unchanged."""
        if not self._laws.atom_ages.size:
            return None, None, None
        events = self._rates.events[:, :, -1].copy()
        left = np.ones(events.shape[1:])
        for cause in (1, 2, 3):
            passing = np.exp(-events[cause])
            events[cause] = -np.expm1(-events[cause]) * left
            left *= passing
        switches = self._rates.switches[:, -1].copy()
        for at, switch in enumerate(self._laws.switches):
            passing = np.exp(-switches[at])
            switches[at] = -np.expm1(-switches[at]) * left[switch.source]
            left[switch.source] *= passing
        return events, switches, left

    def _rows(self) -> Floats:
        """(type, row, node + 1, piece): the events that one individual at each node stands for."""
        laws = self._laws
        rates = self._rates
        events = rates.events * self._weights
        if self._atom_events is not None:
            events[:, :, -1] = self._atom_events
        rows = np.zeros((laws.size, laws.rows, *events.shape[2:]))
        rows[:, ALIVE] = self._along.lengths * self._weights
        for flow in laws.flows:
            if flow <= EMIGRANTS:
                rows[:, laws.row_of(flow)] = events[flow]
        if rates.inflow is not None:
            rows[:, laws.row_of(IMMIGRANTS)] = rates.inflow * self._weights
        if laws.switches:
            switches = rates.switches * self._weights
            if self._atom_switches is not None:
                switches[:, -1] = self._atom_switches
            for switch, each in zip(laws.switches, switches, strict=True):
                rows[switch.source, laws.row_of(SWITCHES)] += each
        if laws.weighted:
            rows[:, laws.flow_rows.stop : laws.birth_rows.start] = rows[:, ALIVE, None] * self._along.size_weights
        rows[:, laws.birth_rows] = (events[0] + rates.offspring * events[1])[:, None] * rates.channels
        return rows

    def _follow(self, starts: Floats, arrival_unit: Floats | None) -> tuple[Floats, Floats]:
        """From `starts` (origin, type, line): who is at each node, and who is on each line at the step's end."""
        lines = self._lines
        alive = starts.copy()
        present = np.empty((*starts.shape[:2], *lines.ages.shape))
        source = None
        if arrival_unit is not None and self._arrivals is not None:
            source = (self._arrivals[0] - self._arrivals[1]) * arrival_unit[:, None, None]
        for number, pieces in enumerate(lines.rounds):
            entering = alive[:, :, None, lines.line[pieces]]
            if self._coupled:
                arrivals = None if source is None else source[:, :-1, pieces]
                coupled = self._coupled_rounds[number]
                present[..., pieces] = coupled.follow(entering, arrivals, self._along.slack)
            else:
                np.multiply(entering, self._spared[..., pieces], out=present[..., pieces])
            leaving = self._past_atoms(present[:, :, -1, pieces], pieces)
            alive[:, :, lines.line[pieces]] = leaving if source is None else leaving + source[:, -1, pieces]
        return present, alive

    def _past_atoms(self, arriving: Floats, pieces: slice) -> Floats:
        if self._pass_atoms is None or self._atom_switches is None:
            return arriving
        result = arriving * self._pass_atoms[:, pieces]
        for switch, chance in zip(self._laws.switches, self._atom_switches, strict=True):
            if switch.target >= 0:
                result[:, switch.target] += arriving[:, switch.source] * chance[pieces]
        return result

    @cached_property
    def _spared(self) -> Floats:
        """(type, node + 1, piece): the chance of lasting from the piece's start."""
        falls = np.maximum(self._rates.falls, -1)
        spared = np.exp(-falls)
        shape = np.exp(falls[:, :-1].min(axis=1, keepdims=True) - falls[:, :-1])
        exits = self._lines.basis.weights @ (shape * self._rates.events[1:, :, :-1].sum(axis=0))
        scaled = (falls[:, -1] > LEAST_SCALED_FALL) & (exits > 0)
        factor = -np.expm1(-falls[:, -1]) / np.where(scaled, exits, 1)
        np.multiply(shape, factor[:, None], out=spared[:, :-1], where=scaled[:, None])
        return spared

    @cached_property
    def _coupled_rounds(self) -> list[CoupledPieces]:
        """The pieces of each round, with the rates that couple their types."""
        laws = self._laws
        rates = self._rates
        switching = rates.switches[:, :-1]
        leaving = rates.events[1:, :, :-1].sum(axis=0)
        for switch, each in zip(laws.switches, switching, strict=True):
            leaving[switch.source] += each
        if rates.inflow is not None:
            leaving -= rates.inflow[:, :-1]
        rounds = []
        for pieces in self._lines.rounds:
            switches = [
                Switches(sources, targets, switching[chosen, :, pieces])
                for chosen, sources, targets in laws.switch_diagonals
            ]
            rounds.append(CoupledPieces(self._lines.basis, leaving[..., pieces], switches))
        return rounds


def _sum_over_origins(fates: Floats, amounts: Floats) -> Floats:
    return fates[0] * amounts[0] if len(fates) == 1 else (fates * amounts).sum(axis=0)
