"""From a prepared sample to a result with its uncertainty and its notes."""

import numpy as np

from betacore.data.sample import Sample
from betacore.errors import InputError
from betacore.inference import cautions
from betacore.inference.batches import Runner, in_turn
from betacore.inference.bootstrap import calibration_bootstrap
from betacore.inference.covariance import asymptotics
from betacore.inference.estimators import Solution, solve
from betacore.inference.fitted import Fitted
from betacore.inference.search import Status


def fit_sample(sample: Sample, runner: Runner = in_turn) -> Fitted:
    analysis, design = sample.analysis, sample.design
    solution = solve(design, analysis.estimator)
    if solution.status != "ok":
        return _without_maximum(sample, solution, solution.status)
    try:
        loglik, internal = asymptotics(solution)
        to_user = solution.outcome.to_user
        head = np.linalg.cholesky(internal[: len(to_user), : len(to_user)])
    except np.linalg.LinAlgError:
        return _without_maximum(sample, solution, "not_converged")
    covariance = (to_user @ head) @ (to_user @ head).T
    notes = list(sample.notes)
    if analysis.estimator == "rc" and design.readings:
        draws = calibration_bootstrap(design, solution, analysis.bootstrap, analysis.seed, runner)
        if len(draws.estimates) < 2:
            raise InputError(
                "Nearly every bootstrap resample failed, so there are no standard errors. "
                "Use more resamples or fewer terms, or assume a smaller error."
            )
        covariance = np.cov(draws.estimates.T)
        notes.append(cautions.bootstrap_note(draws))
    notes += cautions.integration_notes(design, solution, np.sqrt(covariance.diagonal()))
    return Fitted(sample, solution, "ok", loglik, covariance, tuple(notes))


def _without_maximum(sample: Sample, solution: Solution, status: Status) -> Fitted:
    notes = (cautions.status_note(status, sample.design, solution), *sample.notes)
    return Fitted(sample, solution, status, np.nan, np.full((len(solution.theta),) * 2, np.nan), notes)
