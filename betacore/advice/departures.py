"""Chooses the ways in which an error is not the same for every reading and for everyone."""

from dataclasses import replace

from scipy import special

from betacore.advice.choices import CHEAP_REMEDY, Choice, Draft
from betacore.advice.distribution import first_stage_loglik
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Test
from betacore.diagnostics.untidy import error_free_terms, untidy_checks
from betacore.errors import InputError, listing

# One correction for all levels biases an interaction long before a test is sure of the difference.
LEVELS = {"uneven_groups": 0.05}
ORDER = ("shifted_readings", "uneven_groups", "bias_by_covariate", "correlated_errors")


def choose_departures(draft: Draft) -> None:
    """One at a time, since each can pass for the next."""
    tried: set[tuple[str, str, str]] = set()
    while not draft.rakes:
        checks = [*untidy_checks(draft.described()), *_bias_without_own_pairs(draft)]
        failed = [each for each in checks if each.fails(LEVELS.get(each.code, CHEAP_REMEDY))]
        if not (new := [each for each in failed if (each.code, each.latent, each.other) not in tried]):
            return
        check = min(new, key=lambda each: (ORDER.index(each.code), each.p))
        tried.add((check.code, check.latent, check.other))
        choice = _choice_for(draft, check)
        if choice and draft.is_open(choice.key, choice.latent) and draft.adopt(choice):
            draft.choices = [each for each in draft.choices if each[:2] != choice[:2] or each is choice]


def _choice_for(draft: Draft, check: Check) -> Choice | None:
    name, spec = check.latent, draft.analysis.latent[check.latent]
    if check.code == "shifted_readings":
        return Choice("shifts", name, f"a shift for each later reading of {name}", check.evidence, {"shifts": True})
    if check.code == "correlated_errors":
        return Choice("correlated_errors", None, "errors that go together", check.evidence, {"correlated_errors": True})
    if spec.fixes_line:
        return None
    if check.code == "uneven_groups":
        title = f"a separate correction of {name} in each level of {check.other}"
        return Choice("by", name, title, check.evidence, {"by": check.other})
    terms = (*spec.bias_terms, check.other)
    earlier = [each.evidence for each in draft.choices if each[:2] == ("bias_given", name)]
    again = check.evidence.replace(f"the bias of {spec.surrogates[0]} changes ", "")
    title = f"a bias in {spec.surrogates[0]} that depends on {listing(terms)}"
    return Choice(
        "bias_given", name, title, listing([*earlier, again]) if earlier else check.evidence, {"bias_given": terms}
    )


def _bias_without_own_pairs(draft: Draft) -> list[Check]:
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
