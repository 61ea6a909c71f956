"""Draws of a mixed model's unknowns: from their posterior for residuals, and afresh for new responses."""

import numpy as np

from betacore.inference.estimators.solution import Solution
from betacore.inference.tails import normal_scores
from betacore.model.arrays import Array
from betacore.model.design import evaluate
from betacore.model.nested.placement import Placement
from betacore.model.response.response import Response


def quantile_scores(solution: Solution, rng: np.random.Generator) -> Array:
    """Quantile residuals. A group's unknowns get one draw from their posterior, which leaves the residuals independent
    and standard normal under the model (Waagepetersen, 2006), even if people dropped out after a poor visit."""
    if solution.groups is not None:
        solution = solution.given_groups(solution.groups.placement.draw(rng))
    return normal_scores(solution.outcome.family, solution.outcome.y, solution.slopes, solution.posterior, rng)


def draw_response(solution: Solution, rng: np.random.Generator) -> Response:
    """New responses, from new random effects and new true values. The measurements stay."""
    random, objective = solution.design.random, solution.nested(joint=False)
    assert random is not None
    guide = objective.guide(solution.delta if solution.measurement else np.empty(0))
    cells = (np.log(guide.chances) + rng.gumbel(size=guide.chances.shape)).argmax(axis=0), np.arange(random.count)
    of_latents = Placement(guide.prior.centre[:, *cells], guide.prior.root[cells]).draw(rng)
    drawn = solution.given_groups(np.vstack([of_latents, random.draw(rng)]), objective.unknowns)
    features = drawn.posterior.draw(rng)
    if (per := solution.design.per) and solution.measurement:  # their own posterior need not be normal
        features = solution.measurement.posterior(solution.delta).draw(rng)[:, per.lead_of_row]
    return solution.outcome.family.draw(solution.outcome.y, evaluate(drawn.slopes, features), rng)
