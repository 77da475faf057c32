"""Where a fit rests on an assumption and not on the cells, and the warnings that say so."""

import numpy as np

from .._growth_rate import growth_rate
from .._util.checks import TypeName
from .._util.errors import ModelError, warn
from ..io.cells.records import DIED, DIVIDED, FATES
from ..model.model import Model
from .correlation import Correlation, correlated_growth_rate, find_correlation
from .empirical import outcomes
from .likelihoods import can_fit
from .sample import Sample
from .tally import EventTally

EMPIRICAL = "empirical"
# When more newborns than this outlive every observation, the result rests on what is assumed about them.
MOST_UNRESOLVED = 0.25
# If more than this share of the cycles end in the last quarter of the longest that a film can show, more end past it.
MOST_NEAR_LIMIT = 0.05
# A correlation that moves the growth rate by less than this share is within the sampling error of most films.
LEAST_EFFECT = 0.01


def assumption(sample: Sample, family: str) -> str:
    """What a fit takes to happen past the last observation."""
    if family != EMPIRICAL:
        return f"Past the last observation, the fitted {family} laws go on."
    shares = []
    for name, tally in zip(sample.types, sample.tallies(), strict=True):
        if (share := outcomes(tally).outliving) > 0:
            longest = f"{tally.ages[-1]:g} {sample.time_unit or ''}".strip()
            shares.append(f"{100 * share:.3g}% of {_cells(sample, name)} outlive the longest observation ({longest})")
    if not shares:
        return "The longest observation ends in an event, so no cell is taken to outlive it."
    return f"An estimated {'; '.join(shares)}. They are taken never to divide or die."


def warn_of_gaps(sample: Sample, family: str) -> None:
    """Refuse a sample that shows nothing, and warn where an assumption stands in for data."""
    tallies = sample.tallies()
    if not any(tally.events().any() for tally in tallies):
        raise ModelError(
            "Every cell in lifetimes is censored, so there is nothing to fit. Check the column of fates. If the only "
            "divisions are those of founders, the film shows no whole cycle."
        )
    if family == EMPIRICAL:
        _warn_of_survivors(sample, tallies)
    mothers = set(sample.pairs[:, 0].tolist())
    for at, (name, tally) in enumerate(zip(sample.types, tallies, strict=True)):
        cells = _cells(sample, name)
        if family == EMPIRICAL:
            _warn_of_unseen_ages(tally, cells)
        else:
            _warn_of_unfitted(tally, family, cells)
        if len(tallies) > 1 and at not in mothers and tally.counts[DIVIDED].any():
            warn(f"No parent links show the daughters of {cells}, so they keep that type.", UserWarning)


def warn_of_correlation(sample: Sample, model: Model) -> None:
    """Warn if the likeness of mothers and daughters moves the growth rate away from the model's."""
    if sample.cycles is None or not sample.cycles.along_lines:
        return
    correlation = find_correlation(sample)
    if correlation is None or not correlation.is_clear:
        return
    try:
        rate = growth_rate(model).value
    except ModelError:
        return
    corrected = correlated_growth_rate(sample, correlation, rate)
    if not abs(corrected - rate) <= LEAST_EFFECT * abs(rate):
        warn(about_correlation(correlation, rate, corrected), UserWarning)


def about_correlation(correlation: Correlation, rate: float, corrected: float) -> str:
    """The correlation and its effect, in words."""
    found = f"Mothers' and daughters' cycles have a correlation of {correlation.value:.2f} ({correlation.pairs} pairs)."
    if not correlation.along_lines:
        return f"{found} The table follows both daughters, so the fitted growth rate allows for that already."
    if not correlation.is_clear:
        return f"{found} That is no more than chance would give."
    found += " The table follows one daughter of each division, and the fit leaves the correlation out."
    if np.isnan(corrected):
        return f"{found} The population grows {'faster' if correlation.value > 0 else 'more slowly'} than the fit does."
    return f"{found} With it, the growth rate is about {corrected:.4g}, and not {rate:.4g}."


def _warn_of_survivors(sample: Sample, tallies: list[EventTally]) -> None:
    estimates = [outcomes(tally) for tally in tallies]
    grows = max(each.dividing.sum() for each in estimates) > 1 / 2
    # However few those cells are, they outlast a population that shrinks, and its growth rate would be 0.
    if max(each.outliving for each in estimates) > (MOST_UNRESOLVED if grows else 0):
        warn(f"{assumption(sample, EMPIRICAL)} To extrapolate instead, give a family.", UserWarning)


def _warn_of_unseen_ages(tally: EventTally, cells: str) -> None:
    """The default fit has no events at ages that the film could not show."""
    remedy = "To bridge that, give a family."
    if tally.entries is not None:
        left = tally.at_risk() - tally.counts.sum(axis=0)
        if tally.entries.counts.sum() == tally.counts.sum():
            youngest = tally.entries.ages[0]
            warn(f"No {cells} are seen before age {youngest:g}, so none ends so young. {remedy}", UserWarning)
        elif (left[:-1] == 0).any():
            age = tally.ages[int((left == 0).argmax())]
            warn(f"No {cells} are in view just past age {age:g}, so the fit cannot see past it. {remedy}", UserWarning)
    if tally.limits is not None:
        ending = tally.from_birth().events()
        longest = tally.limits.ages[-1]
        if ending[tally.ages > 0.75 * longest].sum() > MOST_NEAR_LIMIT * ending.sum():
            warn(
                f"The film can show no cycle longer than {longest:g}, and many {cells} come near that, so growth is "
                f"still overstated. {remedy}",
                UserWarning,
            )


def _warn_of_unfitted(tally: EventTally, family: str, cells: str) -> None:
    if not tally.events().any():
        warn(f"All {cells} are censored, so they are taken never to divide or die.", UserWarning)
    for fate in (DIVIDED, DIED):
        if tally.counts[fate, tally.ages > 0].any() and not can_fit(tally, fate):
            warn(f"{cells} {FATES[fate]} at one age only, so no {family} law is fitted to that.", UserWarning)


def _cells(sample: Sample, name: TypeName) -> str:
    return "cells" if len(sample.types) == 1 else f'"{name}" cells'
