import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    return Figure((6.4, 4.2), layout="constrained").subplots()
