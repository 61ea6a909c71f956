"""The scale of an error that `error_scale.py` cannot judge: its readings are wild or zero, or it was only stated."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from betacore.advice.choices import PLAIN_MISFIT, Choice, Draft
from betacore.advice.first_stages import first_stage_loglik, thinned
from betacore.advice.topics.error_scale import (
    STRONG_EVIDENCE,
    fits_better,
    multiplicative,
    proportional_evidence,
    scatter_of_errors,
)
from betacore.advice.topics.wild_readings import has_wild_reading, latents_with_wild_readings
from betacore.data.sample.sample import Sample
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


def form_is_in_doubt(sample: Sample, readings: Readings) -> bool:
    """A mixture rests on the error being as modelled, while the normal model needs little more than its variance.

    So wherever this holds, the rule below keeps the distribution at the normal, and the verdict offers no other.
    """
    if readings.name in latents_with_wild_readings(sample):
        return True
    if not readings.spec.has_error or (usable := _usable(sample.design, readings, is_wild=False)) is None:
        return False
    if isinstance(readings.spec, Known):
        return not readings.logged and _as_multiplicative(thinned(usable)).gain > STRONG_EVIDENCE
    ratio = (proportional_evidence(usable, usable.readings[0]) or (-np.inf,))[0]
    return _fits_neither_scale(usable, ratio) or (not readings.logged and _may_grow(usable, ratio))


def choose_for_awkward_readings(draft: Draft) -> None:
    if draft.rakes or draft.analysis.quadrature != "adaptive":
        return
    sample = draft.unshaped()
    design, wild = sample.design.people, latents_with_wild_readings(sample)
    for readings in (each for each in design.readings if each.is_gaussian and each.spec.has_error):
        if readings.name in wild:
            draft.hold("components", readings.name)
        if (
            not draft.is_open("error", readings.name)
            or (usable := _usable(design, readings, readings.name in wild)) is None
        ):
            continue
        if isinstance(readings.spec, Known):
            _with_stated_error(draft, readings, thinned(usable))
        else:
            _with_estimated_error(draft, readings, usable, is_whole=usable.n == design.n)


def _usable(design: Design, readings: Readings, is_wild: bool) -> Design | None:
    """This latent alone, in the rows that have a log and are not wild. None unless most have one."""
    low = np.fmin.reduce([*readings.values, *([] if readings.gold is None else [readings.gold])]) <= 0
    if 1 - low.mean() < MOSTLY_POSITIVE:
        return None
    return replace(design, readings=(readings,), random=None).take(
        np.flatnonzero(~low & ~(has_wild_reading(readings) & is_wild))
    )


def _fits_neither_scale(usable: Design, ratio: float) -> bool:
    """The error grows with the level, by the log-likelihood `ratio`, but not in proportion."""
    logs = usable.readings[0].with_keys(error="multiplicative")
    return ratio > STRONG_EVIDENCE and any(each.fails(PLAIN_MISFIT) for each in scatter_of_errors(usable, logs))


def _may_grow(usable: Design, ratio: float) -> bool:
    return ratio > -STRONG_EVIDENCE and _spans_a_wide_range(usable.readings[0])


def _spans_a_wide_range(readings: Readings) -> bool:
    values = readings.recorded[readings.taken > 0]
    return bool(values.std() > WIDE_RANGE * values.mean() and skew_and_kurtosis(values)[0] > SKEWED)


def _with_estimated_error(draft: Draft, readings: Readings, usable: Design, is_whole: bool) -> None:
    name, (own,) = readings.name, usable.readings
    ratio, basis = proportional_evidence(usable, own) or (-np.inf, "")
    if neither_scale := _fits_neither_scale(usable, ratio):
        draft.hold("components", name)
    if ratio > STRONG_EVIDENCE and is_whole:
        return
    if (
        ratio > STRONG_EVIDENCE
        and not neither_scale
        and _make_multiplicative(draft, readings, fits_better(ratio, basis))
    ):
        return
    if _may_grow(usable, ratio):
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


class _Conversion(NamedTuple):
    gain: float  # in log-likelihood, of a multiplicative error over an additive one of the stated size
    stated: float = 1.0  # the reliability of the readings
    converted: Callable[[float], float] = float  # from such a reliability to that of their logs


def _as_multiplicative(usable: Design) -> _Conversion:
    """Only the readings' own distribution can tell. An additive error would blur its sharp edge near zero."""
    (own,) = usable.readings
    spec, rows = own.spec, own.taken > 0
    assert isinstance(spec, Known)
    if spec.line != (0, 1) or spec.sd_column or not _spans_a_wide_range(own):
        return _Conversion(-np.inf)
    weights = None if usable.weights is None else usable.weights[rows]
    converted = partial(reliability_of_logs, values=own.recorded[rows], weights=weights)
    stated = spec.reliability or max(1 - spec.variance / float(moments(own.recorded[rows], weights)[1]), 0.01)
    logged = replace(own.with_keys(error="multiplicative").stating(reliability=converted(stated)), unbiased=True)
    gain = _best_loglik(usable, logged) - _best_loglik(usable, own.with_keys(error_interval=None))
    return _Conversion(gain, stated, converted)


def _with_stated_error(draft: Draft, readings: Readings, usable: Design) -> None:
    spec, (gain, stated, converted) = readings.spec, _as_multiplicative(usable)
    assert isinstance(spec, Known)
    if spec.reliability and gain > MIXTURE_PARAMETERS:
        of_logs, interval = converted(stated), spec.error_interval and tuple(map(converted, spec.error_interval))
        evidence = (
            "its readings are positive and too skewed for an additive error of the stated size (a reliability of "
            f"{stated:g} for the readings is one of {of_logs:.2f} for their logs)"
        )
        if _make_multiplicative(draft, readings, evidence, reliability=of_logs, error_interval=interval):
            return
    if gain > STRONG_EVIDENCE:
        draft.hold("components", readings.name)


def _best_loglik(design: Design, readings: Readings) -> float:
    """Of a normal or a flexible distribution, whichever AIC prefers."""
    normal, mixture = (first_stage_loglik(design, readings.with_keys(components=each)) for each in (1, MIXTURE))
    return max(normal, mixture - MIXTURE_PARAMETERS)
