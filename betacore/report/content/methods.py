"""The methods paragraph of a report, written from the analysis that was run."""

from collections.abc import Iterator, Sequence

from betacore.analysis import Estimator, IntervalMethod, Known, Replicates, Validation
from betacore.data.sample import Sample
from betacore.errors import listing
from betacore.inference.intervals import fewest_pairs
from betacore.inference.result import FitResult
from betacore.model.design import Readings
from betacore.report.numbers import percent
from betacore.version import __version__

CITATION = (
    "Carrasco JMF, Ferrari SLP, Arellano-Valle RB. Errors-in-variables beta regression models. "
    "Journal of Applied Statistics. 2014;41(7):1530–1547."
)
_ESTIMATORS: dict[Estimator, str] = {
    "pml": "maximum pseudo-likelihood, with standard errors that allow for the estimated measurement model",
    "ml": "maximum likelihood",
    "rc": "regression calibration",
    "naive": "a naive beta regression that ignores the error",
    "gold": "a beta regression on the rows with the true value",
}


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
    if estimator == "gold" and isinstance(spec, Validation):
        return f"{readings.name} was measured by {spec.gold}, and only the observations that have it were used."
    recorded = f"the mean of {listing(spec.surrogates)}" if isinstance(spec, Replicates) else spec.surrogate
    return f"{readings.name} was represented by {recorded}, with no correction for measurement error."


def _intervals(fitted: FitResult) -> str:
    resamples = f"{fitted.analysis.bootstrap:,} resamples"
    basis = (
        f"standard errors from a parametric bootstrap of {resamples}"
        if fitted.analysis.estimator == "rc" and fitted.design.readings
        else "the standard errors"
    )
    methods: dict[IntervalMethod, str] = {
        "wald": f"Wald intervals from {basis}",
        "profile": "profile-likelihood intervals"
        + (", with a t correction for the validation sample" * (fewest_pairs(fitted.solution) is not None)),
        "bootstrap": f"percentile intervals from a bootstrap of the rows ({resamples})",
    }
    return f"We report {percent(fitted.analysis.level)} {methods[fitted.intervals.method]}."


def _sentences(fits: Sequence[FitResult]) -> Iterator[str]:
    sample, analysis, design = fits[0].sample, fits[0].analysis, fits[0].design
    corrected = fits[0].solution.measurement is not None
    kind = "an errors-in-variables beta regression [1]" if corrected else "a beta regression"
    bounds = f", bounded by {analysis.bounds[0]:g} and {analysis.bounds[1]:g}," * (analysis.bounds != (0, 1))
    yield f"We modelled {analysis.response}{bounds} in {design.n:,} observations with {kind}."
    if analysis.boundary == "squeeze":
        yield "To keep it off its limits, the response was transformed to (y(n − 1) + 0.5)/n."
    mean, precision = (
        f"depended on {terms}" if (terms := _terms(sample, name)) else "was constant" for name in ("mean", "precision")
    )
    yield f"The mean ({analysis.link} link) {mean}, and the precision ({analysis.precision_link} link) {precision}."
    if corrected:
        yield from map(_measurement, design.readings)
        given = f"given {terms}" if (terms := _terms(sample, "given")) else "and independent of the other covariates"
        yield f"True values were assumed normal {given}, and errors normal and independent of the response."
        yield f"Estimation was by {_ESTIMATORS[analysis.estimator]}."
    else:
        yield from (_stand_in(each, analysis.estimator) for each in design.readings)
        yield "Estimation was by maximum likelihood."
    if design.readings:
        if others := [_ESTIMATORS[each.analysis.estimator].split(",")[0] for each in fits[1:]]:
            yield f"For comparison we also used {listing(others)}."
        if analysis.estimator in ("pml", "ml"):
            rule = (
                "adaptive quadrature"
                if analysis.quadrature == "adaptive"
                else f"{analysis.quadrature} Gauss–Hermite nodes"
            )
            yield f"Integrals were computed with {rule}."
    yield _intervals(fits[0])
    if sample.account.missing:
        yield f"Observations with a missing value ({sample.account.missing:,}) were left out."
    yield f"The analysis used Betacore {__version__}, which implements [1]."


def methods_paragraph(fits: Sequence[FitResult]) -> str:
    return " ".join(_sentences(fits))
