"""Chooses the interval, from how much of the study bears on each source of uncertainty."""

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.response import no_maximum, use_mean_alone
from betacore.data.sample.group_columns import FEW_GROUPS
from betacore.inference.cautions import FEW_CLUSTERS, FEW_PAIRS, WEAK_LOG_PRECISION_SE, correction_errors, few_repeats
from betacore.inference.estimators.search import log_precision_se
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.latents import Stated
from betacore.model.readings import Readings

MOST_JACKKNIFED = 300
# A corrected slope is a ratio. Once its denominator is this uncertain, it is too skewed for a symmetric interval.
UNCERTAIN_CORRECTION = 0.06


def choose_interval(draft: Draft) -> None:
    if not draft.is_open("interval") or (fitted := draft.trial()).status != "ok":
        return
    if evidence := _few_clusters(fitted):
        draft.choose("interval", "jackknife", "jackknife intervals", evidence)
        return
    if draft.sample().needs_imputing or (evidence := _skewed(fitted)) is None:  # only standard errors are pooled
        return
    if fitted.design.per and (units := fitted.design.sampling) and units.analysed[0] <= MOST_JACKKNIFED:
        draft.choose("interval", "jackknife", "jackknife intervals", evidence)  # each pair is then a whole cluster
    elif supports(fitted.sample, "profile_under_ml") and _has_profile(draft, fitted):
        draft.choose("interval", "profile", "profile-likelihood intervals", evidence)
    elif any(not _is_exactly_known(each) for each in fitted.design.readings) and fitted.latent_model:
        draft.choose("interval", "bootstrap", "bootstrap intervals", evidence)


def _is_exactly_known(readings: Readings) -> bool:
    return isinstance(readings.spec, Stated) and readings.spec.error_interval is None


def _has_profile(draft: Draft, fitted: FitResult) -> bool:
    """Moves to maximum likelihood if that is needed, open and possible."""
    if supports(fitted.sample, "likelihood_ratios"):
        return True
    if not draft.is_open("estimator"):
        return False
    if (joint := draft.trial(estimator="ml")).status != "ok":
        use_mean_alone(draft, no_maximum(joint))
        return False
    draft.choose("estimator", "ml", "maximum likelihood", "a profile-likelihood interval needs it")
    return True


def _few_clusters(fitted: FitResult) -> str | None:
    units, groups = fitted.design.sampling, fitted.design.random
    if groups and units is None:
        return f"there are only {groups.count} groups" if groups.count < FEW_GROUPS else None
    if units is None or not units.clustered or units.analysed[0] > MOST_JACKKNIFED:
        return None
    sizes, count = np.bincount(units.cluster, fitted.design.weights).astype(float), units.analysed[0]
    if (effective := sizes.sum() ** 2 / (sizes @ sizes)) >= FEW_CLUSTERS:
        return None
    unequal = f", so unequal that they count as about {effective:.0f}" * (round(effective) < 0.9 * count)
    return f"there are only {count} clusters{unequal}"


def _tolerated(fitted: FitResult) -> float:
    """Refitting several latents of which one is not normal takes minutes, so it needs a stronger reason."""
    every = fitted.design.readings
    costly = len(every) > 1 and any(each.logged or each.spec.components > 1 for each in every)
    return UNCERTAIN_CORRECTION * (2 if costly else 1)


def _skewed(fitted: FitResult) -> str | None:
    """Why estimates would not be close to normal, if they would not."""
    solution = fitted.solution
    for readings, stated, error in zip(
        fitted.readings, fitted.design.readings, correction_errors(solution), strict=False
    ):
        if stated.spec.fixes_line:
            return None  # as published, which was asked for
        if 0 < (pairs := readings.pairs.shape[1]) < FEW_PAIRS:
            return f"the calibration of {readings.name} rests on only {pairs} pairs"
        if repeated := few_repeats(readings):
            return f"the error in {readings.name} is estimated from only {repeated} rows with repeat readings"
        # With a known error, Wald intervals of the mean hold their level, and the profile's are too wide.
        if error > _tolerated(fitted) and not _is_exactly_known(readings):
            return f"the size of the correction for {readings.name} is itself uncertain by about {error:.0%}"
    if (
        solution.posterior.uncertain
        and len(fitted.design.precision.names) > 1
        and log_precision_se(solution.outcome, solution.maximum) > WEAK_LOG_PRECISION_SE / 2
    ):
        return "the data determine the precision only loosely"
    return None
