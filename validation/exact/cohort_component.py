"""A projection of both sexes by the cohort-component method, on ever narrower cohorts. Nothing here uses the library.

The method is that of Preston, Heuveline and Guillot, Demography (2001), chapter 6. All rates must be constant within
single years of age and of time. Richardson extrapolation over the cohorts' width then leaves an error below 1e-9.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

# Cohorts a year. The error of each is a series in their width that starts with its square.
LEVELS = (4, 8, 16, 32)


@dataclass(frozen=True)
class Year:
    """One year's rates by single year of age. All but `fertility` have a row for women and one for men.

    `migrants` is a net number a year, and `migration` a net rate per resident.
    """

    death: np.ndarray
    fertility: np.ndarray
    sex_ratio: float
    migrants: np.ndarray | float = 0.0
    migration: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Projected:
    """Arrays over year, sex and single year of age.

    `people` is at the start of each year, and at the end of the last. `deaths` and `net_migration` are those of each
    year, by the age reached at its end, so that the year's newborns have age 0. `births` is over year and sex.
    """

    people: np.ndarray
    births: np.ndarray
    deaths: np.ndarray
    net_migration: np.ndarray


def single_years(edges: Sequence[float], values: Sequence[float], size: int, per_group: bool = False) -> np.ndarray:
    """Values by age group as values for each of `size` years of age. Counts are `per_group`, and so are shared out."""
    widths = np.diff(edges)
    by_year = np.repeat(np.divide(values, widths if per_group else 1), widths.astype(int))
    return np.concatenate([np.zeros(int(edges[0])), by_year, np.zeros(size)])[:size]


def project(people: np.ndarray, years: Sequence[Year]) -> Projected:
    """From people by sex and single year of age, with room at the oldest ages for all to grow older."""
    estimates = [_on_cohorts(people, years, cohorts) for cohorts in LEVELS]
    powers = np.power.outer(1 / np.array(LEVELS), [0, 2, 3, 4])
    weights = np.linalg.inv(powers)[0]
    return Projected(*(np.tensordot(weights, arrays, 1) for arrays in zip(*estimates, strict=True)))


def _on_cohorts(start: np.ndarray, years: Sequence[Year], cohorts: int) -> tuple[np.ndarray, ...]:
    width = 1 / cohorts

    def narrow(by_year: np.ndarray | float) -> np.ndarray:
        return np.repeat(np.broadcast_to(by_year, start.shape), cohorts, axis=1)

    def whole_years(by_cohort: np.ndarray) -> np.ndarray:
        return by_cohort.reshape(2, -1, cohorts).sum(axis=2)

    people = narrow(start) * width
    history = []
    for year in years:
        death = narrow(year.death)
        moving = narrow(year.migration)
        arriving = narrow(year.migrants) * width
        fertility = narrow(year.fertility)[0]
        sexes = np.array([1, year.sex_ratio]) / (1 + year.sex_ratio)
        half_step = _HalfStep(death, moving, arriving, width / 2)
        # The cohorts carry their deaths and migrants along as they age.
        state = np.stack([people, 0 * people, 0 * people])
        births = np.zeros(2)
        for _ in range(cohorts):
            mothers_before = fertility @ state[0, 0]
            state = np.roll(half_step(state), 1, axis=2)
            state[:, :, 0] = 0
            mothers_after = fertility @ half_step(state)[0, 0]
            state[0, :, 0] = sexes * width * (mothers_before + mothers_after) / 2
            births += state[0, :, 0]
            state = half_step(state)
        people = state[0]
        history.append((whole_years(people), births, whole_years(state[1]), whole_years(state[2])))
    later, *flows = map(np.array, zip(*history, strict=True))
    return np.concatenate([[start], later]), *flows


class _HalfStep:
    """The exact change of people, deaths and net migrants over a span in which each cohort's rates are constant."""

    def __init__(self, death: np.ndarray, moving: np.ndarray, arriving: np.ndarray, span: float) -> None:
        self.death = death
        self.moving = moving
        self.arrived = arriving * span
        exponent = (moving - death) * span
        self.kept = np.exp(exponent)
        self.arrived_kept = self.arrived * special.exprel(exponent)
        # The time lived by one who is there at the start, and by all who arrive.
        self.lived = span * special.exprel(exponent)
        self.arrived_lived = self.arrived * span * special.hyp1f1(1, 3, exponent) / 2

    def __call__(self, state: np.ndarray) -> np.ndarray:
        people, deaths, migrants = state
        person_years = people * self.lived + self.arrived_lived
        return np.stack(
            [
                people * self.kept + self.arrived_kept,
                deaths + self.death * person_years,
                migrants + self.arrived + self.moving * person_years,
            ]
        )
