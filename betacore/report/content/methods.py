"""The methods paragraph of a report, written from the analysis that was run."""

from collections.abc import Iterator, Sequence

import numpy as np

from betacore.advice.choices import Choice
from betacore.analysis import Known, Replicates
from betacore.data.sample import Sample
from betacore.data.terms import Variable
from betacore.errors import listing
from betacore.estimators import Estimator
from betacore.inference.result import FitResult
from betacore.model.readings import Readings
from betacore.report.content.uncertainty import design_sentences, interval_sentence
from betacore.report.content.verdict import choices_sentence
from betacore.report.numbers import percent
from betacore.version import __version__

CITATION = (
    "Carrasco JMF, Ferrari SLP, Arellano-Valle RB. Errors-in-variables beta regression models. "
    "Journal of Applied Statistics. 2014;41(7):1530–1547."
)


def _terms(sample: Sample, submodel: str) -> str:
    def named(variable: Variable) -> str:
        return f"log {variable.name}" if variable.shape.kind == "log" else variable.name

    return listing((" × ".join(map(named, product)) for product in getattr(sample.formula, submodel)), 50)


def _splines(fitted: FitResult) -> Iterator[str]:
    for variable in fitted.sample.formula.variables:
        shape = fitted.solution.design.readings[variable.latent - 1].shape if variable.latent else variable.shape
        if shape.knots:
            knots = listing((f"{knot:.4g}" for knot in shape.knots), 7)
            yield f"The effect of {variable.name} was a restricted cubic spline with knots at {knots}."


def _known_error(spec: Known) -> str:
    scale = " on the log scale" * (spec.error == "multiplicative")
    sizes = {
        "error_variance": f"a known error variance of {spec.error_variance or 0:g}{scale}",
        "error_sd": f"a known error SD of {spec.error_sd or 0:g}{scale}",
        "reliability": f"an assumed reliability of {spec.reliability or 0:g}{scale}",
        "error_sd_column": f"the known error SDs{scale} in {spec.error_sd_column}",
        "error_cv": f"a known coefficient of variation of {percent(spec.error_cv or 0)}",
    }
    return next(text for key, text in sizes.items() if getattr(spec, key) is not None)


def _measurement(readings: Readings) -> str:
    spec = readings.spec
    if isinstance(spec, Replicates):
        return f"The error in {readings.name} was estimated from the repeated readings {listing(spec.surrogates)}."
    if getattr(spec, "reliability", None) == 1:
        return f"The variable {spec.surrogate} was taken to measure {readings.name} without error."
    start = f"The variable {spec.surrogate} was treated as an error-prone measure of {readings.name}"
    if isinstance(spec, Known):
        line = f" (offset {spec.intercept:g}, slope {spec.slope:g})" * ((spec.intercept, spec.slope) != (0, 1))
        return f"{start}{line}, with {_known_error(spec)}."
    source = "an external validation sample" if spec.external else "an internal validation subsample"
    pairs = f"{readings.pairs.shape[1]:,} pairs with {spec.gold}"
    use = "was then treated as known" if spec.calibration == "fixed" else "was estimated as part of the model"
    return f"{start}. Its {'log-' * readings.logged}linear calibration came from {source} of {pairs}, and {use}."


def _assumptions(sample: Sample) -> Iterator[str]:
    given = f"given {terms}" if (terms := _terms(sample, "given")) else "and independent of the other covariates"
    readings = sample.design.readings
    if len(readings) > 1:
        given = f"{given.replace('the other', 'the error-free')}, with their correlations estimated"
    if not any(each.logged or each.spec.components > 1 for each in readings):
        yield f"True values were assumed normal {given}, and errors normal and independent of the response."
    for each in readings if any(each.logged or each.spec.components > 1 for each in readings) else ():
        count = each.spec.components
        kind = f"a penalised mixture of {count} normals" if count > 1 else "normal"
        errors = "multiplicative, log-normal" if each.logged else "additive, normal"
        yield (
            f"{'The log of true' if each.logged else 'True'} {each.name} was assumed {kind} {given}, and its errors "
            f"{errors} and independent of the response."
        )
    for each in readings:
        if each.censoring is not None and (beyond := np.count_nonzero(each.censoring)):
            yield f"Readings of {each.name} beyond a detection limit ({beyond:,}) were treated as censored."


def _stand_in(readings: Readings, estimator: Estimator) -> str:
    spec = readings.spec
    if estimator.stand_in == "gold":
        return f"{readings.name} was measured by {spec.gold_column}, and only the observations that have it were used."
    recorded = f"the mean of {listing(spec.surrogates)}" if len(spec.surrogates) > 1 else spec.surrogates[0]
    filled = (
        " A reading below a detection limit was replaced by the limit divided by √2, and one above it by the limit."
    )
    sentence = f"{readings.name} was represented by {recorded}, with no correction for measurement error."
    return sentence + filled * readings.is_censored


def _response_model(sample: Sample) -> Iterator[str]:
    analysis, design = sample.analysis, sample.design
    bounds = dict(zip(("lower", "upper"), analysis.bounds, strict=True))
    reached = listing(
        f"{(sample.observed == bounds[name]).sum():,} at {bounds[name]:g}" for name in design.response.limits
    )
    if analysis.boundary == "squeeze":
        yield "To keep it off its limits, the response was transformed to (y(n − 1) + 0.5)/n, and results back."
    elif design.cutpoints:
        yield (
            f"Responses at a limit ({reached}) were given their own probability, through a cutpoint on the logit of "
            "the beta mean, and effects are on the mean of all responses, limits included."
        )
    elif reached:
        yield f"Responses at a limit ({reached}) were used as they are."
    mean, precision = (
        f"depended on {terms}" if (terms := _terms(sample, name)) else "was constant" for name in ("mean", "precision")
    )
    rest = f"the precision ({analysis.precision_link} link) {precision}"
    rest = rest if design.precision.names else "no distribution was assumed for the response"
    yield f"The mean ({analysis.link} link) {mean}, and {rest}."


def _allowance(fitted: FitResult) -> str:
    if not fitted.intervals.repeats_calibration and any(each.spec.fixes_line for each in fitted.design.readings):
        return ", with standard errors that leave out the uncertainty of the calibration"
    return "" if fitted.estimator.joint else ", with standard errors that allow for the estimated measurement model"


def _phrase(fitted: FitResult, plain: bool) -> str:
    if not plain or fitted.estimator.mean_only:
        return fitted.estimator.phrase
    return "maximum likelihood" if fitted.design.weights is None else "weighted maximum likelihood"


def _left_out(fitted: FitResult) -> Iterator[str]:
    account, analysis = fitted.sample.account, fitted.analysis
    lacking = "a missing value or no true value" if fitted.estimator.stand_in == "gold" else "a missing value"
    reasons = {
        f"that did not meet the condition {analysis.filter}": account.filtered,
        "that were excluded one by one": account.excluded,
        f"with {lacking}": account.missing,
        "with a weight of zero": account.zero_weight,
        "with a response at a limit": account.at_limit,
    }
    if parts := [f"{rows:,} {reason}" for reason, rows in reasons.items() if rows]:
        yield f"Of {account.read - account.combined:,} observations, we left out {listing(parts)}."


def _sentences(fits: Sequence[FitResult], choices: Sequence[Choice] | None) -> Iterator[str]:
    sample, analysis, design = fits[0].sample, fits[0].analysis, fits[0].design
    corrected = fits[0].solution.measurement is not None
    kind = "fractional" if not design.precision.names else "ordered beta" if design.cutpoints else "beta"
    kind = (
        f"an errors-in-variables {kind} regression [1]" if corrected else f"a{'n' * (kind[0] == 'o')} {kind} regression"
    )
    bounds = f", bounded by {analysis.bounds[0]:g} and {analysis.bounds[1]:g}," * (analysis.bounds != (0, 1))
    yield f"We modelled {analysis.response}{bounds} in {design.n:,} observations with {kind}."
    yield from _left_out(fits[0])
    yield from design_sentences(sample)
    yield from _response_model(sample)
    yield from _splines(fits[0])
    if corrected:
        yield from map(_measurement, design.readings)
        yield from _assumptions(sample)
        yield f"Estimation was by {fits[0].estimator.phrase}{_allowance(fits[0])}."
    else:
        yield from (_stand_in(each, fits[0].estimator) for each in design.readings)
        yield f"Estimation was by {_phrase(fits[0], plain=True)}."
    if others := [_phrase(each, plain=not design.readings) for each in fits[1:]]:
        yield f"For comparison we also used {listing(others)}."
    if corrected and fits[0].estimator.integrates:
        rule = (
            "adaptive quadrature" if analysis.quadrature == "adaptive" else f"{analysis.quadrature} Gauss–Hermite nodes"
        )
        yield f"Integrals were computed with {rule}."
    yield interval_sentence(fits[0])
    if choices is not None:
        yield choices_sentence(choices)
    yield f"The analysis used Betacore {__version__}, which implements [1]."


def methods_paragraph(fits: Sequence[FitResult], choices: Sequence[Choice] | None = None) -> str:
    return " ".join(_sentences(fits, choices))
