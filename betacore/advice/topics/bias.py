"""A surrogate whose bias changes with a covariate."""

from collections.abc import Iterator
from dataclasses import replace

from scipy import special

from betacore.advice.choices import Draft
from betacore.advice.first_stages import first_stage_loglik
from betacore.advice.topic import Failed, Remedy, Topic
from betacore.data.sample.sample import Sample, error_free_terms
from betacore.data.sample.terms import build_terms
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import line_columns
from betacore.diagnostics.regression import Test, Units, added_terms, clearest
from betacore.errors import InputError
from betacore.model.readings import Readings
from betacore.text import Name, listing, say


def _biased(sample: Sample, readings: Readings) -> Iterator[Check]:
    rows = readings.paired & readings.clear_of_limits
    variables = [each for each in error_free_terms(sample) if each.name not in readings.spec.bias_terms]
    if not (rows.any() and variables):
        return
    own, units = readings.take(rows), Units.of(sample.design, rows)
    w, x = own.on_error_scale(own.pairs)
    columns = {each.name: build_terms([(each,)], sample.values, sample.design.n).values[1:, rows] for each in variables}
    name, test = clearest({name: added_terms(w, line_columns(own, x), each, units) for name, each in columns.items()})
    surrogate = readings.spec.surrogates[0]
    yield Check(
        readings.name,
        "bias_by_covariate",
        "Is the surrogate's bias the same for everyone?",
        test,
        say("In the pairs, no covariate clearly shifts {}.", Name(surrogate)),
        say("the bias of {} changes with {}", Name(surrogate), Name(name)),
        other=name,
    )


def checks(sample: Sample) -> Iterator[Check]:
    return (check for each in sample.design.readings if each.is_gaussian for check in _biased(sample, each))


def bias_without_own_pairs(draft: Draft) -> list[Check]:
    """External pairs and references, for which it takes a likelihood ratio on the first stage."""
    checks, analysis = [], draft.analysis
    for j, (name, spec) in enumerate(analysis.latent.items()):
        if spec.is_binary or not (spec.is_external or spec.reference_columns) or not draft.is_open("bias_given", name):
            continue
        terms = [] if spec.fixes_line else [each.name for each in error_free_terms(draft.described())]
        for term in (each for each in terms if each not in spec.bias_terms):
            p = _bias_p(draft, j, term) * len(terms)
            problem = f"the bias of {spec.surrogates[0]} changes with {term}"
            checks.append(Check(name, "bias_by_covariate", "", Test(p), "", problem, other=term))
    return checks


def _bias_p(draft: Draft, j: int, term: str) -> float:
    name, spec = list(draft.analysis.latent.items())[j]
    wider = spec.model_copy(update={"bias_given": (*spec.bias_terms, term)})
    try:
        design = draft.described(latent=draft.analysis.latent | {name: wider}).design.people
    except InputError:  # the validation file lacks the column
        return 1.0
    own, kept = design.readings[j], len(draft.described().design.readings[j].bias_names)
    narrow = replace(own, spec=spec, bias=own.bias_columns[:kept, 0], bias_names=own.bias_names[:kept])
    if own.external:
        narrow = replace(narrow, external=replace(own.external, spec=spec, bias=own.external.bias_columns[:kept, 0]))
    gain = first_stage_loglik(design, own) - first_stage_loglik(design, narrow)
    return float(special.chdtrc(len(own.bias_names) - kept, 2 * gain)) if 0 < gain < float("inf") else 1.0


def _remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    spec = sample.analysis.latent[check.latent]
    if not spec.fixes_line:
        terms = (*spec.bias_terms, check.other)
        title = f"a bias in {spec.surrogates[0]} that depends on {listing(terms)}"
        yield Remedy("let the bias depend on " + Name(check.other), {"bias_given": terms}, check.latent, title)


_CONSEQUENCE = "That bias can pass for an effect of the covariate."
TOPIC = Topic(measurement_checks=checks, failed={"bias_by_covariate": Failed(_CONSEQUENCE, _remedies)})
