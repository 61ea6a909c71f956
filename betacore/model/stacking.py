"""ℓ2 for several responses at once, for an envelope's refits.

With a few hundred rows, NumPy's cost for each call outweighs its arithmetic. So the studies' rows are stacked, and
the engine takes them all in one call.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from betacore.model.arrays import Array
from betacore.model.engine import differentiate
from betacore.model.outcome import Outcome
from betacore.model.posterior import Posterior
from betacore.model.response.response import Response
from betacore.model.solver import Evaluation


def second_stages(
    outcome: Outcome, posterior: Posterior, responses: Sequence[Response], thetas: Sequence[Array]
) -> list[Evaluation | None]:
    """ℓ2 of each response at its own θ, for a family with a distribution and rows without weights."""
    studies = len(thetas)
    rows = np.tile(np.arange(posterior.rows), studies)
    stacked = replace(outcome.take(rows), y=Response(*np.hstack([each.stacked for each in responses])))
    slopes = [outcome.slopes(theta) for theta in thetas]
    response = stacked.factor(np.concatenate(slopes, axis=-1))
    integral = posterior.take(rows).integral(response, stacked.targets, outcome.accuracy)
    by_row, hessians, _ = differentiate(integral, np.ones(len(rows)), len(outcome.start), studies=studies)
    values = (integral.log_value.reshape(studies, -1) - posterior.log_evidence).sum(axis=1)
    gradients = by_row.reshape(len(by_row), studies, -1).sum(axis=2).T
    found = map(outcome.penalties.added_to, map(Evaluation, values, gradients, hessians), thetas)
    return [each if outcome.admits(own, posterior) else None for each, own in zip(found, slopes, strict=True)]
