"""The benchmark's problems as a user of the library states and solves them."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import mckendrick as mk

from .life_table import Steps
from .problems import Problem, Statement


def run(problem: Problem, rtol: float) -> xr.Dataset:
    """The result, from nothing: the distributions and the model are built here."""
    stated = problem.state()
    initial = {number: _founders(kind.initial) for number, kind in enumerate(stated.kinds) if kind.initial}
    models = {time: _model(stated, added) for time, added in stated.doses.items()}
    model = mk.Schedule(models, stated.period) if stated.period else models[0]
    return mk.solve(model, initial, problem.times, rtol)


def solve(problem: Problem, rtol: float) -> np.ndarray:
    """Its totals."""
    return run(problem, rtol).total.values


def paper_laws() -> tuple[list, list, np.ndarray]:
    """The paper's division and death laws by type, and its transition."""
    division = [stats.gamma(4, scale=0.5), stats.gamma(4, scale=1)]
    death = [stats.gamma(8, scale=0.5), stats.gamma(8, scale=1)]
    return division, death, np.array([[0.8, 0.2], [0.2, 0.8]])


def paper_model(laws: tuple[list, list, np.ndarray]) -> mk.Model:
    """The model of these laws, with the types 0 and 1."""
    division, death, links = laws
    return mk.Model(dict(enumerate(division)), dict(enumerate(death)), transition=links)


def _model(stated: Statement, added: Any) -> mk.Model:
    division = {}
    death = {}
    fertility = {}
    doses = np.broadcast_to(added, len(stated.kinds))
    season = mk.Rate(stated.season) if stated.season else None
    for number, kind in enumerate(stated.kinds):
        division[number] = _rate(kind.division)
        fertility[number] = _rate(kind.fertility)
        causes = [_rate(kind.death), doses[number], season]
        death[number] = [cause for cause in causes if cause] or None
    transition = stated.links if len(stated.kinds) > 1 else None
    return mk.Model(division, death, fertility=fertility, transition=transition)


def _rate(law: Any) -> Any:
    return mk.Table(law.ages, law.values) if isinstance(law, Steps) else law


def _founders(law: Any) -> Any:
    return mk.Counts(law.ages, law.values * np.diff(law.ages)) if isinstance(law, Steps) else law
