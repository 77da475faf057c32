"""Persisters that live through a whole course of doses, against ODEs on chains of phases."""

import numpy as np
import pytest
from scipy import stats

import mckendrick as mk
from mckendrick.branching import tracing
from validation.exact.extinction import Chain

INTERVAL = 4.0
DRUG = mk.Drug({0: 2.0}, half_life=1, every=INTERVAL)


def killing(time):
    doses, since = divmod(time, INTERVAL)
    level = 2 * (1 - 16.0 ** -(doses + 1)) * 16 / 15 * 2**-since
    return 3 * level / (1 + level)


def test_old_persisters_with_kills_and_two_censuses():
    model = mk.Model(
        division={"normal": stats.gamma(3, scale=1), "persister": stats.gamma(3, scale=25)},
        death={"normal": DRUG.effect(3, 1), "persister": 0.01},
        transition={"normal": {"persister": 0.1, "normal": "rest"}, "persister": {"normal": 1}},
    )
    kill_times = [20.0, 32.0, 44.0, 57.0]
    schedule = mk.Schedule({0: model}, events=dict.fromkeys(kill_times, mk.Kill(0.5, "persister")))
    chain = Chain(
        3,
        np.array([1, 0.04]),
        [{2: 1}] * 2,
        lambda time: [killing(time), 0.01],
        lambda time: np.array([[0.9, 0.1], [1, 0]]),
        kills=dict.fromkeys(kill_times, (1, 0.5)),
        jumps=tuple(np.arange(0, 100, INTERVAL)),
    )
    found = mk.extinction(schedule, {"normal": 1}, [50, 100])
    assert found.survival.values == pytest.approx([chain.lasting(0, end)[0, 0] for end in (50, 100)], rel=1e-7)


def test_the_work_on_persisters_that_switch_grows_in_step_with_the_doses(monkeypatch):
    # Following every life to the census takes more than this.
    monkeypatch.setattr(tracing, "MOST_WORK", 3e6)
    model = mk.Model(
        division={"normal": 0.3},
        death={"normal": DRUG.effect(3, 1)},
        switching={"normal": {"persister": 0.01}, "persister": {"normal": 0.02}},
    )
    chain = Chain(
        1,
        np.array([0.3, 0]),
        [{2: 1}] * 2,
        lambda time: [killing(time), 0],
        lambda time: np.eye(2),
        switching=lambda time: np.array([[0, 0.01], [0.02, 0]]),
        jumps=tuple(np.arange(0, 240, INTERVAL)),
    )
    found = mk.extinction(model, {"normal": 1}, [240])
    assert found.survival.item() == pytest.approx(chain.lasting(0, 240)[0, 0], rel=1e-7)
