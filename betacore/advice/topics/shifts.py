"""Later readings that run higher or lower than the first."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from betacore.advice.topic import Failed, Remedy, Topic
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import uncensored
from betacore.diagnostics.regression import FEWEST_SPARE_ROWS, Test, Units, clearest
from betacore.model.arrays import Array
from betacore.model.readings import Readings
from betacore.text import Name, say

SLIGHT_SHIFT = 0.2  # SDs of a difference between readings, which inflates the error variance by 4%


def _mean_is_zero(values: Array, units: Units) -> Test:
    """A t test that allows for weights and clusters. It ignores NaN."""
    rows = ~np.isnan(values)
    weights = np.ones(rows.sum()) if units.weights is None else units.weights[rows]
    cluster = np.arange(rows.sum()) if units.cluster is None else units.cluster[rows]
    if (count := len(np.unique(cluster))) <= FEWEST_SPARE_ROWS or not np.ptp(values[rows]):
        return Test(np.nan)
    mean = np.average(values[rows], weights=weights)
    sums = np.bincount(cluster, weights * (values[rows] - mean)) / weights.sum()
    t = mean / np.sqrt(sums @ sums * count / (count - 1))
    size = abs(mean) / values[rows].std()
    return Test(float(2 * special.stdtr(count - 1, -abs(t))), size, np.sign(mean), bool(size < SLIGHT_SHIFT))


def _shifted(sample: Sample, readings: Readings) -> Iterator[Check]:
    names = readings.spec.surrogates
    if readings.spec.has_shifts or not 1 < len(names) == len(readings.values):
        return
    first, *later = uncensored(readings.on_error_scale(readings.filled), readings)
    units = Units.of(sample.design)
    name, test = clearest({name: _mean_is_zero(own - first, units) for name, own in zip(names[1:], later, strict=True)})
    yield Check(
        readings.name,
        "shifted_readings",
        "Do the repeat readings agree on average?",
        test,
        say("No later reading runs clearly higher or lower than {}.", Name(names[0])),
        say(
            "the readings in {} run {} than those in {}",
            Name(name),
            "higher" if test.sign > 0 else "lower",
            Name(names[0]),
        ),
    )


def checks(sample: Sample) -> Iterator[Check]:
    return (check for each in sample.design.readings if each.is_gaussian for check in _shifted(sample, each))


def _remedies(_: Sample, check: Check) -> Iterator[Remedy]:
    name = check.latent
    yield Remedy(
        "give each later reading its own shift", {"shifts": True}, name, f"a shift for each later reading of {name}"
    )


_CONSEQUENCE = "The shift was taken for error, so the correction is too large."
TOPIC = Topic(measurement_checks=checks, failed={"shifted_readings": Failed(_CONSEQUENCE, _remedies)})
