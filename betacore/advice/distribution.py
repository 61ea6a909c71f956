"""Chooses how flexible each latent's distribution is. Nothing here looks at the response."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from betacore.advice.choices import Draft
from betacore.data.sample.refusals import explained
from betacore.diagnostics.assumptions import given_residuals, is_nearly_exact, unshifted
from betacore.diagnostics.regression import Units, departure_from_normal
from betacore.errors import InputError
from betacore.inference.estimators.solving import fit_latents
from betacore.inference.support import can_integrate
from betacore.model.design import Design
from betacore.model.first_stage import first_stage
from betacore.model.objectives import Joint, at
from betacore.model.readings import Readings

WORTH_A_MIXTURE = 0.05  # the p-value of the readings' shape, above which none is tried
FIRST_COMPONENT_GAIN, MOST_COMPONENTS = 6.0, 5  # in log-likelihood: leaving the normal takes twice AIC's 3
ROWS_PER_COMPONENT, MOST_ROWS = 40, 10_000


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


def hold_several_at_the_normal(draft: Draft) -> None:
    """For projects of version 1, whose rules gave a mixture or an unasked log only to a latent that was alone."""
    for name in draft.stated.latent if len(draft.stated.latent) > 1 else ():
        draft.hold("components", name)
        if draft.stated.shape.get(name) != "log":
            draft.hold("error", name)


def choose_components(draft: Draft) -> None:
    """Each latent is judged on its own readings, and gets components while AIC falls, to at least three."""
    if draft.rakes or draft.analysis.quadrature != "adaptive":
        return
    for j, name in enumerate(draft.analysis.latent):
        if draft.is_open("components", name) and draft.analysis.latent[name].is_gaussian:
            design = draft.described().design.people
            if not is_nearly_exact(design, design.readings[j]):
                _choose_components(draft, name, thinned(replace(design, readings=(design.readings[j],), random=None)))
            if draft.analysis.random and draft.analysis.latent[name].components > 1 and not _has_first_stage(draft):
                draft.forget("components", name)


def _has_first_stage(draft: Draft) -> bool:
    """A mixture of narrow components leaves no room for the normal part that a group shares."""
    try:
        fit_latents(draft.sample().design)
    except InputError:
        return False
    return True


def _choose_components(draft: Draft, name: str, design: Design) -> None:
    (readings,) = design.readings
    if not readings.is_censored:
        taken = readings.taken
        columns = [
            readings.row_means(unshifted(readings)),
            *([] if readings.gold is None else [readings.on_error_scale(readings.gold)]),
        ]
        rows = [np.flatnonzero(~np.isnan(each) & (taken > 0)) for each in columns]
        tests = (
            departure_from_normal(given_residuals(each, design, readings, own), Units.of(design, own))
            for each, own in zip(columns, rows, strict=True)
        )
        if not any(each.p < WORTH_A_MIXTURE for each in tests):
            return
    normal = best = first_stage_loglik(design, readings)
    chosen = 1
    for count in range(2, min(MOST_COMPONENTS, design.n // ROWS_PER_COMPONENT) + 1):
        loglik = first_stage_loglik(design, readings.with_keys(components=count))
        if not loglik > best + (FIRST_COMPONENT_GAIN if count == 2 else 3.0):
            break
        best, chosen = loglik, count
    if chosen == 2 and design.n >= 3 * ROWS_PER_COMPONENT and np.isfinite(loglik):
        # Two normals that give the skew cannot give a long tail too, and the readings blur the difference. Too few
        # components bias the answer, while one too many costs a little width.
        best, chosen = loglik, 3
    if chosen > 1 and np.isfinite(normal) and can_have(draft, name, components=chosen):
        evidence = (
            f"a mixture of {chosen} normals describes its {'log ' * readings.logged}readings better than one does, "
            f"by {best - normal:.0f} in log-likelihood"
        )
        draft.choose("components", chosen, f"a flexible distribution for {name}", evidence, name)
