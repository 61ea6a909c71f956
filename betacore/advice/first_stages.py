"""Trial fits of one latent's measurements, by which their models are compared. None looks at the response."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from betacore.advice.choices import Draft
from betacore.data.sample.refusals import explained
from betacore.errors import InputError
from betacore.inference.support import can_integrate
from betacore.model.design import Design
from betacore.model.first_stage import first_stage
from betacore.model.objectives import Joint, at
from betacore.model.readings import Readings

MOST_ROWS = 10_000


def can_have(draft: Draft, name: str, **keys: Any) -> bool:
    """Whether the integral could be done with these keys too. One latent alone always can."""
    return len(draft.analysis.latent) == 1 or can_integrate(draft.described().design, name, **keys)


def first_stage_loglik(design: Design, readings: Readings) -> float:
    """ℓ1 of one latent by itself, worth the effective sample if there are weights. It is −∞ if there is no fit."""
    worth = 1.0 if design.weights is None else 1 / float(np.mean(design.weights**2))
    with contextlib.suppress(InputError), explained():
        measurement, delta = first_stage(replace(design, readings=(replace(readings, correlated=False),), random=None))
        return worth * (at(Joint(measurement), delta).value - float(measurement.penalty(delta)))
    return -np.inf


def thinned(design: Design) -> Design:
    """Enough rows to see a distribution, among them those that tell about the error."""
    if design.n <= MOST_ROWS:
        return design
    (readings,), order = design.readings, np.random.default_rng(0).permutation(design.n)
    telling = (readings.paired | (readings.taken > 1))[order]
    return design.take(np.union1d(order[:MOST_ROWS], order[telling][: MOST_ROWS // 10]))
