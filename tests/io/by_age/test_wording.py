"""The same small tables, in the words and codes of different offices and textbooks."""

import math

import numpy as np
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")
BIRTHS = mk.Table([20, 40], [0.1])
DEATHS = mk.Table([0], [0.02])
WOMEN = [0.01, 0.1]
MEN = [0.02, 0.2]


def long_table(column, man, woman):
    return f"{column},age,mx / {man},0,0.02 / {man},60,0.2 / {woman},0,0.01 / {woman},60,0.1"


@pytest.mark.parametrize(
    "rows",
    [
        "age,Men,Women / 0,0.02,0.01 / 60,0.2,0.1",
        "age,mxm,mxf / 0,0.02,0.01 / 60,0.2,0.1",
        "Males,,Females, / age,mx,age,mx / 0,0.02,0,0.01 / 60,0.2,60,0.1",
        "Males / age,mx / 0,0.02 / 60,0.2 /  / Females / age,mx / 0,0.01 / 60,0.1",
        "age,male mx,male SE(mx),female mx,female SE(mx) / 0,0.02,0.001,0.01,0.001 / 60,0.2,0.002,0.1,0.002",
        "age,Male mortality (%),Female mortality (%) / 0,2,1 / 60,20,10",
        "age,Mortalité pour 10 000 hommes,Mortalité pour 10 000 femmes / 0,200,100 / 60,2000,1000",
        ",Males,,Females,, / Age,mx,ex,mx,ex, / ,rate,years,rate,years, / 0,0.02,,0.01,, / 60,0.2,5,0.1,10,",
        long_table("sex", 1, 2),
        long_table("sexo", "H", "M"),
        long_table("Geschlecht", "m", "w"),
        long_table("sexe", "H", "F"),
    ],
)
def test_each_sex_gets_its_own_deaths(saved, rows):
    model = mk.read_life_tables(saved(rows), BIRTHS, sex="both", sex_ratio=1.05)
    assert model.death["female"].rates == pytest.approx(WOMEN)
    assert model.death["male"].rates == pytest.approx(MEN)


def test_a_tables_own_code_picks_its_rows_and_the_reading_says_what_it_means(saved):
    rates = mk.read_rates(saved(long_table("sexo", "H", "M")), sex="M")
    assert rates.rates.tolist() == WOMEN
    assert "M is taken to mean female" in str(rates.reading)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("age,Persons,Males,Females / 0-19,30,16,14 / 20-39,50,24,26", {"sex": "female"}),
        ("age,Female,Female % / 0-19,14,35 / 20-39,26,65", {}),
        ("AGE,POP / 0,14 / 20,26 / 999,40", {}),
        ("age,women / 0-19,14 / 20-39,26 / Median age,24.6", {}),
    ],
)
def test_only_the_people_asked_for_are_counted(saved, rows, options):
    assert mk.read_population(saved(rows), **options).counts.tolist() == [14, 26]


def test_a_table_of_deaths_does_not_pass_for_a_population(saved):
    with pytest.warns(UserWarning, match="looks like counts of deaths"):
        mk.read_population(saved("Utopia, Deaths (period 1x1) / Age,Female / 0,14 / 20,26"))


def test_columns_that_give_other_survivors_warn(saved, follow):
    path = saved("age,qx,lx / 0,0.5,1000 / 1,0.5,800 / 2,0.5,640")
    with pytest.warns(UserWarning, match='25% reach age 2 by "qx", which is used, and 64% by "lx"'):
        mk.read_rates(path)
    assert follow(mk.read_rates, path).rates == pytest.approx([math.log(2)] * 3)


def test_the_last_rate_is_that_of_the_open_group(saved):
    rates = mk.read_rates(saved("age,qx / 0-79,0.4 / 80-84,0.25 / 85+,1"), last_rate=0.15)
    assert rates(np.array([82, 90])) == pytest.approx([-math.log(0.75) / 5, 0.15])


def test_chances_that_stop_while_many_live_warn(saved):
    with pytest.warns(UserWarning, match="likely too many"):
        mk.read_rates(saved("age,qx / 0-74,0.2 / 75-79,0.1 / 80-84,0.2"))


def test_ages_in_several_units(saved):
    with_weeks = saved("age,mx / 0 weeks,0.05 / 1 week,0.01 / 6 months,0.001 / 0 years,0.002 / 1 year,0.0002")
    assert mk.read_rates(with_weeks).rates.tolist() == [0.002, 0.0002]
    with pytest.raises(mk.ModelError, match="Write all ages in one unit"):
        mk.read_rates(saved("age,mx / 6 months,0.3 / 1 year,0.2 / 2 years,0.1"))


@pytest.mark.parametrize(
    "rows",
    [
        "age,daughters per woman / 20-29,0.05 / 30-39,0.03",
        "age,sex,asfr / 20-29,F,0.05 / 30-39,F,0.03 / 20-29,M,0.0525 / 30-39,M,0.0315",
    ],
)
def test_daughters_are_not_halved_twice(saved, follow, rows):
    model = follow(mk.read_life_tables, DEATHS, saved(rows), sex_ratio=1.05)
    assert model.fertility.rates == pytest.approx([0.05, 0.03])


def test_ages_across_the_top_after_a_sex_or_a_name(saved):
    people = saved("Name,F0,F1,F2,M0,M1,M2 / Utopia,1,2,3,4,5,6")
    assert mk.read_population(people, sex="male").counts.tolist() == [4, 5, 6]
    names = ",".join(f"Births per 1000 - Age: {age}-{age + 4}" for age in range(15, 45, 5))
    rates = mk.read_rates(saved(f"Entity,{names} / Utopia,10,50,100,90,40,10"))
    assert rates.ages.tolist() == list(range(15, 50, 5))
    assert rates.rates == pytest.approx([0.01, 0.05, 0.1, 0.09, 0.04, 0.01])


def test_sex_ratios_in_other_conventions(saved):
    per_hundred = saved("year,sex ratio at birth / 2020,105 / 2025,106")
    model = mk.read_life_tables(DEATHS, BIRTHS, sex_ratio=per_hundred, year=2020)
    assert model.fertility.rates == pytest.approx([0.1 / 2.05])
    with pytest.warns(UserWarning, match=r"sex_ratio=1\.0467"):
        mk.read_life_tables(DEATHS, BIRTHS, sex_ratio=0.4886)


def test_death_rates_do_not_pass_for_fertility(saved):
    with pytest.warns(UserWarning, match="looks like death rates"):
        mk.read_life_tables(DEATHS, saved("age,Female / 0,0.004 / 1,0.0003 / 40,0.004 / 80,0.1"))


def test_nameless_shares_warn(saved, follow):
    path = saved("age,value / 15-24,0.25 / 25-34,0.5 / 35-44,0.25")
    model = follow(mk.read_life_tables, DEATHS, path, sex_ratio=0)
    assert model.fertility.rates == pytest.approx(2.1 * np.array([0.25, 0.5, 0.25]) / 10)


# Half live to age 1 and a quarter to age 2, with 2 and 8 young each. So 1 / s + 2 / s^2 = 1, and s = e^r = 2.
@pytest.mark.parametrize(
    "rows",
    [
        "x,lx,mx,lx*mx,x*lx*mx / 0,1,0,0,0 / 1,0.5,2,1,1 / 2,0.25,8,2,4 / 3,0,0,0,0",
        "x,l(x),b(x),l(x)b(x) / 0,1,0,0 / 1,0.5,2,1 / 2,0.25,8,2 / 3,0,0,0",
        "x,ax,lx,Fx / 0,100,1,0 / 1,50,0.5,100 / 2,25,0.25,200 / 3,0,0,0",
        "day,alive,eggs / 0,100,0 / 1,50,100 / 2,25,200 / 3,0,0",
        "age,mortality,fecundity / 0,0.5,0 / 1,0.5,2 / 2,1,8",
        "age,Mortality rate,lx,mx / 0,0.5,1,0 / 1,0.5,0.5,2 / 2,1,0.25,8 / 3,1,0,0",
        "age,survival rate,birth rate / 0,1,0 / 1,0.5,2 / 2,0.25,8 / 3,0,0",
    ],
)
def test_an_ecologists_table_gives_the_textbooks_rate_once_the_advice_is_followed(saved, follow, rows):
    path = saved(rows)
    model = follow(mk.read_life_tables, path, path, births="pulse")
    assert mk.growth_rate(model).value == pytest.approx(math.log(2))
