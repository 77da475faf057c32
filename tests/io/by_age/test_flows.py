"""Migrants keep their direction, scale and period, however a table words them."""

import numpy as np
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")
DEATHS = mk.Table([0], [0.02])
BIRTHS = mk.Table([20, 40], [0.1])


def net(path, **options):
    """The net migration of both sexes together, by age group."""
    model = mk.read_life_tables(
        DEATHS, BIRTHS, male_mortality=DEATHS, sex="both", sex_ratio=1, migration=path, **options
    )
    return sum(each.values for each in model.immigration.values()).tolist()


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("age,In,Out / 0-19,50,20 / 20-39,10,40", [30, -30]),
        ("age,Immigrants,Departures / 0-19,50,20 / 20-39,10,40", [30, -30]),
        ("age,Zuzüge,Fortzüge / 0-19,50,20 / 20-39,10,40", [30, -30]),
        ("age,in-migrants,out-migrants / 0-19,50,-20 / 20-39,10,-40", [30, -30]),
        ("age,Net immigration,Immigration,Emigration / 0-19,30,50,20 / 20-39,-30,10,40", [30, -30]),
        (
            "age,flow,value / 0-19,Immigration,50 / 20-39,Immigration,10 / 0-19,Emigration,20 / 20-39,Emigration,40",
            [30, -30],
        ),
        ("age,e0_female,e0_male,net_migration / 0-19,80,75,30 / 20-39,61,56,-30", [30, -30]),
        ("age,net_emigrants / 0-19,-30 / 20-39,30", [30, -30]),
        ("age,male_emigrants,female_emigrants / 0-19,5,15 / 20-39,10,30", [-20, -40]),
        ("Emigration by age / age,value / 0-19,20 / 20-39,40", [-20, -40]),
        ("Emigration by age / age,value / 0-19,-20 / 20-39,-40", [-20, -40]),
        ("Immigration less emigration / age,value / 0-19,20 / 20-39,40", [20, 40]),
        ("Migrants in and out of Utopia / age,value / 0-19,20 / 20-39,40", [20, 40]),
    ],
)
def test_direction(saved, rows, expected):
    assert net(saved(rows)) == expected


def test_a_files_name_gives_the_direction_unless_the_values_have_both_signs(saved):
    assert net(saved("age,males,females / 0-19,5,15 / 20-39,10,30", "emigration.csv")) == [-20, -40]
    assert net(saved("age,value / 0-19,20 / 20-39,-40", "emigration.csv")) == [20, -40]


def test_the_columns_of_the_sexes_go_before_their_sum(saved):
    path = saved("age,males,females,net migration / 0-19,10,30,40 / 20-39,10,50,60")
    model = mk.read_life_tables(DEATHS, BIRTHS, sex_ratio=1, migration=path)
    assert model.immigration.values.tolist() == [30, 50]


def test_percentages_are_rates_per_hundred_or_are_refused(saved):
    # Each sex has the rate, so the two add up to twice as much.
    assert net(saved("age,net migration rate (%) / 0-19,0.1 / 20-39,0.4")) == pytest.approx([0.002, 0.008])
    with pytest.raises(mk.ModelError, match="shares of a total by age"):
        net(saved("age,Net migration (%) / 0-19,30 / 20-39,70"))


@pytest.mark.parametrize(
    "rows", ["Net migration, 2015-2020 / age,net / 0-19,50 / 20-39,100", "age,2015-2020 / 0-19,50 / 20-39,100"]
)
def test_a_period_of_five_years_is_not_taken_for_one(saved, follow, rows):
    assert follow(net, saved(rows)) == [10, 20]


def test_an_open_group_is_spread_as_the_survivors_are(saved):
    by_age = np.array(net(saved("age,net / 0-64,0 / 65+,-100")))
    assert by_age.sum() == pytest.approx(-100)
    # The survivors fall by 2% a year, and so do the migrants.
    assert by_age[2:] / by_age[1:-1] == pytest.approx(np.exp(-0.02))
