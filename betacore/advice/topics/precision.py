"""What the scatter of the response depends on, and how well the data determine it."""

from collections.abc import Iterator

from betacore.advice.choices import PLAIN_MISFIT, Draft
from betacore.advice.mean_alone import fit_the_mean, mean_remedies, no_maximum
from betacore.advice.topic import Failed, Remedy, Topic, Warned
from betacore.advice.topics.few_rows import has_room
from betacore.analysis import Analysis
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import build_terms
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Units, added_terms
from betacore.errors import InputError, Note
from betacore.estimators import ESTIMATORS
from betacore.inference.estimators.search import log_precision_se
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.text import Name, listing, say, when

MOST_TERMS = 4
WEAK_LOG_PRECISION_SE = 0.75
PENALTY = Remedy("keep the precision finite", {"penalty": True}, title="a weak penalty that keeps the precision finite")


def scatter_checks(fitted: FitResult) -> Iterator[Check]:
    """Koenker's test on the squared quantile residuals, for each covariate of the mean that the precision lacks."""
    if not fitted.family.has_precision:
        return
    design, sample, response = fitted.solution.design, fitted.sample, fitted.analysis.response
    features, squares = fitted.own_posterior.mean, fitted.quantile_residuals**2
    base, present = design.precision.at(features)[1:], {v for product in sample.formula.precision for v in product}
    for variable in dict.fromkeys(v for product in sample.formula.mean for v in product if v not in present):
        columns = build_terms([(variable,)], sample.values, design.n).at(features)[1:]
        yield Check(
            variable.name,
            "scatter",
            "Is the scatter of the response as modelled?",
            added_terms(squares, base, columns, Units.of(design)),
            say("It does not clearly change with {}, beyond what the model allows for.", Name(variable.name)),
            say("the scatter of {} changes with {}", Name(response), Name(variable.name)),
        )


def _one_more_term(analysis: Analysis, name: str) -> Remedy:
    terms = (*analysis.precision, name)
    title = when(len(terms) <= MOST_TERMS, f"a precision that depends on {listing(terms)}")
    return Remedy("let the precision depend on " + Name(name), {"precision": terms}, title=title)


def _remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    if has_room(sample.design, more=1) or sample.analysis.random:
        yield _one_more_term(sample.analysis, check.latent)
    yield from mean_remedies(sample)


def add_precision_terms(draft: Draft) -> str | None:
    """The covariates that the scatter plainly depends on, clearest first. Gives the evidence that it could not heed."""
    rows = draft.trial().design.n

    def fits(own: Draft) -> bool:
        return (wider := own.trial()).status == "ok" and wider.design.n == rows and has_room(wider.design)

    while True:
        checks = list(scatter_checks(draft.trial()))
        if not (failed := [each for each in checks if each.fails(PLAIN_MISFIT / len(checks))]):
            return None
        worst = min(failed, key=lambda each: (each.p, -each.test.size))
        remedy = _one_more_term(draft.analysis, worst.latent)
        if not (
            draft.is_open("precision") and remedy.title and draft.adopt(remedy.choice(worst.evidence), provided=fits)
        ):
            return worst.evidence


def _is_weak(fitted: FitResult) -> bool:
    """That of counts is loose wherever they are nearly binomial, which does their effects no harm."""
    outcome = fitted.solution.outcome
    loose = log_precision_se(outcome, fitted.solution.maximum) > WEAK_LOG_PRECISION_SE
    return loose and not outcome.may_lose_its_precision


def _penalty_serves(sample: Sample) -> bool:
    """Without a profile, it is chosen only where the mean alone would not answer the question."""
    analysis = sample.analysis
    needed = supports(sample, "profile_under_ml") or analysis.precision or analysis.random
    return bool(needed) and analysis.precision_link == "log" and not sample.design.penalised


def choose_penalty(draft: Draft) -> None:
    if not draft.is_open("penalty") or ESTIMATORS[draft.analysis.estimator].mean_only:
        return
    try:
        fitted = draft.trial()
    except InputError:  # the next rule mends it or gives the refusal
        return
    if not (fitted.family.has_precision and _penalty_serves(fitted.sample)):
        return
    if fitted.status != "ok" or _is_weak(fitted):
        evidence = "the data determine the precision only weakly" if fitted.status == "ok" else no_maximum(fitted)
        draft.adopt(PENALTY.choice(evidence), provided=Draft.has_maximum)


def cautions(fitted: FitResult) -> Iterator[Note]:
    design = fitted.design
    # The penalty pulls a slope toward 0 and narrows its Wald interval, which then hides how little is known.
    is_shrunk = design.penalised and len(design.precision.names) > 1 and fitted.intervals.method != "profile"
    if not (is_shrunk or _is_weak(fitted)):
        return
    message = "The precision is weakly identified: the data allow a far higher or lower one."
    if is_shrunk:
        message = "The penalty pulls the precision's slopes toward 0, and these intervals for them may be too narrow."
    elif design.penalised:
        message += " Its coefficients owe much to the penalty, so read their intervals and not their estimates."
    else:
        message += " Do not rely on its coefficients or their Wald intervals."
    if supports(fitted.sample, "profile_under_ml") and fitted.intervals.method != "profile":
        message += " Profile-likelihood intervals show the range better."
    yield Note("weak_precision", message, "warning")


def _for_weak(sample: Sample) -> Iterator[Remedy]:
    """A precision that varies is part of the answer, so only the user may give it up."""
    if _penalty_serves(sample):
        yield PENALTY
    if not sample.design.penalised:
        remedy = fit_the_mean(sample.analysis)
        yield remedy._replace(title="") if sample.analysis.precision else remedy


_WEAK = Warned("the precision is weakly identified", "What is said about the scatter may be wrong.", _for_weak)
TOPIC = Topic(
    fit_checks=scatter_checks,
    cautions=cautions,
    failed={"scatter": Failed("The effects may be biased, and their intervals too narrow or too wide.", _remedies)},
    warned={"weak_precision": _WEAK},
)
