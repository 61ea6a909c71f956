"""Chooses the model of the response. It reads the residuals' scatter and shape, and never an effect on the mean."""

import contextlib

from betacore.advice.choices import PLAIN_MISFIT, Draft
from betacore.data.sample.response import MANY_AT_LIMITS
from betacore.diagnostics.misfit import coarse_rounding, distribution_checks, scatter_checks
from betacore.errors import InputError, count, listing
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.inference.result import FitResult
from betacore.latents import Term

MEAN_ALONE = "quasi-likelihood, which assumes no distribution for the response"
MOST_PRECISION_TERMS, ROWS_PER_COEFFICIENT = 4, 15


def choose_boundary(draft: Draft) -> None:
    if not draft.is_open("boundary"):
        return
    sample = draft.unshaped(boundary="model")
    if at_limit := int((~sample.design.response.inside).sum()):
        limits = " or ".join(f"{each:g}" for each in draft.stated.bounds if (sample.observed == each).any())
        verb = "is" if at_limit == 1 else "are"
        evidence = f"{count(at_limit, 'response')} of {sample.design.n:,} {verb} exactly {limits}"
        draft.choose("boundary", "model", "keeping the responses at a limit as they are", evidence)


def use_mean_alone(draft: Draft, evidence: str) -> bool:
    """Unless the estimator is settled, or that has no estimate either. Random intercepts need a likelihood."""
    if draft.analysis.random or not draft.is_open("estimator") or draft.trial(estimator="ql").status != "ok":
        return False
    draft.forget("precision")
    draft.choose("estimator", "ql", MEAN_ALONE, evidence)
    return True


def choose_response_model(draft: Draft) -> None:
    if draft.is_open("estimator") and any(each.components > 1 for each in draft.analysis.latent.values()):
        evidence = (
            "the readings alone leave a flexible distribution loosely determined, and the response helps to fix it"
        )
        draft.choose("estimator", "ml", "maximum likelihood", evidence)
    try:
        fitted = draft.trial()
    except InputError as error:
        hardly = error.code == "hardly_a_proportion"
        if hardly and use_mean_alone(draft, "too few different values lie between the limits for a beta model"):
            return
        raise
    if not fitted.family.has_distribution:
        return
    uneven = None
    if fitted.status == "ok" and not coarse_rounding(fitted):
        fitted, uneven = _with_precision_terms(draft, fitted)
    if reason := uneven or misfit_of(fitted):
        use_mean_alone(draft, reason)


def misfit_of(fitted: FitResult) -> str | None:
    """A clause, if the beta model plainly does not describe the response."""
    if fitted.status != "ok":
        return no_maximum(fitted)
    level = PLAIN_MISFIT / (1 + len(fitted.family.cutpoints))
    return coarse_rounding(fitted) or next((e.evidence for e in distribution_checks(fitted) if e.fails(level)), None)


def choose_with_beta_beside(draft: Draft, main: EstimatorKey, title: str, evidence: str) -> None:
    """Makes an estimator of the mean alone the main one, and keeps the beta regression if that has a maximum."""
    estimator = "ml" if draft.analysis.estimator == "ml" else "pml"
    draft.choose("estimator", main, title, evidence)
    with contextlib.suppress(InputError):
        if draft.is_open("beside") and draft.trial(estimator=estimator).status == "ok":
            use = "the precision, the predictions and the envelope need one"
            draft.choose("beside", estimator, "a beta regression beside it", use)


def free_the_limits(draft: Draft) -> None:
    """The ordered beta ties the chance of a limit to the mean. That often fails, and a test of it has little power."""
    analysis = draft.analysis
    if not draft.is_open("estimator") or ESTIMATORS[analysis.estimator].mean_only or analysis.random:
        return
    share = 1 - float(draft.described().design.response.inside.mean())
    if share > MANY_AT_LIMITS and not draft.stated.precision and draft.trial(estimator="ql").status == "ok":
        evidence = f"{share:.0%} of the responses are at a limit, which may have causes of its own"
        choose_with_beta_beside(draft, "ql", MEAN_ALONE, evidence)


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
            wider = draft.trial(precision=(*added, worst.latent))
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
