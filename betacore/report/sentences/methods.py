"""The methods section of a report, written from the analysis that was run."""

from collections.abc import Iterator, Sequence

from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import Variable
from betacore.data.table.cells import level_key
from betacore.data.table.formulas import names_in
from betacore.data.table.new_columns import ingredients
from betacore.estimators import ESTIMATORS
from betacore.expression import in_plain_words
from betacore.inference.estimators.raking import Raking
from betacore.inference.result import FitResult
from betacore.model.response.mean_only import MeanOnly
from betacore.report.numbers import as_stated, significant
from betacore.report.reader import Reader
from betacore.report.sentences import measured, random_effects, trial
from betacore.report.sentences.missing import missing_sentences, reasons_left_out
from betacore.report.sentences.references import SOURCES, Cite
from betacore.report.sentences.uncertainty import design_sentences, interval_sentence
from betacore.text import listing, quote, when
from betacore.version import __version__


def terms_of(sample: Sample, submodel: str, reader: Reader) -> str:
    def named(variable: Variable) -> str:
        return f"log {reader[variable.name]}" if variable.shape.kind == "log" else reader[variable.name]

    return listing((" × ".join(map(named, product)) for product in getattr(sample.formula, submodel)), 50)


def _splines(fitted: FitResult, cite: Cite, reader: Reader) -> Iterator[str]:
    for variable in fitted.sample.formula.variables:
        shape = fitted.solution.design.readings[variable.latent - 1].shape if variable.latent else variable.shape
        if shape.knots:
            knots = listing((f"{significant(knot, 3)}" for knot in shape.knots), 7)
            yield (
                f"The effect of {reader[variable.name]} was a restricted cubic spline {cite('splines')} with knots at "
                f"{knots}."
            )


def _response_model(sample: Sample, cite: Cite, reader: Reader) -> Iterator[str]:
    analysis, design = sample.analysis, sample.design
    bounds = dict(zip(("lower", "upper"), analysis.bounds, strict=True))
    reached = listing(
        f"{(sample.observed == bounds[name]).sum():,} at {as_stated(bounds[name])}" for name in design.response.limits
    )
    if analysis.boundary == "squeeze":
        yield (
            f"To keep it off its limits, the response was transformed to (y(n − 1) + 0.5)/n {cite('squeeze')}, and "
            "the results were transformed back."
        )
    elif design.cutpoints:
        yield (
            f"Responses at a limit ({reached}) were given their own probability, through a cutpoint on the logit of "
            "the beta mean, and effects are on the mean of all responses, limits included."
        )
    elif reached and not design.response.is_yes_or_no:
        yield f"Responses at a limit ({reached}) were used as they are."
    mean, precision = (
        f"depended on {terms}" if (terms := terms_of(sample, name, reader)) else "was constant"
        for name in ("mean", "precision")
    )
    rest = f"the precision ({analysis.precision_link} link) {precision}"
    if not design.family.has_distribution:
        rest = "no distribution was assumed for the response"
    elif not design.family.has_precision:
        rest = "a beta-binomial model had found no scatter beyond the binomial's"
    if design.response.is_yes_or_no:
        yield f"Its probability ({analysis.link} link) {mean}."
    else:
        yield f"The mean{when(analysis.total, ' share')} ({analysis.link} link) {mean}, and {rest}."


def _kept_finite(fitted: FitResult, cite: Cite, reader: Reader) -> Iterator[str]:
    if fitted.design.penalised and fitted.family.has_precision:
        slopes = when(
            fitted.sample.formula.precision,
            ", and a normal penalty with an SD of 2 on each standardised slope of log φ",
        )
        yield (
            f"To keep the precision φ finite, the log-likelihood had a weak penalty {cite('penalty')}: a quarter of "
            f"the mean of log(1 + φ){slopes}."
        )
    for cell in fitted.sample.cells_at_limits if fitted.design.nudges is not None else ():
        yield (
            f"Every response was {as_stated(cell.limit)} where {reader(cell.where)}, so that group was given half an "
            "observation from off the limit, which keeps its coefficient finite."
        )


def _weighted_counts(fitted: FitResult, cite: Cite) -> Iterator[str]:
    if isinstance(family := fitted.family, MeanOnly) and family.correlation is not None:
        yield (
            f"Each share was weighted by its total, allowing for a correlation of {significant(family.correlation, 2)} "
            f"between its trials {cite('weighted counts')}."
        )


def _allowance(fitted: FitResult) -> Iterator[str]:
    if not fitted.intervals.repeats_calibration and any(each.spec.fixes_line for each in fitted.design.readings):
        yield "The standard errors leave out the uncertainty of the calibration."
    elif not fitted.estimator.joint:
        yield "The standard errors allow for the estimated measurement model."


def _phrase(fitted: FitResult, plain: bool) -> str:
    if fitted.estimator.rakes and not fitted.raking:  # nothing was validated
        return ESTIMATORS["ql"].phrase
    if not plain or fitted.estimator.mean_only:
        return fitted.estimator.phrase
    return "maximum likelihood" if fitted.design.weights is None else "weighted maximum likelihood"


def _raking_sentences(sample: Sample, raking: Raking, cite: Cite, reader: Reader) -> Iterator[str]:
    analysis = sample.analysis
    checked = [
        f"{reader[each.name]} (recorded as {reader[each.spec.surrogates[0]]})" for each in sample.design.readings
    ]
    checked += [reader[analysis.response]] * (analysis.response_gold is not None)
    yield f"True values of {listing(checked)} were known in a validation subsample of {raking.study.validated.sum():,}."
    chances = "which was taken to be a simple random sample"
    if analysis.validation_chance:
        chances = f"weighted by the inverse of its known chance of validation ({reader[analysis.validation_chance]})"
    elif raking.chances_estimated:
        chances = (
            "weighted by the inverse of its chance of validation, as estimated by logistic regression on the "
            "response, measurements and covariates"
        )
    yield (
        f"Estimation was by generalised raking {cite('raking')}, which assumes nothing about the errors: the "
        f"model was fitted to that subsample, {chances}, with its weights calibrated to the whole sample's "
        "influence functions. The validated values were taken to be exact."
    )


def cleaning_sentences(sample: Sample, reader: Reader) -> Iterator[str]:
    """Only of the columns that the model holds. The analysis file has all of it."""
    analysis = sample.analysis
    used = {analysis.response, str(analysis.total or ""), *sample.values, *sample.free_values}
    used |= {each for own in analysis.latent.values() for each in (*own.surrogates, own.gold_column or "")}
    held = set(map(level_key, used)) | (names_in(str(analysis.filter)) if (analysis.filter or "").strip() else set())
    held = held.union(*(own for column, own in ingredients(analysis).items() if column in held))
    for column, codes in analysis.missing.items():
        if level_key(column) in held:
            yield f"Entries of {listing(codes)} for {reader[column]} were treated as missing."
    for column, changes in analysis.recode.items():
        if level_key(column) in held:
            made = listing(
                f"{quote(old)} was recoded as {quote(new) if new else 'missing'}" for old, new in changes.items()
            )
            yield f"For {reader[column]}, {made}."
    for column, formula in analysis.derive.items():
        is_named_by_its_formula = reader[column] == formula
        if level_key(column) in held and not is_named_by_its_formula:
            yield f"We calculated {reader[column]} as {in_plain_words(formula)}."
    for column, bands in analysis.bands.items():
        if level_key(column) in held:
            cuts = listing(f"{as_stated(each)}" for each in bands.cuts)
            yield f"We formed {reader[column]} by cutting {reader[bands.of]} at {cuts}."


def left_out_sentences(sample: Sample) -> Iterator[str]:
    if parts := [f"{rows:,} {reason}" for reason, rows in reasons_left_out(sample).items()]:
        yield f"Of {sample.account.observations:,} observations, we left out {listing(parts)}."


def model_name(fitted: FitResult, cite: Cite) -> str:
    """With its article and its source."""
    name = fitted.model_name
    return f"{'an' if name[0] in 'aeiou' else 'a'} {name} {cite(name) if name in SOURCES else ''}".strip()


def _model(fitted: FitResult, cite: Cite, reader: Reader) -> Iterator[str]:
    analysis = fitted.analysis
    percent = when(reader.unit(analysis.response) == "%", "%")
    low, high = (f"{as_stated(each)}{percent}" for each in analysis.bounds)
    bounds = when(analysis.bounds != (0, 1), f", which is bounded by {low} and {high},")
    yield (
        f"We modelled {reader.counted or reader[analysis.response]}{bounds} in {fitted.design.n:,} observations with "
        f"{model_name(fitted, cite)}."
    )
    yield from _response_model(fitted.sample, cite, reader)
    yield from _weighted_counts(fitted, cite)
    yield from _kept_finite(fitted, cite, reader)
    yield from _splines(fitted, cite, reader)
    yield from random_effects.methods_sentences(fitted, reader)


def _measurement(fitted: FitResult, cite: Cite, reader: Reader) -> Iterator[str]:
    sample, readings = fitted.sample, fitted.design.readings
    if fitted.solution.measurement is not None:
        yield from (sentence for each in readings for sentence in measured.design_sentences(each, reader))
        yield from measured.assumption_sentences(sample, terms_of(sample, "given", reader), reader)
    elif raking := fitted.raking:
        yield from _raking_sentences(sample, raking, cite, reader)
    else:
        yield from (measured.stand_in_sentence(each, fitted.estimator, reader) for each in readings)


def _correction(fitted: FitResult, cite: Cite) -> str:
    """Carrasco and others give the beta regression with a normal error. The rest is the field's common ground."""
    sources = ["errors in variables"] if fitted.family.has_distribution else []
    plain = fitted.family.has_distribution and not (
        fitted.design.random or fitted.design.cutpoints or fitted.family.is_discrete
    )
    if not (plain and all(measured.is_classical(each) for each in fitted.design.readings)):
        sources.append("measurement error")
    how = "with the true values integrated out" if fitted.estimator.integrates else "on the predicted true values"
    return f"Estimation was by {fitted.estimator.phrase}, {how} {cite(*sources)}."


def _estimation(fits: Sequence[FitResult], cite: Cite) -> Iterator[str]:
    main, analysis, design = fits[0], fits[0].analysis, fits[0].design
    corrected = main.solution.measurement is not None
    if corrected:
        yield _correction(main, cite)
        yield from _allowance(main)
    elif not main.raking:
        yield f"Estimation was by {_phrase(main, plain=True)}."
    continuous = not all(each.spec.is_binary for each in design.readings)
    if design.random or (corrected and main.estimator.integrates and continuous):
        nodes = f"{analysis.quadrature} Gauss–Hermite nodes"
        yield f"Integrals were computed with {'adaptive quadrature' if analysis.quadrature == 'adaptive' else nodes}."
    yield interval_sentence(main, cite)
    for each in fits[1:]:
        if each.solution.key == analysis.beta_beside:
            yield f"As a secondary analysis, we fitted {model_name(each, cite)} of the same terms (see the supplement)."
    if others := [_phrase(each, not design.readings) for each in fits[1:] if each.solution.key != analysis.beta_beside]:
        yield f"For comparison we also used {listing(others)}."


def methods_sentences(fits: Sequence[FitResult], cite: Cite, reader: Reader) -> dict[str, list[str]]:
    """By their headings. `fits` starts with the main one."""
    main, sample = fits[0], fits[0].sample
    return {
        "Data": [*cleaning_sentences(sample, reader), *left_out_sentences(sample), *design_sentences(sample, reader)],
        "Model": list(_model(main, cite, reader)),
        "Comparison of the arms": list(trial.analysis_sentences(main, reader)),
        "Measurement error": list(_measurement(main, cite, reader)),
        "Missing values": [*trial.missing_outcomes(sample, reader), *missing_sentences(main, cite, reader)],
        "Estimation": [*_estimation(fits, cite), f"We used Betacore {__version__}."],
    }


def methods_paragraphs(fits: Sequence[FitResult], cite: Cite, reader: Reader) -> dict[str, str]:
    return {heading: " ".join(own) for heading, own in methods_sentences(fits, cite, reader).items() if own}
