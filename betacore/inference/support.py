"""What a fit of a sample supports, which is known before it is made.

The library, the verdict, the recommendation and the pages all ask here.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from betacore.data.sample.sample import Sample
from betacore.errors import NotApplicableError
from betacore.inference.estimators.raking import needed_units, validated_units
from betacore.model.design import Design
from betacore.model.failures import UnidentifiedError
from betacore.model.integration.size import check_size
from betacore.model.shapes import Shape

Capability = Literal["distribution", "profile_under_ml", "likelihood_ratios", "criteria", "envelope"]


def _mean_alone(sample: Sample) -> bool:
    return sample.estimator.mean_only or not sample.design.family.has_distribution


def _sandwich(sample: Sample) -> bool:
    return sample.design.sampling is not None


def _dependent_rows(sample: Sample) -> bool:
    return not sample.design.independent


def _two_stages(sample: Sample) -> bool:
    return bool(sample.design.readings) and sample.estimator.corrects and not sample.estimator.joint


def _pooled(sample: Sample) -> bool:
    return sample.needs_imputing


def _penalised(sample: Sample) -> bool:
    design = sample.design
    return (design.penalised and design.family.has_precision) or design.nudges is not None


_NO_PROFILE = {
    _pooled: "A likelihood cannot be pooled over imputations",
    _mean_alone: "{} has no profile likelihood (maximum likelihood has)",
    _sandwich: "A profile likelihood does not apply with clusters, weights, strata or robust standard errors",
}
# What stands in the way of each capability, with the reason that a user is given. {} is the estimator.
_OBSTACLES: dict[Capability, dict[Callable[[Sample], bool], str]] = {
    "distribution": {
        _mean_alone: "{} models only the mean, so it has no prediction interval and no probability for "
        "one patient. Pseudo-likelihood has both."
    },
    "profile_under_ml": {**_NO_PROFILE},
    "likelihood_ratios": {**_NO_PROFILE, _two_stages: "A two-stage estimator has no profile likelihood"},
    "criteria": {
        _pooled: "AIC and BIC cannot be pooled over imputations. Compare models by their joint tests instead.",
        _mean_alone: "{} has no likelihood, and so no AIC or BIC. Pseudo-likelihood and maximum likelihood do.",
        _dependent_rows: "AIC and BIC assume independent, unweighted rows, so there are none with clusters, weights or "
        "strata. Compare models by their joint tests instead.",
        _penalised: "A penalised fit has no AIC or BIC. Compare models by their joint tests instead.",
    },
    "envelope": {  # of its own. Any fit gets that of the nearest beta regression
        _mean_alone: "{} assumes no distribution to simulate from.",
        _dependent_rows: "Clusters, weights and strata are not simulated.",
    },
}


def lacks(sample: Sample, capability: Capability) -> str | None:
    """Why this fit lacks a capability, or None if it has it."""
    reason = next((reason for applies, reason in _OBSTACLES[capability].items() if applies(sample)), None)
    return reason and reason.format(sample.estimator.name)


def supports(sample: Sample, capability: Capability) -> bool:
    return lacks(sample, capability) is None


def require(sample: Sample, capability: Capability) -> None:
    if reason := lacks(sample, capability):
        raise NotApplicableError(reason, "not_applicable")


def can_rake(design: Design) -> bool:
    """Whether every latent has true values in enough of the same rows."""
    internal = all(each.gold is not None for each in design.readings)
    return internal and not design.random and validated_units(design) >= needed_units(design)


def can_integrate(design: Design, latent: str, spline: bool = False, **keys: Any) -> bool:
    """Whether the integral could still be done if one latent had a spline, or these keys in its design."""
    readings = [
        replace(each.with_keys(**keys), shape=Shape("spline", (1, 2, 3)) if spline else each.shape)
        if each.name == latent
        else each
        for each in design.readings
    ]
    try:
        check_size(replace(design, readings=tuple(readings)))
    except UnidentifiedError:
        return False
    return True
