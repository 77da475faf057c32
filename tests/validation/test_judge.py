"""The judge of the honesty survey must catch each kind of bad answer."""

import signal

import numpy as np
import pytest
import xarray as xr

from validation import honesty
from validation.random_models import Case

TRUTH = np.array([[1.0, 1e-100]])


def two_types(rng, unit):
    return Case(model=None, initial=None, times=np.array([1.0]), population=TRUTH)


def answer(rare, error):
    return xr.Dataset(
        {
            "total": ("time", [1.0]),
            "total_error": ("time", [0.0]),
            "population": (("time", "type"), [[1.0, rare]]),
            "population_error": (("time", "type"), [[0.0, error]]),
        }
    )


def verdict_on(monkeypatch, solve, **options):
    monkeypatch.setattr(honesty.mk, "solve", solve)
    (verdict,) = honesty.judge(0, two_types, **options)
    return verdict


@pytest.mark.parametrize(
    ("rare", "error", "honest"),
    [
        (1e-100, 0.0, True),
        (1.1e-100, 0.1, True),
        (1.1e-100, 1e-14, False),
        (0.0, 0.0, False),
        (-1e-100, 10.0, False),
        (np.nan, 1.0, False),
        (1.1e-100, np.nan, False),
    ],
)
def test_a_rare_types_reported_error_must_be_true(monkeypatch, rare, error, honest):
    verdict = verdict_on(monkeypatch, lambda *_: answer(rare, error))
    assert verdict.passed == honest
    assert verdict.dishonest != honest


def test_an_exception_is_a_verdict(monkeypatch):
    verdict = verdict_on(monkeypatch, lambda *_: 1 / 0)
    assert verdict.failure.startswith("ZeroDivisionError")
    assert not verdict.passed


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="a time limit needs Unix")
def test_an_endless_run_is_a_verdict(monkeypatch):
    def endless(*_):
        for _ in range(10**9):
            pass

    assert verdict_on(monkeypatch, endless, time_limit=0.02).failure.startswith("OutOfTime")
