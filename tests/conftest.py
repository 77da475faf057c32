import os

import matplotlib
import pytest
from hypothesis import settings
from scipy import stats

import mckendrick as mk
from validation.paths import DATA

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper_model():
    return mk.Model(
        division={"red": stats.gamma(4, scale=0.5), "blue": stats.gamma(4, scale=1)},
        death={"red": stats.gamma(8, scale=0.5), "blue": stats.gamma(8, scale=1)},
        transition={"red": {"red": 0.8, "blue": 0.2}, "blue": {"red": 0.2, "blue": 0.8}},
        time_unit="h",
    )


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        if os.environ.get("MCKENDRICK_REQUIRE_DATA"):
            pytest.fail(f"the validation data is required, and {DATA} is absent")
        pytest.skip(f"the validation data is not at {DATA}; set MCKENDRICK_DATA")
    return DATA
