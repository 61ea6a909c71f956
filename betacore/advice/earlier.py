"""The rules of the first release of projects.

A project of version 1 holds no choices, so it gets its numbers back from these. Never change what they choose.
"""

from collections.abc import Iterator

from betacore.advice.choices import Draft
from betacore.advice.mean_alone import use_mean_alone
from betacore.advice.recommend import Rule
from betacore.advice.topic import Remedy
from betacore.advice.topics import (
    detection_limits,
    error_scale,
    few_units,
    response_limits,
    response_shape,
    true_values,
)
from betacore.advice.topics.uncertain_correction import (
    PROFILE,
    UNCERTAIN,
    choose_intervals,
    is_exactly_known,
    loose_precision,
    uncertain_correction,
)
from betacore.data.sample.sample import Sample
from betacore.estimators import ESTIMATORS
from betacore.inference.result import FitResult
from betacore.inference.support import supports


def hold_several_at_the_normal(draft: Draft) -> None:
    """Only a latent that was alone got a mixture, or a log unasked."""
    for name in draft.stated.latent if len(draft.stated.latent) > 1 else ():
        draft.hold("components", name)
        if draft.stated.shape.get(name) != "log":
            draft.hold("error", name)


def take_yes_or_no_by_its_mean(draft: Draft) -> None:
    if draft.described().design.response.is_yes_or_no and not ESTIMATORS[draft.analysis.estimator].mean_only:
        use_mean_alone(draft, "too few different values lie between the limits for a beta model")


BOOTSTRAP = Remedy("use bootstrap intervals", {"interval": "bootstrap"}, title="bootstrap intervals")


def choose_profile_or_bootstrap(draft: Draft) -> None:
    def evidence(fitted: FitResult) -> str | None:
        every = fitted.design.readings
        costly = len(every) > 1 and any(each.logged or each.spec.components > 1 for each in every)
        return uncertain_correction(fitted, UNCERTAIN * (2 if costly else 1)) or loose_precision(fitted)

    def remedies(sample: Sample) -> Iterator[Remedy]:
        if supports(sample, "profile_under_ml"):
            yield PROFILE
        if sample.estimator.corrects and not all(map(is_exactly_known, sample.design.readings)):
            yield BOOTSTRAP

    choose_intervals(draft, evidence, remedies)


EARLIER_RULES: tuple[Rule, ...] = (
    detection_limits.choose_detection_limits,
    response_limits.choose_boundary,
    hold_several_at_the_normal,
    error_scale.choose_error_scales,
    true_values.choose_components,
    response_shape.choose_ml_for_mixtures,
    take_yes_or_no_by_its_mean,
    response_shape.choose_response_model,
    few_units.choose_jackknife,
    choose_profile_or_bootstrap,
)
