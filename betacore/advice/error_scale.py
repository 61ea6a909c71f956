"""Chooses whether each error is additive or multiplicative. Nothing here looks at the response."""

from dataclasses import replace
from functools import partial

import numpy as np

from betacore.advice.choices import PLAIN_MISFIT, Choice, Draft
from betacore.advice.distribution import can_have, first_stage_loglik, thinned
from betacore.diagnostics.assumptions import line_columns, measurement_checks, unshifted
from betacore.diagnostics.misfit import CLEARLY
from betacore.diagnostics.regression import residuals_of, skew_and_kurtosis
from betacore.diagnostics.wild import MOSTLY_POSITIVE, wild_checks, wild_rows
from betacore.errors import count
from betacore.latents import Known
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.linalg import moments
from betacore.model.readings import Readings

STRONG_EVIDENCE = 3.0  # a log-likelihood ratio of 20 to 1, which a true model loses by in under 1% of samples
FEWEST_FOR_SCALE = 8
WIDE_RANGE = 0.25  # the readings' CV, below which the two scales are much the same
SKEWED = 0.5
MIXTURE, MIXTURE_PARAMETERS = 3, 6


def _normal_loglik(squares: Array, freedom: Array, variances: Array, weights: Array) -> float:
    """Of sums of squares whose variances are known up to one factor, which is fitted."""
    total = weights @ freedom
    return float(
        -0.5 * (weights @ (freedom * np.log(variances)) + total * np.log(weights @ (squares / variances) / total))
    )


def proportional_evidence(design: Design, readings: Readings) -> tuple[float, str] | None:
    """The log-likelihood ratio of a multiplicative error against an additive one, and what it rests on.

    It uses only the scatter of repeats about their own mean, or of pairs about their line. So a skewed true value is
    no evidence either way, as it would be if whole models were compared.
    """
    own = readings.external or readings.of_references or readings
    rows = own.clear_of_limits & (own.paired if own.gold is not None else own.taken > 1)
    clear = " that lie well clear of the detection limit," * own.is_censored
    seen = [readings.values, *(each for each in (readings.gold, own.values, own.gold) if each is not None)]
    if rows.sum() < FEWEST_FOR_SCALE or any((each <= 0).any() for each in seen):
        return None
    weights = np.ones(rows.sum()) if design.weights is None or own is not readings else design.weights[rows]
    weights, values = weights * weights.sum() / (weights @ weights), own.values[:, rows]  # worth the effective sample
    if own.gold is None:
        values = own.from_error_scale(unshifted(own))[:, rows]
        freedom, level = own.taken[rows] - 1.0, np.nanmean(values, axis=0)
        squares, basis = np.nansum((values - level) ** 2, axis=0), f"{rows.sum():,} rows with repeat readings{clear}"
        if not squares.any():
            return None
        growing, even = (_normal_loglik(squares, freedom, each, weights) for each in (level**2, 1 + 0 * level))
        return growing - even, basis
    w, x, ones = values[0], own.gold[rows], np.ones(rows.sum())
    pairs = own.take(rows)
    plain, logs = (
        residuals_of(scale(w), line_columns(pairs, scale(x)), weights)[0] ** 2 + 1e-300
        for scale in (np.positive, np.log)
    )
    ratio = _normal_loglik(logs, ones, ones, weights) - weights @ np.log(w) - _normal_loglik(plain, ones, ones, weights)
    return float(ratio), f"{rows.sum():,} validation pairs{clear}"


def choose_error_scales(draft: Draft) -> None:
    """A stated size of error is in the column's own units, so only an estimated error can change its scale."""
    analysis, design = draft.analysis, draft.unshaped().design.people
    if analysis.quadrature != "adaptive":
        return
    for readings in design.readings:
        name = readings.name
        if not (draft.is_open("error", name) and readings.is_gaussian) or not (
            found := proportional_evidence(design, readings)
        ):
            continue
        (ratio, basis), title = found, f"a multiplicative error in {name}"
        wants_log = analysis.shape.get(name) == "log"
        if ratio > STRONG_EVIDENCE and (wants_log or can_have(draft, name, error="multiplicative")):
            draft.choose("error", "multiplicative", title, _fits_better(ratio, basis), name)
        elif wants_log and ratio > -STRONG_EVIDENCE:
            evidence = f"its log is in the model, which needs it to be positive, and the {basis} allow it"
            draft.choose("error", "multiplicative", title, evidence, name)


def choose_for_awkward_readings(draft: Draft) -> None:
    """Readings that are wild or zero, or that have only a stated error, which `choose_error_scales` cannot judge.

    A mixture rests on the error being as modelled, while the normal model needs little more than its variance. So
    wherever the error's form is in doubt, the distribution is held at the normal.
    """
    if draft.rakes or draft.analysis.quadrature != "adaptive":
        return
    sample = draft.unshaped()
    design = sample.design.people
    wild = {each.latent for each in wild_checks(sample) if each.fails(CLEARLY)}
    for readings in (each for each in design.readings if each.is_gaussian and each.spec.has_error):
        if readings.name in wild:
            draft.hold("components", readings.name)
        low = np.fmin.reduce([*readings.values, *([] if readings.gold is None else [readings.gold])]) <= 0
        if not draft.is_open("error", readings.name) or 1 - low.mean() < MOSTLY_POSITIVE:
            continue
        usable = np.flatnonzero(~low & ~(wild_rows(readings) & (readings.name in wild)))
        own = replace(design, readings=(readings,), random=None).take(usable)
        if isinstance(readings.spec, Known):
            _with_stated_error(draft, readings, thinned(own))
        else:
            _with_estimated_error(draft, readings, own, is_whole=len(usable) == design.n)


def _spans_a_wide_range(readings: Readings) -> bool:
    values = readings.recorded[readings.taken > 0]
    return bool(values.std() > WIDE_RANGE * values.mean() and skew_and_kurtosis(values)[0] > SKEWED)


def _with_estimated_error(draft: Draft, readings: Readings, usable: Design, is_whole: bool) -> None:
    name, (own,) = readings.name, usable.readings
    ratio, basis = proportional_evidence(usable, own) or (-np.inf, "")
    logs = measurement_checks(usable, own.with_keys(error="multiplicative")) if ratio > STRONG_EVIDENCE else ()
    if neither_scale := any(each.code == "even_scatter" and each.fails(PLAIN_MISFIT) for each in logs):
        draft.hold("components", name)
    if ratio > STRONG_EVIDENCE and is_whole:
        return
    if (
        ratio > STRONG_EVIDENCE
        and not neither_scale
        and _make_multiplicative(draft, readings, _fits_better(ratio, basis))
    ):
        return
    if ratio > -STRONG_EVIDENCE and _spans_a_wide_range(own):
        draft.hold("components", name)
    if draft.analysis.shape.get(name) != "log":
        draft.hold("error", name)


def _fits_better(ratio: float, basis: str) -> str:
    return f"in the {basis} an error that grows with the level fits better, by {ratio:.0f} in log-likelihood"


def _make_multiplicative(draft: Draft, readings: Readings, evidence: str, **more: object) -> bool:
    """A reading of zero has no log, so it is taken as one that was too low to detect."""
    name, values = readings.name, readings.values
    keys = {"error": "multiplicative", **more}
    choices = [Choice("error", name, f"a multiplicative error in {name}", evidence, keys)]
    if zeros := int((values <= 0).sum()):
        if not draft.is_open("censored", name):
            return False
        limit = float(values[values > 0].min())
        title = f"a detection limit of {limit:g} for {name}, its lowest positive reading"
        reason = f"a multiplicative error cannot give the {count(zeros, 'reading')} of zero or less"
        choices.append(Choice("censored", name, title, reason, {"censored": True, "detection_limit": limit}))
    adopted = draft.adopt(*choices)
    if adopted:
        draft.hold("error", name)
    return adopted


def reliability_of_logs(reliability: float, values: Array, weights: Array | None) -> float:
    """From that of the readings as recorded.

    Under a multiplicative error, 1 + CV² of the readings is the product of the true values' and the errors'. The
    readings' own CV is noisy, so it is taken from the variance of their logs wherever those look normal.
    """
    (mean, variance), log_variance = moments(values, weights), moments(np.log(values), weights)[1]
    log_normal = abs(skew_and_kurtosis(np.log(values), weights)[0]) < SKEWED / 2
    cv_squared = np.expm1(log_variance) if log_normal else variance / mean**2
    error_variance = np.log1p(cv_squared) - np.log1p(reliability * cv_squared)
    return round(float(max(1 - error_variance / log_variance, 0.01)), 4)


def _with_stated_error(draft: Draft, readings: Readings, usable: Design) -> None:
    """Only the readings' own distribution can tell. An additive error would blur its sharp edge near zero."""
    name, spec, (own,) = readings.name, readings.spec, usable.readings
    assert isinstance(spec, Known)
    if spec.line != (0, 1) or spec.sd_column or not _spans_a_wide_range(own):
        return
    rows = own.taken > 0
    weights = None if usable.weights is None else usable.weights[rows]
    converted = partial(reliability_of_logs, values=own.recorded[rows], weights=weights)
    stated = spec.reliability or max(1 - spec.variance / float(moments(own.recorded[rows], weights)[1]), 0.01)
    of_logs = converted(stated)
    logged = replace(own.with_keys(error="multiplicative").stating(reliability=of_logs), unbiased=True)
    gain = _best_loglik(usable, logged) - _best_loglik(usable, own.with_keys(error_interval=None))
    if spec.reliability and gain > MIXTURE_PARAMETERS:
        interval = spec.error_interval and tuple(map(converted, spec.error_interval))
        evidence = (
            "its readings are positive and too skewed for an additive error of the stated size (a reliability of "
            f"{stated:g} for the readings is one of {of_logs:.2f} for their logs)"
        )
        if _make_multiplicative(draft, readings, evidence, reliability=of_logs, error_interval=interval):
            return
    if gain > STRONG_EVIDENCE:
        draft.hold("components", name)


def _best_loglik(design: Design, readings: Readings) -> float:
    """Of a normal or a flexible distribution, whichever AIC prefers."""
    normal, mixture = (first_stage_loglik(design, readings.with_keys(components=each)) for each in (1, MIXTURE))
    return max(normal, mixture - MIXTURE_PARAMETERS)
