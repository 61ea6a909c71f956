"""An error that is related to the response, or that is otherwise not as modelled. Raking assumes nothing of it."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from betacore.advice.mean_alone import raking_remedies
from betacore.advice.topic import BIASED, Failed, Topic, Warned
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import line_columns
from betacore.diagnostics.regression import Test, Units, added_terms
from betacore.errors import InputError
from betacore.inference.estimators.solution import Solved
from betacore.inference.estimators.solving import solve
from betacore.inference.result import FitResult
from betacore.inference.support import can_rake
from betacore.inference.uncertainty.asymptotics import between_units, influences
from betacore.model.arrays import Array
from betacore.model.design import Sampling
from betacore.text import Name, listing, say

SLIGHT_GAP = 0.05  # of the coefficients' own size


def beyond_truth(sample: Sample, index: int) -> Check:
    """Least squares on g(y), whose t test stays exact in a small validation sample."""
    design, readings = sample.design, sample.design.readings[index]
    x = np.array([each.gold if each is readings else each.recorded for each in design.readings])
    rows, surrogate = ~np.isnan(x + readings.recorded).any(axis=0), readings.spec.surrogates[0]
    truth = readings.on_error_scale(x[index, rows])
    base = np.vstack(
        [design.mean.take(rows).at(design.features(x[:, rows]))[1:], line_columns(readings.take(rows), truth)]
    )
    response = design.family.link.predictor(design.response.eased())[rows]
    return Check(
        readings.name,
        "beyond_truth",
        "Does the surrogate predict the response beyond the true value?",
        added_terms(response, base, readings.mean_reading[rows], Units.of(design, rows)),
        say(
            "In the {:,} validated rows, {} adds nothing clear once {} is known.",
            rows.sum(),
            Name(surrogate),
            Name(readings.name),
        ),
        say(
            "{} is associated with the response even when {} is known, which the correction assumes it is not",
            Name(surrogate),
            Name(readings.name),
        ),
    )


def checks(sample: Sample) -> Iterator[Check]:
    return (beyond_truth(sample, j) for j, each in enumerate(sample.design.readings) if each.gold is not None)


def _influences(solved: Solved, positions: list[int]) -> Array:
    on_theta = influences(solved).by_row[: len(solved.estimates), : solved.study.n]
    return solved.plain.to_user[positions] @ on_theta


def raking_gap(fitted: FitResult) -> Iterator[Check]:
    """Hausman's test on the latents' coefficients in the mean, with the sandwich of the difference of influences."""
    design, own = fitted.design, fitted.solved
    positions = np.flatnonzero(design.mean.latent).tolist()
    all_read = all(each.taken.all() for each in design.readings)
    if own.plain.measurement is None or not (positions and all_read and can_rake(design)):
        return
    try:
        raked = solve(design, "raking")
        own = solve(design, "ql") if design.cutpoints else own  # an ordered beta's coefficients are not the mean's
    except InputError:
        return
    if (
        raked.plain.status != "ok"
        or own.plain.status != "ok"
        or raked.raking is None
        or raked.raking.df <= len(positions)
    ):
        return
    gap = own.estimates[positions] - raked.estimates[positions]
    covariance = between_units(
        _influences(own, positions) - _influences(raked, positions), design.sampling or Sampling.of_rows(design.n)
    )
    errors = np.sqrt(covariance.diagonal())
    if not errors.all():
        return
    wald = gap / errors @ np.linalg.pinv(covariance / np.outer(errors, errors)) @ (gap / errors)
    count, df = len(positions), raked.raking.df
    p = special.fdtrc(count, df - count + 1, wald * (df - count + 1) / (df * count))
    small = (
        np.abs(gap)
        < np.maximum(SLIGHT_GAP * np.abs(raked.estimates[positions]), 0.2 * fitted.standard_errors[positions])
    ).all()
    names = listing(map(Name, design.latents_in_mean))
    yield Check(
        design.readings[design.mean.latent[positions[0]] - 1].name,
        "raking_gap",
        "Does raking, which assumes nothing about the error, agree?",
        Test(float(p), small=bool(small)),
        say("Its estimate for {} does not clearly differ.", names),
        say("the estimate for {} differs from that of raking, which assumes nothing about the error", names),
    )


TOPIC = Topic(
    measurement_checks=checks,
    fit_checks=raking_gap,
    failed={
        "beyond_truth": Failed("A correction that models the error cannot remove that bias.", raking_remedies),
        "raking_gap": Failed("Some assumption of this fit is wrong, and its effects may be biased.", raking_remedies),
    },
    warned={"response_gold_unused": Warned("the error in the response is ignored", BIASED, raking_remedies)},
)
