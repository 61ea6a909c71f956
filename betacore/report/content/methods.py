"""The methods paragraph of a report, written from the analysis that was run."""

from collections.abc import Iterator, Sequence

from betacore.advice.choices import Choice
from betacore.data.sample import Sample
from betacore.data.terms import Variable
from betacore.errors import listing
from betacore.inference.raking import Raking
from betacore.inference.result import FitResult
from betacore.report.content import groups, measured
from betacore.report.content.gaps import missing_sentences
from betacore.report.content.uncertainty import design_sentences, interval_sentence
from betacore.report.content.verdict import choices_sentence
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


def _raking_sentences(sample: Sample, raking: Raking) -> Iterator[str]:
    analysis = sample.analysis
    checked = [f"{each.name} (recorded as {each.spec.surrogates[0]})" for each in sample.design.readings]
    checked += [analysis.response] * (analysis.response_gold is not None)
    yield f"True values of {listing(checked)} were known in a validation subsample of {raking.study.validated.sum():,}."
    chances = "which was taken to be a simple random sample"
    if analysis.validation_chance:
        chances = f"weighted by the inverse of its known chance of validation ({analysis.validation_chance})"
    elif raking.chances_estimated:
        chances = (
            "weighted by the inverse of its chance of validation, as estimated by logistic regression on the "
            "response, measurements and covariates"
        )
    yield (
        f"Estimation was by generalised raking (Breslow and others, 2009), which assumes nothing about the errors: the "
        f"model was fitted to that subsample, {chances}, with its weights calibrated to the whole sample's "
        "influence functions."
    )


def _left_out(fitted: FitResult) -> Iterator[str]:
    account, analysis = fitted.sample.account, fitted.analysis
    lacking = "a missing value or no true value" if fitted.solution.key == "gold" else "a missing value"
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
    yield from missing_sentences(fits[0])
    yield from design_sentences(sample)
    yield from _response_model(sample)
    yield from _splines(fits[0])
    yield from groups.methods_sentences(fits[0])
    if corrected:
        yield from (sentence for each in design.readings for sentence in measured.design_sentences(each))
        yield from measured.assumption_sentences(design.readings, _terms(sample, "given"))
        yield f"Estimation was by {fits[0].estimator.phrase}{_allowance(fits[0])}."
    elif raking := fits[0].solution.raking:
        yield from _raking_sentences(sample, raking)
    else:
        yield from (measured.stand_in_sentence(each, fits[0].estimator) for each in design.readings)
        yield f"Estimation was by {_phrase(fits[0], plain=True)}."
    if others := [_phrase(each, plain=not design.readings) for each in fits[1:]]:
        yield f"For comparison we also used {listing(others)}."
    continuous = not all(each.spec.is_binary for each in design.readings)
    if design.random or (corrected and fits[0].estimator.integrates and continuous):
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
