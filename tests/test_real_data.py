import numpy as np
import pandas as pd
import pytest

from validation import real_data


@pytest.fixture(scope="module")
def result(data):
    return real_data.measure()


def projected(data, country, arrivals, steps=20):
    """Women in 2050 by age group, from cohorts a twentieth of a year wide, straight from the files."""
    table = {
        name: pd.read_csv(data / "wpp2019" / f"{name}.csv", index_col="country").loc[country]
        for name in ("mortality", "fertility", "population", "period_indicators")
    }
    ages = (np.arange(140 * steps) + 0.5) / steps

    def spread(edges, values):
        return np.r_[0, values, 0][np.searchsorted(edges, ages)]

    first = table["population"].query("year == 2020")
    women = spread([*first.age, 105], first.female_thousands / 5) / steps
    migrants = arrivals * spread([0, 15, 20, 35, 50, 65, 80], np.array([20, 8 * 3, 45, 19, 6, 2]) / 1500) / steps**2
    for year in range(2020, 2050, 5):
        deaths, births, period = (
            table[name][table[name].period_start == year] for name in table if name != "population"
        )
        half = np.exp(-spread([*deaths.age, 200], deaths.mx_female) / steps / 2)
        daughters = spread([*births.age, 50], births.asfr) / (1 + period.srb.item()) / steps
        for _ in range(5 * steps):
            women = women + migrants / 2
            later = np.append(0, (women * half)[:-1]) * half
            later[0] = half[0] * daughters @ (women + later) / 2
            women = later + migrants / 2
    return np.add.reduceat(women, np.arange(0, 101, 5) * steps)


def test_every_route_gives_the_known_answers(result):
    assert result["missed"] == []
    for found in result["rates"].values():
        assert {"long-time", "eigen", "renewal", "paths", "variational", "solve"} == set(found.index)


@pytest.mark.parametrize(
    ("country", "run", "arrivals"),
    [("Niger", "no migration", 0), ("Japan", "no migration", 0), ("Sweden", "with migration", 15)],
)
def test_age_groups_match_a_plain_projection_of_cohorts(data, result, country, run, arrivals):
    found, expected = result["women"][country][run], projected(data, country, arrivals)
    assert found.sum() == pytest.approx(expected.sum(), rel=1e-5)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_the_uns_own_totals_are_read(result):
    assert [result["women"][name]["UN"].sum() for name in ("Niger", "Japan")] == pytest.approx([32438.5, 54285.6], 2e-6)


def test_a_miss_fails_the_command(data, monkeypatch, capsys):
    monkeypatch.setitem(real_data.RATES, "Japan", -0.0129221389 + 1e-9)
    monkeypatch.setitem(real_data.WOMEN, "Niger", 32336.7 * (1 + 2e-5))
    assert real_data.main(write=False) == 1
    missed = capsys.readouterr().out.splitlines()[-1]
    assert [each in missed for each in ("Japan by eigen", "Niger in 2050", "Niger by")] == [True, True, False]
