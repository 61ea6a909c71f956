"""Quick fits of the mean alone, without latents, that prepare the weights of another fit."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.objectives import SecondStage, at
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.response.mean_only import MeanOnly
from betacore.model.solver import FOR_ESTIMATE, maximise


def base_weights(design: Design) -> Array:
    return np.ones(design.n) if design.weights is None else design.weights


def fractional_fit(design: Design) -> tuple[Array, Array, bool]:
    """The fitted means, each row's influence, and whether it has a maximum.

    Where some kind of row is wholly at a limit there is no maximum, and its means have come very close to that limit.
    """
    nothing = np.empty((0, design.n))
    outcome = Outcome.of(design.mean_alone(), nothing)
    objective = SecondStage(outcome, Posterior.at(nothing))
    best = maximise(objective, outcome.start, FOR_ESTIMATE)
    scores = at(objective, best.point, scores=True).scores
    assert scores is not None
    means = outcome.family.link.mean(outcome.predictors(best.point, nothing)[0]).mu
    return means, scores / base_weights(design), best.converged  # the scores span the same as the influences


def with_trials_weighted(design: Design) -> Design:
    """For counts: with the correlation of trials at which Pearson's χ² is as expected (Williams, 1982)."""
    family, y = design.family, design.response
    if not isinstance(family, MeanOnly) or family.correlation is not None or y.total is None or y.is_yes_or_no:
        return design
    recorded = design.without_error(np.nan_to_num(design.recorded_features, neginf=0))
    means = np.clip(fractional_fit(recorded)[0], 1e-12, 1 - 1e-12)
    squares = base_weights(design) * (y.share - means) ** 2 / (means * (1 - means))

    def excess(correlation: float) -> float:
        worth = replace(family, correlation=correlation).worth(y, means)
        return float(worth @ squares) - (design.n - len(design.mean.names))

    correlation = 0.0 if excess(0) <= 0 else 1.0 if excess(1) >= 0 else optimize.brentq(excess, 0, 1)
    return replace(design, family=replace(family, correlation=correlation))
