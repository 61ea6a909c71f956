"""How far each row moves the estimates, from one Newton step without it."""

import numpy as np
import pandas as pd

from betacore.diagnostics.residuals import leverage
from betacore.inference.asymptotics import influences, totals
from betacore.inference.result import FitResult
from betacore.model.arrays import Array

INFLUENTIAL_SHIFT = 0.5  # standard errors


def _largest(fitted: FitResult, shifts: Array) -> tuple[pd.Categorical, Array]:
    """The coefficient that each column of `shifts` moves most, and by how much."""
    most, names = np.abs(shifts).argmax(axis=0), [": ".join(key) for key in fitted.design.parameters]
    return pd.Categorical.from_codes(most, names), shifts[most, np.arange(len(most))]


def influence_table(fitted: FitResult) -> pd.DataFrame:
    """`shift` is the change in the coefficient `moves`, in standard errors, if the row were left out.

    A validation pair or a wild replicate also acts through the first stage, often far more strongly. With clusters,
    `cluster_shift` and `cluster_moves` say the same of the row's whole cluster.
    """
    fitted.require_maximum()
    solution, hat, errors = fitted.solution, leverage(fitted.solution), fitted.standard_errors
    steps = influences(solution, 1 / np.maximum(1 - hat, 1e-6)).by_row[: len(errors), : len(hat)]
    shifts = -solution.outcome.to_user @ steps / errors[:, None]
    # A covariance from few clusters is singular or nearly so, and the information then gives the better metric.
    metric = fitted.covariance.coefficients if fitted.covariance.df is None else _by_information(fitted)
    scale = np.sqrt(metric.diagonal())
    inverse_correlation = np.linalg.pinv(metric / np.outer(scale, scale), rcond=1e-14)
    moves, shift = _largest(fitted, shifts)
    columns = {
        "row": fitted.sample.rows,
        "leverage": hat,
        "cooks_distance": (shifts * (inverse_correlation @ shifts)).sum(axis=0) / len(errors),
        "moves": moves,
        "shift": shift,
        "influential": np.abs(shift) > INFLUENTIAL_SHIFT,
    }
    if fitted.sample.clusters is not None and (units := fitted.design.sampling) is not None:
        moves, shift = _largest(fitted, totals(shifts, units.cluster, len(units.stratum))[:, units.cluster])
        columns |= {"cluster": fitted.sample.clusters, "cluster_moves": moves, "cluster_shift": shift}
    return pd.DataFrame(columns)


def _by_information(fitted: FitResult) -> Array:
    to_user = fitted.solution.outcome.to_user
    return to_user @ np.linalg.inv(-fitted.solution.maximum.hessian)[: len(to_user), : len(to_user)] @ to_user.T
