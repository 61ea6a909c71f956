"""Chooses the model of the response. It reads the residuals' scatter and shape, and never an effect on the mean."""

from typing import Any

from betacore.advice.choices import Draft
from betacore.designs import Term
from betacore.diagnostics.misfit import coarse_rounding, distribution_checks, scatter_checks
from betacore.errors import InputError, count, listing
from betacore.estimators import ESTIMATORS
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult

PLAIN_MISFIT = 0.005  # the chance of leaving a true model, for the scatter and again for the distribution
MOST_PRECISION_TERMS, ROWS_PER_COEFFICIENT = 4, 15


def choose_boundary(draft: Draft) -> None:
    if not draft.is_open("boundary"):
        return
    sample = draft.sample(boundary="model", estimator="ql", shape={}, knots={})
    if at_limit := int((~sample.design.response.inside).sum()):
        evidence = (
            f"{count(at_limit, 'response')} of {sample.design.n:,} {'is' if at_limit == 1 else 'are'} exactly at one"
        )
        draft.choose("boundary", "model", "keeping the responses at a limit as they are", evidence)


def trial(draft: Draft, **keys: Any) -> FitResult:
    """With the quickest intervals, since none is read, and on one completed table."""
    estimator = "pml" if ESTIMATORS[draft.analysis.estimator].plugs_in else draft.analysis.estimator
    quick = {"estimator": estimator, "interval": "wald", "impute": min(draft.analysis.impute, 2)}
    return fit_sample(draft.sample(**quick | keys)).first_table


def use_mean_alone(draft: Draft, evidence: str) -> FitResult | None:
    """Its fit, unless the estimator was stated or it has no estimate either."""
    if draft.analysis.random:  # which was stated, and needs a likelihood
        return None
    if not draft.is_open("estimator") or (fitted := trial(draft, estimator="ql")).status != "ok":
        return None
    if draft.is_open("precision"):
        draft.forget("precision")
    draft.choose("estimator", "ql", "quasi-likelihood, which models the mean alone", evidence)
    return fitted


def choose_response_model(draft: Draft) -> FitResult:
    """Gives the fit of what was chosen."""
    if draft.is_open("estimator") and any(each.components > 1 for each in draft.analysis.latent.values()):
        evidence = (
            "the readings alone leave a flexible distribution loosely determined, and the response helps to fix it"
        )
        draft.choose("estimator", "ml", "maximum likelihood", evidence)
    try:
        fitted = trial(draft)
    except InputError as error:
        hardly = error.code == "hardly_a_proportion"
        if hardly and (
            found := use_mean_alone(draft, "too few different values lie between the limits for a beta model")
        ):
            return found
        raise
    if not fitted.family.has_distribution:
        return fitted
    if fitted.status != "ok":
        return use_mean_alone(draft, no_maximum(fitted)) or fitted
    if rounding := coarse_rounding(fitted):
        return use_mean_alone(draft, rounding) or fitted
    fitted, uneven = _with_precision_terms(draft, fitted)
    misfits = [
        each for each in distribution_checks(fitted) if each.fails(PLAIN_MISFIT / (1 + len(fitted.family.cutpoints)))
    ]
    reason = uneven or next((each.evidence for each in misfits), None)
    return (reason and use_mean_alone(draft, reason)) or fitted


def no_maximum(fitted: FitResult) -> str:
    if fitted.status == "precision_unbounded":
        return "the beta model's precision grows without limit in these data"
    return "the beta model has no clear maximum in these data"


def _with_precision_terms(draft: Draft, fitted: FitResult) -> tuple[FitResult, str | None]:
    """Adds the covariates that the scatter plainly depends on, clearest first. Also says what it could not mend."""
    added: dict[Term, str] = {}
    while True:
        checks = list(scatter_checks(fitted))
        if not (failed := [each for each in checks if each.fails(PLAIN_MISFIT / len(checks))]):
            return fitted, None
        worst = min(failed, key=lambda each: (each.p, -each.test.size))
        if not draft.is_open("precision") or len(added) == MOST_PRECISION_TERMS or worst.latent in added:
            return fitted, worst.evidence
        try:
            wider = trial(draft, precision=(*added, worst.latent))
        except InputError:
            return fitted, worst.evidence
        if (
            wider.status != "ok"
            or wider.design.n != fitted.design.n
            or wider.design.n < ROWS_PER_COEFFICIENT * len(wider.estimates)
        ):
            return fitted, worst.evidence
        fitted, added[worst.latent] = wider, worst.evidence
        draft.choose(
            "precision", tuple(added), f"a precision that depends on {listing(added)}", listing(added.values())
        )
