"""Responses at or near a limit of their scale."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.mean_alone import QUASI_LIKELIHOOD, choose_with_beta_beside, fit_the_mean, mean_remedies
from betacore.advice.topic import BIASED, Failed, Remedy, Topic, Warned
from betacore.data.sample.response import MANY_AT_LIMITS
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Test, working_test
from betacore.estimators import ESTIMATORS
from betacore.inference.result import FitResult
from betacore.inference.tails import log_tail
from betacore.model.response.response import LIMITS, Response
from betacore.text import Name, count, listing, say

FEWEST_AT_A_LIMIT = 10
MODEL_THEM = Remedy(
    "model the values at a limit", {"boundary": "model"}, title="keeping the responses at a limit as they are"
)
OWN_MEANS = Remedy(
    "give that group a mean of its own", {"own_means": True}, title="a mean of its own for a group at a limit"
)


def choose_boundary(draft: Draft) -> None:
    if not draft.is_open("boundary") or draft.stated.total:
        return
    sample = draft.unshaped(boundary="model")
    if sample.design.response.is_yes_or_no:
        evidence = "it is only ever {:g} or {:g}".format(*draft.stated.bounds)
        draft.choose("boundary", "model", "taking the response as yes or no", evidence)
    elif at_limit := int((~sample.design.response.inside).sum()):
        limits = " or ".join(f"{each:g}" for each in draft.stated.bounds if (sample.observed == each).any())
        verb = "is" if at_limit == 1 else "are"
        evidence = f"{count(at_limit, 'response')} of {sample.design.n:,} {verb} exactly {limits}"
        draft.make(MODEL_THEM.choice(evidence))


def choose_own_means(draft: Draft) -> None:
    if draft.is_open("own_means") and (cells := draft.unshaped().cells_at_limits):
        draft.make(OWN_MEANS.choice(listing((each.clause for each in cells), 3)))


def free_the_limits(draft: Draft) -> None:
    """The ordered beta ties the chance of a limit to the mean. That often fails, and a test of it has little power."""
    analysis = draft.analysis
    if not draft.is_open("estimator") or ESTIMATORS[analysis.estimator].mean_only or analysis.random:
        return
    y = draft.described().design.response
    share = 1 - float(y.inside.mean()) if y.limits else 0.0
    if share > MANY_AT_LIMITS and not draft.stated.precision and draft.trial(estimator="ql").status == "ok":
        evidence = f"{share:.0%} of the responses are at a limit, which may have causes of its own"
        choose_with_beta_beside(draft, "ql", QUASI_LIKELIHOOD, evidence)


def limit_checks(fitted: FitResult) -> Iterator[Check]:
    """Whether the chance of each limit follows the mean."""
    design, solution, response = fitted.design, fitted.solution, fitted.analysis.response
    bounds = dict(zip(LIMITS, fitted.analysis.bounds, strict=True))
    for name in fitted.family.cutpoints:
        upper, reached = np.full(design.n, name == "upper"), design.response.at_limit(name)
        chance = np.exp(log_tail(fitted.family, Response.of(1.0 * upper), solution.slopes, solution.posterior, upper))
        spread = np.sqrt(np.maximum(chance * (1 - chance), 1e-12))
        pearson, eta = (reached - chance) / spread, solution.predictors[0]
        enough = reached.sum() >= FEWEST_AT_A_LIMIT
        yield Check(
            response,
            "limit_chance",
            f"Is the chance of {bounds[name]:g} as modelled?",
            working_test(design, pearson, spread, np.empty((0, design.n)), eta) if enough else Test(np.nan),
            "It follows the mean as the ordered beta model says.",
            say(
                "the chance that {} is exactly {:g} does not follow the mean as the model says",
                Name(response),
                bounds[name],
            ),
        )


def _for_many(sample: Sample) -> Iterator[Remedy]:
    yield MODEL_THEM if sample.analysis.boundary in ("squeeze", "drop") else fit_the_mean(sample.analysis)


def _for_bounds(sample: Sample) -> Iterator[Remedy]:
    if 0 <= sample.observed.min() <= sample.observed.max() <= 1:
        yield Remedy("use the bounds 0 and 1", {"bounds": (0.0, 1.0)})


TOPIC = Topic(
    fit_checks=limit_checks,
    failed={"limit_chance": Failed("The effects may be biased, and the chance of a limit wrong.", mean_remedies)},
    warned={
        "many_at_limits": Warned("many responses are at a limit or just beside it", BIASED, _for_many),
        "squeeze_distorts": Warned(
            "squeezing moved the responses by much", "The effects may be too small.", lambda _: [MODEL_THEM]
        ),
        "bounds": Warned("the response fills only a sliver of its stated range", remedies=_for_bounds),
    },
)
