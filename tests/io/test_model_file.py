import math
import pickle

import numpy as np
import pytest
from scipy import stats

import mckendrick as mk
from mckendrick import examples
from mckendrick.io.model_file.writer import model_text
from mckendrick.model.model import life_cycle

TWO_TYPES = """time_unit = "h"
until = 20

[types.red]
division = { distribution = "gamma", shape = 4, scale = 0.5 }
death = 0.05
transition = { red = 0.8, blue = 0.2 }
initial = 1

[types.blue]
division = { distribution = "lognormal", mean = 4, cv = 0.5 }
"""


@pytest.fixture
def read(tmp_path):
    def read(text, /, **parameters):
        (tmp_path / "m.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return mk.read_model(tmp_path / "m.toml", **parameters)

    return read


def test_two_types(read):
    file = read(TWO_TYPES)
    model = file.model
    assert (model.types, model.time_unit, file.initial, file.rtol) == (("red", "blue"), "h", {"red": 1}, 1e-6)
    assert (file.times[0], file.times[3], file.times[-1]) == (0, 0.3, 20)
    assert model.division["red"].stats() == (2, 1)
    assert model.division["blue"].stats() == pytest.approx((4, 4))
    assert dict(model.death) == {"red": 0.05, "blue": None}
    assert file.parameters["types.blue.division.cv"] == 0.5


@pytest.mark.parametrize("name", examples.paths())
def test_examples_read_and_travel_to_other_processes(name):
    file = mk.read_model(examples.paths()[name])
    assert repr(pickle.loads(pickle.dumps(file.build))()) == repr(pickle.loads(pickle.dumps(file.model)))
    assert file.initial
    assert len(file.times) > 100


def test_a_guessed_encoding_is_told_only_if_it_matters(read, recwarn):
    read("death = 1  # Größe".encode("cp1252"))
    assert not recwarn
    with pytest.warns(UserWarning, match="cp1252, and so to say µs"):
        read('death = 1\ntime_unit = "µs"'.encode("cp1252"))


@pytest.mark.filterwarnings("ignore:.*taken to be in cp1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_from_any_editor(read, encoding, newline):
    file = read(
        TWO_TYPES.replace("types.blue", 'types."blé"').replace("blue", '"blé"').replace("\n", newline).encode(encoding)
    )
    assert file.model.types == ("red", "blé")
    assert file.model.transition["red"]["blé"] == 0.2


@pytest.mark.parametrize("family", ["gamma", "lognormal", "Weibull", "inverse-gaussian", "uniform"])
@pytest.mark.parametrize("spread", ["cv = 0.25", "sd = 0.75", "sd = 0.75, loc = 1"])
def test_mean_and_spread(read, family, spread):
    if family == "uniform" and "loc" in spread:
        spread = "sd = 0.75"
    law = read(f'division = {{ distribution = "{family}", mean = 3, {spread} }}').model.division
    assert (law.mean(), law.std()) == pytest.approx((3, 0.75), rel=1e-12)


@pytest.mark.parametrize(
    ("stated", "law"),
    [
        ('"exponential", mean = 4', stats.expon(scale=4)),
        ('"exponential", rate = 4', stats.expon(scale=0.25)),
        ('"gamma", a = 3, mean = 6', stats.gamma(3, scale=2)),
        ('"lognormal", mu = -1, sigma = 0.5', stats.lognorm(0.5, scale=math.exp(-1))),
        ('"uniform", low = 1, high = 3', stats.uniform(1, 2)),
        ('"beta", b = 3, a = 2, scale = 5', stats.beta(2, 3, scale=5)),
        ('"truncnorm", a = -2, b = 2, loc = 3', stats.truncnorm(-2, 2, loc=3)),
    ],
)
def test_distributions_by_their_parameters(read, stated, law):
    found = read(f"death = {{ distribution = {stated} }}").model.death
    assert found.ppf([0.1, 0.5, 0.9]) == pytest.approx(law.ppf([0.1, 0.5, 0.9]))


def test_other_rates(read):
    model = read("""
        division = { durations = [1, 2, 3], observed = [true, false, 1] }
        death = [0.1, { fixed = 9 }]
        fertility = { ages = [1, 2], rates = [3], factor = 0.5 }
        emigration = { distribution = "weibull", shape = 2, factor = 3 }
        offspring = { 2 = 0.9, 3 = "rest" }
    """).model
    assert model.division.observed.tolist() == [True, False, True]
    assert model.death == (0.1, mk.Fixed(9))
    assert model.fertility([0.5, 1.5, 2]).tolist() == [0, 1.5, 0]
    assert life_cycle(model).lives[0].emigration.rate(np.array([0.5, 2])) == pytest.approx([3, 12])
    assert dict(model.offspring) == pytest.approx({2: 0.9, 3: 0.1})


def test_inheritance_by_age_and_defaults_for_all_types(read):
    model = read("""
        division = 1
        [types.a]
        transition = { a = { ages = [0, 2], values = [0.9, 0.5] }, b = "rest" }
        viability = { b = 0.7 }
        offspring = { ages = [0, 1], values = [2, 3] }
        [types.b]
        division = 2
        viability = { ages = [0, 1], values = [1, 0.5] }
    """).model
    assert dict(model.division) == {"a": 1, "b": 2}
    assert model.transition["a"]["b"]([1, 3]) == pytest.approx([0.1, 0.5])
    assert (model.viability["a"]["b"], model.viability["b"](2), model.offspring["a"](2)) == (0.7, 0.5, 3)


def test_seasons_and_crowding(read):
    model = read("""
        [types.a]
        death = { rate = 2, season = { period = 4, amplitude = 0.5, peak = 1 } }
        division = { rate = 3, capacity = 10 }
        [types.b]
        death = { ages = [1], rates = [2], capacity = 10, crowded_by = "a" }
    """).model
    assert model.death["a"].period == 4
    assert model.death["a"].f(time=np.array([1, 2, 3])) == pytest.approx([3, 2, 1])
    assert (model.division["a"].f(total=5), model.division["a"].f(total=20)) == (1.5, 0)
    crowded = model.death["b"]
    assert (crowded.base([0.5, 2]) * crowded.f(population={"a": 5, "b": 100})).tolist() == [0, 1]


def test_populations(read):
    file = read("""
        division = 1
        immigration = { b = { count = 2, age = 3 } }
        [types.a]
        initial = [4, { ages = [0, 1, 3], counts = [5, 6] }, { distribution = "expon", count = 7 }]
        [types.b]
        initial = { count = 8, age = { distribution = "normal", mean = 20, sd = 1 } }
    """)
    newborns, groups, spread = file.initial["a"]
    assert (newborns, groups.counts.tolist(), spread.count, file.initial["b"].age.mean()) == (4, [5, 6], 7, 20)
    assert dict(file.model.immigration) == {"a": None, "b": mk.Cohort(2, 3)}
    assert read('division = 1\ninitial = "stable"').initial == "stable"


def test_schedules_and_events(read):
    schedule = read("""
        period = 24
        types.a = { division = 1, death = 0.1 }
        types.b = { division = 2 }
        schedule = [
            { time = [2, 20], duration = 4, types.a.add.death = 5 },
            { time = 6, multiply.division = 0.5, types.b.death = 7 },
        ]
        events = [{ time = [1, 3], kill = 0.9, type = "a" }, { time = 3, dilute = 10 }, { time = 4, add = { b = 5 } }]
    """).model
    rates = {time: (model.division["b"], *model.death.values()) for time, model in schedule.models.items()}
    assert rates == {0: (2, 0.1, None), 2: (2, (0.1, 5), None), 6: (1, 0.1, 7), 20: (2, (0.1, 5), None)}
    assert schedule.period == 24
    assert schedule.events[3] == (mk.Kill(0.9, ("a",)), mk.Dilute(10))
    assert schedule.events[4] == (mk.Add({"b": 5}),)


def test_a_dose_ends_and_one_of_no_length_is_none(read):
    file = read("division = 1\nstart = 5\nuntil = 9\n[[schedule]]\ntime = 6\nduration = 2\ndeath = 3")
    assert {time: model.death for time, model in file.model.models.items()} == {5: None, 6: 3, 8: None}
    assert file.times[0] == 5
    assert list(file.build(**{"schedule.0.duration": 0}).models) == [5]


def test_parameters_by_name_and_by_path(read):
    text = 'division = "path"\ndeath = [0.1, "path"]\nuntil = 3\n[parameters]\npath = 2'
    file = read(text, path=5, until=4)
    assert (file.model.division, file.model.death, file.times[-1]) == (5, (0.1, 5), 4)
    assert file.parameters == {"path": 5, "death.0": 0.1, "until": 4}
    assert file.build(**{"death.0": 0.3, "division": 1}).death == (0.3, 5)
    with pytest.raises(mk.ModelError, match=r'no parameter "pth". Did you mean "path"'):
        file.build(pth=1)
    with pytest.raises(mk.ModelError, match=r'division \(the parameter "path"\) is -1'):
        file.build(path=-1)
    with pytest.warns(UserWarning, match='nothing uses the parameter "spare"'):
        read(text + "\nspare = 1")


def test_other_chances_make_room_for_a_changed_one(read):
    file = read("division = 1\ntypes = { a.transition = { a = 0.6, b = 0.3, c = 0.1 }, b = {}, c = {} }")
    row = file.build(**{"types.a.transition.a": 0.2}).transition["a"]
    assert dict(row) == pytest.approx({"a": 0.2, "b": 0.6, "c": 0.2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no model in it"),
        ("format = 2\nnovelty = 1", "format 2.*Upgrade"),
        ("divison = 1", 'unknown key "divison". Did you mean "division"'),
        ("[types.a]\ndeth = 1", 'types.a has the unknown key "deth". Did you mean "death"'),
        ("[types.red]\ntransition = { rde = 1 }", 'unknown type "rde". Did you mean "red"'),
        ("[types.red]\ntransition = { red = 0.9 }", "types.red.transition sums to 0.9"),
        ("types.a = {}\n[[schedule]]\ntime = 1\ntypes.b.death = 1", 'schedule.0.types has the unknown type "b"'),
        ("types.a = {}\n[[events]]\ntime = 1\nkill = 1\ntype = 'b'", 'unknown type "b"'),
        ("death = -1", "death is -1, which is negative"),
        ("death = nan", "death is NaN"),
        ("death = true", "not a number"),
        ("death = 2020-01-01", "not a number"),
        ("death = " + "9" * 400, "finite"),
        ("death = \"__import__('os').getcwd()\"", "formulas are not evaluated"),
        ("death = 0,5", "line 1.*decimals with a point"),
        ("time_unit = \u201ch\u201d", "straight quotes"),
        ("death = " + "[" * 2000 + "]" * 2000, "nested too deeply"),
        ("death = {}", "needs one of the keys"),
        ("death = { distribution = 'gama' }", 'Did you mean "gamma"'),
        ("death = { distribution = 'describe' }", "not a continuous distribution"),
        ("death = { distribution = 'poisson', mu = 1 }", "not a continuous distribution"),
        ("death = { distributon = 'gamma' }", 'Did you mean "distribution"'),
        ("death = { distribution = 'gamma', shap = 1 }", 'Did you mean "shape"'),
        ("death = { distribution = 'gamma', scale = 1 }", 'needs "shape"'),
        ("death = { distribution = 'gamma', shape = -1 }", "shape = -1 are not valid"),
        ("death = { distribution = 'gamma', shape = 1, mean = 1, cv = 1 }", "twice over"),
        ("death = { distribution = 'gamma', mean = 1 }", "mean alone"),
        ("death = { distribution = 'normal', mean = 1, sd = 1 }", "negative waiting times"),
        ("death = { ages = [2, 1], rates = [1, 1] }", "death: Table ages must be strictly increasing"),
        ("death = { fixed = 1, factor = 2 }", "no finite rate"),
        ("death = { rate = 1, season = { period = 1, amplitude = 2 } }", "amplitude is 2"),
        ("death = { file = 'none.csv' }", "death: .*none.csv does not exist"),
        ('death = { file = "data\\rates.csv" }', "forward slashes"),
        ("death = { file = 'a.csv', path = 'b.csv' }", 'the key "file" alone'),
        ("[life_tables]\nmortality = 'a.csv'", 'life_tables has no "fertility"'),
        ("death = 1\ninitial = [1, 2]", "age groups"),
        ("death = 1\ninitial = -1", "initial is -1"),
        ("death = 1\ninitial = 'stable'\ntypes.a.initial = 1", "whole population"),
        ("death = 1\nuntil = 0", "not after the start"),
        ("death = 1\nuntil = 1\npoints = 1e9", "at most"),
        ("death = 1\ntimes = [2, 1]", "strictly increasing"),
        ("```toml\ndeath = 1\n```", "backticks"),
        ("death = 1\nrtol = 0", "rtol is 0"),
        ("death = 1\n[[schedule]]\ntime = 2020\ndeath = 2", "calendar year"),
        ("schedule = [{ time = 0, duration = 2 }, { time = 1 }]", "before the end of another"),
        ("period = 2\nschedule = [{ time = 1, duration = 2 }]", "period ends at 2"),
    ],
)
def test_bad_files_name_the_cause(read, text, message):
    with pytest.raises(mk.ModelError, match=f"m.toml: .*{message}"):
        read(text)


def test_a_written_model_reads_back(read):
    odd = '=a "b".\n'
    model = mk.Model(
        division={odd: stats.lognorm(0.3, scale=1 / 3), "b": mk.Empirical([1, 2, 2, 2], [1, 1, 0, 1])},
        death={odd: [1e-7, mk.Fixed(3)], "b": mk.Table(np.arange(50), np.arange(50) / 7)},
        transition={odd: {odd: 0.25, "b": 0.75}},
        offspring={1: 0.5, 2: 0.5},
        time_unit="min",
    )
    file = read(model_text(model, "A\ncomment", until=3, initial="stable"))
    back = file.model
    assert (back.types, back.time_unit, file.initial) == ((odd, "b"), "min", "stable")
    assert back.division[odd].mean() == model.division[odd].mean()
    sample = back.division["b"]
    assert np.array([sample.durations, sample.observed, sample.counts]).tolist() == [[1, 2, 2], [1, 0, 1], [1, 1, 2]]
    assert back.death[odd] == (1e-7, mk.Fixed(3))
    assert back.death["b"].rates.tolist() == (np.arange(50) / 7).tolist()
    assert (back.transition[odd]["b"], dict(back.offspring["b"])) == (0.75, {1: 0.5, 2: 0.5})
    assert read(model_text(mk.Model(division=2), "")).model.division == 2


def test_data_files_are_relative_to_the_model_file(read, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "rates.csv").write_text("year,age,mx\n2000,0,0.1\n2000,5,0.2\n2005,0,0.3\n2005,5,0.4\n")
    (tmp_path / "data" / "people.csv").write_text("age,count\n0,7\n5,8\n")
    file = read("""
        death = { file = 'data\\rates.csv', year = "when", factor = 2 }
        initial = { file = "data/people.csv" }
        parameters.when = 2005
    """)
    assert file.model.death([1, 6]).tolist() == [0.6, 0.8]
    assert file.initial["all"].counts.tolist() == [7, 8]
    assert file.build(when=2000).death([1, 6]).tolist() == [0.2, 0.4]


def test_a_model_fitted_to_cells_can_be_changed(read, tmp_path):
    (tmp_path / "cells.csv").write_text("duration_h,type\n1,a\n2,a\n3,b\n")
    model = read('death = 0.1\n[lifetimes]\nfile = "cells.csv"\ntype = "type"\n"TYPE" = "a"').model
    assert (model.time_unit, model.division["a"].durations.tolist(), dict(model.death)) == ("h", [1, 2], {"a": 0.1})


def test_life_tables_make_a_schedule(read, tmp_path):
    rows = [f"{year},{age},{mx},{mx / 10}" for year, mx in [(2000, 0.1), (2005, 0.2), (2010, 0.3)] for age in (0, 20)]
    (tmp_path / "t.csv").write_text("\n".join(["year,age,mx,asfr", *rows]))
    file = read("""
        until = 2010
        [life_tables]
        mortality = "t.csv"
        fertility = "t.csv"
        year = { from = 2000, to = 2009 }
        sex_ratio = { 2000 = 1, 2005 = 3 }
    """)
    rates = {year: (model.death(21), model.fertility(21)) for year, model in file.model.models.items()}
    assert (rates, file.times[0]) == ({2000: (0.1, 0.005), 2005: (0.2, 0.005)}, 2000)
