"""AU565 cells under two drugs: a model of G1 and S/G2, fitted to some wells and judged on the others."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import mckendrick as mk

from ..paths import DATA

# The shapes of the two stages' gamma laws are fixed, and whole, so that the chain trick can state the same model.
SHAPES = {"G1": 8, "S/G2": 20}
# The fourth and the seventh of each drug's eight concentrations, and the last replicate.
LEFT_OUT = {"lapatinib": [25.0, 250.0], "gemcitabine": [2.5, 30.0]}
LEFT_OUT_REPLICATE = 3
STAGE_BOUNDS = {
    "g1": (5, 80),
    "sg2": (5, 80),
    "first_share": (0.2, 0.6),
    "ec50": (1, 1000),
    "hill": (0.5, 6),
    "g1_stretch": (0.5, 30),
    "sg2_stretch": (0.5, 30),
    "g1_death": (0, 0.05),
    "sg2_death": (0, 0.05),
}
EXPONENTIAL_BOUNDS = {"growth": (0.002, 0.05), "emax": (0.002, 0.2), "ec50": (1, 1000), "hill": (0.5, 6)}
STARTS = 3
HEADER = ["drug", "wells", "counts: stages", "counts: exponential", "shares: stages", "shares: their mean"]


def occupancy(dose, ec50, hill):
    return dose**hill / (ec50**hill + dose**hill)


def stage_rates(dose, g1, sg2, first_share, ec50, hill, g1_stretch, sg2_stretch, g1_death, sg2_death):
    """Each stage's mean duration, its death rate and its share at the start."""
    effect = occupancy(dose, ec50, hill)
    means = {"G1": g1 / (1 - effect + effect / g1_stretch), "S/G2": sg2 / (1 - effect + effect / sg2_stretch)}
    deaths = {"G1": g1_death * effect, "S/G2": sg2_death * effect}
    return means, deaths, {"G1": 1 - first_share, "S/G2": first_share}


def stages(**parameters):
    """The drug slows each stage's clock and kills in it. At the start, cells are spread evenly through their stage."""
    means, deaths, shares = stage_rates(**parameters)
    model = mk.Model(
        division={name: stats.gamma(shape, scale=means[name] / shape) for name, shape in SHAPES.items()},
        death=deaths,
        offspring={"G1": 1, "S/G2": 2},
        transition={"G1": {"S/G2": 1}, "S/G2": {"G1": 1}},
        time_unit="h",
    )
    return model, {name: mk.Counts([0, means[name]], [shares[name]]) for name in SHAPES}


def exponential(dose, growth, emax, ec50, hill):
    return mk.Model(division=growth, death=emax * occupancy(dose, ec50, hill), time_unit="h"), 1


def wells(drug):
    """One drug's rows, each marked with the part of the study that it belongs to."""
    table = pd.read_csv(DATA / "au565" / "dose_response.csv")
    table = table[table["drug"] == drug].drop(columns="drug")
    part = np.where(table["replicate"] == LEFT_OUT_REPLICATE, "the replicate left out", "fitted")
    return table.assign(part=np.where(table["nM"].isin(LEFT_OUT[drug]), "the concentrations left out", part))


def fitted_rows(table):
    return table[table["part"] == "fitted"].drop(columns="part")


def predictions(build, fit, table):
    """The total and the last type's percentage, for each row of the table."""
    estimates = dict(zip(fit["parameter"].values.tolist(), fit["estimate"].values.tolist(), strict=True))
    found = pd.DataFrame(index=table.index, columns=["count", "percent"], dtype=float)
    for dose, rows in table.groupby("nM"):
        run = mk.solve(*build(dose=dose, **estimates), np.unique(rows["t_h"])).sel(time=rows["t_h"].to_numpy())
        found.loc[rows.index, "count"] = run["total"].values
        found.loc[rows.index, "percent"] = 100 * (run["population"][:, -1] / run["total"]).values
    return found


def root_mean_square(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def measure():
    """The rows of the table of errors, each drug's estimates, and a figure of the concentrations left out."""
    rows = []
    estimates = {}
    figure = Figure((10, 6.5), layout="constrained")
    for drug, panels in zip(LEFT_OUT, figure.subplots(2, 2), strict=True):
        table = wells(drug)
        training = fitted_rows(table)
        options = {"conditions": {"dose": "nM"}, "starts": STARTS, "level": None, "seed": 0}
        staged_fit = mk.calibrate(stages, training, STAGE_BOUNDS, **options)
        plain_fit = mk.calibrate(exponential, training, EXPONENTIAL_BOUNDS, count="relative_count", **options)
        estimates[drug] = staged_fit["estimate"].to_series()
        staged = predictions(stages, staged_fit, table)
        plain = predictions(exponential, plain_fit, table)
        for part in ("fitted", "the replicate left out", "the concentrations left out"):
            chosen = table["part"] == part
            counts = table["relative_count"][chosen]
            shares = table["percent_SG2"][chosen]
            count_errors = [root_mean_square(np.log(each["count"][chosen] / counts)) for each in (staged, plain)]
            guesses = (staged["percent"][chosen], training["percent_SG2"].mean())
            share_errors = [root_mean_square(guess - shares) for guess in guesses]
            rows.append([drug, part, *(f"{e:.3f}" for e in count_errors), *(f"{e:.1f}" for e in share_errors)])
        _draw(panels, drug, table, staged, plain)
    return rows, pd.DataFrame(estimates), figure


def _draw(panels, drug, table, staged, plain):
    left, right = panels
    for dose, colour in zip(LEFT_OUT[drug], ("#0072B2", "#D55E00"), strict=True):
        rows = table[table["nM"] == dose].sort_values("t_h")
        times = rows["t_h"]
        left.plot(times, rows["relative_count"], ".", color=colour, markersize=3)
        left.plot(times, staged["count"][rows.index], color=colour, label=f"{dose:g} nM, stages")
        left.plot(times, plain["count"][rows.index], "--", color=colour, label=f"{dose:g} nM, exponential")
        right.plot(times, rows["percent_SG2"], ".", color=colour, markersize=3)
        right.plot(times, staged["percent"][rows.index], color=colour)
    left.set(xlabel="time (h)", ylabel="relative count", title=drug)
    right.set(xlabel="time (h)", ylabel="cells in S/G2 (%)", title=drug)
    left.legend(fontsize="small")
