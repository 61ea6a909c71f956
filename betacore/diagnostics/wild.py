"""Finds the few readings whose errors are far larger than the rest's.

A model with normal errors takes such a reading for an extreme true value. The response does not follow it there, so a
straight effect seems to level off, and a flexible distribution makes that worse.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from betacore.data.sample.sample import Sample
from betacore.diagnostics.assumptions import surrogate_residuals
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import FEWEST_FOR_SHAPE, Test
from betacore.diagnostics.untidy import visible_errors
from betacore.errors import count
from betacore.model.arrays import Array
from betacore.model.readings import Readings

WILD = 3.5  # SDs
BULK, BULK_IN_SDS, BULK_EFFICIENCY = 0.8, 1.2816, 0.6  # the quantile of the sizes that gives the SD
SLIGHT_SHARE = 0.15  # of the sum of squares
MOSTLY_POSITIVE = 0.9


def _in_sds(errors: Array) -> Array:
    """About the median, and in an SD that a few wild values cannot inflate."""
    if np.isfinite(errors).sum() < FEWEST_FOR_SHAPE:
        return np.nan * errors
    centred = errors - np.nanmedian(errors)
    return centred * BULK_IN_SDS / (np.nanquantile(np.abs(centred), BULK) or np.nan)


def _errors_in_sds(readings: Readings) -> Array:
    """On whichever scale makes each smaller, since an error that grows with the level is not wild."""
    own = _in_sds(visible_errors(readings))
    seen = readings.values[~np.isnan(readings.values)]
    if (seen > 0).mean() < MOSTLY_POSITIVE:
        return own
    positive = {
        key: np.where(values > 0, values, np.nan)
        for key in ("values", "gold")
        if (values := getattr(readings, key)) is not None
    }
    other = replace(readings, **positive).with_keys(error="additive" if readings.logged else "multiplicative")  # type: ignore[arg-type]
    return np.where(np.isnan(own), np.nan, np.fmin(np.abs(own), np.abs(_in_sds(visible_errors(other)))))


def wild_rows(readings: Readings) -> Array:
    """A mask of the rows whose repeats, or whose pair, disagree wildly."""
    return np.asarray((np.abs(_errors_in_sds(readings)) > WILD).any(axis=0))


def _too_many(sds: Array, wild: int, sides: int) -> Test:
    """Whether a normal error would give so many values beyond `WILD`, on one side or on either."""
    chance = sides * special.stdtr(BULK_EFFICIENCY * len(sds), -WILD)
    share = (sds[np.abs(sds) > WILD] ** 2).sum() / (sds @ sds)
    return Test(float(special.bdtrc(wild - 1, len(sds), chance)), small=bool(share < SLIGHT_SHARE))


def wild_checks(sample: Sample) -> Iterator[Check]:
    sample = sample.people
    for readings in (each for each in sample.design.readings if each.is_gaussian and each.spec.has_error):
        if np.isfinite(sds := _errors_in_sds(readings)).any():
            sds = sds[np.isfinite(sds)]
            test = _too_many(sds, int((np.abs(sds) > WILD).sum()), sides=2)
            rows = count(int(wild_rows(readings).sum()), "row")
            with_what = "each other" if len(readings.values) > 1 else "its true value"
            problem = f"the readings of {readings.name} disagree wildly with {with_what} in {rows}"
        elif len(readings.values) == 1 and readings.error_sd is None and not readings.is_censored:
            # A skewed true value has one long tail, so only both together point to the error.
            sds = _in_sds(surrogate_residuals(sample, readings))
            test = _too_many(sds, int(min((sds > WILD).sum(), (sds < -WILD).sum())), sides=1)
            far = int((np.abs(sds) > WILD).sum())
            problem = f"the readings of {readings.name} include {far:,} that lie far out, on both sides"
        else:
            continue
        if np.isfinite(sds).all():
            fine = f"No more readings of {readings.name} are far out than chance explains."
            yield Check(readings.name, "wild_readings", "Are any readings wild?", test, fine, problem)
