"""A made-up country: both sexes, single years of age, and new rates in each of 80 years.

The earlier library runs this too, so it uses only names that both have.
"""

import numpy as np

import mckendrick as mk

from ..exact.cohort_component import Year, project, single_years

START = 2020
YEARS = 80
AGES = np.arange(101)
MOTHERS_AGES = np.arange(15, 51)
SEX_RATIO = 1.05
SEXES = ("female", "male")
# Women and men at the start, by age. The ripple stands for a history of larger and smaller cohorts.
PEOPLE = np.outer([400, 410], np.exp(-((AGES / 80) ** 5)) * (1 + 0.1 * np.sin(AGES / 3)))


def death_rates(year: int) -> np.ndarray:
    """Infant, background and old-age mortality of each sex, which fall by 1% a year."""
    by_age = 0.004 * np.exp(-2.0 * AGES) + 2e-4 + 1.5e-5 * np.exp(0.102 * AGES)
    return np.outer([1, 1.4], by_age) * 0.99**year


def birth_rates(year: int) -> np.ndarray:
    """A total fertility that falls from 2.1 to 1.7, while mothers grow two years older."""
    shape = np.exp(-(((MOTHERS_AGES[:-1] - 28 - 2 * year / YEARS) / 8) ** 2))
    return shape / shape.sum() * (2.1 - 0.4 * year / YEARS)


def solved(by_age: bool) -> list:
    """Build the schedule and solve it to 1e-6. Gives each year's numbers by sex, or by age and sex."""
    girls = 1 / (1 + SEX_RATIO)
    models = {
        START + year: mk.Model(
            death={sex: mk.Table(AGES, rates) for sex, rates in zip(SEXES, death_rates(year), strict=True)},
            fertility={"female": mk.Table(MOTHERS_AGES, birth_rates(year))},
            transition={"female": {"female": girls, "male": 1 - girls}},
            types=SEXES,
        )
        for year in range(YEARS)
    }
    initial = {sex: mk.Counts(AGES, counts) for sex, counts in zip(SEXES, PEOPLE, strict=True)}
    times = START + np.arange(YEARS + 1)
    if by_age:
        return mk.solve(mk.Schedule(models), initial, times, 1e-6, ages=AGES).population_by_age.values.tolist()
    return mk.solve(mk.Schedule(models), initial, times, 1e-6).population.values.tolist()


def reference() -> np.ndarray:
    """The numbers by year, age and sex, by the cohort-component method."""
    size = len(AGES) + YEARS + 1
    years = [
        Year(
            death=np.array([single_years([*AGES, size], rates, size) for rates in death_rates(year)]),
            fertility=single_years(MOTHERS_AGES, birth_rates(year), size),
            sex_ratio=SEX_RATIO,
        )
        for year in range(YEARS)
    ]
    people = project(np.pad(PEOPLE, [(0, 0), (0, size - len(AGES))]), years).people
    return np.add.reduceat(people, AGES, axis=2).transpose(0, 2, 1)
