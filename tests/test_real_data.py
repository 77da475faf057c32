import numpy as np
import pytest

import mckendrick as mk
from validation import real_data


@pytest.fixture(scope="module")
def result(data):
    return real_data.measure()


def test_every_route_gives_the_known_answers(result):
    assert real_data.missed(result) == []
    for found in result["rates"].values():
        assert {"long-time", "eigen", "renewal", "paths", "variational", "solve"} == set(found.index)


@pytest.mark.parametrize("country", ["Japan", "Niger"])
def test_the_cohort_component_method_gives_the_known_numbers_too(data, country):
    last = real_data.by_cohorts(country, migration=False)[-1]
    found = [*last.sum(axis=0), last[:3].sum(), last[3:13].sum(), last[13:].sum()]
    np.testing.assert_allclose(found, real_data.PEOPLE[country], rtol=0, atol=0.005)


def test_the_uns_own_totals_are_read(result):
    women = [real_data.parts(result["runs"][name, False].united_nations)[0] for name in ("Niger", "Japan")]
    assert women == pytest.approx([32438.5, 54285.6], rel=2e-6)


def test_a_miss_fails_the_command(result, monkeypatch, capsys):
    monkeypatch.setitem(real_data.RATES, "Japan", -0.0129221389 + 1e-9)
    monkeypatch.setitem(real_data.PEOPLE, "Niger", np.multiply(real_data.PEOPLE["Niger"], 1 + 3e-6))
    altered = result | {"rates": result["rates"] | {"Japan": real_data.growth("Japan")}}
    assert real_data.report(altered, write=False) == 1
    missed = capsys.readouterr().out.splitlines()[-1]
    assert [each in missed for each in ("Japan by eigen", "Niger in 2050", "Niger by")] == [True, True, False]


@pytest.fixture(scope="module")
def yugoslavia(data):
    """The women of Slovenia and of the rest of Yugoslavia in 1961, who keep their age when they move."""
    path = data / "life-tables" / "YU61female.csv"
    regions = {name: mk.read_life_tables(path, path, region=name, sex_ratio=0) for name in ("Slovenia", "Yugoslavia")}
    return mk.Model(
        death={name: region.death for name, region in regions.items()},
        fertility={name: region.fertility for name, region in regions.items()},
        switching={
            "Slovenia": {"Yugoslavia": mk.read_rates(path, "to_RYU", region="Slovenia")},
            "Yugoslavia": {"Slovenia": mk.read_rates(path, "to_SL", region="Yugoslavia")},
        },
    )


@pytest.mark.parametrize("method", ["renewal", "eigen", "long-time"])
def test_two_regions(yugoslavia, method):
    assert mk.growth_rate(yugoslavia, method).value == pytest.approx(0.0061013755, abs=1e-10)


def test_two_regions_by_sampled_paths(yugoslavia):
    rate = mk.growth_rate(yugoslavia, "paths", seed=1)
    # The error is small enough to tell this rate from that with no moves.
    assert abs(rate.value - 0.0061013755) < 4 * rate.error < 0.006309 - 0.0061013755


def test_two_regions_with_no_moves(yugoslavia):
    assert mk.growth_rate(yugoslavia.replace(switching=None), "renewal").value == pytest.approx(0.006309, abs=5e-7)
