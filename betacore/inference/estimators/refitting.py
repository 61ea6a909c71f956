"""The same fit again on new responses, quickly and roughly, for the envelope."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from betacore.inference.estimators.solution import Solution, at_maximum
from betacore.inference.estimators.solving import try_solve
from betacore.model.design import Design
from betacore.model.nested.rungs import COARSEST, ROUGHEST
from betacore.model.response.response import Response
from betacore.model.solver import FOR_ROUGH, Maximum, maximise

STACKED_NODES = 40_000  # in one call of the engine, over the responses that are refitted together


def refit(solution: Solution, responses: Sequence[Response]) -> list[Solution | None]:
    """The same estimator on each new response, to a small part of a standard error. None where it has no maximum.

    The measurements are unchanged, so the first stage is too.
    """
    if solution.design.random:
        return [_refit_groups(solution, y) for y in responses]
    start = solution.maximum.point
    alike = [index for index, y in enumerate(responses) if y.limits == solution.design.cutpoints]
    together = STACKED_NODES // (solution.design.n * solution.outcome.nodes_per_row)
    ends: dict[int, Maximum] = {}
    for first in range(0, len(alike), together) if together > 1 and not solution.is_joint else ():
        own = alike[first : first + together]
        ends |= zip(own, solution.search().climb_roughly_for([responses[index] for index in own], start), strict=True)

    def finished(index: int, y: Response) -> Solution | None:
        design = replace(solution.design, response=y)
        if index not in alike:
            return try_solve(design, solution.roughly())
        moved = replace(solution, design=design, outcome=replace(solution.outcome, y=y))
        end = ends.get(index) or moved.search().climb_roughly(start)
        if not end.converged:  # the rough rules' error can stall a climb, so only the fine ones may say so
            end = moved.search(FOR_ROUGH).climb_briefly(end.point)
        return at_maximum(moved, end) if end.converged else _without_precision(design, solution)

    return [finished(index, y) for index, y in enumerate(responses)]


def _refit_groups(solution: Solution, y: Response) -> Solution | None:
    """θ alone, by the coarsest rules."""
    design = replace(solution.design, response=y)
    if y.limits != solution.design.cutpoints:
        return try_solve(design, solution.roughly())
    outcome = replace(solution.outcome.roughly(), y=y)
    nesting = ROUGHEST if solution.nesting.anchor is None else COARSEST
    objective = replace(solution, design=design, outcome=outcome, nesting=nesting).nested(joint=False)
    if not (end := maximise(objective, outcome.off_zero(solution.theta), FOR_ROUGH)).converged:
        return _without_precision(design, solution)
    point = np.append(end.point, solution.maximum.point[len(end.point) :])
    moved = replace(solution, design=design, outcome=replace(solution.outcome, y=y), maximum=end._replace(point=point))
    return moved.with_groups(objective)


def _without_precision(design: Design, like: Solution) -> Solution | None:
    """New counts may well scatter no more than binomial ones."""
    family = design.family.at_infinite_precision
    return None if family is None else try_solve(design.with_family(family), like.roughly())
