"""Whether the validation sample can carry raking, which is preferred wherever it can."""

from collections.abc import Iterator

from betacore.advice.choices import PLAIN_MISFIT, Draft
from betacore.advice.mean_alone import may_rake, use_raking
from betacore.advice.topic import NARROW, Topic, Warned
from betacore.advice.topics.differential_error import beyond_truth
from betacore.advice.topics.response_shape import misfit_of
from betacore.data.sample.sample import Sample
from betacore.data.sample.signs import rare_levels
from betacore.data.table.category import Category, is_present
from betacore.errors import Note
from betacore.inference.estimators.raking import ENOUGH_PAIRS, comfortable_units, or_likelihood, validated_units
from betacore.inference.result import FitResult

EXTREME_WEIGHTS = 0.25  # the share of the validated rows that their weights leave them worth


def cautions(fitted: FitResult) -> Iterator[Note]:
    if (raking := fitted.raking) is None:
        return
    if (units := validated_units(raking.study)) < (enough := comfortable_units(raking.study, raking.chances_estimated)):
        message = (
            f"Raking rests on only {units} validated units, and this model calls for {enough}. Its intervals may be "
            "somewhat too narrow. Use fewer terms if you can."
        )
        yield Note("few_validated", message, "warning")
    factors = (raking.weights / (1.0 if raking.study.weights is None else raking.study.weights))[raking.study.validated]
    if (worth := factors.sum() ** 2 / (factors @ factors)) < EXTREME_WEIGHTS * len(factors):
        message = (
            f"The raking weights are so unequal that the {len(factors):,} validated rows count as about {worth:.0f}, "
            f"and one stands for {factors.max() / factors.sum():.0%} of the sample. The intervals may be too narrow. "
            "Validate more rows of the kinds that are rare among them."
        )
        yield Note("extreme_weights", message + or_likelihood(raking.study), "warning")


def prefer_raking(draft: Draft) -> None:
    """Even where no test asks for it, since a test for an error that is related to the response has little power."""
    if may_rake(draft) and (evidence := _need(draft) or _opportunity(draft, draft.trial(estimator="raking"))):
        use_raking(draft, evidence)


def _need(draft: Draft) -> str | None:
    """Why the other estimators would be wrong."""
    if draft.is_held("estimator") and (misfit := misfit_of(draft.trial())):
        return f"maximum likelihood needs a model of the response, and {misfit}"
    sample = draft.described().people
    checks = (beyond_truth(sample, j) for j in range(len(sample.design.readings)))
    return next((each.evidence for each in checks if each.fails(PLAIN_MISFIT)), None)


def _imputes_a_rare_level(sample: Sample) -> bool:
    """Some completed table may then have rows that no weights on the validated ones can stand for."""
    columns = sample.imputation.observed.values() if sample.imputation else ()
    with_gaps = (each for each in columns if isinstance(each, Category) and not is_present(each).all())
    return any(rare_levels(each.take(is_present(each))) for each in with_gaps)


def _opportunity(draft: Draft, raked: FitResult) -> str | None:
    """A stated precision is part of the question, and raking has none. Estimated chances make it cover too little."""
    selected = draft.is_held("estimator") and not draft.stated.validation_chance
    units = validated_units(raked.design)
    if draft.stated.precision or selected or any(cautions(raked)) or _imputes_a_rare_level(raked.sample):
        return None
    if units < max(ENOUGH_PAIRS, comfortable_units(raked.design, chances_estimated=False)):
        return None
    kind = "clusters" if raked.design.sampling and raked.design.sampling.clustered else "rows"
    return f"{units:,} validated {kind} are enough for it"


TOPIC = Topic(
    cautions=cautions,
    warned={
        "few_validated": Warned("the validation sample is small for raking", NARROW),
        "extreme_weights": Warned("a few validated rows carry much of the weight", NARROW),
    },
)
