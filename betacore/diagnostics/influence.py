"""How far each row moves the estimates, from one Newton step without it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from betacore.diagnostics.measurements import within_levels
from betacore.diagnostics.outliers import analysed_rows, find_outliers, response_residuals
from betacore.inference.estimators.solution import Solved
from betacore.inference.leverage import if_left_out, leverage
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.asymptotics import influences
from betacore.model.arrays import Array
from betacore.model.linalg import totals

INFLUENTIAL_SHIFT = 0.5  # standard errors, for a row that the model did not expect
# In a small sample some ordinary row always moves a coefficient: the largest shift is up to about 12/√rows.
DOMINANT_SHIFT, ORDINARY_REACH = 1.5, 15.0
UNEXPECTED = 0.01  # the chance that any row of a true model looks so, for each kind of residual


def _largest(fitted: FitResult, shifts: Array) -> tuple[pd.Categorical, Array]:
    """The coefficient that each column of `shifts` moves most, and by how much."""
    most, names = np.abs(shifts).argmax(axis=0), [": ".join(key) for key in fitted.design.parameters]
    return pd.Categorical.from_codes(most, names), shifts[most, np.arange(len(most))]


def _outlying(squares: Array, freedom: Array) -> Array:
    """Which sums of squares are too large beside the others: an F test of each, with Bonferroni's correction."""
    rest, left = np.maximum(squares.sum() - squares, 1e-300), freedom.sum() - freedom - 2
    if (count := np.count_nonzero(freedom)) < 5:
        return freedom < 0
    own = np.maximum(freedom, 1)
    return (freedom > 0) & (special.fdtrc(own, left, squares / own / rest * left) < UNEXPECTED / count)


def _unexpected(fitted: FitResult) -> Array:
    """Rows whose response, pair, repeats or reading is an outlier under the fit."""
    design, model = fitted.design, fitted.latent_model
    found = np.isin(fitted.sample.rows, analysed_rows(find_outliers(fitted.sample)))
    if fitted.family.has_distribution:
        found |= _outlying(fitted.quantile_residuals**2, np.ones(design.n))
    else:
        found |= response_residuals(design) > -special.stdtrit(design.n, UNEXPECTED / (2 * design.n))
    for j, readings in enumerate(design.readings if model else ()):
        assert model is not None
        if not readings.is_gaussian:
            continue
        intercepts, slope = model.lines(j, readings)
        values = readings.on_error_scale(readings.filled) - intercepts
        counted = readings.per.is_lead if readings.per else np.ones(design.n, dtype=bool)
        exact = readings.clear_of_limits & counted
        variances = model.error_variances(j, readings) if readings.spec.by else 1.0
        variances = np.where(variances, variances, np.inf)  # a row that was measured exactly has no error to judge
        if readings.gold is not None:
            misses = np.nan_to_num(values[0] - slope * readings.on_error_scale(readings.gold))
            found |= _outlying(exact * misses**2 / variances, 1.0 * (exact & readings.paired))
        spare = exact * np.maximum(readings.taken - 1.0, 0)
        found |= _outlying(exact * np.nansum((values - readings.row_means(values)) ** 2, axis=0) / variances, spare)
        if readings.spec.components == 1 and readings.error_sd is None:
            residuals = within_levels(model.residuals(j, readings, design.given.values), readings)
            found |= _outlying(np.nan_to_num(counted * residuals**2), 1.0 * (counted & (readings.taken > 0)))
    return found


def _dominant(fitted: FitResult) -> Array:
    """The shift beyond which a row matters even if it looks ordinary. A pair or a repeat is one of fewer."""
    peers = np.full(fitted.design.n, fitted.design.n)
    peers[fitted.design.validated] = fitted.design.validated.sum()
    for readings in fitted.design.readings:
        telling = readings.paired | ((readings.of_references or readings).taken > (readings.references is None))
        peers[telling] = np.minimum(peers[telling], telling.sum())
    return np.maximum(DOMINANT_SHIFT, ORDINARY_REACH / np.sqrt(peers))


def _shifts(fitted: FitResult, solved: Solved, hat: Array) -> Array:
    """In standard errors: (coefficients, rows)."""
    errors = fitted.standard_errors
    steps = influences(solved, if_left_out(hat)).by_row[: len(errors), : len(hat)]
    return -solved.plain.to_user @ steps / errors[:, None]


def influence_table(fitted: FitResult) -> pd.DataFrame:
    """`shift` is the change in the coefficient `moves`, in standard errors, if the row were left out.

    A validation pair or a wild replicate also acts through the first stage, often far more strongly. With clusters,
    `cluster_shift` and `cluster_moves` say the same of the row's whole cluster.
    """
    fitted.require_maximum()
    fitted = fitted.first_table
    solution, hat, errors = fitted.solution, leverage(fitted.solution), fitted.standard_errors
    solution = solution.roughly() if fitted.design.random else solution
    by_row = replace(solution, nesting=solution.nesting._replace(by_row=True))
    shifts = _shifts(fitted, by_row if fitted.design.random else fitted.solved, hat)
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
        "influential": np.abs(shift) > np.where(_unexpected(fitted), INFLUENTIAL_SHIFT, _dominant(fitted)),
    }
    if (groups := fitted.design.random) and fitted.sample.unit_names is not None:
        moves, shift = _largest(fitted, _shifts(fitted, solution, 0 * hat)[:, groups.units.lead_of_row])
        columns |= {"cluster": fitted.sample.unit_names, "cluster_moves": moves, "cluster_shift": shift}
    elif fitted.sample.clusters is not None and (units := fitted.design.sampling) is not None:
        moves, shift = _largest(fitted, totals(shifts, units.cluster, len(units.stratum))[:, units.cluster])
        columns |= {"cluster": fitted.sample.clusters, "cluster_moves": moves, "cluster_shift": shift}
    return pd.DataFrame(columns)


def _by_information(fitted: FitResult) -> Array:
    to_user = fitted.solution.to_user
    return to_user @ np.linalg.inv(-fitted.solution.maximum.hessian)[: len(to_user), : len(to_user)] @ to_user.T
