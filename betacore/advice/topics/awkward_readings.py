"""The scale of an error that `error_scale.py` cannot judge: its readings are wild or zero, or it was only stated."""

from dataclasses import replace
from functools import partial

import numpy as np

from betacore.advice.choices import PLAIN_MISFIT, Choice, Draft
from betacore.advice.topics.error_scale import (
    STRONG_EVIDENCE,
    fits_better,
    multiplicative,
    proportional_evidence,
    scatter_of_errors,
)
from betacore.advice.topics.true_values import first_stage_loglik, thinned
from betacore.advice.topics.wild_readings import has_wild_reading, latents_with_wild_readings
from betacore.diagnostics.outliers import MOSTLY_POSITIVE
from betacore.diagnostics.regression import skew_and_kurtosis
from betacore.latents import Known
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.linalg import moments
from betacore.model.readings import Readings
from betacore.text import count

WIDE_RANGE = 0.25  # the readings' CV, below which the two scales are much the same
SKEWED = 0.5
MIXTURE, MIXTURE_PARAMETERS = 3, 6


def choose_for_awkward_readings(draft: Draft) -> None:
    """A mixture rests on the error being as modelled, while the normal model needs little more than its variance. So
    wherever the error's form is in doubt, the distribution is held at the normal.
    """
    if draft.rakes or draft.analysis.quadrature != "adaptive":
        return
    sample = draft.unshaped()
    design = sample.design.people
    wild = latents_with_wild_readings(sample)
    for readings in (each for each in design.readings if each.is_gaussian and each.spec.has_error):
        if readings.name in wild:
            draft.hold("components", readings.name)
        low = np.fmin.reduce([*readings.values, *([] if readings.gold is None else [readings.gold])]) <= 0
        if not draft.is_open("error", readings.name) or 1 - low.mean() < MOSTLY_POSITIVE:
            continue
        usable = np.flatnonzero(~low & ~(has_wild_reading(readings) & (readings.name in wild)))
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
    logs = scatter_of_errors(usable, own.with_keys(error="multiplicative")) if ratio > STRONG_EVIDENCE else ()
    if neither_scale := any(each.fails(PLAIN_MISFIT) for each in logs):
        draft.hold("components", name)
    if ratio > STRONG_EVIDENCE and is_whole:
        return
    if (
        ratio > STRONG_EVIDENCE
        and not neither_scale
        and _make_multiplicative(draft, readings, fits_better(ratio, basis))
    ):
        return
    if ratio > -STRONG_EVIDENCE and _spans_a_wide_range(own):
        draft.hold("components", name)
    if draft.analysis.shape.get(name) != "log":
        draft.hold("error", name)


def _make_multiplicative(draft: Draft, readings: Readings, evidence: str, **more: object) -> bool:
    """A reading of zero has no log, so it is taken as one that was too low to detect."""
    name, values = readings.name, readings.values
    keys = {"error": "multiplicative", **more}
    choices = [multiplicative(name).choice(evidence)._replace(keys=keys)]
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
