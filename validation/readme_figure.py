"""The README's figure, of the paper's model: ``python -m validation.readme_figure``."""

import numpy as np
from matplotlib.figure import Figure

import mckendrick as mk
from mckendrick import examples

from .paths import FIGURES


def draw() -> Figure:
    """The time course, the age structure and the cross-check, side by side."""
    model = mk.read_model(examples.paths()["two-types"]).model
    figure = Figure((12.5, 3.2), layout="constrained")
    course, ages, check = figure.subplots(1, 3, width_ratios=[1, 1, 2.1])
    mk.plot.time_course(mk.solve(model, {"red": 1}, np.linspace(0, 20, 201)), ax=course)
    course.set(title="from one red cell", ylim=(0.05, 300))
    mk.plot.pyramid(mk.stable_state(model), ax=ages)
    mk.plot.cross_check(mk.cross_check(model, seed=1), ax=check)
    return figure


if __name__ == "__main__":
    draw().savefig(FIGURES / "readme.png", dpi=100)
