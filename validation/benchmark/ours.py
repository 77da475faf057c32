"""The benchmark's problems as a user of the library states and solves them."""

from typing import Any

import numpy as np
from scipy import stats

import mckendrick as mk

from .life_table import Steps
from .problems import Problem, Statement


def solve(problem: Problem, rtol: float) -> np.ndarray:
    """The totals, from nothing: the distributions and the model are built here."""
    stated = problem.state()
    initial = {at: _founders(kind.initial) for at, kind in enumerate(stated.kinds) if kind.initial}
    models = {time: _model(stated, added) for time, added in stated.doses.items()}
    model = mk.Schedule(models, stated.period) if stated.period else models[0]
    return mk.solve(model, initial, problem.times, rtol).total.values


def paper_laws() -> tuple[list, list, np.ndarray]:
    """The paper's division and death laws by type, and its transition."""
    division, death = ([stats.gamma(shape, scale=scale) for scale in (0.5, 1)] for shape in (4, 8))
    return division, death, np.array([[0.8, 0.2], [0.2, 0.8]])


def paper_model(laws: tuple[list, list, np.ndarray]) -> mk.Model:
    """The model of these laws, with the types 0 and 1."""
    division, death, links = laws
    return mk.Model(dict(enumerate(division)), dict(enumerate(death)), transition=links)


def _model(stated: Statement, added: Any) -> mk.Model:
    rates: dict[str, dict] = {"division": {}, "death": {}, "fertility": {}}
    for at, (kind, dose) in enumerate(zip(stated.kinds, np.broadcast_to(added, len(stated.kinds)), strict=True)):
        deaths = [_rate(kind.death), dose, stated.season and mk.Rate(stated.season)]
        rates["division"][at], rates["fertility"][at] = _rate(kind.division), _rate(kind.fertility)
        rates["death"][at] = [each for each in deaths if each] or None
    return mk.Model(**rates, transition=stated.links if len(stated.kinds) > 1 else None)


def _rate(law: Any) -> Any:
    return mk.Table(law.ages, law.values) if isinstance(law, Steps) else law


def _founders(law: Any) -> Any:
    return mk.Counts(law.ages, law.values * np.diff(law.ages)) if isinstance(law, Steps) else law
