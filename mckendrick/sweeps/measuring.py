"""Builds and measures the model at each point of a batch. This is what runs on the workers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.parallel import own_warnings
from ..model.rates import parameters
from .grid import PointBatch
from .measures import Outcome, as_measures


@dataclass(frozen=True)
class Task:
    """The user's functions, and the seed of the whole sweep."""

    build: Callable[..., Any]
    measure: Callable[..., Any]
    takes_seeds: bool
    seed: int | None

    @classmethod
    def of(cls, build: Callable[..., Any], measure: Callable[..., Any], seed: int | None) -> "Task":
        """A task that passes `measure` a seed if it needs one, or if it can take one and the sweep has one."""
        is_required = parameters(measure)
        return cls(build, measure, "seed" in is_required and (seed is not None or is_required["seed"]), seed)

    def __call__(self, batch: PointBatch) -> dict[int, Outcome]:
        """The outcome at each point."""
        outcomes = {}
        for place, point in enumerate(batch.points.tolist()):
            arguments = {name: values.item(place) for name, values in batch.values.items()}
            outcomes[point] = self._outcome(point, arguments)
        return outcomes

    def _outcome(self, point: int, arguments: dict[str, Any]) -> Outcome:
        options = {"seed": self._seed_of(point)} if self.takes_seeds else {}
        try:
            with own_warnings() as caught:
                model = self.build(**arguments)
                measures = as_measures(self.measure(model, **options))
        except Exception as error:  # The user's own code may raise anything, and the other points must go on.
            return Outcome({}, f"{type(error).__name__}: {error}")
        distinct_warnings = dict.fromkeys(caught)
        return Outcome(measures, " ".join(distinct_warnings), getattr(model, "time_unit", None))

    def _seed_of(self, point: int) -> int:
        """It depends on the point's place in the grid, and not on which worker gets it or when."""
        entropy = None if self.seed is None else [self.seed, point]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])
