"""A model file that is based on another."""

import math
from pathlib import Path

import pytest

import mckendrick as mk

DISH = """time_unit = "h"
times = [0, 1]
initial = "N0"
division = "growth"
death = { drug = "d", emax = 2, ec50 = 1 }
parameters = { N0 = 10, growth = 0.5, concentration = 0 }
drugs.d.concentration = "concentration"
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fits").mkdir()

    def based(base, own, **parameters):
        Path("fits/base.toml").write_text(base)
        Path("plan.toml").write_text(f'based_on = "fits/base.toml"\n{own}')
        return mk.read_model("plan.toml", **parameters)

    return based


def last(file):
    return mk.solve(file.model, file.initial, file.times).isel(time=-1)


def test_a_regimen_takes_the_place_of_a_constant_concentration(read):
    own = "until = 2\nparameters.N0 = 1000\ndrugs.d = { dose = 3, half_life = 1 }"
    # C / (1 + C) integrates to log2((1 + 3) / (1 + 3 / 4)) over two half-lives.
    assert last(read(DISH, own)).total == pytest.approx(1000 * math.exp(1 - 2 * math.log2(4 / 1.75)), rel=1e-5)
    with pytest.raises(mk.ModelError, match='no parameter "concentration"'):
        read(DISH, own, concentration=1)


def test_the_new_file_wins_over_each_type_of_the_base(read):
    base = "until = 1\ntypes.a = { division = 1, initial = 1 }\ntypes.b = { division = 2, initial = 1 }"
    found = last(read(base, "initial = 5\ntypes.b.death = 3")).population
    assert found.values == pytest.approx([5 * math.e, 5 / math.e], rel=1e-5)


def test_data_files_stay_relative_to_the_base(read):
    Path("fits/deaths.csv").write_text("age,mx\n0,0.1\n5,0.1\n")
    file = read('until = 1\ninitial = 1\ndeath = { file = "deaths.csv" }', "until = 10")
    assert last(file).total == pytest.approx(1 / math.e, rel=1e-5)


@pytest.mark.parametrize(
    ("base", "own", "message"),
    [('based_on = "../plan.toml"', "", "leads back"), (DISH, 'time_unit = "day"', "nothing is converted")],
)
def test_refusals(read, base, own, message):
    with pytest.raises(mk.ModelError, match=message):
        read(base, own)
