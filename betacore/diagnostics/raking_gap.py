"""Tests a correction's assumptions by its gap from raking, which makes none about the error."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Test
from betacore.errors import InputError, listing
from betacore.inference.estimators.solution import Solved
from betacore.inference.estimators.solving import solve
from betacore.inference.result import FitResult
from betacore.inference.support import can_rake
from betacore.inference.uncertainty.asymptotics import between_units, influences
from betacore.model.arrays import Array
from betacore.model.design import Sampling

SLIGHT_GAP = 0.05  # of the coefficients' own size


def _influences(solved: Solved, positions: list[int]) -> Array:
    on_theta = influences(solved).by_row[: len(solved.estimates), : solved.study.n]
    return solved.plain.outcome.to_user[positions] @ on_theta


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
    names = listing(each.name for number, each in enumerate(design.readings, 1) if number in design.mean.latent)
    yield Check(
        design.readings[design.mean.latent[positions[0]] - 1].name,
        "raking_gap",
        "Does raking, which assumes nothing about the error, agree?",
        Test(float(p), small=bool(small)),
        f"Its estimate for {names} does not clearly differ.",
        f"the estimate for {names} differs from that of raking, which assumes nothing about the error",
    )
