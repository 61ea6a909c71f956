"""The sentences of a methods paragraph that say how each latent was measured, and what was assumed of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from betacore.analysis import names_of
from betacore.data.sample.repeats import names_people
from betacore.data.sample.sample import Sample
from betacore.estimators import Estimator
from betacore.latents import Berkson, Known, Reference, Replicates, Stated
from betacore.model.readings import Readings
from betacore.report.numbers import as_stated, percent
from betacore.report.reader import Reader
from betacore.text import listing, when


def _stated_error(spec: Stated, reader: Reader) -> str:
    key = spec.figure_key
    scale = when(spec.error == "multiplicative", " on the log scale")
    if isinstance(spec, Known) and spec.is_binary:
        sensitivity, specificity = percent(spec.sensitivity or 0), percent(spec.specificity or 0)
        return f"an assumed sensitivity of {sensitivity} and specificity of {specificity}"
    if key == "error_sd_column":
        return f"the known error SDs{scale} in {reader[spec.sd_column]}"
    shown = percent if key == "error_cv" else as_stated
    names = {"error_variance": "error variance", "error_sd": "error SD", "error_cv": "coefficient of variation"}
    figure = f"{names.get(key, key)} of {shown(getattr(spec, key))}{scale * (key != 'error_cv')}"
    if spec.error_interval:
        low, high = map(shown, spec.error_interval)
        return f"a published {figure} (95% CI {low} to {high}), whose uncertainty is included in the intervals"
    return f"{'an assumed' if key == 'reliability' else 'a known'} {figure}"


def _design(readings: Readings, reader: Reader) -> str:
    spec, name = readings.spec, reader[readings.name]
    if isinstance(spec, Replicates):
        shifts = when(
            spec.shifts,
            f", of which {reader[spec.surrogates[0]]} was taken as unbiased and each later one had its own shift",
        )
        units = "observations" if not spec.per else "participants" if names_people(spec.per) else "groups"
        rows = f"{(readings.taken > 1).sum():,} {units} had more than one"
        return (
            f"The error in {name} was estimated from the repeated readings {reader.listing(spec.surrogates)}{shifts}; "
            f"{rows}."
        )
    if not spec.has_error:
        return f"The variable {reader[spec.surrogate]} was taken to measure {name} without error."
    if isinstance(spec, Berkson):
        around = f"around the assigned {reader[spec.surrogate]} (Berkson error)"
        return f"True {name} was taken to vary {around}, with {_stated_error(spec, reader)}."
    kind = "a misclassified record" if spec.is_binary else "an error-prone measure"
    start = (
        f"We treated {reader[spec.surrogate]} as {kind} of "
        f"{'its true value' if readings.name == spec.surrogate else name}"
    )
    if isinstance(spec, Known):
        line = when(
            (spec.intercept, spec.slope) != (0, 1),
            f" (offset {as_stated(spec.intercept)}, slope {as_stated(spec.slope)})",
        )
        return f"{start}{line}, with {_stated_error(spec, reader)}."
    calibration = f"{when(readings.logged, 'log-')}linear calibration"
    if isinstance(spec, Reference):
        taken = (~np.isnan(np.asarray(readings.references))).sum(axis=0)
        return (
            f"{start}. Its {calibration} came from {np.count_nonzero(taken):,} observations with the references "
            f"{reader.listing(spec.references)} ({(taken > 1).sum():,} had more than one), which were taken as "
            "unbiased, with errors independent of its own and of each other."
        )
    source = "an external validation sample" if spec.external else "an internal validation subsample"
    pairs = f"{readings.pairs.shape[1]:,} pairs with {reader[spec.gold]}"
    subject, verb = ("sensitivity and specificity", "were") if spec.is_binary else (calibration, "was")
    use = "then treated as known" if spec.fixes_line else "estimated as part of the model"
    return f"{start}. Its {subject} came from {source} of {pairs}, and {verb} {use}."


def design_sentences(readings: Readings, reader: Reader) -> Iterator[str]:
    spec = readings.spec
    yield _design(readings.people, reader)
    if terms := [" × ".join(reader[name] for name in names_of(each)) for each in spec.bias_terms]:
        yield f"Its bias was allowed to depend on {listing(terms)}."
    if spec.by:
        what = f"The distribution of {reader[readings.name]}" + when(not isinstance(spec, Stated), " and its error")
        yield (
            f"{what} {'was' if isinstance(spec, Stated) else 'were'} estimated separately in each level of "
            f"{reader[spec.by]}."
        )


def is_classical(readings: Readings) -> bool:
    """Whether it has the plainest model: a normal true value, and one additive error for everyone."""
    spec = readings.spec
    departs = readings.logged or spec.components > 1 or readings.is_censored or readings.correlated
    departs = departs or bool(spec.by or spec.per or spec.bias_terms or spec.has_shifts or spec.reference_columns)
    return readings.is_gaussian and not departs


def _true_values(readings: Readings, given_terms: str, several: bool, reader: Reader) -> Iterator[str]:
    name, components = reader[readings.name], readings.spec.components
    others = "error-free" if several else "other"
    given = f"given {given_terms}" if given_terms else f"and independent of the {others} covariates"
    if readings.spec.is_binary:
        chance = f"logistic {given}" if given_terms else "the same whatever the error-free covariates"
        yield f"The chance that true {name} is {readings.labels[1]} was assumed {chance}."
    elif readings.is_gaussian:
        kind = f"to be a penalised mixture of {components} normal distributions" if components > 1 else "normal"
        yield f"{'The log of true' if readings.logged else 'True'} {name} was assumed {kind} {given}."


def _errors(readings: Readings, bias_terms: Sequence[str], reader: Reader) -> Iterator[str]:
    spec, unrelated = readings.spec, "the response (non-differential)"
    but = when(spec.by or readings.bias_names, f" other than {listing(filter(None, [reader[spec.by], *bias_terms]))}")
    if spec.is_binary:
        yield (
            f"Given the true value, its misclassification was assumed independent of {unrelated} and of the "
            f"covariates{but}."
        )
    else:
        kind = "multiplicative and log-normal" if readings.logged else "additive and normal"
        size = (
            "the stated SDs"
            if spec.sd_column
            else f"a constant {'coefficient of variation' if readings.logged else 'variance'}"
        )
        centred = when(readings.on_own_scale and not spec.has_shifts, " and no systematic bias")
        of = ["the true value" if readings.is_gaussian else "the assigned value", f"the covariates{but}", unrelated]
        of = ["each other", *of] if len(readings.values) > 1 else of
        whose = "Its errors" if readings.is_gaussian else f"The errors in {reader[readings.name]}"
        yield f"{whose} were assumed {kind}, with {size}{centred}, and independent of {listing(of)}."
    if spec.gold_column:
        carried = when(spec.is_external, ", and the calibration to hold in this sample too")
        yield f"The values in {reader[spec.gold_column]} were assumed exact{carried}."
    if readings.censoring is not None and (beyond := np.count_nonzero(np.asarray(readings.people.censoring))):
        yield f"Readings of {reader[readings.name]} beyond a detection limit ({beyond:,}) were treated as censored."


def assumption_sentences(sample: Sample, given_terms: str, reader: Reader) -> Iterator[str]:
    readings = sample.design.readings
    erring = [each for each in readings if each.spec.has_error]
    for each in erring:
        yield from _true_values(each, given_terms, len(readings) > 1, reader)
        yield from _errors(each, reader.bias_terms(sample, each), reader)
    if len(erring) < 2:
        return
    yield "The correlations between the true values were estimated."
    if correlated := [each.name for each in erring if each.correlated]:
        yield (
            f"The errors in readings of {reader.listing(correlated)} that were taken together were allowed to be "
            "correlated."
        )
    else:
        yield f"The errors in {reader.listing(each.name for each in erring)} were assumed independent of one another."


def stand_in_sentence(readings: Readings, estimator: Estimator, reader: Reader) -> str:
    spec = readings.spec
    if estimator.stand_in == "gold":
        return (
            f"{reader[readings.name]} was measured by {reader[spec.gold_column]}, and only the observations that have "
            "it were used."
        )
    recorded = (
        f"the mean of {reader.listing(spec.surrogates)}" if len(spec.surrogates) > 1 else reader[spec.surrogates[0]]
    )
    filled = (
        " A reading below a detection limit was replaced by the limit divided by √2, and one above it by the limit."
    )
    sentence = f"{reader[readings.name]} was represented by {recorded}, with no correction for measurement error."
    return sentence + filled * readings.is_censored
