import numpy as np
import pandas as pd
import pytest

from validation import forecast


def test_the_forecast_of_a_film_matches_a_count_frame_by_frame(data):
    film = forecast.forecast("glu37", 2, replicates=10)
    cells = pd.read_csv(data / "ecoli-trees/cells_glu37.csv").query("replicate == 2 and birth_min <= @film.half")
    frames = ((np.minimum(cells.end_min, film.half) - cells.birth_min) // 3).astype(int)
    divided, known = (cells.end_min <= film.half) & (cells.divided == 1), cells.parent > 0
    at_risk = np.cumsum(np.bincount(frames[known], minlength=200)[::-1])[::-1]
    hazard = np.bincount(frames[known & divided], minlength=200) / np.maximum(at_risk, 1)
    alive, totals = np.bincount(frames[~divided], minlength=200).astype(float), []
    for _ in film.total.dropna("time"):
        totals.append(alive.sum())
        alive = np.append(2 * alive[:-1] @ hazard[1:], alive[:-1] * (1 - hazard[1:]))
    np.testing.assert_allclose(film.total.dropna("time"), totals, rtol=1e-4)
    assert totals[0] == film.counted.sel(time=film.half)
    assert totals[-1] == pytest.approx(film.counted[-1].item(), rel=0.15)
