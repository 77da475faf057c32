"""The content of the paper's Figures 3 to 6, drawn from a run of `validation.paper`."""

import numpy as np
from matplotlib.figure import Figure

import mckendrick as mk
from mckendrick.plot.style import GREY, INK, PALETTE

from ..paths import FIGURES
from .experiment import FACTORS, chamber
from .model import AGES, EDGES, PARAMETERS, TYPES, build, change, law

OLDEST = {"red": 6, "blue": 9}
TREE_CELLS = 10_000
BINS = 30


def draw(found):
    """Write the four figures."""
    figures = [_lineages(found), _by_age(found, "division"), _by_age(found, "death"), _transition(found)]
    for number, figure in enumerate(figures, 3):
        figure.savefig(FIGURES / f"paper-{number}.png", dpi=80)


def _lineages(found):
    figure = Figure((11, 6.5), layout="constrained")
    lines = mk.retrospective(build(), ages=EDGES)
    panels = figure.subplot_mosaic("AC;BB")
    divided = found.path[found.path["fate"] == "divided"]
    for kind in TYPES:
        colour = PALETTE[kind]
        ancestors = divided[divided["type"] == kind]
        for event, dashes in (("division", "-"), ("death", ":")):
            panels["A"].plot(AGES, law(PARAMETERS, kind, event).pdf(AGES), dashes, c=colour, label=f"{kind} {event}")
        look = {"density": True, "color": colour, "alpha": 0.35, "label": f"{kind} ancestors"}
        panels["C"].hist(ancestors["end"] - ancestors["birth"], np.linspace(0, 12, 81), **look)
        panels["C"].plot(AGES, lines.interval_density.sel(type=kind), c=colour, label=f"{kind}, exact")
    for key, title in (("A", "the model's laws"), ("C", "division intervals along one retrospective path")):
        panels[key].set(xlim=(0, 12), ylim=(0, 0.62), xlabel="age (h)", ylabel="density (per h)", title=title)
        panels[key].legend()
    mk.plot.tree(chamber(TREE_CELLS, 1), cells=TREE_CELLS + 1, ax=panels["B"])
    # At this size the marks of the cells' ends would hide the lines.
    for marks in [*panels["B"].lines, panels["B"].get_legend()]:
        marks.remove()
    panels["B"].set_title("the lineage tree in the chamber")
    return figure


def _growth(ax, found, name):
    """Chambers with one parameter changed, and the line that the unchanged chamber's path predicts."""
    at = list(PARAMETERS).index(name)
    values = PARAMETERS[name] * FACTORS
    colour = PALETTE[name.split("_")[0]]
    line = found.simulated.value[0] + found.observed_gradients.value[at] * (values - PARAMETERS[name])
    ax.plot(values, line, c=colour, label="predicted")
    ax.plot(values, found.perturbed_exact[at], "_", c=GREY, markersize=14, label="exact")
    ax.errorbar(values, found.perturbed.value[at], found.perturbed.error[at], fmt="o", c=INK, ms=3, label="chamber")
    ax.set(xlabel=name.replace("_", " ") + " (h)" * name.endswith("scale"), ylabel="growth rate (per h)")
    if name.startswith("red"):
        ax.legend(fontsize="small")


def _by_age(found, event):
    figure = Figure((12, 5.6), layout="constrained")
    variable, sign, title, changed = {
        "division": ("division_interval", 1, r"$g_B$ (per h$^2$)", r"change in log $\pi$"),
        "death": ("death", -1, r"$\mu_B$ (per h)", r"change in $\gamma$ (per h)"),
    }[event]
    exact = mk.response(build(), ages=EDGES)[variable]
    for kind, (*first, third, fourth) in zip(TYPES, figure.subplots(2, 4), strict=True):
        edges = np.linspace(0, OLDEST[kind], BINS + 1)
        shown = (AGES > 0.1) & (OLDEST[kind] > AGES)
        seen = mk.observed_response(found.path, ages=edges)[variable].sel(type=kind)
        third.stairs(sign * seen, edges, fill=True, color=PALETTE[kind], alpha=0.35, label="one path")
        third.plot(AGES, sign * exact.sel(type=kind), c=PALETTE[kind], label="exact")
        for ax, part, dashes in zip(first, ("shape", "scale"), ("-", "--"), strict=True):
            name = f"{kind}_{event}_{part}"
            _growth(ax, found, name)
            fourth.plot(AGES[shown], change(name)[shown], dashes, c=PALETTE[kind], label=f"per unit of {part}")
        for ax, label in ((third, title), (fourth, changed)):
            ax.set(xlim=(0, OLDEST[kind]), xlabel="age (h)", ylabel=label)
            ax.legend(fontsize="small")
    return figure


def _transition(found):
    figure = Figure((12, 3.2), layout="constrained")
    *first, third, fourth = figure.subplots(1, 4)
    seen = mk.observed_response(found.path).link_rate
    places = np.arange(4)
    links = [link.replace(" -> ", "\nto\n") for link in seen["link"].values]
    third.bar(places, seen, color=GREY, alpha=0.5, label="one path")
    third.plot(places, mk.response(build()).link_rate.sel(link=seen["link"]), "_", c=INK, ms=22, label="exact")
    for ax, kind in zip(first, TYPES, strict=True):
        _growth(ax, found, f"{kind}_theta")
        fourth.bar(places, change(f"{kind}_theta").ravel(), color=PALETTE[kind], label=f"per unit of {kind} theta")
    fourth.set_ylim(-0.3, 1.3)
    for ax, label in ((third, "$j_B$ (per h)"), (fourth, "change in log T")):
        ax.set(xticks=places, xticklabels=links, ylabel=label)
        ax.legend(fontsize="small")
    return figure
