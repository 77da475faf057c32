"""Models of every kind for the path methods, with growth rates from formulas that share no code with them."""

import math
import sys
from itertools import pairwise

import numpy as np
from scipy import integrate, linalg, optimize, special, stats

import mckendrick as mk

from .tables import publish

LN2 = math.log(2)


def root(f, low, high):
    return optimize.brentq(f, low, high, xtol=1e-15, rtol=1e-15)


def euler_lotka(births, low, high, points=(0, 1, 5, 60)):
    """The alpha at which the discounted integral of `births` is 1."""

    def excess(alpha):
        panels = pairwise(points)
        return sum(integrate.quad(lambda a: births(a) * math.exp(-alpha * a), *p, epsabs=1e-14)[0] for p in panels) - 1

    return root(excess, low, high)


def leading(matrix):
    return float(np.linalg.eigvals(matrix).real.max())


def paper_model(unit=1.0):
    return mk.Model(
        division={"red": stats.gamma(4, scale=0.5 * unit), "blue": stats.gamma(4, scale=unit)},
        death={"red": stats.gamma(8, scale=0.5 * unit), "blue": stats.gamma(8, scale=unit)},
        transition={"red": {"red": 0.8, "blue": 0.2}, "blue": {"red": 0.2, "blue": 0.8}},
        time_unit="h",
    )


def persisters(death=0.0, switch=1e-3, wake=1e-2):
    """A model and its matrix: normal cells divide at rate 1, and persisters wake as one normal cell."""
    model = mk.Model(
        division={"normal": 1.0, "persister": wake},
        death={"normal": death},
        offspring={"normal": 2, "persister": 1},
        transition={"normal": {"normal": 1 - switch, "persister": switch}, "persister": {"normal": 1.0}},
    )
    return model, np.array([[1 - 2 * switch - death, wake], [2 * switch, -wake]])


def _two_rates(first, second, there, back):
    transition = np.array([[1 - there, back], [there, 1 - back]])
    model = mk.Model(division={0: first, 1: second}, transition=transition)
    return model, leading((2 * transition - np.eye(2)) * [first, second])


def _ladder(size, spread):
    rates = 1 + spread * np.cos(np.linspace(0, 5, size))
    transition = 0.01 * (np.eye(size, k=1) + np.eye(size, k=-1))
    transition += np.diag(1 - transition.sum(axis=0))
    model = mk.Model(division=dict(enumerate(rates)), transition=transition)
    return model, leading((2 * transition - np.eye(size)) * rates)


def _all_by_age():
    model = mk.Model(
        division={"a": 1.0, "b": 2.0},
        offspring={"a": lambda a: 2 + a, "b": 2},
        transition={"a": {"a": lambda a: np.exp(-a), "b": lambda a: -np.expm1(-a)}, "b": {"a": 1.0}},
        viability={"b": lambda a: np.exp(-a)},
    )

    def excess(x):
        stay, every = (2 / (x + c) + 1 / (x + c) ** 2 for c in (2, 1))
        return stay + (every - stay) * 4 / (x + 3) - 1

    return model, root(excess, 0, 5)


def constant_cases():
    """name: (model, growth rate)."""
    spawning = root(lambda x: 1e7 * (math.exp(-5 * x) - math.exp(-6 * x)) / x - 1, 1, 9) - 3
    durations = np.array([0.7, 1.0, 1.0, 1.3, 2.2])
    cases = {
        "paper": (paper_model(), 0.255193662655364),
        "paper, microseconds": (paper_model(1e6), 0.255193662655364e-6),
        "paper, long unit": (paper_model(1e-6), 0.255193662655364e6),
        "constant": (mk.Model(1.0, 0.3), 0.7),
        "shrinking": (mk.Model(0.2, 1.0), -0.8),
        "emigration": (mk.Model(1.0, 0.25, emigration=0.5), 0.25),
        "few offspring": (mk.Model(1.0, offspring=0.01), -0.99),
        "many offspring": (mk.Model(stats.gamma(4), offspring=1e6), 1e6**0.25 - 1),
        "offspring law": (mk.Model(1.0, offspring={0: 0.2, 2: 0.7, 3: 0.1}), 0.7),
        "level": (mk.Model(stats.lognorm(0.8), offspring=1), 0.0),
        "level, long tail": (mk.Model(stats.levy(), viability=0.5), 0.0),
        "singular": (mk.Model(stats.gamma(0.5, scale=2), 0.1), 1.4),
        "sharp": (mk.Model(stats.gamma(400, scale=1 / 400)), (2 ** (1 / 400) - 1) * 400),
        "deadly": (mk.Model(stats.gamma(4), 1000.0), 2**0.25 - 1001),
        "uniform": (mk.Model(stats.uniform(1, 1)), 0.468175604282695),
        "two causes": (mk.Model([1.0, stats.expon(scale=2)]), 1.5),
        "fixed": (mk.Model(mk.Fixed(1.5)), LN2 / 1.5),
        "fixed, deadly": (mk.Model(mk.Fixed(1.0), 50.0), LN2 - 50),
        "ties": (mk.Model(mk.Fixed(2.0), mk.Fixed(2.0), fertility=mk.Fixed(2.0)), math.log(3) / 2),
        "empirical": (
            mk.Model(mk.Empirical(durations), 0.1),
            root(lambda x: 2 * np.exp(-x * durations).mean() - 1, 0, 2) - 0.1,
        ),
        "people": (mk.Model(death=1 / 80, fertility=mk.Table([20, 45], [0.1])), 0.0163579846232217),
        "certain death": (mk.Model(death=lambda a: 1 / (1 - a), fertility=4), 2.55692908552215),
        "immortal": (mk.Model(fertility=lambda a: 4 * a * np.exp(-a)), 1.0),
        "budding": (mk.Model(0.5, 0.2, fertility=3.0), 3.3),
        "spawning": (mk.Model(death=3.0, fertility=mk.Table([5, 6], [1e7])), spawning),
        "heavy tail": (mk.Model(stats.lomax(1.5)), euler_lotka(lambda a: 3 * (1 + a) ** -2.5, 0.1, 3)),
        # Levy's law has the transform exp(-sqrt(2 alpha)).
        "heavy tail, barely growing": (mk.Model(stats.levy(), offspring=1.01), math.log(1.01) ** 2 / 2),
        "Pareto, barely growing": (
            mk.Model(stats.pareto(2), offspring=1.001),
            root(lambda x: 1.001 * 2 * special.expn(3, x) - 1, 0, 1),
        ),
        "cyclic": (mk.Model({"A": 1, "B": 3}, transition={"A": {"B": 1}, "B": {"A": 1}}), math.sqrt(13) - 2),
        "reducible": _two_rates(1.0, 1.5, 0.1, 0.0),
        "rare fast type": _two_rates(1.0, 1.02, 1e-9, 1e-6),
        "equal types": _two_rates(1.0, 1.0001, 1e-7, 1e-7),
        "slow sisters": _two_rates(1.0, 1e-4, 1e-3, 0.5),
        "ladder": _ladder(30, 0.1),
        "all by age": _all_by_age(),
    }
    model, matrix = persisters(death=3.0, switch=1e-5)
    return cases | {"persisters, dying": (model, leading(matrix))}


def floquet(period, *steps):
    """From (matrix, duration) pairs and plain matrices, in the order in which they act."""
    product = np.eye(len(steps[0][0]))
    for step in steps:
        if isinstance(step, tuple):
            matrix, duration = step
            step = linalg.expm(matrix * duration)
        product = step @ product
    return math.log(np.abs(np.linalg.eigvals(product)).max()) / period


def _dosed(dose, length, wake):
    free, calm = persisters(wake=wake)
    drugged, harsh = persisters(dose, wake=wake)
    schedule = mk.Schedule({0: free, 8 - length: drugged}, period=8)
    return schedule, floquet(8, (calm, 8 - length), (harsh, length))


def _stages():
    """Two stages of two exponential phases each, with a drug against the second and a kill of the first."""
    stages = mk.Model(
        division={"G1": stats.gamma(2, scale=0.5), "S": stats.gamma(2, scale=0.25)},
        offspring={"G1": 1, "S": 2},
        transition={"G1": {"S": 1}, "S": {"G1": 1}},
    )
    calm = np.array([[-2, 0, 0, 8], [2, -2, 0, 0], [0, 2, -4, 0], [0, 0, 4, -4]], dtype=float)
    schedule = mk.Schedule({0: stages, 1.1: stages.replace(death={"S": 2})}, 1.7, {0.4: mk.Kill(0.6, "G1")})
    kill = np.diag([0.4, 0.4, 1, 1])
    harsh = calm - np.diag([0, 0, 2, 2])
    return schedule, floquet(1.7, (calm, 0.4), kill, (calm, 0.7), (harsh, 0.6))


def _seasonal_types():
    model, calm = persisters(switch=0.1, wake=0.3)
    season = mk.Rate(lambda time: 1 + np.sin(2 * np.pi * time / 5), period=5)

    def slope(time, flat):
        return ((calm - np.diag([season.f(time), 0])) @ flat.reshape(2, 2)).ravel()

    product = integrate.solve_ivp(slope, (0, 5), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return model.replace(death={"normal": season}), math.log(leading(product.reshape(2, 2))) / 5


def periodic_cases():
    """name: (model or schedule, Floquet exponent)."""
    gamma = mk.Model(stats.gamma(4, scale=0.5))
    rate = (2**0.25 - 1) * 2
    wave = mk.Rate(lambda time: 0.3 * (1 + np.sin(2 * np.pi * time)), period=1)
    pulse = mk.Rate(lambda time: np.where((time % 3 > 1) & (time % 3 < 1.002), 300.0, 0.0), period=3)
    adults = mk.Rate(lambda age, time: (age > 0.77) * 0.5 + wave.f(time), period=1)
    normal, calm = persisters()
    return {
        "dosed": _dosed(6.0, 2.0, 1e-2),
        "dosed to decline": _dosed(8.0, 3.0, 1e-4),
        "stages": _stages(),
        "diluted": (mk.Schedule({0: gamma}, 24, {24: mk.Dilute(1e4)}), rate - math.log(1e4) / 24),
        "long period": (mk.Schedule({0: mk.Model(1.0), 70: mk.Model(1.0, 3.0)}, 100), 0.1),
        "short period": (mk.Schedule({0: gamma, 0.05: gamma.replace(death=1.0)}, 0.2), rate - 0.75),
        "fixed, diluted": (mk.Schedule({0: mk.Model(mk.Fixed(1.0))}, 2.3, {1: mk.Dilute(3)}), LN2 - math.log(3) / 2.3),
        "overdue": (mk.Schedule({0: mk.Model(), 5: mk.Model(mk.Fixed(1.0))}, 5.5), LN2 / 5.5),
        "wiped out": (
            mk.Schedule({0: normal}, 6, {3: mk.Kill(1, "normal")}),
            floquet(6, (calm, 6.0), np.diag([0.0, 1.0])),
        ),
        "seasonal death": (gamma.replace(death=wave), rate - 0.3),
        "seasonal division": (mk.Model(wave, 0.1), 0.2),
        "seasonal fertility": (mk.Model(death=0.5, fertility=wave), -0.2),
        "seasonal types": _seasonal_types(),
        "pulse": (gamma.replace(death=pulse), rate - 0.2),
        "by age and time": (
            mk.Model(1.0, adults),
            euler_lotka(lambda a: 2 * math.exp(-a - 0.5 * max(0, a - 0.77)), 0, 2, (0, 0.77, 60)) - 0.3,
        ),
    }


def publish_scores(table, studies):
    """Publish how far each method is from the exact rates, in its own reported errors. Gives 1 on a miss."""
    rows = []
    missed = False
    for method, rates, cases, repeats in studies:
        scores = []
        for seed, (model, exact) in enumerate(list(cases.values()) * repeats):
            found = mk.growth_rate(model, method, seed=seed)
            scores.append(abs(found.value - exact) / found.error)
        root_mean_square = np.sqrt(np.mean(np.square(scores)))
        rows.append([method, rates, len(cases), len(scores), f"{root_mean_square:.2f}", f"{max(scores):.2f}"])
        missed |= max(scores) > 4
    publish("lineages.md", table, ["method", "rates", "models", "runs", "root mean square", "worst"], rows)
    return int(missed)


def main():
    studies = [
        ("paths", "constant", constant_cases(), 5),
        ("paths", "periodic", periodic_cases(), 2),
        ("variational", "constant", constant_cases(), 1),
    ]
    return publish_scores("path cases", studies)


if __name__ == "__main__":
    sys.exit(main())
