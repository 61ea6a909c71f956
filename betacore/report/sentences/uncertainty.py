"""How a fit's standard errors and intervals were found, in words."""

from collections.abc import Iterator

from betacore.data.sample.sample import Sample
from betacore.effects.average import levels_of
from betacore.effects.population import main_variables
from betacore.expression import in_plain_words
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.intervals import fewest_pairs
from betacore.report.numbers import percent
from betacore.report.reader import Reader
from betacore.report.sentences.references import Cite
from betacore.text import count, listing, when


def _units(sample: Sample) -> str:
    units = sample.design.sampling
    name = "clusters" if units and units.clustered else "rows"
    return f"{name} within strata" if units and units.stratified else name


def _reference(fitted: FitResult) -> str:
    df = fitted.covariance.df
    if fitted.tables:
        return "t on Barnard and Rubin's degrees of freedom"
    return "" if df is None else f"t on {count(df, 'degree')} of freedom"


def interval_name(fitted: FitResult) -> str:
    """For a caption."""
    units, sandwich = fitted.design.sampling, fitted.covariance.method == "sandwich"
    kind = "design-based" if fitted.analysis.is_survey else "cluster-robust" if units and units.clustered else "robust"
    kind += when(fitted.design.by_leverage, " (HC3)")
    return {
        "wald": f"Wald, from {kind} standard errors, with {_reference(fitted)}" if sandwich else "Wald",
        "fieller": "Fieller's" + when(sandwich, f", from {kind} standard errors"),
        "profile": "profile likelihood",
        "bootstrap": f"percentile bootstrap of the {_units(fitted.sample)}",
        "jackknife": f"jackknife of the {_units(fitted.sample)}, with {_reference(fitted)}",
    }[fitted.intervals.method] + when(fitted.tables, f", pooled over {len(fitted.tables)} imputations")


def study_design(sample: Sample, reader: Reader) -> str | None:
    """The grouping and the weights, as a sentence."""
    analysis, units, parts = sample.analysis, sample.design.sampling, []
    if units and units.clustered:
        parts.append(f"grouped in {count(units.analysed[0], 'cluster')} by {reader[analysis.cluster_column]}")
    if units and units.stratified:
        strata = units.analysed[1]
        parts.append(f"sampled in {strata:,} {'stratum' if strata == 1 else 'strata'} of {reader[analysis.strata]}")
    if analysis.weights is not None:
        parts.append(f"weighted by {reader[analysis.weights]}")
    return f"The observations were {listing(parts)}." if parts else None


def design_sentences(sample: Sample, reader: Reader) -> Iterator[str]:
    """For the methods paragraph."""
    analysis = sample.analysis
    if analysis.combine is not None:
        yield (
            f"The file had one reading of {listing(analysis.combine.readings)} to a row, and the rows of each "
            f"{analysis.combine.by} were combined into one observation."
        )
        if screened := sample.account.screened:
            condition = in_plain_words(analysis.combine.filter or "")
            yield f"Before that, we left out {count(screened, 'row')} that did not meet the condition {condition}."
    if sentence := study_design(sample, reader):
        yield sentence
    if analysis.cluster_column and not analysis.random:
        yield "Effects are population averages, not effects within a cluster."


def _joins_coefficients(fitted: FitResult) -> bool:
    """Whether any difference that is reported rests on several."""
    sample, analysis = fitted.sample, fitted.analysis
    is_curved = any(len(each) > 1 or each[0].shape.kind == "spline" for each in sample.formula.mean)
    has_three_levels = any(len(levels_of(fitted, each) or ()) > 2 for each in main_variables(fitted))
    return bool(is_curved or has_three_levels or sample.dependents or analysis.means or analysis.split)


def interval_sentence(fitted: FitResult, cite: Cite) -> str:
    resamples, units, method = (
        f"{fitted.analysis.bootstrap:,} resamples",
        _units(fitted.sample),
        fitted.intervals.method,
    )
    kind = f"Fieller intervals {cite('fieller')}" if method == "fieller" else "Wald intervals"
    if method == "profile":
        pairs = fewest_pairs(fitted.solution) is not None
        text = f"profile-likelihood intervals {cite('profile')}" + when(
            pairs, ", with a t correction for the validation sample"
        )
    elif method == "bootstrap":
        widened = when(fitted.covariance.df is not None, f", widened as for {_reference(fitted)}")
        text = f"percentile intervals from a bootstrap of the {units} ({resamples}) {cite('resampling')}{widened}"
    elif method == "jackknife":
        text = (
            f"intervals from a jackknife that left out each of the {units} in turn {cite('resampling')}, with "
            f"{_reference(fitted)}"
        ) + when(
            fitted.tables and fitted.analysis.interval == "quick_jackknife",
            ". The jackknife was made in the first completed table, and scaled the others' sandwich standard errors",
        )
    elif fitted.covariance.method == "sandwich":
        analysis = fitted.analysis
        source = "surveys" if analysis.weights or analysis.strata else "clusters" if analysis.cluster_column else None
        over = f" over the {units} {cite(source)}" if source else ""
        few = f", corrected for each row's leverage (HC3) {cite('few rows')}" if fitted.design.by_leverage else ""
        text = f"{kind} from robust (sandwich) standard errors{over}{few}, with {_reference(fitted)}"
    elif fitted.covariance.method == "bootstrap":
        source = f"bootstrap of the {units}" if fitted.analysis.interval == "bootstrap" else "parametric bootstrap"
        text = f"{kind} from standard errors from a {source} of {resamples} {cite('resampling')}"
    else:
        text = kind
    return (
        "We report differences in the mean, averaged over the observations, "
        f"with {percent(fitted.analysis.level)} {text}."
    ) + when(
        method in ("profile", "fieller", "bootstrap") and _joins_coefficients(fitted),
        " A difference that rests on several coefficients, as in a curve or an interaction, has a Wald interval.",
    )
