"""The few readings whose errors are far larger than the rest's.

A model with normal errors takes such a reading for an extreme true value. The response does not follow it there, so a
straight effect seems to level off, and a flexible distribution makes that worse.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from betacore.advice.mean_alone import has_enough_pairs, raking_remedies
from betacore.advice.topic import Failed, Remedy, Topic
from betacore.advice.topics.wild_rows import leave_out
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import CLEARLY, Check
from betacore.diagnostics.measurements import surrogate_residuals, visible_errors
from betacore.diagnostics.outliers import MOSTLY_POSITIVE
from betacore.diagnostics.regression import FEWEST_FOR_SHAPE, Test
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.text import Name, count, say

WILD = 3.5  # SDs
BULK, BULK_IN_SDS, BULK_EFFICIENCY = 0.8, 1.2816, 0.6  # the quantile of the sizes that gives the SD
MOSTLY_REPEATED = 0.9
SLIGHT_SHARE = 0.15  # of the sum of squares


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


def has_wild_reading(readings: Readings) -> Array:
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
            rows = count(int(has_wild_reading(readings).sum()), "row")
            with_what = "each other" if len(readings.values) > 1 else "its true value"
            problem = say("the readings of {} disagree wildly with {} in {}", Name(readings.name), with_what, rows)
        elif len(readings.values) == 1 and readings.error_sd is None and not readings.is_censored:
            # A skewed true value has one long tail, so only both together point to the error.
            sds = _in_sds(surrogate_residuals(sample, readings))
            test = _too_many(sds, int(min((sds > WILD).sum(), (sds < -WILD).sum())), sides=1)
            far = int((np.abs(sds) > WILD).sum())
            problem = say("the readings of {} include {:,} that lie far out, on both sides", Name(readings.name), far)
        else:
            continue
        if np.isfinite(sds).all():
            fine = say("No more readings of {} are far out than chance explains.", Name(readings.name))
            slight = say(
                "a few readings of {} are far out, but hold too little of the error to matter", Name(readings.name)
            )
            yield Check(readings.name, "wild_readings", "Are any readings wild?", test, fine, problem, slight=slight)


def latents_with_wild_readings(sample: Sample) -> set[str]:
    return {each.latent for each in wild_checks(sample) if each.fails(CLEARLY)}


def _remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    yield from raking_remedies(sample, unasked=has_enough_pairs(sample.design))
    readings = sample.readings_of(check.latent)
    # Unless nearly every row was read again, the wild readings that cannot be seen would stay in.
    if not readings.per and (readings.taken > 1).mean() >= MOSTLY_REPEATED:
        yield leave_out(sample, sample.rows[has_wild_reading(readings)].tolist(), "refit without the wild readings")


_CONSEQUENCE = "They can pass for a curve, or for a skewed true value. Check for errors in the data."
TOPIC = Topic(measurement_checks=wild_checks, failed={"wild_readings": Failed(_CONSEQUENCE, _remedies)})
