import pytest


def gradients(found):
    return {each["parameter"]: each["gradient"] for each in found["parameters"]}


def test_the_papers_model(shell):
    found = shell.json("rank", shell.model("two-types"))
    slopes, effects = gradients(found), [abs(each["effect"]) for each in found["parameters"]]
    assert next(iter(slopes)) == "types.red.division.shape"
    assert slopes["types.red.division.scale"] == pytest.approx(-0.59115230, abs=1e-6)
    assert slopes["types.blue.death.shape"] == pytest.approx(0.00309164, abs=1e-6)
    assert found["parameters"][0]["elasticity"] == pytest.approx(-0.07566748 * 4 / 0.25519366, rel=1e-6)
    assert effects == sorted(effects, reverse=True)
    assert not {"until", "types.red.initial"} & set(slopes)


def test_no_growth_has_no_elasticity(shell):
    found = shell.json("rank", shell.model("division = 1\ndeath = 1"), "death")
    assert [(each["gradient"], each["elasticity"]) for each in found["parameters"]] == [(pytest.approx(-1), None)]


def test_a_periodic_model(shell):
    model = shell.model("division = 1\nperiod = 4\n[[schedule]]\ntime = 1\nduration = 0.5\ndeath = 3")
    found = gradients(shell.json("rank", model, "schedule.0.death", "schedule.0.duration"))
    assert found == pytest.approx({"schedule.0.death": -0.5 / 4, "schedule.0.duration": -3 / 4}, rel=1e-3)


def test_a_type_that_is_never_reached_has_no_effect(shell):
    found = shell.json("rank", shell.model("types.a = { division = 5 }\ntypes.b = { division = 1, initial = 1 }"))
    assert gradients(found) == pytest.approx({"types.a.division": 0, "types.b.division": 1}, abs=1e-4)


def test_differences_at_the_edge_of_a_range(shell):
    model = shell.model("types.a = {}\ntypes.b = { division = { fixed = 1 }, viability = 1, initial = 1 }")
    (found,) = shell.json("rank", model)["parameters"][:1]
    assert (found["parameter"], found["gradient"]) == ("types.b.viability", pytest.approx(1, rel=1e-3))
    assert abs(found["gradient"] - 1) < found["gradient_error"] < 0.01


def test_bad_input(shell):
    assert 'no gradient in "until"' in shell.refusal("rank", shell.model("two-types"), "until")
    assert "no parameter to rank" in shell.refusal("rank", shell.model("division = { durations = [1, 2] }"))
    assert "crowding" in shell.refusal("rank", shell.model("seasons"))
