"""What the scatter of the response depends on, and how well the data determine it."""

from collections.abc import Iterator

from betacore.advice.choices import PLAIN_MISFIT, Draft
from betacore.advice.mean_alone import fit_the_mean
from betacore.advice.topic import Failed, Remedy, Topic, Warned
from betacore.advice.topics.few_rows import has_room
from betacore.analysis import Analysis
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import build_terms
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Units, added_terms
from betacore.errors import Note
from betacore.inference.estimators.search import log_precision_se
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.text import Name, listing, say, when

MOST_TERMS = 4
WEAK_LOG_PRECISION_SE = 0.75


def scatter_checks(fitted: FitResult) -> Iterator[Check]:
    """Koenker's test on the squared quantile residuals, for each covariate of the mean that the precision lacks."""
    if not fitted.family.has_distribution:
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
    yield fit_the_mean(sample.analysis)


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


def cautions(fitted: FitResult) -> Iterator[Note]:
    if log_precision_se(fitted.solution.outcome, fitted.solution.maximum) > WEAK_LOG_PRECISION_SE:
        message = (
            "The precision is weakly identified: the data allow a far higher or lower one. Do not rely on its "
            "coefficients or their Wald intervals."
        )
        profile = when(
            supports(fitted.sample, "profile_under_ml"), " Profile-likelihood intervals show the range better."
        )
        yield Note("weak_precision", message + profile, "warning")


def _do_without(sample: Sample) -> Iterator[Remedy]:
    """A precision that varies is part of the answer, so only the user may give it up."""
    remedy = fit_the_mean(sample.analysis)
    yield remedy._replace(title="") if sample.analysis.precision else remedy


_WEAK = Warned("the precision is weakly identified", "What is said about the scatter may be wrong.", _do_without)
TOPIC = Topic(
    fit_checks=scatter_checks,
    cautions=cautions,
    failed={"scatter": Failed("The effects may be biased, and their intervals too narrow or too wide.", _remedies)},
    warned={"weak_precision": _WEAK},
)
