"""How well two readings, or a reading and its true value, agree. Nothing here needs a fit."""

from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.diagnostics.measurements import uncensored
from betacore.inference.uncertainty.covariance import quantile
from betacore.model.arrays import Array
from betacore.model.readings import Readings

FEWEST_ROWS = 3
LIMITS_OF_AGREEMENT = 1.96  # SDs


class Compared(NamedTuple):
    names: tuple[str, ...]  # the true value or the mean of the references comes first, if there is one
    values: Array  # (columns, rows), with NaN for a reading that is lacking or beyond a detection limit


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float


def compared(readings: Readings) -> Compared | None:
    """The columns that can be set against each other, if the design has any."""
    spec, own = readings.spec, readings.external or readings.people
    values = uncensored(own.values, own)
    if own.gold is not None:
        found = Compared((str(spec.gold_column), spec.surrogates[0]), np.array([own.gold, values[0]]))
    elif references := own.of_references:
        found = Compared(("the mean reference", spec.surrogates[0]), np.array([references.recorded, values[0]]))
    else:
        by_column = len(values) == len(spec.surrogates)
        found = Compared(spec.surrogates if by_column else ("one reading", "the next"), values)
    enough = len(found.values) > 1 and (~np.isnan(found.values[:2].sum(axis=0))).sum() >= FEWEST_ROWS
    return found if enough else None


def intraclass_correlation(values: Array, level: float) -> Estimate:
    """Of one reading, from a one-way analysis of variance of `values` (readings, rows). A shift counts against it."""
    counts = (~np.isnan(values)).sum(axis=0)
    values, counts = values[:, counts > 1], counts[counts > 1]
    means, between_df, within_df = np.nanmean(values, axis=0), len(counts) - 1, int(counts.sum()) - len(counts)
    between = counts @ (means - np.nanmean(values)) ** 2 / between_df
    within = np.nansum((values - means) ** 2) / within_df
    if not within:
        return Estimate(1.0, 1.0, 1.0)
    typical = (counts.sum() - counts @ counts / counts.sum()) / between_df
    ratios = between / within / np.r_[1, special.fdtri(between_df, within_df, [(1 + level) / 2, (1 - level) / 2])]
    return Estimate(*((ratios - 1) / (ratios + typical - 1)).tolist())


def correlation(pairs: Array, level: float) -> Estimate:
    """Pearson's, with Fisher's interval."""
    with np.errstate(all="ignore"):
        value = np.corrcoef(pairs)[0, 1]
        reach = quantile(level) / np.sqrt(pairs.shape[1] - 3)
        return Estimate(float(value), *np.tanh(np.arctanh(value) + np.array([-reach, reach])).tolist())


def kappa(first: Array, second: Array, level: float) -> Estimate:
    """Cohen's, of two columns of category codes."""
    from statsmodels.stats.inter_rater import cohens_kappa

    table = np.zeros((int(max(first.max(), second.max())) + 1,) * 2)
    np.add.at(table, (first.astype(int), second.astype(int)), 1)
    with np.errstate(all="ignore"):
        found = cohens_kappa(table)
    reach = quantile(level) * float(np.nan_to_num(found.std_kappa))
    return Estimate(float(found.kappa), max(found.kappa - reach, -1), min(found.kappa + reach, 1))


def limits_of_agreement(differences: Array) -> Estimate:
    """Bland and Altman's: the mean difference, and the range that holds about 95% of them."""
    mean, reach = float(differences.mean()), LIMITS_OF_AGREEMENT * float(differences.std(ddof=1))
    return Estimate(mean, mean - reach, mean + reach)
