"""Drugs, switching, factors, pulses and migration in model files."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mckendrick as mk
from mckendrick.io.model_file.document import Document
from mckendrick.io.model_file.writer import content_text, model_text
from mckendrick.model.drug import drugs_of
from mckendrick.model.migration import NetMigration
from mckendrick.model.schedule import as_schedule
from validation.paths import DOCS

MANUAL = re.findall(r"```toml\n(.*?)```", (DOCS / "model-files.md").read_text(encoding="utf-8"), flags=re.S)
KILLING = 'death = { drug = "a", emax = 1.5, ec50 = 0.4, hill = 2 }\n[drugs.a]\n'


@pytest.fixture
def read(tmp_path):
    def read(text, /, **parameters):
        (tmp_path / "m.toml").write_text(text)
        return mk.read_model(tmp_path / "m.toml", **parameters)

    return read


@pytest.mark.parametrize(
    ("regimen", "doses"),
    [
        ("dose = 2", {0: 2}),
        ("time = [6, 1]\ndose = [2, 3]", {1: 3, 6: 2}),
        ("dose = 1\nevery = 8\nuntil = 24", {0: 1, 8: 1, 16: 1}),
        ("total_dose = 6\nevery = 10\nuntil = 24", {0: 2, 10: 2, 20: 2}),
        ("total_dose = 6\ntime = [1, 2]\nevery = 7\ncount = 2", {1: 1.5, 2: 1.5, 8: 1.5, 9: 1.5}),
        ("dose_rate = 0.5\nevery = 12\nuntil = 24", {0: 6, 12: 6}),
    ],
)
def test_regimens(read, regimen, doses):
    (drug,) = drugs_of(as_schedule(read(KILLING + regimen).model))
    times = drug.dose_times(0, 99)
    assert dict(zip(times, np.diff(drug.concentration(times), prepend=0), strict=True)) == doses


def test_the_total_dose_stays_while_the_interval_changes(read):
    file = read(KILLING + "total_dose = 6\nevery = 8\nuntil = 48")
    for every in (0.1, 5, 48):
        (drug,) = drugs_of(as_schedule(file.build(**{"drugs.a.every": every})))
        assert drug.concentration(48) == pytest.approx(6)


def test_a_constant_concentration_gives_constant_rates(read):
    model = read("""
        division = { distribution = "gamma", shape = 1, inhibited_by = { drug = "a", imax = 0.5, ec50 = 2 } }
        death = { drug = "a", baseline = 0.1, emax = 0.5, ec50 = 1, hill = 2 }
        emigration = { rate = 0.1, stimulated_by = { drug = "a", emax = 4, ec50 = 2 } }
        drugs.a.concentration = 2
    """).model
    assert mk.growth_rate(model).value == pytest.approx(0.75 - 0.5 - 0.3)


def test_the_stable_start_is_that_before_any_drug(read):
    file = read(
        'initial = { stable = 50 }\ndivision = { rate = "g", inhibited_by = { drug = "a", ec50 = 1 } }\n'
        "parameters.g = 1\ndrugs.a.concentration = 3"
    )
    for rate in (1, 2, 2):
        (spread,) = file.build_with_initial(g=rate)[1].spreads
        assert spread.younger(np.array([0.5])) == pytest.approx(50 * (1 - math.exp(-rate)))


@pytest.mark.parametrize(
    "switching",
    [
        "types.awake.switching = { asleep = 0.3 }\ntypes.asleep.switching.awake = 0.1",
        "switching = { awake = { asleep = 0.3 }, asleep = { awake = 0.1 } }\ntypes = { awake = {}, asleep = {} }",
        "switching = { asleep = 0.3, awake = 0.1 }\ntypes = { awake = {}, asleep = {} }",
    ],
)
def test_switching(read, switching):
    assert read(switching).model.switching == {"awake": {"asleep": 0.3}, "asleep": {"awake": 0.1}}


def test_a_schedule_changes_switching(read):
    schedule = read("""
        types = { a.switching = { b = 1, c = 2 }, b = {}, c = {} }
        schedule = [
            { time = 1, multiply.switching = 3 },
            { time = 2, multiply.switching.c = 0.5, types.a.add.switching.b = 4 },
            { time = 3, types.a.switching = {} },
        ]
    """).model
    rows = [model.switching and model.switching["a"] for model in schedule.models.values()]
    assert rows == [{"b": 1, "c": 2}, {"b": 3, "c": 6}, {"b": (1, 4), "c": 1}, None]


@pytest.mark.parametrize(
    ("keys", "arguments", "expected"),
    [
        ("trend = -0.5", {"time": 3}, math.exp(-1)),
        ("capacity = 4", {"total": 1}, 0.75),
        ("capacity = 4, crowding = 'Beverton-Holt'", {"total": 1}, 0.8),
        ("capacity = 4, crowding = 'ricker', crowded_by = 'b'", {"population": {"a": 9, "b": 4}}, math.exp(-1)),
        ("share_of = 'b'", {"population": {"a": 3, "b": 1}, "total": 4}, 0.25),
        ("share_of = 'b'", {"population": {"a": 0, "b": 0}, "total": 0}, 0),
        ("season = { period = 4, amplitude = 0.5 }, capacity = 2", {"time": 2, "total": 1}, 0.25),
    ],
)
def test_factors_on_rates_chances_and_arrivals(read, keys, arguments, expected):
    model = read(f"""
        start = 1
        [types.a]
        division = {{ rate = 3, {keys} }}
        offspring = {{ value = 3, {keys} }}
        viability = {{ value = 0.3, {keys} }}
        transition = {{ a = "rest", b = {{ value = 0.3, {keys} }} }}
        immigration = {{ count = 3, age = 2, {keys} }}
        [types.b]
    """).model.models[1]
    rates = [model.division["a"], model.offspring["a"], model.viability["a"], model.transition["a"]["b"]]
    assert [rate.f(**arguments) for rate in rates] == pytest.approx(np.array([3, 3, 0.3, 0.3]) * expected)
    arrivals = model.immigration["a"]
    assert (arrivals.base, arrivals.f(**arguments)) == (mk.Cohort(3, 2), pytest.approx(expected))


def test_weights_by_age_and_by_type(read):
    death = read("""
        types.a.death = { rate = 1, capacity = 9, weights = { ages = [0, 2], values = [0.5, 3] } }
        types.b.death = { rate = 1, capacity = 9, weights = { a = 2 } }
    """).model.death
    assert (death["a"].weights([1, 5]).tolist(), death["b"].weights) == ([0.5, 3], {"a": 2})


@pytest.mark.parametrize(
    "text",
    [
        "[leslie]\nmatrix = [[0, 2, 3], [0.5, 0, 0], [0, 0.4, 0]]",
        "fertility = { ages = [2, 3], births = [0.5, 0.3], factor = 2 }\ndeath = { fixed = 3 }",
    ],
)
def test_leslie_matrices_and_pulses(read, text):
    assert math.exp(mk.growth_rate(read(text).model).value) == pytest.approx(1.221196686181, rel=1e-10)


def test_events_repeat_at_a_gap(read):
    file = read("division = 1\n[[events]]\ntime = 0\nevery = 7\ncount = 3\nkill = 0.5")
    assert list(file.build(**{"events.0.every": 2.5}).events) == [0, 2.5, 5]


def test_new_ingredients_are_written_and_read_back(read):
    model = mk.Model(
        fertility={"a": mk.Pulse([1, 2], [0.5, 3]), "b": None},
        death={"a": mk.Rate(2, base=stats.gamma(3))},
        switching={"a": {"b": mk.Table([0, 5], [0.1, 0.2])}},
        immigration={"a": NetMigration([0, 5, 9], [-1, 2], True), "b": [mk.Cohort(2, 3), mk.Counts([0, 1], [4])]},
    )
    back = read(model_text(model, "")).model
    assert repr(back) == repr(model)
    assert (back.immigration["a"].per_head, back.death["a"].f, back.death["a"].base.mean()) == (True, 2, 3)


def test_a_file_is_written_again_with_other_numbers(read, tmp_path):
    (tmp_path / "rates.csv").write_text("age,mx\n0,0.1\n5,0.2\n")
    text = """
        death = { file = "rates.csv", factor = "f" }
        parameters.f = 1
        types = { "a.1".transition = { "a.1" = 0.6, b = 0.4 }, b = {} }
        schedule = [{ time = 1, division = "f" }]
    """
    changes = {"f": 2.5, "types.a.1.transition.b": 0.1}
    expected = read(text, **changes).model
    content = Document(tmp_path / "m.toml").content_with(changes, Path.as_posix)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "new.toml").write_text(content_text(["A\nnote"], content))
    assert repr(mk.read_model(tmp_path / "out" / "new.toml").model) == repr(expected)


def test_a_drug_that_acts_on_nothing_brings_a_warning(read):
    with pytest.warns(UserWarning, match='the drug "a" acts on nothing'):
        read("death = 1\ndrugs.a.dose = 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (KILLING + "half_life = 2", "needs exactly one of the keys dose"),
        (KILLING + "doses = 2", 'Did you mean "dose"'),
        (KILLING + "concentration = 1\nhalf_life = 2", "takes no other key"),
        (KILLING + "total_dose = 1\nevery = 2\nhalf_life = 2", "doses never end"),
        (KILLING + "dose_rate = 1", "give every too"),
        (KILLING + "dose = 1\ncount = 2", "give it with every"),
        (KILLING + "dose = [1, 2]", "one for each: there are 1"),
        (KILLING + "dose = 1\ntime = [1, 1]", "each time once"),
        (KILLING + "dose = 1\nevery = 1e-9\nuntil = 9", "limit is 200,000"),
        ("death = { drug = 'b', emax = 1, ec50 = 1 }", r"no such drug. State it under \[drugs.b\]"),
        ("death = 1\n[drugs]\ndose = 1", "heading of its own"),
        ("types.a.switching.a = 1", "to itself"),
        ("types.red.switching.rde = 1", 'unknown type "rde"'),
        ("death = { rate = 1, weights = 2 }", 'has no "capacity"'),
        ("death = { rate = 1, capacity = 1, weights = -2 }", "weights is -2"),
        ("death = { rate = 1, capacity = 1, crowding = 'riker' }", 'Did you mean "ricker"'),
        ("death = { ages = [1], births = [1] }", "[Pp]ulse"),
        ("division = { fixed = 1, season = { period = 1, amplitude = 1 } }", "no finite rate"),
        ("[leslie]\nmatrix = [[0, 1], [1]]", "leslie: The Leslie matrix"),
        ("death = 1\nimmigration = { ages = [0, 1], net = [1], per_head = 'yes' }", "true or false"),
        ("death = 1\n[[events]]\ntime = 0\nevery = 1\ncount = 1e9\nkill = 1", "at most"),
    ],
)
def test_bad_files_name_the_cause(read, text, message):
    with pytest.raises(mk.ModelError, match=f"m.toml: .*{message}"):
        read(text)


@pytest.mark.parametrize("text", [text for text in MANUAL if "file" not in text and "life_tables" not in text])
def test_the_manuals_files_read(read, text):
    file = read(text)
    assert file.initial
    assert file.times is not None
