"""Notes on how a fit went. What a statistician would doubt in it is for `advice/topics/`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.data.sample.sample import Sample
from betacore.errors import Note
from betacore.inference.estimators.raking import Raking
from betacore.inference.estimators.search import Status
from betacore.inference.estimators.solution import Solution
from betacore.inference.estimators.solving import try_solve
from betacore.inference.support import lacks
from betacore.inference.uncertainty.covariance import Covariance
from betacore.inference.uncertainty.intervals import Intervals
from betacore.inference.uncertainty.resampling import Draws
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.text import capitalised, count, key_aside, when

MANY_FAILURES = 0.05
NOTICEABLE_SHIFT = 0.1  # standard errors
TRY_QL = "Quasi-likelihood" + key_aside("ql") + " needs no precision, and may still give the effects on the mean."


def status_note(status: Status, solution: Solution, sample: Sample) -> Note:
    design = solution.design
    penalty = when(not design.penalised, "A weak penalty" + key_aside("penalty") + " keeps it finite. ")
    if (cells := sample.cells_at_limits) and design.nudges is None:
        message = (
            capitalised(cells[0].clause) + ", so its effect grows without limit and there are no estimates to rely "
            "on. Give that group a mean of its own" + key_aside("own_means") + ", or merge it with another."
        )
    elif not solution.outcome.family.has_precision:
        message = (
            "The estimates of the mean grow without limit, so there are none to rely on. Either some group is wholly "
            "at a limit, or the assumed error is too large for so strong an association. Merge categories, use fewer "
            "terms, or check the size of the error."
        )
    elif status == "not_converged":
        message = (
            "No maximum of the likelihood was found, so there are no estimates to rely on. Try fewer terms "
            "(especially in the precision), the log link for the precision, or a smaller assumed error. " + TRY_QL
        )
    elif solution.posterior.uncertain and any(design.mean.latent):
        simpler = " fewer precision terms," if len(design.precision.names) > 1 else ""
        message = (
            "The precision grows without limit: the assumed measurement error accounts for all the scatter in "
            "the response, in some rows or in all. There are no estimates to rely on. Check the size of the "
            f"error, or try a smaller one,{simpler} or more rows. " + penalty + TRY_QL
        )
    else:
        message = (
            "The precision grows without limit, because the model reproduces some responses exactly. There are "
            "no estimates to rely on. Use fewer precision terms, merge small categories, or add rows. "
            + penalty
            + TRY_QL
        )
    return Note(status, message, "warning")


def bootstrap_note(draws: Draws) -> Note:
    total = len(draws.points) + draws.failed
    message = f"Standard errors come from {total:,} bootstrap resamples, of which {draws.failed:,} failed."
    if draws.failed > MANY_FAILURES * total:
        return Note("bootstrap", f"{message} With so many left out, they may be too small.", "warning")
    return Note("bootstrap", message)


def jackknife_notes(failed: int) -> Iterator[Note]:
    if failed:
        message = (
            f"{count(failed, 'refit')} of the jackknife found no estimate, so the standard errors may be too small. "
            "A category that occurs in only one cluster is the usual cause: merge it with another."
        )
        yield Note("jackknife", message, "warning")


def after_fitting(sample: Sample, covariance: Covariance, intervals: Intervals) -> Iterator[Note]:
    """Of a fit that did reach its maximum."""
    solved = covariance.solved
    if (measurement := solved.plain.measurement) and measurement.steadied:
        message = (
            "The data put a chance for a yes-or-no covariate at exactly 0 or 1, as when no validated row was "
            "misclassified one way. It was moved off that limit by about half an observation."
        )
        yield Note("chance_at_limit", message)
    yield from _limit_notes(sample)
    yield from _raking_notes(solved.raking) if solved.raking else ()
    if sample.analysis.interval == "profile" and intervals.method != "profile":
        yield Note("no_profile", f"{lacks(sample, 'likelihood_ratios')}, so the intervals are Wald intervals.")
    yield from _integration_notes(sample.design, solved.plain, np.sqrt(covariance.coefficients.diagonal()))


def _limit_notes(sample: Sample) -> Iterator[Note]:
    """Of estimates that would be infinite."""
    if (terms := sample.unfitted_precision) is not None:
        message = (
            "The counts scatter no more than binomial ones, so a binomial regression was fitted. It has no precision"
        )
        yield Note("binomial", message + when(terms, ", and so none of the terms that were given for that") + ".")
    for cell in sample.cells_at_limits if sample.design.nudges is not None else ():
        message = (
            capitalised(cell.clause) + ". That group has a mean of its own, which was moved off the limit by half an "
            "observation. Read its differences in the mean: its coefficient and its ratio owe their size to that half."
        )
        yield Note("own_means", message)


def _raking_notes(raking: Raking) -> Iterator[Note]:
    validated = raking.study.validated
    if raking.chances_estimated:
        low, high = np.quantile(raking.chances, [0.05, 0.95])
        message = (
            "The validated rows differ from the rest, so each row's chance of validation was estimated from its "
            f"response, measurements and covariates. For nine in ten it lies between {low:.1%} and {high:.1%}. "
            "If the chances are known, give them" + key_aside("validation_chance") + "."
        )
        yield Note("chances_estimated", message)
    partly = (
        np.any([~np.isnan(each.gold) for each in raking.study.readings if each.gold is not None], axis=0) & ~validated
    )
    if partly.any():
        yield Note(
            "partly_validated",
            f"Raking takes {count(int(partly.sum()), 'row')} with only some of the true values as not validated.",
        )


def _integration_notes(design: Design, solution: Solution, standard_errors: Array) -> Iterator[Note]:
    if solution.maximum.unresolved:
        message = (
            f"The integral missed its accuracy goal in {count(solution.maximum.unresolved, 'row')}, so the results may "
            "be slightly off. Try the log link for the precision, or fewer precision terms."
        )
        yield Note("integration", message, "warning")
    if design.quadrature != "adaptive" and solution.posterior.uncertain:
        accurate = try_solve(replace(design, quadrature="adaptive"), solution)
        shift = np.inf
        if accurate is not None:  # its counts may have turned out binomial, and so lack the precision
            moved = np.array([accurate.named.get(each, own) - own for each, own in solution.named.items()])
            shift = (abs(moved) / standard_errors).max()
        if shift > NOTICEABLE_SHIFT:
            effect = "finds no maximum" if accurate is None else f"moves an estimate by {shift:.1f} standard errors"
            message = (
                f"{design.quadrature} fixed quadrature nodes are too coarse for these data: accurate integration "
                f"{effect}. Use adaptive quadrature."
            )
            yield Note("coarse_quadrature", message, "warning")
