"""Checks on what the correction assumes about the measurements. None of them needs a fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from betacore.analysis import Replicates
from betacore.data.columns import Factor
from betacore.data.sample import Sample
from betacore.errors import listing
from betacore.model.design import Array, Readings
from betacore.model.response.links import LINKS

ALPHA = 0.05
SKEWED, HEAVY_TAILED = 0.5, 2.0
FEWEST_SPARE_ROWS = 4


@dataclass(frozen=True)
class Check:
    latent: str
    code: str
    question: str
    finding: str
    concern: bool
    p: float = np.nan


def check_assumptions(sample: Sample) -> list[Check]:
    checks: list[Check] = []
    for index, readings in enumerate(sample.design.readings):
        if readings.pairs.size:
            checks += _calibration(readings)
        if isinstance(readings.spec, Replicates):
            checks.append(_replicate_scatter(readings))
        checks.append(_normality(sample, readings))
        if readings.gold is not None:
            checks += [_beyond_truth(sample, index), _representative(sample, readings)]
    return checks


def residuals_of(target: Array, columns: Array) -> tuple[Array, int]:
    """Least-squares residuals on an intercept and `columns` (columns, rows), and their degrees of freedom."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    centred = centred / np.where(np.ptp(columns, axis=1) > 0, np.abs(centred).max(axis=1), np.inf)[:, None]
    target = target - target.mean()
    weights, _, rank, _ = np.linalg.lstsq(centred.T, target, rcond=1e-9)
    return target - weights @ centred, len(target) - 1 - int(rank)


def _added_term_p(target: Array, base: Array, extra: Array) -> float:
    """The t test of one more column in a linear regression; NaN if there are too few rows for it."""
    if len(target) <= FEWEST_SPARE_ROWS:
        return np.nan
    (before, more), (after, freedom) = residuals_of(target, base), residuals_of(target, np.vstack([base, extra]))
    if freedom < FEWEST_SPARE_ROWS or freedom == more or not before.any():
        return np.nan
    return float(special.betainc(freedom / 2, 0.5, min(after @ after / (before @ before), 1.0)))


def _tested(readings: Readings, code: str, question: str, p: float, fine: str, worry: str) -> Check:
    finding = "There are too few rows to tell." if np.isnan(p) else worry if p < ALPHA else fine
    return Check(readings.name, code, question, finding, bool(p < ALPHA), p)


def _calibration(readings: Readings) -> Iterator[Check]:
    (w, x), surrogate = readings.pairs, readings.spec.surrogates[0]
    yield _tested(
        readings,
        "linear",
        "Is the calibration linear?",
        _added_term_p(w, x[None], (x - x.mean()) ** 2),
        f"The {len(x):,} pairs show no clear curve.",
        f"{surrogate} bends against the true value. Look for an outlying pair, or take logs of both.",
    )
    yield _even_scatter(readings, residuals_of(w, x[None])[0] ** 2, x)


def _replicate_scatter(readings: Readings) -> Check:
    repeated = readings.values[:, (~np.isnan(readings.values)).sum(axis=0) > 1]
    return _even_scatter(readings, np.nanvar(repeated, axis=0, ddof=1), np.nanmean(repeated, axis=0))


def _even_scatter(readings: Readings, squares: Array, level: Array) -> Check:
    """Koenker's form of the Breusch–Pagan test."""
    return _tested(
        readings,
        "even_scatter",
        "Is the error the same size throughout?",
        _added_term_p(squares, np.empty((0, len(level))), level),
        f"The error does not clearly change with {readings.name}.",
        f"The error changes with the level of {readings.name}. A log or a square root may even it out.",
    )


def surrogate_residuals(sample: Sample, values: Array) -> Array:
    """Standardised, once the covariates that the true value may depend on are allowed for."""
    residuals = residuals_of(values, sample.design.given.values[1:])[0]
    return residuals / (residuals.std() or 1.0)


def _normality(sample: Sample, readings: Readings) -> Check:
    w, name = readings.recorded, listing(readings.spec.surrogates)
    if np.isnan(w).any():  # a gold-standard fit may keep rows without the surrogate
        w = np.where(np.isnan(w), np.nanmean(w), w)
    standard = surrogate_residuals(sample, w)
    skew, kurtosis = float(np.mean(standard**3)), float(np.mean(standard**4) - 3)
    skewed = abs(skew) > max(SKEWED, 2 * np.sqrt(6 / len(w)))
    heavy = kurtosis > max(HEAVY_TAILED, 2 * np.sqrt(24 / len(w)))
    finding = f"The distribution of {name} is close to normal (skewness {skew:.2f})."
    if skewed:
        lowest = np.nanmin(readings.values)
        options = ({"square root": np.sqrt(w)} if lowest >= 0 else {}) | ({"log": np.log(w)} if lowest > 0 else {})
        skews = {label: float(np.mean(surrogate_residuals(sample, values) ** 3)) for label, values in options.items()}
        best = min(skews, key=lambda label: abs(skews[label]), default=None)
        finding = f"The distribution of {name} is skewed (skewness {skew:.2f}). " + (
            f"Its {best} would be closer to normal ({skews[best]:.2f}): derive it on the Data page."
            if best and abs(skews[best]) < 0.7 * abs(skew)
            else "Neither a log nor a square root would help; look for outliers."
        )
    elif heavy:
        finding = f"The distribution of {name} has heavy tails (excess kurtosis {kurtosis:.1f}); look for outliers."
    return Check(readings.name, "normal", "Is the surrogate near normal?", finding, bool(skewed or heavy))


def _validated(readings: Readings) -> Array:
    assert readings.gold is not None
    return ~np.isnan(readings.gold)


def _beyond_truth(sample: Sample, index: int) -> Check:
    """Least squares on g(y), whose t test stays exact in a small validation sample."""
    design, readings = sample.design, sample.design.readings[index]
    x = np.array([each.gold if each is readings else each.recorded for each in design.readings])
    rows, surrogate = ~np.isnan(x + readings.recorded).any(axis=0), readings.spec.surrogates[0]
    base = np.vstack([design.mean.at(x)[1:], x[index]])[:, rows]
    return _tested(
        readings,
        "beyond_truth",
        "Does the surrogate predict the response beyond the true value?",
        _added_term_p(LINKS[design.link].predictor(design.response.eased())[rows], base, readings.recorded[rows]),
        f"In the {rows.sum():,} validated rows, {surrogate} adds nothing clear once {readings.name} is known.",
        f"{surrogate} is associated with the response even when {readings.name} is known, which the correction "
        "assumes it is not. The corrected estimates may be biased.",
    )


def _representative(sample: Sample, readings: Readings) -> Check:
    """Two-sample t tests, with Bonferroni's correction for their number."""
    validated, question = _validated(readings), "Are the validated rows like the rest?"
    if validated.all():
        return Check(readings.name, "representative", question, "Every row is validated.", False)
    columns = {sample.analysis.response: sample.observed, readings.spec.surrogates[0]: readings.recorded}
    for name, values in sample.values.items():
        if isinstance(values, Factor):
            columns |= {
                f"{name}[{level}]": 1.0 * (values.codes == code) for code, level in enumerate(values.levels) if code
            }
        else:
            columns[name] = values
    none = np.empty((0, len(validated)))
    tests = {name: _added_term_p(values, none, 1.0 * validated) for name, values in columns.items()}
    name = min(tests, key=lambda name: np.nan_to_num(tests[name], nan=2))
    gap = (columns[name][validated].mean() - columns[name][~validated].mean()) / columns[name].std()
    difference = f"{abs(gap):.2f} SD {'higher' if gap > 0 else 'lower'} in {name}"
    return _tested(
        readings,
        "representative",
        question,
        float(np.minimum(tests[name] * len(tests), 1)),
        f"No clear difference; at most, they are {difference}.",
        f"They are {difference}, so their calibration may not carry over to the other rows.",
    )
