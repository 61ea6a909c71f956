"""The notes that tell a reader how far to trust a fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.data.design import Design
from betacore.errors import Note, count
from betacore.inference.bootstrap import Draws
from betacore.inference.estimators import Solution, try_solve
from betacore.inference.search import Status

MANY_FAILURES = 0.05
NOTICEABLE_SHIFT = 0.1  # standard errors


def status_note(status: Status, design: Design, solution: Solution) -> Note:
    if status == "not_converged":
        message = (
            "No maximum of the likelihood was found, so there are no estimates to rely on. Try fewer terms "
            "(especially in the precision), the log link for the precision, or a smaller assumed error."
        )
    elif solution.posterior.factor.size and any(design.mean.latent):
        simpler = " fewer precision terms," if len(design.precision.names) > 1 else ""
        message = (
            "The precision grows without limit: the assumed measurement error accounts for all the scatter in "
            "the response, in some rows or in all. There are no estimates to rely on. Check the size of the "
            f"error, or try a smaller one,{simpler} more rows, or regression calibration for the mean alone."
        )
    else:
        message = (
            "The precision grows without limit, because the model reproduces some responses exactly. There are "
            "no estimates to rely on. Use fewer precision terms, merge small categories, or add rows."
        )
    return Note(status, message, "warning")


def bootstrap_note(draws: Draws) -> Note:
    total = len(draws.estimates) + draws.failed
    message = f"Standard errors come from {total:,} bootstrap resamples, of which {draws.failed:,} failed."
    if draws.failed > MANY_FAILURES * total:
        return Note("bootstrap", f"{message} With so many left out, they may be too small.", "warning")
    return Note("bootstrap", message)


def integration_notes(design: Design, solution: Solution, standard_errors: np.ndarray) -> Iterator[Note]:
    if solution.unresolved:
        message = (
            f"The integral missed its accuracy goal in {count(solution.unresolved, 'row')}, so the results may "
            "be slightly off. Try the log link for the precision, or fewer precision terms."
        )
        yield Note("integration", message, "warning")
    if design.quadrature != "adaptive" and solution.posterior.factor.size:
        accurate = try_solve(replace(design, quadrature="adaptive"), solution.estimator, solution.estimates)
        shift = np.inf if accurate is None else (abs(accurate.estimates - solution.estimates) / standard_errors).max()
        if shift > NOTICEABLE_SHIFT:
            effect = "finds no maximum" if accurate is None else f"moves an estimate by {shift:.1f} standard errors"
            message = (
                f"{design.quadrature} fixed quadrature nodes are too coarse for these data: accurate integration "
                f"{effect}. Use adaptive quadrature."
            )
            yield Note("coarse_quadrature", message, "warning")
