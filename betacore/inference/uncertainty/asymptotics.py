"""Large-sample covariances: from the information, or as a sandwich over the study's independent units.

With A = −∂²ℓ2/∂θ², C = ∂²ℓ2/∂θ∂δ, H = −∂²ℓ1/∂δ² and a row's weighted scores s1 and s2, its influence is

    on δ: H⁻¹·s1      on θ: A⁻¹·(s2 + C·H⁻¹·s1)

for a two-stage estimator, and the inverse information times its score for one of one stage. The sandwich is Binder's
(1983) linearisation; the model-based form for two stages is Gong and Samaniego's (1981).
"""

from typing import NamedTuple

import numpy as np

from betacore.inference.estimators.solution import Solution, Solved
from betacore.inference.leverage import if_left_out, leverage
from betacore.inference.uncertainty.covariance import Covariance
from betacore.model import objectives
from betacore.model.arrays import Array
from betacore.model.design import Sampling
from betacore.model.differences import cross_derivatives
from betacore.model.linalg import totals
from betacore.model.measurement.study import Measurement
from betacore.model.nested.likelihood import Nested
from betacore.model.posterior import Posterior
from betacore.model.random_effects import CORRELATION
from betacore.model.solver import Evaluation
from betacore.model.threads import one_blas_thread

NO_VARIANCE = 1e-9  # of a coefficient's model-based one, beside the others' share of theirs


class Asymptotics(NamedTuple):
    loglik: float  # NaN where the objective is not a log-likelihood
    covariance: Covariance


class _Stages(NamedTuple):
    loglik: float
    bread: Array  # A⁻¹
    carried: Array  # ∂θ̂/∂δ = A⁻¹·C
    first_bread: Array  # H⁻¹
    on_delta: Array  # each row's influence, then each external pair's: (δ, rows + pairs)
    second: Evaluation


def _first_stage(solution: Solution) -> Evaluation:
    """ℓ1 with its scores. With random effects a unit's stands in its first row, as in `Nested`."""
    design, measurement, model = solution.design, solution.measurement, solution.latent_model
    assert measurement is not None and model is not None
    if measurement.at_maximum and not solution.nesting.by_row:
        first = measurement.at_maximum
    elif model.grouped:
        nesting = measurement.nesting._replace(by_row=solution.nesting.by_row)
        first = objectives.at(Nested(design, None, measurement, None, nesting), solution.delta, scores=True)
    else:
        first = objectives.at(objectives.Joint(measurement), solution.delta, scores=True)
    if design.random is None or first.scores is None or solution.nesting.by_row:
        return first
    by_unit = totals(first.scores[:, : design.n], design.random.units.lead_of_row, design.n).reshape(-1, design.n)
    return first._replace(scores=np.hstack([by_unit, first.scores[:, design.n :]]))


def _beyond_the_rows(measurement: Measurement, delta: Array) -> float:
    """The external pairs' and the penalties' part of ℓ1."""
    return (
        objectives.at(objectives.Joint(measurement.without_rows()), delta).value
        if measurement.has_more_than_rows
        else 0
    )


def _stages(solution: Solution) -> _Stages:
    measurement, outcome, theta, delta = solution.measurement, solution.outcome, solution.theta, solution.delta
    assert measurement is not None
    first, head = _first_stage(solution), len(theta)
    assert first.scores is not None
    kept = None if solution.nesting.by_row else solution.maximum.last
    if solution.design.random:
        second = kept or objectives.at(solution.nested(joint=False).with_cross, theta, scores=True)
        value = solution.maximum.value + _beyond_the_rows(measurement, delta)
        second, cross = second._replace(value=value - first.value), second.hessian[:, head:]
    elif solution.plugs_in or not outcome.accuracy.adapts:

        def posterior_at(moved: Array) -> Posterior:
            posterior = measurement.posterior(moved)
            return posterior.collapsed() if solution.plugs_in else posterior

        second = objectives.at(solution.objective(), theta, scores=True)
        cross = cross_derivatives(outcome, posterior_at, theta, delta)
    else:
        second = kept or objectives.at(
            objectives.SecondStageWithCross(outcome, measurement, delta, first.scores), theta
        )
        cross = second.hessian[:, head:]
    loglik = solution.maximum.value if solution.plugs_in else first.value + second.value
    bread = np.linalg.inv(-second.hessian[:, :head])
    first_bread = np.linalg.inv(-first.hessian)
    return _Stages(loglik, bread, bread @ cross, first_bread, first_bread @ first.scores, second)


def _two_staged(solution: Solution) -> bool:
    return solution.measurement is not None and not solution.is_joint


class Influences(NamedTuple):
    loglik: float
    by_row: Array  # on (θ, δ), of each row and then each external pair
    of_score: Array  # of a unit score for each element of δ


def influences(solved: Solved, inflation: Array | float = 1.0) -> Influences:
    """`inflation` multiplies the rows' scores for θ."""
    solution = solved.plain
    head, rows = len(solution.theta), solution.design.n
    if not _two_staged(solution):
        scores = objectives.at(solution.objective(), solution.maximum.point, scores=True).scores
        assert scores is not None
        scores[:head, :rows] *= inflation
        bread = np.linalg.inv(-solution.maximum.hessian)
        return Influences(solution.maximum.value, solved.of_study(bread @ scores), bread[:, head:])
    stages = _stages(solution)
    assert stages.second.scores is not None
    on_theta = stages.carried @ stages.on_delta
    on_theta[:, :rows] += stages.bread @ (inflation * stages.second.scores)
    of_score = np.vstack([stages.carried @ stages.first_bread, stages.first_bread])
    return Influences(stages.loglik, np.vstack([on_theta, stages.on_delta]), of_score)


def _from_penalty(solution: Solution, of_score: Array) -> Array | float:
    """Where a mixture's penalty settles what the data do not, the rows' scores would show no uncertainty at all.
    So the penalty counts as one more observation, with the variance that its curvature implies."""
    measurement = solution.measurement
    return 0.0 if measurement is None else of_score @ measurement.penalty_information(solution.delta) @ of_score.T


def _within_strata(by_unit: Array, stratum: Array) -> Array:
    """Σ over strata of n/(n − 1) · Σ (total − the stratum's mean total)². A lone unit is centred on the grand mean."""
    sizes = np.bincount(stratum)
    means = totals(by_unit, stratum, len(sizes)) / np.maximum(sizes, 1)
    means[:, sizes == 1] = by_unit.mean(axis=1, keepdims=True)
    centred = (by_unit - means[:, stratum]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum]
    return centred @ centred.T


def between_units(by_row: Array, sampling: Sampling) -> Array:
    """The covariance of a sum of influences (parameters, rows), under the study's design."""
    return _within_strata(totals(by_row, sampling.cluster, len(sampling.stratum)), sampling.stratum)


def _sandwich(solved: Solved, sampling: Sampling) -> tuple[float, Array]:
    solution, rows = solved.plain, solved.study.n
    # MacKinnon and White's HC3 (1985). It has no need of the n/(n − 1) that `between_units` applies.
    inflation = if_left_out(leverage(solution)) * np.sqrt(1 - 1 / rows) if solution.design.by_leverage else 1.0
    loglik, influence, of_score = influences(solved, inflation)
    matrix = between_units(influence[:, :rows], sampling)
    if (penalties := solution.outcome.penalties).each:  # each counts as one more observation
        bread, size = np.linalg.inv(-solution.maximum.hessian), len(solution.maximum.point)
        matrix[:size, :size] += bread @ penalties.variance(solution.maximum.point) @ bread
    if influence.shape[1] > rows:  # each latent's external pairs are a stratum of their own
        assert solution.measurement is not None
        sizes = [each.rows for each in solution.measurement.external]
        matrix += _within_strata(influence[:, rows:], np.repeat(np.arange(len(sizes)), sizes))
    return loglik, matrix + _from_penalty(solution, of_score)


def _for_lone_rows(solution: Solution, variances: Array) -> Array:
    """A row alone in its category is fitted exactly, so a sandwich can find no variance at all in a coefficient that
    rests on it. That row is taken to scatter as the others do."""
    to_user, head = solution.to_user, len(solution.theta)
    modelled = to_user @ np.linalg.inv(-solution.maximum.hessian)[:head, :head] @ to_user.T
    ratios = variances / modelled.diagonal()
    lone = ratios < NO_VARIANCE * ratios.max()
    directions = modelled[:, lone] / np.sqrt(modelled.diagonal()[lone])
    scores = objectives.at(solution.objective(), solution.maximum.point, scores=True).scores if lone.any() else None
    if scores is None:
        return np.zeros((head, head))
    dispersion = (scores[0] ** 2).sum() / -solution.maximum.hessian[0, 0]
    return dispersion * directions @ directions.T


def _model_based(solution: Solution) -> tuple[float, Array]:
    if not _two_staged(solution):
        return solution.maximum.value, np.linalg.inv(-solution.maximum.hessian)
    stages, head = _stages(solution), len(solution.theta)
    both = np.vstack([stages.carried, np.eye(len(stages.on_delta))])
    matrix = both @ (stages.on_delta @ stages.on_delta.T) @ both.T
    matrix[:head, :head] += stages.bread
    return stages.loglik, matrix + _from_penalty(solution, both @ stages.first_bread)


def units_of(solution: Solution) -> Sampling | None:
    """Without a distribution there is no model-based covariance, so the rows are the units."""
    design = solution.design
    return design.sampling or (None if solution.outcome.family.has_distribution else Sampling.of_rows(design.n))


def _in_users_units(solution: Solution, matrix: Array) -> Array:
    design, head, result = solution.design, len(solution.theta), matrix.copy()
    result[:head] = solution.to_user @ result[:head]
    result[:, :head] = result[:, :head] @ solution.to_user.T
    if design.random and design.random.slope:
        part, place = design.blocks.random, design.place(("random", CORRELATION))
        variance = design.random.correlation_variance(solution.theta[part], matrix[part, part])
        shrink = min(variance / max(result[place, place], 1e-300), 1.0) ** 0.5
        result[place] *= shrink
        result[:, place] *= shrink
        result[place, place] = variance
    return result


@one_blas_thread
def asymptotics(solved: Solved) -> Asymptotics:
    """Raises LinAlgError unless every coefficient has a variance."""
    solution = solved.plain
    sampling, head = units_of(solution), len(solution.theta)
    loglik, matrix = _model_based(solution) if sampling is None else _sandwich(solved, sampling)
    if sampling is None:  # a sandwich of few clusters is rightly singular
        np.linalg.cholesky(matrix[:head, :head])
    elif solution.design.random:  # near an SD of 0 every group's score for it vanishes, though it is not known
        sds = np.arange(head)[solution.design.blocks.random]
        matrix[sds, sds] = np.maximum(matrix[sds, sds], np.linalg.inv(-solution.maximum.hessian)[sds, sds])
    matrix = _in_users_units(solution, matrix)
    if sampling is not None and not sampling.clustered:
        matrix[:head, :head] += _for_lone_rows(solution, matrix.diagonal()[:head])
    if not (matrix.diagonal()[:head] > 0).all():
        raise np.linalg.LinAlgError("a coefficient has no variance")
    matrix = (matrix + matrix.T) / 2
    covariance = (
        Covariance(solved, matrix)
        if sampling is None
        else Covariance(solved, matrix, "sandwich", solved.df_of(sampling))
    )
    if solution.measurement and not solution.plugs_in:
        loglik -= float(solution.measurement.penalty(solution.delta))
    loglik -= solution.outcome.penalties.value(solution.theta)
    return Asymptotics(loglik if solution.outcome.weights is None else np.nan, covariance)
