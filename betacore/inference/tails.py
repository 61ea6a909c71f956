"""The distribution function of y with x integrated out, for quantile residuals and predictions."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from betacore.model.arrays import Array
from betacore.model.design import Design, evaluate
from betacore.model.engine import differentiate
from betacore.model.factors import Factor, Predictor
from betacore.model.integration.integral import Integral
from betacore.model.integration.peaks import Targets
from betacore.model.integration.rules import FOR_TAILS
from betacore.model.measurement.evidence import Evidence
from betacore.model.measurement.latent import LatentModel
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.response.family import Family, NumericalDensity, Predictors
from betacore.model.response.response import Response


def _density(family: Family, data: Array, predictors: Predictors) -> NumericalDensity:
    *y, upper, tied = data
    return NumericalDensity(lambda at: family.log_tail(Response(*y), at, upper > 0, tied), predictors)


def _factor(
    family: Family, y: Response, predictors: Sequence[Predictor], upper: Array, tied: Array | None = None
) -> Factor:
    data = np.array([*y.stacked, upper, np.ones(y.rows) if tied is None else tied])
    return Factor(partial(_density, family), predictors, data)


def _integral(family: Family, tail: Factor, posterior: Posterior) -> Integral:
    return posterior.integral(tail, Targets.of(family, Response(*tail.data[:-2])), FOR_TAILS)


def log_tail(
    family: Family, y: Response, slopes: Array, posterior: Posterior, upper: Array, tied: Array | None = None
) -> Array:
    """`Family.log_tail`, given the measurements."""
    predictors = [Predictor.of_features(each if each[1:].any() else each[:1]) for each in slopes]
    tail = _factor(family, y, predictors, upper, tied)
    logs = [_integral(family, tail.take(rows), part).log_value for rows, part in posterior.blocks()]
    return np.concatenate(logs) - posterior.log_evidence


def log_tail_gradient(
    family: Family, design: Design, coefficients: Array, model: LatentModel, upper: Array
) -> tuple[Array, Array]:
    """`log_tail` at a design's response, and its gradient in (the coefficients, `model.vector`): (parameters, rows)."""
    evidence = Evidence.of(design.readings, design.given.values, model.chain)
    values, rates = evidence.linearised(model)
    posterior, exact = evidence.at(values, rates, len(coefficients))
    outcome = Outcome(family, design.response, design.terms, design.width, np.eye(len(coefficients)), coefficients)
    predictors = outcome.factor(outcome.slopes(coefficients)).predictors
    both = _integral(family, _factor(family, design.response, predictors, upper), posterior)
    alone = posterior.evidence()
    size = len(coefficients) + len(rates)
    of_both, of_alone = (differentiate(each, np.ones(design.n), size, exact).by_row for each in (both, alone))
    return both.log_value - alone.log_value, of_both - of_alone


def normal_scores(
    family: Family, y: Response, slopes: Array, posterior: Posterior, rng: np.random.Generator | None = None
) -> Array:
    """Φ⁻¹ of the distribution function of y.

    With `rng`, a count or a response at a limit gets a random place within its own probability (Dunn and Smyth, 1996).
    """
    upper, has_ties = upper_is_smaller(family, y, slopes, posterior), family.cutpoints or family.is_discrete
    tied = np.exp(-rng.standard_exponential(y.rows)) if rng is not None and has_ties else None
    return score_of_tail(log_tail(family, y, slopes, posterior, upper, tied), upper)


def upper_is_smaller(family: Family, y: Response, slopes: Array, posterior: Posterior) -> Array:
    """Whether the upper tail is roughly the smaller one, which is the one that keeps its digits."""
    return np.where(y.inside, family.link.predictor(y) > evaluate(slopes[:1], posterior.mean)[0], y.at_limit("upper"))


def score_of_tail(logs: Array, upper: Array) -> Array:
    return np.where(upper, -1, 1) * special.ndtri_exp(np.minimum(logs, -1e-16))
