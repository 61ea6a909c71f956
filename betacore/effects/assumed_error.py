"""A study as it would be if one latent's error had another, known size. All else about that error is kept as fitted.

At the size that the fit has, the study's own estimates come back.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from betacore.data.sample.refusals import explained
from betacore.errors import InputError
from betacore.inference.estimators.solving import fit_latents
from betacore.inference.measurement import reliability_of_mean
from betacore.latents import Stated
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.linalg import moments
from betacore.model.measurement.calibration import calibrate, settled
from betacore.model.measurement.latent import ERROR_FIELDS, LatentModel
from betacore.model.readings import Readings

NO_ERROR = 1e-8  # of the fitted error variance: readings cannot all be exact and differ, so this stands for none
CERTAIN = 1 - 1e-12


class Accuracy(NamedTuple):
    sensitivity: float
    specificity: float


Assumption = float | Accuracy  # a reliability, or what stands for one if the latent is yes or no


class AssumedError:
    """Varies the error of latent j."""

    def __init__(self, design: Design, j: int) -> None:
        self._j = j
        self.model: LatentModel | None = None
        with explained():
            self._design = replace(design, readings=tuple(settled(each, design.weights) for each in design.readings))
            self._readings = self._design.readings[j]
            self._line = calibrate(self._readings, design.weights).line
        try:
            self.model = fit_latents(self._design)
        except InputError:  # an error that was stated too large is just when another is worth trying
            if not isinstance(self._readings.spec, Stated):
                raise

    @property
    def own(self) -> Assumption:
        """What the fit itself has. For several readings in a row, it is the reliability of their mean."""
        readings, model, j = self._readings, self.model, self._j
        if readings.spec.is_binary:
            wrongly, gain = self._line[:2]
            if model is not None and not isinstance(readings.spec, Stated):
                wrongly, gain = model.average(lambda level: level.intercept)[j], model.slope[j]
            return Accuracy(round(float(wrongly + gain), 10), round(float(1 - wrongly), 10))
        if not readings.is_gaussian:
            return self._spread / (self._spread + self._line.variance)
        if model is None:
            return max(1 - self._line.variance / self._spread, 0.0)
        return reliability_of_mean(model, j, readings, self._design.weights)

    @property
    def _spread(self) -> float:
        return moments(self._readings.mean_reading, self._design.weights)[1]

    def design(self, assumption: Assumption) -> Design:
        readings = list(self._design.readings)
        if isinstance(assumption, Accuracy):
            readings[self._j] = self._misclassified(assumption)
        elif not self._readings.is_gaussian:
            sd = (self._spread / assumption - self._spread) ** 0.5
            readings[self._j] = self._readings.with_keys(error_sd=sd, error_interval=None)
        elif self._is_one_reliability:
            readings[self._j] = self._stating(assumption)
        else:
            readings = [self._holding(j) if each.correlated else each for j, each in enumerate(readings)]
            readings[self._j] = self._scaled(assumption)
        return replace(self._design, readings=tuple(readings))

    @property
    def _is_one_reliability(self) -> bool:
        """Whether a stated reliability of each row's mean reading is the same model of the true values."""
        readings = self._readings
        spec = readings.spec
        if self.model is None or (isinstance(spec, Stated) and (spec.stated_reliability or not spec.has_error)):
            return True
        varies = readings.error_sd is not None or spec.estimates_line or np.ptp(readings.taken) > 0
        return not (varies or spec.components > 1 or spec.by or readings.is_censored or readings.correlated)

    def _stating(self, reliability: float) -> Readings:
        old = self._readings
        new = old.stating(intercept=self._line.intercept, slope=self._line.slope, reliability=reliability)
        if len(old.values) == 1 or self.model is None:
            return new
        # The mean of the readings, as one that has no shift and falls short by half of its own error variance.
        intercepts = self.model.lines(self._j, old)[0]
        shortfall = old.shortfall * self.model.error_variances(self._j, old) / old.taken
        return replace(new, values=old.from_error_scale(old.mean_reading - old.row_means(intercepts) - shortfall)[None])

    def _holding(self, j: int, **changed: Array) -> Readings:
        assert self.model is not None
        latents = [level.latents[j] for level in self.model.levels]
        held = {name: np.array([getattr(each, name) for each in latents]) for name in ERROR_FIELDS}
        return replace(self._design.readings[j], held=held | changed)

    def _scaled(self, reliability: float) -> Readings:
        """The readings with their error held at a multiple of the fitted one, and their own scatter to match."""
        own, model = self.own, self.model
        assert model is not None and isinstance(own, float)
        factor = max((1 - reliability) / (1 - own), NO_ERROR) ** 0.5
        log_sds = np.array([level.latents[self._j].log_error_sd for level in model.levels])
        log_sds[:, 0] += np.log(factor)
        old = self._holding(self._j, log_error_sd=log_sds)
        intercepts, slope = model.lines(self._j, old)
        values = old.on_error_scale(old.values) - intercepts
        numbers = replace(old, values=np.where(0 if old.censoring is None else old.censoring, np.nan, old.values))
        anchor = numbers.row_means(np.where(np.isnan(numbers.values), np.nan, values))
        if old.gold is not None:
            anchor = np.where(np.isnan(old.gold), anchor, slope * old.on_error_scale(old.gold))
        values = np.where(np.isnan(anchor), values, anchor + factor * (values - anchor))
        return replace(old, values=old.from_error_scale(values + intercepts))

    def _misclassified(self, accuracy: Accuracy) -> Readings:
        """Validated rows keep their true values, and the levels of `by` their differences in log odds."""
        stated = self._readings.stating(**accuracy._asdict())
        if isinstance(self._readings.spec, Stated):
            return stated
        own, model = self.own, self.model
        assert model is not None and isinstance(own, Accuracy)
        with explained():
            calibrate(stated, self._design.weights)  # which refuses an accuracy that the recorded values rule out
        new, old = (special.logit(np.minimum(each[::-1], CERTAIN)) * [-1, 1] for each in (accuracy, own))
        fitted = np.array([level.latents[self._j].read_as_one for level in model.levels])
        return self._holding(self._j, read_as_one=fitted + new - old)
