"""Where the next interval ends under crowding, after steps that were accepted or refused."""

import math

from ..._util.errors import ModelError
from ..planning.resolution import Interval
from .stepper import Crossed

# After a step has been halved, about this many pairs are taken before it is doubled again.
PAIRS_BEFORE_DOUBLING = 3
# This many refusals within this share of the pace mean that no step will do.
MOST_REFUSALS, LEAST_PROGRESS = 50, 0.25
# A population that grows by exp(this) meanwhile is blowing up.
BLOW_UP = math.log(100)


class StepControl:
    """The limits on the steps of a segment from `start`, whose steps last `pace` when nothing is in the way."""

    def __init__(self, start: float, pace: float) -> None:
        self._start = start
        self._pace = pace
        self._jump = math.inf
        self._refusals = 0
        self._since = (-math.inf, 0.0)
        self.longest = math.inf
        self.stuck = False

    def stop(self, now: float) -> float:
        """The time by which the next interval ends."""
        if self.longest == math.inf:
            return self._jump
        # Doubled steps go on from a whole number of them, so that the segment's lattice stays on grid lines.
        pair = 2 * self.longest
        pairs = (now - self._start) / pair
        if abs(2 * pairs - round(2 * pairs)) > 1e-6:
            return min(self._jump, now + PAIRS_BEFORE_DOUBLING * pair)
        return min(self._jump, self._start + (math.floor(pairs + 1e-6) + PAIRS_BEFORE_DOUBLING) * pair)

    def update(self, interval: Interval, crossed: Crossed) -> None:
        """Take note of how an interval went."""
        refused = crossed.refused
        now = crossed.time
        if refused is None:
            if now >= self._jump - 1e-9 * interval.duration:
                self._jump = math.inf
            elif interval.duration >= self.longest / 2:
                self.longest = 2 * self.longest if 2 * self.longest < self._pace else math.inf
            return
        if refused.jump is not None:
            self._jump = refused.jump
        elif refused.shorter:
            self.longest = interval.duration / 2
        self._count_refusal(crossed)

    def _count_refusal(self, crossed: Crossed) -> None:
        now = crossed.time
        if now > self._since[0] + LEAST_PROGRESS * self._pace:
            self._since = now, crossed.state.log_total
            self._refusals = 0
        self._refusals += 1
        too_short = self.stop(now) - now < 1e-12 * (abs(now) + self._pace)
        if self._refusals < MOST_REFUSALS and not too_short:
            return
        if crossed.state.log_total > self._since[1] + BLOW_UP:
            raise ModelError(
                f"The population blows up in finite time, near time {now:.3g}: ever shorter steps take it to ever "
                "larger sizes there. Ask for earlier times, or limit the rates that rise with the population."
            )
        self.stuck = True
        self._jump = self.longest = math.inf
