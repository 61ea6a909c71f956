"""The methods paragraph of a report, written from the analysis that was run."""

from collections.abc import Iterator, Sequence

from betacore.analysis import Known, Replicates
from betacore.data.sample import Sample
from betacore.errors import listing
from betacore.estimators import Estimator
from betacore.inference.result import FitResult
from betacore.model.design import Readings
from betacore.report.content.uncertainty import design_sentences, interval_sentence
from betacore.version import __version__

CITATION = (
    "Carrasco JMF, Ferrari SLP, Arellano-Valle RB. Errors-in-variables beta regression models. "
    "Journal of Applied Statistics. 2014;41(7):1530–1547."
)


def _terms(sample: Sample, submodel: str) -> str:
    products = getattr(sample.formula, submodel)
    return listing((" × ".join(variable.name for variable in product) for product in products), 50)


def _measurement(readings: Readings) -> str:
    spec = readings.spec
    if isinstance(spec, Replicates):
        return f"The error in {readings.name} was estimated from the repeated readings {listing(spec.surrogates)}."
    start = f"The variable {spec.surrogate} was treated as an error-prone measure of {readings.name}"
    if isinstance(spec, Known):
        sizes = {
            "variance": spec.error_variance is not None and f"a known error variance of {spec.error_variance:g}",
            "sd": spec.error_sd is not None and f"a known error SD of {spec.error_sd:g}",
            "reliability": spec.reliability is not None and f"an assumed reliability of {spec.reliability:g}",
            "column": f"the known error SDs in {spec.error_sd_column}",
        }
        line = f" (offset {spec.intercept:g}, slope {spec.slope:g})" * ((spec.intercept, spec.slope) != (0, 1))
        return f"{start}{line}, with {next(filter(None, sizes.values()))}."
    source = "an external validation sample" if spec.external else "an internal validation subsample"
    pairs = f"{readings.pairs.shape[1]:,} pairs with {spec.gold}"
    use = "was then treated as known" if spec.calibration == "fixed" else "was estimated as part of the model"
    return f"{start}. Its linear calibration came from {source} of {pairs}, and {use}."


def _stand_in(readings: Readings, estimator: Estimator) -> str:
    spec = readings.spec
    if estimator.stand_in == "gold":
        return f"{readings.name} was measured by {spec.gold_column}, and only the observations that have it were used."
    recorded = f"the mean of {listing(spec.surrogates)}" if len(spec.surrogates) > 1 else spec.surrogates[0]
    return f"{readings.name} was represented by {recorded}, with no correction for measurement error."


def _response_model(sample: Sample) -> Iterator[str]:
    analysis, design = sample.analysis, sample.design
    bounds = dict(zip(("lower", "upper"), analysis.bounds, strict=True))
    reached = listing(
        f"{(sample.observed == bounds[name]).sum():,} at {bounds[name]:g}" for name in design.response.limits
    )
    if analysis.boundary == "squeeze":
        yield "To keep it off its limits, the response was transformed to (y(n − 1) + 0.5)/n."
    elif sample.account.at_limit:
        yield f"Observations at a limit ({sample.account.at_limit:,}) were left out."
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


def _sentences(fits: Sequence[FitResult]) -> Iterator[str]:
    sample, analysis, design = fits[0].sample, fits[0].analysis, fits[0].design
    corrected = fits[0].solution.measurement is not None
    kind = "fractional" if not design.precision.names else "ordered beta" if design.cutpoints else "beta"
    kind = (
        f"an errors-in-variables {kind} regression [1]" if corrected else f"a{'n' * (kind[0] == 'o')} {kind} regression"
    )
    bounds = f", bounded by {analysis.bounds[0]:g} and {analysis.bounds[1]:g}," * (analysis.bounds != (0, 1))
    yield f"We modelled {analysis.response}{bounds} in {design.n:,} observations with {kind}."
    yield from design_sentences(sample)
    yield from _response_model(sample)
    if corrected:
        yield from map(_measurement, design.readings)
        given = f"given {terms}" if (terms := _terms(sample, "given")) else "and independent of the other covariates"
        yield f"True values were assumed normal {given}, and errors normal and independent of the response."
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
    if sample.account.missing:
        yield f"Observations with a missing value ({sample.account.missing:,}) were left out."
    yield f"The analysis used Betacore {__version__}, which implements [1]."


def methods_paragraph(fits: Sequence[FitResult]) -> str:
    return " ".join(_sentences(fits))
