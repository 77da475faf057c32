"""The figure of measured lifetimes beside a fitted model."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._util.checks import show
from .._util.errors import ModelError
from ..fitting.fit import EMPIRICAL, fitted
from ..fitting.sample import as_sample
from ..model.model import Model, life_cycle
from ..model.names import check_names
from . import style

# A curve of survival has at most this many corners.
MOST_CORNERS = 2000
# Each cause that is drawn, with its entry in the legend and the dashes of its line.
_CAUSES = {"division": ("yet to divide", "-"), "death": ("yet to die", "--")}
_FITTED_LOOK: dict[str, Any] = {"linewidth": 4, "alpha": 0.3}


def fit(lifetimes: Any, model: Model | None = None, *, types: Any = None, ax: Axes | None = None) -> Axes:
    """The share of cells yet to divide, and yet to die, by age: the data as steps and a fitted model as curves.

    The steps are Kaplan-Meier estimates, each with the other fate as censoring.

    Parameters
    ----------
    lifetimes : DataFrame or path
        As `fit` takes it.
    model : Model, optional
    types : sequence, optional
        The types to show. By default all of up to seven, and four of any more.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> durations = [1.8, 2.1, 2.5, 3.0]
    >>> fit(durations, mk.fit(durations, "gamma")).get_ylabel()
    'share of cells'
    """
    sample = as_sample(lifetimes)
    observed = fitted(sample, EMPIRICAL, 2)
    if model is not None:
        if not isinstance(model, Model):
            raise ModelError(f"model is {show(model)}. Give the result of fit, or leave it out.")
        check_names(observed.types, model.types, "lifetimes")
    # The data may lack some of the model's types.
    all_types = observed.types if model is None else model.types
    colours = dict(zip(all_types, style.colours(all_types), strict=True))
    shown = style.chosen_types([name for name in all_types if name in observed.types], types)
    last_seen = {name: ages[-1] for name, ages in zip(observed.types, sample.ages, strict=True)}
    oldest = 1.03 * max(last_seen[name] for name in shown) or 1.0
    ages = np.linspace(0, oldest, MOST_CORNERS)

    ax = style.axes(ax)
    marks: dict[str, Artist] = {}
    for name in shown:
        seen = np.append(ages[ages < last_seen[name]], last_seen[name])
        for cause, (entry, dashes) in _CAUSES.items():
            law = _law(observed, name, cause)
            if not law:
                continue
            ax.step(seen, np.exp(law.log_survival(seen)), dashes, where="post", color=colours[name], linewidth=1.2)
            marks[entry] = style.swatch(style.shared_colour(all_types), linestyle=dashes)
            if model is not None:
                ax.plot(ages, np.exp(_law(model, name, cause).log_survival(ages)), color=colours[name], **_FITTED_LOOK)
    if model is not None:
        marks["fitted"] = style.swatch(style.shared_colour(all_types), **_FITTED_LOOK)
    ax.set(xlabel=style.label("age", observed), ylabel="share of cells", xlim=(0, oldest), ylim=(0, 1.03))
    # A third row of entries would take too much of the figure's height.
    columns = 4 if len(shown) + len(marks) > 6 else 3
    style.legend(ax, all_types, marks, shown, **style.ABOVE | {"ncols": columns})
    return ax


def _law(model: Model, name: Any, cause: str) -> Any:
    return getattr(life_cycle(model).lives[model.types.index(name)], cause)
