"""Many rough climbs at once, for an envelope's refits and for the search for rival maxima.

With a few hundred rows, NumPy's cost for each call outweighs its arithmetic. So the climbs advance in step, and the
kernel takes all of their rows in one call, with the rough rules.
"""

from collections.abc import Sequence

import numpy as np

from betacore.model.arrays import Array
from betacore.model.design import Response
from betacore.model.integration.ladder import Integrator
from betacore.model.integration.linear import RowLikelihood, row_likelihood
from betacore.model.likelihood.linear import Linear, Request
from betacore.model.likelihood.objectives import Likelihood
from betacore.model.solver import Climb, Maximum, advance, follow
from betacore.model.threads import one_blas_thread

MOST_ROWS = 2_500  # the rough rules' bias, in standard errors, grows with the root of the rows


def can_sketch(objective: Likelihood) -> bool:
    return isinstance(objective, Linear) and len(objective.blocks) == 1 and len(objective.outcome.y.log_y) <= MOST_ROWS


@one_blas_thread
def sketch(objectives: Sequence[Likelihood], climbs: Sequence[Climb]) -> list[Maximum]:
    """Where each climb ends. The objectives may differ only in their responses."""
    linear = [each for each in objectives if isinstance(each, Linear) and can_sketch(each)]
    if not linear:
        return [follow(*each) for each in zip(climbs, objectives, strict=True)]
    outcome, y = linear[0].outcome, Response(*np.hstack([each.outcome.y for each in linear]))
    integrator, size = Integrator(outcome.family, y, outcome.nodes, rough=True), len(outcome.y.log_y)
    points, ends = dict(enumerate(map(next, climbs))), dict[int, Maximum]()

    def next_request(index: int, found: Array | Maximum) -> Request | None:
        while not isinstance(found, Maximum):
            points[index] = found
            if request := linear[index].request(found):
                return request
            found = advance(climbs[index], None)
        ends[index] = found
        return None

    with np.errstate(all="ignore"):
        asked = {index: next_request(index, point) for index, point in points.items()}
        while live := {index: request for index, request in asked.items() if request}:
            if len(live) < len(asked):
                integrator.keep(np.flatnonzero(np.repeat([index in live for index in asked], size)))
            answer, asked = row_likelihood(integrator, np.concatenate([each.loadings for each in live.values()], 2)), {}
            for place, (index, request) in enumerate(live.items()):
                own = RowLikelihood(*(each[..., place * size : (place + 1) * size] for each in answer))
                evaluation = linear[index].completed(points[index], request.finish(own))
                asked[index] = next_request(index, advance(climbs[index], evaluation))
    return [ends[index] for index in range(len(climbs))]
