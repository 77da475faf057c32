"""Models of women and men, their migration, and factors for scenarios, as the reader states them."""

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")

DEATHS = pd.DataFrame({"age": [0, 50], "mx_female": 0.0125, "mx_male": 0.02})
BIRTHS = pd.DataFrame({"age": ["20-44"], "asfr": [0.205]})
AGES = ["0-19", "20-39"]


def read(mortality=DEATHS, **options):
    return mk.read_life_tables(mortality, BIRTHS, **{"sex": "both", "sex_ratio": 1.05} | options)


def test_women_bear_both_sexes():
    model = read()
    assert model.types == ("female", "male")
    stable = mk.stable_state(model)
    # The death rate is 1/80, and fertility is 0.1 in daughters from 20 to 45.
    assert float(stable.growth_rate) == pytest.approx(0.0163579846232217, rel=1e-9)
    np.testing.assert_allclose(stable.newborn_share, [1 / 2.05, 1.05 / 2.05])
    np.testing.assert_allclose(stable.life_expectancy, [80, 50])


def test_men_may_have_a_file_of_their_own(saved):
    women = saved("age,mx / 0,0.0125", "mxF.csv")
    men = saved("age,mx / 0,0.02", "mxM.csv")
    assert read(women, male_mortality=men).death["male"](1) == 0.02
    with pytest.raises(mk.ModelError, match=r"females only.*male_mortality="):
        read(women)
    with pytest.raises(mk.ModelError, match="of males only"):
        read(men, male_mortality=women)


def test_what_is_assumed_for_men_brings_a_warning():
    with pytest.warns(UserWarning, match="same rates"):
        read(pd.DataFrame({"age": [0], "mx": [0.01]}))
    with pytest.warns(UserWarning, match="1.05 boys a girl"):
        assert read(sex_ratio=None).transition["female"]["male"] == pytest.approx(1.05 / 2.05)


@pytest.mark.parametrize(
    ("migration", "options"),
    [
        ({"age": AGES, "female": [1, 1], "male": [-10, 30]}, {}),
        ({"age": AGES * 2, "sex": [*"FFMM"], "net_migration": [1, 1, -10, 30]}, {}),
        ({"age": AGES, "net migration": [-20, 60]}, {}),
        ({"age": AGES, "net migration": [-40, 120]}, {"migration_female_share": 0.75}),
        ({"age": AGES, "immigrants": [10, 70], "emigrants": [30, 10]}, {}),
        ({"age": AGES, "net migration": [-20000, 60000]}, {"migration_per": 1000}),
        ({"period": "2020-2024", "age": AGES, "net": [-100, 300]}, {"migration_span": 5, "year": 2020}),
        ({"period": "2020-2024", "age": AGES, "annual net migration": [-20, 60]}, {"year": 2020}),
    ],
)
def test_counts_of_migrants(migration, options):
    men = read(migration=pd.DataFrame(migration), **options).immigration["male"]
    assert (men.ages.tolist(), men.values.tolist(), men.per_head) == ([0, 20, 40], [-10, 30], False)


@pytest.mark.parametrize(
    "columns",
    [{"migration rate": [-0.002, 0.01]}, {"net per 1000": [-2, 10]}, {"rate": [-2, 10]}, {"net": [-0.002, 0.01]}],
)
def test_rates_of_migration_by_following_any_advice(follow, columns):
    men = follow(read, migration=pd.DataFrame({"age": AGES, **columns})).immigration["male"]
    assert (men.values.tolist(), men.per_head) == ([-0.002, 0.01], True)


@pytest.mark.parametrize(
    "totals",
    [
        {2020: 100, 2025: -40},
        pd.DataFrame({"year": [2020, 2025], "tfr": 2, "net_migration": [500, -200]}),
        pd.DataFrame({"country": ["A"], "2020": [500], "2025": [-200]}),
    ],
)
def test_totals_are_spread_by_a_stated_profile(follow, totals):
    schedule = follow(read, migration=totals, migration_profile={"0-19": 1, "20-39": 3}, year=range(2020, 2040))
    men = {year: model.immigration["male"].values.tolist() for year, model in schedule.models.items()}
    assert men == {2020: [12.5, 37.5], 2025: [-5, -15]}


def test_a_total_with_no_profile_says_which_it_takes(follow):
    with pytest.warns(UserWarning, match="typical profile: 20% at 0-15"):
        read(migration=100)
    assert follow(read, migration=100).immigration["female"].values.sum() == pytest.approx(50)


def test_a_model_of_women_asks_whether_the_migrants_are_all_women(follow):
    model = follow(read, sex="female", migration=100, migration_profile="typical")
    assert model.immigration.values.sum() == pytest.approx(50)


def test_factors():
    model = read(migration=10, migration_profile={"0-9": 1}, mortality_factor=2, fertility_factor=3, migration_factor=4)
    found = model.death["male"](1), model.fertility["female"](30), model.immigration["male"].values[0]
    assert found == pytest.approx((0.04, 0.615, 20))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sex_ratio": 0}, "no boys"),
        ({"sex": "female", "male_mortality": DEATHS}, 'sex="both"'),
        ({"migration_profile": "typical"}, "no migration"),
        ({"migration": 5, "migration_profile": [1, 2]}, "Give shares by age"),
        ({"migration": {"soon": 5}}, "calendar year"),
        ({"migration": {2030: 5}, "year": 2020}, "no year at or before 2020"),
        ({"migration": pd.DataFrame({"age": AGES, "women": [1, 2]})}, "females only"),
        ({"migration": pd.DataFrame({"age": AGES, "net": [1, 2]}), "migration_profile": "typical"}, "by age already"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(mk.ModelError, match=cause):
        read(**options)


def test_migrants_who_are_not_by_sex_have_one_reading():
    model = read(migration=60, migration_profile="typical", migration_female_share=0.25)
    (reading,) = [each for each in model.reading if each.role == "migration"]
    assert reading.figures == pytest.approx({"net migrants a year": 60, "females": 15, "males": 45})
