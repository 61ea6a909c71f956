"""Chooses the estimator from who was validated, and from how many were."""

from betacore.advice.choices import PLAIN_MISFIT, Draft
from betacore.advice.recording import RAKING
from betacore.advice.response import choose_with_beta_beside, misfit_of
from betacore.diagnostics.assumptions import beyond_truth, response_decided_validation
from betacore.diagnostics.misfit import CLEARLY, unread_by_response
from betacore.errors import InputError
from betacore.inference.estimators.raking import ENOUGH_PAIRS, comfortable_units, validated_units
from betacore.inference.result import FitResult
from betacore.inference.support import can_rake

DOUBTS = ("few_validated", "extreme_weights")


def allow_for_selection(draft: Draft) -> None:
    """A first stage that leaves out the response is wrong if the response decided what was measured."""
    if not draft.is_open("estimator"):
        return
    sample = draft.described()
    unread = [f"the rows with no reading of {name} differ in their response" for name in unread_by_response(sample)]
    chosen = [
        f"the response seems to have decided whose {each.name} was validated"
        for each in sample.people.design.readings
        if each.gold is not None and response_decided_validation(sample.people, each).p < CLEARLY
    ]
    if reasons := chosen + unread:
        draft.choose("estimator", "ml", "maximum likelihood", f"{reasons[0]}, which biases a fit in two stages")
        draft.hold("estimator")


def prefer_raking(draft: Draft) -> None:
    """Even where no test asks for it, since a test for an error that is related to the response has little power."""
    if "estimator" in draft.stated.model_fields_set or draft.rakes or draft.stated.interval == "profile":
        return
    design = draft.described().design
    if not design.readings or not can_rake(design) or any(each.spec.fixes_line for each in design.readings):
        return
    try:
        raked = draft.trial(estimator="raking")
    except InputError:
        return
    if raked.status == "ok" and (evidence := _need(draft) or _opportunity(draft, raked)):
        choose_with_beta_beside(draft, "raking", RAKING, evidence)


def _need(draft: Draft) -> str | None:
    """Why the other estimators would be wrong."""
    if draft.is_held("estimator") and (misfit := misfit_of(draft.trial())):
        return f"maximum likelihood needs a beta model, and {misfit}"
    sample = draft.described().people
    checks = (beyond_truth(sample, j) for j in range(len(sample.design.readings)))
    return next((each.evidence for each in checks if each.fails(PLAIN_MISFIT)), None)


def _opportunity(draft: Draft, raked: FitResult) -> str | None:
    """A stated precision is part of the question, and raking has none. Estimated chances make it cover too little."""
    selected = draft.is_held("estimator") and not draft.stated.validation_chance
    units = validated_units(raked.design)
    if draft.stated.precision or selected or any(note.code in DOUBTS for note in raked.notes):
        return None
    if units < max(ENOUGH_PAIRS, comfortable_units(raked.design, chances_estimated=False)):
        return None
    kind = "clusters" if raked.design.sampling and raked.design.sampling.clustered else "rows"
    return f"{units:,} validated {kind} are enough for it"
