"""Whether a beta distribution describes the response. It reads the residuals, and never an effect on the mean."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import PLAIN_MISFIT, Draft
from betacore.advice.mean_alone import mean_remedies, no_maximum, use_mean_alone
from betacore.advice.topic import BIASED, Failed, Topic
from betacore.advice.topics.precision import add_precision_terms
from betacore.advice.topics.response_limits import limit_checks
from betacore.advice.topics.selection import USE_ML
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Test, Units, departure_from_normal, skew_and_kurtosis
from betacore.diagnostics.residuals import fitted_means
from betacore.errors import InputError
from betacore.inference.result import FitResult
from betacore.text import Name, say

SLIGHT_SKEW, SLIGHT_KURTOSIS = 0.2, 0.4  # of quantile residuals
# A step of rounding, in residual SDs. Beside a limit less is tolerable, since whatever lies near is moved onto it.
COARSE, COARSE_AT_LIMITS = 0.8, 0.3


def _beta_shape(fitted: FitResult) -> Check:
    design, response, residuals = fitted.design, fitted.analysis.response, fitted.quantile_residuals
    skew, kurtosis = skew_and_kurtosis(residuals, design.weights)
    test = departure_from_normal(residuals, Units.of(design))
    model = fitted.family.distribution
    shape = f"skewness {skew:.2f}, excess kurtosis {kurtosis:.2f}"
    return Check(
        response,
        "beta_shape",
        f"Does a {model} distribution fit?",
        test._replace(small=abs(skew) < SLIGHT_SKEW and abs(kurtosis) < SLIGHT_KURTOSIS),
        f"The residuals show no clear misfit ({shape}).",
        say("the residuals of {} do not follow a {} model, with {}", Name(response), model, shape),
    )


def coarse_rounding(fitted: FitResult) -> str | None:
    """A clause, if the response moves in steps that are large beside its scatter."""
    observed = fitted.sample.observed
    if fitted.family.is_discrete:
        return None
    if len(distinct := np.unique(observed)) > len(observed) / 4 or len(distinct) < 3:
        return None
    step, sd = (
        float(np.median(np.diff(distinct))),
        float((observed - fitted.in_response_units(fitted_means(fitted))).std()),
    )
    if step <= sd * (COARSE_AT_LIMITS if fitted.family.cutpoints else COARSE):
        return None
    return (
        f"the response takes only {len(distinct)} values, in steps of about {step:.2g}, "
        "while a beta response is continuous"
    )


def checks(fitted: FitResult) -> Iterator[Check]:
    if fitted.family.has_distribution and not fitted.design.response.is_yes_or_no:  # which has no shape to get wrong
        yield _beta_shape(fitted)
        if rounding := coarse_rounding(fitted):
            yield Check(fitted.analysis.response, "rounding", "Is the response continuous?", Test(0.0), "", rounding)


def misfit_of(fitted: FitResult) -> str | None:
    """A clause, if the beta model plainly does not describe the response."""
    if fitted.status != "ok":
        return no_maximum(fitted)
    if fitted.design.response.is_yes_or_no:
        return None
    level = PLAIN_MISFIT / (1 + len(fitted.family.cutpoints))
    failed = (each for each in (_beta_shape(fitted), *limit_checks(fitted)) if each.fails(level))
    return coarse_rounding(fitted) or next((each.evidence for each in failed), None)


def choose_ml_for_mixtures(draft: Draft) -> None:
    if draft.is_open("estimator") and any(each.components > 1 for each in draft.analysis.latent.values()):
        evidence = (
            "the readings alone leave a flexible distribution loosely determined, and the response helps to fix it"
        )
        draft.make(USE_ML.choice(evidence))


def choose_response_model(draft: Draft) -> None:
    try:
        fitted = draft.trial()
    except InputError as error:
        hardly = error.code == "hardly_a_proportion"
        if hardly and use_mean_alone(draft, "too few different values lie between the limits for a beta model"):
            return
        raise
    if not fitted.family.has_distribution:
        return
    uneven = add_precision_terms(draft) if fitted.status == "ok" and not coarse_rounding(fitted) else None
    if reason := uneven or misfit_of(draft.trial()):
        use_mean_alone(draft, reason)


TOPIC = Topic(
    fit_checks=checks,
    failed={
        "beta_shape": Failed("The effects may be biased, and the prediction intervals wrong.", mean_remedies),
        "rounding": Failed(BIASED, mean_remedies),
    },
)
