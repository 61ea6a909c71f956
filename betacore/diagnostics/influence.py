"""How far each row moves the estimates, from one Newton step without it."""

import numpy as np
import pandas as pd

from betacore.diagnostics.residuals import leverage
from betacore.inference.covariance import second_stage
from betacore.inference.result import FitResult
from betacore.model.objective import OutcomeLikelihood

INFLUENTIAL_SHIFT = 0.5  # standard errors


def influence_table(fitted: FitResult) -> pd.DataFrame:
    """`shift` is the change in the coefficient `moves`, in standard errors, if the row were left out."""
    fitted.require_maximum()
    solution, hat = fitted.solution, leverage(fitted.solution)
    head, measurement = len(solution.theta), solution.measurement
    scores = OutcomeLikelihood(solution.outcome, solution.posterior).row_scores(solution.theta)
    steps = np.linalg.solve(solution.maximum.hessian[:head, :head], scores) / np.maximum(1 - hat, 1e-6)
    if measurement is not None and solution.estimator != "rc":
        # A validation pair or a wild replicate also acts through the first stage, often far more strongly.
        first = solution.first_stage
        assert first is not None
        hessian, first_scores = measurement.loglik_and_scatter(first)[0].hessian, measurement.row_scores(first)
        steps += second_stage(solution)[2] @ np.linalg.solve(hessian, first_scores)
    errors = fitted.standard_errors
    shifts = solution.outcome.to_user @ steps / errors[:, None]
    inverse_correlation = np.linalg.pinv(fitted.covariance / np.outer(errors, errors), rcond=1e-14)
    most = np.abs(shifts).argmax(axis=0)
    shift = shifts[most, np.arange(len(most))]
    return pd.DataFrame(
        {
            "row": fitted.sample.rows,
            "leverage": hat,
            "cooks_distance": (shifts * (inverse_correlation @ shifts)).sum(axis=0) / head,
            "moves": pd.Categorical.from_codes(most, [": ".join(key) for key in fitted.design.parameters]),
            "shift": shift,
            "influential": np.abs(shift) > INFLUENTIAL_SHIFT,
        }
    )
