"""The two estimators that model the mean alone, as remedies. Several topics offer them."""

from collections.abc import Iterator

from betacore.advice.choices import Draft
from betacore.advice.topic import Remedy
from betacore.advice.topics.few_rows import has_few_rows
from betacore.analysis import Analysis
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.estimators import EstimatorKey
from betacore.inference.estimators.raking import comfortable_units, validated_units
from betacore.inference.result import FitResult
from betacore.inference.support import can_rake
from betacore.model.design import Design

QUASI_LIKELIHOOD = "quasi-likelihood, which assumes no distribution for the response"
_RAKING = "raking, which assumes nothing about the error"


def use_mean_alone(draft: Draft, evidence: str) -> bool:
    """Unless the estimator is settled, or that has no estimate either. Random intercepts need a likelihood."""
    if draft.analysis.random or not draft.is_open("estimator") or draft.trial(estimator="ql").status != "ok":
        return False
    draft.forget("precision")
    draft.forget("penalty")
    draft.choose("estimator", "ql", QUASI_LIKELIHOOD, evidence)
    return True


def fit_the_mean(analysis: Analysis) -> Remedy:
    if analysis.random:
        keys = {"estimator": "ql"} | analysis.as_clusters
        return Remedy("assume no distribution, and drop the random intercepts", keys)
    action = "assume no distribution for the response"
    return Remedy(action, {"estimator": "ql"}, title=QUASI_LIKELIHOOD, take=use_mean_alone)


def mean_remedies(sample: Sample, *_: Check) -> Iterator[Remedy]:
    """With few rows it takes a plain misfit to give up the model unasked, since a sandwich is then in doubt too."""
    remedy = fit_the_mean(sample.analysis)
    yield remedy._replace(title="") if has_few_rows(sample.design) else remedy


def no_maximum(fitted: FitResult) -> str:
    if fitted.status == "precision_unbounded":
        return f"the {fitted.family.distribution} model's precision grows without limit in these data"
    return f"the {fitted.family.distribution} model has no clear maximum in these data"


def choose_with_beta_beside(draft: Draft, main: EstimatorKey, title: str, evidence: str) -> None:
    """Makes an estimator of the mean alone the main one, and keeps the beta regression if that has a maximum."""
    estimator = "ml" if draft.analysis.estimator == "ml" else "pml"
    draft.choose("estimator", main, title, evidence)
    if draft.is_open("beside") and draft.has_maximum(estimator=estimator):
        title = f"a {draft.trial(estimator=estimator).family.distribution} regression beside it"
        draft.choose("beside", estimator, title, "the precision and the predictions need one")


def may_rake(draft: Draft) -> bool:
    """Whether raking is possible, and nothing that was stated asks for a model of the error."""
    if "estimator" in draft.stated.model_fields_set or draft.rakes or draft.stated.interval == "profile":
        return False
    design = draft.described().design
    possible = design.readings and can_rake(design) and not any(each.spec.fixes_line for each in design.readings)
    return bool(possible) and draft.has_maximum(estimator="raking")


def use_raking(draft: Draft, evidence: str) -> bool:
    if possible := may_rake(draft):
        choose_with_beta_beside(draft, "raking", _RAKING, evidence)
    return possible


USE_RAKING = Remedy(f"use {_RAKING}", {"estimator": "raking"}, title=_RAKING, take=use_raking)


def has_enough_pairs(design: Design) -> bool:
    """With fewer, raking warns that its intervals are too narrow."""
    return can_rake(design) and validated_units(design) >= comfortable_units(design, chances_estimated=False)


def raking_remedies(sample: Sample, *_: Check, unasked: bool = True) -> Iterator[Remedy]:
    if can_rake(sample.design):
        yield USE_RAKING if unasked else USE_RAKING._replace(title="")
